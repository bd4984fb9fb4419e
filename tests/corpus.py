"""Measured curves of two foundries. The project may not hold them, so they are looked for."""

import os
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import station

FOLDER = Path(os.environ.get("VT_STATION_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
PRESENT = (FOLDER / "expected.csv").exists()
ABSENT = "third-party measurements are absent; set VT_STATION_TEST_DATA to their folder"


def curves_in(path):
    """Those with a drain bias. SkyWater states the size in the file's name alone."""
    size = {}
    if stated := re.search(r"_w([0-9p]+)u_l([0-9p]+)u_m([0-9]+)", path.name):
        width, length, fingers = (float(x.replace("p", ".")) for x in stated.groups())
        size = {"width": width * fingers * 1e-6, "length": length * 1e-6}
    return [curve for curve in station.read(path, **size) if abs(curve.v_ds) > 1e-3]


@cache
def foundry(name):
    """Every curve of "ihp" or "sky130"."""
    return [c for path in sorted((FOLDER / "corpus" / name).glob("*.mdm")) for c in curves_in(path)]


def only(curve, keep):
    """Some of a curve's readings."""
    rest = {name: x[keep] for name in ("i_g", "flagged") if (x := getattr(curve, name)) is not None}
    return replace(curve, v_g=curve.v_g[keep], i_d=curve.i_d[keep], **rest)


def agreement(first, second):
    """Of two tables of the same devices: the share ok in the second, the median shift, and the
    share that is ok in both and yet apart by over 3 mV and three sigma."""
    both = (first["status"] == "ok") & (second["status"] == "ok")
    apart = (first["v_t"] - second["v_t"]).abs()
    allowed = np.maximum(3e-3, 3 * np.hypot(first["v_t_sigma"], second["v_t_sigma"]))
    return (
        (second["status"] == "ok").mean(),
        apart[both].median(),
        (apart > allowed)[both].sum() / len(both),
    )


def halves(curves, method):
    return [station.extract([only(c, slice(k, None, 2)) for c in curves], method) for k in (0, 1)]


def cut_short(curves, method, below=0.3):
    whole = station.extract(curves, method)
    cut = [
        only(curve, ~(np.sign(curve.v_ds) * (v_t - curve.v_g) > below))
        for curve, v_t in zip(curves, whole["v_t"], strict=True)
    ]
    return whole, station.extract(cut, method)


def with_noise(curves, method, amperes):
    rng = np.random.default_rng(0)
    noisier = [replace(curve, i_d=rng.normal(curve.i_d, amperes)) for curve in curves]
    return station.extract(curves, method), station.extract(noisier, method)
