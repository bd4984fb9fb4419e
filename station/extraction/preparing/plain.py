"""The quick fit, for a dense curve that is the model and white noise and nothing else.

Its residuals must show that. Any other curve goes to the smoother, which costs ten times more.
"""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, clip, masked_median, row_dot
from station.extraction.preparing.baseline import TERMS, Baseline
from station.extraction.preparing.floor import Floor
from station.extraction.preparing.noise import LEAST_RELATIVE_NOISE, MEDIAN_SQUARE, RANGE_CHANGE
from station.extraction.preparing.orient import Points, left_share

# With fewer readings, the residuals cannot rule out the misfit of a real device.
DENSE, DENSE_BELOW = 60, 15  # in all, and below threshold
CLEAR_OF_NOISE = 8.0  # times the noise; above it, the logarithm of a reading is near to normal
CLEAR_OF_OFFSET = 10.0  # times the offset; above it, an error of the offset acts linearly
DECADES = 16  # more than any curve has
PRIOR = np.array([0.1, 0.1, 1.0, 10.0])  # 1 / variance of each term: only to keep the fit defined
CAPPED = 9.0  # a squared deviation counts up to this many variances in the estimate of noise

# White noise on the model passes each of these tests in all but about one curve in 5,000.
DRIFT = 0.13  # the mean square of the residuals' running sum, over their number
SERIAL = 3.6  # the correlation of neighbouring residuals, in its standard errors
UNEVEN = 4.5  # how their size follows gm/I_D, as noise of the gate does, in its standard errors
RANGES = 4.7  # how their means differ from range to range, in standard deviations of that
OUTLIER = 5.2  # the largest residual, in standard deviations


@dataclass(frozen=True)
class Plain:
    """Corrections to the baseline's terms, and independent one-sigma changes of them."""

    coefficients: Floats
    deviations: Floats
    holds: Bools  # the residuals are white noise


def is_dense(points: Points, floor: Floor, model: Baseline) -> Bools:
    """Whether a curve has readings enough to try."""
    first = _first_clear(points, floor)
    below = ((points.v < model.v_t[:, None]) & points.present).sum(axis=1)
    return np.asarray((points.count - first >= DENSE) & (below - first >= DENSE_BELOW))


def _first_clear(points: Points, floor: Floor) -> Ints:
    cut = np.maximum(CLEAR_OF_NOISE * floor.noise, CLEAR_OF_OFFSET * np.abs(floor.offset))
    return floor.first_above(points, cut)


def fit_plain(points: Points, usable: Bools, floor: Floor, model: Baseline) -> Plain:
    """Weighted least squares on ln I_D, with the offset as a further term."""
    first = _first_clear(points, floor)
    channel, terms = model.evaluate(points.v)
    signal = points.i - floor.offset[:, None]
    kept = usable & (points.index >= first[:, None]) & (signal > 0)
    signal = np.where(kept, signal, channel)
    departure = np.log(signal / channel)
    inverse = floor.noise[:, None] / clip(channel, signal / 2, 2 * signal)
    variance = _white_variance(points, departure, inverse**2, kept, floor.readings)
    weight = kept / np.sqrt(variance)

    columns = np.empty((len(signal), TERMS + 2, signal.shape[1]))
    np.multiply(terms, weight[:, None], out=columns[:, :TERMS])
    columns[:, TERMS] = (floor.offset_sigma / floor.noise)[:, None] * inverse * weight
    # The logarithm of a noisy reading falls short by half its variance.
    columns[:, -1] = (departure + variance / 2) * weight
    gram = columns[:, :-1] @ columns.transpose(0, 2, 1)
    sound = np.isfinite(gram).all(axis=(1, 2))
    gram[~sound] = 0
    normal = gram[:, :, :-1] * (1 + 1e-12 * np.eye(TERMS + 1)) + np.diag([*PRIOR, 1.0])
    root = np.linalg.inv(np.linalg.cholesky(normal))
    coefficients = (root.transpose(0, 2, 1) @ (root @ gram[:, :, -1:]))[:, :, 0]
    residual = columns[:, -1] - (coefficients[:, None] @ columns[:, :-1])[:, 0]

    used = kept.sum(axis=1)
    least = (LEAST_RELATIVE_NOISE * weight.max(axis=1)) ** 2
    power = np.maximum(row_dot(residual, residual) / (used - TERMS), least)
    holds = sound & (used >= DENSE)
    residual /= np.sqrt(power)[:, None]
    holds &= _is_white(residual, kept, terms[:, 1] ** 2) & _has_one_gain(residual, kept, channel)
    deviations = root[:, :, :TERMS] * np.sqrt(power)[:, None, None]
    return Plain(coefficients[:, :TERMS], deviations, holds)


