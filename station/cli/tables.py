"""Results as text for people to read."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from station.analysis.batching import Columns
from station.cli.console import printable, tell
from station.cli.options import Format
from station.extraction.reasons import explained
from station.units import FAMILIAR
from station.writers import results

# Each column's title and number format.
STYLES = {
    "die_x": ("die x", "d"),
    "die_y": ("die y", "d"),
    "sweep": ("sweep", "d"),
    "v_ds": ("V_DS (V)", ".4g"),
    "v_bs": ("V_BS (V)", ".4g"),
    "temperature": ("T (K)", ".5g"),
    "stress_time": ("stress (s)", ".5g"),
    "recovery_time": ("recovery (s)", ".4g"),
    "stress_gap": ("gap (s)", ".3g"),
    "v_t": ("V_T (V)", ".5f"),
    "v_t_sigma": ("+/- (mV)", ".3f"),
    "value": ("value", ".5g"),
    "sigma": ("+/-", ".2g"),
}
ALWAYS = ("v_ds", "method", "v_t", "v_t_sigma", "parameter", "value", "sigma", "unit", "status")
AGES = ("stress_time", "recovery_time", "stress_gap")
IF_THEY_VARY = (
    "lot",
    "wafer",
    "device",
    "die_x",
    "die_y",
    "v_bs",
    "temperature",
    "retest",
    "direction",
    *AGES,
)


def cell(name: str, value: Any) -> str:
    """One value as it is shown."""
    if value is None:
        return "-" if name in ("v_t", "value") else ""
    if name not in STYLES:
        return printable(str(value)).replace("\n", " ")
    return format(value * 1e3 if name == "v_t_sigma" else value, STYLES[name][1])


def aligned(
    rows: Sequence[Sequence[str]], right: Sequence[bool] = (), least: Sequence[int] = ()
) -> list[str]:
    """Lines in which the cells stand in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths = [max(pair) for pair in zip(widths, least or widths, strict=True)]
    sides = list(zip(widths, right or [False] * len(widths), strict=True))
    return [
        "  ".join(
            text.rjust(w) if r else text.ljust(w) for text, (w, r) in zip(row, sides, strict=True)
        ).rstrip()
        for row in rows
    ]


def titles(names: Sequence[str]) -> list[str]:
    """The columns' headings."""
    return [STYLES[name][0] if name in STYLES else name for name in names]


def print_table(parts: Iterable[Columns], names: Sequence[str]) -> None:
    """A table for each file. What is the same in all its rows stands in its heading."""
    by_source: dict[str, list[dict[str, Any]]] = {}
    for values in results.rows_of(parts, names):
        row = dict(zip(names, values, strict=True))
        if row.get("unit") in FAMILIAR:
            row["unit"], factor = FAMILIAR[row["unit"]]
            row |= {
                name: row[name] * factor for name in ("value", "sigma") if row[name] is not None
            }
        by_source.setdefault(row["source"], []).append(row)
    for number, (source, rows) in enumerate(by_source.items()):
        varying = [name for name in IF_THEY_VARY if len(_levels(rows, name)) > 1]
        shown = [
            n
            for n in names
            if n in ALWAYS or n in varying or (n == "reason" and any(r[n] for r in rows))
        ]
        shown = with_ages_first(shown)
        named = [n for n in IF_THEY_VARY if n not in ("retest", "direction", *AGES[1:])]
        same = [n for n in named if n not in varying and rows[0].get(n) not in (None, "")]
        heading = ", ".join(
            f"{title} {cell(n, rows[0][n])}" for n, title in zip(same, titles(same), strict=True)
        )
        table = [titles(shown), *([cell(name, row[name]) for name in shown] for row in rows)]
        lines = [
            f"{printable(source)}: {heading}",
            *aligned(table, [name in STYLES for name in shown]),
        ]
        sys.stdout.write("\n" * bool(number) + "\n".join(lines) + "\n")
    sys.stdout.flush()
    explain({row["reason"] for rows in by_source.values() for row in rows})


def _levels(rows: Sequence[dict[str, Any]], name: str) -> set[Any]:
    return {(row.get(name) or 0) if name in AGES else row.get(name) for row in rows}


def with_ages_first(names: Sequence[str]) -> list[str]:
    """In files they come last, but on a terminal they belong with the other conditions."""
    others = [name for name in names if name not in AGES]
    at = others.index("v_ds") + 1
    return [*others[:at], *(name for name in names if name in AGES), *others[at:]]


def explain(codes: Iterable[str]) -> None:
    """Say what each reason code means."""
    for code in sorted(filter(None, codes)):
        tell(f"{code}: {explained(code)}")


def emit(
    parts: Iterable[Columns],
    names: Sequence[str],
    style: Format,
    out: Path | None,
    inputs: Sequence[str | Path],
) -> None:
    """Print results, or write them to a file."""
    if out:
        results.write_file(parts, names, out, inputs)
        tell(f"Wrote {out}")
    elif style == Format.TABLE:
        print_table(parts, names)
    else:
        (results.write_csv if style == Format.CSV else results.write_json)(parts, names, sys.stdout)
