"""Instruments that only write down what they are told, in one shared list."""

import math
import time
from types import SimpleNamespace

from drivers.bench import Bench, Clock, Setup
from drivers.errors import InstrumentError, LinkError, Stopped
from drivers.roles import StageReading
from drivers.source_meter import Reading, Staircase, Step, Timing
from procedures.handling import Equipment
from procedures.kinds.transfer import TransferRoutine
from procedures.plan import Device, Plan, Sweep
from procedures.run import Job, Runner


class Fake:
    """`faults` maps a call's name to how many times it fails, or to a function that is called."""

    holds_bias = True

    def __init__(self, name, calls):
        self.name, self.calls, self.faults = name, calls, {}

    def _do(self, what, *arguments):
        fault = self.faults.get(what)
        if callable(fault):
            fault(*arguments)
        elif fault:
            self.faults[what] -= 1
            self.calls.append((self.name, f"{what} failed"))
            raise LinkError(f"{self.name} did not {what}.")
        self.calls.append((self.name, what, *arguments))

    def __getattr__(self, what):
        return lambda *arguments: self._do(what, *arguments)

    def check(self, *_):
        pass

    def open_causes(self, _):
        return []

    def temperature(self):
        if "temperature" in self.faults:
            self._do("temperature")
        return StageReading(self.faults.get("kelvin", 350.0), True)


class Meter(Fake):
    def __init__(self, name, calls):
        super().__init__(name, calls)
        self.levels, self.readable, self.statuses = {}, True, {}

    def configure(self, outputs, timing):
        self._do("configure")
        self.outputs, self.levels = outputs, {output.channel: 0.0 for output in outputs}

    def force(self, channel, voltage):
        self._do("force", channel, voltage)
        self.levels[channel] = voltage

    def read(self, stop):
        self._do("read")
        if stop():
            raise Stopped
        return {n: Reading(1e-6 * n, self.statuses.get(n, 0)) for n in self.levels}

    def confirm(self, levels):
        self._do("confirm")
        if any(self.levels[n] != v for n, v in levels.items() if not math.isnan(v)):
            raise InstrumentError("It was changed.")

    def rejoin(self):
        self._do("resynchronise")

    def take_over(self, outputs):
        self._do("take_over")
        return {o.channel: self.levels.get(o.channel, 0.0) for o in outputs if self.readable}

    def make_safe(self):
        self._do("make_safe")
        self.levels = {}


class Analyzer(Meter):
    """It has a sweep of its own, of at most ten points."""

    def can_sweep(self, channel, staircase):
        return channel == 1 and staircase.points <= 10

    def sweep(self, channel, staircase, stop):
        self._do("sweep", channel)
        self.levels[channel] = math.nan
        yield [Step(volts, self.read(stop)) for volts in staircase.values()]


class Instant(Clock):
    seconds = 0.0

    def now(self):
        return self.seconds

    def sleep(self, seconds, stop):
        self.seconds += seconds
        super().sleep(0, stop)


def rig(kind=Meter, **meter_of):
    """Terminals on the meters so named, on channels 1 (gate), 2 (drain), 3 (body) and 4."""
    calls, numbers = [], {"gate": 1, "drain": 2, "body": 3, "source": 4}
    meter_of = meter_of or dict.fromkeys(("gate", "drain", "body"), "a")
    parts = {name: kind(name, calls) for name in meter_of.values()}
    bench = Bench({t: (parts[name], numbers[t]) for t, name in meter_of.items()}, Instant())
    parts |= {name: Fake(name, calls) for name in ("prober", "matrix", "stage")}
    return SimpleNamespace(bench=bench, calls=calls, **parts)


def sweeps(v_g=(0.5, 1.0), v_ds=(0.1,), v_bs=(0.0,), max_step=None, timing=None):
    levels = {
        "gate": tuple(v_g.values()) if isinstance(v_g, Staircase) else v_g,
        "drain": v_ds,
        "body": v_bs,
    }
    compliance = dict.fromkeys(("gate", "drain", "body", "source"), 1e-3)
    setup = Setup(levels, compliance, timing or Timing(), max_step)
    held = ({"drain": drain, "body": body} for body in v_bs for drain in v_ds)
    return tuple(Sweep(TransferRoutine(), "gate", v_g, levels, setup) for levels in held)


def carry_out(parts, plan=None, *, wafer=False, stop=bool, sink=None, **job):
    """The runner once it has shut down, with the messages that it sent."""
    plan = plan or Plan((Device("d", 1, sweeps()),))
    others = (parts.prober, parts.matrix, parts.stage if plan.temperatures[0] else None)
    messages = []

    def note(message):
        messages.append(message)
        if sink:
            sink(message)

    runner = Runner(Job(plan, Equipment(parts.bench, *others * wafer), note, **job), stop)
    runner.measure()
    runner.shut_down()
    runner.messages = messages
    return runner


def slowly(seconds):
    return lambda *_: time.sleep(seconds)
