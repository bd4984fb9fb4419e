"""Keysight B1500A, E5270B and E5260 analyzers, in their FLEX command set."""

import math
import re
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from drivers.base import Driver
from drivers.errors import InstrumentError, SetupError
from drivers.limits import (
    Range,
    confirm_compliance,
    fitting_range,
    require,
    slow_range_time,
    try_each,
)
from drivers.meters.flex_models import B1500A, MAINFRAMES, MCSMU, MODULES, Mainframe
from drivers.meters.flex_replies import ITEM_WIDTH, STATUSES, parse_item, range_shown
from drivers.meters.readback import Held, learn_model, levels_of
from drivers.meters.smu_kinds import Smu, first_able
from drivers.source_meter import Output, Reading, Staircase, Step, Timing, in_turn, reading

MAX_POINTS = 1001  # the lowest of the figures that the sources give
RANGING_TIME = 0.25  # seconds that autoranging can add to a reading, down to 1 nA
RESET_TIME = 10.0
QUICK_STEP = 0.1  # seconds; three such steps can be read at once, and a stop still seen in time
MAX_CYCLES = 100
ERROR_QUEUE = 30
UNKNOWN_COMMAND, INTERLOCK_ERROR = 100, 202
OLD_RANGE_CODES = {11: 20, 12: 200, 13: 400, 14: 1000, 15: 2000}  # other names for the same


