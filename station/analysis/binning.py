"""Sort devices and dies into bins by how their sweeps ended and by the recipe's limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from procedures.plan import DEAD, FINISHED, Ending
from station.analysis import limits
from station.analysis.batching import ROOM_TEMPERATURE, stamps
from station.analysis.catalogue import CATALOGUE, OVER_VISITS
from station.curves import LEADS
from station.kinds import KINDS

# From best to worst. A device takes its worst finding, and a die its worst at any temperature.
BINS = ("pass", "incomplete", "suspect", "low", "high", "no_value", "open", "short", "breakdown")
# What a bin leaves open: whether the device is at fault, or the measurement could not tell.
VERDICTS = ("good", "undecided", "bad")
GOOD, UNDECIDED, BAD = range(len(VERDICTS))
# A method asked of a curve outside its region says nothing against the device.
MISAPPLIED = ("linear_only", "saturation_only", "low_v_ds_only", "no_drain_bias", "between_regions")
ATTEMPT = ["visit", "retest"]
_RANK = {name: rank for rank, name in enumerate(BINS)}


def attempts(
    sweeps: pd.DataFrame,
    results: pd.DataFrame,
    values: pd.DataFrame | None,
    recipe: Mapping[str, Any],
) -> pd.DataFrame:
    """A row for each visit in each pass.

    `sweeps` has a column `due`, which counts those of the visit. `values` are for the limits on
    other parameters than the threshold.
    """
    results = results[~results["direction"].isin(LEADS)]
    sweeps = sweeps[sweeps["ending"].isin([str(ending) for ending in FINISHED])]
    findings = _without_limits(results).groupby(results["sweep"].to_numpy()).max()
    rank: Any = sweeps["sweep"].map(findings["rank"])
    bad = sweeps["sweep"].isin(findings.index[findings["bad"].astype(bool)])
    bad |= sweeps["ending"].isin([str(ending) for ending in DEAD])
    # A finished sweep without results has not passed, unless it is of a kind that has none.
    with_results = [name for name, kind in KINDS.items() if kind.gives_thresholds]
    owes = sweeps["kind"].isin(with_results) & (sweeps["ending"] != str(Ending.CUT_SHORT))
    rank = rank.fillna(owes * _RANK["incomplete"])
    rank = np.maximum(rank, sweeps["ending"].map({str(e): _RANK[e] for e in DEAD}).fillna(0))
    visits = sweeps.assign(rank=rank, bad=bad).groupby(ATTEMPT)
    table = visits[["device", *place_in(sweeps), "temperature", "lot", "wafer"]].first()
    whole = visits.size() >= visits["due"].first().astype(float)
    table["rank"] = np.maximum(visits["rank"].max(), ~whole * _RANK["incomplete"]).astype(int)
    table = table.assign(bad=visits["bad"].any(), time=visits["time"].max(), failed_limit="")
    table = table.assign(whole=whole, doubted="").reset_index()
    owner = pd.Series(visits.ngroup().to_numpy(), sweeps["sweep"].to_numpy())
    for limit in recipe["limits"]:
        own = limits.as_values(results) if limits.parameter_of(limit) == "v_t" else values
        if own is not None:
            _apply(limit, limits.judge(limit, own), table, owner)
    only_doubted = table["rank"] == _RANK["suspect"]
    table["failed_limit"] = table["failed_limit"].where(~only_doubted, table["doubted"])
    return table.drop(columns=["whole", "doubted"])


def of_dies(table: pd.DataFrame, visits_due: int, last_pass: float = np.inf) -> pd.DataFrame:
    """The `attempts` that count after that pass, with the bins of their dies."""
    table = table[table["retest"] <= last_pass].drop_duplicates("visit", keep="last")
    by_die = table.groupby([table[name] for name in place_in(table)] or np.zeros(len(table)))
    short = (by_die["rank"].transform("size") < visits_due) * _RANK["incomplete"]
    die_rank = np.maximum(by_die["rank"].transform("max"), short)
    return _named(table, die_rank, by_die["bad"].transform("any"))


def each_alone(table: pd.DataFrame) -> pd.DataFrame:
    """The `attempts`, each of which stands for itself."""
    return _named(table, table["rank"], table["bad"])


def has_meaning(recipe: Mapping[str, Any]) -> bool:
    """Whether bins and yield mean anything: there are limits, or several dies."""
    return bool(recipe["limits"]) or len(recipe.get("wafer", {}).get("dies", ())) > 1


def place_in(table: pd.DataFrame) -> list[str]:
    """The columns of the die, if there is one."""
    return [name for name in ("die_x", "die_y") if name in table]


def _apply(
    limit: limits.Limit, judged: pd.DataFrame, table: pd.DataFrame, owner: "pd.Series[int]"
) -> None:
    """`owner` has the table's row for each sweep."""
    due = table["device"] == limit["device"]
    if "temperature" in limit:
        kelvin = table["temperature"].fillna(ROOM_TEMPERATURE)
        due &= (kelvin - limit["temperature"]).abs() < limits.SAME
    over = CATALOGUE[limits.parameter_of(limit)].over
    if over in OVER_VISITS:
        same = ["lot", *place_in(table), *["temperature"] * (over != "temperature")]
        places = table.loc[due, same].fillna({"temperature": ROOM_TEMPERATURE})
        judged = judged.merge(places.reset_index(names="row"), on=same)
    else:
        judged = judged.assign(row=judged["of_sweep"].map(owner))
    rows = judged.assign(rank=judged["bin"].astype(object).map(_RANK).astype(float)).groupby("row")
    rank = rows["rank"].max().reindex(table.index)
    if limits.parameter_of(limit) != "v_t":  # a limit that has met no value has not been passed
        rank = rank.fillna((due & table["whole"]) * _RANK["no_value"])
    rank = rank.fillna(0).astype(int)
    alive, doubted = table["rank"] < _RANK["open"], rank == _RANK["suspect"]
    for column, chosen in (("failed_limit", rank > _RANK["suspect"]), ("doubted", doubted)):
        names = table.loc[chosen & alive, column] + "; " + limits.name_of(limit)
        table.loc[chosen & alive, column] = names.str.removeprefix("; ")
    table["rank"] = np.maximum(table["rank"], rank)
    table["bad"] |= rows["bad"].any().reindex(table.index, fill_value=False).astype(bool)


