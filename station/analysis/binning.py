"""Sort devices and dies into bins by how their sweeps ended and by the recipe's limits."""

from typing import Any

import numpy as np
import pandas as pd

from procedures.plan import DEAD, FINISHED

# From best to worst. A device takes its worst finding, and a die its worst at any temperature.
BINS = ("pass", "incomplete", "suspect", "low", "high", "no_value", "open", "short", "breakdown")
_RANK = {name: rank for rank, name in enumerate(BINS)}


def bins(
    sweeps: pd.DataFrame, results: pd.DataFrame, settings: dict[str, Any], planned: dict[str, int]
) -> pd.DataFrame:
    """A row for each device on each die at each temperature. `planned` counts its sweeps."""
    sweeps = sweeps[sweeps["ending"].isin([str(ending) for ending in FINISHED])]
    findings = (
        pd.Series(_judge(results, settings), results["sweep"].to_numpy()).groupby(level=0).max()
    )
    rank: Any = sweeps["sweep"].map(findings)
    # A finished sweep without results has not passed, unless it is of a kind that has none.
    rank = rank.fillna((sweeps["kind"] != "output") * _RANK["incomplete"])
    rank = np.maximum(rank, sweeps["ending"].map({str(e): _RANK[e] for e in DEAD}).fillna(0))
    place = [name for name in ("die_x", "die_y") if name in sweeps]
    visits = sweeps.assign(rank=rank).groupby("visit")
    table = visits[["device", *place, "temperature"]].first()
    unfinished = (visits.size() < table["device"].map(planned)) * _RANK["incomplete"]
    table["rank"] = np.maximum(visits["rank"].max(), unfinished).astype(int)
    dies = table.groupby([table[name] for name in place] or np.zeros(len(table)))["rank"]
    visits_due = len(planned) * max(len(settings["temperatures"]), 1)
    die_rank = np.maximum(
        dies.transform("max"), (dies.transform("size") < visits_due) * _RANK["incomplete"]
    )
    names = np.array(BINS, dtype=object)
    table = table.assign(bin=names[table["rank"]], die_bin=names[np.asarray(die_rank, dtype=int)])
    return table.drop(columns="rank").reset_index(drop=True)


def _judge(results: pd.DataFrame, settings: dict[str, Any]) -> Any:
    """Each result's rank. Only those under a limit, or of the first method, are judged."""
    refused = results["status"] == "refused"
    doubt = np.select(
        [refused, results["status"] == "suspect"], [_RANK["no_value"], _RANK["suspect"]], 0
    )
    # A method asked of a curve outside its region says nothing against the device.
    misapplied = results["reason"].isin(
        ["linear_only", "saturation_only", "low_v_ds_only", "no_drain_bias", "between_regions"]
    )
    first = results["method"] == results.groupby("sweep")["method"].transform("first")
    rank = doubt * (first & ~misapplied).to_numpy()
    for limit in settings["limits"]:
        chosen = (results["device"] == limit["device"]) & (results["method"] == limit["method"])
        for key in {"v_ds", "v_bs", "temperature"} & set(limit):
            chosen &= (results[key] - limit[key]).abs() < 1e-6
        low, high = (
            results["v_t"] < limit.get("min", -np.inf),
            results["v_t"] > limit.get("max", np.inf),
        )
        outside = np.select([low, high], [_RANK["low"], _RANK["high"]], 0)
        rank = np.maximum(rank, np.maximum(doubt, outside) * chosen.to_numpy())
    return rank
