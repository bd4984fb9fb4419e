"""What every source meter's driver must do, through whole runs on its simulator."""

import threading

import numpy as np
import pytest

import station
from simulated_instruments.instrument import Instrument
from station.recipe.loading import load_recipe
from station.running.session import Request, Session
from tests.instruments.meters.benches import (
    CONNECTIONS,
    OFF_THE_GRID,
    on_family,
    over,
    query_errors,
)
from tests.running.processes import pointed_at, wait_until

pytestmark = pytest.mark.parametrize(("model", "link"), CONNECTIONS)


@pytest.fixture
def write_recipe(write_recipe, link):
    return lambda recipe: write_recipe(over(link, recipe))


@pytest.fixture
def measure(write_recipe, tmp_path):
    def run(recipe, before=lambda bench: None):
        with station.simulate(path := write_recipe(recipe)) as bench:
            before(bench)
            done = station.run(path, simulate=bench, out=tmp_path / "run.h5")
            assert bench.live_outputs == []
        assert not done.events["level"].isin(["error"]).any()
        assert query_errors(bench) == []
        return done, bench

    return run


def test_thresholds_are_right_and_the_gate_leads_the_drain(measure, model):
    run, bench = measure(on_family(model, v_g={"start": 0.1, "stop": 1.2, "step": 0.01}))
    assert run.results["v_t"].tolist() == pytest.approx([0.45] * 3, abs=1e-3)
    assert run.points["v_g"].tolist() == pytest.approx([k / 100 for k in range(10, 121)] * 3)
    assert bench.exposure.changes[0] == ("gate", pytest.approx(0.1))
    assert bench.exposure.highest == pytest.approx({"gate": 1.2, "drain": 1.0})
    assert min(bench.exposure.lowest.values()) == 0
    assert not run.events["level"].eq("warning").any()


def test_a_pmos_is_measured_out_and_back(measure, model):
    v_g = {"start": 0.0, "stop": -1.2, "step": 0.02}
    recipe = on_family(model, v_g=v_g, v_ds=[-0.05], dual=True)
    recipe["devices"][0]["polarity"] = "p"
    run, _ = measure(recipe)
    assert run.results["v_t"].tolist() == pytest.approx([-0.45] * 2, abs=1e-3)
    assert len(run.points) == 122
    assert run.points["i_d"].min() < -1e-6


def test_a_third_smu_biases_the_body(measure, model):
    recipe = on_family(model, ("gate", "drain", "body"), v_ds=[0.05], v_bs=[0.0, -0.3])
    recipe["simulation"]["devices"]["long"] = {"body_factor": 0.5}
    run, bench = measure(recipe)
    truth = [bench.true_v_t("long", 0.05, v_bs=v_bs) for v_bs in (0.0, -0.3)]
    assert run.results["v_t"].tolist() == pytest.approx(truth, abs=1e-3)


def test_a_body_in_compliance_spoils_the_drains_readings(measure, model):
    terminals = ("gate", "drain", "body")
    recipe = on_family(model, terminals, v_ds=[0.05], v_bs=[-0.3], body_compliance=1e-7)
    recipe["simulation"]["devices"]["long"] = {"junction_leakage": 2e-7}
    run, _ = measure(recipe)
    assert (run.points["drain_status"] & 2).all()
    assert run.results["status"].tolist() == ["refused"]


def test_uneven_gate_voltages_are_applied_as_listed(measure, model):
    v_g = [0.0, 0.2, 0.3, 0.35, 0.7, 1.2]
    run, _ = measure(on_family(model, v_g=v_g, v_ds=[0.05]))
    assert run.points["v_g"].tolist() == v_g
    assert np.all(np.diff(run.points["i_d"]) > 0)


def test_a_resistor_obeys_ohms_law(measure, model):
    v_ds = {"start": -0.2, "stop": 1.0, "step": 0.05}
    recipe = on_family(model, kind="output", v_g=[0.0], v_ds=v_ds)
    recipe["simulation"]["devices"]["long"] = {"defect": "short", "short_resistance": 1e4}
    points = measure(recipe)[0].points
    assert len(points) == 25
    assert points["i_d"].tolist() == pytest.approx((points["v_d"] / 1e4).tolist(), 6e-3, 1e-11)


def test_readings_in_compliance_are_flagged_and_the_others_are_not(measure, model):
    points = measure(on_family(model, v_ds=[1.0], drain_compliance=20e-6))[0].points
    clamped = (points["drain_status"] & 1).astype(bool)
    assert 5 < clamped.sum() < 80
    assert points["i_d"][clamped].to_numpy() == pytest.approx(20e-6, rel=0.01)
    assert points["i_d"][~clamped].max() < 20.1e-6
    assert not (points["gate_status"] & 1).any()


