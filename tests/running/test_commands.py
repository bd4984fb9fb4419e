"""The commands that come before a run: init, check and instruments, and the wire log."""

import socket

import pytest

import station
from station.recipe.loading import load_recipe
from station.recipe.outline import duration
from tests.devices import model_curve
from tests.recipes import one_device
from tests.running.processes import pointed_at


def test_the_starter_recipe_runs_and_is_never_overwritten(cli, tmp_path):
    path = tmp_path / "first.toml"
    assert cli("init", path).status == 0
    results = station.run(path, simulate=True, out=tmp_path / "run.h5").results
    assert results["status"].tolist() == ["ok"] * 8
    path.write_text("mine")
    assert (cli("init", path).status, path.read_text()) == (2, "mine")


def test_check_prints_the_plan_and_applies_no_bias(cli, write_recipe):
    recipe = one_device()
    with station.simulate(write_recipe(recipe)) as bench:
        outcome = cli("check", write_recipe(pointed_at(recipe, bench)))
        assert list(bench._servers["analyzer"].messages) == ["*IDN?", "UNT?"]
    assert outcome.status == 0
    for part in ("V_G from 0 to 1.2 V, 121 points", "V_D = 0.01, 0.05, 1 V", "3 sweeps", "B1500A"):
        assert part in outcome.out


def test_check_names_an_instrument_that_is_not_there(cli, write_recipe):
    recipe = one_device()
    with station.simulate(write_recipe(recipe)) as bench:
        pointed_at(recipe, bench)
    outcome = cli("check", write_recipe(recipe))
    assert outcome.status == 1
    assert "analyzer at TCPIP::127.0.0.1" in outcome.err


def test_the_planned_duration_is_near_the_modelled_one(write_recipe, tmp_path):
    path = write_recipe(one_device(hold=1.0, delay=0.02, integration=2))
    with station.simulate(path) as bench:
        station.run(path, simulate=bench, out=tmp_path / "run.h5")
    assert duration(load_recipe(path).plan) == pytest.approx(bench.instrument_time, rel=0.2)


def test_instruments_sends_nothing_unless_asked(cli, write_recipe, monkeypatch):
    with station.simulate(write_recipe()) as bench:
        resource = bench.resources["analyzer"]
        # The real search would broadcast on the network.
        monkeypatch.setattr("pyvisa.ResourceManager.list_resources", lambda _: (resource,))
        assert cli("instruments", "--library", "@py").out == f"{resource}\n"
        assert not bench._servers["analyzer"].messages
        assert 'model = "b1500"' in cli("instruments", "--library", "@py", "--identify").out


def test_a_named_resource_that_is_silent_is_a_failure(cli):
    with socket.create_server(("127.0.0.1", 0)) as closed:
        resource = f"TCPIP::127.0.0.1::{closed.getsockname()[1]}::SOCKET"
    outcome = cli("instruments", resource, "--library", "@py")
    assert (outcome.status, outcome.out) == (1, f"{resource}  no answer\n")


def test_the_wire_log_holds_both_sides_and_the_faults(write_recipe, tmp_path):
    recipe, log = one_device(), tmp_path / "wire.log"
    recipe["instruments"]["analyzer"]["timeout"] = 0.3
    with station.simulate(path := write_recipe(recipe)) as bench:
        bench.inject("cut", after=3000)
        station.run(path, simulate=bench, out=tmp_path / "run.h5", wire_log=log)
    lines = [line.split(maxsplit=3) for line in log.read_text().splitlines()]
    assert lines[0][1:] == ["analyzer", ">", "'*IDN?'"]
    assert {line[2] for line in lines} == {">", "<", "!"}


@pytest.mark.parametrize("command", ["extract", "parameters"])
def test_a_setting_of_the_recipe_that_goes_unused_is_named(cli, write_recipe, tmp_path, command):
    recipe, out = one_device() | {"extraction": {"current": 4e-8}}, tmp_path / "run.h5"
    station.run(write_recipe(recipe), simulate=True, out=out)
    assert "add --current 4e-08" in cli(command, out, "--method", "cc").err
    assert "--current" not in cli(command, out, "--method", "cc", "--current", "50nA").err


def test_a_run_file_is_not_given_the_name_of_another_format(cli, write_recipe, tmp_path):
    said = cli("run", write_recipe(), "--simulate", "--out", tmp_path / "run.html")
    assert (said.status, (tmp_path / "run.html").exists()) == (2, False)


@pytest.mark.parametrize(
    "call",
    [
        lambda: station.extract(model_curve(), "cc", current="50 nA"),
        lambda: station.extract(model_curve(), "ivth", delta_width="1 um"),
        lambda: station.parameters(model_curve(), oxide_thickness="2 nm"),
        lambda: station.Curve([0, 1], [0, 1], 0.05, width="10 um"),
        lambda: station.read(__file__, v_ds="50 mV"),
        lambda: station.extract("run.h5"),
        lambda: station.export(object(), "curves.csv"),
        lambda: station.Run(__file__),
    ],
)
def test_slips_in_python_raise_input_error(call):
    with pytest.raises(station.InputError, match=r"not '|Expected curves|not a run file"):
        call()
