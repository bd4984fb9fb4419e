"""One family's curves: I_D on two scales, gm/I_D, and V_T against V_DS."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg

from station.analysis.constructions import efficiencies
from station.extraction.arrays import Floats
from station.extraction.batch import Settings
from station.palette import colour
from station.window.findings import Entry

MOST_CURVES = 16
LEAST_SPAN = 1e-3  # volts, so that noise does not look like a trend
V_G, V_T = "<i>V</i><sub>GS</sub> (V)", "<i>V</i><sub>T</sub> (V)"
I_D = "|<i>I</i><sub>D</sub>|"

pg.setConfigOptions(background="w", foreground="#222222", antialias=True)


def add_plot(layout: Any, row: int, column: int, x: str, y: str) -> Any:
    """Axes in the window's look, whose numbers are in the units of their labels."""
    plot = layout.addPlot(row, column, enableMenu=False)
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
        self.linear = add_plot(self, 0, 1, V_G, "")
        self.linear.getAxis("left").enableAutoSIPrefix(True)
        self.linear.setLabel("left", I_D, units="A")
        self.efficiency = add_plot(
            self, 1, 0, V_G, "<i>g</i><sub>m</sub>/<i>I</i><sub>D</sub> (1/V)"
        )
        self.trend = add_plot(self, 1, 1, "<i>V</i><sub>DS</sub> (V)", V_T)
        self._plots = (self.logarithmic, self.linear, self.efficiency, self.trend)
        for plot in self._plots:
            for side in ("bottom", "left"):
                plot.getAxis(side).setStyle(maxTickLevel=1)
            plot.showGrid(x=True, y=True, alpha=0.12)
        self._legend = self.addLayout(2, 0, colspan=2)
        self._legend.setContentsMargins(60, 0, 0, 0)
        self._legend.setSpacing(0)
        self._shown: object = None

    def show_family(self, family: Sequence[Entry], settings: Settings) -> None:
        """Draw these, unless they are on show already."""
        if (state := [(entry, entry.result) for entry in family]) == self._shown:
            return
        self._shown = state
        for plot in (*self._plots, self._legend):
            plot.clear()
        few = family[:: -(-len(family) // MOST_CURVES) or 1]
        smoothed = efficiencies([entry.curve for entry in few], settings) if few else {}
        for number, entry in enumerate(few):
            curve, ink = entry.curve, colour(number)
            order = np.argsort(curve.v_g)
            v_g, i_d = curve.v_g[order], np.abs(curve.i_d[order])
            _trace(self.logarithmic, v_g, np.where(i_d > 0, i_d, np.nan), entry, ink)
            _trace(self.linear, v_g, i_d, entry, ink)
            if number in smoothed:
                order = np.argsort(smoothed[number][0])
                _trace(self.efficiency, *(x[order] for x in smoothed[number]), entry, ink)
            back = ", back" * (curve.direction == "reverse")
            text = f"<i>V</i><sub>DS</sub> = {curve.v_ds:.4g} V{back}"
            dash = f'<span style="color: {ink}">\N{BLACK SQUARE}</span>'
            self._legend.addLabel(f"{dash} {text}", *divmod(number, 4), justify="left")
        self._show_trend([e for e in family if e.result.status in ("ok", "suspect")], few)

    def _show_trend(self, valued: Sequence[Entry], few: Sequence[Entry]) -> None:
        if not valued:
            return
        v_ds, v_t, sigma = np.array(
            [(e.curve.v_ds, e.result.v_t, e.result.v_t_sigma) for e in valued]
        ).T
        beam = 0.025 * (np.ptp(v_ds) or 1)
        self.trend.addItem(pg.ErrorBarItem(x=v_ds, y=v_t, height=2 * sigma, beam=beam, pen="k"))
        fills = [_fill(e, colour(few.index(e)) if e in few else "#999999") for e in valued]
        self.trend.addItem(pg.ScatterPlotItem(v_ds, v_t, brush=fills, pen="k", size=8))
        low, high = (v_t - sigma).min(), (v_t + sigma).max()
        spare = max(LEAST_SPAN - (high - low), 0) / 2
        self.trend.setYRange(low - spare, high + spare, padding=0.1)


def _trace(plot: Any, v_g: Floats, values: Floats, entry: Entry, ink: str) -> None:
    if not np.isfinite(values).any():
        return
    plot.plot(v_g, values, pen=pg.mkPen(ink, width=1.6), connect="finite")
    v_t = entry.result.v_t
    if np.isfinite(level := np.interp(v_t, v_g, values)):
        mark = {"symbol": "o", "symbolSize": 8, "symbolPen": "k", "symbolBrush": _fill(entry, ink)}
        plot.plot([v_t], [level], pen=None, **mark).setZValue(1)


def _fill(entry: Entry, ink: str) -> Any:
    return pg.mkBrush(ink if entry.result.status == "ok" else "w")
