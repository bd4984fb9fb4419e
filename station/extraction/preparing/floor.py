"""Tell the floor from the foot of the curve, and measure its offset and its noise.

The channel's current is continued downwards as an exponential, from where it stands clear of the
lowest readings. A reading is floor only if that exponential cannot explain it. So a sweep that
starts on a clean, rising foot has no floor, and all of its readings count as channel.
"""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, clip, last_true, pick, row_dot
from station.extraction.preparing.orient import Points, left_share
from station.extraction.reasons import SIGNIFICANT

CLEAR = 8.0  # times the floor's level: from here up, the floor bends the exponential little
RISE = 4.0  # the factor of current over which the exponential's rate is taken
BURIED = 0.3  # of the floor's level: a reading with less channel current than this is floor
NEAREST = 4  # the readings at the lowest place that give the first guess of that level
FOOT = 8  # the readings from there up that can show the noise
DENT = 0.2  # of a reading: more than a range or a trap takes off
LEAST_READINGS = 3  # fewer cannot tell an offset from noise
WINDOW_READINGS, WINDOW_SCALES = 16, 12.0  # the floor is measured over the longer of these,
ACCUMULATION = 4.0  # up to where leakage has risen again to this many times its level
REACH = 2.0  # in n U_T above the floor's edge: how far a wrong offset matters
LEAKAGE_CHANGE = 0.2  # the share by which leakage may differ under the channel's current
UNSEEN = 3e-3  # of the lowest reading: the first guess at a floor that the sweep does not reach
MAX_RANGE = 1e14  # of current; only a simulation goes lower, and it adds nothing
COARSEST_DIGIT = 1e-4  # of the top current; exact zeros beside a larger reading are a formula's
DIGIT_NOISE = 12**-0.5  # of rounding, in units of the last digit


@dataclass(frozen=True)
class Floor:
    """What lies under the channel's current, and the exponential that rises out of it."""

    offset: Floats  # the meter's, and leakage
    offset_sigma: Floats
    noise: Floats
    readings: Ints  # how many of them measured it
    anchor: Ints  # the lowest reading that stands clear of it
    anchor_v: Floats
    anchor_i: Floats
    rate: Floats  # gm/I_D there
    silent_to: Floats  # the last V_G of a floor of exact zeros, or else minus infinity

    @property
    def level(self) -> Floats:
        """The size of a reading of the floor."""
        return np.hypot(self.offset, self.noise)

    def channel(self, v: Floats) -> Floats:
        """The exponential, held level above the anchor."""
        below = np.minimum(v - self.anchor_v[:, None], 0)
        return np.asarray(self.anchor_i[:, None] * np.exp(self.rate[:, None] * below))

    def first_above(self, points: Points, current: Floats) -> Ints:
        """The first reading in which the channel's current exceeds `current`."""
        v_g = self.anchor_v + np.log(current / self.anchor_i) / self.rate
        v_g = np.fmax(np.minimum(v_g, self.anchor_v - 1e-9), self.silent_to)
        return np.asarray(np.minimum((points.v <= v_g[:, None]).sum(axis=1), points.last))


def find_floor(points: Points) -> Floor:
    """Two passes: the second continues the channel with the first one's offset taken off."""
    lowest = np.where(points.rising, points.steady, np.inf).min(axis=1)
    bottom = last_true(points.rising & (points.steady <= np.maximum(lowest, 0)[:, None]))
    near = pick(points.i, np.maximum(bottom[:, None] - np.arange(NEAREST), 0))
    least, silent_to = points.top / MAX_RANGE, np.full(len(lowest), -np.inf)
    if (zeros := (near == 0).any(axis=1)).any():
        digit = np.where(points.i != 0, np.abs(points.i), np.inf).min(axis=1)
        digit = np.minimum(digit, COARSEST_DIGIT * points.top)
        least = np.where(zeros, np.maximum(least, DIGIT_NOISE * digit), least)
        silent_to = np.where(near[:, 0] == 0, pick(points.v, bottom), silent_to)
    level, scatter = _foot(points, bottom, np.sqrt(row_dot(near, near) / NEAREST))
    level = np.fmax(level, least)
    floor = _measure(points, np.zeros(len(level)), level, scatter, least, silent_to)
    level = np.where(floor.readings >= LEAST_READINGS, floor.level, level)
    return _measure(points, floor.offset, level, scatter, least, silent_to)


