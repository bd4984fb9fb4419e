"""Makris and Bucher's figure: gm/I_D against the model, the criterion, and V_T against V_DS."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from station.analysis.batching import ROOM_TEMPERATURE, sign_of
from station.analysis.choosing import choose_methods
from station.analysis.inspection import raw_efficiency, smoothed
from station.analysis.thresholds import threshold_columns
from station.curves import Curve
from station.extraction.batch import Settings
from station.extraction.model import (
    SATURATION,
    inversion_charge,
    thermal_voltage,
    threshold_fraction,
)
from station.palette import colour
from station.report.style import MARKERS, V_DS, V_G, V_T, panels, plain, styled


def method_figure(curves: Sequence[Curve]) -> Figure:
    """For a few devices at one temperature, each at several V_DS."""
    devices: dict[str, list[Curve]] = defaultdict(list)
    for curve in curves:
        devices[curve.device].append(curve)
    u_t = float(thermal_voltage(np.array(curves[0].temperature or ROOM_TEMPERATURE)))
    with styled():
        figure, axes = panels(len(devices) + 2, columns=2, height=3.2)
        criterion, against_drain = axes[-2:]
        drains = np.geomspace(
            0.5 * min(abs(c.v_ds) for c in curves), 1.5 * max(abs(c.v_ds) for c in curves)
        )
        criterion.semilogx(drains, threshold_fraction(drains / u_t), color="black")
        for number, (name, family) in enumerate(devices.items()):
            table = threshold_columns(family, choose_methods("tcr"), Settings())
            _efficiency(axes[number], family, table["v_t"].tolist(), u_t)
            axes[number].set_title(f"({'abcdefgh'[number]}) {plain(name)}: readings and model")
            against_drain.errorbar(
                np.abs(table["v_ds"]),
                table["v_t"],
                table["v_t_sigma"],
                marker=MARKERS[number],
                ms=2,
                capsize=4,
                label=plain(name),
            )
        for number, v_ds in enumerate(abs(curve.v_ds) for curve in family):
            criterion.plot(
                v_ds, threshold_fraction(np.array(v_ds / u_t)), "o", color=colour(number), ms=6
            )
        for axis in (criterion, against_drain):
            axis.axvline(SATURATION * u_t, color="grey", linestyle=":", label="$4\\,U_\\mathrm{T}$")
            axis.set(xscale="log", xlabel=V_DS)
            axis.legend(loc="center right")
        letters = "abcdefgh"[len(devices) :]
        criterion.set(
            title=f"({letters[0]}) The criterion",
            ylabel="$g_m/I_\\mathrm{D}$ at threshold / its maximum",
        )
        against_drain.set(title=f"({letters[1]}) Threshold, with 1 $\\sigma$ bars", ylabel=V_T)
    return figure


def _efficiency(
    axis: Axes, family: Sequence[Curve], thresholds: Sequence[float], u_t: float
) -> None:
    for number, (curve, fit, v_t) in enumerate(
        zip(family, smoothed(family), thresholds, strict=True)
    ):
        if fit is None or np.isnan(v_t):
            continue
        v_g, efficiency = raw_efficiency(curve, fit)
        axis.plot(v_g, efficiency * u_t, ".", color=colour(number), ms=2, alpha=0.5)
        pinch_off, drain = sign_of(curve) * (fit.v_g - v_t) * fit.plateau, abs(curve.v_ds) / u_t
        model = (
            fit.plateau
            * u_t
            / (1 + inversion_charge(pinch_off) + inversion_charge(pinch_off - drain))
        )
        axis.plot(fit.v_g, model, color=colour(number), lw=0.9, label=f"{curve.v_ds:g} V")
        level = fit.plateau * u_t * threshold_fraction(np.array(drain))
        axis.plot(v_t, level, "o", color=colour(number), mec="black", ms=5, zorder=5)
    axis.set(xlabel=V_G, ylabel="$g_m U_\\mathrm{T}/I_\\mathrm{D}$", ylim=(0, 1))
    axis.legend(loc="upper right")
