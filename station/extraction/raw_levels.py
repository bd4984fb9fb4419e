"""Currents at a given gate voltage, from the raw readings, which keep their leakage."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from station.extraction.arrays import Floats
from station.extraction.reasons import SIGNIFICANT

NEIGHBOURHOOD = 6  # points whose scatter gives the uncertainty
LEAST = 5  # fewer leave one third difference to show it
ROUNDING = 1e-6  # volts, by which a file's first or last point may miss the voltage
OFF_READINGS = 5  # in a row, for the size of the off current
ALIKE = 4.0  # noise makes stretches of a floor differ by up to this factor
MEDIAN_TO_SIGMA = 0.605  # of white noise, from the median size of its second differences
CLEAR_OF_OFF = 5.0  # times the off current: from here up, noise makes no steep step
FOOT = 20.0  # times the off current: below it, a fine sweep shows the noise of the floor
OFF_DOUBT = 0.5  # of ln I_D: an off current is rarely level, or known any better


def current_at(v_g: Floats, current: Floats, voltage: float) -> tuple[float, float]:
    """The reading there, or one interpolated, and its noise. NaN where the readings cannot tell."""
    usable = np.isfinite(v_g + current)
    v_g, first = np.unique(v_g[usable], return_index=True)
    current = current[usable][first]
    if len(v_g) < LEAST and (there := np.abs(v_g - voltage) <= ROUNDING).any():
        return float(current[there][0]), math.nan
    if len(v_g) < LEAST or not v_g[0] - ROUNDING <= voltage <= v_g[-1] + ROUNDING:
        return math.nan, math.nan
    near = np.sort(np.argsort(np.abs(v_g - voltage))[:NEIGHBOURHOOD])
    v_g, current = v_g[near], current[near]
    # An exponential is smooth only in its logarithm, and a floor that changes sign has none.
    one_sign = bool(np.all(current > 0) or np.all(current < 0))
    y = np.log(np.abs(current)) if one_sign else current
    level = float(np.interp(voltage, v_g, y))
    noise = math.sqrt(np.mean(np.diff(y, n=3) ** 2) / 20)
    if not one_sign:
        return level, noise
    return math.copysign(math.exp(level), current[0]), noise * math.exp(level)


class Switching(NamedTuple):
    """How a curve leaves its off state. Each number comes with its uncertainty."""

    ratio: tuple[float, float]
    turn_on: tuple[float, float]
    in_noise: bool  # the off current is the bench's noise, so the ratio is only a lower bound


def switching(v_g: Floats, current: Floats) -> Switching | None:
    """The on/off ratio, and where the steepest line through ln I_D meets the off current.

    The readings are in rising order and mirrored to NMOS. None if there are too few.
    """
    if len(v_g) < 2 * NEIGHBOURHOOD or not np.any(current):
        return None
    size = np.abs(current)
    spans = sliding_window_view(current, OFF_READINGS)
    level = np.sqrt(np.mean(spans**2, axis=1))
    lowest = int(np.argmin(level))
    # The least of many noisy stretches is low by chance, so all that are like it are pooled.
    pooled = np.flatnonzero(level <= ALIKE * level[lowest])
    near = current[pooled[0] : pooled[-1] + OFF_READINGS]
    noise = float(np.median(np.abs(np.diff(near, n=2)))) * MEDIAN_TO_SIGMA
    foot = current[lowest:][: np.count_nonzero(level[lowest:] < FOOT * level[lowest])]
    if len(foot) >= 2 * NEIGHBOURHOOD:  # a few readings can look quiet by chance
        noise = max(noise, math.sqrt(np.mean(np.diff(foot, n=3) ** 2) / 20))
    steady = np.median(sliding_window_view(size, 3), axis=1)
    off, in_noise = float(steady.min()), bool(steady.min() <= SIGNIFICANT * noise)
    if in_noise:
        off = float(np.sqrt(np.mean(np.minimum(near**2, (ALIKE * np.median(level[pooled])) ** 2))))
        off = off or float(size[size > 0].min())
    on = max(float(steady.max()), *(size[[0, -1]] * (size[[0, -1]] < ALIKE * size[[1, -2]])))
    # A median of three lies a step up the slope from the lowest reading, if the curve still falls.
    slope = abs(steady[1] - steady[0]) if np.argmin(steady) == 0 else 0.0
    spread = 1 / math.sqrt(2 * len(near)) if in_noise else math.hypot(noise, slope) / off
    return Switching(
        (on / off, on / off * spread), _turn_on(v_g[lowest:], size[lowest:], off), in_noise
    )


def _turn_on(v_g: Floats, size: Floats, off: float) -> tuple[float, float]:
    clear = int(np.flatnonzero(size < CLEAR_OF_OFF * off).max(initial=-1)) + 1
    v_g, log_i = v_g[clear:], np.log(np.maximum.accumulate(size[clear:]) / off)
    ends = np.searchsorted(log_i, log_i + 1)  # each secant spans a factor of e, to calm the noise
    starts = np.flatnonzero((ends < len(v_g)) & (v_g[np.minimum(ends, len(v_g) - 1)] > v_g))
    if not len(starts):
        return math.nan, math.nan
    rates = (log_i[ends[starts]] - log_i[starts]) / (v_g[ends[starts]] - v_g[starts])
    steepest, rate = starts[np.argmax(rates)], rates.max()
    step = (v_g[ends[steepest]] - v_g[steepest]) / (ends[steepest] - steepest)
    return float(v_g[steepest] - log_i[steepest] / rate), math.hypot(
        OFF_DOUBT / rate, step / 12**0.5
    )
