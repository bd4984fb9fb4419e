"""The table of device parameters: a row for each parameter of each curve or family."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from station.analysis.aging import USUAL_TARGET, aging_rows, stressed_before
from station.analysis.batching import as_curves, assumptions, batches, labels, log, sign_of
from station.analysis.choosing import choose_methods, choose_settings
from station.analysis.contacts import contact_rows
from station.analysis.thresholds import LABELS, LATER, ORIGINS, is_aged, threshold_columns
from station.analysis.thresholds import RESULTS as THRESHOLD
from station.analysis.trends import Row, trend_rows
from station.curves import AGES, LEADS, Curve, is_whole
from station.errors import InputError
from station.extraction import parameters as of_curve
from station.extraction.aging import Value
from station.extraction.arrays import Floats, is_finite, is_positive
from station.extraction.batch import Settings
from station.extraction.engine import checked, measure
from station.extraction.methods import Method
from station.extraction.methods.transconductance import CRYOGENIC_BELOW
from station.extraction.preparing.fitted import Estimate, Fitted
from station.extraction.preparing.orient import orient
from station.extraction.raw_levels import current_at, switching
from station.extraction.reasons import CODES, SIGNIFICANT, STATUSES, Reason

OXIDE_PERMITTIVITY = 3.9 * 8.8541878e-12
RESULTS = ("parameter", "value", "sigma", "unit", "status", "reason")
EVERY_LABEL = (*LABELS, *LATER, *ORIGINS)
NO_ORIGIN: dict[str, Any] = {"lot": "", "wafer": "", "retest": 0, "time": ""}
NO_ORIGIN |= dict.fromkeys(AGES, math.nan)
STILL_ON = 1e-3  # of the top current: a device that passes more is near or above its threshold
STARTING = 5  # readings that show whether a sweep begins on the rise
NOT_APPLICABLE = (Reason.LINEAR_ONLY, Reason.SATURATION_ONLY, Reason.PARTIAL_CURVE)


class Given(NamedTuple):
    """What some parameters need beside the curves."""

    capacitance: float | None
    on_voltage: float | None
    off_voltage: float
    surface_potential: float
    target_shift: float


class _Parameter(NamedTuple):
    name: str
    unit: str
    compute: Callable[[Fitted], Estimate]
    whole_curve: bool = False
    per: str = ""  # what the computed number is divided by
    cold: bool | None = None  # only below 50 K, only above, or both


PARAMETERS = (
    _Parameter("slope_factor", "", of_curve.slope_factor),
    _Parameter("swing", "V/decade", of_curve.swing),
    _Parameter("specific_current", "A", of_curve.specific_current),
    _Parameter("technology_current", "A", of_curve.specific_current, per="square"),
    _Parameter("classical_threshold", "V", of_curve.classical_threshold, per="sign", cold=False),
    _Parameter("gm_max", "S", of_curve.gm_max, True),
    _Parameter("field_effect_mobility", "m2/Vs", of_curve.field_effect_gain, True, "capacitance"),
    _Parameter("saturation_mobility", "m2/Vs", of_curve.saturation_gain, True, "capacitance"),
    _Parameter("reliability_factor", "", of_curve.reliability_factor, True),
    _Parameter("mu_0", "m2/Vs", of_curve.low_field_gain, True, "capacitance", cold=False),
    _Parameter("theta", "1/V", of_curve.theta, True, cold=False),
    _Parameter("mu_m", "m2/Vs", of_curve.peak_gain, True, "capacitance", cold=True),
    _Parameter("theta_prime", "1/V", of_curve.theta_prime, True, cold=True),
)


def parameters(
    curves: Curve | Iterable[Curve],
    method: str = "tcr",
    *,
    oxide_thickness: float | None = None,
    oxide_capacitance: float | None = None,
    on_voltage: float | None = None,
    off_voltage: float = 0.0,
    surface_potential: float = 0.8,
    target_shift: float = USUAL_TARGET,
    **settings: Any,
) -> pd.DataFrame:
    """Swing, mobility, DIBL and the like, each with its uncertainty, status and reason.

    `method` gives the V_T behind DIBL and the other trends, whose rows name it. Mobilities need the
    thickness of the oxide (as SiO2) or its capacitance in F/m^2. I_on is taken at `on_voltage`,
    or else at the top of the sweep. Under stress, `time_to_shift` is the time until V_T has
    moved by `target_shift`. The settings are those of `extract`.
    """
    methods, chosen = choose_methods(method), choose_settings(settings)
    if len(methods) != 1:
        raise InputError("The parameters are based on one method. Name only one.")
    given = choose_given(
        oxide_thickness, oxide_capacitance, on_voltage, off_voltage, surface_potential, target_shift
    )
    listed = [c for c in as_curves(curves) if is_whole(c) or c.stress_time is not None]
    listed = [curve for curve in listed if curve.direction not in LEADS]
    for note in assumptions(listed, uses_size=True):
        log.warning(note)
    if given.capacitance is None:
        log.warning("No oxide is given, so there are no mobilities (--oxide-thickness).")
    if any(curve.stress_time for curve in listed):
        log.warning("time_to_shift is for a shift of %g V (--target-shift).", target_shift)
    table, known = values_of(listed, methods, chosen, given), labels(listed)
    names = [name for name in LABELS if name in known]
    origins = [name for name in ORIGINS if name in known]
    table = table.loc[table["parameter"] != "v_t", [*names, *RESULTS, "method", *LATER, *origins]]
    table = table.reset_index(drop=True)
    return table if table["sweep"].isna().any() else table.astype({"sweep": int})


def choose_given(
    oxide_thickness: float | None = None,
    oxide_capacitance: float | None = None,
    on_voltage: float | None = None,
    off_voltage: float = 0.0,
    surface_potential: float = 0.8,
    target_shift: float = USUAL_TARGET,
) -> Given:
    """Checked."""
    for value in (oxide_thickness, oxide_capacitance, on_voltage, off_voltage, surface_potential):
        if value is not None and not is_finite(value):
            raise InputError(f"The oxide and the voltages are numbers in SI units, not {value!r}.")
    capacitance = _capacitance(oxide_thickness, oxide_capacitance)
    if not surface_potential > 0:
        raise InputError(f"The surface potential must be positive, not {surface_potential}.")
    if not is_positive(target_shift):
        raise InputError(f"The target shift is a size in volts, so it cannot be {target_shift!r}.")
    return Given(capacitance, on_voltage, off_voltage, surface_potential, target_shift)


def values_of(
    curves: Sequence[Curve], methods: Sequence[Method], settings: Settings, given: Given
) -> pd.DataFrame:
    """A row for each parameter, the thresholds among them as "v_t", with every label.

    `of_sweep` is the sweep that a row comes from, or the first of its several.
    """
    whole = [c for c in curves if is_whole(c) and c.direction not in LEADS]
    about = pd.DataFrame(NO_ORIGIN | labels(whole)).assign(method="").to_dict("records")
    found = sorted(_curve_rows(whole, settings, *given[:3]), key=lambda r: r[0])
    records = [{**about[k], **row, "of_sweep": about[k]["sweep"]} for k, row in found]
    thresholds = [_thresholds(curves, [], settings)]
    searched = [curve for curve in curves if not is_whole(curve)]
    gains = {
        k: Value(row["value"], row["sigma"], Reason[(row["reason"] or "none").upper()])
        for k, row in found
        if row["parameter"] == "gm_max"
    }
    records += _aging(searched, thresholds[0], {}, given, whole)
    for method in methods:
        table = _thresholds(whole, [method], settings).assign(sign=list(map(sign_of, whole)))
        records += _aging(whole, table, gains if method is methods[0] else None, given)
        worn = table.index.isin(stressed_before(whole))
        rested = table.assign(status=table["status"].mask(worn, "suspect"))
        records += trend_rows(rested, given.surface_potential)
        records += contact_rows(rested[~is_aged(table)], whole)
        thresholds.append(table)
    for table in thresholds:
        named = table.rename(columns={"v_t": "value", "v_t_sigma": "sigma"})
        records += named.assign(parameter="v_t", unit="V").to_dict("records")
    table = pd.DataFrame(records, columns=[*EVERY_LABEL, *RESULTS, "method", "of_sweep"])
    return table.astype({"value": float, "sigma": float})


def _aging(
    curves: Sequence[Curve],
    thresholds: pd.DataFrame,
    gains: Mapping[int, Value] | None,
    given: Given,
    fresh: Sequence[Curve] = (),
) -> list[Any]:
    if not any(curve.stress_time for curve in curves):
        return []
    rows: Any = thresholds.to_dict("records")
    return list(aging_rows(curves, rows, gains, given.target_shift, fresh))


def _thresholds(
    curves: Sequence[Curve], methods: Sequence[Method], settings: Settings
) -> pd.DataFrame:
    columns = NO_ORIGIN | threshold_columns(curves, methods, settings)
    table = pd.DataFrame(columns).reindex(columns=[*EVERY_LABEL, *THRESHOLD])
    return table.assign(of_sweep=table["sweep"])


def _capacitance(thickness: float | None, capacitance: float | None) -> float | None:
    if thickness is not None and capacitance is not None:
        raise InputError("Give the oxide's thickness or its capacitance, not both.")
    if thickness is not None and not 0 < thickness < 1e-4:
        raise InputError(
            f"The oxide thickness is in metres, so {thickness} cannot be right. Try 2nm."
        )
    if capacitance is not None and not 0 < capacitance < 10:
        raise InputError(f"The oxide capacitance is in F/m^2, so {capacitance} cannot be right.")
    return OXIDE_PERMITTIVITY / thickness if thickness else capacitance


def _row(name: str, unit: str, value: float, sigma: float, reason: int) -> Row:
    return dict(
        zip(
            RESULTS,
            (name, value, sigma, unit, str(STATUSES[reason]), str(CODES[reason])),
            strict=True,
        )
    )


def _curve_rows(
    curves: Sequence[Curve],
    settings: Settings,
    capacitance: float | None,
    on: float | None,
    off: float,
) -> Iterator[tuple[int, Row]]:
    wanted = [p for p in PARAMETERS if capacitance or p.per != "capacitance"]
    for positions, batch in batches(curves, families=False):
        outcomes = measure(
            batch, settings, [checked(p.compute, whole_curve=p.whole_curve) for p in wanted]
        )
        square = np.nan_to_num(batch.width / batch.length, nan=1.0)
        divisors = {
            "square": square,
            "sign": batch.polarity,
            "capacitance": square * (capacitance or 1),
        }
        cold = batch.temperature < CRYOGENIC_BELOW
        for parameter, outcome in zip(wanted, outcomes, strict=True):
            divisor = divisors.get(parameter.per, 1.0)
            value, sigma = outcome.value / divisor, outcome.sigma / np.abs(divisor)
            for k, position in enumerate(positions):
                if outcome.reason[k] not in NOT_APPLICABLE and parameter.cold in (None, cold[k]):
                    yield (
                        position,
                        _row(parameter.name, parameter.unit, value[k], sigma[k], outcome.reason[k]),
                    )
        with np.errstate(all="ignore"):
            points = orient(batch)
        for k, position in enumerate(positions):
            if not batch.partial[k]:
                usable = slice(0, points.count[k])
                drain = (
                    batch.polarity[k] * points.v[k, usable],
                    batch.polarity[k] * points.i[k, usable],
                )
                yield from (
                    (position, row) for row in _level_rows(curves[position], drain, on, off)
                )


def _level_rows(
    curve: Curve, drain: tuple[Any, Any], on: float | None, off: float
) -> Iterator[Row]:
    """`drain` has only the readings outside compliance, so a clipped I_on is refused."""
    sign = sign_of(curve)
    top = (
        sign * np.max(sign * curve.v_g[np.isfinite(curve.v_g)], initial=-np.inf)
        if on is None
        else on
    )
    wanted = [("i_on", drain, top), ("i_off", drain, off)]
    if curve.i_g is not None:
        wanted.append(("gate_leakage", (curve.v_g, curve.i_g), top))
    for name, (v_g, current), voltage in wanted:
        value, sigma = current_at(v_g, current, float(voltage))
        reason = (
            Reason.NOT_REACHED
            if math.isnan(value)
            else Reason.NEAR_FLOOR * (abs(value) < SIGNIFICANT * sigma)
        )
        if name == "i_off" and abs(value) > STILL_ON * np.abs(current).max(initial=0):
            reason = Reason.NOT_OFF
        yield _row(name, "A", value, sigma, reason)
    if found := switching(sign * drain[0], sign * drain[1]):
        yield _row("on_off_ratio", "", *found.ratio, Reason.NEAR_FLOOR * found.in_noise)
        volts, sigma = found.turn_on
        reason = Reason.NO_TURN_ON if math.isnan(volts) else Reason.NEVER_OFF * _starts_on(drain[1])
        yield _row("turn_on_voltage", "V", sign * volts, sigma, reason)


def _starts_on(current: Floats) -> bool:
    """Whether the sweep begins on the rise, so that its lowest current is no off state."""
    size = np.abs(current)
    rises = np.diff(np.log(size[:STARTING])) if np.all(size[:STARTING] > 0) else np.zeros(1)
    return bool(
        rises.min() > 0 and rises.mean() > np.diff(np.log(np.maximum.accumulate(size))).max() / 2
    )
