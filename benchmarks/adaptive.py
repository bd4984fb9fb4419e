from copy import deepcopy
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd

import station
from benchmarks.tools import rms, written
from tests import corpus
from tests.devices import DATA
from tests.recipes import one_device

V_DS = [0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1.0]
SEEDS = 12
DEVICES = {
    "ideal": {},
    "halo": {"halo_rise": 0.02},
    "short": {"slope_factor": 1.35, "dibl": 0.08, "technology_current": 20e-6},
}
COARSE_STEPS = (0.1, 0.075, 0.06, 0.05, 0.04, 0.03, 0.025, 0.02, 0.015, 0.01)


class Spent(NamedTuple):
    readings: float
    seconds: float
    error: float
    sigma: float

    def __str__(self):
        return (
            f"{self.readings:5.1f} readings, {self.seconds:5.2f} s, "
            f"error {self.error * 1e3:.3f} mV rms, sigma {self.sigma * 1e3:.3f} mV"
        )


def against_fixed_steps(folder):
    """tcr at a 0.2 mV target and 0.1 % + 100 fA, for each sweep, in modelled instrument time"""
    numbers = count()

    def spent(model, **step):
        rows = []
        for seed in range(SEEDS):
            recipe = one_device(
                v_g={"start": 0, "stop": 1.2, **step}, v_ds=V_DS, drain_compliance=0.05
            )
            recipe["simulation"] |= {
                "seed": seed,
                "devices": {"long": model | {"v_t": 0.42 + 0.007 * seed}},
            }
            with station.simulate(path := written(folder, recipe)) as bench:
                run = station.run(path, simulate=bench, out=folder / f"{next(numbers)}.h5")
            trusted = run.results["v_t"].where(run.results["status"] == "ok", np.inf)
            error = rms(trusted - [bench.true_v_t("long", v_ds) for v_ds in V_DS])
            sigma = rms(run.results["v_t_sigma"])
            rows.append((len(run.points), bench.instrument_time, error, sigma))
        readings, seconds, errors, sigmas = np.transpose(rows)
        return Spent(
            readings.mean() / len(V_DS), seconds.mean() / len(V_DS), *map(rms, (errors, sigmas))
        )

    for name, model in DEVICES.items():
        few, full = spent(model, precision=2e-4), spent(model, step=0.005)
        print(f"  {name:5}  adaptive      {few}")
        for step in COARSE_STEPS:  # the coarsest that is as good, in fact and by its own account
            coarse = spent(model, step=step)
            if coarse.error <= few.error and coarse.sigma <= 2e-4:
                break
        for label, other in ((0.005, full), (step, coarse)):
            print(
                f"         {label * 1e3:3g} mV steps  {other}; adaptive takes "
                f"{few.readings / other.readings:.2f} of the readings and "
                f"{few.seconds / other.seconds:.2f} of the time"
            )


def replayed_devices():
    """Each file, its polarity, the gate's range, and its drain voltages at no body bias."""
    files = {"TCAD": sorted((DATA / "simulated").glob("tcad_*.csv"))}
    if corpus.PRESENT:
        files["IHP"] = sorted((corpus.FOLDER / "corpus" / "ihp").glob("*300K.mdm"))[::5]
    for name, paths in files.items():
        families = [[c for c in corpus.curves_in(path) if not c.v_bs] for path in paths]
        yield name, [replay_recipe(*pair) for pair in zip(paths, families, strict=True) if pair[1]]


def replay_recipe(path, curves):
    sign = np.sign(curves[0].v_ds)
    start, stop = sign * np.array([min(sign * curves[0].v_g), max(sign * curves[0].v_g)])
    v_g = {"start": round(start, 2), "stop": round(stop, 2), "step": 0.005}
    recipe = one_device(v_g=v_g, v_ds=[curve.v_ds for curve in curves], drain_compliance=0.05)
    polarity = "n" if sign > 0 else "p"
    recipe["devices"][0] |= {"polarity": polarity, "max_voltage": 8.0}
    recipe["simulation"]["devices"]["long"] = {"curves": str(path)}
    return recipe


def on_replayed_devices(folder):
    """tcr at a target, against a 5 mV sweep of the same replayed device, at 0.1 % + 100 fA"""
    numbers = count()

    def measured(recipes, **target):
        runs = []
        for recipe in deepcopy(recipes):
            recipe["sweeps"]["nmos"]["v_g"] |= target
            out = folder / f"{next(numbers)}.h5"
            runs.append(station.run(written(folder, recipe), simulate=True, out=out))
        results = pd.concat([run.results for run in runs], ignore_index=True)
        return results, pd.concat([run.sweeps for run in runs]), sum(len(r.points) for r in runs)

    for name, recipes in replayed_devices():
        full, _, readings = measured(recipes)
        for precision in (2e-3, 2e-4):
            few, sweeps, spent = measured(recipes, precision=precision)
            both = (few["status"] == "ok") & (full["status"] == "ok")
            apart = (few["v_t"] - full["v_t"])[both].abs()
            print(
                f"  {name:4} at {precision * 1e3:g} mV, {len(few)} sweeps: "
                f"{spent / readings:.2f} of the readings; {both.mean():.0%} ok in both, "
                f"{rms(apart) * 1e3:.2f} mV rms apart, {(apart < 5e-3).mean():.0%} within 5 mV; "
                f"{(few['v_t_sigma'] <= precision).mean():.0%} reach the target, "
                f"{1 - sweeps['partial'].mean():.0%} take the full sweep"
            )
