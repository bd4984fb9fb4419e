"""Where a plan's time will go, from a rehearsal of its first dies on simulated instruments."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

from drivers.errors import InstrumentError
from procedures.kinds.transfer import ADAPTIVE_READINGS
from procedures.messages import Begin, End, Event, Message, Points
from procedures.plan import Plan, Sweep
from procedures.run import Job, Runner
from station.errors import InputError, RunError
from station.kinds import KINDS
from station.recipe import schema
from station.recipe.loading import Recipe
from station.running.connecting import connect
from station.running.planner import AdaptivePlanner
from station.running.simulation import Simulation, time_spent

DIES = 2  # the first has to find what the others are told
MOST_READINGS = 20_000  # in the rehearsal, which keeps it to seconds
PARTS = ("readings", "ranging", "settling", "moves", "temperature", "stress")
Seconds = dict[str, float]


@dataclass
class Budget:
    """The seconds of each of the `PARTS`, and those that each change of the recipe would save."""

    parts: Seconds = field(default_factory=lambda: dict.fromkeys(PARTS, 0.0))
    savings: Seconds = field(default_factory=lambda: defaultdict(float))

    @property
    def seconds(self) -> float:
        """In all."""
        return sum(self.parts.values())


def budget_of(recipe: Recipe) -> Budget | None:
    """None if the plan is too large to rehearse, or an instrument has no simulator."""
    plan = recipe.plan
    devices = [
        replace(d, sweeps=tuple(s for s in d.sweeps if not s.routine.holds)) for d in plan.devices
    ]
    short = replace(plan, devices=tuple(devices), dies=plan.dies[:DIES], max_failed_dies=None)
    if short.stops * sum(s.routine.readings(s) for d in devices for s in d.sweeps) > MOST_READINGS:
        return None
    try:
        with (
            Simulation(sound := _with_sound_devices(recipe)) as bench,
            connect(sound, bench) as connection,
        ):
            tally = _Tally(bench, plan, spares=connection.equipment.bench.can_spare_the_gate)
            planner = AdaptivePlanner(recipe.keys.conditions.temperature, lambda _: None)
            runner = Runner(Job(short, connection.equipment, tally, planner), bool)
            runner.measure()
    except (InputError, InstrumentError, RunError):
        return None
    holds = (s for device in plan.devices for s in device.sweeps if s.routine.holds)
    tally.budget.parts["stress"] = plan.stops * sum(sweep.routine.waits(sweep) for sweep in holds)
    if soak := sum(temperature.soak for temperature in plan.temperatures if temperature):
        tally.budget.savings["half the soak"] = soak / 2
    return tally.budget if runner.completed else None


def _with_sound_devices(recipe: Recipe) -> Recipe:
    given = recipe.keys.simulation
    devices = {name: d.model_copy(update={"defect": ""}) for name, d in given.devices.items()}
    quick = {
        "time_scale": 0.0,
        "link": "socket",
        "wafer": schema.SimulatedWafer(),
        "devices": devices,
    }
    keys = recipe.keys.model_copy(update={"simulation": given.model_copy(update=quick)})
    return replace(recipe, keys=keys)


class _Tally:
    """A sink that reads the modelled clock. The last die rehearsed stands for all that follow."""

    def __init__(self, bench: Simulation, plan: Plan, *, spares: bool) -> None:
        self.budget, self._bench, self._dies, self._spares = Budget(), bench, plan.dies, spares
        self._at, self._spent = bench.instrument_time, time_spent(bench)
        self._begin: Begin | None = None
        self._count, self._warming = 0, False

    def __call__(self, message: Message) -> None:
        if isinstance(message, Begin):
            self._begin, self._count = message, 0
            part, weight = ("temperature", 1) if self._warming else ("moves", self._weight)
            self.budget.parts[part] += weight * self._passed()
            self._warming = False
        elif isinstance(message, Event):
            self._warming |= message.text.startswith("Waiting for")
        elif isinstance(message, Points):
            self._count += len(message.points)
        elif isinstance(message, End) and self._begin:
            self._add(self._begin.visit.device.sweeps[self._begin.step])

    @property
    def _weight(self) -> int:
        assert self._begin is not None
        return 1 if self._begin.visit.die == self._dies[0] else len(self._dies) - 1

    def _passed(self) -> float:
        before, self._at = self._at, self._bench.instrument_time
        return self._at - before

    def _add(self, sweep: Sweep) -> None:
        before, self._spent = self._spent, time_spent(self._bench)
        spent = {
            key: self._weight * (seconds - before.get(key, 0))
            for key, seconds in self._spent.items()
        }
        timing, count, whole = (
            sweep.setup.timing,
            max(self._count, 1),
            self._weight * self._passed(),
        )
        settling = min(self._weight * (timing.hold + count * timing.delay), whole)
        reading, known = whole - settling, sum(spent.values()) or 1.0
        # Channels that integrate at the same time add up to more than the clock shows.
        ranging = sum(s for (_, use), s in spent.items() if use == "ranging") * min(
            reading / known, 1
        )
        for part, seconds in (
            ("settling", settling),
            ("ranging", ranging),
            ("readings", reading - ranging),
        ):
            self.budget.parts[part] += seconds
        savings = self.budget.savings
        savings["half the hold and the delay"] += settling / 2
        savings["integration = 1"] += (reading - ranging) * max(1 - 1 / timing.integration, 0)
        if self._spares and not sweep.setup.gate_at_ends:
            gate = sum(s for (terminal, _), s in spent.items() if terminal == "gate") / known
            savings['gate_current = "ends"'] += reading * gate * max(1 - 2 / count, 0)
        one_way = len(set(sweep.voltages())) == len(sweep.voltages())
        if KINDS[sweep.routine.name].may_adapt and one_way and not sweep.precision:
            change = 'precision = "2 mV" in place of the step, if no method needs the whole curve'
            savings[change] += whole * max(1 - ADAPTIVE_READINGS / count, 0)
