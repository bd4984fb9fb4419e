"""A Keithley 2600 that sources voltage under TSP scripts. It has no trigger model.

Its options are `model`, `interlock` (false if open), `prompts` (true if left on), `longest_line`,
`abort_drops_commands` and `clear_ends_script`. The power limit and the limit while off are kept,
but act on nothing. A model without a letter lacks all that it is not known to have.
"""

import math
import struct
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any

from simulated_instruments.instrument import Instrument, Operation
from simulated_instruments.languages import tsp
from simulated_instruments.languages.tsp import Attribute, Interpreter, Node, TspError, Work, number
from simulated_instruments.meters.keithley_models import ONE_CHANNEL, SERIES_2600
from simulated_instruments.physics.world import Channel, World

OVERFLOW = 9.91e37
ERRORS = {
    -420: "Query UNTERMINATED",
    -410: "Query INTERRUPTED",
    -363: "Input buffer overrun",
    -350: "Queue overflow",
    -224: "Illegal parameter value",
    802: "OUTPUT blocked by interlock",
    1101: "Parameter too big",
    1102: "Parameter too small",
    5005: "Value too big for range",
    5007: "Operation would exceed safe operating area of the instrument",
    5032: "Cannot change this setting unless buffer is cleared",
    5042: "Cannot perform requested action while an overlapped operation is in progress",
}
QUEUE_LENGTH = 64
SOURCE_SETTLING = 100e-6
SMU_CONSTANTS = {"OUTPUT_DCAMPS": 0, "OUTPUT_DCVOLTS": 1, "OUTPUT_OFF": 0, "OUTPUT_ON": 1}
SMU_CONSTANTS |= {"AUTORANGE_OFF": 0, "AUTORANGE_ON": 1, "DELAY_OFF": 0, "DELAY_AUTO": -1}
SMU_CONSTANTS |= {"OE_NONE": 0, "OE_OUTPUT_OFF": 1}
SMU_CONSTANTS |= {"SENSE_LOCAL": 0, "SENSE_REMOTE": 1, "FILTER_OFF": 0, "FILTER_ON": 1}
SMU_CONSTANTS |= {"FILTER_MOVING_AVG": 0, "FILTER_REPEAT_AVG": 1, "FILTER_MEDIAN": 2}
ERROR_AVAILABLE = 4
Check = Callable[[Any], float]


def _refusal(code: int) -> TspError:
    return TspError(code, ERRORS[code])


def _within(low: float, high: float, value: Any) -> float:
    if not low <= number(value) <= high:
        raise _refusal(1102 if value < low else 1101)
    return number(value)


def _one_of(allowed: Sequence[int], value: Any) -> float:
    if number(value) not in allowed:
        raise _refusal(-224)
    return number(value)


def _delay(value: Any) -> float:
    return -1.0 if number(value) == -1 else _within(0, 1e5, value)


def _setting(values: dict[str, float], key: str, check: Check) -> Attribute:
    return Attribute(lambda: values[key], lambda value: values.update({key: check(value)}))


class Column(Node):
    """One quantity of a reading buffer. Like the real one, it caches what has been looked up."""

    def __init__(self, *, caches: bool) -> None:
        super().__init__()
        self.values: list[float] = []
        self._caches = caches

    def get(self, key: Any) -> Any:
        """Entries count from 1."""
        cached = self._caches and key in self.members
        if not cached and key in range(1, len(self.values) + 1):
            self.members[key] = self.values[int(key) - 1]
        return super().get(key)


class Buffer(Node):
    """A dedicated reading buffer."""

    def __init__(self, *, caches: bool) -> None:
        self.readings, self.statuses = Column(caches=caches), Column(caches=caches)
        self.appends = 0.0
        super().__init__(
            readings=self.readings,
            statuses=self.statuses,
            n=Attribute(lambda: len(self.readings.values)),
            appendmode=Attribute(lambda: self.appends, self._set_appends),
            clear=self.clear,
            clearcache=self._clear_cache if caches else None,
        )

    def clear(self) -> None:
        """Forget the readings, but not the cache."""
        self.readings.values, self.statuses.values = [], []

    def _clear_cache(self) -> None:
        self.readings.members, self.statuses.members = {}, {}

    def _set_appends(self, value: Any) -> None:
        if self.readings.values:
            raise _refusal(5032)
        self.appends = _one_of((0, 1), value)


