"""`vt-station check`."""

import typer

from station.cli import options as o
from station.cli.console import printable


def check(
    recipe: o.Recipe,
    simulate: o.Simulate = False,
    wire_log: o.WireLog = None,
    overrides: o.Overrides = None,
) -> None:
    """Check a recipe, show its plan and time, and identify its instruments. No bias is applied."""
    from station.recipe.loading import load_recipe
    from station.recipe.outline import outline
    from station.recipe.overriding import typed_overrides
    from station.running.connecting import connect
    from station.running.rehearsing import budget_of

    loaded = load_recipe(recipe, typed_overrides(overrides))
    bench, found = None, list[str]()
    try:
        with connect(loaded, simulate, wire_log) as connection:
            bench = connection.equipment.bench
            found.append("Instruments (simulated)" if simulate else "Instruments")
            found += [f"  {name}: {identity}" for name, identity in connection.identities.items()]
    finally:  # the plan is of use without the instruments, too
        budget = budget_of(loaded)
        plan = outline(loaded, bench, *((budget.parts, budget.savings) if budget else ()))
        typer.echo(printable("\n".join([*plan, *found])))
