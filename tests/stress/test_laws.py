"""Shifts and their laws, on curves and thresholds from closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from station.extraction.aging import laws_of
from station.extraction.reasons import FIRST_REFUSAL, Reason
from tests.devices import V_G, ekv, model_curve, noisy

TIMES = np.r_[0, np.geomspace(1, 1e4, 13)]


def aged(shifts, times=TIMES, seed=0, **model):
    rng = np.random.default_rng(seed)
    clean = (model_curve(v_t=0.45 + shift, v_g=V_G[::4], **model) for shift in shifts)
    return [noisy(c, 1e-3, 1e-13, rng, stress_time=t) for c, t in zip(clean, times, strict=True)]


def laws(curves, **options):
    return (
        station.parameters(curves, **options)
        .drop_duplicates("parameter", keep="last")
        .set_index("parameter")
    )


def test_the_intervals_cover_the_truth_as_often_as_they_claim():
    rng, sigma, life = np.random.default_rng(2), np.full(len(TIMES), 2e-4), (0.05 / 4e-3) ** 5
    within_sigma = inside = 0
    for _ in range(300):
        found = laws_of(TIMES, rng.normal(0.45 + 4e-3 * TIMES**0.2, sigma), sigma, 0.05)
        within_sigma += abs(found["time_exponent"].value - 0.2) < found["time_exponent"].sigma
        inside += found["time_to_shift_low"].value < life < found["time_to_shift_high"].value
    assert (0.62 < within_sigma / 300 < 0.78, 0.92 < inside / 300 < 0.985) == (True, True)


def test_a_power_law_with_its_lifetime():
    found = laws(aged(5e-3 * TIMES**0.2), target_shift=0.04)
    values = found.loc[["time_exponent", "shift_prefactor", "time_to_shift", "v_t_shift"]]
    assert values["value"].tolist() == pytest.approx([0.2, 5e-3, 8**5, 5e-3 * 1e4**0.2], rel=0.03)
    assert (set(values["status"]), found.loc["time_constant", "reason"]) == (
        {"ok"},
        "no_saturation",
    )
    assert (
        laws(aged(5e-3 * TIMES**0.2), target_shift=0.1).loc["time_to_shift", "reason"]
        == "extrapolated"
    )


def test_a_stretched_exponential_is_not_taken_for_a_power_law():
    found = laws(aged(0.2 * -np.expm1(-((TIMES / 2000) ** 0.45))), target_shift=0.1)
    values = found.loc[["saturation_shift", "time_constant", "stretch_exponent", "time_to_shift"]]
    truth = [0.2, 2000, 0.45, 2000 * math.log(2) ** (1 / 0.45)]
    assert (values["value"].tolist(), set(values["status"])) == (
        pytest.approx(truth, rel=0.02),
        {"ok"},
    )
    assert found.loc["time_exponent", "reason"] == "poor_line"


@pytest.mark.parametrize("seed", range(4))
def test_no_shift_and_a_turnaround_give_no_trusted_law(seed):
    for shifts in (0 * TIMES, 5e-3 * TIMES**0.2 - 3e-4 * TIMES**0.5):
        found = laws(aged(shifts, seed=seed))
        assert "ok" not in set(found.loc[["time_exponent", "time_to_shift"], "status"])
    assert laws(aged(0 * TIMES, seed=seed)).loc["v_t_shift", "reason"] == "within_noise"


def test_gm_and_current_shift_by_their_share():
    fresh, later = aged([0, 0], [0, 100], theta=0.3)
    found = laws([fresh, replace(later, i_d=0.9 * later.i_d)])
    assert found.loc[["gm_shift", "current_shift"], "value"].tolist() == pytest.approx(
        [-0.1] * 2, abs=4e-3
    )
    assert found.loc["time_exponent", "reason"] == "too_few_times"


def test_without_a_fresh_curve_there_is_a_law_but_no_shift():
    found = laws(aged(5e-3 * TIMES[1:] ** 0.2, TIMES[1:]))
    assert found.loc["v_t_shift", "reason"] == "no_fresh_curve"
    assert found.loc["time_exponent", "value"] == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(
    ("head", "scale"), [("stress_time", 1), ("Stress Time (min)", 60), ("t_stress [h]", 3600)]
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_table_with_a_column_of_stress_times(cli, tmp_path, head, scale, order):
    rows = [
        f"{t / scale},{v_g},{i_d},0.05"
        for t in TIMES[::order]
        for v_g, i_d in zip(V_G, ekv(V_G, 0.05, 0.45 + 2e-3 * t**0.3), strict=True)
    ]
    (path := tmp_path / "a.csv").write_text("\n".join([f"{head},v_g,i_d,v_ds", *rows, ""]))
    assert cli("extract", path, "--format", "csv").table["stress_time"].tolist() == pytest.approx(
        TIMES[::order]
    )
    table = cli("parameters", path, "--format", "csv").table.query("parameter == 'time_exponent'")
    assert table[["value", "status"]].to_numpy().tolist() == [[pytest.approx(0.3, abs=1e-3), "ok"]]
    assert "stress (s)" in cli("extract", path).out


def test_a_file_for_each_age(tmp_path):
    for t in (0, 10, 100, 1000):
        rows = (f"{v},{i}" for v, i in zip(V_G, ekv(V_G, 0.05, 0.45 + 2e-3 * t**0.3), strict=True))
        (tmp_path / f"{t}.csv").write_text(
            "\n".join([f"stress time = {t} s", "Vds = 0.05", "Vg,Id", *rows, ""])
        )
    assert laws(station.read(tmp_path)).loc["time_exponent", "value"] == pytest.approx(
        0.3, abs=1e-3
    )
    assert "shift" in station.figures(tmp_path)


@given(st.lists(st.tuples(st.floats(0, 1e9), st.floats(-50, 50), st.floats(0, 1)), max_size=9))
def test_any_thresholds_give_a_finite_value_or_a_reason(points):
    for found in laws_of(*np.reshape(points, (-1, 3)).T, 0.05).values():
        assert math.isfinite(found.value) or found.reason >= FIRST_REFUSAL
        assert found.reason is not Reason.NONE or not found.sigma < 0
