"""The dies, coloured by threshold or by bin as they are measured."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal

from station.kinds import has_fixed_bias
from station.palette import BIN_COLOURS
from station.window.findings import Die, Entry
from station.window.plots import LEAST_SPAN, V_T, add_plot

USUAL_V_DS = 0.05
KEY_LINE = 3  # bins to a line of the title
WAITING, NO_VALUE = (244, 244, 244, 255), (200, 200, 200, 255)


class WaferMap(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """`values` holds each measured die's threshold, or NaN where none is trusted."""

    picked = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.values: dict[tuple[int, int], float] = {}
        self.bins: dict[Die, str] = {}
        self.plot = add_plot(self, 0, 0, "Die x (index)", "Die y (index)")
        self.plot.getAxis("left").setWidth(44)
        self.plot.setAspectLocked()
        self._colours = pg.colormap.get("viridis")
        self._bar = pg.ColorBarItem(colorMap=self._colours, interactive=False, width=12, label=V_T)
        self._bar.getAxis("right").setWidth(58)
        self.addItem(self._bar, 0, 1)
        self._cells = pg.ScatterPlotItem(pxMode=False, symbol="s", size=0.92, pen=None)
        self._crosses = pg.ScatterPlotItem(pxMode=False, symbol="x", size=0.55, pen=None, brush="k")
        self._frame = pg.PlotCurveItem(pen=pg.mkPen("#D55E00", width=3))
        for item in (self._cells, self._crosses, self._frame):
            self.plot.addItem(item)
        self.scene().sigMouseClicked.connect(self._click)

    def show_dies(
        self, planned: Collection[Die], families: Mapping[Die, Sequence[Entry]], chosen: Die
    ) -> None:
        """At the V_DS that is nearest to 50 mV."""
        biases = {entry.curve.v_ds for family in families.values() for entry in family}
        v_ds = min(biases, key=lambda v: abs(abs(v) - USUAL_V_DS), default=None)
        self.values = {}
        for die, family in families.items():
            own = [
                e.result
                for e in family
                if v_ds == e.curve.v_ds or not has_fixed_bias(e.result.method)
            ]
            if die and own and own[0].status:
                self.values[die] = own[0].v_t if own[0].status == "ok" else np.nan
            elif die and all(entry.result.status == "refused" for entry in family):
                self.values[die] = np.nan  # a dead device's later sweeps are skipped
        dies = [die for die in {*planned, *families} if die]
        v_t = np.array([self.values.get(die, np.inf) for die in dies])
        fills = np.where(np.isnan(v_t)[:, None], NO_VALUE, WAITING)
        if (known := np.isfinite(v_t)).any():
            middle = (v_t[known].max() + v_t[known].min()) / 2
            span = max(np.ptp(v_t[known]), LEAST_SPAN)
            self._bar.setLevels((middle - span / 2, middle + span / 2))
            fills[known] = self._colours.map((v_t[known] - middle) / span + 0.5)
        self._bar.axis.setStyle(showValues=bool(known.any()))
        places = np.reshape(dies, (-1, 2))
        self._cells.setData(*places.T, brush=[pg.mkBrush(*fill) for fill in fills.tolist()])
        self._crosses.setData(*places[np.isnan(v_t)].T)
        corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) / 2
        self._frame.setData(*(corners + chosen if chosen else corners[:0]).T)
        step = int(np.ptp(places, axis=0).max()) // 8 + 1 if dies else 1
        for side in ("bottom", "left"):
            self.plot.getAxis(side).setTickSpacing(levels=[(step, 0)])
        self.plot.setTitle("" if v_ds is None else f"At <i>V</i><sub>DS</sub> = {v_ds:.4g} V")

    def show_bins(self, bins: Mapping[Die, str]) -> None:
        """In place of the thresholds, unless there are none."""
        self.bins = dict(bins)
        self._bar.setVisible(not bins)
        self._crosses.setVisible(not bins)
        if bins:
            dies = [(round(x), round(y)) for x, y in zip(*self._cells.getData(), strict=True)]
            fills = [BIN_COLOURS[bins[die]] if die in bins else WAITING for die in dies]
            self._cells.setBrush([pg.mkBrush(fill) for fill in fills])
            counts = Counter(bins.values())
            key = [
                f'<span style="color: {colour}">\N{BLACK SQUARE}</span> {counts[name]} {name}'
                for name, colour in BIN_COLOURS.items()
                if name in counts
            ]
            lines = (" ".join(key[k : k + KEY_LINE]) for k in range(0, len(key), KEY_LINE))
            self.plot.setTitle("<br>".join(lines))

    def orient(self, wafer: Mapping[str, Any]) -> None:
        """As the recipe's [wafer] says."""
        self.plot.invertX(wafer.get("x_direction") == "left")
        self.plot.invertY(wafer.get("y_direction") == "down")
        notch = f", notch {wafer['notch']}" if wafer.get("notch") else ""
        self.plot.getAxis("bottom").setLabel(f"Die x (index){notch}")

    def _click(self, event: Any) -> None:
        place = self.plot.vb.mapSceneToView(event.scenePos())
        if (die := (round(place.x()), round(place.y()))) in self.values:
            self.picked.emit(die)
