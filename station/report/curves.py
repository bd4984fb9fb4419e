"""Figures of single curves: as measured, and with each method's construction."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from procedures.plan import Ending
from station.analysis.constructions import Construction, construction
from station.curves import LEADS, Curve, is_whole
from station.extraction.methods import METHODS
from station.kinds.kind import Kind
from station.palette import SERIES, colour
from station.readers.run_file import read_part
from station.report.study import STANDING, Study, key_of
from station.report.style import I_D, V_G, bias_of, first_few, panels, place_of, plain

MOST_DEVICES = 4


def transfer_curves(study: Study) -> Figure | None:
    """A typical die's curves for each device, logarithmic and linear, with V_T marked."""
    rows = study.typical[study.typical.index.isin(study.headline.index)]
    if rows.empty:
        return None
    groups = rows.groupby("label", sort=False)
    figure, axes = first_few(2 * groups.ngroups, columns=2, most=2 * MOST_DEVICES, width=4.8)
    for log, linear, (_, own) in zip(axes[::2], axes[1::2], groups, strict=False):
        curves = study.curves(legs := study.with_other_legs(own))
        sweeps = legs.groupby(["source", "sweep", "v_ds"], sort=False)
        row: Any
        for number, (_, of_sweep) in enumerate(sweeps):
            for leg, row in enumerate(of_sweep.itertuples()):
                for axis in (log, linear):
                    line = _draw_leg(axis, curves[key_of(row)], row.v_t, _ink(number, len(sweeps)))
                    line.set_label(f"{row.v_ds:g} V" if leg == 0 else None)
                    if len(of_sweep) > 1:
                        _point_the_way(axis, curves[key_of(row)], line, logarithmic=axis is log)
        if any((np.abs(curve.i_d) > 0).any() for curve in curves.values()):
            log.set_yscale("log", nonpositive="mask")
        for axis in (log, linear):
            axis.set(xlabel=V_G, ylabel=I_D)
        log.set_title(_title(own.iloc[0]))
        _legend(linear, "$V_\\mathrm{DS}$")
    return figure


def _draw_leg(axis: Axes, curve: Curve, v_t: float, ink: Any) -> Line2D:
    order = np.argsort(curve.v_g)
    v_g, i_d = curve.v_g[order], np.abs(curve.i_d[order])
    dashes = ":" if curve.direction in LEADS else "--" if "reverse" in curve.direction else "-"
    (line,) = axis.plot(v_g, i_d, color=ink, linestyle=dashes)
    if np.isfinite(v_t):
        axis.plot(v_t, np.interp(v_t, v_g, i_d), "o", color=ink, mec="black", ms=4.5)
    return line


def _point_the_way(axis: Axes, curve: Curve, line: Line2D, *, logarithmic: bool) -> None:
    """An arrow where the leg is steep, so that it stands clear of the other's."""
    size = np.nan_to_num(np.abs(curve.i_d))
    if curve.direction in LEADS or len(size) < 3 or not size.any():
        return
    back = "reverse" in curve.direction
    level = size.max() * ((1e-2, 1e-3)[back] if logarithmic else (0.6, 0.4)[back])
    at = int(np.clip(np.argmin(np.abs(size - level)), 1, len(size) - 1))
    arrow = {"arrowstyle": "-|>", "color": line.get_color(), "shrinkA": 0, "shrinkB": 0}
    head, tail = ((curve.v_g[k], size[k]) for k in (at, at - 1))
    axis.annotate("", head, tail, arrowprops=arrow | {"mutation_scale": 14})


def own_plot(study: Study, kind: Kind) -> Figure | None:
    """A kind's own figure, for each device on the first die that has it."""
    groups = [
        (run, own[own["visit"] == own["visit"].iloc[0]])
        for run in study.runs.values()
        for _, own in run.sweeps[
            (run.sweeps["kind"] == kind.name) & (run.sweeps["ending"] == Ending.COMPLETE)
        ].groupby("device", sort=False)
    ]
    if not groups or kind.plot is None:
        return None
    figure, axes = first_few(len(groups), columns=2, width=4.8)
    for axis, (run, sweeps) in zip(axes, groups, strict=False):
        lines = [
            line
            for row in sweeps.index
            for record, points, _ in read_part(run.path, row, row + 1)
            for line in kind.lines(record, points)
        ]
        for number, line in enumerate(lines):
            axis.plot(line.x, line.y, color=_ink(number, len(lines)), label=line.label)
        axis.set(xlabel=kind.plot.x_label, ylabel=kind.plot.y_label)
        axis.set_title(plain(sweeps["device"].iloc[0], 30) + place_of(sweeps.iloc[0]))
        _legend(axis, kind.plot.legend)
    return figure


