"""Sentaurus Device's .plt files, which are DF-ISE text."""

import re
from collections.abc import Sequence

import numpy as np

from station.curves import Curve
from station.extraction.arrays import Floats
from station.readers.header import Header
from station.readers.options import Reading
from station.readers.sheets import Sheet
from station.readers.table import read_columns


def is_plt(text: str) -> bool:
    """Whether it names the format."""
    return re.search(r"(?im)^\W*DF-ISE\b", text[:1000]) is not None


def read_plt(sheet: Sheet, reading: Reading) -> list[Curve]:
    """The ramps are left out when the curves are cut."""
    listed = re.search(r"(?i)datasets\s*=\s*\[([^\]]*)\]", sheet.text[: 1 << 20])
    begun = re.search(r"(?i)\bData\s*\{", sheet.text)
    names = re.findall(r'"([^"]*)"', listed[1]) if listed else []
    if not (names and begun) or re.search(r"(?i)type\s*=\s*(?!xyplot|\s)", sheet.text[:1000]):
        raise reading.not_transfer("this DF-ISE file lists no datasets of an xyplot.", "line 1")
    body, closed, _ = sheet.text[begun.end() :].partition("}")
    try:
        values = np.array(body.split(), dtype=float)
    except ValueError:
        closed = ""
        values = np.zeros(0)
    if not closed or not len(values) or len(values) % len(names):
        line = sheet.text.count("\n", 0, begun.end() + len(body)) + 1
        raise reading.error("its data are garbled or cut short.", f"line {line}")
    columns = values.reshape(-1, len(names)).T
    return read_columns(names, columns, reading, rename=lambda h: _contacts(h, columns, reading))


def _contacts(header: Header, columns: Floats, reading: Reading) -> None:
    """Of several gates, that which is swept. Contacts that are tied together count as one."""
    for role in ("v_g", "v_b", "v_s"):
        own = [k for k, name in enumerate(header.names) if name.role == role and 0 <= name.rank < 2]
        moving = [k for k in own if role != "v_g" or np.ptp(columns[k])] or own
        if own[1:] and _are_tied([columns[k] for k in moving]):
            header.assign(role, moving[:1])
    used = [columns[k] for k, name in enumerate(header.names) if name.role]
    for title, name, column in zip(header.titles, header.names, columns, strict=True):
        other = not name.role and title.lower().endswith("outervoltage") and column.any()
        if other and not any(_are_tied([column, known]) for known in used[:20]):
            reading.note(f'"{title}" is not at 0 V, and is ignored (--column "v_b={title}").')


def _are_tied(columns: Sequence[Floats]) -> bool:
    return all(np.array_equal(column, columns[0]) for column in columns)
