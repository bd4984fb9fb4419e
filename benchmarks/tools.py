"""Curves to work on, and a stopwatch for functions and processes."""

import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np

from station import Curve
from tests.devices import V_G, ekv
from tests.recipes import to_toml

# A process inherits its parent's peak memory, so a small one stands in between.
WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def python(*arguments, repeats=1):
    """The least time and memory of a Python process."""
    costs = []
    for _ in range(repeats):
        line = [sys.executable, "-c", WATCHER, sys.executable, *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(done.stderr)
        seconds, peak = map(float, done.stdout.split())
        costs.append(Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)))
    return min(costs)


def vt_station(*arguments, repeats=1):
    return python("-m", "station", *arguments, repeats=repeats)


def best_time(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def model_currents(count, v_ds=0.05):
    """Each curve's V_T, its clean currents, and those with 0.1 % + 100 fA of noise."""
    rng = np.random.default_rng(0)
    v_t, n = rng.uniform(0.4, 0.55, (count, 1)), rng.uniform(1.15, 1.4, (count, 1))
    clean = ekv(V_G, v_ds, v_t, n)
    return v_t[:, 0], clean, rng.normal(clean, np.hypot(1e-3 * clean, 1e-13))


def as_curves(currents, v_ds=0.05):
    known = {"temperature": 300.0, "polarity": "n", "width": 1e-5, "length": 1e-5}
    return [Curve(V_G, i_d, v_ds, device=f"d{k}", **known) for k, i_d in enumerate(currents)]


def at_four_drain_voltages(recipe):
    """Give a small wafer's NMOS and PMOS sweeps 10 mV steps and four V_DS."""
    for sweep, sign in zip(recipe["sweeps"].values(), (1, -1), strict=True):
        sweep["v_g"]["step"], sweep["v_ds"] = 0.01, [sign * v for v in (0.01, 0.05, 0.2, 1)]


def written(folder, recipe):
    (folder / "recipe.toml").write_text(to_toml(recipe), encoding="utf-8")
    return folder / "recipe.toml"


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
