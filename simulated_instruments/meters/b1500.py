"""A Keysight B1500A, E5270B or E5260 with its SMUs, speaking FLEX."""

import math
import re
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from simulated_instruments.instrument import Instrument, Operation
from simulated_instruments.meters.flex_hardware import EMPTY, MAINFRAMES, MODULES, TIMED_INTEGRATION
from simulated_instruments.physics.world import Channel, Measurement, World

SERIES_OHMS = 1e6
RANGE_AT_SWITCH_ON = 200  # the code of 20 V
DATA_READY, INTERLOCK_OPEN, READY_FOR_COMMANDS, ERROR = 1, 8, 16, 32
MAX_LINE = 256
INTERLOCK_VOLTS = 42
DUMMY = "+199.999E+99"
ERRORS = {
    100: "Undefined GPIB command.",
    120: "Incorrect parameter value.",
    150: "Command input buffer is full.",
    153: "No module for the specified channel.",
    200: "Channel output switch must be ON.",
    201: "Compliance must be set.",
    202: "Interlock circuit must be closed.",
    214: "MM must be set before measurement trigger.",
    220: "Send WV or WI to set the primary sweep source.",
    260: "Data output buffer is full.",
}
COMMAND = re.compile(r"\s*(\*?[A-Za-z]+\??)\s*(.*?)\s*")


class FlexError(Exception):
    """A command is rejected with this error code."""


