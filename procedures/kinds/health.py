"""Tell a dead device from its currents alone, so that no time is spent on its other sweeps."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from drivers.bench import Point
from drivers.source_meter import Status
from procedures.plan import Ending

SHORT_CURRENT = 1e-7  # a steady current below this is taken for the cables' leakage
ENOUGH_POINTS = 8


def diagnose(points: Sequence[Point]) -> Ending:
    """Open or short if the gate has no hold on the current, and otherwise complete."""
    valid = sorted((p for p in points if p.i_d == p.i_d), key=lambda p: p.v_g)
    span = valid[-1].v_g - valid[0].v_g if valid else 0
    if len(valid) < ENOUGH_POINTS or span < 0.2 or abs(valid[0].v_d - valid[0].v_s) < 1e-4:
        return Ending.COMPLETE  # such a sweep cannot tell
    currents = [point.i_d for point in valid]
    ends = abs(median(currents[:3])), abs(median(currents[-3:]))
    ripple = median(abs(b - a) for a, b in pairwise(currents))
    if all(point.drain_status & Status.COMPLIANCE for point in valid):
        return Ending.SHORT
    if min(ends) > SHORT_CURRENT:
        return Ending.SHORT if max(ends) - min(ends) < 0.05 * max(ends) else Ending.COMPLETE
    third_highest = sorted(map(abs, currents))[-3]
    conducts = third_highest > SHORT_CURRENT or third_highest > 3 * min(ends) + 6 * ripple
    return Ending.COMPLETE if conducts else Ending.OPEN
