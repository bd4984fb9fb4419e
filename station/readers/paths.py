"""Expand folders and wildcards, which Windows' shells leave to the program."""

import glob
import os
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from station.errors import InputError

ENDINGS = {".h5", ".hdf5", ".mdm", ".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".ods"}

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]


def expand(paths: Paths) -> list[Path]:
    """The files meant, each once. A name that matches nothing stays, to be reported."""
    files: list[Path] = []
    for given in [paths] if isinstance(paths, (str, PathLike)) else paths:
        text = os.path.expanduser(given)  # noqa: PTH111 - Path's raises on an unknown user
        matches = [] if os.path.lexists(text) else sorted(glob.glob(text, recursive=True))  # noqa: PTH207
        for path in map(Path, matches or [text]):
            inside = (
                sorted(p for p in path.rglob("*") if _is_data(p, path)) if path.is_dir() else [path]
            )
            files += inside or [path]
    if not files:
        raise InputError("Name at least one file.")
    return list(dict.fromkeys(files))


def _is_data(path: Path, folder: Path) -> bool:
    hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    return path.suffix.lower() in ENDINGS and path.is_file() and not hidden
