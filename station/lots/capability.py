"""Each parameter's centre, spread and capability, by wafer and by lot."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from station.analysis import limits
from station.extraction.arrays import Floats
from station.lots.lot import SERIES, Lot

QUARTILES_APART = 1.35  # sigmas, in a normal distribution
OUTLYING = 6.0  # robust sigmas from the median, as in AEC-Q001
WHOLE_LOT = "all"
NUMBERS = [
    *("count", "left_out", "mean", "deviation", "median", "robust_sigma", "min", "max"),
    *("low_limit", "high_limit", "ppk", "outside", "outliers"),
]


def robust_sigma(values: Floats) -> float:
    """From the quartiles."""
    low, high = np.percentile(values, [25, 75])
    return float(high - low) / QUARTILES_APART


def outlying(values: Floats) -> Any:
    """Which are outliers."""
    spread = robust_sigma(values)
    return (np.abs(values - np.median(values)) > OUTLYING * spread) & (spread > 0)


def statistics_of(lot: Lot) -> pd.DataFrame:
    """A row for each series, V_T first, on each wafer and for a lot that has several."""
    rows = []
    pooled = lot.values.index.isin(lot.pooled.index)
    values = lot.values.assign(pooled=pooled)
    values = values.iloc[np.argsort(values["parameter"] != "v_t", kind="stable")]
    for _, series in values.groupby(["lot_name", *SERIES], sort=False, dropna=False):
        first, applying = series.iloc[0], lot.limits_on(series)
        about = {"lot": first["lot_name"], **{name: first[name] for name in (*SERIES, "unit")}}
        usable, wafers = series["usable"].to_numpy(), series.groupby("wafer_name", sort=False)
        parts = {WHOLE_LOT: series["pooled"].to_numpy()} if len(wafers) > 1 else {}
        for name, own in [*parts.items(), *wafers.indices.items()]:
            rows.append({**about, "wafer": name, **described(usable[own], applying)})
    return pd.DataFrame(rows, columns=["lot", "wafer", *SERIES, "unit", *NUMBERS])


def described(values: Floats, applying: Sequence[limits.Limit]) -> dict[str, float]:
    """NaN stands for a value that is left out. Ppk takes the overall deviation, over N - 1."""
    known = values[np.isfinite(values)]
    if any(map(limits.is_of_size, applying)):
        known = np.abs(known)
    low, high = limits.tightest(applying)
    row = {"count": len(known), "left_out": len(values) - len(known), "outside": 0, "outliers": 0}
    bounds = {"low_limit": low, "high_limit": high}
    found = {**row, **{name: bound for name, bound in bounds.items() if math.isfinite(bound)}}
    if len(known):
        found |= {"mean": known.mean(), "median": float(np.median(known))}
        found |= {"min": known.min(), "max": known.max()}
        found["outside"] = int(np.count_nonzero((known < low) | (known > high)))
    if len(known) > 1:
        deviation = known.std(ddof=1)
        found |= {"deviation": deviation, "robust_sigma": robust_sigma(known)}
        found["outliers"] = int(np.count_nonzero(outlying(known)))
        if applying and deviation > 0:
            found["ppk"] = min(high - known.mean(), known.mean() - low) / (3 * deviation)
    return found
