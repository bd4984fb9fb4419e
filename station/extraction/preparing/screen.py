"""Turn away what is no transistor, and doubt one whose readings are plainly disturbed."""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, last_true, masked_median, pick, row_dot
from station.extraction.batch import Batch
from station.extraction.preparing.floor import Floor
from station.extraction.preparing.orient import MIN_POINTS, OVERFLOW, Points, left_share
from station.extraction.reasons import Reason, gravest, when

MIN_DRAIN_BIAS = 1e-4  # volts; less is within a source's own offset

# Whether the gate switches the current at all.
LEAST_SWITCHING = 2.0  # on over off; a short or a leaking cable stays within this
FULL_SWITCHING = 100.0  # on over off, to reach weak inversion, and over the noise, to be no drift
BACKWARDS = 10.0  # first over last current, for a device that turns on the other way
REVERSED = 0.05  # of the top current: a channel's current does not change sign by this much
FOOT = (-6, 3)  # the readings around the lowest, whose scatter is the noise
DRIFT_READINGS = (25, 70)  # the first 25 give the noise of a sweep so long that they are its foot
SNAP = (1e-3, 0.6)  # of the top current: only a contact goes from one to the other in a step
STRAIGHT = 5e-3  # of its rise: a resistor stays this near to a line,
STRAIGHT_SIGMAS = 5.0  # give or take its noise

# Disturbed readings. The floor's noise is allowed for, generously, as few readings measure it.
FLOOR_SIGMAS = 10.0
SPIKE = 0.2  # off the median of its neighbours; smaller ones are left to the smoother
MOST_SPIKES = 4  # a spike displaces its neighbour's median, so this is two of them
RELAPSE = 0.6  # of the highest current so far; mobility reduction alone takes off less

# The gate's current.
CONDUCTING = 0.01  # of the top current, where the two currents are compared
LEAKY, LEAKY_SHARE = 0.1, 0.25  # of the drain's current, in this share of those readings
SHORTED, SHORTED_SHARE = 0.5, 0.1  # of the top current, in this share of all readings
GATE_SIGMAS = 4.0  # above its own steps, for a gate current to be more than noise
NO_NOISE = 1e-8  # amperes: the same for one that was read only at the ends, and so has no steps


@dataclass(frozen=True)
class Screened:
    """The reason to doubt or refuse each curve, and its readings that are no spike or padding."""

    reason: Ints
    usable: Bools


def screen(batch: Batch, points: Points, floor: Floor) -> Screened:
    """Judge each curve by its raw readings."""
    i, steady, top = points.i, points.steady, points.top
    quietest, scatter = _quietest(points)
    channel = points.present & (points.index >= floor.anchor[:, None])
    margin = FLOOR_SIGMAS * floor.noise[:, None]
    spikes = channel & (np.abs(i - steady) > SPIKE * steady + margin)
    highest = np.maximum.accumulate(steady * channel, axis=1)
    relapse = (channel & (steady < RELAPSE * highest - margin)).any(axis=1)
    on, off = pick(steady, points.last), np.abs(steady[:, 0])
    switches = (top > LEAST_SWITCHING * quietest) & (top > FULL_SWITCHING * scatter)

    reason = gravest(
        when(relapse | (spikes.sum(axis=1) > MOST_SPIKES), Reason.IRREGULAR),
        when(top < FULL_SWITCHING * np.minimum(quietest, off), Reason.NEVER_OFF),
        when(batch.v_ds * batch.polarity < 0, Reason.WRONG_POLARITY),
        when((off > BACKWARDS * on) & (off > FULL_SWITCHING * quietest), Reason.WRONG_POLARITY),
        when(_is_straight(points), Reason.RESISTIVE),
        when(~switches | (steady.min(axis=1) < -REVERSED * top), Reason.NO_TURN_ON),
        when(_wanders(points) | _snaps_on(points), Reason.NO_TURN_ON),
        _gate_current(batch, top),
        when(batch.breakdown, Reason.GATE_SHORT),
        when((points.count < MIN_POINTS) & ~batch.breakdown, Reason.TOO_FEW_POINTS),
        when(~(np.abs(batch.v_ds) >= MIN_DRAIN_BIAS), Reason.NO_DRAIN_BIAS),
    )
    never_rises = when(~(on > LEAST_SWITCHING * quietest), Reason.NO_TURN_ON)
    reason = np.where(reason < Reason.WRONG_POLARITY, gravest(reason, never_rises), reason)
    return Screened(reason, points.present & ~spikes)


