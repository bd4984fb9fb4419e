"""All that reaches into pyvisa-py to work around its faults. On a vendor's VISA it does nothing."""

import socket
import traceback
from contextlib import suppress
from typing import Any

HUNG_UP = "the instrument closed the connection"
OPENING = ("__init__", "after_parsing")


class _Wary(socket.socket):
    """pyvisa-py takes the end of a connection for silence, and spins until its timeout."""

    __slots__ = ()

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        data = super().recv(size, flags)
        if size and not data:
            raise ConnectionResetError(HUNG_UP)
        return data

    def recv_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> int:
        if not (count := super().recv_into(buffer, nbytes, flags)):
            raise ConnectionResetError(HUNG_UP)
        return count


def sockets_of(resource: Any) -> list[socket.socket]:
    """The connections under a resource, in the order in which they were made."""
    return _sockets_in(_client(resource))


def mend_sockets(resource: Any) -> None:
    """Make them prompt, both to send and to notice that the other end has gone."""
    for connection in sockets_of(resource):
        if type(connection) is socket.socket:
            connection.__class__ = _Wary
        # Nagle's algorithm stalls each write-then-query by 48 ms, and VISA's switch is broken.
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def close_abandoned(error: Exception) -> None:
    """An opening that fails half way leaves a socket, which may be the instrument's only one."""
    cause: BaseException | None = error
    while cause is not None:
        for frame, _ in traceback.walk_tb(cause.__traceback__):
            theirs = frame.f_globals.get("__name__", "").startswith("pyvisa_py.")
            # Any other frame may be that of an earlier error, on a connection that is in use.
            if theirs and frame.f_code.co_name in OPENING:
                opener = frame.f_locals.get("self")
                for connection in _sockets_in(getattr(opener, "interface", None) or opener):
                    connection.close()
        cause = cause.__cause__ or cause.__context__


def is_hislip(resource: Any) -> bool:
    """Whether this is pyvisa-py's own HiSLIP client."""
    return hasattr(_client(resource), "last_message_id") and bool(sockets_of(resource))


def expect_another_reply(resource: Any) -> None:
    """After one reply, its HiSLIP client reads nothing more until a message id is set."""
    client = _client(resource)
    client.last_message_id = client.last_message_id


def _client(resource: Any) -> Any:
    try:
        return resource.visalib.sessions[resource.session].interface
    except Exception:  # noqa: BLE001 - closed, or a vendor's library
        return None


def _sockets_in(client: object) -> list[socket.socket]:
    parts = [client, *getattr(client, "__dict__", {}).values()]
    return [part for part in parts if isinstance(part, socket.socket)]