def fixed_point(value: float, full_scale: float) -> str:
    """Twelve characters, in which the range and not the value places the point."""
    decade = round(math.log10(full_scale))
    exponent = 3 * (decade // 3)
    return f"{value / 10.0**exponent + 0.0:+08.{5 - decade + exponent}f}E{exponent:+03d}"


def _volts(value: float) -> str:
    return fixed_point(value, 1 if abs(value) <= 5 else 10 if abs(value) <= 40 else 100)


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise FlexError(120)
    return value


def _one_of(value: float, *allowed: int) -> int:
    if value not in allowed:
        raise FlexError(120)
    return int(value)


class B1500(Instrument):
    """On a socket it cannot tell when a client reads, so it sends data once no command waits.

    Options: `model`; `modules`, their names by slot; `interlock`, false if that is open; and two
    for what is not documented, `lacks` (commands) and `clear_resets`.
    """

    REPLY_END = "\r\n"

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        quirks: dict[str, Any] = dict(options or {})
        self.model = quirks.get("model", "B1500A")
        frame = MAINFRAMES[self.model]
        self.slots = [*quirks.get("modules", frame.fitted), *[EMPTY] * frame.slots][: frame.slots]
        self.smus = {n: MODULES[m] for n, m in enumerate(self.slots, 1) if m in MODULES}
        self.lacks = quirks.get("lacks", frame.lacks)
        self.spikes = 0  # changes of level with the filter off
        super().__init__(name, world, options)

    def reset(self) -> None:
        """As after *RST."""
        self.error_unpolled = False
        self.errors: deque[int] = deque(maxlen=30)
        self.data: list[str] = []
        self.format = (1, 0)
        self.mode: tuple[int, ...] = ()
        self.staircase: tuple[float, ...] = ()
        self.waits: tuple[float, ...] = (0.0,) * 5
        self.stop_policy = (1, 1)
        self.converter = dict.fromkeys(self.smus, 0)
        self.cycles = {0: 0.01, 1: 1.0}
        self.ranges = dict.fromkeys(self.smus, 0)
        self.sides = dict.fromkeys(self.smus, 0)
        self.filtered: set[int] = set()
        self.output_codes = dict.fromkeys(self.smus, RANGE_AT_SWITCH_ON)
        self.output_ranges = dict.fromkeys(self.smus, RANGE_AT_SWITCH_ON / 10)
        self._cl()
        for slot in self.smus:
            self._ssr(slot, 0)

    def handle(self, message: str) -> Operation | None:
        """Commands are separated by semicolons, and what follows AB is dropped."""
        if message.strip().upper().startswith("AB"):
            self.abort()
            return None
        if len(message) > MAX_LINE:
            self._queue_error(150)
            return None
        return self._run([command for command in message.split(";") if command.strip()])

    def gets_through(self, message: str) -> bool:
        """Only AB, and only if no other command is waiting ahead of it."""
        return message.strip().upper().startswith("AB")

    def spontaneous_error(self) -> None:
        """Queue an error."""
        self._queue_error(260)

    def unprompted(self) -> None:
        """Replies to queries go ahead of measurement data."""
        self.output += self.data
        self.data = []

    def status_byte(self, *, reply_waiting: bool) -> int:
        """16 does not mean a reply here, and a poll clears the error bit."""
        error, self.error_unpolled = self.error_unpolled and bool(self.errors), False
        return (
            DATA_READY * (reply_waiting or bool(self.data))
            + INTERLOCK_OPEN * (not self.options.get("interlock", True))
            + READY_FOR_COMMANDS * (self.operation is None)
            + ERROR * error
        )

    def device_clear(self) -> None:
        """It ends a sweep that AB cannot reach, and may drop the outputs as a reset does."""
        self.abort()
        self.data = []
        if self.options.get("clear_resets", True):
            self.reset()

    def _queue_error(self, code: int) -> None:
        self.errors.append(code)
        self.error_unpolled = True

    def _run(self, commands: Sequence[str]) -> Operation:
        for command in commands:
            try:
                yield from self._execute(command) or ()
            except FlexError as error:
                self._queue_error(error.args[0])

    def _execute(self, command: str) -> Operation | None:
        match = COMMAND.fullmatch(command)
        action = self._COMMANDS.get(match[1].upper()) if match else None
        if match is None or action is None or match[1].upper() in self.lacks:
            raise FlexError(100)
        try:
            return action(self, *[float(x) for x in match[2].split(",") if match[2]])
        except (TypeError, ValueError):
            raise FlexError(120) from None

    def _channel(self, slot: float, *, must_be_on: bool = False) -> Channel:
        if slot not in self.smus:
            raise FlexError(153)
        if must_be_on and not self.world.source((self.name, int(slot))).on:
            raise FlexError(200)
        return self.name, int(slot)

    def _output_range(self, slot: int, code: float, volts: float) -> float:
        """The lowest that holds the level and is not below the code's."""
        ranges = self.smus[slot].limits
        _one_of(code, 0, *(round(10 * top) for top in ranges))
        _within(abs(volts), 0, max(ranges))
        return min(top for top in ranges if top >= max(abs(volts), code / 10))

    def _compliance(
        self, channel: Channel, code: float, volts: float, given: float | None
    ) -> float:
        most = self.smus[channel[1]].limits[self._output_range(channel[1], code, volts)]
        if abs(volts) > INTERLOCK_VOLTS and not self.options.get("interlock", True):
            raise FlexError(202)
        return _within(
            abs(self.world.source(channel).compliance if given is None else given), 1e-12, most
        )

    def _set_output_range(self, channel: Channel, code: float, peak: float) -> None:
        """A change of range drops the output to 0 V for a moment."""
        slot = channel[1]
        top = self._output_range(slot, code, peak)
        if top != self.output_ranges[slot]:
            self._apply(channel, 0)
        self.output_codes[slot], self.output_ranges[slot] = int(code), top

    def _apply(self, channel: Channel, volts: float, limit: float | None = None) -> None:
        self.spikes += volts != self.world.source(channel).volts and channel[1] not in self.filtered
        self.world.set_source(channel, volts=volts, compliance=limit)

    def _cn(self, *slots: float) -> None:
        for channel in [self._channel(slot) for slot in slots or self.smus]:
            if not self.world.source(channel).on:
                self.world.set_source(channel, on=True, volts=0, compliance=1e-4)
                self._set_output_range(channel, RANGE_AT_SWITCH_ON, 0)

    def _cl(self, *slots: float) -> None:
        for channel in [self._channel(slot) for slot in slots or sorted(self.smus, reverse=True)]:
            self.world.set_source(channel, on=False, volts=0)

    def _dz(self, *slots: float) -> None:
        for slot in slots or sorted(self.smus, reverse=True):
            self.world.set_source(self._channel(slot, must_be_on=bool(slots)), volts=0)

    def _dv(
        self, slot: float, code: float, volts: float, limit: float | None = None, *rest: float
    ) -> None:
        channel = self._channel(slot, must_be_on=True)
        _within(len(rest), 0, 2)
        limit = self._compliance(channel, code, volts, limit)
        self._set_output_range(channel, code, volts)
        self._apply(channel, volts, limit)

    def _wv(
        self, slot: float, mode: float, code: float, start: float, stop: float, *rest: float
    ) -> None:
        channel, peak = self._channel(slot), max(start, stop, key=abs)
        _within(len(rest), 1, 3)
        limit = self._compliance(channel, code, peak, rest[1] if rest[1:] else None)
        points = int(_within(rest[0], 1, 10001))
        self.staircase = (int(slot), _one_of(mode, 1, 3), int(code), start, stop, points, limit)

    def _fl(self, on: float, *slots: float) -> None:
        named = {self._channel(slot)[1] for slot in slots or self.smus}
        self.filtered = self.filtered | named if _one_of(on, 0, 1) else self.filtered - named

    def _ssr(self, slot: float, on: float) -> None:
        self.world.set_source(self._channel(slot), series_ohms=SERIES_OHMS * _one_of(on, 0, 1))

    def _wt(self, hold: float, delay: float, *others: float) -> None:
        self.waits = (_within(hold, 0, 655.35), _within(delay, 0, 65.535), *others, 0, 0, 0)[:5]

    def _wm(self, stop: float, post: float = 1) -> None:
        self.stop_policy = _one_of(stop, 1, 2), _one_of(post, 1, 2)

    def _mm(self, mode: float, *slots: float) -> None:
        _within(len(slots), 1, len(self.smus))
        self.mode = (_one_of(mode, 1, 2), *(self._channel(slot)[1] for slot in slots))

    def _fmt(self, style: float, source: float = 0) -> None:
        self.format, self.data = (_one_of(style, 1), _one_of(source, 0, 1)), []

    def _aad(self, slot: float, kind: float = 0) -> None:
        self.converter[self._channel(slot)[1]] = _one_of(kind, 0, 1)

    def _ait(self, kind: float, mode: float, n: float = 1) -> None:
        timed = kind == 0 and TIMED_INTEGRATION not in self.lacks
        if _one_of(mode, 0, 1, 2, *[3] * timed) == 3:
            cycles = 50 * _within(n, 2e-6, 0.02)
        elif mode == 2:
            cycles = _one_of(n, *range(1, 101))
        else:
            cycles = 0.01 * _within(n, 1, 1023)
        self.cycles[_one_of(kind, 0, 1)] = cycles

    def _av(self, number: float, _: float = 0) -> None:
        self.cycles[0] = -number if _within(number, -100, 1023) < 0 else 0.01 * max(number, 1)

    def _ri(self, slot: float, code: float) -> None:
        self.ranges[self._channel(slot)[1]] = self._current_code(int(slot), code)

    def _current_code(self, slot: int, code: float) -> int:
        _one_of(abs(code), 0, *self.smus[self._channel(slot)[1]].current_codes)
        return int(code)

    def _cmm(self, slot: float, side: float) -> None:
        self.sides[self._channel(slot)[1]] = _one_of(side, 0, 1, 2, 3)

    def _measure(self, slot: int, code: int) -> tuple[Measurement, str]:
        """No range above the one that holds the compliance is ever used."""
        channel, least = (self.name, slot), self.smus[slot].current_codes[0]
        highest = 20 + math.ceil(math.log10(self.world.source(channel).compliance) - 1e-9)
        lowest = float(f"1e{max(min(abs(code), highest), least) - 20}")
        cycles = self.cycles[self.converter[slot]]
        result = self.world.measure(channel, cycles, lowest, fixed_range=lowest * (code < 0))
        letter = chr(ord("A") + slot - 1)
        if result.overflow:
            return result, f"V{letter}I{DUMMY}"
        status = "C" if result.compliance else "T" if result.other_compliance else "N"
        if self.sides[slot] >= 2:
            return result, f"{status}{letter}V{_volts(result.voltage)}"
        return result, f"{status}{letter}I{fixed_point(result.current, result.full_scale)}"

    def _ti(self, slot: float, code: float = 0) -> Operation:
        n = self._channel(slot, must_be_on=True)[1]
        result, item = self._measure(n, self._current_code(n, code))
        yield result.seconds
        self.data.append(item + self.REPLY_END)

    def _xe(self) -> Operation:
        if not self.mode:
            raise FlexError(214)
        for slot in self.mode[1:]:
            self._channel(slot, must_be_on=True)
        if self.mode[0] == 2 and not self.staircase:
            raise FlexError(220)
        if self.mode[0] == 2:
            yield from self._sweep()
        else:
            results = [self._measure(slot, self.ranges[slot]) for slot in self.mode[1:]]
            yield sum(result.seconds for result, _ in results)
            self.data.append(",".join(item for _, item in results) + self.REPLY_END)

    def _sweep(self) -> Operation:
        slot, mode, code, start, stop, points, limit = self.staircase
        channel = self._channel(slot, must_be_on=True)
        values = [start + (stop - start) * k / max(points - 1, 1) for k in range(int(points))]
        values += values[::-1] if mode == 3 else []
        self._set_output_range(channel, code, max(start, stop, key=abs))
        self._apply(channel, start, limit)
        yield self.waits[0]
        stopped = False
        for k, volts in enumerate(values, 1):
            if stopped:
                items = [f"V{chr(ord('A') + s - 1)}I{DUMMY}" for s in self.mode[1:]]
            else:
                self._apply(channel, round(volts, 9))
                results = [self._measure(s, self.ranges[s]) for s in self.mode[1:]]
                yield self.waits[1] + sum(result.seconds for result, _ in results)
                items = [item for _, item in results]
                stopped = self.stop_policy[0] == 2 and any(item[0] != "N" for item in items)
            last = k == len(values)
            if self.format[1]:
                items.append(
                    f"{'E' if last else 'W'}{chr(ord('A') + channel[1] - 1)}V{_volts(volts)}"
                )
            self.data.append(",".join(items) + (self.REPLY_END if last else ","))
        self._apply(channel, start if stopped or self.stop_policy[1] == 1 else stop)

    def _errx(self, _: float = 0) -> None:
        code = self.errors.popleft() if self.errors else 0
        self.reply(f'{code:+d},"{ERRORS.get(code, "No Error.")}"')

    def _err(self, _: float = 0) -> None:
        self.reply(",".join(str(self.errors.popleft() if self.errors else 0) for _ in range(4)))

    def _lrn(self, kind: float) -> None:
        if kind == 0:
            on = [str(slot) for slot in self.smus if self.world.source((self.name, slot)).on]
            self.reply("CN" + ",".join(on) if on else "CL")
        elif kind == 31:
            mode = f";MM{_listed(self.mode)}" if self.mode else ""
            self.reply(f"TM1;AV1,0;CM1;FMT{_listed(self.format)}{mode}")
        elif kind == 33:
            sweep = f";WV{_listed(self.staircase)}" if self.staircase else ""
            self.reply(f"WM{_listed(self.stop_policy)};WT{_listed(self.waits)}{sweep}")
        else:
            source = self.world.source(self._channel(kind))
            code = self.output_codes[int(kind)]
            level = f"DV{kind:g},{code},{_volts(source.volts)},{source.compliance:+.5E},0,16"
            self.reply(level if source.on else f"CL{kind:g}")

    def _accept(self, *_: float) -> None:
        """A setting that has no effect on the model."""

    _COMMANDS: dict[str, Callable[..., Operation | None]] = {  # noqa: RUF012
        "*IDN?": lambda self: self.reply(f"Agilent Technologies,{self.model},SIMULATED,A.06.02"),
        "*OPC?": lambda self: self.reply("1"),
        "*RST": reset,
        "*CLS": lambda self: self.errors.clear(),
        "*LRN?": _lrn,
        "UNT?": lambda self, _=0: self.reply(";".join(f"{name},0" for name in self.slots)),
        "NUB?": lambda self: self.reply(str(sum(len(text) // 16 for text in self.data))),
        "BC": lambda self: self.data.clear(),
        "ERRX?": _errx,
        "ERR?": _err,
        "EMG?": lambda self, code: self.reply(ERRORS[_one_of(code, *ERRORS)]),
        "CN": _cn,
        "CL": _cl,
        "DZ": _dz,
        "DV": _dv,
        "WV": _wv,
        "WT": _wt,
        "WM": _wm,
        "MM": _mm,
        "FMT": _fmt,
        "AAD": _aad,
        "AIT": _ait,
        "AV": _av,
        "RI": _ri,
        "CMM": _cmm,
        "TI": _ti,
        "XE": _xe,
        "AZ": _accept,
        "FL": _fl,
        "SSR": _ssr,
        "TSR": _accept,
    }


def _listed(values: Sequence[float]) -> str:
    return ",".join(f"{value:g}" for value in values)
