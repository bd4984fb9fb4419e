"""Find the gate voltage of a given drain current in a few spot readings."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import ClassVar

from drivers.bench import Point
from procedures.plan import Routine, Sweep, Task

MAX_READINGS = 15
CLOSE_READINGS = 4  # around the answer, for a line whose residuals give its uncertainty
TOP_SHARE = 5  # with no current given, a search is for the top one over this
Spot = Callable[[float], Generator[list[Point], None, Point]]


class Search(Routine):
    """Finds each multiple of the sweep's current in turn."""

    searches = True
    multiples: ClassVar[tuple[int, ...]] = (1,)

    def measure(self, task: Task) -> Iterator[list[Point]]:
        """Only the first reading waits for the hold."""
        sweep, polarity, taken = task.sweep, task.visit.device.polarity, list[Point]()

        def spot(v_g: float) -> Generator[list[Point], None, Point]:
            highest = [v_g] * all(polarity * (v_g - point.v_g) > 0 for point in taken)
            for points in task.bench.sweep(
                "gate", [v_g], sweep.held, task.stop, hold=not taken, ends=highest
            ):
                taken.extend(points)
                yield points
            return taken[-1]

        grid = sorted(sweep.voltages(), key=lambda v_g: polarity * v_g)
        current = sweep.current
        if current is None:
            top = yield from spot(grid[-1])
            current = abs(top.i_d) / TOP_SHARE
            if not 0 < current < math.inf:
                return
        for multiple in self.multiples:
            yield from find_current(spot, grid, multiple * current, polarity)

    def readings(self, sweep: Sweep) -> int:  # noqa: ARG002
        """At the most."""
        return MAX_READINGS * len(self.multiples)


def find_current(
    spot: Spot, grid: Sequence[float], target: float, polarity: int
) -> Generator[list[Point], None, None]:
    """Close in on `target` among the voltages of `grid`, which run from off to on."""
    excess: dict[int, float] = {}  # ln(I / target) by grid index

    def read(index: int) -> Generator[list[Point], None, None]:
        point = yield from spot(grid[index])
        current = math.inf if math.isnan(point.i_d) else polarity * point.i_d
        excess[index] = math.log(max(current / target, 1e-30))

    low, high = -1, len(grid)  # the answer lies between these
    guess: float = len(grid) / 2
    while high - low > 1 and len(excess) <= MAX_READINGS - CLOSE_READINGS:
        index = min(max(round(guess), low + 1), high - 1)
        yield from read(index)
        low, high = (index, high) if excess[index] < 0 else (low, index)
        guess = _next_guess(excess, low, high)
        if abs(guess - index) < 1:
            break
    first = max(min(math.floor(guess) - 1, len(grid) - CLOSE_READINGS), 0)
    for index in range(first, min(first + CLOSE_READINGS, len(grid))):
        if index not in excess and len(excess) < MAX_READINGS:
            yield from read(index)


def _next_guess(excess: dict[int, float], low: int, high: int) -> float:
    """A secant through the two best readings if it stays in the bracket, or else its middle."""
    # Readings four decades off may lie in the floor or in compliance, and say only which side.
    best = sorted((k for k in excess if abs(excess[k]) < 9), key=lambda k: abs(excess[k]))[:2]
    if len(best) == 2 and (slope := (excess[best[0]] - excess[best[1]]) / (best[0] - best[1])) > 0:
        guess = best[0] - excess[best[0]] / slope
        if low <= guess <= high:
            return guess
    return (low + high) / 2
