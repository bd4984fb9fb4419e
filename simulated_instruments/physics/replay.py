"""A device that passes the currents of measured curves, and interpolates between them."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from simulated_instruments.physics.device import BOLTZMANN, ELEMENTARY_CHARGE

SAME_VOLTS = 1e-4  # files round their biases to about this
SAME_KELVIN = 2.0  # a chuck's band, and 27 C written as 300 K
CLEAR = 5.0  # times the floor: from here up, ln I_D is smooth enough for a spline
SATURATING = 0.6  # of I_D/gm: the tanh that best follows a square law into saturation
LANDMARK = 1e-3  # of the top current: near threshold, where curves are lined up across V_BS


class Trace:
    """One measured curve, mirrored to NMOS. It goes through every reading."""

    def __init__(
        self, v_gs: ArrayLike, i_d: ArrayLike, i_g: ArrayLike, v_ds: float, v_bs: float
    ) -> None:
        from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

        self.v_ds, self.v_bs = v_ds, v_bs
        self._v, first = np.unique(np.asarray(v_gs, float), return_index=True)
        self._i, self._gate = np.asarray(i_d, float)[first], np.asarray(i_g, float)[first]
        self.low, self.high, self.top = float(self._v[0]), float(self._v[-1]), float(self._i.max())
        v, i = self._v, self._i
        # The floor ends with the last reading from which the current fails to rise.
        stalls = np.flatnonzero(
            ((np.diff(i) <= 0) | (i[:-1] <= 0)) & (i[:-1] < self.top * LANDMARK)
        )
        floor = np.abs(i[: stalls[-1] + 2][-4:]).max() if len(stalls) else 0.0
        self._unit = float(floor or np.abs(i[i != 0]).min(initial=1.0) / 100)
        level = np.arcsinh(i / self._unit)  # linear in the floor, and logarithmic above it
        # A spline is truer in the channel, but would carry the floor's noise up into it.
        slope = PchipInterpolator(v, level)(v, 1)
        clean = int(np.flatnonzero(i < CLEAR * floor).max(initial=-1)) + 1
        if len(v) - clean > 3:
            slope[clean:] = CubicSpline(v[clean:], level[clean:])(v[clean:], 1)
        self._level = CubicHermiteSpline(v, level, slope)

    def current(self, v_gs: float) -> float:
        """Level below the first reading, and straight beyond the last."""
        if v_gs > self.high:
            slope = (self._i[-1] - self._i[-2]) / (self._v[-1] - self._v[-2])
            return float(self._i[-1] + max(slope, 0) * (v_gs - self.high))
        return self._unit * math.sinh(self._level(max(v_gs, self.low)))

    def gate_current(self, v_gs: float) -> float:
        """As it was measured."""
        return float(np.interp(v_gs, self._v, self._gate))

    def reaches(self, current: float) -> float:
        """The gate voltage of a current."""
        rising = np.maximum.accumulate(np.arcsinh(self._i / self._unit))
        return float(np.interp(math.asinh(current / self._unit), rising, self._v))

    def saturation_voltage(self, v_gs: float, u_t: float) -> float:
        """U_T in weak inversion, and above it what the curve's own I_D/gm suggests."""
        rate = float(self._level(min(max(v_gs, self.low), self.high), 1))
        return (
            max(u_t, SATURATING / rate)
            if rate > 0 and self.current(v_gs) > self.top * LANDMARK
            else u_t
        )


