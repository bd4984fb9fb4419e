"""Thresholds at which I_D reaches a given, or derived, current."""

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints
from station.extraction.fitted import INNER, PAD, Estimate, Fitted, blurred, sigma
from station.extraction.model import Q_THRESHOLD, SATURATION, drain_charge, normalised_current
from station.extraction.reasons import FIRST_REFUSAL, Reason, gravest, when
from station.extraction.regions import region
from station.extraction.shape import lem
from station.extraction.spots import at_index, crossing, efficiency, gate_voltage, log_current
from station.extraction.transconductance import cold_doubt, fallen_to

UNIT_INVERSION = (np.sqrt(5) - 1) / 2  # q_s, and the fall of gm/I_D, where I_D = I_spec


def _at_current(fit: Fitted, log_level: Floats, *doubts: Ints) -> Estimate:
    spot = crossing(fit, log_current, log_level)
    value, reason = spot.v_g, when(~spot.found, Reason.NOT_REACHED)
    if not spot.found.all():
        extended, near = _just_below_the_fit(fit, log_level)
        value = np.where(near[:, None], extended, value)
        reason = np.where(near, int(Reason.NEAR_FLOOR), reason)
    return Estimate(value, gravest(reason, *doubts), {"i_criterion": np.exp(log_level[:, 0])})


def _just_below_the_fit(fit: Fitted, log_level: Floats) -> tuple[Floats, Bools]:
    """With coarse steps, a current well above the noise can fall short of the first point used."""
    foot, points = at_index(fit, np.full(len(fit.v_ds), PAD)), fit.points
    value = foot.v_g + (log_level - foot.read(log_current)) / foot.read(efficiency)
    previous = np.where(points.v < fit.low[:, None], points.v, -np.inf).max(axis=1)
    bracketed = np.isfinite(previous) & (previous <= value[:, 0]) & (value[:, 0] < fit.low)
    return value, bracketed & (log_level[:, 0] > np.log(5 * points.scatter))


def _per_square(fit: Fitted, aspect: Floats) -> Estimate:
    return _at_current(fit, np.log(fit.settings.current * aspect)[:, None])


def cc(fit: Fitted) -> Estimate:
    """The constant current, scaled by the drawn W/L."""
    return _per_square(fit, np.nan_to_num(fit.batch.width / fit.batch.length, nan=1.0))


def ivth(fit: Fitted) -> Estimate:
    """The constant current, scaled by the effective W/L."""
    width = fit.batch.width - fit.settings.delta_width
    length = fit.batch.length - fit.settings.delta_length
    aspect = np.where((width <= 0) | (length <= 0), 0, width / length)
    return _per_square(fit, np.nan_to_num(aspect, nan=1.0))


def _unsaturated(fit: Fitted) -> Ints:
    return when(fit.v_ds <= SATURATION * fit.u_t, Reason.SATURATION_ONLY)


def own_specific_current(fit: Fitted) -> Estimate:
    """ln I_spec from each saturated curve."""
    spot, reason = fallen_to(fit, UNIT_INVERSION)
    return Estimate(spot.read(log_current), gravest(reason, _unsaturated(fit), cold_doubt(fit)))


def _from_family(fit: Fitted, own: Estimate, eligible: Bools) -> Estimate:
    """For each curve, the number from its family's eligible curve of lowest V_DS."""
    rows = np.arange(len(eligible))
    family = fit.batch.family
    order = np.lexsort((fit.v_ds, ~eligible, family))
    giver = order[np.searchsorted(family[order], family)]
    # Another curve's noise is independent of this one's.
    borrowed = blurred(fit.exact(own.value[giver, 0]), sigma(own.value)[giver])
    doubt = gravest(own.reason, fit.points.reason)[giver]
    reason = gravest(
        when(doubt > 0, Reason.DOUBTFUL_REFERENCE),
        when(~eligible[giver] | (doubt >= FIRST_REFUSAL), Reason.NO_REFERENCE),
    )
    return Estimate(np.where((giver == rows)[:, None], own.value, borrowed), reason)


def _family_specific_current(fit: Fitted) -> Estimate:
    if given := fit.settings.specific_current:
        return Estimate(np.full((len(fit.v_ds), 1), np.log(given)), np.zeros(len(fit.v_ds), int))
    own = fit.shared(own_specific_current)
    return _from_family(fit, own, own.reason < FIRST_REFUSAL)


def gcc(fit: Fitted) -> Estimate:
    """The generalised constant current."""
    own = fit.shared(own_specific_current)
    return _at_current(fit, own.value + np.log(normalised_current(Q_THRESHOLD, 0)), own.reason)


def cc_spec(fit: Fitted) -> Estimate:
    """0.618 I_spec, the factor as Makris and Bucher print it."""
    specific = fit.shared(_family_specific_current)
    return _at_current(fit, specific.value + np.log(0.618), specific.reason, _unsaturated(fit))


def acc(fit: Fitted) -> Estimate:
    """The current that the model gives at threshold, at this V_DS."""
    specific = fit.shared(_family_specific_current)
    share = normalised_current(Q_THRESHOLD, drain_charge(Q_THRESHOLD, fit.v_ds / fit.u_t))
    level = specific.value + np.log(share)[:, None]
    return _at_current(fit, level, specific.reason, cold_doubt(fit))


def hybrid(fit: Fitted) -> Estimate:
    """The current at the `lem` threshold of the lowest V_DS, applied to the whole family."""
    linear = lem(fit)
    spot = crossing(fit, gate_voltage, linear.value)
    reason = gravest(linear.reason, when(~spot.found, Reason.NOT_REACHED))
    own = Estimate(spot.read(log_current), reason)
    level = _from_family(fit, own, np.ones(len(reason), dtype=bool))
    return _at_current(fit, level.value, level.reason)


def atec(fit: Fitted) -> Estimate:
    """2 V_G(I) - V_G(4I), which is V_T for a square law."""
    if given := fit.settings.atec_current:
        level = np.full((len(fit.v_ds), 1), np.log(given))
    else:
        level = at_index(fit, np.full(len(fit.v_ds), PAD + INNER - 1)).read(log_current) - np.log(5)
    lower, upper = _at_current(fit, level), _at_current(fit, level + np.log(4))
    weak = when(lower.value[:, 0] < fit.rough_v_t + 2 * fit.scale, Reason.OUTSIDE_VALIDITY)
    reason = gravest(lower.reason, upper.reason, weak, fit.shared(region).saturation_only())
    return Estimate(2 * lower.value - upper.value, reason, lower.details)
