"""Thresholds summed up over dies."""

import pandas as pd

from station.analysis.thresholds import counted
from station.kinds import KINDS

CONDITIONS = ["method", "v_ds", "v_bs", "temperature", "direction"]


def statistics(results: pd.DataFrame, name: str = "device") -> pd.DataFrame:
    """A row for each `name` and condition. Doubted and refused results are counted, not used."""
    results = counted(results)
    status = results["status"]
    table = pooled_bias(results).assign(
        trusted=results["v_t"].where(status == "ok"),
        suspect=status == "suspect",
        refused=status == "refused",
    )
    return (
        table.groupby([name, *CONDITIONS], sort=False, dropna=False)
        .agg(
            ok=("trusted", "count"),
            suspect=("suspect", "sum"),
            refused=("refused", "sum"),
            mean=("trusted", "mean"),
            deviation=("trusted", "std"),
            minimum=("trusted", "min"),
            median=("trusted", "median"),
            maximum=("trusted", "max"),
        )
        .reset_index()
    )


def pooled_bias(results: pd.DataFrame) -> pd.DataFrame:
    """The bias of `vvd` is an outcome that differs from die to die, so it is no condition."""
    held = ~results["method"].isin([name for name, kind in KINDS.items() if not kind.fixed_bias])
    return results.assign(v_ds=results["v_ds"].where(held), v_bs=results["v_bs"].where(held))


def bins_and_limits(bins: pd.DataFrame) -> "pd.Series[str]":
    """Each bin, with the limits that it comes from in brackets."""
    failed = bins["failed_limit"].astype(object)
    return bins["bin"].astype(object) + (" (" + failed + ")").where(failed != "", "")


def yields(bins: pd.DataFrame, first_pass: pd.DataFrame) -> list[str]:
    """The yield in sentences: of the dies, then of each device."""
    place = [name for name in ("die_x", "die_y") if name in bins]
    lines = []
    if len(bins) and place:
        verdicts = bins.drop_duplicates(place)["die_verdict"]
        good, bad, undecided = ((verdicts == name).sum() for name in ("good", "bad", "undecided"))
        lines.append(
            f"{good} of {len(verdicts)} dies pass ({100 * good / len(verdicts):.1f} %): "
            f"{good} good, {bad} bad, {undecided} undecided"
        )
        if (bins["retest"] > 0).any():
            first = first_pass.drop_duplicates(place)["die_verdict"] == "good"
            lines.append(
                f"That is the final yield. In the first pass, {first.sum()} of {len(first)} dies "
                f"passed ({100 * first.mean():.1f} %)."
            )
        if undecided:
            most = 100 * (good + undecided) / len(verdicts)
            lines.append(
                "Nothing was found wrong with an undecided die, but its measurement cannot tell. "
                f"If all of them are good, the yield is {most:.1f} %."
            )
    for device, rows in bins.groupby("device", sort=False):
        counts = rows["bin"].value_counts()
        lines.append(f"{device}: " + ", ".join(f"{n} {name}" for name, n in counts.items()))
        if len(failed := bins_and_limits(rows[rows["failed_limit"] != ""]).value_counts()):
            named = ", ".join(f"{n} {name}" for name, n in failed.items())
            lines.append(f"{device}, by limit: {named}")
    return lines
