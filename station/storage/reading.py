"""Read a run file, whether it is finished, still being written, or was left by a killed run."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py

from station.errors import InputError
from station.storage.layout import FORMAT, TABLES, VERSION, Records


class RunReader:
    """An open run file."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self.attributes: dict[str, Any] = dict(file.attrs)
        # Results refer to sweeps and sweeps to points, so each is looked at before its parts.
        self._tables = {name: file[name] for name in ("events", "results", "sweeps", "points")}
        self.lengths = {name: len(table) for name, table in self._tables.items()}

    @property
    def has_dies(self) -> bool:
        """Whether the run is of a wafer."""
        return "wafer" in json.loads(self.attributes["settings"])

    def rows(self, table: str, start: int = 0, stop: int | None = None) -> Records:
        """A stretch of a table."""
        end = self.lengths[table]
        rows: Records = self._tables[table][start : end if stop is None else min(stop, end)]
        return rows

    def blocks(self, table: str, size: int, start: int = 0) -> Iterator[Records]:
        """A table, a few rows at a time."""
        for first in range(start, self.lengths[table], size):
            yield self.rows(table, first, first + size)


@contextmanager
def open_run(path: Path) -> Iterator[RunReader]:
    """Open without locking, so that a reader neither blocks the writer nor is blocked."""
    with ExitStack() as stack:
        try:
            try:
                file = stack.enter_context(h5py.File(path, "r", swmr=True, locking=False))
            except OSError:
                # HDF5 refuses a file whose writer was killed just before it turned on SWMR,
                # or is this very process, unless the file is handed over as a stream.
                stream = stack.enter_context(path.open("rb", buffering=0))
                file = stack.enter_context(h5py.File(stream, "r"))
            _check_format(path, file)
            reader = RunReader(file)
        except (OSError, KeyError, RuntimeError) as error:
            raise damaged(path, error) from error
        yield reader


def damaged(path: Path, error: Exception) -> InputError:
    """The error for a file that HDF5 cannot make sense of."""
    if not path.exists():
        return InputError(f"{path}: no such file or folder. Check the path.")
    if "signature not found" in str(error):
        return InputError(f"{path}: this is not a run file, which is HDF5.")
    return InputError(f"{path}: this is not a whole run file ({error}). Was a copy cut short?")


def _check_format(path: Path, file: h5py.File) -> None:
    if file.attrs.get("format") != FORMAT:
        raise InputError(f"{path}: this HDF5 file is not a vt-station run file.")
    if (version := file.attrs["format_version"]) > VERSION:
        raise InputError(
            f"{path}: this run file has format version {version}, and this vt-station reads up to "
            f"version {VERSION}. Upgrade vt-station."
        )
    for name, layout in TABLES.items():
        if missing := set(layout.names or ()) - set(file[name].dtype.names or ()):
            raise KeyError(f"{name} lacks {', '.join(sorted(missing))}")
