"""The top of a report: the thresholds in a table, and what went wrong where."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from station.analysis.statistics import statistics
from station.analysis.thresholds import counted
from station.extraction.reasons import explained
from station.report.study import Study, die_link
from station.units import to_its_error

MOST_ROWS = 300
MOST_PLACES = 40
BIN_MEANINGS = {
    "incomplete": "Not all of its sweeps were taken.",
    "low": "It is below a limit.",
    "high": "It is above a limit.",
    "open": "It conducts nothing.",
    "short": "Drain and source are shorted.",
    "breakdown": "The gate reached its compliance.",
}
# Each column's title, scale and format.
COLUMNS = {
    "label": ("Device", 0, ""),
    "method": ("Method", 0, ""),
    "v_ds": ("V_DS (V)", 1, "g"),
    "v_bs": ("V_BS (V)", 1, "g"),
    "temperature": ("T (K)", 1, "g"),
    "direction": ("Direction", 0, ""),
    "v_t": ("V_T (V)", 1, ".5f"),
    "v_t_sigma": ("\N{PLUS-MINUS SIGN} (mV)", 1e3, ".3f"),
    "status": ("Status", 0, ""),
    "reason": ("Reason", 0, ""),
    "ok": ("OK", 1, "d"),
    "suspect": ("Suspect", 1, "d"),
    "refused": ("Refused", 1, "d"),
    "mean": ("Mean (V)", 1, ".4f"),
    "deviation": ("Std. dev. (mV)", 1e3, ".2f"),
    "minimum": ("Min (V)", 1, ".4f"),
    "median": ("Median (V)", 1, ".4f"),
    "maximum": ("Max (V)", 1, ".4f"),
}


class Table(NamedTuple):
    """Cells as text. `more` counts the rows that were left out."""

    titles: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    more: int


@dataclass
class Finding:
    """One kind of trouble with one device. A place is a text and a link, which may be empty."""

    device: str
    name: str
    meaning: str
    places: list[tuple[str, str]] = field(default_factory=list)
    count: int = 0


def threshold_table(results: pd.DataFrame) -> Table:
    """Statistics if any device was measured more than once, and otherwise the results."""
    results = counted(results)
    summed = statistics(results, "label")
    table = summed if len(summed) < len(results) else results
    usual = {"v_bs": 0.0, "direction": "forward", "reason": ""}
    names = [n for n in COLUMNS if n in table and not (n in usual and (table[n] == usual[n]).all())]
    rows = [[_cell(name, row) for name in names] for row in table[:MOST_ROWS].to_dict("records")]
    titles, numeric = [COLUMNS[n][0] for n in names], [bool(COLUMNS[n][1]) for n in names]
    return Table(titles, numeric, rows, len(table) - len(rows))


def _cell(name: str, row: Mapping[Any, Any]) -> str:
    (_, scale, style), value = COLUMNS[name], row[name]
    if not scale:
        return str(value)
    if style.endswith("f") and (error := row.get("v_t_sigma", row.get("deviation"))) > 0:
        return to_its_error(value * scale, error * scale)
    return "\N{EN DASH}" if value != value else format(value * scale, style)


def findings(study: Study) -> list[Finding]:
    """Failed bins first, then the doubts and refusals that no bin accounts for."""
    found: dict[tuple[str, str], Finding] = {}
    files = {source: number for number, source in enumerate(study.runs)}

    def add(device: str, name: str, meaning: str, source: str, row: Any, bias: str) -> None:
        finding = found.setdefault((device, name), Finding(device, name, meaning))
        die = _die(row)
        place = (bias, "")
        if die and source in files:
            place = (f"({die[0]}, {die[1]})", die_link(files[source], *die))
        if place not in finding.places:
            finding.places.append(place)
            finding.count += 1

    dead = set()
    for source, run in study.runs.items():
        prefix = f"{run.path.name}: " * (study.results["source"].nunique() > 1)
        row: Any
        for row in run.bins[run.bins["bin"].isin(BIN_MEANINGS)].itertuples():
            name = row.bin + f": {row.failed_limit}" * bool(row.failed_limit)
            add(prefix + row.device, name, BIN_MEANINGS[row.bin], source, row, "")
            if row.bin in ("open", "short", "breakdown"):
                dead.add((source, row.device, _die(row)))
    for row in study.headline[study.headline["status"] != "ok"].itertuples():
        if (row.source, row.device, _die(row)) not in dead:
            bias = f"V_DS = {row.v_ds:g} V" + f" and V_BS = {row.v_bs:g} V" * bool(row.v_bs)
            meaning = explained(row.reason)
            add(row.label, f"{row.status}: {row.reason}", meaning, row.source, row, bias)
    for finding in found.values():
        del finding.places[MOST_PLACES:]
    return list(found.values())


def _die(row: Any) -> tuple[int, int] | None:
    return None if pd.isna(getattr(row, "die_x", None)) else (int(row.die_x), int(row.die_y))
