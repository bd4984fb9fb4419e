"""An Agilent 4155 or 4156 with its four SMUs, and any in a 41501 expander, in SCPI page mode."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from simulated_instruments.instrument import Operation
from simulated_instruments.languages.scpi import (
    STANDARD_ERRORS,
    Action,
    ScpiError,
    ScpiInstrument,
    Slow,
    boolean,
    keyword,
    number,
    unquoted,
)
from simulated_instruments.physics.world import World

# What is not documented. An option of the same name overrides each.
QUIRKS: Mapping[str, Any] = {
    "high_power_smu": 5,  # its number
    "clear_stops": False,  # a device clear also ends a measurement
    "flex": False,  # as another program left it
    "page_leaves_flex": True,
    "idle_polls": 0,  # that do not yet show a new measurement as running
    "rounding": "down",  # of the number of steps, or "nearest"
    "conflicts_at_once": False,  # and not only at the start
    "stop_keeps_point": True,
    "status_sign": "",
    "overflow": "+9.91E+307",
}
NO_DATA = "+9.91E+307"
UNITS = ("SMU", "VSU", "VMU")
SERIES_OHMS = {"0OHM": 0.0, "10KOHM": 1e4, "100KOHM": 1e5, "1MOHM": 1e6}
CHANNELS = ":PAGE:CHANnels[:CDEFinition]"
SWEEP = ":PAGE:MEASure[:SWEep]"
SAMPLING = ":PAGE:MEASure:SAMPling"
SETUP = ":PAGE:MEASure:MSETup"
DISPLAY = ":PAGE:DISPlay[:SETup]"
# Settings that stand alone: the header, the value after *RST, and the limits or keywords.
SETTINGS: Mapping[str, tuple[str, Any, tuple[Any, ...]]] = {
    "mode": (f"{CHANNELS}:MODE", "SWE", ("SWEep", "SAMPling")),
    "ways": (f"{SWEEP}:VAR1:MODE", "SING", ("SINGle", "DOUBle")),
    "spacing": (f"{SWEEP}:VAR1:SPACing", "LIN", ("LINear",)),
    "start": (f"{SWEEP}:VAR1:STARt", 0.0, (-200, 200)),
    "stop": (f"{SWEEP}:VAR1:STOP", 1.0, (-200, 200)),
    "step": (f"{SWEEP}:VAR1:STEP", 0.01, (-400, 400)),
    "compliance": (f"{SWEEP}:VAR1:COMPliance", 0.1, (-1, 1)),
    "power": (f"{SWEEP}:VAR1:PCOMpliance", 2.0, (1e-3, 20)),  # is kept, but acts on nothing
    "power_limited": (f"{SWEEP}:VAR1:PCOMpliance:STATe", "0", ("ON", "OFF", "1", "0")),
    "hold": (f"{SWEEP}:HTIMe", 0.0, (0, 655.35)),
    "delay": (f"{SWEEP}:DELay", 0.0, (0, 65.535)),
    "policy": (f"{SWEEP}:SSTop", "OFF", ("OFF", "COMPliance", "ABNormal")),
    "sampling": (f"{SAMPLING}:MODE", "LIN", ("LINear",)),
    "interval": (f"{SAMPLING}:IINTerval", 2e-3, (60e-6, 65.535)),
    "samples": (f"{SAMPLING}:POINts", 1001, (1, 10001)),
    "sampling_hold": (f"{SAMPLING}:HTIMe", 0.0, (0, 655.35)),
    "sampling_period": (f"{SAMPLING}:PERiod:AUTO", "ON", ("ON", "OFF")),
    "sequence": (":PAGE:MEASure:OSEQuence:MODE", "SEQ", ("SEQuential", "SIMultaneous")),
    "speed": (f"{SETUP}:ITIMe[:MODE]", "SHOR", ("SHORt", "MEDium", "LONG")),
    "short": (f"{SETUP}:ITIMe:SHORt", 640e-6, (80e-6, 1.92e-3)),
    "long": (f"{SETUP}:ITIMe:LONG", 16, (2, 100)),
    "display": (f"{DISPLAY}:MODE", "GRAP", ("GRAPhics", "LIST")),
    "format": (":FORMat[:DATA]", "ASC", ("ASCii",)),
    "calibration": (":CALibration:AUTO", "ON", ("ON", "OFF", "1", "0")),
    "screen": (":DISPlay[:WINDow][:STATe]", "ON", ("ON", "OFF", "1", "0")),
}


class Smu(NamedTuple):
    """The most amperes up to each voltage, and the lowest current range."""

    limits: Mapping[float, float]
    lowest_range: float = 1e-9

    @property
    def volts(self) -> float:
        """The most that it forces."""
        return max(self.limits)

    def amperes(self, volts: float = 0.0) -> float:
        """The most that it supplies at this level, which is none beyond its reach."""
        return max((most for top, most in self.limits.items() if volts <= top), default=0.0)


MEDIUM_POWER = Smu({20: 0.1, 40: 0.05, 100: 0.02})
HIGH_RESOLUTION = Smu(MEDIUM_POWER.limits, 1e-11)
HIGH_POWER = Smu({20: 1, 40: 0.5, 100: 0.125, 200: 0.05})


@dataclass
class Unit:
    """A row of the channel page. One without a mode is disabled."""

    voltage_name: str = ""
    current_name: str = ""
    mode: str = ""
    function: str = ""


def _nr3(value: float) -> str:
    mantissa, exponent = f"{value + 0.0:+.6E}".split("E")
    return f"{mantissa}E{int(exponent):+04d}"


class Agilent4156(ScpiInstrument):
    """Its SMUs source voltage only, and the other units are connected to nothing.

    An idle unit holds 0 V with its switch closed. That applies no bias, so the world is told that
    it is off. Besides the quirks, its options are `model` and `expander`.
    """

    ERRORS = {**STANDARD_ERRORS, -310: "System error"}  # noqa: RUF012
    ERROR_BIT = 0

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        self.quirks = {**QUIRKS, **(options or {})}
        self.model = self.quirks.get("model", "4156C")
        expanders = {
            "none": {},
            "mpsmu": dict.fromkeys((5, 6), MEDIUM_POWER),
            "hpsmu": {self.quirks["high_power_smu"]: HIGH_POWER},
        }
        built_in = HIGH_RESOLUTION if self.model.startswith("4156") else MEDIUM_POWER
        self.smus = dict.fromkeys((1, 2, 3, 4), built_in)
        self.smus |= expanders[self.quirks.get("expander", "none")]
        self.flex = bool(self.quirks["flex"])
        self.measurement: Operation | None = None
        self._held_back: Operation | None = None  # the message that waits at *OPC? or *WAI
        self._idle_polls = 0
        super().__init__(name, world, options)

    def reset(self) -> None:
        """*RST sets up a bipolar transistor's output curves."""
        self.settings = {name: default for name, (_, default, _) in SETTINGS.items()}
        self.units = {
            **{("SMU", n): Unit() for n in self.smus},
            ("SMU", 1): Unit("V1", "I1", "COMM", "CONS"),
            ("SMU", 2): Unit("V2", "I2", "I", "VAR2"),
            ("SMU", 3): Unit("V3", "I3", "V", "VAR1"),
            ("SMU", 4): Unit("V4", "I4", "V", "CONS"),
            **{("VSU", n): Unit(f"VSU{n}", "", "V", "CONS") for n in (1, 2)},
            **{("VMU", n): Unit(f"VMU{n}", "", "V") for n in (1, 2)},
        }
        self.levels = {(mode, n): 0.0 for mode in ("SWE", "SAMP") for n in self.smus}
        self.compliances = dict.fromkeys(self.levels, 0.1)
        self.ranges = dict.fromkeys(self.smus, 1e-9)
        self.ranging = dict.fromkeys(self.smus, "LIM")
        self.listed: list[str] = []
        self.data: dict[str, list[tuple[str, int]]] = {}
        self.planned = 0
        self.standby = False
        self._stop()
        for n in self.smus:
            self._set_resistor(n, "0OHM")

    def commands(self) -> dict[str, Action]:
        """The pages that a sweep or a sampling needs."""
        actions: dict[str, Action] = {
            "*IDN?": lambda: f"HEWLETT-PACKARD,{self.model},0,SIMULATED",
            "*OPC?": partial(self._wait, "1"),
            "*WAI": partial(self._wait, None),
            f"{CHANNELS}:SMU#:SRESistance": self._set_resistor,
            f"{SETUP}:SMU#:RANGe": self._set_range,
            f"{SETUP}:SMU#:RANGe:MODE": self._set_ranging,
            f"{DISPLAY}:LIST[:SELect]": self._list,
            f"{DISPLAY}:LIST[:SELect]?": lambda: ",".join(self.listed),
            f"{DISPLAY}:LIST:DELete:ALL": lambda: self.listed.clear(),
            f"{DISPLAY}:DVARiables[:SELect]?": lambda: "",
            ":PAGE:SCONtrol[:MEASurement]:SINGle": self._start,
            ":PAGE:SCONtrol:STOP": self._stop,
            ":PAGE:SCONtrol:STANdby": self._set_standby,
            ":PAGE:SCONtrol:STATe?": self._state,
        }
        for name, (header, _, _) in SETTINGS.items():
            actions |= {header: partial(self._set, name), f"{header}?": partial(self._get, name)}
        for kind in UNITS:
            actions[f"{CHANNELS}:{kind}#:DISable"] = partial(self._disable, kind)
            for leaf, field in (
                ("VNAMe", "voltage_name"),
                ("INAMe", "current_name"),
                ("MODE", "mode"),
                ("FUNCtion", "function"),
            ):
                actions[f"{CHANNELS}:{kind}#:{leaf}"] = partial(self._define, kind, field)
                actions[f"{CHANNELS}:{kind}#:{leaf}?"] = partial(self._definition, kind, field)
        for mode, branch in (("SWE", SWEEP), ("SAMP", SAMPLING)):
            for leaf, limit in (("[:SOURce]", False), (":COMPliance", True)):
                header = f"{branch}:CONStant:SMU#{leaf}"
                actions[header] = partial(self._set_constant, mode, limit)
                actions[f"{header}?"] = partial(self._get_constant, mode, limit)
        for root in (":DATA", ":TRACe"):
            actions |= {
                f"{root}[:DATA]?": self._values,
                f"{root}:STATus?": self._statuses,
                f"{root}:CATalog?": lambda: ",".join(self.data),
            }
        return super().commands() | actions

    def handle(self, message: str) -> Operation | None:
        """A measurement runs in the background, so the parser stays free."""
        if self.flex and message != "*IDN?":
            self.flex = not (message == ":PAGE" and self.quirks["page_leaves_flex"])
            return None
        self._parse(self._run(message))
        return self._background() if self.measurement and self.operation is None else None

    def gets_through(self, message: str) -> bool:  # noqa: ARG002
        """Nothing does while *OPC? or *WAI is waiting, not even STOP."""
        return self._held_back is None

    def device_clear(self) -> None:
        """It frees the parser from *OPC? or *WAI, so that STOP can get in."""
        self._held_back = None
        if self.quirks["clear_stops"]:
            self._stop()

    def spontaneous_error(self) -> None:
        """Queue an error."""
        self.queue_error(-310)

    def error_report(self, code: int) -> str:
        """Even zero has a sign."""
        return f'{code:+d},"{self.ERRORS[code]}"'

    def _parse(self, work: Operation) -> None:
        self._held_back = None if next(work, None) is None else work

    def _background(self) -> Operation:
        while self.measurement is not None:
            yield from self.measurement
            self.measurement = None
            self._zero()
            if self._held_back is not None:
                self._parse(self._held_back)

    def _wait(self, reply: str | None) -> Slow:
        if self.measurement is not None:
            yield 0.0
        return reply

    def _require_idle(self) -> None:
        if self.measurement is not None:
            raise ScpiError(-221)

    def _set(self, name: str, text: str) -> None:
        self._require_idle()
        allowed = SETTINGS[name][2]
        is_keyword = isinstance(allowed[0], str)
        if name in ("start", "stop", "compliance"):
            swept = [smu for n, smu in self.smus.items() if self.units["SMU", n].function == "VAR1"]
            for smu in swept:
                self._within_reach(smu, name == "compliance", text)
        self.settings[name] = keyword(text, *allowed) if is_keyword else number(text, *allowed)

    def _within_reach(self, smu: Smu, limit: bool, text: str) -> float:
        most = smu.amperes() if limit else smu.volts
        return number(text, -most, most)

    def _set_resistor(self, n: int, text: str) -> None:
        self._unit("SMU", n)
        self.world.set_source((self.name, n), series_ohms=SERIES_OHMS[keyword(text, *SERIES_OHMS)])

    def _get(self, name: str) -> str:
        value = self.settings[name]
        return value if isinstance(value, str) else _nr3(value)

    def _unit(self, kind: str, n: int) -> Unit:
        if (kind, n) not in self.units:
            raise ScpiError(-114)
        return self.units[kind, n]

    def _disable(self, kind: str, n: int) -> None:
        self._require_idle()
        self._unit(kind, n)
        self.units[kind, n] = Unit()

    def _define(self, kind: str, field: str, n: int, text: str) -> None:
        self._require_idle()
        unit = self._unit(kind, n)
        if field == "mode":
            value = keyword(text, "V", *(("I", "COMMon") if kind == "SMU" else ()))
        elif field == "function":
            value = keyword(text, "VAR1", "VAR2", "VARD", "CONStant")
            taken = any(u.function == value != "CONS" for u in self.units.values() if u is not unit)
            if taken and self.quirks["conflicts_at_once"]:
                raise ScpiError(-221)
        elif not re.fullmatch(r"[A-Za-z]\w{0,5}", value := unquoted(text)):
            raise ScpiError(-224)
        setattr(unit, field, value)

    def _definition(self, kind: str, field: str, n: int) -> str:
        return getattr(self._unit(kind, n), field) or "DIS"

    def _constants(self, mode: str, limit: bool, n: int) -> dict[tuple[str, int], float]:
        unit = self._unit("SMU", n)
        if (unit.mode, unit.function, self.settings["mode"]) != ("V", "CONS", mode):
            raise ScpiError(-221)
        return self.compliances if limit else self.levels

    def _set_constant(self, mode: str, limit: bool, n: int, text: str) -> None:
        self._require_idle()
        constants = self._constants(mode, limit, n)
        constants[mode, n] = self._within_reach(self.smus[n], limit, text)

    def _get_constant(self, mode: str, limit: bool, n: int) -> str:
        return _nr3(self._constants(mode, limit, n)[mode, n])

    def _set_range(self, n: int, text: str) -> None:
        self._unit("SMU", n)
        amperes = number(text, self.smus[n].lowest_range, self.smus[n].amperes())
        self.ranges[n] = 10.0 ** math.ceil(math.log10(amperes) - 1e-9)

    def _set_ranging(self, n: int, text: str) -> None:
        self._unit("SMU", n)
        self.ranging[n] = keyword(text, "AUTO", "LIMited", "FIXed")

    def _list(self, first: str, *more: str) -> None:
        self._require_idle()
        names = [unquoted(text) for text in (first, *more)]
        if len(self.listed + names) > 8 or not all(map(self._owner, names)):
            raise ScpiError(-224)
        self.listed += names

    def _owner(self, name: str) -> int:
        rows = ((n, self.units["SMU", n]) for n in self.smus)
        return next((n for n, u in rows if name in (u.voltage_name, u.current_name)), 0)

    def _set_standby(self, text: str) -> None:
        """No unit is a standby channel here, so only what was left on by other means goes off."""
        self._require_idle()
        self.standby = boolean(text)
        if not self.standby:
            self._zero()

    def _state(self) -> str:
        self._idle_polls -= 1
        if self.measurement is not None:
            return "MEAS" if self._idle_polls < 0 else "IDLE"
        biased = any(self.world.source((self.name, n)).on for n in self.smus)
        return "STAN" if self.standby or biased else "IDLE"

    def _steps(self) -> list[float]:
        start, stop, step = (self.settings[name] for name in ("start", "stop", "step"))
        spare = 0.5 if self.quirks["rounding"] == "nearest" else 1e-9
        points = math.floor((stop - start) / step + spare) + 1 if step else 0
        if not 2 <= points <= 1001:
            raise ScpiError(-221)
        out = [round(start + k * step, 9) for k in range(points)]
        return out + out[::-1] if self.settings["ways"] == "DOUB" else out

    def _plan(self) -> dict[int, tuple[list[float], float]]:
        """The level at each point, and the compliance, of each enabled SMU."""
        mode = self.settings["mode"]
        enabled = [unit for unit in self.units.values() if unit.mode]
        variables = [u.function for u in enabled if u.function not in ("", "CONS")]
        if variables != ["VAR1"] * (mode == "SWE") or not all(map(self._owner, self.listed)):
            raise ScpiError(-221)
        steps = self._steps() if mode == "SWE" else [0.0] * int(self.settings["samples"])
        plan = {}
        for n in self.smus:
            unit = self.units["SMU", n]
            if unit.mode == "I" or (unit.mode and not unit.function):
                raise ScpiError(-221)
            if unit.mode == "COMM":
                plan[n] = [0.0] * len(steps), 0.1
            elif unit.function == "VAR1":
                plan[n] = steps, abs(self.settings["compliance"])
            elif unit.mode:
                plan[n] = [self.levels[mode, n]] * len(steps), abs(self.compliances[mode, n])
        for n, (levels, limit) in plan.items():
            peak = max(map(abs, levels))
            if not 1e-13 <= limit <= self.smus[n].amperes(peak):
                raise ScpiError(-221)
        self.planned = len(steps)
        return plan

    def _start(self) -> None:
        """A refusal is an execution error: it leaves the old data, and the message goes on."""
        try:
            self._require_idle()
            plan = self._plan()
        except ScpiError as error:
            self.queue_error(error.args[0])
            return
        self.data = {name: [] for name in self.listed if self.settings["display"] == "LIST"}
        self.measurement, self._idle_polls = self._measure(plan), self.quirks["idle_polls"]

    def _measure(self, plan: Mapping[int, tuple[list[float], float]]) -> Operation:
        sweeping = self.settings["mode"] == "SWE"
        for n, (levels, limit) in plan.items():
            self.world.set_source((self.name, n), on=True, volts=levels[0], compliance=limit)
        yield self.settings["hold" if sweeping else "sampling_hold"]
        fatal = {"COMP": 192, "ABN": 240}.get(self.settings["policy"], 0) if sweeping else 0
        for k in range(self.planned):
            for n, (levels, _) in plan.items():
                self.world.set_source((self.name, n), volts=levels[k])
            row = {name: self._read(name) for name in self.data}
            seconds = sum(item[2] for item in row.values())
            least = 0 if sweeping else self.settings["interval"]
            yield max(self.settings["delay"] * sweeping + seconds, least)
            stops = any(status & fatal for _, status, _ in row.values())
            if not stops or self.quirks["stop_keeps_point"]:
                for name, (text, status, _) in row.items():
                    self.data[name].append((text, status))
            if stops:
                return

    def _read(self, name: str) -> tuple[str, int, float]:
        """A variable's text, its status, and the seconds that it took."""
        n = self._owner(name)
        if name == self.units["SMU", n].voltage_name:
            return _nr3(self.world.source((self.name, n)).volts), 0, 0.0
        speeds = {"SHOR": 50 * self.settings["short"], "MED": 1, "LONG": self.settings["long"]}
        lowest = self.smus[n].lowest_range if self.ranging[n] == "AUTO" else self.ranges[n]
        cycles, fixed = speeds[self.settings["speed"]], lowest * (self.ranging[n] == "FIX")
        result = self.world.measure((self.name, n), cycles, lowest, fixed_range=fixed)
        status = 128 * result.compliance + 64 * result.other_compliance
        if result.overflow:
            return self.quirks["overflow"], status + 16, result.seconds
        return _nr3(result.current), status, result.seconds

    def _stop(self) -> None:
        if self.operation is not None:
            self._zero()
        self.measurement = None
        self.abort()

    def _zero(self) -> None:
        for n in reversed(self.smus):
            self.world.set_source((self.name, n), on=False, volts=0)

    def _column(self, text: str) -> list[tuple[str, int]]:
        if (name := unquoted(text)) not in self.data:
            raise ScpiError(-224)
        return self.data[name] + [(NO_DATA, 0)] * (self.planned - len(self.data[name]))

    def _values(self, name: str) -> str:
        return ",".join(text for text, _ in self._column(name))

    def _statuses(self, name: str) -> str:
        return ",".join(f"{self.quirks['status_sign']}{status}" for _, status in self._column(name))
