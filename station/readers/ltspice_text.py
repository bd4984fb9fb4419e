"""LTspice's text export of a stepped sweep, in which a line of parameters opens each curve."""

import re
from typing import Any

from station.curves import Curve
from station.readers.blocks import Block, from_parts, size_in_words
from station.readers.cells import is_number, spice_number
from station.readers.columns import read_group
from station.readers.header import Header
from station.readers.heads import is_comment
from station.readers.names import understand, value_of
from station.readers.options import Reading
from station.readers.sheets import Row, Sheet
from station.readers.table import check_last_row, curves_of
from station.units import CELSIUS_ZERO

_STEP = re.compile(r"[#\s\"]*step\s+information\b", re.IGNORECASE)
_PARAMETER = re.compile(r"([^\s=:]{1,80})=([^\s(]{1,80})")
CONDITIONS = ("temperature", "width", "length")


def has_steps(sheet: Sheet) -> bool:
    """Whether a step opens among the first rows."""
    return any(_STEP.match(" ".join(cells[:3])) for _, cells in sheet.top)


def read_steps(sheet: Sheet, reading: Reading) -> list[Curve]:
    """A parameter that is no condition becomes part of the device's name."""
    steps: list[tuple[dict[str, str], list[Row]]] = []
    line, titles = 1, list[str]()
    for row in sheet.rows():
        if is_number(row[1][0]) and steps and not any(row[1][len(titles) :]):
            steps[-1][1].append(row)
        elif _STEP.match(text := sheet.joined(row[1])):
            steps.append((dict(_PARAMETER.findall(text)), []))
        elif not steps:
            line, titles = row[0], [cell.lstrip("# ") for cell in row[1]]
        elif not is_comment(row[1]):
            raise reading.error(f'"{text[:60]}" is garbled.', sheet.place(row[0]))
    if not (steps and steps[-1][1] and len(titles) > 1):
        raise reading.error("it lacks its header, or a step's readings.", sheet.place(line))
    check_last_row(steps[-1][1], range(len(titles)), sheet, reading)
    header = Header(titles, reading, sheet.place(line), steps[0][1])
    header.check_options(list(steps[0][0]))
    groups = header.groups()
    varied = [key for key in steps[0][0] if len({given.get(key) for given, _ in steps}) > 1]
    blocks = [
        _stated(given, varied, reading, sheet.place(rows[0][0] - 1))
        | read_group(header, group, rows, sheet, reading)
        for given, rows in steps
        if rows
        for group in groups
    ]
    return from_parts(blocks, lambda block: curves_of(block, header, reading), reading)


def _stated(given: dict[str, str], varied: list[str], reading: Reading, place: str) -> Block:
    named = {name.casefold(): role for role, name in reading.options.named()}
    block: dict[str, Any] = {}
    others = []
    for key, text in given.items():
        role, value = (
            named.get(key.casefold()) or understand(key).role,
            spice_number(text.rstrip(",;")),
        )
        if role in ("width", "length") and value_of(role, repr(value)) is None:
            role = ""  # scaled somewhere in the netlist
        if not (role.startswith("v_") or role in CONDITIONS):
            others += [key] * (key in varied)
        elif value != value:
            raise reading.error(f'the step "{key}={text}" is not a number.', place)
        else:
            block[role] = round(value + CELSIUS_ZERO, 9) if role == "temperature" else value
    if others and reading.options.v_ds is not None and not {"v_d", "v_ds"} & set(block):
        reading.note(f"it steps {others[0]}. If that is V_DS, add: --column v_ds={others[0]}")
    sized = any(understand(key).role in ("width", "length") for key in varied)
    words = [size_in_words(block.get("width"), block.get("length")) * sized]
    block["device"] = " ".join([*words, *(f"{key}={given[key]}" for key in others)]).strip()
    return block | {"unexplained": others}
