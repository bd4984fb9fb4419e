"""Read the cells of the columns that have a role."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from station.curves import AGES
from station.extraction.arrays import Floats
from station.readers.blocks import Block
from station.readers.cells import completed, parse_cell, scale_of, seconds_in
from station.readers.header import TEXT_ROLES, Group, Header
from station.readers.names import (
    COLDEST_KELVIN,
    LARGEST_DEVICE,
    UNITS,
    is_celsius,
    is_temperature_unit,
)
from station.readers.options import Reading
from station.readers.sheets import Row, Sheet
from station.units import CELSIUS_ZERO

FRESH = ("fresh", "initial", "pristine", "virgin")  # in place of a stress time


def read_numbers(
    header: Header, group: Group, columns: Sequence[Floats] | Floats, reading: Reading
) -> Block:
    """A group's columns in SI units, where they are numbers already."""
    block: Block = dict(group.conditions)
    for role, k in group.columns.items():
        values = np.array(columns[k], dtype=float)
        if role in TEXT_ROLES:
            block[role] = np.array([f"{value:.15g}" for value in values.tolist()], dtype=object)
        else:
            block[role] = in_si(values, role, header.names[k].unit, header, reading, header.place)
    return block


def read_group(
    header: Header, group: Group, rows: Sequence[Row], sheet: Sheet, reading: Reading
) -> Block:
    """A group's columns, in SI units."""
    block: Block = dict(group.conditions)
    flagged = np.zeros(len(rows), dtype=bool)
    marks: set[str] = set()
    for role, k in group.columns.items():
        texts = [cells[k] if k < len(cells) else "" for _, cells in rows]
        if role in TEXT_ROLES:
            block[role] = np.array([unguarded(text) for text in texts], dtype=object)
            continue
        if role == "stress_time":
            texts = ["0" if text.lower() in FRESH else text for text in texts]
        values, units, spoilt = _numbers(texts)
        if (bad := next((n for n, unit in enumerate(units) if unit is None), None)) is not None:
            if role[:2] not in ("v_", "i_") and role not in AGES:
                reading.note(
                    f'the column "{header.titles[k]}" is not all numbers, and is not used.'
                )
                continue
            raise reading.error(
                f'"{texts[bad][:40]}" in the column "{header.titles[k]}" is not a number.',
                sheet.place(rows[bad][0]),
            )
        marks |= {mark for mark in ".," if mark in "".join(texts)}
        if _counts_into_thousands(texts):
            _check_grouping(rows, [k], sheet, reading)
        for unit in set(units) or {""}:
            chosen = np.array([u == unit for u in units]) if units else slice(None)
            place = sheet.place(rows[units.index(unit)][0] if units else rows[0][0])
            if unit and role[0] in UNITS:
                unit = completed(unit, UNITS[role[0]])
            values[chosen] = in_si(
                values[chosen], role, unit or header.names[k].unit, header, reading, place
            )
        block[role] = values
        flagged |= spoilt & (role == "i_d")
    if len(marks) > 1:
        _check_grouping(
            rows, [k for r, k in group.columns.items() if r not in TEXT_ROLES], sheet, reading
        )
    if flagged.any():
        block["flagged"] = flagged
    return block


def _counts_into_thousands(texts: list[str]) -> bool:
    """Whether a column has whole hundreds beside numbers like 1,000, and no other fraction."""
    hundreds = False
    for text in texts:
        if not re.fullmatch(r"[-+]?(\d{0,3}|[1-9]\d?[.,]\d{3})", text):
            return False
        hundreds |= len(text.lstrip("+-")) == 3
    return hundreds


def _check_grouping(rows: Sequence[Row], used: list[int], sheet: Sheet, reading: Reading) -> None:
    """Here 1.200 or 1,200 could be one thousand two hundred."""
    for line, cells in rows:
        for text in (cells[k] for k in used if k < len(cells)):
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
                raise reading.error(
                    f'"{text}" is in doubt, as its mark may stand for decimals or thousands. '
                    "Save the file with one decimal mark and no digit grouping.",
                    sheet.place(line),
                )


def _numbers(texts: list[str]) -> tuple[Floats, list[str | None], Any]:
    """The values, each cell's unit (None if it is no number) if any has one, and the spoilt."""
    if "_" not in "".join(texts):  # Python would read 1_0 as ten
        try:
            return np.array(list(map(float, texts))), [], np.zeros(len(texts), dtype=bool)
        except ValueError:
            pass
    cells = [parse_cell(text) for text in texts]
    return (
        np.array([cell.value if cell else np.nan for cell in cells]),
        [cell.unit if cell else None for cell in cells],
        np.array([bool(cell and cell.spoilt) for cell in cells]),
    )


def in_si(
    values: Any, role: str, unit: str, header: Header | None, reading: Reading, place: str
) -> Any:
    """Values in SI units. A temperature or size whose unit is in doubt becomes NaN, with a note."""
    if role == "temperature":
        if is_temperature_unit(unit):
            return values + CELSIUS_ZERO * is_celsius(unit)
        ours = header is not None and {"v_g", "i_d"} <= {title.lower() for title in header.titles}
        if ours or "temperature" in reading.options.columns:
            return values
        if not unit and not np.any(values < COLDEST_KELVIN):
            reading.note("its temperature has no unit, and is taken as kelvin.")
            return values
        reading.note("its temperature could be kelvin or Celsius, and is not used (--temperature).")
        return values * np.nan
    if role in AGES:
        if (seconds := seconds_in(unit)) is None or np.any(values < 0):
            raise reading.error(f"its {role} must be 0 or more, in s, min or h.", place)
        return values * seconds
    if role[0] not in UNITS:
        return values
    unit, _, per = unit.partition("/") if role[0] == "i" else (unit, "", "")
    scale = scale_of(unit, UNITS[role[0]])
    if role in ("width", "length") and (
        scale is None or (not unit and np.any(values > LARGEST_DEVICE))
    ):
        reading.note(f"its {role} has no known unit, and is not used (--{role}).")
        return values * np.nan
    if scale is None or (per and not scale_of(per, "m")):
        raise reading.error(
            f'"{unit}{"/" * bool(per)}{per}" is not a unit that {role} can have.', place
        )
    if per and not reading.options.width:
        raise reading.error(
            f"its current is per {per} of width. Give the width with --width.", place
        )
    if per:
        scale *= (reading.options.width or 1) / (scale_of(per, "m") or 1)
    return values if scale == 1 else values * scale


def unguarded(text: str) -> str:
    """Text without the apostrophe that kept a spreadsheet from running it."""
    return text[1:] if re.match(r"'+[-=+@]", text) else text
