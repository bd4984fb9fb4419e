"""Carry out one planned sweep of any kind on the bench."""

import math
from collections.abc import Callable, Generator, Iterator

from drivers.bench import Bench, Point
from procedures.plan import Device, Planner, Sweep, Visit
from procedures.searches import find_current


def measure(
    bench: Bench,
    visit: Visit,
    sweep: Sweep,
    stop: Callable[[], bool],
    planner: Planner | None = None,
) -> Iterator[list[Point]]:
    """Switch on if need be, and yield the readings as they come."""
    bench.configure(sweep.setup)
    if sweep.kind in ("ivth", "atec"):
        yield from _search(bench, visit.device, sweep, stop)
    elif sweep.precision and planner:
        yield from _adapt(bench, visit, sweep, stop, planner)
    else:
        yield from bench.sweep(sweep.swept, sweep.values, sweep.held, stop)


def _search(
    bench: Bench, device: Device, sweep: Sweep, stop: Callable[[], bool]
) -> Iterator[list[Point]]:
    taken: list[Point] = []

    def spot(v_g: float) -> Generator[list[Point], None, Point]:
        for points in bench.sweep("gate", [v_g], sweep.held, stop, hold=not taken):
            taken.extend(points)
            yield points
        return taken[-1]

    grid = sorted(sweep.voltages(), key=lambda v_g: device.polarity * v_g)
    current = sweep.current
    if current is None:
        top = yield from spot(grid[-1])
        current = abs(top.i_d) / 5
        if not 0 < current < math.inf:
            return
    for multiple in (1, 4) if sweep.kind == "atec" else (1,):
        yield from find_current(spot, grid, multiple * current, device.polarity)


def _adapt(
    bench: Bench, visit: Visit, sweep: Sweep, stop: Callable[[], bool], planner: Planner
) -> Iterator[list[Point]]:
    taken: list[Point] = []
    allowed = set(sweep.voltages())
    for voltages in planner.choose(visit, sweep, taken):
        if not allowed.issuperset(voltages):
            raise ValueError(f"The planner asked for gate voltages outside the recipe: {voltages}")
        for points in bench.sweep("gate", voltages, sweep.held, stop, hold=not taken):
            taken += points
            yield points
