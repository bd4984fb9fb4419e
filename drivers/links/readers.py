"""How each kind of link learns that a reply has come, and takes it. Errors are left to `Link`."""

import select
import time
from typing import Any

from drivers.links import backend

# Seconds between serial polls. They start fast, since most replies take about a line cycle, and
# slow down, since each poll takes the instrument's time.
FIRST_PAUSE, LONGEST_PAUSE = 0.001, 0.02
CHUNK = 20 * 1024  # bytes in one read, as in pyvisa


class Reader:
    """One for each connection. `ending` is what ends a reply."""

    WAITS_BY_READING = False  # the resource's timeout must then be as long as the wait

    def __init__(self, ending: bytes) -> None:
        self._ending = ending
        self._held = b""  # received, and not yet given out

    def has_reply(self, resource: Any, seconds: float, ready_bit: int) -> bool | None:
        """Whether a reply begins within that time. None if this link cannot tell."""
        raise NotImplementedError

    def reply(self, resource: Any) -> bytes:
        """One reply, with its terminator."""
        raise NotImplementedError

    def part(self, resource: Any, count: int) -> bytes:
        """That many bytes, or fewer if the link shows that the reply has ended."""
        raise NotImplementedError

    def forget(self) -> bytes:
        """Give up what has been received ahead of its turn."""
        held, self._held = self._held, b""
        return held


class StreamReader(Reader):
    """A raw socket or a serial port, where the instrument cannot tell that anyone is reading."""

    WAITS_BY_READING = True

    def has_reply(self, resource: Any, seconds: float, ready_bit: int) -> bool:  # noqa: ARG002
        """A timeout discards what has come so far, so it waits on a single byte."""
        self._held = self._held or next_byte(resource)
        return bool(self._held)

    def reply(self, resource: Any) -> bytes:
        """See `Reader`."""
        data = self.forget()
        return data if data and data == self._ending else data + bytes(resource.read_raw())

    def part(self, resource: Any, count: int) -> bytes:
        """See `Reader`."""
        data = self.forget()
        return data + bytes(resource.read_bytes(count - len(data)))


class BusReader(Reader):
    """GPIB, USB and VXI-11, where a read is a request, and one that times out does harm."""

    _can_poll = True  # until it has been tried

    def has_reply(self, resource: Any, seconds: float, ready_bit: int) -> bool | None:
        """By serial poll, which is no message and so disturbs no reply."""
        if self._held:
            return True
        deadline, pause = time.monotonic() + seconds, FIRST_PAUSE
        while ready_bit and (status := self._status(resource)) is not None:
            if status & ready_bit or time.monotonic() >= deadline:
                return bool(status & ready_bit)
            time.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE)
        return None

    def reply(self, resource: Any) -> bytes:
        """Not every library stops at the terminator, so one read may bring several replies."""
        data, end = self.forget(), self._ending[-1:]
        # pyvisa's own loop asks for more when a reply just fills a chunk.
        while not (end and end in data):
            data += (chunk := self._read(resource, CHUNK))
            if len(chunk) < CHUNK:
                break
        if not end:
            return data
        line, found, rest = data.partition(end)
        self._held = rest if rest.strip(b"\r\n\0") else b""
        return line + found

    def part(self, resource: Any, count: int) -> bytes:
        """See `Reader`."""
        data = self.forget()
        if len(data) < count:
            data += self._read(resource, count - len(data))
        self._held = data[count:]
        return data[:count]

    def _read(self, resource: Any, count: int) -> bytes:
        return bytes(resource.read_bytes(count, break_on_termchar=True))

    def _status(self, resource: Any) -> int | None:
        try:
            return int(resource.read_stb()) if self._can_poll else None
        except Exception as error:
            if not is_unsupported(error):
                raise
        self._can_poll = False
        return None


class HislipReader(BusReader):
    """pyvisa-py's HiSLIP, where replies are sent unasked on the first of two connections."""

    def has_reply(self, resource: Any, seconds: float, ready_bit: int) -> bool:  # noqa: ARG002
        """A poll would miss a second reply, since taking the first clears the ready bit."""
        return bool(
            self._held or select.select(backend.sockets_of(resource)[:1], [], [], seconds)[0]
        )

    def _read(self, resource: Any, count: int) -> bytes:
        if data := super()._read(resource, count):
            return data
        backend.expect_another_reply(resource)
        return super()._read(resource, count)


def reader_for(resource: Any, ending: bytes) -> Reader:
    """By what the resource turned out to be when it was opened."""
    from pyvisa.resources import SerialInstrument, TCPIPSocket

    if isinstance(resource, SerialInstrument | TCPIPSocket):
        return StreamReader(ending)
    return HislipReader(ending) if backend.is_hislip(resource) else BusReader(ending)


def next_byte(resource: Any) -> bytes:
    """Of a stream. Empty if none comes within the resource's timeout."""
    from pyvisa import VisaIOError, constants

    try:
        return bytes(resource.read_bytes(1))
    except VisaIOError as error:
        if error.error_code != constants.StatusCode.error_timeout:
            raise
    return b""


def is_unsupported(error: Exception) -> bool:
    """Whether the library or the instrument lacks the operation, as opposed to failing at it."""
    from pyvisa.constants import StatusCode

    lacking = StatusCode.error_nonsupported_operation, StatusCode.error_nonimplemented_operation
    return isinstance(error, NotImplementedError) or getattr(error, "error_code", None) in lacking
