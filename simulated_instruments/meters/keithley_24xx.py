"""What the Keithley 2400 and 2450 share: a voltage source with two sets of terminals."""

import math
from collections.abc import Sequence
from typing import ClassVar

from simulated_instruments.languages.scpi import (
    Action,
    ScpiError,
    ScpiInstrument,
    Slow,
    boolean,
    keyword,
    matches,
    number,
    unquoted,
)
from simulated_instruments.physics.world import Channel, Measurement

OVER_RANGE = 1.05
SOURCE_STEPS = 40_000  # from zero to a range's nominal value
SETTLING = 1e-3
SOURCE = ":SOURce[1]:VOLTage"
LEVEL = f"{SOURCE}[:LEVel][:IMMediate][:AMPLitude]"
CURRENT = "[:SENSe[1]]:CURRent[:DC]"
FUNCTIONS = {"VOLT": "VOLTage[:DC]", "CURR": "CURRent[:DC]", "RES": "RESistance"}


def range_for(value: float, ranges: Sequence[float]) -> float:
    """The lowest range that holds a value."""
    for nominal in ranges:
        if abs(value) <= round(OVER_RANGE * nominal, 12):
            return nominal
    raise ScpiError(-222)


def function_named(text: str) -> str:
    """The measure function that a quoted parameter names."""
    for name, form in FUNCTIONS.items():
        if matches(form, unquoted(text)):
            return name
    raise ScpiError(-224)


