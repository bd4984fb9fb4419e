"""Carry out a session on a thread of its own, and tell the window of it by signals."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd
from PySide6.QtCore import QObject, Signal

from drivers.errors import Stopped
from drivers.roles import Die
from station.analysis.batching import Columns
from station.analysis.statistics import yields
from station.curves import Curve
from station.errors import InputError, RunError
from station.kinds.kind import Line, Plot
from station.recipe.loading import Recipe
from station.running.observer import Observer, Progress
from station.running.session import Request, Session
from station.runs import Run, is_judged


class Runner(QObject):
    """`ended` gives the state ("finished", "stopped" or "failed") and, for a failure, the cause."""

    started = Signal(object)
    measured = Signal(object)
    plotted = Signal(str, object, object, object)
    binned = Signal(object)
    progressed = Signal(object)
    outputs = Signal(bool)
    logged = Signal(str, str)
    asked = Signal(str)
    ended = Signal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self.session: Session | None = None
        self.answered = threading.Event()
        self.observer: Observer = _Relay(self)
        self._thread: threading.Thread | None = None

    def start(self, recipe: Recipe, request: Request, *, dry: bool) -> None:
        """Returns at once."""
        self.session = Session(recipe, request, self.observer)
        self._thread = threading.Thread(target=self._work, args=(self.session, dry))
        self._thread.start()

    def stop(self) -> None:
        """Ask the run, if there is one, to end safely."""
        if self.session:
            self.session.stop()

    def wait(self) -> None:
        """Until the thread has ended."""
        if self._thread:
            self._thread.join()

    def _work(self, session: Session, dry: bool) -> None:
        state, cause = "failed", ""
        try:
            state = "finished" if (session.walk() if dry else session.run()) else "stopped"
        except (InputError, RunError) as error:
            cause = str(error)
        except Exception as error:  # noqa: BLE001 - the window must learn that the run is over
            cause = f"Unexpected fault: {error!r}."
        if state == "finished" and not dry:
            self._sum_up(session.path)
        self.ended.emit(state, cause)

    def _sum_up(self, path: Path) -> None:
        try:
            from station.report.page import write_beside

            run = Run(path)
            for line in yields(run.bins, run.first_pass_bins) if is_judged(run) else ():
                self.logged.emit("info", line)
            self.logged.emit("info", f"Wrote {write_beside(path)}")
        except Exception as error:  # noqa: BLE001 - the readings are safe by now
            self.logged.emit("warning", f"The run is stored, but could not be summed up. {error}")


class _Relay(Observer):
    def __init__(self, runner: Runner) -> None:
        self._runner = runner

    def started(self, path: Path) -> None:
        self._runner.started.emit(path)

    def measured(self, curves: Sequence[Curve], results: Columns) -> None:  # noqa: ARG002
        self._runner.measured.emit(curves)

    def plotted(self, device: str, die: Die | None, plot: Plot, lines: Sequence[Line]) -> None:
        self._runner.plotted.emit(device, die, plot, lines)

    def binned(self, bins: pd.DataFrame) -> None:
        self._runner.binned.emit(bins)

    def rehearse(self, request: str, stop: Callable[[], bool]) -> None:
        self.ask(request, stop)

    def progress(self, progress: Progress) -> None:
        self._runner.progressed.emit(progress)

    def outputs(self, live: bool) -> None:
        self._runner.outputs.emit(live)

    def event(self, level: str, message: str) -> None:
        self._runner.logged.emit(level, message)

    def ask(self, request: str, stop: Callable[[], bool]) -> None:
        self._runner.answered.clear()
        self._runner.asked.emit(request)
        while not self._runner.answered.wait(0.1):
            if stop():
                raise Stopped
