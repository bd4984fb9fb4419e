"""Keithley 2600B System SourceMeter, in TSP.

A sweep is a Lua loop that runs in the instrument. Unlike the trigger model, a loop can look at each
reading, so it ends at the very step where the gate reaches compliance, even if the link is down.
"""

import math
import re
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from drivers.base import Driver
from drivers.errors import InstrumentError, SetupError
from drivers.limits import Range, confirm_compliance, fitting_range, require, try_each
from drivers.meters.readback import Held, changed, levels_of
from drivers.source_meter import Output, Reading, Staircase, Status, Step, Timing, reading


@dataclass(frozen=True)
class Series:
    """The limits that some models share, for continuous output."""

    ranges: tuple[Range, ...]
    least_compliance: float
    lowest_range: float


TO_40_V = (Range(0.1, 5e-6, 3), Range(1, 50e-6, 3), Range(6, 50e-6, 3), Range(40, 500e-6, 1))
TO_200_V = (
    Range(0.2, 5e-6, 1.5),
    Range(2, 50e-6, 1.5),
    Range(20, 500e-6, 1.5),
    Range(200, 5e-3, 0.1),
)
SERIES = {
    "263": Series(TO_200_V, 100e-12, 1e-9),
    "261": Series(TO_200_V, 10e-9, 100e-9),
    "260": Series(TO_40_V, 10e-9, 100e-9),
}
ONE_CHANNEL = ("2601B", "2611B", "2635B")
SMUS = {1: "smua", 2: "smub"}
MODEL = r"26(?:0[124]|1[124]|3[456])B"
NUMBER = re.compile(r"-?\d\.\d{5,15}[eE][+-]\d\d", re.ASCII)
TAG = "vt_step"  # begins each line of readings
OVER_TEMPERATURE, IN_COMPLIANCE = 0x02, 0x40
INTERLOCK_ERROR = 802
CLOSE_THE_LID = "Close its interlock, or the lid on its output-enable line."
# Of `source`, and undone by a reset: the lid switch, the power limit, and the limit while off.
PROTECTIONS = ("outputenableaction", "limitp", "offlimiti")
SETTINGS = ("source.output", "source.func", "source.levelv", "source.limiti", "measure.nplc")
MAX_ERRORS = 100
RANGING_TIME = 2.0  # seconds that autoranging and its delays can add to a reading
LONGEST_WAIT = 0.5  # in case an abort is heeded only between statements


def parse_numbers(text: str) -> list[float] | None:
    """The numbers of one `print`. Each has its whole exponent, so a cut one does not pass."""
    fields = text.split("\t")
    return [float(f) for f in fields] if all(map(NUMBER.fullmatch, fields)) else None


def parse_error(text: str) -> tuple[int, str] | None:
    """The code and message of an entry of the error queue."""
    fields = text.split("\t")
    code = parse_numbers(fields[0])
    return (round(code[0]), fields[1]) if code and len(fields) == 4 else None


