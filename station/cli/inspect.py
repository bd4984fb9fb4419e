"""`vt-station inspect`."""

import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import typer

from station.cli import options as o
from station.cli.console import fail, printable
from station.errors import InputError

if TYPE_CHECKING:
    from station.curves import Curve
    from station.readers.options import Reading

MOST_ROWS = 40


@o.taking(o.READING)
def inspect(context: typer.Context, files: o.Files) -> None:
    """Show how files are understood: format, columns, biases, sizes, and what is assumed."""
    from station.readers.detection import read_file
    from station.readers.options import Reading
    from station.readers.paths import expand

    options, failed = o.read_options(context), False
    for number, path in enumerate(expand(files)):
        reading, curves, error = Reading(str(path), options), [], ""
        try:
            curves = read_file(path, reading)
        except InputError as trouble:
            error = str(trouble)
        lines = [f"{path}: {reading.format or 'not read'}", *_lines(reading, curves)]
        sys.stdout.write("\n" * bool(number) + "".join(f"{printable(line)}\n" for line in lines))
        sys.stdout.flush()
        if error:
            failed = True
            fail(error)
    if failed:
        raise typer.Exit(2)


def _lines(reading: "Reading", curves: Sequence["Curve"]) -> Iterator[str]:
    from station.analysis.batching import assumptions

    for table in reading.tables:
        rows = [[str(k), c.title, c.role or "-", c.unit, c.first] for k, c in enumerate(table, 1)]
        yield from _section("Columns", ["number", "name", "role", "unit", "first values"], rows)
    if curves:
        about = [_about(curve) for curve in curves]
        names = [name for name in about[0] if any(row[name] for row in about)]
        yield from _section(
            f"Curves ({len(curves)})", names, [[r[n] for n in names] for r in about]
        )
    notes = [note.removeprefix(reading.source).lstrip(":, ") for note in reading.notes]
    notes += assumptions(curves, uses_size=True)
    yield from ["Assumed or left out"] * bool(notes)
    yield from (f"  {note[:1].upper()}{note[1:]}".partition("\n")[0] for note in notes)


def _section(title: str, names: list[str], rows: list[list[str]]) -> Iterator[str]:
    from station.cli.tables import aligned

    yield title
    yield from (f"  {line}" for line in aligned([names, *rows[:MOST_ROWS]]))
    yield from [f"  and {len(rows) - MOST_ROWS} more"] * (len(rows) > MOST_ROWS)


def _about(curve: "Curve") -> dict[str, str]:
    import numpy as np

    def number(value: float | None, scale: float = 1) -> str:
        return "" if value is None else f"{value * scale:.5g}"

    size = np.abs(curve.i_d[np.isfinite(curve.i_d)])
    return {
        "device": curve.device,
        "die": str(curve.die or ""),
        "V_GS (V)": " to ".join(map(number, [*curve.v_g[:1], *curve.v_g[-1:]])),
        "points": str(len(size)),
        "flagged": "" if curve.flagged is None else str(curve.flagged.sum() or ""),
        "|I_D| (A)": f"{size.min():.2g} to {size.max():.2g}" if len(size) else "",
        "V_DS (V)": number(curve.v_ds),
        "V_BS (V)": number(curve.v_bs),
        "T (K)": number(curve.temperature),
        "W (um)": number(curve.width, 1e6),
        "L (um)": number(curve.length, 1e6),
        "polarity": curve.polarity or "",
        "stress (s)": number(curve.stress_time),
    }
