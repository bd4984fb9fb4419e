"""Store what a procedure sends, then extract from it, while the next sweep is measured."""

import math
import time
from collections import defaultdict
from typing import assert_never

import numpy as np

from drivers.bench import Point
from procedures.messages import Begin, End, Event, Level, Message, Outputs, Points, Visited
from procedures.plan import FINISHED, Ending, Visit
from station.analysis.batching import Columns
from station.analysis.thresholds import threshold_columns
from station.curves import Curve, is_whole, legs
from station.extraction.methods import Method
from station.kinds import KINDS
from station.readers.run_file import curves_of_sweep
from station.recipe.loading import Recipe
from station.running.live_bins import LiveBins
from station.running.observer import Observer, Progress
from station.running.resuming import Earlier
from station.storage.layout import LABEL_BYTES, TABLES, Records, blank, clipped, sealed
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
        self._current: tuple[Visit, int, float | None] | None = None
        self._points: list[Point] = []
        self._stored = 0  # how many of them are in the file
        self._streamed_at = time.monotonic()
        self._ready: list[Curve] = earlier.unextracted
        self._families: dict[int, list[Curve]] = defaultdict(list, earlier.families)
        self._whole_families: list[Curve] = []
        self._dies_done = self._visited_sweeps = self._steps = self._new_sweeps = 0
        self._started = time.monotonic()

    def __call__(self, message: Message) -> None:
        """Take the procedure's next message."""
        match message:
            case Begin(visit, step, kelvin):
                self._current, self._points, self._stored = (visit, step, kelvin), [], 0
            case Points(points):
                self._points += points
            case End(ending):
                self._end(ending)
            case Visited(visit):
                self._visited(visit)
            case Event(level, text):
                self.event(level, text)
            case Outputs(live):
                self._observer.outputs(live)
            case _:
                assert_never(message)

    def _end(self, ending: Ending) -> None:
        assert self._current is not None
        visit, step, _ = self._current
        self._stream()
        points = self._rows(0)
        record = sealed(self._record(ending), [points])
        self._store.finish_sweep(record, points)
        if ending in FINISHED:
            wafer = visit.die is not None
            curves = curves_of_sweep(str(self._store.path), record[0], points, wafer=wafer)
            self._ready += curves
            if self._bins:
                self._bins.add(record[0], curves)
            kind = KINDS[visit.device.sweeps[step].routine.name]
            if kind.plot:
                self._observer.plotted(
                    visit.device.name, visit.die, kind.plot, kind.lines(record[0], points)
                )
            if any(method.family for method in self._recipe.methods):
                self._families[visit.index] += curves
            self._steps, self._new_sweeps = step + 1, self._new_sweeps + 1
        self._number, self._current, self._points, self._stored = self._number + 1, None, [], 0

    def _visited(self, visit: Visit) -> None:
        """The device's family of curves is now whole."""
        if self._bins:
            self._bins.visited(visit)
        self._whole_families += self._families.pop(visit.index, [])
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
            results = threshold_columns(curves, methods, self._recipe.settings)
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
        pace = (time.monotonic() - self._started) / self._new_sweeps if self._new_sweeps else None
        left = None if pace is None else pace * (plan.sweeps - done)
        return Progress(done, plan.sweeps, self._dies_done, plan.stops, left)

    def _rows(self, start: int) -> Records:
        return np.array([(self._number, *p) for p in self._points[start:]], TABLES["points"])

    def _stream(self) -> None:
        if len(self._points) > self._stored:
            self._store.append("points", self._rows(self._stored))
        self._stored, self._streamed_at = len(self._points), time.monotonic()

    def _record(self, ending: Ending) -> Records:
        assert self._current is not None
        visit, step, kelvin = self._current
        sweep, device = visit.device.sweeps[step], visit.device
        stated = self._recipe.keys.conditions.temperature or math.nan
        wafer = self._recipe.keys.wafer
        voltages, fixed_source = sweep.voltages(), sweep.swept != "source"
        values = {
            "sweep": self._number,
            "first_point": self._store.point_count - len(self._points),
            "point_count": len(self._points),
            "ending": ending.encode(),
            "kind": sweep.routine.name.encode(),
            "visit": visit.index,
            "step": step,
            "device": device.name.encode(),
            "die_x": visit.die[0] if visit.die else 0,
            "die_y": visit.die[1] if visit.die else 0,
            "subsite": device.subsite,
            "polarity": b"n" if device.polarity > 0 else b"p",
            "width": device.width,
            "length": device.length,
            "v_ds": sweep.held.get("drain", math.nan) if fixed_source else math.nan,
            "v_bs": sweep.held["body"] if fixed_source else math.nan,
            "temperature": visit.temperature.setpoint if visit.temperature else stated,
            "measured_temperature": kelvin or math.nan,
            "criterion": sweep.current or math.nan,
            "dual": len(legs(np.array(voltages))) > 1,
            "partial": bool(sweep.precision) and len({p.v_g for p in self._points}) < len(voltages),
            "time": time.time(),
            "retest": visit.retest,
            "lot": clipped(wafer.lot if wafer else "", LABEL_BYTES),
            "wafer": clipped(wafer.id if wafer else "", LABEL_BYTES),
        }
        record = blank("sweeps", 1)
        for name, value in values.items():
            record[name] = value
        return record


def _result_rows(results: Columns) -> Records:
    rows = np.zeros(len(results["sweep"]), TABLES["results"])
    for name in set(rows.dtype.names or ()) - {"checksum"}:
        rows[name] = VERSION if name == "version" else results[name]
    return sealed(rows)
