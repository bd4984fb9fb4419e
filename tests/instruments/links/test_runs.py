"""Whole runs over the links that the contract suite leaves out, and the guard on a bus."""

import signal
import sys

import pytest

import station
from tests.instruments.meters.benches import CONNECTIONS, FAMILIES, on_family, over, query_errors
from tests.recipes import small_wafer
from tests.running.processes import pointed_at
from tests.safety.test_guard import long_sweep, running

__all__ = ["running"]

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /proc")


@pytest.mark.parametrize(("prober", "matrix"), [("sentio", "707b"), ("velox", "b2200")])
@pytest.mark.parametrize("link", ["vxi11", "hislip", "serial"])
def test_a_live_recipe_measures_a_wafer_at_what_is_served(
    write_recipe, tmp_path, link, prober, matrix
):
    recipe = over(link, small_wafer(reach=0))
    recipe["instruments"]["prober"]["model"] = prober
    recipe["instruments"]["matrix"]["model"] = matrix
    with station.simulate(write_recipe(recipe)) as bench:
        run = station.run(write_recipe(pointed_at(recipe, bench)), out=tmp_path / "run.h5")
        assert (bench.live_outputs, bench.exposure.violations, query_errors(bench)) == ([], [], [])
    truth = [bench.true_v_t(row.device, row.v_ds) for row in run.results.itertuples()]
    assert len(truth) == 6
    assert run.results["v_t"].tolist() == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "link"),
    [(m, link) for m in FAMILIES for link in ("hislip", "serial") if (m, link) not in CONNECTIONS],
)
def test_every_family_is_simulated_whichever_link_is_asked_for(write_recipe, tmp_path, model, link):
    v_g = {"start": 0.0, "stop": 1.2, "step": 0.025}
    path = write_recipe(over(link, on_family(model, v_g=v_g, v_ds=[0.05])))
    with station.simulate(path) as bench:
        run = station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert (bench.live_outputs, query_errors(bench)) == ([], [])
    assert run.results["v_t"].tolist() == pytest.approx([0.45], abs=1e-3)
    assert not run.events["level"].isin(["warning", "error"]).any()


@on_linux
@pytest.mark.parametrize(
    ("model", "link"),
    [("2600", "vxi11"), ("4200a", "vxi11"), ("b2900", "hislip"), ("2400", "serial")],
)
def test_the_guard_switches_off_after_a_kill(running, model, link):
    with running(over(link, long_sweep(model))) as (bench, process):
        process.kill()
        assert "now off" in process.communicate()[1]
        assert (bench.live_outputs, bench.exposure.highest["gate"] < 1) == ([], True)


@on_linux
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_the_guard_takes_the_lock_from_the_run_and_keeps_to_max_step(running, name):
    recipe = on_family("b1500", v_g={"start": -15, "stop": 15, "step": 0.1}, v_ds=5.0)
    recipe["devices"][0] |= {"max_voltage": 25, "max_step": 0.5}
    with running(over("vxi11", recipe)) as (bench, process):
        process.send_signal(getattr(signal, name))
        assert "now off" in next(line for line in process.stderr if "vt-station guard" in line)
        assert (bench.live_outputs, bench.exposure.lowest["gate"]) == ([], -15)
        assert bench.exposure.largest_step == {"gate": 0.5, "drain": 0.5}


def test_a_link_that_cannot_be_served_is_bad_input(write_recipe, monkeypatch):
    monkeypatch.setattr("simulated_instruments.links.serial_port.find_spec", lambda name: None)
    with pytest.raises(station.InputError, match="needs pyserial"):
        station.simulate(write_recipe(over("serial", on_family("2400"))))
