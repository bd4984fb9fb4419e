"""The contact resistance, from devices of one width and several lengths."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from station.analysis.thresholds import counted
from station.analysis.trends import Row
from station.curves import Curve
from station.extraction.methods.regions import LINEAR
from station.extraction.raw_levels import current_at
from station.extraction.reasons import SIGNIFICANT

ALIKE = [
    "lot",
    "wafer",
    "die_x",
    "die_y",
    "sign",
    "width",
    "v_ds",
    "v_bs",
    "temperature",
    "direction",
]
LEAST_LENGTHS = 3  # two leave nothing to show whether they lie on a line
STRAIGHT = 0.05  # rms departure from the line, as a share of each resistance


def contact_rows(thresholds: pd.DataFrame, curves: Sequence[Curve]) -> Iterator[Row]:
    """The transfer-length method. `thresholds` has a row for each curve, in order.

    The resistance at one overdrive, the highest that all reach, is continued to a length of zero.
    """
    table = counted(thresholds).dropna(subset=["v_t", "width", "length"])
    lengths = table.groupby(ALIKE, dropna=False, sort=False)["length"].transform("nunique")
    for _, alike in table[lengths >= LEAST_LENGTHS].groupby(ALIKE, dropna=False, sort=False):
        # Labs keep a series in one file, or each of its devices in a file of its own.
        own = [
            rows for _, rows in alike.groupby("source") if rows["length"].nunique() >= LEAST_LENGTHS
        ]
        for series in own or [alike]:
            yield from _of_series(series, [curves[k] for k in series.index])


def _of_series(series: pd.DataFrame, curves: Sequence[Curve]) -> Iterator[Row]:
    first, v_t = series.iloc[0], series["v_t"].to_numpy()
    sign, v_ds = first["sign"], abs(first["v_ds"])
    overdrive = min(np.nanmax(sign * (c.v_g - own)) for c, own in zip(curves, v_t, strict=True))
    if v_ds > LINEAR * overdrive:
        return
    currents = [
        current_at(
            c.v_g,
            c.i_d if c.flagged is None else np.where(c.flagged, np.nan, c.i_d),
            own + sign * overdrive,
        )[0]
        for c, own in zip(curves, v_t, strict=True)
    ]
    if not np.all(np.abs(currents) > 0):
        return
    ohms, length = v_ds / np.abs(currents), series["length"].to_numpy()
    # Devices scatter by a share of their resistance, so the short ones say most.
    (slope, contact), covariance = np.polyfit(
        length / length.max(), ohms, 1, w=1 / ohms, cov="unscaled"
    )
    misses = (slope * length / length.max() + contact) / ohms - 1
    scatter = math.sqrt(misses @ misses / (len(ohms) - 2))
    # An error of V_T is one of the overdrive, and so of the channel's resistance.
    by_threshold = float(np.sqrt(np.mean(series["v_t_sigma"] ** 2))) / overdrive
    sigma = math.sqrt(covariance[1, 1]) * max(scatter, by_threshold)
    doubts = {
        "poor_line": scatter > STRAIGHT or slope <= 0,
        "doubtful_reference": (series["status"] != "ok").any(),
        "imprecise": contact < SIGNIFICANT * sigma,
    }
    reason = next((code for code, applies in doubts.items() if applies), "")
    row: Row = {str(key): value for key, value in first.items()}
    row |= {"device": "", "sweep": np.nan, "length": np.nan, "reason": reason}
    row["status"] = "suspect" if reason else "ok"
    yield row | {"parameter": "contact_resistance", "value": contact, "sigma": sigma, "unit": "ohm"}
    width = first["width"]
    yield row | {
        "parameter": "contact_resistance_width",
        "value": contact * width,
        "sigma": sigma * width,
        "unit": "ohm m",
    }
