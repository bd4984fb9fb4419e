"""A Keithley 2400 SourceMeter, or a relative, that sources voltage."""

import math
from collections.abc import Mapping
from typing import ClassVar

from simulated_instruments.instrument import Operation
from simulated_instruments.languages.scpi import (
    STANDARD_ERRORS,
    Action,
    ScpiError,
    Slow,
    boolean,
    keyword,
    matches,
    number,
)
from simulated_instruments.meters.keithley_24xx import (
    CURRENT,
    FUNCTIONS,
    SOURCE,
    Keithley24xx,
    function_named,
    range_for,
    top_of,
)
from simulated_instruments.physics.world import LINE_CYCLE, Measurement

ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
NOT_A_NUMBER = 9.91e37
BREAK = "\x03"


class Keithley2400(Keithley24xx):
    """Where the manual is unclear, options choose.

    `overflow` is the number sent for one. `elements_as_listed` keeps the order of :FORM:ELEM.
    `range_binds_limit` lets the present range refuse a small compliance even when autoranging.
    `lid_header` is "ENABle", "INTerlock" as in older firmware, or empty for neither.
    `names_no_protection` answers NONE, and not the highest voltage, when there is none.
    `pulse_mode` is a 2430 that was left in it, and stays in it through a reset.
    """

    IDENTITY = "KEITHLEY INSTRUMENTS INC.,MODEL {},SIMULATED,C30   Mar 17 2006 09:29:29/A02  /K/J"
    NUMBER = "+.6E"
    USUAL_MODEL = "2400"
    HIGHEST_LOW_LIMIT = 105e-6
    POWER_ERROR = 826
    ERRORS: ClassVar[Mapping[int, str]] = STANDARD_ERRORS | {
        802: "OUTPUT blocked by output enable",
        803: "Not permitted with OUTPUT off",
        822: "Too small for sense range",
        824: "Cannot exceed compliance range",
        826: "Attempt to exceed power limit",
        900: "Internal System Error",
    }

    _measuring = False
    _left_pulse_mode = False

    def reset(self) -> None:
        """As after *RST."""
        super().reset()
        self.functions, self.concurrent = {"CURR"}, True
        self.elements = ["VOLT", "CURR", "RES", "TIME", "STAT"]
        self.trigger_count, self.auto_ohms = 1, True
        self.lid_armed = False
        self.off_state = "GUAR" if self.model == "2410" else "NORM"
        self.filtered = self.model == "6430"  # by its automatic filter
        self._repeat_count, self._repeats = 1, False

    @property
    def averaged(self) -> int:
        """A 6430's repeating filter is a stage of its own."""
        return self._repeat_count if self._repeats else super().averaged

    def commands(self) -> dict[str, Action]:
        """Its dialect."""
        commands = self._of_this_model(super().commands())
        if lid := self.options.get("lid_header", "ENABle"):
            commands |= {
                f":OUTPut[1]:{lid}:STATe": self._arm_lid,
                f":OUTPut[1]:{lid}:STATe?": lambda: str(int(self.lid_armed)),
            }
        return commands | {
            f"{SOURCE}:PROTection[:LEVel]": self._set_over_voltage,
            f"{SOURCE}:PROTection[:LEVel]?": self._get_over_voltage,
            f"{SOURCE}:MODE": self._source_mode,
            ":OUTPut[1]:SMODe": self.off_mode,
            f"{CURRENT}:PROTection[:LEVel]": self._protect,
            f"{CURRENT}:PROTection[:LEVel]?": lambda: self.printed(self.limit),
            "[:SENSe[1]]:FUNCtion[:ON]": self._enable,
            "[:SENSe[1]]:FUNCtion[:ON]:ALL": lambda: self._enable(*map(repr, FUNCTIONS)),
            "[:SENSe[1]]:FUNCtion:CONCurrent": self._set_concurrent,
            "[:SENSe[1]]:RESistance:MODE": self._set_ohms_mode,
            ":FORMat:ELEMents[:SENSe[1]]": self._set_elements,
            ":TRIGger[:SEQuence[1]]:COUNt": self._set_trigger_count,
            ":READ?": self._read,
            ":MEASure:CURRent[:DC]?": self._configure_and_read,
        }

    def plug_in(self, link: str) -> None:
        """On RS-232 it ends messages with CR, as it leaves the factory."""
        super().plug_in(link)
        if link == "serial":
            vars(self).update(COMMAND_END=b"\r", REPLY_END="\r")

    def handle(self, message: str) -> Operation | None:
        """The serial port's break character also drops pending output."""
        if message != BREAK:
            return super().handle(message)
        self.abort()
        self.output.clear()
        return None

    def gets_through(self, message: str) -> bool:
        """Even :OUTP OFF waits for a measurement to end."""
        aborts = matches("[:]ABORt", message.strip())
        return message == BREAK or (self._measuring and aborts)

    def abort(self) -> None:
        """The output stays on."""
        super().abort()
        self._measuring = False

    def spontaneous_error(self) -> None:
        """Queue an error."""
        self.queue_error(900)

    def switch(self, *, on: bool) -> None:
        """The option `interlock_open` stands for the output-enable line, which counts if armed."""
        if on and self.lid_armed and self.options.get("interlock_open"):
            raise ScpiError(802)
        pulsing = self.options.get("pulse_mode") and not self._left_pulse_mode
        super().switch(on=on and not pulsing)

    def fix_range(self, amperes: str) -> None:
        """The compliance's range is the highest allowed."""
        if abs(number(amperes, -self.most_current, self.most_current)) > top_of(
            self._range_of_limit
        ):
            raise ScpiError(824)
        super().fix_range(amperes)

    def apply_limit(self) -> None:
        """A fixed range clamps the current at its own top."""
        self.world.set_source(self.channel, compliance=min(self.limit, self._top_of_range))

    @property
    def _range_of_limit(self) -> float:
        return range_for(self.limit, self.ratings.currents)

    @property
    def _top_of_range(self) -> float:
        return top_of(self.ratings.currents[-1] if self.autorange else self.current_range)

    @property
    def _most_voltage(self) -> float:
        return top_of(max(self.ratings.voltages))

    def _of_this_model(self, commands: dict[str, Action]) -> dict[str, Action]:
        commands |= self.filter_commands("[:SENSe[1]]:AVERage")
        if self.model == "2430":
            commands[":SOURce[1]:FUNCtion:SHAPe"] = self._set_shape
        if self.model != "6430":
            return commands | {":SYSTem:RSENse": self.set_remote_sense}
        repeat = "[:SENSe[1]]:AVERage:REPeat"
        return {
            h: a for h, a in commands.items() if not h.startswith(":ROUT") and "TCON" not in h
        } | {
            "[:SENSe[1]]:AVERage:AUTO": lambda state: setattr(self, "filtered", boolean(state)),
            "[:SENSe[1]]:MEDian:RANK": lambda rank: setattr(self, "rank", number(rank, 0, 5)),
            f"{repeat}[:STATe]": lambda state: setattr(self, "_repeats", boolean(state)),
            f"{repeat}:COUNt": lambda n: setattr(self, "_repeat_count", round(number(n, 1, 100))),
        }

    def _set_shape(self, shape: str) -> None:
        self._left_pulse_mode = keyword(shape, "DC", "PULSe") == "DC"

    def _arm_lid(self, state: str) -> None:
        self.lid_armed = boolean(state)

    def _set_over_voltage(self, text: str) -> None:
        """A value between two limits selects the lower."""
        top, steps = self._most_voltage, self.ratings.protections
        volts = top if matches("NONE", text) else abs(number(text, -top, top, top))
        below = max((v for v in steps if v <= volts), default=steps[0])
        self.over_voltage = math.inf if volts > steps[-1] else below

    def _get_over_voltage(self) -> str:
        if self.over_voltage == math.inf and self.options.get("names_no_protection"):
            return "NONE"
        return self.printed(min(self.over_voltage, self._most_voltage))

    def _source_mode(self, mode: str) -> None:
        if keyword(mode, "FIXed", "LIST", "SWEep") != "FIX":
            raise ScpiError(-221)  # sweeps are not modelled

    def _protect(self, text: str) -> None:
        amperes = abs(number(text, -self.most_current, self.most_current, 105e-6))
        binds = not self.autorange or self.options.get("range_binds_limit")
        if amperes < (round(1e-3 * self.current_range, 18) if binds else self.ratings.least_limit):
            raise ScpiError(822)
        self.set_limit(amperes)
        self.current_range = min(self.current_range, self._range_of_limit)

    def _enable(self, first: str, *others: str) -> None:
        named = {function_named(text) for text in (first, *others)}
        if len(named) > 1 and not self.concurrent:
            raise ScpiError(-221)
        self.functions = self.functions | named if self.concurrent else named

    def _set_concurrent(self, state: str) -> None:
        self.concurrent = boolean(state)
        if not self.concurrent:
            self.functions = {"VOLT"}

    def _set_ohms_mode(self, mode: str) -> None:
        self.auto_ohms = keyword(mode, "AUTO", "MANual") == "AUTO"

    def _set_elements(self, first: str, *others: str) -> None:
        self.elements = [keyword(text, *ELEMENTS) for text in (first, *others)]

    def _set_trigger_count(self, count: str) -> None:
        self.trigger_count = round(number(count, 1, 2500, 1))

    def _configure_and_read(self) -> Slow:
        self.functions, self.trigger_count = {"CURR"}, 1
        self.cycles, self.autorange = 1.0, True
        self.apply_limit()
        self.switch(on=True)
        return self._read()

    def _read(self) -> Slow:
        if not self.on:
            raise ScpiError(803)
        self._measuring, fields = True, []
        for _ in range(self.trigger_count):
            result = self.measure()
            # Autozero makes three conversions for each function, and the world has counted one.
            conversions = 3 * min(len(self.functions), 2)
            yield result.seconds + (conversions - 1) * self.averaged * self.cycles * LINE_CYCLE
            fields += self._fields(result)
        self._measuring = False
        return ",".join(map(self.printed, fields))

    def _fields(self, result: Measurement) -> list[float]:
        overflow = float(str(self.options.get("overflow", NOT_A_NUMBER)))
        current = overflow if result.overflow else result.current
        ohms = "RES" in self.functions and result.current and not result.overflow
        values = {
            "VOLT": result.voltage if "VOLT" in self.functions else self.level,
            "CURR": current if "CURR" in self.functions else NOT_A_NUMBER,
            "RES": result.voltage / result.current if ohms else NOT_A_NUMBER,
            "TIME": self.world.clock % 100_000,
            "STAT": self._status(result),
        }
        order = self.elements if self.options.get("elements_as_listed") else values
        return [values[name] for name in order if name in self.elements]

    def _status(self, result: Measurement) -> int:
        by_range = self._top_of_range < self.limit
        bits = {
            0: result.overflow,
            2: self.terminals == "FRON",
            3: result.compliance and not by_range,
            4: self.held_back,
            10: self.auto_ohms,
            11: "VOLT" in self.functions,
            12: "CURR" in self.functions,
            13: "RES" in self.functions,
            14: True,  # sourcing voltage
            16: result.compliance and by_range,
            22: self.remote_sense,
        }
        return sum(1 << bit for bit, state in bits.items() if state)
