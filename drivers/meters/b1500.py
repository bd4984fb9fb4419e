"""Keysight B1500A semiconductor device analyzer, in its FLEX command set."""

import re
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from dataclasses import replace

from drivers.base import Driver
from drivers.errors import InstrumentError, SetupError
from drivers.limits import Range, confirm_compliance, fitting_range, require, try_each
from drivers.meters.readback import Held, levels_of
from drivers.source_meter import Output, Reading, Staircase, Status, Step, Timing, reading

SMU_MODULES = ("B1510", "B1511", "B1514", "B1517")
RANGES = (
    Range(2, 100e-6, 1.0),
    Range(5, 250e-6, 1.0),
    Range(20, 1e-3, 1.0),
    Range(40, 2e-3, 0.5),
    Range(100, 5e-3, 0.125),
    Range(200, 10e-3, 0.05),
)
# The high-power module has the limits above. These are the others'.
MEDIUM_POWER = (
    Range(2, 100e-6, 0.1),
    Range(5, 250e-6, 0.1),
    Range(20, 1e-3, 0.1),
    Range(40, 2e-3, 0.05),
    Range(100, 5e-3, 0.02),
)
MAX_POINTS = 1001  # the lowest of the figures that the sources give
RANGING_TIME = 0.5  # seconds that autoranging can add to a step
ITEM = re.compile(r"([NTCVXFWE])([A-J])([IV])([+-][\d.]{7}E[+-]\d\d| ?199\.999E\+99)")
INTERLOCK_ERROR = 202
ITEM_WIDTH = 16  # with its comma
STATUSES = {
    "N": Status.NORMAL,
    "T": Status.OTHER_COMPLIANCE,
    "C": Status.COMPLIANCE,
    "V": Status.OVERFLOW,
    "X": Status.UNSETTLED,
    "F": Status.UNSETTLED,
}


def parse_item(text: str) -> tuple[str, int, str, float] | None:
    """The status letter, channel, quantity and number of one FMT 1 item."""
    match = ITEM.fullmatch(text)
    if match is None or match[4].count(".") != 1:
        return None
    return match[1], ord(match[2]) - ord("A") + 1, match[3], float(match[4])


