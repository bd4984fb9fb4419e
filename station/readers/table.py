"""Plain tables: long, wide or a single curve, with remarks around them.

pymeasure's results and EasyEXPERT's table export are of this kind too.
"""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from station.curves import Curve
from station.readers.blocks import Block, assemble, from_parts
from station.readers.cells import is_blank, is_number, parse_cell
from station.readers.columns import TEXT_ROLES, Group, Header, in_si, read_group, unguarded
from station.readers.names import fits, understand
from station.readers.options import Reading
from station.readers.remarks import is_remark, remarks
from station.readers.sheets import Row, Sheet, split

MAX_PREAMBLE = 2000  # rows
LARGE = 500_000  # characters from which pandas reads the body, if it is regular
COMMENTS = ("#", "!", "%", "//")

Complete = Callable[[Block, Group], Block]
"""Adds to a group's columns what the file says elsewhere."""


@dataclass
class _Section:
    """A run of readings, and the remarks above it."""

    header: Header
    above: list[Row]
    rows: list[Row] = field(default_factory=list)


def read_table(
    sheet: Sheet,
    reading: Reading,
    complete: Complete = lambda block, _: block,
    rename: Callable[[Header], None] = lambda _: None,
) -> list[Curve]:
    """The curves of one table."""
    head = sheet.head(MAX_PREAMBLE)
    header, above, first = _find_header(head, sheet, reading)
    rename(header)
    header.check_options()
    groups = header.groups()
    if len(sheet.text) > LARGE and (blocks := _read_regular(sheet, header, groups, first, reading)):
        stated = remarks(above, sheet, reading)
        parts = [(stated | block, group) for block, group in zip(blocks, groups, strict=True)]
    else:
        parts = list(_read_sections(sheet, _Section(header, above), groups, first, reading))
    return from_parts(parts, lambda part: _assemble(complete(*part), header, reading), reading)


def _assemble(block: Block, header: Header, reading: Reading) -> list[Curve]:
    if not np.isfinite(block["i_d"]).any() and "curve" not in block:
        return []  # a step that was never measured
    drain: Any = block.get("v_ds", block.get("v_d", 0))
    if not {"v_g", "v_gs"} & set(block) and len(np.unique(np.round(drain, 2))) < 8:
        raise header.lacking("v_g")
    return assemble(block, reading)


def _is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    numbers = sum(map(is_number, filled))
    return numbers > 1 and (numbers >= len(filled) / 2 or numbers > 2)


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(COMMENTS) and not is_blank(cells[0])


def _find_header(head: list[Row], sheet: Sheet, reading: Reading) -> tuple[Header, list[Row], int]:
    """The header, the rows above it, and the line on which the readings start."""
    data = [_is_data(cells) and not _is_comment(cells) for _, cells in head]
    starts = [k for k, is_data in enumerate(data) if is_data and not (k and data[k - 1])]
    for start in starts:
        for k in range(start - 1, max(start - 4, -1), -1):
            titles = _titles(head, k, start, sheet)
            captioned = _under_captions(titles, head[k - 1][1]) if k else None
            header = Header(captioned or titles, reading, sheet.place(head[k][0]))
            roles = {name.role for name in header.names if name.rank >= 0 or _named(reading)}
            if "i_d" in roles and {"v_g", "v_gs", "v_d", "v_ds"} & roles:
                return header, head[: k - bool(captioned)] + head[k + 1 : start], head[start][0]
    runs = [k for k in starts if all(data[k : k + 4])]
    if not runs or len(head) < runs[0] + 2:
        place = sheet.place(head[-1][0] if head else 1)
        raise reading.not_transfer("no table of readings was found up to here.", place)
    start, width = runs[0], len(head[runs[0]][1])
    titles = _titles(head, start - 1, start, sheet) if start else []
    named = sum(map(bool, titles)) >= max(2, sum(map(bool, head[start][1])) - 1)
    if named and not is_remark(titles, sheet.separator):
        return (
            Header(titles, reading, sheet.place(head[start - 1][0])),
            head[: start - 1],
            head[start][0],
        )
    header = Header([str(k + 1) for k in range(width)], reading, sheet.place(head[start][0]))
    filled = [k for k, cell in enumerate(head[start][1]) if cell]
    if len(filled) == 2 and not {"v_g", "i_d"} & set(reading.options.columns):
        reading.note("it has no header, so its two columns are taken as V_G in V and I_D in A.")
        header.assign("v_g", filled[:1])
        header.assign("i_d", filled[1:])
    return header, head[:start], head[start][0]


