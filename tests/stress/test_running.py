"""A stress on the simulated bench. The times are checked against the simulator's own."""

import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import station
from station.running.recorder import Recorder
from station.running.session import Session
from tests.devices import ekv
from tests.instruments.meters.benches import FAMILIES, on_family
from tests.recipes import small_wafer
from tests.running.processes import command, pointed_at, wait_until

EXAMPLE = Path(__file__).parents[2] / "examples" / "stress.toml"
TIMES = [1, 3, 10, 30]


def stressed(recipe=None, aging=(), **keys):
    recipe = recipe or on_family("b1500")
    recipe["sweeps"]["nmos"] |= {"v_g": {"start": 0.1, "stop": 1.0, "step": 0.02}, "v_ds": 0.05}
    recipe["sweeps"]["bti"] = {"kind": "stress", "sweep": "nmos", "v_g": 2.0, "times": TIMES} | keys
    recipe["devices"][0] |= {"sweep": "bti", "max_stress_voltage": 2.0}
    planted = {"shift": 0.01, "voltage": 2.0, "exponent": 0.25, "recoverable": 0.0}
    planted["voltage_exponent"] = 10.0  # so that the readouts add nothing
    recipe["simulation"]["devices"]["long"]["aging"] = planted | dict(aging)
    return recipe


@pytest.fixture
def ran(write_recipe, tmp_path):
    def run(recipe, prepare=lambda bench: None):
        with station.simulate(path := write_recipe(recipe)) as bench:
            prepare(bench)
            done = station.run(path, simulate=bench, out=tmp_path / "a.h5")
            assert (bench.live_outputs, bench.exposure.violations) == ([], [])
        return done, bench.exposure

    return run


def found(run, name, **options):
    table = station.parameters(run.curves(), **options)
    return table[table["parameter"] == name]


def warnings_of(run):
    return " ".join(run.events.query("level == 'warning'")["message"])


def test_the_example_returns_its_exponent_and_recovers_in_part(tmp_path):
    run = station.run(EXAMPLE, simulate=True, out=tmp_path / "a.h5")
    exponent = found(run, "time_exponent").iloc[0]
    assert (exponent["value"], exponent["status"]) == (pytest.approx(0.2, abs=0.01), "ok")
    shifts = found(run, "v_t_shift")
    assert shifts["stress_time"].max() == pytest.approx(10_000, rel=1e-3)
    assert shifts["recovery_time"].tolist()[-3:] == pytest.approx([10, 100, 1000], rel=0.01)
    assert 0.7 < shifts["value"].iloc[-1] / shifts["value"].max() < 0.9
    logged = run.points.dropna(subset="stress_time").query("v_g == 2.4")
    assert (len(logged) < 700, logged["i_g"].median()) == (True, pytest.approx(3.32e-9, rel=0.01))
    assert {"shift", "curves-by-age", "stress-currents"} < set(station.figures(run))
    (again,) = station.export(run.curves(), tmp_path / "a.csv")
    read = station.parameters(station.read(again)).query("parameter == 'time_exponent'")
    assert read["value"].tolist() == pytest.approx([exponent["value"]], abs=1e-3)


