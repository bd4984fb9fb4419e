"""A Lake Shore 336 or 335, with one heater and all its sensors on a cryostat's stage."""

import inspect
import math
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from simulated_instruments.instrument import Instrument, Operation
from simulated_instruments.physics.thermal import ThermalStage
from simulated_instruments.physics.world import World

MAX_MESSAGE = 255
RESPONSE_TIME = 0.01
POWER_ON, COMMAND_ERROR, EXECUTION_ERROR, QUERY_ERROR = 128, 32, 16, 4
CLOSED_LOOP, ZONE = 1, 2
COLD_HEAD = 1.4  # where the stage ends up without a heater
CURVE_LIMIT = 500.0
# A reading in each of the preferred units, as its offset and its slope per kelvin.
UNITS = {1: (0.0, 1.0), 2: (-273.15, 1.0), 3: (1.1, -0.002)}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?")


class RejectedError(Exception):
    """A command is rejected, and sets this bit of the event status register."""


@dataclass
class Loop:
    """One output's settings. Temperatures are in kelvin, whatever units they came in."""

    setpoint: float
    mode: int = 0
    sensor: int = 1
    power_up: int = 0
    heater_range: int = 0
    ramps: int = 0
    rate: float = 10.0  # kelvin a minute
    ramp_end: float = 0.0
    ramp_slope: float = 0.0  # kelvin a second

    def working_setpoint(self, now: float) -> float:
        """Where the ramp has got to."""
        return self.setpoint - self.ramp_slope * max(self.ramp_end - now, 0)


def _number(text: str, low: float, high: float) -> float:
    if not NUMBER.fullmatch(text):
        raise RejectedError(COMMAND_ERROR)
    if not low <= float(text) <= high:
        raise RejectedError(EXECUTION_ERROR)
    return float(text)


def _integer(text: str, low: int, high: int) -> int:
    if (value := _number(text, low, high)) % 1:
        raise RejectedError(EXECUTION_ERROR)
    return int(value)


