"""The charge-based (EKV) model that the gm/I_D criteria come from."""

import numpy as np

from station.extraction.arrays import Floats

BOLTZMANN_VOLTS_PER_KELVIN = 8.617333262e-5
Q_THRESHOLD = 0.42630275100686277  # solves 2 q + ln q = 0
SATURATION = 4.0  # V_DS / U_T above which the drain charge no longer matters at threshold


def thermal_voltage(temperature: Floats) -> Floats:
    """U_T = kT/q."""
    return BOLTZMANN_VOLTS_PER_KELVIN * temperature


def inversion_charge(potential: Floats) -> Floats:
    """The q that solves 2 q + ln q = `potential`.

    This is half of Wright's omega at `potential` + ln 2. Two of Halley's steps from Winitzki's
    start reach rounding, at a fraction of scipy's time for each element.
    """
    x = np.maximum(potential + np.log(2), -600)
    softplus = np.maximum(np.log1p(np.exp(np.minimum(x, 30))), x)
    omega = softplus * (1 - np.log1p(softplus) / (2 + softplus))
    for _ in range(2):
        miss = x - omega - np.log(omega)
        rise = 1 + omega
        omega *= 1 + miss / (rise - 0.5 * miss / rise)
    return np.asarray(0.5 * omega)


def _charge_table() -> Floats:
    """The coefficients of Hermite's cubic between each two knots."""
    q = inversion_charge(np.arange(-REACH * KNOTS, REACH * KNOTS + 2) / KNOTS)
    slope, rise = q / (1 + 2 * q) / KNOTS, np.diff(q)
    here, there = slope[:-1], slope[1:]
    return np.array([here + there - 2 * rise, 3 * rise - 2 * here - there, here, q[:-1]])


REACH, KNOTS = 128, 32  # the table's range of potential, and its knots in a unit
_TABLE = _charge_table()


def tabulated_charge(potential: Floats) -> Floats:
    """`inversion_charge` to one part in 1e8, and four times as fast. It stays above 1e-56."""
    x = np.maximum(potential, -REACH)
    x += REACH
    x *= KNOTS
    knot = x.astype(np.intp)
    x -= knot
    charge: Floats = _TABLE[0].take(knot, mode="clip")
    for coefficients in _TABLE[1:]:
        charge *= x
        charge += coefficients.take(knot, mode="clip")
    if (beyond := potential > REACH).any():
        charge[beyond] = inversion_charge(potential[beyond])
    return charge


def drain_charge(q_source: Floats | float, drain: Floats) -> Floats:
    """q_d for a given q_s, with `drain` = V_DS / U_T."""
    return inversion_charge(2 * q_source + np.log(q_source) - drain)


def threshold_fraction(drain: Floats, q_source: float = Q_THRESHOLD) -> Floats:
    """gm/I_D where the source charge is `q_source`, as a fraction of its maximum."""
    return 1 / (1 + q_source + drain_charge(q_source, drain))


def normalised_current(q_source: Floats | float, q_drain: Floats | float) -> Floats:
    """I_D / I_spec."""
    return np.asarray((q_source - q_drain) * (1 + q_source + q_drain))