class B1500(Driver):
    """A channel is a slot number."""

    TITLE = "Keysight B1500A"
    IDENTITY = r"\bB150[05]A\b"
    WRITE_TERMINATION = "\r\n"
    holds_bias = True

    _outputs: Mapping[int, Output] = {}
    _timing = Timing()
    _modules: Sequence[str] = ()
    _found_off: Collection[int] = ()  # by `take_over`. Such a channel refuses even 0 V.

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Without a connection, this assumes the most capable module in each slot."""
        for output in outputs:
            require(self.name, "a channel (slot number)", output.channel, 1, 10)
            require(self.name, "a compliance", output.compliance, 1e-12, 1)
            fitting_range(self.name, output, self._ranges(output.channel))
        if timing.integration < 1:
            require(self.name, "an integration below one cycle", timing.integration, 1e-4, 1, 1e-4)
        else:
            require(self.name, "an integration above one cycle", timing.integration, 1, 100, 1)
        require(self.name, "a hold", timing.hold, 0, 655.35, 0.01)
        require(self.name, "a delay", timing.delay, 0, 65.535, 1e-4)

    def connect(self) -> str:
        """Also learn which modules are fitted."""
        identity = super().connect()
        reply = self.link.query("UNT?")
        self._modules = [slot.split(",")[0].strip() for slot in reply.split(";")]
        return identity

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Settings made before CN can be lost, so all are sent after it."""
        self._outputs, self._timing = {output.channel: output for output in outputs}, timing
        self._found_off = ()
        send = self.link.write
        send("FMT 1,1")
        send("CN " + ",".join(map(str, self._outputs)))
        for output in outputs:
            send(self._level(output.channel, 0))
        converter = int(timing.integration >= 1)
        send(_integration(timing))
        for channel in self._measured:
            lowest = _lowest_range(self._outputs[channel])
            send(f"AAD {channel},{converter};CMM {channel},1;RI {channel},{lowest}")
        send("MM 2," + ",".join(map(str, self._measured)))
        send(_waits(timing))
        self._check_errors()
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
        readings = {}
        for channel in self._measured:
            self.link.write(f"TI {channel},{_lowest_range(self._outputs[channel])}")
            reply = self.link.read_when_ready(self._timing.step_time(1) + RANGING_TIME, stop)
            readings[channel] = self._current(reply, channel)
        return readings

    def confirm(self, levels: Mapping[int, float]) -> None:
        """One exchange for each channel, since it keeps only one reply."""
        for channel, output in self._outputs.items():
            self._confirm(output, self._held(channel), levels[channel])

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:
        """Each level is sent with a compliance, so the lower of its own and ours is kept."""
        self._pending_errors()
        held = {output.channel: self._held(output.channel) for output in outputs}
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
            f"WV {channel},{3 if staircase.dual else 1},0,{staircase.start:.9g},"
            f"{staircase.stop:.9g},{staircase.points},{self._outputs[channel].compliance:.6g}"
        )
        # `confirm` reads none of these back, so each sweep gets them anew.
        self.link.write(f"{_integration(self._timing)};{_waits(self._timing)};{setting}")
        self._check_errors()
        self.link.write("XE")
        values, items = staircase.values(), len(self._measured) + 1
        step_time = self._timing.step_time(items - 1)
        stride = 3 if step_time < 0.1 else 1  # few enough to see a stop request in time
        for done in range(0, len(values), stride):
            expected = values[done : done + stride]
            last = done + stride >= len(values)
            patience = stride * (2 * step_time + RANGING_TIME) + (done == 0) * self._timing.hold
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

    def _ranges(self, channel: int) -> Sequence[Range]:
        if not self._modules:
            return RANGES
        fitted = {n: m for n, m in enumerate(self._modules, 1) if m.startswith(SMU_MODULES)}
        if channel not in fitted:
            raise SetupError(
                f"{self.name} has no SMU in slot {channel}. A channel is a slot number, and its "
                f"SMUs are in slots {', '.join(map(str, fitted)) or 'unknown to this driver'}."
            )
        # The high-power module has no 5 V range.
        return RANGES[:1] + RANGES[2:] if fitted[channel].startswith("B1510") else MEDIUM_POWER

    def _held(self, channel: int) -> Held:
        reply = self.link.query(f"*LRN? {channel}")
        command, *fields = reply.split(";")[0].replace(" ", "").split(",")
        if command == f"CL{channel}":
            return Held(on=False)
        if command == f"DI{channel}":
            return Held(on=True, forces_voltage=False)
        if command != f"DV{channel}" or len(fields) < 3:
            raise self.link.garbled(reply, "the channel's settings")
        return Held(on=True, level=self.number(fields[1]), compliance=self.number(fields[2]))

    def _confirm(self, output: Output, held: Held, level: float) -> None:
        resolution = fitting_range(self.name, output, self._ranges(output.channel)).resolution
        held.confirm(self.name, output, level, resolution, self._timing.integration)

    def _level(self, channel: int, voltage: float) -> str:
        return f"DV {channel},0,{voltage:.9g},{self._outputs[channel].compliance:.6g}"

    def _current(self, text: str, channel: int) -> Reading:
        item = parse_item(text)
        if item is None or item[1:3] != (channel, "I") or item[0] not in STATUSES:
            raise self.link.garbled(text, f"a current of channel {channel}")
        return reading(item[3], STATUSES[item[0]])

    def _step(self, fields: Sequence[str], channel: int, voltage: float) -> Step:
        source = parse_item(fields[-1])
        if source is None or source[1:3] != (channel, "V") or abs(source[3] - voltage) > 6e-3:
            raise self.link.garbled(fields[-1], f"the step at {voltage:g} V")
        currents = zip(self._measured, fields, strict=False)
        return Step(source[3], {c: self._current(text, c) for c, text in currents})

    def _pending_errors(self) -> list[str]:
        errors: list[str] = []
        for _ in range(31):  # the queue holds 30
            reply = self.link.query("ERRX?")
            if not re.fullmatch(r'[+-]?\d+, ?".*"', reply):
                raise self.link.garbled(reply, "an error report")
            if int(reply.split(",")[0]) == 0:
                break
            errors.append(reply)
        return errors

    def _check_errors(self) -> None:
        if errors := self._pending_errors():
            report = f"{self.name} reports {'; '.join(errors)}."
            if any(int(error.split(",")[0]) == INTERLOCK_ERROR for error in errors):
                raise SetupError(f"{report} Close the lid, or check its interlock.")
            raise InstrumentError(report)


def _integration(timing: Timing) -> str:
    """Only the high-speed converter can integrate for less than a line cycle."""
    if timing.integration >= 1:
        return f"AIT 1,2,{round(timing.integration)}"
    return f"AIT 0,3,{timing.integration / 50:.6g}"


def _waits(timing: Timing) -> str:
    return f"WT {timing.hold:.6g},{timing.delay:.6g};WM 1,1"


def _lowest_range(output: Output) -> int:
    """The code of the lowest range for autoranging: 11 is 1 nA, which every module has."""
    code = 11
    while output.coarse and 10.0 ** (code - 19) <= 0.101 * output.compliance:
        code += 1
    return code
