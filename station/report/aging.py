"""Figures of a stress: shift against time, the curves by age, and the currents meanwhile."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from station.analysis.catalogue import CATALOGUE
from station.curves import is_whole
from station.kinds import KINDS
from station.palette import SERIES, colour
from station.readers.run_file import read_part
from station.report.answer import MOST_ROWS, Table
from station.report.study import Study
from station.report.style import I_D, MARKERS, V_G, bias_of, first_few, place_of, plain
from station.units import age_in_words, to_its_error

SHIFT = r"$|\Delta V_\mathrm{T}|$ (mV)"
STRESS = "Stress time (s)"
MOST_SERIES = 60  # in one panel
MOST_AGES = 12  # in a legend


def shift_against_time(study: Study) -> Figure | None:
    """A panel for each device, with its power law, and one more for its recovery."""
    shifts = study.aging[study.aging["parameter"] == "v_t_shift"].dropna(subset="value")
    groups = [
        (phase, rows)
        for _, own in shifts.groupby("panel", sort=False)
        for phase, rows in own.groupby(own["recovery_time"] > 0)
    ]
    if not groups:
        return None
    figure, axes = first_few(len(groups), columns=2, height=3.5, width=4.8, most=6)
    for axis, (recovering, rows) in zip(axes, groups, strict=False):
        time = "recovery_time" if recovering else "stress_time"
        series = [own for _, own in rows.groupby("series", sort=False)]
        for number, own in enumerate(series[:MOST_SERIES]):
            _points(axis, own, time, number if len(series) <= len(SERIES) else None)
            if not recovering:
                _law(axis, study.aging[study.aging["series"] == own["series"].iloc[0]], own)
        axis.set(xscale="log", ylabel=SHIFT, xlabel="Recovery time (s)" if recovering else STRESS)
        if recovering:
            axis.set_ylim(0, 1.1 * axis.get_ylim()[1])
        else:
            axis.set_yscale("log", nonpositive="clip")
            axis.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.yaxis.set_minor_formatter(NullFormatter())
        some = f", {MOST_SERIES} of {len(series)}" * (len(series) > MOST_SERIES)
        axis.set_title(f"{plain(rows['panel'].iloc[0], 30)} ({rows['method'].iloc[0]}){some}")
        if len(series) <= len(SERIES):
            axis.legend()
    return figure


def _points(axis: Axes, rows: pd.DataFrame, time: str, number: int | None) -> None:
    style: dict[str, Any] = {"color": colour(number or 0), "marker": MARKERS[number or 0], "ls": ""}
    size, doubted = 1e3 * rows["value"].abs(), rows["status"] != "ok"
    first = rows.iloc[0]
    label = f"{bias_of(first)}{place_of(first)}"[2:] + ", reverse" * (
        "reverse" in first["direction"]
    )
    axis.errorbar(rows[time], size, 1e3 * rows["sigma"], label=label, ms=4, **style)
    axis.plot(rows[time][doubted], size[doubted], mfc="white", ms=5, zorder=4, **style)


def _law(axis: Axes, values: pd.DataFrame, shifts: pd.DataFrame) -> None:
    """Whichever of the two is trusted."""
    trusted = values[values["status"] == "ok"]
    law = dict(zip(trusted["parameter"], trusted["value"], strict=True))
    t = np.geomspace(shifts["stress_time"].min(), shifts["stress_time"].max(), 50)
    if "time_constant" in law:
        size = -law["saturation_shift"] * np.expm1(
            -((t / law["time_constant"]) ** law["stretch_exponent"])
        )
        words = f"stretched, $\\beta$ = {law['stretch_exponent']:.3f}"
    elif "time_exponent" in law:
        size = law["shift_prefactor"] * t ** law["time_exponent"]
        words = f"power law, $n$ = {law['time_exponent']:.3f}"
    else:
        return
    axis.plot(t, 1e3 * np.abs(size), color=axis.lines[-1].get_color(), lw=0.9, label=words)


def curves_by_age(study: Study) -> Figure | None:
    """Of each device, on its first die and at its first bias."""
    chosen = [curves for curves in study.aged_curves.values() if sum(map(is_whole, curves)) > 1]
    if not chosen:
        return None
    figure, axes = first_few(2 * len(chosen), columns=2, height=3.3, width=4.8, most=6)
    names = [name for name, curves in study.aged_curves.items() if curves in chosen]
    for log, linear, name, curves in zip(axes[::2], axes[1::2], names, chosen, strict=False):
        every = -(-len(curves) // MOST_AGES)
        for number, curve in enumerate(curves):
            order, ink = np.argsort(curve.v_g), colormaps["viridis"](0.9 * number / len(curves))
            named = number % every == 0 or number == len(curves) - 1
            label = age_in_words(curve.stress_time, curve.recovery_time) if named else None
            for axis in (log, linear):
                dashes = "--" if curve.recovery_time else "-"
                axis.plot(
                    curve.v_g[order], np.abs(curve.i_d[order]), dashes, color=ink, lw=1, label=label
                )
                axis.set(xlabel=V_G, ylabel=I_D)
        log.set_yscale("log", nonpositive="mask")
        log.set_title(plain(name, 30) + bias_of({"v_ds": curves[0].v_ds, "v_bs": curves[0].v_bs}))
        linear.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def currents_under_stress(study: Study) -> Figure | None:
    """The log of each device's first stress."""
    logs = list(_logs(study))
    if not logs:
        return None
    figure, axes = first_few(len(logs), columns=2, width=4.8, most=6)
    for axis, (title, points) in zip(axes, logs, strict=False):
        for name in ("i_g", "i_d", "i_b"):
            if (np.abs(points[name]) > 0).any():
                label = f"$|I_\\mathrm{{{name[-1].upper()}}}|$"
                axis.loglog(points["stress_time"], np.abs(points[name]), ".", ms=2.5, label=label)
        axis.set(xlabel=STRESS, ylabel="Current (A)", title=title)
        if axis.lines:
            axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), markerscale=3)
    return figure


