"""The maximum of gm/I_D, and what the floor or the start of the sweep may hide of it.

On a real device gm/I_D keeps rising slowly towards lower current. How much is still to come
depends on the depth: the fall of ln I_D from the knee to the lowest good reading.
"""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, clip, last_true, pick
from station.extraction.preparing.baseline import KNEE
from station.extraction.preparing.fitted import INNER, INSIDE, PAD, Fitted, blurred
from station.extraction.preparing.noise import Part
from station.extraction.preparing.regularity import shouldered
from station.extraction.preparing.spots import Spot, above, at_index, efficiency
from station.extraction.reasons import Reason, gravest, when

CAUTION = 2.0  # standard deviations taken off gm/I_D in the search, so that noise makes no peak
GOOD_READING = 20.0  # times the floor's uncertainty: from here up, a step gives gm/I_D to 5 %
ROUNDED = 0.02  # below its peak, gm/I_D that has lost this share belongs to leakage

# The share of the maximum that is hidden is HIDDEN exp(-(depth / FADING)^2), give or take as much.
# Cutting measured bulk CMOS curves short, and adding noise to them, both give this law.
HIDDEN, FADING = 0.075, 5.8
# That is for a usual device. One that is nearer to the model, or to the limit n = 1, hides less.
USUAL_SHAPE = 0.4  # the amplitude of its waves
NEAR_MODEL = 0.1  # with weaker ones, the model itself tells more and more of what is hidden
USUAL_ROOM = 0.25  # its n - 1
MOST_UNUSUAL = 2.5  # none was seen to hide more than this many times the usual
NOTHING = 0.001  # where the law gives less than this, the top has been reached
SLIGHT = 0.002  # this much is left to the error bar: deep down, gm/I_D as often falls again
PASSED = 3.0  # a peak this far above the lowest good reading, in ln I_D, is the device's own

SHALLOW = 4.0  # at less depth, over 5 % is hidden, and a hump could pass for the plateau
LEVEL, NOT_WEAK = 0.03, 0.15  # the share by which gm/I_D is still rising in each unit of depth
STEEPEST = 1.1  # 1 / n; a tenth is allowed for the thermometer and for noise
STRONG = 0.05  # of the maximum: below this, the knee is long past


@dataclass(frozen=True)
class Plateau:
    """The maximum of gm/I_D, and the stretch above it in which every threshold lies."""

    spot: Spot
    height: Floats
    knee: Bools
    reason: Ints
    unknown: Floats  # the share of `height` that is likely hidden, beyond what the model tells


def plateau(fit: Fitted) -> Plateau:
    """Take the maximum where it is well determined, and add what is likely to be hidden."""
    best = fit.best.efficiency[:, 0]
    sure = best - CAUTION * fit.efficiency_sigma
    if not fit.follows_model.all():  # nor may the peak rest on the offset having been taken off
        offset = np.abs(fit.floor.offset) * ~fit.follows_model
        sure *= 1 - offset[:, None] / fit.best.current[:, 0]
    index = np.maximum(np.argmax(np.where(INSIDE, sure, -np.inf), axis=1), PAD)
    spot = at_index(fit, index)
    height = spot.read(efficiency)
    top = height[:, 0]
    # In the model, -g'/g^2 is the share by which g = gm/I_D still falls short of its limit.
    slope = spot.view.slope(spot.view.efficiency)[:, 0, PAD]
    shortfall = np.maximum(-slope / top**2, 0)

    waves = fit.smoothed.spreads[:, Part.SHAPE]
    shape, ideal = np.sqrt(waves / USUAL_SHAPE), np.maximum(1 - waves / NEAR_MODEL, 0)
    room = clip((1 / (top * fit.u_t) - 1) / USUAL_ROOM, 1 / MOST_UNUSUAL, MOST_UNUSUAL)
    depth, passed = _depth(fit, index, top)
    unknown = HIDDEN * np.exp(-((np.maximum(depth, 0) / FADING) ** 2))
    unknown = np.maximum(unknown * np.minimum(shape * room, MOST_UNUSUAL) - NOTHING, 0) * ~passed
    # A device's own leakage hides the same from any bench, so for that there is no correction.
    by_bench = fit.floor.noise / np.maximum(fit.floor.offset, fit.floor.noise)
    hidden = np.maximum(unknown * by_bench - SLIGHT, shortfall * ideal)
    unsure = np.hypot(unknown, shortfall * np.minimum(shortfall / LEVEL, 1))

    reason = gravest(
        when((shortfall > LEVEL) | (depth < SHALLOW), Reason.NO_PLATEAU),
        shouldered(fit),
        when(top * fit.u_t > STEEPEST, Reason.TOO_STEEP),
        when(~(shortfall < NOT_WEAK) | ~(top > 0), Reason.NO_WEAK_INVERSION),
    )
    strong = above(index) & (best <= STRONG * top[:, None])
    knee = above(index) & ~np.logical_or.accumulate(strong, axis=1)
    height = blurred(height * (1 + hidden[:, None]), unsure * top)
    return Plateau(spot, height, knee, reason, unknown)


def _depth(fit: Fitted, peak: Ints, top: Floats) -> tuple[Floats, Bools]:
    """The depth, and whether gm/I_D is seen to fall again down there, too slowly for leakage."""
    share, log_i = fit.best.efficiency[:, 0] / top[:, None], fit.best.log_i[:, 0]
    fallen = above(peak) & INSIDE & (share < KNEE)
    fallen[:, PAD + INNER - 1] = True
    poor = log_i < np.log(GOOD_READING * fit.floor_sigma)[:, None]
    rounded = ~above(peak) & (share < 1 - ROUNDED)
    lowest = clip(last_true(poor | rounded), PAD, PAD + INNER - 1)
    lost = 1 - pick(share, lowest) > CAUTION * pick(fit.efficiency_sigma, lowest) / top
    passed = lost & (pick(log_i, peak) - pick(log_i, lowest) > PASSED)
    return pick(log_i, np.argmax(fallen, axis=1)) - pick(log_i, lowest), passed
