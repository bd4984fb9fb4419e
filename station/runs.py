"""A run, as its file tells it."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from station.analysis import binning, limits
from station.analysis.batching import ROOM_TEMPERATURE, log, stamps
from station.analysis.thresholds import column_names, labels_in
from station.curves import Curve, MeasuredCurve
from station.readers.run_file import parts_of, read_run
from station.storage.layout import TABLES, Records, blank
from station.storage.reading import RunReader, open_run
from station.storage.writing import is_claimed


class Run:
    """A run file: finished, still being written, or left by a killed run.

    Each table is read when it is first asked for. Make a new `Run` to see later rows.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        with open_run(self.path) as reader:
            self._attributes, self._lengths = reader.attributes, reader.lengths
            self._settings, self._told = reader.settings, set[str]()

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @property
    def recipe(self) -> str:
        """The recipe's text."""
        return str(self._attributes["recipe"])

    @property
    def instruments(self) -> dict[str, str]:
        """What each instrument called itself."""
        return dict(json.loads(self._attributes["instruments"]))

    @property
    def software(self) -> str:
        """The name and version of the program that began the run."""
        return str(self._attributes["software"])

    @property
    def simulated(self) -> bool:
        """Whether the readings are from the simulator."""
        return bool(self._attributes["simulated"])

    @property
    def state(self) -> str:
        """One of "finished", "stopped", "failed", "running" and "killed"."""
        if ending := _ending_in(self.events):
            return ending
        if is_claimed(self.path):
            return "running"
        # It may have ended between the looks at its log and at its lock.
        return _ending_in(Run(self.path).events) or "killed"

    @cached_property
    def points(self) -> pd.DataFrame:
        """Every reading, with those of unfinished sweeps."""
        with self._reader() as reader:
            blocks = list(reader.sound_points(_records(reader)[1]))
        rows = np.concatenate([blank("points", 0), *(points for points, _ in blocks)])
        keep = np.concatenate([np.zeros(0, bool), *(keep for _, keep in blocks)])
        return frame_of(rows) if keep.all() else frame_of(rows)[keep]

    @cached_property
    def sweeps(self) -> pd.DataFrame:
        """A row for each sweep that was begun and ended, however it ended."""
        with self._reader() as reader:
            rows, records = _records(reader)
            bad, notes = reader.marked_bad(), defaultdict[int, list[str]](list)
            for sweep, topic, text in reader.remarks():
                notes[sweep] += [text] * bool(text and topic in ("note", "bad", "good"))
        table = frame_of(records).set_axis(rows)
        table["bad"] = table["sweep"].isin(bad)
        table["note"] = np.array(["; ".join(notes.get(n, ())) for n in table["sweep"]], dtype=str)
        return table if "wafer" in self._settings else table.drop(columns=["die_x", "die_y"])

    @cached_property
    def results(self) -> pd.DataFrame:
        """The thresholds that were stored during the run, with the columns of `extract`."""
        about = self.sweeps[~self.sweeps["bad"]].drop(columns=["v_ds", "v_bs"])
        about = about.fillna({"temperature": ROOM_TEMPERATURE})
        table = self._table("results").merge(about, on="sweep").assign(source=str(self.path))
        table = table.assign(leg=table.groupby(["sweep", "direction"], sort=False).ngroup())
        table = table.sort_values(["sweep", "leg"], kind="stable", ignore_index=True)
        table["time"] = stamps(table["time"].to_numpy(float))
        return table[column_names([], set(labels_in([self._settings])))]

    @cached_property
    def events(self) -> pd.DataFrame:
        """The log: time, level and message."""
        rows = self._table("events")
        whole = rows.groupby((rows["continued"] == 0).cumsum())
        table = whole.agg({"time": "first", "level": "first", "message": "sum"})
        return table.assign(time=pd.to_datetime(table["time"], unit="s", utc=True)).reset_index(
            drop=True
        )

    @cached_property
    def bins(self) -> pd.DataFrame:
        """The bin of each device on each die, and the bin of that die. The last retest counts."""
        return bins_after(self, math.inf)

    @cached_property
    def first_pass_bins(self) -> pd.DataFrame:
        """The same, as they were before any retest."""
        return bins_after(self, 0)

    def curves(self) -> list[Curve]:
        """The curves of the finished sweeps."""
        return read_run(self.path, 0, self._lengths["sweeps"], self._tell)

    @cached_property
    def _attempts(self) -> pd.DataFrame:
        sweeps = self.sweeps[~self.sweeps["bad"]]
        if is_by_hand(self):
            with self._reader() as reader:
                taken = measurements_in(reader)
            due = {each["visit"]: each["sweeps"] for each in taken if each["counts"]}
            sweeps = sweeps.assign(due=sweeps["visit"].map(due)).dropna(subset="due")
        else:  # damage may have lost the plan
            sweeps = sweeps.assign(due=sweeps["device"].map(self._planned).fillna(math.inf))
        values = None
        if limits.other_limits(self._settings):
            values = pd.concat(map(self._limited_values, parts_for(self)), ignore_index=True)
        return binning.attempts(sweeps, self.results, values, self._settings)

    @cached_property
    def _planned(self) -> dict[str, int]:
        return dict(json.loads(self._attributes["planned_sweeps"]))

    def _limited_values(self, part: tuple[int, int]) -> pd.DataFrame:
        curves = read_run(self.path, *part, self._tell)
        if is_by_hand(self):  # each measurement is judged alone
            visits = dict(zip(self.sweeps["sweep"], self.sweeps["visit"], strict=True))
            curves = [
                replace(c, retest=visits[c.sweep]) for c in curves if isinstance(c, MeasuredCurve)
            ]
        return limits.limited_values(curves, self._settings)

    def _table(self, name: str) -> pd.DataFrame:
        with self._reader() as reader:
            return frame_of(reader.whole(name))

    @contextmanager
    def _reader(self) -> Iterator[RunReader]:
        with open_run(self.path) as reader:
            reader.lengths = {k: min(n, self._lengths[k]) for k, n in reader.lengths.items()}
            yield reader
            self._tell(reader.damage)

    def _tell(self, damage: str) -> None:
        if damage and damage not in self._told:
            self._told.add(damage)
            log.warning("%s", damage)


