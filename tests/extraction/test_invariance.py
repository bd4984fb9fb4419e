"""What must not change a threshold, and what must change it in a known way."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import wrightomega

import station
from station.extraction.model import inversion_charge, tabulated_charge
from tests.devices import disturbed, halo_curves, model_curve, noisy

FIXED_ORIGIN = ("tm", "nmid", "nrh", "rh")
FIXED_CURRENT = ("cc", "ivth")


@st.composite
def families(draw):
    model = {
        "v_t": draw(st.floats(0.3, 0.6)),
        "n": draw(st.floats(1.1, 1.6)),
        "theta": draw(st.floats(0.1, 0.5)),
    }
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    return [noisy(model_curve(v_ds, **model), 1e-3, 1e-13, rng) for v_ds in (0.03, 1.2)]


def thresholds(curves, without=()):
    table = station.extract(curves, "all")
    return table[~table["method"].isin(without)]["v_t"].to_numpy()


def same(left, right):
    assert np.isfinite(left).sum() > 25
    np.testing.assert_allclose(left, right, atol=1e-6)


@given(families(), st.floats(-3, 3))
def test_shifting_the_gate_shifts_the_threshold(curves, shift):
    shifted = [replace(curve, v_g=curve.v_g + shift) for curve in curves]
    same(thresholds(shifted, FIXED_ORIGIN), thresholds(curves, FIXED_ORIGIN) + shift)


@given(families(), st.integers(-4, 4))  # whole decades, since ranges change at those
def test_scaling_the_current_changes_no_shape_method(curves, decades):
    scaled = [replace(curve, i_d=curve.i_d * 10**decades) for curve in curves]
    same(thresholds(scaled, FIXED_CURRENT), thresholds(curves, FIXED_CURRENT))


@given(families())
def test_reversing_the_sweep_changes_nothing(curves):
    same(
        thresholds([replace(c, v_g=c.v_g[::-1], i_d=c.i_d[::-1]) for c in curves]),
        thresholds(curves),
    )


@given(families())
def test_a_mirrored_pmos_gives_the_mirrored_result(curves):
    mirrored = [replace(c, v_g=-c.v_g, i_d=-c.i_d, v_ds=-c.v_ds) for c in curves]
    same(thresholds(mirrored), -thresholds(curves))


@st.composite
def any_curve(draw):
    """Dense or sparse, clean or disturbed, whole or cut short."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    curve = draw(st.sampled_from([model_curve(), model_curve(1.0, theta=0.3), *halo_curves()]))
    keep = np.arange(len(curve.v_g))[draw(st.integers(0, 60)) :: draw(st.integers(1, 10))]
    if draw(st.booleans()):
        keep = keep[rng.random(len(keep)) < 0.7]
    curve = station.Curve(curve.v_g[keep], curve.i_d[keep], curve.v_ds, temperature=300.0)
    effect = draw(st.sampled_from([{}, {"gain": 0.02}, {"flicker": 1e-3}, {"telegraph": 5e-3}]))
    return disturbed(curve, rng, floor=10 ** draw(st.floats(-14, -8)), **effect)


@given(st.lists(any_curve(), min_size=2, max_size=5), st.randoms())
def test_batch_order_and_padding_change_no_result(curves, chance):
    curves = [replace(curve, device=str(k)) for k, curve in enumerate(curves)]
    long = replace(model_curve(v_g=np.linspace(-1, 3, 700)), device="long")
    company = chance.sample([*curves, long], len(curves) + 1)
    together = station.extract(company, "all")
    for curve in curves:
        alone, beside = station.extract(curve, "all"), together[together["device"] == curve.device]
        assert alone["reason"].tolist() == beside["reason"].tolist()
        for column in ("v_t", "v_t_sigma"):
            np.testing.assert_allclose(alone[column], beside[column], atol=1e-6)


@given(st.floats(-500, 1e5))
def test_the_charge_is_half_of_wrights_omega(potential):
    expected = wrightomega(potential + np.log(2)) / 2
    assert inversion_charge(np.array(potential)) == pytest.approx(expected, rel=1e-12)


def test_a_dual_sweep_in_bare_arrays_is_two_curves():
    out, back = model_curve(), model_curve(v_t=0.46)
    dual = station.Curve([*out.v_g, *back.v_g[::-1]], [*out.i_d, *back.i_d[::-1]], 0.05)
    table = station.extract(dual)
    assert table["direction"].tolist() == ["forward", "reverse"]
    assert table["v_t"].tolist() == pytest.approx([0.45, 0.46], abs=1e-5)


@given(st.lists(st.floats(-100, 1e4), min_size=1, max_size=20))
def test_the_table_of_charges_agrees_with_wrights_omega(potentials):
    exact = wrightomega(np.array(potentials) + np.log(2)) / 2
    assert tabulated_charge(np.array(potentials)) == pytest.approx(exact, rel=1e-8, abs=0)
