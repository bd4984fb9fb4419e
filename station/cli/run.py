"""`vt-station run`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli import options as o
from station.cli.console import fail, tell
from station.errors import RunError


def run(
    recipe: o.Recipe,
    simulate: o.Simulate = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="RUN.h5", help="The run file. [default: named after the recipe and the time]"
        ),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue an unfinished run.")] = False,
    retest: Annotated[
        list[str] | None,
        typer.Option(
            metavar="BIN[,BIN]", help="Measure a finished run's devices in these bins again."
        ),
    ] = None,
    overrides: o.Overrides = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only step the route, with no contact and no bias.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Write the HTML report beside the run file.")] = True,
    wire_log: o.WireLog = None,
) -> None:
    """Measure what a recipe asks for."""
    from station.cli.progress import Terminal
    from station.cli.tables import explain
    from station.recipe.cautions import cautions
    from station.recipe.loading import load_recipe
    from station.recipe.overriding import typed_overrides
    from station.running.retesting import bins_named
    from station.running.session import Request, Session, settled

    bins = bins_named(retest or ())
    request = Request(
        simulate=simulate, out=out, resume=resume or bool(bins), retest=bins, wire_log=wire_log
    )
    loaded, _ = settled(load_recipe(recipe, typed_overrides(overrides)), request)
    for note in cautions(loaded):
        tell(f"Note: {note}")
    try:
        with Terminal(loaded) as terminal:
            session = Session(loaded, request, terminal)
            completed = session.walk() if dry_run else session.run()
    except RunError as error:
        fail(str(error))  # at once, as it may say that an output is live
        if error.path:
            _sum_up(error.path, report)
        raise typer.Exit(1) from None
    explain(terminal.reasons)
    if not completed:
        kept = f" The finished sweeps are in {session.path}. Continue with --resume."
        tell("Stopped, with the outputs off." + ("" if dry_run else kept))
        raise typer.Exit(130)
    if dry_run:
        tell("The route was stepped with no contact and no bias.")
    else:
        _sum_up(session.path, report)


def _sum_up(path: Path, report: bool) -> None:
    from station.cli.ending import sum_up

    sum_up(path, report=report)
