"""What `gate_current = "ends"` and a loose target save, in the instruments' modelled time."""

import tomllib
from copy import deepcopy
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import station
from benchmarks.adaptive import replayed_devices
from benchmarks.tools import at_four_drain_voltages, rms, written
from tests.recipes import small_wafer

TARGET = 2e-3
STEPS = (0.2, 0.15, 0.12, 0.1, 0.075, 0.06, 0.05, 0.04, 0.03, 0.02)
SPAN = {"start": -1, "stop": 1}
_numbers = count()


class Outcome(NamedTuple):
    seconds: float
    results: pd.DataFrame  # with the simulator's threshold, where it has one, as `truth`

    def errors(self, reference):
        """The share that is ok, of those that are in the reference, and their rms error."""
        truth = reference.results["truth"].fillna(reference.results["v_t"])
        found = self.results.reindex(truth.index[reference.results["status"] == "ok"])
        ok = found["status"] == "ok"
        return ok.mean(), rms((found["v_t"] - truth).reindex(found.index)[ok])

    def told(self, reference):
        ok, error = self.errors(reference)
        return (
            f"{self.seconds / reference.seconds:.3f} of the time ({self.seconds:.0f} s), "
            f"{ok:.0%} ok, {error * 1e3:.2f} mV rms"
        )


def _measured(folder, recipes, gate_current, **grid):
    seconds, tables = 0.0, {}
    for number, recipe in enumerate(deepcopy(recipes)):
        for sweep in recipe["sweeps"].values():
            sweep["gate_current"] = gate_current
            v_g = sweep["v_g"] = sweep["v_g"] | grid
            if "step" in grid:  # a range ends on a whole step
                steps = np.trunc((v_g["stop"] - v_g["start"]) / v_g["step"] * (1 + 1e-9))
                v_g["stop"] = round(float(v_g["start"] + steps * v_g["step"]), 6)
        replayed = any("curves" in model for model in recipe["simulation"]["devices"].values())
        with station.simulate(path := written(folder, recipe)) as bench:
            run = station.run(path, simulate=bench, out=folder / f"{next(_numbers)}.h5")
        table = run.results.set_index(["device", "die_x", "die_y", "v_ds"])
        table["truth"] = [
            np.nan if replayed else bench.true_v_t(device, v_ds, die=(x, y))
            for device, x, y, v_ds in table.index
        ]
        seconds, tables[number] = seconds + bench.instrument_time, table
    return Outcome(seconds, pd.concat(tables))


def _recipes():
    three = small_wafer()
    at_four_drain_voltages(three)
    yield "three devices at four V_DS, 10 mV steps", [three]
    example = tomllib.loads((Path(__file__).parents[1] / "examples/wafer.toml").read_text())
    example["wafer"]["dies"] = {"x": SPAN, "y": SPAN}
    yield "examples/wafer.toml, 15 mV steps", [example]
    for name, recipes in replayed_devices():
        for recipe in recipes:
            recipe["sweeps"]["nmos"]["v_g"]["step"] = 0.01
            recipe["instruments"]["prober"] = three["instruments"]["prober"]
            recipe["wafer"] = {"dies": {"x": SPAN, "y": SPAN}}
        yield f"{len(recipes)} replayed {name} devices, 10 mV steps", recipes


def savings(folder):
    """3 by 3 dies at one cycle, moves included, over the recipe as it stands"""
    for name, recipes in _recipes():
        full = _measured(folder, recipes, "every")
        few = _measured(folder, recipes, "ends", precision=TARGET)
        print(f"  {name}: {full.told(full)}")
        print(f"    ends: {_measured(folder, recipes, 'ends').told(full)}")
        print(f"    and a target of 2 mV: {few.told(full)}")
        for step in STEPS:  # the coarsest that is as often ok, and within the target
            coarse = _measured(folder, recipes, "ends", step=step)
            ok, error = coarse.errors(full)
            if ok >= few.errors(full)[0] and error <= TARGET:
                break
        print(
            f"    or {step * 1e3:g} mV steps: {coarse.told(full)}; the target takes "
            f"{few.seconds / coarse.seconds:.2f} of that",
            flush=True,
        )
