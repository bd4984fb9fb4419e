"""Store what a procedure sends, then extract from it, while the next sweep is measured."""

import time
from collections import defaultdict
from typing import assert_never

import numpy as np

from drivers.bench import Point
from procedures.messages import Begin, End, Event, Level, Message, Outputs, Points, Visited
from procedures.plan import FINISHED, Visit
from station.analysis.batching import Columns
from station.analysis.thresholds import threshold_columns
from station.curves import Curve, is_whole
from station.extraction.methods import Method
from station.kinds import KINDS
from station.readers.run_file import curves_of_sweep
from station.recipe.loading import Recipe
from station.running import stress_history
from station.running.live_bins import LiveBins
from station.running.observer import Observer, Progress
from station.running.pace import Pace
from station.running.records import point_rows, record_of
from station.running.resuming import Earlier
from station.storage.layout import TABLES, Records, sealed
from station.storage.store import Store
from station.version import VERSION

STREAM_EVERY = 0.25  # seconds for which readings of a running sweep may stay in memory


class Recorder:
    """A procedure's `Sink`."""

    def __init__(
        self,
        recipe: Recipe,
        store: Store,
        observer: Observer,
        earlier: Earlier,
        bins: LiveBins | None = None,
    ) -> None:
        self._recipe, self._store, self._observer = recipe, store, observer
        self._bins = bins
        self._has_family = earlier.has_family
        self._number = earlier.next_sweep
        self._current: Begin | None = None
        self._points: list[Point] = []
        self._stored = 0  # how many of them are in the file
        self._streamed_at = time.monotonic()
        self._ready: list[Curve] = earlier.unextracted
        self._families: dict[int, list[Curve]] = defaultdict(list, earlier.families)
        self._whole_families: list[Curve] = []
        begun = (curve for taken in earlier.begun.values() for _, own in taken for curve in own)
        self._fresh = [curve for curve in begun if curve.stress_time == 0 and is_whole(curve)]
        self._dies_done = self._visited_sweeps = self._steps = 0
        self._pace = Pace(recipe.plan)

    def __call__(self, message: Message) -> None:
        """Take the procedure's next message."""
        match message:
            case Begin():
                self._current, self._points, self._stored = message, [], 0
                if self._is_holding():
                    self._store.remark(
                        stress_history.TOPIC, stress_history.remark(message), self._number
                    )
            case Points(points):
                self._points += points
            case End():
                self._end(message)
            case Visited(visit):
                self._visited(visit)
            case Event(level, text):
                self.event(level, text)
            case Outputs(live):
                self._observer.outputs(live)
            case _:
                assert_never(message)

    def _is_holding(self) -> bool:
        begin = self._current
        return begin is not None and begin.visit.device.sweeps[begin.step].routine.holds

    def _end(self, end: End) -> None:
        assert self._current is not None
        visit, step = self._current.visit, self._current.step
        self._stream()
        points = point_rows(self._number, self._points)
        record = record_of(self._recipe, self._current, end, self._points)
        record["sweep"], record["first_point"] = self._number, self._store.point_count - len(points)
        self._store.finish_sweep(sealed(record, [points]), points)
        if end.ending in FINISHED:
            wafer = visit.die is not None
            curves = curves_of_sweep(str(self._store.path), record[0], points, wafer=wafer)
            self._ready += curves
            self._fresh += [c for c in curves if c.stress_time == 0 and is_whole(c)]
            if self._bins:
                self._bins.add(record[0], curves)
            kind = KINDS[visit.device.sweeps[step].routine.name]
            if kind.plot:
                self._observer.plotted(
                    visit.device.name, visit.die, kind.plot, kind.lines(record[0], points)
                )
            if any(method.family for method in self._recipe.methods):
                self._families[visit.index] += curves
            self._steps = step + 1
            self._pace.note(visit, step)
        self._number, self._current, self._points, self._stored = self._number + 1, None, [], 0

    def _visited(self, visit: Visit) -> None:
        """The device's family of curves is now whole."""
        if self._bins:
            self._bins.visited(visit)
        self._whole_families += self._families.pop(visit.index, [])
        self._pace.note(visit, None)
        self._visited_sweeps, self._steps = self._visited_sweeps + len(visit.device.sweeps), 0
        plan = self._recipe.plan
        self._dies_done = (visit.index + 1 - plan.first_visit) // len(plan.devices)

    def event(self, level: Level, message: str) -> None:
        """Log in the file and to the observer."""
        self._store.log(level, message)
        self._observer.event(level, message)

    def catch_up(self) -> None:
        """Do what can wait for a quiet moment: stream the running sweep, extract, and show."""
        if time.monotonic() - self._streamed_at > STREAM_EVERY:
            self._stream()
            self._store.look()
        ready, whole = self._ready, self._whole_families
        self._ready, self._whole_families = [], []
        methods = self._recipe.methods
        if ready:
            self._extract(ready, [method for method in methods if not method.family])
        if whole := [curve for curve in whole if is_whole(curve)]:
            self._extract(whole, [method for method in methods if method.family])
        if self._fresh:  # only those of the latest device can still be needed
            last = self._fresh[-1]
            self._fresh = [c for c in self._fresh if (c.device, c.die) == (last.device, last.die)]
        self.show_bins(last=False)
        self._observer.progress(self._progress())

    def show_bins(self, *, last: bool) -> None:
        """Of the devices that are done."""
        try:
            bins = self._bins.new_bins(last=last) if self._bins else None
        except Exception as error:  # noqa: BLE001 - the readings are safe, and the run goes on
            self._bins = None
            self.event("warning", f"Devices can no longer be binned during the run: {error!r}")
        else:
            if bins is not None:
                self._observer.binned(bins)

    def _extract(self, curves: list[Curve], methods: list[Method]) -> None:
        try:
            results = threshold_columns(curves, methods, self._recipe.settings, self._fresh)
        except Exception as error:  # noqa: BLE001 - the readings are safe, and the run goes on
            if len(curves) > 1 and not any(method.family for method in methods):
                for curve in curves:
                    self._extract([curve], methods)
            else:
                self.event("warning", f"Extraction failed on sweep {curves[0].sweep}: {error!r}")
            return
        rows = _result_rows(results)
        if any(method.family for method in methods):
            rows = rows[~np.isin(rows["sweep"], list(self._has_family))]
        self._store.append("results", rows)
        self._observer.measured(curves, results)

    def _progress(self) -> Progress:
        plan, done = self._recipe.plan, self._visited_sweeps + self._steps
        return Progress(done, plan.sweeps, self._dies_done, plan.stops, self._pace.seconds_left())

    def _stream(self) -> None:
        if len(self._points) > self._stored:
            self._store.append("points", point_rows(self._number, self._points[self._stored :]))
            if self._is_holding():  # it may be hours until its end
                self._store.sync()
        self._stored, self._streamed_at = len(self._points), time.monotonic()


def _result_rows(results: Columns) -> Records:
    rows = np.zeros(len(results["sweep"]), TABLES["results"])
    for name in set(rows.dtype.names or ()) - {"checksum"}:
        rows[name] = VERSION if name == "version" else results[name]
    return sealed(rows)
