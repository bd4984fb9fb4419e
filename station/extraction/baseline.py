"""A rough fit of the charge-based model, which takes most of the bend out of ln I_D.

No threshold is read from it. It only gives the smoother a shape to start from.
"""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Floats, Ints, clip, pick
from station.extraction.model import tabulated_charge
from station.extraction.screening import Points

SAMPLES = 20
MISFIT = 0.02  # relative error that the fit puts down to the model, not to noise
TERMS = 4  # level, position, steepness, mobility
MAX_STEPS = 12
RIDGE = 1 + 1e-9 * np.eye(TERMS + 1)


@dataclass(frozen=True)
class Baseline:
    """I_D = I_spec (q_s - q_d)(1 + q_s + q_d) / (1 + mobility (q_s + q_d)) + offset."""

    log_specific: Floats
    v_t: Floats
    scale: Floats  # n U_T
    mobility: Floats
    offset: Floats
    v_ds: Floats
    u_t: Floats

    def evaluate(self, v: Floats) -> tuple[Floats, Floats]:
        """The channel current at `v`, and the change of its logarithm with each of the TERMS."""
        # In the cold, and in thin films, the swing is no longer set by kT/q.
        drain = self.v_ds / np.maximum(self.u_t, self.scale / 2)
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


def fit_baseline(points: Points, v_ds: Floats, u_t: Floats) -> Baseline:
    """Gauss-Newton on a few points of each curve, with steps bounded to keep it stable."""
    sample = _spread_evenly(points)
    v, i = pick(points.v, sample), pick(points.i, sample)
    weight = pick(points.usable, sample) / MISFIT
    # asinh(I / knee) has even noise: it is linear in the floor and logarithmic above it.
    knee = np.minimum(points.scatter / MISFIT, 0.1 * points.top)[:, None]
    target = i + np.hypot(i, knee)  # the exponential of that asinh, but for a factor
    span = v[:, -1] - v[:, 0]
    model = _first_guess(points, v, i, v_ds, u_t)
    damping = np.diag([0.1, 0.1, 1.0, 1.0, 1.0])
    # The offset is held near zero, the more firmly the less of a floor there is to show it.
    restraint = np.where(points.start > 0, 1.0, np.where(points.shows_offset, 100.0, 1e16))
    moving = np.ones(len(v), dtype=bool)
    for _ in range(MAX_STEPS):
        current, terms = model.evaluate(v)
        total = current + model.offset[:, None]
        size = np.sqrt(total**2 + knee**2)
        gain = weight / size
        design = np.empty((len(v), TERMS + 2, SAMPLES))  # the terms, the offset and the miss
        design[:, :TERMS] = terms * (gain * current)[:, None]
        design[:, TERMS] = gain * points.floor[:, None]
        design[:, -1] = np.log(target / (total + size)) * weight
        products = design[:, :-1] @ design.transpose(0, 2, 1)
        products[~np.isfinite(products)] = 0
        normal, gradient = products[:, :, :-1] + damping, products[:, :, -1:]
        normal[:, TERMS, TERMS] += restraint
        gradient[:, TERMS, 0] -= restraint * model.offset / points.floor
        step = np.linalg.solve(normal * RIDGE, gradient)[:, :, 0]
        reach = np.maximum(np.abs(step[:, 1]) / 3, np.abs(step[:, 2]) / 0.4)
        step *= (moving / np.maximum(reach, 1))[:, None]
        model = _advance(model, step, points.floor, span, v[:, -1])
        moving &= reach > 0.01
        if not moving.any():
            break
    return model


def _advance(model: Baseline, step: Floats, floor: Floats, span: Floats, end: Floats) -> Baseline:
    scale = clip(model.scale * np.exp(-step[:, 2]), 1e-4 * span, span)
    v_t = clip(model.v_t - step[:, 1] * scale, end - 3 * span, end + span)
    most_charge = np.maximum((end - v_t) / scale, 2)
    return Baseline(
        model.log_specific + clip(step[:, 0], -4, 4),
        v_t,
        scale,
        clip(model.mobility + step[:, 3], -0.5 / most_charge, 1),
        clip(model.offset + step[:, 4] * floor, -10 * floor, 3 * floor),
        model.v_ds,
        model.u_t,
    )


def _spread_evenly(points: Points) -> Ints:
    """Points at even distances along the curve as a logarithmic plot shows it."""
    v, start, last = points.v, points.start, points.count - 1
    least = np.maximum(points.floor, points.scatter)[:, None]
    level = np.log(np.maximum(points.i / least, 1), dtype=np.float32)  # only to choose points by
    foot = pick(level, start)[:, None]
    level = np.where(np.arange(v.shape[1]) >= start[:, None], level - foot, 0)
    level = np.maximum.accumulate(level, axis=1)
    v_start = pick(v, start)[:, None]
    path = level / (level[:, -1:] + 1e-9) + np.maximum(v - v_start, 0) / (
        v[:, -1:] - v_start + 1e-9
    )
    rows = np.arange(len(v))[:, None]
    wanted = np.linspace(1e-9, 2, SAMPLES) + 3 * rows
    found = np.searchsorted((path + 3 * rows).ravel(), wanted) - rows * v.shape[1]
    found[:, 0] = start
    return np.asarray(clip(found, start[:, None], last[:, None]))


def _first_guess(points: Points, v: Floats, i: Floats, v_ds: Floats, u_t: Floats) -> Baseline:
    level = np.log(np.maximum(i, np.maximum(points.floor, 5 * points.scatter)[:, None]))
    slope = (level[:, 2:] - level[:, :-2]) / (v[:, 2:] - v[:, :-2] + 1e-9)
    steepest = np.argmax(slope, axis=1)
    span = v[:, -1] - v[:, 0]
    scale = clip(1 / pick(slope, steepest), 1e-4 * span, span)
    fallen = (np.arange(SAMPLES - 2) > steepest[:, None]) & (slope * scale[:, None] < 0.6)
    fallen[:, -1] = True
    at = np.argmax(fallen, axis=1) + 1
    v_t = (pick(v, at) + pick(v, at - 1)) / 2
    zero = np.zeros(len(v))
    unit = Baseline(zero, v_t, scale, zero, zero, v_ds, u_t)
    there, _ = unit.evaluate(pick(v, at)[:, None])
    return Baseline(pick(level, at) - np.log(there[:, 0]), v_t, scale, zero, zero, v_ds, u_t)
