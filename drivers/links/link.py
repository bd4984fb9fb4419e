"""One VISA connection, with the faults of pyvisa-py's sockets worked around."""

import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from drivers.errors import LinkError, SetupError, Stopped

POLL = 0.2  # seconds between looks at a stop request
MAX_STALE_REPLIES = 20

WireLog = Callable[[str, str, str], None]
"""Called with the instrument's name, a direction (">", "<" or "!") and the text."""


@dataclass(frozen=True)
class Address:
    """Where an instrument is and how to talk to it. None leaves the choice to the driver."""

    resource: str
    library: str = ""
    timeout: float = 10.0
    read_termination: str | None = None
    write_termination: str | None = None
    serial: Mapping[str, int | float | str] = field(default_factory=dict)

    def resolved(self) -> str:
        """The resource's own name, if it is given by an alias of a vendor's VISA."""
        if "::" in self.resource:
            return self.resource
        try:
            return str(
                resource_manager("", self.library).resource_info(self.resource).resource_name
            )
        except Exception:  # noqa: BLE001 - opening it will say what is wrong
            return self.resource

    @property
    def is_socket(self) -> bool:
        """Whether this is a raw TCP socket, which has no device clear and no serial poll."""
        return self.resource.upper().endswith("::SOCKET")

    @property
    def is_serial(self) -> bool:
        """Whether this is a serial port."""
        return self.resource.upper().startswith(("ASRL", "COM"))

    @property
    def has_device_clear(self) -> bool:
        """Such a link is emptied by a clear, and reading from it unasked is a query error."""
        return not (self.is_socket or self.is_serial)


def resource_manager(name: str, library: str) -> Any:
    """The VISA library. With no name, pyvisa prefers a vendor's to its own."""
    import pyvisa

    try:
        return pyvisa.ResourceManager(library)
    except (OSError, ValueError) as error:
        raise SetupError(
            f"{name}: the VISA library {library!r} cannot be loaded ({_first_line(error)}). "
            'Choose the library "@py", or install it.'
        ) from error


