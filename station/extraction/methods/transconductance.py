"""Thresholds from gm/I_D, which falls from its weak-inversion maximum as charge builds up."""

import numpy as np

from station.extraction.arrays import Floats, Ints
from station.extraction.model import SATURATION, threshold_fraction
from station.extraction.preparing.fitted import Estimate, Fitted
from station.extraction.preparing.plateau import plateau
from station.extraction.preparing.spots import Spot, above, crossing, peak
from station.extraction.reasons import Reason, gravest, when

CRYOGENIC_BELOW = 50.0  # kelvin; below it, band tails set the swing, not kT/q
SMALL_DRAIN = 2.0  # V_DS / U_T up to which the corrections of first order hold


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
    return when(fit.v_ds > SMALL_DRAIN * fit.u_t, Reason.LOW_V_DS_ONLY)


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
