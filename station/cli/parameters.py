"""`vt-station parameters`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli import options as o


@o.taking(o.READING | o.GIVEN | o.SETTINGS)
def parameters(
    context: typer.Context,
    files: o.Files,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="The V_T behind DIBL and the other trends.")
    ] = "tcr",
    style: o.Output = o.Format.TABLE,
    out: o.ResultsFile = None,
) -> None:
    """Extract swing, DIBL, mobility and other device parameters."""
    from station.analysis import device
    from station.cli.tables import emit
    from station.readers.detection import recipe_settings

    curves, incomplete = o.read_curves(context)
    paths = [Path(source) for source in dict.fromkeys(curve.source for curve in curves)]
    o.note_recipe_settings(context, {path: recipe_settings(path) for path in paths})
    table = device.parameters(curves, method, **o.given(context), **o.settings(context))
    columns = {name: table[name].to_numpy(dtype=object) for name in table.columns}
    emit([columns], list(columns), style, out, paths)
    if incomplete:
        raise typer.Exit(2)
