"""Thresholds at which I_D reaches a given, or derived, current."""

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, clip, last_true, pick
from station.extraction.methods.regions import region
from station.extraction.methods.shape import lem
from station.extraction.methods.transconductance import cold_doubt, fallen_to
from station.extraction.model import Q_THRESHOLD, SATURATION, drain_charge, normalised_current
from station.extraction.preparing.fitted import INNER, PAD, Estimate, Fitted, blurred, sigma
from station.extraction.preparing.noise import Part
from station.extraction.preparing.spots import (
    at_index,
    crossing,
    efficiency,
    gate_voltage,
    log_current,
)
from station.extraction.reasons import FIRST_REFUSAL, Reason, gravest, when

CLEAR = 3.0  # times the floor: a smaller current could be reached by noise or leakage alone
PLAINLY = 10.0  # times a reading's noise in volts: a step this long leaves no doubt of the order
TOP_SHARE = 5.0  # `atec` takes this fraction of the highest current, so that 4 I is reached too
SQUARE_LAW = 2.0  # in n U_T above threshold, from where the current is near to a square
UNIT_INVERSION = (np.sqrt(5) - 1) / 2  # q_s, and the fall of gm/I_D, where I_D = I_spec


def _at_current(fit: Fitted, log_level: Floats, *doubts: Ints) -> Estimate:
    spot = crossing(fit, log_current, log_level)
    current, value = np.exp(log_level[:, 0]), spot.v_g
    reason = when(~spot.found, Reason.NOT_REACHED)
    if not (fit.follows_model & spot.found).all():
        value = _by_the_readings(fit, value, current, spot.read(efficiency)[:, 0])
        raw, step, crossed = _between_readings(fit, current)
        value = np.where(spot.found[:, None], value, blurred(fit.exact(raw), step / 4))
        # The fit leaves out the floor's edge, and steps over a jump. The readings still cross.
        doubt = np.where(raw < fit.low, Reason.NEAR_FLOOR, Reason.IRREGULAR)
        reason = np.where(crossed & ~spot.found, doubt, reason)
    reason = gravest(
        when(current < CLEAR * fit.floor.level, Reason.NEAR_FLOOR),
        when(current < fit.floor.level, Reason.NOT_REACHED),
        reason,
        *doubts,
    )
    return Estimate(value, reason, {"i_criterion": current})


def _between_readings(fit: Fitted, current: Floats) -> tuple[Floats, Floats, Bools]:
    """Where the raw readings first rise through a current clear of the floor, and their step."""
    points = fit.points
    after = np.argmax(points.steady >= current[:, None], axis=1)
    before = np.maximum(after - 1, 0)
    low, high = np.maximum(pick(points.steady, before), fit.floor.noise), pick(points.steady, after)
    step = pick(points.v, after) - pick(points.v, before)
    v_g = pick(points.v, before) + step * np.log(current / low) / np.log(high / low)
    return v_g, step, (after > 0) & (current > CLEAR * fit.floor.level)


def _by_the_readings(fit: Fitted, value: Floats, current: Floats, rate: Floats) -> Floats:
    """Move to where the readings cross, with the gain and the traps that they had there."""
    points, v_g = fit.points, value[:, 0]
    after = clip((points.v < v_g[:, None]).sum(axis=1), 1, points.last)
    v_0, v_1, drift_0, drift_1 = (
        pick(x, after - back) for x in (points.v, fit.smoothed.drift) for back in (1, 0)
    )
    share = clip((v_g - v_0) / (v_1 - v_0 + 1e-12), 0, 1)
    moved = v_g - np.nan_to_num((drift_0 + share * (drift_1 - drift_0)) / rate)
    # Two readings that plainly lie on either side of the current bound the answer.
    below = points.present & (points.i < current[:, None])
    before = last_true(below)
    low, high = (pick(points.v, np.minimum(before + k, points.last)) for k in (0, 1))
    noise = np.hypot(fit.floor.noise / current, fit.smoothed.spreads[:, Part.RELATIVE]) / rate
    bound = (below.sum(axis=1) == before + 1) & (PLAINLY * noise < high - low) & (rate > 0)
    moved = np.where(bound, clip(moved, low, high), moved)
    change = np.where(fit.follows_model, 0, moved - v_g)
    return blurred(value + change[:, None], change / 2)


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
    doubt = gravest(own.reason, fit.screened)[giver]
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
        level = at_index(fit, np.full(len(fit.v_ds), PAD + INNER - 1)).read(log_current) - np.log(
            TOP_SHARE
        )
    lower, upper = _at_current(fit, level), _at_current(fit, level + np.log(4))
    weak = when(lower.value[:, 0] < fit.rough_v_t + SQUARE_LAW * fit.scale, Reason.OUTSIDE_VALIDITY)
    reason = gravest(lower.reason, upper.reason, weak, fit.shared(region).saturation_only())
    return Estimate(2 * lower.value - upper.value, reason, lower.details)
