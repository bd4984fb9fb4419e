"""Cadence ViVA's .vcsv: six lines about the traces, then a pair of columns for each."""

import re

from station.curves import Curve
from station.readers.header import Header
from station.readers.heads import Found, is_data
from station.readers.names import understand
from station.readers.options import Reading
from station.readers.sheets import HEAD, Sheet
from station.readers.table import MAX_PREAMBLE, read_table

LINES = 6


def is_vcsv(sheet: Sheet) -> bool:
    """Whether it states its version."""
    return any(re.match(r"\W*version\W+1\W+0", " ".join(cells), re.I) for _, cells in sheet.top[:4])


def read_vcsv(sheet: Sheet, reading: Reading) -> list[Curve]:
    """The axes' names say what is swept, unless they only repeat the trace's."""
    lines = re.findall(r'^"?;(.*)', sheet.text[: 4 * HEAD], re.MULTILINE)[:LINES]
    rows = [
        row
        for row in sheet.head(MAX_PREAMBLE)
        if is_data(row[1]) and row[1][0][:1] != ";" and row[0] > LINES
    ]
    parts = [re.split(r'"?[,\t] ?"?;', line.rstrip(',\t" ')) for line in lines]
    if len(lines) < LINES or not rows or {len(parts[k]) for k in (1, 2, 5)} != {len(parts[2])}:
        raise reading.error(
            "its six lines about the traces are garbled or cut short. Export it from ViVA again.",
            "line 1",
        )
    names, units = parts[1], [re.split(r'[,\t"]+', pair.strip('"')) for pair in parts[5]]
    titles = [f"{name.strip()} {axis}" for name in names for axis in "XY"]
    header = Header(titles, reading, "line 2", rows)
    for n, axes in enumerate(parts[4][: len(names)]):
        swept = re.split(r"[,\t]", axes)[0].strip('" ')
        if swept.lower() in ("time", "freq"):
            raise reading.not_transfer(f"this sweeps {swept}, and not the gate.", "line 5")
        if header.names[2 * n + 1].role == "i_d" and (role := understand(swept).role)[:2] == "v_":
            header.name_the_swept(2 * n, role)
        for k, unit in zip((2 * n, 2 * n + 1), map(str.strip, units[n]), strict=False):
            if (name := header.names[k]).role and unit:
                header.names[k] = name._replace(unit=unit)
    return read_table(sheet, reading, found=Found(header, [], rows[0][0]))
