"""`vt-station summary`, `statistics` and `mismatch`."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli import options as o
from station.cli.console import fail, printable, tell

if TYPE_CHECKING:
    import pandas as pd

    from station.lots.lot import Lot

Method = Annotated[str | None, typer.Option(metavar="NAME", help="[default: the recipe's, or tcr]")]
# A terminal is too narrow for the rest, which the other formats have.
PRINTED = (
    *("source", "lot", "wafer", "pair", "die_x", "die_y", "device", "width", "length"),
    *("parameter", "method", "v_ds"),
    *("v_bs", "temperature", "direction", "v_t", "v_t_sigma", "status", "swing", "i_on", "i_off"),
    *("dibl", "bin", "failed_limit", "doubtful", "unit", "area", "count", "left_out", "median"),
    *("robust_sigma", "ppk", "outside", "sigma", "a_vt", "a_vt_low", "a_vt_high", "outliers"),
    "doubt",
)
IF_THEY_VARY = ("source", "lot", "width", "length", "method", "v_bs", "temperature", "direction")
SCALED = {"a_vt": ("mV um", 1e9), "area": ("um2", 1e12), "sigma": ("mV", 1e3)}
SCALED |= dict.fromkeys(("width", "length"), ("um", 1e6))


@o.taking(o.READING | o.GIVEN | o.SETTINGS)
def summary(
    context: typer.Context,
    files: o.Files,
    method: Method = None,
    style: o.Output = o.Format.TABLE,
    out: o.ResultsFile = None,
) -> None:
    """One table: a row for each device, die and bias, with its parameters and bin."""
    from station.lots.summary import summary_of

    _tabulate(context, summary_of, method, style, out)


@o.taking(o.READING | o.GIVEN | o.SETTINGS)
def statistics(
    context: typer.Context,
    files: o.Files,
    method: Method = None,
    style: o.Output = o.Format.TABLE,
    out: o.ResultsFile = None,
) -> None:
    """Median, robust sigma, Ppk and outliers, by wafer and lot."""
    from station.lots.capability import statistics_of

    _tabulate(context, statistics_of, method, style, out)


@o.taking(o.READING | o.SETTINGS)
def mismatch(
    context: typer.Context,
    files: o.Files,
    pair: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Two devices. May be repeated. [default: the recipe's]"),
    ] = None,
    method: Method = None,
    style: o.Output = o.Format.TABLE,
    out: o.ResultsFile = None,
) -> None:
    """The mismatch of paired devices against area, and A_VT."""
    from station.lots.matching import mismatch_of

    pairs = [[name.strip() for name in text.split(",")] for text in pair or ()]
    _tabulate(context, lambda lot: mismatch_of(lot, pairs), method, style, out)


def read_lot(context: typer.Context, method: str | None, settings: dict[str, Any]) -> "Lot":
    """With its notes and errors reported."""
    from station.lots.lot import Lot
    from station.readers.paths import expand

    lot = Lot(expand(context.params["files"]), method, settings, o.read_options(context))
    is_empty = lot.values.empty
    for note in dict.fromkeys(lot.said.notes):
        tell(f"Note: {note}")
    for error in dict.fromkeys(lot.said.errors):
        fail(error)
    if is_empty and lot.said.errors:
        raise typer.Exit(2)
    return lot


def _tabulate(
    context: typer.Context,
    make: Callable[["Lot"], "pd.DataFrame"],
    method: str | None,
    style: o.Format,
    out: Path | None,
) -> None:
    from station.cli.tables import emit
    from station.writers.results import check_ending

    if out:
        check_ending(out)
    given = o.given(context) if "on_voltage" in context.params else {}
    table = make(lot := read_lot(context, method, given | o.settings(context)))
    if out or style != o.Format.TABLE:
        columns = {name: table[name].to_numpy(dtype=object) for name in table.columns}
        emit([columns], list(columns), style, out, list(set(lot.values["source"])))
    else:
        _print(table)
    if lot.said.errors:
        raise typer.Exit(2)


def _print(table: "pd.DataFrame") -> None:
    from station.cli.tables import aligned

    if "doubtful" in table:
        table = table.assign(doubtful=table["doubtful"].map(_of_printed))
    least = dict.fromkeys(IF_THEY_VARY, 2)
    names = [n for n in PRINTED if n in table and table[n].nunique() >= least.get(n, 1)]
    names = [name for name in names if (table[name] != "").any()]
    columns = [_column(name, table[name].tolist()) for name in names]
    right = [table[name].dtype.kind in "fi" for name in names]
    sys.stdout.write(
        "".join(f"{line}\n" for line in aligned(list(zip(*columns, strict=True)), right))
    )


def _of_printed(doubts: str) -> str:
    return "; ".join(doubt for doubt in doubts.split("; ") if doubt.partition(" ")[0] in PRINTED)


def _column(name: str, values: Sequence[Any]) -> list[str]:
    from station.cli.tables import STYLES, cell

    if name in ("v_t", "v_t_sigma", "v_ds", "v_bs", "temperature"):
        return [STYLES[name][0], *(cell(name, None if v != v else v) for v in values)]
    unit, factor = SCALED.get(name.removesuffix("_low").removesuffix("_high"), ("", 1))
    texts = [
        printable(v) if isinstance(v, str) else "-" if v != v else f"{v * factor:.5g}"
        for v in values
    ]
    return [f"{name} ({unit})" if unit else name, *texts]
