"""Append to a run file so that a kill at any moment loses no finished sweep."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from filelock import FileLock, Timeout

from station.errors import InputError, file_trouble
from station.storage.layout import (
    CHUNK_ROWS,
    FORMAT,
    MESSAGE_BYTES,
    TABLES,
    UNITS,
    VERSION,
    Records,
)
from station.storage.reading import RunReader, open_run

HDF5_VERSION = ("v110", "v110")  # the oldest that has SWMR
RESERVE = 16 << 20  # bytes kept free, since HDF5 cannot be trusted after a write has failed
COPY_ROWS = 1 << 16


class RunWriter:
    """Appending to existing datasets under SWMR is the one pattern that survives `kill -9`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # Without a chunk cache, a failed write is reported by the call that made it.
        self._file = h5py.File(path, "r+", libver=HDF5_VERSION, locking=False, rdcc_nbytes=0)
        self._tables = {name: self._file[name] for name in TABLES}
        self.lengths = {name: len(table) for name, table in self._tables.items()}
        self._file.swmr_mode = True
        self._descriptor = os.open(path, os.O_RDWR)

    def append(self, table: str, rows: Records) -> None:
        """Add rows, and hand them to the operating system."""
        dataset, start = self._tables[table], self.lengths[table]
        dataset.resize((start + len(rows),))
        dataset[start:] = rows
        dataset.flush()
        self.lengths[table] += len(rows)

    def log(self, level: str, message: str) -> None:
        """Add an event, over several rows if it is long."""
        size = MESSAGE_BYTES // (1 if message.isascii() else 4)
        parts = [message[k : k + size] for k in range(0, len(message) or 1, size)]
        rows = [
            (time.time(), level.encode(), part.encode(errors="replace"), k > 0)
            for k, part in enumerate(parts)
        ]
        self.append("events", np.array(rows, TABLES["events"]))

    def sync(self) -> None:
        """Force everything onto the disk, which a flush does not."""
        os.fsync(self._descriptor)

    def close(self) -> None:
        """Afterwards the file opens in any HDF5 viewer."""
        try:
            self._file.close()
            self.sync()
        finally:
            os.close(self._descriptor)


def has_room(folder: Path) -> bool:
    """Whether the disk has room for many more sweeps."""
    return shutil.disk_usage(folder).free > RESERVE


def refuse_existing(path: Path) -> None:
    """A run file is never overwritten."""
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists, and a run file is never overwritten. "
            "Choose another name with --out, or continue that run with --resume."
        )


def create(path: Path, attributes: Mapping[str, Any]) -> None:
    """Make an empty run file. It appears under its name only once it is whole."""
    with _draft(path) as draft:
        with h5py.File(draft, "x", libver=HDF5_VERSION) as file:
            _lay_out(file, {"format": FORMAT, "format_version": VERSION, **attributes})
        refuse_existing(path)
        try:
            os.link(draft, path)  # unlike a rename, this cannot replace a file
        except OSError:  # a file system without hard links, or another run was quicker
            refuse_existing(path)
            draft.rename(path)


def recover(path: Path) -> None:
    """Make a file writable again. HDF5 never lets a killed one be, so it is copied."""
    with suppress(OSError), h5py.File(path, "r", locking=False):
        return
    with _draft(path) as draft:
        with open_run(path) as old:
            with h5py.File(draft, "x", libver=HDF5_VERSION) as file:
                _lay_out(file, old.attributes)
                for name in TABLES:
                    file[name].resize((old.lengths[name],))
                    for k, rows in enumerate(old.blocks(name, COPY_ROWS)):
                        file[name][k * COPY_ROWS : k * COPY_ROWS + len(rows)] = rows
            with open_run(draft) as new:
                if _digest(new) != _digest(old):
                    raise InputError(
                        f"{path}: a copy for resuming came out different. Check the disk."
                    )
        with draft.open("r+b") as stream:
            os.fsync(stream.fileno())
        draft.replace(path)


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Keep other runs on this computer off the file. The claim ends with the process."""
    with ExitStack() as stack:
        try:
            stack.enter_context(_lock(path))
        except Timeout:
            raise InputError(f"{path} is being written by a run that is still going.") from None
        yield


def is_claimed(path: Path) -> bool:
    """Whether a run on this computer is writing the file."""
    try:
        with _lock(path, timeout=0):
            return False
    except OSError:  # a timeout, or another user's lock
        return True


def _lock(path: Path, timeout: float = 0.3) -> FileLock:
    name = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:24]
    return FileLock(Path(tempfile.gettempdir()) / f"vt-station-{name}.lock", timeout=timeout)


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    draft = path.with_name(path.name + ".draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not has_room(path.parent):
            raise InputError(f"{path}: the disk is full. Free some space or choose another --out.")
        draft.unlink(missing_ok=True)  # left by a kill; the claim keeps other runs away
        yield draft
    except OSError as error:
        raise file_trouble(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _lay_out(file: h5py.File, attributes: Mapping[str, Any]) -> None:
    file.attrs.update(attributes)
    for name, layout in TABLES.items():
        table = file.create_dataset(
            name, (0,), layout, maxshape=(None,), chunks=(CHUNK_ROWS[name],)
        )
        table.attrs.update({f"{column}_unit": unit for column, unit in UNITS[name].items()})


def _digest(reader: RunReader) -> bytes:
    digest = hashlib.sha256()
    for name in TABLES:
        for rows in reader.blocks(name, COPY_ROWS):
            digest.update(rows.tobytes())
    return digest.digest()
