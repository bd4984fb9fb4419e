"""The example that puts our procedure into pymeasure's window."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

import station
from tests.recipes import one_device
from tests.viewing.displays import need_qt

need_qt()

EXAMPLE = Path(__file__).parents[2] / "examples" / "managed_window.py"


@pytest.fixture
def queued(qtbot, tmp_path):
    def queue(bench):
        window = runpy.run_path(str(EXAMPLE))["TransferWindow"]()
        qtbot.addWidget(window)
        window.show()
        window.directory, window.filename = str(tmp_path), "curve"
        window.inputs.resource.setValue(bench.resources["analyzer"])
        window.inputs.library.setValue("@py")
        window.queue()
        return window

    return queue


def test_it_measures_a_curve_that_extract_reads(queued, qtbot, write_recipe, tmp_path):
    with station.simulate(write_recipe()) as bench:
        window = queued(bench)
        qtbot.waitUntil(lambda: not window.manager.is_running(), timeout=30_000)
        assert bench.live_outputs == []
    (path,) = tmp_path.glob("curve*.csv")
    assert len(pd.read_csv(path, comment="#")) == 241
    assert station.extract(station.read(path))["v_t"].item() == pytest.approx(0.45, abs=3e-4)


def test_closing_it_ends_the_sweep_first(queued, qtbot, write_recipe):
    recipe = one_device()
    recipe["simulation"]["time_scale"] = 1
    with station.simulate(write_recipe(recipe)) as bench:
        window = queued(bench)
        qtbot.waitUntil(lambda: bool(bench.live_outputs), timeout=30_000)
        window.close()
        qtbot.waitUntil(lambda: not window.isVisible(), timeout=30_000)
        assert bench.live_outputs == []
