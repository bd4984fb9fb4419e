"""The methods that are measurements of their own, against the same methods on a stored curve."""

import pytest

import station
from tests.recipes import one_device

RANGE = {"start": 0.0, "stop": 1.2}


def with_second_sweep(method, drain, polarity="n", **second):
    sign = 1 if polarity == "n" else -1
    recipe = one_device(v_g={"start": 0.0, "stop": sign * 1.2, "step": 0.005}, v_ds=[sign * drain])
    recipe["sweeps"]["second"] = recipe["sweeps"]["nmos"] | second
    recipe["devices"][0] |= {"sweep": ["nmos", "second"], "polarity": polarity}
    recipe["extraction"]["methods"] = [method]
    return recipe


@pytest.fixture
def run(write_recipe, tmp_path):
    return lambda recipe: station.run(write_recipe(recipe), simulate=True, out=tmp_path / "a.h5")


@pytest.mark.parametrize("v_t", [0.15, 0.45, 0.9])
@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_ivth_agrees_with_cc_in_at_most_15_readings(run, polarity, sign, v_t):
    v_g = {"start": 0.0, "stop": sign * 1.2}
    recipe = with_second_sweep("cc", 0.05, polarity, kind="ivth", v_g=v_g)
    recipe["simulation"]["devices"]["long"] = {"v_t": sign * v_t}
    done = run(recipe)
    assert done.results["status"].tolist() == ["ok", "ok"]
    assert done.results["v_t"][1] == pytest.approx(done.results["v_t"][0], abs=1e-3)
    assert done.sweeps["point_count"][1] <= 15


def test_atec_on_the_bench_agrees_with_atec_on_the_curve(run):
    recipe = with_second_sweep("atec", 1.2, kind="atec", v_g=RANGE)
    results = run(recipe).results
    assert results["v_t"][1] == pytest.approx(results["v_t"][0], abs=2e-3)


def test_vvd_sweeps_the_source_and_agrees_with_cc(run):
    v_s = {"start": 0.9, "stop": 0.3, "step": 0.002}
    recipe = with_second_sweep("cc", 0.6, kind="vvd", v_g=[1.0], v_d=1.2, v_s=v_s, v_ds=None)
    recipe["terminals"]["source"] = {"instrument": "analyzer", "channel": 3}
    results = run(recipe).results
    assert results["method"].tolist() == ["cc", "vvd"]
    assert results["v_t"][1] == pytest.approx(results["v_t"][0], abs=1e-3)
    assert results["v_bs"][1] == pytest.approx(results["v_t"][1] - 1.0, abs=2e-3)


@pytest.mark.parametrize("kind", ["ivth", "atec"])
@pytest.mark.parametrize("defect", ["open", "short", "gate_short"])
def test_a_search_finds_no_threshold_in_a_dead_device(run, kind, defect):
    recipe = one_device(kind=kind, v_g=RANGE, v_ds=[1.0])
    recipe["simulation"]["devices"]["long"] = {"defect": defect}
    assert run(recipe).results["status"].tolist() == ["refused"]


def test_output_curves_are_stored_and_give_no_threshold(run):
    recipe = one_device(kind="output", v_g=[0.6, 1.2], v_ds=RANGE | {"step": 0.05})
    done = run(recipe)
    assert (len(done.points), len(done.results), done.curves()) == (50, 0, [])
    saturated = done.points.groupby("v_g")["i_d"].max()
    assert saturated[1.2] > 10 * saturated[0.6]