def _named(table: pd.DataFrame, die_rank: Any, die_is_bad: Any) -> pd.DataFrame:
    names = np.array(BINS, dtype=object)
    table = table.assign(bin=names[table["rank"]], die_bin=names[np.asarray(die_rank, dtype=int)])
    table["verdict"] = _verdict(table["bad"], table["rank"])
    table["die_verdict"] = _verdict(die_is_bad, die_rank)
    table["time"] = stamps(table["time"].to_numpy(float))
    first = ["device", *place_in(table), "temperature", "bin", "die_bin", "verdict", "die_verdict"]
    return table[[*first, "failed_limit", "lot", "wafer", "retest", "time"]].reset_index(drop=True)


def _verdict(bad: Any, rank: Any) -> Any:
    return np.array(VERDICTS, dtype=object)[
        np.select([bad.astype(bool), rank > 0], [BAD, UNDECIDED], GOOD)
    ]


def _without_limits(results: pd.DataFrame) -> pd.DataFrame:
    """Each result's rank, and whether it shows a bad device. Only the first method is judged."""
    status = results["status"]
    doubt = np.select(
        [status == "refused", status == "suspect"], [_RANK["no_value"], _RANK["suspect"]], 0
    )
    first = results["method"] == results.groupby("sweep")["method"].transform("first")
    rank = doubt * (first & ~results["reason"].isin(MISAPPLIED)).to_numpy()
    bad = results["reason"].isin(limits.DEVICE_FAULTS) & first
    return pd.DataFrame({"rank": rank, "bad": bad.to_numpy()})
