"""Device parameters that one smoothed curve gives, as mirrored to NMOS."""

import numpy as np

from station.extraction.arrays import Floats, row_dot
from station.extraction.methods.current import own_specific_current
from station.extraction.methods.regions import region
from station.extraction.methods.shape import gm_tangent, steepest_tangent
from station.extraction.methods.transconductance import tcr
from station.extraction.methods.y_function import Line, cryo_line, y, y_cryo, y_line
from station.extraction.model import Q_THRESHOLD
from station.extraction.preparing.fitted import Estimate, Fitted, sigma
from station.extraction.preparing.plateau import plateau
from station.extraction.reasons import SIGNIFICANT, Reason, gravest, when

BULK_N = 2.0  # the classical threshold is that of a bulk MOSFET, whose n is no higher


def classical_from_charge(v_t: Floats, slope_factor: Floats, u_t: Floats, charge: float) -> Floats:
    """The threshold at a surface potential of 2 phi_F, from the one at an ACM charge (2 q_s)."""
    n = slope_factor
    return np.asarray(v_t - u_t * (n * charge - n + 1 + n * np.log(charge * n / (n - 1))))


def slope_factor(fit: Fitted) -> Estimate:
    """n."""
    top = fit.shared(plateau)
    return Estimate(1 / (fit.u_t[:, None] * top.height), top.reason)


def swing(fit: Fitted) -> Estimate:
    """Volts for a decade of current."""
    top = fit.shared(plateau)
    return Estimate(np.log(10) / top.height, top.reason)


def specific_current(fit: Fitted) -> Estimate:
    """I_spec."""
    own = fit.shared(own_specific_current)
    return Estimate(np.exp(own.value), own.reason)


def classical_threshold(fit: Fitted) -> Estimate:
    """From `tcr`, with the slope factor of weak inversion."""
    v_t, n = tcr(fit), slope_factor(fit).value
    value = classical_from_charge(v_t.value, n, fit.u_t[:, None], 2 * Q_THRESHOLD)
    return Estimate(value, gravest(v_t.reason, when(n[:, 0] > BULK_N, Reason.OUTSIDE_VALIDITY)))


def gm_max(fit: Fitted) -> Estimate:
    """The peak transconductance."""
    tangent = fit.shared(gm_tangent)
    return Estimate(tangent.slope, tangent.reason)


def _linear(fit: Fitted, value: Floats, of: Estimate) -> Estimate:
    where = fit.shared(region)
    return Estimate(
        value, gravest(of.reason, where.either(), when(where.saturated, Reason.LINEAR_ONLY))
    )


# Each mobility below is returned as its product with (W/L) C_ox, in A/V^2.


def field_effect_gain(fit: Fitted) -> Estimate:
    """gm / V_DS at its peak."""
    peak = gm_max(fit)
    return _linear(fit, peak.value / fit.v_ds[:, None], peak)


def low_field_gain(fit: Fitted) -> Estimate:
    """From the slope of the Y function."""
    return _linear(fit, fit.shared(y_line).slope ** 2 / fit.v_ds[:, None], y(fit))


def _attenuation(fit: Fitted, line: Line, order: int) -> Floats:
    """The coefficient c for which order I_D / (gm x) = 1 + c x^order, x being the overdrive."""
    x = fit.whole.v - line.intercept[:, :, None]
    excess = np.where(line.weight > 0, order / (fit.whole.efficiency * x) - 1, 0)
    return row_dot(line.weight, excess) / row_dot(line.weight, x**order)


def theta(fit: Fitted) -> Estimate:
    """The mobility reduction of Ghibaudo's model."""
    found = _linear(fit, _attenuation(fit, fit.shared(y_line), 1), y(fit))
    negative = found.value[:, 0] < -SIGNIFICANT * sigma(found.value)
    return Estimate(found.value, gravest(found.reason, when(negative, Reason.OUTSIDE_VALIDITY)))


def theta_prime(fit: Fitted) -> Estimate:
    """The inverse of the overdrive at which the bell-shaped mobility peaks."""
    return _linear(fit, np.sqrt(_attenuation(fit, fit.shared(cryo_line), 2)), y_cryo(fit))


def peak_gain(fit: Fitted) -> Estimate:
    """From the slope of the cryogenic Y function."""
    prime = theta_prime(fit)
    return _linear(fit, fit.shared(cryo_line).slope ** 3 / (fit.v_ds[:, None] * prime.value), prime)


def saturation_gain(fit: Fitted) -> Estimate:
    """Twice the square of the steepest slope of the root of I_D."""
    tangent = steepest_tangent(fit, 0.5)
    reason = gravest(tangent.reason, fit.shared(region).saturation_only())
    return Estimate(2 * tangent.slope**2, reason)


def reliability_factor(fit: Fitted) -> Estimate:
    """Choi's: the mobility of an ideal device with the same top current, over the one claimed."""
    where = fit.shared(region)
    power = np.where(where.saturated, 0.5, 1.0)[:, None]
    tangent = steepest_tangent(fit, power[:, :, None])
    ends = np.column_stack([np.maximum(fit.low, 0), fit.high])
    at_zero, at_top = np.exp(power[:, :, None] * fit.at(ends)).transpose(2, 0, 1)
    ideal = (at_top - at_zero * (fit.low <= 0)[:, None]) / fit.high[:, None]
    # A sweep that starts above 0 V must start with the device off.
    unknown = (fit.high <= 0) | ((fit.low > 0) & (fit.low > fit.rough_v_t))
    reason = gravest(tangent.reason, where.either(), when(unknown, Reason.NOT_REACHED))
    return Estimate((ideal / tangent.slope) ** (1 / power), reason)
