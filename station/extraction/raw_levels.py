"""Currents at a given gate voltage, from the raw readings, which keep their leakage."""

import math
from bisect import bisect
from typing import NamedTuple

import numpy as np

from station.extraction.arrays import Floats, median_of_three
from station.extraction.reasons import SIGNIFICANT

NEIGHBOURHOOD = 6  # points whose scatter gives the uncertainty
LEAST = 5  # fewer leave one third difference to show it
ROUNDING = 1e-6  # volts, by which a file's first or last point may miss the voltage
OFF_READINGS = 5  # in a row, for the size of the off current
ALIKE = 4.0  # noise makes stretches of a floor differ by up to this factor
MEDIAN_TO_SIGMA = 0.605  # of white noise, from the median size of its second differences
CLEAR_OF_OFF = 5.0  # times the off current: from here up, noise makes no steep step
FOOT = 20.0  # times the off current: below it, a fine sweep shows the noise of the floor
CLEAN_FOOT = 0.2  # in ln I_D: five readings of noise rise that smoothly once in 100,000 times
OFF_DOUBT = 0.5  # of ln I_D: an off current is rarely level, or known any better
_MEAN = np.full(OFF_READINGS, 1 / OFF_READINGS)
_SECOND, _THIRD = np.array([1.0, -2, 1]), np.array([-1.0, 3, -3, 1])  # differences


def current_at(v_g: Floats, current: Floats, voltage: float) -> tuple[float, float]:
    """The reading there, or one interpolated, and its noise. NaN where the readings cannot tell."""
    if not (usable := np.isfinite(v_g + current)).all():
        v_g, current = v_g[usable], current[usable]
    if not (v_g[1:] > v_g[:-1]).all():
        v_g, first = np.unique(v_g, return_index=True)
        current = current[first]
    if len(v_g) < LEAST and (there := np.abs(v_g - voltage) <= ROUNDING).any():
        return float(current[there][0]), math.nan
    if len(v_g) < LEAST or not v_g[0] - ROUNDING <= voltage <= v_g[-1] + ROUNDING:
        return math.nan, math.nan
    distance = np.abs(v_g - voltage)  # of two equally far, both count: rounding must not choose
    near = distance <= np.sort(distance)[:NEIGHBOURHOOD][-1] + ROUNDING
    # On so few numbers, plain Python is several times as fast as numpy.
    v, i = v_g[near].tolist(), current[near].tolist()
    # An exponential is smooth only in its logarithm, and a floor that changes sign has none.
    one_sign = min(i) > 0 or max(i) < 0
    y = [math.log(abs(reading)) for reading in i] if one_sign else i
    k = min(max(bisect(v, voltage), 1), len(v) - 1)
    share = min(max((voltage - v[k - 1]) / (v[k] - v[k - 1]), 0), 1)
    level = (1 - share) * y[k - 1] + share * y[k]
    third = [y[n + 3] - y[n] - 3 * (y[n + 2] - y[n + 1]) for n in range(len(y) - 3)]
    noise = math.hypot(*third) / math.sqrt(20 * len(third))
    if not one_sign:
        return level, noise
    return math.copysign(math.exp(level), i[0]), noise * math.exp(level)


def _median(values: Floats) -> float:
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


class Switching(NamedTuple):
    """How a curve leaves its off state. Each number comes with its uncertainty."""

    ratio: tuple[float, float]
    turn_on: tuple[float, float]
    in_noise: bool  # the off current is the bench's noise, so the ratio is only a lower bound


def switching(v_g: Floats, current: Floats) -> Switching | None:
    """The on/off ratio, and where the steepest line through ln I_D meets the off current.

    The readings are in rising order and mirrored to NMOS. None if there are too few.
    """
    if len(v_g) < 2 * NEIGHBOURHOOD or not current.any():
        return None
    size = np.abs(current)
    level = np.sqrt(np.correlate(current * current, _MEAN))
    lowest = int(level.argmin())
    # The least of many noisy stretches is low by chance, so all that are like it are pooled.
    pooled = (level <= ALIKE * level[lowest]).nonzero()[0]
    near = current[pooled[0] : pooled[-1] + OFF_READINGS]
    noise = _median(np.abs(np.correlate(near, _SECOND))) * MEDIAN_TO_SIGMA
    foot = current[lowest:][: np.count_nonzero(level[lowest:] < FOOT * level[lowest])]
    if len(foot) >= 2 * NEIGHBOURHOOD:  # a few readings can look quiet by chance
        third = np.correlate(foot, _THIRD)
        noise = max(noise, math.sqrt(third @ third / (20 * len(third))))
    steady = median_of_three(size)
    off = float(steady.min())
    # A median of three lies a step up the slope from the lowest reading, if the curve still falls.
    slope = abs(steady[1] - steady[0]) if steady[0] == steady.min() else 0.0
    if (rough := _roughness(near)) < CLEAN_FOOT:  # its differences are its rise, and no noise
        off, noise, slope = float(near[0]), rough * float(near[0]), 0.0
    if in_noise := off <= SIGNIFICANT * noise:
        off = math.sqrt(
            np.minimum(near**2, (ALIKE * _median(level[pooled])) ** 2).sum() / len(near)
        )
        off = off or float(size[size > 0].min())
    on = max(
        float(steady.max()),
        *(size[k] for k, n in ((0, 1), (-1, -2)) if size[k] < ALIKE * size[n]),
        0,
    )
    spread = 1 / math.sqrt(2 * len(near)) if in_noise else math.hypot(noise, slope) / off
    return Switching(
        (on / off, on / off * spread), _turn_on(v_g[lowest:], size[lowest:], off), in_noise
    )


def _roughness(current: Floats) -> float:
    """The largest bend in the logarithm of a rising current. It is infinite for any other."""
    if current[0] <= 0 or (current[1:] <= current[:-1]).any():
        return math.inf
    return float(np.abs(np.correlate(np.log(current), _SECOND)).max())


def _turn_on(v_g: Floats, size: Floats, off: float) -> tuple[float, float]:
    clear = int((size < CLEAR_OF_OFF * off).nonzero()[0].max(initial=-1)) + 1
    v_g, log_i = v_g[clear:], np.log(np.maximum.accumulate(size[clear:]) / off)
    ends = log_i.searchsorted(log_i + 1)  # each secant spans a factor of e, to calm the noise
    starts = np.flatnonzero((ends < len(v_g)) & (v_g[np.minimum(ends, len(v_g) - 1)] > v_g))
    if not len(starts):
        return math.nan, math.nan
    rates = (log_i[ends[starts]] - log_i[starts]) / (v_g[ends[starts]] - v_g[starts])
    steepest, rate = starts[rates.argmax()], rates.max()
    step = (v_g[ends[steepest]] - v_g[steepest]) / (ends[steepest] - steepest)
    return float(v_g[steepest] - log_i[steepest] / rate), math.hypot(
        OFF_DOUBT / rate, step / 12**0.5
    )
