"""Check the elements of a .mat file before scipy reads it, since scipy trusts their sizes."""

import math
import struct
import zlib
from collections.abc import Iterator

MAX_UNPACKED = 256 << 20
MAX_DEPTH = 16
HEADER = 128
MATRIX, COMPRESSED = 14, 15
NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
TEXT = {16, 17, 18}
CELL, STRUCT, CHARACTERS = 1, 2, 4
READ = {CELL, STRUCT, CHARACTERS, *range(6, 16)}  # not objects, functions or sparse matrices
COMPLEX = 0x800
Element = tuple[int, memoryview]


def checked(data: bytes) -> bytes:
    """The same file, unpacked, and without variables of other classes. Raises `ValueError`."""
    order = "<" if data[126:HEADER] == b"IM" else ">"
    kept, room = [data[:HEADER]], MAX_UNPACKED
    for kind, body in _elements(memoryview(data)[HEADER:], order):
        if kind == COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise ValueError(f"it unpacks to more than {MAX_UNPACKED >> 20} MB")
            ((kind, body),) = _elements(memoryview(unpacked), order)
        if kind == MATRIX and (matrix := _matrix(body, order, 0)):
            kept.append(matrix)
    return b"".join(kept)


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, step = at + 8, 8 + size + -size % 8 * (kind != COMPRESSED)
        if kind >> 16:  # a small one, within its tag
            kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
        if start + size > min(len(data), at + step):
            raise ValueError("an element claims more than the file holds")
        yield kind, data[start : start + size]
        at += step


def _tagged(kind: int, body: bytes | memoryview, order: str) -> bytes:
    return struct.pack(f"{order}II", kind, len(body)) + bytes(body) + bytes(-len(body) % 8)


def _matrix(body: memoryview, order: str, depth: int) -> bytes:
    """Written anew, or empty if it is of a class that is not read."""
    parts = list(_elements(body, order))
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0] if parts else 0
    if (kind := flags & 0xFF) not in READ:
        return b""
    own = parts[: 5 if kind == STRUCT else 3]
    count = math.prod(shape := struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1]))
    rest, nested = parts[len(own) :], kind in (CELL, STRUCT)
    sound = (
        len(parts[0][1]) == 8
        and min(shape) >= 0
        and max(shape) <= max(len(body), 1 << 16)
        and depth < MAX_DEPTH
    )
    if kind == STRUCT:
        fields = len(parts[4][1]) // max(struct.unpack(f"{order}i", parts[3][1])[0], 1)
        sound, count = sound and count <= len(body), count * fields
    if nested:
        sound = sound and len(rest) == count and all(tag == MATRIX for tag, _ in rest)
    else:
        allowed = NUMBERS | TEXT if kind == CHARACTERS else NUMBERS
        sound = sound and len(rest) == 1 + bool(flags & COMPLEX and kind != CHARACTERS)
        sound = sound and all(tag in allowed and count <= len(values) for tag, values in rest)
    if not sound:
        raise ValueError("a variable claims more than it holds")
    written = [_tagged(tag, values, order) for tag, values in (own if nested else parts)]
    for _, inner in rest if nested else ():
        written.append(_matrix(inner, order, depth + 1) or _tagged(MATRIX, b"", order))
    return _tagged(MATRIX, b"".join(written), order)
