"""Pose a curve's readings as a linear problem in ln I_D, for the smoother.

Readings are used down into the floor, with their signs, so none is chosen for having come out
high. There the logarithm is replaced by its tangent at the current that is expected.
"""

from dataclasses import dataclass, replace

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, clip, pick
from station.extraction.preparing import noise
from station.extraction.preparing.baseline import TERMS, Baseline
from station.extraction.preparing.floor import Floor
from station.extraction.preparing.noise import Part
from station.extraction.preparing.orient import Points
from station.extraction.preparing.regression import differences
from station.extraction.preparing.waves import Axis

FAINTEST = 1.0  # times the floor's noise: less channel current than this tells nothing
OVER_LEAKAGE = 2.0  # times the offset: under this, a reading tells more of leakage than channel
LINEAR_BELOW = 4.0  # times the floor's noise: where the logarithm gives way to its tangent
CLEAR = 100.0  # times the floor: lower down, a burst of its noise looks like a jump
OVER_UNSEEN = 5.0  # a foot that looks clean may be only this many times a floor
CONTEXT = 3  # the readings that it takes to show the curve's course before a jump
LONGEST_MOVE = 1.1  # of the expected ln I_D in one round, for the rounds to stay stable
MOVED = 0.3  # a tangent that was this far off is drawn again

# The columns are the baseline's terms but the level, the offset, the waves, and the departure.
OFFSET = TERMS - 1


@dataclass(frozen=True)
class Problem:
    """The readings in use, from column 0. Currents are in units of the floor's noise."""

    first: Ints  # where column 0 is among the points
    present: Bools
    linked: Bools  # present, with a reading before it
    clear: Bools  # a jump to it can be told from the floor, and from the curve's onset
    sound: Bools  # false for a curve whose numbers overflow; its rows hold harmless ones
    t: Floats
    signal: Floats
    baseline: Floats  # its logarithm
    spoilt: Floats  # the variance that leaves out a spike
    bar: Floats  # see `noise.exceptional`
    knee: Ints
    at_knee: Floats  # each column's value there
    offset_unit: Floats
    precision: Floats  # see `noise.expectations`
    ceiling: Floats
    # These follow the fit.
    expected: Floats
    departure: Floats  # of ln I_D from the baseline
    profiles: Floats  # what each white or lasting `Part` adds to the variance of ln I_D

    @property
    def by_offset(self) -> Floats:
        """What the offset's error does to ln I_D."""
        return self.offset_unit[:, None] / self.expected

    def relinearised(
        self, white: Floats, offset: Floats, variances: Floats
    ) -> tuple["Problem", Bools]:
        """About the fit that found this noise and offset, and whether that changed much."""
        fitted = self.departure + self.baseline - white - offset[:, None] * self.by_offset
        move = clip(fitted - np.log(self.expected), -LONGEST_MOVE, LONGEST_MOVE)
        move[np.isnan(move)] = 0
        expected = self.expected * np.exp(move)
        knee = LINEAR_BELOW * np.sqrt(variances[:, Part.FLOOR, None])
        tangent = self.present & (expected < 2 * knee) & (expected > knee / LINEAR_BELOW)
        profiles = self.profiles.copy()
        profiles[:, Part.FLOOR] = expected**-2
        level = _logarithm(self.signal, expected, (offset * self.offset_unit)[:, None], knee)
        closer = replace(
            self, expected=expected, departure=level - self.baseline, profiles=profiles
        )
        return closer, (tangent & (np.abs(move) > MOVED)).any(axis=1)


def first_heard(points: Points, floor: Floor) -> Ints:
    """The lowest reading that tells of the channel."""
    cut = np.maximum(FAINTEST * floor.noise, OVER_LEAKAGE * np.abs(floor.offset))
    return floor.first_above(points, cut)


def pose(
    points: Points, usable: Bools, floor: Floor, model: Baseline, axis: Axis, waves: int
) -> tuple[Problem, Floats]:
    """The problem, and its columns as differences. The offset's and the last are left to fill."""
    first = (points.v < axis.low[:, None]).sum(axis=1)
    count = points.count - first
    steps = np.arange(count.max())
    index = np.minimum(first[:, None] + steps, points.last[:, None])
    present = steps < count[:, None]
    linked = present & (steps > 0)
    v, i, unit = pick(points.v, index), pick(points.i, index), floor.noise[:, None]
    t, (current, terms) = axis.stretch(v), model.evaluate(v)
    signal, baseline = (i - floor.offset[:, None]) / unit, np.log(current / unit)
    steady = np.maximum(pick(points.steady, index) - floor.offset[:, None], unit)
    expected = np.where(index < floor.anchor[:, None], floor.channel(v), steady) / unit
    offset_unit = floor.offset_sigma / floor.noise

    values = np.zeros((TERMS + waves + 1, *v.shape))
    values[:OFFSET] = terms[:, 1:].transpose(1, 0, 2)
    values[TERMS:-1] = axis.waves(t, waves)
    departure = _logarithm(signal, expected, 0.0, LINEAR_BELOW) - baseline
    profiles = np.ones((len(v), Part.OFFSET, len(steps)))
    profiles[:, Part.FLOOR] = expected**-2
    profiles[:, Part.GATE] = profiles[:, Part.WANDER] = terms[:, 1] ** 2 + 1e-12
    profiles[:, Part.GAIN] = 2 * noise.range_changes(np.maximum(np.abs(i), unit), linked)
    if points.full_scale is not None:
        changes = np.abs(np.sign(differences(pick(points.full_scale, index), linked)))
        profiles[:, Part.GAIN] = np.where(np.isnan(changes), profiles[:, Part.GAIN], 2 * changes)
    everything = values[: TERMS + 1].sum(axis=0) + departure + profiles.sum(axis=1)
    sound = np.isfinite(everything.sum(axis=1) + offset_unit)
    for array in (values.transpose(1, 0, 2), t, baseline, departure):
        array[~sound] = 0
    for array in (signal, expected, profiles, offset_unit):
        array[~sound] = 1

    foot = np.abs(points.i[:, :2]).max(axis=1)  # noise can put one reading close to zero
    lowest = np.maximum(floor.level, foot * (floor.readings == 0) / OVER_UNSEEN)
    knee = np.minimum(((v < model.v_t[:, None]) & present).sum(axis=1), count - 1)
    problem = Problem(
        first,
        present,
        linked,
        (steady > CLEAR * lowest[:, None]) & (steps >= CONTEXT),
        sound,
        t,
        signal,
        baseline,
        noise.LEFT_OUT * ~pick(usable, index),
        noise.exceptional(t),
        knee,
        values[:, np.arange(len(v)), knee].T,
        offset_unit,
        *noise.expectations(floor, foot),
        expected,
        departure,
        profiles,
    )
    return problem, differences(values, linked)


def _logarithm(
    signal: Floats, expected: Floats, offset: Floats | float, knee: Floats | float
) -> Floats:
    """ln(signal) well above `knee`, and below it the tangent at `expected`."""
    miss = np.arcsinh((signal - offset) / knee) - np.arcsinh(expected / knee)
    return np.asarray(
        np.log(expected) + (miss * np.sqrt(expected**2 + knee**2) + offset) / expected
    )
