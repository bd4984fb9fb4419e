"""Run a recipe from Python."""

from os import PathLike
from pathlib import Path

from station.recipe.cautions import cautions
from station.recipe.loading import load_recipe
from station.running.observer import log
from station.running.session import Request, Session
from station.running.simulation import Simulation
from station.runs import Run


def run(
    recipe: str | PathLike[str],
    *,
    simulate: bool | Simulation = False,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    wire_log: str | PathLike[str] | None = None,
) -> Run:
    """Measure what a recipe asks for, and return the finished run.

    `simulate` is True for a fresh simulated bench, or one made by `simulate`. A bad recipe raises
    `InputError` and a failed run `RunError`. Ctrl-C or a termination signal raises
    `KeyboardInterrupt`, once the outputs are off and the readings stored.
    """
    request = Request(
        simulate=simulate,
        out=None if out is None else Path(out),
        resume=resume,
        wire_log=None if wire_log is None else Path(wire_log),
    )
    loaded = load_recipe(recipe)
    for note in cautions(loaded):
        log.warning("%s", note)
    session = Session(loaded, request)
    if not session.run():
        raise KeyboardInterrupt
    return Run(session.path)