class Smu:
    """One channel. Its level, limit and switch are kept in the world."""

    def __init__(self, world: World, channel: Channel, model: str, interlock: bool) -> None:
        self._world, self._channel, self._interlock = world, channel, interlock
        self._source = world.source(channel)
        self._low_current, self._low_voltage = model.startswith("263"), model.startswith("260")
        self._ratings = next(row for start, row in SERIES_2600.items() if model.startswith(start))
        self._ranges = [float(volts) for volts in self._ratings.voltages]
        self._lowest, self._lettered = self._ratings.currents[0], not model.isdecimal()
        self._values: dict[str, float] = {}
        self._buffers = Buffer(caches=self._lettered), Buffer(caches=self._lettered)
        self.overlapped: Buffer | None = None  # where the reading in progress is to go
        self.condition = 0
        self.reset()

    def reset(self) -> None:
        """As smuX.reset()."""
        limit = 1.0 if self._low_voltage else 0.1
        self._world.set_source(self._channel, on=False, volts=0, compliance=limit)
        self._values |= {"func": 1, "leveli": 0, "limitv": 20, "sense": 0, "offmode": 0}
        self._values |= {"rangev": self._ranges[0], "autorangev": 1, "source_delay": 0}
        self._values |= {"nplc": 1, "count": 1, "autorangei": 1, "rangei": 0.1}
        self._values |= {"lowrangei": self._lowest, "measure_delay": -self._low_current}
        self._values |= {"outputenableaction": 0, "limitp": 0, "offlimiti": 1e-3}
        self._values |= {"filter": 0, "filter_type": 1, "filter_count": 1}
        self._abort()
        for buffer in self._buffers:
            buffer.clear()
            buffer.appends = 0

    def node(self) -> Node:
        """What Lua sees as smua or smub."""
        setting, flag = partial(_setting, self._values), partial(_one_of, (0, 1))
        source = Node(
            func=setting("func", flag),
            levelv=Attribute(lambda: self._source.volts, self._set_level),
            leveli=setting("leveli", partial(_within, -1.515, 1.515)),
            limiti=Attribute(lambda: self._source.compliance, self._set_limit),
            limitv=setting("limitv", partial(_within, 0.02, self._ranges[-1])),
            rangev=setting("rangev", self._fix_source_range),
            autorangev=setting("autorangev", flag),
            delay=setting("source_delay", _delay),
            offmode=setting("offmode", partial(_one_of, (0, 1, 2))),
            offlimiti=setting("offlimiti", partial(_within, 1e-10, 3)),
            limitp=setting("limitp", partial(_within, 0, math.inf)),
            outputenableaction=setting("outputenableaction", flag),
            output=Attribute(lambda: int(self._source.on), self._switch),
            compliance=Attribute(lambda: bool(self.condition & 2)),
        )
        measure = Node(
            nplc=setting("nplc", partial(_within, 0.001, 25)),
            count=setting("count", partial(_one_of, (1,))),
            autorangei=setting("autorangei", flag),
            rangei=setting("rangei", self._fix_current_range),
            lowrangei=setting("lowrangei", self._current_range),
            delay=setting("measure_delay", _delay),
            i=partial(self._measure, 0),
            v=partial(self._measure, 1),
            iv=partial(self._measure, slice(2)),
            overlappedi=self._start,
            filter=Node(
                enable=setting("filter", flag),
                type=setting("filter_type", partial(_one_of, (1,))),  # no other is modelled
                count=setting("filter_count", partial(_within, 1, 100)),
            ),
        )
        if not self._lettered:
            del source.members["delay"], source.members["limitp"], measure.members["delay"]
        return Node(
            SMU_CONSTANTS,
            source=source,
            measure=measure,
            sense=setting("sense", flag),
            nvbuffer1=self._buffers[0],
            nvbuffer2=self._buffers[1],
            reset=self.reset,
            abort=self._abort,
        )

    def take(self, buffer: Buffer | None, quantity: int = 0) -> tuple[float, float, float]:
        """One reading's current, voltage and duration."""
        values = self._values
        if not values["func"]:
            raise tsp.runtime_error("a current source is not simulated")
        fixed = None if values["autorangei"] else values["rangei"]
        cycles = values["nplc"] * (values["filter_count"] if values["filter"] else 1)
        result = self._world.measure(self._channel, cycles, values["lowrangei"], fixed_range=fixed)
        overflow = result.overflow
        values["rangei"] = min(result.full_scale, self._ratings.currents[-1])
        pair = OVERFLOW if overflow else float(result.current), float(result.voltage)
        self.condition = 2 * result.compliance + 128 * overflow
        if buffer is not None:
            if not buffer.appends:
                buffer.clear()
            bits = (
                0x04 * values["autorangei"] + 0x08 * values["autorangev"] + 0x80 * values["filter"]
            )
            buffer.readings.values.append(pair[quantity])
            buffer.statuses.values.append(bits + 0x10 * values["sense"] + 0x40 * result.compliance)
        return *pair, result.seconds + max(values["measure_delay"], 0)

    def _measure(self, wanted: int | slice, buffer: Any = None) -> Work:
        self._require_idle()
        if buffer is not None and not (isinstance(buffer, Buffer) and isinstance(wanted, int)):
            raise tsp.runtime_error("reading buffer expected")
        result = self.take(buffer, wanted == 1)
        yield result[2]
        return result[wanted]

    def _start(self, buffer: Any) -> None:
        self._require_idle()
        if not isinstance(buffer, Buffer):
            raise tsp.runtime_error("reading buffer expected")
        self.overlapped = buffer

    def _abort(self) -> None:
        self.overlapped = None

    def _require_idle(self) -> None:
        if self.overlapped is not None:
            raise _refusal(5042)

    def _set_level(self, value: Any) -> Work:
        top = 1.01 * self._ranges[-1]
        volts, values = _within(-top, top, value), self._values
        if values["autorangev"]:
            values["rangev"] = next(r for r in self._ranges if abs(volts) <= 1.01 * r)
        if abs(volts) > 1.01 * values["rangev"]:
            raise _refusal(5005)
        if self._source.on:
            self._permit(volts, self._source.compliance)
        self._world.set_source(self._channel, volts=volts)
        if values["source_delay"]:
            yield SOURCE_SETTLING if values["source_delay"] < 0 else values["source_delay"]

    def _set_limit(self, value: Any) -> None:
        limit = _within(self._ratings.least_limit, 1.5 if self._low_current else 3, value)
        self._permit(self._source.volts * self._source.on, limit)
        self._world.set_source(self._channel, compliance=limit)

    def _switch(self, value: Any) -> None:
        on = _one_of((0, 1, 2), value) == 1
        guarded = self._values["rangev"] == 200 or self._values["outputenableaction"]
        if on and guarded and not self._interlock:
            if not self._low_voltage:
                raise _refusal(802)
            on = False  # for the output-enable line of the 40 V models, no error is documented
        self._permit(self._source.volts * on, self._source.compliance)
        self._world.set_source(self._channel, on=on)

    def _permit(self, volts: float, limit: float) -> None:
        if (
            abs(volts) > 1.01 * self._ranges[-2]
            and limit > self._ratings.voltages[self._ranges[-1]]
        ):
            raise _refusal(5007)

    def _fix_source_range(self, value: Any) -> float:
        volts = _within(0, self._ranges[-1], abs(number(value)))
        self._values["autorangev"] = 0
        return next(r for r in self._ranges if volts <= r)

    def _fix_current_range(self, value: Any) -> float:
        chosen = self._current_range(value)
        self._values["autorangei"] = 0
        return chosen

    def _current_range(self, value: Any) -> float:
        amperes = _within(0, self._ratings.currents[-1], abs(number(value)))
        return float(next(r for r in self._ratings.currents if amperes <= r))


