"""What the Keithley 2400 and 2450 share: one channel, stepped and read point by point."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar

from drivers.base import Choice
from drivers.errors import InstrumentError, SetupError
from drivers.limits import Range, confirm_compliance, fitting_range, require, try_each
from drivers.meters.readback import Held, levels_of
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
OVER_VOLTAGE_LIMIT = ":SOUR:VOLT:PROT"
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
    _output = Output(CHANNEL, 0.0, ())
    _timing = Timing()
    _level = 0.0

    def settings(self, output: Output) -> list[str]:
        """The model's own commands that make it measure current, within the compliance."""
        raise NotImplementedError

    def parse(self, reply: str) -> tuple[float, Reading]:
        """The voltage and the reading in a reply to `READ`."""
        raise NotImplementedError

    def protections(self) -> dict[str, str]:
        """What a reset would disarm: each header, with the instrument's word for its setting."""
        return {OVER_VOLTAGE_LIMIT: self.link.query(f"{OVER_VOLTAGE_LIMIT}?")}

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
        self._output, self._timing, self._level = output, timing, 0.0
        self._reset(output)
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
        self.link.write(":OUTP ON")
        errors = "; ".join(self.pending_errors())
        if not self.ask_flag(":OUTP?"):
            reported = f" and reports {errors}" if errors else ""
            raise SetupError(
                f"{self.name} keeps its output off{reported}. "
                "Close the lid, or check its interlock."
            )
        if errors:
            raise InstrumentError(f"{self.name} reports {errors}.")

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

    def confirm(self, levels: Mapping[int, float]) -> None:
        """One exchange."""
        self._held().confirm(
            self.name,
            self._output,
            levels[CHANNEL],
            self._range.resolution,
            self._timing.integration,
        )

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:  # noqa: ARG002
        """`force` sends only a level, so it needs no more than an empty error queue."""
        self.link.write("*CLS")
        return levels_of({CHANNEL: self._held()})

    def interrupt(self) -> None:
        """Other commands would wait for a running measurement to end."""
        self.link.write(":ABOR")

    def make_safe(self) -> None:
        """Each command is a message of its own, so that one that is rejected drops no other."""
        try_each(*(partial(self.link.write, c) for c in (":ABOR", ":SOUR:VOLT 0", ":OUTP OFF")))
        if self.ask_flag(":OUTP?"):
            raise InstrumentError(f"{self.name} reports its output as still on.")

    def _reset(self, output: Output) -> None:
        """The protections are set again in the same message, so that no crash falls between."""
        kept = self.protections()
        limit = self._volts_of(kept[OVER_VOLTAGE_LIMIT])
        if output.peak > limit:
            raise SetupError(
                f"{self.name} has its over-voltage protection at {limit:g} V, and is asked for "
                f"{output.peak:g} V. Lower the recipe's voltage, or raise the protection."
            )
        self.link.write(";".join(["*RST", *(f"{header} {word}" for header, word in kept.items())]))
        self.send("*CLS")
        for (header, word), now in zip(
            kept.items(), self.ask_all(*(f"{header}?" for header in kept)), strict=True
        ):
            # Not to be tried again: a second attempt would take the loss for the user's choice.
            if now != word:
                raise SetupError(
                    f"{self.name} did not take {header} {word} back after a reset. "
                    "Set that protection again on its panel."
                )

    def _volts_of(self, protection: str) -> float:
        return (
            math.inf if protection == "NONE" else abs(self.number(protection.removeprefix("PROT")))
        )

    def _held(self) -> Held:
        on, function, *numbers = self.ask_all(
            ":OUTP?", ":SOUR:FUNC?", ":SOUR:VOLT?", f"{self.LIMIT}?", ":SENS:CURR:NPLC?"
        )
        return Held(self.flag(on), function.startswith("VOLT"), *map(self.number, numbers))

    def _lowest_range(self, output: Output) -> float:
        """A current that is only watched needs no range far below its compliance."""
        decade = 10.0 ** math.floor(math.log10(0.101 * output.compliance))
        # A 2400 takes no lower limit above 100 uA.
        return max(self.LOWEST_RANGE, min(decade, 1e-4) if output.coarse else 0)
