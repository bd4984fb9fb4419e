"""A lot's figures: box plots by wafer, and mismatch against area."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from station.analysis.catalogue import CURRENTS
from station.analysis.limits import tightest
from station.lots.findings import Series
from station.lots.matching import ALL_PAIRS
from station.palette import SERIES
from station.report.style import panels, plain
from station.units import FAMILIAR

UPRIGHT_NAMES = 36  # characters of wafers' names that fit side by side
WIDE = 10.0  # the ratio of currents from which the axis is logarithmic


def box_plot(series: Series) -> Figure:
    """With the limits, if they are near."""
    unit, factor = FAMILIAR.get(series.unit, (series.unit, 1))
    is_current, rows = series.parameter in CURRENTS, series.rows
    values = (rows["usable"].abs() if is_current else rows["usable"]) * factor
    wafers = {str(n): own.dropna() for n, own in values.groupby(rows["wafer_name"], sort=False)}
    figure, (axis,) = panels(1, 1, 2.4, 4.2)
    axis.boxplot(
        list(wafers.values()),
        medianprops={"color": SERIES[0], "linewidth": 1.6},
        flierprops={"markersize": 2.5},
    )
    names = [plain(name, 14) for name in wafers]
    crowded = max(map(len, names)) * len(names) > UPRIGHT_NAMES
    axis.set_xticks(range(1, len(names) + 1), names, rotation=90 * crowded, size=9 - 2 * crowded)
    bounds = [b * factor for b in tightest(series.limits) if np.isfinite(b)]
    if is_current and values.max() > WIDE * values.min() > 0:
        axis.set_yscale("log")
    else:
        span = np.ptp(axis.get_ylim())
        bounds = [b for b in bounds if values.min() - 2 * span < b < values.max() + 2 * span]
    for bound in bounds:
        axis.axhline(abs(bound) if is_current else bound, color=SERIES[1], linestyle="--")
    name = f"|{series.parameter}|" if is_current else series.parameter.replace("v_t", "V_T")
    axis.set_ylabel(f"{name} ({unit})" if unit else name)
    axis.set_title(plain(series.title, 56), size=9)
    return figure


def pelgrom_plots(table: pd.DataFrame) -> Iterator[Figure]:
    """One for each lot and polarity, at the lowest bias."""
    for _, rows in table.groupby(["lot", table["v_ds"] < 0], sort=False):
        same = ["v_ds", "v_bs", "temperature", "direction"]
        first = rows.sort_values("v_ds", key=abs, kind="stable")[same][:1]
        own = rows.merge(first, on=same)
        sizes, fit = own[own["pair"] != ALL_PAIRS], own.iloc[-1]
        figure, (axis,) = panels(1, 1, 2.6, 4.2)
        x, sigma = 1e-6 / np.sqrt(sizes["area"]), sizes["sigma"].fillna(0) * 1e3
        bars = [sigma - sizes["sigma_low"] * 1e3, sizes["sigma_high"] * 1e3 - sigma]
        axis.errorbar(x, sigma, np.array(bars), fmt="o")
        line = np.array([0, 1.05 * x.max()])
        middle, low, high = (fit[name] * 1e9 for name in ("a_vt", "a_vt_low", "a_vt_high"))
        axis.fill_between(line, low * line, high * line, color=SERIES[0], alpha=0.15, lw=0)
        axis.plot(line, middle * line, color=SERIES[0])
        axis.set(xlabel="1/\N{SQUARE ROOT}(W L) (1/um)", ylabel="Sigma of the difference (mV)")
        found = f"= {middle:.2f} ({low:.2f} to {high:.2f})" if low else f"< {high:.2f}"
        axis.set_title(f"A_VT {found} mV um at V_DS = {fit['v_ds']:g} V", size=9)
        yield figure