@pytest.mark.parametrize("model", [model for model in FAMILIES if model != "4156"])
def test_each_family_holds_the_stress_for_the_time_that_is_stored(ran, model):
    run, exposure = ran(stressed(on_family(model)))
    results = run.results
    late = results["stress_time"] - [0, *TIMES]  # a 4200A takes 0.2 s to confirm its outputs
    assert late.between(-1e-6, 0.25).all()
    assert exposure.dwell["gate"][2.0] == pytest.approx(results["stress_time"].max(), rel=0.01)
    planted = [0.45 + 0.01 * seconds**0.25 for seconds in results["stress_time"]]
    assert results["v_t"].tolist() == pytest.approx(planted, abs=5e-4)
    assert (results["stress_delay"][1:].between(0, 0.3).all(), set(results["stress_gap"])) == (
        True,
        {0},
    )
    gate = [volts for terminal, volts in exposure.changes if terminal == "gate"]
    assert gate.count(0) == 1, "the outputs must stay on from the first stress to the last readout"


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"v_g": 2.1}, "raise max_stress_voltage"),
        ({"v_g": -1.0, "v_ds": 1.5}, "between gate and drain"),
        ({"v_g": [1.0, 2.0]}, "one voltage"),
        ({"v_g": 0.0}, "other than 0"),
        ({"sweep": "nmso"}, "nmos"),
        ({"sweep": "bti"}, "gives a threshold"),
        ({"times": [10, 5]}, "must rise"),
        ({"times": {"start": 1, "stop": 10, "per_decad": 3}}, "per_decade"),
        ({"times": {"start": 1, "stop": 10}}, "per_decade"),
        ({"integration": 2}, "taken from sweeps.nmos"),
        ({"readout_v_g": 1.8}, "must lie inside"),
        ({"recovery": [1], "recovery_v_g": -3.0}, "recovery_v_g"),
        ({"drain_compliance": 1e-6}, "readouts too"),
        ({"v_bs": -0.5, "v_g": 1.0}, "SMU on the body"),
    ],
)
def test_a_slip_is_refused(cli, write_recipe, change, named):
    said = cli("check", write_recipe(stressed(**change)), "--simulate")
    assert (said.status, named in said.err) == (2, True), said.err


def test_each_limit_holds_for_its_own_part(cli, write_recipe):
    unlimited, high = stressed(), stressed()
    del unlimited["devices"][0]["max_stress_voltage"]
    high["sweeps"]["nmos"]["v_g"]["stop"] = 1.8
    for recipe, named in (
        (unlimited, "1.5 V allowed"),
        (high, "raise max_voltage"),
        (stressed(on_family("4156")), "cannot hold a stress"),
    ):
        said = cli("check", write_recipe(recipe), "--simulate")
        assert (said.status, named in said.err) == (2, True), said.err


def test_hot_carriers_keep_to_max_step_and_never_meet_the_readouts_gate(ran):
    recipe = stressed(on_family("b1500", ("gate", "drain", "body")), v_g=1.0, v_ds=2.0)
    recipe["sweeps"]["nmos"] |= {
        "v_g": {"start": -0.4, "stop": 1.0, "step": 0.02},
        "body_current": False,
    }
    recipe["devices"][0]["max_step"] = 0.25
    recipe["simulation"]["devices"]["long"]["junction_leakage"] = 1e-12
    run, exposure = ran(recipe)
    assert (exposure.largest_difference, max(exposure.largest_step.values())) == (2.0, 0.25)
    assert run.points.query("v_d == 2")[["i_d", "i_g", "i_b"]].notna().all(axis=None)


@pytest.mark.parametrize("quick", [{}, {"readout_v_g": 0.5}])
@pytest.mark.parametrize("limit", [{"max_shift": "15 mV"}, {"max_current_shift": 0.028}])
def test_a_shift_ends_the_stress_and_the_recovery_follows(ran, limit, quick):
    if quick and "max_current_shift" in limit:
        between = ekv(0.5, 0.05, v_t=0.465) / ekv(0.5, 0.05)
        limit = {"max_current_shift": float(1 - between)}
    recipe = stressed(recovery=[20], **limit, **quick)
    recipe["limits"] = [{"device": "long", "max": 0.455}]  # which is for the fresh device
    run, exposure = ran(recipe)
    assert exposure.dwell["gate"][2.0] == pytest.approx(10, rel=0.01)  # 13.2 mV at 3 s, 17.8 at 10
    assert (next(iter(limit)) in warnings_of(run), run.bins["bin"].tolist()) == (True, ["pass"])
    last = run.results.iloc[-1]
    assert last[["stress_time", "recovery_time", "stress_gap"]].tolist() == pytest.approx(
        [10, 20, 0], rel=0.01
    )


def test_gate_compliance_ends_it_at_the_next_reading(ran):
    run, exposure = ran(
        stressed(times=[1000]), lambda bench: bench.inject("breakdown", after=2 * 46 + 20)
    )
    assert (run.sweeps["ending"].tolist(), exposure.readings) == (
        ["complete", "breakdown"],
        2 * 46 + 22,
    )
    assert run.sweeps["stress_time"].iloc[-1] == pytest.approx(
        exposure.dwell["gate"][2.0], rel=0.01
    )


