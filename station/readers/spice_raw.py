"""SPICE raw files of ngspice and LTspice, as text or binary, with any number of plots."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from station.curves import Curve
from station.extraction.arrays import Floats
from station.readers.blocks import from_parts
from station.readers.options import MAX_COLUMNS, Reading
from station.readers.table import read_columns
from station.text import decode

MAX_HEADER = 1 << 22  # bytes
_TITLE = re.compile(r"\s*title:", re.IGNORECASE)
_BODY = {
    wide: re.compile(
        rb"\n\0[ \0]*([Bb]\0[Ii]\0[Nn]\0[Aa]\0[Rr]\0[Yy]\0):\0(?:\r\0)?\n\0"
        if wide
        else rb"[\r\n] *(binary|values): *\r?\n?",
        re.IGNORECASE,
    )
    for wide in (False, True)
}
_NEXT = re.compile(rb"(?:title|plotname):", re.IGNORECASE)


@dataclass
class _Plot:
    number: int
    keys: dict[str, str]
    names: list[str]
    points: int
    columns: Floats | None = None

    @property
    def flags(self) -> list[str]:
        return self.keys.get("flags", "").lower().split()

    @property
    def is_dc(self) -> bool:
        name = self.keys.get("plotname", "").lower()
        return "complex" not in self.flags and bool(re.search(r"\bdc\b", name)) and self.points > 1


def is_raw(data: bytes) -> bool:
    """Whether it begins as a plot does."""
    head = decode(data[:4000].partition(b"inary:")[0].partition(b"i\0n\0a\0r\0y\0:")[0][:4000])
    return bool(_TITLE.match(head)) and "no. variables:" in head.lower()


def read_raw(data: bytes, reading: Reading) -> list[Curve]:
    """The curves of each DC sweep."""
    wide = data[1:2] == b"\0" or data[:2] == b"\xff\xfe"
    if b"\0" in data[:4] and not (wide and _BODY[True].search(data, 0, MAX_HEADER)):
        data, wide = decode(data).encode(), False  # text throughout
    plots = list(_plots(data, wide, reading))
    sweeps = [plot for plot in plots if plot.is_dc]
    if not sweeps:
        found = ", ".join(dict.fromkeys(plot.keys.get("plotname", "")[:40] for plot in plots[:9]))
        raise reading.not_transfer(f"it holds no DC sweep, only: {found}. Run .dc on the gate.")

    def read(plot: _Plot) -> list[Curve]:
        assert plot.columns is not None
        return read_columns(plot.names, plot.columns, reading, f"plot {plot.number}")

    return from_parts(sweeps, read, reading)


def _plots(data: bytes, wide: bool, reading: Reading) -> Iterator[_Plot]:
    at, number = 0, 1
    while True:
        place = f"plot {number}"
        if not (body := _BODY[wide].search(data, at, at + MAX_HEADER)):
            raise reading.error("the file ends before its values. Was it cut short?", place)
        head = data[at : body.start()]
        plot = _header(
            head.decode("utf-16-le", "replace") if wide else decode(head), number, reading
        )
        if body[1][:1] in b"Bb":
            at = _read_binary(plot, data, body.end(), wide, reading)
        else:
            following = _NEXT.search(data, body.end())
            at = following.start() if following else len(data)
            _read_text(plot, data[body.end() : at], reading)
        yield plot
        if not (following := _NEXT.search(data, at, at + 100)):  # spare bytes may follow the last
            return
        at, number = following.start(), number + 1


def _header(text: str, number: int, reading: Reading) -> _Plot:
    before, *after = re.split(r"(?im)^ *variables:", text, maxsplit=1)
    pairs = (line.partition(":") for line in before.splitlines())
    keys = {key.strip().lower(): value.strip() for key, _, value in pairs}
    listed = [line.split() for line in "".join(after).splitlines() if line.strip()]
    counts = [keys.get(f"no. {what}", "") for what in ("variables", "points")]
    whole = all(re.fullmatch(r"[0-9]{1,18}", count) for count in counts)
    if (
        not whole
        or not 0 < int(counts[0]) == len(listed) <= MAX_COLUMNS
        or min(map(len, listed)) < 2
    ):
        raise reading.error("its list of variables or their count is garbled.", f"plot {number}")
    # A scalar that is padded to the plot's length is no trace.
    names = [words[1] * ("dims=1" not in words) for words in listed]
    return _Plot(number, keys, names, int(counts[1]))


def _too_short(plot: _Plot, held: int, reading: Reading) -> Exception:
    return reading.error(
        f"its header claims {plot.points} points, and the file holds {held}. Was it cut short?",
        f"plot {plot.number}",
    )


def _read_binary(plot: _Plot, data: bytes, at: int, wide: bool, reading: Reading) -> int:
    """Returns where the values end."""
    ltspice = wide or "ltspice" in plot.keys.get("command", "").lower()
    single = ltspice and not {"double", "complex"} & set(plot.flags)
    whole = "<c16" if "complex" in plot.flags else "<f8"
    kinds = [np.dtype("<f4" if single and k else whole) for k in range(len(plot.names))]
    size = sum(kind.itemsize for kind in kinds)
    if plot.points * size > len(data) - at:
        raise _too_short(plot, (len(data) - at) // size, reading)
    if plot.is_dc:
        starts = np.cumsum([0, *(kind.itemsize for kind in kinds[:-1])]).tolist()
        fast = "fastaccess" in plot.flags
        traces = [
            np.ndarray(
                plot.points,
                kind,
                data,
                at + start * (plot.points if fast else 1),
                None if fast else (size,),
            )
            for kind, start in zip(kinds, starts, strict=True)
        ]
        plot.columns = np.array([_widened(trace) for trace in traces])
    return at + plot.points * size


def _widened(trace: Floats) -> Floats:
    """Single precision holds seven digits, and the rest would make a held voltage look odd."""
    wide = trace.astype(float)
    if trace.itemsize == 8:
        return wide
    scale = 10.0 ** (6 - np.floor(np.log10(np.abs(wide) + 1e-45)))
    return np.asarray(np.round(wide * scale) / scale)


def _read_text(plot: _Plot, text: bytes, reading: Reading) -> None:
    if not plot.is_dc:
        return
    words, width = text.split(), len(plot.names) + 1
    if len(words) < plot.points * width:
        raise _too_short(plot, len(words) // width, reading)
    try:
        table = np.array([float(word) for word in words[: plot.points * width]]).reshape(-1, width)
    except ValueError:
        table = np.full((2, 1), np.nan)
    cut = (
        not text[-1:].isspace()
        and b"e" in words[-2].lower()
        and len(words[-1]) < len(words[-2]) - 1
    )
    if cut or not np.isin(np.diff(table[:, 0]) * (table[1:, 0] != 0), (0, 1)).all():
        raise reading.error("its values are garbled or cut short.", f"plot {plot.number}")
    plot.columns = table[:, 1:].T
