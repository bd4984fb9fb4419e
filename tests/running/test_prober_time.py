"""Less time on the prober, and knowing beforehand how much. All times are modelled ones."""

import re

import pandas as pd
import pytest

import station
from tests.instruments.meters.benches import FAMILIES, on_family
from tests.recipes import one_device, small_wafer
from tests.running.test_adaptive import measure  # noqa: F401

IN_TURN = ["b1500", "4200a", "2400", "2450"]
COARSE = {"v_g": {"start": 0.0, "stop": 1.2, "step": 0.02}, "v_ds": 0.05}
ADAPTIVE = {"start": 0.0, "stop": 1.2, "precision": "2 mV"}


@pytest.mark.parametrize("model", IN_TURN)
def test_the_gate_is_read_at_the_ends_only(measure, model, tmp_path):  # noqa: F811
    seconds = {}
    for where in ("every", "ends"):
        recipe = on_family(model, gate_current=where, **COARSE)
        recipe["simulation"]["devices"]["long"]["gate_leakage"] = 1e-10
        run, bench = measure(recipe, f"{where}.h5")
        seconds[where] = bench.instrument_time
    assert run.points.dropna(subset="i_g")["v_g"].tolist() == [0, 1.2]
    assert seconds["ends"] < 0.65 * seconds["every"]
    for name in ("a.csv", "a.mdm"):
        found = station.parameters(station.read(station.export(run.curves(), tmp_path / name)))
        leak = found.set_index("parameter").loc["gate_leakage"]
        assert (leak["value"], leak["status"]) == (pytest.approx(1e-10 * 1.2**4, rel=0.02), "ok")


@pytest.mark.parametrize("model", FAMILIES)
@pytest.mark.parametrize("drain_compliance", [1e-2, 1e-6])  # the second hides the gate's flag
def test_gate_compliance_still_stops_it_at_that_point(measure, model, drain_compliance):  # noqa: F811
    recipe = on_family(model, gate_current="ends", drain_compliance=drain_compliance, **COARSE)
    recipe["simulation"]["devices"]["long"]["gate_leakage"] = 1e-6 / 0.81**4
    run, bench = measure(recipe)
    assert run.sweeps["ending"].tolist() == ["breakdown"]
    assert run.points.query("gate_status % 2 == 1")["v_g"].min() == pytest.approx(0.82)
    assert model not in IN_TURN or bench.exposure.highest["gate"] == pytest.approx(0.82)


def test_a_leaky_gate_is_still_seen(measure):  # noqa: F811
    for leakage, reason in ((2e-6, "gate_leakage"), (2e-5, "gate_short")):
        recipe = one_device(gate_current="ends", gate_compliance=1e-3, **COARSE)
        recipe["simulation"]["devices"]["long"]["gate_leakage"] = leakage
        assert measure(recipe, f"{reason}.h5")[0].results["reason"].tolist() == [reason]


def test_a_loose_target_takes_ten_readings_and_one_cycle_once_the_knee_is_known(measure):  # noqa: F811
    seconds = {}
    for cycles in (1, 10):
        recipe = small_wafer()
        recipe["devices"], recipe["simulation"]["wafer"] = recipe["devices"][:2], {"mismatch": 0.01}
        recipe["sweeps"]["nmos"] |= {"v_g": ADAPTIVE, "integration": cycles, "gate_current": "ends"}
        run, bench = measure(recipe, f"{cycles}.h5")
        seconds[cycles] = bench.instrument_time
        assert run.sweeps["point_count"].median() == 10
        for row in run.results.itertuples():
            truth = bench.true_v_t(row.device, row.v_ds, die=(row.die_x, row.die_y))
            assert (row.v_t, row.status) == (pytest.approx(truth, abs=1e-3), "ok")
    assert seconds[10] < 2 * seconds[1]


def _plans():
    for model in FAMILIES:
        yield pytest.param(on_family(model, hold=1.0, integration=2), id=model)
    yield pytest.param(small_wafer(), id="wafer")
    quick = small_wafer(2)
    quick["devices"] = quick["devices"][:2]
    quick["sweeps"]["nmos"] |= {"v_g": ADAPTIVE, "gate_current": "ends"}
    quick["simulation"]["wafer"] = {"mismatch": 0.01}
    yield pytest.param(quick, id="adaptive")
    warm = small_wafer(0) | {"conditions": {}}
    yield pytest.param(
        warm | {"temperatures": [{"setpoint": t} for t in (320.0, 350.0)]}, id="warm"
    )


@pytest.mark.parametrize("recipe", list(_plans()))
def test_check_knows_the_time_within_a_tenth(cli, write_recipe, measure, recipe):  # noqa: F811
    said = cli("check", write_recipe(recipe), "--simulate").out
    whole = pd.Timedelta(re.search(r"in about (\S+)", said)[1]).total_seconds()
    assert whole == pytest.approx(measure(recipe)[1].instrument_time, rel=0.1)
    assert ("temperature 0:" in said, "moves" in said) == (
        "temperatures" in recipe,
        "wafer" in recipe,
    )


def test_the_saving_that_check_names_is_the_one_that_follows(cli, write_recipe, measure):  # noqa: F811
    said = cli("check", write_recipe(one_device(dual=True)), "--simulate").out
    saved = pd.Timedelta(
        re.search(r'Most would be saved, about (\S+), by gate_current = "ends"', said)[1]
    )
    slow, quick = (
        measure(one_device(dual=True, gate_current=g), g + ".h5")[1] for g in ("every", "ends")
    )
    assert saved.total_seconds() == pytest.approx(
        slow.instrument_time - quick.instrument_time, rel=0.1
    )


def test_a_new_recipe_reads_the_gate_at_the_ends(cli, tmp_path):
    cli("init", path := tmp_path / "a.toml")
    assert 'gate_current = "ends"' in path.read_text()
