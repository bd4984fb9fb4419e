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

from station.extraction.arrays import Floats, Ints, pick, row_dot
from station.extraction.baseline import TERMS, Baseline
from station.extraction.batch import Batch, Settings
from station.extraction.model import thermal_voltage
from station.extraction.screening import Points
from station.extraction.smoothing import Problem, Solution, stretch, unstretch, waves

NUDGE = 1e-2  # in standard deviations: small enough for every method to respond linearly
PAD = 8  # extra grid points at each end, for the differences that stand for derivatives
INNER = 112
GRID = INNER + 2 * PAD
POSITIONS = (np.arange(GRID) - PAD) / (INNER - 1)
INSIDE = (np.arange(GRID) >= PAD) & (np.arange(GRID) < PAD + INNER)
GRID_WAVES = waves(POSITIONS)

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


def _difference(values: Floats) -> Floats:
    """Twelve times the central difference of fourth order, and 0 at two points from each end."""
    flat = values.ravel()  # one long row is several times as fast as many short ones
    result = np.empty(values.shape)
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
        return _difference(values) * self._per_volt

    def part_of(self, values: Floats) -> Floats:
        """This stretch of an array that covers the whole grid and every variant."""
        if self.columns is None:
            return values[:, : self.log_i.shape[1]]
        return np.take_along_axis(values, self.columns[:, None], axis=2)

    @cached_property
    def _per_volt(self) -> Floats:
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


class Fitted:
    """A batch of smoothed curves, mirrored to NMOS, on a grid that spans the points in use."""

    def __init__(
        self,
        batch: Batch,
        points: Points,
        model: Baseline,
        problem: Problem,
        solution: Solution,
        settings: Settings,
    ) -> None:
        self.batch, self.points, self.settings = batch, points, settings
        self.v_ds = np.abs(batch.v_ds)
        self.u_t = thermal_voltage(batch.temperature)
        self.scale, self.rough_v_t = model.scale, model.v_t
        self.low, self.high = problem.low, problem.high
        ends = stretch(np.stack([self.low, self.high], axis=1), model)
        v = unstretch(ends[:, :1] + np.diff(ends) * POSITIONS, model)
        current, basis = model.evaluate(v)
        if solution.coefficients.shape[1] > TERMS:
            wavy = np.broadcast_to(GRID_WAVES, (len(v), *GRID_WAVES.shape))
            basis = np.concatenate([basis, wavy], axis=1)
        self.follows_model = ~solution.coefficients[:, TERMS:].any(axis=1)
        self._basis = basis
        self._deviations = solution.deviations
        self.variants = solution.deviations.shape[1] + 2
        self._nudges = np.zeros((len(v), self.variants, basis.shape[1]))
        self._nudges[:, 1:-1] = NUDGE * solution.deviations
        self.best = View(
            v[:, None], np.log(current)[:, None] + solution.coefficients[:, None] @ basis
        )
        self._shared: dict[Callable[..., Any], Any] = {}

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
        change = self.best.slope(self._deviations @ self._basis)
        return np.asarray(np.sqrt(np.einsum("bpg,bpg->bg", change, change)))

    def exact(self, values: Floats) -> Floats:
        """A number for each curve that has no uncertainty, with variants."""
        return np.repeat(values[:, None], self.variants, axis=1)

    def shared(self, compute: Callable[["Fitted"], Shared]) -> Shared:
        """`compute(self)`, worked out once for all the methods that need it."""
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        result: Shared = self._shared[compute]
        return result
