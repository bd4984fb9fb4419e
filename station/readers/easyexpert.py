"""Keysight EasyEXPERT's tagged CSV, in which the first field says what each line is."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from station.curves import Curve
from station.readers.blocks import Block, assemble, from_parts
from station.readers.cells import parse_cell
from station.readers.columns import Header, read_group
from station.readers.names import understand
from station.readers.options import Reading
from station.readers.remarks import remarks
from station.readers.sheets import Row, Sheet
from station.readers.table import check_last_row

TAGS = ("setuptitle", "testparameter", "primitivetest", "applicationtest", "dataname")
BIASES = ("v_d", "v_ds", "v_b", "v_bs", "v_s")


@dataclass
class _Record:
    line: int
    parameters: dict[str, list[str]] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    def texts(self, key: str) -> list[str]:
        return self.parameters.get(key, [])

    def number(self, key: str, position: int = 0) -> float:
        cell = parse_cell([*self.texts(key)[position:], ""][0])
        return cell.value if cell else math.nan


def is_tagged(sheet: Sheet) -> bool:
    """Whether the first rows carry EasyEXPERT's tags."""
    return any(cells[0].split(",")[0].lower() in TAGS for _, cells in sheet.head(12))


def read_easyexpert(sheet: Sheet, reading: Reading) -> list[Curve]:
    """The curves of every record, oldest first."""
    if sheet.cells is None:  # tags outnumber numbers, so the separator is told from the tags
        tag = next(cells[0] for _, cells in sheet.head(12) if cells[0].lower().startswith(TAGS))
        sheet.separator = "," if "," in tag else sheet.separator
    records = _records(sheet, reading)
    return from_parts(reversed(records), lambda record: _curves(record, sheet, reading), reading)


def _records(sheet: Sheet, reading: Reading) -> list[_Record]:
    records, line = [_Record(1)], 1
    for line, (tag, *cells) in sheet.rows():
        kind, record = tag.lower(), records[-1]
        if kind == "setuptitle" or (kind == "dataname" and record.titles):
            records.append(
                record := _Record(line, {} if kind == "setuptitle" else record.parameters)
            )
        if kind in ("testparameter", "metadata") and cells:
            record.parameters[cells[0].lower()] = cells[1:]
        elif kind in ("dimension1", "dimension2"):
            record.parameters[kind] = cells
        elif kind == "dataname":
            record.titles = cells
        elif kind == "datavalue" and record.titles and not any(cells[len(record.titles) :]):
            record.rows.append((line, cells))
        elif kind == "datavalue" or (
            record.rows and kind not in TAGS and not kind.startswith(("analysis", "#"))
        ):
            raise reading.error(f'"{", ".join([tag, *cells])[:60]}" is garbled.', sheet.place(line))
    if (not records[-1].rows and sheet.cut_short_at(line)) or not any(r.rows for r in records):
        raise reading.error(
            "the file ends before its readings. Was it cut short?", sheet.place(line)
        )
    check_last_row(records[-1].rows, range(len(records[-1].titles)), sheet, reading)
    return [record for record in records if record.rows]


def _curves(record: _Record, sheet: Sheet, reading: Reading) -> list[Curve]:
    header = Header(record.titles, reading, sheet.place(record.line))
    voltages = record.texts("channel.vname")
    header.check_options(voltages)
    points, steps = record.number("dimension1"), record.number("dimension2")
    if len(record.rows) < points * steps:
        reading.note(
            f"a record ends after {len(record.rows)} of its {points * steps:.0f} readings.",
            sheet.place(record.rows[-1][0]),
        )
    # An application test lists its parameters as a row of names and a row of values.
    listed = zip(record.texts("name"), record.texts("value"), strict=False)
    block: Block = remarks(((record.line, list(pair)) for pair in listed), sheet, reading)
    block["device"] = "".join(record.texts("testrecord.testtarget")[:1])
    limit = math.nan
    for channel, role in _channel_roles(record, header, sheet, reading).items():
        if found := header.find(voltages[channel]):
            header.assign(role, found)
        elif role in BIASES:
            block[role] = _levels(record, channel, points, sheet, reading)
        if role in ("v_d", "v_ds"):
            stepped = _function(record, channel) == "VAR2"
            limit = record.number(
                *(
                    ("measurement.secondary.compliance", 0)
                    if stepped
                    else ("measurement.bias.compliance", channel)
                )
            )
        current = {"v_d": "i_d", "v_ds": "i_d", "v_g": "i_g", "v_gs": "i_g"}.get(role)
        if (
            current
            and current not in reading.options.columns
            and (found := _current_columns(record, header, channel))
        ):
            header.assign(current, found)
    block |= read_group(header, header.groups()[0], record.rows, sheet, reading)
    if not {"v_g", "v_gs"} & set(block) and voltages:
        raise header.lacking("v_g")
    block["flagged"] = block.get("flagged", False) | (
        np.abs(block["i_d"]) >= 0.999 * abs(limit or math.nan)
    )
    return assemble(block, reading)


