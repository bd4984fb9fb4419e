"""`vt-station probe`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli import options as o


def probe(
    recipe: o.Recipe,
    simulate: o.Simulate = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="RUN.h5", help="The day's run file. One that exists is added to."),
    ] = None,
    wire_log: o.WireLog = None,
) -> None:
    """Probe by hand: contact checks, spot readings, and one device after another."""
    from station.cli.bench_prompt import BenchPrompt
    from station.recipe.loading import load_recipe
    from station.running.session import Request

    request = Request(simulate=simulate, out=out, wire_log=wire_log)
    BenchPrompt(load_recipe(recipe), request).converse()