def settings_of(run: Run) -> dict[str, Any]:
    """What the run's recipe says, with its defaults filled in."""
    return run._settings  # noqa: SLF001


def is_by_hand(run: Run) -> bool:
    """Whether it is a day at the bench, and not the run of a recipe."""
    return bool(run._attributes.get("by_hand"))  # noqa: SLF001


def attempts_of(run: Run) -> pd.DataFrame:
    """A row for each visit in each pass, as `binning.attempts` gives it."""
    return run._attempts  # noqa: SLF001


def bins_after(run: Run, last_pass: float) -> pd.DataFrame:
    """The bins as they stood after that retest."""
    if is_by_hand(run):
        return binning.each_alone(attempts_of(run))
    due = len(run._planned) * max(len(settings_of(run)["temperatures"]), 1)  # noqa: SLF001
    return binning.of_dies(attempts_of(run), due, last_pass)


def parts_for(run: Run) -> list[tuple[int, int]]:
    """Stretches of its sweeps that fit in memory. Several temperatures are read as one."""
    count = row_count(run)
    parts = [] if settings_of(run)["temperatures"] else parts_of(run.path)
    return [(start, min(stop, count)) for start, stop in parts if start < count] or [(0, count)]


def measurements_in(reader: RunReader) -> list[dict[str, Any]]:
    """What was asked for at each visit of a day by hand."""
    texts = (text for _, topic, text in reader.remarks() if topic == "measurement")
    found = []
    for text in texts:
        with suppress(ValueError):  # damage may have taken a part of it
            found.append(json.loads(text))
    return found


def row_count(run: Run) -> int:
    """How many rows the sweeps table had when the run was opened."""
    return run._lengths["sweeps"]  # noqa: SLF001


def is_judged(run: Run) -> bool:
    """Whether bins and yield mean anything: there are limits, or several dies."""
    return binning.has_meaning(settings_of(run))


def _records(reader: RunReader) -> tuple[list[int], Records]:
    found = [(stored.row, stored.record) for stored in reader.sweeps()]
    return [row for row, _ in found], np.array([record for _, record in found], TABLES["sweeps"])


def frame_of(rows: Records) -> pd.DataFrame:
    """Rows of a run file, with their text decoded."""
    names = [name for name in rows.dtype.names or () if name != "checksum"]
    return pd.DataFrame({name: _decoded(rows[name]) for name in names})


def _decoded(column: Records) -> Records:
    if column.dtype.kind != "S":
        return column
    return np.array([text.decode(errors="replace") for text in column.tolist()], dtype=str)


def _ending_in(events: pd.DataFrame) -> str:
    states = events.loc[events["level"] == "state", "message"].tolist()
    return str(states[-1]) if states and states[-1] in ("finished", "stopped", "failed") else ""
