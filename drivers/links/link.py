"""One VISA connection, which behaves the same on every kind of link."""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Self

from drivers.errors import LinkError, Stopped
from drivers.links import backend
from drivers.links.address import Address, in_brief, resource_manager
from drivers.links.readers import Reader, StreamReader, reader_for

__all__ = ["MAX_STALE_REPLIES", "Address", "Link", "WireLog", "resource_manager"]

POLL = 0.2  # seconds between looks at a stop request
STALE_READ = 1.0  # seconds to take a reply off a bus, once it is known to be there
MAX_STALE_REPLIES = 20

WireLog = Callable[[str, str, str], None]
"""Called with the instrument's name, a direction (">", "<" or "!") and the text."""


class Link:
    """Sends and receives text. Every failure is a `LinkError` that names the instrument."""

    def __init__(self, name: str, address: Address, log: WireLog | None = None) -> None:
        self.name, self.address = name, address
        self._log = log or (lambda *_: None)
        self._resource: Any = None
        self._timeout = 0.0
        self._reader: Reader = StreamReader(self._ending)
        self.may_clear, self.ready_bit = True, 16  # with no ready bit, 0, it is never polled
        self.on_open: Callable[[], None] = lambda: None
        self.settings_for: Callable[[Address], Address] | None = None  # what an alias stands for

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy for another process is not connected, and keeps no log."""
        kept = {"ready_bit": self.ready_bit, "settings_for": self.settings_for}
        return type(self), (self.name, self.address), kept

    @classmethod
    def in_place_of(cls, other: "Link") -> Self:
        """A link of this class with the settings of one that has not been opened."""
        link = cls(other.name, other.address)
        vars(link).update(vars(other))
        return link

    @property
    def sockets(self) -> list[socket.socket]:
        """The connections under it, as far as the VISA library shows them."""
        return backend.sockets_of(self._resource)

    def locate(self) -> None:
        """Look up an alias, so that `address` tells the kind of link. Nothing is sent."""
        if (name := self.address.resolved()) not in (
            self.address.resource,
            self.address.stands_for,
        ):
            located = replace(self.address, stands_for=name)
            self.address = self.settings_for(located) if self.settings_for else located

    def open(self) -> None:
        """Connect, closing any earlier connection."""
        self.close()
        manager = resource_manager(self.name, self.address.library)
        self.locate()
        try:
            resource: Any = manager.open_resource(
                self.address.resource, open_timeout=int(1000 * self.address.timeout)
            )
            self._resource, self._timeout = resource, 0.0
            resource.read_termination = self.address.read_termination
            for setting, value in self.address.port_settings().items():
                setattr(resource, setting, value)
        except Exception as error:  # pyvisa-py raises a bare Exception when a connect times out
            backend.close_abandoned(error)
            self.close()
            raise self._failure(f"cannot be opened ({in_brief(error)})") from error
        backend.mend_sockets(resource)
        self._reader = reader_for(resource, self._ending)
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
        trouble = f"did not answer {awaiting!r}" if awaiting else "did not answer"
        with self._exchange(trouble, timeout) as resource:
            data = self._reader.reply(resource)
        return self._received(data).strip("\r\n\0")

    def query(self, message: str, timeout: float | None = None) -> str:
        """Send a message and read its reply."""
        self.write(message)
        return self.read(timeout, awaiting=message)

    def read_when_ready(self, patience: float, stop: Callable[[], bool]) -> str:
        """A reply that may be `patience` seconds in coming. Raises `Stopped` on request."""
        return self.read(self._await_reply(patience, stop))

    def read_exactly(self, count: int, patience: float, stop: Callable[[], bool]) -> str:
        """`count` characters of a stream, as in `read_when_ready`."""
        self._await_reply(patience, stop)
        with self._exchange("stopped in mid-reply", patience + self.address.timeout) as resource:
            data = self._reader.part(resource, count)
        return self._received(data)

    def status_byte(self) -> int:
        """A serial poll, which sockets and serial ports lack."""
        with self._exchange("did not answer a serial poll", None) as resource:
            return int(resource.read_stb())

    def clear(self) -> bool:
        """A device clear, and whether there was one. On a socket it would send nothing."""
        if self.address.has_device_clear and self.may_clear:
            self._log(self.name, "!", "device clear")
            self._reader.forget()
            with suppress(LinkError):
                if backend.is_hislip(self._resource):
                    self.drain(0)  # it would take an unread reply for the acknowledgement
                with self._exchange("has no device clear", None) as resource:
                    resource.clear()
                return True
        return False

    def drain(self, silence: float = 0.05) -> None:
        """Discard replies until none has come for `silence` seconds.

        It is no device clear, which would also discard commands. A bus that cannot be polled is
        left alone: there the next message discards a reply, or `skip_to` passes over it.
        """
        deadline = time.monotonic() + self.address.timeout
        while time.monotonic() < deadline and self._has_reply(silence):
            if self._reader.WAITS_BY_READING:
                with suppress(LinkError):
                    self.read(silence)
                continue
            try:
                self.read(min(STALE_READ, self.address.timeout))
            except LinkError:
                return  # the ready bit meant something else, and each such read is an error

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

    @property
    def _ending(self) -> bytes:
        return (self.address.read_termination or "").encode()

    def _lock(self) -> None:
        """VISA's own lock keeps out other programs, and on VXI-11 other computers."""
        from pyvisa import constants

        try:
            self._resource.lock_excl(0)
        except Exception as error:  # most links have none, and a broken one shows at its first use
            taken = constants.StatusCode.error_resource_locked, constants.StatusCode.error_timeout
            if getattr(error, "error_code", None) in taken:
                self.close()
                raise self._failure("is locked by another program or computer") from error

    def _await_reply(self, patience: float, stop: Callable[[], bool]) -> float | None:
        """If the link cannot tell when it comes, the seconds for which one read must wait."""
        deadline = time.monotonic() + patience + self.address.timeout
        while not stop():
            if (ready := self._has_reply(POLL)) is None:
                return patience + self.address.timeout
            if ready:
                return None
            if time.monotonic() > deadline:
                raise self._failure("sent no data in time")
        raise Stopped

    def _has_reply(self, seconds: float) -> bool | None:
        timeout = seconds if self._reader.WAITS_BY_READING else None
        with self._exchange("sent no data", timeout) as resource:
            return self._reader.has_reply(resource, seconds, self.ready_bit)

    def _received(self, data: bytes) -> str:
        text = data.decode("latin-1")
        self._log(self.name, "<", text)
        return text

    @contextmanager
    def _exchange(self, trouble: str, timeout: float | None) -> Iterator[Any]:
        if self._resource is None:
            raise self._failure("is not connected")
        try:
            seconds = self.address.timeout if timeout is None else timeout
            if seconds != self._timeout:
                self._resource.timeout, self._timeout = max(1, int(1000 * seconds)), seconds
            yield self._resource
        except Exception as error:
            # Besides VISA's errors, pyvisa-py lets through those of RPC, HiSLIP, USB and termios.
            cause = "timeout" if "VI_ERROR_TMO" in str(error) else in_brief(error)
            raise self._failure(f"{trouble} ({cause})") from error

    def _failure(self, trouble: str) -> LinkError:
        self._log(self.name, "!", trouble)
        return LinkError(f"{self.name} at {self.address.resource} {trouble}.")
