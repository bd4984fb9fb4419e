import json
import os
import subprocess
import venv
from pathlib import Path

import numpy as np

import station
from benchmarks.tools import as_curves, best_time, model_currents, rms
from tests.devices import V_G

BATCH, SAMPLE = 10_000, 100
FOUR = ("cc", "lem", "sd", "td")


def compare(folder):
    """time for a curve on one core, and rms change of V_T under 0.1 % + 100 fA of noise"""
    timed, v_ds = {}, 1.0  # sekve works in saturation
    _, clean, noisy = model_currents(BATCH, v_ds)
    _, linear_clean, linear = model_currents(BATCH)
    np.savez(
        folder / "curves.npz",
        v_g=V_G,
        saturated=[clean[:SAMPLE], noisy[:SAMPLE]],
        linear=[linear_clean[:SAMPLE], linear[:SAMPLE]],
    )
    side = Path(__file__).with_name("peers_side.py")
    subprocess.run([_environment(folder), side], check=True, cwd=folder, stdout=subprocess.DEVNULL)
    theirs = json.loads((folder / "peers.json").read_text())

    curves, four = as_curves(noisy, v_ds), as_curves(linear)
    timed["tcr in a batch"] = best_time(lambda: station.extract(curves)) / BATCH, "sekve"
    singly = best_time(lambda: [station.extract(curve) for curve in curves[:SAMPLE]])
    timed["tcr singly"] = singly / SAMPLE, "sekve"
    timed["cc, lem, sd and td"] = best_time(lambda: station.extract(four, FOUR)) / BATCH, "FoMPy"
    for name, (seconds, peer) in timed.items():
        other = theirs["seconds"][peer]
        print(
            f"  {name}: {other / seconds:.1f} times as fast as {peer} "
            f"({seconds * 1e3:.3f} ms against {other * 1e3:.1f} ms)"
        )
    for method in ("tcr", *FOUR):
        pair, bias = ((clean, noisy), v_ds) if method == "tcr" else ((linear_clean, linear), 0.05)
        a, b = (station.extract(as_curves(i[:SAMPLE], bias), method)["v_t"] for i in pair)
        print(f"  {method} moves by {_moved(a, b)}, the peer's by {_moved(*theirs['v_t'][method])}")
    print(f"  {theirs['versions']}")


def _moved(clean, noisy):
    change = np.subtract(np.asarray(clean), np.asarray(noisy))
    lost = np.isnan(change)
    return f"{rms(change[~lost]) * 1e3:.3f} mV" + f" ({lost.sum()} failed)" * bool(lost.any())


def _environment(folder):
    """sekve needs an older numpy. VT_STATION_PEERS may name a Python that has both peers."""
    if python := os.environ.get("VT_STATION_PEERS"):
        return python
    venv.create(folder / "peers", with_pip=True)
    python = folder / "peers" / "bin" / "python"
    packages = ["numpy<2.4", "sekve", "fompy", "probscale"]
    subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
    return python
