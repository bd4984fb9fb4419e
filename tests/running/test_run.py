"""A run from recipe to results."""

import h5py
import numpy as np
import pytest

import station
from station.extraction import engine
from tests.devices import ekv
from tests.recipes import one_device


@pytest.fixture
def run(write_recipe, tmp_path):
    def simulate(recipe, name="run.h5"):
        return station.run(write_recipe(recipe), simulate=True, out=tmp_path / name)

    return simulate


def test_a_run_gives_the_thresholds_and_a_file_that_plain_h5py_opens(cli, write_recipe, tmp_path):
    recipe, out = write_recipe(), tmp_path / "é dir" / "run 1.h5"
    outcome = cli("run", recipe, "--simulate", "--out", out)
    assert outcome.status == 0
    assert [float(line.split()[3]) for line in outcome.out.splitlines()[1:]] == pytest.approx(
        [0.45] * 3, abs=3e-4
    )
    with h5py.File(out) as file:
        assert file.attrs["recipe"] == recipe.read_text()
        assert "B1500A" in file.attrs["instruments"]
        assert file["points"].attrs["i_d_unit"] == "A"
        points = file["points"][121:242]
        np.testing.assert_allclose(points["i_d"][40:], ekv(points["v_g"][40:], 0.05), rtol=5e-3)
        stored = file["results"]["v_t"]
    assert cli("extract", out, "--format", "csv").table["v_t"].tolist() == pytest.approx(
        stored, abs=1e-9
    )
    assert station.Run(out).state == "finished"


def test_seeded_runs_repeat_exactly(run):
    first, second = (run(one_device(), name).points["i_d"] for name in ("a.h5", "b.h5"))
    assert first.equals(second)


def test_noise_falls_with_integration_time(run):
    fast, slow = (
        run(one_device(integration=n), f"{n}.h5").results["v_t_sigma"].mean() for n in (0.1, 10)
    )
    assert fast / slow == pytest.approx(10, rel=0.25)


def test_a_dual_pmos_sweep_with_body_bias_and_the_order_of_bias(write_recipe, tmp_path):
    recipe = one_device(
        v_g={"start": 0.1, "stop": -1.2, "step": 0.01},
        v_ds=[-0.05, -1],
        v_bs=[0.1, 0.25],
        dual=True,
        hold=0.1,
        delay=0.01,
    )
    recipe["devices"][0]["polarity"] = "p"
    recipe["terminals"]["body"] = {"instrument": "analyzer", "channel": 3}
    recipe["simulation"]["devices"]["long"] = {"v_t": -0.4, "body_factor": 0.4, "dibl": 0.03}
    with station.simulate(path := write_recipe(recipe)) as bench:
        results = station.run(path, simulate=bench, out=tmp_path / "run.h5").results
        changes = list(bench.exposure.changes)
        assert bench.live_outputs == []
    truth = [
        -0.4 - 0.4 * (np.sqrt(0.8 + r.v_bs) - np.sqrt(0.8)) - 0.03 * r.v_ds
        for r in results.itertuples()
    ]
    assert results["direction"].tolist() == ["forward", "reverse"] * 4
    assert results["v_t"].tolist() == pytest.approx(truth, abs=3e-4)
    assert changes[:3] == [("body", 0.1), ("gate", 0.1), ("drain", -0.05)]
    assert changes[-3:] == [("drain", 0), ("gate", 0), ("body", 0)]


def test_readings_in_compliance_keep_their_status_and_stay_out_of_the_fit(run):
    done = run(one_device(v_ds=[1.0], drain_compliance=1e-5))
    clipped = done.points[done.points["drain_status"] == 1]
    assert clipped["v_g"].min() == pytest.approx(0.74, abs=0.02)
    assert done.curves()[0].flagged.sum() == len(clipped)
    assert done.results["v_t"][0] == pytest.approx(0.45, abs=3e-4)


def test_family_methods_are_stored_once_the_family_is_whole(run):
    recipe = one_device()
    recipe["extraction"]["methods"] = ["acc", "tcr"]
    results = run(recipe).results
    assert results[results["method"] == "acc"]["v_t"].tolist() == pytest.approx(
        [0.45] * 3, abs=3e-4
    )


def test_y_cryo_through_a_whole_run_in_liquid_helium(run):
    recipe = one_device(v_g={"start": 0, "stop": 8, "step": 0.02}, v_ds=[0.01])
    recipe["devices"][0]["max_voltage"] = 8
    recipe["conditions"]["temperature"] = 4.2
    recipe["extraction"]["methods"] = ["y-cryo", "lem"]
    recipe["simulation"]["devices"]["long"] = {"swing_temperature": 25, "mobility_peak": 0.115}
    done = run(recipe)
    cryo, lem = done.results["v_t"]
    assert (done.results["status"][0], cryo) == ("ok", pytest.approx(0.45, abs=0.03))
    assert lem > 1.5
    found = station.parameters(done.curves()).set_index("parameter")["value"]
    assert found["theta_prime"] == pytest.approx(0.115, rel=0.02)


def test_an_extraction_error_never_stops_a_run(run, monkeypatch):
    monkeypatch.setattr(engine, "prepare", lambda *_, **__: 1 / 0)
    done = run(one_device())
    assert (done.state, len(done.sweeps), len(done.results)) == ("finished", 3, 0)
    assert done.events["message"].str.contains("ZeroDivisionError").sum() == 3
    assert done.bins["bin"].tolist() == ["incomplete"]


def test_an_existing_file_is_never_overwritten(cli, write_recipe, tmp_path):
    (out := tmp_path / "run.h5").write_text("precious")
    outcome = cli("run", write_recipe(), "--simulate", "--out", out)
    assert (outcome.status, out.read_text()) == (2, "precious")
    assert "never overwritten" in outcome.err


def test_an_unreachable_instrument_is_named_and_leaves_no_file(cli, write_recipe, tmp_path):
    recipe = one_device()
    with station.simulate(write_recipe(recipe)) as bench:
        recipe["instruments"]["analyzer"] |= {
            "resource": bench.resources["analyzer"],
            "library": "@py",
        }
    outcome = cli("run", write_recipe(recipe), "--out", tmp_path / "run.h5")
    assert outcome.status == 1
    assert "Error: analyzer at TCPIP::127.0.0.1" in outcome.err
    assert not (tmp_path / "run.h5").exists()


@pytest.mark.parametrize("command", ["run", "extract", "simulate"])
def test_a_missing_file_is_bad_input(cli, tmp_path, command):
    outcome = cli(command, tmp_path / "absent")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert "absent: no such file" in outcome.err


def test_the_demo_shows_the_halo_and_can_be_run_twice(cli, tmp_path):
    assert [cli("demo", "--out", tmp_path).status for _ in range(2)] == [0, 0]
    v_t = station.Run(tmp_path / "demo-2.h5").results.set_index(["device", "v_ds"])["v_t"]
    assert np.ptp(v_t["ideal"]) < 3e-4
    assert v_t["halo", 0.01] - v_t["halo", 0.2] == pytest.approx(6.7e-3, abs=3e-4)
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
