"""Find places on smoothed curves, between grid points: a crossing, a peak, a given voltage."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, pick
from station.extraction.preparing.fitted import GRID, INNER, INSIDE, PAD, Fitted, View

Quantity: TypeAlias = Callable[[View], Floats]

NEARBY = 1.5  # grid steps: a cubic's crest any further off is not that of the highest point


@dataclass(frozen=True)
class Spot:
    """One place on each curve: a grid point, and how far beyond it each variant lies."""

    index: Ints
    view: View
    offset: Floats
    found: Bools

    def read(self, quantity: Quantity) -> Floats:
        """The quantity at this place."""
        value, slope, bend, twist = _cubic(quantity(self.view))
        return value + self.offset * (slope + self.offset * (bend + self.offset * twist))

    @cached_property
    def v_g(self) -> Floats:
        """The gate voltage at this place."""
        return self.read(gate_voltage)


def gate_voltage(view: View) -> Floats:
    """V_G."""
    return view.v


def log_current(view: View) -> Floats:
    """ln I_D."""
    return view.log_i


def efficiency(view: View) -> Floats:
    """gm/I_D."""
    return view.efficiency


def above(index: Ints) -> Bools:
    """The grid points from `index` upwards."""
    return np.arange(GRID) >= index[:, None]


def at_index(fit: Fitted, index: Ints) -> Spot:
    """A given grid point."""
    return Spot(index, fit.around(index), np.zeros((len(index), 1)), np.ones(len(index), bool))


def crossing(fit: Fitted, quantity: Quantity, level: Floats, within: Bools = INSIDE) -> Spot:
    """Where the quantity first rises through `level`."""
    excess = quantity(fit.best)[:, 0] - level[:, :1]
    within = within & INSIDE
    passes = (excess[:, :-1] < 0) & (excess[:, 1:] >= 0) & within[..., :-1] & within[..., 1:]
    before = np.argmax(passes, axis=1)
    found = pick(passes, before)
    index = before + (pick(excess, before + 1) < -pick(excess, before))
    index = np.where(found, index, PAD)
    view = fit.around(index)
    value, slope, bend, twist = _cubic(quantity(view))
    rough = _root(value - level, slope, bend)
    return Spot(index, view, _root(value - level, slope, bend + twist * rough), found)


def peak(fit: Fitted, quantity: Quantity, within: Bools = INSIDE, *, local: bool = False) -> Spot:
    """Where the quantity is highest. It is `found` unless that is at an end of the search.

    With `local`, the highest true peak wins over a higher value at an end.
    """
    values = quantity(fit.best)[:, 0]
    within = np.asarray(within & INSIDE & np.isfinite(values), dtype=bool)
    crest: Bools = np.zeros(values.shape, dtype=bool)
    crest[:, 1:-1] = (values[:, 1:-1] > values[:, :-2]) & (values[:, 1:-1] >= values[:, 2:])
    crest[:, 1:-1] &= within[:, :-2] & within[:, 2:]
    if local:
        within = crest | (within & ~np.any(crest, axis=1, keepdims=True))
    index = np.clip(np.argmax(np.where(within, values, -np.inf), axis=1), PAD, PAD + INNER - 1)
    found = pick(crest, index)
    view = fit.around(index)
    _, slope, bend, twist = _cubic(quantity(view))
    offset = _root(-slope, -2 * bend, -3 * twist)
    found &= np.abs(offset[:, 0]) < NEARBY
    return Spot(index, view, np.where(found[:, None], offset, 0), found)


def _cubic(values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The Taylor coefficients at a view's centre, from its five middle points."""
    a, b, c, d, e = (values[..., PAD + k] for k in range(-2, 3))
    twist = (e - a - 2 * (d - b)) / 12
    return c, (d - b) / 2 - twist, (16 * (b + d) - (a + e) - 30 * c) / 24, twist


def _root(value: Floats, slope: Floats, bend: Floats) -> Floats:
    """Where value + slope x + bend x^2 rises through zero."""
    return np.asarray(-2 * value / (slope + np.sqrt(np.maximum(slope**2 - 4 * bend * value, 0))))
