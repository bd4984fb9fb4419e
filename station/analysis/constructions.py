"""What each method looks at, as arrays that a figure can draw, so that it can be checked by eye."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from station.analysis.batching import stack
from station.curves import Curve
from station.extraction.arrays import Floats
from station.extraction.batch import Settings
from station.extraction.methods import Method, ekv
from station.extraction.methods.integral import Integral, integral
from station.extraction.methods.regions import region
from station.extraction.preparing.fitted import INSIDE, Fitted, View
from station.extraction.preparing.plateau import plateau
from station.extraction.preparing.spots import log_current
from station.extraction.preparing.stages import prepare


@dataclass(frozen=True)
class Construction:
    """A function of V_G and the marks that lead from it to V_T, all mirrored to NMOS."""

    v_g: Floats
    values: Floats
    quantity: str  # in mathtext, with its unit
    readings: tuple[Floats, Floats] | None = None
    logarithmic: bool = False
    levels: dict[str, float] = field(default_factory=dict)
    lines: dict[str, Floats] = field(default_factory=dict)  # on `v_g`
    window: tuple[float, float] | None = None
    near_threshold: bool = False  # the function is wild or flat elsewhere


def construction(
    family: Sequence[Curve], row: int, method: Method, settings: Settings
) -> Construction | None:
    """For one curve of a family, or None if it cannot be smoothed."""
    with np.errstate(all="ignore"):
        for rows, fit in prepare(stack(family, [0] * len(family)), settings, families=True)[1]:
            if row in rows:
                sketch = _Sketch(fit, list(rows).index(row), method)
                return _KINDS.get(method.name, _Sketch.by_details)(sketch)
    return None


def efficiencies(curves: Sequence[Curve], settings: Settings) -> dict[int, tuple[Floats, Floats]]:
    """V_G and the smoothed gm/I_D of each curve that has them, by its position."""
    found = {}
    with np.errstate(all="ignore"):
        for rows, fit in prepare(stack(curves, range(len(curves))), settings)[1]:
            for k, row in enumerate(rows.tolist()):
                v_g = fit.batch.polarity[k] * fit.best.v[k, 0, INSIDE]
                found[row] = v_g, fit.best.efficiency[k, 0, INSIDE]
    return found


class _Sketch:
    def __init__(self, fit: Fitted, row: int, method: Method) -> None:
        self.fit, self.row, self.view, self.name = fit, row, fit.best, method.name
        self.details = {k: float(v[row]) for k, v in method.compute(fit).details.items()}
        self.v_g = self.of(self.view.v)
        points = fit.points
        self.v, self.i = (x[row, : points.count[row]] for x in (points.v, points.i))
        self.where = fit.shared(region)
        root = bool(self.where.saturated[row])
        self.y, self.unit = ("(I_D^{1/2})", "A$^{1/2}$") if root else ("I_D", "A")

    def of(self, values: Floats) -> Floats:
        return values[self.row, 0, INSIDE]

    def by_details(self) -> Construction:
        return self.efficiency() if "gm_id_level" in self.details else self.current()

    def efficiency(self) -> Construction:
        used = (self.v >= self.v_g[0] - 1e-9) & (self.i > 0)
        v, i = self.v[used], self.i[used]
        raw = (v[1:] + v[:-1]) / 2, np.diff(np.log(i)) / np.diff(v)
        levels = {"maximum": self.details["gm_id_max"], "criterion": self.details["gm_id_level"]}
        values = self.of(self.view.efficiency)
        return Construction(self.v_g, values, "$g_m/I_D$ (1/V)", raw, levels=levels)

    def current(self) -> Construction:
        level = self.details.get("i_criterion")
        levels = {} if level is None else {"criterion": level}
        if level and self.name == "atec":
            levels = {"$I$": level, "$4I$": 4 * level}
        values, raw = self.of(self.view.current), (self.v, np.abs(self.i))
        return Construction(self.v_g, values, "$|I_D|$ (A)", raw, True, levels)

    def match_point(self) -> Construction:
        top = self.fit.shared(plateau)
        v_0, log_0, rate = (
            x[self.row, 0] for x in (top.spot.v_g, top.spot.read(log_current), top.height)
        )
        line = np.exp(np.minimum(log_0 + rate * (self.v_g - v_0), 50))
        return replace(self.current(), lines={"weak inversion": line})

    def model(self) -> Construction:
        window = self.details["v_fit_from"], self.details["v_fit_to"]
        line = ekv.model_current(self.fit)[self.row, INSIDE]
        return replace(self.current(), lines={"model": line}, window=window)

    def tangent(self) -> Construction:
        power, quantity = (
            (1.0, "$|I_D|$ (A)") if self.name == "lem" else (0.5, "$|I_D|^{1/2}$ (A$^{1/2}$)")
        )
        line = self.details["line_slope"] * (self.v_g - self.details["v_intercept"])
        values, raw = self.of(self.view.current) ** power, (self.v, np.abs(self.i) ** power)
        return Construction(self.v_g, values, quantity, raw, lines={"tangent": line})

    def peak(self, values: Floats, quantity: str) -> Construction:
        return Construction(self.v_g, self.of(values), quantity, near_threshold=True)

    def fall(self) -> Construction:
        return self.peak(-self.view.slope(self.view.efficiency), "$-d(g_m/I_D)/dV_G$ (1/V$^2$)")

    def derivative(self) -> Construction:
        values, order = self.where.y(self.view), 2 if self.name == "sd" else 3
        for _ in range(order):
            values = self.view.slope(values)
        return self.peak(values, f"$d^{order}{self.y}/dV_G^{order}$ ({self.unit}/V$^{order}$)")

    def of_integral(self, function: Callable[[Integral, View], Floats], name: str) -> Construction:
        values = function(self.fit.shared(integral), self.view)
        return self.peak(np.where(values > 0, values, np.nan), name)  # it dives near the origin

    def transition(self) -> Construction:
        values = self.of(self.fit.shared(integral).transition(self.view)) + self.details["v_origin"]
        values = np.where(self.v_g > self.details["v_origin"], values, np.nan)
        highest = {"maximum": float(np.nanmax(values))}
        return Construction(self.v_g, values, "$V_G - 2A/y$ (V)", levels=highest)

    def line(self) -> Construction:
        view, window = self.view, (self.details["v_fit_from"], self.details["v_fit_to"])
        if self.name == "y":
            y = self.where.y(view)
            values = self.of(y / np.sqrt(view.slope(y)))
            quantity = f"Y function of ${self.y}$ (({self.unit} V)$^{{1/2}}$)"
        else:
            values = self.of(np.cbrt(view.current**2 / view.slope(view.current)))
            quantity = "$I_D^{2/3}/g_m^{1/3}$ ((A V)$^{1/3}$)"
        line = self.details["line_slope"] * (self.v_g - self.details["v_intercept"])
        values = np.where(self.v_g <= window[1] + 1e-9, values, np.nan)
        return Construction(self.v_g, values, quantity, lines={"fit": line}, window=window)


_KINDS: dict[str, Callable[[_Sketch], Construction]] = {
    "ekv": _Sketch.model,
    "lem": _Sketch.tangent,
    "qem": _Sketch.tangent,
    "ctcr": _Sketch.fall,
    "ctcr-corrected": _Sketch.fall,
    "sd": _Sketch.derivative,
    "td": _Sketch.derivative,
    "mp": _Sketch.match_point,
    "tm": _Sketch.transition,
    "nmid": lambda s: s.of_integral(Integral.mutual, "$1 - 2A/(xy)$ (no unit)"),
    "nrh": lambda s: s.of_integral(Integral.normalised_reciprocal, "$x(y - y_0)/2A$ (no unit)"),
    "rh": lambda s: s.of_integral(Integral.reciprocal_fall, "Fall of $(y - y_0)/A$ (1/V$^2$)"),
    "y": _Sketch.line,
    "y-cryo": _Sketch.line,
}
