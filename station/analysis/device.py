"""The table of device parameters: a row for each parameter of each curve or family."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from station.analysis.aging import USUAL_TARGET, aging_rows, stressed_before
from station.analysis.batching import Columns, as_curves, assumptions, labels, log, sign_of
from station.analysis.catalogue import CATALOGUE
from station.analysis.choosing import choose_methods, choose_settings
from station.analysis.contacts import contact_rows
from station.analysis.of_curves import Given, measured
from station.analysis.thresholds import LABELS, LATER, ORIGINS, counted, is_aged, threshold_columns
from station.analysis.trends import Row, trend_rows
from station.curves import AGES, LEADS, Curve, is_whole
from station.errors import InputError
from station.extraction.aging import Value
from station.extraction.arrays import Floats, is_finite, is_positive
from station.extraction.batch import Settings
from station.extraction.methods import Method
from station.extraction.reasons import CODES, STATUSES, Reason

OXIDE_PERMITTIVITY = 3.9 * 8.8541878e-12
RESULTS = ("parameter", "value", "sigma", "unit", "status", "reason")
EVERY_LABEL = (*LABELS, *LATER, *ORIGINS)
NO_ORIGIN: dict[str, Any] = {"lot": "", "wafer": "", "retest": 0, "time": ""}
NO_ORIGIN |= dict.fromkeys(AGES, math.nan)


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
    about = _with_every_label(labels(whole))
    own, by_method = measured(whole, methods, settings, given)
    units = {name: entry.unit for name, entry in CATALOGUE.items()}
    of_curves = about.take(own["position"]).assign(
        **{name: own[name] for name in ("parameter", "value", "sigma")},
        **_verdicts(own["reason"]),
        unit=[units[name] for name in own["parameter"]],
        method="",
    )
    peaks = (
        own[name][own["parameter"] == "gm_max"].tolist()
        for name in ("position", "value", "sigma", "reason")
    )
    gains = {
        k: Value(value, sigma, Reason(why)) for k, value, sigma, why in zip(*peaks, strict=True)
    }
    searched = [curve for curve in curves if not is_whole(curve)]
    thresholds = [_with_every_label(threshold_columns(curves, [], settings))] if searched else []
    records = _aging(searched, _records(thresholds[0]), {}, given, whole) if searched else []
    worn = about.index.isin(stressed_before(whole))
    more: dict[str, Any] = {"sign": list(map(sign_of, whole)), "position": about.index}
    more["latest"] = about.index.isin(counted(about[~is_aged(about)]).index)
    for method, (v_t, sigma, reason) in zip(methods, by_method, strict=True):
        table = about.assign(method=method.name, v_t=v_t, v_t_sigma=sigma, **_verdicts(reason))
        rows = _records(table.assign(**more))
        records += _aging(whole, rows, gains if method is methods[0] else None, given)
        rows = [row | {"status": "suspect"} if worn[k] else row for k, row in enumerate(rows)]
        records += chain(trend_rows(rows, given.surface_potential), contact_rows(rows, whole))
        thresholds.append(table)
    named = (t.rename(columns={"v_t": "value", "v_t_sigma": "sigma"}) for t in thresholds)
    names = [*EVERY_LABEL, *RESULTS, "method", "of_sweep"]
    parts = [
        of_curves,
        pd.DataFrame(records, columns=names),
        *(t.assign(parameter="v_t", unit="V") for t in named),
    ]
    table = pd.concat(
        [part[names] for part in parts if len(part)] or [of_curves[names]], ignore_index=True
    )
    return table.astype({"value": float, "sigma": float})


def _with_every_label(columns: Columns) -> pd.DataFrame:
    absent = dict.fromkeys(EVERY_LABEL, math.nan) | NO_ORIGIN
    return pd.DataFrame(absent | columns | {"of_sweep": columns["sweep"]})


def _verdicts(reasons: Floats) -> dict[str, Any]:
    return {"status": STATUSES[reasons.astype(int)], "reason": CODES[reasons.astype(int)]}


def _records(table: pd.DataFrame) -> list[Row]:
    names = list(table.columns)
    rows = zip(*(table[name].tolist() for name in names), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _aging(
    curves: Sequence[Curve],
    thresholds: Sequence[Row],
    gains: Mapping[int, Value] | None,
    given: Given,
    fresh: Sequence[Curve] = (),
) -> list[Row]:
    stressed = any(curve.stress_time for curve in curves)
    return (
        list(aging_rows(curves, thresholds, gains, given.target_shift, fresh)) if stressed else []
    )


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
