"""One family's curves: I_D on two scales, gm/I_D, and V_T against V_DS."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from station.analysis.aging import series_in
from station.extraction.arrays import Floats
from station.extraction.reasons import SIGNIFICANT
from station.kinds.kind import Line, Plot
from station.palette import SERIES, colour
from station.units import age_in_words
from station.window.findings import Entry

LEAST_SPAN = 1e-3  # volts, so that noise does not look like a trend
V_G, V_T = "<i>V</i><sub>GS</sub> (V)", "<i>V</i><sub>T</sub> (V)"
V_DS, GM_ID = "<i>V</i><sub>DS</sub>", "<i>g</i><sub>m</sub>/<i>I</i><sub>D</sub> (1/V)"
STRESS, SHIFT = "Stress time (s)", "|\N{GREEK CAPITAL LETTER DELTA}<i>V</i><sub>T</sub>| (mV)"
ENDS = 4  # so few readings of the gate make no line
GREY = "#d0d0d0"
I_G = "|<i>I</i><sub>G</sub>|"
I_D = "|<i>I</i><sub>D</sub>|"

pg.setConfigOptions(background="w", foreground="#222222", antialias=True)


def add_plot(layout: Any, row: int, column: int, x: str, y: str, rows: int = 1) -> Any:
    """Axes in the window's look, whose numbers are in the units of their labels."""
    plot = layout.addPlot(row, column, rowspan=rows, enableMenu=False)
    for side, label in (("bottom", x), ("left", y)):
        plot.getAxis(side).enableAutoSIPrefix(False)
        plot.setLabel(side, label)
    plot.getAxis("left").setWidth(68)
    return plot


