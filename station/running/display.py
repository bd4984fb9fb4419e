"""Show a run on a thread that nothing waits for, since a terminal can block for hours."""

import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from drivers.roles import Die
from station.analysis.batching import Columns
from station.curves import Curve
from station.kinds.kind import Line, Plot
from station.running.observer import Observer, Progress


class Display(Observer):
    """Passes each call on to another observer, in order. A fault of that one calls `stop`."""

    def __init__(self, observer: Observer, stop: Callable[[], None]) -> None:
        self._observer, self._stop = observer, stop
        self._calls: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._progress: Progress | None = None  # only the latest is worth showing
        self.fault: Exception | None = None
        self._thread = threading.Thread(target=self._show, daemon=True)
        self._thread.start()

    def started(self, path: Path) -> None:
        """See `Observer`."""
        self._calls.put(lambda: self._observer.started(path))

    def measured(self, curves: Sequence[Curve], results: Columns) -> None:
        """See `Observer`."""
        self._calls.put(lambda: self._observer.measured(curves, results))

    def plotted(self, device: str, die: Die | None, plot: Plot, lines: Sequence[Line]) -> None:
        """See `Observer`."""
        self._calls.put(lambda: self._observer.plotted(device, die, plot, lines))

    def binned(self, bins: pd.DataFrame) -> None:
        """See `Observer`."""
        self._calls.put(lambda: self._observer.binned(bins))

    def rehearse(self, request: str, stop: Callable[[], bool]) -> None:
        """As `ask`."""
        self._observer.rehearse(request, stop)

    def progress(self, progress: Progress) -> None:
        """See `Observer`."""
        self._progress = progress
        if self._calls.empty():
            self._calls.put(lambda: None)

    def outputs(self, live: bool) -> None:
        """See `Observer`."""
        self._calls.put(lambda: self._observer.outputs(live))

    def event(self, level: str, message: str) -> None:
        """See `Observer`."""
        self._calls.put(lambda: self._observer.event(level, message))

    def ask(self, request: str, stop: Callable[[], bool]) -> None:
        """This does wait, but only ever with the outputs off."""
        self._observer.ask(request, stop)

    def close(self) -> None:
        """Wait until all has been shown. Call it only once the bench and the file are let go."""
        self._calls.put(lambda: None)
        self._calls.put(None)
        self._thread.join()

    def _show(self) -> None:
        shown = None
        while call := self._calls.get():
            try:
                call()
                if (latest := self._progress) and latest is not shown:
                    self._observer.progress(shown := latest)
            except Exception as error:  # noqa: BLE001 - it is raised once the bench is safe
                self.fault = self.fault or error
                self._stop()


@contextmanager
def showing(observer: Observer, stop: Callable[[], None]) -> Iterator[Display]:
    """A fault of the display is raised last, and never in place of a run's own."""
    display = Display(observer, stop)
    try:
        yield display
    finally:
        display.close()
    if display.fault:
        raise display.fault
