"""Keysight B2900 precision source/measure unit, in SCPI."""

import math
import time
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from functools import partial
from itertools import islice

from drivers.errors import InstrumentError, SetupError, Stopped
from drivers.limits import Range, confirm_compliance, fitting_range, require, try_each
from drivers.meters.b2900_models import MEMBERS, MOST_CAPABLE, Member
from drivers.meters.b2900_replies import NO_DATA, Sample, parse_numbers, status_of, until_compliance
from drivers.meters.readback import Held, changed, learn_model, levels_of
from drivers.meters.smu_kinds import refuse_averaging
from drivers.scpi import ScpiDriver
from drivers.source_meter import Output, Reading, Staircase, Status, Step, Timing, reading

SHARED_CURRENT = 4.0  # of both channels together, in which a channel above 6 V counts 1.6 times
MAX_POINTS = 2500
INTERLOCK_VOLTS, INTERLOCK_OPEN = 42, 1024
IDLE = {1: 2 | 16, 2: 128 | 1024}
SETTLING = 1e-3  # a channel waits by itself for its own source, but not for the other's
RANGING_TIME = 0.5  # seconds that autoranging can add to a step
LONGEST_SPOT = 25  # line cycles; :MEAS? holds back every command, output-off included
POLL = 0.01
RANGE_HEADROOM = 0.06  # a range may be reported by its top, which is 5% above its name
SETTINGS = (
    ":OUTP{}?",
    ":SOUR{}:FUNC:MODE?",
    ":SOUR{}:VOLT?",
    ":SENS{}:CURR:PROT?",
    ":SENS{}:CURR:NPLC?",
)


