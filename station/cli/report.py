"""`vt-station report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from station.cli import options as o
from station.cli.console import fail, tell
from station.errors import InputError


class FigureFormat(StrEnum):
    """How figures are saved."""

    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


@o.taking(o.READING | o.SETTINGS)
def report(
    context: typer.Context,
    files: o.Files,
    out: Annotated[Path, typer.Option(metavar="REPORT.html", help="The file to write.")],
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[,NAME]|all", help="[default: the recipe's, or tcr,cc,lem]"),
    ] = None,
    figures: Annotated[
        FigureFormat | None,
        typer.Option(case_sensitive=False, help="Also save each figure, in a folder beside it."),
    ] = None,
) -> None:
    """Write one HTML file with the results, maps and plots."""
    from station.readers.paths import expand
    from station.report.page import check_name, write_page
    from station.report.study import Study

    check_name(out)
    study = Study(
        expand(files), ",".join(method or ()), o.settings(context), o.read_options(context)
    )
    for note in dict.fromkeys(study.said.notes):
        tell(f"Note: {note}")
    for error in study.said.errors:
        fail(error)
    if study.runs or len(study.results):
        _, *saved = write_page(study, out, figures)
        tell(f"Wrote {out}" + (f" and {len(saved)} figures in {saved[0].parent}" if saved else ""))
    elif not study.said.errors:
        raise InputError("No file holds transfer curves, so there is nothing to report.")
    if study.said.errors:
        raise typer.Exit(2)
