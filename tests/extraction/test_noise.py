"""Accuracy under noise, and whether the reported uncertainty tells the truth."""

import numpy as np
import pytest

import station
from tests.devices import DATA, V_G, ekv, model_curve, noisy


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(
    ("relative", "floor", "limit"), [(1e-3, 1e-13, 0.1e-3), (1e-2, 1e-12, 0.6e-3)]
)
def test_tcr_is_accurate_and_its_sigma_honest(relative, floor, limit):
    rng = np.random.default_rng(1)
    truth = rng.uniform(0.3, 0.6, 1000)
    curves = [
        noisy(
            model_curve(10 ** rng.uniform(-2, 0), v_t=v_t, n=rng.uniform(1.1, 1.5)),
            relative,
            floor,
            rng,
        )
        for v_t in truth
    ]
    table = station.extract(curves)
    errors = table["v_t"] - truth
    assert (table["status"] == "ok").all()
    assert rms(errors) < limit
    assert 0.60 < np.mean(np.abs(errors) < table["v_t_sigma"]) < 0.78


def test_tcr_on_a_noisy_halo_device_stays_near_its_noise_free_value():
    rng = np.random.default_rng(2)
    for curve in station.read(DATA / "simulated" / "tcad_halo.csv"):
        table = station.extract([curve, *(noisy(curve, 1e-3, 1e-13, rng) for _ in range(40))])
        assert rms(table["v_t"][1:] - table["v_t"][0]) < 0.6e-3


@pytest.mark.parametrize("theta", [0.2, 0.3])
def test_every_method_is_steady_under_noise_and_knows_its_scatter(theta):
    rng = np.random.default_rng(3)
    family = [model_curve(v_ds, theta=theta) for v_ds in (0.05, 1.2)]
    clean = station.extract(family, "all").set_index(["method", "v_ds"]).query("status == 'ok'")
    copies = [noisy(c, 1e-3, 1e-12, rng, device=str(k)) for k in range(150) for c in family]
    groups = station.extract(copies, "all").groupby(["method", "v_ds"])
    assert len(clean) > 38
    for key, v_t in clean["v_t"].items():
        rows = groups.get_group(key)
        assert rms(rows["v_t"] - v_t) < 5e-3, key
        assert 1 / 1.5 < rms(rows["v_t_sigma"]) / rows["v_t"].std() < 1.5, key


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda i, rng: i + 5e-12 + 1e-13 * rng.normal(size=len(i)), id="offset"),
        pytest.param(
            lambda i, rng: i - 5e-12 + 1e-13 * rng.normal(size=len(i)), id="negative offset"
        ),
        pytest.param(lambda i, _: np.round(i, 11), id="exact zeros"),
        pytest.param(lambda i, _: i + 1e-10 * np.exp(-V_G / 0.08), id="leakage in accumulation"),
        pytest.param(lambda i, _: np.minimum(i, 4e-6), id="unflagged compliance"),
        pytest.param(lambda i, _: np.where(V_G == 0.3, 9.9e37, i), id="overflow marker"),
        pytest.param(lambda i, _: np.where(V_G == 0.3, 5 * i, i), id="spike"),
        pytest.param(lambda i, _: np.where(V_G == 0.3, 1.08 * i, i), id="small spike"),
        pytest.param(lambda i, _: np.where(V_G == 0.7, 0, i), id="dropout"),
        pytest.param(lambda i, _: -i, id="source current"),
    ],
)
def test_what_real_curves_do_leaves_tcr_alone(spoil):
    rng = np.random.default_rng(4)
    i_d = spoil(ekv(V_G, 0.05) * (1 + 1e-4 * rng.normal(size=len(V_G))), rng)
    result = station.extract(station.Curve(V_G, i_d, 0.05)).iloc[0]
    assert (result["status"], result["v_t"]) == ("ok", pytest.approx(0.45, abs=0.5e-3))


@pytest.mark.parametrize("shift", np.linspace(0, 0.04, 5))
def test_steps_of_50_mv_are_enough(shift):
    table = station.extract(model_curve(v_g=np.arange(0, 1.21, 0.05), v_t=0.45 + shift))
    assert table["v_t"][0] == pytest.approx(0.45 + shift, abs=0.1e-3)


def test_clipped_points_do_not_move_lem():
    curve = model_curve(theta=0.5)
    clipped = station.Curve(V_G, np.minimum(curve.i_d, 0.8 * curve.i_d.max()), 0.05)
    whole, cut = station.extract([curve, clipped], "lem")["v_t"]
    assert cut == pytest.approx(whole, abs=0.1e-3)


@pytest.mark.parametrize("v_ds", [0.05, 1.0])
@pytest.mark.parametrize("growth", [0.0, 2.0, -3.0], ids=["constant", "rising", "falling"])
def test_leakage_of_any_size_is_taken_off_or_doubted(v_ds, growth):
    rng, v_g = np.random.default_rng(5), np.linspace(0, 1.2, 121)
    channel = ekv(v_g, v_ds)
    leaks = np.geomspace(1e-5, 0.3, 28)[:, None] * channel[45] * np.exp(growth * (v_g - 0.3))
    i_d = (channel + leaks) * (1 + 1e-3 * rng.normal(size=leaks.shape))
    table = station.extract([station.Curve(v_g, i, v_ds) for i in i_d])
    ok = table[table["status"] == "ok"]
    assert ok.index[:10].tolist() == list(range(10))
    assert ((ok["v_t"] - 0.45).abs() < 1e-3 + 4 * ok["v_t_sigma"]).all()
