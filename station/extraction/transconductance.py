"""Thresholds from gm/I_D, which falls from its weak-inversion maximum as charge builds up."""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, pick
from station.extraction.fitted import INSIDE, Estimate, Fitted, blurred
from station.extraction.model import SATURATION, threshold_fraction
from station.extraction.reasons import Reason, gravest, when
from station.extraction.spots import Spot, above, at_index, crossing, efficiency, peak

CRYOGENIC_BELOW = 50.0  # kelvin


@dataclass(frozen=True)
class Plateau:
    """The maximum of gm/I_D, and the stretch above it in which every threshold lies."""

    spot: Spot
    height: Floats
    knee: Bools
    reason: Ints


def plateau(fit: Fitted) -> Plateau:
    """Take the maximum where it is well determined, so that noise cannot raise it."""
    best = fit.best.efficiency[:, 0]
    index = np.argmax(np.where(INSIDE, best - 2 * fit.efficiency_sigma, -np.inf), axis=1)
    spot = at_index(fit, np.maximum(index, np.argmax(INSIDE)))
    height = spot.read(efficiency)
    top = height[:, 0]
    # In the model, -g'/g^2 is the share by which g = gm/I_D still falls short of its limit.
    shortfall = np.maximum(-pick(fit.best.slope(fit.best.efficiency)[:, 0], index) / top**2, 0)
    # Leakage rounds the curve off into a peak that is no plateau. It then lies close to the knee.
    fallen = above(index) & INSIDE & (best < 0.6 * top[:, None])
    log_i = fit.best.log_i[:, 0]
    depth = pick(log_i, np.argmax(fallen, axis=1)) - pick(log_i, index)
    # The model is 2 % short at a depth of 3.5. Leakage costs a peak as much again.
    foot = np.argmax(INSIDE)
    peaked = best[:, foot] + 2 * fit.efficiency_sigma[:, foot] < 0.97 * top
    shallow = fallen.any(axis=1) & (depth < np.where(peaked, 4.5, 3.5))
    reason = gravest(
        when((shortfall > 0.02) | shallow, Reason.NO_PLATEAU),
        when(top * fit.u_t > 1.1, Reason.TOO_STEEP),
        when(~(shortfall < 0.15) | ~(top > 0), Reason.NO_WEAK_INVERSION),
    )
    knee = above(index) & np.logical_and.accumulate(~above(index) | (best > 0.05 * top[:, None]), 1)
    # Where the model explains the whole curve, it also tells how much of that the floor hides.
    # An adaptive sweep stops short of the floor on purpose.
    below = np.where(fit.batch.partial, np.inf, spot.v_g[:, 0] - fit.points.v[:, 0])
    hidden = shortfall * -np.expm1(-top * below) * fit.follows_model
    unknown = shortfall * np.where(fit.follows_model, np.minimum(50 * shortfall, 1), 1)
    return Plateau(spot, blurred(height * (1 + hidden[:, None]), unknown * top), knee, reason)


def hump(fit: Fitted) -> Ints:
    """Doubt curves whose gm/I_D dips and recovers, as with a kink or a parasitic transistor."""
    if fit.follows_model.all():
        return np.zeros(len(fit.v_ds), dtype=int)
    best, margin = fit.best.efficiency[:, 0, INSIDE], 2 * fit.efficiency_sigma[:, INSIDE]
    before = np.maximum.accumulate(best - margin, axis=1)
    after = np.maximum.accumulate((best - margin)[:, ::-1], axis=1)[:, ::-1]
    dip = np.minimum(before, after) - (best + margin)
    return when(dip.max(axis=1) > 0.1 * before[:, -1], Reason.IRREGULAR)


def fallen_to(fit: Fitted, fraction: Floats | float) -> tuple[Spot, Ints]:
    """Where gm/I_D has fallen to `fraction` of its maximum."""
    top = fit.shared(plateau)
    level = top.height * np.reshape(fraction, (-1, 1))
    spot = crossing(fit, lambda view: -view.efficiency, -level, above(top.spot.index))
    return spot, gravest(top.reason, when(~spot.found, Reason.NOT_REACHED))


def cold_doubt(fit: Fitted) -> Ints:
    """In the cold the drain charge fades with the real swing, not with U_T."""
    cold = fit.batch.temperature < CRYOGENIC_BELOW
    return when(cold & (fit.v_ds < SATURATION * fit.scale), Reason.CRYOGENIC)


def _at_fraction(fit: Fitted, fraction: Floats | float, *doubts: Ints) -> Estimate:
    spot, reason = fallen_to(fit, fraction)
    height = fit.shared(plateau).height[:, 0]
    details = {"gm_id_max": height, "gm_id_level": height * fraction}
    return Estimate(spot.v_g, gravest(reason, *doubts), details)


def tcr(fit: Fitted) -> Estimate:
    """The pinch-off voltage is zero."""
    return _at_fraction(fit, threshold_fraction(fit.v_ds / fit.u_t), cold_doubt(fit))


def acm(fit: Fitted) -> Estimate:
    """q_s = 1/2."""
    return _at_fraction(fit, threshold_fraction(fit.v_ds / fit.u_t, 1 / 2), cold_doubt(fit))


def acm_half(fit: Fitted) -> Estimate:
    """q_s = 1/4."""
    return _at_fraction(fit, threshold_fraction(fit.v_ds / fit.u_t, 1 / 4), cold_doubt(fit))


def _low_v_ds_only(fit: Fitted) -> Ints:
    return when(fit.v_ds > 2 * fit.u_t, Reason.LOW_V_DS_ONLY)


def acm_uncorrected(fit: Fitted) -> Estimate:
    """`acm` with the fraction that holds at V_DS = 0."""
    return _at_fraction(fit, 1 / 2, _low_v_ds_only(fit))


def acm_half_uncorrected(fit: Fitted) -> Estimate:
    """`acm-half` with the fraction that holds at V_DS = 0."""
    return _at_fraction(fit, 2 / 3, _low_v_ds_only(fit))


def dde(fit: Fitted) -> Estimate:
    """Drift equals diffusion."""
    return _at_fraction(fit, 1 / 2)


def ctcr(fit: Fitted) -> Estimate:
    """The steepest fall of gm/I_D."""
    top = fit.shared(plateau)
    spot = peak(fit, lambda view: -view.slope(view.efficiency), top.knee)
    # It needs the bend but not the plateau's height, so a short plateau does no harm.
    doubt = top.reason * (top.reason == Reason.TOO_STEEP)
    return Estimate(spot.v_g, gravest(doubt, when(~spot.found, Reason.NOT_REACHED)))


def rudenko_shift(fit: Fitted) -> Floats:
    """n V_DS / 2, by which a small V_DS moves the features of gm/I_D."""
    return np.asarray((fit.v_ds / fit.u_t / 2)[:, None] / fit.shared(plateau).height)


def acm_half_shifted(fit: Fitted) -> Estimate:
    """The uncorrected `acm-half` with Rudenko's correction in place of Schneider's."""
    plain = acm_half_uncorrected(fit)
    return Estimate(plain.value - rudenko_shift(fit), plain.reason)


def ctcr_corrected(fit: Fitted) -> Estimate:
    """`ctcr` brought back to V_DS = 0."""
    plain = ctcr(fit)
    reason = gravest(plain.reason, fit.shared(plateau).reason, _low_v_ds_only(fit), cold_doubt(fit))
    return Estimate(plain.value - rudenko_shift(fit), reason)
