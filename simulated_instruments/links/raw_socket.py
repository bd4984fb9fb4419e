"""A raw TCP socket: bytes each way, and no status byte, device clear or lock."""

import select

from simulated_instruments.instrument import Instrument
from simulated_instruments.links.network import NetworkService, Peer
from simulated_instruments.links.service import MAX_MESSAGE

LAST_WORDS = 0.05  # seconds by which the end of a connection may trail the start of the next


class SocketServer(NetworkService):
    """A new connection replaces the old, and the instrument carries on.

    An instrument with `ONE_CLIENT` hangs up on the new one instead, until the old has ended.
    """

    LINK = "socket"

    def __init__(self, instrument: Instrument) -> None:
        super().__init__(instrument, "TCPIP::{host}::{port}::SOCKET")

    def _listen(self, seconds: float) -> None:
        ready = self._stirring(seconds)
        if self._peers and (client := self._peers[0]) in ready:
            client.receive()
            self._attend(client)
        elif self._listener in ready:  # only once the old client's last words are in
            self._answer_call()

    def _attend(self, peer: Peer) -> None:
        self._take(bytes(peer.inbox))
        peer.inbox.clear()
        if len(self._received) > MAX_MESSAGE:
            self._hang_up()

    def _answer_call(self) -> None:
        if self._peers and self.instrument.ONE_CLIENT:
            # If the old client stirs, it may be leaving, and the next round will tell.
            if not select.select(self._peers, [], [], LAST_WORDS)[0]:
                self._listener.accept()[0].close()
            return
        self._hang_up()
        self._peers = [Peer(self._listener)]

    def _queue(self, data: bytes) -> None:
        for client in self._peers:
            client.outbox += data
            client.flush()
