"""The gate is swept: through every value, or through those that a planner picks."""

from collections.abc import Iterator
from dataclasses import replace

from drivers.bench import Point, Setup
from procedures.plan import Routine, Sweep, Task

ADAPTIVE_READINGS = 12  # what a target of a millivolt or two usually takes


class TransferRoutine(Routine):
    """I_D against V_G."""

    name = "transfer"

    def measure(self, task: Task) -> Iterator[list[Point]]:
        """An adaptive sweep goes wherever the planner asks, on the recipe's grid."""
        sweep, taken = task.sweep, list[Point]()
        if not (sweep.precision and task.planner):
            yield from super().measure(task)
            return
        allowed, sign = set(sweep.voltages()), task.visit.device.polarity
        for voltages in task.planner.choose(task.visit, sweep, taken):
            if not allowed.issuperset(voltages):
                raise ValueError(f"The planner asked for voltages outside the recipe: {voltages}")
            top = max([*(point.v_g for point in taken), *voltages], key=lambda v: sign * v)
            for points in task.bench.sweep(
                "gate", voltages, sweep.held, task.stop, hold=not taken, ends=[top]
            ):
                taken += points
                yield points

    def setup(self, task: Task) -> Setup:
        """An adaptive sweep may integrate for less long than it is allowed to."""
        sweep = task.sweep
        if not (sweep.precision and task.planner) or sweep.age:  # a stress is never reconfigured
            return sweep.setup
        cycles = task.planner.integration(task.visit, sweep)
        return replace(sweep.setup, timing=replace(sweep.setup.timing, integration=cycles))

    def readings(self, sweep: Sweep) -> int:
        """An adaptive sweep takes few."""
        return ADAPTIVE_READINGS if sweep.precision else super().readings(sweep)

    def tells_health(self, sweep: Sweep) -> bool:
        """If there is a bias on the drain."""
        return sweep.held["drain"] != 0
