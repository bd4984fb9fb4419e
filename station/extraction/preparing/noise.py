"""What disturbs the readings of a real bench, and how much of each a curve shows.

Each disturbance has one variance for the curve, set by restricted maximum likelihood. What benches
and devices usually do decides where the readings cannot. A single reading or step that is far
beyond these gets a variance of its own: it is a spike, or a jump.
"""

from enum import IntEnum
from itertools import combinations

import numpy as np

from station.extraction.arrays import Bools, Floats, clip, masked_median
from station.extraction.preparing.floor import LEAST_READINGS, UNSEEN, Floor
from station.extraction.preparing.regression import Posterior, differences


class Part(IntEnum):
    """The variances of a curve."""

    FLOOR = 0  # white, in amperes
    RELATIVE = 1  # white, as a share of the reading
    GATE = 2  # white, in volts on the gate: the source's own noise, and fast traps
    WANDER = 3  # slow traps, which move the threshold from each reading to the next
    GAIN = 4  # each current range has its own
    OFFSET = 5  # what the floor's offset is wrong by
    SHAPE = 6  # the device's own departure from the model


WHITE = slice(Part.FLOOR, Part.WANDER)
LASTING = slice(Part.WANDER, Part.OFFSET)

LEAST_RELATIVE_NOISE = 1e-5  # no instrument does better, and it keeps the weights finite
MEDIAN_SQUARE = 0.455  # of a normal variable
RANGE_CHANGE = (0.98, 1.22)  # times a decade of current: ranges change at 1.0 to 1.2, less noise

# For each part: its usual standard deviation, the factor by which that often differs, and its
# limits. The floor and the offset are in units of what `floor` found, the gate's parts in n U_T.
USUAL, SPREAD, LOWEST, HIGHEST = np.transpose(
    [
        (1.0, 6.0, 1e-3, 3.0),
        (3e-4, 10.0, LEAST_RELATIVE_NOISE, 1.0),
        (1e-3, 12.0, 1e-6, 3.0),
        (2e-4, 12.0, 1e-6, 3.0),
        (2e-4, 8.0, 1e-6, 1.0),
        (1.0, 6.0, 1e-3, 1.0),
        (0.3, 6.0, 1e-5, 10.0),
    ]
)
MEASURED_SPREAD = 1.5  # of a floor that was measured, since its noise changes with the range
FIRST_GAIN = 3e-3
KNOWN_FREEDOM = 3.0  # the usual values are worth about as much as this many readings
# For the rounds to stay stable; these do not move the answer.
LONGEST_STEP, DAMPED, LEAST_CURVATURE = 3.0, 1.1, 0.1

EXCEPTIONAL = 4.5  # standard deviations: chance gives a spike or jump in one dense curve in 300
RESOLVED = 0.2  # on the stretched axis, 0.8 n U_T: at this step, that bar is doubled
LEFT_OUT = 100.0  # a variance of ln I_D with which a reading counts for nothing


def expectations(floor: Floor, lowest_reading: Floats) -> tuple[Floats, Floats]:
    """How precisely the logarithm of each variance is known beforehand, and each one's ceiling."""
    precision = np.tile(1 / (2 * np.log(SPREAD)) ** 2, (len(floor.noise), 1))
    freedom = np.maximum(floor.readings - 1, 0)
    measured = freedom / (2 + freedom * (2 * np.log(MEASURED_SPREAD)) ** 2)
    precision[:, [Part.FLOOR, Part.OFFSET]] += measured[:, None]
    ceiling = np.tile(HIGHEST, (len(floor.noise), 1))
    # A floor that was not seen can be as large as the foot allows, and no larger.
    allowed = np.where(floor.readings < LEAST_READINGS, lowest_reading / 2, 0)
    for part, unit in ((Part.FLOOR, floor.noise), (Part.OFFSET, floor.offset_sigma)):
        ceiling[:, part] = np.fmax(ceiling[:, part], np.fmin(allowed / unit, UNSEEN**-2))
    return precision, ceiling**2


def range_changes(current: Floats, linked: Bools) -> Floats:
    """The number of changes of range to be expected at each step."""
    decades = np.log10(current / RANGE_CHANGE[0])
    whole = np.floor(decades)
    passed = whole + np.minimum((decades - whole) / np.log10(RANGE_CHANGE[1] / RANGE_CHANGE[0]), 1)
    return np.abs(differences(passed, linked))


