"""A lot's tables and its STDF file, from Python."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from station.lots import stdf
from station.lots.capability import statistics_of
from station.lots.lot import Item, Lot, paths_or_curves, tell
from station.lots.summary import summary_of


def summary(
    data: Item | Iterable[Item], method: str | None = None, **settings: Any
) -> pd.DataFrame:
    """A row for each device, die and bias, with its parameters and its bin.

    `data` is files and runs, or curves. The settings are those of `parameters`. Where they or the
    method are not given, a run's are those of its recipe. Of a retest, only the last counts.
    """
    return summary_of(_lot(data, method, settings))


def statistics(
    data: Item | Iterable[Item], method: str | None = None, **settings: Any
) -> pd.DataFrame:
    """Median, robust sigma, Ppk and outliers, by wafer and lot. The arguments are `summary`'s."""
    return statistics_of(_lot(data, method, settings))


def mismatch(
    data: Item | Iterable[Item],
    method: str | None = None,
    *,
    pairs: Sequence[Sequence[str]] = (),
    **settings: Any,
) -> pd.DataFrame:
    """The sigma of V_T's difference within pairs, and A_VT in V m, with 95 % intervals.

    `pairs` holds the names of two devices for each pair, in place of those in the recipes.
    """
    from station.lots.matching import mismatch_of

    return mismatch_of(_lot(data, method, settings), pairs)


def write_stdf(runs: Item | Iterable[Item], out: str | PathLike[str]) -> Path:
    """Write the wafers of one lot as STDF V4, and return the path."""
    stdf.write(_lot(runs, None, {}), Path(out))
    return Path(out)


def _lot(data: Item | Iterable[Item], method: str | None, settings: dict[str, Any]) -> Lot:
    lot = Lot(paths_or_curves(data), method, settings)
    _ = lot.values  # reading adds to what is said
    tell(lot.said)
    return lot
