"""What the Keithley 2400 and 2450 share: one channel, stepped and read point by point."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar

from drivers.base import Choice
from drivers.errors import InstrumentError, SetupError
from drivers.limits import Range, confirm_compliance, fitting_range, require, try_each
from drivers.scpi import ScpiDriver
from drivers.source_meter import Output, Reading, Status, Timing

CHANNEL = 1
OVER_RANGE = 1.05  # a range's top, over the value by which it is named
RANGES = (
    Range(0.21, 5e-6, 1.05),
    Range(2.1, 50e-6, 1.05),
    Range(21, 500e-6, 1.05),
    Range(210, 5e-3, 0.105),
)
TERMINALS = {"front": "FRON", "rear": "REAR"}
CONVERSIONS = 6  # in one reading at the most: autozero triples them, and readback doubles them
RANGING_TIME = 0.5
CHOOSE_SCPI = (
    'A 2450 needs model = "2450" and its own SCPI command set: on its panel choose MENU, '
    "Settings, Command Set, SCPI, and let it restart. Its output was left as it is."
)


class Keithley24xx(ScpiDriver):
    """A model supplies its dialect: the settings, the query for a reading, and its parser."""

    OPTIONS: ClassVar[Mapping[str, Choice]] = {"terminals": Choice("front", tuple(TERMINALS))}
    LIMIT: ClassVar[str]  # the header of the current limit
    READ: ClassVar[str]
    LOWEST_RANGE: ClassVar[float]
    holds_bias = True

    _ranges: Sequence[Range] = RANGES
    _range = RANGES[0]
    _timing = Timing()
    _level = 0.0

    def settings(self, output: Output) -> list[str]:
        """The model's own commands that make it measure current, within the compliance."""
        raise NotImplementedError

    def parse(self, reply: str) -> tuple[float, Reading]:
        """The voltage and the reading in a reply to `READ`."""
        raise NotImplementedError

    def connect(self) -> str:
        """A 2450 that emulates a 2400 may give either name, so a mix-up gets the same advice."""
        try:
            return super().connect()
        except SetupError as error:
            if re.search(r"MODEL 24[05]0\b", str(error), re.IGNORECASE):
                raise SetupError(f"{error} {CHOOSE_SCPI}") from None
            raise

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """The host times the hold and the delay, so they have no limits here."""
        for output in outputs:
            if output.channel != CHANNEL:
                raise SetupError(
                    f"{self.name} has only channel {CHANNEL}, not {output.channel}. "
                    f"Give each terminal a {self.TITLE} of its own."
                )
            require(self.name, "a compliance", output.compliance, 1e-9, 1.05)
            fitting_range(self.name, output, self._ranges)
        require(self.name, "an integration", timing.integration, 0.01, 10)

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Starts from a reset each time, as the panel may have been used since the last."""
        (output,) = outputs
        self._range = fitting_range(self.name, output, self._ranges)
        self._timing, self._level = timing, 0.0
        self.send("*RST", "*CLS")
        for command in (
            f":ROUT:TERM {TERMINALS[str(self.options['terminals'])]}",
            ":SOUR:FUNC VOLT",
            # A change of source range overshoots, so one range serves for all levels.
            f":SOUR:VOLT:RANG {self._range.volts / OVER_RANGE:.6g}",
            ":SOUR:VOLT 0",
            *self.settings(output),
            f":SENS:CURR:RANG:AUTO:LLIM {self._lowest_range(output):g}",
            f":SENS:CURR:NPLC {timing.integration:.6g}",
        ):
            self.send(command)  # one by one: a serial port without flow control could overrun
        confirm_compliance(self.name, output, self.ask_number(f"{self.LIMIT}?"))
        self.switch_on(output)

    def switch_on(self, output: Output) -> None:  # noqa: ARG002 - for overrides
        """An interlock may block the output without an error, so its state is read back."""
        self.send(":OUTP ON")
        if not self.ask_flag(":OUTP?"):
            raise SetupError(f"{self.name} keeps its output off. Check its interlock.")

    def force(self, channel: int, voltage: float) -> None:  # noqa: ARG002
        """*WAI holds back the error query until the level is applied."""
        self._level = voltage
        self.send(f":SOUR:VOLT {voltage:.9g};*WAI")

    def read(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """Readings alternate with error reports, so a reply that is one behind never parses."""
        self.link.write(self.READ)
        patience = CONVERSIONS * self._timing.integration / 50 + RANGING_TIME
        voltage, reading = self.parse(self.link.read_when_ready(patience, stop))
        self.check_errors()
        # Well beyond the errors of the source and of its readback, on every range.
        tolerance = 0.01 * self._range.volts + 5e-3
        if abs(voltage - self._level) > tolerance and not reading.status & Status.COMPLIANCE:
            raise InstrumentError(
                f"{self.name} reports {voltage:g} V at its output instead of {self._level:g} V."
            )
        return {CHANNEL: reading}

    def interrupt(self) -> None:
        """Other commands would wait for a running measurement to end."""
        self.link.write(":ABOR")

    def make_safe(self) -> None:
        """Each command is a message of its own, so that one that is rejected drops no other."""
        try_each(*(partial(self.link.write, c) for c in (":ABOR", ":SOUR:VOLT 0", ":OUTP OFF")))
        if self.ask_flag(":OUTP?"):
            raise InstrumentError(f"{self.name} reports its output as still on.")

    def _lowest_range(self, output: Output) -> float:
        """A current that is only watched needs no range far below its compliance."""
        decade = 10.0 ** math.floor(math.log10(0.101 * output.compliance))
        # A 2400 takes no lower limit above 100 uA.
        return max(self.LOWEST_RANGE, min(decade, 1e-4) if output.coarse else 0)
