"""The two failures that users meet. Each message names the cause and the way out."""

import difflib
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """A recipe, a file or an option cannot be used. Nothing has been biased or changed."""


class RunError(RuntimeError):
    """A run could not start or go on. `path` is its run file, if it got as far as having one."""

    def __init__(self, message: str, path: Path | None = None) -> None:
        super().__init__(message)
        self.path = path


def suggestion(given: str, known: Iterable[str]) -> str:
    """The nearest known name, or else all of them, as a sentence."""
    names = list(known)
    swapped = [name for name in names if sorted(name) == sorted(given.lower())]
    near = swapped or difflib.get_close_matches(given.lower(), names, n=1)
    return f'Did you mean "{near[0]}"?' if near else f"Choose from: {', '.join(names) or 'none'}."


def file_trouble(path: str | Path, error: OSError) -> InputError:
    """An operating system's complaint about a file, in one line."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file or folder. Check the path.")
    return InputError(f"{path}: {error.strerror or error}.")
