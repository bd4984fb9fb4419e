"""Lake Shore 335 and 336 temperature controllers. The loop's tuning and ramp are the lab's."""

import math
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import ClassVar, NamedTuple

from drivers.base import Choice, Driver
from drivers.errors import InstrumentError, SetupError
from drivers.roles import StageReading

PAUSE = 0.05  # seconds of silence that the controller needs after each exchange
HEATER_RANGES = {"low": 1, "medium": 2, "high": 3}
CLOSED_LOOP, ZONE = 1, 2
KELVIN = 1
INPUTS = dict(enumerate(("A", "B", "C", "D", "D2", "D3", "D4", "D5"), 1))
ERROR_BITS = {4: "a query error", 16: "an execution error", 32: "a command error"}
SENSOR_FAULTS = {
    1: "an invalid reading",
    16: "a temperature below its curve",
    32: "a temperature above its curve",
    64: "a signal of zero",
    128: "a signal over its range",
}
HEATER_FAULTS = {1: "open", 2: "shorted"}
DECIMAL = r"[+-]?\d+\.\d+(?:E[+-]?\d+)?"
SETTING = r"[+-]?\d+(?:\.\d*)?(?:E[+-]?\d+)?"
REPLIES = {
    "*ESR?": r"\d{1,3}",
    "*OPC?": "1",
    "HTRST?": r"\d",
    "INTYPE?": r"\d,[01],\d+,[01],\d",
    "KRDG?": DECIMAL,
    "OUTMODE?": r"\d,\d,[01]",
    "RAMP?": f"[01],{SETTING}",
    "RAMPST?": "[01]",
    "RANGE?": "[0-3]",
    "RDGST?": r"\d{1,3}",
    "SETP?": SETTING,
    "TLIMIT?": SETTING,
}


class Loop(NamedTuple):
    """How an output is controlled, and from which input."""

    mode: int
    sensor: str


class State(NamedTuple):
    """One look at a loop whose sensor and heater are sound."""

    kelvin: float
    setpoint: float
    ramping: bool
    heater_range: int


