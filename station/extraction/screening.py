"""Put raw curves in one orientation, find their floor, and turn away what is no transistor."""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, last_true, masked_median, pick, row_dot
from station.extraction.batch import Batch
from station.extraction.reasons import Reason, gravest, when

OVERFLOW = 1e20
MAX_RANGE = 1e14  # of current; only a simulation goes lower, and it adds nothing
MIN_POINTS = 8
MIN_DRAIN_BIAS = 1e-4


@dataclass(frozen=True)
class Points:
    """Curves mirrored to NMOS and in rising V_G. A short row repeats its last point."""

    v: Floats
    i: Floats
    count: Ints
    usable: Bools  # neither padding nor a spike
    start: Ints  # the last point of the floor
    floor: Floats  # the level of the current there
    scatter: Floats  # a first guess at the noise there
    top: Floats
    reason: Ints

    @property
    def shows_offset(self) -> Bools:
        """Whether the curve goes low enough to tell an offset from a shift of threshold."""
        return (self.start > 0) | (self.floor < 1e-4 * self.top)


def screen(batch: Batch) -> Points:
    """Prepare every curve for fitting, with the reason to doubt or refuse it."""
    v, i, count = _in_rising_order(batch)
    i, count = _without_compliance(i, count)
    v = np.minimum(v, pick(v, np.maximum(count - 1, 0))[:, None])
    index = np.arange(v.shape[1])
    present = index < count[:, None]

    steady = _median_of_three(i)
    top = steady.max(axis=1)
    size = np.abs(i)
    quietest = np.maximum(np.maximum(size[:, :-2], size[:, 2:]), size[:, 1:-1])
    floor = quietest.min(axis=1)
    if (silent := floor == 0).any():  # the converter's step, or else a curve from a formula
        floor = np.where(
            silent, np.minimum(np.where(size > 0, size, np.inf).min(1), 1e-4 * top), floor
        )
    floor = np.maximum(floor, top / MAX_RANGE)
    rising = index <= np.argmax(steady > 0.5 * top[:, None], axis=1)[:, None]
    start = last_true((steady <= floor[:, None]) & rising)
    scatter = np.maximum(_scatter_near(start, v, i, count), np.where(silent, 0.3, 1e-6) * floor)

    channel = present & (index > start[:, None])
    margin = 10 * scatter[:, None]
    spikes = channel & (np.abs(i - steady) > 0.2 * steady + margin)
    highest = np.maximum.accumulate(steady * channel, axis=1)
    relapse = (channel & (steady < 0.6 * highest - margin)).any(axis=1)
    on, off = pick(steady, np.maximum(count - 1, 0)), np.abs(steady[:, 0])

    reason = gravest(
        when(relapse | (spikes.sum(axis=1) > 4), Reason.IRREGULAR),
        when(top < 100 * floor, Reason.NEVER_OFF),
        when(batch.v_ds * batch.polarity < 0, Reason.WRONG_POLARITY),
        when((off > 10 * on) & (off > 100 * floor), Reason.WRONG_POLARITY),
        when(_is_straight(v, i, present, count), Reason.RESISTIVE),
        when(steady.min(axis=1) < -0.05 * top, Reason.NO_TURN_ON),
        when(~((top > 2 * floor) & (top > 100 * scatter)), Reason.NO_TURN_ON),
        when(_wanders(i, count, top) | _snaps_on(steady, top), Reason.NO_TURN_ON),
        _gate_current(batch, top),
        when(batch.breakdown, Reason.GATE_SHORT),
        when((count < MIN_POINTS) & ~batch.breakdown, Reason.TOO_FEW_POINTS),
        when(~(np.abs(batch.v_ds) >= MIN_DRAIN_BIAS), Reason.NO_DRAIN_BIAS),
    )
    never_rises = when(~(on > 2 * floor), Reason.NO_TURN_ON)
    reason = np.where(reason < Reason.WRONG_POLARITY, gravest(reason, never_rises), reason)
    if (at_once := start <= 2).any():
        start = np.where(at_once, _end_of_leakage(v, steady, floor, rising), start)
    return Points(v, i, count, present & ~spikes, start, floor, scatter, top, reason)


def _in_rising_order(batch: Batch) -> tuple[Floats, Floats, Ints]:
    v: Floats = batch.v_g * batch.polarity[:, None]
    i = batch.i_d
    if v.shape[1] < MIN_POINTS:
        missing = ((0, 0), (0, MIN_POINTS - v.shape[1]))
        v, i = (np.pad(x, missing, constant_values=np.nan) for x in (v, i))
    valid = (np.abs(i) < OVERFLOW) & (np.abs(v) < OVERFLOW)
    count = valid.sum(axis=1)
    if not (valid.all() and (v[:, 1:] >= v[:, :-1]).all()):
        order = np.argsort(np.where(valid, v, np.inf), axis=1, kind="stable")
        order = pick(order, np.minimum(np.arange(v.shape[1]), np.maximum(count - 1, 0)[:, None]))
        v, i = (pick(np.where(valid, x, 0.0), order) for x in (v, i))
    # Files hold the current with either sign. Whichever sign it has when on counts as positive.
    return v, i * np.where(i.sum(axis=1) < 0, -1.0, 1.0)[:, None], count


