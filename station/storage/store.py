"""A run file as a run writes it: no failure is raised, and no reading is lost to one."""

import csv
import pickle
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from secrets import token_hex

import numpy as np

from station.errors import InputError
from station.storage import writing
from station.storage.layout import TABLES, Records, lines_of
from station.storage.reading import BLOCK_POINTS, open_run

LONGEST_CAUSE = 300


class Store:
    """It keeps a second copy of all rows in a nameless file, in case the run file is taken away.

    On any failure it calls `stop`, and `close` then rescues what the file lacks.
    """

    def __init__(self, path: Path, stop: Callable[[], None]) -> None:
        self.path, self._stop = path, stop
        self.failure = ""
        self._broken = self._gone = False
        self._unsaved: list[tuple[object, ...]] = []
        self._spare = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115 - until `close`
        self._spare_is_whole = True
        with open_run(path) as reader:
            self._attributes, self.point_count = reader.attributes, reader.lengths["points"]
            for table, length in reader.lengths.items():
                for first in range(0, length, BLOCK_POINTS):
                    self._copy(table, reader.rows(table, first, first + BLOCK_POINTS))
        try:
            self._writer = writing.RunWriter(path)
        except OSError as error:
            self._spare.close()
            raise InputError(
                f"{path} cannot be written. Close any viewer that has it open. ({error})"
            ) from error

    def append(self, table: str, rows: Records) -> None:
        """Add rows."""
        self.point_count += len(rows) * (table == "points")
        self._copy(table, rows)
        self._write(lambda: self._writer.append(table, rows))

    def log(self, level: str, message: str) -> None:
        """Add an event."""
        self.append("events", lines_of("events", message, level=level))

    def log_start(self, identities: Mapping[str, str], *, resumed: bool) -> None:
        """That measuring begins, and with what."""
        self.log("state", "resumed" if resumed else "started")
        for name, identity in identities.items():
            self.log("info", f"{name} is {identity}")

    def remark(self, topic: str, message: str, sweep: int = -1) -> None:
        """Add something about a sweep or the run that its tables have no column for."""
        self.append("remarks", lines_of("remarks", message, topic=topic, sweep=sweep))

    def sync(self) -> None:
        """Force what has been added onto the disk."""
        self._write(self._writer.sync)

    def finish_sweep(self, record: Records, points: Records) -> None:
        """The points have been appended. They reach the disk before their record does."""
        self._write(self._writer.sync)
        self.append("sweeps", record)
        self._write(self._writer.sync)
        if self._broken:
            own = record[0]
            label = (own["device"].decode(), own["die_x"], own["die_y"])
            self._unsaved += [(sweep, *label, *rest) for sweep, *rest in points.tolist()]
        self._write(self._check_room)

    def look(self) -> None:
        """Notice if the file has been taken away."""
        self._write(lambda: None)

    def close(self) -> None:
        """Afterwards `path` is where the finished sweeps are."""
        self.look()
        with suppress(OSError, RuntimeError):  # a failing disk has been reported
            self._writer.close(abandon=self._gone)
        if not (self._gone and self._rescue_file()) and self._unsaved:
            self._rescue_readings()
        with suppress(OSError):
            self._spare.close()

    def _check_room(self) -> None:
        if not self.failure and not self._writer.has_room():
            self._fail("The disk is nearly full. Free some space.")

    def _write(self, action: Callable[[], None]) -> None:
        if self._broken:
            return
        try:
            if self._writer.is_in_place():
                action()
                return
        except (OSError, RuntimeError) as error:
            cause = "the disk is full" if "No space" in str(error) else " ".join(str(error).split())
            self._fail(
                f"The run file could not be written ({cause[:LONGEST_CAUSE]}). Check the disk."
            )
        self._broken, self._gone = True, not self._writer.is_in_place()
        if self._gone:
            self._fail(f"{self.path} has been deleted, moved or replaced during the run.")

    def _fail(self, message: str) -> None:
        self.failure = message
        self._stop()

    def _copy(self, table: str, rows: Records) -> None:
        if self._spare_is_whole:
            try:
                self._spare.write(pickle.dumps((table, rows.tobytes())))
            except OSError:
                self._spare_is_whole = False

    def _copies(self) -> Iterator[tuple[str, Records]]:
        self._spare.seek(0)
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                table, data = pickle.load(self._spare)
                yield table, np.frombuffer(data, TABLES[table])

    def _rescue_file(self) -> bool:
        """Whether all is now in another run file."""
        for path in _refuges(f"-{self.path.stem[:80]}.h5"):
            with suppress(InputError, OSError):
                writing.create(path, self._attributes, self._copies())
                self.path = path
                share = "All" if self._spare_is_whole else "The earlier"
                self.failure += f" {share} readings have been rescued to {path}."
                return self._spare_is_whole
        return False

    def _rescue_readings(self) -> None:
        header = ("sweep", "device", "die_x", "die_y", *(TABLES["points"].names or ())[1:])
        for path in _refuges(".csv"):
            with suppress(OSError):
                with path.open("x", newline="", encoding="utf-8") as stream:
                    csv.writer(stream).writerows([header, *self._unsaved])
                self.failure += f" The readings that it could not take are in {path}."
                return
        self.failure += " Nothing else could be written, so here are the unsaved readings:\n"
        self.failure += "\n".join(",".join(map(str, row)) for row in [header, *self._unsaved])


def _refuges(ending: str) -> Iterator[Path]:
    name = f"vt-station-rescue-{datetime.now().astimezone():%Y%m%d}-{token_hex(3)}{ending}"
    for folder in (tempfile.gettempdir, Path.home):
        with suppress(OSError, RuntimeError):
            yield Path(folder()) / name
