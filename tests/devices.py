"""Curves from closed forms, written apart from both the extractor and the simulator."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.constants import Boltzmann, elementary_charge, epsilon_0
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import wrightomega

from station import Curve, read

DATA = Path(__file__).parent / "data"
V_G = np.round(np.linspace(0, 1.2, 241), 9)


def thermal_voltage(temperature=300.0):
    return Boltzmann * temperature / elementary_charge


def ekv(v_g, v_ds, v_t=0.45, n=1.25, specific=600e-9, theta=0.0, temperature=300.0):
    u_t = thermal_voltage(temperature)
    pinch_off = (v_g - v_t) / (n * u_t)
    q_s, q_d = (wrightomega(pinch_off - v / u_t + np.log(2)) / 2 for v in (0, v_ds))
    return specific * (q_s - q_d) * (1 + q_s + q_d) / (1 + theta * n * u_t * (q_s + q_d))


def model_curve(v_ds=0.05, v_g=V_G, **model):
    return Curve(v_g, ekv(v_g, v_ds, **model), v_ds, temperature=model.get("temperature", 300.0))


def noisy(curve, relative, floor, rng, **changes):
    noise = np.hypot(relative * curve.i_d, floor) * rng.normal(size=len(curve.i_d))
    return Curve(curve.v_g, curve.i_d + noise, curve.v_ds, temperature=curve.temperature, **changes)


@cache
def halo_curves():
    return read(DATA / "simulated" / "tcad_halo.csv")


def disturbed(curve, rng, *, gain=0.0, flicker=0.0, telegraph=0.0, relative=1e-3, floor=1e-13):
    """With a gain for each decade's range, and traps that move the threshold by these volts."""
    count = len(curve.v_g)
    frequency = np.arange(1, count + 1)
    spectrum = rng.normal(size=count) + 1j * rng.normal(size=count)
    slow = np.fft.irfft(np.r_[0, spectrum / np.sqrt(frequency)])[:count]
    level = (np.cumsum(rng.random(count) < 1 / 20) + rng.integers(2)) % 2 - 0.5
    shift = flicker * (slow - slow.mean()) / slow.std() + telegraph * level
    i_d = np.exp(CubicSpline(curve.v_g, np.log(curve.i_d))(curve.v_g - shift))
    ranges = np.floor(np.log10(i_d / rng.uniform(1.0, 1.2))).astype(int)
    i_d *= rng.normal(1, gain, np.ptp(ranges) + 1)[ranges - ranges.min()]
    i_d = rng.normal(i_d, np.hypot(relative * i_d, floor))
    return Curve(curve.v_g, i_d, curve.v_ds, temperature=curve.temperature)


class BulkDevice:
    """The non-zero V_DS study's transistor: the ACM model, with an n that varies with V_G."""

    temperature = 300.15
    u_t = thermal_voltage(temperature)
    capacitance = 3.9 * epsilon_0 / 7.8e-9
    gamma = np.sqrt(2 * elementary_charge * 11.7 * epsilon_0 * 6e22) / capacitance
    fermi = u_t * np.log(6e16 / 1.18e10)
    flat_band = -0.8
    classical_threshold = flat_band + 2 * fermi + gamma * np.sqrt(2 * fermi)

    def _root(self, v_g):
        return np.sqrt(v_g - self.flat_band - self.u_t + self.gamma**2 / 4) - self.gamma / 2

    def slope_factor(self, v_g):
        return 1 + self.gamma / (2 * self._root(v_g))

    def charge(self, v_g, v=0.0):
        n = self.slope_factor(v_g)
        pinch_off = self._root(v_g) ** 2 - 2 * self.fermi - self.u_t * np.log(n / (n - 1))
        return wrightomega((pinch_off - v) / self.u_t + 1)

    def charge_threshold(self, charge):
        return brentq(lambda v_g: self.charge(v_g) - charge, 0, 1)

    def curve(self, v_ds):
        v_g = np.linspace(0, 1, 201)
        source, drain = self.charge(v_g), self.charge(v_g, v_ds)
        scale = 0.036238 * self.capacitance * self.slope_factor(v_g) * self.u_t**2 / 2 * 10
        i_d = scale * (source - drain) * (source + drain + 2)
        return Curve(v_g, i_d, v_ds, temperature=self.temperature, polarity="n")


def balestra(temperature):
    """The paper's device at 300 K or 4 K, by its own formulas, with no current below V_T."""
    v_g, v_ds = np.linspace(-0.5, 10, 211), 0.05
    if temperature > 50:
        x = np.maximum(v_g + 0.035, 0)
        mobility = 0.1236 / (1 + 0.039 * x)
    else:
        x = np.maximum(v_g - 0.171, 0)
        mobility = 2 * 0.4589 * 0.115 * x / (1 + (0.115 * x) ** 2)
    i_d = 3.9 * epsilon_0 / 120e-9 * mobility * x * v_ds
    return Curve(v_g, i_d, v_ds, temperature=temperature, width=1e-5, length=1e-5, polarity="n")


# Swami and Rai's Table 2: V_T, NM_H, NM_L, the output swing and the switching point.
INVERTER_TABLE = np.array(
    [
        (0.355, 0.4325, 0.3440, 0.9687, 0.498),
        (0.44, 0.3475, 0.4242, 0.9638, 0.572),
        (0.683, 0.1045, 0.6364, 0.9331, 0.779),
        (0.381, 0.4065, 0.3687, 0.9674, 0.521),
        (0.675, 0.1125, 0.6303, 0.935, 0.771),
        (0.559, 0.2285, 0.5329, 0.9536, 0.675),
        (0.59, 0.1975, 0.5602, 0.9498, 0.701),
        (0.65, 0.1375, 0.6106, 0.9403, 0.751),
        (0.645, 0.1425, 0.6066, 0.9412, 0.746),
        (0.625, 0.1625, 0.5900, 0.9447, 0.73),
        (0.30, 0.4875, 0.2915, 0.9712, 0.449),
        (0.61, 0.1775, 0.5774, 0.947, 0.718),
        (0.7, 0.0875, 0.6489, 0.9286, 0.793),
        (0.67, 0.1175, 0.6265, 0.9362, 0.767),
    ]
)