class B1500(Driver):
    """A channel is a slot number."""

    TITLE = "Keysight B1500A, E5270B or E5260"
    MODELS = tuple(MAINFRAMES)
    IDENTITY = rf"\b({'|'.join(MODELS)})\b"
    WRITE_TERMINATION = "\r\n"
    READY_BIT = 1  # 16 means that it is ready for commands
    holds_bias = True

    _outputs: Mapping[int, Output] = {}
    _timing = Timing()
    _modules: Sequence[str] = ()
    _was_reset = False
    _range_codes: Mapping[int, int] = {}  # one voltage range for all of a channel's levels
    _usable_ranges: Mapping[int, Sequence[float]] = {}  # of current, from the floor up
    _found_off: Collection[int] = ()  # by `take_over`. Such a channel refuses even 0 V.

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Without a connection, this accepts what any module that fits the slot could do."""
        for output in outputs:
            self._smu(output)
        cycles = _cycles(timing)
        what = "an integration" + " times averaging" * (timing.averaging != 1)
        if cycles < 1 and self._mainframe.below_one_cycle:
            require(self.name, f"{what} below one cycle", cycles, 1e-4, 1, 1e-4)
        else:
            require(self.name, f"{what} in line cycles", cycles, 1, MAX_CYCLES, 1)
        require(self.name, "a hold", timing.hold, 0, 655.35, 0.01)
        require(self.name, "a delay", timing.delay, 0, 65.535, 1e-4)

    def floor(self, output: Output) -> float:
        """1 nA unless the output asks for another, or the module ends above that."""
        return self._smu(output).floor(output)

    def connector(self, output: Output | None) -> str:
        """Kelvin sensing needs the second cable and no setting."""
        if output is None:
            return "the ground unit (GNDU)"
        jacks = "Force and Sense" if output.remote_sense else "Force"
        return f"{jacks} of the SMU in slot {output.channel}"

    def open_causes(self, outputs: Sequence[Output]) -> list[str]:
        """Its panel and its software number the SMUs otherwise than its commands do."""
        slots = ", ".join(map(str, sorted(output.channel for output in outputs)))
        return [
            f"{self.name} switches on only the SMUs that the recipe names, so a source or body "
            "that is cabled to another floats. Name that SMU, or move the cable to the ground "
            "unit (GNDU).",
            f"A channel of {self.name} is a slot number ({slots} here), which need not be the "
            "number on the SMU's label.",
        ]

    def connect(self) -> str:
        """Also learn which modules are fitted."""
        identity = super().connect()
        self._was_reset = False
        self._learn_modules()
        return identity

    def resynchronise(self) -> None:
        """Another program may have used it meanwhile."""
        self._was_reset = False
        super().resynchronise()
        learn_model(self)
        if not self._modules:
            self._learn_modules()

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Settings made before CN can be lost, so all are sent after it."""
        self._outputs, self._timing = {output.channel: output for output in outputs}, timing
        self._range_codes = {o.channel: _range_code(self._voltage_range(o)) for o in outputs}
        self._usable_ranges = {
            o.channel: [r for r in self._smu(o).current_ranges if r > self.floor(o) / 2]
            for o in outputs
        }
        self._found_off = ()
        send, channels = self.link.write, ",".join(map(str, self._outputs))
        if not self._was_reset:
            send("*RST")  # time stamps, wait factors and switch paths may be another program's
            self._check_errors(RESET_TIME)
            self._was_reset = True
        send("FMT 1,1")
        send(f"CN {channels}")
        send(f"FL 1,{channels}")  # the filter keeps spikes and overshoot from the device
        for output in outputs:
            send(self._level(output.channel, 0))
        send(self._integration)
        for channel in self._measured:
            converter = f"AAD {channel},{int(_cycles(timing) >= 1)};"
            ranging = f"CMM {channel},1;RI {channel},{self._ranging(channel)}"
            send(converter * self._mainframe.two_converters + ranging)
        send("MM 2," + ",".join(map(str, self._measured)))
        send(_waits(timing))
        self._check_errors()
        # A model that does not know the command has no series resistor to take out.
        send(";".join(f"SSR {channel},0" for channel in self._outputs))
        self._check_errors(harmless=UNKNOWN_COMMAND)
        for output in outputs:
            held = self._held(output.channel)
            if held.on and held.forces_voltage:
                confirm_compliance(self.name, output, held.compliance)
            self._confirm(output, held, 0.0)

    def force(self, channel: int, voltage: float) -> None:
        """The error query is answered only once the level is applied."""
        if channel not in self._found_off:
            self.link.write(self._level(channel, voltage))
            self._check_errors()

    def read(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """High-speed spot readings, which leave the sweep's settings alone."""
        return in_turn(partial(self._spot, stop), self._measured)

    def read_sparing(self, spared: int, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """See `Sparing`."""
        return in_turn(partial(self._spot, stop), self._measured, spared)

    def _spot(self, stop: Callable[[], bool], channel: int) -> Reading:
        self.link.write(f"TI {channel},{self._ranging(channel)}")
        reply = self.link.read_when_ready(self._timing.step_time(1) + self._ranging_time, stop)
        return self._current(reply, channel)

    def confirm(self, levels: Mapping[int, float]) -> None:
        """One exchange for each channel, since it keeps only one reply."""
        for channel, output in self._outputs.items():
            self._confirm(output, self._held(channel), levels[channel])

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:
        """Each level goes with the range that was found, and the lower of the two compliances."""
        self._pending_errors()
        found = {output.channel: self._source(output.channel) for output in outputs}
        held = {channel: settings for channel, (settings, _) in found.items()}
        self._range_codes = {
            channel: self._present_range(channel, code, settings.level)
            for channel, (settings, code) in found.items()
        }
        self._outputs = {
            o.channel: replace(o, compliance=limit)
            if (limit := abs(held[o.channel].compliance)) < o.compliance
            else o
            for o in outputs
        }
        self._found_off = {channel for channel in held if not held[channel].on}
        return levels_of(held)

    def can_sweep(self, channel: int, staircase: Staircase) -> bool:  # noqa: ARG002
        """Any channel can."""
        return staircase.points <= MAX_POINTS

    def sweep(
        self, channel: int, staircase: Staircase, stop: Callable[[], bool]
    ) -> Generator[Sequence[Step], None, None]:
        """Nothing is sent while it runs, since any command would keep an abort from getting in."""
        setting = (
            f"WV {channel},{3 if staircase.dual else 1},{self._range_codes[channel]},"
            f"{staircase.start:.9g},{staircase.stop:.9g},{staircase.points},"
            f"{self._outputs[channel].compliance:.6g}"
        )
        # `confirm` reads none of these back, so each sweep gets them anew.
        self.link.write(f"{self._integration};{_waits(self._timing)};{setting}")
        self._check_errors()
        self.link.write("XE")
        values, items = staircase.values(), len(self._measured) + 1
        step_time = self._timing.step_time(items - 1)
        stride = 3 if step_time + slow_range_time(self._outputs.values()) < QUICK_STEP else 1
        longest_step = 2 * step_time + self._ranging_time
        for done in range(0, len(values), stride):
            expected = values[done : done + stride]
            last = done + stride >= len(values)
            patience = stride * longest_step + (done == 0) * self._timing.hold
            text = self.link.read_exactly(len(expected) * items * ITEM_WIDTH + last, patience, stop)
            if not text.endswith("\r\n" if last else ","):
                raise self.link.garbled(text, "sweep data")
            fields = text.rstrip(",\r\n").split(",")
            if len(fields) != len(expected) * items:
                raise self.link.garbled(text, "sweep data")
            yield [
                self._step(fields[k * items : (k + 1) * items], channel, voltage)
                for k, voltage in enumerate(expected)
            ]
        self._check_errors()

    def interrupt(self) -> None:
        """AB and BC must each be sent alone."""
        self.link.write("AB")
        self.link.write("BC")
        self.link.drain()

    def make_safe(self) -> None:
        """A channel list would be refused at high voltage, or for a channel that is off."""
        try_each(lambda: self.link.write("DZ"), lambda: self.link.write("CL"))
        switches = self.link.query("*LRN? 0")
        if not switches.strip().upper().startswith("CL"):
            raise InstrumentError(f"{self.name} reports its outputs as {switches!r}, not as off.")
        self._pending_errors()

    @property
    def _measured(self) -> list[int]:
        return [channel for channel, output in self._outputs.items() if output.measured]

    @property
    def _mainframe(self) -> Mainframe:
        return MAINFRAMES.get(self.model, B1500A)

    @property
    def _ranging_time(self) -> float:
        return RANGING_TIME * len(self._measured) + slow_range_time(self._outputs.values())

    @property
    def _integration(self) -> str:
        """Only the high-speed converter can integrate for less than a line cycle."""
        if (cycles := _cycles(self._timing)) < 1:
            return f"AIT 0,3,{cycles / 50:.6g}"
        return f"{'AIT 1,2,' if self._mainframe.two_converters else 'AV -'}{round(cycles)}"

    def _learn_modules(self) -> None:
        reply = self.link.query("UNT?")
        if not re.fullmatch(r"\w+,[^;]*(;\w+,[^;]*)*;?", reply.replace(" ", ""), re.ASCII):
            raise self.link.garbled(reply, "the list of its modules")
        self._modules = [slot.strip()[:5].split(",")[0] for slot in reply.split(";")]

    def _candidates(self, channel: int) -> list[Smu]:
        """The SMU in that slot or, before connecting, all that could be there."""
        if not self._modules:
            require(self.name, "a channel (slot number)", channel, 1, self._mainframe.slots)
            return self._mainframe.possible(channel)
        slots = dict(enumerate(self._modules, 1))
        fitted = {n: MODULES[module] for n, module in slots.items() if module in MODULES}
        if channel in fitted:
            return [fitted[channel]]
        found = (
            "an MCSMU, whose ranges end at 10 uA and are too coarse for a threshold,"
            if slots.get(channel) == MCSMU
            else "no SMU"
        )
        raise SetupError(
            f"{self.name} has {found} in slot {channel}. A channel is a slot number, and its "
            f"SMUs are in slots {', '.join(map(str, fitted)) or 'unknown to this driver'}."
        )

    def _smu(self, output: Output) -> Smu:
        smus = self._candidates(output.channel)
        return first_able(smus, lambda smu: smu.check(self.name, output))

    def _voltage_range(self, output: Output) -> Range:
        return fitting_range(self.name, output, self._candidates(output.channel)[0].voltage_ranges)

    def _present_range(self, channel: int, code: int, level: float) -> int:
        """The code that holds a live output on the range that it is on, all the way down."""
        if math.isnan(level):
            return 0
        ranges = self._candidates(channel)[0].voltage_ranges
        needed = next((r for r in ranges if abs(level) <= r.volts), ranges[-1])
        return max(_range_code(needed), code)

    def _ranging(self, channel: int) -> int:
        """11 autoranges down to 1 nA, 12 to 10 nA and so on. The negative is that range alone."""
        output = self._outputs[channel]
        code = 20 + round(math.log10(self._candidates(channel)[0].floor(output)))
        return -code if output.fixed_range else code

    def _held(self, channel: int) -> Held:
        return self._source(channel)[0]

    def _source(self, channel: int) -> tuple[Held, int]:
        """A channel's settings, and the code of its voltage range."""
        reply = self.link.query(f"*LRN? {channel}")
        command, *fields = reply.split(";")[0].replace(" ", "").split(",")
        if command == f"CL{channel}":
            return Held(on=False), 0
        if command == f"DI{channel}":
            return Held(on=True, forces_voltage=False), 0
        if command != f"DV{channel}" or len(fields) < 3:
            raise self.link.garbled(reply, "the channel's settings")
        code, level, compliance = map(self.number, fields[:3])
        held = Held(on=True, level=level, compliance=compliance)
        return held, OLD_RANGE_CODES.get(round(code), round(code))

    def _confirm(self, output: Output, held: Held, level: float) -> None:
        resolution = self._voltage_range(output).resolution
        held.confirm(self.name, output, level, resolution, self._timing.integration)

    def _level(self, channel: int, voltage: float) -> str:
        code, compliance = self._range_codes[channel], self._outputs[channel].compliance
        return f"DV {channel},{code},{voltage:.9g},{compliance:.6g}"

    def _current(self, text: str, channel: int) -> Reading:
        item = parse_item(text)
        if item is None or item[1:3] != (channel, "I") or item[0] not in STATUSES:
            raise self.link.garbled(text, f"a current of channel {channel}")
        output, ranges = self._outputs[channel], self._usable_ranges[channel]
        return reading(item[3], STATUSES[item[0]], output.fixed_range or range_shown(text, ranges))

    def _step(self, fields: Sequence[str], channel: int, voltage: float) -> Step:
        source = parse_item(fields[-1])
        if source is None or source[1:3] != (channel, "V") or abs(source[3] - voltage) > 6e-3:
            raise self.link.garbled(fields[-1], f"the step at {voltage:g} V")
        currents = zip(self._measured, fields, strict=False)
        return Step(source[3], {c: self._current(text, c) for c, text in currents})

    def _pending_errors(self, patience: float = 0.0) -> list[tuple[int, str]]:
        """Empty the error queue, and return each error's code and report."""
        timeout = self.link.address.timeout + patience
        if not self._mainframe.has_errx:
            reply = self.link.query("ERR?", timeout)
            if not re.fullmatch(r"\+?\d+(, ?\+?\d+){3}", reply, re.ASCII):
                raise self.link.garbled(reply, "four error codes")
            codes = filter(None, map(int, reply.split(",")))
            return [(code, f"{code},{self.link.query(f'EMG? {code}')}") for code in codes]
        errors = []
        for _ in range(ERROR_QUEUE + 1):
            reply = self.link.query("ERRX?", timeout)
            if not re.fullmatch(r'[+-]?\d+, ?".*"', reply):
                raise self.link.garbled(reply, "an error report")
            if not (code := int(reply.split(",")[0])):
                break
            errors.append((code, reply))
        return errors

    def _check_errors(self, patience: float = 0.0, *, harmless: int = 0) -> None:
        if errors := [error for error in self._pending_errors(patience) if error[0] != harmless]:
            report = f"{self.name} reports {'; '.join(text for _, text in errors)}."
            if any(code == INTERLOCK_ERROR for code, _ in errors):
                raise SetupError(f"{report} Close the lid, or check its interlock.")
            raise InstrumentError(report)


def _cycles(timing: Timing) -> float:
    """Its converters average by repeating, so averaging multiplies the integration."""
    return round(timing.integration * timing.averaging, 9)


def _waits(timing: Timing) -> str:
    return f"WT {timing.hold:.6g},{timing.delay:.6g};WM 1,1"


def _range_code(chosen: Range) -> int:
    """It names only a floor, which fixes the range as long as no level is above it."""
    return round(10 * chosen.volts)
