"""Store what a procedure sends, then extract from it, while the next sweep is measured."""

import csv
import math
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import assert_never

import numpy as np

from drivers.bench import Point
from procedures.messages import Begin, End, Event, Level, Message, Outputs, Points, Visited
from procedures.plan import FINISHED, Ending, Visit
from station.analysis.batching import Columns
from station.analysis.thresholds import threshold_columns
from station.curves import Curve, is_whole
from station.extraction.methods import Method
from station.readers.run_file import curves_of_sweep
from station.recipe.loading import Recipe
from station.running.observer import Observer, Progress
from station.running.resuming import Earlier
from station.storage.layout import TABLES, Records
from station.storage.writing import RunWriter, has_room
from station.version import VERSION

STREAM_EVERY = 0.25  # seconds for which readings of a running sweep may stay in memory


class Recorder:
    """A procedure's `Sink`. If the disk fails, it stops the run and rescues the readings."""

    def __init__(
        self,
        recipe: Recipe,
        writer: RunWriter,
        observer: Observer,
        stop: Callable[[], None],
        earlier: Earlier,
    ) -> None:
        self._recipe, self._writer, self._observer, self._stop = recipe, writer, observer, stop
        self._devices = {device.name: device for device in recipe.keys.devices}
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
        self._unsaved: list[tuple[object, ...]] = []
        self._broken = False
        self.failure = ""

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
        """The points reach the disk before the record that declares them a sweep."""
        assert self._current is not None
        visit, step, _ = self._current
        self._stream()
        record = self._record(ending)
        self._write(lambda: self._writer.append("sweeps", record))
        self._write(self._writer.sync)
        if self._broken:
            label = (self._number, visit.device.name, *(visit.die or ("", "")))
            self._unsaved += [(*label, *point) for point in self._points]
        elif not self.failure and not has_room(self._writer.path.parent):
            self._fail("The disk is nearly full. Free some space")
        if ending in FINISHED:
            wafer = visit.die is not None
            curves = curves_of_sweep(str(self._writer.path), record[0], self._rows(0), wafer=wafer)
            self._ready += curves
            if any(method.family for method in self._recipe.methods):
                self._families[visit.index] += curves
            self._steps, self._new_sweeps = step + 1, self._new_sweeps + 1
        self._number, self._current, self._points, self._stored = self._number + 1, None, [], 0

    def _visited(self, visit: Visit) -> None:
        """The device's family of curves is now whole."""
        self._whole_families += self._families.pop(visit.index, [])
        self._visited_sweeps, self._steps = self._visited_sweeps + len(visit.device.sweeps), 0
        self._dies_done = (visit.index + 1) // len(self._recipe.plan.devices)

    def event(self, level: Level, message: str) -> None:
        """Log in the file and to the observer."""
        self.log(level, message)
        self._observer.event(level, message)

    def log(self, level: str, message: str) -> None:
        """Log in the file alone."""
        self._write(lambda: self._writer.log(level, message))

    def catch_up(self) -> None:
        """Do what can wait for a quiet moment: stream the running sweep, extract, and show."""
        if time.monotonic() - self._streamed_at > STREAM_EVERY:
            self._stream()
        ready, whole = self._ready, self._whole_families
        self._ready, self._whole_families = [], []
        methods = self._recipe.methods
        if ready:
            self._extract(ready, [method for method in methods if not method.family])
        if whole := [curve for curve in whole if is_whole(curve)]:
            self._extract(whole, [method for method in methods if method.family])
        self._observer.progress(self._progress())

    def rescue(self) -> None:
        """Save the readings that the run file could not take, and say where."""
        for folder in (None, Path.home()) if self._unsaved else ():
            try:
                with tempfile.NamedTemporaryFile(
                    "w",
                    suffix=".csv",
                    prefix="vt-station-rescue-",
                    dir=folder,
                    delete=False,
                    newline="",
                    encoding="utf-8",
                ) as stream:
                    header = ("sweep", "device", "die_x", "die_y", *Point._fields)
                    csv.writer(stream).writerows([header, *self._unsaved])
            except OSError:
                continue
            self.failure += f" The readings that it could not take are in {stream.name}."
            return
        if self._unsaved:
            self.failure += " Nothing else could be written, so here are the unsaved readings:\n"
            self.failure += "\n".join(",".join(map(str, row)) for row in self._unsaved)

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
        self._write(lambda: self._writer.append("results", _result_rows(results)))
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
            self._write(lambda: self._writer.append("points", self._rows(self._stored)))
        self._stored, self._streamed_at = len(self._points), time.monotonic()

    def _record(self, ending: Ending) -> Records:
        assert self._current is not None
        visit, step, kelvin = self._current
        sweep, device = visit.device.sweeps[step], self._devices[visit.device.name]
        stated = self._recipe.keys.conditions.temperature or math.nan
        voltages, fixed_source = sweep.voltages(), sweep.swept != "source"
        values = {
            "sweep": self._number,
            "first_point": self._writer.lengths["points"] - len(self._points),
            "point_count": len(self._points),
            "ending": ending.encode(),
            "kind": sweep.routine.name.encode(),
            "visit": visit.index,
            "step": step,
            "device": device.name.encode(),
            "die_x": visit.die[0] if visit.die else 0,
            "die_y": visit.die[1] if visit.die else 0,
            "subsite": device.subsite,
            "polarity": device.polarity.encode(),
            "width": device.width,
            "length": device.length,
            "v_ds": sweep.held.get("drain", math.nan) if fixed_source else math.nan,
            "v_bs": sweep.held["body"] if fixed_source else math.nan,
            "temperature": visit.temperature.setpoint if visit.temperature else stated,
            "measured_temperature": kelvin or math.nan,
            "criterion": sweep.current or math.nan,
            "dual": list(voltages) == list(voltages)[::-1],
            "partial": bool(sweep.precision) and len({p.v_g for p in self._points}) < len(voltages),
            "time": time.time(),
        }
        layout = TABLES["sweeps"]
        return np.array([tuple(values[name] for name in layout.names or ())], layout)

    def _write(self, action: Callable[[], None]) -> None:
        if self._broken:
            return
        try:
            action()
        except (OSError, RuntimeError) as error:
            self._broken = True
            cause = "the disk is full" if "No space" in str(error) else " ".join(str(error).split())
            self._fail(f"The run file could not be written ({cause[:300]}). Check the disk")

    def _fail(self, message: str) -> None:
        self.failure = message + "."
        self._stop()


def _result_rows(results: Columns) -> Records:
    rows = np.zeros(len(results["sweep"]), TABLES["results"])
    for name in rows.dtype.names or ():
        rows[name] = VERSION if name == "version" else results[name]
    return rows
