"""IC-CAP's .mdm format, which holds one gate sweep on a full grid of drain and body voltages."""

import json
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from station.curves import MARKS, Curve, further_of
from station.extraction.arrays import Floats
from station.readers.mdm import OUR_COMMENT
from station.units import CELSIUS_ZERO

NO_VALUE = 9.91e37  # SCPI's marker, since the format has none
OUTPUTS = {"ig": "G GROUND SMU1", "is": "S GROUND SMU4", "ib": "B GROUND SMU3"}


def grids(curves: Sequence[Curve]) -> list[list[Curve]]:
    """The curves in groups that one header can describe, the drain stepping fastest."""
    groups: dict[Hashable, list[Curve]] = defaultdict(list)
    repeats: Counter[Hashable] = Counter()
    for c in curves:
        key = (
            c.device,
            (c.lot, c.wafer, c.die),
            c.polarity,
            c.temperature,
            c.width,
            c.length,
            c.v_g.tobytes(),
            tuple(_currents(c)),
        )
        repeats[key, c.v_ds, c.v_bs] += 1
        groups[key, repeats[key, c.v_ds, c.v_bs]].append(c)
    parts = []
    for group in groups.values():
        drains, bodies = _levels(group)
        group.sort(key=lambda c: (bodies.index(c.v_bs), drains.index(c.v_ds)))
        full = len(group) == len(drains) * len(bodies)
        parts += [group] if full else [[c for c in group if c.v_bs == v_bs] for v_bs in bodies]
    return parts


def _currents(curve: Curve) -> dict[str, Floats]:
    further = further_of(curve)
    named = {"id": curve.i_d, "ig": curve.i_g, "is": further.get("i_s"), "ib": further.get("i_b")}
    return {name: values for name, values in named.items() if values is not None}


def _levels(curves: Sequence[Curve]) -> tuple[list[float], list[float]]:
    return list(dict.fromkeys(c.v_ds for c in curves)), list(dict.fromkeys(c.v_bs for c in curves))


def mdm_text(curves: Sequence[Curve]) -> str:
    """One file. The compliances are not known here, so they are written as 0."""
    first = curves[0]
    lines = ["! VERSION = 6.00", "BEGIN_HEADER", " ICCAP_INPUTS"]
    lines.append(f"  vg V G GROUND SMU1 0 {_gate_sweep(first.v_g.tolist())}")
    order = 2
    for name, unit, levels in zip(("vd V D", "vb V B"), (2, 3), _levels(curves), strict=True):
        kind = f"LIST {order} {len(levels)}" if len(levels) > 1 else "CON"
        lines.append(f"  {name} GROUND SMU{unit} 0 {kind} {_joined(levels)}")
        order += len(levels) > 1
    lines += ["  vs V S GROUND SMU4 0 CON 0", " ICCAP_OUTPUTS", "  id I D GROUND SMU2 B"]
    lines += [f"  {name} I {OUTPUTS[name]} B" for name in _currents(first) if name in OUTPUTS]
    values = {
        "TYPE": {"n": 1, "p": -1, None: None}[first.polarity],
        "TEMP": first.temperature and round(first.temperature - CELSIUS_ZERO, 9),
        "MAIN.W": first.width,
        "MAIN.L": first.length,
    }
    stated = [f'  {key} "{value}"' for key, value in values.items() if value is not None]
    lines += [" ICCAP_VALUES"] * bool(stated) + [*stated, "END_HEADER"]
    for curve in curves:
        lines += _block(curve)
    return "\n".join(lines) + "\n"


def _gate_sweep(v_g: list[float]) -> str:
    step = (v_g[-1] - v_g[0]) / max(len(v_g) - 1, 1)
    if step and np.allclose(np.diff(v_g), step, rtol=1e-4, atol=0):
        return f"LIN 1 {v_g[0]!r} {v_g[-1]!r} {len(v_g)} {step:.9g}"
    return f"LIST 1 {len(v_g)} {_joined(v_g)}"


def _block(curve: Curve) -> list[str]:
    ours: dict[str, object] = {
        "device": curve.device,
        "sweep": int(curve.sweep),
        "direction": curve.direction,
    }
    ours |= {name: 1 for name in MARKS if getattr(curve, name, False)}
    ours |= {name: text for name in ("lot", "wafer") if (text := getattr(curve, name))}
    if curve.die:
        ours |= {"die_x": int(curve.die[0]), "die_y": int(curve.die[1])}
    if curve.flagged is not None:
        ours["flagged"] = np.flatnonzero(curve.flagged).tolist()
    columns = {"vg": curve.v_g, **_currents(curve)}
    table = np.nan_to_num(
        np.column_stack([*columns.values()]), nan=NO_VALUE, posinf=NO_VALUE, neginf=NO_VALUE
    )
    return [
        "",
        "BEGIN_DB",
        OUR_COMMENT + json.dumps(ours),
        f" ICCAP_VAR vd {_joined([curve.v_ds])}",
        f" ICCAP_VAR vb {_joined([curve.v_bs])}",
        " ICCAP_VAR vs 0",
        "",
        " #" + " ".join(columns),
        *(f"  {_joined(row)}" for row in table.tolist()),
        "END_DB",
    ]


def _joined(values: Sequence[float]) -> str:
    return " ".join(repr(float(value)) for value in values)
