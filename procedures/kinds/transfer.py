"""The gate is swept: through every value, or through those that a planner picks."""

from collections.abc import Iterator

from drivers.bench import Point
from procedures.plan import Routine, Sweep, Task

ADAPTIVE_READINGS = 25  # what a target of a millivolt or two usually takes


class TransferRoutine(Routine):
    """I_D against V_G."""

    name = "transfer"

    def measure(self, task: Task) -> Iterator[list[Point]]:
        """An adaptive sweep goes wherever the planner asks, on the recipe's grid."""
        sweep, taken = task.sweep, list[Point]()
        if not (sweep.precision and task.planner):
            yield from super().measure(task)
            return
        allowed = set(sweep.voltages())
        for voltages in task.planner.choose(task.visit, sweep, taken):
            if not allowed.issuperset(voltages):
                raise ValueError(f"The planner asked for voltages outside the recipe: {voltages}")
            for points in task.bench.sweep("gate", voltages, sweep.held, task.stop, hold=not taken):
                taken += points
                yield points

    def readings(self, sweep: Sweep) -> int:
        """An adaptive sweep takes few."""
        return ADAPTIVE_READINGS if sweep.precision else super().readings(sweep)

    def tells_health(self, sweep: Sweep) -> bool:
        """If there is a bias on the drain."""
        return sweep.held["drain"] != 0
