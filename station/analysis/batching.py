"""Stack curves into batches for the engine, filling in what they leave unsaid."""

import logging
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from station.curves import AGES, Curve, MeasuredCurve, further_of, is_whole, own_legs, retest_of
from station.errors import InputError
from station.extraction.arrays import Floats
from station.extraction.batch import Batch

Columns: TypeAlias = dict[str, NDArray[Any]]

ROOM_TEMPERATURE = 300.0
BATCH_POINTS = 160_000  # fewer cost more in calls to numpy, and more in misses of the cache

log = logging.getLogger("station")


def as_curves(curves: Curve | Iterable[Curve]) -> list[Curve]:
    """A list of curves, in which each leg of a dual sweep is a curve of its own."""
    result: list[Curve] = []
    for curve in (
        [curves] if isinstance(curves, str) or not isinstance(curves, Iterable) else curves
    ):
        if not isinstance(curve, Curve):
            raise InputError(
                f"Expected curves, as from station.read or Run.curves, but got {str(curve)[:60]!r}."
            )
        # Readers have cut theirs already, and only their curves have a source.
        result += [curve] if curve.source else _split(curve)
    return result


def _split(curve: Curve) -> list[Curve]:
    falls = np.count_nonzero(curve.v_g[1:] < curve.v_g[:-1])
    if falls in (0, len(curve.v_g) - 1) or len(parts := own_legs(curve.v_g)) == 1:
        return [curve]
    return [
        replace(
            curve,
            v_g=curve.v_g[part],
            i_d=curve.i_d[part],
            i_g=None if curve.i_g is None else curve.i_g[part],
            flagged=None if curve.flagged is None else curve.flagged[part],
            direction=direction,
        )
        for part, direction in parts
    ]


def family_of(curve: Curve) -> Hashable:
    """Equal for the curves of one device at one body bias and temperature."""
    kelvin = round(curve.temperature or ROOM_TEMPERATURE)
    size = curve.width, curve.length
    return (
        curve.source,
        curve.device,
        (curve.lot, curve.wafer, curve.die, retest_of(curve)),
        (curve.stress_time, curve.recovery_time),
        size,
        curve.v_ds < 0,
        curve.v_bs,
        kelvin,
        curve.direction,
    )


def fresh_curve_of(curve: Curve, among: Sequence[Curve]) -> Curve | None:
    """The last whole curve of the same device and bias that came before its stress."""
    same = ("source", "device", "die", "v_ds", "v_bs", "direction")
    alike = (
        other
        for other in among
        if other.stress_time == 0
        and is_whole(other)
        and other.sweep <= curve.sweep
        and all(getattr(other, name) == getattr(curve, name) for name in same)
    )
    return max(alike, key=lambda other: other.sweep, default=None)


def usable_readings(curve: Curve) -> tuple[Floats, Floats]:
    """V_G and I_D, mirrored to NMOS, without those that are flagged."""
    usable = np.isfinite(curve.v_g + curve.i_d) & (
        True if curve.flagged is None else ~curve.flagged
    )
    return sign_of(curve) * curve.v_g[usable], sign_of(curve) * curve.i_d[usable]