class Link:
    """Sends and receives text. Every failure is a `LinkError` that names the instrument."""

    def __init__(self, name: str, address: Address, log: WireLog | None = None) -> None:
        self.name, self.address = name, address
        self._log = log or (lambda *_: None)
        self._resource: Any = None
        self._timeout = 0.0
        self._ending = (address.read_termination or "").encode()
        self.may_clear, self.ready_bit = True, 16
        self.on_open: Callable[[], None] = lambda: None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy for another process is not connected, and keeps no log."""
        return type(self), (self.name, self.address), {"ready_bit": self.ready_bit}

    @property
    def sockets(self) -> list[socket.socket]:
        """The connections under it, as far as the VISA library shows them."""
        try:
            interface = self._resource.visalib.sessions[self._resource.session].interface
        except Exception:  # noqa: BLE001 - closed, or a vendor's library
            return []
        parts = [interface, *getattr(interface, "__dict__", {}).values()]
        return [part for part in parts if isinstance(part, socket.socket)]

    def open(self) -> None:
        """Connect, closing any earlier connection."""
        self.close()
        manager = resource_manager(self.name, self.address.library)
        try:
            resource: Any = manager.open_resource(
                self.address.resource, open_timeout=int(1000 * self.address.timeout)
            )
            self._resource, self._timeout = resource, 0.0
            resource.read_termination = self.address.read_termination
            if self.address.is_serial:
                for setting, value in self.address.serial.items():
                    setattr(resource, setting, _serial_value(setting, value))
        except Exception as error:  # pyvisa-py raises a bare Exception when a connect times out
            raise self._failure(f"cannot be opened ({_first_line(error)})") from error
        # Nagle's algorithm stalls each write-then-query by 48 ms, and VISA's switch is broken.
        for connection in self.sockets:
            with suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._lock()
        self.on_open()

    def close(self) -> None:
        """Disconnect. It never fails."""
        # The guard holds copies of the sockets, which would keep them open.
        copies = [each.dup() for each in self.sockets if each.fileno() >= 0]
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()
        for copy in copies:
            with copy, suppress(OSError):
                copy.shutdown(socket.SHUT_RDWR)

    def write(self, message: str) -> None:
        """Send one message."""
        self._log(self.name, ">", message)
        with self._exchange(f"did not take {message!r}", None) as resource:
            resource.write_raw((message + (self.address.write_termination or "")).encode())

    def read(self, timeout: float | None = None, *, awaiting: str = "") -> str:
        """One whole reply, without its terminator."""
        return self._finish(b"", timeout, awaiting)

    def query(self, message: str, timeout: float | None = None) -> str:
        """Send a message and read its reply."""
        self.write(message)
        return self.read(timeout, awaiting=message)

    def read_when_ready(self, patience: float, stop: Callable[[], bool]) -> str:
        """A reply that may be `patience` seconds in coming. Raises `Stopped` on request."""
        return self._finish(self._first_byte(patience, stop), None, "")

    def read_exactly(self, count: int, patience: float, stop: Callable[[], bool]) -> str:
        """`count` characters of a stream, as in `read_when_ready`."""
        data = self._first_byte(patience, stop)
        with self._exchange("stopped in mid-reply", patience + self.address.timeout) as resource:
            data += resource.read_bytes(count - 1)
        return self._received(data)

    def status_byte(self) -> int:
        """A serial poll, which sockets and serial ports lack."""
        with self._exchange("did not answer a serial poll", None) as resource:
            return int(resource.read_stb())

    def clear(self) -> None:
        """A device clear where there is one. On a socket it would send nothing, and can hang."""
        if self.address.has_device_clear and self.may_clear:
            self._log(self.name, "!", "device clear")
            with suppress(LinkError), self._exchange("has no device clear", None) as resource:
                resource.clear()

    def drain(self, silence: float = 0.05) -> None:
        """Discard input until none has come for `silence` seconds."""
        deadline = time.monotonic() + self.address.timeout
        while time.monotonic() < deadline and self._poll(silence):
            with suppress(LinkError):
                self.read(silence)

    def skip_to(self, marker: str, is_marker: Callable[[str], bool]) -> str:
        """Send a query whose reply is known, and discard every stale reply ahead of it."""
        self.write(marker)
        for _ in range(MAX_STALE_REPLIES):
            if is_marker(reply := self.read(awaiting=marker)):
                if not self.address.has_device_clear:
                    self.drain()  # in case that reply was itself a stale one
                return reply
        raise self._failure(f"gave no proper answer to {marker!r}")

    def garbled(self, reply: str, expected: str) -> LinkError:
        """The error for a reply that is not what was asked for."""
        return self._failure(f"sent {reply[:80]!r} where {expected} was due")

    def _lock(self) -> None:
        """VISA's own lock keeps out other programs, and on VXI-11 other computers."""
        from pyvisa import Error, constants

        try:
            self._resource.lock_excl(0)
        except (Error, NotImplementedError, OSError) as error:
            taken = constants.StatusCode.error_resource_locked, constants.StatusCode.error_timeout
            if getattr(error, "error_code", None) in taken:
                self.close()
                raise self._failure("is locked by another program or computer") from error

    def _first_byte(self, patience: float, stop: Callable[[], bool]) -> bytes:
        # A timeout discards what has come so far, so wait on a single byte.
        deadline = time.monotonic() + patience + self.address.timeout
        while not stop():
            if data := self._poll(POLL):
                return data
            if time.monotonic() > deadline:
                raise self._failure("sent no data in time")
        raise Stopped

    def _poll(self, seconds: float) -> bytes:
        from pyvisa import VisaIOError, constants

        with self._exchange("sent no data", seconds) as resource:
            try:
                return bytes(resource.read_bytes(1))
            except VisaIOError as error:
                if error.error_code != constants.StatusCode.error_timeout:
                    raise
        return b""

    def _finish(self, data: bytes, timeout: float | None, awaiting: str) -> str:
        trouble = f"did not answer {awaiting!r}" if awaiting else "did not answer"
        if not data or data != self._ending:
            with self._exchange(trouble, timeout) as resource:
                data += resource.read_raw()
        return self._received(data).strip("\r\n\0")

    def _received(self, data: bytes) -> str:
        text = data.decode("latin-1")
        self._log(self.name, "<", text)
        return text

    @contextmanager
    def _exchange(self, trouble: str, timeout: float | None) -> Iterator[Any]:
        from pyvisa import Error

        if self._resource is None:
            raise self._failure("is not connected")
        try:
            seconds = self.address.timeout if timeout is None else timeout
            if seconds != self._timeout:
                self._resource.timeout, self._timeout = max(1, int(1000 * seconds)), seconds
            yield self._resource
        except (Error, OSError, NotImplementedError) as error:
            cause = "timeout" if "VI_ERROR_TMO" in str(error) else _first_line(error)
            raise self._failure(f"{trouble} ({cause})") from error

    def _failure(self, trouble: str) -> LinkError:
        self._log(self.name, "!", trouble)
        return LinkError(f"{self.name} at {self.address.resource} {trouble}.")


def _serial_value(setting: str, value: float | str) -> object:
    from pyvisa import constants

    if setting == "parity":
        return constants.Parity[str(value)]
    if setting == "stop_bits":
        return constants.StopBits(int(10 * float(value)))
    if setting == "flow_control":
        return constants.ControlFlow[str(value)]
    return value


def _first_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
