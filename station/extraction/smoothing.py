"""Smooth ln I_D only as far as the noise demands, and find how well the result is known.

ln I_D is the baseline, a linear correction of the baseline's terms, and a sum of sine waves whose
amplitudes are penalised as in a smoothing spline. Restricted maximum likelihood sets the penalty.
Where enough points do not ask for the waves, there are none.
"""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, clip, last_true, pick, row_dot, select
from station.extraction.baseline import TERMS, Baseline
from station.extraction.noise import LEAST_RELATIVE_NOISE, estimate_noise
from station.extraction.screening import Points

FIXED = TERMS + 1  # the baseline's terms and the offset
WAVES = 32
MARGIN = 0.2  # the waves' nodes lie this far outside the data, so the ends are free
SPECTRUM = (1 + (np.arange(1, WAVES + 1) / 4) ** 2) ** -2.0
AMPLITUDES = np.logspace(-5, 1.5, 27)  # those tried, as changes of ln I_D
EVIDENCE = 7.0  # the gain in -2 ln(likelihood) for which waves are let in
OUTLIER = 5.5
MAX_OUTLIERS = 3
LEAST_POINTS = 6
SPARSE = 60  # with fewer points, the residuals cannot rule out the misfit of a real device
REAL_MISFIT = 0.003  # so they are allowed waves of this amplitude at the least


@dataclass(frozen=True)
class Problem:
    """The weighted least-squares problem of each curve."""

    columns: Floats  # FIXED terms, then the target, each divided by the point's noise
    weight: Floats  # 0 for the points left out
    gate: Floats  # V_G in the units of `stretch`, and no lower than the first point in use
    prior: Floats  # for each fixed term, 1 / variance
    prior_mean: Floats
    finest: Floats  # the least relative noise of any point
    low: Floats  # the range of V_G in use
    high: Floats
    used: Ints


@dataclass(frozen=True)
class Solution:
    """Coefficients of the terms and waves, and independent one-sigma changes of them."""

    coefficients: Floats
    deviations: Floats
    suspicious: Bools  # the residuals are not yet plain noise


def stretch(v: Floats, model: Baseline) -> Floats:
    """A gate axis that is fine around threshold, where curves bend, and coarse far from it."""
    return np.arcsinh(_from_threshold(v, model))


def _from_threshold(v: Floats, model: Baseline) -> Floats:
    return (v - model.v_t[:, None]) / (4 * model.scale[:, None])


def unstretch(t: Floats, model: Baseline) -> Floats:
    """V_G on the stretched axis."""
    growth = np.exp(t)  # numpy's sinh is three times as slow
    return model.v_t[:, None] + 2 * model.scale[:, None] * (growth - 1 / growth)


def waves(position: Floats) -> Floats:
    """The sine waves, shaped (curves, waves, positions) and scaled by their prior amplitudes."""
    angle = np.pi * (position + MARGIN) / (1 + 2 * MARGIN)
    twice_cosine = 2 * np.cos(angle)
    table = np.zeros((WAVES + 1, *angle.shape))
    table[1] = np.sin(angle)
    for k in range(2, WAVES + 1):
        table[k] = twice_cosine * table[k - 1] - table[k - 2]
    return np.asarray(np.moveaxis(table[1:], 0, -2) * SPECTRUM[:, None])