def _logs(study: Study) -> Iterator[tuple[str, Any]]:
    holding = [name for name, kind in KINDS.items() if kind.routine.holds]
    for run in study.runs.values():
        holds = run.sweeps[run.sweeps["kind"].isin(holding) & (run.sweeps["recovery_time"] == 0)]
        for device, own in holds.groupby("device", sort=False):
            rows = own.index[own["visit"] == own["visit"].iloc[0]]
            parts = [p for row in rows for _, p, _ in read_part(run.path, row, row + 1)]
            if parts and len(points := np.concatenate(parts)):
                yield plain(str(device), 30) + place_of(own.iloc[0]), points


def law_table(study: Study) -> Table | None:
    """The fitted laws, for the top of the report."""
    laws = [name for name, entry in CATALOGUE.items() if entry.over == "stress_time"]
    rows = study.aging[
        study.aging["parameter"].isin(laws) & (study.aging["reason"] != "no_saturation")
    ]
    cells = [
        [
            row["panel"] + place_of(row),
            f"{row['v_ds']:g}",
            row["parameter"]
            + f" (to {study.target_shift:g} V)" * (row["parameter"] == "time_to_shift"),
            to_its_error(row["value"], row["sigma"]),
            to_its_error(row["sigma"], row["sigma"]),
            *(row[name] for name in ("unit", "status", "reason")),
        ]
        for row in rows[:MOST_ROWS].to_dict("records")
    ]
    titles = [
        "Device",
        "V_DS (V)",
        "Parameter",
        "Value",
        "\N{PLUS-MINUS SIGN}",
        "Unit",
        "Status",
        "Reason",
    ]
    numeric = [False, True, False, True, True, False, False, False]
    return Table(titles, numeric, cells, len(rows) - len(cells)) if cells else None
