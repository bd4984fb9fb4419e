"""Figures and reports from Python."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from station.analysis.batching import as_curves, log
from station.curves import Curve
from station.errors import InputError
from station.readers.paths import expand
from station.report.gallery import pictures
from station.report.page import check_name, write_page
from station.report.study import Study
from station.report.style import styled
from station.runs import Run

Item = str | PathLike[str] | Run | Curve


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
    items = [data] if isinstance(data, (str, PathLike, Run, Curve)) else list(data)
    curves = as_curves(item for item in items if isinstance(item, Curve))
    files = [i.path if isinstance(i, Run) else i for i in items if not isinstance(i, Curve)]
    if bool(curves) == bool(files):
        raise InputError("Give either files and runs, or curves, and at least one.")
    study = Study(curves or expand(files), methods, settings)
    if study.said.errors:
        raise InputError("\n".join(study.said.errors))
    for note in dict.fromkeys(study.said.notes):
        log.warning(note)
    return study