class LakeShore336(Driver):
    """It drives one output, and reads the input that the controller has for that output."""

    TITLE = "Lake Shore 335 or 336"
    IDENTITY = r"\bMODEL ?33[56]\b"
    MODELS = ("335", "336")
    SERIAL: ClassVar[Mapping[str, int | str]] = {
        "baud_rate": 57600,
        "data_bits": 7,
        "parity": "odd",
        "stop_bits": 1,
    }
    OPTIONS: ClassVar[Mapping[str, Choice]] = {
        "output": Choice(1, (1, 2)),
        "heater_range": Choice("keep", ("keep", *HEATER_RANGES)),
        "heater_at_end": Choice("keep", ("keep", "off")),
    }

    _may_emulate = False
    _has_heated = False
    _in_step = True
    _quiet_until = 0.0
    _loop: Loop | None = None
    _target: float | None = None

    def connect(self) -> str:
        """Also learn which model it is."""
        with self._turn():
            identity = super().connect()
        self._may_emulate = re.search("MODEL ?335", identity, re.IGNORECASE) is not None
        return identity

    def resynchronise(self) -> None:
        """As for any instrument, but in its own time."""
        with self._turn():
            super().resynchronise()
        if self.link.address.has_device_clear:
            # On a bus, the read that found no reply has set the query error bit.
            self._ask("*CLS", "*OPC?", check=False)

    def set_temperature(self, kelvin: float) -> None:
        """Nothing is changed until the loop is known to be sound and to count in kelvin."""
        if self._may_emulate:
            # As a 331 it gives the same commands other meanings. The *CLS that follows forgives
            # a firmware that has no such mode.
            self._ask("EMUL 0,0", "*OPC?", check=False)
            self._may_emulate = False
        output = self._output
        loop = self._loop = self._parse_loop(*self._ask("*CLS", f"OUTMODE? {output}"))
        before = self._look()
        limit, ramp = self._ask(f"TLIMIT? {loop.sensor}", f"RAMP? {output}")
        if 0 < float(limit) <= kelvin:
            raise SetupError(
                f"{self.name} cuts its heaters at {float(limit):g} K on input {loop.sensor}, so it "
                f"cannot hold {kelvin:g} K. Lower the setpoint."
            )
        heater_range = HEATER_RANGES.get(str(self.options["heater_range"]))
        if heater_range is None or self._has_heated:  # whatever cut the heater had a reason
            self._require_heater(before)
        ramps, rate = ramp.split(",")
        if ramps == "1" and not before.heater_range:
            # A ramp starts from the old setpoint, which an idle stage may be far below.
            here = f"SETP {output},{before.kelvin:.3f}"
            self._ask(f"RAMP {output},0,{rate}", here, f"RAMP {output},1,{rate}")
        self._target = kelvin
        self._ask(f"SETP {output},{kelvin:.3f}")
        after = self._look()
        self._confirm_setpoint(after)
        # Only now, or the heater would chase the old setpoint.
        if heater_range is not None and after.heater_range != heater_range:
            self._set_range(heater_range)
        self._has_heated = True

    def temperature(self) -> StageReading:
        """It has arrived once its setpoint has stopped ramping, wherever the stage may be."""
        state = self._look()
        if self._target is not None:
            self._require_heater(state)
            self._confirm_setpoint(state)
        return StageReading(state.kelvin, not state.ramping)

    def leave(self) -> None:
        """A run that never set a temperature, such as a dry run, leaves the heater alone."""
        if self.options["heater_at_end"] == "off" and self._target is not None:
            self._set_range(0)

    @property
    def _output(self) -> int:
        return int(self.options["output"])

    def _look(self) -> State:
        output = self._output
        loop = self._loop or self._parse_loop(*self._ask(f"OUTMODE? {output}"))
        # The ramp is asked first: were it to end in between, an unfinished setpoint would pass
        # for the final one.
        mode, sensor_type, status, kelvin, ramping, setpoint, heater_range, heater = self._ask(
            f"OUTMODE? {output}",
            *(f"{query} {loop.sensor}" for query in ("INTYPE?", "RDGST?", "KRDG?")),
            *(f"{query} {output}" for query in ("RAMPST?", "SETP?", "RANGE?", "HTRST?")),
        )
        self._loop = self._parse_loop(mode)
        if int(heater):  # asking has cleared it, so a second try would find nothing wrong
            fault = HEATER_FAULTS.get(int(heater), f"in fault {heater}")
            raise SetupError(f"{self.name}: the heater on output {output} is {fault}. Check it.")
        if self._loop.sensor != loop.sensor:  # a zone table can do this
            raise InstrumentError(f"{self.name} has changed over to input {self._loop.sensor}.")
        if int(sensor_type[-1]) != KELVIN:
            raise SetupError(
                f"{self.name} would not take a setpoint as kelvin. Set the preferred units of "
                f"input {loop.sensor} to kelvin."
            )
        if int(status) or not 0 < float(kelvin) < math.inf:
            faults = _named(int(status), SENSOR_FAULTS) or f"{float(kelvin):g} K, status {status}"
            raise InstrumentError(
                f"{self.name} input {loop.sensor} has {faults}. Check the sensor and its curve."
            )
        return State(float(kelvin), float(setpoint), ramping == "1", int(heater_range))

    def _parse_loop(self, reply: str) -> Loop:
        mode, sensor, _ = map(int, reply.split(","))
        if mode not in (CLOSED_LOOP, ZONE) or sensor not in INPUTS:
            raise SetupError(
                f"{self.name} output {self._output} does not regulate a temperature. Put it in "
                "closed-loop or zone mode with a control input, or change options.output."
            )
        return Loop(mode, INPUTS[sensor])

    def _require_heater(self, state: State) -> None:
        # A zone table may switch the heater off on purpose.
        if not state.heater_range and self._loop and self._loop.mode != ZONE:
            raise SetupError(
                f"{self.name} has the heater on output {self._output} off. If no fault or "
                "temperature limit cut it, choose a range on its panel or in options.heater_range."
            )

    def _confirm_setpoint(self, state: State) -> None:
        """A ramp may show the setpoint on its way, so it is confirmed at each look after that."""
        assert self._target is not None
        # The controller keeps five digits, and no more than three decimals.
        held = math.isclose(state.setpoint, self._target, rel_tol=1e-4, abs_tol=1e-3)
        if not (held or state.ramping):
            raise InstrumentError(
                f"{self.name} holds a setpoint of {state.setpoint:g} K instead of "
                f"{self._target:g} K. Check the limit of the sensor's curve."
            )

    def _set_range(self, heater_range: int) -> None:
        self._ask(f"RANGE {self._output},{heater_range}")
        (actual,) = self._ask(f"RANGE? {self._output}")
        if int(actual) != heater_range:
            raise InstrumentError(
                f"{self.name} holds heater range {actual} instead of {heater_range}."
            )

    def _ask(self, *commands: str, check: bool = True) -> list[str]:
        """Send one message, and return the answer to each query in it."""
        if not self._in_step:
            self.resynchronise()
        commands += ("*ESR?",) * check
        forms = [REPLIES[c.split()[0]] for c in commands if "?" in c]
        with self._turn():
            reply = self.link.query(";".join(commands))
            fields = [field.strip(" ") for field in reply.split(";")]
            whole = len(fields) == len(forms) and all(map(_fits, forms, fields))
            # A rejected query leaves no field, but the status still comes last.
            status = int(fields[-1]) if check and _fits(forms[-1], fields[-1]) else 0
            if errors := _named(status, ERROR_BITS):
                raise InstrumentError(f"{self.name} reports {errors} after {commands[0]!r}.")
            if not whole:
                raise self.link.garbled(reply, f"the answer to {';'.join(commands)!r}")
        return fields[:-1] if check else fields

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """One exchange, after the pause. If it fails, a reply may still be on its way."""
        while (wait := self._quiet_until - time.monotonic()) > 0:
            time.sleep(wait)
        self._in_step = False
        try:
            yield
            self._in_step = True
        finally:
            self._quiet_until = time.monotonic() + PAUSE


def _fits(form: str, field: str) -> bool:
    return re.fullmatch(form, field, re.ASCII) is not None


def _named(register: int, bits: Mapping[int, str]) -> str:
    return " and ".join(meaning for bit, meaning in bits.items() if register & bit)
