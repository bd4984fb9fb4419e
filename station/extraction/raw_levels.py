"""Currents at a given gate voltage, from the raw readings, which keep their leakage."""

import math

import numpy as np

from station.extraction.arrays import Floats

NEIGHBOURHOOD = 6  # points whose scatter gives the uncertainty
LEAST = 5  # fewer leave one third difference to show it
ROUNDING = 1e-6  # volts, by which a file's first or last point may miss the voltage


def current_at(v_g: Floats, current: Floats, voltage: float) -> tuple[float, float]:
    """The reading there, or one interpolated, and its noise. NaN outside the usable readings."""
    usable = np.isfinite(v_g + current)
    v_g, first = np.unique(v_g[usable], return_index=True)
    current = current[usable][first]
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
