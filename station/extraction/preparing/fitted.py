"""Smoothed curves as the methods see them, and how uncertainty travels through a method.

Every number that a method computes has shape (curves, variants). Variant 0 is the best estimate.
Each other variant comes from the curve nudged along one independent direction of its error, so
plain arithmetic carries the uncertainty, correlations included.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, pick, row_dot
from station.extraction.batch import Batch, Settings
from station.extraction.preparing.baseline import TERMS, Baseline
from station.extraction.preparing.floor import Floor
from station.extraction.preparing.noise import Part
from station.extraction.preparing.orient import Points
from station.extraction.preparing.smooth import Smoothed
from station.extraction.preparing.waves import Axis

NUDGE = 1e-2  # in standard deviations: small enough for every method to respond linearly
PAD = 8  # extra grid points at each end, for the differences that stand for derivatives
INNER = 112
GRID = INNER + 2 * PAD
POSITIONS = (np.arange(GRID) - PAD) / (INNER - 1)
INSIDE = (np.arange(GRID) >= PAD) & (np.arange(GRID) < PAD + INNER)

Shared = TypeVar("Shared")


def sigma(number: Floats) -> Floats:
    """The standard uncertainty of a number with variants."""
    change = number[:, 1:] - number[:, :1]
    return np.sqrt(row_dot(change, change)) / NUDGE


def blurred(number: Floats, extra: Floats) -> Floats:
    """`number` with a further, independent uncertainty, which the spare last variant carries."""
    number = number.copy()
    number[:, -1] = number[:, 0] + np.hypot(number[:, -1] - number[:, 0], NUDGE * extra)
    return number


def blur(number: Floats) -> Floats:
    """The part of a number's uncertainty that `blurred` has added."""
    return np.asarray(np.abs(number[:, -1] - number[:, 0]) / NUDGE)


def _difference(values: Floats) -> Floats:
    """Twelve times the central difference of fourth order, and 0 at two points from each end."""
    flat = values.ravel()  # one long row is several times as fast as many short ones
    result = np.empty(values.shape, values.dtype)
    inner = np.subtract(flat[3:-1], flat[1:-3], out=result.ravel()[2:-2])
    inner *= 8
    inner -= flat[4:] - flat[:-4]
    result[..., :2] = result[..., -2:] = 0
    return result


@dataclass(frozen=True)
class Estimate:
    """What a method returns: V_T with variants, and what a plot of its construction needs."""

    value: Floats
    reason: Ints
    details: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class View:
    """A stretch of the smoothed curves, shaped (curves, variants, grid points)."""

    v: Floats
    log_i: Floats
    columns: Ints | None = None  # which grid points, if not all

    def slope(self, values: Floats) -> Floats:
        """The derivative with respect to V_G. Each use spoils two more points at either end."""
        return _difference(values) * self.per_volt

    def part_of(self, values: Floats) -> Floats:
        """This stretch of an array that covers the whole grid and every variant."""
        if self.columns is None:
            return values[:, : self.log_i.shape[1]]
        return np.take_along_axis(values, self.columns[:, None], axis=2)

    @cached_property
    def per_volt(self) -> Floats:
        """What turns a `_difference` into a slope."""
        steps = _difference(self.v)
        steps[..., :2] = steps[..., -2:] = 1
        return 1 / steps

    @cached_property
    def current(self) -> Floats:
        """I_D."""
        return np.exp(self.log_i)

    @cached_property
    def efficiency(self) -> Floats:
        """gm/I_D."""
        return self.slope(self.log_i)


@dataclass(frozen=True)
class Curves:
    """Curves that have passed screening, with what the stages before smoothing found."""

    batch: Batch
    points: Points
    floor: Floor
    usable: Bools
    reason: Ints
    model: Baseline


class Fitted:
    """A batch of smoothed curves, mirrored to NMOS, on a grid that spans the points in use."""

    def __init__(
        self, curves: Curves, axis: Axis, smoothed: Smoothed, plain: Bools, settings: Settings
    ) -> None:
        self.batch, self.points, self.floor = curves.batch, curves.points, curves.floor
        self.screened, self.settings = curves.reason, settings
        self.smoothed, self.follows_model = smoothed, plain
        self.v_ds, self.u_t = curves.model.v_ds, curves.model.u_t
        self.scale, self.rough_v_t, self.mobility = axis.scale, axis.v_t, curves.model.mobility
        self.low, self.high = axis.low, axis.high
        self._model, self._axis = curves.model, axis
        ends = axis.ends
        t = ends[:, :1] + np.diff(ends) * POSITIONS
        v = axis.unstretch(t)
        log_i, self._basis = self._evaluate(v, t)
        self.best = View(v[:, None], log_i)
        self.variants = smoothed.deviations.shape[1] + 2
        self._nudges = np.zeros((len(v), self.variants, self._basis.shape[1]))
        self._nudges[:, 1:-1] = NUDGE * smoothed.deviations
        self._shared: dict[Callable[..., Any], Any] = {}

    def _evaluate(self, v: Floats, t: Floats) -> tuple[Floats, Floats]:
        current, basis = self._model.evaluate(v)
        coefficients = self.smoothed.coefficients
        if waves := coefficients.shape[1] - TERMS:
            basis = np.concatenate([basis, self._axis.waves(t, waves).transpose(1, 0, 2)], axis=1)
        return np.log(current)[:, None] + coefficients[:, None] @ basis, basis

    def at(self, v: Floats, *, variants: bool = True) -> Floats:
        """ln I_D at any voltages. Below `low`, the curve is continued, and grows unsure."""
        log_i, basis = self._evaluate(v, self._axis.stretch(v))
        return log_i + self._nudges @ basis if variants else log_i

    @cached_property
    def floor_sigma(self) -> Floats:
        """How far the floor's noise and offset leave a low reading in doubt, in amperes."""
        spreads = np.where(self.follows_model[:, None], 1, self.smoothed.spreads)
        noise, offset = spreads[:, Part.FLOOR], spreads[:, Part.OFFSET]
        return np.hypot(noise * self.floor.noise, offset * self.floor.offset_sigma)

    @cached_property
    def whole(self) -> View:
        """Every variant on the whole grid."""
        return View(self.best.v, self.best.log_i + self._nudges @ self._basis)

    def around(self, index: Ints) -> View:
        """Every variant on the few grid points around `index`."""
        columns = index[:, None] + np.arange(-PAD, PAD + 1)
        basis = self._basis[np.arange(len(index))[:, None], :, columns].transpose(0, 2, 1)
        log_i = pick(self.best.log_i[:, 0], columns)[:, None] + self._nudges @ basis
        return View(pick(self.best.v[:, 0], columns)[:, None], log_i, columns)

    @cached_property
    def efficiency_sigma(self) -> Floats:
        """The standard uncertainty of gm/I_D at each grid point."""
        change = _difference((self.smoothed.deviations @ self._basis).astype(np.float32))
        return np.asarray(
            np.sqrt(np.einsum("bpg,bpg->bg", change, change)) * self.best.per_volt[:, 0]
        )

    def exact(self, values: Floats) -> Floats:
        """A number for each curve that has no uncertainty, with variants."""
        return np.repeat(values[:, None], self.variants, axis=1)

    def shared(self, compute: Callable[["Fitted"], Shared]) -> Shared:
        """`compute(self)`, worked out once for all the methods that need it."""
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        result: Shared = self._shared[compute]
        return result
