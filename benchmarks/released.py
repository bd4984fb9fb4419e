"""Today's code against release 1.0, which is unpacked from git beside it."""

import io
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path

from benchmarks.tools import written
from tests import corpus
from tests.recipes import one_device

ROOT = Path(__file__).parents[1]
RELEASE = "c5dac13"
ROUNDS = 3  # in turns, since the machine's speed drifts

# It runs under either version, so it takes only `station` from the path that it is given.
TIMER = """
import logging, sys, time, station
sys.path.insert(0, sys.argv[1])
from benchmarks.tools import as_curves, best_time, model_currents
from tests import corpus
logging.disable(logging.WARNING)
for name in sys.argv[2:]:
    if name == "single":
        curves = as_curves(model_currents(100)[2])
        seconds = best_time(lambda: [station.extract(curve) for curve in curves])
    else:
        curves = as_curves(model_currents(10_000)[2]) if name == "model" else corpus.foundry(name)
        seconds = best_time(lambda: station.extract(curves))
    print(seconds / len(curves))
"""


def unpacked(folder):
    """The environment in which Python finds the release."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "released", filter="data")
    return os.environ | {"PYTHONPATH": str(folder / "released")}


def both_versions(folder):
    return {"now": os.environ | {"PYTHONPATH": str(ROOT)}, "before": unpacked(folder)}


def extraction(folder):
    """tcr's time for a curve, over that of release 1.0"""
    names = ["model", "single", *["ihp", "sky130"] * corpus.PRESENT]
    versions = both_versions(folder)
    times = {version: [] for version in versions}
    for _ in range(ROUNDS):
        for version, environment in versions.items():
            line = [sys.executable, "-c", TIMER, ROOT, *names]
            said = subprocess.check_output(line, cwd=folder, env=environment, text=True)
            times[version].append([float(text) for text in said.split()])
    now, before = (map(min, zip(*rows, strict=True)) for rows in times.values())
    for name, new, old in zip(names, now, before, strict=True):
        print(f"  {name:7} {new / old:.2f} ({new * 1e3:.3f} ms over {old * 1e3:.3f} ms)")


def waiting(folder):
    """whole commands, over release 1.0"""
    jobs = {"a simulated run of one device": ["run", written(folder, one_device()), "--simulate"]}
    if corpus.PRESENT:
        files = sorted((corpus.FOLDER / "corpus").glob("*/*.mdm"))
        jobs[f"the report of {len(files)} measured files"] = ["report", *files]
    versions = both_versions(folder)
    for number, (name, job) in enumerate(jobs.items()):
        times = {version: [] for version in versions}
        for turn in range(ROUNDS):
            for version, environment in versions.items():
                out = f"{version}-{number}-{turn}." + ("h5" if job[0] == "run" else "html")
                line = [sys.executable, "-m", "station", *job, "--out", out]
                start = time.perf_counter()
                subprocess.run(
                    line,
                    cwd=folder,
                    env=environment,
                    capture_output=True,
                    check=True,
                )
                times[version].append(time.perf_counter() - start)
        new, old = map(min, times.values())
        print(f"  {name}: {new / old:.2f} ({new:.1f} s over {old:.1f} s)", flush=True)
