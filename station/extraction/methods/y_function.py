"""Ghibaudo's Y function and its form for liquid-helium temperature: lines free of mobility."""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, clip, row_dot
from station.extraction.methods.regions import region
from station.extraction.methods.shape import Tangent, gm_tangent, steepest_tangent
from station.extraction.methods.transconductance import CRYOGENIC_BELOW, fallen_to
from station.extraction.preparing.fitted import Estimate, Fitted, View
from station.extraction.preparing.spots import above, crossing
from station.extraction.reasons import Reason, gravest, when

BENT = 0.03  # the rms departure from a line, over the rms of its rise, at which the eye sees it
STRAIGHT = 0.9  # of that: a bent window is cut from the top until it is this straight,
NARROWINGS = 3  # which each of these steps comes most of the way to
SHORTEST = 2.0  # in n U_T: a shorter window shows no line
STRONG = 5.0  # in n U_T above threshold: the charge is then nearly linear in V_G
KNEE = 2 / 3  # of the maximum of gm/I_D: near enough to threshold to measure overdrive from
SPENT, CRYO_SPENT = 0.1, 0.3  # of the peak slope: the functions divide by it, and diverge
CRYO_START = 0.2  # of the overdrive: below it, the cold channel is not yet strongly inverted


@dataclass(frozen=True)
class Line:
    """A straight line fitted over a window of V_G."""

    slope: Floats
    intercept: Floats
    weight: Floats  # of each grid point, summing to 1
    low: Floats
    high: Floats
    bend: Floats
    reason: Ints

    def estimate(self, *doubts: Ints) -> Estimate:
        """The intercept as a threshold."""
        details = {"v_fit_from": self.low, "v_fit_to": self.high, "line_slope": self.slope[:, 0]}
        details["v_intercept"] = self.intercept[:, 0]
        return Estimate(self.intercept, gravest(self.reason, *doubts), details)


def _fit_line(view: View, values: Floats, low: Floats, high: Floats, enough: Bools) -> Line:
    """Least squares, with equal weight on each volt. The window's ends have variants too."""
    left, right = view.v[..., :-1], view.v[..., 1:]
    inside = clip(view.v, low[:, :, None], high[:, :, None])
    width = inside[..., 1:] - inside[..., :-1]
    upper = (inside[..., :-1] + width / 2 - left) * (width / (right - left))
    weight = np.zeros(values.shape)
    np.subtract(width, upper, out=weight[..., :-1])
    weight[..., 1:] += upper
    weight /= weight.sum(axis=2, keepdims=True)
    values = np.where(weight > 0, values, 0)
    centre, level = row_dot(weight, view.v), row_dot(weight, values)
    x, y = view.v - centre[:, :, None], values - level[:, :, None]
    slope = row_dot(moment := weight * x, y) / row_dot(moment, x)
    miss = y[:, 0] - slope[:, :1] * x[:, 0]
    bend = np.sqrt(row_dot(weight[:, 0], miss**2) / row_dot(weight[:, 0], y[:, 0] ** 2))
    reason = gravest(
        when(bend > BENT, Reason.POOR_LINE), when(~enough | ~(slope[:, 0] > 0), Reason.NOT_REACHED)
    )
    return Line(slope, centre - level / slope, weight, low[:, 0], high[:, 0], bend, reason)


def _window_end(fit: Fitted, tangent: Tangent, power: Floats | float, share: float) -> Floats:
    """The top of the sweep, or where the slope has sunk to `share` of its peak."""
    sunk = crossing(
        fit,
        lambda view: -view.slope(np.exp(power * view.log_i)),
        -share * tangent.slope,
        above(tangent.spot.index),
    )
    return np.where(sunk.found[:, None], sunk.v_g, fit.high[:, None])


def _overdrive_origin(fit: Fitted) -> Floats:
    """A threshold to measure the overdrive from."""
    spot, _ = fallen_to(fit, KNEE)
    return np.where(spot.found[:, None], spot.v_g, fit.low[:, None])


def _reaches_strong_inversion(fit: Fitted, high: Floats) -> Bools:
    return high[:, 0] - fit.rough_v_t > STRONG * fit.scale


def y_line(fit: Fitted) -> Line:
    """y over the root of its slope, above the peak of that slope."""
    where, view = fit.shared(region), fit.whole
    tangent = steepest_tangent(fit, where.power)
    high = _window_end(fit, tangent, where.power, SPENT)
    steepest = tangent.spot.v_g
    has_peak = (tangent.reason == Reason.NONE) & (
        steepest[:, 0] < high[:, 0] - SHORTEST * fit.scale
    )
    low = np.where(has_peak[:, None], steepest, (_overdrive_origin(fit) + high) / 2)
    y = where.y(view)
    enough = _reaches_strong_inversion(fit, high)
    values = y / np.sqrt(view.slope(y))
    line = _fit_line(view, values[:, :1], low[:, :1], high[:, :1], enough)  # with no variants yet
    # Surface roughness lowers the mobility faster at high fields, and bends the top of the line.
    bent, shortest = line.bend > BENT, SHORTEST * fit.scale[:, None]
    for _ in range(NARROWINGS if bent.any() else 0):
        share = np.where(bent, np.fmin(STRAIGHT * BENT / line.bend, 1), 1)[:, None]
        high = np.minimum(low + np.maximum(share * (high - low), shortest), high)
        line = _fit_line(view, values[:, :1], low[:, :1], high[:, :1], enough)
    return _fit_line(view, values, low, high, enough)


def y(fit: Fitted) -> Estimate:
    """Ghibaudo's method."""
    cold = when(fit.batch.temperature < CRYOGENIC_BELOW, Reason.OUTSIDE_VALIDITY)
    return fit.shared(y_line).estimate(fit.shared(region).either(), cold)


def cryo_line(fit: Fitted) -> Line:
    """I_D^(2/3) / gm^(1/3), from a fifth of the way up the overdrive while gm is well above 0."""
    view = fit.whole
    high = _window_end(fit, fit.shared(gm_tangent), 1.0, CRYO_SPENT)
    low = (1 - CRYO_START) * _overdrive_origin(fit) + CRYO_START * high
    values = np.cbrt(view.current**2 / view.slope(view.current))
    return _fit_line(view, values, low, high, _reaches_strong_inversion(fit, high))


def y_cryo(fit: Fitted) -> Estimate:
    """Balestra, Hafez and Ghibaudo's method for 4 to 40 K."""
    warm = when(fit.batch.temperature >= CRYOGENIC_BELOW, Reason.OUTSIDE_VALIDITY)
    return fit.shared(cryo_line).estimate(fit.shared(region).linear_only(), warm)
