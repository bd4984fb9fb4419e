"""A Keithley 4200A-SCS or 4200-SCS running KXCI, by default with four preamplified SMUs."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from simulated_instruments.instrument import Operation
from simulated_instruments.meters.kxci import (
    ARGUMENT_ERROR,
    DATA_READY,
    SERVICE_REQUEST,
    Command,
    KxciError,
    KxciInstrument,
    one_of,
    within,
)
from simulated_instruments.physics.world import World

# What depends on the unit, or is not documented. An option of the same name overrides each.
QUIRKS: Mapping[str, Any] = {
    "modules": "SMUPA1,SMUPA2,SMUPA3,SMUPA4",
    "delimiter": ",",
    "plus": "+",
    "overflow": 9.99999e37,
    "exit_command": "obeyed",  # or "ignored", or "unknown"
    "range_command": True,  # whether it knows SR
    "exit_keeps_point": True,
    "exit_pads": False,  # with zeros
    "abort_keeps_data": True,
    "abort_switches_off": False,
    "standby": False,  # before any ST
}
VOLTS, AMPERES, COMMON = 1, 2, 3
VAR1, VAR2, CONSTANT = 1, 2, 3
SMU_PATH = 2


class Definition(NamedTuple):
    """A row of the channel definition page."""

    voltage_name: str
    current_name: str
    mode: int
    function: int


class Keithley4200A(KxciInstrument):
    """It sources voltage only. A test's outputs come up in the order of their numbers.

    An SMU that the wiring puts behind an RPM floats until that is routed. Unless `modules` says
    otherwise, every such RPM is fitted.
    """

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        cables = world.wiring.through.items()
        self.behind = {n: rpm for (owner, n), rpm in cables if owner == name and rpm}
        cards = sorted({f",{rpm.partition('-')[0]}RPM1-2" for rpm in self.behind.values()})
        options = {**QUIRKS, "modules": QUIRKS["modules"] + "".join(cards), **(options or {})}
        self.modules = str(options["modules"]).split(",")
        self.smus = {int(module[-1]): module for module in self.modules if "SMU" in module}
        super().__init__(name, world, options)
        self.commands |= self._COMMANDS
        if self.quirks["exit_command"] == "unknown":
            del self.commands["EC"]
        if not self.quirks["range_command"]:
            del self.commands["SR"]

    def reset(self) -> None:
        """As after *RST, which does not leave the pages blank."""
        self.page, self.digits, self.cycles = "", 5, 1.0
        self.hold = self.delay = 0.0
        self.exits = self.requests_service = False
        self.definitions = {
            1: Definition("V1", "I1", COMMON, CONSTANT),
            2: Definition("V2", "I2", AMPERES, VAR2),
            3: Definition("V3", "I3", VOLTS, VAR1),
            4: Definition("V4", "I4", VOLTS, CONSTANT),
        }
        self.steps, self.step_compliance = [k / 100 for k in range(101)], 0.1
        self.constants = dict.fromkeys(self.smus, (0.0, 0.1))
        self.standby = dict.fromkeys(self.smus, bool(self.quirks["standby"]))
        self.ranges = {n: 1e-9 if "PA" in module else 1e-7 for n, module in self.smus.items()}
        self.names: list[str] = []
        self.data: dict[str, list[str]] = {}
        self.test = None
        self._switch_off(*self.smus)
        self.source_ranges = dict.fromkeys(self.smus, 0)  # of a test, where 0 is automatic
        for number in self.behind:
            self.world.set_source((self.name, number), connected=False)

    def _rp(self, rpm: str, path: float) -> None:
        if not any(module.startswith(f"{str(rpm)[:4]}RPM") for module in self.modules):
            raise KxciError(ARGUMENT_ERROR)
        routed = one_of(path, 0, 1, 2, 3) == SMU_PATH
        if any(self.world.source((self.name, number)).on for number in self.smus):
            self.world.exposure.violations.append(f"{rpm} switched under bias")
        for number in (n for n, behind in self.behind.items() if behind == rpm):
            self.world.set_source((self.name, number), connected=routed)

    def _sr(self, number: float, choice: float) -> None:
        self.source_ranges[self._smu(number)] = one_of(choice, 0, 2)

    def _smu(self, number: float) -> int:
        return one_of(number, *self.smus)

    def _compliance(self, number: int, given: float, *levels: float) -> float:
        """One that is too low is raised, and nothing says so."""
        peak = within(max(map(abs, levels)), 0, 210)
        most = (1.05 if "HP" in self.smus[number] else 0.105) / (10 if peak > 21 else 1)
        return max(within(abs(given), 0, most), 1e-10 if "PA" in self.smus[number] else 1e-7)

    def _switch_off(self, *numbers: int) -> None:
        for number in sorted(numbers, reverse=True):
            self.world.set_source((self.name, number), on=False, volts=0)

    def _defined(self, function: int) -> list[int]:
        rows = self.definitions.items()
        return [n for n, row in rows if n in self.smus and row.function == function]

    def _ch(self, number: float, *row: Any) -> None:
        if not row:
            self.definitions.pop(self._smu(number), None)
            return
        voltage, current, mode, function = row
        if not all(re.fullmatch(r"[A-Z]\w{0,5}", name) for name in (voltage, current)):
            raise KxciError(ARGUMENT_ERROR)
        functions = [CONSTANT] if one_of(mode, 1, 2, 3) == COMMON else [1, 2, 3, 4]
        row = voltage, current, int(mode), one_of(function, *functions)
        self.definitions[self._smu(number)] = Definition(*row)

    def _vr(self, spacing: float, start: float, stop: float, step: float, limit: float) -> None:
        one_of(spacing, 1)
        start, step = (0.0 if abs(value) < 1e-3 else value for value in (start, step))
        points = int(within(abs((stop - start) / step) + 1.5 if step else 0, 1, 1024.99))
        step = math.copysign(step, stop - start)
        [number] = self._defined(VAR1)
        self._vl(number, 1, limit, *(round(start + k * step, 9) for k in range(points)))

    def _vl(self, number: float, master: float, limit: float, *steps: float) -> None:
        one_of(master, 1)
        within(len(steps), 1, 4096)
        compliance = self._compliance(one_of(number, *self._defined(VAR1)), limit, *steps)
        self.steps, self.step_compliance = list(steps), compliance

    def _vc(self, number: float, volts: float, limit: float) -> None:
        smu = one_of(number, *self._defined(CONSTANT))
        self.constants[smu] = volts, self._compliance(smu, limit, volts)

    def _it(self, speed: float, *custom: float) -> None:
        if speed == 4:
            delay_factor, filter_factor, cycles = custom
            within(delay_factor, 0, 10)
            within(filter_factor, 0, 10)
            self.cycles = within(cycles, 0.01, 10)
        else:
            one_of(len(custom), 0)
            self.cycles = 10.0 ** (one_of(speed, 1, 2, 3) - 2)

    def _rg(self, number: float, lowest: float) -> None:
        floor = 1e-12 if "PA" in self.smus[self._smu(number)] else 1e-7
        self.ranges[int(number)] = within(lowest, floor, 1)

    def _st(self, number: float, standby: float) -> None:
        self.standby[self._smu(number)] = bool(one_of(standby, 0, 1))

    def _li(self, *names: str) -> None:
        within(len(names), 1, 6)
        for name in names:
            self._owner(name)
        self.names = list(names)

    def _owner(self, name: str) -> int:
        for number, row in self.definitions.items():
            if number in self.smus and name in (row.voltage_name, row.current_name):
                return number
        raise KxciError(ARGUMENT_ERROR)

    def _converted(self, kind: str, number: float) -> None:
        """A voltage source or meter is connected to nothing here."""
        if f"{kind}{number:g}" not in self.modules:
            raise KxciError(ARGUMENT_ERROR)

    def _dv(self, number: float, *setting: float) -> None:
        smu = self._smu(number)
        if not setting:
            self._switch_off(smu)
            return
        code, volts, limit = setting
        one_of(code, *range(6 if "PA" in self.smus[smu] else 4))
        within(abs(volts), 0, (210, 21, 210, 210, 0.21, 2.1)[int(code)])
        compliance = self._compliance(smu, limit, volts)
        self.world.set_source((self.name, smu), on=True, volts=volts, compliance=compliance)

    def _measure(self, number: int, quantity: str) -> tuple[str, str, float]:
        """A status letter, a number, and the seconds that it took."""
        result = self.world.measure((self.name, number), self.cycles, self.ranges[number])
        letter = "C" if result.compliance else "T" if result.other_compliance else "N"
        if result.overflow:
            return "V", self._number(self.quirks["overflow"]), result.seconds
        source = self.world.source((self.name, number))
        volts = result.voltage if result.compliance else source.volts * source.on
        return letter, self._number(result.current if quantity == "I" else volts), result.seconds

    def _number(self, value: float) -> str:
        """The exponent is a multiple of three."""
        mantissa, exponent = f"{abs(value):.{self.digits - 1}E}".split("E")
        shift, digits = int(exponent) % 3, mantissa.replace(".", "")
        sign = "-" if value < 0 else self.quirks["plus"]
        return f"{sign}{digits[: shift + 1]}.{digits[shift + 1 :]}E{int(exponent) - shift:+03d}"

    def _spot(self, number: float, quantity: str) -> str:
        letter, value, seconds = self._measure(self._smu(number), quantity)
        self.spent += seconds
        channels = "ABCDEFGHI" if quantity == "I" else "ABCDGHIJ"
        return f"{letter}{channels[int(number) - 1]}{quantity}{value}"

    def _me(self, action: float) -> None:
        if one_of(action, 1, 4) == 1:
            rows = [row for n, row in self.definitions.items() if n in self.smus]
            if len(self._defined(VAR1)) > 1 or any(
                row.mode == AMPERES or row.function not in (VAR1, CONSTANT) for row in rows
            ):
                raise KxciError(ARGUMENT_ERROR)
            owners = {name: self._owner(name) for name in self.names}
            self._bc()
            self.test, self.idle_polls = self._test(owners), self.quirks["idle_polls"]
        elif self.test is not None:
            self.abort()
            self.test = None
            if not self.quirks["abort_keeps_data"]:
                self._bc()
            if self.quirks["abort_switches_off"]:
                self._switch_off(*self.smus)

    def _test(self, owners: Mapping[str, int]) -> Operation:
        self.data = {name: [] for name in owners}
        swept = self._defined(VAR1)
        steps = self.steps if swept else [0.0]
        self._switch_off(*self.smus.keys() - self.definitions.keys())
        for number in sorted(self.smus.keys() & self.definitions.keys()):
            volts, limit = self.constants[number]
            if number in swept:
                volts, limit = steps[0], self.step_compliance
            elif self.definitions[number].mode == COMMON:
                volts, limit = 0.0, 0.105
            self.world.set_source((self.name, number), on=True, volts=volts, compliance=limit)
        yield self.hold
        for volts in steps:
            for number in swept:
                self.world.set_source((self.name, number), volts=volts)
            row, seconds = self._row(owners)
            yield self.delay + seconds
            leaves = self.exits and any(item[0] in "CT" for item in row.values())
            if not leaves or self.quirks["exit_keeps_point"]:
                for name, item in row.items():
                    self.data[name].append(item)
            if leaves:
                break
        for column in self.data.values() if self.quirks["exit_pads"] else ():
            column += ["N" + self._number(0)] * (len(steps) - len(column))
        self._switch_off(*(number for number in self.smus if self.standby[number]))
        self.test = None
        self.status |= DATA_READY | SERVICE_REQUEST * self.requests_service

    def _row(self, owners: Mapping[str, int]) -> tuple[dict[str, str], float]:
        """A source's voltage is given as it was set."""
        row, total = {}, 0.0
        for name, number in owners.items():
            if name == self.definitions[number].voltage_name:
                row[name] = "N" + self._number(self.world.source((self.name, number)).volts)
            else:
                letter, value, seconds = self._measure(number, "I")
                row[name], total = letter + value, total + seconds
        return row, total

    def _column(self, name: str) -> list[str]:
        if name not in self.data:
            raise KxciError(ARGUMENT_ERROR)
        return self.data[name]

    def _do(self, name: str) -> str:
        self.status &= ~DATA_READY
        return str(self.quirks["delimiter"]).join(self._column(name))

    def _rd(self, name: str, index: float) -> str:
        column = self._column(name)
        return column[int(index) - 1][1:] if within(index, 1, math.inf) <= len(column) else "0"

    def _bc(self) -> None:
        self.data = {}
        self.status &= ~DATA_READY

    def _ec(self, wanted: float) -> None:
        self.exits = bool(one_of(wanted, 0, 1)) and self.quirks["exit_command"] == "obeyed"

    def _choice(self, *values: float) -> None:
        """A setting that has no effect on the model."""
        for value in values:
            one_of(value, 0, 1, 2)

    _COMMANDS: dict[str, Command] = {  # noqa: RUF012
        "*OPT?": ("", lambda self: ",".join(self.modules)),
        "*RST": ("", reset),
        "DR": ("", lambda self, on: setattr(self, "requests_service", bool(one_of(on, 0, 1)))),
        "RS": ("", lambda self, n: setattr(self, "digits", one_of(n, 4, 5, 6, 7))),
        "EM": ("", _choice),
        "BC": ("", _bc),
        "IT": ("", _it),
        "RG": ("", _rg),
        "RP": ("", _rp),
        "SR": ("SS", _sr),
        "EC": ("", _ec),
        "DO": ("", _do),
        "RD": ("", _rd),
        "CH": ("DE", _ch),
        "VS": ("DE", lambda self, n: self._converted("VS", n)),
        "VM": ("DE", lambda self, n: self._converted("VM", n)),
        "VR": ("SS", _vr),
        "VL": ("SS", _vl),
        "VC": ("SS", _vc),
        "HT": ("SS", lambda self, seconds: setattr(self, "hold", within(seconds, 0, 655.3))),
        "DT": ("SS", lambda self, seconds: setattr(self, "delay", within(seconds, 0, 6.553))),
        "ST": ("SS", _st),
        "DM": ("SM", _choice),
        "LI": ("SM MD", _li),
        "ME": ("MD", _me),
        "DV": ("US", _dv),
        "DS": ("US", lambda self, n, _: self._converted("VS", n)),
        "TI": ("US", lambda self, n: self._spot(n, "I")),
        "TV": ("US", lambda self, n: self._spot(n, "V")),
    }
