"""The core channel of VXI-11, as an instrument or a GPIB gateway offers it."""

import struct
import time
from collections import deque
from dataclasses import dataclass
from itertools import count

from simulated_instruments.instrument import Instrument
from simulated_instruments.links import rpc
from simulated_instruments.links.network import NetworkService, Peer
from simulated_instruments.links.service import MAX_MESSAGE, REPLY_ENDS, UNTERMINATED

PROGRAM = 395183
CREATE_LINK, WRITE, READ, READ_STB, CLEAR, LOCK, UNLOCK, DESTROY_LINK = (
    10,
    11,
    12,
    13,
    15,
    18,
    19,
    23,
)
RESULTS = {CREATE_LINK: 3, WRITE: 1, READ: 2, READ_STB: 1}  # words that follow the error code
NO_ERROR, BAD_LINK, UNSUPPORTED, LOCKED, NOT_LOCKED, TIMEOUT = 0, 4, 8, 11, 12, 15
END_FLAG, TERMINATOR_FLAG = 8, 128
BY_COUNT, BY_TERMINATOR, BY_END = 1, 2, 4  # why a read has ended


@dataclass
class Read:
    """A read that has yet to be answered."""

    peer: Peer
    call: rpc.Call
    size: int
    deadline: float
    terminator: bytes
    data: bytes = b""
    is_idle: bool = False  # it has been found to have nothing to wait for


class Vxi11Server(NetworkService):
    """Any number of clients share the instrument's queues, unless one holds the lock.

    A call that meets the lock fails at once, even if it has asked to wait.
    """

    LINK = "vxi11"

    def __init__(self, instrument: Instrument) -> None:
        self._links: dict[int, Peer] = {}
        self._numbers = count(1)
        self._holder = 0  # the link that last took the lock, which ends with its connection
        self._unread: deque[bytes] = deque()
        self._reads: list[Read] = []
        super().__init__(instrument, "TCPIP::{host},{port}::INSTR")

    def _listen(self, seconds: float) -> None:
        now = time.monotonic()
        super()._listen(min([seconds, *(max(read.deadline - now, 0) for read in self._reads)]))

    def _attend(self, peer: Peer) -> None:
        try:
            while (call := rpc.next_call(peer.inbox)) is not None:
                if call.program == PROGRAM:
                    self._answer(peer, call)
                else:
                    peer.outbox += call.refusal()
        except struct.error:
            peer.close()

    def _answer(self, peer: Peer, call: rpc.Call) -> None:
        self._links = {link: owner for link, owner in self._links.items() if owner.is_open}
        link = call.word(0)
        if call.procedure == CREATE_LINK:
            self._create_link(peer, call)
        elif self._links.get(link) is not peer:
            _respond(peer, call, BAD_LINK)
        elif call.procedure == DESTROY_LINK:
            del self._links[link]
            _respond(peer, call, NO_ERROR)
        elif call.procedure == UNLOCK:
            _respond(peer, call, NO_ERROR if self._holder == link else NOT_LOCKED)
            self._holder = 0 if self._holder == link else self._holder
        elif self._holder in self._links and self._holder != link:
            _respond(peer, call, LOCKED)
        else:
            self._operate(peer, call)

    def _create_link(self, peer: Peer, call: rpc.Call) -> None:
        locks = call.word(1)
        if locks and self._holder in self._links:
            _respond(peer, call, LOCKED)
            return
        self._links[link := next(self._numbers)] = peer
        self._holder = link if locks else self._holder
        peer.outbox += call.reply(NO_ERROR, link, 0, MAX_MESSAGE)  # there is no abort channel

    def _operate(self, peer: Peer, call: rpc.Call) -> None:
        if call.procedure == WRITE:
            self._take(data := call.opaque(4), end=bool(call.word(3) & END_FLAG))
            peer.outbox += call.reply(NO_ERROR, len(data))
        elif call.procedure == READ:
            terminator = bytes([call.word(5) & 0xFF]) if call.word(4) & TERMINATOR_FLAG else b""
            deadline = time.monotonic() + call.word(2) / 1000
            self._reads.append(Read(peer, call, call.word(1), deadline, terminator))
        elif call.procedure == READ_STB:
            status = self.instrument.status_byte(reply_waiting=bool(self._unread))
            peer.outbox += call.reply(NO_ERROR, status)
        elif call.procedure == CLEAR:
            self._device_clear()
            _respond(peer, call, NO_ERROR)
        elif call.procedure == LOCK:
            self._holder = call.word(0)
            _respond(peer, call, NO_ERROR)
        else:
            _respond(peer, call, UNSUPPORTED)

    def _queue(self, data: bytes) -> None:
        self._unread.append(data)

    def _discard_unread(self) -> bool:
        unread, self._unread = self._unread, deque()
        return bool(unread)

    def _flush(self) -> None:
        self._reads = [read for read in self._reads if read.peer.is_open and not self._ends(read)]
        super()._flush()

    def _ends(self, read: Read) -> bool:
        """Answer it if its time has come."""
        reason = self._fill(read)
        pending = self.instrument.operation is not None or self._waiting or self._faults.late
        if not (reason or pending or read.is_idle):
            read.is_idle = True
            self._query_error(UNTERMINATED)
        if not reason and time.monotonic() < read.deadline:
            return False
        read.peer.outbox += read.call.reply(NO_ERROR if reason else TIMEOUT, reason, data=read.data)
        return True

    def _fill(self, read: Read) -> int:
        """Move replies into it, and give the reasons why it is complete."""
        reason = 0
        while self._unread and not reason:
            reply = self._unread.popleft()
            part = reply[: read.size - len(read.data)]
            if read.terminator and read.terminator in part:
                part, reason = part[: part.index(read.terminator) + 1], BY_TERMINATOR
            read.data += part
            if rest := reply[len(part) :]:
                self._unread.appendleft(rest)
            elif reply.endswith(REPLY_ENDS):
                reason |= BY_END
            if len(read.data) == read.size:
                reason |= BY_COUNT
        return reason


def _respond(peer: Peer, call: rpc.Call, error: int) -> None:
    peer.outbox += call.reply(error, *[0] * RESULTS.get(call.procedure, 0))
