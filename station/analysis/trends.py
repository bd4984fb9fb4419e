"""Parameters that compare the thresholds of several curves of one device."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from station.analysis.thresholds import counted, is_aged
from station.extraction.arrays import Floats
from station.extraction.model import SATURATION, thermal_voltage

DEVICE = [
    *("source", "device", "lot", "wafer", "die_x", "die_y", "sign", "width", "length"),
    *("stress_time", "recovery_time", "retest"),
]
CONDITIONS = ["v_ds", "v_bs", "temperature", "direction"]

Row = dict[str, Any]


def trend_rows(thresholds: pd.DataFrame, surface_potential: float) -> Iterator[Row]:
    """`thresholds` has a row for each curve, by one method."""
    table = thresholds[thresholds["v_t"].notna()]
    for family in _groups(table, "v_ds"):
        yield from _over_drain(family.sort_values("v_ds", key=abs, kind="stable"))
    for family in _groups(table, "v_bs"):
        yield from _over_body(family, surface_potential)
    cycle = table["direction"].astype(str).str.replace("forward|reverse", "", regex=True)
    looped = table.assign(cycle=cycle)[table.duplicated([*DEVICE, "sweep"], keep=False)]
    same = [*DEVICE, "sweep", "cycle", *CONDITIONS[:-1]]
    for _, legs in looped.groupby(same, dropna=False, sort=False):
        if len(legs) == legs["direction"].nunique() == 2:
            legs = legs.sort_values("direction")
            yield _combined("hysteresis", "V", legs, np.array([-1.0, 1.0]), "direction")
    yield from _over_temperature(table)


def _groups(table: pd.DataFrame, varied: str, device: list[str] = DEVICE) -> Iterator[pd.DataFrame]:
    same = [*device, *(name for name in CONDITIONS if name != varied)]
    groups = table.groupby(same, dropna=False, sort=False)[varied]
    for _, group in table[groups.transform("nunique") > 1].groupby(same, dropna=False, sort=False):
        yield group


def _slope_weights(x: Floats) -> Floats:
    """The weights that turn values at `x` into their least-squares slope."""
    centred = x - x.mean()
    return np.asarray(centred / (centred @ centred))


def _combined(name: str, unit: str, rows: pd.DataFrame, weights: Floats, varied: str) -> Row:
    """A weighted sum of thresholds, each of which has its own, independent noise."""
    doubtful = (rows["status"].to_numpy()[weights != 0] != "ok").any()
    row: Row = {str(key): value for key, value in rows.iloc[0].items()}
    return row | {
        varied: "" if varied == "direction" else np.nan,
        "sweep": row["sweep"] if varied == "direction" else np.nan,
        "parameter": name,
        "value": weights @ rows["v_t"].to_numpy(),
        "sigma": np.linalg.norm(weights * rows["v_t_sigma"].to_numpy()),
        "unit": unit,
        "status": "suspect" if doubtful else "ok",
        "reason": "doubtful_reference" if doubtful else "",
    }


def _over_drain(family: pd.DataFrame) -> Iterator[Row]:
    v_ds = family["v_ds"].to_numpy()
    drain = np.abs(v_ds) / thermal_voltage(family["temperature"].to_numpy())
    saturated = drain > SATURATION
    if len(set(v_ds[saturated])) > 1:
        yield _combined("dibl", "V/V", family[saturated], -_slope_weights(v_ds[saturated]), "v_ds")
    yield _combined(
        "dibl_two_point", "V/V", family.iloc[[0, -1]], -_slope_weights(v_ds[[0, -1]]), "v_ds"
    )
    if drain[0] < 1 and saturated.any():
        pair = family.iloc[[0, int(np.argmax(saturated))]]
        yield _combined("halo_rise", "V", pair, np.array([1.0, -1.0]), "v_ds")


def _over_body(family: pd.DataFrame, surface_potential: float) -> Iterator[Row]:
    v_bs, sign = family["v_bs"].to_numpy(), family["sign"].iloc[0]
    yield _combined("body_slope", "V/V", family, _slope_weights(v_bs), "v_bs")
    depletion = surface_potential - sign * v_bs
    if len(set(v_bs[depletion > 0])) > 1:
        weights = sign * _slope_weights(np.sqrt(depletion[depletion > 0]))
        yield _combined("body_factor", "V^0.5", family[depletion > 0], weights, "v_bs")


def _over_temperature(table: pd.DataFrame) -> Iterator[Row]:
    """Labs often keep a file for each temperature, so a device is followed across files."""
    for group in _groups(counted(table[~is_aged(table)]), "temperature", DEVICE[1:-1]):
        identified = bool(group["device"].iloc[0]) or group["width"].notna().all()
        one_device = identified and (group.groupby("temperature")["source"].nunique() == 1).all()
        for series in [group] if one_device else _groups(group, "temperature", DEVICE[:-1]):
            weights = _slope_weights(series["temperature"].to_numpy())
            yield _combined("temperature_coefficient", "V/K", series, weights, "temperature")
