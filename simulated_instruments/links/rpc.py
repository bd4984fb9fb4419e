"""As much of ONC RPC over TCP as VXI-11 needs. A malformed call raises `struct.error`."""

import struct
from dataclasses import dataclass

WORD = 4
LAST_FRAGMENT = 1 << 31
REPLY, ACCEPTED, NO_VERIFIER = 1, 0, (0, 0)
SUCCESS, NO_SUCH_PROGRAM = 0, 1


@dataclass(frozen=True)
class Call:
    """One request, whose arguments are still in XDR."""

    number: int
    program: int
    procedure: int
    arguments: bytes

    def word(self, index: int) -> int:
        """The argument at that word."""
        return _word(self.arguments, WORD * index)

    def opaque(self, index: int) -> bytes:
        """The bytes whose length is at that word."""
        return self.arguments[WORD * (index + 1) :][: self.word(index)]

    def reply(self, *words: int, data: bytes | None = None) -> bytes:
        """The record that answers it."""
        tail = b"" if data is None else _pack(len(data)) + data + bytes(-len(data) % WORD)
        return self._record(_pack(SUCCESS, *words) + tail)

    def refusal(self) -> bytes:
        """The record that says that its program is not served."""
        return self._record(_pack(NO_SUCH_PROGRAM))

    def _record(self, body: bytes) -> bytes:
        body = _pack(self.number, REPLY, ACCEPTED, *NO_VERIFIER) + body
        return _pack(LAST_FRAGMENT | len(body)) + body


def next_call(inbox: bytearray) -> Call | None:
    """Remove the first call, if all its fragments have come."""
    record, position, mark = b"", 0, 0
    while not mark & LAST_FRAGMENT:
        if len(inbox) < position + WORD:
            return None
        mark = _word(inbox, position)
        start, position = position + WORD, position + WORD + mark % LAST_FRAGMENT
        if len(inbox) < position:
            return None
        record += inbox[start:position]
    del inbox[:position]
    number, _, _, program, _, procedure = struct.unpack_from("!6I", record)
    position = 6 * WORD
    for _ in ("credentials", "verifier"):  # each a flavour, a length and that many bytes, padded
        length = _word(record, position + WORD)
        position += 2 * WORD + length + -length % WORD
    return Call(number, program, procedure, record[position:])


def _word(data: bytes | bytearray, position: int) -> int:
    return int(struct.unpack_from("!I", data, position)[0])


def _pack(*words: int) -> bytes:
    return struct.pack(f"!{len(words)}I", *words)
