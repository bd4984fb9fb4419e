"""Whole wafers, against the simulator's truth."""

import random
import subprocess
import time
from itertools import pairwise

import pandas as pd
import pytest

import station
from station.recipe.loading import load_recipe
from station.running.session import Request, Session
from tests.recipes import small_wafer
from tests.running.processes import command, finished_sweeps, pointed_at, wait_until

DEFECT_BINS = {"open": "open", "short": "short", "gate_short": "breakdown"}


@pytest.fixture
def measure(write_recipe, tmp_path):
    def run(recipe):
        with station.simulate(path := write_recipe(recipe)) as bench:
            done = station.run(path, simulate=bench, out=tmp_path / "run.h5")
            assert (bench.exposure.violations, bench.live_outputs) == ([], [])
        return done, bench

    return run


def errors(results, bench):
    truth = [
        bench.true_v_t(
            row.device, row.v_ds, die=(row.die_x, row.die_y), temperature=row.temperature
        )
        for row in results.itertuples()
    ]
    return (results["v_t"] - truth).abs()


def test_the_map_matches_the_truth_and_every_defect_is_binned(measure):
    recipe = small_wafer(reach=2)
    recipe["simulation"]["wafer"] = {
        "radial_trend": 0.002,
        "x_trend": 0.004,
        "y_trend": -0.003,
        "mismatch": 0.003,
        "opens": 0.08,
        "shorts": 0.12,
        "bad_contacts": 0.08,
        "missed_contacts": 0.08,
    }
    run, bench = measure(recipe)
    bins = run.bins
    defects = pd.Series([bench.defect(r.device, (r.die_x, r.die_y)) for r in bins.itertuples()])
    assert set(defects) == {"", *DEFECT_BINS, "bad_contact", "missed_contact"}
    for defect, name in DEFECT_BINS.items():
        assert set(bins["bin"][defects == defect]) == {name}
    assert "pass" not in set(bins["bin"][defects == "bad_contact"])
    assert set(bins["bin"][defects.isin(["", "missed_contact"])]) == {"pass"}
    trusted = run.results[run.results["status"] == "ok"]
    assert len(trusted) == 2 * defects.isin(["", "missed_contact"]).sum()
    assert errors(trusted, bench).max() < 1e-3


def test_an_open_is_probed_twice_and_its_other_sweeps_are_skipped(measure):
    recipe = small_wafer(reach=0)
    recipe["simulation"]["devices"]["long"]["defect"] = "open"
    run, bench = measure(recipe)
    assert run.sweeps["ending"][run.sweeps["device"] == "long"].tolist() == ["reprobed", "open"]
    assert bench.exposure.touchdowns == 3


def test_limits_bin_each_device_and_die(measure, cli, write_recipe, tmp_path):
    recipe = small_wafer()
    recipe["simulation"]["wafer"] = {"x_trend": 0.05}
    recipe["limits"] = [{"device": "long", "v_ds": 0.05, "min": 0.42, "max": 0.48}]
    bins = measure(recipe)[0].bins
    long = bins[bins["device"] == "long"]
    assert set(zip(long["die_x"], long["bin"], strict=True)) == {
        (-1, "low"),
        (0, "pass"),
        (1, "high"),
    }
    assert set(bins["die_bin"][bins["die_x"] == 1]) == {"high"}
    said = cli("run", write_recipe(recipe), "--simulate", "--out", tmp_path / "b.h5", "--no-report")
    assert "3 of 9 dies pass (33.3 %)" in said.err


def test_a_row_of_failed_dies_stops_the_run(write_recipe, tmp_path):
    recipe = small_wafer()
    recipe["simulation"]["wafer"] = {"opens": 1.0}
    recipe["wafer"]["max_failed_dies"] = 2
    with pytest.raises(station.RunError, match="No device worked on 2 dies in a row"):
        station.run(write_recipe(recipe), simulate=True, out=tmp_path / "run.h5")
    assert len(station.Run(tmp_path / "run.h5").bins) == 6


def test_each_temperature_is_measured_on_the_chuck(measure):
    recipe = small_wafer(reach=0) | {"conditions": {}}
    recipe["temperatures"] = [{"setpoint": 300.0}, {"setpoint": 358.0, "band": 0.2}]
    recipe["simulation"]["devices"]["long"]["temperature_coefficient"] = -1e-3
    run, bench = measure(recipe)
    assert run.results["temperature"].tolist() == [300] * 6 + [358] * 6
    assert errors(run.results, bench).max() < 1e-3
    assert (run.sweeps["measured_temperature"] - run.sweeps["temperature"]).abs().max() <= 0.5


def test_a_dry_run_steps_the_route_without_contact_or_bias(cli, write_recipe, tmp_path):
    with station.simulate(path := write_recipe(small_wafer())) as bench:
        assert Session(load_recipe(path), Request(simulate=bench, out=tmp_path / "a.h5")).walk()
    assert (bench.exposure.touchdowns, list(bench.exposure.changes)) == (0, [])
    said = cli("run", path, "--simulate", "--dry-run")
    assert (said.status, said.err.count("Over die")) == (0, 18)
    assert not list(tmp_path.glob("*.h5"))


@pytest.mark.parametrize(
    ("dies", "count"),
    [
        ([[0, 0], [5, 5], [0, 1]], 3),
        ({"file": "map.csv"}, 2),
        ({"diameter": "50 mm", "pitch": ["10 mm", "10 mm"], "edge_exclusion": "3 mm"}, 9),
    ],
)
def test_dies_can_be_listed_mapped_or_fitted(write_recipe, tmp_path, dies, count):
    (tmp_path / "map.csv").write_text("Y;X\n1;2\n-1;0\n")
    recipe = small_wafer()
    recipe["wafer"]["dies"] = dies
    assert len(set(load_recipe(write_recipe(recipe)).plan.dies)) == count


