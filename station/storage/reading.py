"""Read a run file of any format: finished, still being written, killed or damaged.

Only rows that prove whole are handed out. What is not is named in `RunReader.damage`.
"""

import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from station.errors import InputError, file_trouble
from station.storage import layout
from station.storage.container import open_container
from station.storage.layout import CHUNK_ROWS, FORMAT, SINCE_VERSION_2, TABLES, VERSION, Records

HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError)
TRIES, TRY_EVERY = 3, 0.005  # a writer may be caught in the middle of a header
BLOCK_POINTS = 1 << 18
MOST_PACKING = 20  # times its size: more than compressing a run file with h5repack can gain
LISTED = 5  # stretches of damage that a message names
# Results refer to sweeps and sweeps to points, so each is looked at before its parts.
OPENING_ORDER = ("events", "remarks", "results", "sweeps", "points")
REMARK = ("sweep", "topic", "message", "continued")
TEXTS = ("software", "created", "recipe", "settings", "planned_sweeps", "instruments")


class Stored(NamedTuple):
    """A whole sweep, and the row of its record."""

    row: int
    record: Any
    points: Records


class RunReader:
    """An open run file. Whatever its format, the rows have today's columns."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        container, self.close = open_container(path, stack), stack.close
        self._path, self._container, self._tables = path, container, dict[str, Any]()
        self._lost: dict[str, set[int]] = {}
        self._notes = [f"its last {container.missing_bytes} bytes are cut off"] * bool(
            container.missing_bytes
        )
        self.attributes, self.has_attributes = self._attributes()
        for name in OPENING_ORDER:
            self._open_table(name)
        self.lengths = {name: self._length(name) for name in TABLES}
        if not self.has_attributes:
            self._notes.append("its recipe and settings are lost")
            self.attributes["settings"] = json.dumps(self._least_settings())

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What its recipe says."""
        return dict(json.loads(self.attributes["settings"]))

    @property
    def is_current(self) -> bool:
        """Whether it is of today's format."""
        return "checksum" in self._tables["sweeps"].dtype.names

    @property
    def damage(self) -> str:
        """A sentence on what has been found wrong so far, if anything has."""
        lost = [f"{what} {_stretches(numbers)}" for what, numbers in self._lost.items() if numbers]
        found = "; ".join([*self._notes, *lost])
        return found and f"{self._path} is damaged: {found}. Only what is whole is used."

    def rows(self, table: str, start: int = 0, stop: int | None = None) -> Records:
        """A stretch of a table, unchecked. What cannot be read is zeros."""
        stop = min(self.lengths[table], self.lengths[table] if stop is None else stop)
        if start >= stop:
            return layout.blank(table, 0)
        stored = self._read(self._tables[table], start, stop, CHUNK_ROWS[table])
        if stored.dtype == TABLES[table]:
            return stored
        rows = layout.blank(table, len(stored))
        for name in set(stored.dtype.names or ()) & set(rows.dtype.names or ()):
            rows[name] = stored[name]
        if table == "sweeps":
            for column, key in (("lot", "lot"), ("wafer", "id")):
                text = self.settings.get("wafer", {}).get(key, "") if self.has_attributes else ""
                rows[column] = layout.clipped(text, layout.LABEL_BYTES)
        return rows

    def whole(self, table: str) -> Records:
        """The sound rows of the results, the remarks or the events."""
        rows = self.rows(table)
        if table == "events":
            sound = (rows["time"] > 0) & (rows["level"] != b"") & (rows["message"] != b"")
        elif self.is_current or table == "remarks":
            sound = rows["checksum"] == layout.checksums(rows)
        else:
            sound = (rows["direction"] != b"") & (rows["version"] != b"")
        self._lose(f"{table} rows", np.flatnonzero(np.logical_not(sound)))
        return np.asarray(rows[sound])

    def remarks(self) -> list[tuple[int, str, str]]:
        """Each one's sweep, topic and text."""
        found: list[tuple[int, str, str]] = []
        for sweep, topic, text, continued in self.whole("remarks")[list(REMARK)].tolist():
            before = found.pop()[2] if continued and found else ""
            found.append((sweep, topic.decode(), before + text.decode()))
        return found

    def marked_bad(self) -> set[int]:
        """The sweeps that an operator has last marked so."""
        marks = {sweep: topic for sweep, topic, _ in self.remarks() if topic in ("bad", "good")}
        return {sweep for sweep, topic in marks.items() if topic == "bad"}

    def sweeps(self, start: int = 0, stop: int | None = None) -> Iterator[Stored]:
        """The whole sweeps in a stretch of their table, however they ended."""
        records = self.rows("sweeps", start, stop)
        first, count = records["first_point"], records["point_count"]
        likely = (records["time"] > 0) & (records["ending"] != b"") & (first >= 0) & (count >= 0)
        likely &= first + count <= self.lengths["points"]
        self._lose("sweeps rows", start + np.flatnonzero(~likely))
        rows = np.flatnonzero(likely)
        for group in np.split(rows, np.flatnonzero(np.diff(first[rows] // BLOCK_POINTS)) + 1):
            if len(group):
                yield from self._checked(records[group], start + group)

    def sound_points(self, sweeps: Records) -> Iterator[tuple[Records, Records]]:
        """The points in blocks, and which rows to keep. `sweeps` are the whole ones."""
        spoilt = list(self._lost.get("the readings of sweeps", ()))
        for first in range(0, self.lengths["points"], BLOCK_POINTS):
            points = self.rows("points", first, first + BLOCK_POINTS)
            empty = ~(points["time"] > 0)
            self._lose("points rows", first + np.flatnonzero(empty))
            # Zeros may reach part of the way into the rows on either side.
            near = np.convolve(empty, [1, 1, 1])[1:-1] > 0
            vouched = np.isin(points["sweep"], sweeps["sweep"])
            yield points, ~empty & (vouched | ~near) & ~np.isin(points["sweep"], spoilt)

    def _checked(self, records: Records, rows: Records) -> Iterator[Stored]:
        begins = records["first_point"] - (low := int(records["first_point"].min()))
        ends = begins + records["point_count"]
        block = self.rows("points", low, low + int(ends.max()) + 1)
        own = [block[a:b] for a, b in zip(begins.tolist(), ends.tolist(), strict=True)]
        if self.is_current:
            sound = records["checksum"] == layout.checksums(records, own)
        else:  # with no checksums, zeros are all that can be told
            sound = np.array(
                [
                    (points["sweep"] == number).all()
                    and (points["time"] > 0).all()
                    and not (len(points) and points["i_g"][-1] == 0 and 0 in block["time"][b:][:1])
                    for points, number, b in zip(own, records["sweep"], ends, strict=True)
                ]
            )
        self._lose("the readings of sweeps", records["sweep"][~sound])
        for k in np.flatnonzero(sound).tolist():
            yield Stored(int(rows[k]), records[k], own[k])

    def _read(self, table: Any, start: int, stop: int, chunk: int) -> Records:
        for attempt in range(TRIES):
            try:
                return np.asarray(table[start:stop])
            except HDF5_ERRORS:
                time.sleep(TRY_EVERY * (attempt < TRIES - 1))
        rows = np.zeros(stop - start, table.dtype)
        for first in range(start - start % chunk, stop, chunk):
            low, high = max(first, start), min(first + chunk, stop)
            with suppress(*HDF5_ERRORS):
                rows[low - start : high - start] = table[low:high]
        return rows

    def _lose(self, what: str, numbers: Records) -> None:
        self._lost.setdefault(what, set()).update(numbers.tolist())

    def _attributes(self) -> tuple[dict[str, Any], bool]:
        file, found = self._container.file, dict[str, Any]()
        with suppress(*HDF5_ERRORS):
            found["format_version"] = file.attrs["format_version"]
            if self._container.text_is_safe:
                found |= file.attrs
        if found.get("format", FORMAT) not in (FORMAT, "") or not (found or "sweeps" in file):
            raise InputError(f"{self._path}: this HDF5 file is not a vt-station run file.")
        if (version := found.get("format_version", 0)) > VERSION:
            raise InputError(
                f"{self._path}: this run file has format version {version}, and this vt-station "
                f"reads up to version {VERSION}. Upgrade vt-station."
            )
        with suppress(KeyError, ValueError):
            if all(found[name] for name in TEXTS[:2]) and all(
                json.loads(found[n]) for n in TEXTS[3:]
            ):
                return found, True
        blank = dict.fromkeys(TEXTS[:3], "") | dict.fromkeys(TEXTS[3:], "{}")
        return {name: found.get(name, 0) for name in ("simulated", "by_hand")} | blank, False

    def _open_table(self, name: str) -> None:
        if name not in SINCE_VERSION_2 and self.attributes.get("format_version") == 1:
            return
        for _ in range(TRIES):
            try:
                table = self._container.file[name]
                wanted = set(TABLES[name].names or ()) - SINCE_VERSION_2.get(name, set())
                if wanted <= set(table.dtype.names or ()):
                    self._tables[name] = table
                    return
            except HDF5_ERRORS:
                time.sleep(TRY_EVERY)
        if name in ("sweeps", "points"):
            raise KeyError(f"the header of its {name} is lost")
        if name in SINCE_VERSION_2 or self.has_attributes:
            self._notes.append(f"its {name} are lost")

    def _length(self, name: str) -> int:
        """HDF5 would hand out zeros for any number of rows that a header claims."""
        claimed = len(self._tables.get(name, ()))
        most = MOST_PACKING * self._path.stat().st_size // TABLES[name].itemsize
        if claimed > most:
            self._notes.append(f"it claims {claimed} {name} rows, more than it can hold")
        return min(claimed, most)

    def _least_settings(self) -> dict[str, Any]:
        sweeps = self.rows("sweeps")
        on_dies = sweeps["die_x"].any() or sweeps["die_y"].any()
        wafer: dict[str, Any] = {"wafer": {"dies": []}} if on_dies else {}
        return {"limits": [], "temperatures": [], "extraction": {}, **wafer}


@contextmanager
def open_run(path: Path) -> Iterator[RunReader]:
    """Raises `InputError` if nothing can be had from the file."""
    with ExitStack() as stack:
        try:
            reader = RunReader(path, stack)
        except InputError:
            raise
        except HDF5_ERRORS as error:
            raise _unreadable(path, error) from error
        yield reader


def _unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, (FileNotFoundError, PermissionError, IsADirectoryError)):
        return file_trouble(path, error)
    if "signature not found" in str(error):
        return InputError(
            f"{path}: this is not a run file, which is HDF5, or its start is damaged."
        )
    return InputError(
        f"{path} is damaged near its start, so this is not a whole run file ({error}). "
        "Was a copy cut short?"
    )


def _stretches(numbers: set[int]) -> str:
    ordered = np.array(sorted(numbers))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    texts = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:LISTED]]
    return ", ".join(texts) + " and more" * (len(runs) > LISTED)
