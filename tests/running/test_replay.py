"""A simulated bench that replays measured curves, and is as awkward as a real one."""

from dataclasses import replace

import numpy as np
import pytest

import station
from tests.devices import DATA, V_G, ekv, halo_curves, model_curve
from tests.recipes import one_device, small_wafer

HALO = DATA / "simulated" / "tcad_halo.csv"


def replaying(file, **sweep):
    recipe = one_device(**sweep)
    recipe["simulation"] = {"devices": {"long": {"curves": str(file)}}}
    return recipe


@pytest.fixture
def run(write_recipe, tmp_path):
    names = (tmp_path / f"{k}.h5" for k in range(100))
    return lambda recipe: station.run(write_recipe(recipe), simulate=True, out=next(names))


def test_the_device_passes_the_files_currents(run):
    done = run(replaying(HALO, v_g={"start": 0, "stop": 1, "step": 0.01}, v_ds=[0.05, 0.1]))
    for curve in done.curves():
        source = next(c for c in halo_curves() if c.v_ds == curve.v_ds)
        assert curve.i_d == pytest.approx(np.interp(curve.v_g, source.v_g, source.i_d), rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_it_interpolates_between_readings_and_biases(run, tmp_path, sign):
    coarse = [model_curve(v_ds, V_G[::10]) for v_ds in (0.05, 0.6, 1.2)]
    curves = [replace(c, v_g=sign * c.v_g, i_d=sign * c.i_d, v_ds=sign * c.v_ds) for c in coarse]
    station.export(curves, tmp_path / "coarse.csv")
    v_g = {"start": 0, "stop": sign * 1.2, "step": 0.01}
    recipe = replaying("coarse.csv", v_g=v_g, v_ds=[sign * 0.05, sign * 0.9])
    recipe["devices"][0]["polarity"] = "n" if sign > 0 else "p"
    for curve in run(recipe).curves():
        true = ekv(sign * curve.v_g, abs(curve.v_ds))
        # No curve tells where between 0.6 and 1.2 V the drain saturates.
        assert sign * curve.i_d == pytest.approx(true, rel=0.005 if abs(curve.v_ds) < 0.6 else 0.05)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"v_g": {"start": 0, "stop": 1.45, "step": 0.05}}, "V_GS = 1.45 V"),
        ({"v_ds": 1.45}, "V_DS = 1.45 V"),
        ({"v_ds": 0.002}, "V_DS = 0.002 V"),
    ],
)
def test_a_sweep_that_leaves_the_file_is_refused(run, change, words):
    sweep = {"v_g": {"start": 0, "stop": 1, "step": 0.05}, "v_ds": 0.05} | change
    with pytest.raises(station.InputError, match=f"{words}, and .* covers only"):
        run(replaying(HALO, **sweep))


def test_a_missing_file_or_a_model_key_beside_it_is_named(run):
    with pytest.raises(station.InputError, match=r"long\.curves: .*absent\.csv"):
        run(replaying("absent.csv"))
    recipe = replaying(HALO)
    recipe["simulation"]["devices"]["long"]["v_t"] = 0.3
    with pytest.raises(station.InputError, match="v_t"):
        run(recipe)


def test_a_foundry_device_gives_the_thresholds_of_its_file(cli, write_recipe, tmp_path, measured):
    file = measured / "corpus/ihp/SG13_nmos~W10u0_L1u2_S541_2~dc_idvg~300K.mdm"
    own = station.extract([curve for curve in station.read(file) if curve.v_bs == 0])
    v_g = {"start": -0.5, "stop": 1.3, "step": 0.01}
    recipe = replaying(file, v_g=v_g, v_ds=own["v_ds"].tolist())
    recipe["devices"][0]["max_voltage"] = 1.8
    recipe["simulation"] |= {"noise": 1e-3, "noise_floor": 1e-13}
    assert cli("run", write_recipe(recipe), "--simulate", "--out", tmp_path / "a.h5").status == 0
    found = station.Run(tmp_path / "a.h5").results
    assert (len(found), set(found["status"]), (tmp_path / "a.html").exists()) == (3, {"ok"}, True)
    bars = np.hypot(found["v_t_sigma"], own["v_t_sigma"])
    assert ((found["v_t"] - own["v_t"]).abs() < 2 * bars).all()


def departure(run, **effects):
    """Each reading, and the model's current there."""
    recipe = one_device(v_g={"start": 0, "stop": 1.2, "step": 0.002}, v_ds=0.05)
    recipe["simulation"] = {"seed": 3, **effects}
    (curve,) = run(recipe).curves()
    return curve, ekv(curve.v_g, 0.05)


def test_each_range_has_one_gain_and_the_offset_is_on_every_reading(run):
    curve, true = departure(run, range_gain=0.03)
    steps = np.abs(np.diff(curve.i_d / true)[true[1:] > 1e-10]) > 2e-4
    changes = np.log10(true[1:][true[1:] > 1e-10][steps])
    assert changes == pytest.approx([-9, -8, -7, -6, -5], abs=0.12)
    curve, true = departure(run, offset="-2 pA")
    assert (curve.i_d - true)[true < 1e-9] == pytest.approx(-2e-12, abs=1e-13)


def test_traps_move_the_threshold_by_the_stated_volts(run):
    def shifts(**effects):
        curve, true = departure(run, **effects)
        return (curve.v_g - np.interp(np.log(curve.i_d), np.log(true), curve.v_g))[50:-10]

    two_levels = shifts(telegraph_noise="2 mV", telegraph_readings=10)
    assert np.abs(two_levels) == pytest.approx(1e-3, abs=1e-4)
    assert (np.abs(np.diff(two_levels)) > 1e-3).mean() == pytest.approx(0.1, abs=0.04)
    slow = shifts(flicker_noise="1 mV")
    assert np.sqrt(np.mean(slow**2)) == pytest.approx(1e-3, rel=0.3)
    assert np.corrcoef(slow[:-3], slow[3:])[0, 1] > 0.3


def test_a_measurement_that_cannot_decide_is_told_from_a_bad_die(cli, write_recipe, tmp_path):
    recipe = small_wafer()
    recipe["devices"], recipe["simulation"]["devices"] = recipe["devices"][:1], {}
    recipe["simulation"] |= {"noise_floor": 5e-9, "wafer": {"opens": 0.3}}
    with station.simulate(path := write_recipe(recipe)) as bench:
        opens = sum(bool(bench.defect("long", (x, y))) for x in (-1, 0, 1) for y in (-1, 0, 1))
    said = cli("run", path, "--simulate", "--out", tmp_path / "a.h5")
    assert 0 < opens < 9
    words = f"0 good, {opens} bad, {9 - opens} undecided"
    assert words in said.out + said.err
    assert words in (tmp_path / "a.html").read_text("utf-8")
