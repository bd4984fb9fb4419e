"""Your own tests of your own recipe, against the simulator: `pytest examples/test_my_recipe.py`."""

from pathlib import Path

import pytest

import station

RECIPE = Path(__file__).with_name("threshold_against_v_ds.toml")
HIGHEST = 1.2  # volts between any two terminals


@pytest.fixture
def bench():
    with station.simulate(RECIPE) as simulation:
        yield simulation
    assert simulation.live_outputs == []
    assert simulation.exposure.largest_difference <= HIGHEST
    assert simulation.exposure.violations == []


def test_the_recipe_resolves_the_threshold_to_a_millivolt(bench, tmp_path):
    run = station.run(RECIPE, simulate=bench, out=tmp_path / "run.h5")
    found = run.results.query("method == 'tcr'")
    truth = [bench.true_v_t(row.device, row.v_ds) for row in found.itertuples()]
    assert found["v_t"].tolist() == pytest.approx(truth, abs=1e-3)


def test_a_gate_that_breaks_down_gets_no_more_sweeps(bench, tmp_path):
    bench.inject("breakdown", after=100)
    run = station.run(RECIPE, simulate=bench, out=tmp_path / "run.h5")
    assert run.sweeps["ending"].tolist() == ["breakdown"]
