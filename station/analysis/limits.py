"""A recipe's limits, held against a table of values like that of `values_of`."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from station.analysis.catalogue import CURRENTS, SHIFTS, rests_on_threshold
from station.analysis.choosing import choose_methods, choose_settings
from station.analysis.device import choose_given, values_of
from station.analysis.thresholds import is_aged
from station.curves import Curve
from station.extraction.methods import METHODS
from station.extraction.reasons import SIGNIFICANT

Limit: TypeAlias = Mapping[str, Any]

CONDITIONS = {"v_ds": "V", "v_bs": "V", "temperature": "K"}
DEVICE_FAULTS = ("gate_short", "no_turn_on", "resistive")  # refusals that no better sweep mends
WIDE_BAR = (
    "imprecise",
    "near_floor",
    "not_off",
    "within_noise",
)  # doubts whose error bar still holds
SAME = 1e-6  # volts or kelvin within which a condition is the limit's


def parameter_of(limit: Limit) -> str:
    """A run of release 1.0 names none."""
    return str(limit.get("parameter", "v_t"))


def name_of(limit: Limit) -> str:
    """Such as "i_off at v_ds = 1 V"."""
    at = [f"{name} = {limit[name]:g} {unit}" for name, unit in CONDITIONS.items() if name in limit]
    return parameter_of(limit) + (" at " + " and ".join(at)) * bool(at)


def bounds_of(limit: Limit) -> tuple[float, float]:
    """Infinite where none is given."""
    return limit.get("min", -np.inf), limit.get("max", np.inf)


def tightest(applying: Sequence[Limit]) -> tuple[float, float]:
    """The bounds that meet them all."""
    lows, highs = zip(bounds_of({}), *map(bounds_of, applying), strict=True)
    return max(lows), min(highs)


def is_of_size(limit: Limit) -> bool:
    """A current or a shift goes by its size unless a bound is negative, or no PMOS could fail."""
    return (
        parameter_of(limit) in (*CURRENTS, *SHIFTS)
        and min(limit.get("min", 0), limit.get("max", 0)) >= 0
    )


def under(limit: Limit, values: pd.DataFrame) -> "pd.Series[bool]":
    """The rows that it applies to. One that belongs to several devices names none."""
    chosen = values["device"].isin([limit["device"], ""])
    chosen &= values["parameter"] == parameter_of(limit)
    chosen &= ~is_aged(values) | (parameter_of(limit) in SHIFTS)
    if rests_on_threshold(parameter_of(limit)):
        chosen &= values["method"] == limit["method"]
    for key in set(CONDITIONS) & set(limit):
        chosen &= (values[key] - limit[key]).abs() < SAME
    return chosen


def judge(limit: Limit, values: pd.DataFrame) -> pd.DataFrame:
    """For each row under the limit, its `bin`, and whether it shows a `bad` device."""
    rows, (low, high) = values[under(limit, values)], bounds_of(limit)
    value = rows["value"].abs() if is_of_size(limit) else rows["value"]
    beyond: Any = np.fmax(low - value, value - high)
    margin = (SIGNIFICANT * rows["sigma"]).where(rows["reason"].isin(WIDE_BAR), np.inf)
    margin = margin.where(rows["status"] != "ok", 0)
    # An off current in the noise is the best that a device can show, and no reason for doubt.
    settled = (beyond < -margin) & (parameter_of(limit) != "v_t")
    if parameter_of(limit) == "on_off_ratio":  # over such a current, the ratio is a lower bound
        bound = rows["reason"] == "near_floor"
        settled = settled.where(~bound, (value >= low) & np.isinf(high))
        margin, value = margin.where(~bound, np.inf), value.where(~(bound & (value < low)))
    found = {
        "no_value": rows["status"] == "refused",
        "high": value > high,
        "low": value < low,
        "suspect": (rows["status"] == "suspect") & ~settled,
    }
    return rows.assign(
        bin=np.select(list(found.values()), list(found), "pass"),
        bad=rows["reason"].isin(DEVICE_FAULTS) | (beyond > margin),
    )


def as_values(results: pd.DataFrame) -> pd.DataFrame:
    """Thresholds, in the form of any other parameter."""
    table = results.rename(columns={"v_t": "value", "v_t_sigma": "sigma"})
    return table.assign(parameter="v_t", of_sweep=table["sweep"])


def other_limits(recipe: Mapping[str, Any]) -> list[Limit]:
    """Those that are not on the threshold."""
    return [limit for limit in recipe["limits"] if parameter_of(limit) != "v_t"]


def limited_values(curves: Sequence[Curve], recipe: Mapping[str, Any]) -> pd.DataFrame:
    """The values that the `other_limits` need."""
    limits = other_limits(recipe)
    devices = {limit["device"] for limit in limits}
    if not any(parameter_of(limit).startswith("contact") for limit in limits):
        curves = [curve for curve in curves if curve.device in devices]
    names = sorted({limit["method"] for limit in limits if rests_on_threshold(parameter_of(limit))})
    names = [name for name in names if name in METHODS]  # a bench method needs no naming
    if not names and any(parameter_of(limit) in SHIFTS for limit in limits):
        names = list(recipe["extraction"]["methods"])
    settings = {key: value for key, value in recipe["extraction"].items() if key != "methods"}
    given = choose_given(**recipe.get("parameters", {}))
    return values_of(
        curves, choose_methods(names) if names else [], choose_settings(settings), given
    )
