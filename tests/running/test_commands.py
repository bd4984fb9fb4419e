"""The commands that come before a run: init, check and instruments, and the wire log."""

import socket

import pytest

import station
from station.recipe.loading import load_recipe
from station.recipe.outline import duration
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
