"""What a real bench adds to a reading besides white noise."""

import math
import random
from collections.abc import Hashable
from dataclasses import dataclass

# Traps whose lifetimes are spread evenly over the decades add up to 1/f noise.
LIFETIMES = tuple(0.5 * 3**k for k in range(7))  # in readings of the drain


@dataclass(frozen=True, kw_only=True)
class Disturbances:
    """An effect left at zero is absent."""

    range_gain: float = 0.0  # rms error of the gain of each current range
    offset: float = 0.0  # amperes, on every current reading
    flicker_noise: float = 0.0  # volts rms, on the threshold
    telegraph_noise: float = 0.0  # volts between the threshold's two levels
    telegraph_readings: float = 20.0  # the mean stay on one level
    settling_time: float = 0.0  # seconds in which the current after a step falls by e


class Disturber:
    """It has chance of its own, so that adding an effect leaves the white noise as it was."""

    def __init__(self, sizes: Disturbances, seed: int) -> None:
        self.sizes, self._seed = sizes, seed
        self._chance = random.Random(f"{seed} traps")
        self._slow = [self._chance.gauss(0, 1) for _ in LIFETIMES]
        self._level = self._chance.choice((-0.5, 0.5))
        self._gains: dict[Hashable, float] = {}

    @property
    def has_traps(self) -> bool:
        """Whether the threshold moves."""
        return bool(self.sizes.flicker_noise or self.sizes.telegraph_noise)

    def next_shift(self) -> float:
        """How far traps have moved the threshold from its mean, at the next reading."""
        for k, lifetime in enumerate(LIFETIMES):
            kept = math.exp(-1 / lifetime)
            self._slow[k] = kept * self._slow[k] + self._chance.gauss(0, math.sqrt(1 - kept**2))
        if self._chance.random() * self.sizes.telegraph_readings < 1:
            self._level = -self._level
        flicker = self.sizes.flicker_noise * sum(self._slow) / math.sqrt(len(LIFETIMES))
        return flicker + self.sizes.telegraph_noise * self._level

    def gain(self, channel: Hashable, full_scale: float) -> float:
        """Of one range of one channel. It stays the same throughout."""
        key = channel, f"{full_scale:.0e}"
        if key not in self._gains:
            self._gains[key] = random.Random(f"{self._seed} {key}").gauss(1, self.sizes.range_gain)
        return self._gains[key]