class Keithley2600(Driver):
    """Channel 1 is smua, and channel 2 is smub."""

    TITLE = "Keithley 2600B"
    IDENTITY = rf"Keithley.*\bModel {MODEL}\b"
    holds_bias = True

    _model = ""
    _outputs: Mapping[int, Output] = {}
    _timing = Timing()
    _configured = False
    _request = 0  # is echoed with the readings, so that a stale line cannot pass

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Without a connection, this accepts what any one model could do."""
        for output in outputs:
            require(
                f"{self.name} {self._model}".strip(), "a channel", output.channel, 1, self._last
            )
        require(self.name, "an integration", timing.integration, 0.001, 25)
        refusals = []
        for series in [self._series] if self._model else SERIES.values():
            try:
                for output in outputs:
                    least, most = series.least_compliance, series.ranges[0].amperes
                    require(self.name, "a compliance", output.compliance, least, most)
                    fitting_range(self.name, output, series.ranges)
            except SetupError as refusal:
                refusals.append(refusal)
            else:
                return
        raise refusals[0]

    def connect(self) -> str:
        """Also learn the model, and undo what another program may have done to the replies."""
        try:
            identity = super().connect()
        except SetupError as stranger:
            if TAG not in str(stranger):
                raise
            self.resynchronise()  # the sweep of a run that was killed is still going
            identity = super().connect()
        self._configured = False
        self._get_acquainted()
        return identity

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """A refused setting stops nothing after it, so all are checked before switching on."""
        wanted = {output.channel: output for output in outputs}
        known = self._configured and (wanted, timing) == (self._outputs, self._timing)
        if not (known and self._is_as_left()):
            self._outputs, self._timing, self._configured = wanted, timing, False
            for output in outputs:
                self._set_up(output)
            # One line each: a link lost inside `loadscript` would leave it deaf to output-off.
            for function in self._functions():
                self.link.write(function)
            self._check_errors()
            limits = self._ask(*(f"{SMUS[channel]}.source.limiti" for channel in wanted))
            for output, limit in zip(outputs, limits, strict=True):
                confirm_compliance(self.name, output, limit)
            self._configured = True
        self._switch_on()

    def force(self, channel: int, voltage: float) -> None:
        """The automatic source delay holds the reply back until the level has settled."""
        self._check_errors(f"{SMUS[channel]}.source.levelv = {voltage:.9g}")

    def read(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """Both channels integrate at the same time."""
        self.link.write(f"vt_read({self._next_request()}, 0)")
        line = self.link.read_when_ready(self._timing.step_time(1) + RANGING_TIME, stop)
        return self._step(line, 0)[1]

    def confirm(self, levels: Mapping[int, float]) -> None:
        """One exchange."""
        for channel, held in self._held(self._outputs.values()).items():
            output, cycles = self._outputs[channel], self._timing.integration
            held.confirm(self.name, output, levels[channel], self._range(output).resolution, cycles)

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:
        """`force` sends only a level, so it needs no more than an empty error queue."""
        self.link.write("errorqueue.clear()")
        return levels_of(self._held(outputs))

    def can_sweep(self, channel: int, staircase: Staircase) -> bool:  # noqa: ARG002
        """The loop would outrun a serial port, and leave the device far ahead of the data."""
        return not self.link.address.is_serial

    def sweep(
        self, channel: int, staircase: Staircase, stop: Callable[[], bool]
    ) -> Generator[Sequence[Step], None, None]:
        """Nothing is sent while it runs, and each step is printed as soon as it is taken."""
        values, timing = staircase.values(), self._timing
        # Whole microvolts add up exactly, so the last step cannot overshoot.
        start, step = round(staircase.start * 1e6), round(staircase.step * 1e6)
        self.link.write(
            f"vt_sweep({self._next_request()}, {SMUS[channel]}, {start}, {step}, "
            f"{staircase.points}, {len(values)})"
        )
        for k, voltage in enumerate(values):
            patience = timing.step_time(1) + RANGING_TIME + (k == 0) * timing.hold
            line = self.link.read_when_ready(patience, stop)
            levels, readings = self._step(line, k)
            if not math.isclose(levels[channel], voltage, rel_tol=1e-5, abs_tol=1e-6):
                raise self.link.garbled(line, f"the step at {voltage:g} V")
            yield [Step(voltage, readings)]
            if any(readings[gate].status & Status.COMPLIANCE for gate in self._watched):
                raise SetupError(f"{self.name} ended the sweep, as the gate reached compliance.")
        self._check_errors()

    def interrupt(self) -> None:
        """`abort` ends the loop, and *CLS discards what it had printed. Each must be alone."""
        self.link.write("abort")
        self.link.write("*CLS")
        self.link.drain()

    def resynchronise(self) -> None:
        """It may have been switched off and on meanwhile, or used by another program."""
        self._configured = False
        super().resynchronise()
        self._get_acquainted()

    def make_safe(self) -> None:
        """Also ends a sweep of the trigger model, which another program may have left running."""
        channels = sorted(range(self._last, 0, -1), key=lambda channel: channel in self._watched)
        smus = [SMUS[channel] for channel in channels]  # the gate comes last
        steps = ("abort()", "source.levelv = 0", "source.leveli = 0", "source.output = 0")
        messages = [*(f"{smu}.{step}" for step in steps for smu in smus), "errorqueue.clear()"]
        try_each(*(partial(self.link.write, message) for message in messages))
        if any(self._ask(*(f"{smu}.source.{x}" for smu in smus for x in ("output", "levelv")))):
            raise InstrumentError(f"{self.name} reports an output that is not at zero and off.")

    @property
    def _last(self) -> int:
        return 1 if self._model in ONE_CHANNEL else 2

    @property
    def _series(self) -> Series:
        return SERIES[self._model[:3]]

    @property
    def _watched(self) -> list[int]:
        return [c for c, output in self._outputs.items() if output.measured and output.coarse]

    def _get_acquainted(self) -> None:
        self.link.write("localnode.prompts = 0 localnode.showerrors = 0 format.asciiprecision = 7")
        identity = self.link.skip_to(self.IDENTITY_QUERY, self.recognises)
        self._model = re.findall(MODEL, identity.upper())[0]

    def _range(self, output: Output) -> Range:
        return fitting_range(self.name, output, self._series.ranges)

    def _held(self, outputs: Collection[Output]) -> dict[int, Held]:
        numbers = iter(self._ask(*(f"{SMUS[o.channel]}.{x}" for o in outputs for x in SETTINGS)))
        channels = {}
        for output in outputs:
            on, function, level, limit, cycles = islice(numbers, len(SETTINGS))
            cycles = cycles if output.measured else math.nan
            channels[output.channel] = Held(on == 1, function == 1, level, limit, cycles)
        return channels

    def _is_as_left(self) -> bool:
        """Whether switching on would give 0 V, with the settings that were last sent."""
        return not any(
            held._replace(on=True).difference(self._outputs[c], 0.0, 0.0, self._timing.integration)
            for c, held in self._held(self._outputs.values()).items()
        )

    def _switch_on(self) -> None:
        """An open lid may keep an output off without an error, so each is read back."""
        switches = [f"{SMUS[channel]}.source.output" for channel in self._outputs]
        commands = " ".join(f"{switch} = 1" for switch in switches)
        errors, *states = self._ask("errorqueue.count", *switches, after=commands)
        if errors:
            raise self._reported()
        if not all(states):
            raise SetupError(f"{self.name} keeps an output off. {CLOSE_THE_LID}")

    def _set_up(self, output: Output) -> None:
        smu = SMUS[output.channel]
        # One message, so that no crash can fall between the reset and the protections' return.
        names, kept = ", ".join(PROTECTIONS), ", ".join(f"{smu}.source.{x}" for x in PROTECTIONS)
        self.link.write(f"local {names} = {kept} {smu}.reset() {kept} = {names}")
        # A fixed source range, since a change of range makes the output spike.
        volts = self._range(output).volts
        self.link.write(
            f"{smu}.source.func = {smu}.OUTPUT_DCVOLTS "
            f"{smu}.source.rangev = {volts:g} {smu}.source.limiti = {output.compliance:.6g} "
            f"{smu}.source.delay = {smu}.DELAY_AUTO"
        )
        if output.measured:
            decade = 10.0 ** math.floor(math.log10(0.101 * output.compliance))
            lowest = max(self._series.lowest_range, output.coarse * decade)
            self.link.write(
                f"{smu}.measure.nplc = {self._timing.integration:.6g} "
                f"{smu}.measure.autorangei = {smu}.AUTORANGE_ON "
                f"{smu}.measure.lowrangei = {lowest:g} {smu}.measure.delay = {smu}.DELAY_AUTO"
            )

    def _functions(self) -> list[str]:
        """The Lua that `read` and `sweep` call, made for the present outputs and timing."""
        starts, fields = "", ""
        for channel, output in self._outputs.items():
            smu = SMUS[channel]
            fields += f", {smu}.source.output, {smu}.source.levelv"
            if output.measured:
                starts += f"vt_start({smu}) "
                fields += f", {smu}.nvbuffer1.readings[1], {smu}.nvbuffer1.statuses[1]"
        zero = "".join(f"{SMUS[c]}.source.levelv = 0 " for c in reversed(list(self._outputs)))
        guard = "".join(
            f"if bit.bitand({SMUS[gate]}.nvbuffer1.statuses[1], {IN_COMPLIANCE}) ~= 0 "
            f"then {zero}return end "
            for gate in self._watched
        )
        return [
            # Without clearcache, a buffer can answer with the reading before.
            "function vt_start(smu) smu.nvbuffer1.clear() smu.nvbuffer1.clearcache() "
            "smu.measure.overlappedi(smu.nvbuffer1) end",
            f"function vt_read(request, k) {starts}waitcomplete() "
            f'print("{TAG}", request, k, errorqueue.count{fields}) end',
            "function vt_sweep(request, smu, start, step, points, count) "
            f"smu.source.levelv = start / 1e6 {_wait(self._timing.hold)}for k = 0, count - 1 do "
            "smu.source.levelv = (start + step * math.min(k, 2 * points - 1 - k)) / 1e6 "
            f"{_wait(self._timing.delay)}vt_read(request, k) {guard}end "
            "smu.source.levelv = start / 1e6 end",
        ]

    def _next_request(self) -> int:
        self._request = self._request % 99_999 + 1
        return self._request

    def _step(self, line: str, k: int) -> tuple[dict[int, float], dict[int, Reading]]:
        """The levels and the readings in one line of `vt_read`."""
        tag, _, rest = line.partition("\t")
        numbers = parse_numbers(rest) or []
        count = 3 + sum(2 + 2 * output.measured for output in self._outputs.values())
        if tag != TAG or len(numbers) != count or numbers[:2] != [self._request, k]:
            raise self.link.garbled(line, f"reading {k + 1}")
        if numbers[2]:
            raise self._reported_in_mid_sweep()
        fields, levels, readings = iter(numbers[3:]), {}, {}
        for channel, output in self._outputs.items():
            on, levels[channel] = next(fields), next(fields)
            if on != 1:
                raise changed(self.name, channel, "has been switched off")
            if output.measured:
                current, bits = next(fields), next(fields)
                if bits not in range(256):
                    raise self.link.garbled(line, "a status")
                readings[channel] = reading(current, _status(int(bits)))
        if any(r.status & Status.COMPLIANCE for r in readings.values()):
            for channel, (current, status, _) in readings.items():
                if not status & Status.COMPLIANCE:
                    readings[channel] = Reading(current, status | Status.OTHER_COMPLIANCE)
        return levels, readings

    def _reported_in_mid_sweep(self) -> InstrumentError:
        """The queue can be read only once the loop has ended, and *CLS would empty it."""
        self.link.write("abort")
        self.link.drain()
        return self._reported()

    def _ask(self, *expressions: str, after: str = "") -> list[float]:
        reply = self.link.query(f"{after} print({', '.join(expressions)})".strip())
        numbers = parse_numbers(reply)
        if numbers is None or len(numbers) != len(expressions):
            raise self.link.garbled(reply, " and ".join(expressions))
        return numbers

    def _check_errors(self, after: str = "") -> None:
        if self._ask("errorqueue.count", after=after)[0]:
            raise self._reported()

    def _reported(self) -> InstrumentError:
        errors: list[tuple[int, str]] = []
        while len(errors) < MAX_ERRORS:
            reply = self.link.query("print(errorqueue.next())")
            if (entry := parse_error(reply)) is None:
                raise self.link.garbled(reply, "an error report")
            if not entry[0]:
                break
            errors.append(entry)
        report = "; ".join(f"{code}, {text}" for code, text in errors) or "an error"
        if any(code == INTERLOCK_ERROR for code, _ in errors):
            return SetupError(f"{self.name} reports {report}. {CLOSE_THE_LID}")
        return InstrumentError(f"{self.name} reports {report}.")


def _status(bits: int) -> Status:
    """The other bits only say how the reading was taken."""
    status = Status.COMPLIANCE if bits & IN_COMPLIANCE else Status.NORMAL
    return status | Status.UNSETTLED if bits & OVER_TEMPERATURE else status


def _wait(seconds: float) -> str:
    parts = math.ceil(seconds / LONGEST_WAIT)
    return f"for part = 1, {parts} do delay({seconds / parts:.6g}) end " if parts else ""
