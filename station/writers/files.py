"""Write a file so that a failure leaves the old one, and readings are never overwritten."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from station.errors import InputError, file_trouble


@contextmanager
def replacing(path: Path, inputs: Iterable[str | Path] = (), own_mark: str = "") -> Iterator[Path]:
    """A draft that takes the place of `path` once it is whole.

    Readings give way only if `own_mark` stands near their start, as in an earlier export.
    """
    with suppress(OSError):
        is_input = any(Path(p).is_file() and path.samefile(p) for p in set(inputs))
        if is_input or _holds_readings(path, own_mark):
            raise InputError(f"{path} holds readings, and is not overwritten. Choose another name.")
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise file_trouble(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _holds_readings(path: Path, own_mark: str) -> bool:
    from station.readers.detection import is_run_file, read_file
    from station.readers.options import Reading, ReadOptions

    if is_run_file(path):
        return True
    if path.suffix.lower() not in (".csv", ".xlsx", ".mdm") or not path.is_file():
        return False
    with path.open("rb") as stream:
        if own_mark and own_mark.encode() in stream.read(1 << 20):
            return False
    with suppress(InputError):
        return bool(read_file(path, Reading(str(path), ReadOptions(v_ds=1.0, width=1.0))))
    return False


def guarded(text: str) -> str:
    """Text for a CSV cell: on one line, and behind an apostrophe if it would run as a formula."""
    text = re.sub(r"[\x00-\x1f\x7f]", " ", text).strip()
    return "'" + text if re.match(r"'*[-=+@]", text) else text
