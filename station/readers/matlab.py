"""MATLAB's .mat files up to version 7, which have no set layout."""

import io
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from station.curves import Curve
from station.extraction.arrays import Floats
from station.readers import matlab_elements
from station.readers.blocks import Block, from_parts
from station.readers.columns import in_si
from station.readers.names import CONDITIONS, understand
from station.readers.options import MAX_CURVES, Reading
from station.readers.table import read_columns

SHORTEST = 3  # readings of a curve
MOST_COLUMNS = 20  # of a matrix that may be a table


class _Scope(NamedTuple):
    """The workspace or a struct, with the scalars of those around it."""

    place: str
    arrays: dict[str, Floats]
    scalars: dict[str, float | str]


def is_mat(data: bytes) -> bool:
    """Whether it has the header."""
    return data.startswith(b"MATLAB ") and b"MAT-file" in data[:30]


def read_mat(data: bytes, reading: Reading) -> list[Curve]:
    """A curve for each struct, or each column of a matrix of currents."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise reading.error("this is of version 7.3. In MATLAB, save it again with -v7.")
    try:
        with warnings.catch_warnings(action="ignore"):
            stream: Any = io.BytesIO(matlab_elements.checked(data))
            variables = loadmat(stream, squeeze_me=True, struct_as_record=True)
    except Exception as error:  # noqa: BLE001 - scipy raises all kinds on damage
        raise reading.error(
            f"this .mat file is damaged, cut short or too large ({error})."
        ) from None
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    scopes = [scope for scope in _scopes("", named, {}) if scope.arrays]
    if not scopes:
        raise reading.not_transfer(
            "it holds no vectors of numbers. Save a table as a struct (table2struct), or as CSV."
        )
    # If one has the usual names, the others are something else and need no word.
    usual = [scope for scope in scopes if "i_d" in {_role(name, reading) for name in scope.arrays}]
    tables = [table for scope in usual or scopes for table in _tables(scope, reading)]
    return from_parts(tables, lambda table: _curves(*table, reading), reading)


def _scopes(place: str, named: Mapping[str, Any], outer: Mapping[str, Any]) -> Iterator[_Scope]:
    values = {name: np.asarray(value) for name, value in named.items()}
    scalars = dict(outer) | {
        n: v.item() for n, v in values.items() if v.size == 1 and v.dtype.kind in "fiuU"
    }
    numbers = {
        n: v for n, v in values.items() if v.dtype.kind in "fiu" and v.size > 1 and v.ndim <= 2
    }
    arrays = {name: value.astype(float) for name, value in numbers.items()}
    cells = {
        n: v.ravel("F")
        for n, v in values.items()
        if v.dtype.kind == "O" and type(named[n]) is np.ndarray and v.ndim
    }
    yield _Scope(place, arrays, scalars)
    for k in range(max(map(len, cells.values()), default=0)):  # cells of one length go together
        inner = {name: own[k] for name, own in cells.items() if k < len(own)}
        inner |= {
            n: v[k] if v.shape == (max(map(len, cells.values())),) else v for n, v in arrays.items()
        }
        yield from _scopes(f"{place}{{{k + 1}}}", inner, scalars)
    for name, value in values.items():
        for k, record in enumerate(value.ravel("F") if value.dtype.names else ()):
            fields = {field: record[field] for field in value.dtype.names or ()}
            where = f"{place}.{name}".lstrip(".") + f"({k + 1})" * (value.size > 1)
            yield from _scopes(where, fields, scalars)


def _role(name: str, reading: Reading) -> str:
    named = {wanted.casefold(): role for role, wanted in reading.options.named()}
    return named.get(name.casefold()) or understand(name).role


def _tables(scope: _Scope, reading: Reading) -> Iterator[tuple[_Scope, dict[str, Floats]]]:
    """Columns of one length. A matrix of currents is unrolled along its gate voltages."""
    arrays = scope.arrays
    roles = {name: _role(name, reading) for name in arrays}
    gates = [arrays[name] for name, role in roles.items() if role in ("v_g", "v_gs")]
    grids = [
        arrays[name] for name, role in roles.items() if role == "i_d" and arrays[name].ndim == 2
    ]
    if gates and grids and (gates[0].shape == grids[0].shape or len(gates[0]) in grids[0].shape):
        gate, shape = gates[0], grids[0].shape
        down = bool(np.ptp(gate[:, 0])) if gate.ndim == 2 else len(gate) == shape[0]
        steps, points = shape[::-1] if down else shape
        if (gate.ndim == 1 and steps == points) or steps > MAX_CURVES:
            raise reading.error(
                "its matrix of currents does not show which way the gate runs.", scope.place
            )
        ways: dict[Any, Any] = {
            shape: lambda v: (v.T if down else v).ravel(),
            (points,): lambda v: np.tile(v, steps),
            (steps,): lambda v: np.repeat(v, points),
        }
        yield scope, {name: ways[v.shape](v) for name, v in arrays.items() if v.shape in ways}
        return
    columns = {name: value for name, value in arrays.items() if value.ndim == 1}
    for name, matrix in arrays.items():
        if matrix.ndim == 2 and min(matrix.shape) <= MOST_COLUMNS:
            upright = matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix
            columns |= {f"{name}:{k + 1}": column for k, column in enumerate(upright)}
    known = [len(column) for name, column in columns.items() if _role(name, reading) == "i_d"]
    for length in dict.fromkeys(known or [max(map(len, columns.values()), default=0)]):
        if length >= SHORTEST:
            yield scope, {name: column for name, column in columns.items() if len(column) == length}


def _curves(scope: _Scope, columns: dict[str, Floats], reading: Reading) -> list[Curve]:
    stated: Block = {}
    for name, value in scope.scalars.items():
        role = _role(name, reading)
        if role in ("device", "polarity"):
            stated[role] = value if isinstance(value, str) else f"{value:g}"
        elif not isinstance(value, str) and (role[:2] == "v_" or role in CONDITIONS):
            number = in_si(float(value), role, understand(name).unit, None, reading, scope.place)
            stated |= {role: float(number)} if number == number else {}
    if any(_role(name, reading) in ("v_g", "v_gs") for name in columns):
        stated = {role: value for role, value in stated.items() if role not in ("v_g", "v_gs")}
    return read_columns(
        list(columns),
        list(columns.values()),
        reading,
        scope.place,
        stated=stated,
        elsewhere=list(scope.scalars),
    )
