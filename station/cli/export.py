"""`vt-station export`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli import options as o
from station.cli.console import tell


@o.taking(o.READING)
def export(
    context: typer.Context,
    files: o.Files,
    out: Annotated[Path, typer.Option(metavar="PATH", help="A .csv or .mdm file.")],
) -> None:
    """Write raw curves as a long CSV table or as IC-CAP .mdm."""
    from station.writers import curves as writer

    curves, incomplete = o.read_curves(context)
    paths = writer.export(curves, out)
    several = f"{len(paths)} files, {paths[0]} to {paths[-1]}, one for each device and gate sweep"
    tell(f"Wrote {paths[0] if len(paths) == 1 else several}")
    if incomplete:
        raise typer.Exit(2)
