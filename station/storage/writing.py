"""Append to a run file so that a kill at any moment loses no finished sweep."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from drivers.host import locks
from station.errors import InputError, file_trouble
from station.storage.layout import CHUNK_ROWS, FORMAT, TABLES, UNITS, VERSION, Records
from station.storage.reading import BLOCK_POINTS, open_run

HDF5_VERSION = ("v110", "v110")  # the oldest that has SWMR
RESERVE = 16 << 20  # bytes kept free, since HDF5 cannot be trusted after a write has failed

Batches = Iterable[tuple[str, Records]]


class RunWriter:
    """Appending to existing datasets under SWMR is the one pattern that survives `kill -9`."""

    def __init__(self, path: Path) -> None:
        self.path, self._place = path, path.absolute()
        # Without a chunk cache, a failed write is reported by the call that made it.
        self._file = h5py.File(path, "r+", libver=HDF5_VERSION, locking=False, rdcc_nbytes=0)
        self._tables = {name: self._file[name] for name in TABLES}
        self.lengths = {name: len(table) for name, table in self._tables.items()}
        self._file.swmr_mode = True
        self._descriptor = os.open(path, os.O_RDWR)
        self._left = os.fstat(self._descriptor)

    def append(self, table: str, rows: Records) -> None:
        """Add rows, and hand them to the operating system."""
        dataset, start = self._tables[table], self.lengths[table]
        try:
            dataset.resize((start + len(rows),))
            dataset[start:] = rows
            dataset.flush()
        finally:
            self._left = os.fstat(self._descriptor)
        self.lengths[table] += len(rows)

    def sync(self) -> None:
        """Force everything onto the disk, which a flush does not."""
        os.fsync(self._descriptor)

    def is_in_place(self) -> bool:
        """Whether the file is still under its name, as we left it."""
        try:
            now = self._place.stat()
        except OSError:
            return False
        return os.path.samestat(now, self._left) and now.st_size == self._left.st_size

    def has_room(self) -> bool:
        """Whether its disk has room for many more sweeps."""
        return has_room(self._place.parent)

    def close(self, *, abandon: bool = False) -> None:
        """Afterwards the file opens in any HDF5 viewer. With `abandon`, nothing more is written."""
        try:
            if abandon:
                with tempfile.TemporaryFile() as nowhere:
                    os.dup2(nowhere.fileno(), self._file.id.get_vfd_handle())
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


def create(path: Path, attributes: Mapping[str, Any], batches: Batches = ()) -> None:
    """Make a run file. It appears under its name only once it is whole."""
    with drafted(path, attributes, batches) as draft:
        refuse_existing(path)
        try:
            os.link(draft, path)  # unlike a rename, this cannot replace a file
        except OSError:  # a file system without hard links, or another run was quicker
            refuse_existing(path)
            draft.rename(path)


@contextmanager
def drafted(path: Path, attributes: Mapping[str, Any], batches: Batches) -> Iterator[Path]:
    """A whole run file beside `path`, read back and on the disk, for the caller to put in place."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not has_room(path.parent):
            raise InputError(f"{path}: the disk is full. Free some space or choose another --out.")
        draft.unlink(missing_ok=True)  # left by a kill; the claim keeps other runs away
        if _write(draft, attributes, batches) != _digests(draft):
            raise InputError(f"{path}: what was written reads back different. Check the disk.")
        with draft.open("r+b") as stream:
            os.fsync(stream.fileno())
        yield draft
        _sync_folder(path.parent)
    except OSError as error:
        raise file_trouble(path, error) from error
    except RuntimeError as error:  # HDF5's way to say that closing failed
        raise InputError(f"{path} could not be written ({error}). Check the disk.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Keep other runs on this computer off the file. The claim ends with the process."""
    with ExitStack() as stack:
        try:
            stack.enter_context(locks.holding(f"file {path.resolve()}"))
        except locks.TakenError as holder:
            raise InputError(
                f"{path} is being written by a run that is still going: {holder}."
            ) from None
        yield


def is_claimed(path: Path) -> bool:
    """Whether a run on this computer is writing the file."""
    return locks.is_held(f"file {path.resolve()}")


def _write(path: Path, attributes: Mapping[str, Any], batches: Batches) -> list[bytes]:
    digests = {name: hashlib.sha256() for name in TABLES}
    with h5py.File(path, "x", libver=HDF5_VERSION, rdcc_nbytes=0) as file:
        file.attrs.update({**attributes, "format": FORMAT, "format_version": VERSION})
        for name, layout in TABLES.items():
            table = file.create_dataset(
                name, (0,), layout, maxshape=(None,), chunks=(CHUNK_ROWS[name],)
            )
            table.attrs.update({f"{column}_unit": unit for column, unit in UNITS[name].items()})
        tables = dict(file)
        for name, rows in batches:
            tables[name].resize(((start := len(tables[name])) + len(rows),))
            tables[name][start:] = rows
            digests[name].update(rows.tobytes())
    return [digest.digest() for digest in digests.values()]


def _digests(path: Path) -> list[bytes]:
    digests = {name: hashlib.sha256() for name in TABLES}
    with open_run(path) as reader:
        for name, digest in digests.items():
            for first in range(0, reader.lengths[name], BLOCK_POINTS):
                digest.update(reader.rows(name, first, first + BLOCK_POINTS).tobytes())
    return [digest.digest() for digest in digests.values()]


def _sync_folder(folder: Path) -> None:
    """A new name is on the disk only once its folder is. Windows has no such call."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
