"""`vt-station check`."""

import typer

from station.cli import options as o
from station.cli.console import printable


def check(recipe: o.Recipe, simulate: o.Simulate = False, wire_log: o.WireLog = None) -> None:
    """Check a recipe, print its plan and identify its instruments. No bias is applied."""
    from station.recipe.loading import load_recipe
    from station.recipe.outline import outline
    from station.running.connecting import connect

    loaded = load_recipe(recipe)
    typer.echo(printable("\n".join(outline(loaded))))
    with connect(loaded, simulate, wire_log) as connection:
        typer.echo("Instruments (simulated)" if simulate else "Instruments")
        for name, identity in connection.identities.items():
            typer.echo(printable(f"  {name}: {identity}"))
