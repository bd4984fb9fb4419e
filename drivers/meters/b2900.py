"""Keysight B2900 precision source/measure unit, in SCPI."""

import math
import re
import time
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from drivers.errors import InstrumentError, SetupError, Stopped
from drivers.limits import Range, confirm_compliance, fitting_range, require, try_each
from drivers.meters.readback import Held, changed, levels_of
from drivers.scpi import ScpiDriver
from drivers.source_meter import Output, Reading, Staircase, Status, Step, Timing, reading

# Up to 6 V, the 20 V range gives twice its current.
RANGES = (
    Range(0.2, 1e-6, 3.03),
    Range(2, 10e-6, 3.03),
    Range(6, 100e-6, 3.03),
    Range(20, 100e-6, 1.515),
    Range(200, 1e-3, 0.105),
)
# A B291x is ten times finer, but nothing below a microvolt is asked of it.
FINE_RANGES = tuple(Range(r.volts, max(r.resolution / 10, 1e-6), r.amperes) for r in RANGES)
SHARED_CURRENT = 4.0  # of both channels together, in which a channel above 6 V counts 1.6 times
MAX_POINTS = 2500
INTERLOCK_VOLTS, INTERLOCK_OPEN = 42, 1024
IDLE = {1: 2 | 16, 2: 128 | 1024}
STATUSES = {
    2 | 4: Status.COMPLIANCE,
    8 | 16 | 32: Status.UNSETTLED,  # over voltage, over current, over temperature
    8192: Status.OVERFLOW,
}
NO_DATA = 9.9e37
FIELD = re.compile(r"[+-]\d\.\d{6,15}E[+-]\d\d", re.ASCII)
SETTLING = 1e-3  # a channel waits by itself for its own source, but not for the other's
RANGING_TIME = 0.5  # seconds that autoranging can add to a step
LONGEST_SPOT = 25  # line cycles; :MEAS? holds back every command, output-off included
POLL = 0.01
SETTINGS = (
    ":OUTP{}?",
    ":SOUR{}:FUNC:MODE?",
    ":SOUR{}:VOLT?",
    ":SENS{}:CURR:PROT?",
    ":SENS{}:CURR:NPLC?",
)


class Sample(NamedTuple):
    """One channel's elements, in the order in which they are always sent."""

    current: float
    time: float
    status: float
    source: float


def parse_numbers(text: str) -> list[float] | None:
    """The numbers of a reply. Each has its whole exponent, so a cut one does not pass."""
    fields = text.split(",")
    return [float(f) for f in fields] if all(map(FIELD.fullmatch, fields)) else None


def status_of(bits: int) -> Status:
    """The other bits are not faults."""
    return Status(sum(status for mask, status in STATUSES.items() if bits & mask))