def first_guess(
    t: Floats, departure: Floats, profiles: Floats, present: Bools, ceiling: Floats
) -> Floats:
    """Variances to start from. Third differences leave the noise and little of the shape."""
    width = t.shape[1] - 3
    weights = np.ones((4, len(t), width))
    for j, k in combinations(range(4), 2):
        gap = t[:, k : width + k] - t[:, j : width + j] + 1e-9
        weights[j] /= -gap
        weights[k] /= gap
    contrast = sum(weight * departure[:, k : width + k] for k, weight in enumerate(weights))
    squared = contrast**2 / (weights**2).sum(axis=0) / MEDIAN_SQUARE
    inside = present[:, 3:]
    upper = inside & (np.arange(width) >= inside.sum(axis=1, keepdims=True) // 2)
    by_gate = squared / profiles[:, Part.GATE, 1:-2]
    gate = np.fmin(masked_median(by_gate, upper), masked_median(by_gate, inside & ~upper))
    variances = np.tile(USUAL**2, (len(t), 1))
    variances[:, Part.RELATIVE] = masked_median(squared, upper) / 2  # it shares with the gate's
    variances[:, Part.GATE] = gate / 2
    # These start high: a part that starts too low is hardly used, and so never grows.
    variances[:, Part.WANDER] = gate / 4
    variances[:, Part.GAIN] = FIRST_GAIN**2
    foot = (squared / profiles[:, Part.FLOOR, 1:-2] * inside)[:, :2].max(axis=1)
    unseen = ceiling[:, Part.FLOOR] > HIGHEST[Part.FLOOR] ** 2
    variances[unseen, Part.FLOOR] = np.fmax(foot[unseen], USUAL[Part.FLOOR] ** 2)
    return np.asarray(clip(np.nan_to_num(variances), LOWEST**2, ceiling))


def improved(
    variances: Floats,
    found: Floats,
    due: Floats,
    information: Floats,
    precision: Floats,
    ceiling: Floats,
) -> tuple[Floats, Floats]:
    """A step of average-information REML in the variances' logarithms, and its likely gain.

    `found` is how much of each part the fit used, and `due` how much it would if all were right.
    """
    found, due = found + 1e-9, due + 1e-9
    pull = precision * np.log(variances / USUAL**2)
    # Near the answer the first term is found - due. Far from it, it gets there in fewer steps.
    slope = np.maximum(found, due) * np.log(found / due) / 2 - pull
    # Where a part is too large, the fit uses little of it, and its information seems too small.
    boost = np.sqrt(np.maximum(due / found, 1))
    curvature, index = information * boost[:, :, None] * boost[:, None] / 2, np.arange(len(Part))
    curvature[:, index, index] = (
        np.abs(curvature[:, index, index]) * DAMPED + precision + LEAST_CURVATURE
    )
    sound = np.isfinite(curvature).all(axis=(1, 2)) & np.isfinite(slope).all(axis=1)
    # A variance that presses against its limit stays there, and must not drag the others along.
    free = np.where(slope < 0, variances > LOWEST**2, variances < ceiling)
    curvature *= (free[:, :, None] & free[:, None]) | np.eye(len(Part), dtype=bool)
    slope *= free
    curvature[~sound], slope[~sound] = np.eye(len(Part)), 0
    step = np.linalg.solve(curvature, slope[:, :, None])[:, :, 0]
    better = clip(variances * np.exp(clip(step, -LONGEST_STEP, LONGEST_STEP)), LOWEST**2, ceiling)
    return better, np.abs(((found - due) / 2 - pull) * np.log(better / variances)).sum(axis=1) / 2


def widening(due: Floats) -> Floats:
    """Student's allowance for noise that few readings have measured."""
    freedom = due[:, : Part.OFFSET].sum(axis=1) + KNOWN_FREEDOM
    return np.asarray(np.sqrt(freedom / (freedom - 2)))


def exceptional(t: Floats) -> Floats:
    """The squared deviation from which each reading, or the step to it, is an exception.

    Between readings that lie far apart, a surprise is more likely the device's own shape.
    """
    step = np.diff(t, axis=1, prepend=t[:, :1], append=t[:, -1:])
    widest = np.maximum(step[:, :-1], step[:, 1:])
    return np.asarray((EXCEPTIONAL * (1 + (widest / RESOLVED) ** 2)) ** 2)


def exceptions(posterior: Posterior, before: Floats, bar: Floats, present: Bools) -> Floats:
    """The further variance of each reading and of each step, shaped (curves, 2, readings)."""
    pulls = posterior.readings, posterior.steps
    force = np.stack([pull.force for pull in pulls], axis=1)
    stiffness = np.stack([pull.stiffness for pull in pulls], axis=1)
    # What each would be without the variance that it has been given (Tipping and Faul).
    left = np.maximum(1 - before * stiffness, 1e-12)
    score = np.where(stiffness > 0, force**2 / (stiffness * left), 0)
    bar = bar[:, None]
    chosen = (before > 0) & (score > bar / 2)
    new = score * (before == 0)
    if (new > bar).any():
        typical = np.maximum(masked_median(score[:, 0], present) / MEDIAN_SQUARE, 1)
        new[:, 0] *= 1.001  # at either end a spike is also a jump, and rounding must not choose
        # One disturbance pulls on its neighbours too, so a new one must stand out from them.
        rival = new.max(axis=1)
        for _ in range(2):
            rival[:, 1:] = np.maximum(rival[:, 1:], rival[:, :-1])
            rival[:, :-1] = np.maximum(rival[:, :-1], rival[:, 1:])
        chosen |= (new >= rival[:, None]) & (new > bar * typical[:, None, None])
    return np.where(chosen, np.minimum((score - 1) * left / stiffness, LEFT_OUT), 0)
