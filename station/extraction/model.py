"""The charge-based (EKV) model that the gm/I_D criteria come from."""

import numpy as np

from station.extraction.arrays import Floats

BOLTZMANN_VOLTS_PER_KELVIN = 8.617333262e-5
Q_THRESHOLD = 0.42630275100686277  # solves 2 q + ln q = 0
SATURATION = 4.0  # V_DS / U_T above which the drain charge no longer matters at threshold


def thermal_voltage(temperature: Floats) -> Floats:
    """U_T = kT/q."""
    return BOLTZMANN_VOLTS_PER_KELVIN * temperature


def inversion_charge(potential: Floats, refinements: int = 2) -> Floats:
    """The q that solves 2 q + ln q = `potential`.

    This is half of Wright's omega at `potential` + ln 2. One of Halley's steps from Winitzki's
    start is good to 1e-6 and two reach rounding, at a fraction of scipy's time for each element.
    """
    x = np.maximum(potential + np.log(2), -600)
    softplus = np.maximum(np.log1p(np.exp(np.minimum(x, 30))), x)
    omega = softplus * (1 - np.log1p(softplus) / (2 + softplus))
    for _ in range(refinements):
        miss = x - omega - np.log(omega)
        rise = 1 + omega
        omega *= 1 + miss / (rise - 0.5 * miss / rise)
    return np.asarray(0.5 * omega)


def drain_charge(q_source: Floats | float, drain: Floats) -> Floats:
    """q_d for a given q_s, with `drain` = V_DS / U_T."""
    return inversion_charge(2 * q_source + np.log(q_source) - drain)


def threshold_fraction(drain: Floats, q_source: float = Q_THRESHOLD) -> Floats:
    """gm/I_D where the source charge is `q_source`, as a fraction of its maximum."""
    return 1 / (1 + q_source + drain_charge(q_source, drain))


def normalised_current(q_source: Floats | float, q_drain: Floats | float) -> Floats:
    """I_D / I_spec."""
    return np.asarray((q_source - q_drain) * (1 + q_source + q_drain))
