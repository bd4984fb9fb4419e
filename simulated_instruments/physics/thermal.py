"""A chuck or cryostat stage that travels to its setpoint, overshoots and rings down."""

import math

from simulated_instruments.physics.world import World

RATE = 2.0  # kelvin a second: far faster than a real stage, so that a simulated run polls less
OVERSHOOT = 0.04  # the ringing's envelope, as a share of the step or the setpoint if that is less
RINGING_PERIOD = 60.0
RINGING_DECAY = 20.0
AT_REST = 20 * RINGING_DECAY  # what is left of the ringing by then is below a microkelvin


class ThermalStage:
    """Its temperature is a function of `world.clock`, so it moves whoever lets the time pass.

    The stage that was last sent somewhere is the one that the devices lie on. It gets no colder
    than `coldest` and no hotter than `hottest`, and a badly tuned one keeps swinging by `hunting`
    kelvin each way.
    """

    def __init__(
        self,
        world: World,
        *,
        rate: float = RATE,
        coldest: float = 0.0,
        hottest: float = math.inf,
        hunting: float = 0.0,
    ) -> None:
        self._world, self._top_rate, self._hunting = world, rate, hunting
        self._coldest, self._hottest = coldest, hottest
        self.setpoint = self._origin = self._goal = world.temperature
        self._rate, self._departure, self._arrival = rate, world.clock, world.clock
        self._regulating = False

    @property
    def kelvin(self) -> float:
        """The temperature now."""
        since_arrival = self._world.clock - self._arrival
        step = self._goal - self._origin
        if since_arrival < 0:
            travelled = self._rate * (self._world.clock - self._departure)
            return self._origin + math.copysign(travelled, step)
        if not self._regulating:
            return self._goal
        swing = self._hunting
        if since_arrival < AT_REST:
            envelope = OVERSHOOT * min(abs(step), self._goal)
            swing += envelope * math.exp(-since_arrival / RINGING_DECAY)
        swing = math.copysign(swing, step) * math.sin(math.tau * since_arrival / RINGING_PERIOD)
        return self._within_reach(self._goal + swing)

    @property
    def travelling(self) -> bool:
        """Whether it is still on its way. It overshoots only after that."""
        return self._world.clock < self._arrival

    def go_to(self, kelvin: float, rate: float = math.inf) -> None:
        """Regulate at `kelvin`, at no more than `rate` kelvin a second. A repeat does nothing."""
        if not (self._regulating and kelvin == self.setpoint):
            self._depart(kelvin, min(rate, self._top_rate))
            self.setpoint, self._regulating = kelvin, True

    def release(self, ambient: float) -> None:
        """Stop regulating, and drift to the temperature of the surroundings."""
        if self._regulating:
            self._depart(ambient, self._top_rate)
            self._regulating = False

    def _depart(self, kelvin: float, rate: float) -> None:
        self._world.note_new_setpoint()
        self._origin, self._goal, self._rate = self.kelvin, self._within_reach(kelvin), rate
        self._departure = self._world.clock
        self._arrival = self._departure + abs(self._goal - self._origin) / rate
        self._world.thermometer = lambda: self.kelvin

    def _within_reach(self, kelvin: float) -> float:
        return min(max(kelvin, self._coldest), self._hottest)
