"""Runs in the peers' environment: reads curves.npz and writes peers.json."""

import json
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from fompy import fom
from fompy.fds import FompyDataset
from sekve import Extractor

data = np.load("curves.npz")
v_g = data["v_g"]


def with_sekve(currents):
    found = []
    for i_d in currents:
        extractor = Extractor(
            vg=v_g, i=np.abs(i_d), vd=1.0, vs=0.0, width=1e-5, length=1e-5, temp=300.0
        )
        try:
            extractor.run_extraction()
            found.append(float(extractor.ekv_4params["vt0"]))
        except (RuntimeError, ValueError):  # its fit failed
            found.append(np.nan)
    return {"tcr": found}


def with_fompy(currents):
    curves = FompyDataset(
        dataset=[np.column_stack([v_g, i_d]) for i_d in currents],
        drain_bias_label="Low",
        drain_bias_value=0.05,
    )
    return {
        ours: fom.vth_ext().extraction(curves, method=theirs, cc_criteria=1e-7)[0]
        for ours, theirs in {"cc": "CC", "lem": "LE", "sd": "SD", "td": "TD"}.items()
    }


seconds, v_t = {}, {}
for name, work, key in (("sekve", with_sekve, "saturated"), ("FoMPy", with_fompy, "linear")):
    clean, noisy = data[key]
    reference, times = work(clean), []
    for _ in range(3):
        start = time.perf_counter()
        found = work(noisy)
        times.append(time.perf_counter() - start)
    seconds[name] = min(times) / len(noisy)
    v_t |= {method: [reference[method], found[method]] for method in found}
versions = ", ".join(f"{name} {version(name)}" for name in ("sekve", "fompy"))
Path("peers.json").write_text(json.dumps({"seconds": seconds, "v_t": v_t, "versions": versions}))
