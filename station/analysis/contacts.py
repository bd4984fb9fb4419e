"""The contact resistance, from devices of one width and several lengths."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from station.analysis.trends import Row, grouped, levels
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


def contact_rows(thresholds: Sequence[Row], curves: Sequence[Curve]) -> Iterator[Row]:
    """The transfer-length method. `thresholds` has a row for each curve, with its `position`.

    The resistance at one overdrive, the highest that all reach, is continued to a length of zero.
    """
    table = [
        r for r in thresholds if r["latest"] and not math.isnan(r["v_t"] + r["width"] + r["length"])
    ]
    for alike in grouped(table, ALIKE) if levels(table, "length") >= LEAST_LENGTHS else ():
        if levels(alike, "length") >= LEAST_LENGTHS:
            # Labs keep a series in one file, or each of its devices in a file of its own.
            own = [
                rows
                for rows in grouped(alike, ["source"])
                if levels(rows, "length") >= LEAST_LENGTHS
            ]
            for series in own or [alike]:
                yield from _of_series(series, [curves[row["position"]] for row in series])


def _of_series(series: Sequence[Row], curves: Sequence[Curve]) -> Iterator[Row]:
    first = series[0]
    v_t, spread, length = np.array([(r["v_t"], r["v_t_sigma"], r["length"]) for r in series]).T
    sign, v_ds = first["sign"], abs(first["v_ds"])
    overdrive = min(
        np.fmax.reduce(sign * (c.v_g - own)) for c, own in zip(curves, v_t, strict=True)
    )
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
    ohms = v_ds / np.abs(currents)
    # Devices scatter by a share of their resistance, so the short ones say most.
    (slope, contact), covariance = np.polyfit(
        length / length.max(), ohms, 1, w=1 / ohms, cov="unscaled"
    )
    misses = (slope * length / length.max() + contact) / ohms - 1
    scatter = math.sqrt(misses @ misses / (len(ohms) - 2))
    # An error of V_T is one of the overdrive, and so of the channel's resistance.
    by_threshold = float(np.sqrt(np.mean(spread**2))) / overdrive
    sigma = math.sqrt(covariance[1, 1]) * max(scatter, by_threshold)
    doubts = {
        "poor_line": scatter > STRAIGHT or slope <= 0,
        "doubtful_reference": any(row["status"] != "ok" for row in series),
        "imprecise": contact < SIGNIFICANT * sigma,
    }
    reason = next((code for code, applies in doubts.items() if applies), "")
    row = first | {"device": "", "sweep": np.nan, "length": np.nan, "reason": reason}
    row["status"] = "suspect" if reason else "ok"
    yield row | {"parameter": "contact_resistance", "value": contact, "sigma": sigma, "unit": "ohm"}
    width = first["width"]
    yield row | {
        "parameter": "contact_resistance_width",
        "value": contact * width,
        "sigma": sigma * width,
        "unit": "ohm m",
    }
