"""Put raw curves in one orientation, and drop the readings that are not part of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from station.extraction.arrays import (
    Bools,
    Floats,
    Ints,
    clip,
    last_true,
    median_of_three,
    pick,
    row_dot,
)
from station.extraction.batch import Batch

OVERFLOW = 1e20  # instruments mark a failed reading with 9.9e37 or the like
MIN_POINTS = 8  # fewer cannot show both a curve's shape and its noise

# A plateau of compliance is flat within the ripple of its last readings.
TAIL = 6  # the readings that give that ripple
RIPPLES = 4.0  # flat is within this many of them,
FLAT = (3e-4, 0.02)  # but no finer than a source regulates, and no coarser than any meter reads
APPROACH = 3  # the steps that give the slope before the plateau
ABRUPT = 6.0  # that slope would have left the plateau by this many times its flatness


@dataclass(frozen=True)
class Points:
    """Curves mirrored to NMOS and in rising V_G. A short row repeats its last point."""

    v: Floats
    i: Floats
    steady: Floats  # the median of each reading and its neighbours
    count: Ints
    top: Floats
    half: Ints  # the first reading above half of `top`
    full_scale: Floats | None = None  # of each reading, where the instrument has told it

    @cached_property
    def index(self) -> Ints:
        """The number of each column."""
        return np.arange(self.v.shape[1])

    @cached_property
    def present(self) -> Bools:
        """What is not padding."""
        return self.index < self.count[:, None]

    @cached_property
    def rising(self) -> Bools:
        """The part of the sweep in which the device turns on."""
        return self.index <= self.half[:, None]

    @cached_property
    def last(self) -> Ints:
        """The last reading."""
        return np.asarray(np.maximum(self.count - 1, 0))


def orient(batch: Batch) -> Points:
    """Mirror, sort, and leave out overflows and compliance."""
    v, i, count, full_scale = _in_rising_order(batch)
    i, count = _without_compliance(i, count)
    v = np.minimum(v, pick(v, np.maximum(count - 1, 0))[:, None])
    steady = i.copy()
    steady[:, 1:-1] = median_of_three(i)
    top = steady.max(axis=1)
    half = np.argmax(steady > top[:, None] / 2, axis=1)
    return Points(v, i, steady, count, top, half, full_scale)


def _in_rising_order(batch: Batch) -> tuple[Floats, Floats, Ints, Floats | None]:
    v: Floats = batch.v_g * batch.polarity[:, None]
    i, full_scale = batch.i_d, batch.i_range
    if v.shape[1] < MIN_POINTS:
        full_scale = None
        missing = ((0, 0), (0, MIN_POINTS - v.shape[1]))
        v, i = (np.pad(x, missing, constant_values=np.nan) for x in (v, i))
    valid = (np.abs(i) < OVERFLOW) & (np.abs(v) < OVERFLOW)
    count, index = valid.sum(axis=1), np.arange(v.shape[1])
    if not (valid.all() and (v[:, 1:] > v[:, :-1]).all()):
        # Readings at one voltage go by their size, so that the order given never matters.
        order = np.lexsort((np.abs(i), np.where(valid, v, np.inf)), axis=1)
        order = pick(order, np.minimum(index, np.maximum(count - 1, 0)[:, None]))
        v, i = (pick(np.where(valid, x, 0.0), order) for x in (v, i))
        full_scale = None if full_scale is None else pick(full_scale, order)
    # Files hold the current with either sign. Whichever sign it has when on counts as positive.
    sign = np.where(row_dot(i, index < count[:, None]) < 0, -1.0, 1.0)
    return v, i * sign[:, None], count, full_scale


def _without_compliance(i: Floats, count: Ints) -> tuple[Floats, Ints]:
    """Drop a final plateau that the current enters too fast to have levelled off by itself."""
    last = np.maximum(count - 1, 0)
    tail = pick(i, np.maximum(last[:, None] - np.arange(TAIL), 0))
    level = tail[:, 0]
    ripple = np.sort(np.abs(np.diff(tail, n=2, axis=1)), axis=1)[:, 1]
    tolerance = clip(RIPPLES * ripple, FLAT[0] * np.abs(level), FLAT[1] * np.abs(level))
    knee = last_true(i < (level - tolerance)[:, None])
    flat = last - knee
    entering = (pick(i, knee) - pick(i, np.maximum(knee - APPROACH, 0))) / APPROACH
    clipped = (flat > 1) & (entering * (flat - 1) > ABRUPT * tolerance)
    if not clipped.any():
        return i, count
    count = np.where(clipped, knee + 1, count)
    return pick(i, np.minimum(np.arange(i.shape[1]), np.maximum(count - 1, 0)[:, None])), count


def left_share(v: Floats) -> Floats:
    """The left neighbour's weight when each inner point is interpolated from its two."""
    return (v[:, 2:] - v[:, 1:-1] + 1e-12) / (v[:, 2:] - v[:, :-2] + 2e-12)