def test_the_gate_current_is_measured(measure, model):
    recipe = on_family(model, v_ds=[0.05])
    recipe["simulation"]["devices"]["long"] = {"gate_leakage": 1e-7}
    assert measure(recipe)[0].points["i_g"].iloc[100] == pytest.approx(1e-7, rel=0.01)


def test_hold_delay_and_integration_reach_the_instrument(write_recipe, tmp_path, model):
    def seconds(name, **timing):
        v_g = {"start": 0.6, "stop": 1.0, "step": 0.1}
        with station.simulate(
            path := write_recipe(on_family(model, v_g=v_g, v_ds=[1], **timing))
        ) as b:
            station.run(path, simulate=b, out=tmp_path / name)
        return b.instrument_time

    plain = seconds("plain.h5")
    assert seconds("waits.h5", hold=2.0, delay=0.1) - plain == pytest.approx(2.5, abs=0.15)
    assert seconds("slow.h5", integration=10) - plain > 5 * 9 * 0.02 * 0.99


def test_ivth_finds_the_constant_current_threshold_in_few_readings(measure, model):
    recipe = on_family(model, v_ds=[0.05])
    search = {"kind": "ivth", "v_g": {"start": 0.0, "stop": 1.2}}
    recipe["sweeps"]["search"] = recipe["sweeps"]["nmos"] | search
    recipe["devices"][0]["sweep"] = ["nmos", "search"]
    recipe["extraction"]["methods"] = ["cc"]
    run, _ = measure(recipe)
    v_t = run.results.set_index("method")["v_t"]
    assert v_t["ivth"] == pytest.approx(v_t["cc"], abs=1e-3)
    assert run.sweeps["point_count"].iloc[1] <= 15


def test_outputs_that_were_left_on_are_switched_off_first(measure, model):
    def leave_on(bench):
        drain = bench._world.wiring.nodes["drain"]
        bench._world.set_source(drain, on=True, volts=0.7)

    _, bench = measure(on_family(model, v_ds=[0.05]), leave_on)
    assert list(bench.exposure.changes)[:2] == [("drain", 0.7), ("drain", 0)]


@pytest.mark.parametrize(
    ("sweep", "named"),
    [
        ({"v_ds": [2500.0]}, "2500 V"),
        ({"drain_compliance": 50.0}, "50"),
        ({"gate_compliance": 1e-16}, "1e-16"),
        ({"integration": 5000.0}, "5000"),
        ({"v_ds": [OFF_THE_GRID]}, "round"),
    ],
)
def test_what_would_be_clamped_or_rounded_is_refused(write_recipe, model, sweep, named):
    recipe = on_family(model, **sweep)
    recipe["devices"][0]["max_voltage"] = 3000.0
    with pytest.raises(station.InputError, match=f"smu.*{named}"):
        load_recipe(write_recipe(recipe))


def test_a_channel_that_the_model_lacks_is_refused(write_recipe, model):
    recipe = on_family(model)
    recipe["terminals"]["drain"]["channel"] = 11
    with pytest.raises(station.InputError, match=r"smu.*11"):
        load_recipe(write_recipe(recipe))


def test_another_kind_of_instrument_is_asked_its_name_and_no_more(write_recipe, tmp_path, model):
    class Stranger(Instrument):
        def handle(self, message):
            self.output.append(f"ACME,Power supply,1,1{ending}")

    recipe = on_family(model, timeout=0.3)
    with station.simulate(write_recipe(recipe)) as bench:
        for server in bench._servers.values():
            real, ending = server.instrument, server.instrument.REPLY_END
            server.instrument = Stranger(real.name, real.world)
            server.instrument.COMMAND_END = real.COMMAND_END
        with pytest.raises(station.RunError, match="calls itself 'ACME"):
            station.run(write_recipe(pointed_at(recipe, bench)), out=tmp_path / "run.h5")
        assert [len(server.messages) for server in bench._servers.values()] == [1] * len(
            bench.resources
        )


def test_a_stop_request_cuts_a_long_sweep_short(write_recipe, tmp_path, model):
    recipe = on_family(model, v_g={"start": 0.0, "stop": 1.2, "step": 0.005}, delay=0.2)
    recipe["simulation"]["time_scale"] = 1.0
    with station.simulate(write_recipe(recipe)) as bench:
        live = load_recipe(write_recipe(pointed_at(recipe, bench)))
        session = Session(live, Request(out=tmp_path / "run.h5"))
        thread = threading.Thread(target=session.run)
        thread.start()
        try:
            wait_until(lambda: bench.exposure.readings >= 6)
        finally:
            reached = bench.exposure.highest.get("gate", 0)
            session.stop()
            thread.join()
        assert bench.live_outputs == []
    # Two seconds are ten steps at the most.
    assert bench.exposure.highest["gate"] <= reached + 10 * 0.005
    assert station.Run(tmp_path / "run.h5").state == "stopped"
