"""Curves from different files laid over one another, and the differences of their thresholds."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from station.curves import LEADS
from station.palette import SERIES, colour
from station.report.answer import MOST_ROWS, Table
from station.report.study import Study, key_of
from station.report.style import I_D, V_G, bias_of, first_few, plain
from station.units import to_its_error

SAME_BIAS = 0.02  # a share, or of 0.1 V: a measured bias is never quite the simulated one
DASHES = ("-", "--", ":", "-.")


def comparable(study: Study) -> list[pd.DataFrame]:
    """For each bias that several files share, the results of a typical curve of each device."""
    if study.lot or not 1 < study.results["source"].nunique() <= len(SERIES):
        return []
    rows = study.typical[~study.typical["direction"].isin(LEADS)].dropna(subset=["v_ds", "v_bs"])
    rows = rows.sort_index().drop_duplicates(["label", "v_ds", "v_bs", "method"])
    groups = []
    while len(rows):
        first = rows.iloc[0]
        alike = np.ones(len(rows), bool)
        for name in ("v_ds", "v_bs"):
            alike &= (rows[name] - first[name]).abs() <= SAME_BIAS * max(abs(first[name]), 0.1)
        groups += [rows[alike]] * (rows[alike]["source"].nunique() > 1)
        rows = rows[~alike]
    return groups


def overlay(study: Study) -> Figure | None:
    """A logarithmic and a linear panel for each shared bias."""
    if not (groups := comparable(study)):
        return None
    figure, axes = first_few(2 * len(groups), columns=2, height=3.3, width=4.8, most=8)
    for log, linear, rows in zip(axes[::2], axes[1::2], groups, strict=False):
        rows = rows.drop_duplicates("label")[: len(SERIES)]
        curves = study.curves(rows)
        row: Any
        for number, row in enumerate(rows.itertuples()):
            curve, ink = curves[key_of(row)], colour(number)
            order = np.argsort(curve.v_g)
            v_g, i_d = curve.v_g[order], np.abs(curve.i_d[order])
            for axis in (log, linear):
                axis.plot(
                    v_g, i_d, DASHES[number % len(DASHES)], color=ink, label=plain(row.label, 32)
                )
                axis.plot(
                    row.v_t, np.interp(row.v_t, v_g, i_d), "o", color=ink, mec="black", ms=4.5
                )
                axis.set(xlabel=V_G, ylabel=I_D)
        if any((np.abs(curve.i_d) > 0).any() for curve in curves.values()):
            log.set_yscale("log", nonpositive="mask")
        log.set_title(bias_of(rows.iloc[0])[2:])
        linear.legend()
    return figure


def differences(study: Study) -> Table | None:
    """Each threshold less that of the first file, by each method."""
    cells = []
    for rows in comparable(study):
        for _, own in rows.groupby("method", sort=False):
            first, *others = own.to_dict("records")
            cells += [_cells(row, first) for row in others if row["source"] != first["source"]]
    titles = ["Device", "Against", "Method", "V_DS (V)", "V_BS (V)", "V_T (V)", "Difference (mV)"]
    titles += ["\N{PLUS-MINUS SIGN} (mV)", "Doubts"]
    numeric = [2 < k < len(titles) - 1 for k in range(len(titles))]
    return (
        Table(titles, numeric, cells[:MOST_ROWS], max(len(cells) - MOST_ROWS, 0)) if cells else None
    )


def _cells(row: dict[Any, Any], first: dict[Any, Any]) -> list[str]:
    change, sigma = (
        1e3 * (row["v_t"] - first["v_t"]),
        1e3 * math.hypot(row["v_t_sigma"], first["v_t_sigma"]),
    )
    doubts = list(dict.fromkeys(filter(None, [row["reason"], first["reason"]])))
    doubts += ["another temperature"] * (abs(row["temperature"] - first["temperature"]) > 1)
    squares = [r["width"] / r["length"] for r in (row, first)]
    doubts += ["only one has a size"] * (
        row["method"] in ("cc", "ivth") and sum(map(math.isnan, squares)) == 1
    )
    return [
        *(row["label"], first["label"], row["method"], f"{row['v_ds']:.4g}", f"{row['v_bs']:.4g}"),
        to_its_error(row["v_t"], row["v_t_sigma"]),
        *(to_its_error(change, sigma), to_its_error(sigma, sigma), ", ".join(doubts)),
    ]
