"""Follow a device through its stress: the shift at each age, and the laws that they obey."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from station.analysis.batching import ROOM_TEMPERATURE, fresh_curve_of, usable_readings
from station.analysis.catalogue import CATALOGUE
from station.curves import AGES, LEADS, Curve, MeasuredCurve, is_whole, retest_of
from station.extraction.aging import LEAST_TIMES, Value, laws_of
from station.extraction.raw_levels import current_at
from station.extraction.reasons import CODES, FIRST_REFUSAL, SIGNIFICANT, STATUSES, Reason

USUAL_TARGET = 0.05  # volts
ONE_TEMPERATURE = 3.0  # kelvin: a logged temperature wanders by less, and setpoints differ by more
Row = dict[str, Any]


def series_in(curves: Sequence[Curve]) -> list[list[int]]:
    """The positions of the curves of each stress at each bias, in order of age.

    A lab may keep a file for each age, so files that hold one age only are taken together.
    """
    ages, groups = defaultdict(set), defaultdict[Hashable, list[int]](list)
    timed = [k for k, c in enumerate(curves) if c.stress_time is not None]
    for k in timed:
        ages[curves[k].source].add(curves[k].stress_time)
    for k in (k for k in timed if curves[k].direction not in LEADS):
        c = curves[k]
        source = c.source if len(ages[c.source]) > 1 or _is_from_a_run(c) else None
        bias = round(c.v_ds, 3), round(c.v_bs, 3), c.direction, getattr(c, "kind", None)
        groups[source, _device(c), c.width, c.length, bias].append(k)
    return [
        sorted(own, key=lambda k: (curves[k].stress_time, curves[k].recovery_time))
        for group in groups.values()
        for alike in _by_temperature(curves, group)
        for own in _by_stress(curves, alike)
    ]


def _device(curve: Curve) -> Hashable:
    return curve.device, curve.lot, curve.wafer, curve.die, retest_of(curve)


def _is_from_a_run(curve: Curve) -> bool:
    return isinstance(curve, MeasuredCurve) and curve.time is not None


def _by_temperature(curves: Sequence[Curve], group: list[int]) -> list[list[int]]:
    kelvin = np.array([curves[k].temperature or ROOM_TEMPERATURE for k in group])
    levels = np.unique(kelvin)
    setpoint = np.searchsorted(levels[:-1][np.diff(levels) > ONE_TEMPERATURE], kelvin)
    return [np.array(group)[setpoint == number].tolist() for number in np.unique(setpoint)]


def _by_stress(curves: Sequence[Curve], group: list[int]) -> list[list[int]]:
    """Where there are several fresh curves, each begins a stress."""
    starts = [n for n, k in enumerate(group) if curves[k].stress_time == 0]
    bounds = [0, *starts[1:], len(group)]
    parts = [group[a:b] for a, b in pairwise(bounds)]
    if len(starts) > 1 and starts[0] and starts[-1] == len(group) - 1:  # the newest come first
        return _by_stress(curves, group[::-1])
    return parts


def stressed_before(curves: Sequence[Curve]) -> set[int]:
    """The positions of the curves of a run that belong to a device's second stress, or later."""
    found, aged, again = set(), set(), set()
    for k, curve in enumerate(curves):
        if _is_from_a_run(curve) and curve.stress_time is not None:
            site = curve.source, curve.device, curve.die
            if curve.stress_time:
                aged.add(site)
            elif site in aged:
                again.add(site)
            if site in again:
                found.add(k)
    return found


def current_shift(fresh: Curve, aged: Curve, like: Curve | None = None) -> tuple[float, float]:
    """The drain current's change, as a share, at the highest gate voltage that both have read.

    Single readings have no scatter of their own, so theirs is taken from the curve `like`.
    """
    (v_fresh, i_fresh), (v_aged, i_aged) = usable_readings(fresh), usable_readings(aged)
    top = min(v_fresh.max(initial=-np.inf), v_aged.max(initial=-np.inf))
    if not is_whole(fresh):  # a search's few readings are too far apart to interpolate
        top = np.intersect1d(v_fresh, v_aged).max(initial=-np.inf)
    level, noise = current_at(*usable_readings(like or fresh), top)
    before, after = (
        float(i[v == top][0]) if top in v else current_at(v, i, top)[0]
        for v, i in ((v_fresh, i_fresh), (v_aged, i_aged))
    )
    if not (before and level):
        return math.nan, math.nan
    sigma = math.sqrt(2) * abs(noise / level) if is_whole(like or fresh) else math.nan
    return after / before - 1, sigma


