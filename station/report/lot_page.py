"""What the report of a lot shows: the answer, maps, box plots and failures, then details."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from station.analysis.catalogue import CURRENTS
from station.errors import InputError
from station.lots import findings
from station.lots.capability import WHOLE_LOT, described
from station.lots.findings import Series
from station.lots.lot import DIE, Lot, Wafer
from station.lots.matching import declared_pairs, mismatch_of
from station.palette import BIN_COLOURS, BIN_LETTERS
from station.report.answer import MOST_ROWS, Table
from station.report.lot_figures import WIDE, box_plot, pelgrom_plots
from station.units import FAMILIAR, readable, to_its_error

# With these, the summary of 25 wafers prints on two pages.
MOST_FINDINGS, MOST_BOXES, MOST_CAUSES, MOST_SERIES = 6, 4, 8, 8
SCALE_ENDS = (1, 99)  # percentiles, so that one wild die does not flatten every map
LEAST_SPAN = 20  # error bars, so that noise does not look like a pattern
SHADES = 64
PER_CENT = "\N{NO-BREAK SPACE}%"
TITLES = ["Parameter", "Wafer", "Count", "Median", "Robust sigma", "Limits", "Ppk", "Outliers"]


class LotPage:
    """The template asks it for each part."""

    def __init__(self, lot: Lot) -> None:
        self.lot, self.series = lot, findings.watched(lot)
        found = findings.findings_of(lot, self.series)
        self.findings, self.more_findings = found[:MOST_FINDINGS], found[MOST_FINDINGS:]
        chosen = [f.series for f in found if f.series] + [s for s in self.series if s.limits]
        chosen = chosen or self.series[:2]
        if all(series.parameter != "v_t" for series in chosen):
            chosen[1:1] = [series for series in self.series if series.parameter == "v_t"][:1]
        self.featured = list({series.title: series for series in chosen}.values())

    @property
    def title(self) -> str:
        """The lots' names."""
        names = [name for name in self._lots if name]
        lots = f"Lot{'s' * (len(names) > 1)} {', '.join(names)}: " * bool(names)
        return f"{lots}{len(self.lot.wafers)} wafers"

    def verdicts(self) -> Iterator[tuple[str, str, str]]:
        """For each lot: how it stands, that in words, and its yield."""
        for name, wafers in self._lots.items():
            standing, words = findings.verdict_of(wafers)
            final = _share([wafer.run.bins for wafer in wafers])
            first = _share([wafer.run.first_pass_bins for wafer in wafers])
            retested = any((wafer.run.bins["retest"] > 0).any() for wafer in wafers)
            subject = f"Lot {name}" if len(self._lots) > 1 else "The lot"
            before = f" after the retest, and {first} in the first pass" * retested
            yield (
                standing,
                f"{subject} {words}.".replace(" %", PER_CENT),
                f"Yield: {final}{before}.",
            )

    def notices(self) -> list[str]:
        """Each once, however many wafers it applies to."""
        wafers, said = self.lot.wafers, list(self.lot.cautions)
        for words, own in {
            "The readings are simulated, and no device was measured": [
                w for w in wafers if w.run.simulated
            ],
            "The run is not complete": [w for w in wafers if w.run.state != "finished"],
            "There are no limits, so a pass means only a working device with a trusted threshold": [
                w for w in wafers if not w.recipe["limits"]
            ],
        }.items():
            names = ": " + ", ".join(w.name for w in own) if len(own) < len(wafers) else ""
            said += [f"{words}{names}."] * bool(own)
        return said

    def pareto(self) -> list[tuple[str, int, float]]:
        """The commonest causes: each with its dies, and their share of the commonest's."""
        rows = findings.failures(self.lot.bins).drop_duplicates(["source", *DIE, "cause"])
        counts = rows["cause"].value_counts()
        shown = [(str(cause), int(count)) for cause, count in counts[:MOST_CAUSES].items()]
        shown += [("all others", int(counts[MOST_CAUSES:].sum()))] * (len(counts) > MOST_CAUSES)
        return [(cause, count, count / max(n for _, n in shown)) for cause, count in shown]

    def figures(self) -> Iterator[tuple[str, str, Figure]]:
        """Each with its name as a file, and its section."""
        drawn = [series for series in self.featured if series.rows["usable"].notna().any()]
        for number, series in enumerate(drawn[:MOST_BOXES], 1):
            yield f"wafers-{number}", "By wafer", box_plot(series)
        with suppress(InputError):  # no pair has enough values
            if declared_pairs(self.lot):
                for number, figure in enumerate(pelgrom_plots(mismatch_of(self.lot)), 1):
                    yield f"mismatch-{number}", "Mismatch", figure

    def table(self, *, by_wafer: bool) -> Table:
        """Of the featured series over the lot, or of all the watched ones by wafer too."""
        series = self.series if by_wafer else self.featured[:MOST_SERIES]
        pooled, rows = self.lot.pooled.index, []
        for each in series:
            parts = [(WHOLE_LOT, each.rows[each.rows.index.isin(pooled)])]
            if by_wafer and any(each is other for other in self.featured):
                parts += [(str(n), own) for n, own in each.rows.groupby("wafer_name", sort=False)]
            rows += [_row(each, name, own) for name, own in parts]
        kept = [k for k in range(len(TITLES)) if by_wafer or k != 1]
        cells = [[row[k] for k in kept] for row in rows[:MOST_ROWS]]
        return Table(
            [TITLES[k] for k in kept], [k > 1 for k in kept], cells, len(rows) - len(cells)
        )

    def maps(self) -> dict[str, Any]:
        """For the page's script."""
        dies = [wafer.run.bins.drop_duplicates(DIE) for wafer in self.lot.wafers]
        ordered = [
            *self.featured,
            *(s for s in self.series if all(s is not f for f in self.featured)),
        ]
        return {
            "wafers": [_wafer(*pair) for pair in zip(self.lot.wafers, dies, strict=True)],
            "bins": {name: [ink, BIN_LETTERS.get(name, "")] for name, ink in BIN_COLOURS.items()},
            "shades": [to_hex(colormaps["viridis"](k / (SHADES - 1))) for k in range(SHADES)],
            "series": [self._mapped(series, dies) for series in ordered],
        }

    @cached_property
    def _lots(self) -> dict[str, list[Wafer]]:
        lots: dict[str, list[Wafer]] = {}
        for wafer in self.lot.wafers:
            lots.setdefault(wafer.lot, []).append(wafer)
        return lots

    def _mapped(self, series: Series, dies: Sequence[pd.DataFrame]) -> dict[str, Any]:
        rows, is_current = series.rows, series.parameter in CURRENTS
        values = rows["usable"].abs() if is_current else rows["usable"]
        known = values.dropna()
        low, high = np.percentile(known, SCALE_ENDS) if len(known) else (0.0, 1.0)
        logarithmic = bool(is_current and high > WIDE * low > 0)
        if not logarithmic:
            least = LEAST_SPAN * np.nan_to_num(rows["sigma"].fillna(0).median())
            half = max(high - low, least, 1e-6 * abs(high)) / 2 or 1.0
            low, high = (high + low) / 2 - half, (high + low) / 2 + half
        at = dict(
            zip(zip(rows["source"], rows["die_x"], rows["die_y"], strict=True), values, strict=True)
        )
        return {
            "title": series.title,
            "unit": series.unit,
            "scale": [float(low), float(high), logarithmic],
            "ends": [readable(end, series.unit, 4) for end in (low, high)],
            "values": [
                [
                    _short(at.get((wafer.source, x, y), np.nan))
                    for x, y in own[DIE].to_numpy().tolist()
                ]
                for wafer, own in zip(self.lot.wafers, dies, strict=True)
            ],
        }