def _quietest(points: Points) -> tuple[Floats, Floats]:
    """The least current that three readings in a row stay within, and the scatter around there.

    Unlike the floor, these need no transistor to be there.
    """
    size = np.abs(points.i)
    three = np.maximum(np.maximum(size[:, :-2], size[:, 2:]), size[:, 1:-1])
    quietest = np.where(points.present[:, 2:], three, np.inf).min(axis=1)
    lowest = last_true((points.steady <= quietest[:, None]) & points.rising)
    index = np.maximum(lowest + FOOT[0], 0)[:, None] + np.arange(FOOT[1] - FOOT[0])
    inside = index[:, 2:] < points.count[:, None]
    index = np.minimum(index, size.shape[1] - 1)
    share, i = left_share(pick(points.v, index)), pick(points.i, index)
    between = np.abs(i[:, :-2]) ** share * np.abs(i[:, 2:]) ** (1 - share)
    between = np.copysign(between, i[:, :-2] + i[:, 2:])
    scatter = 1.2 * masked_median(np.abs(i[:, 1:-1] - between), inside)  # as a standard deviation
    return quietest, scatter


def _is_straight(points: Points) -> Bools:
    """Whether a line explains the whole sweep, but for noise."""
    v, present, count = points.v, points.present, points.count
    x, y = ((z - (row_dot(z, present) / count)[:, None]) * present for z in (v, points.i))
    slope = row_dot(x, y) / row_dot(x, x)
    miss = y - slope[:, None] * x
    rough = np.diff(miss, n=2, axis=1) * present[:, 2:]
    noise = np.sqrt(row_dot(rough, rough) / (6 * count))
    allowed = STRAIGHT * np.abs(slope) * (v[:, -1] - v[:, 0]) + STRAIGHT_SIGMAS * noise
    return np.asarray(np.abs(miss).max(axis=1) < allowed)


def _wanders(points: Points) -> Bools:
    """Whether the whole rise is no more than drift could make of the noise at the foot."""
    foot, long = DRIFT_READINGS
    rough = np.sort(np.abs(np.diff(points.i[:, :foot], n=2, axis=1)), axis=1)
    noise = rough[:, rough.shape[1] // 2]
    return np.asarray((points.count > long) & (points.top < FULL_SWITCHING * noise))


def _snaps_on(points: Points) -> Bools:
    """Whether the current goes from nothing to full in one step, as when a contact closes."""
    full = np.argmax(points.steady > SNAP[1] * points.top[:, None], axis=1)
    return np.asarray(pick(points.steady, np.maximum(full - 1, 0)) < SNAP[0] * points.top)


def _gate_current(batch: Batch, top: Floats) -> Ints:
    if batch.i_g is None:
        return np.zeros(len(top), dtype=int)
    gate, drain = np.abs(batch.i_g), np.abs(batch.i_d)
    known = gate < OVERFLOW
    on = known & (drain > CONDUCTING * top[:, None])
    leaky = (on & (gate > LEAKY * drain)).sum(axis=1) > LEAKY_SHARE * on.sum(axis=1)
    high = known & (gate > SHORTED * top[:, None])
    shorted = high.sum(axis=1) > SHORTED_SHARE * known.sum(axis=1)
    # With nothing on the drain, the gate's noise would pass for a short.
    if shorted.any():
        steps = np.abs(np.diff(batch.i_g, axis=1, append=np.nan))
        noise = masked_median(steps, steps < OVERFLOW)
        clear = masked_median(gate, known) > GATE_SIGMAS * noise
        shorted &= np.where(np.isfinite(noise), clear, (high & (gate > NO_NOISE)).any(axis=1))
    return gravest(when(leaky, Reason.GATE_LEAKAGE), when(shorted, Reason.GATE_SHORT))
