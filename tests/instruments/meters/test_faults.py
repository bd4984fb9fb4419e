"""The table of faults by instruments: no device harmed, no sweep lost, no wrong reading."""

import numpy as np
import pytest

import station
from tests.instruments.meters.benches import CONNECTIONS, on_family, over

pytestmark = pytest.mark.parametrize(("model", "link"), CONNECTIONS)
V_DS = [0.05, 0.2, 1.0]


def noiseless(model):
    v_g = {"start": 0.0, "stop": 1.2, "step": 0.025}
    recipe = on_family(model, timeout=0.4, v_g=v_g, v_ds=V_DS)
    recipe["simulation"] |= {"noise": 0.0, "noise_floor": 0.0}
    return recipe


@pytest.fixture(scope="module")
def clean_runs():
    """By model and link: a run with no fault, and its counts of characters and of readings."""
    return {}


@pytest.fixture
def attempt(write_recipe, tmp_path, model, link, clean_runs):
    """Run with a fault that `arrange` places, given the number of characters in a clean run."""
    path = write_recipe(over(link, noiseless(model)))
    drain = noiseless(model)["terminals"]["drain"]["instrument"]
    if (model, link) not in clean_runs:
        with station.simulate(path) as bench:
            clean = station.run(path, simulate=bench, out=tmp_path / "clean.h5")
            counts = bench._servers[drain]._sent, bench.exposure.readings
            clean_runs[model, link] = clean, *counts
    clean, replies, readings = clean_runs[model, link]

    def run(fault, share):
        device_fault = fault in ("overflow", "compliance", "breakdown")
        error = ""
        with station.simulate(path) as bench:
            bench.inject(fault, drain, after=int(share * (readings if device_fault else replies)))
            try:
                station.run(path, simulate=bench, out=tmp_path / "run.h5")
            except station.RunError as failure:
                error = str(failure)
            assert bench._servers[drain].pending_faults == 0
            live = {name for name, _ in bench.live_outputs}
        assert live <= ({drain} if fault == "dead" else set())
        assert bench.exposure.highest["gate"] <= 1.2
        assert bench.exposure.highest["drain"] <= 1.0
        assert min(bench.exposure.lowest.values()) == 0
        faulty = station.Run(tmp_path / "run.h5")
        assert_true_readings(faulty, clean)
        return faulty, error, drain

    return run


def assert_true_readings(run, clean):
    """Even in a failed sweep, a reading with no flag is the one that a clean run gets."""
    truth = clean.points.round({"v_g": 6}).set_index(["v_g", "v_d"])["i_d"]
    plain = run.points[(run.points["drain_status"] == 0) & (run.points["gate_status"] == 0)]
    broken = run.sweeps["sweep"][run.sweeps["ending"] == "breakdown"]
    plain = plain[~plain["sweep"].isin(broken)]
    expected = truth[list(zip(plain["v_g"].round(6), plain["v_d"], strict=True))]
    assert plain["i_d"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6, abs=1e-16)


@pytest.mark.parametrize("share", [0.2, 0.55])
@pytest.mark.parametrize("fault", ["timeout", "late", "cut", "drop", "error"])
def test_a_passing_fault_is_logged_and_the_sweep_taken_again(attempt, fault, share):
    run, error, _ = attempt(fault, share)
    assert (error, run.state) == ("", "finished")
    assert run.results["v_ds"].tolist() == V_DS
    assert run.results["v_t"].tolist() == pytest.approx([0.45] * 3, abs=1e-3)
    assert run.events["message"].str.contains("Trying again").sum() == 1


def test_an_instrument_that_dies_is_named_as_possibly_live(attempt):
    run, error, name = attempt("dead", 0.6)
    assert f"{name} MAY STILL BE LIVE" in error
    assert run.state == "failed"
    assert run.results["v_t"].tolist() == pytest.approx([0.45], abs=1e-3)


@pytest.mark.parametrize(("fault", "flag"), [("overflow", 4), ("compliance", 1)])
def test_a_bad_reading_keeps_its_flag_and_spoils_no_threshold(attempt, fault, flag):
    run, error, _ = attempt(fault, 0.6)
    flagged = run.points[(run.points["drain_status"] & flag) > 0]
    assert (error, len(flagged)) == ("", 1)
    assert np.isnan(flagged["i_d"].iloc[0]) == (fault == "overflow")
    assert run.results["v_t"].tolist() == pytest.approx([0.45] * 3, abs=1e-3)


def test_a_gate_that_breaks_down_stops_its_device(attempt):
    run, error, _ = attempt("breakdown", 0.5)
    assert (error, run.sweeps["ending"].tolist()) == ("", ["complete", "breakdown"])
    assert run.points["v_d"].max() == 0.2
    assert run.results["status"].tolist() == ["ok", "refused"]