def _named(reading: Reading) -> bool:
    """Whether the user's columns are names. Numbers would match any row."""
    return not any(name.isdecimal() for name in reading.options.columns.values())


def _titles(head: list[Row], k: int, start: int, sheet: Sheet) -> list[str]:
    titles = [title.strip('"') for title in head[k][1]]
    if sheet.separator == " " and sheet.cells is None:
        titles = titles[1:] if titles[0] in COMMENTS else titles
        if len(titles) != len(head[start][1]):  # names with blanks in them, set off by more blanks
            line = sheet.text.split("\n", head[k][0])[head[k][0] - 1]
            titles = split(re.sub(r"\s{2,}|\t", "\t", line.strip(" #")), "\t")
    if k + 1 < start:  # a row of units may follow
        for n, unit in enumerate(cell.strip("()[] ") for cell in head[k + 1][1][: len(titles)]):
            name = understand(titles[n])
            if unit and not name.unit and (not name.role or fits(unit.split("/")[0], name.role)):
                titles[n] += f" ({unit})"
    return titles


def _under_captions(titles: list[str], above: list[str]) -> list[str] | None:
    """Tables side by side may each have their bias in the row above. It goes into the titles."""
    currents = [k for k, title in enumerate(titles) if understand(title).role == "i_d"]
    places = [k for k, cell in enumerate(above) if cell]
    if len(currents) < 2 or len(places) != len(currents):
        return None
    starts = [0, *(k + 1 for k in currents)]
    pairs = list(zip(places, currents, strict=True))
    for start, (place, current) in zip(starts, pairs, strict=False):
        if not (start <= place <= current and understand(above[place]).conditions):
            return None
    captions = {current: above[place] for place, current in pairs}
    return [f"{title} {captions.get(k, '')}".strip() for k, title in enumerate(titles)]


def _read_sections(
    sheet: Sheet, section: _Section, groups: list[Group], first: int, reading: Reading
) -> Iterator[tuple[Block, Group]]:
    sections, below = _sections(sheet, section, groups, first, reading)
    stated = [remarks(rows, sheet, reading) for rows in (*(s.above for s in sections), below)]
    for role in {role for remark in stated for role in remark} - {*stated[0], *stated[-1]}:
        raise reading.error(
            f"{role} is stated between blocks, but not above the first or below the last, so it "
            "is not clear which block it belongs to.",
            sheet.place(sections[1].rows[0][0]),
        )
    above: Block = {}
    for number, part in enumerate(sections):
        above |= {role: value for role, value in stated[number].items() if role in stated[0]}
        after = {r: v for remark in stated[:number:-1] for r, v in remark.items()}
        for group in groups:
            yield after | above | read_group(part.header, group, part.rows, sheet, reading), group


def _sections(
    sheet: Sheet, section: _Section, groups: list[Group], first: int, reading: Reading
) -> tuple[list[_Section], list[Row]]:
    """The runs of readings, and the rows below the last."""
    header, sections = section.header, [section]
    used = sorted(
        {k for group in groups for role, k in group.columns.items() if role[:2] in ("v_", "i_")}
    )
    gates = [g.columns.get("v_g", g.columns.get("v_gs", g.columns["i_d"])) for g in groups]
    named_first = any(groups[0].columns.get(role) == 0 for role in TEXT_ROLES)

    def holds_readings(cells: list[str]) -> bool:
        if _is_comment(cells) and not named_first:
            return False
        if 0 in used and not (is_number(cells[0]) or is_blank(cells[0])):
            return (
                _is_data(cells) and len(cells) > used[-1] and not is_remark(cells, sheet.separator)
            )
        present = [cells[k] for k in gates if k < len(cells)]
        return any(map(is_number, present)) or (all(map(is_blank, present)) and _is_data(cells))

    between: list[Row] = []
    for row in sheet.rows():
        if row[0] < first:
            continue
        if not holds_readings(row[1]):
            between.append(row)
            continue
        if between:
            _check_between(between, header, sheet, reading)
            if any(is_remark(cells, sheet.separator) for _, cells in between):
                sections.append(_Section(header, between))
            between = []
        _check_width(row, header, used[-1] if len(groups) == 1 else 0, sheet, reading)
        sections[-1].rows.append(row)
    if between and re.match(r"[-+]?\.?\d", between[0][1][0]) and _is_data(between[0][1]):
        _check_between(between[:1], header, sheet, reading)  # a damaged last row, not a footer
    if not between:
        check_last_row(sections[-1].rows, used, sheet, reading)
    return [section for section in sections if section.rows], between


