"""Thresholds from the integral of the curve, which is less sensitive to noise than its slope."""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Floats, Ints, pick
from station.extraction.methods.regions import region
from station.extraction.preparing.fitted import GRID, PAD, Estimate, Fitted, View
from station.extraction.preparing.plateau import plateau
from station.extraction.preparing.spots import Quantity, Spot, peak
from station.extraction.reasons import Reason, gravest, when

OFF = 1e-4  # of the top current: the integral starts from 0 V if the current there is less
ZERO_VOLTS = 1e-6  # a first point within rounding of 0 V holds it


@dataclass(frozen=True)
class Integral:
    """x = V_G - V_0, y, y - y_0, and A, the integral of y from V_0, on the whole grid."""

    origin: Floats
    y: Floats
    rise: Floats
    area: Floats

    def x(self, view: View) -> Floats:
        """The distance from the origin."""
        return view.v - self.origin[:, None, None]

    def transition(self, view: View) -> Floats:
        """x - 2A/y."""
        return self.x(view) - 2 * view.part_of(self.area) / view.part_of(self.y)

    def mutual(self, view: View) -> Floats:
        """1 - 2A/(x y)."""
        return self.transition(view) / self.x(view)

    def reciprocal(self, view: View) -> Floats:
        """(y - y_0)/A."""
        return view.part_of(self.rise) / view.part_of(self.area)

    def normalised_reciprocal(self, view: View) -> Floats:
        """x (y - y_0)/(2A)."""
        return self.x(view) * self.reciprocal(view) / 2

    def reciprocal_fall(self, view: View) -> Floats:
        """How fast (y - y_0)/A falls."""
        return -view.slope(self.reciprocal(view))


def integral(fit: Fitted) -> Integral:
    """Integrate from 0 V if the device is off there, else from the first point."""
    points, view = fit.points, fit.whole
    nearest_zero = np.argmin(np.abs(points.v), axis=1)
    holds_zero = (points.v[:, 0] <= ZERO_VOLTS) & (points.v[:, -1] > 0)
    off_there = np.abs(pick(points.i, nearest_zero)) < OFF * points.top
    origin = np.where(holds_zero & off_there, 0.0, points.v[:, 0])

    log_y = fit.shared(region).power * view.log_i
    y = np.exp(log_y)
    step = np.diff(view.v)
    area = np.zeros_like(y)
    area[..., 1:] = np.cumsum(_exponential_area(y[..., :-1], np.diff(log_y), step), axis=2)
    # The origin is reached from the nearest grid point. Below the floor, y goes on exponentially.
    index = np.clip(np.sum(view.v[:, 0] < origin[:, None], axis=1), PAD, GRID - 2)
    rows = np.arange(len(index))
    distance = origin[:, None] - view.v[rows, :, index]
    rate = view.slope(log_y)[rows, :, index]
    steady = fit.shared(plateau).height * fit.shared(region).power[:, 0]
    change = np.where(origin[:, None] < fit.low[:, None], steady, rate) * distance
    area_0 = area[rows, :, index] + _exponential_area(y[rows, :, index], change, distance)
    y_0 = y[rows, :, index] * np.exp(change)
    return Integral(origin, y, y - y_0[:, :, None], area - area_0[:, :, None])


def _exponential_area(start: Floats, change: Floats, width: Floats) -> Floats:
    """The integral over `width` of an exponential whose logarithm changes by `change`."""
    return np.asarray(start * width * np.where(change == 0, 1, np.expm1(change) / change))


def _estimate(fit: Fitted, value: Floats, reason: Ints) -> Estimate:
    details = {"v_origin": fit.shared(integral).origin}
    return Estimate(value, gravest(reason, fit.shared(region).either()), details)


def _crest(fit: Fitted, quantity: Quantity) -> Spot:
    # These functions are singular at the origin, so only a true peak beyond it counts.
    beyond = fit.shared(integral).x(fit.best)[:, 0] > fit.scale[:, None]
    return peak(fit, quantity, fit.shared(plateau).knee & beyond, local=True)


def _at_crest(fit: Fitted, quantity: Quantity) -> Estimate:
    spot = _crest(fit, quantity)
    return _estimate(fit, spot.v_g, when(~spot.found, Reason.NOT_REACHED))


def tm(fit: Fitted) -> Estimate:
    """The transition method."""
    terms = fit.shared(integral)
    spot = peak(fit, terms.transition, terms.x(fit.best)[:, 0] > 0)
    value = terms.origin[:, None] + spot.read(terms.transition)
    return _estimate(fit, value, when(~spot.found, Reason.NO_MAXIMUM))


def nmid(fit: Fitted) -> Estimate:
    """The normalised mutual integral difference."""
    return _at_crest(fit, fit.shared(integral).mutual)


def nrh(fit: Fitted) -> Estimate:
    """The normalised reciprocal H function."""
    return _at_crest(fit, fit.shared(integral).normalised_reciprocal)


def rh(fit: Fitted) -> Estimate:
    """The reciprocal H function."""
    return _at_crest(fit, fit.shared(integral).reciprocal_fall)
