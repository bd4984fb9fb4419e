"""Write a file so that a failure leaves the old one, and readings are never overwritten."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from station.errors import InputError, file_trouble


@contextmanager
def replacing(path: Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """A draft that takes the place of `path` once it is whole."""
    from station.readers.detection import is_run_file

    with suppress(OSError):
        if is_run_file(path) or any(Path(p).is_file() and path.samefile(p) for p in set(inputs)):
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


def guarded(text: str) -> str:
    """Text for a CSV cell: on one line, and behind an apostrophe if it would run as a formula."""
    text = re.sub(r"[\x00-\x1f\x7f]", " ", text).strip()
    return "'" + text if re.match(r"'*[-=+@]", text) else text