class LakeShore336(Instrument):
    """It starts as a lab would leave it: the loop on `output` is closed, and its heater is on.

    Quirks: `model` (335), `emulating`, `moving_setpoint` (SETP? follows a ramp), `reading_format`,
    `pause` (real seconds within which a message gets only a ";"), and the stage's `coldest` and
    `hunting`. `sensor_status` (with its `faulty_reading`) and `heater_status` strike at
    `fault_time`, in modelled seconds.
    """

    REPLY_END = "\r\n"

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        self._quirks: dict[str, Any] = dict(options or {})
        self._model = int(self._quirks.get("model", 336))
        self._sensors = "AB" if self._model == 335 else "ABCD"
        self._wired = self._quirks.get("output", 1)
        self._emulating = self._quirks.get("emulating", False)
        self._answered_at = -math.inf
        self._heater_error = 0
        self.events = POWER_ON
        self.stage = ThermalStage(
            world,
            coldest=self._quirks.get("coldest", COLD_HEAD),
            hunting=self._quirks.get("hunting", 0.0),
        )
        super().__init__(name, world, options)

    def reset(self) -> None:
        """The lab's settings."""
        self.loops = {n: Loop(self.stage.kelvin) for n in range(1, len(self._sensors) + 1)}
        self.loops[self._wired] = Loop(self.stage.kelvin, CLOSED_LOOP, self._wired, heater_range=2)
        self.input_types = {sensor: [1, 0, 0, 0, 1] for sensor in self._sensors}
        self.limits = dict.fromkeys(self._sensors, 0.0)

    def handle(self, message: str) -> Operation | None:
        """The answers to a message's queries go out as one line."""
        if time.monotonic() - self._answered_at < self._quirks.get("pause", 0):
            self.reply(";")
        elif len(message) > MAX_MESSAGE:
            self.events |= COMMAND_ERROR
        elif message.strip():
            return self._run(message.upper().split(";"))
        return None

    def spontaneous_error(self) -> None:
        """There is no queue, only the status register."""
        self.events |= EXECUTION_ERROR

    def query_error(self, code: int) -> None:  # noqa: ARG002
        """Both kinds set the same bit."""
        self.events |= QUERY_ERROR

    def _run(self, commands: list[str]) -> Operation:
        yield RESPONSE_TIME
        self._protect()
        replies = []
        for command in commands:
            try:
                replies.append(self._execute(command.strip().removeprefix(":")))
            except RejectedError as error:
                self.events |= error.args[0]
        if any(replies):
            self.reply(";".join(filter(None, replies)))
        self._answered_at = time.monotonic()

    def _execute(self, command: str) -> str | None:
        header, _, rest = command.partition(" ")
        parameters = [parameter.strip() for parameter in rest.split(",") if rest.strip()]
        action = self._COMMANDS.get(header)
        if action is None or (self._emulating and not header.startswith(("*", "EMUL"))):
            raise RejectedError(COMMAND_ERROR)
        try:
            inspect.signature(action).bind(self, *parameters)
        except TypeError:
            raise RejectedError(COMMAND_ERROR) from None
        return action(self, *parameters)

    def _fault(self, name: str) -> int:
        due = self.world.clock >= self._quirks.get("fault_time", 0)
        return int(self._quirks.get(name, 0)) if due else 0

    def _protect(self) -> None:
        """The controller cuts a faulty heater, and any heater beyond a temperature limit."""
        loop = self.loops[self._wired]
        too_hot = any(0 < limit < self.stage.kelvin for limit in self.limits.values())
        if loop.heater_range and (too_hot or self._fault("heater_status")):
            loop.heater_range, self._heater_error = 0, self._fault("heater_status")
            self._regulate(loop)

    def _regulate(self, loop: Loop) -> None:
        if loop is not self.loops[self._wired]:
            return
        if loop.heater_range and loop.sensor and loop.mode in (CLOSED_LOOP, ZONE):
            ramping = self.world.clock < loop.ramp_end
            self.stage.go_to(loop.setpoint, abs(loop.ramp_slope) if ramping else math.inf)
        else:
            self.stage.release(COLD_HEAD)

    def _loop(self, output: str) -> Loop:
        return self.loops[_integer(output, 1, len(self.loops))]

    def _sensor(self, name: str) -> str:
        if name not in self.input_types:
            raise RejectedError(EXECUTION_ERROR)
        return name

    def _units(self, loop: Loop) -> tuple[float, float]:
        return UNITS[self.input_types[self._sensors[max(loop.sensor, 1) - 1]][-1]]

    def _reading(self, sensor: str, units: int) -> str:
        count = len(self._sensors if sensor == "0" and self._model == 336 else self._sensor(sensor))
        offset, slope = UNITS[units]
        value = offset + slope * self.stage.kelvin
        # With a broken sensor it may show zero, or something that looks right.
        shown = self._quirks.get("faulty_reading", 0.0) if self._fault("sensor_status") else value
        return ",".join([format(shown, self._quirks.get("reading_format", "+08.3f"))] * count)

    def _reading_status(self, sensor: str) -> str:
        self._sensor(sensor)
        return f"{self._fault('sensor_status'):03d}"

    def _set_setpoint(self, output: str, value: str) -> None:
        loop, now = self._loop(output), self.world.clock
        offset, slope = self._units(loop)
        kelvin = (float(f"{_number(value, -1e5, 1e5):.5g}") - offset) / slope
        start, loop.setpoint = loop.working_setpoint(now), min(max(kelvin, 0), CURVE_LIMIT)
        loop.ramp_slope = math.copysign(loop.ramps * loop.rate / 60, loop.setpoint - start)
        loop.ramp_end = now + ((loop.setpoint - start) / loop.ramp_slope if loop.ramp_slope else 0)
        self._regulate(loop)

    def _setpoint(self, output: str) -> str:
        loop = self._loop(output)
        offset, slope = self._units(loop)
        moving = self._quirks.get("moving_setpoint")
        kelvin = loop.working_setpoint(self.world.clock) if moving else loop.setpoint
        return f"{offset + slope * kelvin:+08.3f}"

    def _set_ramp(self, output: str, on: str, rate: str) -> None:
        loop = self._loop(output)
        if 0 < _number(rate, 0, 100) < 0.1:
            raise RejectedError(EXECUTION_ERROR)
        loop.ramps, loop.rate = _integer(on, 0, 1), float(rate)
        if not loop.ramps:
            loop.ramp_end = 0.0

    def _ramp(self, output: str) -> str:
        loop = self._loop(output)
        return f"{loop.ramps},{loop.rate:+06.1f}"

    def _set_range(self, output: str, heater_range: str) -> None:
        loop = self._loop(output)
        loop.heater_range = _integer(heater_range, 0, 3 if float(output) <= 2 else 1)
        self._regulate(loop)

    def _set_mode(self, output: str, mode: str, sensor: str, power_up: str) -> None:
        loop = self._loop(output)
        loop.mode, loop.sensor, loop.power_up = (
            _integer(mode, 0, 5),
            _integer(sensor, 0, len(self._sensors)),
            _integer(power_up, 0, 1),
        )
        self._regulate(loop)

    def _mode(self, output: str) -> str:
        loop = self._loop(output)
        return f"{loop.mode},{loop.sensor},{loop.power_up}"

    def _set_input_type(
        self, sensor: str, kind: str, auto: str, span: str, compensation: str, units: str
    ) -> None:
        self.input_types[self._sensor(sensor)] = [
            _integer(kind, 0, 5),
            _integer(auto, 0, 1),
            _integer(span, 0, 8),
            _integer(compensation, 0, 1),
            _integer(units, 1, 3),
        ]

    def _set_limit(self, sensor: str, kelvin: str) -> None:
        self.limits[self._sensor(sensor)] = _number(kelvin, 0, 2999)

    def _heater_status(self, output: str) -> str:
        """Asking clears it."""
        if _integer(output, 1, 2) != self._wired:
            return "0"
        status, self._heater_error = self._heater_error, 0
        return str(status)

    def _heater_power(self, output: str) -> str:
        heating = bool(self.loops[_integer(output, 1, 2)].heater_range)
        return f"{heating * 100 * (self.stage.kelvin - COLD_HEAD) / CURVE_LIMIT:+06.1f}"

    def _emulate(self, mode: str, scaling: str) -> None:
        if self._model != 335:
            raise RejectedError(COMMAND_ERROR)
        _integer(scaling, 0, 1)
        self._emulating = bool(_integer(mode, 0, 2))

    def _event_status(self) -> str:
        events, self.events = self.events, 0
        return f"{events:03d}"

    def _clear_status(self) -> None:
        self.events = 0

    def _restart(self) -> None:
        for loop in self.loops.values():
            loop.heater_range = 0
            self._regulate(loop)

    _COMMANDS: dict[str, Callable[..., str | None]] = {  # noqa: RUF012
        "*IDN?": lambda self: f"LSCI,MODEL{self._model},SIMULAT/#######,2.9",
        "*OPC?": lambda _: "1",
        "*ESR?": _event_status,
        "*CLS": _clear_status,
        "*RST": _restart,
        "EMUL": _emulate,
        "KRDG?": lambda self, sensor: self._reading(sensor, 1),
        "CRDG?": lambda self, sensor: self._reading(sensor, 2),
        "SRDG?": lambda self, sensor: self._reading(sensor, 3),
        "RDGST?": _reading_status,
        "INTYPE": _set_input_type,
        "INTYPE?": lambda self, sensor: ",".join(map(str, self.input_types[self._sensor(sensor)])),
        "TLIMIT": _set_limit,
        "TLIMIT?": lambda self, sensor: f"{self.limits[self._sensor(sensor)]:+06.1f}",
        "OUTMODE": _set_mode,
        "OUTMODE?": _mode,
        "SETP": _set_setpoint,
        "SETP?": _setpoint,
        "RAMP": _set_ramp,
        "RAMP?": _ramp,
        "RAMPST?": lambda self, output: str(int(self.world.clock < self._loop(output).ramp_end)),
        "RANGE": _set_range,
        "RANGE?": lambda self, output: str(self._loop(output).heater_range),
        "HTR?": _heater_power,
        "HTRST?": _heater_status,
    }