def _foot(points: Points, bottom: Ints, level: Floats) -> tuple[Floats, Floats]:
    """The size of the lowest readings, and their noise if enough of them show it.

    Noise can put a reading close to zero, but not also the exponential through the next ones.
    """
    index = np.minimum(bottom[:, None] + np.arange(FOOT + 2), points.last[:, None])
    i, left = pick(points.i, index), np.nan_to_num(left_share(pick(points.v, index)), nan=0.5)
    size = np.abs(i)
    due = size[:, 1:-1] * np.fmin(size[:, 1:-1] / size[:, 2:], 1) ** ((1 - left) / left)
    # A channel's ln I_D never bends upwards. Where it does, among the lowest readings, is noise.
    dent = size[:, :-2] ** left * size[:, 2:] ** (1 - left) - i[:, 1:-1]
    lowest = size[:, 1:-1] < CLEAR**2 * np.fmax(level, size[:, 1])[:, None]
    dent = np.where(lowest & (dent > DENT * size[:, 1:-1]), dent, 0).max(axis=1)
    level = np.fmax(level, np.fmax(due[:, 0], dent))
    low = np.logical_and.accumulate(size[:, :-2] < CLEAR * level[:, None], axis=1)
    miss = (i[:, :-2] - due) * low
    count = low.sum(axis=1)
    scatter = np.sqrt(row_dot(miss, miss) / count) / 2 * (count > LEAST_READINGS)
    return np.fmax(level, scatter), scatter


def _measure(
    points: Points, offset: Floats, level: Floats, scatter: Floats, least: Floats, silent_to: Floats
) -> Floor:
    under = points.rising & (points.steady < (offset + CLEAR * level)[:, None])
    anchor = np.minimum(last_true(under) + 1, np.maximum(points.last - 1, 0))
    anchor_v = pick(points.v, anchor)
    anchor_i = np.maximum(pick(points.steady, anchor) - offset, least)
    under = points.rising & (points.steady < (offset + RISE * anchor_i)[:, None])
    upper = clip(last_true(under) + 1, anchor + 1, np.maximum(points.last, 1))
    gain = np.fmax((pick(points.steady, upper) - offset) / anchor_i, 1 + 1e-9)
    rate = np.log(gain) / (pick(points.v, upper) - anchor_v + 1e-12)

    width = int(anchor.max()) + 1
    v, index = points.v[:, :width] - anchor_v[:, None], points.index[:width]
    channel = anchor_i[:, None] * np.exp(rate[:, None] * np.minimum(v, 0))
    rest = points.i[:, :width] - channel
    buried = (channel < BURIED * level[:, None]) & (index < anchor[:, None])
    edge = last_true(buried)
    v = v - pick(v, edge)[:, None]
    window = buried & (
        (index > edge[:, None] - WINDOW_READINGS) | (v * rate[:, None] > -WINDOW_SCALES)
    )
    high = buried & (rest > ACCUMULATION * level[:, None])
    high[:, 2:] &= high[:, 1:-1] & high[:, :-2]  # three in a row are no noise
    high[:, :2] = False
    window &= index > np.where(high.any(axis=1), last_true(high), -1)[:, None]

    readings = window.sum(axis=1)
    offset, offset_sigma, noise = _line_at_edge(v * rate[:, None], rest, window)
    # Without a floor to measure, the foot bounds it: by what the exponential leaves unexplained.
    unexplained = np.where(buried[:, 0] | (points.i[:, 0] <= 0), np.abs(rest[:, 0]), rest[:, 0])
    bound = np.fmax(np.fmax(unexplained, scatter), np.where(buried[:, 0], 1, UNSEEN) * level)
    bound = np.where(silent_to > points.v[:, 1], 0, bound)  # a run of zeros has no noise
    seen = readings >= LEAST_READINGS
    noise = np.where(readings < FOOT, np.fmax(noise, scatter), noise)
    noise = np.fmax(np.where(seen, noise, bound), least)
    offset_sigma = np.fmax(np.where(seen, offset_sigma, bound), least)
    offset = np.where(seen, offset, 0)
    return Floor(offset, offset_sigma, noise, readings, anchor, anchor_v, anchor_i, rate, silent_to)


def _line_at_edge(x: Floats, y: Floats, window: Bools) -> tuple[Floats, Floats, Floats]:
    """The floor at x = 0, its uncertainty a little above, and the scatter. x is in n U_T."""
    count = window.sum(axis=1)
    centre, mean = row_dot(x, window) / count, row_dot(y, window) / count
    x, y = (x - centre[:, None]) * window, (y - mean[:, None]) * window
    spread, total = row_dot(x, x), row_dot(y, y)
    slope = row_dot(x, y) / spread
    about_line = np.maximum(total - slope**2 * spread, 0) / (count - 2)
    sloping = (slope**2 * spread > SIGNIFICANT**2 * about_line) & (count > LEAST_READINGS)
    sloping &= mean**2 > total / count  # noise about zero has no slope, though its beat may seem to
    slope = np.where(sloping, slope, 0)
    variance = np.where(sloping, about_line, total / (count - 1))
    offset = mean - slope * centre
    # An offset drifts, so many readings do not fix it much better than a few.
    unsure = (
        variance * (1 + FOOT / count) / 2 + (REACH * slope) ** 2 + (LEAKAGE_CHANGE * offset) ** 2
    )
    return offset, np.sqrt(unsure), np.sqrt(variance)
