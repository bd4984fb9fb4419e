"""Find the header of a plain table, and the rows of units and comments that go with it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from station.readers.cells import is_blank, is_number
from station.readers.header import SWEPT, Header
from station.readers.names import fits, understand
from station.readers.options import Reading
from station.readers.remarks import is_remark
from station.readers.sheets import SEPARATORS, Row, Sheet, split

COMMENTS = ("#", "!", "%", "//")
LABEL_ROWS = 4  # the names, units and comments, and a line such as BEGIN


class Found(NamedTuple):
    """The header, the other rows above the readings, and the line on which those start."""

    header: Header
    above: list[Row]
    first: int


def is_data(cells: Sequence[str]) -> bool:
    """Whether a row is mostly numbers."""
    filled = [cell for cell in cells if not is_blank(cell)]
    numbers = sum(map(is_number, filled))
    return numbers > 1 and (numbers >= len(filled) / 2 or numbers > 2)


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row is set aside."""
    return cells[0].startswith(COMMENTS) and not is_blank(cells[0])


def find_header(head: list[Row], sheet: Sheet, reading: Reading) -> Found:
    """Raises if there is no table."""
    data = _Data(head)
    starts = []
    for start in (k for k in range(len(head)) if data[k] and not (k and data[k - 1])):
        starts.append(start)
        for k in range(start - 1, max(start - 1 - LABEL_ROWS, -1), -1):
            found = _under(head, k, start, sheet, reading)
            roles = {name.role for name in found.header.names if name.rank >= 0 or _named(reading)}
            if "i_d" in roles and set(SWEPT) & roles:
                return found
    runs = [k for k in starts if all(data[n] for n in range(k, min(k + 4, len(head))))]
    if not runs or len(head) < runs[0] + 2:
        place = sheet.place(head[-1][0] if head else 1)
        raise reading.not_transfer("no table of readings was found up to here.", place)
    start, (line, cells) = runs[0], head[runs[0]]
    if _has_numbers_as_heads(head, start):
        header = Header(cells, reading, sheet.place(line), head[start + 1 :])
        return Found(header, head[:start], head[start + 1][0])
    for k in _likeliest_names(head, start):
        titles = _titles(head, k, start, sheet)
        named = sum(map(bool, titles)) >= max(2, sum(map(bool, cells)) - 1)
        stepped = any(re.search(r"\S\s*\([^()]*=", title) for title in titles)
        if named and (stepped or not is_remark(head[k][1], sheet.separator)):
            return _under(head, k, start, sheet, reading)
    header = Header(
        [str(k + 1) for k in range(len(cells))], reading, sheet.place(line), head[start:]
    )
    filled = [k for k, cell in enumerate(cells) if cell]
    if len(filled) == 2 and not {"v_g", "i_d"} & set(reading.options.columns):
        reading.note("it has no header, so its two columns are taken as V_G in V and I_D in A.")
        header.assign("v_g", filled[:1])
        header.assign("i_d", filled[1:])
    return Found(header, head[:start], line)


class _Data(dict[int, bool]):
    """Which rows hold readings, worked out only as far as it is asked."""

    def __init__(self, head: list[Row]) -> None:
        self._head = head

    def __missing__(self, k: int) -> bool:
        cells = self._head[k][1]
        return self.setdefault(k, is_data(cells) and not is_comment(cells))


def _named(reading: Reading) -> bool:
    """Whether the user's columns are names. Numbers would match any row."""
    return not any(name.isdecimal() for _, name in reading.options.named())


def _has_numbers_as_heads(head: list[Row], start: int) -> bool:
    """The corner above the gate column then holds a word, or nothing."""
    corner, below = head[start][1][0], [cells[0] for _, cells in head[start + 1 : start + 4]]
    return (
        not is_number(corner)
        and (not corner or not is_blank(corner))
        and all(map(is_number, below))
    )


def _likeliest_names(head: list[Row], start: int) -> list[int]:
    """The row above the readings, unless that holds units or a line of dashes."""
    rows = range(start - 1, max(start - LABEL_ROWS, -1), -1)
    units = next((k for k in rows if k and _holds_units(head[k][1])), None)
    plain = (k for k in rows if re.search(r"\w", "".join(head[k][1])) and head[k][1] != ["BEGIN"])
    return [*([] if units is None else [units - 1]), *list(plain)[:1]]


def _holds_units(cells: Sequence[str]) -> bool:
    units = [cell.strip("()[] ").partition("/")[0] for cell in cells if cell]
    known = [any(fits(u, role) for role in ("v", "i", "temperature", "stress_time")) for u in units]
    return sum(known) >= max(len(known) / 2, 1) and any(len(unit) <= 3 for unit in units)


def _under(head: list[Row], k: int, start: int, sheet: Sheet, reading: Reading) -> Found:
    """Row `k` taken for the names."""
    titles, used = _titles(head, k, start, sheet), {k}
    below = range(k + 1, start)
    for row in [n for n in below if _holds_units(head[n][1])][:1] or below[:1]:
        for n, unit in enumerate(cell.strip("()[] ") for cell in head[row][1][: len(titles)]):
            name = understand(titles[n])
            known = fits(unit.split("/")[0], name.role) if name.role else _holds_units(head[row][1])
            if unit and not name.unit and known:
                titles[n] += f" ({unit})"
                used.add(row)
    currents = [n for n, title in enumerate(titles) if understand(title).role == "i_d"]
    comments: list[str] = []
    for row in (n for n in below if n not in used and len(currents) > 1):
        cells = head[row][1]
        if len(cells) > currents[-1] and all(cells[n] for n in currents) and not is_comment(cells):
            comments = [cell * (n in currents) for n, cell in enumerate(cells)]
            used.add(row)
    if k and not comments and (comments := _captions(currents, head[k - 1][1], len(titles))):
        used.add(k - 1)
    header = Header(titles, reading, sheet.place(head[k][0]), head[start:], comments=comments)
    return Found(
        header, [row for n, row in enumerate(head[:start]) if n not in used], head[start][0]
    )


def _titles(head: list[Row], k: int, start: int, sheet: Sheet) -> list[str]:
    titles, width = [title.strip('"') for title in head[k][1]], len(head[start][1])
    if sheet.separator == " " and sheet.cells is None:
        titles = titles[1:] if titles[0] in COMMENTS else titles
        if len(titles) != width:  # names with blanks in them, set off by more blanks
            line = sheet.text.split("\n", head[k][0])[head[k][0] - 1]
            titles = split(re.sub(r"\s{2,}|\t", "\t", line.strip(" #")), "\t")
    if sum(map(bool, titles)) == 1 < width:  # the names have a separator of their own
        ways = (split(next(filter(None, titles)).lstrip("# "), mark) for mark in SEPARATORS)
        titles = next((way for way in ways if len(way) == sum(map(bool, head[start][1]))), titles)
    return titles


def _captions(currents: list[int], above: list[str], width: int) -> list[str]:
    """Tables side by side may each have their bias in the row above."""
    places = [k for k, cell in enumerate(above) if cell]
    if len(currents) < 2 or len(places) != len(currents):
        return []
    starts = [0, *(k + 1 for k in currents)]
    pairs = list(zip(places, currents, strict=True))
    for start, (place, current) in zip(starts, pairs, strict=False):
        if not (start <= place <= current and understand(above[place]).conditions):
            return []
    captions = {current: above[place] for place, current in pairs}
    return [captions.get(k, "") for k in range(width)]
