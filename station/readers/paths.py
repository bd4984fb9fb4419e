"""Expand folders and wildcards, which Windows' shells leave to the program."""

import glob
import os
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from station.errors import InputError

# In a folder, a file with one of these that cannot be read is an error. Any other is only tried.
ENDINGS = {".h5", ".hdf5", ".mdm", ".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".ods"}
ENDINGS |= {".raw", ".plt", ".mat", ".vcsv"}
NO_READINGS = {
    *(".png", ".jpg", ".jpeg", ".svg", ".pdf", ".html", ".htm", ".md", ".docx", ".pptx", ".zip"),
    *(".py", ".ipynb", ".m", ".toml", ".json", ".stdf", ".asc", ".cir", ".tdr", ".lock", ".bak"),
}

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]
if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())  # Path itself cannot be extended before Python 3.12


class InFolder(_Path):
    """A file that the user did not name, and which may therefore hold anything."""


def expand(paths: Paths) -> list[Path]:
    """The files meant, each once. A name that matches nothing stays, to be reported."""
    files: list[Path] = []
    for given in [paths] if isinstance(paths, (str, PathLike)) else paths:
        text = os.path.expanduser(given)  # noqa: PTH111 - Path's raises on an unknown user
        matches = [] if os.path.lexists(text) else sorted(glob.glob(text, recursive=True))  # noqa: PTH207
        for path in map(Path, matches or [text]):
            inside = (
                sorted(p for p in path.rglob("*") if _is_shown(p, path)) if path.is_dir() else []
            )
            files += [InFolder(file) for file in inside] or [path]
    if not files:
        raise InputError("Name at least one file.")
    return list(dict.fromkeys(files))


def refuse_if_only_skipped(paths: Iterable[Path], notes: Iterable[str] = ()) -> None:
    """For when no curve was found, and no error."""
    if any(isinstance(path, InFolder) and path.suffix != ".h5" for path in paths):
        raise InputError("\n".join(["No file in the folder holds transfer curves.", *notes]))


def _is_shown(path: Path, folder: Path) -> bool:
    hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    return path.is_file() and not hidden
