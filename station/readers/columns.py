"""Decide which column plays which role, and read its cells."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from station.curves import AGES, FURTHER
from station.extraction.arrays import Floats
from station.readers.blocks import Block
from station.readers.cells import parse_cell, scale_of, seconds_in
from station.readers.names import UNITS, Name, is_temperature_unit, understand
from station.readers.options import Reading
from station.readers.sheets import Row, Sheet
from station.units import CELSIUS_ZERO

TEXT_ROLES = ("device", "polarity", "direction", "lot", "wafer")
FRESH = ("fresh", "initial", "pristine", "virgin")  # in place of a stress time
# Naming a column for a role rules out what the file's own names would have put in its place.
RIVALS = {"v_g": "v_gs", "v_d": "v_ds", "v_ds": "v_d", "v_b": "v_bs"}


@dataclass(frozen=True)
class Group:
    """The columns of one drain current: all of a long table, or a part of a wide one."""

    columns: dict[str, int]
    index: int | None
    conditions: dict[str, float]


class Header:
    """A row of column names."""

    def __init__(self, titles: Sequence[str], reading: Reading, place: str = "") -> None:
        self.titles, self._reading, self._place = list(titles), reading, place
        self.names = [understand(title) for title in titles]
        if "curve" in self.titles:  # our own export
            for role in set(FURTHER) & set(self.titles):
                self.assign(role, [self.titles.index(role)])
        for role, wanted in reading.options.columns.items():
            if chosen := self.find(wanted):
                self.assign(role, chosen)

    def find(self, wanted: str) -> list[int]:
        """The columns with this name, with or without unit and index, or of this number."""
        key = wanted.strip().casefold()
        exact = [k for k, title in enumerate(self.titles) if title.casefold() == key]
        stems = [re.sub(r"\s*[(\[].*", "", title).lstrip("# ").casefold() for title in self.titles]
        numbered = [int(key) - 1] if key.isdecimal() and 0 < int(key) <= len(stems) else []
        return exact or [k for k, stem in enumerate(stems) if stem == key] or numbered

    def assign(self, role: str, chosen: Sequence[int]) -> None:
        """Give a role to these columns, and to no other."""
        for k, name in enumerate(self.names):
            if k in chosen:
                self.names[k] = name._replace(role=role, rank=-1)
            elif name.role in (role, RIVALS.get(role)):
                self.names[k] = name._replace(role="")

    def check_options(self, elsewhere: Sequence[str] = ()) -> None:
        """A column that the user names must exist."""
        for role, wanted in self._reading.options.columns.items():
            if not self.find(wanted) and wanted.casefold() not in map(str.casefold, elsewhere):
                raise self._reading.not_transfer(
                    f'there is no column "{wanted}" for {role}. {self._listing()}', self._place
                )

    def groups(self) -> list[Group]:
        """A group for each drain current."""
        by_role: dict[str, list[int]] = defaultdict(list)
        for k, name in enumerate(self.names):
            by_role[name.role].append(k)
        by_role.pop("", None)
        for role, found in by_role.items():
            best = min(self.names[k].rank for k in found)
            by_role[role] = [k for k in found if self.names[k].rank == best]
        currents = by_role.pop("i_d", [])
        has_gate = {"v_g", "v_gs"} & {*by_role, *(r for n in self.names for r, _ in n.conditions)}
        if not currents or not (has_gate or {"v_d", "v_ds"} & set(by_role)):
            raise self.lacking(*["v_g"] * (not has_gate), *["i_d"] * (not currents))
        tags = [(self.names[k].step, self.names[k].conditions) for k in currents]
        if len({self.titles[k].casefold() for k in currents}) > len(set(tags)):
            raise self._ambiguous("i_d", currents)
        return [self._group(n, currents, by_role) for n in range(len(currents))]

    def lacking(self, *roles: str) -> Exception:
        """The error for roles that no column is known to play."""
        what = " or ".join(
            {"v_g": "the gate voltage", "i_d": "the drain current"}[r] for r in roles
        )
        options = " ".join(f"--column {role}=NAME" for role in roles)
        return self._reading.not_transfer(
            f"no column is recognised as {what}. Name it with {options}. {self._listing()}",
            self._place,
        )

    def _group(self, number: int, currents: list[int], by_role: dict[str, list[int]]) -> Group:
        own = self.names[currents[number]]
        columns = {"i_d": currents[number]}
        for role, found in by_role.items():
            alike = [k for k in found if _tag(self.names[k]) == _tag(own)]
            shared = [k for k in found if _tag(self.names[k]) == (None, ())]
            if len(alike) == 1:
                columns[role] = alike[0]
            elif len(found) == len(currents) > 1:
                columns[role] = found[number]
            elif len({self.titles[k].casefold() for k in alike or shared}) == 1:
                columns[role] = (alike or shared)[0]
            elif (alike or shared) and role.startswith("v_"):
                raise self._ambiguous(role, alike or shared)
        return Group(columns, own.step, dict(own.conditions))

    def _ambiguous(self, role: str, found: Sequence[int]) -> Exception:
        role = {"v_gs": "v_g", "v_bs": "v_b"}.get(role, role)
        titles = " and ".join(f'"{self.titles[k]}"' for k in found[:4])
        return self._reading.error(
            f"{titles} could each be {role}. Choose with --column {role}=NAME.", self._place
        )

    def _listing(self) -> str:
        return "The columns are: " + ", ".join(f'"{t[:40]}"' for t in self.titles[:30] if t) + "."


def _tag(name: Name) -> tuple[Any, ...]:
    return name.step, name.conditions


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
            return values + CELSIUS_ZERO * unit.lower().endswith(("c", "celsius"))
        ours = header is not None and {"v_g", "i_d"} <= {title.lower() for title in header.titles}
        if ours or "temperature" in reading.options.columns:
            return values
        if not unit and not np.any(values < 200):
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
    if role in ("width", "length") and (scale is None or (not unit and np.any(values > 0.1))):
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
