"""What a sweep's readings suggest about the bench, in words."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from drivers.bench import Bench, Point, Setup
from drivers.source_meter import Status

COMPARED = 8  # the steps after the first two, which show the noise
# Leakage changes by less than this from one step to the next, and a settling current by more.
DECAY = 2.0
SIGNIFICANT = 6.0  # times the noise


def unsettled(points: Sequence[Point]) -> str:
    """A sentence if the first reading was still falling from the step that led to it."""
    currents = [point.i_d for point in points[: COMPARED + 3]]
    if len(currents) < COMPARED + 3 or any(p.drain_status & Status.COMPLIANCE for p in points[:2]):
        return ""
    first, second, *later = (abs(b - a) for a, b in pairwise(currents))
    moves = [abs(b.v_g - a.v_g) + abs(b.v_d - a.v_d) for a, b in pairwise(points[:3])]
    falls = abs(currents[0]) > abs(currents[1]) and moves[0] < DECAY * moves[1]
    stands_out = first > DECAY * second and first > SIGNIFICANT * DECAY * median(later)
    # A sweep that starts with the device on has no floor there to see it against.
    is_low = abs(currents[0]) < max(abs(point.i_d) for point in points) / 100
    if points[0].drain_status & Status.UNSETTLED or (falls and stands_out and is_low):
        return (
            f"The first reading, {currents[0]:.2g} A, had not settled: the next are "
            f"{currents[1]:.2g} and {currents[2]:.2g} A. Give the sweep a longer hold, "
            "such as 0.5 s."
        )
    return ""


def open_causes(bench: Bench, setup: Setup) -> str:
    """What else makes a device look open."""
    outputs = bench.outputs(setup)
    causes = [
        cause
        for meter in bench.meters
        for cause in meter.open_causes(
            [o for t, o in outputs.items() if bench.channels[t][0] is meter]
        )
    ]
    general = "If the probes are in contact, a terminal may be floating: `check` lists the cables."
    return " ".join([general, *causes])
