"""Hold a bias until the stress, or the recovery from it, has lasted long enough."""

from collections.abc import Iterator
from dataclasses import dataclass

from drivers.bench import Point
from drivers.source_meter import Status
from procedures.plan import CutShort, Routine, Sweep, Task

SHORTEST, LONGEST = 0.1, 1.0  # seconds between looks at the currents, which the SMUs limit anyway
LOG_SHARE = 0.01  # a look is stored once the time has grown by this, which bounds what a kill hides
LIMITED = Status.COMPLIANCE | Status.OTHER_COMPLIANCE


@dataclass(frozen=True, kw_only=True)
class Hold(Sweep):
    """One stretch of a stress or of its recovery."""

    seconds: float


class StressRoutine(Routine):
    """The bias stays on at the end, so that only a change of levels comes before the readout."""

    name = "stress"
    holds = True

    def measure(self, task: Task) -> Iterator[list[Point]]:
        """Time that has passed before an interruption is not applied again."""
        age, stopwatch = task.sweep.age, task.stopwatch
        assert age is not None
        assert stopwatch is not None
        if age.recovery_time:
            yield from _hold(task, age.recovery_time, recovering=True)
            stopwatch.note_recovery()
        elif task.referee and (words := task.referee.excess(task.visit, age.stress)):
            raise CutShort(words)
        else:
            yield from _hold(task, age.stress_time, recovering=False)

    def readings(self, sweep: Sweep) -> int:  # noqa: ARG002
        """They take no time of their own."""
        return 0

    def waits(self, sweep: Sweep) -> float:
        """See `Routine`."""
        assert isinstance(sweep, Hold)
        return sweep.seconds


def _hold(task: Task, until: float, *, recovering: bool) -> Iterator[list[Point]]:
    bench, sweep, stopwatch = task.bench, task.sweep, task.stopwatch
    assert stopwatch is not None

    def passed() -> float:
        return stopwatch.rested if recovering else stopwatch.stressed

    if passed() >= until:
        return
    bench.hold(
        {**sweep.held, "gate": sweep.voltages()[0]}, None if recovering else stopwatch.release
    )
    if not recovering:
        stopwatch.start()
    logged, longest, last = 0.0, 0.0, False
    while not last:
        before = passed()
        point = bench.read(task.stop)
        longest = max(longest, passed() - before)
        pause = min(max(LOG_SHARE * passed(), SHORTEST), LONGEST)
        last = until - passed() < pause + longest  # another look would overrun
        limited = (point.gate_status | point.drain_status) & LIMITED
        if limited or last or passed() >= logged * (1 + LOG_SHARE):
            logged = passed()
            yield [point._replace(stress_time=stopwatch.stressed)]
            bench.confirm()
            stopwatch.vouch()
        if limited:
            bench.hold({})
            statuses = {"gate": point.gate_status, "drain": point.drain_status}
            own = [name for name, status in statuses.items() if status & Status.COMPLIANCE]
            which = own[0] if own else "source or body"
            raise CutShort(f"the {which} has reached its compliance, so the bias was not as set")
        bench.clock.sleep(max(until - passed(), 0) if last else pause, bench.watched(task.stop))
