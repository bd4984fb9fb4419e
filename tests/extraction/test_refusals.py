"""No confident number for a curve that has none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import station
from station import Curve
from station.curves import MeasuredCurve
from tests.devices import V_G, ekv, model_curve

DEAD = {
    "noise": lambda v, noise: 1e-13 * noise,
    "noise about an offset": lambda v, noise: 3e-12 + 1e-13 * noise,
    "quantised noise": lambda v, noise: 1e-12 * np.round(0.4 * noise),
    "drift": lambda v, noise: 1e-13 * np.cumsum(noise),
    "zeros": lambda v, noise: 0 * v,
    "cable leakage": lambda v, noise: 1e-11 * v + 1e-13 * noise,
    "mains hum": lambda v, noise: 1e-9 * np.sin(40 * v + noise[0]) + 1e-12 * noise,
    "drain to source": lambda v, noise: 5e-3 * (1 + 1e-3 * noise),
    "in compliance": lambda v, noise: 0 * v + 1e-2,
    "gate to drain": lambda v, noise: (0.05 - v) / 1e3 * (1 + 1e-3 * noise),
    "gate to drain, clipped": lambda v, noise: np.clip((0.3 - v) / 1e3, -5e-4, 5e-4) + 1e-8 * noise,
    "late contact on a short": lambda v, noise: (
        np.where(v > 0.5, 1e-3, 0) * (1 + 1e-3 * noise) + 1e-12 * noise
    ),
}


@pytest.mark.parametrize("points", [25, 241])
@pytest.mark.parametrize("fault", DEAD)
def test_dead_devices_get_no_value_from_any_method(fault, points):
    rng, v_g = np.random.default_rng(1), np.linspace(0, 1.2, points)
    curves = [
        Curve(v_g, DEAD[fault](v_g, rng.normal(size=points)), v_ds, device=str(k))
        for k in range(100)
        for v_ds in (0.05, 1.0)
    ]
    table = station.extract(curves, "all")
    assert table["v_t"].isna().all()
    assert (table["status"] == "refused").all()


@pytest.mark.parametrize(
    ("curve", "method", "status", "reason"),
    [
        (Curve(V_G, ekv(V_G, 0.05), 0.0), "tcr", "refused", "no_drain_bias"),
        (Curve(V_G[:4], ekv(V_G[:4], 0.05), 0.05), "tcr", "refused", "too_few_points"),
        (Curve([], [], 0.05), "tcr", "refused", "too_few_points"),
        (Curve(V_G, ekv(V_G, 0.05)[::-1], 0.05), "tcr", "refused", "wrong_polarity"),
        (Curve(V_G, ekv(V_G, 0.05), 0.05, polarity="p"), "cc", "refused", "wrong_polarity"),
        (Curve(V_G, ekv(V_G, 0.05), 0.05, i_g=1e-3 * V_G), "lem", "refused", "gate_short"),
        (
            Curve(V_G, ekv(V_G, 0.05), 0.05, i_g=0.2 * ekv(V_G, 0.05)),
            "tcr",
            "suspect",
            "gate_leakage",
        ),
        (Curve(V_G, ekv(V_G, 0.05, temperature=150), 0.05), "tcr", "suspect", "too_steep"),
        (
            Curve(V_G, ekv(V_G, 0.05) + ekv(V_G, 0.05, 0.2, specific=1e-9), 0.05),
            "tcr",
            "suspect",
            "irregular",
        ),
        (model_curve(v_t=0.09), "tcr", "suspect", "no_plateau"),
        (model_curve(v_t=0.0), "tcr", "refused", "no_weak_inversion"),
        (model_curve(v_t=1.25), "tcr", "refused", "not_reached"),
        (model_curve(specific=1e-10), "cc", "refused", "not_reached"),
        (model_curve(), "lem", "suspect", "no_maximum"),
        (model_curve(0.35, theta=0.3), "sd", "suspect", "between_regions"),
        (model_curve(1.0), "lem", "refused", "linear_only"),
        (model_curve(), "qem", "refused", "saturation_only"),
        (model_curve(), "atec", "refused", "saturation_only"),
        (model_curve(), "acc", "refused", "no_reference"),
        (model_curve(0.1), "ctcr-corrected", "refused", "low_v_ds_only"),
        (model_curve(0.005, temperature=30), "tcr", "suspect", "cryogenic"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_doubt_has_its_reason(curve, method, status, reason):
    result = station.extract(curve, method).iloc[0]
    assert (result["status"], result["reason"]) == (status, reason)


def test_regime_overrides_the_region():
    result = station.extract(model_curve(0.35, theta=0.3), "sd", regime="saturation")
    assert result["status"][0] == "ok"


@given(arrays(float, (2, 30), elements=st.floats(width=32)), st.floats(-100, 100), st.booleans())
def test_any_numbers_at_all_give_a_consistent_table(values, v_ds, ordered):
    v_g, i_d = np.sort(values) if ordered else values
    table = station.extract([Curve(v_g, i_d, v_ds), model_curve()], "all")
    assert (np.isfinite(table["v_t"]) == (table["status"] != "refused")).all()
    assert table[table["method"] == "tcr"]["v_t"].iloc[-1] == pytest.approx(0.45, abs=1e-5)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_gate_that_breaks_at_the_first_readings_is_refused(count):
    v_g, current = V_G[:count], np.full(count, 1e-6)
    curve = MeasuredCurve(v_g, current, 0.05, i_g=current, breakdown=True)
    assert set(station.extract(curve, "all")["reason"]) == {"gate_short"}
