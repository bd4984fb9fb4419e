"""Keithley 2600 System SourceMeters, in TSP.

A sweep is a Lua loop that runs in the instrument. Unlike the trigger model, a loop can look at each
reading, so it ends at the very step where the gate reaches compliance, even if the link is down.
"""

import math
import re
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from functools import partial
from itertools import islice

from drivers.base import Driver
from drivers.errors import InstrumentError, SetupError
from drivers.limits import Range, confirm_compliance, fitting_range, require, try_each
from drivers.meters.keithley_2600_lua import IN_COMPLIANCE, OPTIONAL, SMUS, TAG, Lua
from drivers.meters.keithley_models import FAMILY_2600
from drivers.meters.keithley_ratings import (
    MOST_AVERAGED,
    Ratings,
    require_direct_cable,
    unnamed_smu,
)
from drivers.meters.readback import Held, changed, levels_of
from drivers.source_meter import Output, Reading, Staircase, Status, Step, Timing, reading

NUMBER = re.compile(r"-?\d\.\d{5,15}[eE][+-]\d\d", re.ASCII)
OVER_TEMPERATURE = 0x02
QUERY_INTERRUPTED = -410
INTERLOCK_ERROR = 802
CLOSE_THE_LID = "Close its interlock, or the lid on its output-enable line."
SETTINGS = ("source.output", "source.func", "source.levelv", "source.limiti", "measure.nplc")
MAX_ERRORS = 100
RANGING_TIME = 2.0  # seconds that autoranging and its delays can add to a reading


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

    TITLE = "Keithley 2600"
    MODELS = tuple(FAMILY_2600)
    IDENTITY = rf"Keithley.*\bModel ({'|'.join(MODELS)})\b"
    holds_bias = True

    _lua = Lua()
    _outputs: Mapping[int, Output] = {}
    _timing = Timing()
    _configured = False
    _request = 0  # is echoed with the readings, so that a stale line cannot pass

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Without a connection, this accepts what any one model could do."""
        if self.unlisted and not self.model:
            raise SetupError(
                f'{self.name} is unlisted, so give the model whose limits it has, such as "2612B".'
            )
        for output in outputs:
            require(f"{self.name} {self.model}".strip(), "a channel", output.channel, 1, self._last)
            require_direct_cable(self.name, output)
        require(self.name, "an integration", timing.integration, 0.001, 25)
        require(self.name, "an averaging", timing.averaging, 1, MOST_AVERAGED)
        self._ratings(*outputs)

    def floor(self, output: Output) -> float:
        """Until the model is known, that of the most sensitive one."""
        return self._ratings(output).floor(output)

    def connector(self, output: Output | None) -> str:
        """The two channels float apart from each other, so both of their LOs need the cable."""
        if output is None:
            return "LO of every channel in use"
        sense = " and SENSE HI, with SENSE LO at the source" * output.remote_sense
        return f"CHANNEL {SMUS[output.channel][-1].upper()} HI{sense}"

    def open_causes(self, outputs: Sequence[Output]) -> list[str]:
        """It has one set of terminals."""
        causes = [
            f"The LO of each channel of {self.name} floats unless it is cabled to the source."
        ]
        if len(outputs) < self._last:
            causes.append(unnamed_smu(self.name, "stays off, and takes 1 mA or no current at all"))
        return causes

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
                volts, floor = self._range(output).volts, self.floor(output)
                for message in self._lua.settings(output, timing, volts, floor):
                    self.link.write(message)
            # One line each: a link lost inside `loadscript` would leave it deaf to output-off.
            for function in self._lua.functions(outputs, timing):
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
        line = self.link.read_when_ready(self._patience, stop)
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
            patience = self._patience + (k == 0) * timing.hold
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
        gates = [channel for channel, output in self._outputs.items() if output.fragile]
        channels = sorted(range(self._last, 0, -1), key=lambda channel: channel in gates)
        smus = [SMUS[channel] for channel in channels]  # the gate comes last
        steps = ("abort()", "source.levelv = 0", "source.leveli = 0", "source.output = 0")
        messages = [*(f"{smu}.{step}" for step in steps for smu in smus), "errorqueue.clear()"]
        try_each(*(partial(self.link.write, message) for message in messages))
        if any(self._ask(*(f"{smu}.source.{x}" for smu in smus for x in ("output", "levelv")))):
            raise InstrumentError(f"{self.name} reports an output that is not at zero and off.")

    @property
    def _last(self) -> int:
        return FAMILY_2600[self.model].channels if self.model else len(SMUS)

    @property
    def _watched(self) -> list[int]:
        return [c for c, output in self._outputs.items() if output.measured and output.fragile]

    @property
    def _patience(self) -> float:
        slowness = max(self._ratings(o).slowness(o) for o in self._outputs.values())
        return self._timing.step_time(1) + RANGING_TIME + slowness

    def _ratings(self, *outputs: Output) -> Ratings:
        """The model's, or until that is known those of the first that can supply the outputs."""
        refusals = []
        for model in [self.model] if self.model else FAMILY_2600:
            ratings = FAMILY_2600[model].ratings
            try:
                for output in outputs:
                    ratings.check(self.name, output)
            except SetupError as refusal:
                refusals.append(refusal)
            else:
                return ratings
        raise refusals[0]

    def _get_acquainted(self) -> None:
        self.link.write("localnode.prompts = 0 localnode.showerrors = 0 format.asciiprecision = 7")
        identity = self.link.skip_to(self.IDENTITY_QUERY, self.is_identity)
        if not self.unlisted:
            self.model = self.model_in(identity)
        self._lua = Lua()
        if self.unlisted or not self.model.endswith("B"):
            present = self._ask(*(f"smua.{name} and 1 or 0" for name in OPTIONAL))
            self._lua = Lua([name for name, has in zip(OPTIONAL, present, strict=True) if not has])

    def _range(self, output: Output) -> Range:
        return fitting_range(self.name, output, self._ratings(output).voltages)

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

    def _next_request(self) -> int:
        self._request = self._request % 99_999 + 1
        return self._request

    def _step(self, line: str, k: int) -> tuple[dict[int, float], dict[int, Reading]]:
        """The levels and the readings in one line of `vt_read`."""
        tag, _, rest = line.partition("\t")
        numbers = parse_numbers(rest) or []
        count = 3 + sum(2 + 3 * output.measured for output in self._outputs.values())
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
                current, bits, in_use = islice(fields, 3)
                if bits not in range(256):
                    raise self.link.garbled(line, "a status")
                taken = reading(current, _status(int(bits)))
                full_scale = self._ratings(output).full_scale(in_use, taken.current)
                readings[channel] = taken._replace(full_scale=full_scale)
        if any(r.status & Status.COMPLIANCE for r in readings.values()):
            for channel, (current, status, full_scale) in readings.items():
                if not status & Status.COMPLIANCE:
                    readings[channel] = Reading(
                        current, status | Status.OTHER_COMPLIANCE, full_scale
                    )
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
        for _ in range(MAX_ERRORS):
            reply = self.link.query("print(errorqueue.next())")
            if (entry := parse_error(reply)) is None:
                raise self.link.garbled(reply, "an error report")
            if not entry[0]:
                break
            if entry[0] != QUERY_INTERRUPTED:  # an abort has to go ahead of what a loop printed
                errors.append(entry)
        report = "; ".join(f"{code}, {text}" for code, text in errors) or "an error"
        if any(code == INTERLOCK_ERROR for code, _ in errors):
            return SetupError(f"{self.name} reports {report}. {CLOSE_THE_LID}")
        return InstrumentError(f"{self.name} reports {report}.")


def _status(bits: int) -> Status:
    """The other bits only say how the reading was taken."""
    status = Status.COMPLIANCE if bits & IN_COMPLIANCE else Status.NORMAL
    return status | Status.UNSETTLED if bits & OVER_TEMPERATURE else status
