"""Write a file so that a failure leaves the old one, and only our own kind is ever replaced."""

import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from station.errors import InputError, file_trouble

HEAD = 1 << 16  # bytes of a file in which our mark is looked for


@contextmanager
def replacing(path: Path, own_mark: str, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """A draft that takes the place of `path` once it is whole.

    A file that is already there gives way only if it is empty, or if the regular expression
    `own_mark` is found near its start.
    """
    refuse_foreign(path, own_mark, inputs)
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


def refuse_foreign(path: Path, own_mark: str, inputs: Iterable[str | Path] = ()) -> None:
    """Raise `InputError` if `replacing` would."""
    try:
        if not path.is_file():
            return
        is_input = any(Path(p).is_file() and path.samefile(p) for p in set(inputs))
        head = _head(path)
    except OSError as error:
        raise file_trouble(path, error) from error
    if is_input or (head and not re.search(own_mark.encode(), head)):
        raise InputError(
            f"{path} holds readings or other work that this command did not write, and is not "
            "overwritten. Choose another name."
        )


def _head(path: Path) -> bytes:
    """A workbook's marks are in its first sheet, and a PDF's at its end."""
    with (
        suppress(zipfile.BadZipFile, KeyError),
        zipfile.ZipFile(path) as book,
        book.open("xl/workbook.xml") as sheets,
        book.open("xl/worksheets/sheet1.xml") as first,
    ):
        return sheets.read(HEAD) + first.read(HEAD)
    with path.open("rb") as stream:
        head = stream.read(HEAD)
        if head.startswith(b"%PDF"):
            stream.seek(max(path.stat().st_size - HEAD, 0))
            return head + stream.read()
        return head


def guarded(text: str) -> str:
    """Text for a CSV cell: on one line, and behind an apostrophe if it would run as a formula."""
    text = re.sub(r"[\x00-\x1f\x7f]", " ", text).strip()
    return "'" + text if re.match(r"'*[-=+@]", text) else text