def _short(value: float) -> float | None:
    return float(f"{value:.5g}") if np.isfinite(value) else None


def _share(tables: Sequence[pd.DataFrame]) -> str:
    """A die that is in two runs of one wafer counts once, by the later."""
    dies = pd.concat([bins.assign(run=k) for k, bins in enumerate(tables)]).sort_values("time")
    dies["run"] = dies["run"].where(dies["wafer"] == "", -1)
    verdicts = dies.drop_duplicates(["wafer", "run", *DIE], keep="last")["die_verdict"]
    good, unsure = (verdicts == "good").sum(), (verdicts == "undecided").sum()
    share = f"{100 * good / max(len(verdicts), 1):.1f} %" + f", {unsure} undecided" * bool(unsure)
    return f"{good} of {len(verdicts)} dies ({share})"


def _wafer(wafer: Wafer, dies: pd.DataFrame) -> dict[str, Any]:
    layout = wafer.recipe["wafer"]
    (good, _, count), first = (
        findings.yield_of(bins) for bins in (wafer.run.bins, wafer.run.first_pass_bins)
    )
    before = f" (first {100 * first[0] / max(first[2], 1):.0f} %)" * (first[0] != good)
    return {
        "name": wafer.name,
        "yield": f"{100 * good / max(count, 1):.0f}{PER_CENT}{before}",
        "notch": layout.get("notch"),
        "flip": [layout.get("x_direction") == "left", layout.get("y_direction") == "down"],
        "dies": dies[[*DIE, "die_bin"]].to_numpy().tolist(),
    }


def _row(series: Series, wafer: str, rows: pd.DataFrame) -> list[str]:
    found = described(rows["usable"].to_numpy(), series.limits)
    unit, factor = FAMILIAR.get(series.unit, (series.unit, 1))
    median, spread, low, high = (
        found.get(name, np.nan) * factor
        for name in ("median", "robust_sigma", "low_limit", "high_limit")
    )
    bounds = [f"{sign} {b:g}" for sign, b in (("\u2265", low), ("\u2264", high)) if np.isfinite(b)]
    return [
        series.title + f" ({unit})" * bool(unit),
        wafer,
        f"{found['count']:.0f}",
        to_its_error(median, spread),
        to_its_error(spread, spread),
        ", ".join(bounds),
        f"{found['ppk']:.2f}" if "ppk" in found else "",
        f"{found['outliers']:.0f}",
    ]
