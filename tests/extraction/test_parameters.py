"""Device parameters, and methods of the user's own."""

from dataclasses import replace

import numpy as np
import pytest

import station
from station.extraction.methods import METHODS
from tests.devices import DATA, V_G, ekv, model_curve, noisy, thermal_voltage


def values(curves, **options):
    return station.parameters(curves, **options).groupby("parameter")["value"].last()


def test_a_saturated_curve_gives_the_models_parameters():
    curve = replace(model_curve(1.0, specific=3e-6), width=5e-6, length=1e-6, i_g=1e-12 * V_G)
    found = values(curve)
    expected = {
        "slope_factor": 1.25,
        "swing": np.log(10) * 1.25 * thermal_voltage(),
        "specific_current": 3e-6,
        "technology_current": 600e-9,
        "i_on": curve.i_d[-1],
        "i_off": curve.i_d[0],
        "gate_leakage": 1.2e-12,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-3, abs=0)


def test_mobility_is_the_peak_gm_over_the_gate_capacitance():
    fine = np.linspace(0, 1.2, 12001)
    gm = np.gradient(ekv(fine, 0.05, theta=0.3), fine).max()
    found = values(replace(model_curve(theta=0.3), width=2e-6, length=1e-6), oxide_capacitance=0.01)
    assert found["gm_max"] == pytest.approx(gm, rel=1e-4)
    assert found["field_effect_mobility"] == pytest.approx(gm / (2 * 0.01 * 0.05), rel=1e-4)


def test_a_clipped_on_current_is_refused():
    clipped = station.Curve(V_G, np.minimum(ekv(V_G, 1.0), 2e-5), 1.0)
    assert np.isnan(values(clipped)["i_on"])
    assert values(clipped, on_voltage=0.6)["i_on"] == pytest.approx(ekv(0.6, 1.0))


@pytest.mark.parametrize("sign", [1, -1])
def test_trends_over_drain_body_and_direction(sign):
    def curve(v_ds, v_t, **about):
        return station.Curve(sign * V_G, sign * ekv(V_G, v_ds, v_t), sign * v_ds, **about)

    drains = [curve(0.01, 0.46), curve(0.2, 0.442), curve(0.6, 0.426), curve(1.0, 0.41)]
    found = values(drains)
    assert found[["dibl", "dibl_two_point", "halo_rise"]].tolist() == pytest.approx(
        [0.04, 0.05 / 0.99, sign * 0.018], abs=1e-4
    )
    bodies = [
        curve(0.05, 0.4 + 0.3 * (np.sqrt(0.8 + v) - np.sqrt(0.8)), v_bs=-sign * v)
        for v in (0, 0.5, 1)
    ]
    assert values(bodies)["body_factor"] == pytest.approx(0.3, abs=1e-4)
    dual = [curve(0.05, 0.45), curve(0.05, 0.455, direction="reverse")]
    assert values(dual)["hysteresis"] == pytest.approx(sign * 0.005, abs=1e-5)


def test_temperature_is_followed_across_files_only_for_a_known_device():
    curves = [
        replace(model_curve(v_t=0.75 - 1e-3 * t, temperature=t), source=f"{t}.csv")
        for t in (250, 300, 350)
    ]
    assert "temperature_coefficient" not in values(curves)
    named = [replace(curve, device="a") for curve in curves]
    assert values(named)["temperature_coefficient"] == pytest.approx(-1e-3, rel=1e-3)


def test_the_uncertainties_match_the_scatter():
    rng = np.random.default_rng(1)
    family = [model_curve(v_ds, theta=0.3) for v_ds in (0.01, 0.5, 1.2)]
    curves = [noisy(c, 1e-3, 1e-13, rng, device=str(k)) for k in range(100) for c in family]
    table = station.parameters(curves, oxide_thickness=3e-9).dropna(subset="value")
    for name, rows in table.groupby(["parameter", "v_ds"], dropna=False):
        share = np.sqrt(np.mean(rows["sigma"] ** 2)) / rows["value"].std()
        if name[0] == "on_off_ratio":  # over a current in the noise, it is only a lower bound
            (clean,) = (curve.i_d for curve in family if curve.v_ds == name[1])
            # The error is that of the off current, so it is normal in the ratio's inverse.
            misses = (1 - rows["value"] * clean[0] / clean[-1]) * -rows["value"] / rows["sigma"]
            is_ok = rows["status"] == "ok"
            assert ((misses[is_ok].abs() > 3).mean() < 0.05, misses.max() < 3) == (True, True), name
        elif name[0] == "turn_on_voltage":  # its bar also holds the doubt about the off level
            assert share > 0.6, name
        else:
            assert 0.6 < share < 1.7, name


