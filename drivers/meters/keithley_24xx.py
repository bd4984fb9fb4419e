"""What the Keithley 2400 and 2450 share: one channel, stepped and read point by point."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar

from drivers.base import Choice
from drivers.errors import InstrumentError, SetupError
from drivers.limits import Range, confirm_compliance, fitting_range, require, try_each
from drivers.meters.keithley_models import Unit
from drivers.meters.keithley_ratings import MOST_AVERAGED, OVER_RANGE, require_direct_cable
from drivers.meters.readback import Held, levels_of
from drivers.scpi import ScpiDriver
from drivers.source_meter import Output, Reading, Status, Timing

CHANNEL = 1
TERMINALS = {"front": "FRON", "rear": "REAR"}
ROUTE = ":ROUT:TERM"
HIGHEST_RANGE = 1000  # volts. This one reaches 10 % beyond its name.
LEAD_DROP = 0.5  # volts that remote sense may have to add to a level
CONVERSIONS = 6  # in one reading at the most: autozero triples them, and readback doubles them
RANGING_TIME = 0.5
OVER_VOLTAGE_LIMIT = ":SOUR:VOLT:PROT"
CHOOSE_SCPI = (
    'A 2450 needs model = "2450" and its own SCPI command set: on its panel choose MENU, '
    "Settings, Command Set, SCPI, and let it restart. Its output was left as it is."
)
QUICKEST = 0.01  # line cycles


class Keithley24xx(ScpiDriver):
    """A model supplies its dialect: the settings, the query for a reading, and its parser."""

    OPTIONS: ClassVar[Mapping[str, Choice]] = {"terminals": Choice("panel", ("panel", *TERMINALS))}
    UNITS: ClassVar[Mapping[str, Unit]]  # the first stands for the family
    LIMIT: ClassVar[str]  # the header of the current limit
    READ: ClassVar[str]
    CAP_PREFIX: ClassVar[str] = ""  # ahead of the volts of the over-voltage protection
    AFTER_RESET: ClassVar[Sequence[str]] = ()  # what must not stay as a reset leaves it
    holds_bias = True

    _output = Output(CHANNEL, 0.0, ())
    _timing = Timing()
    _level = 0.0
    _hurried = False  # it integrates for QUICKEST
    _users_cap: str | None = None  # the over-voltage protection, while ours is in its place
    _side = ""  # the terminals that were last in use

    @property
    def unit(self) -> Unit:
        """The row of this model."""
        return self.UNITS[self.model or next(iter(self.UNITS))]

    def settings(self, output: Output, timing: Timing) -> list[str]:
        """The dialect's own commands that make it measure current, within the compliance."""
        raise NotImplementedError

    def check_fixed_range(self, output: Output) -> None:
        """Refuse a fixed range that would change the compliance."""
        raise NotImplementedError

    def parse(self, reply: str) -> tuple[float, Reading]:
        """The voltage and the reading in a reply to `READ`."""
        raise NotImplementedError

    def protections(self) -> dict[str, str]:
        """What a reset would disarm: each header, with the instrument's word for its setting."""
        return {OVER_VOLTAGE_LIMIT: self._users_cap or self.link.query(f"{OVER_VOLTAGE_LIMIT}?")}

    def connect(self) -> str:
        """A 2450 that emulates a 2400 may give either name, so a mix-up gets the same advice."""
        try:
            return super().connect()
        except SetupError as error:
            if re.search(r"MODEL 24(00|50|6[01]|70)\b", str(error), re.IGNORECASE):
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
            self.unit.ratings.check(self.name, output)
            self.check_fixed_range(output)
            require_direct_cable(self.name, output)
        require(self.name, "an integration", timing.integration, QUICKEST, 10)
        require(self.name, "an averaging", timing.averaging, 1, MOST_AVERAGED)
        if self.unit.remote_preamplifier and self.options["terminals"] != "panel":
            raise SetupError(
                f"{self.name} is a {self.model}, which has one set of terminals. "
                "Leave the option `terminals` out."
            )

    def floor(self, output: Output) -> float:
        """A current that is only watched needs no range far below its compliance."""
        return self.unit.ratings.floor(output)

    def connector(self, output: Output | None) -> str:
        """The side is named as far as the recipe chooses it."""
        jacks = "FORCE LO" if output is None else "FORCE HI"
        jacks += " and SENSE HI, with SENSE LO at the source," * bool(
            output and output.remote_sense
        )
        if self.unit.remote_preamplifier:
            return f"{jacks} of the remote preamplifier"
        if (side := self.options["terminals"]) == "panel":
            return f"{jacks} on the side that its FRONT/REAR key selects"
        return f"{jacks} at the {side}"

    def open_causes(self, outputs: Sequence[Output]) -> list[str]:  # noqa: ARG002
        """The other set of terminals is not connected at all."""
        if self.unit.remote_preamplifier:
            return [f"{self.name} drives its remote preamplifier. Check that the cable is on that."]
        side = self._side or self.options["terminals"]
        used = (
            "the terminals that its panel selects" if side == "panel" else f"its {side} terminals"
        )
        return [
            f"{self.name} drives only {used}. If the cables are on the other side, press its "
            'FRONT/REAR key, or set the option terminals to "front" or "rear".'
        ]

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Starts from a reset each time, as the panel may have been used since the last."""
        (output,) = outputs
        self._output, self._timing, self._level, self._hurried = output, timing, 0.0, False
        source_range = min(self._range.volts / OVER_RANGE, HIGHEST_RANGE)
        users_cap = self._reset(output)
        for command in (
            ":SOUR:FUNC VOLT",
            # A change of source range overshoots, so one range serves for all levels.
            f":SOUR:VOLT:RANG {source_range:.6g}",
            ":SOUR:VOLT 0",
            *self.settings(output, timing),
            f":SENS:CURR:RANG{'' if output.fixed_range else ':AUTO:LLIM'} {self.floor(output):g}",
            f":SENS:CURR:NPLC {timing.integration:.6g}",
        ):
            self.send(command)  # one by one: a serial port without flow control could overrun
        if output.remote_sense:
            self._cap(output, users_cap)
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
        """One channel."""
        self._hurry(wanted=False)
        return self._read(stop)

    def read_sparing(self, spared: int, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """Only a reading shows compliance, so it takes the quickest, whose value is of no use."""
        self._hurry(wanted=True)
        found = self._read(stop)
        return found if found[spared].status & Status.COMPLIANCE else {}

    def _hurry(self, *, wanted: bool) -> None:
        if wanted != self._hurried:
            self.send(f":SENS:CURR:NPLC {QUICKEST if wanted else self._timing.integration:.6g}")
            self._hurried = wanted

    def _read(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """Readings alternate with error reports, so a reply that is one behind never parses."""
        self.link.write(self.READ)
        ratings, timing = self.unit.ratings, self._timing
        patience = CONVERSIONS * timing.averaging * timing.integration / 50 + RANGING_TIME
        patience += ratings.slowness(self._output)
        voltage, reading = self.parse(self.link.read_when_ready(patience, stop))
        # The report comes last, as its text can hold semicolons.
        in_use, _, report = self.link.query(":SENS:CURR:RANG?;:SYST:ERR?").partition(";")
        self.check_errors(report)
        full_scale = ratings.full_scale(self.number(in_use), reading.current)
        # Well beyond the errors of the source and of its readback, on every range.
        tolerance = 0.01 * self._range.volts + 5e-3
        if abs(voltage - self._level) > tolerance and not reading.status & Status.COMPLIANCE:
            raise InstrumentError(
                f"{self.name} reports {voltage:g} V at its output instead of {self._level:g} V."
            )
        return {CHANNEL: reading._replace(full_scale=full_scale)}

    def confirm(self, levels: Mapping[int, float]) -> None:
        """One exchange."""
        self._hurry(wanted=False)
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
        if not self.link.may_clear:
            self.link.drain()  # a message ahead of an unread reply is a query error
        self.link.write(":ABOR")

    def make_safe(self) -> None:
        """Each command is a message of its own, so that one that is rejected drops no other."""
        try_each(*(partial(self.link.write, c) for c in (":ABOR", ":SOUR:VOLT 0", ":OUTP OFF")))
        if self.ask_flag(":OUTP?"):
            raise InstrumentError(f"{self.name} reports its output as still on.")
        if self._users_cap:
            self.link.write(f"{OVER_VOLTAGE_LIMIT} {self._users_cap}")
            self.ask_flag("*OPC?")
            self._users_cap = None

    @property
    def _range(self) -> Range:
        return fitting_range(self.name, self._output, self.unit.ratings.voltages)

    def _cap(self, output: Output, users_cap: str) -> None:
        """A sense probe that misses its pad would drive the output far above its level."""
        tighter = (v for v in self.unit.caps if v < self._volts_of(users_cap))
        if cap := next((volts for volts in tighter if volts >= output.peak + LEAD_DROP), None):
            self._users_cap = users_cap
            self.send(f"{OVER_VOLTAGE_LIMIT} {self.CAP_PREFIX}{cap}")

    def _terminals(self) -> dict[str, str]:
        """A reset selects the front, and a device at the rear would then float unnoticed."""
        if self.unit.remote_preamplifier:
            return {}
        word = TERMINALS.get(str(self.options["terminals"])) or self.link.query(f"{ROUTE}?")
        self._side = next((side for side, short in TERMINALS.items() if word == short), "")
        if not self._side:
            raise self.link.garbled(word, "FRON or REAR")
        return {ROUTE: word}

    def _reset(self, output: Output) -> str:
        """Returns the over-voltage protection.

        What is to be kept is set again in the same message, so that no crash falls between.
        """
        kept = self.protections() | self._terminals()
        limit = self._volts_of(kept[OVER_VOLTAGE_LIMIT])
        if output.peak > limit:
            raise SetupError(
                f"{self.name} has its over-voltage protection at {limit:g} V, and is asked for "
                f"{output.peak:g} V. Lower the recipe's voltage, or raise the protection."
            )
        restored = (f"{header} {word}" for header, word in kept.items())
        self.link.write(";".join(["*RST", *restored, *self.AFTER_RESET]))
        self.send("*CLS")
        for (header, word), now in zip(
            kept.items(), self.ask_all(*(f"{header}?" for header in kept)), strict=True
        ):
            # Not to be tried again: a second attempt would take the loss for the user's choice.
            if now != word:
                raise SetupError(
                    f"{self.name} did not take {header} {word} back after a reset. "
                    "Set that again on its panel."
                )
        return kept[OVER_VOLTAGE_LIMIT]

    def _volts_of(self, protection: str) -> float:
        return (
            math.inf if protection == "NONE" else abs(self.number(protection.removeprefix("PROT")))
        )

    def _held(self) -> Held:
        on, function, *numbers = self.ask_all(
            ":OUTP?", ":SOUR:FUNC?", ":SOUR:VOLT?", f"{self.LIMIT}?", ":SENS:CURR:NPLC?"
        )
        return Held(self.flag(on), function.startswith("VOLT"), *map(self.number, numbers))


def repeating_average(header: str, timing: Timing) -> list[str]:
    """A reset turns the filter off. A moving one would mix in readings of earlier steps."""
    commands = [f"{header}:TCON REP", f"{header}:COUN {timing.averaging}", f"{header}:STAT ON"]
    return commands if timing.averaging > 1 else []