def aging_rows(
    curves: Sequence[Curve],
    thresholds: Sequence[Row],
    gains: Mapping[int, Value] | None,
    target: float,
    whole: Sequence[Curve] = (),
) -> Iterator[Row]:
    """`thresholds` has a row for each curve. `gains` holds gm_max by position, if it is wanted.

    Single readings find their fresh curve among the `whole` ones.
    """
    worn = stressed_before(curves)
    for series in series_in(curves):
        fresh = series[0] if curves[series[0]].stress_time == 0 else None
        if not curves[series[-1]].stress_time:
            continue
        last = curves[series[-1]]
        like = None if is_whole(last) else fresh_curve_of(last, whole)
        v_t = {k: _threshold(thresholds[k]) for k in series}
        before = Reason.STRESSED_BEFORE if series[-1] in worn else Reason.NONE
        doubts = {k: max(before, _gap_doubt(curves[k])) for k in series}
        for k in (k for k in series if curves[k].stress_time):
            shifts = {"v_t_shift": _change(Value() if fresh is None else v_t[fresh], v_t[k])}
            if gains is not None and fresh is not None:
                shifts["current_shift"] = _judged(*current_shift(curves[fresh], curves[k], like))
                if fresh in gains and k in gains:
                    shifts["gm_shift"] = _share(_change(gains[fresh], gains[k]), gains[fresh].value)
            for name, shift in shifts.items():
                yield thresholds[k] | _row(name, shift, doubts[k]) | _method(name)
        under_stress = [
            k for k in series if not curves[k].recovery_time and v_t[k].value == v_t[k].value
        ]
        sound = [k for k in under_stress if not v_t[k].reason and doubts[k] is before]
        enough = len({curves[k].stress_time for k in sound}) >= LEAST_TIMES
        used = sound if enough and (fresh in sound or fresh not in under_stress) else under_stress
        doubt = max([before, *(doubts[k] for k in used), *(_passed_on(v_t[k]) for k in used)])
        points = np.reshape([(curves[k].stress_time, *v_t[k][:2]) for k in used], (-1, 3))
        about = thresholds[series[0]] | dict.fromkeys(("sweep", *AGES), math.nan)
        for name, value in laws_of(points[:, 0], points[:, 1], points[:, 2], target).items():
            yield about | _row(name, value, doubt)


def _method(name: str) -> Row:
    return {} if name == "v_t_shift" else {"method": ""}


def _threshold(row: Row) -> Value:
    return Value(row["v_t"], row["v_t_sigma"], Reason[(row["reason"] or "none").upper()])


def _gap_doubt(curve: Curve) -> Reason:
    return Reason.INTERRUPTED if getattr(curve, "stress_gap", 0) > 0 else Reason.NONE


def _passed_on(value: Value) -> Reason:
    return Reason.DOUBTFUL_REFERENCE if value.reason else Reason.NONE


def _change(fresh: Value, aged: Value) -> Value:
    if math.isnan(aged.value):
        return aged
    if math.isnan(fresh.value):
        return Value(reason=Reason.NO_FRESH_CURVE)
    shift, sigma = aged.value - fresh.value, math.hypot(aged.sigma, fresh.sigma)
    return _judged(shift, sigma, max(aged.reason, _passed_on(fresh)))


def _judged(shift: float, sigma: float, doubt: Reason = Reason.NONE) -> Value:
    if math.isnan(shift):
        return Value(reason=Reason.NOT_REACHED)
    return Value(
        shift, sigma, doubt or Reason(Reason.WITHIN_NOISE * (abs(shift) < SIGNIFICANT * sigma))
    )


def _share(change: Value, whole: float) -> Value:
    return Value(change.value / whole, change.sigma / abs(whole), change.reason)


def _row(name: str, found: Value, doubt: Reason) -> Row:
    reason = found.reason if found.reason >= FIRST_REFUSAL else max(found.reason, doubt)
    return {
        "parameter": name,
        "value": found.value,
        "sigma": found.sigma,
        "unit": CATALOGUE[name].unit,
        "status": str(STATUSES[reason]),
        "reason": str(CODES[reason]),
    }
