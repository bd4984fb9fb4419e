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
from station.extraction.arrays import Floats
from station.readers.blocks import Block, assemble, from_parts
from station.readers.cells import is_blank, is_number, parse_cell
from station.readers.columns import in_si, read_group, read_numbers, unguarded
from station.readers.header import TEXT_ROLES, Group, Header
from station.readers.heads import Found, find_header, is_comment, is_data
from station.readers.names import fits, understand
from station.readers.options import Reading
from station.readers.remarks import is_remark, is_unreadable, remarks
from station.readers.sheets import FirstRows, Row, Sheet, split

MAX_PREAMBLE = 2000  # rows
LARGE = 500_000  # characters from which pandas reads the body, if it is regular
MARKER = re.compile(r"begin|end|:\w.*|\[.*\]|[-=_]{3,}", re.IGNORECASE)  # among a log's readings
SUMMARY = re.compile(r"min|max|mean|average|median|std ?dev|cv", re.IGNORECASE)  # below them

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
    found: Found | None = None,
) -> list[Curve]:
    """The curves of one table. A format that knows where its header is gives it as `found`."""
    header, above, first = found or find_header(sheet.head(MAX_PREAMBLE), sheet, reading)
    rename(header)
    header.check_options()
    groups = header.groups()
    if len(sheet.text) > LARGE and (blocks := _read_regular(sheet, header, groups, first, reading)):
        stated = remarks(above, sheet, reading)
        parts = [(stated | block, group) for block, group in zip(blocks, groups, strict=True)]
    else:
        parts = list(_read_sections(sheet, _Section(header, above), groups, first, reading))
    return from_parts(parts, lambda part: curves_of(complete(*part), header, reading), reading)


def read_columns(
    titles: Sequence[str],
    columns: Sequence[Floats] | Floats,
    reading: Reading,
    place: str = "",
    rename: Callable[[Header], None] = lambda _: None,
    stated: Block | None = None,
    elsewhere: Sequence[str] = (),
) -> list[Curve]:
    """The same, for columns that are numbers already. The user may name what is `elsewhere`."""
    header = Header(titles, reading, place, FirstRows(columns))
    rename(header)
    header.check_options(elsewhere)
    blocks = [(stated or {}) | read_numbers(header, g, columns, reading) for g in header.groups()]
    return from_parts(blocks, lambda block: curves_of(block, header, reading), reading)


def curves_of(block: Block, header: Header, reading: Reading) -> list[Curve]:
    """Those of one group of columns."""
    if not np.isfinite(block["i_d"]).any() and "curve" not in block:
        return []  # a step that was never measured
    drain: Any = block.get("v_ds", block.get("v_d", 0))
    if not {"v_g", "v_gs"} & set(block) and len(np.unique(np.round(drain, 2))) < 8:
        raise header.lacking("v_g")
    if not {"v_d", "v_ds"} & set(block) and reading.options.v_ds is None:
        block = {"unexplained": header.unexplained()} | block
    return assemble(block, reading)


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
        if is_comment(cells) and not named_first:
            return False
        if not named_first and SUMMARY.fullmatch(cells[0]):
            return False
        if 0 in used and not (is_number(cells[0]) or is_blank(cells[0])):
            return (
                is_data(cells) and len(cells) > used[-1] and not is_remark(cells, sheet.separator)
            )
        present = [cells[k] for k in gates if k < len(cells)]
        return any(map(is_number, present)) or (all(map(is_blank, present)) and is_data(cells))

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
        runs_on = gates[0] == 0 and len(row[1]) == 1 and not sheet.cut_short_at(row[0])
        _check_width(row, header, used[-1] * (len(groups) == 1 and not runs_on), sheet, reading)
        sections[-1].rows.append(row)
    if between and re.match(r"[-+]?\.?\d", between[0][1][0]) and is_data(between[0][1]):
        _check_between(between[:1], header, sheet, reading)  # a damaged last row, not a footer
    if not between:
        check_last_row(sections[-1].rows, used, sheet, reading)
    return [section for section in sections if section.rows], between


def _check_between(rows: list[Row], header: Header, sheet: Sheet, reading: Reading) -> None:
    """Among the readings there may be only comments, remarks and the header again."""
    stems = [re.sub(r"\W.*", "", title).lower() for title in header.titles]
    for line, cells in rows:
        cells = split(cells[0], ",") if len(cells) == 1 and "=" not in cells[0] else cells
        repeated = [re.sub(r"\W.*", "", cell).lower() for cell in cells[: len(stems)]] == stems
        units = all(fits(c.strip("()[]"), "v") or fits(c.strip("()[]"), "i") for c in cells)
        harmless = is_comment(cells) or all(map(is_blank, cells)) or units
        if repeated and any(
            understand(a).unit not in ("", b.unit)
            for a, b in zip(cells, header.names, strict=False)
        ):
            repeated = False
        harmless = harmless or bool(MARKER.fullmatch(" ".join(cells).strip()))
        if is_unreadable(cells, sheet.separator):  # or the next curve would take the last one's
            raise reading.error(
                f'the unit in "{" ".join(cells)[:60]}" is not understood.', sheet.place(line)
            )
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