def batches(curves: Sequence[Curve], *, families: bool) -> Iterator[tuple[list[int], Batch]]:
    """Batches of curves of like length, each with the positions of its curves."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for position, curve in enumerate(curves):
        groups[family_of(curve) if families else position].append(position)
    lengths = [len(curve.v_g) for curve in curves]
    sized = [(max(map(lengths.__getitem__, group)), group) for group in groups.values()]
    positions: list[int] = []
    family: list[int] = []
    for number, (length, group) in enumerate(sorted(sized, key=lambda entry: entry[0])):
        if positions and (len(positions) + len(group)) * max(length, 128) > BATCH_POINTS:
            yield positions, stack([curves[k] for k in positions], family)
            positions, family = [], []
        positions += group
        family += [number] * len(group)
    if positions:
        yield positions, stack([curves[k] for k in positions], family)


def stack(curves: Sequence[Curve], family: Sequence[int]) -> Batch:
    """One batch."""
    width = max(max(len(curve.v_g) for curve in curves), 1)
    i_d = _padded([curve.i_d for curve in curves], width)
    for row, curve in enumerate(curves):
        if curve.flagged is not None:
            i_d[row, : len(curve.flagged)][curve.flagged] = np.nan
    gates = [curve.i_g for curve in curves]
    measured = [curve if isinstance(curve, MeasuredCurve) else None for curve in curves]
    ranges = [further_of(curve).get("i_range") if curve else None for curve in measured]
    return Batch(
        v_g=_padded([curve.v_g for curve in curves], width),
        i_d=i_d,
        i_g=None if all(gate is None for gate in gates) else _padded(gates, width),
        v_ds=np.array([curve.v_ds for curve in curves], dtype=float),
        temperature=np.array([curve.temperature or ROOM_TEMPERATURE for curve in curves], float),
        polarity=np.array([sign_of(curve) for curve in curves], dtype=float),
        width=np.array([curve.width for curve in curves], dtype=float),
        length=np.array([curve.length for curve in curves], dtype=float),
        family=np.array(family),
        partial=np.array([bool(curve and curve.partial) for curve in measured]),
        breakdown=np.array([bool(curve and curve.breakdown) for curve in measured]),
        i_range=None if all(known is None for known in ranges) else _padded(ranges, width),
    )


def _padded(rows: Sequence[Floats | None], width: int) -> Floats:
    if all(row is not None and len(row) == width for row in rows):
        return np.array(rows)
    table = np.full((len(rows), width), np.nan)
    for target, row in zip(table, rows, strict=True):
        if row is not None:
            target[: len(row)] = row
    return table


def sign_of(curve: Curve) -> int:
    """+1 for an NMOS and -1 for a PMOS."""
    return -1 if curve.polarity == "p" or (curve.polarity is None and curve.v_ds < 0) else 1


def assumptions(curves: Sequence[Curve], *, uses_size: bool) -> list[str]:
    """What has to be assumed of these curves, as notes for the user."""
    notes = []
    if any(curve.temperature is None for curve in curves):
        notes.append("No temperature is given, so 300 K is assumed (--temperature).")
    if any(curve.polarity is None for curve in curves):
        notes.append("The polarity is taken from the sign of V_DS (--polarity).")
    if uses_size and any(curve.width is None or curve.length is None for curve in curves):
        notes.append("Without both a width and a length, W/L = 1 is assumed (--width, --length).")
    return notes


def labels(curves: Sequence[Curve]) -> Columns:
    """The columns that say which curve a row is about."""
    columns: Columns = {
        "source": np.array([curve.source for curve in curves], dtype=object),
        "device": np.array([curve.device for curve in curves], dtype=object),
    }
    if any(curve.die for curve in curves):
        dies = np.array([curve.die or (np.nan, np.nan) for curve in curves])
        columns["die_x"], columns["die_y"] = dies.T
    return (
        columns
        | _origins(curves)
        | {
            "sweep": np.array([curve.sweep for curve in curves], dtype=int),
            "v_ds": np.array([curve.v_ds for curve in curves], dtype=float),
            "v_bs": np.array([curve.v_bs for curve in curves], dtype=float),
            "temperature": np.array(
                [c.temperature or ROOM_TEMPERATURE for c in curves], dtype=float
            ),
            "direction": np.array([curve.direction for curve in curves], dtype=object),
            "width": np.array([curve.width for curve in curves], dtype=float),
            "length": np.array([curve.length for curve in curves], dtype=float),
        }
    )


def _origins(curves: Sequence[Curve]) -> Columns:
    """Lot, wafer, retest, time and age, where any curve has them."""
    columns: Columns = {}
    if any(curve.lot or curve.wafer for curve in curves):
        columns["lot"] = np.array([curve.lot for curve in curves], dtype=object)
        columns["wafer"] = np.array([curve.wafer for curve in curves], dtype=object)
    times = [curve.time if isinstance(curve, MeasuredCurve) else None for curve in curves]
    if any(times):
        columns["retest"] = np.array([retest_of(curve) for curve in curves], dtype=int)
        columns["time"] = stamps(np.array(times, dtype=float))
    if any(curve.stress_time is not None for curve in curves):
        for name in AGES:
            ages = [None if c.stress_time is None else getattr(c, name, None) for c in curves]
            columns[name] = np.array(ages, dtype=float)
    return columns


def stamps(seconds: Floats) -> NDArray[Any]:
    """Times as ISO 8601 text in UTC, which every format can hold. NaN gives an empty text."""
    whole = np.nan_to_num(seconds).astype("int64").astype("datetime64[s]")
    texts = np.datetime_as_string(whole, timezone="UTC")
    return np.where(np.isnan(seconds), "", texts).astype(object)
