"""Thresholds from tangents to the curve and from the peaks of its derivatives."""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Floats, Ints
from station.extraction.methods.regions import region
from station.extraction.preparing.fitted import INNER, PAD, Estimate, Fitted, View, sigma
from station.extraction.preparing.plateau import plateau
from station.extraction.preparing.spots import Spot, above, at_index, crossing, log_current, peak
from station.extraction.reasons import SIGNIFICANT, Reason, gravest, when

MATCH = 0.95  # of the exponential: the match point's definition
LEAST_DECLINE = 1e-3  # of the peak slope: the smoother's own ripple is less


@dataclass(frozen=True)
class Tangent:
    """The steepest tangent to a power of I_D."""

    spot: Spot
    slope: Floats
    intercept: Floats
    reason: Ints

    def details(self) -> dict[str, Floats]:
        """What a plot needs to draw it."""
        return {"v_intercept": self.intercept[:, 0], "line_slope": self.slope[:, 0]}


def steepest_tangent(fit: Fitted, power: Floats | float) -> Tangent:
    """The steepest tangent to I_D ** `power`."""

    def y(view: View) -> Floats:
        return np.exp(power * view.log_i)

    def slope(view: View) -> Floats:
        return view.slope(y(view))

    spot = peak(fit, slope)
    steepest = spot.read(slope)
    decline = steepest - at_index(fit, np.full(len(fit.v_ds), PAD + INNER - 1)).read(slope)
    # A maximum that does not stand out from the last point may be noise on a slope still rising.
    unsure = ~spot.found | (
        decline[:, 0] < SIGNIFICANT * sigma(decline) + LEAST_DECLINE * steepest[:, 0]
    )
    intercept = spot.v_g - spot.read(y) / steepest
    return Tangent(spot, steepest, intercept, when(unsure, Reason.NO_MAXIMUM))


def gm_tangent(fit: Fitted) -> Tangent:
    """The tangent to I_D at maximum gm."""
    return steepest_tangent(fit, 1.0)


def lem(fit: Fitted) -> Estimate:
    """Linear extrapolation."""
    tangent = fit.shared(gm_tangent)
    reason = gravest(tangent.reason, fit.shared(region).linear_only())
    return Estimate(tangent.intercept - fit.v_ds[:, None] / 2, reason, tangent.details())


def qem(fit: Fitted) -> Estimate:
    """Extrapolation of the root of I_D."""
    tangent = steepest_tangent(fit, 0.5)
    reason = gravest(tangent.reason, fit.shared(region).saturation_only())
    return Estimate(tangent.intercept, reason, tangent.details())


def _derivative_peak(fit: Fitted, order: int) -> Estimate:
    where = fit.shared(region)

    def derivative(view: View) -> Floats:
        values = where.y(view)
        for _ in range(order):
            values = view.slope(values)
        return values

    spot = peak(fit, derivative, fit.shared(plateau).knee)
    return Estimate(spot.v_g, gravest(where.either(), when(~spot.found, Reason.NOT_REACHED)))


def sd(fit: Fitted) -> Estimate:
    """The peak of the second derivative."""
    return _derivative_peak(fit, 2)


def td(fit: Fitted) -> Estimate:
    """The peak of the third derivative."""
    return _derivative_peak(fit, 3)


def mp(fit: Fitted) -> Estimate:
    """The match point: 5 % below the exponential of weak inversion."""
    where, top = fit.shared(region), fit.shared(plateau)
    v_0, log_0, rate = (
        x[:, :, None] for x in (top.spot.v_g, top.spot.read(log_current), top.height)
    )

    def deficit(view: View) -> Floats:
        n = view.log_i.shape[1]
        return where.power * (log_0[:, :n] + rate[:, :n] * (view.v - v_0[:, :n]) - view.log_i)

    level = np.full((len(fit.v_ds), 1), -np.log(MATCH))
    spot = crossing(fit, deficit, level, above(top.spot.index))
    reason = gravest(top.reason, where.either(), when(~spot.found, Reason.NOT_REACHED))
    return Estimate(spot.v_g, reason)
