"""Carries a procedure's messages from the thread that measures to the one that stores."""

import threading
import time
from collections import deque
from contextlib import suppress

from procedures.messages import Begin, Message, Points, Sink

# Beyond either of these, the bench waits for the store before its next sweep.
BACKLOG = 20_000  # messages
LONGEST_WAIT = 5.0  # seconds for which one has been waiting


class Mailbox:
    """A sink on one thread, which `deliver` empties into the real one on another."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._messages: deque[tuple[float, Message]] = deque()
        self._news, self._closed = threading.Event(), False

    def __call__(self, message: Message) -> None:
        """Post. It never waits, since there may be a bias on."""
        self._messages.append((time.monotonic(), message))
        if not isinstance(message, (Begin, Points)):  # waking for each would slow the worker
            self._news.set()

    def deliver(self, patience: float) -> None:
        """Wait this long for news, then hand on what has come."""
        self._news.wait(patience)
        self._news.clear()
        for _ in range(len(self._messages)):
            try:
                self._sink(self._messages[0][1])
            finally:
                self._messages.popleft()

    def close(self) -> None:
        """Nothing more will be posted."""
        self._closed = True
        self._news.set()

    def is_through(self) -> bool:
        """Whether it is closed, and all has been handed on."""
        return self._closed and not self._messages

    def is_empty(self) -> bool:
        """Whether all has been handed on."""
        return not self._messages

    def is_behind(self) -> bool:
        """Whether the store has fallen behind."""
        with suppress(IndexError):
            waited = time.monotonic() - self._messages[0][0]
            return waited > LONGEST_WAIT or len(self._messages) > BACKLOG
        return False
