"""Every curve in a compact form, from which the report's script draws the chosen die."""

import base64
from collections import defaultdict
from typing import Any

import numpy as np

from station.report.study import Study, die_link, key_of

STEPS_A_DECADE = 1000
GAP = -32768  # a reading of zero, or none


def browser_data(study: Study) -> dict[str, Any]:
    """Places, each with its devices and their curves, and the gate sweeps that they share."""
    files = {source: number for number, source in enumerate(study.runs)}
    results: dict[Any, list[Any]] = defaultdict(list)
    labels: dict[tuple[str, str], str] = {}
    row: Any
    for row in study.results.itertuples():
        numbers = [None if x != x else round(x, 6) for x in (row.v_t, row.v_t_sigma)]
        results[key_of(row)].append([row.method, *numbers, row.status, row.reason])
        labels[row.source, row.device] = row.label
    places: dict[str, dict[str, Any]] = {}
    grids: dict[str, int] = {}
    for curves in study.parts():
        for curve in curves:
            if key_of(curve) not in results:  # a run that is still going has gone on
                continue
            label = name = labels[curve.source, curve.device]
            link = f"#device_{label.encode(errors='replace').hex()}"
            if curve.die and curve.source in files:
                link = die_link(files[curve.source], *curve.die)
                wafer = f"{study.runs[curve.source].path.name}: " * (len(files) > 1)
                name = f"{wafer}die {curve.die}"
            devices = places.setdefault(link[1:], {"name": name, "devices": {}})["devices"]
            order = np.argsort(curve.v_g, kind="stable")
            with np.errstate(all="ignore"):
                decades = np.log10(np.abs(curve.i_d[order]))
                level = np.where(np.abs(decades) < 32, np.round(decades * STEPS_A_DECADE), GAP)
                grid = grids.setdefault(_packed(curve.v_g[order].astype("<f4")), len(grids))
            bias = [curve.v_ds, curve.v_bs, curve.temperature, curve.direction]
            entry = [*bias, grid, _packed(level.astype("<i2")), results[key_of(curve)]]
            devices.setdefault(label, []).append(entry)
    return {
        "places": [[key, p["name"], list(p["devices"].items())] for key, p in places.items()],
        "grids": list(grids),
    }


def _packed(values: Any) -> str:
    return base64.b64encode(values.tobytes()).decode()
