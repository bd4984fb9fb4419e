"""How the command line and the window follow a run."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import pandas as pd

from drivers.roles import Die
from station.analysis.batching import Columns
from station.curves import Curve
from station.errors import RunError
from station.kinds.kind import Line, Plot

log = logging.getLogger("station")


@dataclass(frozen=True)
class Progress:
    """Skipped sweeps count as done."""

    sweeps_done: int
    sweeps: int
    dies_done: int
    dies: int
    seconds_left: float | None

    def __str__(self) -> str:
        dies = f"{self.dies_done} of {self.dies} dies, " if self.dies > 1 else ""
        left = (
            ""
            if self.seconds_left is None
            else f", {timedelta(seconds=round(self.seconds_left))} left"
        )
        return f"{dies}{self.sweeps_done} of {self.sweeps} sweeps{left}"


class Observer:
    """Is called on a thread of its own, so it may block. By itself it only logs."""

    def started(self, path: Path) -> None:
        """The run file is open."""

    def measured(self, curves: Sequence[Curve], results: Columns) -> None:
        """These curves are stored, and these are their results."""

    def plotted(self, device: str, die: Die | None, plot: Plot, lines: Sequence[Line]) -> None:
        """A sweep with a figure of its own is stored, and adds these lines to it."""

    def binned(self, bins: pd.DataFrame) -> None:
        """These devices are done, and these are their rows of `Run.bins`."""

    def rehearse(self, request: str, stop: Callable[[], bool]) -> None:  # noqa: ARG002
        """What `ask` would ask, in a simulated run. It need not wait."""
        self.event("info", request)

    def progress(self, progress: Progress) -> None:
        """More is done."""

    def outputs(self, live: bool) -> None:
        """The outputs may be on, or are confirmed off."""

    def event(self, level: str, message: str) -> None:
        """Something has been logged."""
        log.log(logging.getLevelNamesMapping()[level.upper()], "%s", message)

    def ask(self, request: str, stop: Callable[[], bool]) -> None:
        """Return once the operator has done as requested."""
        from station.running.prompt import wait_for_enter

        try:
            wait_for_enter(request, stop)
        except EOFError:
            raise RunError("A manual prober needs an operator, but there is no keyboard.") from None
