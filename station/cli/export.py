"""`vt-station export`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli import options as o
from station.cli.console import tell
from station.cli.lots import read_lot


@o.taking(o.READING)
def export(
    context: typer.Context,
    files: o.Files,
    out: Annotated[Path, typer.Option(metavar="PATH", help="A .csv, .mdm or .stdf file.")],
) -> None:
    """Write raw curves as CSV or IC-CAP .mdm, or the results of wafers as STDF."""
    from station.writers import curves as writer

    if out.suffix.lower() in (".stdf", ".std"):
        _export_stdf(context, out)
        return
    curves, incomplete = o.read_curves(context)
    paths = writer.export(curves, out)
    several = f"{len(paths)} files, {paths[0]} to {paths[-1]}, one for each device and gate sweep"
    tell(f"Wrote {paths[0] if len(paths) == 1 else several}")
    if incomplete:
        raise typer.Exit(2)


def _export_stdf(context: typer.Context, out: Path) -> None:
    from station.lots import stdf

    lot = read_lot(context, None, {})
    if lot.said.errors:  # a yield system would take a part of the lot for the whole
        raise typer.Exit(2)
    stdf.write(lot, out)
    tell(f"Wrote {out}")
