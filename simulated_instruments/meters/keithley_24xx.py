"""What the Keithley 2400 and 2450 share: a voltage source with two sets of terminals."""

import math
from collections.abc import Mapping, Sequence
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
from simulated_instruments.meters.keithley_models import MODELS_24XX, Model
from simulated_instruments.physics.world import Channel, Measurement, World

OVER_RANGE = 1.05
ERROR_AVAILABLE = 4
SOURCE_STEPS = 40_000  # from zero to a range's nominal value
SETTLING = 1e-3
SOURCE = ":SOURce[1]:VOLTage"
LEVEL = f"{SOURCE}[:LEVel][:IMMediate][:AMPLitude]"
CURRENT = "[:SENSe[1]]:CURRent[:DC]"
FUNCTIONS = {"VOLT": "VOLTage[:DC]", "CURR": "CURRent[:DC]", "RES": "RESistance"}


def top_of(nominal: float) -> float:
    """The most that a range holds."""
    return 1100 if nominal == 1000 else round(OVER_RANGE * nominal, 15)


def range_for(value: float, ranges: Sequence[float]) -> float:
    """The lowest range that holds a value."""
    for nominal in ranges:
        if abs(value) <= top_of(nominal):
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

    The device is cabled to the option `cabled`, or else to the side that `terminals` forces, and
    sees nothing of the other. `panel` is the side selected at first, by default the cabled one
    unless `terminals` is forced. `model` chooses a relative, and `identity` replaces its name.
    """

    IDENTITY: ClassVar[str]  # with a place for the model
    USUAL_MODEL: ClassVar[str]
    NUMBER: ClassVar[str]  # the format of its numbers
    HIGHEST_LOW_LIMIT: ClassVar[float]  # for autoranging
    POWER_ERROR: ClassVar[int]

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        options = options or {}
        self.model = str(options.get("model", self.USUAL_MODEL))
        self.ratings: Model = MODELS_24XX[self.model]
        forced = options.get("terminals", "panel")
        cabled = options.get("cabled", "front" if forced == "panel" else forced)
        self._cabled = keyword(str(cabled), "FRONt", "REAR")
        super().__init__(name, world, options)
        self._route(str(options.get("panel", cabled if forced == "panel" else "front")))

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
        self.source_range, self.source_autorange = range_for(10, self._voltages), True
        self.current_range, self.autorange = 1e-4, True
        self.lowest_range = self.ratings.currents[0]
        self.cycles, self.remote_sense, self.off_state = 1.0, False, "NORM"
        self.filtered, self.filter_count, self.filter_repeats = False, 10, False
        self._past: list[float] = []
        self.limit = 105e-6
        self.over_voltage, self.held_back = math.inf, False
        self._on_elsewhere = False
        self.world.set_source(self.channel, on=False, volts=0, compliance=self.limit)

    def commands(self) -> dict[str, Action]:
        """Those that both dialects have."""
        return super().commands() | {
            "*IDN?": lambda: str(self.options.get("identity", self.IDENTITY.format(self.model))),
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

    def status_byte(self, *, reply_waiting: bool) -> int:
        """It also shows that an error is queued."""
        return super().status_byte(reply_waiting=reply_waiting) | ERROR_AVAILABLE * bool(
            self.errors
        )

    def filter_commands(self, header: str) -> dict[str, Action]:
        """The dialects have the same filter under different headers."""
        return {
            f"{header}[:STATe]": lambda state: setattr(self, "filtered", boolean(state)),
            f"{header}:COUNt": lambda n: setattr(self, "filter_count", round(number(n, 1, 100))),
            f"{header}:TCONtrol": lambda kind: setattr(
                self, "filter_repeats", keyword(kind, "REPeat", "MOVing") == "REP"
            ),
        }

    def set_remote_sense(self, state: str) -> None:
        """The leads have no resistance, so it changes no reading."""
        self.remote_sense = boolean(state)

    @property
    def averaged(self) -> int:
        """How many conversions are made anew for each reading."""
        return self.filter_count if self.filtered and self.filter_repeats else 1

    @property
    def most_current(self) -> float:
        """The top of its highest range."""
        return top_of(self.ratings.currents[-1])

    def printed(self, value: float) -> str:
        """A number as this model sends it."""
        return format(value + 0.0, self.NUMBER)

    def switch(self, *, on: bool) -> None:
        """Switch the output at the chosen terminals."""
        wired = self.terminals == self._cabled
        self._on_elsewhere = on and not wired
        self.world.set_source(self.channel, on=on and wired)

    def off_mode(self, mode: str) -> None:
        """The world has one kind of off, so the mode is only kept."""
        self.off_state = keyword(mode, "NORMal", "HIMPedance", "ZERO", "GUARd")

    def fix_range(self, amperes: str) -> None:
        """Leave autoranging for the range that holds this current."""
        self.current_range = range_for(
            number(amperes, -self.most_current, self.most_current), self.ratings.currents
        )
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
        """One reading, in which a fixed range can overflow."""
        fixed = None if self.autorange else self.current_range
        result = self.world.measure(
            self.channel, self.cycles * self.averaged, self.lowest_range, fixed_range=fixed
        )
        if self.autorange:
            self.current_range = range_for(
                min(result.full_scale, self.most_current), self.ratings.currents
            )
        if self.filtered and not self.filter_repeats:
            self._past = [*self._past, result.current][-self.filter_count :]
            return result._replace(current=sum(self._past) / len(self._past))
        return result

    @property
    def _voltages(self) -> list[float]:
        return list(self.ratings.voltages)

    def _volts(self, text: str, default: float) -> float:
        top = top_of(self._voltages[-1])
        return number(text, -top, top, default)

    def _route(self, terminals: str) -> None:
        if (chosen := keyword(terminals, "FRONt", "REAR")) != self.terminals:
            self.switch(on=False)
            self.terminals = chosen

    def _source_function(self, function: str) -> None:
        if keyword(function, "VOLTage", "CURRent") != "VOLT":
            raise ScpiError(-221)

    def _set_level(self, text: str) -> Slow:
        """The level arrives a moment after the command, so a client has to wait for it."""
        volts = self._volts(text, 0)
        ranges = self._voltages if self.source_autorange else [self.source_range]
        nominal = range_for(volts, ranges)
        self._check_power(nominal, self.limit)
        self.source_range, step = nominal, nominal / SOURCE_STEPS
        yield SETTLING
        self.held_back = abs(volts) > self.over_voltage
        volts = math.copysign(min(abs(volts), self.over_voltage), volts)
        self.world.set_source(self.channel, volts=round(round(volts / step) * step, 9))
        return None

    def _set_source_range(self, volts: str) -> None:
        nominal = range_for(self._volts(volts, 21), self._voltages)
        self._check_power(nominal, self.limit)
        if abs(self.level) > top_of(nominal):
            raise ScpiError(-221)
        self.source_range, self.source_autorange = nominal, False

    def _set_source_autorange(self, state: str) -> None:
        self.source_autorange = boolean(state)

    def _set_autorange(self, state: str) -> None:
        self.autorange = boolean(state)
        self.apply_limit()

    def _set_lowest_range(self, amperes: str) -> None:
        nominal = range_for(number(amperes, 0, self.HIGHEST_LOW_LIMIT), self.ratings.currents)
        if nominal > range_for(self.limit, self.ratings.currents):
            raise ScpiError(-221)
        self.lowest_range = nominal

    def _set_cycles(self, cycles: str) -> None:
        self.cycles = number(cycles, 0.01, 10, 1)

    def _check_power(self, source_range: float, limit: float) -> None:
        if limit > top_of(self.ratings.voltages[source_range]):
            raise ScpiError(self.POWER_ERROR)
