"""Two comparisons from the papers: of the corrections for V_DS, and of inverters."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from station.analysis.batching import as_curves, family_of, labels, stack
from station.analysis.thresholds import LATER, ORIGINS
from station.curves import Curve
from station.errors import InputError
from station.extraction.arrays import Floats
from station.extraction.batch import Settings
from station.extraction.engine import measure
from station.extraction.methods import transconductance as g

# Each correction, the criterion that it corrects, and that criterion without and with it.
CORRECTIONS = (
    ("schneider", "acm", g.acm_uncorrected, g.acm),
    ("schneider", "acm-half", g.acm_half_uncorrected, g.acm_half),
    ("rudenko", "acm-half", g.acm_half_uncorrected, g.acm_half_shifted),
    ("rudenko", "ctcr", g.ctcr, g.ctcr_corrected),
)


def power_of_error_correction(curves: Iterable[Curve]) -> pd.DataFrame:
    """How much of the error from a non-zero V_DS each correction removes, in percent (`pec`).

    It takes a device's curves at two or more V_DS up to 2 kT/q. Errors are counted from the
    uncorrected threshold extrapolated to V_DS = 0 through the lowest three.
    """
    families: dict[Hashable, list[Curve]] = defaultdict(list)
    for curve in as_curves(curves):
        families[family_of(curve)].append(curve)
    tables = [table for family in families.values() for table in _compare(family)]
    if not tables:
        raise InputError("The comparison needs good curves of one device at two V_DS up to 2 kT/q.")
    return pd.concat(tables, ignore_index=True)


def _compare(family: Sequence[Curve]) -> Iterator[pd.DataFrame]:
    family = sorted(family, key=lambda curve: abs(curve.v_ds))
    batch = stack(family, [0] * len(family))
    for correction, criterion, *quantities in CORRECTIONS:
        plain, corrected = measure(batch, Settings(), quantities)
        known = np.isfinite(plain.value + corrected.value)
        v_ds, first = np.unique(np.abs(batch.v_ds[known]), return_index=True)
        if len(v_ds) < 2:
            continue
        lowest = min(len(v_ds), 3)
        at_zero = np.polyval(
            np.polyfit(v_ds[:lowest], plain.value[known][first[:lowest]], lowest - 1), 0
        )
        before, after = (
            (outcome.value - at_zero) * batch.polarity for outcome in (plain, corrected)
        )
        about = labels(family)
        later = {name: about.pop(name) for name in (*LATER, *ORIGINS) if name in about}
        yield pd.DataFrame(about).assign(
            correction=correction,
            criterion=criterion,
            error_uncorrected=before,
            error_corrected=after,
            pec=100 * (1 - np.abs(after / before)),
            **later,
        )[known]


def inverter_margins(thresholds: pd.DataFrame, *, supply: float, gain: float) -> pd.DataFrame:
    """The table of `extract`, with what each threshold would mean in a resistive-load inverter.

    `supply` is V_DD, and `gain` is k R_L in 1/V. Each new column has a `_sigma` beside it. A PMOS
    is mirrored, and a threshold for which the inverter does not switch gives NaN.
    """
    if not (supply > 0 and gain > 0):
        raise InputError(f"supply and gain must be positive, not {supply} and {gain}.")
    mirror = np.where(thresholds["v_ds"] < 0, -1, 1) if "v_ds" in thresholds else 1
    v_t = mirror * thresholds["v_t"].to_numpy(dtype=float)
    sigma = np.asarray(thresholds.get("v_t_sigma", np.nan), dtype=float)
    step = 1e-6
    nominal, nudged = _inverter(v_t, supply, 1 / gain), _inverter(v_t + step, supply, 1 / gain)
    columns: dict[str, Any] = {}
    for name, value in nominal.items():
        columns |= {name: value, f"{name}_sigma": np.abs(nudged[name] - value) / step * sigma}
    return thresholds.assign(**columns)


def _inverter(v_t: Floats, v_dd: float, r: float) -> dict[str, Floats]:
    v_t = np.where((v_t > 0) & (v_dd - v_t + r >= np.sqrt(2 * r * v_dd)), v_t, np.nan)
    v_il, v_ih = v_t + r, v_t + np.sqrt(8 * r * v_dd / 3) - r
    v_ol = v_dd - v_t + r - np.sqrt((v_dd - v_t + r) ** 2 - 2 * r * v_dd)
    return {
        "noise_margin_low": v_il - v_ol,
        "noise_margin_high": v_dd - v_ih,
        "output_swing": v_dd - v_ol,
        "switching_point": v_t - r + np.sqrt(r**2 + 2 * r * (v_dd - v_t)),
    }
