"""Find the gate voltage of a given drain current in a few spot readings."""

import math
from collections.abc import Callable, Generator, Sequence

from drivers.bench import Point

MAX_READINGS = 15
CLOSE_READINGS = 4  # around the answer, for a line whose residuals give its uncertainty
Spot = Callable[[float], Generator[list[Point], None, Point]]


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
