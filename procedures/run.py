"""The one path of every measurement, from one curve to a wafer at several temperatures."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from drivers.bench import Clock, Point
from drivers.errors import InstrumentError, SetupError, Stopped
from drivers.roles import Die
from drivers.source_meter import Status
from procedures import advice
from procedures.handling import RETRIES, Equipment, Handler
from procedures.kinds.health import diagnose
from procedures.messages import Begin, End, Event, Outputs, Points, Sink, Visited
from procedures.plan import DEAD, CutShort, Ending, Plan, Planner, Referee, Task, Visit
from procedures.stopwatch import Past, Stopwatch

POLL = 0.05  # seconds between looks at whether a pause is over
DWELL = 1.0  # seconds over each site of a dry run


@dataclass(frozen=True)
class Job:
    """What a run is given."""

    plan: Plan
    equipment: Equipment
    sink: Sink
    planner: Planner | None = None
    done: Mapping[tuple[int, int], Ending] = field(default_factory=dict)  # by visit and step
    paused: Callable[[], bool] = bool
    behind: Callable[[], bool] = bool  # the sink cannot keep up
    dry: bool = False  # step the route with no contact and no bias
    retries: int = RETRIES  # of a sweep, after a passing fault
    referee: Referee | None = None
    past: Mapping[int, Past] = field(default_factory=dict)  # of the stress of each visit


class Runner:
    """It raises nothing: the outcome is kept in attributes. `shut_down` must follow `measure`."""

    def __init__(self, job: Job, stopping: Callable[[], bool]) -> None:
        self._job, self._sink = job, job.sink
        self._stopping: Callable[[], bool] = lambda: job.equipment.bench.halted or stopping()
        self._handler = Handler(job.equipment, job.sink, self._stopping)
        self._broken: set[tuple[Die | None, str]] = set()  # left alone at later temperatures
        self._taken = 0  # sweeps
        self._stopwatch: Stopwatch | None = None  # of the step in progress
        self._has_conducted, self._advised = False, set[str]()
        self.completed = self._shut = False
        self.failure: Exception | None = None
        self.unsafe: list[str] = []

    def measure(self) -> None:
        """Measure everything that is not yet done."""
        try:
            self._handler.prepare(self._job.plan)
            if self._job.dry:
                self._walk()
            else:
                self._measure_dies()
            self.completed = True
        except Stopped:
            pass
        except Exception as error:  # noqa: BLE001 - the caller reports it
            self.failure = error

    def shut_down(self) -> None:
        """However the run ended, leave the bench safe."""
        if not self._shut:
            self.unsafe, self._shut = self._handler.shut_down(), True

    def _walk(self) -> None:
        plan = self._job.plan
        for x, y in filter(None, plan.dies):
            for subsite in sorted({device.subsite for device in plan.devices}):
                self._handler.pass_over((x, y), subsite)
                self._sink(Event("info", f"Over die ({x}, {y}), subsite {subsite}."))
                self._job.equipment.bench.clock.sleep(DWELL, self._stopping)

    def _measure_dies(self) -> None:
        failed_in_a_row = 0
        for visits in self._job.plan.route():
            before = self._taken
            working = [self._measure_device(visit) for visit in visits]
            if self._taken > before:  # a resumed run counts afresh
                failed_in_a_row = 0 if any(working) else failed_in_a_row + 1
            if failed_in_a_row == self._job.plan.max_failed_dies:
                raise SetupError(
                    f"No device worked on {failed_in_a_row} dies in a row. "
                    "Check the probes, the contact height and the alignment."
                )

    def _measure_device(self, visit: Visit) -> bool:
        """Take the device's remaining sweeps, and say whether it works."""
        site = visit.die, visit.device.name
        if site in self._broken:
            self._sink(Visited(visit))
            return False
        ending, cut, holding, self._stopwatch = Ending.COMPLETE, None, False, None
        for step, sweep in enumerate(visit.device.sweeps):
            if (earlier := self._job.done.get((visit.index, step))) is not None:
                ending = earlier
            elif sweep.age and sweep.age.stress is cut and not sweep.age.recovery_time:
                self._sink(Begin(visit, step, None))
                self._sink(End(Ending.CUT_SHORT))
            else:
                if self._stopping() or not holding:  # a pause would spoil the readout of a stress
                    self._wait_while_paused()
                self._time(visit, step)
                holding = sweep.routine.holds
                self._taken += 1
                ending = self._sweep(visit, step, may_reprobe=bool(self._job.equipment.prober))
                if ending is Ending.REPROBED:
                    self._handler.lift()
                    ending = self._sweep(visit, step, may_reprobe=False)
            if ending is Ending.CUT_SHORT and sweep.age:
                cut = sweep.age.stress
            if ending in DEAD:
                break
        if ending is Ending.BREAKDOWN:
            self._broken.add(site)
        self._sink(Visited(visit))
        return ending not in DEAD

    def _time(self, visit: Visit, step: int) -> None:
        """Have the stopwatch of the stress that the step belongs to, if any."""
        if not (age := visit.device.sweeps[step].age):
            self._stopwatch = None
        elif not self._stopwatch or self._stopwatch.number != age.stress.number:
            past = self._job.past.get(visit.index)
            past = past if past and past.number == age.stress.number else None
            self._stopwatch = Stopwatch(self._job.equipment.bench, age.stress.number, past)
            if past and past.aged.stress_time:
                text = GOES_ON.format(_named(visit), past.aged.stress_time)
                self._sink(Event("warning", text))

    def _wait_while_paused(self) -> None:
        if self._stopping():
            raise Stopped
        if self._job.behind():
            self._handler.switch_off()
            self._sink(Event("warning", "The disk is slow. Waiting for it, with the outputs off."))
            while self._job.behind():
                Clock().sleep(POLL, self._stopping)
        if not self._job.paused():
            return
        self._handler.switch_off()
        self._sink(Event("info", "Paused, with the outputs off."))
        while self._job.paused():
            Clock().sleep(POLL, self._stopping)
        self._handler.start_afresh(self._job.plan)

    def _sweep(self, visit: Visit, step: int, *, may_reprobe: bool) -> Ending:
        """One sweep, taken again from its start after a passing fault."""
        attempt, stopwatch = 0, self._stopwatch
        while True:
            kelvin = self._handler.present(visit)
            self._sink(Begin(visit, step, kelvin, stopwatch.begin_step() if stopwatch else None))
            ending = Ending.FAILED
            try:
                ending = self._attempt(visit, step)
                if ending is Ending.OPEN and may_reprobe:
                    ending = Ending.REPROBED
                break
            except CutShort as why:
                ending = Ending.CUT_SHORT
                self._sink(Event("warning", f"{_named(visit)} gets no more stress: {why}."))
                return ending
            except Stopped:
                ending = Ending.STOPPED
                raise
            except InstrumentError as error:
                self._job.equipment.bench.check_watch()  # that would be the fault's real cause
                attempt += 1
                if attempt > self._job.retries or isinstance(error, SetupError):
                    raise
                self._sink(
                    Event("warning", f"{error} Trying again ({attempt} of {self._job.retries}).")
                )
                with suppress(InstrumentError):
                    self._handler.switch_off()
                if self._job.equipment.bench.live:
                    raise
                if stopwatch and stopwatch.stressed:
                    self._sink(Event("warning", GOES_ON.format(_named(visit), stopwatch.stressed)))
            finally:
                failed = ending is Ending.FAILED
                self._sink(End(ending, stopwatch.end_step(failed=failed) if stopwatch else None))
        if ending is not Ending.COMPLETE:
            self._handler.switch_off()
            self._sink(Event("warning", f"{_named(visit)} {FINDINGS[ending]}"))
        if ending is Ending.OPEN and not self._has_conducted:
            bench, setup = self._job.equipment.bench, visit.device.sweeps[step].setup
            self._advise("open", advice.open_causes(bench, setup))
        return ending

    def _attempt(self, visit: Visit, step: int) -> Ending:
        bench, sweep = self._job.equipment.bench, visit.device.sweeps[step]
        self._sink(Outputs(True))
        taken: list[Point] = []
        job, stopwatch = self._job, self._stopwatch
        timed = None if sweep.routine.holds else stopwatch
        task = Task(bench, visit, sweep, self._stopping, job.planner, stopwatch, job.referee)
        bench.configure(sweep.routine.setup(task))
        for points in sweep.routine.measure(task):
            if timed:
                timed.note_reading()
            taken += points
            self._sink(Points(points))
            if any(point.gate_status & Status.COMPLIANCE for point in points):
                return Ending.BREAKDOWN
        self._handler.confirm()
        if timed and job.referee:
            job.referee.take(visit, step, taken, timed.end_step(failed=False))
        telling = (k for k, s in enumerate(visit.device.sweeps) if s.routine.tells_health(s))
        ending = diagnose(taken) if step == next(telling, None) else Ending.COMPLETE
        if ending is Ending.COMPLETE and sweep.routine.tells_health(sweep):
            self._has_conducted = True
            if not sweep.precision and (words := advice.unsettled(taken)):
                self._advise("hold", f'"{visit.device.name}": {words}')
        return ending

    def _advise(self, topic: str, text: str) -> None:
        """Once in a run."""
        if topic not in self._advised:
            self._advised.add(topic)
            self._sink(Event("warning", text))


def _named(visit: Visit) -> str:
    return f'"{visit.device.name}"' + (f" on die {visit.die}" if visit.die else "")


GOES_ON = (
    "{} has had {:.4g} s of stress, and goes on from there. It has recovered meanwhile, so its "
    "later points are marked."
)
FINDINGS = {
    Ending.REPROBED: "conducts nothing. Probing it again.",
    Ending.OPEN: "conducts nothing. Its other sweeps are skipped.",
    Ending.SHORT: "is shorted from drain to source. Its other sweeps are skipped.",
    Ending.BREAKDOWN: "reached its gate compliance. Nothing more is applied to it.",
}
