"""A corrected recipe goes on, an absurd one is refused, and the plan hides no voltage."""

import h5py
import pytest

import station
from tests.recipes import one_device, small_wafer, to_toml


@pytest.fixture
def failed(write_recipe, tmp_path):
    """A wafer whose second setpoint is mistyped, and a way to resume it."""
    recipe = small_wafer() | {"conditions": {}}
    recipe["wafer"]["dies"] = [[0, 0], [1, 0]]
    recipe["temperatures"] = [{"setpoint": 300.0, "soak": 0}, {"setpoint": 3500.0, "soak": 0}]
    with pytest.raises(station.RunError):
        station.run(write_recipe(recipe), simulate=True, out=tmp_path / "run.h5")
    recipe["temperatures"][1]["setpoint"] = 350.0
    return recipe, lambda: station.run(
        write_recipe(recipe), simulate=True, out=tmp_path / "run.h5", resume=True
    )


def test_a_corrected_setpoint_resumes_and_is_recorded(failed, tmp_path):
    before = station.Run(tmp_path / "run.h5").points
    run = failed[1]()
    assert run.results["temperature"].tolist() == [300.0] * 12 + [350.0] * 12
    assert run.points[: len(before)].equals(before)
    assert run.events["message"].str.contains("setpoint was 3500.0 and is now 350.0").sum() == 1
    with h5py.File(run.path) as file:
        assert b"3500.0" in b"".join(file["remarks"]["message"])
    assert "3500" not in run.recipe


def test_dies_and_biases_can_be_added_and_nothing_is_taken_twice(failed):
    recipe, resume = failed
    recipe["wafer"]["dies"].insert(0, [-1, 0])
    recipe["sweeps"]["nmos"]["v_ds"] = [0.02, 0.05, 1.0]
    run = resume()
    taken = run.results.groupby(["temperature", "die_x", "device", "v_ds"]).size()
    assert taken.tolist() == [1] * (2 * 3 * 8)
    assert (len(run.bins), set(run.bins["bin"])) == (18, {"pass"})


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r["temperatures"][0].update(setpoint=310.0),
        lambda r: r["devices"][1].update(length=2e-6),
        lambda r: r["sweeps"]["pmos"].update(integration=2),
        lambda r: r["wafer"].update(id="W2"),
        lambda r: r["wafer"]["dies"].pop(),
        lambda r: r["extraction"].update(current=1e-8),
        lambda r: r["terminals"]["drain"].update(channel=3),
        lambda r: r["instruments"]["analyzer"].update(model="4200a"),
    ],
)
def test_a_change_that_touches_a_finished_sweep_is_refused(failed, tmp_path, change):
    before = (tmp_path / "run.h5").read_bytes()
    change(failed[0])
    with pytest.raises(station.InputError, match=r"touches \d+ finished sweeps"):
        failed[1]()
    assert (tmp_path / "run.h5").read_bytes() == before


def huge_plan():
    fine = {"start": 0.0001, "stop": 1.0, "step": 0.0001}
    return to_toml(one_device(v_ds=fine, v_g=fine | {"stop": 1.2}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (huge_plan, "120,000,000 readings on each die"),
        (lambda: "a = " + "1" * 2**20, "over 4096 characters"),
        (lambda: 'a = "' + "1 " * 2**19 + '"', "over 4096 characters"),
        (lambda: "a." * 2**19 + "b = 1", "over 4096 characters"),
        (lambda: "[" + "a . " * 2**18 + "b]", "more than 16 parts"),
        (lambda: "a = " + "[" * 2**20, "16 deep"),
        (lambda: "a = " + "[" * 20 + "]" * 20, "16 deep"),
        (lambda: "[[devices]]\n" * 20_000, "more than 10,000 entries"),
    ],
)
def test_absurd_input_is_refused_in_a_line(cli, tmp_path, text, words):
    (path := tmp_path / "recipe.toml").write_text(text())
    said = cli("check", path, "--simulate")
    assert (said.status, words in said.err, len(said.err) < 500) == (2, True, True), said.err[:500]


def test_the_plan_shows_each_terminals_extremes(cli, write_recipe):
    recipe = one_device(v_g=[0, 20, 40, 0, -40, 0, 40], v_ds=[1, 2], drain_compliance=1e-3)
    recipe["devices"][0] |= {"max_voltage": 50, "max_step": 2}
    plan = cli("check", write_recipe(recipe), "--simulate").out
    assert "V_G from 0 to 40 to -40 to 40 V" in plan
    assert "extremes: V_G -40 to 40 V, V_D 0 to 2 V, in steps of at most 2 V" in plan