def pose(points: Points, model: Baseline) -> Problem:
    """Weigh each point by its noise, and leave out the floor."""
    channel, terms = model.evaluate(points.v)
    relative, floor = estimate_noise(points, channel, model.offset, model.scale)
    signal = points.i - model.offset[:, None]
    cut = np.maximum(8 * floor, 10 * np.abs(model.offset))
    # A device that barely turns off has no floor to leave out.
    cut = np.minimum(cut, np.maximum(8 * floor, 0.03 * points.top))[:, None]
    index = np.arange(signal.shape[1])
    # Choosing by the model as well keeps out the points that noise alone lifts over the cut.
    below = points.usable & ((signal < 0.5 * cut) | (channel < cut) & (signal < 2 * cut))
    below &= index < np.argmax(signal > 0.5 * points.top[:, None], axis=1)[:, None]
    first = np.maximum(last_true(below) + below.any(axis=1), points.start)
    kept = points.usable & (index >= first[:, None]) & (signal > 0)

    signal = np.where(kept, signal, channel)
    expected = clip(channel, 0.7 * signal, 1.4 * signal)
    variance = relative[:, None] ** 2 + (floor[:, None] / expected) ** 2
    weight = kept / np.sqrt(variance)
    lowest = pick(expected, first)
    columns = np.empty((len(signal), FIXED + 1, signal.shape[1]))
    np.multiply(terms, weight[:, None], out=columns[:, :TERMS])
    columns[:, TERMS] = lowest[:, None] / expected * weight
    # The logarithm of a noisy reading falls short by half its variance.
    columns[:, FIXED] = (np.log(signal / channel) + variance / 2) * weight

    prior = np.tile([0.1, 0.1, 1.0, 10.0, 0.0], (len(signal), 1))
    offset_variance = 0.03**2 + (floor**2 + model.offset**2) / lowest**2
    prior[:, TERMS] = np.where(points.shows_offset, 1 / offset_variance, 1e16)
    prior_mean = np.zeros_like(prior)
    prior_mean[:, TERMS] = -model.offset / lowest
    low, high = pick(points.v, first), points.v[:, -1]
    gate = _from_threshold(np.maximum(points.v, low[:, None]), model)
    used = kept.sum(axis=1) * (high > low) * np.isfinite(columns.sum(axis=(1, 2)))
    return Problem(
        columns, weight, gate, prior, prior_mean, 1 / weight.max(axis=1), low, high, used
    )


def solve_plain(problem: Problem) -> Solution:
    """The fit without waves, and whether its residuals call for them."""
    gram = _gram(problem, problem.columns)
    root = _inverse_root(gram[:, :FIXED, :FIXED])
    coefficients = (root.transpose(0, 2, 1) @ (root @ gram[:, :FIXED, FIXED:]))[:, :, 0]
    residual = _residual(problem.columns, coefficients)
    noise = _noise_power(problem, row_dot(residual, residual)[:, None])[:, 0]
    drift = np.cumsum(residual, axis=1) * (problem.weight > 0)
    suspicious = (
        (row_dot(drift, drift) > 0.06 * noise * problem.used**2)
        | (noise > 1.4)
        | (problem.used < SPARSE)
        | (np.abs(residual).max(axis=1) > OUTLIER * np.sqrt(noise))
    )
    deviations = root[:, :, :TERMS] * np.sqrt(noise)[:, None, None]
    return Solution(coefficients[:, :TERMS], deviations, suspicious)


def solve_flexible(problem: Problem, plain: Solution) -> Solution:
    """Refit the suspicious curves with waves, dropping a few outliers. Others keep `plain`."""
    coefficients = np.zeros((len(problem.used), TERMS + WAVES))
    deviations = np.zeros((len(problem.used), FIXED + WAVES, TERMS + WAVES))
    coefficients[:, :TERMS] = plain.coefficients
    deviations[:, :FIXED, :TERMS] = plain.deviations
    rows = np.flatnonzero(plain.suspicious)
    problem = select(problem, rows)
    t = np.arcsinh(problem.gate)
    wavy = waves((t - t[:, :1]) / (t[:, -1:] - t[:, :1])) * problem.weight[:, None]
    columns = np.concatenate([problem.columns[:, :FIXED], wavy, problem.columns[:, FIXED:]], axis=1)
    without_offset = np.delete(np.arange(FIXED + WAVES), TERMS)
    for _ in range(MAX_OUTLIERS + 1):
        best, spread, noise = _most_likely(problem, columns)
        coefficients[rows], deviations[rows] = best[:, without_offset], spread[:, :, without_offset]
        size = np.abs(_residual(columns, best))
        worst = np.argmax(size, axis=1)
        again = pick(size, worst) > OUTLIER * np.sqrt(noise)
        if not again.any():
            break
        rows, problem, columns = rows[again], select(problem, again), columns[again]
        columns[np.arange(len(rows)), :, worst[again]] = 0
    return Solution(coefficients, deviations, plain.suspicious)