def _check_between(rows: list[Row], header: Header, sheet: Sheet, reading: Reading) -> None:
    """Among the readings there may be only comments, remarks and the header again."""
    stems = [re.sub(r"\W.*", "", title).lower() for title in header.titles]
    for line, cells in rows:
        repeated = [re.sub(r"\W.*", "", cell).lower() for cell in cells[: len(stems)]] == stems
        units = all(fits(c.strip("()[]"), "v") or fits(c.strip("()[]"), "i") for c in cells)
        harmless = _is_comment(cells) or all(map(is_blank, cells)) or units
        if repeated and any(
            understand(a).unit not in ("", b.unit)
            for a, b in zip(cells, header.names, strict=False)
        ):
            repeated = False
        if not (repeated or harmless or is_remark(cells, sheet.separator)):
            raise reading.error(
                f'"{" ".join(cells)[:60]}" stands among the readings, and is not one. '
                "Mend it, or start the line with #.",
                sheet.place(line),
            )


def _check_width(row: Row, header: Header, last_used: int, sheet: Sheet, reading: Reading) -> None:
    line, cells = row
    if len(cells) <= last_used or any(cells[len(header.titles) :]):
        raise reading.error(
            f"this row has {len(cells)} cells and the header {len(header.titles)}. The file is "
            "garbled or cut short, or has decimal commas between commas.",
            sheet.place(line),
        )


def check_last_row(
    rows: Sequence[Row], used: Sequence[int], sheet: Sheet, reading: Reading
) -> None:
    """A number cut short is still a number: 1.5E-06 becomes 1.5."""
    if len(rows) < 2 or not sheet.cut_short_at(rows[-1][0]):
        return
    before, (line, cells) = rows[-2][1], rows[-1]
    k = len(cells) - 1
    cut = len(cells) < len(before) and any(before[len(cells) :])
    if not cut and k in used and k < len(before) and len(cells[k]) < len(before[k]):
        old, new = parse_cell(before[k]), parse_cell(cells[k])
        if old and new:
            lost_unit = bool(old.unit) and not new.unit
            lost_exponent = "e" in before[k].lower() and abs(new.value) > 1e3 * abs(old.value)
            cut = lost_unit or lost_exponent or is_blank(cells[k])
    if cut:
        raise reading.error(
            "the file ends in the middle of this row. Was it cut short?", sheet.place(line)
        )


def _read_regular(
    sheet: Sheet, header: Header, groups: list[Group], first: int, reading: Reading
) -> list[Block] | None:
    """Read a large body at once. Anything irregular is left to the careful reader."""
    import pandas as pd

    roles = {k: role for group in groups for role, k in group.columns.items()}
    if not sheet.text.endswith("\n"):
        tail = [split(line, sheet.separator) for line in sheet.text[-100_000:].split("\n")[-2:]]
        last = sheet.text.count("\n") + 1
        check_last_row(list(enumerate(tail, last - 1)), list(roles), sheet, reading)
    blanks: Any = {k: ["", "nan", "NaN"] for k, role in roles.items() if role not in TEXT_ROLES}
    try:
        table = pd.read_csv(
            io.BytesIO(sheet.text.encode()),
            sep=r"\s+" if sheet.separator == " " else sheet.separator,
            skiprows=first - 1,
            header=None,
            dtype={k: "category" if role in TEXT_ROLES else float for k, role in roles.items()},
            keep_default_na=False,
            na_values=blanks,
            skipinitialspace=True,
            low_memory=False,
            float_precision="round_trip" if "curve" in roles.values() else None,
        )
    except ValueError:
        return None
    if table.shape[1] != len(header.titles):
        return None
    columns = {}
    for k, role in roles.items():
        if role in TEXT_ROLES:
            names = [unguarded(str(name).strip()) for name in table[k].cat.categories]
            columns[k] = np.array([*names, ""], dtype=object)[table[k].cat.codes.to_numpy()]
            continue
        place = sheet.place(first)
        columns[k] = in_si(table[k].to_numpy(), role, header.names[k].unit, header, reading, place)
        if role in ("v_g", "v_gs", "v_d", "v_ds", "i_d") and np.isnan(columns[k]).any():
            return None
    return [{**g.conditions, **{role: columns[k] for role, k in g.columns.items()}} for g in groups]
