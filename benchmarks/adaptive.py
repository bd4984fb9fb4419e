from itertools import count
from typing import NamedTuple

import numpy as np

import station
from benchmarks.tools import rms, written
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
