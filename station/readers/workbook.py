"""Workbooks: those of the Keithley 4200's KITE and Clarius, and plain tables on sheets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from station.curves import Curve
from station.readers.blocks import Block, from_parts
from station.readers.cells import parse_cell
from station.readers.header import Group, Header
from station.readers.layouts import layout_of
from station.readers.names import understand
from station.readers.options import Reading
from station.readers.remarks import remarks
from station.readers.sheets import Sheet
from station.readers.table import read_table

SHORT_SHEET = 60  # rows; a sheet of remarks has no more


@dataclass(frozen=True)
class _Terminal:
    """One column of a run's settings."""

    role: str
    settings: dict[str, str]

    def text(self, *keys: str) -> str:
        return next((self.settings[key] for key in keys if key in self.settings), "")

    def number(self, *keys: str) -> float:
        cell = parse_cell(self.text(*keys))
        return cell.value if cell else math.nan

    @property
    def function(self) -> str:
        return self.text("forcing function", "operation mode").lower()


def read_workbook(sheets: Sequence[Sheet], reading: Reading) -> list[Curve]:
    """The curves of every data sheet."""
    settings = next((sheet for sheet in sheets if sheet.name.lower() == "settings"), None)
    runs = _runs(settings) if settings else {}
    data = [
        s for s in sheets if s.head(1) and not (runs and s.name.lower() in ("calc", "settings"))
    ]
    notes = [s for s in data if _holds_remarks(s)] if len(data) > 1 else []
    stated: Block = {}
    for sheet in notes:
        stated |= remarks(sheet.rows(), sheet, reading)

    def read(sheet: Sheet) -> list[Curve]:
        if layout := layout_of(sheet):
            return layout.read(sheet, reading)
        terminals = _terminals_of(sheet, runs)
        if any(t.role == "v_d" and "sweep" in t.function for t in terminals):
            raise reading.output_curves()
        curves = read_table(
            sheet,
            reading,
            lambda block, group: stated | _with_settings(block, group, terminals),
            lambda header: _rename(header, terminals, reading),
        )
        if not runs and len(data) - len(notes) > 1:  # such sheets are most likely different devices
            for curve in curves:
                curve.device = curve.device or sheet.name
        return curves

    return from_parts([sheet for sheet in data if sheet not in notes], read, reading)


def _holds_remarks(sheet: Sheet) -> bool:
    rows = sheet.head(SHORT_SHEET + 1)
    return len(rows) <= SHORT_SHEET and not any(
        sum(parse_cell(cell) is not None for cell in cells if cell) > 1 for _, cells in rows
    )


def _runs(settings: Sheet) -> dict[str, list[_Terminal]]:
    """The terminals of each run, by the run's title."""
    runs: dict[str, list[_Terminal]] = {}
    rows = [cells for _, cells in settings.rows()]
    title, terminals = "", list[_Terminal]()
    for k, (key, *cells) in enumerate(rows):
        if (
            0 < k < len(rows) - 1
            and rows[k - 1][0].startswith("===")
            and rows[k + 1][0].startswith("===")
        ):
            title, terminals = key.lower().replace(" ", ""), []
        elif key.lower() == "device terminal":
            terminals = runs[title] = [
                _Terminal(understand(f"{cell} voltage").role, {}) for cell in cells
            ]
        else:
            for terminal, cell in zip(terminals, cells, strict=False):
                terminal.settings.setdefault(key.lower(), cell)
    return runs


def _terminals_of(sheet: Sheet, runs: dict[str, list[_Terminal]]) -> list[_Terminal]:
    name = sheet.name.lower().replace(" ", "")
    if name in runs or (len(runs) != 1 and name != "data"):
        return runs.get(name, [])
    return next(
        (runs[title] for title in ("latestrun", "initialrun") if title in runs),
        next(iter(runs.values()), []),
    )


def _rename(header: Header, terminals: Sequence[_Terminal], reading: Reading) -> None:
    """The settings say which terminal a column belongs to, whatever it is called."""
    for terminal in terminals:
        name = terminal.text("name")
        pairs = [(terminal.role, name)]
        if terminal.role in ("v_d", "v_g") and name.endswith("V"):
            pairs.append((terminal.role.replace("v", "i"), name[:-1] + "I"))
        for role, title in pairs:
            if (
                role
                and title
                and role not in reading.options.columns
                and (found := header.find(title))
            ):
                header.assign(role, found)


def _with_settings(block: Block, group: Group, terminals: Sequence[_Terminal]) -> Block:
    for terminal in terminals:
        level = terminal.number("start/level", "start/bias")
        if "step" in terminal.function:
            level += ((group.index or 1) - 1) * (
                terminal.number("step") if "list" not in terminal.function else math.nan
            )
        held = "voltage" in terminal.function and "sweep" not in terminal.function
        if terminal.role in ("v_d", "v_b", "v_s") and held and math.isfinite(level):
            block.setdefault(terminal.role, level)
        if terminal.role == "v_d" and (limit := abs(terminal.number("compliance"))):
            block["flagged"] = np.abs(block["i_d"]) >= 0.999 * limit
    return block
