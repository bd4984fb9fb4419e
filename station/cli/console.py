"""Notes and errors, which go to standard error."""

import logging
import re
import sys
from contextlib import suppress


def printable(text: str) -> str:
    """Text from a file or an instrument, with nothing left that a terminal would act on."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\N{REPLACEMENT CHARACTER}", text)


def tell(text: str) -> None:
    """Print a line. A terminal that has gone away must not end a run."""
    with suppress(OSError):
        sys.stderr.write(printable(text) + "\n")


def fail(text: str) -> None:
    """Print an error."""
    tell(f"Error: {text}")


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"Note: {record.getMessage()}")


def show_notes() -> None:
    """Print what the library logs."""
    logger = logging.getLogger("station")
    logger.handlers, logger.propagate = [_Notes(logging.WARNING)], False