class Keithley24xx(ScpiInstrument):
    """Sourcing current is not modelled, and is refused.

    The device is wired to the option `terminals`, and sees nothing of the other set. The option
    `identity` replaces the reply to *IDN?.
    """

    IDENTITY: ClassVar[str]
    NUMBER: ClassVar[str]  # the format of its numbers
    VOLTAGE_RANGES: ClassVar[Sequence[float]]
    CURRENT_RANGES: ClassVar[Sequence[float]]
    HIGHEST_LOW_LIMIT: ClassVar[float]  # for autoranging
    POWER_ERROR: ClassVar[int]

    @property
    def channel(self) -> Channel:
        """Its one channel."""
        return self.name, 1

    @property
    def level(self) -> float:
        """The programmed voltage."""
        return self.world.source(self.channel).volts

    @property
    def on(self) -> bool:
        """Whether the output is on, at either set of terminals."""
        return self._on_elsewhere or self.world.source(self.channel).on

    def reset(self) -> None:
        """As after *RST."""
        self.terminals = "FRON"
        self.source_range, self.source_autorange = 20.0, True
        self.current_range, self.autorange = 1e-4, True
        self.lowest_range = self.CURRENT_RANGES[0]
        self.cycles = 1.0
        self.limit = 105e-6
        self.over_voltage, self.held_back = math.inf, False
        self._on_elsewhere = False
        self.world.set_source(self.channel, on=False, volts=0, compliance=self.limit)

    def commands(self) -> dict[str, Action]:
        """Those that both dialects have."""
        return super().commands() | {
            "*IDN?": lambda: str(self.options.get("identity", self.IDENTITY)),
            ":ABORt": lambda: None,
            ":STATus:PRESet": lambda: None,
            ":ROUTe:TERMinals": self._route,
            ":ROUTe:TERMinals?": lambda: self.terminals,
            ":OUTPut[1][:STATe]": lambda state: self.switch(on=boolean(state)),
            ":OUTPut[1][:STATe]?": lambda: str(int(self.on)),
            ":SOURce[1]:FUNCtion[:MODE]": self._source_function,
            ":SOURce[1]:FUNCtion[:MODE]?": lambda: "VOLT",
            LEVEL: self._set_level,
            f"{LEVEL}?": lambda: self.printed(self.level),
            f"{SOURCE}:RANGe": self._set_source_range,
            f"{SOURCE}:RANGe?": lambda: self.printed(self.source_range),
            f"{SOURCE}:RANGe:AUTO": self._set_source_autorange,
            f"{CURRENT}:RANGe[:UPPer]": self.fix_range,
            f"{CURRENT}:RANGe[:UPPer]?": lambda: self.printed(self.current_range),
            f"{CURRENT}:RANGe:AUTO": self._set_autorange,
            f"{CURRENT}:RANGe:AUTO?": lambda: str(int(self.autorange)),
            f"{CURRENT}:RANGe:AUTO:LLIMit": self._set_lowest_range,
            f"{CURRENT}:NPLCycles": self._set_cycles,
            f"{CURRENT}:NPLCycles?": lambda: self.printed(self.cycles),
        }

    def printed(self, value: float) -> str:
        """A number as this model sends it."""
        return format(value + 0.0, self.NUMBER)

    def switch(self, *, on: bool) -> None:
        """Switch the output at the chosen terminals."""
        wired = matches("FRONt" if self.terminals == "FRON" else "REAR", self._wired_to)
        self._on_elsewhere = on and not wired
        self.world.set_source(self.channel, on=on and wired)

    def off_mode(self, mode: str) -> None:
        """The world has one kind of off, so the mode is only checked."""
        keyword(mode, "NORMal", "HIMPedance", "ZERO", "GUARd")

    def fix_range(self, amperes: str) -> None:
        """Leave autoranging for the range that holds this current."""
        self.current_range = range_for(number(amperes, -1.05, 1.05), self.CURRENT_RANGES)
        self.autorange = False
        self.apply_limit()

    def set_limit(self, amperes: float) -> None:
        """Take on a current limit, if the source range allows it."""
        self._check_power(self.source_range, amperes)
        self.limit = amperes
        self.apply_limit()

    def apply_limit(self) -> None:
        """Pass on the current at which the source really clamps."""
        self.world.set_source(self.channel, compliance=self.limit)

    def measure(self) -> Measurement:
        """One conversion, in which a fixed range can overflow."""
        lowest = self.lowest_range if self.autorange else self.current_range
        result = self.world.measure(self.channel, self.cycles, lowest)
        if self.autorange:
            self.current_range = result.full_scale
        elif abs(result.current) > 1.055 * self.current_range:
            return result._replace(overflow=True)
        return result

    @property
    def _wired_to(self) -> str:
        return str(self.options.get("terminals", "front"))

    def _route(self, terminals: str) -> None:
        if (chosen := keyword(terminals, "FRONt", "REAR")) != self.terminals:
            self.switch(on=False)
            self.terminals = chosen

    def _source_function(self, function: str) -> None:
        if keyword(function, "VOLTage", "CURRent") != "VOLT":
            raise ScpiError(-221)

    def _set_level(self, text: str) -> Slow:
        """The level arrives a moment after the command, so a client has to wait for it."""
        volts = number(text, -210, 210, 0)
        ranges = self.VOLTAGE_RANGES if self.source_autorange else [self.source_range]
        nominal = range_for(volts, ranges)
        self._check_power(nominal, self.limit)
        self.source_range, step = nominal, nominal / SOURCE_STEPS
        yield SETTLING
        self.held_back = abs(volts) > self.over_voltage
        volts = math.copysign(min(abs(volts), self.over_voltage), volts)
        self.world.set_source(self.channel, volts=round(round(volts / step) * step, 9))
        return None

    def _set_source_range(self, volts: str) -> None:
        nominal = range_for(number(volts, -210, 210, 21), self.VOLTAGE_RANGES)
        self._check_power(nominal, self.limit)
        if abs(self.level) > OVER_RANGE * nominal:
            raise ScpiError(-221)
        self.source_range, self.source_autorange = nominal, False

    def _set_source_autorange(self, state: str) -> None:
        self.source_autorange = boolean(state)

    def _set_autorange(self, state: str) -> None:
        self.autorange = boolean(state)
        self.apply_limit()

    def _set_lowest_range(self, amperes: str) -> None:
        nominal = range_for(number(amperes, 0, self.HIGHEST_LOW_LIMIT), self.CURRENT_RANGES)
        if nominal > range_for(self.limit, self.CURRENT_RANGES):
            raise ScpiError(-221)
        self.lowest_range = nominal

    def _set_cycles(self, cycles: str) -> None:
        self.cycles = number(cycles, 0.01, 10, 1)

    def _check_power(self, source_range: float, limit: float) -> None:
        if source_range > 20 and limit > 0.105:
            raise ScpiError(self.POWER_ERROR)