def test_a_grid_is_walked_one_step_at_a_time(write_recipe):
    dies = load_recipe(write_recipe(small_wafer(reach=3))).plan.dies
    steps = {abs(a[0] - b[0]) + abs(a[1] - b[1]) for a, b in pairwise(dies)}
    assert (len(dies), steps) == (49, {1})


def test_kills_and_resumes_lose_and_repeat_no_sweep(write_recipe, tmp_path):
    recipe, out, chance = small_wafer(), tmp_path / "run.h5", random.Random(6)
    recipe["simulation"]["time_scale"] = 0.02
    path, kept = write_recipe(recipe), pd.DataFrame()
    for kill in range(3):
        with command("run", path, "--simulate", "--out", out, *["--resume"] * bool(kill)):
            goal = len(kept) + 3
            wait_until(lambda goal=goal: finished_sweeps(out) >= goal)
            time.sleep(chance.uniform(0, 0.1))
        sweeps = station.Run(out).sweeps
        assert sweeps[: len(kept)].equals(kept) or not kill
        kept = sweeps
    assert len(kept) < 54
    run = station.run(path, simulate=True, out=out, resume=True)
    assert run.sweeps[: len(kept)].equals(kept)
    assert len(run.sweeps) == len(run.sweeps.groupby(["visit", "step"])) == len(run.results) == 54
    assert set(run.bins["bin"]) == {"pass"}


def test_a_failed_run_resumes_but_not_with_another_recipe(write_recipe, tmp_path):
    recipe, out = small_wafer(), tmp_path / "run.h5"
    recipe["instruments"]["matrix"]["timeout"] = 0.3
    with station.simulate(path := write_recipe(recipe)) as bench:
        bench.inject("dead", "matrix", after=700)
        with pytest.raises(station.RunError, match="--resume"):
            station.run(path, simulate=bench, out=out)
    assert 0 < finished_sweeps(out) < 54
    recipe["sweeps"]["nmos"]["v_ds"] = [0.05, 0.9]
    with pytest.raises(
        station.InputError, match=r"nmos.v_ds was \[0.05, 1.0\] and is now \[0.05, 0.9"
    ):
        station.run(write_recipe(recipe, "other.toml"), simulate=True, out=out, resume=True)
    assert len(station.run(path, simulate=True, out=out, resume=True).results) == 54


def test_a_manual_prober_asks_the_operator_with_the_outputs_off(write_recipe, tmp_path):
    recipe = small_wafer(reach=0)
    recipe["instruments"]["prober"] = {"model": "manual"}
    with station.simulate(write_recipe(recipe)) as bench:
        live = write_recipe(pointed_at(recipe, bench))
        with command("run", live, "--out", tmp_path / "a.h5", stdin=subprocess.PIPE) as process:
            asked = []
            for line in process.stderr:
                if "press Enter" in line:
                    assert bench.live_outputs == []
                    asked.append(line.split(" Then")[0])
                    with bench._world.lock:
                        if "Move" in line:
                            bench._world.move((0, 0), int(line.split("subsite ")[1][0]))
                        else:
                            bench._world.set_contact("Land" in line)
                    process.stdin.write("\n")
                    process.stdin.flush()
            assert process.wait() == 0
    assert asked[1:3] == [
        "Move to die (0, 0), subsite 0, with the probes clear.",
        "Land the probes.",
    ]
    assert (len(asked), bench.exposure.violations) == (6, [])
    assert errors(station.Run(tmp_path / "a.h5").results, bench).max() < 1e-3


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "1.5", "nan", "inf", ""])
def test_a_die_map_with_a_bad_cell_is_refused_not_shortened(write_recipe, tmp_path, cell):
    (tmp_path / "map.csv").write_text(f"# by hand\nx,y\n1.0E+00,0\n#2,0\n{cell},2\n")
    recipe = small_wafer()
    recipe["wafer"]["dies"] = {"file": "map.csv"}
    with pytest.raises(station.InputError, match="line 5: x and y must be whole"):
        load_recipe(write_recipe(recipe))


def test_a_broken_gate_is_left_alone_at_later_temperatures_and_on_resuming(write_recipe, tmp_path):
    recipe = small_wafer(reach=0) | {"conditions": {}}
    recipe["temperatures"] = [{"setpoint": 300.0}, {"setpoint": 358.0}]
    recipe["simulation"]["devices"]["long"]["defect"] = "gate_short"
    for resume in (False, True):
        run = station.run(write_recipe(recipe), simulate=True, out=tmp_path / "a.h5", resume=resume)
        assert run.sweeps["ending"][run.sweeps["device"] == "long"].tolist() == ["breakdown"]
    assert run.bins["die_bin"].tolist() == ["breakdown"] * 5


def test_no_die_passes_before_its_last_temperature(write_recipe, tmp_path):
    recipe = small_wafer(reach=0) | {"conditions": {}}
    recipe["temperatures"] = [{"setpoint": 300.0}, {"setpoint": 358.0, "timeout": 1.0}]
    with pytest.raises(station.RunError):
        station.run(write_recipe(recipe), simulate=True, out=tmp_path / "run.h5")
    bins = station.Run(tmp_path / "run.h5").bins
    assert (bins["bin"].tolist(), set(bins["die_bin"])) == (["pass"] * 3, {"incomplete"})
