"""The parameters that one curve gives, and its thresholds, all from a single fit."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from station.analysis.batching import Columns, batches, sign_of
from station.curves import Curve
from station.extraction import parameters as of_curve
from station.extraction.arrays import Floats
from station.extraction.batch import Batch, Settings
from station.extraction.engine import as_threshold, checked, measure
from station.extraction.methods import Method
from station.extraction.methods.transconductance import CRYOGENIC_BELOW
from station.extraction.preparing.fitted import Estimate, Fitted
from station.extraction.preparing.orient import orient
from station.extraction.raw_levels import current_at, switching
from station.extraction.reasons import SIGNIFICANT, Reason

STILL_ON = 1e-3  # of the top current: a device that passes more is near or above its threshold
STARTING = 5  # readings that show whether a sweep begins on the rise
NOT_APPLICABLE = (Reason.LINEAR_ONLY, Reason.SATURATION_ONLY, Reason.PARTIAL_CURVE)
FIELDS = {"position": int, "parameter": object, "value": float, "sigma": float, "reason": int}


class Given(NamedTuple):
    """What some parameters need beside the curves."""

    capacitance: float | None
    on_voltage: float | None
    off_voltage: float
    surface_potential: float
    target_shift: float


class _Parameter(NamedTuple):
    name: str
    compute: Callable[[Fitted], Estimate]
    whole_curve: bool = False
    per: str = ""  # what the computed number is divided by
    cold: bool | None = None  # only below 50 K, only above, or both


PARAMETERS = (
    _Parameter("slope_factor", of_curve.slope_factor),
    _Parameter("swing", of_curve.swing),
    _Parameter("specific_current", of_curve.specific_current),
    _Parameter("technology_current", of_curve.specific_current, per="square"),
    _Parameter("classical_threshold", of_curve.classical_threshold, per="sign", cold=False),
    _Parameter("gm_max", of_curve.gm_max, True),
    _Parameter("field_effect_mobility", of_curve.field_effect_gain, True, "capacitance"),
    _Parameter("saturation_mobility", of_curve.saturation_gain, True, "capacitance"),
    _Parameter("reliability_factor", of_curve.reliability_factor, True),
    _Parameter("mu_0", of_curve.low_field_gain, True, "capacitance", cold=False),
    _Parameter("theta", of_curve.theta, True, cold=False),
    _Parameter("mu_m", of_curve.peak_gain, True, "capacitance", cold=True),
    _Parameter("theta_prime", of_curve.theta_prime, True, cold=True),
)


def measured(
    curves: Sequence[Curve], methods: Sequence[Method], settings: Settings, given: Given
) -> tuple[Columns, Floats]:
    """The parameters, as columns of `FIELDS` in the order of the curves, and the thresholds.

    Those are shaped (methods, 3, curves), for the value, its uncertainty and its reason.
    """
    thresholds = np.zeros((len(methods), 3, len(curves)))
    parts: list[Sequence[Any]] = [[[]] * len(FIELDS)]
    families = any(method.family for method in methods)
    for listed, batch in batches(curves, families=families):
        positions, cold = np.array(listed), batch.temperature < CRYOGENIC_BELOW
        wanted = [p for p in PARAMETERS if given.capacitance or p.per != "capacitance"]
        wanted = [p for p in wanted if p.cold is None or (cold == p.cold).any()]
        quantities = [checked(p.compute, whole_curve=p.whole_curve) for p in wanted]
        outcomes = measure(
            batch, settings, [*quantities, *map(as_threshold, methods)], families=families
        )
        for own, outcome in zip(thresholds, outcomes[len(wanted) :], strict=True):
            own[:, positions] = outcome.value, outcome.sigma, outcome.reason
        square = np.nan_to_num(batch.width / batch.length, nan=1.0)
        divisors = {
            "square": square,
            "sign": batch.polarity,
            "capacitance": square * (given.capacitance or 1),
        }
        for parameter, outcome in zip(wanted, outcomes, strict=False):
            divisor = divisors.get(parameter.per, 1.0)
            keep = ~np.isin(outcome.reason, NOT_APPLICABLE) & (
                parameter.cold is None or cold == parameter.cold
            )
            numbers = outcome.value / divisor, outcome.sigma / np.abs(divisor), outcome.reason
            parts.append(
                [positions[keep], [parameter.name] * keep.sum(), *(x[keep] for x in numbers)]
            )
        if rows := list(_from_readings(curves, listed, batch, given)):
            parts.append(list(zip(*rows, strict=True)))
    columns = {
        name: np.concatenate([np.array(part[k], kind) for part in parts])
        for k, (name, kind) in enumerate(FIELDS.items())
    }
    order = np.argsort(columns["position"], kind="stable")
    return {name: values[order] for name, values in columns.items()}, thresholds


def _from_readings(
    curves: Sequence[Curve], positions: Sequence[int], batch: Batch, given: Given
) -> Iterator[tuple[int, str, float, float, int]]:
    with np.errstate(all="ignore"):
        points = orient(batch)
    for k, position in enumerate(positions):
        if not batch.partial[k]:
            usable = slice(0, points.count[k])
            for row in _levels(curves[position], points.v[k, usable], points.i[k, usable], given):
                yield position, *row


def _levels(
    curve: Curve, v_g: Floats, i_d: Floats, given: Given
) -> Iterator[tuple[str, float, float, int]]:
    """The readings are mirrored to NMOS, and outside compliance, so a clipped I_on is refused."""
    sign = sign_of(curve)
    top = np.fmax.reduce(gate := sign * curve.v_g, initial=-np.inf)
    top = top if given.on_voltage is None else sign * given.on_voltage
    wanted = [("i_on", v_g, i_d, top), ("i_off", v_g, i_d, sign * given.off_voltage)]
    if curve.i_g is not None:
        wanted.append(("gate_leakage", gate, sign * curve.i_g, top))
    for name, voltages, current, voltage in wanted:
        value, sigma = current_at(voltages, current, float(voltage))
        near_floor = Reason.NEAR_FLOOR * (abs(value) <= SIGNIFICANT * sigma)
        reason = Reason.NOT_REACHED if math.isnan(value) else near_floor
        if name == "i_off" and abs(value) > STILL_ON * np.abs(current).max(initial=0):
            reason = Reason.NOT_OFF
        yield name, sign * value, sigma, reason
    if found := switching(v_g, i_d):
        yield "on_off_ratio", *found.ratio, Reason.NEAR_FLOOR * found.in_noise
        volts, sigma = found.turn_on
        reason = Reason.NO_TURN_ON if math.isnan(volts) else Reason.NEVER_OFF * _starts_on(i_d)
        yield "turn_on_voltage", sign * volts, sigma, reason


def _starts_on(current: Floats) -> bool:
    """Whether the sweep begins on the rise, so that its lowest current is no off state."""
    size = np.abs(current)
    first = size[:STARTING].tolist()
    if not all(a < b for a, b in pairwise([0.0, *first])):
        return False
    level = np.log(np.maximum.accumulate(size))
    return bool(
        math.log(first[-1] / first[0]) / (len(first) - 1) > (level[1:] - level[:-1]).max() / 2
    )