def constructions(study: Study) -> Iterator[tuple[str, Figure]]:
    """For each method that gave a value, its name and how it got there on a typical curve."""
    rows = study.typical[study.typical["v_t"].notna()]
    rows = rows.assign(
        standing=rows["status"].map(STANDING),
        order=pd.factorize(rows["label"])[0],
        unusual=~rows["sweep"].isin(study.reference["sweep"]),
    )
    for name in dict.fromkeys(rows["method"]):
        own = rows[rows["method"] == name]
        row = own.sort_values(["standing", "order", "unusual"], kind="stable").iloc[0]
        family = study.curves(rows[rows["family"] == row["family"]])
        curve, drawn = family[key_of(row)], None
        swept = [c for c in family.values() if is_whole(c)]
        if curve in swept:
            drawn = construction(swept, swept.index(curve), METHODS[name], study.settings)
        figure, (axis,) = panels(1, height=3.3, width=3.7)
        _draw(axis, drawn or _bare(curve, row["polarity"]), row)
        yield name, figure


def _bare(curve: Curve, sign: int) -> Construction:
    """A bench method's few readings."""
    readings = sign * curve.v_g, np.abs(curve.i_d)
    levels = {"criterion": level} if (level := getattr(curve, "criterion", None)) else {}
    order = np.argsort(readings[0])
    return Construction(readings[0][order], readings[1][order], I_D, readings, True, levels)


def _draw(axis: Axes, drawn: Construction, row: "pd.Series[Any]") -> None:
    sign, v_t = row["polarity"], row["v_t"]
    shown = np.isfinite(drawn.values)
    if drawn.near_threshold:
        shown &= np.abs(drawn.v_g - sign * v_t) < 0.25 * np.ptp(drawn.v_g)
    axis.plot(sign * drawn.v_g[shown], drawn.values[shown], label="smoothed", color=SERIES[5], lw=2)
    axis.set(xlabel=V_G, ylabel=drawn.quantity, yscale="log" if drawn.logarithmic else "linear")
    for (name, level), dashes in zip(drawn.levels.items(), (":", "--"), strict=False):
        axis.axhline(level, color=SERIES[2], linestyle=dashes, label=name)
    axis.set_ylim(axis.get_ylim())  # noisy readings and lines must not set the scale
    if drawn.readings:
        v_g, values = drawn.readings
        axis.plot(sign * v_g, values, ".", color="#444444", ms=2.5, label="readings", zorder=3.5)
    for name, line in drawn.lines.items():
        axis.plot(sign * drawn.v_g, line, "--", color=SERIES[2], label=name, zorder=4)
    if drawn.window:
        axis.axvspan(
            *(sign * v for v in drawn.window), color="#eeeeee", label="fit range", zorder=0
        )
    axis.axvline(v_t, color=SERIES[1], label="$V_\\mathrm{T}$")
    doubt = "" if row["status"] == "ok" else ", suspect"
    axis.set_title(
        f"{row['method']}: {v_t:.4f} V \N{PLUS-MINUS SIGN} {1e3 * row['v_t_sigma']:.2f} mV{doubt}\n"
        f"{plain(row['label'], 18)}{bias_of(row)}",
        fontsize=9,
    )
    axis.legend(loc="upper center", bbox_to_anchor=(0.45, -0.24), ncols=3, columnspacing=0.8,
                handlelength=1.4, handletextpad=0.4)  # fmt: skip


def _title(row: "pd.Series[Any]") -> str:
    return plain(row["label"], 36) + place_of(row)


def _ink(number: int, count: int) -> Any:
    return colour(number) if count <= len(SERIES) else colormaps["viridis"](0.9 * number / count)


def _legend(axis: Axes, title: str) -> None:
    handles, labels = axis.get_legend_handles_labels()
    every = -(-len(labels) // 10)
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    axis.legend(handles[::every], labels[::every], title=title, **place)