class Keithley2600(Instrument):
    """It keeps its own command queue, because `abort` overtakes whatever is waiting."""

    ONE_CLIENT = True  # a connection that is left open has to be ended through its port 5030

    def reset(self) -> None:
        """As after switching on."""
        self.model = str(self.options.get("model", "2636B"))
        names = ("smua",) if self.model.startswith(ONE_CHANNEL) else ("smua", "smub")
        interlock = bool(self.options.get("interlock", True))
        self.smus = {
            name: Smu(self.world, (self.name, k), self.model, interlock)
            for k, name in enumerate(names, 1)
        }
        self.errors: deque[TspError] = deque()
        self._queue: deque[str] = deque()
        self._script: list[str] | None = None  # the lines so far, while one is being loaded
        left_on = float(bool(self.options.get("prompts")))
        self._values = {"prompts": left_on, "showerrors": left_on}
        self._reset_settings()
        self._lua = Interpreter(self._names(), self._report)

    def gets_through(self, message: str) -> bool:  # noqa: ARG002
        """Every message does, if only into the queue."""
        return True

    def handle(self, message: str) -> Operation | None:
        """What takes no time is done at once, so that a later abort does not end it."""
        if message.strip() == "abort" and self._script is None:
            self.abort()
            if self.options.get("abort_drops_commands"):
                self._queue.clear()
        else:
            self._queue.append(message)
        if self.operation is not None:
            return None
        work = self._work()
        first = next(work, None)
        return None if first is None else chain([first], work)

    def spontaneous_error(self) -> None:
        """Queue an error."""
        self._report(_refusal(-363))

    def status_byte(self, *, reply_waiting: bool) -> int:
        """It also shows that an error is queued."""
        return super().status_byte(reply_waiting=reply_waiting) | ERROR_AVAILABLE * bool(
            self.errors
        )

    def device_clear(self) -> None:
        """It changes no setting, and is not known to end a script."""
        self._queue.clear()
        if self.options.get("clear_ends_script"):
            self.abort()

    def query_error(self, code: int) -> None:
        """It goes into the error queue."""
        self._report(_refusal(code))

    def _work(self) -> Operation:
        while self._queue:
            yield from self._execute(self._queue.popleft())
            while self._values["showerrors"] and self.errors:
                error = self.errors.popleft()
                self.reply(f"{error.code}, {error.text}")
            if self._values["prompts"]:
                self.reply(
                    ">>>>" if self._script is not None else "TSP?" if self.errors else "TSP>"
                )

    def _execute(self, message: str) -> Operation:
        word = message.strip()
        if len(message) > int(str(self.options.get("longest_line", 1024))):
            self._report(_refusal(-363))
        elif self._script is not None and word == "endscript":
            script, self._script = "\n".join(self._script), None
            yield from self._lua.run(script)
        elif self._script is not None:
            self._script.append(message)
        elif word == "loadandrunscript":
            self._script = []
        elif word.upper() == "*IDN?":
            self.reply(f"Keithley Instruments Inc., Model {self.model}, SIMULATED, 3.0.0")
        elif word.upper() == "*CLS":
            self.errors.clear()
            self.output.clear()
        else:
            yield from self._lua.run("reset()" if word.upper() == "*RST" else message)

    def _names(self) -> dict[str, Any]:
        setting, flag = partial(_setting, self._values), partial(_one_of, (0, 1))
        registers = {
            name: Node(condition=Attribute(partial(getattr, smu, "condition")))
            for name, smu in self.smus.items()
        }
        return {name: smu.node() for name, smu in self.smus.items()} | {
            "print": lambda *values: self.reply("\t".join(map(self._printed, values))),
            "printbuffer": self._print_buffer,
            "delay": lambda seconds: (s for s in [_within(0, 1e5, seconds)]),
            "waitcomplete": self._wait_complete,
            "reset": self._reset_settings,
            "status": Node(measurement=Node(instrument=Node(registers))),
            "errorqueue": Node(
                count=Attribute(lambda: len(self.errors)),
                clear=self.errors.clear,
                next=self._next_error,
            ),
            "localnode": Node(
                model=self.model,
                linefreq=50,
                prompts=setting("prompts", flag),
                showerrors=setting("showerrors", flag),
            ),
            "format": Node(
                {"ASCII": 1, "REAL32": 2, "BIGENDIAN": 0, "LITTLEENDIAN": 1},
                data=setting("data", partial(_one_of, (1, 2))),
                byteorder=setting("byteorder", flag),
                asciiprecision=setting("digits", partial(_within, 1, 16)),
            ),
        }

    def _reset_settings(self) -> None:
        self._values |= {"data": 1, "byteorder": 1, "digits": 6}
        for smu in self.smus.values():
            smu.reset()

    def _wait_complete(self) -> Operation:
        busy = [smu for smu in self.smus.values() if smu.overlapped is not None]
        seconds = [smu.take(smu.overlapped)[2] for smu in busy]
        for smu in busy:
            smu.overlapped = None
        yield max(seconds, default=0.0)

    def _printed(self, value: Any) -> str:
        return tsp.printed(value, int(self._values["digits"]))

    def _print_buffer(self, first: Any, last: Any, column: Any) -> None:
        if not isinstance(column, Column):
            raise tsp.runtime_error("reading buffer expected")
        values = column.values[max(int(number(first)), 1) - 1 : int(number(last))]
        if self._values["data"] == 1:
            self.reply(", ".join(map(self._printed, values)))
        else:
            layout = f"{'<' if self._values['byteorder'] else '>'}{len(values)}f"
            self.reply("#0" + struct.pack(layout, *values).decode("latin-1"))

    def _report(self, error: TspError) -> None:
        if len(self.errors) < QUEUE_LENGTH:
            self.errors.append(error)
        else:
            self.errors[-1] = _refusal(-350)

    def _next_error(self) -> tuple[int, str, int, int]:
        if not self.errors:
            return 0, "Queue Is Empty", 0, 0
        error = self.errors.popleft()
        return error.code, error.text, 20, 1
