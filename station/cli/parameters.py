"""`vt-station parameters`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli import options as o


@o.taking(o.READING | o.SETTINGS)
def parameters(
    context: typer.Context,
    files: o.Files,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="The V_T behind DIBL and the other trends.")
    ] = "tcr",
    style: o.Output = o.Format.TABLE,
    out: o.ResultsFile = None,
    oxide_thickness: Annotated[
        float | None, o.quantity("m", "As SiO2, such as 2nm. For the mobilities.")
    ] = None,
    oxide_capacitance: Annotated[
        float | None, o.quantity("F/m2", "In place of the thickness.")
    ] = None,
    on_voltage: Annotated[
        float | None, o.quantity("V", "V_GS of I_on. [default: the top of the sweep]")
    ] = None,
    off_voltage: Annotated[float | None, o.quantity("V", "V_GS of I_off. [default: 0]")] = None,
    surface_potential: Annotated[
        float | None, o.quantity("V", "phi, for the body factor. [default: 0.8]")
    ] = None,
) -> None:
    """Extract swing, DIBL, mobility and other device parameters."""
    from station.analysis import device
    from station.cli.tables import emit
    from station.readers.detection import recipe_settings

    curves, incomplete = o.read_curves(context)
    paths = [Path(source) for source in dict.fromkeys(curve.source for curve in curves)]
    o.note_recipe_settings(context, {path: recipe_settings(path) for path in paths})
    own = ("oxide_thickness", "oxide_capacitance", "on_voltage", "off_voltage", "surface_potential")
    given = {name: context.params[name] for name in own if context.params[name] is not None}
    table = device.parameters(curves, method, **given, **o.settings(context))
    columns = {name: table[name].to_numpy(dtype=object) for name in table.columns}
    emit([columns], list(columns), style, out, paths)
    if incomplete:
        raise typer.Exit(2)