class Family:
    """The curves of one device at one temperature, by V_BS and then V_DS."""

    def __init__(self, traces: Sequence[Trace], kelvin: float | None) -> None:
        self.kelvin = kelvin
        self._bodies = sorted({trace.v_bs for trace in traces})
        self._rows = [
            sorted((t for t in traces if t.v_bs == v_bs), key=lambda t: t.v_ds)
            for v_bs in self._bodies
        ]
        landmark = LANDMARK * min(row[0].top for row in self._rows)
        self._landmarks = [row[0].reaches(landmark) for row in self._rows]

    def current(self, v_gs: float, v_ds: float, v_bs: float, u_t: float) -> float:
        """A body bias moves the curve along the gate axis, so neighbours are lined up first."""
        low, high, share = _between(self._bodies, v_bs)
        apart = self._landmarks[high] - self._landmarks[low]
        below = _at_drain(self._rows[low], v_gs - share * apart, v_ds, u_t)
        if low == high:
            return below
        above = _at_drain(self._rows[high], v_gs + (1 - share) * apart, v_ds, u_t)
        return _blend(below, above, share)

    def gate_current(self, v_gs: float, v_ds: float, v_bs: float) -> float:
        """That of the nearest curve."""
        low, high, share = _between(self._bodies, v_bs)
        row = self._rows[high if share > 0.5 else low]
        return min(row, key=lambda trace: abs(trace.v_ds - v_ds)).gate_current(v_gs)

    def limits(self, v_ds: float, v_bs: float) -> dict[str, tuple[float, float]]:
        """What the curves cover around this bias, from the coarsest axis to the finest."""
        rows = [self._rows[k] for k in _between(self._bodies, v_bs)[:2]]
        near = [row[k] for row in rows for k in _between([t.v_ds for t in row], v_ds)[:2]]
        return {
            "V_BS": (self._bodies[0], self._bodies[-1]),
            "V_DS": (max(row[0].v_ds for row in rows), min(row[-1].v_ds for row in rows)),
            "V_GS": (max(trace.low for trace in near), min(trace.high for trace in near)),
        }


@dataclass(frozen=True)
class Replay:
    """Stands where a `Mosfet` would. Voltages are signed and referred to the source."""

    families: tuple[Family, ...]
    polarity: int
    shift: float = 0.0  # of the size of V_T

    def shifted(self, volts: float) -> Self:
        """The same device with a threshold larger in size by `volts`."""
        return replace(self, shift=self.shift + volts)

    def at(self, temperature: float) -> Family:
        """The curves that were measured nearest to this temperature."""
        return min(self.families, key=lambda f: abs((f.kelvin or temperature) - temperature))

    def channel_current(self, v_gs: float, v_ds: float, v_bs: float, temperature: float) -> float:
        """The drain's whole current, leakage included."""
        sign, u_t = self.polarity, BOLTZMANN * temperature / ELEMENTARY_CHARGE
        if sign * v_ds <= 0:
            return 0.0
        gate = sign * v_gs - self.shift
        return sign * self.at(temperature).current(gate, sign * v_ds, sign * v_bs, u_t)

    def junction_current(self, *_: float) -> float:
        """It is part of the measured drain current."""
        return 0.0

    def gate_current(self, v_gs: float, v_ds: float, v_bs: float, temperature: float) -> float:
        """Zero if the file has none."""
        sign = self.polarity
        return sign * self.at(temperature).gate_current(sign * v_gs, sign * v_ds, sign * v_bs)


def _between(levels: Sequence[float], value: float) -> tuple[int, int, float]:
    """The neighbours of `value`, and how far it lies towards the second. Ends are held."""
    high = min(bisect_left(levels, value - SAME_VOLTS), len(levels) - 1)
    if high == 0 or value > levels[high] - SAME_VOLTS:
        return high, high, 0.0
    return high - 1, high, (value - levels[high - 1]) / (levels[high] - levels[high - 1])


def _at_drain(row: Sequence[Trace], v_gs: float, v_ds: float, u_t: float) -> float:
    """The rise into saturation is divided out, so that what is interpolated changes slowly."""
    low, high, share = _between([trace.v_ds for trace in row], v_ds)
    if low == high and v_ds > row[low].v_ds - SAME_VOLTS:
        return row[low].current(v_gs)
    knee = row[-1].saturation_voltage(v_gs, u_t)
    below, above = (row[k].current(v_gs) / math.tanh(row[k].v_ds / knee / 2) for k in (low, high))
    return _blend(below, above, share) * math.tanh(v_ds / knee / 2)


def _blend(first: float, second: float, share: float) -> float:
    """Geometric for channel current, and linear for a floor that changes sign."""
    if first > 0 and second > 0:
        return float(first ** (1 - share) * second**share)
    return first + share * (second - first)
