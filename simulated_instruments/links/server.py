"""Serve one simulated instrument on a loopback socket, with faults on request."""

import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress

from simulated_instruments.instrument import Instrument

HOST = "127.0.0.1"
IDLE_POLL = 0.05
LAST_WORDS = 0.05  # seconds by which the end of a connection may trail the start of the next
MAX_MESSAGE = 1 << 20
BURST = 50  # parts of an operation between looks at the socket, when no time is waited out
LINK_FAULTS = ("timeout", "late", "cut", "drop", "dead", "error")


class Server:
    """A new connection replaces the old, and the instrument carries on.

    An instrument with `ONE_CLIENT` hangs up on the new one instead, until the old has ended.
    """

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.messages: deque[str] = deque(maxlen=10_000)  # the latest that it received
        self._listener = socket.create_server((HOST, 0))
        self.resource = f"TCPIP::{HOST}::{self._listener.getsockname()[1]}::SOCKET"
        self._client: socket.socket | None = None
        self._received = b""
        self._unsent = bytearray()
        self._waiting: deque[str] = deque()
        self._due = 0.0
        self._faults: list[tuple[int, str]] = []
        self._sent = 0
        self._late = ""
        self._muted = self._dead = self._closing = False
        self._thread = threading.Thread(target=self._serve, name=instrument.name, daemon=True)
        self._thread.start()

    def inject(self, fault: str, after: int = 0) -> None:
        """Let a fault strike after that many more characters of replies.

        "timeout" loses the replies, "cut" loses them from the middle of one, and "late" holds
        them back, each until the next command. "drop" closes the connection, "dead" stops
        listening for good, and "error" is the instrument's own.
        """
        if fault not in LINK_FAULTS:
            raise ValueError(f"There is no fault {fault!r}. Choose from {', '.join(LINK_FAULTS)}.")
        with self.instrument.world.lock:
            self._faults = sorted([*self._faults, (self._sent + after, fault)])

    @property
    def pending_faults(self) -> int:
        """How many injected faults have yet to strike."""
        return len(self._faults)

    def close(self) -> None:
        """Stop serving."""
        self._closing = True
        self._thread.join()

    def _serve(self) -> None:
        try:
            while not (self._closing or self._dead):
                self._exchange()
                with self.instrument.world.lock:
                    self._work()
        finally:
            self._hang_up()
            self._listener.close()

    def _exchange(self) -> None:
        busy = self.instrument.operation is not None
        wait = min(max(self._due - time.monotonic(), 0), IDLE_POLL) if busy else IDLE_POLL
        clients = [self._client] if self._client else []
        ready, _, _ = select.select(
            [*clients, self._listener], clients * bool(self._unsent), [], wait
        )
        if self._client in ready and self._client is not None:
            self._receive(self._client)
        elif self._listener in ready:  # only once the old client's last words are in
            self._answer_call()

    def _answer_call(self) -> None:
        if self._client is not None and self.instrument.ONE_CLIENT:
            # If the old client stirs, it may be leaving, and the next round will tell.
            if not select.select([self._client], [], [], LAST_WORDS)[0]:
                self._listener.accept()[0].close()
            return
        self._hang_up()
        self._client, _ = self._listener.accept()
        self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.setblocking(False)

    def _receive(self, client: socket.socket) -> None:
        try:
            data = client.recv(65536)
        except OSError:
            data = b""
        if not data or len(self._received) > MAX_MESSAGE:
            self._hang_up()
            return
        *messages, self._received = (self._received + data).split(self.instrument.COMMAND_END)
        self._waiting += (message.decode("latin-1").strip("\r\n") for message in messages)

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
        self._send()

    def _handle(self, message: str) -> None:
        self._send()
        self.messages.append(message)
        self._muted = False
        if self._late:
            self._unsent += self._late.encode("latin-1")
            self._late = ""
        if not self._dead and (operation := self.instrument.handle(message)) is not None:
            self.instrument.operation, self._due = operation, time.monotonic()

    def _send(self) -> None:
        for text in self.instrument.output:
            self._unsent += self._after_faults(text).encode("latin-1")
        self.instrument.output.clear()
        if self._client is None:
            self._unsent.clear()
        elif self._unsent:
            try:
                with suppress(BlockingIOError):
                    del self._unsent[: self._client.send(self._unsent)]
            except OSError:
                self._unsent.clear()  # it may still have commands to be read

    def _after_faults(self, text: str) -> str:
        """What is left to send of a reply."""
        if self._late:
            self._late += text
        if self._muted or self._late:
            return ""
        self._sent += len(text)
        if not self._faults or self._sent <= self._faults[0][0]:
            return text
        _, fault = self._faults.pop(0)
        if fault == "error":
            self.instrument.spontaneous_error()
            return text
        if fault in ("drop", "dead"):
            self._dead = fault == "dead"
            self._hang_up()
        self._late = text if fault == "late" else ""
        self._muted = fault in ("timeout", "cut")
        return text[: len(text) // 2] if fault == "cut" else ""

    def _hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client, self._received = None, b""
        self._unsent.clear()


def serve(instrument: Instrument, link: str) -> Server:
    """Over this kind of link."""
    if link != "socket":
        raise ValueError(f"There is no link {link!r}.")
    return Server(instrument)
