"""Read files and extract thresholds in the background, so that the window never waits."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from PySide6.QtCore import QObject, QTimer, Signal

from station.analysis.batching import Columns
from station.analysis.choosing import choose_settings
from station.analysis.constructions import efficiencies
from station.analysis.thresholds import column_names, threshold_columns, threshold_notes
from station.curves import Curve
from station.errors import InputError
from station.extraction.batch import Settings
from station.extraction.methods import METHODS, Method
from station.kinds.kind import Line, Plot
from station.readers.detection import is_run_file, read_file
from station.readers.options import Reading, ReadOptions
from station.readers.run_file import lines_in
from station.runs import Run, is_judged, row_count, settings_of
from station.window.findings import PENDING, Die, Entry, Findings, results_of

CURVES_AT_ONCE = 500
REREAD_EVERY = 1000  # milliseconds, for a file that another process is writing
SPARE_LOOKS = 3  # at such a file, which may be caught in the middle of a write or of closing


class Library(QObject):
    """Owns the `findings`, which only the window's thread touches."""

    changed = Signal()
    logged = Signal(str, str)
    looked = Signal(object, str)  # a run file's `Run` or else None, and its state
    _returned = Signal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self.findings, self.method, self.settings = Findings(), METHODS["tcr"], Settings()
        self._pool = ThreadPoolExecutor(1)
        self._waiting: dict[int, Sequence[Entry]] = {}
        self._busy = 0
        self._said: set[str] = set()
        self._returned.connect(self._deliver)

    def clear(self, settings: Settings) -> None:
        """Begin afresh. Work that is under way is dropped."""
        self.findings, self.settings, self._said = Findings(), settings, set()
        self._waiting = {}
        self.changed.emit()

    def add(self, curves: Iterable[Curve]) -> None:
        """Show these too. Their whole families are extracted again, as some methods need."""
        self._extract(self.findings.add(curves))

    def add_lines(self, device: str, die: Die, plot: Plot, lines: Sequence[Line]) -> None:
        """To a figure of a kind's own, such as a device's output curves."""
        self.findings.add_lines(device, die, plot, lines)
        self.changed.emit()

    def add_bins(self, bins: pd.DataFrame) -> None:
        """Rows of `Run.bins`. They take the place of earlier ones for their devices."""
        self.findings.add_bins(bins)
        self.changed.emit()

    def export(self, write: Callable[[Columns], list[Path]]) -> None:
        """`write` gets the table that is on show."""
        curves, method, settings = (
            [e.curve for e in self.findings.entries],
            self.method,
            self.settings,
        )

        def work() -> Callable[[], None]:
            columns = threshold_columns(curves, [method], settings)
            names = column_names([method], columns)
            paths = write({name: columns[name] for name in names if name in columns})
            return partial(self.logged.emit, "info", f"Wrote {', '.join(map(str, paths))}")

        self._submit(work)

    def choose(self, method: Method) -> None:
        """Extract everything by another method."""
        self.method = method
        for entry in self.findings.entries:
            entry.result = PENDING
        self._extract([f for dies in self.findings.families.values() for f in dies.values()])

    def load(
        self, path: Path, options: ReadOptions, *, follow: bool, start: int = 0, spare: int = 0
    ) -> None:
        """Add a file's curves. With `follow`, go on for as long as a run is writing it."""
        findings = self.findings

        def again(rows: int, spare: int = SPARE_LOOKS) -> None:
            if self.findings is findings:
                self.load(path, options, follow=True, start=rows, spare=spare)

        def read_or_wait() -> Callable[[], None]:
            try:
                return read()
            except Exception:
                if not spare:
                    raise
            return lambda: QTimer.singleShot(REREAD_EVERY, self, partial(again, start, spare - 1))

        def read() -> Callable[[], None]:
            reading = Reading(str(path), options)
            run = Run(path) if is_run_file(path) else None
            state = run.state if run else ""
            run = run and Run(path)  # with all rows written before that state was seen
            curves = read_file(path, reading, (start, row_count(run)) if run else None)
            plotted = list(lines_in(path, start, row_count(run))) if run else []

            bins = run.bins if run and (curves or not start) and is_judged(run) else None

            def show() -> None:
                self._note(reading.notes)
                if bins is not None:
                    findings.add_bins(bins)
                for figure in plotted:
                    findings.add_lines(*figure)
                if run:
                    own = dict(settings_of(run)["extraction"], methods=None)
                    self.settings = choose_settings({k: v for k, v in own.items() if v})
                if follow:
                    self.looked.emit(run, state)
                    if run and state == "running":
                        QTimer.singleShot(REREAD_EVERY, self, partial(again, row_count(run)))
                self.add(curves)

            return show

        self._submit(read_or_wait)

    def close(self) -> None:
        """Drop the work that is waiting, and that which is under way once it returns."""
        self.findings, self._waiting = Findings(), {}
        self._pool.shutdown(wait=False, cancel_futures=True)

    def smooth(self, entries: Sequence[Entry]) -> None:
        """Give these their gm/I_D."""
        entries, settings = [e for e in entries if e.efficiency is None], self.settings

        def work() -> Callable[[], None]:
            found = efficiencies([entry.curve for entry in entries], settings)
            for position, entry in enumerate(entries):
                entry.efficiency = found.get(position, (np.zeros(0), np.zeros(0)))
            return self.changed.emit

        if entries:
            self._submit(work)

    def _extract(self, families: Iterable[Sequence[Entry]]) -> None:
        self._waiting |= {id(family): family for family in families}
        self._go_on()
        self.changed.emit()

    def _go_on(self) -> None:
        """One batch at a time, so that what arrives meanwhile is gathered into the next."""
        entries: list[Entry] = []
        while self._waiting and not self._busy and len(entries) < CURVES_AT_ONCE:
            entries += self._waiting.pop(next(iter(self._waiting)))
        if entries:
            self._submit(partial(self._work_out, entries, self.method, self.settings))

    def _work_out(
        self, entries: list[Entry], method: Method, settings: Settings
    ) -> Callable[[], None]:
        curves = [entry.curve for entry in entries]
        results = results_of(curves, method, settings)

        def show() -> None:
            if method is self.method:
                self._note(threshold_notes(curves, [method]))
                for entry, result in zip(entries, results, strict=True):
                    entry.result = result
                self.changed.emit()

        return show

    def _submit(self, work: Callable[[], Callable[[], None]]) -> None:
        """`work` runs in the background, and what it returns on the window's thread."""
        findings = self.findings

        def guarded() -> None:
            try:
                show = work()
            except Exception as error:  # noqa: BLE001 - shown in the window
                cause = str(error) if isinstance(error, InputError) else repr(error)
                show = partial(self.logged.emit, "error", cause)
            self._returned.emit(findings, show)

        self._busy += 1
        self._pool.submit(guarded)

    def _deliver(self, findings: Findings, show: Callable[[], None]) -> None:
        self._busy -= 1
        if findings is self.findings:
            show()
        self._go_on()

    def _note(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self._said:
                self._said.add(note)
                self.logged.emit("note", note)
