"""Carries a procedure's messages from the thread that measures to the one that stores."""

import queue
import threading

from procedures.messages import Begin, Message, Points, Sink

BACKLOG = 20_000  # messages; beyond this, measuring waits for the disk


class Mailbox:
    """A sink on one thread, which `deliver` empties into the real one on another."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._messages: queue.Queue[Message] = queue.Queue(BACKLOG)
        self._news = threading.Event()

    def __call__(self, message: Message) -> None:
        """Post."""
        self._messages.put(message)
        if not isinstance(message, (Begin, Points)):  # waking for each would slow the worker
            self._news.set()

    def deliver(self, patience: float) -> None:
        """Wait this long for news, then hand on what has come."""
        self._news.wait(patience)
        self._news.clear()
        for _ in range(self._messages.qsize()):
            self._sink(self._messages.get())
