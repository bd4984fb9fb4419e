"""Keysight EasyEXPERT's tagged CSV, in which the first field says what each line is."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from station.curves import Curve
from station.extraction.arrays import Floats
from station.readers.blocks import assemble, from_parts
from station.readers.cells import parse_cell
from station.readers.columns import read_group, read_numbers
from station.readers.header import Group, Header
from station.readers.names import understand
from station.readers.options import Reading
from station.readers.remarks import remarks
from station.readers.sheets import FirstRows, Row, Sheet, split
from station.readers.table import check_last_row

TAGS = ("setuptitle", "testparameter", "primitivetest", "applicationtest", "dataname")
_READINGS = re.compile(r"^DataValue,.*+\n(?:DataValue,.*+\n)++", re.MULTILINE)
BIASES = ("v_d", "v_ds", "v_b", "v_bs", "v_s")


@dataclass
class _Record:
    line: int
    parameters: dict[str, list[str]] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    columns: Floats | None = None  # in place of the rows, where those are plain numbers
    last: int = 0  # the line of the last reading
    stated: list[Row] = field(default_factory=list)  # an application test's parameters, and remarks

    @property
    def count(self) -> int:
        return len(self.rows) if self.columns is None else self.columns.shape[1]

    def texts(self, key: str) -> list[str]:
        return self.parameters.get(key, [])

    def number(self, key: str, position: int = 0) -> float:
        cell = parse_cell([*self.texts(key)[position:], ""][0])
        return cell.value if cell else math.nan


def is_tagged(sheet: Sheet) -> bool:
    """Whether the first rows carry EasyEXPERT's tags."""
    return any(cells[0].split(",")[0].lower() in TAGS for _, cells in sheet.top)


def read_easyexpert(sheet: Sheet, reading: Reading) -> list[Curve]:
    """The curves of every record, oldest first."""
    if sheet.cells is None:  # tags outnumber numbers, so the separator is told from the tags
        tag = next(cells[0] for _, cells in sheet.top if cells[0].lower().startswith(TAGS))
        sheet.separator = "," if "," in tag else sheet.separator
    records = _records(sheet, reading)
    return from_parts(reversed(records), lambda record: _curves(record, sheet, reading), reading)


def _rows(sheet: Sheet) -> Iterator[tuple[int, list[str] | Floats]]:
    """A run of readings that are all plain numbers comes as one array, under its last line."""
    if sheet.cells is not None or sheet.separator != ",":
        yield from sheet.rows()
        return
    text, at, line = sheet.text, 0, 1
    for run in (*_READINGS.finditer(text), None):
        values, end = None, run.start() if run else len(text)
        if run and text.startswith("DataName", text.rfind("\n", 0, max(end - 1, 0)) + 1):
            values = _numbers(run[0], text[run.end() : run.end() + 200])
        if run and values is None:
            continue
        for number, row in enumerate(text[at:end].split("\n"), line):
            if not row.startswith("AnalysisSetup") and any(cells := split(row, ",")):
                yield number, cells
        if run and values is not None:
            at, line = run.end(), number + len(values)
            yield line - 1, values


def _numbers(run: str, after: str) -> Floats | None:
    if after.strip() and not after.lstrip().lower().startswith(TAGS):
        return None
    try:
        numbers = io.StringIO(run.replace("DataValue,", ""))
        values = (
            np.loadtxt(numbers, delimiter=",", comments=None, ndmin=2)
            if run[10:30].strip()
            else None
        )
    except ValueError:
        return None
    return values if values is not None and len(values) == run.count("\n") else None


def _records(sheet: Sheet, reading: Reading) -> list[_Record]:
    records, line = [_Record(1)], 1
    for line, row in _rows(sheet):
        record = records[-1]
        if isinstance(row, np.ndarray):
            if row.shape[1] > len(record.titles):
                raise reading.error("it has more values than names.", sheet.place(line))
            missing = np.full((len(record.titles) - row.shape[1], len(row)), np.nan)
            record.columns, record.last = np.vstack([row.T, missing]), line
            continue
        tag, *cells = row
        kind = tag.lower()
        if kind == "setuptitle":
            records.append(record := _Record(line))
        elif kind == "dataname" and record.titles:
            records.append(record := _Record(line, record.parameters, stated=record.stated))
        if kind in ("testparameter", "dutparameter", "metadata") and cells:
            record.parameters[key := cells[0].lower()] = cells[1:]
            if key in ("name", "value", "testrecord.remarks"):
                record.stated.append((line, [key.rpartition(".")[2], *cells[1:]]))
        elif kind in ("dimension1", "dimension2"):
            record.parameters[kind] = cells
        elif kind == "dataname":
            record.titles = cells
        elif (
            kind == "datavalue"
            and record.titles
            and not any(cells[len(record.titles) :])
            and record.columns is None
        ):
            record.rows.append((line, cells))
            record.last = line
        elif kind == "datavalue" or (
            record.titles and kind not in TAGS and not kind.startswith(("analysis", "#"))
        ):
            raise reading.error(f'"{", ".join([tag, *cells])[:60]}" is garbled.', sheet.place(line))
    if (not records[-1].count and sheet.cut_short_at(line)) or not any(r.count for r in records):
        raise reading.error(
            "the file ends before its readings. Was it cut short?", sheet.place(line)
        )
    check_last_row(records[-1].rows, range(len(records[-1].titles)), sheet, reading)
    return [record for record in records if record.count]


def _curves(record: _Record, sheet: Sheet, reading: Reading) -> list[Curve]:
    rows: Sequence[Row] = record.rows if record.columns is None else FirstRows(record.columns)
    header = Header(record.titles, reading, sheet.place(record.line), rows)
    voltages = record.texts("channel.vname")
    header.check_options(voltages)
    points, steps = record.number("dimension1"), record.number("dimension2")
    if record.count < points * steps:
        reading.note(
            f"a record ends after {record.count} of its {points * steps:.0f} readings.",
            sheet.place(record.last),
        )
    block = remarks(record.stated, sheet, reading)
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

    def read(group: Group) -> list[Curve]:
        if record.columns is None:
            own = block | read_group(header, group, record.rows, sheet, reading)
        else:
            own = block | read_numbers(header, group, record.columns, reading)
        if not {"v_g", "v_gs"} & set(own) and voltages:
            raise header.lacking("v_g")
        clipped = np.abs(own["i_d"]) >= 0.999 * abs(limit or math.nan)
        return assemble(own | {"flagged": own.get("flagged", False) | clipped}, reading)

    groups = header.groups()
    return from_parts(groups if "i_d" in reading.options.columns else groups[:1], read, reading)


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
    named = {name.casefold(): role for role, name in reading.options.named()}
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
        chosen = header.find(dict(reading.options.named()).get("i_d", "\0"))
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
        levels = start + step * (np.arange(record.count) // (points or math.nan))
    follows = _function(record, channel) not in ("VAR2", "CONST")
    if not mode.startswith("V") or follows or not np.all(np.isfinite(levels)):
        name = record.texts("channel.vname")[channel]
        raise reading.error(
            f'the voltage of the channel "{name}" is not on record.', sheet.place(record.line)
        )
    return levels
