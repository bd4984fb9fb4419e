"""Thresholds from the few readings that a bench method takes around its current."""

import math
from typing import NamedTuple

import numpy as np

from station.extraction.arrays import Floats
from station.extraction.methods.current import TOP_SHARE
from station.extraction.methods.regions import LINEAR, SATURATED
from station.extraction.reasons import IMPRECISE, Reason

NEIGHBOURS = 4  # a line through them leaves two to show the noise
LEAST_RISE = math.log(1.2)  # over all readings; a short or a floor changes less
DISORDER = 0.2  # of ln I_D, on the wrong side of the current: more than noise above a floor
SCATTERED = 0.1  # of ln I_D about the line: such readings are the floor's


class Found(NamedTuple):
    """A gate voltage, as mirrored to NMOS, and the current that defines it."""

    v_g: float = math.nan
    sigma: float = math.nan
    current: float = math.nan
    reason: Reason = Reason.NONE


def at_current(v_g: Floats, i_d: Floats, current: float) -> Found:
    """A line through ln I_D of the nearest readings, whose residuals give the uncertainty."""
    usable = (i_d > 0) & np.isfinite(i_d)
    v_g, excess = v_g[usable], np.log(i_d[usable] / current)
    if len(v_g) < NEIGHBOURS or not excess.min() <= 0 <= excess.max():
        return Found(reason=Reason.NOT_REACHED)
    near = np.argsort(np.abs(v_g - v_g[np.argmin(np.abs(excess))]), kind="stable")[:NEIGHBOURS]
    x, y = v_g[near] - v_g[near].mean(), excess[near]
    if not x @ y > 0 or np.ptp(excess) < LEAST_RISE:
        return Found(reason=Reason.NO_TURN_ON)
    slope = (x @ y) / (x @ x)
    offset = -y.mean() / slope
    scatter = np.sum((y - y.mean() - slope * x) ** 2) / (NEIGHBOURS - 2)
    sigma = math.sqrt(scatter * (1 / NEIGHBOURS + offset**2 / (x @ x))) / slope
    # Of readings in the floor, any may lie above the current by chance, but not all in order.
    disorder = np.any((excess > DISORDER) & (v_g < v_g[near].min())) or np.any(
        (excess < -DISORDER) & (v_g > v_g[near].max())
    )
    if disorder or abs(offset) > np.ptp(x) or math.sqrt(scatter) > SCATTERED:
        return Found(reason=Reason.NO_TURN_ON)
    reason = Reason.IMPRECISE if sigma > IMPRECISE else Reason.NONE
    return Found(float(v_g[near].mean() + offset), float(sigma), current, reason)


def atec(v_g: Floats, i_d: Floats, current: float | None, v_ds: float) -> Found:
    """2 V_G(I) - V_G(4I). Unless I is given, the first reading is at the top and holds 5 I."""
    level = current or float(i_d[0] / TOP_SHARE if len(i_d) else math.nan)
    if not level > 0:
        return Found(reason=Reason.NOT_REACHED)
    lower, upper = at_current(v_g, i_d, level), at_current(v_g, i_d, 4 * level)
    v_t = 2 * lower.v_g - upper.v_g
    if math.isnan(v_t):
        return Found(reason=max(lower.reason, upper.reason))
    if v_ds <= LINEAR * (upper.v_g - v_t):
        return Found(reason=Reason.SATURATION_ONLY)
    doubt = Reason.BETWEEN_REGIONS if v_ds < SATURATED * (upper.v_g - v_t) else Reason.NONE
    reason = max(lower.reason, upper.reason, doubt)
    return Found(v_t, math.hypot(2 * lower.sigma, upper.sigma), level, reason)
