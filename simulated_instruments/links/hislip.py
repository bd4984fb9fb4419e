"""HiSLIP in its synchronised mode: two connections for each client, and replies sent unasked."""

import struct
from dataclasses import dataclass

from simulated_instruments.instrument import Instrument
from simulated_instruments.links.network import NetworkService, Peer
from simulated_instruments.links.service import MAX_MESSAGE, REPLY_ENDS

HEADER = struct.Struct("!2sBBIQ")  # prologue, type, control code, parameter, length of the payload
VERSION = 0x0100
# Message types. The answer to each of the first seven is the type that follows it.
INITIALIZE, LOCK, CLEAR_COMPLETE, MAX_SIZE, ASYNC_INITIALIZE, STATUS, LOCK_INFO = (
    0,
    4,
    8,
    15,
    17,
    21,
    24,
)
ERROR, DATA, DATA_END, CLEAR, CLEAR_ACKNOWLEDGE = 3, 6, 7, 19, 23
UNKNOWN_TYPE = 1
DELIVERED = 1  # in a control code: the client has read a reply to its end
REFUSED, GRANTED, NOT_HELD = 0, 1, 3
SESSION_IDS = 1 << 16


@dataclass(eq=False)
class Client:
    """Messages go by the first connection, and all that must overtake them by the second."""

    number: int
    first: Peer
    second: Peer | None = None
    message_id: int = 0  # of its latest message, which every reply must bear
    has_unread: bool = False
    is_clearing: bool = False


class HislipServer(NetworkService):
    """Replies go to the client that spoke last. Only a message ahead of one is a query error.

    The messages of a client that is locked out wait. A request for a taken lock fails at once.
    """

    LINK = "hislip"

    def __init__(self, instrument: Instrument) -> None:
        self._clients: list[Client] = []
        self._speaker: Client | None = None
        self._holder: Client | None = None
        self._sessions = 0
        super().__init__(instrument, "TCPIP::{host}::hislip0,{port}::INSTR")

    def _attend(self, peer: Peer) -> None:
        self._forget_the_departed()
        while len(peer.inbox) >= HEADER.size:
            prologue, kind, control, parameter, length = HEADER.unpack_from(peer.inbox)
            client = next((c for c in self._clients if peer in (c.first, c.second)), None)
            if prologue != b"HS":
                peer.close()
                return
            locked_out = kind in (DATA, DATA_END) and self._holder not in (None, client)
            if locked_out or len(peer.inbox) < HEADER.size + length:
                return
            payload = bytes(peer.inbox[HEADER.size : HEADER.size + length])
            del peer.inbox[: HEADER.size + length]
            if client is None:
                self._greet(peer, kind, parameter)
            elif kind in (DATA, DATA_END):
                self._hear(client, control, parameter, payload, end=kind == DATA_END)
            else:
                self._control(client, peer, kind, control)

    def _forget_the_departed(self) -> None:
        for client in self._clients:
            peers = [client.first, client.second or client.first]
            if not all(peer.is_open for peer in peers):
                for peer in peers:
                    peer.close()
        self._clients = [client for client in self._clients if client.first.is_open]
        self._holder = self._holder if self._holder in self._clients else None
        self._speaker = self._speaker if self._speaker in self._clients else None

    def _greet(self, peer: Peer, kind: int, parameter: int) -> None:
        known = next((client for client in self._clients if client.number == parameter), None)
        if kind == INITIALIZE:
            self._sessions = (self._sessions + 1) % SESSION_IDS
            self._clients.append(Client(self._sessions, peer))
            _send(peer, kind + 1, parameter=VERSION * SESSION_IDS + self._sessions)
        elif kind == ASYNC_INITIALIZE and known is not None:
            known.second = peer
            _send(peer, kind + 1)
        else:
            peer.close()

    def _hear(self, client: Client, control: int, number: int, data: bytes, *, end: bool) -> None:
        if not client.is_clearing:
            client.has_unread &= not control & DELIVERED
            self._speaker, client.message_id = client, number
            self._take(data, end=end)
            self._work()  # a status query that is already here must find it begun

    def _control(self, client: Client, peer: Peer, kind: int, control: int) -> None:
        if kind == STATUS:
            client.has_unread &= not control & DELIVERED
            _send(peer, kind + 1, self.instrument.status_byte(reply_waiting=client.has_unread))
        elif kind == CLEAR:
            client.is_clearing, client.has_unread = True, False
            if self._holder in (None, client):
                self._device_clear()
                self._speaker = None
            _send(peer, CLEAR_ACKNOWLEDGE)
        elif kind == CLEAR_COMPLETE:
            client.is_clearing = False
            _send(peer, kind + 1)
        elif kind == MAX_SIZE:
            _send(peer, kind + 1, payload=struct.pack("!Q", MAX_MESSAGE))
        elif kind == LOCK:
            _send(peer, kind + 1, self._lock(client) if control else self._unlock(client))
        elif kind == LOCK_INFO:
            _send(peer, kind + 1, held := int(self._holder is not None), held)
        else:
            _send(peer, ERROR, UNKNOWN_TYPE)

    def _lock(self, client: Client) -> int:
        self._holder = self._holder or client
        return GRANTED if self._holder is client else REFUSED

    def _unlock(self, client: Client) -> int:
        if self._holder is not client:
            return NOT_HELD
        self._holder = None
        return GRANTED

    def _queue(self, data: bytes) -> None:
        if (client := self._speaker) is not None:
            client.has_unread = True
            kind = DATA_END if data.endswith(REPLY_ENDS) else DATA
            _send(client.first, kind, parameter=client.message_id, payload=data)

    def _discard_unread(self) -> bool:
        """They have been sent, and the client passes over them by their message id."""
        if self._speaker is None:
            return False
        unread, self._speaker.has_unread = self._speaker.has_unread, False
        return unread


def _send(
    peer: Peer, kind: int, control: int = 0, parameter: int = 0, payload: bytes = b""
) -> None:
    peer.outbox += HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload
