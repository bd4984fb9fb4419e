"""Wait for the operator at the keyboard, without becoming deaf to a stop request."""

import sys
import threading
from collections.abc import Callable
from typing import Any

from drivers.errors import Stopped


def wait_for_enter(request: str, stop: Callable[[], bool]) -> None:
    """Raises `EOFError` if standard input has ended."""
    sys.stderr.write(f"{request} Then press Enter.\n")
    lines: list[str] = []
    # The unbuffered stream has no lock that a thread left waiting could hold at exit.
    stream: Any = getattr(getattr(sys.stdin, "buffer", None), "raw", sys.stdin)
    reader = threading.Thread(target=lambda: lines.append(stream.readline()), daemon=True)
    reader.start()
    while reader.is_alive():
        if stop():
            raise Stopped
        reader.join(0.1)
    if not any(lines):
        raise EOFError