def _most_likely(problem: Problem, columns: Floats) -> tuple[Floats, Floats, Floats]:
    """Coefficients, their deviations and the noise power at the most likely penalty."""
    gram = _gram(problem, columns)
    root = _inverse_root(gram[:, :FIXED, :FIXED])
    explained = root @ gram[:, :FIXED, FIXED:]
    rest = gram[:, FIXED:, FIXED:] - explained.transpose(0, 2, 1) @ explained
    strength, modes = np.linalg.eigh(rest[:, :-1, :-1])
    strength = np.maximum(strength, 1e-15 * strength[:, -1:])
    pull = (rest[:, -1:, :-1] @ modes)[:, 0]

    ratios = np.concatenate([[0], AMPLITUDES**2, AMPLITUDES[-4:] ** 2 * 10])
    variance = ratios[:, None] / (1 + ratios[:, None] * strength[:, None])
    misfit = np.maximum(rest[:, -1, -1:] - row_dot(variance, pull[:, None] ** 2), 0)
    noise = _noise_power(problem, misfit)
    cost = np.log1p(ratios[:, None] * strength[:, None]).sum(axis=2) + misfit / noise
    cost += _freedom(problem) * np.log(noise)
    cost[:, 0] -= EVIDENCE
    cost[(problem.used[:, None] < SPARSE) & (ratios * noise < REAL_MISFIT**2)] = np.inf
    best = np.argmin(cost, axis=1)
    variance, noise = variance[np.arange(len(best)), best], pick(noise, best)

    fixed_part = root.transpose(0, 2, 1) @ explained
    # Each mode of the waves drags the fixed terms along with it.
    shapes = np.concatenate([-fixed_part[:, :, :-1] @ modes, modes], axis=1).transpose(0, 2, 1)
    coefficients = ((variance * pull)[:, None] @ shapes)[:, 0]
    coefficients[:, :FIXED] += fixed_part[:, :, -1]
    deviations = np.zeros((len(best), FIXED + WAVES, FIXED + WAVES))
    deviations[:, :FIXED, :FIXED] = root
    deviations[:, FIXED:] = shapes * np.sqrt(variance)[:, :, None]
    return coefficients, deviations * np.sqrt(noise)[:, None, None], noise


def _gram(problem: Problem, columns: Floats) -> Floats:
    """Products of all columns, with the priors on the fixed terms counted as data."""
    gram = columns @ columns.transpose(0, 2, 1)
    fixed = np.arange(FIXED)
    gram[:, fixed, fixed] = gram[:, fixed, fixed] * (1 + 1e-12) + problem.prior
    gram[:, fixed, -1] += problem.prior * problem.prior_mean
    gram[:, -1, fixed] = gram[:, fixed, -1]
    gram[:, -1, -1] += row_dot(problem.prior, problem.prior_mean**2)
    return np.asarray(gram)


def _inverse_root(matrix: Floats) -> Floats:
    """R such that R'R is the inverse of `matrix`."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(matrix)))


def _residual(columns: Floats, coefficients: Floats) -> Floats:
    return np.asarray(columns[:, -1] - (coefficients[:, None] @ columns[:, :-1])[:, 0])


def _freedom(problem: Problem) -> Floats:
    return np.asarray(np.maximum(problem.used - TERMS, 1.0)[:, None])


def _noise_power(problem: Problem, misfit: Floats) -> Floats:
    """The factor by which the residuals correct the estimated noise variance."""
    least = (LEAST_RELATIVE_NOISE / problem.finest[:, None]) ** 2
    return np.maximum(misfit / _freedom(problem), least)
