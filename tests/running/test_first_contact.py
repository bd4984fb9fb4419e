"""What a new user meets: `init`, `check`, commissioning, and advice on the bench."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import station
from station.curves import MeasuredCurve
from station.running.observer import Observer
from tests.devices import V_G, ekv
from tests.instruments.meters.benches import FAMILIES, on_family
from tests.recipes import one_device
from tests.running.processes import pointed_at


@pytest.mark.parametrize("model", ["2636b", "2450", "B2901A", "E5270B", "4200A"])
def test_init_writes_a_recipe_that_runs_on_the_named_model(cli, tmp_path, model):
    assert cli("init", tmp_path / "r.toml", "--model", model).status == 0
    run = station.run(tmp_path / "r.toml", simulate=True, out=tmp_path / "r.h5")
    assert all(model.upper() in identity.upper() for identity in run.instruments.values())
    assert run.results.query("method == 'tcr'")["v_t"].tolist() == pytest.approx(
        [0.45] * 4, abs=5e-3
    )


def test_an_unknown_relative_is_told_how_to_go_on(cli, tmp_path):
    said = cli("init", tmp_path / "r.toml", "--model", "2651A")
    assert (said.status, "unlisted = true" in said.err, (tmp_path / "r.toml").exists()) == (
        2,
        True,
        False,
    )


@pytest.mark.parametrize("model", FAMILIES)
def test_check_says_what_is_cabled_where_and_the_floor(cli, write_recipe, model):
    plan = cli("check", write_recipe(on_family(model)), "--simulate").out
    assert plan.count("cable to ") == 4
    assert ("floats unless" in plan, "drain range: automatic, down to" in plan) == (True, True)


def test_an_open_first_device_names_the_ways_to_float(cli, write_recipe, tmp_path):
    recipe = on_family("2450")
    recipe["simulation"]["devices"]["long"]["defect"] = "open"
    said = cli("run", write_recipe(recipe), "--simulate", "--out", tmp_path / "a.h5", "--no-report")
    assert ("may be floating" in said.err, "rear" in said.err) == (True, True)


@pytest.mark.parametrize(("hold", "advised"), [(0.0, 1), (1.0, 0)])
def test_a_first_point_that_has_not_settled_is_named(write_recipe, tmp_path, hold, advised):
    recipe = one_device(v_g={"start": -0.3, "stop": 1.2, "step": 0.01}, v_ds=[1.0, 0.05], hold=hold)
    recipe["simulation"]["settling_time"] = 0.05
    run = station.run(write_recipe(recipe), simulate=True, out=tmp_path / "a.h5")
    assert run.events["message"].str.contains("had not settled.*hold").sum() == advised


@pytest.mark.parametrize("model", FAMILIES)
def test_source_and_body_current_are_stored_and_exported(write_recipe, tmp_path, model):
    recipe = on_family(model, ("gate", "drain", "body", "source"), v_ds=1.0, v_bs=-0.3)
    recipe["simulation"] = {"devices": {"long": {"junction_leakage": 3e-9}}}
    run = station.run(write_recipe(recipe), simulate=True, out=tmp_path / "a.h5")
    points = run.points
    assert points["i_b"].tolist() == pytest.approx([-3e-9] * 121, rel=0.05)
    assert (points["i_s"] + points["i_b"]).tolist() == pytest.approx(
        (-points["i_d"]).tolist(), rel=2e-3
    )
    (path,) = station.export(run.curves(), tmp_path / "a.csv")
    assert pd.read_csv(path)["i_b"].tolist() == pytest.approx(points["i_b"].tolist())
    assert station.read(path)[0].further["i_s"].tolist() == pytest.approx(points["i_s"].tolist())
    (path,) = station.export(run.curves(), tmp_path / "a.mdm")
    assert ("#vg id ig is ib" in path.read_text(), len(station.read(path))) == (True, 1)
    (curve,) = run.curves()
    cut = {name: getattr(curve, name)[::2] for name in ("v_g", "i_d", "i_g", "flagged")}
    assert station.extract(replace(curve, **cut), "cc")["status"][0] == "ok"


def test_extraction_uses_the_ranges_that_the_instrument_gave():
    """These change at 3 times a decade, where no guess would look for them."""
    rng, clean = np.random.default_rng(0), ekv(V_G, 0.05)
    full_scale = 3 * 10.0 ** np.ceil(np.log10(clean / 3))
    ranges = np.unique(full_scale, return_inverse=True)[1]
    currents = [
        clean * rng.normal(1, 0.005, 9)[ranges] * rng.normal(1, 1e-3, 241) for _ in range(60)
    ]
    errors = [
        np.std(
            station.extract([MeasuredCurve(V_G, i, 0.05, further=known) for i in currents])["v_t"]
        )
        for known in ({}, {"i_range": full_scale})
    ]
    assert errors[1] < min(0.2e-3, errors[0] / 2)


@pytest.mark.parametrize("model", FAMILIES)
def test_commissioning_passes_a_sound_bench_and_writes_its_record(
    cli, write_recipe, tmp_path, model
):
    out = tmp_path / "record.txt"
    said = cli("commission", write_recipe(on_family(model)), "--simulate", "--out", out)
    assert (said.status, "FAULT" in said.out) == (0, False)
    assert said.out.count(", resistor: 10") + said.out.count(", resistor: 9.99") == 2
    assert all(
        words in out.read_text() for words in ("pyvisa", "drain, open: noise", "*IDN?", "sweeps")
    )


@pytest.mark.parametrize(
    ("device", "noise", "words"),
    [
        ({"defect": "open"}, 1e-9, ["The noise is high", "no current flows", "may be floating"]),
        (
            {"defect": "short", "short_resistance": 22e3},
            0,
            ["still connected", "22 kohm, not 10 kohm"],
        ),
        ({"defect": "short"}, 0, ["reaches compliance"]),
    ],
)
def test_commissioning_says_in_words_what_is_wrong(
    cli, write_recipe, tmp_path, monkeypatch, device, noise, words
):
    recipe, asked = one_device(), []
    recipe["simulation"] = {"noise_floor": noise, "devices": {"long": device}}
    monkeypatch.setattr(Observer, "ask", lambda _, request, stop: asked.append(bench.live_outputs))
    with station.simulate(write_recipe(recipe)) as bench:
        said = cli(
            "commission", write_recipe(pointed_at(recipe, bench)), "--out", tmp_path / "r.txt"
        )
    assert (said.status, asked) == (1, [[]] * 3)
    assert [text for text in words if text not in said.out] == []


def test_commissioning_records_a_link_that_fails(cli, write_recipe, tmp_path):
    recipe = on_family("2400", timeout=0.3)
    with station.simulate(write_recipe(recipe)) as bench:
        bench._servers["smu2"].close()
        said = cli(
            "commission", write_recipe(pointed_at(recipe, bench)), "--out", tmp_path / "r.txt"
        )
    assert (said.status, "FAULT  smu2" in (tmp_path / "r.txt").read_text()) == (1, True)


def test_a_new_recipe_names_its_guess_and_rehearses_as_a_pmos(cli, tmp_path):
    path, out = tmp_path / "new.toml", tmp_path / "new.h5"
    said = cli("init", path, "--model", "2450", "--resource", "GPIB0::18::INSTR")
    assert "GPIB0::25::INSTR is a guess" in said.err
    mirrored = {
        "devices.dut.polarity": "p",
        "sweeps.transfer.v_g": {"start": 0, "stop": -1.2, "step": 0.02},
        "sweeps.transfer.v_ds": -0.05,
    }
    run = station.run(path, simulate=True, out=out, overrides=mirrored)
    assert run.results["v_t"][0] == pytest.approx(-0.45, abs=2e-3)
