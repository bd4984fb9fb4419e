"""Figures and reports from Python."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from station.lots.lot import Item, paths_or_curves, tell
from station.report.gallery import pictures
from station.report.page import check_name, write_page
from station.report.study import Study
from station.report.style import styled


def figures(
    data: Item | Iterable[Item], methods: str | Iterable[str] | None = None, **settings: Any
) -> dict[str, Figure]:
    """The report's figures by name, such as "map", "against-v_ds" and "construction-tcr".

    `data` is files and runs, or curves. Unless they are given, the methods and settings are those
    of the first run's recipe, or else `tcr`, `cc` and `lem`.
    """
    study = _study(data, methods, settings)
    with styled():
        return {picture.name: picture.figure for picture in pictures(study)}


def write_report(
    data: Item | Iterable[Item],
    out: str | PathLike[str],
    methods: str | Iterable[str] | None = None,
    **settings: Any,
) -> Path:
    """Write the HTML report, and return its path. The other arguments are those of `figures`."""
    check_name(Path(out))
    return write_page(_study(data, methods, settings), Path(out))[0]


def _study(
    data: Item | Iterable[Item], methods: str | Iterable[str] | None, settings: dict[str, Any]
) -> Study:
    study = Study(paths_or_curves(data), methods, settings)
    tell(study.said)
    return study