def test_the_command_prints_parameters(cli):
    outcome = cli("parameters", DATA / "simulated" / "tcad_halo.csv", "--format", "csv")
    assert outcome.table.set_index("parameter")["value"]["halo_rise"] == pytest.approx(
        6.22e-3, abs=1e-4
    )
    assert "--oxide-thickness" in outcome.err


def test_aliases_and_the_list_of_methods(cli):
    table = station.extract(model_curve(theta=0.3), ["ELR", "sdl", "ghibaudo"])
    assert table["method"].tolist() == ["lem", "ctcr", "y"]
    assert [line.split()[0] for line in cli("methods").out.splitlines()[1:]] == list(METHODS)


def test_ivth_uses_the_effective_size():
    curve = replace(model_curve(), width=3e-6, length=1.5e-6)
    effective = station.extract(curve, "ivth", delta_width=1e-6, delta_length=1e-6)["v_t"][0]
    assert ekv(effective, 0.05) == pytest.approx(400e-9, rel=1e-4)


def test_atec_finds_the_threshold_of_a_square_law():
    curve = station.Curve(V_G, 1e-4 * np.maximum(V_G - 0.4, 0) ** 2, 1.2)
    assert station.extract(curve, "atec")["v_t"][0] == pytest.approx(0.4, abs=1e-3)


@pytest.fixture
def registry():
    before = dict(METHODS)
    yield
    METHODS.clear()
    METHODS.update(before)


@pytest.mark.usefixtures("registry")
def test_a_users_method_gets_mirroring_screening_and_an_uncertainty():
    station.register_method("mine", lambda c: np.interp(np.log(1e-7), np.log(c.i_d), c.v_g))
    nmos = noisy(model_curve(), 1e-2, 1e-12, np.random.default_rng(1))
    dead = station.Curve(V_G, 0 * V_G, 0.05)
    table = station.extract([station.Curve(-nmos.v_g, -nmos.i_d, -0.05), dead], "mine,cc")
    assert table["v_t"][0] == pytest.approx(table["v_t"][1], abs=1e-6)
    assert table["v_t_sigma"][0] == pytest.approx(table["v_t_sigma"][1], rel=0.02)
    assert table["status"][2] == "refused"


@pytest.mark.usefixtures("registry")
def test_a_users_method_that_raises_costs_only_its_own_rows():
    station.register_method("broken", lambda _: 1 / 0)
    assert station.extract(model_curve(), "broken,tcr")["reason"].tolist() == ["method_failed", ""]
    with pytest.raises(station.InputError, match="built-in"):
        station.register_method("tcr", len)


@pytest.mark.parametrize(("theta", "status"), [(0.0, "suspect"), (0.2, "ok")])
def test_theta_falls_short_on_the_charge_based_model_as_the_manual_says(theta, status):
    row = station.parameters(model_curve(0.01, theta=theta)).set_index("parameter").loc["theta"]
    assert (row["status"], theta - row["value"]) == (status, pytest.approx(0.075, abs=0.02))


@pytest.mark.parametrize("every", [1, 4, 10])
def test_a_clean_foot_is_not_taken_for_noise(every):
    whole = model_curve(0.05)
    curve = replace(whole, v_g=whole.v_g[::every], i_d=whole.i_d[::every])
    ratio = station.parameters(curve).set_index("parameter").loc["on_off_ratio"]
    assert ratio["value"] == pytest.approx(curve.i_d[-1] / curve.i_d[0])
    assert ratio["status"] == "ok"


def test_a_current_below_the_meters_resolution_is_no_exact_zero():
    curve = model_curve(0.05)
    table = station.parameters(replace(curve, i_g=0 * curve.i_d)).set_index("parameter")
    assert table["reason"]["gate_leakage"] == "near_floor"
