"""What real benches and devices do to a curve, planted so that the truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from station.extraction.preparing.regression import differences, regress
from station.extraction.reasons import explained
from tests.devices import V_G, disturbed, ekv, halo_curves, model_curve, noisy, thermal_voltage


def judged(curves, truth, method="tcr"):
    """The share that is ok, its rms error, and the share that is ok and beyond three sigma."""
    table = station.extract(curves, method)
    ok, errors = table["status"] == "ok", table["v_t"] - truth
    wrong = ok & (errors.abs() > 3 * table["v_t_sigma"])
    return ok.mean(), np.sqrt(np.mean(errors[ok] ** 2)), wrong.mean()


@pytest.mark.parametrize("device", ["model", "halo"])
@pytest.mark.parametrize(
    ("effect", "most_error", "most_wrong"),
    [
        ({"gain": 0.005}, 0.3e-3, 0.04),
        ({"gain": 0.03}, 1.5e-3, 0.04),
        ({"flicker": 0.3e-3}, 1e-3, 0.04),
        ({"telegraph": 1e-3}, 1.5e-3, 0.1),
        ({"telegraph": 5e-3}, None, 0.1),
    ],
    ids=str,
)
def test_range_gains_and_traps(device, effect, most_error, most_wrong):
    rng = np.random.default_rng(11)
    clean = halo_curves() if device == "halo" else [model_curve(v) for v in (0.02, 0.1, 1.0)]
    truth = station.extract(clean)["v_t"] if device == "halo" else [0.45] * 3
    copies = 210 // len(clean)
    curves = [disturbed(curve, rng, **effect) for curve in clean * copies]
    ok, error, wrong = judged(curves, np.tile(truth, copies))
    assert wrong <= most_wrong
    if most_error:
        assert ok >= 0.85
        assert error <= most_error + 0.3e-3 * (device == "halo")


@pytest.mark.parametrize("step", [0.005, 0.025, 0.05])
@pytest.mark.parametrize("over_noise", [1, 4, 100, 1e4])
def test_a_sweep_may_start_anywhere_between_the_floor_and_a_clean_foot(step, over_noise):
    rng, curve = np.random.default_rng(12), model_curve(v_g=np.arange(0, 1.2, step))
    curves = [noisy(curve, 1e-3, curve.i_d[0] / over_noise, rng) for _ in range(150)]
    ok, error, wrong = judged(curves, 0.45)
    assert (ok > 0.95, error < 0.3e-3, wrong < 0.03) == (True, True, True)


def test_uneven_steps_on_a_clean_foot_are_no_floor():
    v_g = np.r_[0.09, 0.125, 0.155, 0.2, 0.22, 0.255, 0.3, 0.32, 0.35, np.arange(0.4, 0.9, 0.04)]
    curve = noisy(model_curve(v_g=v_g), 1e-3, 1e-14, np.random.default_rng(13))
    assert station.extract(curve)["v_t_sigma"][0] < 0.3e-3


@pytest.mark.parametrize("method", ["tcr", "ekv"])
@pytest.mark.parametrize("kelvin", [85, 200, 400])
@pytest.mark.parametrize("step", [0.005, 0.02, 0.05])
def test_cold_or_hot_and_fine_or_coarse_an_ok_is_true(method, kelvin, step):
    rng = np.random.default_rng(14)
    truth = rng.uniform(0.45, 0.55, 100)
    v_g = np.arange(-0.2, 1.3, step)
    clean = [model_curve(0.1, v_g, v_t=v_t, temperature=kelvin) for v_t in truth]
    ok, _, wrong = judged([noisy(c, 1e-3, 1e-13, rng) for c in clean], truth, method)
    assert wrong < 0.05
    assert ok > 0.9 or step > 3 * thermal_voltage(kelvin)


@pytest.mark.parametrize("v_ds", [0.01, 0.1, 1.0])
def test_ekv_is_the_models_threshold_even_over_a_floor_that_hides_the_plateau(v_ds):
    curve, rng = model_curve(v_ds, specific=3e-6), np.random.default_rng(15)
    assert station.extract(curve, "ekv")["v_t"][0] == pytest.approx(0.45, abs=2e-5)
    ok, error, wrong = judged([noisy(curve, 1e-3, 2e-9, rng) for _ in range(100)], 0.45, "ekv")
    assert (ok > 0.8, error < 5e-3, wrong < 0.04) == (True, True, True)


def test_cc_is_read_twenty_times_above_the_floor():
    curve, rng = model_curve(1.0), np.random.default_rng(16)
    truth = np.interp(np.log(1e-7), np.log(curve.i_d), V_G)
    ok, error, wrong = judged([noisy(curve, 1e-3, 5e-9, rng) for _ in range(100)], truth, "cc")
    assert (ok > 0.9, error < 2e-3, wrong < 0.04) == (True, True, True)


@given(st.integers(0, 10**6), st.floats(-8.5, -6.5))
def test_cc_lies_between_the_readings_that_bracket_its_current(seed, decade):
    clean = halo_curves()[seed % 7]
    coarse = station.Curve(clean.v_g[seed % 5 :: 5], clean.i_d[seed % 5 :: 5], clean.v_ds)
    curve = disturbed(coarse, np.random.default_rng(seed), gain=0.03, telegraph=5e-3)
    above = np.argmax(curve.i_d > 10**decade)
    v_t = station.extract(curve, "cc", current=10**decade)["v_t"][0]
    assert curve.v_g[above - 1] - 1e-9 <= v_t <= curve.v_g[above] + 1e-9


@pytest.mark.parametrize(
    "i_d",
    [
        pytest.param(ekv(V_G, 0.05) * np.where(V_G > 0.42, 2, 1), id="jump"),
        pytest.param(ekv(V_G - 0.03 * (V_G > 0.35), 0.05), id="trap step"),
        pytest.param(ekv(V_G, 0.05) + 0.01 * ekv(V_G, 0.05, v_t=0.22), id="hump"),
    ],
)
@pytest.mark.parametrize("method", ["tcr", "ekv"])
def test_jumps_and_humps_are_doubted(i_d, method):
    curve = noisy(station.Curve(V_G, i_d, 0.05), 1e-3, 1e-13, np.random.default_rng(17))
    assert station.extract(curve, method)["reason"][0] == "irregular"


def test_a_method_that_lacks_data_says_what_would_help(cli, tmp_path):
    station.export([model_curve(v_g=V_G[V_G > 0.36])], path := tmp_path / "late.csv")
    said = cli("extract", path)
    assert all(
        words in " ".join((said.out + said.err).split()) for words in ("start it lower", "cc")
    )
    assert "finer step" in explained("too_few_points")


def test_parameters_name_the_method_behind_a_trend():
    family = [model_curve(v_ds, v_t=0.45 - 0.05 * v_ds) for v_ds in (0.2, 0.6, 1.0)]
    table = station.parameters(family, "gcc").groupby("parameter").first()
    assert (table["method"]["dibl"], table["method"]["swing"]) == ("gcc", "")
    assert table["value"]["dibl"] == pytest.approx(0.05, abs=1e-3)


@given(st.integers(0, 10**6), st.integers(6, 25))
def test_the_banded_regression_agrees_with_dense_algebra(seed, count):
    rng = np.random.default_rng(seed)
    values, prior = rng.normal(size=(4, 1, count)), rng.uniform(0.1, 10, (1, 3))
    white, jump = rng.uniform(0.01, 1, (2, 1, count))
    linked = np.arange(count)[None] > 0
    found = regress(differences(values, linked), prior, white, jump, linked)
    step = np.diff(np.eye(count), axis=0)
    weight = np.linalg.inv(step @ np.diag(white[0]) @ step.T + np.diag(jump[0, 1:]))
    design, target = step @ values[:3, 0].T, step @ values[3, 0]
    covariance = np.linalg.inv(design.T @ weight @ design + np.diag(1 / prior[0]))
    assert found.coefficients[0] == pytest.approx(covariance @ design.T @ weight @ target)
    assert found.variances[0] == pytest.approx(np.diag(covariance))
