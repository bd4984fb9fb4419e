"""Sweeps that are given a precision in place of a step."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import station
from drivers.bench import Point
from drivers.source_meter import Staircase
from procedures.kinds.transfer import TransferRoutine
from procedures.plan import Device, Sweep, Visit
from station.curves import MeasuredCurve
from station.running.planner import AdaptivePlanner
from tests.devices import DATA
from tests.instruments.meters.benches import FAMILIES, on_family
from tests.recipes import one_device, small_wafer

ADAPTIVE = {"start": 0.0, "stop": 1.2, "precision": "0.2 mV"}
V_DS = np.geomspace(0.01, 1, 25).round(3).tolist()  # enough of them for an rms


@pytest.fixture
def measure(write_recipe, tmp_path):
    def run(recipe, name="run.h5"):
        with station.simulate(path := write_recipe(recipe)) as bench:
            done = station.run(path, simulate=bench, out=tmp_path / name)
        assert (bench.exposure.violations, bench.live_outputs) == ([], [])
        return done, bench

    return run


@pytest.mark.parametrize("model", [{}, {"halo_rise": 0.02}, {"dibl": 0.08, "slope_factor": 1.4}])
def test_a_fifth_of_the_readings_and_time_meets_the_target(measure, model):
    spent = {}
    for name, v_g in {"full": {"start": 0, "stop": 1.2, "step": 0.005}, "few": ADAPTIVE}.items():
        recipe = one_device(v_g=v_g, v_ds=V_DS)
        recipe["simulation"]["devices"]["long"] = model
        run, bench = measure(recipe, f"{name}.h5")
        spent[name] = np.array([len(run.points), bench.instrument_time])
    assert (spent["few"] <= spent["full"] / 5).all()
    errors = run.results["v_t"] - [bench.true_v_t("long", v_ds) for v_ds in V_DS]
    assert np.sqrt(np.mean(errors**2)) < 2e-4
    assert (run.results["v_t_sigma"] <= 2e-4).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_it_works_on_every_family(measure, family):
    run, _ = measure(on_family(family, v_g=ADAPTIVE, v_ds=0.05))
    assert run.results["v_t"].item() == pytest.approx(0.45, abs=1e-3)
    assert len(run.points) < 120


def test_a_wafer_with_jumps_pmos_and_dead_devices(measure):
    recipe = small_wafer()
    recipe["sweeps"]["nmos"]["v_g"] = ADAPTIVE
    recipe["sweeps"]["pmos"]["v_g"] = ADAPTIVE | {"stop": -1.2}
    recipe["simulation"]["wafer"] = {"mismatch": 0.05, "opens": 0.1, "shorts": 0.1}
    run, bench = measure(recipe)
    for row in run.results.itertuples():
        die = row.die_x, row.die_y
        if bench.defect(row.device, die):
            assert row.status == "refused"
        else:
            assert row.v_t == pytest.approx(bench.true_v_t(row.device, row.v_ds, die=die), abs=1e-3)
    assert {"open", "pass"} <= set(run.bins["bin"])
    assert run.points["v_g"].abs().max() <= 1.2


def test_methods_that_need_the_whole_curve_say_so(measure):
    recipe = one_device(v_g=ADAPTIVE, v_ds=0.05)
    recipe["extraction"]["methods"] = ["tcr", "cc", "lem"]
    assert measure(recipe)[0].results["reason"].tolist() == ["", "", "partial_curve"]


@pytest.mark.parametrize("v_t", [1.6, -0.3])
def test_a_surprise_gets_the_full_sweep(measure, v_t):
    recipe = one_device(v_g=ADAPTIVE, v_ds=0.05)
    recipe["simulation"]["devices"]["long"]["v_t"] = v_t
    run, _ = measure(recipe)
    assert np.sort(run.points["v_g"]) == pytest.approx(np.linspace(0, 1.2, 241))
    assert not run.sweeps["partial"].any()


def test_a_target_out_of_reach_is_named_once_with_what_is_in_reach(measure):
    run, _ = measure(one_device(v_g=ADAPTIVE | {"precision": 1e-6}, v_ds=0.05))
    (reach,) = run.events["message"].str.extract(r"about (\S+) mV.*not 0.001 mV")[0].dropna()
    full, _ = measure(one_device(v_g={"start": 0, "stop": 1.2, "step": 0.005}, v_ds=0.05), "b.h5")
    assert 1 < float(reach) * 1e-3 / full.results["v_t_sigma"].item() < 3


def test_two_millivolts_on_a_replayed_device_take_a_sixth_of_the_readings(measure):
    runs = []
    for name, spacing in {"step": 0.005, "precision": "2 mV"}.items():
        recipe = one_device(v_g={"start": -0.2, "stop": 1.0, name: spacing})
        recipe["simulation"]["devices"]["long"] = {"curves": str(DATA / "simulated/tcad_halo.csv")}
        runs.append(measure(recipe, f"{name}.h5")[0])
    full, few = runs
    assert len(few.points) <= len(full.points) / 6
    assert few.results["v_t"].tolist() == pytest.approx(full.results["v_t"].tolist(), abs=5e-3)


@pytest.mark.parametrize("name", ["tcad_uniform", "tcad_halo"])
def test_the_target_is_also_met_on_devices_that_are_not_the_model(name):
    rng, errors = np.random.default_rng(8), []
    for curve in station.read(DATA / "simulated" / f"{name}.csv") * 2:
        truth, log_i = station.extract(curve)["v_t"][0], CubicSpline(curve.v_g, np.log(curve.i_d))
        grid, v_ds, taken = Staircase(-0.25, 1.0, 251), curve.v_ds, []
        sweep = Sweep(TransferRoutine(), "gate", grid, {"drain": v_ds}, None, precision=5e-4)
        visit = Visit(0, Device("a", 1, (sweep,)), None, None)
        for v_g in AdaptivePlanner(300.0, print).choose(visit, sweep, taken):
            i_d = rng.normal(clean := np.exp(log_i(v_g)), np.hypot(1e-3 * clean, 1e-13))
            taken += [Point(0, v, v_ds, 0, 0, i, 0, 0, 0) for v, i in zip(v_g, i_d, strict=True)]
        v_g, i_d = np.array(sorted(taken))[:, [1, 5]].T
        found = station.extract(MeasuredCurve(v_g, i_d, v_ds, partial=len(v_g) < 251))
        errors.append(found["v_t"][0] - truth)
    assert np.sqrt(np.mean(np.square(errors))) < 5e-4
