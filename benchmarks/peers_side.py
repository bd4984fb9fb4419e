"""Runs in the peers' environment: reads curves.json and writes peers.json."""

import json
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from fompy import fom
from fompy.fds import FompyDataset
from sekve import Extractor

FOMPY = {"cc": "CC", "lem": "LE", "sd": "SD", "td": "TD"}


def with_sekve(curve):
    size = {name: curve[name] for name in ("width", "length")}
    v_g, i_d = np.array(curve["v_g"]), np.abs(curve["i_d"])
    extractor = Extractor(vg=v_g, i=i_d, vd=curve["v_ds"], vs=0.0, temp=300.0, **size)
    extractor.run_extraction()
    return {"tcr": float(extractor.ekv_4params["vt0"])}


def with_fompy(curve):
    table = np.column_stack([curve["v_g"], curve["i_d"]])
    data = FompyDataset(dataset=[table], drain_bias_label="Low", drain_bias_value=curve["v_ds"])
    current = 1e-7 * curve["width"] / curve["length"]
    return {
        ours: float(fom.vth_ext().extraction(data, method=theirs, cc_criteria=current)[0][0])
        for ours, theirs in FOMPY.items()
    }


def each(work, curves):
    found = []
    for curve in curves:
        try:
            found.append(work(curve))
        except (RuntimeError, ValueError, IndexError, TypeError):  # it has failed on this curve
            found.append({})
    return found


answers = []
for trial in json.loads(Path("curves.json").read_text()):
    work, times = {"sekve": with_sekve, "FoMPy": with_fompy}[trial["peer"]], []
    for _ in range(3):
        start = time.perf_counter()
        each(work, trial["timed"])
        times.append((time.perf_counter() - start) / len(trial["timed"]))
    found = [each(work, curves) for curves in trial["pair"]]
    answers.append({"seconds": min(times), "v_t": found, "version": version(trial["peer"])})
Path("peers.json").write_text(json.dumps(answers))
