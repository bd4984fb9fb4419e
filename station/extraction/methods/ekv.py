"""The threshold of the charge-based model, fitted around the knee.

The model is fitted to the smoothed curve, which has weighed each signed reading by its noise and
has the offset taken off. So the weights here are the same for any step or floor, and the part of
the window that the floor hides comes with its own uncertainty.
"""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Floats, clip
from station.extraction.methods.transconductance import cold_doubt
from station.extraction.preparing.baseline import LONGEST_STEP, TERMS, Baseline
from station.extraction.preparing.fitted import PAD, Estimate, Fitted, blurred
from station.extraction.preparing.plateau import GOOD_READING, STEEPEST, plateau
from station.extraction.preparing.regularity import shouldered
from station.extraction.reasons import Reason, gravest, when

# Places are in n U_T from threshold.
NODES = np.linspace(-7, 4, 23)
TOP = 3.0  # where the window ends
OTHER_TOPS = (2.0, 4.0)  # these would do as well, so what they change is the misfit's doing
FADE = -1.5  # below this, the weight falls with the current, as it must over any floor
LEAST_BELOW = 1.0  # readings that start higher do not show n
TILT = 0.5  # of what is hidden of the plateau: how much steeper the unseen foot is, on average
SCATTER = 0.75  # of that correction: how much devices differ in it

FREE = TERMS - 1  # I_spec, V_T and n: the model has no mobility reduction
STEPS = 6
SETTLED = 0.02  # a last step longer than this has not found the window


@dataclass(frozen=True)
class Window:
    """The model near its best fit, with I_spec = 1, and the smoothed curve at its nodes."""

    model: Baseline
    v: Floats
    terms: Floats
    log_i: Floats
    miss: Floats  # with variants

    def step(self, miss: Floats, top: float = TOP) -> Floats:
        """The least-squares change of each term, shaped (curves, terms, variants)."""
        weights = clip(top + 0.5 - NODES, 0, 1) / (1 + np.exp(FADE - NODES))
        terms = self.terms[:, :FREE]
        weighted = terms * weights
        normal = np.nan_to_num(weighted @ terms.transpose(0, 2, 1)) + 1e-9 * np.eye(FREE)
        return np.asarray(np.linalg.solve(normal, weighted @ miss.transpose(0, 2, 1)))

    def shift(self, miss: Floats, top: float = TOP) -> Floats:
        """The change of V_T that `miss` calls for."""
        return -self.step(miss, top)[:, 1] * self.model.scale[:, None]


def window(fit: Fitted) -> Window:
    """Gauss-Newton from the baseline, with the window following the fit."""
    v_t, scale = fit.rough_v_t, fit.scale
    for _ in range(STEPS):
        near = _at(fit, v_t, scale, variants=False)
        step = clip(near.step(near.miss)[:, :, 0], -LONGEST_STEP, LONGEST_STEP)
        v_t, scale = v_t - step[:, 1] * scale, scale * np.exp(-step[:, 2])
    return _at(fit, v_t, scale, variants=True)


def _at(fit: Fitted, v_t: Floats, scale: Floats, *, variants: bool) -> Window:
    zero = np.zeros(len(v_t))
    model = Baseline(zero, v_t, scale, zero, fit.v_ds, fit.u_t)
    v = v_t[:, None] + scale[:, None] * NODES
    current, terms = model.evaluate(v)
    log_i = fit.at(v, variants=variants)
    return Window(model, v, terms, log_i[:, :1], log_i - np.log(current)[:, None])


def model_current(fit: Fitted) -> Floats:
    """The fitted model on the grid, for a figure."""
    near = fit.shared(window)
    log_specific = near.step(near.miss[:, :1])[:, 0]
    return np.asarray(near.model.evaluate(fit.best.v[:, 0])[0] * np.exp(log_specific))


def ekv(fit: Fitted) -> Estimate:
    """The model's V_T."""
    near = fit.shared(window)
    v_t, scale = near.model.v_t, near.model.scale
    shift = near.shift(near.miss)
    # Mobility reduction is left out by definition, so it is not counted as misfit.
    reduction = np.log1p(-fit.mobility[:, None, None] * near.terms[:, FREE:])
    short, long = (near.shift(near.miss[:, :1] + reduction, top)[:, 0] for top in OTHER_TOPS)
    good = np.maximum(np.log(GOOD_READING * fit.floor_sigma), fit.best.log_i[:, 0, PAD])
    unseen = np.minimum(near.log_i - good[:, None, None], 0)
    hidden = near.shift(unseen) * TILT * fit.shared(plateau).unknown[:, None]
    value = blurred(
        v_t[:, None] + shift + hidden, np.hypot((long - short) / 2, SCATTER * hidden[:, 0])
    )
    reason = gravest(
        cold_doubt(fit),
        shouldered(fit),
        when(~(np.abs(shift[:, 0]) < SETTLED * scale), Reason.OUTSIDE_VALIDITY),
        when(fit.u_t > STEEPEST * scale, Reason.TOO_STEEP),
        when(v_t + min(OTHER_TOPS) * scale > fit.high, Reason.NOT_REACHED),
        when(~(v_t - LEAST_BELOW * scale > fit.low), Reason.NO_WEAK_INVERSION),
    )
    return Estimate(value, reason, {"v_fit_from": near.v[:, 0], "v_fit_to": v_t + TOP * scale})