class B2900(ScpiDriver):
    """Channel 1 is on the front panel, and channel 2 on the rear."""

    TITLE = "Keysight B2900"
    MODELS = tuple(MEMBERS)
    IDENTITY = rf"\b({'|'.join(MODELS)})\b"
    holds_bias = True

    _outputs: Mapping[int, Output] = {}
    _timing = Timing()
    _configured = False
    _in_step: bool | None = None  # whether the channels wait for each other, once that is known
    _trigger: Sequence[str] = ()  # the commands that made the present trigger settings
    _levels: Mapping[int, float] = {}
    _protected: Collection[int] = ()  # the user has set these to switch off at compliance
    _tripped = 0  # the channel that has done so

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """With no model stated, this assumes a B2912 until it is connected."""
        for output in outputs:
            require(f"{self.name} {self.model}".strip(), "a channel", output.channel, 1, self._last)
            self._member.smu.check(self.name, output)
        refuse_averaging(self.name, timing.averaging)
        if sum(o.compliance * (1.6 if o.peak > 6 else 1) for o in outputs) > SHARED_CURRENT:
            both = " and ".join(f"{output.compliance:g} A" for output in outputs)
            raise SetupError(f"{self.name} cannot supply {both} together. Lower a compliance.")
        require(self.name, "an integration", timing.integration, 5e-4, 100)
        require(self.name, "a hold", timing.hold, 0, 1e5)
        require(self.name, "a delay", timing.delay, 0, 1e5)

    def floor(self, output: Output) -> float:
        """The model's lowest range, unless the output asks for another."""
        return self._member.smu.floor(output)

    def connector(self, output: Output | None) -> str:
        """It has no ground unit, so the low terminals are the device's common."""
        if output is None:
            return "Low Force of every channel in use"
        panel = "front" if output.channel == 1 else "rear"
        sense = " and High Sense" * output.remote_sense
        low = ", with its Low Sense at the source" * output.remote_sense
        return f"High Force{sense} of channel {output.channel} on the {panel} panel{low}"

    def open_causes(self, outputs: Sequence[Output]) -> list[str]:
        """Each sentence is given only if these outputs leave room for it."""
        causes = [
            f"{self.name} has no ground unit. A grounded source or body floats unless it is "
            "cabled to Low Force of every channel in use."
        ]
        if len(outputs) < self._last:
            causes.append(
                f"{self.name} switches on only the channel that the recipe names, so a terminal "
                "that is cabled to another is not driven. Channel 2 is on the rear panel."
            )
        if any(output.remote_sense for output in outputs):
            causes.append(
                f"{self.name} senses remotely, so it loses hold of the level if a sense probe "
                "misses its pad."
            )
        return causes

    def connect(self) -> str:
        """Nothing is assumed of its settings."""
        self._configured = False
        return super().connect()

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
            self._set_limits(output)
        self.send(*(f":SENS{o.channel}:REM {'ON' if o.remote_sense else 'OFF'}" for o in outputs))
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
            resolution = self._voltage_range(output).resolution
            held.confirm(self.name, output, levels[channel], resolution, self._timing.integration)

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:
        """An autoranging output is held on its present range, since a change overshoots."""
        self.link.write("*CLS")
        self._outputs, self._configured = {output.channel: output for output in outputs}, False
        levels = levels_of(self._held(self._outputs))
        for channel, level in levels.items():
            ranging = f":SOUR{channel}:VOLT:RANG"
            if level and self.ask_flag(f"{ranging}:AUTO?"):
                self.send(f"{ranging} {abs(level):.9g}", f"{ranging}:AUTO OFF")
        return levels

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
        learn_model(self)  # `make_safe` must know how many channels there are

    def make_safe(self) -> None:
        """Whoever used it last may have left a sweep running, or a current source."""
        gates = [channel for channel, output in self._outputs.items() if output.fragile]
        channels = sorted(range(self._last, 0, -1), key=lambda channel: channel in gates)
        messages = [command for channel in channels for command in _level(channel, 0)]
        messages += [f":OUTP{channel} OFF" for channel in channels]
        # Off still holds 0 V, which it could not do by remote sense once the probes are lifted.
        messages += [f":SENS{c}:REM OFF" for c, o in self._outputs.items() if o.remote_sense]
        messages.append("*CLS")
        try_each(self.interrupt, *(partial(self.link.write, message) for message in messages))
        for channel in channels:
            if self.ask_flag(f":OUTP{channel}?") or self.ask_number(f":SOUR{channel}:VOLT?"):
                raise InstrumentError(f"{self.name} channel {channel} is not at zero and off.")

    @property
    def _member(self) -> Member:
        return MEMBERS.get(self.model, MOST_CAPABLE)

    @property
    def _last(self) -> int:
        return self._member.channels

    @property
    def _measured(self) -> list[int]:
        return [channel for channel, output in self._outputs.items() if output.measured]

    @property
    def _watched(self) -> list[int]:
        return [channel for channel in self._measured if self._outputs[channel].fragile]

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

    def _voltage_range(self, output: Output) -> Range:
        return fitting_range(self.name, output, self._member.smu.voltage_ranges)

    def _set_limits(self, output: Output) -> None:
        """The compliance bounds a fixed range, which may in turn move it, so both are read back."""
        current, fixed = f":SENS{output.channel}:CURR", output.fixed_range
        self.link.write(f"{current}:PROT {output.compliance:.6g}")
        if fixed:
            self.send(f"{current}:RANG:AUTO OFF", f"{current}:RANG {fixed:g}")
            actual = self.ask_number(f"{current}:RANG?")
            if not math.isclose(actual, fixed, rel_tol=RANGE_HEADROOM):
                raise SetupError(
                    f"{self.name} channel {output.channel} holds a range of {actual:g} A instead "
                    f"of {fixed:g} A. Choose another fixed_range."
                )
        confirm_compliance(self.name, output, self.ask_number(f"{current}:PROT?"))

    def _settings(self, output: Output) -> list[str]:
        c, floor = output.channel, self.floor(output)
        # After a reset, autoranging would stop at 1 uA.
        lowest = f"{floor:g}" if output.lowest_range or output.coarse else "MIN"
        return [
            f":OUTP{c}:ON:AUTO OFF",  # or a reading would switch a tripped output on again
            f":OUTP{c}:OFF:MODE ZERO",
            f":SOUR{c}:FUNC:MODE VOLT",
            f":SOUR{c}:VOLT:RANG:AUTO OFF",  # a change of range overshoots by up to 250 mV
            f":SOUR{c}:VOLT:RANG {self._voltage_range(output).volts:g}",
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
        return until_compliance(rows, self._protected) if self._tripped else rows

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
        # Autoranging does not tell its choice.
        return {
            channel: reading(row[channel].current, status, self._outputs[channel].fixed_range)
            for channel, status in statuses.items()
        }


def _level(channel: int, voltage: float) -> list[str]:
    return [f":SOUR{channel}:VOLT {voltage:.9g}", f":SOUR{channel}:VOLT:TRIG {voltage:.9g}"]