def _white_variance(
    points: Points, departure: Floats, by_floor: Floats, kept: Bools, known: Ints
) -> Floats:
    """relative^2 + (floor / I)^2, by maximum likelihood. `known` readings have measured the floor.

    Each departure from the baseline is compared with its neighbours', which removes what is
    smooth in it and leaves the noise.
    """
    left = left_share(points.v)
    right = 1 - left
    squared = (departure[:, 1:-1] - left * departure[:, :-2] - right * departure[:, 2:]) ** 2
    counted = kept[:, :-2] & kept[:, 1:-1] & kept[:, 2:]
    left, right = left**2, right**2
    of_relative = 1 + left + right
    of_floor = by_floor[:, 1:-1] + left * by_floor[:, :-2] + right * by_floor[:, 2:]
    upper = points.index[1:-1] >= (points.count - counted.sum(axis=1) // 2)[:, None]
    typical = masked_median(squared / of_relative, counted & upper) / MEDIAN_SQUARE
    relative, floor = clip(typical, LEAST_RELATIVE_NOISE**2, 1), np.ones(len(typical))
    for _ in range(3):
        weight = counted / (relative[:, None] * of_relative + floor[:, None] * of_floor)
        excess = np.minimum(squared * weight, CAPPED) * weight
        relative = relative * row_dot(of_relative, excess) / row_dot(of_relative, weight)
        relative = np.fmax(relative, LEAST_RELATIVE_NOISE**2)
        found, due = (floor * row_dot(of_floor, x) for x in (excess, weight))
        floor = np.fmax((floor * found + known) / (due + known), floor / 100)
    return np.asarray(relative[:, None] + floor[:, None] * by_floor)


def _is_white(residual: Floats, kept: Bools, by_gate: Floats) -> Bools:
    used = kept.sum(axis=1)
    drift = np.cumsum(residual, axis=1) * kept
    serial = row_dot(residual[:, 1:], residual[:, :-1]) + TERMS  # what the fit itself takes out
    by_gate = (by_gate - (row_dot(by_gate, kept) / used)[:, None]) * kept
    uneven = row_dot(residual**2, by_gate) / np.sqrt(2 * row_dot(by_gate, by_gate))
    return np.asarray(
        (row_dot(drift, drift) < DRIFT * used**2)
        & (serial < SERIAL * np.sqrt(used))
        & (uneven < UNEVEN)
        & (np.abs(residual).max(axis=1) < OUTLIER)
    )


def _has_one_gain(residual: Floats, kept: Bools, current: Floats) -> Bools:
    """Whether the residuals' means in the decades of current are those of chance."""
    decade = np.log10(current / np.mean(RANGE_CHANGE), dtype=np.float32)
    decade = np.nan_to_num(np.floor(decade[:, -1:]) - np.floor(decade)).astype(np.intp)
    slot = (clip(decade, 0, DECADES - 1) + DECADES * np.arange(len(kept))[:, None]).ravel()
    sums, counts = (
        np.bincount(slot, x.ravel(), DECADES * len(kept)).reshape(-1, DECADES)
        for x in (residual, kept)
    )
    freedom = np.maximum((counts > 0).sum(axis=1) - (TERMS - 1), 1)  # the fit takes up the rest
    chi_square = (sums**2 / np.maximum(counts, 1)).sum(axis=1)
    return np.asarray(chi_square - freedom < RANGES * np.sqrt(2 * freedom))
