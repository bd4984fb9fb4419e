"""TCP connections on the loopback interface, none of which can hold up a server."""

import select
import socket
from collections.abc import Sequence
from contextlib import suppress

from simulated_instruments.instrument import Instrument
from simulated_instruments.links.service import MAX_MESSAGE, Service

HOST = "127.0.0.1"


class Peer:
    """One connection, with what has come in and what has yet to go out."""

    def __init__(self, listener: socket.socket) -> None:
        self.socket, _ = listener.accept()
        with suppress(OSError):  # it may have left already
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.setblocking(False)
        self.inbox, self.outbox = bytearray(), bytearray()

    def fileno(self) -> int:
        """Negative once it is closed."""
        return self.socket.fileno()

    @property
    def is_open(self) -> bool:
        """Whether neither end is known to have closed it."""
        return self.fileno() >= 0

    def receive(self) -> None:
        """Call it when it is readable."""
        try:
            data = self.socket.recv(65536)
        except OSError:
            data = b""
        self.inbox += data
        if not data or len(self.inbox) > 2 * MAX_MESSAGE:
            self.close()

    def flush(self) -> None:
        """Send as much as it takes now."""
        try:
            with suppress(BlockingIOError):
                if self.outbox:
                    del self.outbox[: self.socket.send(self.outbox)]
        except OSError:
            self.outbox.clear()  # it may still have commands to be read

    def close(self) -> None:
        """What has not been sent or used is lost."""
        self.socket.close()
        self.inbox.clear()
        self.outbox.clear()


class NetworkService(Service):
    """It listens on a port of the system's choice."""

    def __init__(self, instrument: Instrument, resource: str) -> None:
        """`resource` has places for the host and the port."""
        self._listener = socket.create_server((HOST, 0))
        self._peers: list[Peer] = []  # the oldest first
        port = self._listener.getsockname()[1]
        super().__init__(instrument, resource.format(host=HOST, port=port))

    def _stirring(self, seconds: float) -> Sequence[object]:
        """Those of the peers and the listener that have something to be read."""
        self._peers = [peer for peer in self._peers if peer.is_open]
        watched: list[Peer | socket.socket] = [*self._peers, self._listener]
        return select.select(watched, [peer for peer in self._peers if peer.outbox], [], seconds)[0]

    def _listen(self, seconds: float) -> None:
        ready = self._stirring(seconds)
        for peer in self._peers:
            if peer in ready:
                peer.receive()
        if self._listener in ready:
            self._peers.append(Peer(self._listener))
        with self.instrument.world.lock:
            for peer in self._peers:
                self._attend(peer)

    def _attend(self, peer: Peer) -> None:
        """Act on each whole request in its inbox."""
        raise NotImplementedError

    def _flush(self) -> None:
        for peer in self._peers:
            peer.flush()

    def _hang_up(self) -> None:
        for peer in self._peers:
            peer.close()
        self._received = b""

    def _stop_listening(self) -> None:
        self._listener.close()
