"""A Keithley 2450 SourceMeter, or a relative, that sources voltage, in its own SCPI command set."""

import math

from simulated_instruments.languages.scpi import (
    Action,
    ScpiError,
    Slow,
    boolean,
    keyword,
    number,
    unquoted,
)
from simulated_instruments.meters.keithley_24xx import CURRENT, SOURCE, Keithley24xx, function_named
from simulated_instruments.physics.world import LINE_CYCLE

LIMIT = f"{SOURCE}:ILIMit[:LEVel]"
ELEMENTS = ("READing", "SOURce", "SOURSTATus", "STATus", "RELative")
BUFFERS = ("defbuffer1", "defbuffer2")
OVERFLOW = 9.9e37
LEAST_LIMIT = 0.106  # as a share of a fixed range


class Keithley2450(Keithley24xx):
    """With the option `language` set to TSP or SCPI2400, it knows only the common commands.

    Where the manual is unclear, options choose. `float_status` prints status words as floats.
    `refuses_read_when_off` makes that an error. `interlock_open` is reported when asked for, and
    with `interlock_blocks` it keeps the output off without an error.
    """

    IDENTITY = "KEITHLEY INSTRUMENTS,MODEL {},SIMULATED,1.7.12b"
    NUMBER = ".6E"
    USUAL_MODEL = "2450"
    HIGHEST_LOW_LIMIT = 1
    POWER_ERROR = -221
    QUEUE_LENGTH = 1000

    def reset(self) -> None:
        """As after *RST."""
        super().reset()
        self.function, self.readback, self.tripped = "CURR", True, False

    def commands(self) -> dict[str, Action]:
        """Its dialect."""
        language = str(self.options.get("language", "SCPI"))
        commands: dict[str, Action] = super().commands() | {
            "*LANG?": lambda: language,
            ":OUTPut[1]:VOLTage:SMODe": self.off_mode,
            ":OUTPut[1]:INTerlock:TRIPped?": lambda: str(int(not self._interlock_open)),
            f"{SOURCE}:PROTection[:LEVel]": self._set_over_voltage,
            f"{SOURCE}:PROTection[:LEVel]?": self._get_over_voltage,
            LIMIT: self._limit,
            f"{LIMIT}?": lambda: self.printed(self.limit),
            f"{LIMIT}:TRIPped?": lambda: str(int(self.tripped)),
            f"{SOURCE}:READ:BACK": self._set_readback,
            "[:SENSe[1]]:FUNCtion[:ON]": self._set_function,
            "[:SENSe[1]]:FUNCtion[:ON]?": lambda: f'"{self.function}:DC"',
            f"{CURRENT}:RSENse": self.set_remote_sense,
            **self.filter_commands(f"{CURRENT}:AVERage"),
            ":READ?": self._read,
            ":MEASure?": self._read,
        }
        return {h: a for h, a in commands.items() if language == "SCPI" or h.startswith("*")}

    def error_report(self, code: int) -> str:
        """The text holds the kind of event and its time."""
        event = "1;2020/01/01 12:00:00.000" if code else "0;0 0"
        return f'{code},"{self.ERRORS[code]};{event}"'

    def spontaneous_error(self) -> None:
        """Queue an error."""
        self.queue_error(-230)

    def switch(self, *, on: bool) -> None:
        """A warning is all that a blocked output may give, and the error query skips those."""
        blocked = self._interlock_open and self.options.get("interlock_blocks")
        super().switch(on=on and not blocked)

    def apply_limit(self) -> None:
        """A fixed range raises a limit that is too small for it, with no error."""
        if not self.autorange:
            self.limit = max(self.limit, LEAST_LIMIT * self.current_range)
        super().apply_limit()

    @property
    def _interlock_open(self) -> bool:
        return bool(self.options.get("interlock_open"))

    def _limit(self, amperes: str) -> None:
        self.set_limit(number(amperes, self.ratings.least_limit, self.most_current, 105e-6))

    def _set_over_voltage(self, text: str) -> None:
        steps = {f"PROT{volts}": volts for volts in self.ratings.protections}
        self.over_voltage = steps.get(keyword(text, "NONE", *steps), math.inf)

    def _get_over_voltage(self) -> str:
        return "NONE" if self.over_voltage == math.inf else f"PROT{self.over_voltage:g}"

    def _set_readback(self, state: str) -> None:
        self.readback = boolean(state)

    def _set_function(self, text: str) -> None:
        if (function := function_named(text)) == "RES":
            raise ScpiError(-221)  # not modelled
        self.function = function

    def _read(self, buffer: str = '"defbuffer1"', *elements: str) -> Slow:
        names = [keyword(element, *ELEMENTS) for element in elements] or ["READ"]
        if unquoted(buffer) not in BUFFERS:
            raise ScpiError(-224)
        if not self.on and self.options.get("refuses_read_when_off"):
            raise ScpiError(-221)
        result = self.measure()
        # Autozero and readback each add a conversion.
        yield result.seconds + (1 + self.readback) * self.averaged * self.cycles * LINE_CYCLE
        self.tripped, volts = result.compliance, result.voltage * self.on
        current = OVERFLOW if result.overflow else result.current
        word = self.printed if self.options.get("float_status") else str
        fields = {
            "READ": self.printed(current if self.function == "CURR" else volts),
            "SOUR": self.printed(volts if self.readback else self.level),
            "SOURSTAT": word(
                4 * self.held_back
                + 8 * self.readback
                + 32 * self.tripped
                + 64 * self.remote_sense
                + 128 * self.on
            ),
            "STAT": word(8 * (self.terminals == "FRON")),
            "REL": f"{self.world.clock:.6f}",
        }
        return ",".join(fields[name] for name in names)