def test_drain_compliance_ends_it_too(ran):
    run, exposure = ran(stressed(), lambda bench: bench.inject("compliance", after=2 * 46 + 2))
    assert "the drain has reached its compliance" in warnings_of(run)
    assert exposure.dwell["gate"][2.0] < 1


def test_one_reading_gives_the_shift_of_a_pmos(ran):
    recipe = stressed(v_g=-2.0, readout_v_g=-0.46)
    recipe["sweeps"]["nmos"] |= {"v_g": {"start": -0.1, "stop": -1.0, "step": 0.02}, "v_ds": -0.05}
    recipe["devices"][0]["polarity"] = "p"
    run, _ = ran(recipe)
    shifts = found(run, "v_t_shift")
    assert shifts["value"].tolist() == pytest.approx([-0.01 * t**0.25 for t in TIMES], abs=3e-4)
    assert (set(shifts["method"]), set(shifts["status"])) == ({"one-point"}, {"ok"})
    assert run.results["v_t"].tolist() == pytest.approx(
        station.extract(run.curves())["v_t"].tolist()
    )
    assert set(found(run, "current_shift")["status"]) == {"ok"}
    assert "shift" in station.figures(run)


@pytest.mark.parametrize(
    "readout",
    [
        {"v_g": {"start": 0.0, "stop": 1.0, "precision": 5e-4}},
        {"kind": "ivth"},
        {"dual": True},
        {"v_ds": [0.05, 1.0]},
    ],
)
def test_any_readout_gives_the_exponent(ran, readout):
    recipe = stressed(max_shift=0.1, max_current_shift=0.9)
    recipe["sweeps"]["nmos"] |= readout
    if "kind" in readout:
        del recipe["sweeps"]["nmos"]["v_g"]["step"]
    run, _ = ran(recipe)
    exponents = found(run, "time_exponent")["value"].tolist()
    assert exponents == pytest.approx([0.25] * max(len(exponents), 1), abs=0.02)
    assert len(found(run, "dibl_two_point")) == 5 * ("v_ds" in readout)


def test_a_retry_goes_on_from_the_time_that_has_passed(ran):
    recipe = stressed(on_family("b1500", timeout=0.3), times=[100])
    run, exposure = ran(recipe, lambda bench: bench.inject("drop", after=5000))
    assert run.sweeps["ending"].tolist() == ["complete", "failed", "complete", "complete"]
    assert exposure.dwell["gate"][2.0] == pytest.approx(100, rel=0.01)
    assert ("goes on from there" in warnings_of(run), run.results["stress_gap"].iloc[-1] > 0) == (
        True,
        True,
    )


@pytest.mark.parametrize("after", [1, 4, 5, 10])
def test_a_stop_after_any_step_repeats_no_stress(write_recipe, tmp_path, monkeypatch, after):
    end, sessions, run, out = Recorder._end, [], Session.run, tmp_path / "a.h5"
    recipe = stressed(
        recovery=[5, 50, 100], max_shift="20 mV", times=[*TIMES, 100], readout_v_g=0.5
    )
    recipe["simulation"]["time_scale"] = 0.01

    def stop_in_time(recorder, message):
        end(recorder, message)
        if recorder._number == after:
            sessions[0].stop()

    with station.simulate(path := write_recipe(recipe)) as bench:
        with monkeypatch.context() as patch:
            patch.setattr(Session, "run", lambda self: (sessions.append(self), run(self))[1])
            patch.setattr(Recorder, "_end", stop_in_time)
            with pytest.raises(KeyboardInterrupt):
                station.run(path, simulate=bench, out=out)
        done = station.run(path, simulate=bench, out=out, resume=True)
        assert bench.exposure.dwell["gate"][2.0] == pytest.approx(30, rel=0.01)
    assert done.results["stress_time"].max() == pytest.approx(30, rel=0.01)
    assert (len(done.results), set(done.results["status"])) == (9, {"ok"})


