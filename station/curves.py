"""A transfer curve, and how a sweep that turns round is cut into curves."""

import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from station.errors import InputError
from station.extraction.arrays import Bools, Floats, is_finite, is_positive

Polarity = Literal["n", "p"]
LEADS = ("lead-in", "lead-out")  # the short legs that lead to a loop and away from it
DIRECTION = re.compile(r"(forward|reverse)(-\d+)?|lead-in|lead-out")
FULL_LEG = 0.9  # of the sweep's span
SHORTEST_LEG = 8  # points, on average: with fewer, they are in no order rather than in legs


@dataclass(eq=False)
class Curve:
    """I_D against V_G at one V_DS. Voltages are signed and referred to the source; units are SI.

    Whatever is left as None is assumed at extraction: 300 K, W/L = 1, and the polarity of V_DS.
    """

    v_g: Floats
    i_d: Floats
    v_ds: float
    _: KW_ONLY
    v_bs: float = 0.0
    temperature: float | None = None
    polarity: Polarity | None = None
    width: float | None = None
    length: float | None = None
    i_g: Floats | None = None
    flagged: Bools | None = None
    """True for the points in compliance, in overflow or unsettled, which extraction leaves out."""
    source: str = ""
    device: str = ""
    die: tuple[int, int] | None = None
    sweep: int = 0
    direction: str = "forward"
    lot: str = ""
    wafer: str = ""
    stress_time: float | None = None
    """The seconds of stress before it, which are 0 for the fresh device."""
    recovery_time: float = 0.0
    """The seconds of recovery since the whole stress ended."""

    def __post_init__(self) -> None:
        self.v_g = _vector("v_g", self.v_g)
        self.i_d = _vector("i_d", self.i_d, len(self.v_g))
        if self.i_g is not None:
            self.i_g = _vector("i_g", self.i_g, len(self.v_g))
        if self.flagged is not None:
            self.flagged = _vector("flagged", self.flagged, len(self.v_g)) != 0
        for name in ("v_ds", "v_bs"):
            value = getattr(self, name)
            if not is_finite(value):
                raise InputError(f"{name} must be one finite number of volts, not {value!r}.")
        for name in ("temperature", "width", "length"):
            if (value := getattr(self, name)) is not None and not is_positive(value):
                raise InputError(f"{name} must be positive, in kelvin or metres, not {value!r}.")
        for name in ("stress_time", "recovery_time"):
            if (value := getattr(self, name)) is not None and not (is_finite(value) and value >= 0):
                raise InputError(f"{name} must be 0 or more seconds, not {value!r}.")
        if self.polarity not in (None, "n", "p"):
            raise InputError(f'polarity must be "n" or "p", not {self.polarity!r}.')


@dataclass(eq=False, kw_only=True)
class MeasuredCurve(Curve):
    """A curve from a run file, or exported from one, which knows more of how it was taken."""

    kind: str | None = None  # of a sweep that gives a result of its own, and no whole curve
    partial: bool = False
    breakdown: bool = False
    criterion: float | None = None  # the current of a bench method
    time: float | None = None  # of the sweep's end, in seconds since 1970
    retest: int = 0  # the number of the retest that took it
    stress_delay: float = math.nan  # from the end of the stress to its first reading
    stress_gap: float = 0.0  # for which the stress had been interrupted before it
    further: Mapping[str, Floats] = field(default_factory=dict)  # those of FURTHER that were read


FURTHER = ("i_s", "i_b", "i_range")
AGES = ("stress_time", "recovery_time", "stress_delay", "stress_gap")


def further_of(curve: Curve) -> dict[str, Floats]:
    """Source and body current and the drain's range, unless the curve has been cut since."""
    columns = curve.further if isinstance(curve, MeasuredCurve) else {}
    return {name: values for name, values in columns.items() if len(values) == len(curve.v_g)}


def retest_of(curve: Curve) -> int:
    """0 in the first pass."""
    return curve.retest if isinstance(curve, MeasuredCurve) else 0


def is_whole(curve: Curve) -> bool:
    """Whether it is a transfer curve for the methods, and not the readings of a bench method."""
    return not isinstance(curve, MeasuredCurve) or curve.kind is None


MARKS = ("partial", "breakdown")  # those of its fields that an export keeps


def _vector(name: str, values: ArrayLike, length: int | None = None) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    if array.ndim != 1 or length not in (None, len(array)):
        wanted = "one-dimensional" if length is None else f"as long as v_g ({length} points)"
        raise InputError(f"{name} must be {wanted}, but has shape {array.shape}.")
    return array


def named_legs(v_g: Floats) -> list[tuple[slice, str, int]]:
    """Each leg, its direction, and the number of its cycle from 0.

    A forward leg runs the way in which the sweep set out. A cycle has one leg each way.
    """
    parts = legs(v_g)
    names = ["reverse" if returning else "forward" for _, returning in parts]
    if len(parts) > 2:
        full = [np.ptp(v_g[part]) >= FULL_LEG * np.ptp(v_g) for part, _ in parts]
        if any(full[1:-1]):
            names[0] = names[0] if full[0] or names[1] != "reverse" else LEADS[0]
            names[-1] = names[-1] if full[-1] or names[-1] == names[-2] else LEADS[1]
    cycle, seen, named = 0, set[str](), []
    for (part, _), name in zip(parts, names, strict=True):
        if name in seen:
            cycle, seen = cycle + 1, set()
        seen.add(name)
        named.append((part, name, cycle))
    return named


def own_legs(v_g: Floats) -> list[tuple[slice, str]]:
    """For readings that share one sweep number: later cycles are "forward-2" and so on."""
    named = named_legs(v_g)
    if len(named) > max(len(v_g) / SHORTEST_LEG, 2):
        return [(slice(None), "forward")]
    return [
        (part, f"{name}-{cycle + 1}" if cycle and name not in LEADS else name)
        for part, name, cycle in named
    ]


def legs(v_g: Floats) -> list[tuple[slice, bool]]:
    """The stretches in which the voltage runs one way, and whether each is a return.

    A jump back to the start begins a new outward leg. A turning point that was read once belongs
    to both its legs. Jitter of less than a third of a step is not a turn.
    """
    turns = np.count_nonzero(v_g[1:] < v_g[:-1]) and np.count_nonzero(v_g[1:] > v_g[:-1])
    if not turns or not np.isfinite(v_g).all():
        return [(slice(0, len(v_g)), False)]
    steps = np.diff(v_g)
    span = np.ptp(v_g)
    moving = np.flatnonzero(np.abs(steps) > np.quantile(np.abs(steps), 0.6) / 3)
    if len(moving) == 0:
        moving = np.flatnonzero(steps)
    signs = np.sign(steps[moving])
    bounds = [0, *(np.flatnonzero(signs[1:] != signs[:-1]) + 1).tolist(), len(moving)]
    result: list[tuple[slice, bool]] = []
    start, returning = 0, False
    for first, last in pairwise(bounds):
        end = len(v_g) if last == len(moving) else int(moving[last - 1]) + 2
        if last - first == 1 and abs(steps[moving[first]]) > span / 4 and len(steps) > 4:
            start, returning = end - 1, False
            continue
        if end - start > 1:
            result.append((slice(start, end), returning))
        if last < len(moving):
            start, returning = int(moving[last]), not returning
    return result or [(slice(0, len(v_g)), False)]
