"""One wide table: a row for each device, die and bias, and a column for each parameter."""

import numpy as np
import pandas as pd

from station.analysis.catalogue import CATALOGUE
from station.analysis.thresholds import counted
from station.curves import AGES
from station.lots.lot import AGE, DIE, Lot

LABELS = ["source", "device", "lot", "wafer", *DIE, "width", "length"]
CONDITIONS = ["v_ds", "v_bs", "temperature", "direction"]
THRESHOLD = ["method", "v_t", "v_t_sigma", "status", "reason"]
ALWAYS = ("swing", "i_on", "i_off", "dibl")
BINS = ["bin", "failed_limit", "die_bin"]


def summary_of(lot: Lot) -> pd.DataFrame:
    """A parameter of several curves stands in the row of each. `doubtful` names the doubted."""
    values = counted(lot.every_value)
    values = values[values["headline"]].astype({"sweep": float})
    table = values[values["parameter"] == "v_t"].reset_index(drop=True)
    table = table.rename(columns={"value": "v_t", "sigma": "v_t_sigma"})
    doubts = _doubts("v_t", table)
    present = set(values["parameter"])
    names = [name for name in CATALOGUE if name != "v_t" and (name in present or name in ALWAYS)]
    for name in names:
        same = _shared(CATALOGUE[name].over)
        own = values[values["parameter"] == name].drop_duplicates(same, keep="last")
        joined = table[same].merge(own, how="left", on=same)
        table[name] = joined["value"].to_numpy()
        doubts += _doubts(name, joined)
    table["doubtful"] = [text.removeprefix("; ") for text in doubts]
    site = ["source", "device", *DIE, "temperature"]
    bins = lot.bins.drop_duplicates(site, keep="last")[[*site, *BINS]]
    table = table.merge(bins, how="left", on=site).fillna(dict.fromkeys(BINS, ""))
    table["order"] = table.groupby("source", sort=False).ngroup()
    table = table.sort_values(["order", "sweep"], kind="stable", ignore_index=True)
    table = table.astype(
        {"sweep": int} | dict.fromkeys(DIE * table["die_x"].notna().all().item(), int)
    )
    last = [
        "doubtful",
        *BINS,
        "sweep",
        "retest",
        "time",
        *AGES * bool(table["stress_time"].notna().any()),
    ]
    return table[[*LABELS, *CONDITIONS, *THRESHOLD, *names, *last]]


def _shared(over: str) -> list[str]:
    """The columns in which a parameter's row equals those of its curves."""
    apart = {over}
    if over not in ("", "direction"):
        apart.add("sweep")
    if over in ("temperature", "length"):  # such a series may lie in several files
        apart |= {"source", "device" * (over == "length")}
    if over in ("stress_time", "temperature", "length"):
        apart |= set(AGE)
    return [name for name in (*LABELS, *CONDITIONS, *AGE, "sweep") if name not in apart]


def _doubts(name: str, rows: pd.DataFrame) -> np.ndarray:
    pairs = zip(rows["status"], rows["reason"], strict=True)
    texts = [f"; {name} ({reason})" if status == "suspect" else "" for status, reason in pairs]
    return np.array(texts, dtype=object)
