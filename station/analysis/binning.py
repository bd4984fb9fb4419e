"""Sort devices and dies into bins by how their sweeps ended and by the recipe's limits."""

from typing import Any

import numpy as np
import pandas as pd

from procedures.plan import DEAD, FINISHED
from station.curves import LEADS
from station.extraction.reasons import SIGNIFICANT
from station.kinds import KINDS

# From best to worst. A device takes its worst finding, and a die its worst at any temperature.
BINS = ("pass", "incomplete", "suspect", "low", "high", "no_value", "open", "short", "breakdown")
# What a bin leaves open: whether the device is at fault, or the measurement could not tell.
VERDICTS = ("good", "undecided", "bad")
GOOD, UNDECIDED, BAD = range(len(VERDICTS))
DEVICE_FAULTS = ("gate_short", "no_turn_on", "resistive")  # refusals that no better sweep mends
WIDE_BAR = ("imprecise", "near_floor")  # doubts whose error bar still holds
_RANK = {name: rank for rank, name in enumerate(BINS)}


def bins(
    sweeps: pd.DataFrame, results: pd.DataFrame, settings: dict[str, Any], planned: dict[str, int]
) -> pd.DataFrame:
    """A row for each device on each die at each temperature. `planned` counts its sweeps."""
    due = sweeps["device"].map(lambda device: planned.get(device, np.inf))  # damage may lose it
    table = _visits(sweeps.assign(due=due), results, settings)
    place = [name for name in ("die_x", "die_y") if name in sweeps]
    by_die = table.groupby([table[name] for name in place] or np.zeros(len(table)))
    dies = by_die["rank"]
    visits_due = len(planned) * max(len(settings["temperatures"]), 1)
    die_rank = np.maximum(
        dies.transform("max"), (dies.transform("size") < visits_due) * _RANK["incomplete"]
    )
    return _named(table, die_rank, by_die["bad"].transform("any"))


def by_hand(
    sweeps: pd.DataFrame, results: pd.DataFrame, settings: dict[str, Any], due: dict[int, int]
) -> pd.DataFrame:
    """A row for each measurement, which stands for itself. `due` counts the sweeps of each."""
    sweeps = sweeps[sweeps["visit"].isin(due)]
    table = _visits(sweeps.assign(due=sweeps["visit"].map(due)), results, settings)
    return _named(table, table["rank"], table["bad"])


def _visits(sweeps: pd.DataFrame, results: pd.DataFrame, settings: dict[str, Any]) -> pd.DataFrame:
    results = results[~results["direction"].isin(LEADS)]
    sweeps = sweeps[sweeps["ending"].isin([str(ending) for ending in FINISHED])]
    findings = _judge(results, settings).groupby(results["sweep"].to_numpy()).max()
    rank: Any = sweeps["sweep"].map(findings["rank"])
    bad = sweeps["sweep"].isin(findings.index[findings["bad"].astype(bool)])
    bad |= sweeps["ending"].isin([str(ending) for ending in DEAD])
    # A finished sweep without results has not passed, unless it is of a kind that has none.
    with_results = [name for name, kind in KINDS.items() if kind.gives_thresholds]
    rank = rank.fillna(sweeps["kind"].isin(with_results) * _RANK["incomplete"])
    rank = np.maximum(rank, sweeps["ending"].map({str(e): _RANK[e] for e in DEAD}).fillna(0))
    place = [name for name in ("die_x", "die_y") if name in sweeps]
    visits = sweeps.assign(rank=rank, bad=bad).groupby("visit")
    table = visits[["device", *place, "temperature"]].first()
    unfinished = (visits.size() < visits["due"].first().astype(float)) * _RANK["incomplete"]
    table["rank"] = np.maximum(visits["rank"].max(), unfinished).astype(int)
    table["bad"] = visits["bad"].any()
    return table


def _named(table: pd.DataFrame, die_rank: Any, die_is_bad: Any) -> pd.DataFrame:
    names = np.array(BINS, dtype=object)
    table = table.assign(bin=names[table["rank"]], die_bin=names[np.asarray(die_rank, dtype=int)])
    table["verdict"] = _verdict(table["bad"], table["rank"])
    table["die_verdict"] = _verdict(die_is_bad, die_rank)
    return table.drop(columns=["rank", "bad"]).reset_index(drop=True)


def _verdict(bad: Any, rank: Any) -> Any:
    return np.array(VERDICTS, dtype=object)[
        np.select([bad.astype(bool), rank > 0], [BAD, UNDECIDED], GOOD)
    ]


def _judge(results: pd.DataFrame, settings: dict[str, Any]) -> pd.DataFrame:
    """Each result's rank, and whether it shows a bad device.

    Only those under a limit, or of the first method, are judged.
    """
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
    faulty = results["reason"].isin(DEVICE_FAULTS)
    bad = faulty & first
    # A doubtful value shows a bad device only if its whole error bar lies outside.
    margin = (SIGNIFICANT * results["v_t_sigma"]).where(results["reason"].isin(WIDE_BAR), np.inf)
    margin = margin.where(results["status"] != "ok", 0)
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
        beyond = np.fmax(
            limit.get("min", -np.inf) - results["v_t"], results["v_t"] - limit.get("max", np.inf)
        )
        bad |= chosen & (faulty | (beyond > margin))
    return pd.DataFrame({"rank": rank, "bad": bad.to_numpy()})
