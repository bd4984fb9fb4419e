"""Figures of many thresholds: their spread, their trends, and the methods side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from station.kinds import has_fixed_bias
from station.palette import SERIES, colour
from station.report.study import Study, nearest
from station.report.style import MARKERS, V_DS, V_T, bias_of, first_few, plain

LEAST_FOR_HISTOGRAM = 8
LEAST_SPAN = 1e-3  # volts, so that noise does not look like a trend
AXES = {
    "v_ds": V_DS,
    "v_bs": "$V_\\mathrm{BS}$ (V)",
    "length": "Length (\N{MICRO SIGN}m)",
    "temperature": "Temperature (K)",
}
NAMES = {  # of a series in a legend
    "v_ds": "$V_\\mathrm{{DS}}$ = {:g} V",
    "v_bs": "$V_\\mathrm{{BS}}$ = {:g} V",
    "width": "W = {:g} \N{MICRO SIGN}m",
    "temperature": "{:g} K",
    "direction": "{}",
}


def histograms(study: Study) -> Figure | None:
    """The trusted thresholds of each device, with its limits."""
    trusted = study.reference[study.reference["status"] == "ok"]
    alike = ["label", "temperature"]
    enough = trusted.groupby(alike)["status"].transform("size") >= LEAST_FOR_HISTOGRAM
    if not enough.any():
        return None
    groups = trusted[enough].groupby(alike, sort=False)
    figure, axes = first_few(groups.ngroups)
    for axis, (_, rows) in zip(axes, groups, strict=False):
        first, v_t = rows.iloc[0], rows["v_t"]
        axis.hist(v_t, int(np.clip(1.5 * np.sqrt(len(v_t)), 6, 40)), edgecolor="white", lw=0.4)
        low, high = axis.get_xlim()
        for bound in _limits(study, first):
            if 2 * low - high < bound < 2 * high - low:
                axis.axvline(bound, color=SERIES[1], linestyle="--")
        at = f", {first['temperature']:g} K" * (trusted["temperature"].nunique() > 1)
        axis.set(xlabel=V_T, ylabel="Devices (count)")
        axis.set_title(f"{plain(first['label'], 36)}\n{first['method']}{bias_of(first)}{at}")
        axis.xaxis.set_major_locator(MaxNLocator(4))
        axis.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _limits(study: Study, row: "pd.Series[Any]") -> list[float]:
    conditions = ("device", "method", "v_ds", "v_bs", "temperature")
    return [
        limit[side]
        for limit in study.limits
        if all(limit.get(name, row[name]) == row[name] for name in conditions)
        for side in ("min", "max")
        if side in limit
    ]


def against(study: Study, x: str) -> Figure | None:
    """V_T against "v_ds", "v_bs", "length" or "temperature", wherever that was varied."""
    rows = study.headline[
        study.headline["method"].map(has_fixed_bias).astype(bool) & study.headline["v_t"].notna()
    ]
    rows = rows.assign(width=rows["width"] * 1e6, length=rows["length"] * 1e6, panel=rows["label"])
    if x in ("length", "temperature"):
        rows = nearest(rows[rows["direction"] == "forward"], "v_bs", 0)
    if x == "length":
        kind = rows["polarity"].map({1: "NMOS", -1: "PMOS"})
        rows = nearest(rows.assign(panel=kind), "temperature", 300)
    elif x == "temperature":  # one device, though each temperature may have a file of its own
        sizes = zip(rows["device"], rows["width"], rows["length"], rows["label"], strict=True)
        rows = rows.assign(panel=[_identity(*size) for size in sizes])
    series = [name for name in NAMES if name != x]
    panel = ["panel", "method", "polarity"]
    levels = rows.groupby([*panel, *series], dropna=False)[x].transform("nunique")
    rows = rows[levels.groupby([rows[name] for name in panel]).transform("max") > 1]
    if rows.empty:
        return None
    groups = rows.groupby(panel, sort=False)
    figure, axes = first_few(groups.ngroups, height=3.3)
    for axis, (_, own) in zip(axes, groups, strict=False):
        _trend(axis, own, x, [name for name in series if own[name].nunique() > 1])
    return figure


def _identity(device: str, width: float, length: float, label: str) -> str:
    size = "" if np.isnan(width + length) else f"{width:g}/{length:g} \N{MICRO SIGN}m"
    return ", ".join(filter(None, [device, size])) or label


def _trend(axis: Axes, rows: pd.DataFrame, x: str, varied: list[str]) -> None:
    lines = list(rows.groupby(varied, dropna=False)) if varied else [((), rows)]
    lines = [line for line in lines if line[1][x].nunique() > 1]
    shown = np.unique(np.linspace(0, len(lines) - 1, len(SERIES)).round().astype(int))
    sign = rows["polarity"].iloc[0] if x == "v_ds" else 1
    for number, (values, own) in enumerate(lines[k] for k in shown):
        label = ", ".join(NAMES[n].format(v) for n, v in zip(varied, values, strict=True))
        _points(axis, own, sign * own[x].to_numpy(), number, label)
    span = (sign * rows[x]).agg(["min", "max"])
    if x in ("v_ds", "length") and span["max"] > 8 * span["min"] > 0:
        axis.set_xscale("log")
        few = span["max"] < 30 * span["min"]
        axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if few else (1,)))
        axis.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.xaxis.set_minor_formatter(NullFormatter())
    low, high = axis.get_ylim()
    spare = max(LEAST_SPAN - (high - low), 0) / 2
    axis.set_ylim(low - spare, high + spare)
    first = rows.iloc[0]
    of = f"\n{len(shown)} of {len(lines)} series" * (len(shown) < len(lines))
    axis.set(xlabel=("$-$" if sign < 0 else "") + AXES[x], ylabel=V_T)
    axis.set_title(f"{plain(first['panel'], 25)} ({first['method']}){of}")
    if varied:
        columns = 2 if len(varied) == 1 else 1
        axis.legend(loc="upper center", bbox_to_anchor=(0.5, -0.26), ncols=columns)


def _points(axis: Axes, rows: pd.DataFrame, x: Any, number: int, label: str) -> None:
    """Means with their spread over dies, or single values with their uncertainty."""
    values, sigma = rows["v_t"].to_numpy(), rows["v_t_sigma"].to_numpy()
    ok, (places, place) = (rows["status"] == "ok").to_numpy(), np.unique(x, return_inverse=True)
    firm = np.bincount(place, ok) > 0
    groups = [(place == k) & (ok | ~firm[k]) for k in range(len(places))]
    v_t = np.array([values[own].mean() for own in groups])
    bars = [values[own].std(ddof=1) if own.sum() > 1 else sigma[own][0] for own in groups]
    style: dict[str, Any] = {"color": colour(number), "marker": MARKERS[number]}
    axis.errorbar(places, v_t, bars, label=label, **style)
    axis.plot(places[~firm], v_t[~firm], linestyle="", mfc="white", ms=5, zorder=4, **style)


def side_by_side(study: Study) -> Figure | None:
    """Every method on a typical device, at its lowest and its highest V_DS."""
    typical = study.typical[study.typical["v_t"].notna()]
    names: Sequence[str] = list(dict.fromkeys(study.typical["method"]))
    if typical["method"].nunique() < 2:
        return None
    groups = typical.groupby("label", sort=False)
    figure, axes = first_few(groups.ngroups, height=1.7 + 0.19 * len(names), most=6)
    for axis, (_, rows) in zip(axes, groups, strict=False):
        drains = sorted(rows["v_ds"].unique(), key=abs)
        for number, v_ds in enumerate(dict.fromkeys([drains[0], drains[-1]])):
            own = rows[rows["v_ds"] == v_ds]
            y, doubted = (
                own["method"].map(names.index) + 0.24 * number - 0.12,
                own["status"] != "ok",
            )
            style: dict[str, Any] = {"color": colour(number), "marker": MARKERS[number], "ls": ""}
            label = NAMES["v_ds"].format(v_ds)
            axis.errorbar(own["v_t"], y, xerr=own["v_t_sigma"], label=label, ms=4.5, **style)
            axis.plot(own["v_t"][doubted], y[doubted], mfc="white", ms=5, zorder=4, **style)
        axis.set(xlabel=V_T, ylim=(len(names) - 0.5, -0.5))
        axis.set_yticks(range(len(names)), names)
        axis.xaxis.set_major_locator(MaxNLocator(4))
        axis.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0,
                    handletextpad=0, columnspacing=0.3)  # fmt: skip
        axis.set_title(plain(rows["label"].iloc[0], 32), pad=20)
    return figure
