"""QCoDeS's legacy .dat: lines of names, labels and loop sizes, then the readings."""

import math
import re

from station.curves import Curve
from station.readers.header import SAMPLE_ROWS, Header
from station.readers.heads import Found
from station.readers.options import Reading
from station.readers.sheets import Sheet
from station.readers.table import read_table


def is_qcodes(sheet: Sheet) -> bool:
    """Whether three comments end in whole numbers."""
    return _start(sheet) is not None


def read_qcodes(sheet: Sheet, reading: Reading) -> list[Curve]:
    """A column goes by its name or by its label."""
    start = _start(sheet) or 0
    head = sheet.head(start + 3 + SAMPLE_ROWS)[start:]
    names, labels, sizes = (_bare(cells) for _, cells in head[:3])
    header = Header(names, reading, sheet.place(head[0][0]), head[3:], aliases=labels)
    curves = read_table(sheet, reading, found=Found(header, [], head[3][0]))
    outer = [
        n for n, name in zip(names[: len(sizes) - 1], header.names, strict=False) if not name.role
    ]
    if outer and math.prod(map(int, sizes[:-1])) > 1:
        reading.note(f"it steps {outer[0]}. If that is V_DS, add: --column v_ds={outer[0]}")
    return curves


def _start(sheet: Sheet) -> int | None:
    rows = [cells for _, cells in sheet.top]
    for k in range(len(rows) - 3):
        marked = [cells[0].startswith("#") for cells in rows[k : k + 4]] == [True] * 3 + [False]
        sizes = _bare(rows[k + 2]) if marked else []
        counted = sizes and all(re.fullmatch(r"[0-9]{1,9}", size) for size in sizes)
        if counted and len(_bare(rows[k])) == len(_bare(rows[k + 1])) > len(sizes):
            return k
    return None


def _bare(cells: list[str]) -> list[str]:
    return [bare for cell in cells if (bare := cell.lstrip("# ").strip('"'))]
