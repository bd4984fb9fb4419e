"""Thresholds summed up over dies."""

import pandas as pd

from station.kinds import KINDS

CONDITIONS = ["method", "v_ds", "v_bs", "temperature", "direction"]


def statistics(results: pd.DataFrame, name: str = "device") -> pd.DataFrame:
    """A row for each `name` and condition. Doubted and refused results are counted, not used."""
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


def yields(bins: pd.DataFrame) -> list[str]:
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
        if undecided:
            most = 100 * (good + undecided) / len(verdicts)
            lines.append(
                "Nothing was found wrong with an undecided die, but its measurement cannot tell. "
                f"If all of them are good, the yield is {most:.1f} %."
            )
    for device, rows in bins.groupby("device", sort=False):
        counts = rows["bin"].value_counts()
        lines.append(f"{device}: " + ", ".join(f"{n} {name}" for name, n in counts.items()))
    return lines
