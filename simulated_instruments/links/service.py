"""What all transports share: a thread that runs an instrument's commands, in order and in time."""

import threading
import time
from collections import deque
from typing import ClassVar

from simulated_instruments.instrument import Instrument
from simulated_instruments.links.faults import Faults

IDLE_POLL = 0.05
MAX_MESSAGE = 1 << 20
BURST = 50  # parts of an operation between looks at the link, when no time is waited out
INTERRUPTED, UNTERMINATED = -410, -420  # the query errors of IEEE 488.2, by their SCPI numbers
REPLY_ENDS = (b"\n", b"\r", b"\0")  # on a bus, END goes with these


class UnavailableError(ValueError):
    """That kind of link cannot be served here. The text is for the user."""


class Service:
    """A transport opens its port, and then calls this constructor, which starts to serve."""

    LINK: ClassVar[str]

    def __init__(self, instrument: Instrument, resource: str) -> None:
        self.instrument, self.resource = instrument, resource
        self.messages: deque[str] = deque(maxlen=10_000)  # the latest that it received
        self.query_errors: list[int] = []  # all that its clients have caused
        self.clears = 0
        self._received = b""
        self._waiting: deque[str] = deque()
        self._due = 0.0
        self._faults = Faults()
        self._dead = self._closing = False
        self._thread = threading.Thread(target=self._serve, name=instrument.name, daemon=True)
        self._thread.start()

    @property
    def instrument(self) -> Instrument:
        """Another can be put in its place."""
        return self._instrument

    @instrument.setter
    def instrument(self, instrument: Instrument) -> None:
        instrument.plug_in(self.LINK)
        self._instrument = instrument

    def inject(self, fault: str, after: int = 0) -> None:
        """Let a fault strike after that many more characters of replies.

        "timeout" loses the replies, "cut" loses them from the middle of one, and "late" holds
        them back, each until the next command. "drop" closes the connection, "dead" stops
        listening for good, and "error" is the instrument's own.
        """
        with self.instrument.world.lock:
            self._faults.plan(fault, after)

    @property
    def pending_faults(self) -> int:
        """How many injected faults have yet to strike."""
        return len(self._faults.planned)

    def close(self) -> None:
        """Stop serving."""
        self._closing = True
        self._thread.join()

    @property
    def _sent(self) -> int:
        return self._faults.sent

    def _listen(self, seconds: float) -> None:
        """Wait at most that long for the link to stir, and take in what has come."""
        raise NotImplementedError

    def _queue(self, data: bytes) -> None:
        """Take a reply, or part of one, for the client."""
        raise NotImplementedError

    def _flush(self) -> None:
        """Send all that can be sent."""
        raise NotImplementedError

    def _hang_up(self) -> None:
        """End every connection."""
        raise NotImplementedError

    def _stop_listening(self) -> None:
        """Take no more connections."""

    def _discard_unread(self) -> bool:
        """On a bus, drop the replies that the client has not read. Whether there were any."""
        return False

    def _take(self, data: bytes, *, end: bool = False) -> None:
        """Bytes from the client. On a bus, END finishes a message as its terminator does."""
        *messages, self._received = (self._received + data).split(self.instrument.COMMAND_END)
        if end:
            messages += [self._received] * bool(self._received)
            self._received = b""
        self._waiting += (message.decode("latin-1").strip("\r\n") for message in messages)

    def _device_clear(self) -> None:
        self.clears += 1
        self._received = b""
        self._waiting.clear()
        self._faults.recover()
        self._discard_unread()
        self.instrument.output.clear()
        self.instrument.device_clear()

    def _query_error(self, code: int) -> None:
        self.query_errors.append(code)
        self.instrument.query_error(code)

    def _serve(self) -> None:
        try:
            while not (self._closing or self._dead):
                busy = self.instrument.operation is not None
                due_in = max(self._due - time.monotonic(), 0) if busy else IDLE_POLL
                self._listen(min(due_in, IDLE_POLL))
                with self.instrument.world.lock:
                    self._work()
        finally:
            self._stop_listening()
            self._hang_up()

    def _work(self) -> None:
        instrument = self.instrument
        for _ in range(BURST):
            while self._waiting and (
                instrument.operation is None or instrument.gets_through(self._waiting[0])
            ):
                self._handle(self._waiting.popleft())
            if instrument.operation is None or time.monotonic() < self._due:
                break
            seconds = next(instrument.operation, None)
            if seconds is None:
                instrument.operation = None
            else:
                instrument.world.clock += seconds
                self._due += seconds * instrument.world.time_scale
        # What still waits for an instrument that has just finished is handled at once.
        while self._waiting and instrument.operation is None:
            self._handle(self._waiting.popleft())
        if not self._waiting:
            instrument.unprompted()
        self._collect()
        self._flush()

    def _handle(self, message: str) -> None:
        self._collect()
        if self._discard_unread():
            self._query_error(INTERRUPTED)
        self.messages.append(message)
        if late := self._faults.recover():
            self._queue(late.encode("latin-1"))
        if not self._dead and (operation := self.instrument.handle(message)) is not None:
            self.instrument.operation, self._due = operation, time.monotonic()

    def _collect(self) -> None:
        for whole in self.instrument.output:
            text, fault = self._faults.pass_on(whole)
            if fault == "error":
                self.instrument.spontaneous_error()
            elif fault in ("drop", "dead"):
                self._dead = fault == "dead"
                self._hang_up()
            if text:
                self._queue(text.encode("latin-1"))
        self.instrument.output.clear()
