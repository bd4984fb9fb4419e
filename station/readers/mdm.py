"""IC-CAP's measured-data files (.mdm). Names decide the roles: nodes and positions mislead."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from station.curves import MARKS, Curve
from station.readers.blocks import Block, assemble, from_parts
from station.readers.cells import spice_number
from station.readers.columns import read_group
from station.readers.header import RIVALS, Header
from station.readers.names import understand
from station.readers.options import Reading
from station.readers.sheets import Row, Sheet
from station.units import CELSIUS_ZERO

OUR_COMMENT = "! vt-station "  # followed by JSON, for what the format has no place for


@dataclass
class _Setup:
    """What the header says."""

    held: dict[str, float] = field(default_factory=dict)
    compliance: dict[str, float] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)
    blocks: int = 1


@dataclass
class _Data:
    """One BEGIN_DB block."""

    line: int
    held: dict[str, float] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    ours: dict[str, Any] = field(default_factory=dict)


def is_mdm(text: str) -> bool:
    """Whether the text starts as an .mdm file does."""
    return (
        re.search(r"^\s*(BEGIN_HEADER|ICCAP_INPUTS)", text[:20_000], re.MULTILINE | re.IGNORECASE)
        is not None
    )


def read_mdm(sheet: Sheet, reading: Reading) -> list[Curve]:
    """A curve, or two, for each block."""
    lines = ((n, line.strip()) for n, line in enumerate(sheet.text.split("\n"), 1) if line.strip())
    setup = _read_header(lines, reading)
    blocks = list(_read_blocks(lines, reading))
    if len(blocks) < setup.blocks:
        place = f"line {sheet.text.rstrip().count(chr(10)) + 1}"
        message = (
            f"the file ends after {len(blocks)} of the {setup.blocks} blocks that its header names."
        )
        if not blocks:
            raise reading.error(message, place)
        reading.note(message, place)
    return from_parts(blocks, lambda data: _curves(data, setup, sheet, reading), reading)


def _read_header(lines: Iterator[tuple[int, str]], reading: Reading) -> _Setup:
    setup, part, number = _Setup(), "", 1
    for number, line in lines:
        name, *words = line.split()
        if name.upper() == "END_HEADER":
            return setup
        if name.upper().startswith(("ICCAP_", "USER_", "BEGIN_")):
            part = name.upper()
        elif part == "ICCAP_VALUES":
            setup.values[name.upper()] = line[len(name) :].strip().strip('"').strip()
        elif part == "ICCAP_INPUTS" and not name.startswith("!"):
            try:
                _read_input(setup, name.lower(), [word.upper() for word in words])
            except (ValueError, IndexError, OverflowError):
                raise reading.error(
                    f'the input "{line[:60]}" is garbled.', f"line {number}"
                ) from None
    raise reading.error("the file ends before END_HEADER. Was it cut short?", f"line {number}")


def _read_input(setup: _Setup, name: str, words: list[str]) -> None:
    at = next((k for k, word in enumerate(words) if word in ("LIN", "LIST", "CON")), None)
    if at is None:
        return  # a kind whose values each block gives anyway
    kind, arguments = words[at], [spice_number(word) for word in words[at + 1 :]]
    if words[0] == "V":
        setup.compliance[name] = abs(spice_number(words[at - 1]))
    if kind == "CON":
        setup.held[name] = arguments[0]
    elif arguments[0] > 1:
        setup.blocks *= int(arguments[3 if kind == "LIN" else 1])


def _read_blocks(lines: Iterator[tuple[int, str]], reading: Reading) -> Iterator[_Data]:
    data, number = None, 0
    for number, line in lines:
        words = line.split()
        keyword = words[0].upper()
        if line.startswith(OUR_COMMENT) and data:
            with suppress(ValueError, TypeError):
                data.ours.update(json.loads(line.removeprefix(OUR_COMMENT)))
        elif line.startswith("!"):
            continue
        elif keyword == "BEGIN_DB" and data is None:
            data = _Data(number)
        elif data and keyword == "END_DB" and data.rows:
            yield data
            data = None
        elif (
            data
            and keyword in ("ICCAP_VAR", "USER_VAR")
            and len(words) == 3
            and math.isfinite(spice_number(words[2]))
        ):
            data.held[words[1].lower()] = spice_number(words[2])
        elif data and line.startswith("#") and not data.titles:
            data.titles = line[1:].split()
        elif data and len(words) == len(data.titles):
            data.rows.append((number, words))
        else:
            raise reading.error(
                f'"{line[:60]}" does not belong here. The file is garbled or cut short.',
                f"line {number}",
            )
    if data:
        raise reading.error("the file ends before END_DB. Was it cut short?", f"line {number}")


def _curves(data: _Data, setup: _Setup, sheet: Sheet, reading: Reading) -> list[Curve]:
    held = setup.held | data.held
    header = Header(data.titles, reading, f"line {data.line}", data.rows)
    header.check_options(list(held))
    if header.names[0].role in ("v_d", "v_ds"):
        raise reading.output_curves()
    if header.names[0].role not in ("v_g", "v_gs"):
        raise header.lacking("v_g")
    named = {name.lower(): role for role, name in reading.options.named()}
    block, limit = _device(setup.values), math.nan
    for name, value in held.items():
        role = understand(name).role
        if role in named.values() or role in map(RIVALS.get, named.values()):
            role = ""
        role = named.get(name, role)
        if role.startswith("v_") and role not in ("v_g", "v_gs"):
            block[role] = value
            limit = setup.compliance.get(name, limit) if role in ("v_d", "v_ds") else limit
        elif role == "temperature":
            block[role] = value + CELSIUS_ZERO
        elif value and name in setup.compliance:
            reading.note(f'its input "{name}" is not at 0 V, and is ignored (--column v_b={name}).')
    groups = header.groups()
    blocks = [
        block | read_group(header, group, data.rows, sheet, reading)
        for group in (groups if "i_d" in reading.options.columns else groups[:1])
    ]
    return from_parts(blocks, lambda own: _marked(own, data, limit, reading), reading)


def _marked(block: Block, data: _Data, limit: float, reading: Reading) -> list[Curve]:
    flagged = np.abs(block["i_d"]) >= 0.999 * (limit or math.nan)
    if data.ours:
        with suppress(TypeError, IndexError):
            flagged[data.ours.get("flagged", [])] = True
        counted = ("sweep", "die_x", "die_y", *MARKS)
        numbers = {k: v for k in counted if isinstance(v := data.ours.get(k), int)}
        block |= {
            "curve": 0,
            **numbers,
            **{k: str(data.ours.get(k, "")) for k in ("device", "direction", "lot", "wafer")},
        }
    return assemble(block | {"flagged": flagged}, reading)


def _device(values: dict[str, str]) -> Block:
    def number(*keys: str) -> float:
        return next((spice_number(values[key]) for key in keys if key in values), math.nan)

    multiplier = number("MAIN.M")
    return {
        "temperature": round(number("TEMP") + CELSIUS_ZERO, 9),
        "width": number("MAIN.W", "W") * (multiplier if multiplier > 0 else 1),
        "length": number("MAIN.L", "L"),
        "device": values.get("DEV_NAME") or values.get("MODULE", ""),
        "polarity": {1.0: "n", -1.0: "p"}.get(number("TYPE"), ""),
    }