class Plots(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """A circle marks each threshold. It is open if the value is suspect."""

    def __init__(self) -> None:
        super().__init__()
        self.logarithmic = add_plot(self, 0, 0, V_G, f"{I_D} (A)")
        self.logarithmic.setLogMode(y=True)
        self.logarithmic.getAxis("left").logTickStrings = _powers
        self.linear = add_plot(self, 0, 1, V_G, "")
        self.linear.getAxis("left").enableAutoSIPrefix(True)
        self.linear.setLabel("left", I_D, units="A")
        self.efficiency = add_plot(self, 1, 0, V_G, GM_ID)
        self.trend = add_plot(self, 1, 1, f"{V_DS} (V)", V_T)
        for side in ("bottom", "left"):
            self.trend.getAxis(side).logTickStrings = _round_ones
        self._plots = (self.logarithmic, self.linear, self.efficiency, self.trend)
        for plot in self._plots:
            for side in ("bottom", "left"):
                plot.getAxis(side).setStyle(maxTickLevel=1)
            plot.showGrid(x=True, y=True, alpha=0.12)
        self.legend = QLabel(wordWrap=True, textFormat=Qt.TextFormat.RichText, margin=6)
        self.legend.setStyleSheet("background: white; color: #222222")
        self._shown: object = None
        self._figure: object = None
        self.own: Any = None

    def show_family(self, family: Sequence[Entry], others: Sequence[Entry] = ()) -> None:
        """Draw these over the others, unless they are on show already."""
        if (state := [(e, e.result, id(e.efficiency)) for e in (*family, *others)]) == self._shown:
            return
        self._shown, few, keys = state, thinned(family), []
        aged = any(entry.curve.stress_time for entry in family)
        for plot in self._plots:
            plot.clear()
        for other in others:
            for plot in (self.logarithmic, self.linear):
                _line(plot, other.curve.v_g, np.abs(other.curve.i_d), pg.mkPen(GREY))
        for number, entry in enumerate(few):
            curve = entry.curve
            if curve.i_g is not None:
                dotted = pg.mkPen(colour(number), style=Qt.PenStyle.DotLine)
                v_g, size = _line(self.logarithmic, curve.v_g, np.abs(curve.i_g), dotted)
                if 0 < (read := np.isfinite(size)).sum() <= ENDS:
                    marks = {"symbol": "x", "symbolSize": 7, "symbolPen": colour(number)}
                    self.logarithmic.plot(v_g[read], size[read], pen=None, **marks)
            _trace(self.logarithmic, curve.v_g, np.abs(curve.i_d), entry, number)
            _trace(self.linear, curve.v_g, np.abs(curve.i_d), entry, number)
            if entry.efficiency:
                _trace(self.efficiency, *entry.efficiency, entry, number)
            line = "\N{EM DASH}" if number < len(SERIES) else "--"
            back = "" if curve.direction == "forward" else f"&nbsp;{curve.direction}"
            sample = f'<b style="color: {colour(number)}">{line * 2}</b>'
            age = age_in_words(curve.stress_time, curve.recovery_time).replace(" ", "&nbsp;")
            keys.append(f"{sample}&nbsp;{curve.v_ds:.4g}&nbsp;V{back}" + f",&nbsp;{age}" * aged)
        keys += [f"({len(few)} of {len(family)} curves)"] * (len(few) < len(family))
        keys += [f"dotted&nbsp;or&nbsp;crosses:&nbsp;{I_G}"] * any(
            entry.curve.i_g is not None for entry in few
        )
        keys += ['<span style="color: #888888">grey:&nbsp;other&nbsp;devices</span>'] * bool(others)
        self.legend.setText(" &nbsp; ".join([f"{V_DS}:", *keys]) if keys else "")
        valued = [entry for entry in family if entry.result.status in ("ok", "suspect")]
        for side, label in (
            ("bottom", STRESS if aged else f"{V_DS} (V)"),
            ("left", SHIFT if aged else V_T),
        ):
            self.trend.setLabel(side, label)
            self.trend.getAxis(side).setLogMode(aged)
        self._show_shift(valued, few) if aged else self._show_trend(valued, few)

    def show_figure(self, figure: tuple[Plot, dict[str, Line]] | None) -> None:
        """A kind's own figure, such as output curves, in a column that is there only for it."""
        if figure is self._figure:
            return
        self._figure = figure
        if self.own:
            self.removeItem(self.own)
            self.own = None
        if figure:
            plot, lines = figure
            self.own = add_plot(self, 0, 2, _as_html(plot.x_label), _as_html(plot.y_label), rows=2)
            self.own.addLegend(labelTextColor="#222222")
            for number, line in enumerate(lines.values()):
                name = _as_html(f"{plot.legend} = {line.label}") if number < len(SERIES) else None
                self.own.plot(line.x, line.y, pen=pg.mkPen(colour(number), width=1.6), name=name)

    def _show_shift(self, valued: Sequence[Entry], few: Sequence[Entry]) -> None:
        """On logarithmic axes. The recovery is left to the report."""
        drawn = [
            (valued[k], valued[fresh].result)
            for fresh, *later in series_in([entry.curve for entry in valued])
            for k in later
            if valued[fresh].curve.stress_time == 0 and not valued[k].curve.recovery_time
        ]
        drawn = [
            (e, fresh) for e, fresh in drawn if e.curve.stress_time and e.result.v_t != fresh.v_t
        ]
        if not drawn:
            return
        time, shift, sigma = np.array(
            [
                (
                    e.curve.stress_time,
                    abs(e.result.v_t - f.v_t),
                    np.hypot(e.result.v_t_sigma, f.v_t_sigma),
                )
                for e, f in drawn
            ]
        ).T
        x, y, top = np.log10(time), np.log10(1e3 * shift), np.log10(1 + sigma / shift)
        bottom = -np.log10(np.maximum(1 - sigma / shift, 0.1))
        self.trend.addItem(pg.ErrorBarItem(x=x, y=y, top=top, bottom=bottom, beam=0.05, pen="k"))
        doubted = (shift < SIGNIFICANT * sigma) | [
            getattr(e.curve, "stress_gap", 0) > 0 for e, _ in drawn
        ]
        fills = [
            _fill(e, "w" if doubt else colour(few.index(e)) if e in few else "#999999")
            for (e, _), doubt in zip(drawn, doubted, strict=True)
        ]
        self.trend.addItem(pg.ScatterPlotItem(x, y, brush=fills, pen="k", size=8))
        self.trend.setXRange(
            np.floor(x.min() + 0.1), np.ceil(x.max() - 0.1) + (np.ptp(x) < 0.5), padding=0.05
        )
        self.trend.setYRange(np.floor(y.min()), np.ceil(y.max()), padding=0.05)

    def _show_trend(self, valued: Sequence[Entry], few: Sequence[Entry]) -> None:
        if not valued:
            return
        v_ds, v_t, sigma = np.array(
            [(e.curve.v_ds, e.result.v_t, e.result.v_t_sigma) for e in valued]
        ).T
        ends = np.array([0, *(entry.curve.v_ds for entry in few), *v_ds])
        self.trend.setXRange(ends.min(), ends.max(), padding=0.05)
        beam = 0.025 * np.ptp(ends)
        self.trend.addItem(pg.ErrorBarItem(x=v_ds, y=v_t, height=2 * sigma, beam=beam, pen="k"))
        fills = [_fill(e, colour(few.index(e)) if e in few else "#999999") for e in valued]
        self.trend.addItem(pg.ScatterPlotItem(v_ds, v_t, brush=fills, pen="k", size=8))
        low, high = (v_t - sigma).min(), (v_t + sigma).max()
        spare = max(LEAST_SPAN - (high - low), 0) / 2
        self.trend.setYRange(low - spare, high + spare, padding=0.1)


def thinned(family: Sequence[Entry]) -> Sequence[Entry]:
    """As many as can be told apart."""
    if any(entry.curve.stress_time for entry in family):  # the oldest says most
        whole = [entry for entry in family if len(entry.curve.v_g) > 1]
        places = np.linspace(0, len(whole) - 1, min(len(whole), len(SERIES))).round()
        return [whole[int(k)] for k in places]
    return family[:: -(-len(family) // (2 * len(SERIES))) or 1]


def _line(plot: Any, v_g: Floats, values: Floats, pen: Any) -> tuple[Floats, Floats]:
    order = np.argsort(v_g)
    v_g, values = v_g[order], values[order]
    if plot.ctrl.logYCheck.isChecked():
        values = np.where(values > 0, values, np.nan)
    if np.isfinite(values).any():
        plot.plot(v_g, values, pen=pen, connect="finite")
    return v_g, values


def _as_html(mathtext: str) -> str:
    return re.sub(r"\$(\w)_\\mathrm\{(\w+)\}\$", r"<i>\1</i><sub>\2</sub>", mathtext)


def _trace(plot: Any, v_g: Floats, values: Floats, entry: Entry, number: int) -> None:
    ink = colour(number)
    pen = pg.mkPen(ink, width=1.6, dash=None if number < len(SERIES) else [4, 2])
    v_g, values = _line(plot, v_g, values, pen)
    if not len(v_g):
        return
    v_t = entry.result.v_t
    if np.isfinite(level := np.interp(v_t, v_g, values)):
        mark = {"symbol": "o", "symbolSize": 8, "symbolPen": "k", "symbolBrush": _fill(entry, ink)}
        plot.plot([v_t], [level], pen=None, **mark).setZValue(1)


def _powers(decades: Sequence[float], *_: object) -> list[str]:
    return [f"{10**decade:.1e}".replace(".0e", "e").replace("e-0", "e-") for decade in decades]


def _round_ones(decades: Sequence[float], *_: object) -> list[str]:
    return [f"{10**d:.5g}" * (f"{10**d:.1e}"[:3] in ("1.0", "3.0")) for d in decades]


def _fill(entry: Entry, ink: str) -> Any:
    return pg.mkBrush(ink if entry.result.status == "ok" else "w")
