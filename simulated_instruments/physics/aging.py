"""A threshold that moves under bias by a power law in time, and partly comes back."""

import math
from dataclasses import dataclass

from simulated_instruments.physics.device import BOLTZMANN, ELEMENTARY_CHARGE, REFERENCE_TEMPERATURE

UNDER_STRESS = 0.9  # of the highest voltage so far: below it, the device recovers
REFILL = 10.0  # renewed stress undoes a rest this many times as fast as the rest took


@dataclass(frozen=True)
class Aging:
    """`shift` is added to the size of V_T by one second at `voltage` and 300 K."""

    shift: float
    voltage: float
    exponent: float = 0.2
    voltage_exponent: float = 3.0
    activation_energy: float = 0.1  # electronvolts
    recoverable: float = 0.3  # the share that comes back in the end
    recovery_time: float = 100.0  # in which half of that comes back
    saturation: float | None = None  # the most, which makes it a stretched exponential


@dataclass
class Wear:
    """What one device has been through."""

    aging: Aging
    dose: float = 0.0  # the seconds at the reference that would have done the same
    rest: float = 0.0
    highest: float = 0.0

    def endure(self, seconds: float, volts: float, kelvin: float) -> None:
        """Let time pass with this across the oxide or the channel."""
        aging = self.aging
        if volts > 0:
            warmth = (1 / REFERENCE_TEMPERATURE - 1 / kelvin) * ELEMENTARY_CHARGE / BOLTZMANN
            faster = aging.voltage_exponent * math.log(volts / aging.voltage)
            faster += aging.activation_energy * warmth
            self.dose += seconds * math.exp(min(faster / aging.exponent, 300))
        self.highest = max(self.highest, volts)
        stressed = volts >= UNDER_STRESS * self.highest
        self.rest = max(self.rest - REFILL * seconds, 0) if stressed else self.rest + seconds

    @property
    def shift(self) -> float:
        """The volts on the size of V_T."""
        aging = self.aging
        shift = aging.shift * math.pow(self.dose, aging.exponent)
        if most := aging.saturation:
            shift = math.copysign(most * -math.expm1(-abs(shift) / most), shift)
        relaxed = math.sqrt(self.rest / aging.recovery_time)
        return shift * (1 - aging.recoverable * relaxed / (1 + relaxed))
