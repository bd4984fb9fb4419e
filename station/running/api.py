"""Run a recipe from Python."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from station.recipe.cautions import cautions
from station.recipe.loading import load_recipe
from station.running.observer import log
from station.running.retesting import bins_named
from station.running.session import Request, Session
from station.running.simulation import Simulation
from station.runs import Run


def run(
    recipe: str | PathLike[str],
    *,
    simulate: bool | Simulation = False,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    retest: str | Iterable[str] = (),
    overrides: Mapping[str, Any] | None = None,
    wire_log: str | PathLike[str] | None = None,
) -> Run:
    """Measure what a recipe asks for, and return the finished run.

    `simulate` is True for a fresh simulated bench, or one made by `simulate`. A bad recipe raises
    `InputError` and a failed run `RunError`. Ctrl-C or a termination signal raises
    `KeyboardInterrupt`, once the outputs are off and the readings stored.

    `overrides` changes keys of the recipe, as in `{"wafer.id": "W07"}`. `retest` names bins, whose
    devices in `out` are measured again.
    """
    bins = bins_named(retest)
    request = Request(
        simulate=simulate,
        out=None if out is None else Path(out),
        resume=resume or bool(bins),
        retest=bins,
        wire_log=None if wire_log is None else Path(wire_log),
    )
    loaded = load_recipe(recipe, overrides)
    for note in cautions(loaded):
        log.warning("%s", note)
    session = Session(loaded, request)
    if not session.run():
        raise KeyboardInterrupt
    return Run(session.path)
