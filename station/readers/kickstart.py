"""Keithley KickStart: settings with a dot for each level, and then a table."""

import re

import numpy as np

from station.curves import Curve
from station.readers.blocks import Block
from station.readers.cells import parse_cell, scale_of
from station.readers.header import Group, Header
from station.readers.heads import find_header
from station.readers.names import understand
from station.readers.options import Reading
from station.readers.sheets import Sheet
from station.readers.table import MAX_PREAMBLE, read_table

LOOKED_AT = 100  # rows
AT_LIMIT = 0.999


def is_kickstart(sheet: Sheet) -> bool:
    """Whether it has the settings of a channel."""
    if sheet.cells is None and ".channel" not in sheet.text[:20_000].lower():
        return False
    return any(
        re.match(r"\.+channel\b", cells[0], re.IGNORECASE) for _, cells in sheet.head(LOOKED_AT)
    )


def read_kickstart(sheet: Sheet, reading: Reading) -> list[Curve]:
    """The settings are no remarks: a pulse's width or a range would pass for the device's."""
    found = find_header(sheet.head(MAX_PREAMBLE), sheet, reading)
    channels: list[dict[str, str]] = []
    for _, cells in found.above:
        key, *values = (part.strip() for part in re.split(r"[,;\t]", "\t".join(cells), maxsplit=1))
        if key.startswith("."):
            channels += [{}] * (key.lstrip(".").lower() == "channel" or not channels)
            channels[-1].setdefault(key.lstrip(".").lower(), "".join(values).strip("\t ,;"))
    roles = [_role(channel.get("channel", ""), found.header) for channel in channels]

    def complete(block: Block, _: Group) -> Block:
        for role, channel in zip(roles, channels, strict=True):
            level, limit = _number(channel, "bias level", "V"), _number(channel, "limit", "A")
            held = channel.get("function", "").lower() == "voltage bias"
            if role in ("v_d", "v_b", "v_s") and held and level is not None:
                block.setdefault(role, level)
            if role == "v_d" and limit:
                block["flagged"] = np.abs(block["i_d"]) >= AT_LIMIT * abs(limit)
        return block

    above = [row for row in found.above if not row[1][0].startswith(".")]
    return read_table(sheet, reading, complete, found=found._replace(above=above))


def _role(channel: str, header: Header) -> str:
    """By its name, or by the role that the user has given to one of its columns."""
    own = (n.role for t, n in zip(header.titles, header.names, strict=True) if f"{channel} " in t)
    role = understand(f"{channel} voltage").role or next(filter(None, own), "")
    return f"v_{role[2:3]}" * bool(channel and role[:2] in ("v_", "i_"))


def _number(channel: dict[str, str], key: str, unit: str) -> float | None:
    cell = parse_cell(channel.get(key, ""))
    scale = scale_of(cell.unit, unit) if cell else None
    return cell.value * scale if cell and scale and cell.value == cell.value else None
