"""Open the HDF5 container of a run file, in whatever state a kill, a cut or a bad disk left it.

HDF5 refuses a file that is open for writing or shorter than its header says. Its own way to read
one that is open retries a bad checksum for ever. So such a file is shown with a mended header.
"""

import io
import struct
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py

SUPERBLOCK = struct.Struct("<8s3BB4QI")  # of version 2 or 3, as the HDF5 specification has it
BEYOND = 1 << 40  # bytes past the end that read as zeros
HEAP_SEARCH = 16 << 20  # the attributes' text is written first, and a recipe has at most 4 MB
HEAP_HEADER = 16


class Container(NamedTuple):
    """The open file, and what is already known to be wrong with it."""

    file: h5py.File
    missing_bytes: int
    text_is_safe: bool  # whether the attributes may be read


def open_container(path: Path, stack: ExitStack) -> Container:
    """It takes no lock, so it neither blocks a writer nor is blocked."""
    stream = stack.enter_context(path.open("rb", buffering=0))
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    head = stream.read(SUPERBLOCK.size).ljust(SUPERBLOCK.size, b"\0")
    *start, in_use, base, extension, end, root, _ = SUPERBLOCK.unpack(head)
    modern = start[1] in (2, 3)
    file = None
    if not (modern and (in_use or end > size)):
        with suppress(OSError):  # as when this process has it open in another way
            file = h5py.File(path, "r", locking=False)
    if file is None:
        mended = SUPERBLOCK.pack(*start, 0, base, extension, size + BEYOND, root, 0)[:-4]
        mended += struct.pack("<I", _lookup3(mended))
        file = h5py.File(_Mended(stream, mended * modern, size + BEYOND * modern), "r")
    stack.enter_context(file)
    # The text lies ahead of the first reading.
    missing = max(end - size, 0) * (modern and not in_use)
    return Container(file, missing, _heaps_are_whole(stream, _first_chunk(file)))


def is_closed(path: Path) -> bool:
    """Whether its writer has closed it, so that HDF5 lets another one in."""
    with path.open("rb") as stream:
        return not SUPERBLOCK.unpack(stream.read(SUPERBLOCK.size))[4]


class _Mended(io.RawIOBase):
    def __init__(self, stream: io.FileIO, head: bytes, size: int) -> None:
        self._stream, self._head, self._size, self._at = stream, head, size, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        self._stream.seek(self._at)
        got = self._stream.readinto(view) or 0
        view[got:] = bytes(len(view) - got)
        head = self._head[self._at : self._at + len(view)]
        view[: len(head)] = head
        self._at += len(view)
        return len(view)


def _first_chunk(file: h5py.File) -> int:
    try:
        return min(int(file["events"].id.get_chunk_info_by_coord((0,)).byte_offset), HEAP_SEARCH)
    except (KeyError, OSError, RuntimeError, TypeError, ValueError, AttributeError):
        return HEAP_SEARCH


def _heaps_are_whole(stream: io.FileIO, length: int) -> bool:
    """Heaps of text have no checksum, and HDF5 never returns from one with zeros in it."""
    stream.seek(0)
    data, at = stream.read(length), 0
    while (at := data.find(b"GCOL\x01", at)) >= 0:
        end = at + int.from_bytes(data[at + 8 : at + HEAP_HEADER], "little")
        at += HEAP_HEADER
        while at + HEAP_HEADER <= end:
            size = int.from_bytes(data[at + 8 : at + HEAP_HEADER], "little")
            if size == 0 and data[at : at + 2] in (b"\0\0", b""):
                return False
            at += size if data[at : at + 2] == b"\0\0" else HEAP_HEADER + -(-size // 8) * 8
    return True


def _lookup3(data: bytes) -> int:
    """Bob Jenkins's hash, which HDF5 uses as its checksum."""
    mask = 0xFFFFFFFF

    def turned(word: int, bits: int) -> int:
        return (word << bits | word >> 32 - bits) & mask

    state = [(0xDEADBEEF + len(data)) & mask] * 3
    blocks = list(struct.iter_unpack("<3I", data + bytes(-len(data) % 12)))
    for number, words in enumerate(blocks, 1):
        state = [(old + word) & mask for old, word in zip(state, words, strict=True)]
        for k, bits in enumerate((4, 6, 8, 16, 19, 4) if number < len(blocks) else ()):
            a, b, c = k % 3, (k + 1) % 3, (k + 2) % 3
            state[a] = ((state[a] - state[c]) & mask) ^ turned(state[c], bits)
            state[c] = (state[c] + state[b]) & mask
    for k, bits in enumerate((14, 11, 25, 16, 4, 14, 24)):
        a, b = (k + 2) % 3, (k + 1) % 3
        state[a] = ((state[a] ^ state[b]) - turned(state[b], bits)) & mask
    return state[2]
