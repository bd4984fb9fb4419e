"""A driver from outside the package gets the limits, sequencing, lock and guard of ours."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import station
from drivers.models import MODELS
from tests.recipes import one_device
from tests.running.processes import command, pointed_at, wait_until

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_instrument.py"
NAME = "source-and-ammeter"


@pytest.fixture
def recipe():
    station.register_instrument(NAME, runpy.run_path(str(EXAMPLE))["SourceAndAmmeter"])
    tables = one_device(v_g={"start": 0, "stop": 1.2, "step": 0.03}, v_ds=0.05)
    tables["instruments"] = {
        n: {"model": NAME, "resource": f"GPIB0::{len(n)}::INSTR"} for n in ("gate", "drain")
    }
    tables["terminals"] = {n: {"instrument": n} for n in ("gate", "drain")}
    yield tables
    del MODELS[NAME]


def installed_in(folder):
    """An environment in which a package declares the example."""
    shutil.copy(EXAMPLE, folder)
    (info := folder / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1\n")
    entry = f"[vt_station.instruments]\n{NAME} = own_instrument:SourceAndAmmeter\n"
    (info / "entry_points.txt").write_text(entry)
    found_in = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    return os.environ | {"PYTHONPATH": found_in}


def test_the_example_passes_the_contract_tests(tmp_path):
    tried = subprocess.run(
        [sys.executable, "-m", "pytest", "-v", "tests/instruments/meters/test_contract.py"],
        cwd=EXAMPLE.parents[1],
        env=installed_in(tmp_path) | {"VT_STATION_TEST_MODEL": NAME},
        capture_output=True,
        text=True,
        check=False,
    )
    assert tried.returncode == 0, tried.stdout
    assert f"{NAME}-socket] PASSED" in tried.stdout


def test_the_example_measures_the_threshold_within_the_limits(recipe, write_recipe, tmp_path):
    with station.simulate(path := write_recipe(recipe)) as bench:
        run = station.run(path, simulate=bench, out=tmp_path / "a.h5")
        assert (bench.live_outputs, list(bench.exposure.changes)[-2:]) == (
            [],
            [("drain", 0), ("gate", 0)],
        )
    assert run.results["v_t"].item() == pytest.approx(0.45, abs=1e-3)
    recipe["sweeps"]["nmos"]["v_ds"], recipe["devices"][0]["max_voltage"] = 30.0, 40.0
    with pytest.raises(station.InputError, match="reaches 21 V, not 30 V"):
        station.run(write_recipe(recipe), simulate=True)


@pytest.mark.parametrize("way", ["script", "entry point"])
def test_a_killed_run_leaves_its_outputs_off(recipe, write_recipe, tmp_path, way):
    recipe["simulation"]["time_scale"] = 1
    recipe["devices"][0]["max_step"] = 0.1
    with station.simulate(write_recipe(recipe)) as bench:
        path = write_recipe(pointed_at(recipe, bench))
        if way == "script":
            own = EXAMPLE.read_text().partition("    run = ")[0] + f"    station.run({str(path)!r})"
            (tmp_path / "lab.py").write_text(own)
            started = subprocess.Popen(
                [sys.executable, "lab.py"], cwd=tmp_path, stderr=subprocess.PIPE
            )
        else:
            started = command("run", path, cwd=tmp_path, env=installed_in(tmp_path))
        with started as process:
            try:
                wait_until(lambda: bench.exposure.highest.get("gate", 0) > 0.25)
            finally:
                process.kill()
            assert "now off" in str(process.communicate()[1])
        assert (bench.live_outputs, max(bench.exposure.largest_step.values())) == ([], 0.1)


@pytest.mark.usefixtures("recipe")
def test_an_unfit_driver_or_name_is_refused():
    class Half(station.SourceMeter):
        max_voltage = 1.0

    for name, driver, words in [
        ("half", Half, "lacks close, connect, .*max_current"),
        ("b1500", MODELS[NAME].own.KIND, "built-in"),
        ("mine", dict, "subclass of station.SourceMeter"),
    ]:
        with pytest.raises(station.InputError, match=words):
            station.register_instrument(name, driver)
