"""A new kind of sweep has one place to go, and our packages' names survive a lab's folder."""

import subprocess
import sys

import pytest

import station
from procedures.plan import Routine
from station.kinds import KINDS
from station.kinds.kind import Kind, Line, Plot, SweepKeys
from station.values import Count
from tests.devices import ekv
from tests.recipes import one_device


class ZigzagRoutine(Routine):
    name = "zigzag"

    def measure(self, task):
        values = task.sweep.voltages()
        order = [v for pair in zip(values, values[::-1], strict=True) for v in pair]
        return task.bench.sweep("gate", order[: len(values)], task.sweep.held, task.stop)


class ZigzagKeys(SweepKeys):
    least_points: Count = 2


class Zigzag(Kind):
    routine, keys = ZigzagRoutine(), ZigzagKeys
    plot = Plot("Zigzag readings", "Reading", "Drain current", "Drain")

    def complaint(self, keys):
        return "v_g is too short" * (len(keys.v_g.listed()) < keys.least_points)

    def lines(self, record, points):
        return [Line(range(len(points)), points["i_d"], f"{record['v_ds']} V")]


def test_a_toy_kind_is_checked_run_stored_and_reported(monkeypatch, cli, write_recipe, tmp_path):
    monkeypatch.setitem(KINDS, "zigzag", Zigzag())
    recipe = one_device(kind="zigzag", v_g=[0.5, 0.6, 0.7, 0.8], v_ds=0.05, least_points=4)
    assert "zigzag: V_G from 0.5" in cli("check", write_recipe(recipe), "--simulate").out
    assert cli("run", write_recipe(recipe), "--simulate", "--out", tmp_path / "a.h5").status == 0
    run = station.Run(tmp_path / "a.h5")
    assert run.sweeps["kind"].tolist() == ["zigzag"]
    assert run.points["v_g"].tolist() == [0.5, 0.8, 0.6, 0.7]
    (line,) = station.figures(run)["zigzag"].axes[0].lines
    assert line.get_ydata() == pytest.approx(ekv(run.points["v_g"], 0.05).tolist(), rel=0.01)
    assert "Zigzag readings" in (tmp_path / "a.html").read_text("utf-8")
    for change, words in [
        ({"least_points": 5}, "v_g is too short"),
        ({"least_point": 5}, 'Did you mean "least_points"'),
        ({"v_g": [0, 1, 2, 3]}, "above the 1.5 V allowed"),
        ({"kind": "zigzig"}, 'Did you mean "zigzag"?'),
    ]:
        changed = recipe | {"sweeps": {"nmos": recipe["sweeps"]["nmos"] | change}}
        assert words in cli("check", write_recipe(changed), "--simulate").err


def test_python_gets_the_same_notes_on_likely_slips(write_recipe, tmp_path, caplog):
    recipe = one_device(v_ds=0.05) | {"conditions": {"temperature": 27.0}}
    station.run(write_recipe(recipe), simulate=True, out=tmp_path / "a.h5")
    assert 'Celsius is "27 C"' in caplog.text


def python(folder, *arguments):
    line = [sys.executable, *arguments]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    "own", ["procedures.py", "drivers/__init__.py", "simulated_instruments.py"]
)
def test_a_file_that_hides_one_of_our_packages_is_named_and_not_run(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("print('it ran')")
    named = f"{tmp_path / own.removesuffix('/__init__.py')} hides"
    script = "import station; station.extract, station.export; print('arrays work'); station.run"
    said = python(tmp_path, "-c", script)
    assert (said.stdout, named in said.stderr, "Rename" in said.stderr) == (
        "arrays work\n",
        True,
        True,
    )
    said = python(tmp_path, "-m", "station", "demo")
    assert (said.returncode, said.stdout, said.stderr.startswith(f"Error: {named}")) == (
        2,
        "",
        True,
    )
