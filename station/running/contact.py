"""Tell from four readings what the probes are on."""

from collections.abc import Sequence

from drivers.bench import Point
from drivers.source_meter import Status
from procedures.kinds.health import SHORT_CURRENT

LEAKY_SHARE, LEAKY_LEAST = 0.1, 1e-9  # of the drain's current, and amperes: as in extraction
SWITCHES = 1.5  # on over off, for the gate to have a hold
ABOVE_NOISE, LEAST_CURRENT = 10.0, 1e-10  # times the readings' scatter, and amperes


def verdict(points: Sequence[Point]) -> str:
    """ "open", "short", "leaky gate" or "transistor". Two readings are off, and then two are on."""
    if any(point.gate_status & Status.COMPLIANCE for point in points):
        return "leaky gate"
    drain, gate = ([abs(getattr(p, name)) for p in points] for name in ("i_d", "i_g"))
    (low, high), scatter = sorted((drain[1], drain[3])), abs(drain[0] - drain[1])
    leak, leak_scatter = max(min(gate[:2]), min(gate[2:])), abs(gate[0] - gate[1])
    if leak > max(LEAKY_LEAST, LEAKY_SHARE * high, ABOVE_NOISE * leak_scatter):
        return "leaky gate"
    if high > max(SWITCHES * low, ABOVE_NOISE * scatter, LEAST_CURRENT):
        return "transistor"
    return "short" if low > SHORT_CURRENT else "open"
