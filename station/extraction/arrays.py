"""Row-wise operations on arrays that hold one curve in each row."""

import math
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]

Rows = TypeVar("Rows")


def pick(values: NDArray[Any], index: Ints) -> NDArray[Any]:
    """The entry of each row at `index`, or its entries if `index` has a row for each."""
    if len(values) > 1:
        starts = np.arange(0, values.size, values.shape[1])
        index = index + (starts if index.ndim == 1 else starts[:, None])
    return values.take(index)


def clip(values: NDArray[Any], low: Any, high: Any) -> NDArray[Any]:
    """`numpy.clip`, whose checks take longer than the work on a short array."""
    return np.minimum(np.maximum(values, low), high)  # type: ignore[no-any-return]


def last_true(mask: Bools) -> Ints:
    """The index of each row's last true entry, or 0 if it has none."""
    index = mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1)
    return index * pick(mask, index)  # type: ignore[no-any-return]


def row_dot(left: NDArray[Any], right: NDArray[Any]) -> Floats:
    """The sum of products along the last axis."""
    return np.asarray(np.vecdot(left, right))


def masked_median(values: Floats, mask: Bools) -> Floats:
    """The median of each row's chosen entries, or infinity if none is chosen."""
    ordered = np.sort(np.where(mask, values, np.inf), axis=1)
    return pick(ordered, np.minimum(mask.sum(axis=1) // 2, values.shape[1] - 1))


def median_of_three(values: Floats) -> Floats:
    """Of each inner entry and its neighbours, along the last axis."""
    left, centre, right = values[..., :-2], values[..., 1:-1], values[..., 2:]
    return np.maximum(np.minimum(left, centre), np.minimum(np.maximum(left, centre), right))


def select(record: Rows, rows: Ints | Bools) -> Rows:
    """A dataclass of arrays, or of such dataclasses, with only some rows."""
    source: Any = record
    values = [getattr(source, name) for name in source.__dataclass_fields__]
    index = rows.nonzero()[0] if rows.dtype == bool else rows
    whole = isinstance(values[0], np.ndarray) and len(index) == len(values[0])
    if whole and (rows.dtype == bool or (rows[1:] > rows[:-1]).all()):
        return record
    chosen: Rows = type(source)(
        *[x.take(index, 0) if isinstance(x, np.ndarray) else x and select(x, index) for x in values]
    )
    return chosen


def is_finite(value: object) -> bool:
    """Whether a caller's value is one finite number."""
    return isinstance(value, (float, int, np.floating, np.integer)) and math.isfinite(value)


def is_positive(value: Any) -> bool:
    """Whether a caller's value is one finite number above zero."""
    return is_finite(value) and bool(value > 0)