@pytest.mark.skipif(sys.platform != "linux", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_after_a_kill_the_outputs_are_off_and_resuming_marks_the_gap(write_recipe, tmp_path, name):
    recipe, out = stressed(times=[0.2, 0.4, 0.8, 4]), tmp_path / "a.h5"
    with station.simulate(write_recipe(recipe)) as bench:
        path = write_recipe(pointed_at(recipe, bench))
        with command("run", path, "--out", out, "--no-report") as process:
            wait_until(lambda: out.exists() and station.Run(out).points["stress_time"].max() > 2)
            process.send_signal(getattr(signal, name))
            process.communicate()
        assert (bench.live_outputs, bench.exposure.dwell["gate"][2.0] < 4) == ([], True)
        time.sleep(0.5)
        run = station.run(path, out=out, resume=True)
        assert bench.exposure.dwell["gate"][2.0] < 5.5, "the last hold must not begin again"
    assert (run.results["stress_gap"] > 0.5).tolist() == [False] * 4 + [True]
    assert found(run, "v_t_shift")["reason"].tolist() == ["", "", "", "interrupted"]


def test_on_a_wafer_limits_judge_the_shift_and_a_retest_spares_the_stressed(ran, write_recipe):
    recipe = stressed(small_wafer())
    recipe["wafer"]["dies"], recipe["devices"] = [[0, 0], [1, 0]], recipe["devices"][:1]
    del recipe["simulation"]["devices"]["short"]
    recipe["limits"] = [
        {"device": "long", "parameter": "v_t_shift", "max": "20 mV"},
        {"device": "long", "parameter": "time_exponent", "max": 0.3},
    ]
    run, _ = ran(recipe)
    assert run.bins[["bin", "failed_limit"]].to_numpy().tolist() == [["high", "v_t_shift"]] * 2
    table = station.statistics(run).set_index("parameter")
    assert table.loc[["v_t", "v_t_shift"], "median"].tolist() == pytest.approx(
        [0.45, 0.0234], abs=5e-4
    )
    summary = station.summary(run)
    assert (len(summary), summary["time_exponent"].notna().all()) == (10, True)
    assert station.write_stdf(run, run.path.with_suffix(".stdf")).stat().st_size
    again = station.run(write_recipe(recipe), simulate=True, out=run.path, retest="high")
    assert (len(again.sweeps), "2 more are not retested" in warnings_of(again)) == (18, True)


def test_heat_speeds_it_and_a_second_stress_of_one_device_is_suspect(ran, caplog):
    recipe = stressed(small_wafer()) | {"conditions": {}}
    recipe["wafer"]["dies"], recipe["devices"] = [[0, 0]], recipe["devices"][:1]
    del recipe["simulation"]["devices"]["short"]
    recipe["temperatures"] = [{"setpoint": kelvin, "soak": 300} for kelvin in (350.0, 400.0)]
    run, _ = ran(recipe)
    first = found(run, "shift_prefactor").iloc[0]
    assert first["value"] == pytest.approx(
        0.01 * np.exp(0.1 * 11604.5 * (1 / 300 - 1 / 350)), rel=0.04
    )
    assert found(run, "time_exponent")["reason"].tolist() == ["", "stressed_before"]
    assert found(run, "temperature_coefficient")["status"].tolist() == ["suspect"]
    assert "stressed more than once" in caplog.text


def test_by_hand(write_recipe, tmp_path, caplog):
    with station.probe(write_recipe(stressed()), simulate=True, out=tmp_path / "a.h5") as probe:
        assert (probe.contact(), probe.spot(0.6, 0.05).i_d > 0) == ("transistor", True)
        with pytest.raises(station.InputError, match="max_voltage"):
            probe.spot(1.8, 0.05)
        assert len(probe.measure("a", sweep="nmos")) == 1
        assert len(probe.measure("a", times=[1, 2, 4], integration=2)) == 4
        assert "stressed before" not in caplog.text
        probe.measure("a")
        assert "stressed before" in caplog.text
        assert found(probe.run, "time_exponent")["reason"].tolist() == ["", "stressed_before"]