def _without_compliance(i: Floats, count: Ints) -> tuple[Floats, Ints]:
    """Drop a final plateau that the current enters too fast to have levelled off by itself."""
    last = np.maximum(count - 1, 0)
    tail = pick(i, np.maximum(last[:, None] - np.arange(6), 0))
    level = tail[:, 0]
    ripple = np.sort(np.abs(np.diff(tail, n=2, axis=1)), axis=1)[:, 1]
    tolerance = np.clip(4 * ripple, 3e-4 * np.abs(level), 0.02 * np.abs(level))
    knee = last_true(i < (level - tolerance)[:, None])
    flat = last - knee
    entering = (pick(i, knee) - pick(i, np.maximum(knee - 3, 0))) / 3
    clipped = (flat >= 2) & (entering * (flat - 1) > 6 * tolerance)
    if not clipped.any():
        return i, count
    count = np.where(clipped, knee + 1, count)
    return pick(i, np.minimum(np.arange(i.shape[1]), np.maximum(count - 1, 0)[:, None])), count


def _median_of_three(i: Floats) -> Floats:
    left, centre, right = i[:, :-2], i[:, 1:-1], i[:, 2:]
    steady = i.copy()
    steady[:, 1:-1] = np.maximum(
        np.minimum(left, centre), np.minimum(np.maximum(left, centre), right)
    )
    return steady


def _end_of_leakage(v: Floats, steady: Floats, floor: Floats, rising: Bools) -> Ints:
    """The last point of a floor so quiet that its lowest reading is its first, or else 0.

    An exponential gains a tenth in a seventh of the V_G in which it doubles. From a floor, that
    takes more than half.
    """
    end = last_true((steady < 1.1 * floor[:, None]) & rising)
    doubled = np.argmax(steady > 2.2 * floor[:, None], axis=1)
    flat = pick(v, end) - v[:, 0] > 0.5 * (pick(v, doubled) - pick(v, end))
    return np.asarray(end * (flat & (end > 2)))


def _scatter_near(start: Ints, v: Floats, i: Floats, count: Ints) -> Floats:
    """How far the points at the foot of the curve lie from an exponential through neighbours."""
    index = np.maximum(start - 6, 0)[:, None] + np.arange(9)
    inside = index[:, 2:] < count[:, None]
    index = np.minimum(index, v.shape[1] - 1)
    v, i = pick(v, index), pick(i, index)
    share = left_share(v)
    between = np.abs(i[:, :-2]) ** share * np.abs(i[:, 2:]) ** (1 - share)
    between = np.copysign(between, i[:, :-2] + i[:, 2:])
    return 1.2 * masked_median(np.abs(i[:, 1:-1] - between), inside)


def left_share(v: Floats) -> Floats:
    """The left neighbour's weight when each inner point is interpolated from its two."""
    return (v[:, 2:] - v[:, 1:-1] + 1e-12) / (v[:, 2:] - v[:, :-2] + 2e-12)


def _is_straight(v: Floats, i: Floats, present: Bools, count: Ints) -> Bools:
    """Whether a line explains the whole sweep, but for noise."""
    x, y = ((z - (row_dot(z, present) / count)[:, None]) * present for z in (v, i))
    slope = row_dot(x, y) / row_dot(x, x)
    rough = np.diff(i, n=2, axis=1)
    allowed = 5e-3 * np.abs(slope) * (v[:, -1] - v[:, 0]) + 5 * np.sqrt(
        row_dot(rough, rough) / (6 * count)
    )
    return np.asarray(np.abs(y - slope[:, None] * x).max(axis=1) < allowed)


def _wanders(i: Floats, count: Ints, top: Floats) -> Bools:
    """Whether the whole rise is no more than drift could make of the noise at the foot."""
    rough = np.sort(np.abs(np.diff(i[:, :25], n=2, axis=1)), axis=1)
    return np.asarray((count > 70) & (top < 100 * rough[:, rough.shape[1] // 2]))


def _snaps_on(steady: Floats, top: Floats) -> Bools:
    """Whether the current goes from nothing to full in one step, as when a contact closes."""
    full = np.argmax(steady > 0.6 * top[:, None], axis=1)
    return np.asarray(pick(steady, np.maximum(full - 1, 0)) < 1e-3 * top)


def _gate_current(batch: Batch, top: Floats) -> Ints:
    if batch.i_g is None:
        return np.zeros(len(top), dtype=int)
    gate, drain = np.abs(batch.i_g), np.abs(batch.i_d)
    known = gate < OVERFLOW
    on = known & (drain > 0.01 * top[:, None])
    leaky = (on & (gate > 0.1 * drain)).sum(axis=1) > 0.25 * on.sum(axis=1)
    shorted = (known & (gate > 0.5 * top[:, None])).sum(axis=1) > 0.1 * known.sum(axis=1)
    # With nothing on the drain, the gate's noise would pass for a short.
    if shorted.any():
        steps = np.abs(np.diff(batch.i_g, axis=1, append=np.nan))
        shorted &= masked_median(gate, known) > 4 * masked_median(steps, steps < OVERFLOW)
    return gravest(when(leaky, Reason.GATE_LEAKAGE), when(shorted, Reason.GATE_SHORT))
