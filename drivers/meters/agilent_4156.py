"""Agilent (HP) 4155 and 4156 parameter analyzers, in SCPI page mode.

Their outputs are up only during a measurement. They come up in the order of the SMUs' numbers,
and go down in reverse to 0 V, where they stay connected.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise

from drivers.base import Choice
from drivers.errors import InstrumentError, SetupError, Stopped
from drivers.limits import confirm_compliance, fitting_range, require, same_compliance, try_each
from drivers.meters.agilent_4156_models import BUILT_IN, EXPANDERS, HRSMU, IN_EXPANDER, MAINFRAMES
from drivers.meters.agilent_4156_replies import parse_statuses, parse_values
from drivers.meters.buffered_sweep import BufferedSweeper
from drivers.meters.readback import Held
from drivers.meters.smu_kinds import Smu, refuse_averaging
from drivers.scpi import ScpiDriver
from drivers.source_meter import Output, Reading, Staircase, Status, Step, Timing, reading

OTHER_UNITS = ("VSU1", "VSU2", "VMU1", "VMU2")
STEP_SLACK = 50e-6  # volts: half of the finest resolution
MAX_POINTS = 1001
START_TIME = 1.0  # seconds for which a measurement is given the chance to show as running
RESET_TIME = 10.0
POWER = ":PAGE:MEAS:VAR1:PCOM"
INTEGRATION = ":PAGE:MEAS:MSET:ITIM"
SAMPLING = 0  # in place of a swept channel


class Agilent4156(ScpiDriver, BufferedSweeper):
    """A channel is the number of an SMU. The option `expander` says what SMU5 and SMU6 are."""

    TITLE = "Agilent 4155 or 4156"
    IDENTITY = r"\b(HP)?415[56][A-C]\b"
    MODELS = tuple(MAINFRAMES)
    OPTIONS = {"expander": Choice("none", tuple(EXPANDERS))}  # noqa: RUF012
    holds_bias = False

    _was_reset = False
    _screen_is_off = False
    _smus: Sequence[int] = BUILT_IN  # and those of the expander that have answered
    _swept: int | None = None  # None until the pages are set up for these outputs
    _settings: Mapping[str, str] = {}  # of the sources, as last sent
    _ran_at: Mapping[int, float] = {}  # the levels on the pages, with NaN for the swept one
    _power_limit: Sequence[str] = ()  # the commands that restore the user's

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """With no model stated, this assumes a 4156 until it is connected."""
        for output in outputs:
            self._smu(output.channel).check(self.name, output)
        refuse_averaging(self.name, timing.averaging)
        if timing.integration < 1:
            # 80 us to 1.92 ms, in cycles of 50 Hz mains.
            what = "an integration below one cycle"
            require(self.name, what, timing.integration, 0.004, 0.096, 0.004)
        else:
            require(self.name, "an integration above one cycle", timing.integration, 1, 100, 1)
        require(self.name, "a hold", timing.hold, 0, 655.35, 0.01)
        require(self.name, "a delay", timing.delay, 0, 65.535, 1e-4)
        require(self.name, "a hold and delay together", timing.hold + timing.delay, 0, 655.35)

    def floor(self, output: Output) -> float:
        """1 nA, which every SMU has, unless the output asks for another."""
        return self._smu(output.channel).floor(output)

    def connector(self, output: Output | None) -> str:
        """Kelvin sensing needs the second cable and no setting."""
        if output is None:
            return "the ground unit (GNDU) of the 41501 expander, or else circuit common"
        jacks = "Force and Sense" if output.remote_sense else "Force"
        place = " on the 41501 expander" * (output.channel in IN_EXPANDER)
        return f"{jacks} of SMU{output.channel}{place}"

    def open_causes(self, outputs: Sequence[Output]) -> list[str]:
        """A check at rest shows neither."""
        named = ", ".join(f"SMU{n}" for n in sorted(output.channel for output in outputs))
        return [
            f"{self.name} connects only {named} while it measures, so a source or body that is "
            "cabled to another SMU floats, although it is at 0 V between sweeps. Name that SMU in "
            "the recipe.",
            f"{self.name} has a ground unit only if it has a 41501 expander. Without one, give "
            "the source and the body an SMU each, or cable them to circuit common.",
        ]

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """The pages depend on what is swept, so they are set and read back before the first run."""
        if not self._was_reset:
            self._reset()
        for output in outputs:
            self._find(output.channel)
        if (list(outputs), timing) != (list(self._outputs.values()), self._timing):
            self._swept = None
        self._outputs, self._timing = {output.channel: output for output in outputs}, timing
        self._levels = dict.fromkeys(self._outputs, 0.0)
        self._settings, self._ran_at = {}, {}
        if self._swept is not None and not all(
            same_compliance(output, self._compliance(output.channel, self._swept))
            for output in outputs
        ):
            self._swept = None

    def force(self, channel: int, voltage: float) -> None:
        """The level goes into the next run."""
        self._note(channel, voltage)

    def read(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """The outputs start from 0 V, so each reading has the hold and the delay to itself."""
        return self._spot(stop)

    def confirm(self, levels: Mapping[int, float]) -> None:  # noqa: ARG002
        """The pages are held against the last run, which a level forced since has not reached."""
        self._confirm_pages()

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:
        """Between runs every output is at 0 V. During one, none can be read or moved."""
        return {output.channel: 0.0 for output in outputs} if self._state() == "IDLE" else {}

    def can_sweep(self, channel: int, staircase: Staircase) -> bool:
        """The shortest step is twice the range's resolution."""
        resolution = self._resolution(channel)
        return staircase.points <= MAX_POINTS and abs(staircase.step) > 1.5 * resolution

    def interrupt(self) -> None:
        """The device clear before it has cancelled any *OPC? that would hold it back."""
        self.link.write(":PAGE:SCON:STOP")

    def resynchronise(self) -> None:
        """It may have been restarted meanwhile, or used by another program."""
        self._was_reset = False
        super().resynchronise()

    def make_safe(self) -> None:
        """Idle is as far as page mode goes: every unit at 0 V, with its switch closed."""
        commands = [":PAGE:SCON:STOP", ":PAGE:SCON:STAN OFF"]
        if not self._was_reset:
            commands.insert(0, ":PAGE")  # another program may have left it in FLEX
        try_each(*(partial(self.link.write, command) for command in commands))
        for _ in self._polls(self._deadline()):
            if self._state() == "IDLE":
                break
            self.link.write(":PAGE:SCON:STAN OFF")  # it may be refused until the run has ended
        self.pending_errors()

    def close(self) -> None:
        """Give the screen back first."""
        if self._screen_is_off:
            self._screen_is_off = False
            with suppress(InstrumentError):
                self.link.write(":DISP:WIND:STAT 1")
        super().close()

    def _smu(self, channel: int) -> Smu:
        if channel in BUILT_IN:
            return MAINFRAMES.get(self.model, HRSMU)
        require(self.name, "a channel", channel, BUILT_IN[0], IN_EXPANDER[-1])
        if (smu := EXPANDERS[str(self.options["expander"])]) is None:
            raise SetupError(
                f"{self.name} has SMU{channel} only in a 41501 expander. If it has one, set its "
                'option expander to "mpsmu" or "hpsmu". Otherwise choose a channel from 1 to 4.'
            )
        return smu

    def _resolution(self, channel: int) -> float:
        ranges = self._smu(channel).voltage_ranges
        return fitting_range(self.name, self._outputs[channel], ranges).resolution

    def _find(self, channel: int) -> None:
        if channel in self._smus:
            return
        if self.ask_if_known(f":PAGE:CHAN:SMU{channel}:MODE?") is None:
            raise SetupError(
                f"{self.name} finds no SMU{channel}. Switch the expander on before the analyzer, "
                "and take the SMU's number from the channel page."
            )
        self._smus = (*self._smus, channel)

    def _reset(self) -> None:
        self._swept, self._screen_is_off, self._smus = None, True, BUILT_IN
        self._note_power_limit()
        # One message, so that no crash can fall between the reset and the limit's return.
        self.link.write(";".join(["*RST", *self._power_limit]))
        self.check_errors(self.link.query(":SYST:ERR?", self.link.address.timeout + RESET_TIME))
        # A calibration must not meet a connected device, and redrawing can add seconds to a run.
        self.send(":CAL:AUTO OFF", ":DISP:WIND:STAT 0", ":FORM:DATA ASC")
        self._was_reset = True

    def _note_power_limit(self) -> None:
        """One that was seen is never forgotten, as it may be our own reset that has lost it."""
        state = self.ask_if_known(f"{POWER}:STAT?") or "OFF"  # there may be no VAR1 to ask about
        if state == "ON" or (state != "OFF" and self.flag(state)):
            watts = self.ask_number(f"{POWER}?")
            self._power_limit = [f"{POWER} {watts:.6g}", f"{POWER}:STAT ON"]

    def _set_up(self, swept: int) -> None:
        """*RST leaves a current source and two sweeps defined, so every unit is named here."""
        self._swept, self._settings, self._ran_at = None, {}, {}
        unused = [f"SMU{n}" for n in self._smus if n not in self._outputs] + list(OTHER_UNITS)
        commands = [f":PAGE:CHAN:{unit}:DIS" for unit in unused]
        commands += [
            f":PAGE:CHAN:SMU{n}:VNAM 'V{n}';INAM 'I{n}';MODE V;FUNC CONS" for n in self._outputs
        ]
        hold, delay = self._timing.hold, self._timing.delay
        names = [f"'I{n}'" for n in self._measured]
        if swept == SAMPLING:
            # A sweep has at least two points. Autoranging needs an interval of 2 ms.
            commands += [
                ":PAGE:CHAN:MODE SAMP",
                f":PAGE:MEAS:SAMP:MODE LIN;IINT 0.002;POIN 1;HTIM {hold + delay:.7g}",
                ":PAGE:MEAS:SAMP:PER:AUTO ON",
                ":PAGE:MEAS:OSEQ:MODE SEQ",
            ]
        else:
            names.append(f"'V{swept}'")
            commands += [
                ":PAGE:CHAN:MODE SWE",
                f":PAGE:CHAN:SMU{swept}:FUNC VAR1",
                ":PAGE:MEAS:VAR1:SPAC LIN",
                *self._power_limit,
                f":PAGE:MEAS:HTIM {hold:.6g};DEL {delay:.6g};SST COMP",
            ]
        for n, output in self._outputs.items():
            commands.append(f"{_source(n, swept)}:COMP {output.compliance:.6g}")
        commands += _integration(self._timing.integration)
        for n in self._measured:
            output, ranging = self._outputs[n], f":PAGE:MEAS:MSET:SMU{n}:RANG"
            commands.append(f"{ranging}:MODE {'FIX' if output.fixed_range else 'LIM'}")
            commands.append(f"{ranging} {self.floor(output):.6g}")
        # Only what is on the display is measured.
        commands += [":PAGE:DISP:MODE LIST", ":PAGE:DISP:LIST:DEL:ALL"]
        self.send(*commands, f":PAGE:DISP:LIST {','.join(names)}")
        for n, output in self._outputs.items():
            confirm_compliance(self.name, output, self._compliance(n, swept))
        self._swept = swept

    def _compliance(self, channel: int, swept: int) -> float:
        return self.ask_number(f"{_source(channel, swept)}:COMP?")

    def _confirm_pages(self) -> None:
        for n, level in self._ran_at.items():
            output, resolution = self._outputs[n], self._resolution(n)
            held = self._held(n, with_integration=n == max(self._ran_at))  # all share one
            held.confirm(self.name, output, level, resolution, self._timing.integration)

    def _held(self, channel: int, *, with_integration: bool) -> Held:
        """The mode is asked first, since a unit that forces no voltage refuses the rest."""
        source = _source(channel, self._swept or SAMPLING)
        level = f"{source}:STAR?" if channel == self._swept else f"{source}?"
        queries = [f":PAGE:CHAN:SMU{channel}:MODE?", level, f"{source}:COMP?"]
        if with_integration:
            queries += [f"{INTEGRATION}{leaf}?" for leaf in ("", ":SHOR", ":LONG")]
        reply = self.link.query(";".join(queries))
        mode, *answers = reply.split(";")
        if mode != "V" and mode.isalpha():
            return Held(on=not mode.startswith("DIS"), forces_voltage=False)
        if mode != "V" or len(answers) != len(queries) - 1:
            raise self.link.garbled(reply, f"the settings of SMU{channel}")
        held = Held(on=True, level=self.number(answers[0]), compliance=self.number(answers[1]))
        if not with_integration:
            return held
        speed, seconds, cycles = answers[2:]
        speeds = {"SHOR": 50 * self.number(seconds), "MED": 1.0, "LONG": self.number(cycles)}
        if speed not in speeds:
            raise self.link.garbled(speed, "an integration")
        return held._replace(integration=speeds[speed])

    def _longest_run(self, values: Sequence[float]) -> Sequence[float]:
        """What remains of a dual sweep is not symmetric, and has to be split where it turns."""
        if _is_dual(values):
            return values
        return values[: next((k for k, (a, b) in enumerate(pairwise(values), 1) if a == b), None)]

    def _run(self, channel: int, values: Sequence[float], stop: Callable[[], bool]) -> None:
        swept = channel if len(values) > 1 else SAMPLING
        if swept != self._swept:
            self._confirm_pages()  # before they are overwritten, in what may be the same sweep
            self._set_up(swept)
        levels = {**self._levels, channel: values[0]}
        settings = {_source(n, swept): f"{v + 0.0:.7g}" for n, v in levels.items() if n != swept}
        if swept != SAMPLING:
            settings[":PAGE:MEAS:VAR1:MODE"] = _staircase(values)
        changed = [f"{k} {v}" for k, v in settings.items() if self._settings.get(k) != v]
        self._settings = {}
        self.send(*changed)
        self._settings = settings
        self._ran_at = {n: math.nan if n == swept else v for n, v in levels.items()}
        if stop():
            raise Stopped
        self._start_and_wait(len(values), stop)

    def _start_and_wait(self, points: int, stop: Callable[[], bool]) -> None:
        patience = self._longest_time(points)
        state, running = self._state(":PAGE:SCON:SING;"), False
        for waited in self._polls(self._deadline(patience), stop):
            if state != "IDLE":
                running = True
            elif running:
                return
            else:
                # Refused, over already, or not yet begun. The buffer may hold the previous run.
                self.check_errors()
                if waited > START_TIME:
                    break
            state = self._state()
        # *OPC? settles it, but is the last resort, since it may keep an abort from getting in.
        self.link.write("*OPC?")
        try:
            reply = self.link.read_when_ready(patience, stop)
        except Stopped:
            self.link.clear()
            raise
        if reply not in ("1", "+1"):
            raise self.link.garbled(reply, "the end of the measurement")
        self.check_errors()

    def _abort(self, deadline: float) -> None:
        self.link.write(":PAGE:SCON:STOP")
        for _ in self._polls(deadline):
            if self._state(deadline=deadline) == "IDLE":
                return

    def _state(self, before: str = "", deadline: float = math.inf) -> str:
        reply = self._query(before + ":PAGE:SCON:STAT?", deadline)
        if not re.fullmatch("[A-Z]{3,4}", reply):
            raise self.link.garbled(reply, "its state")
        return reply

    def _collect(self, channel: int, values: Sequence[float], deadline: float) -> list[Step]:
        columns = {n: self._currents(n, len(values), deadline) for n in self._measured}
        steps = [
            Step(voltage, dict(zip(columns, row, strict=True)))
            for voltage, *row in zip(values, *columns.values(), strict=False)
        ]
        if len(values) > 1:
            applied = self._values(f"V{channel}", len(values), deadline)
            for step, voltage in zip(steps, applied, strict=False):
                if not math.isclose(voltage, step.voltage, abs_tol=STEP_SLACK):
                    raise self.link.garbled(f"{voltage:g} V", f"the step at {step.voltage:g} V")
        return steps

    def _currents(self, channel: int, planned: int, deadline: float) -> list[Reading]:
        currents = self._values(f"I{channel}", planned, deadline)
        reply = self._query(f":TRAC:STAT? 'I{channel}'", deadline, planned)
        statuses = parse_statuses(reply) or []
        # Markers fill the list after a stop. One with a status of overflow is a reading, though.
        overflowed = {k for k, status in enumerate(statuses) if status & Status.OVERFLOW}
        while currents and math.isnan(currents[-1]) and len(currents) - 1 not in overflowed:
            currents.pop()
        if len(statuses) not in (planned, len(currents)):
            raise self.link.garbled(reply, f"{planned} statuses")
        full_scale = self._outputs[channel].fixed_range  # autoranging does not tell its choice
        return [
            reading(math.nan if k in overflowed else current, statuses[k], full_scale)
            for k, current in enumerate(currents)
        ]

    def _values(self, name: str, planned: int, deadline: float) -> list[float]:
        reply = self._query(f":DATA? '{name}'", deadline, planned)
        values = parse_values(reply)
        if values is None or len(values) != planned:
            raise self.link.garbled(reply, f"a list of {planned} for {name}")
        return values


def _source(channel: int, swept: int) -> str:
    """The branch that holds a channel's level and compliance."""
    if channel == swept:
        return ":PAGE:MEAS:VAR1"
    return f":PAGE:MEAS{':SAMP' if swept == SAMPLING else ''}:CONS:SMU{channel}"


def _integration(cycles: float) -> list[str]:
    if cycles < 1:
        return [f"{INTEGRATION}:SHOR {cycles / 50:.6g}", f"{INTEGRATION} SHOR"]
    if round(cycles) > 1:
        return [f"{INTEGRATION}:LONG {round(cycles)}", f"{INTEGRATION} LONG"]
    return [f"{INTEGRATION} MED"]


def _is_dual(values: Sequence[float]) -> bool:
    return len(values) > 2 and values[0] == values[-1]


def _staircase(values: Sequence[float]) -> str:
    """The step has the sweep's sign and divides its span, so no rule of rounding matters."""
    out = values[: len(values) // 2] if _is_dual(values) else values
    step = Staircase(out[0], out[-1], len(out)).step
    mode = "DOUB" if _is_dual(values) else "SING"
    return f"{mode};STAR {out[0] + 0.0:.7g};STOP {out[-1] + 0.0:.7g};STEP {step:.7g}"
