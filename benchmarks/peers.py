import json
import os
import subprocess
import venv
from functools import partial
from pathlib import Path

import numpy as np

import station
from benchmarks.tools import as_curves, best_time, model_currents
from tests import corpus

BATCH, SAMPLE = 10_000, 100
METHODS = {"sekve": ["tcr"], "FoMPy": ["cc", "lem", "sd", "td"]}
FAR = 0.02  # volts


def _trials():
    """The peer, a batch to time, and two versions of the same curves. sekve needs saturation."""
    for peer, v_ds in (("sekve", 1.0), ("FoMPy", 0.05)):
        clean, noisy = (as_curves(i_d, v_ds) for i_d in model_currents(BATCH, v_ds)[1:])
        yield "model, with and without noise", peer, noisy, [clean[:SAMPLE], noisy[:SAMPLE]]
    for name in ["ihp", "sky130"] * corpus.PRESENT:
        warm = [c for c in corpus.foundry(name) if abs((c.temperature or 300) - 300) < 5]
        for peer, (low, high) in (("sekve", (1.0, np.inf)), ("FoMPy", (0.0, 0.11))):
            curves = [c for c in warm if low <= c.v_ds <= high]
            pair = [[corpus.only(c, slice(k, None, 2)) for c in curves] for k in (0, 1)]
            yield f"{name}, even and odd readings", peer, curves, pair


def _plain(curves):
    return [
        {"v_g": c.v_g.tolist(), "i_d": c.i_d.tolist()}
        | {name: getattr(c, name) for name in ("v_ds", "width", "length")}
        for c in curves
    ]


def compare(folder):
    """time for an NMOS curve on one core, and how V_T differs between two versions of it"""
    trials = list(_trials())
    asked = [
        {"peer": peer, "timed": _plain(batch[:SAMPLE]), "pair": [*map(_plain, pair)]}
        for _, peer, batch, pair in trials
    ]
    (folder / "curves.json").write_text(json.dumps(asked))
    side = Path(__file__).with_name("peers_side.py")
    subprocess.run([_environment(folder), side], check=True, cwd=folder, capture_output=True)
    answers = json.loads((folder / "peers.json").read_text())
    for (name, peer, batch, pair), theirs in zip(trials, answers, strict=True):
        extract = partial(station.extract, methods=METHODS[peer])
        together = best_time(partial(extract, batch)) / len(batch)
        singly = best_time(lambda batch=batch, f=extract: [*map(f, batch[:SAMPLE])])
        print(
            f"  {name}, {len(pair[0])} curves: ours {together * 1e3:.2f} ms in a batch and "
            f"{singly / len(batch[:SAMPLE]) * 1e3:.1f} ms singly; "
            f"{peer} {theirs['version']} {theirs['seconds'] * 1e3:.1f} ms"
        )
        for method in METHODS[peer]:
            tables = [station.extract(curves, method) for curves in pair]
            ours = [table["v_t"].where(table["status"] == "ok") for table in tables]
            peers = [[found.get(method, np.nan) for found in half] for half in theirs["v_t"]]
            print(f"    {method}: ours {_moved(*ours)}; the peer's {_moved(*peers)}")


def _moved(first, second):
    change = np.abs(np.subtract(np.asarray(first), np.asarray(second)))
    if not (given := np.isfinite(change)).any():
        return "gives none"
    return (
        f"gives {given.mean():.0%}, {np.median(change[given]) * 1e3:.3g} mV apart in the median, "
        f"{(change[given] > FAR).mean():.0%} of them by over {FAR * 1e3:g} mV"
    )


def _environment(folder):
    """sekve needs an older numpy. VT_STATION_PEERS may name a Python that has both peers."""
    if python := os.environ.get("VT_STATION_PEERS"):
        return python
    venv.create(folder / "peers", with_pip=True)
    python = folder / "peers" / "bin" / "python"
    packages = ["numpy<2.4", "sekve", "fompy", "probscale"]
    subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
    return python
