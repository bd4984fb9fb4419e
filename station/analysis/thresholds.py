"""The table of thresholds: a row for each curve and method."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from station.analysis.batching import (
    Columns,
    as_curves,
    assumptions,
    batches,
    fresh_curve_of,
    labels,
    log,
    sign_of,
    usable_readings,
)
from station.analysis.choosing import choose_methods, choose_settings
from station.curves import AGES, Curve, MeasuredCurve
from station.extraction.batch import Settings
from station.extraction.engine import thresholds
from station.extraction.methods import Method
from station.extraction.methods import bench as bench_methods
from station.extraction.reasons import CODES, STATUSES, Reason

if TYPE_CHECKING:
    import pandas as pd

LABELS = ("source", "device", "die_x", "die_y", "sweep", "v_ds", "v_bs", "temperature", "direction")
LATER = ("width", "length")  # these follow all others, which keep their places
ORIGINS = ("lot", "wafer", "retest", "time", *AGES)  # and then these, where the data have them
RESULTS = ("method", "v_t", "v_t_sigma", "status", "reason")
DETAILS = {  # further columns, and the methods that fill them
    "v_intercept": ("lem", "qem", "y", "y-cryo"),
    "v_origin": ("tm", "nmid", "nrh", "rh"),
    "v_fit_from": ("y", "y-cryo", "ekv"),
    "v_fit_to": ("y", "y-cryo", "ekv"),
    "i_criterion": ("cc", "ivth", "cc-spec", "gcc", "acc", "hybrid", "atec"),
}
_CODES, _STATUSES = CODES.astype(object), STATUSES.astype(object)


def extract(
    curves: Curve | Iterable[Curve],
    methods: str | Iterable[str] = "tcr",
    **settings: Any,
) -> "pd.DataFrame":
    """The threshold of each curve by each method, with its uncertainty, status and reason.

    The settings are `current`, `regime`, `specific_current`, `atec_current`, `delta_width` and
    `delta_length`. Whatever has to be assumed is logged as a warning.
    """
    import pandas as pd

    chosen, listed = choose_methods(methods), as_curves(curves)
    for note in threshold_notes(listed, chosen):
        log.warning(note)
    columns = threshold_columns(listed, chosen, choose_settings(settings))
    names = column_names(chosen, columns)
    return pd.DataFrame({name: columns.get(name, np.nan) for name in names}, copy=False)


def column_names(methods: Sequence[Method], known: Container[str]) -> list[str]:
    """They depend on the methods and on which labels are `known`, but not on any result."""
    details = [name for name, users in DETAILS.items() if any(m.name in users for m in methods)]
    return [
        *(name for name in LABELS if name in known or not name.startswith("die")),
        *RESULTS,
        *details,
        *LATER,
        *(name for name in ORIGINS if name in known),
    ]


def labels_in(recipes: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """The optional labels that the runs of these recipes have."""
    for recipe in filter(None, recipes):
        yield from ("retest", "time")
        yield from AGES * any("times" in sweep for sweep in recipe.get("sweeps", {}).values())
        if wafer := recipe.get("wafer"):
            yield from ("die_x", "die_y")
            yield from ("lot", "wafer") * bool(wafer.get("lot") or wafer.get("id"))


def counted(table: "pd.DataFrame") -> "pd.DataFrame":
    """Without the rows that a retest has replaced."""
    if "retest" not in table or not (table["retest"] > 0).any():
        return table
    same = [n for n in ("source", "device", "die_x", "die_y", "temperature") if n in table]
    retest = table["retest"].fillna(0)
    return table[retest == retest.groupby([table[n] for n in same], dropna=False).transform("max")]


def is_aged(table: "pd.DataFrame") -> "pd.Series[bool]":
    """The rows of curves that came after some stress."""
    return table.reindex(columns=["stress_time"])["stress_time"].astype(float) > 0


def threshold_notes(curves: Sequence[Curve], methods: Sequence[Method]) -> list[str]:
    """What these methods have to assume of these curves."""
    return assumptions(curves, uses_size=any(method.name in ("cc", "ivth") for method in methods))


def threshold_columns(
    curves: Sequence[Curve],
    methods: Sequence[Method],
    settings: Settings,
    earlier: Sequence[Curve] = (),
) -> Columns:
    """The table as plain arrays. A bench method's readings get one row, by that method.

    The fresh curve for a single reading under stress may be among these, or those `earlier`.
    """
    on_bench = {k: c for k, c in enumerate(curves) if isinstance(c, MeasuredCurve) and c.kind}
    swept = np.array([k for k in range(len(curves)) if k not in on_bench], dtype=int)
    shape = (len(curves), len(methods) + 1)  # the last column is for the bench methods
    numbers = {name: np.full(shape, np.nan) for name in ("v_t", "v_t_sigma")}
    reason, filled = np.zeros(shape, dtype=int), np.zeros(shape, dtype=bool)
    names = np.tile(np.array([*(method.name for method in methods), ""], object), (len(curves), 1))

    def put(name: str, rows: Any, column: int, values: Any) -> None:
        if name not in numbers:
            numbers[name] = np.full(shape, np.nan)
        numbers[name][rows, column] = values

    families = any(method.family for method in methods)
    for positions, batch in (
        batches([curves[k] for k in swept], families=families) if methods else ()
    ):
        rows = swept[positions]
        for column, outcome in enumerate(thresholds(batch, methods, settings)):
            reason[rows, column], filled[rows, column] = outcome.reason, True
            for name, values in {
                "v_t": outcome.value,
                "v_t_sigma": outcome.sigma,
                **outcome.details,
            }.items():
                put(name, rows, column, values)
    fresh = [c for c in (*earlier, *curves) if c.stress_time == 0] if on_bench else []
    for row, curve in on_bench.items():
        found = _bench_result(curve, fresh)
        reason[row, -1], filled[row, -1], names[row, -1] = found.reason, True, curve.kind
        put("v_t", row, -1, sign_of(curve) * found.v_g)
        put("v_t_sigma", row, -1, found.sigma)
        put("i_criterion", row, -1, sign_of(curve) * found.current)

    owner = np.nonzero(filled)[0]
    return {
        **{name: values[owner] for name, values in labels(curves).items()},
        "method": names[filled],
        "v_t": numbers["v_t"][filled],
        "v_t_sigma": numbers["v_t_sigma"][filled],
        "status": _STATUSES[reason[filled]],
        "reason": _CODES[reason[filled]],
        **{name: numbers[name][filled] for name in DETAILS if name in numbers},
    }


def _bench_result(curve: MeasuredCurve, fresh: Sequence[Curve]) -> bench_methods.Found:
    from station.kinds import kind_named  # curves from arrays need none of the bench's packages

    if curve.breakdown:
        return bench_methods.Found(reason=Reason.GATE_SHORT)
    sign = sign_of(curve)
    i_d = sign * (
        curve.i_d if curve.flagged is None else np.where(curve.flagged, np.nan, curve.i_d)
    )
    if not (kind := kind_named(curve.kind or "")).needs_fresh:
        return kind.result(curve, sign * curve.v_g, i_d)
    from station.extraction.aging import from_one_point

    if (whole := fresh_curve_of(curve, fresh)) is None:
        return bench_methods.Found(reason=Reason.NO_FRESH_CURVE)
    return from_one_point(sign * curve.v_g[0], i_d[0], *usable_readings(whole))