def _function(record: _Record, channel: int) -> str:
    return [*record.texts("channel.func")[channel:], ""][0].upper()


def _current_columns(record: _Record, header: Header, channel: int) -> list[int]:
    name = [*record.texts("channel.iname")[channel:], ""][0]
    return header.find(name) if name else []


def _channel_roles(
    record: _Record, header: Header, sheet: Sheet, reading: Reading
) -> dict[int, str]:
    """By the user's word, then by the channels' names, then by what is swept and recorded."""
    names, place = record.texts("channel.vname"), sheet.place(record.line)
    channels = [k for k, name in enumerate(names) if name]
    if not channels:
        return {}
    named = {name.casefold(): role for role, name in reading.options.columns.items()}
    roles = {k: named[names[k].casefold()] for k in channels if names[k].casefold() in named}
    swept = next((k for k in channels if _function(record, k) == "VAR1"), None)
    if swept is None:
        raise reading.not_transfer("this record is not a sweep.", place)
    for k in channels:
        role = understand(names[k]).role
        taken = any(other[:3] == role[:3] for other in roles.values())
        if (
            role.startswith("v_")
            and not taken
            and (k == swept or role[:3] != "v_g" or not _names_gate(names[swept]))
        ):
            roles.setdefault(k, role)
    recorded = [k for k in channels if _current_columns(record, header, k)]
    if (
        swept not in roles
        and recorded != [swept]
        and not any(r[:3] == "v_g" for r in roles.values())
    ):
        roles[swept] = "v_g"
    if roles.get(swept, "v_d")[:3] == "v_d":
        raise reading.output_curves()
    if roles[swept][:3] != "v_g":
        raise reading.not_transfer(
            f"this record sweeps {names[swept]}, which is not the gate.", place
        )
    if not any(role[:3] == "v_d" for role in roles.values()):
        chosen = header.find(reading.options.columns.get("i_d", "\0"))
        drains = [
            k
            for k in recorded
            if k not in roles and chosen in ([], _current_columns(record, header, k))
        ]
        if len(drains) != 1:
            unknown = ", ".join(names[k] for k in channels if k not in roles)
            raise reading.error(
                f"which of {unknown} is the drain? Name it with --column v_d=NAME.",
                place,
            )
        roles[drains[0]] = "v_d"
    for k in set(channels) - set(roles):
        if np.any(_levels(record, k, math.inf, sheet, reading)) or _function(record, k) == "VAR2":
            raise reading.error(
                f'the channel "{names[k]}" is not at 0 V, and what it drives is not known. '
                f"Tell with --column v_b={names[k]} or --column v_s={names[k]}.",
                place,
            )
    return roles


def _names_gate(name: str) -> bool:
    return understand(name).role[:3] == "v_g"


def _levels(record: _Record, channel: int, points: float, sheet: Sheet, reading: Reading) -> Any:
    """The voltage that a channel held at each reading."""
    mode = [*record.texts("channel.mode")[channel:], "V"][0].upper()
    if mode == "COMMON":
        return 0.0
    levels: Any = record.number("measurement.bias.source", channel)
    if _function(record, channel) == "VAR2":
        start, step = (record.number(f"measurement.secondary.{key}") for key in ("start", "step"))
        levels = start + step * (np.arange(len(record.rows)) // (points or math.nan))
    follows = _function(record, channel) not in ("VAR2", "CONST")
    if not mode.startswith("V") or follows or not np.all(np.isfinite(levels)):
        name = record.texts("channel.vname")[channel]
        raise reading.error(
            f'the voltage of the channel "{name}" is not on record.', sheet.place(record.line)
        )
    return levels
