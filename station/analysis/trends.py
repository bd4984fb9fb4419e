"""Parameters that compare the thresholds of several curves of one device."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from station.extraction.model import BOLTZMANN_VOLTS_PER_KELVIN, SATURATION

DEVICE = [
    *("source", "device", "lot", "wafer", "die_x", "die_y", "sign", "width", "length"),
    *("stress_time", "recovery_time", "retest"),
]
CONDITIONS = ["v_ds", "v_bs", "temperature", "direction"]

Row = dict[str, Any]


def grouped(rows: Iterable[Row], names: Sequence[str]) -> list[list[Row]]:
    """In the order of their first rows. Here pandas would take ten times as long."""
    groups: dict[Any, list[Row]] = defaultdict(list)
    key: Callable[[Row], Any] = itemgetter(*names, names[0])
    for row in rows:
        groups[tuple([value if value == value else None for value in key(row)])].append(row)
    return list(groups.values())


def levels(rows: Iterable[Row], name: str) -> int:
    """How many values a column takes."""
    return len({row[name] for row in rows})


def trend_rows(thresholds: Sequence[Row], surface_potential: float) -> Iterator[Row]:
    """`thresholds` has a row for each curve, by one method. `latest` marks the fresh that count."""
    table = [row for row in thresholds if not math.isnan(row["v_t"])]
    for family in _groups(table, "v_ds"):
        yield from _over_drain(sorted(family, key=lambda row: abs(row["v_ds"])))
    for family in _groups(table, "v_bs"):
        yield from _over_body(family, surface_potential)
    looped = any(row["direction"] != "forward" for row in table)
    cycles = [row | {"cycle": row["direction"].partition("-")[2]} for row in table * looped]
    for legs in grouped(cycles, [*DEVICE, "sweep", "cycle", *CONDITIONS[:-1]]):
        if len(legs) == levels(legs, "direction") == 2:
            legs.sort(key=itemgetter("direction"))
            yield _combined("hysteresis", "V", legs, [-1.0, 1.0], "direction")
    yield from _over_temperature([row for row in table if row["latest"]])


def _groups(table: Sequence[Row], varied: str, device: list[str] = DEVICE) -> list[list[Row]]:
    if levels(table, varied) < 2:
        return []
    same = [*device, *(name for name in CONDITIONS if name != varied)]
    return [group for group in grouped(table, same) if levels(group, varied) > 1]


def _slope_weights(x: Sequence[float], sign: float = 1.0) -> list[float]:
    """The weights that turn values at `x` into their least-squares slope."""
    mean = sum(x) / len(x)
    spread = sum((value - mean) ** 2 for value in x) or math.nan
    return [sign * (value - mean) / spread for value in x]


def _combined(
    name: str, unit: str, rows: Sequence[Row], weights: Sequence[float], varied: str
) -> Row:
    """A weighted sum of thresholds, each of which has its own, independent noise."""
    terms = list(zip(weights, rows, strict=True))
    doubtful = any(weight and row["status"] != "ok" for weight, row in terms)
    return rows[0] | {
        varied: "" if varied == "direction" else np.nan,
        "sweep": rows[0]["sweep"] if varied == "direction" else np.nan,
        "parameter": name,
        "value": sum(weight * row["v_t"] for weight, row in terms),
        "sigma": math.hypot(*(weight * row["v_t_sigma"] for weight, row in terms)),
        "unit": unit,
        "status": "suspect" if doubtful else "ok",
        "reason": "doubtful_reference" if doubtful else "",
    }


def _over_drain(family: Sequence[Row]) -> Iterator[Row]:
    def drain(row: Row) -> float:
        return float(abs(row["v_ds"]) / (BOLTZMANN_VOLTS_PER_KELVIN * row["temperature"]))

    def fall(name: str, rows: Sequence[Row]) -> Row:
        return _combined(name, "V/V", rows, _slope_weights([r["v_ds"] for r in rows], -1), "v_ds")

    saturated = [row for row in family if drain(row) > SATURATION]
    if levels(saturated, "v_ds") > 1:
        yield fall("dibl", saturated)
    yield fall("dibl_two_point", [family[0], family[-1]])
    if drain(family[0]) < 1 and saturated:
        yield _combined("halo_rise", "V", [family[0], saturated[0]], [1.0, -1.0], "v_ds")


def _over_body(family: Sequence[Row], surface_potential: float) -> Iterator[Row]:
    sign = family[0]["sign"]
    yield _combined(
        "body_slope", "V/V", family, _slope_weights([r["v_bs"] for r in family]), "v_bs"
    )
    depleted = [row for row in family if surface_potential > sign * row["v_bs"]]
    if levels(depleted, "v_bs") > 1:
        roots = [math.sqrt(surface_potential - sign * row["v_bs"]) for row in depleted]
        yield _combined("body_factor", "V^0.5", depleted, _slope_weights(roots, sign), "v_bs")


def _over_temperature(table: Sequence[Row]) -> Iterator[Row]:
    """Labs often keep a file for each temperature, so a device is followed across files."""
    for group in _groups(table, "temperature", DEVICE[1:-1]):
        identified = bool(group[0]["device"]) or not math.isnan(group[0]["width"])
        one_device = identified and len(grouped(group, ["temperature", "source"])) == levels(
            group, "temperature"
        )
        for series in [group] if one_device else _groups(group, "temperature", DEVICE[:-1]):
            weights = _slope_weights([row["temperature"] for row in series])
            yield _combined("temperature_coefficient", "V/K", series, weights, "temperature")
