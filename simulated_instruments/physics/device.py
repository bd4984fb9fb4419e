"""A MOSFET after the charge-based EKV model, written apart from the extractor's on purpose."""

import math
from dataclasses import dataclass, replace
from typing import Self

BOLTZMANN = 1.380649e-23
ELEMENTARY_CHARGE = 1.602176634e-19
REFERENCE_TEMPERATURE = 300.0


def _charge(potential: float) -> float:
    """Solve 2 q + ln q = potential, by Newton's method on ln q."""
    log_q = potential if potential < 1 else math.log(potential / 2)
    for _ in range(60):
        q = math.exp(log_q)
        step = (2 * q + log_q - potential) / (2 * q + 1)
        log_q -= step
        if abs(step) < 1e-8:  # the error that remains is the square of this
            break
    return math.exp(log_q)


@dataclass(frozen=True)
class Mosfet:
    """Voltages are signed and referred to the source. An effect left at zero is absent."""

    v_t: float = 0.45
    polarity: int = 1
    width: float = 1e-6
    length: float = 1e-6
    slope_factor: float = 1.25
    technology_current: float = 600e-9  # I_spec of a square device at 300 K
    body_factor: float = 0.0
    surface_potential: float = 0.8
    mobility_reduction: float = 0.0
    series_resistance: float = 0.0  # source and drain together
    dibl: float = 0.0
    halo_rise: float = 0.0
    junction_leakage: float = 0.0  # amperes, at any reverse bias above a few U_T
    gate_leakage: float = 0.0  # amperes at 1 V
    temperature_coefficient: float = 0.0  # of |V_T|
    swing_temperature: float = 0.0  # the swing levels off as if it never got colder than this
    mobility_peak: float = 0.0  # theta' of the bell-shaped mobility in liquid helium
    swing: float = 0.0  # volts a decade, where a thin film's traps set it and not kT/q
    contact_resistance: float = 0.0  # ohms times metres of width, for both contacts together

    def shifted(self, volts: float) -> Self:
        """The same device with a threshold larger in size by `volts`."""
        return replace(self, v_t=self.v_t + self.polarity * volts)

    def thermal_voltage(self, temperature: float) -> float:
        """kT/q, at the temperature that the band tails let the swing follow."""
        if self.swing:
            return self.swing / math.log(10) / self.slope_factor
        return BOLTZMANN * math.hypot(temperature, self.swing_temperature) / ELEMENTARY_CHARGE

    def threshold(self, v_ds: float, v_bs: float = 0.0, temperature: float = 300.0) -> float:
        """The gate voltage at which the pinch-off voltage is zero."""
        depletion = max(self.surface_potential - self.polarity * v_bs, 0.0)
        shift = (
            self.body_factor * (math.sqrt(depletion) - math.sqrt(self.surface_potential))
            - self.dibl * abs(v_ds)
            + self.halo_rise * math.exp(-((v_ds / (2 * self.thermal_voltage(temperature))) ** 2))
            + self.temperature_coefficient * (temperature - REFERENCE_TEMPERATURE)
        )
        return self.v_t + self.polarity * shift

    def channel_current(
        self, v_gs: float, v_ds: float, v_bs: float = 0.0, temperature: float = 300.0
    ) -> float:
        """The current from drain to source."""
        free = self._intrinsic(v_gs, v_ds, v_bs, temperature)
        ohms = self.series_resistance + self.contact_resistance / self.width
        if not ohms or not free:
            return free
        half = ohms / 2

        def excess(i: float) -> float:
            drop = i * half
            return self._intrinsic(v_gs - drop, v_ds - 2 * drop, v_bs - drop, temperature) - i

        # The Illinois form of false position, between no current and the most there can be.
        a, at_a, b = 0.0, free, min(free, v_ds / ohms, key=abs)
        at_b = excess(b)
        for _ in range(60):
            if abs(at_b) <= 1e-10 * abs(b) or at_a == at_b:
                break
            c = b - at_b * (b - a) / (at_b - at_a)
            at_c = excess(c)
            a, at_a = (b, at_b) if at_c * at_b < 0 else (a, at_a / 2)
            b, at_b = c, at_c
        return b

    def junction_current(self, v_db: float, temperature: float) -> float:
        """The leakage from drain to body."""
        return self.junction_leakage * math.tanh(v_db / (2 * self.thermal_voltage(temperature)))

    def gate_current(self, v_gs: float, *_: float) -> float:
        """Tunnelling from gate to source, which grows steeply with the field."""
        return self.gate_leakage * v_gs * abs(v_gs) ** 3

    def _intrinsic(self, v_gs: float, v_ds: float, v_bs: float, temperature: float) -> float:
        if self.polarity * v_ds < 0:  # source and drain change places
            return -self._intrinsic(v_gs - v_ds, -v_ds, v_bs - v_ds, temperature)
        u_t = self.thermal_voltage(temperature)
        overdrive = self.polarity * (v_gs - self.threshold(v_ds, v_bs, temperature))
        pinch_off = overdrive / (self.slope_factor * u_t)
        source, drain = _charge(pinch_off), _charge(pinch_off - abs(v_ds) / u_t)
        field = self.slope_factor * u_t * (source + drain)  # the mean charge, in volts on the gate
        mobility = 1 / (1 + self.mobility_reduction * field)
        if self.mobility_peak:
            x = self.mobility_peak * (field + self.slope_factor * u_t)
            mobility *= 2 * x / (1 + x * x)
        # I_spec follows U_T^2 and the phonon-limited mobility's T^-1.5.
        warmth = math.sqrt(math.hypot(temperature, self.swing_temperature) / REFERENCE_TEMPERATURE)
        specific = self.technology_current * self.width / self.length * warmth
        return self.polarity * specific * mobility * (source**2 + source - drain**2 - drain)