class B2900(ScpiDriver):
    """Channel 1 is on the front panel, and channel 2 on the rear."""

    TITLE = "Keysight B2900"
    IDENTITY = r"\bB29[01][12][AB]\b"
    holds_bias = True

    _model = ""
    _outputs: Mapping[int, Output] = {}
    _timing = Timing()
    _configured = False
    _in_step: bool | None = None  # whether the channels wait for each other, once that is known
    _trigger: Sequence[str] = ()  # the commands that made the present trigger settings
    _levels: Mapping[int, float] = {}
    _protected: Collection[int] = ()  # the user has set these to switch off at compliance
    _tripped = 0  # the channel that has done so

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Without a connection, this assumes a B2912."""
        for output in outputs:
            require(
                f"{self.name} {self._model}".strip(), "a channel", output.channel, 1, self._last
            )
            require(self.name, "a compliance", output.compliance, 1e-9, RANGES[0].amperes)
            fitting_range(self.name, output, self._ranges)
        if sum(o.compliance * (1.6 if o.peak > 6 else 1) for o in outputs) > SHARED_CURRENT:
            both = " and ".join(f"{output.compliance:g} A" for output in outputs)
            raise SetupError(f"{self.name} cannot supply {both} together. Lower a compliance.")
        require(self.name, "an integration", timing.integration, 5e-4, 100)
        require(self.name, "a hold", timing.hold, 0, 1e5)
        require(self.name, "a delay", timing.delay, 0, 1e5)

    def connect(self) -> str:
        """Also learn the model."""
        identity = super().connect()
        self._model, self._configured = re.findall(self.IDENTITY, identity.upper())[0], False
        return identity

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """The compliance is set anew each time, since switching off may have changed it."""
        wanted = {output.channel: output for output in sorted(outputs, key=lambda o: o.channel)}
        fresh = not (self._configured and (wanted, timing) == (self._outputs, self._timing))
        self._outputs, self._timing, self._levels = wanted, timing, dict.fromkeys(wanted, 0.0)
        self._configured, self._tripped = False, 0
        if fresh or not self._is_as_left():
            self._trigger = ()
            self._reset()
            settings = (command for output in outputs for command in self._settings(output))
            self.send(":FORM:ELEM:SENS CURR,TIME,STAT,SOUR", *settings)
        high = any(output.peak > INTERLOCK_VOLTS for output in outputs)
        if high and int(self.ask_number(":STAT:QUES:COND?")) & INTERLOCK_OPEN:
            raise SetupError(f"{self.name} needs its interlock closed above {INTERLOCK_VOLTS} V.")
        for output in outputs:
            self.link.write(f":SENS{output.channel}:CURR:PROT {output.compliance:.6g}")
            confirm_compliance(
                self.name, output, self.ask_number(f":SENS{output.channel}:CURR:PROT?")
            )
        self.send(*(f":OUTP{output.channel} ON" for output in outputs))
        if self._in_step is None and len(self._measured) == 2:
            self._in_step = self._channels_wait_for_each_other()
        self._configured = True

    def force(self, channel: int, voltage: float) -> None:
        """A trigger moves a channel to its triggered level, so that is set too."""
        self._levels = {**self._levels, channel: voltage}
        self.send(*_level(channel, voltage))
        time.sleep(SETTLING)  # the reply may come before the output has settled

    def read(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """Both channels integrate at the same time."""
        self._check_trip()
        self._set_trigger(1)
        patience = self._timing.step_time(1) + RANGING_TIME
        if self._timing.integration > LONGEST_SPOT:
            if not self._run(patience, stop):
                raise Stopped
            rows = self._fetch()
        else:
            self.link.write(f":MEAS? {self._list};{self._health_query}")
            rows = self._rows(self.link.read_when_ready(patience, stop))
        if len(rows) != 1:
            self._check_trip()
            raise InstrumentError(f"{self.name} took {len(rows)} readings instead of one.")
        return self._readings(rows[0], self._levels)

    def confirm(self, levels: Mapping[int, float]) -> None:
        """One exchange."""
        self._check_trip()
        for channel, held in self._held(self._outputs).items():
            output = self._outputs[channel]
            resolution = fitting_range(self.name, output, self._ranges).resolution
            held.confirm(self.name, output, levels[channel], resolution, self._timing.integration)

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:
        """`force` sends only levels, so it needs no more than an empty error queue."""
        self.link.write("*CLS")
        return levels_of(self._held([output.channel for output in outputs]))

    def can_sweep(self, channel: int, staircase: Staircase) -> bool:
        """Not if the gate could move on while the drain is still changing range."""
        return bool(self._in_step) and channel in self._measured and staircase.points <= MAX_POINTS

    def sweep(
        self, channel: int, staircase: Staircase, stop: Callable[[], bool]
    ) -> Generator[Sequence[Step], None, None]:
        """A fetch may block until the end and hold back an abort, so it comes afterwards."""
        values, timing = staircase.values(), self._timing
        self._set_trigger(len(values), timing.hold, max(timing.delay, SETTLING), channel, staircase)
        patience = timing.hold + len(values) * (timing.step_time() + RANGING_TIME)
        whole = self._run(patience, stop, self._watched)
        rows = self._fetch()
        whole = whole and not self._tripped
        if len(rows) > len(values) or (whole and len(rows) < len(values)):
            raise InstrumentError(f"{self.name} took {len(rows)} of {len(values)} readings.")
        if not all(map(self._simultaneous, rows)):
            self._in_step = False
            raise InstrumentError(f"{self.name} let its channels fall out of step.")
        steps = [
            Step(voltage, self._readings(row, {**self._levels, channel: voltage}))
            for voltage, row in zip(values, rows, strict=False)
        ]
        if steps:
            yield steps
        self._check_trip()
        if not whole:
            if stop():
                raise Stopped
            self._in_step = False  # single steps will show where, if it happens again
            raise InstrumentError(f"{self.name} ended the sweep, as the gate was in compliance.")
        self.force(channel, staircase.start)

    def interrupt(self) -> None:
        """Without a list, only channel 1 would stop."""
        self.link.write(":ABOR (@1,2)" if self._last == 2 else ":ABOR (@1)")

    def resynchronise(self) -> None:
        """It may have been switched off and on meanwhile."""
        self._configured = False
        super().resynchronise()
        if not self._model:  # `make_safe` must know how many channels there are
            identity = self.link.skip_to(self.IDENTITY_QUERY, self.recognises)
            self._model = re.findall(self.IDENTITY, identity.upper())[0]

    def make_safe(self) -> None:
        """Whoever used it last may have left a sweep running, or a current source."""
        channels = sorted(range(self._last, 0, -1), key=lambda channel: channel in self._watched)
        messages = [command for channel in channels for command in _level(channel, 0)]
        messages += [*(f":OUTP{channel} OFF" for channel in channels), "*CLS"]
        try_each(self.interrupt, *(partial(self.link.write, message) for message in messages))
        for channel in channels:
            if self.ask_flag(f":OUTP{channel}?") or self.ask_number(f":SOUR{channel}:VOLT?"):
                raise InstrumentError(f"{self.name} channel {channel} is not at zero and off.")

    @property
    def _last(self) -> int:
        return 1 if self._model.startswith(("B2901", "B2911")) else 2

    @property
    def _ranges(self) -> Sequence[Range]:
        return RANGES if self._model.startswith("B290") else FINE_RANGES

    @property
    def _measured(self) -> list[int]:
        return [channel for channel, output in self._outputs.items() if output.measured]

    @property
    def _watched(self) -> list[int]:
        return [channel for channel in self._measured if self._outputs[channel].coarse]

    @property
    def _list(self) -> str:
        return f"(@{','.join(map(str, self._measured))})"

    @property
    def _health_query(self) -> str:
        return "".join(f":OUTP{channel}?;" for channel in self._outputs) + ":SYST:ERR?"

    def _held(self, channels: Collection[int]) -> dict[int, Held]:
        answers = iter(self.ask_all(*(query.format(c) for c in channels for query in SETTINGS)))
        held = {}
        for channel in channels:
            on, function, *numbers = islice(answers, len(SETTINGS))
            held[channel] = Held(self.flag(on), function == "VOLT", *map(self.number, numbers))
        return held

    def _is_as_left(self) -> bool:
        """Whether switching on would give 0 V, with the integration that was last sent."""
        return not any(
            held._replace(on=True, compliance=math.nan).difference(
                self._outputs[channel], 0.0, 0.0, self._timing.integration
            )
            for channel, held in self._held(self._outputs).items()
        )

    def _protections(self) -> list[int]:
        channels = range(1, self._last + 1)
        answers = self.ask_all(*(f":OUTP{channel}:PROT?" for channel in channels))
        return [c for c, answer in zip(channels, answers, strict=True) if self.flag(answer)]

    def _reset(self) -> None:
        """The protection is set again in the same message, so that no crash falls between."""
        self._protected = self._protections()
        self.link.write(";".join(["*RST", *(f":OUTP{c}:PROT ON" for c in self._protected)]))
        if self._protected and self._protections() != self._protected:
            raise SetupError(
                f"{self.name} did not take its output protection back after a reset. "
                "Set it again on its panel."
            )

    def _check_trip(self) -> None:
        """Not to be tried again, since that would drive the device into compliance once more."""
        if self._tripped:
            raise SetupError(
                f"{self.name} channel {self._tripped} has switched off, as its output protection "
                "does at compliance. Raise the compliance, or turn that protection off."
            )

    def _settings(self, output: Output) -> list[str]:
        c, decade = output.channel, 10.0 ** math.floor(math.log10(0.101 * output.compliance))
        # After a reset, autoranging would stop at 1 uA.
        lowest = f"{decade:g}" if output.coarse and decade >= 1e-7 else "MIN"
        return [
            f":OUTP{c}:ON:AUTO OFF",  # or a reading would switch a tripped output on again
            f":OUTP{c}:OFF:MODE ZERO",
            f":SOUR{c}:FUNC:MODE VOLT",
            f":SOUR{c}:VOLT:RANG:AUTO OFF",  # a change of range overshoots by up to 250 mV
            f":SOUR{c}:VOLT:RANG {fitting_range(self.name, output, self._ranges).volts:g}",
            f":SOUR{c}:SWE:RANG FIX",
            f':SENS{c}:FUNC "CURR"',
            f":SENS{c}:CURR:RANG:AUTO ON",
            f":SENS{c}:CURR:RANG:AUTO:LLIM {lowest}",
            f":SENS{c}:CURR:NPLC {self._timing.integration:.6g}",
            f":TRIG{c}:SOUR AINT",
        ]

    def _channels_wait_for_each_other(self) -> bool:
        """Give them unequal work at 0 V, and see whether their second readings start together."""
        self.send(":SENS1:CURR:NPLC 0.01", ":SENS2:CURR:NPLC 1")
        self._set_trigger(2)
        self._run(2 * RANGING_TIME, bool)
        rows = self._fetch()
        self.send(*(f":SENS{c}:CURR:NPLC {self._timing.integration:.6g}" for c in self._measured))
        return len(rows) == 2 and all(map(self._simultaneous, rows))

    def _simultaneous(self, row: Mapping[int, Sample]) -> bool:
        first, second = (sample.time for sample in row.values())
        # A hundredth of the integration time, or the last digit of the stamps.
        slack = min(self._timing.integration, 1) / 50 / 100
        return math.isclose(first, second, rel_tol=1e-6, abs_tol=slack)

    def _set_trigger(
        self,
        count: int,
        hold: float = 0,
        delay: float = 0,
        swept: int = 0,
        staircase: Staircase | None = None,
    ) -> None:
        """The trigger count decides how many readings there are, whatever the sweep's length."""
        commands = []
        for c in self._measured:
            commands += [
                f":SOUR{c}:VOLT:MODE {'SWE' if c == swept else 'FIX'}",
                f":ARM{c}:ALL:DEL {hold:.6g}",
                f":TRIG{c}:ACQ:DEL {delay:.6g}",
                f":TRIG{c}:COUN {count}",
            ]
        if staircase:
            commands += [
                f":SOUR{swept}:VOLT:STAR {staircase.start:.9g}",
                f":SOUR{swept}:VOLT:STOP {staircase.stop:.9g}",
                f":SOUR{swept}:VOLT:POIN {staircase.points}",
                f":SOUR{swept}:SWE:STA {'DOUB' if staircase.dual else 'SING'}",
            ]
        if commands != self._trigger:
            known, self._trigger = self._trigger, ()
            self.send(*(command for command in commands if command not in known))
            self._trigger = commands

    def _run(self, patience: float, stop: Callable[[], bool], guard: Sequence[int] = ()) -> bool:
        """Trigger and wait. False if that was cut short, on request or by `guard`'s compliance.

        The instrument's own protection is left to the user. It also trips while a step charges the
        cable, and then leaves the gate floating under drain bias, so a trip ends the sweep.
        """
        self.send(f":INIT {self._list}")  # were it refused, the last sweep could be fetched again
        idle = sum(IDLE[channel] for channel in self._measured)
        deadline = time.monotonic() + patience + self.link.address.timeout
        protected = [channel for channel in self._outputs if channel in self._protected]
        give_up = math.inf  # by then, a reading with the gate's flag should have been stored
        while int(self.ask_number(":STAT:OPER:COND?")) & idle != idle:
            now = time.monotonic()
            limited = guard and any(self.ask_flag(f":SENS{c}:CURR:PROT:TRIP?") for c in guard)
            give_up = min(give_up, now + self._timing.step_time() + POLL) if limited else math.inf
            off = guard and not all(self.ask_flag(f":OUTP{c}?") for c in protected)
            if stop() or off or now > give_up:
                self.interrupt()
                return False
            if now > deadline:
                raise InstrumentError(f"{self.name} did not finish measuring in time.")
            time.sleep(POLL)
        return True

    def _fetch(self) -> list[dict[int, Sample]]:
        return self._rows(self.link.query(f":FETC:ARR? {self._list};{self._health_query}"))

    def _rows(self, reply: str) -> list[dict[int, Sample]]:
        """The points that every channel took, from a reply that ends with the health query's."""
        data, *rest = reply.split(";", len(self._outputs) + 1)
        numbers, switches = parse_numbers(data), rest[:-1]
        if numbers is None or len(switches) != len(self._outputs) or set(switches) - {"0", "1"}:
            raise self.link.garbled(reply, "readings")
        self.check_errors(rest[-1])
        for channel, switch in zip(self._outputs, switches, strict=True):
            if switch == "0" and channel not in self._protected:
                raise changed(self.name, channel, "has been switched off")
            if switch == "0":
                self._tripped = channel
        if len(numbers) % (4 * len(self._measured)) and min(numbers) < NO_DATA:
            raise self.link.garbled(reply, "whole readings")
        samples = [Sample(*numbers[k : k + 4]) for k in range(0, len(numbers) - 3, 4)]
        rows = []
        for k in range(0, len(samples), len(self._measured)):
            row = dict(zip(self._measured, samples[k:], strict=False))
            if any(sample.source >= NO_DATA for sample in row.values()):
                break  # padding, after an abort
            rows.append(row)
        return _until_compliance(rows, self._protected) if self._tripped else rows

    def _readings(
        self, row: Mapping[int, Sample], levels: Mapping[int, float]
    ) -> dict[int, Reading]:
        for channel, sample in row.items():
            at_level = math.isclose(sample.source, levels[channel], rel_tol=1e-6, abs_tol=5e-7)
            if not (at_level and sample.status.is_integer() and 0 <= sample.status < 2**32):
                raise self.link.garbled(str(sample), f"a reading at {levels[channel]:g} V")
        statuses = {channel: status_of(int(sample.status)) for channel, sample in row.items()}
        if any(status & Status.COMPLIANCE for status in statuses.values()):
            for channel, status in statuses.items():
                if not status & Status.COMPLIANCE:
                    statuses[channel] |= Status.OTHER_COMPLIANCE
        return {channel: reading(row[channel].current, s) for channel, s in statuses.items()}


def _until_compliance(
    rows: list[dict[int, Sample]], protected: Collection[int]
) -> list[dict[int, Sample]]:
    """The points up to the one at which a protection tripped, or none if that does not show."""
    for count, row in enumerate(rows, 1):
        if any(status_of(int(row[c].status)) & Status.COMPLIANCE for c in row if c in protected):
            return rows[:count]
    return []


def _level(channel: int, voltage: float) -> list[str]:
    return [f":SOUR{channel}:VOLT {voltage:.9g}", f":SOUR{channel}:VOLT:TRIG {voltage:.9g}"]
