"""A rough fit of the charge-based model, which takes most of the bend out of ln I_D.

No threshold is read from it. It only gives the smoother a shape to start from, so none of the
numbers here decides a result.
"""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Floats, Ints, clip, pick
from station.extraction.model import tabulated_charge
from station.extraction.preparing.floor import Floor
from station.extraction.preparing.orient import Points

SAMPLES = 20
MISFIT = 0.02  # relative error that the fit puts down to the model, not to noise
VISIBLE = 3.0  # times the floor's level, from where readings are sampled
TERMS = 4  # level, position, steepness, mobility
MAX_STEPS = 12
LONGEST_STEP = np.array([4.0, 3.0, 0.4])  # of the first three terms, for the fit to stay stable
SETTLED = 0.01  # of the longest step; the smoother corrects the rest
DAMPING = np.diag([0.1, 0.1, 1.0, 1.0])
KNEE = 0.6  # gm/I_D at threshold over its maximum, at a middling V_DS
STEEPEST_N = 2.0  # in the cold and in thin films the swing is wider, and no longer set by kT/q


@dataclass(frozen=True)
class Baseline:
    """I_D = I_spec (q_s - q_d)(1 + q_s + q_d) / (1 + mobility (q_s + q_d))."""

    log_specific: Floats
    v_t: Floats
    scale: Floats  # n U_T
    mobility: Floats
    v_ds: Floats
    u_t: Floats

    def evaluate(self, v: Floats) -> tuple[Floats, Floats]:
        """The channel current at `v`, and the change of its logarithm with each of the TERMS."""
        drain = self.v_ds / np.maximum(self.u_t, self.scale / STEEPEST_N)
        u = np.maximum((v - self.v_t[:, None]) / self.scale[:, None], -100)  # no underflow
        q_s, q_d = tabulated_charge(u), tabulated_charge(u - drain[:, None])
        total = q_s + q_d
        reduction, drift = 1 / (1 + self.mobility[:, None] * total), 1 + total
        current = np.exp(self.log_specific)[:, None] * (q_s - q_d) * drift * reduction
        growth = q_s / (0.5 + q_s) + q_d / (0.5 + q_d)
        terms = np.empty((len(v), TERMS, v.shape[1]))
        terms[:, 0] = 1
        terms[:, 1] = 1 / drift - (self.mobility / 2)[:, None] * growth * reduction
        np.multiply(terms[:, 1], u, out=terms[:, 2])
        np.multiply(-total, reduction, out=terms[:, 3])
        return current, terms


def fit_baseline(points: Points, floor: Floor, v_ds: Floats, u_t: Floats) -> Baseline:
    """Gauss-Newton on a few points of each curve, with steps bounded to keep it stable."""
    unsure = np.hypot(floor.noise, floor.offset_sigma)
    sample = _spread_evenly(points, floor)
    v, i = pick(points.v, sample), pick(points.steady, sample) - floor.offset[:, None]
    # asinh(I / knee) has even noise: it is linear in the floor and logarithmic above it.
    knee = np.minimum(unsure / MISFIT, points.top / 10)[:, None]
    target = i + np.hypot(i, knee)  # the exponential of that asinh, but for a factor
    span = v[:, -1] - v[:, 0]
    model = _first_guess(v, np.maximum(i, VISIBLE * unsure[:, None]), v_ds, u_t)
    moving = np.ones(len(v), dtype=bool)
    for _ in range(MAX_STEPS):
        current, terms = model.evaluate(v)
        size = np.sqrt(current**2 + knee**2)
        design = np.empty((len(v), TERMS + 1, SAMPLES))  # the terms and the miss
        design[:, :TERMS] = terms * (current / size / MISFIT)[:, None]
        design[:, -1] = np.log(target / (current + size)) / MISFIT
        products = design[:, :-1] @ design.transpose(0, 2, 1)
        products[~np.isfinite(products)] = 0
        normal = products[:, :, :-1] * (1 + 1e-9 * np.eye(TERMS)) + DAMPING
        step = np.linalg.solve(normal, products[:, :, -1:])[:, :, 0]
        reach = (np.abs(step[:, :-1]) / LONGEST_STEP).max(axis=1)
        step *= (moving / np.maximum(reach, 1))[:, None]
        model = _advance(model, step, span, v[:, -1])
        moving &= reach > SETTLED
        if not moving.any():
            break
    return model


def _advance(model: Baseline, step: Floats, span: Floats, end: Floats) -> Baseline:
    """Take a step, but stay near the sweep, and keep the mobility positive to its end."""
    scale = clip(model.scale * np.exp(-step[:, 2]), 1e-4 * span, span)
    v_t = clip(model.v_t - step[:, 1] * scale, end - 3 * span, end + span)
    most_charge = np.maximum((end - v_t) / scale, 2)
    mobility = clip(model.mobility + step[:, 3], -0.5 / most_charge, 1)
    return Baseline(model.log_specific + step[:, 0], v_t, scale, mobility, model.v_ds, model.u_t)


def _spread_evenly(points: Points, floor: Floor) -> Ints:
    """Points at even distances along the curve as a logarithmic plot shows it."""
    v, start = points.v, floor.first_above(points, VISIBLE * floor.level)
    signal = (points.steady - floor.offset[:, None]) / floor.noise[:, None]
    level = np.log(np.fmax(signal, 1), dtype=np.float32)  # only to choose points by
    level = np.where(points.index >= start[:, None], level - pick(level, start)[:, None], 0)
    level = np.maximum.accumulate(level, axis=1)
    run = np.maximum(v - pick(v, start)[:, None], 0)
    path = level / (level[:, -1:] + 1e-9) + run / (run[:, -1:] + 1e-9)
    # In whole numbers, so that one search serves all rows and rounds alike in each.
    unit, rows = 2**20, np.arange(len(v))[:, None]
    marks = np.nan_to_num(path * unit).astype(np.int64) + 3 * unit * rows
    wanted = np.linspace(1, 2 * unit - 8, SAMPLES).astype(np.int64) + 3 * unit * rows
    found = np.searchsorted(marks.ravel(), wanted) - rows * v.shape[1]
    found[:, 0] = start
    return np.asarray(clip(found, start[:, None], points.last[:, None]))


def _first_guess(v: Floats, i: Floats, v_ds: Floats, u_t: Floats) -> Baseline:
    level = np.log(i)
    slope = (level[:, 2:] - level[:, :-2]) / (v[:, 2:] - v[:, :-2] + 1e-9)
    steepest = np.argmax(slope, axis=1)
    span = v[:, -1] - v[:, 0]
    scale = clip(1 / pick(slope, steepest), 1e-4 * span, span)
    fallen = (np.arange(SAMPLES - 2) > steepest[:, None]) & (slope * scale[:, None] < KNEE)
    fallen &= v[:, 2:] > v[:, :-2]  # a coarse curve has one reading sampled several times
    fallen[:, -1] = True
    at = np.argmax(fallen, axis=1) + 1
    v_t = (pick(v, at) + pick(v, at - 1)) / 2
    zero = np.zeros(len(v))
    there, _ = Baseline(zero, v_t, scale, zero, v_ds, u_t).evaluate(pick(v, at)[:, None])
    return Baseline(pick(level, at) - np.log(there[:, 0]), v_t, scale, zero, v_ds, u_t)
