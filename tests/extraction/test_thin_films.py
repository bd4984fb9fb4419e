"""Loops, on/off ratios, mobility and contacts of thin-film transistors."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from station.curves import own_legs
from tests.devices import ekv, thermal_voltage
from tests.recipes import one_device

EXAMPLE = Path(__file__).parents[2] / "examples" / "thin_film.toml"
UP = np.linspace(-40, 40, 161)
N = 2 / np.log(10) / thermal_voltage()  # for 2 V a decade


def table_of(curves, **options):
    return station.parameters(curves, **options).groupby("parameter").first()


def square_law(v_g, v_t, v_ds=50.0, gain=1e-8, floor=1e-12):
    overdrive = np.logaddexp(0, (v_g - v_t) / 0.3) * 0.3
    across = np.minimum(v_ds, overdrive)
    return gain * (overdrive - across / 2) * across + floor


@pytest.mark.parametrize("source", ["arrays", "file", "run"])
def test_a_loop_with_a_lead_in_pairs_its_full_legs(source, tmp_path, write_recipe):
    v_g = np.r_[UP[80:], UP[-2::-1], UP[1:]]
    v_t = np.r_[np.full(81, 5.0), np.full(160, 8.0), np.full(160, 5.0)]
    i_d = np.random.default_rng(0).normal(
        i := ekv(v_g, 10, v_t, N, 1e-7), np.hypot(1e-3 * i, 2e-12)
    )
    curves = station.Curve(v_g, i_d, 10.0)
    if source == "file":
        np.savetxt(
            tmp_path / "a.csv", np.c_[v_g, i_d], delimiter=",", header="v_g,i_d", comments=""
        )
        curves = station.read(tmp_path / "a.csv", v_ds=10.0)
    if source == "run":
        recipe = one_device(v_g=v_g.tolist(), v_ds=10.0)
        recipe["devices"][0]["max_voltage"] = 80
        model = {"v_t": 5.0, "swing": 2.0, "hysteresis": 3.0, "technology_current": 1e-7}
        recipe["simulation"] |= {"noise_floor": 2e-12, "devices": {"long": model}}
        run = station.run(write_recipe(recipe), simulate=True, out=tmp_path / "a.h5")
        assert run.bins["bin"].tolist() == ["pass"]
        curves = run.curves()
    assert station.extract(curves)["direction"].tolist() == ["lead-in", "reverse", "forward"]
    found = table_of(curves)
    assert (found["value"]["hysteresis"], found["status"]["hysteresis"]) == (
        pytest.approx(3, abs=0.1),
        "ok",
    )
    assert found["value"]["swing"] == pytest.approx(2, rel=0.03)
    assert 1 / 1.5 < found["value"]["on_off_ratio"] * 2e-12 / found["value"]["i_on"] < 1.5
    assert found["reason"]["on_off_ratio"] == "near_floor"


@given(st.integers(1, 4), st.booleans(), st.booleans(), st.sampled_from([1, -1]))
def test_each_leg_of_several_cycles_has_a_name_of_its_own(cycles, lead_in, lead_out, sign):
    turns = [0] * lead_in + [40, -40] * cycles + [40] + [0] * lead_out
    v_g = sign * np.concatenate([np.linspace(a, b, 41)[:-1] for a, b in pairwise(turns)])
    names = [name for _, name in own_legs(v_g)]
    assert len(set(names)) == len(names) == len(turns) - 1
    assert ((names[0] == "lead-in"), (names[-1] == "lead-out")) == (lead_in, lead_out)


def test_the_example_gives_what_was_planted_and_draws_both_legs(cli, tmp_path):
    run = station.run(EXAMPLE, simulate=True, out=tmp_path / "a.h5")
    table = station.parameters(run.curves(), oxide_thickness=300e-9)
    assert table.query("parameter == 'hysteresis'")["value"].tolist() == pytest.approx(
        [3] * 6, abs=0.1
    )
    contact = table.query("parameter == 'contact_resistance'").iloc[0]
    assert (contact["value"], contact["status"]) == (pytest.approx(2000, rel=0.05), "ok")
    shown = cli("parameters", run.path, "--oxide-thickness", "300nm").out
    assert all(unit in shown for unit in ("cm2/Vs", "mV/decade", "ohm cm"))
    assert "m2/Vs" in set(
        cli("parameters", run.path, "--oxide-thickness", "300nm", "--format", "csv").table["unit"]
    )
    axis = station.figures(run)["transfer"].axes[0]
    assert ([line.get_linestyle() for line in axis.lines].count("--"), len(axis.texts)) == (2, 4)


def test_mobility_reliability_and_turn_on_of_a_square_law():
    """V_T of 10 V in a sweep to 50 V gives a reliability of 0.64, and 0.8 in the linear region."""
    v_g = np.linspace(-10, 50, 121)
    curves = [
        station.Curve(v_g, square_law(v_g, 10, v_ds), v_ds, width=1e-3, length=1e-4)
        for v_ds in (50.0, 0.2)
    ]
    saturated, linear = (table_of(curve, oxide_capacitance=1e-4)["value"] for curve in curves)
    assert saturated["saturation_mobility"] == pytest.approx(1e-5, rel=0.02)
    assert (saturated["reliability_factor"], linear["reliability_factor"]) == pytest.approx(
        (0.64, 0.8), abs=0.02
    )
    assert saturated["on_off_ratio"] == pytest.approx(8e6, rel=0.02)
    assert saturated["turn_on_voltage"] == pytest.approx(9.0, abs=0.5)
    assert "saturation_mobility" not in linear


def test_a_device_that_is_on_at_zero_has_no_trusted_off_current():
    curve = station.Curve(UP, square_law(UP, -20), 50.0)
    assert table_of(curve)["reason"]["i_off"] == "not_off"
    assert table_of(curve, off_voltage=-35)["status"]["i_off"] == "ok"


@pytest.mark.parametrize(
    ("file", "options", "ratio", "turn_on"),
    [
        ("afmd_k2636_ofet.csv", {"v_ds": -50}, (1.5e4, 3e4), (-8, 8)),
        ("afmd_k2636_ofet_blend.csv", {"v_ds": -50}, (1.5e3, 3e3), (-30, -18)),
        (
            "headerless_transfer-40V.csv",
            {"v_ds": -40, "columns": {"v_g": "1", "i_d": "2"}},
            (5e6, 3e7),
            (-10, -8),
        ),
    ],
)
def test_measured_organic_devices_give_what_their_plots_show(
    measured, file, options, ratio, turn_on
):
    """The ranges are model-labelled, from plots of the files."""
    found = table_of(station.read(measured / "exports" / file, **options))["value"]
    assert ratio[0] < found["on_off_ratio"] < ratio[1]
    assert turn_on[0] < found["turn_on_voltage"] < turn_on[1]
