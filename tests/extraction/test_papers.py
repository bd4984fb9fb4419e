"""The papers' own results."""

import numpy as np
import pandas as pd
import pytest

import station
from station.extraction.model import drain_charge, threshold_fraction
from station.extraction.parameters import classical_from_charge
from tests.devices import DATA, INVERTER_TABLE, BulkDevice, balestra, model_curve


def tcad(name):
    return station.extract(station.read(DATA / "simulated" / f"tcad_{name}.csv")).set_index("v_ds")[
        "v_t"
    ]


def test_makris_and_bucher_flat_without_halos():
    assert np.ptp(tcad("uniform")) < 1e-3


def test_makris_and_bucher_rise_below_four_thermal_voltages_with_halos():
    v_t = tcad("halo")
    assert v_t[:0.1].is_monotonic_decreasing
    assert v_t[0.01] - v_t[0.1] == pytest.approx(6.3e-3, abs=0.3e-3)


def test_makris_and_bucher_criterion():
    assert threshold_fraction(np.array([0, 1, 100])) == pytest.approx(
        [0.53978, 0.60320, 0.70111], abs=1e-5
    )


def test_cunha_at_half_a_thermal_voltage():
    half = np.array(0.5)
    assert (1 + 2 * drain_charge(0.5, half)) ** 2 - 1 == pytest.approx(2.1196, abs=1e-4)
    assert threshold_fraction(half, 0.5) == pytest.approx(0.5310, abs=1e-4)


def test_the_error_of_the_uncorrected_criterion_and_what_rudenko_leaves():
    table = station.extract(
        [model_curve(v_ds) for v_ds in (0.01, 0.02, 0.05)], "acm-half-uncorrected,ctcr-corrected"
    )
    errors = 1e3 * (table["v_t"].to_numpy().reshape(3, 2) - 0.42136)
    assert errors[:, 0] == pytest.approx([5.98, 11.42, 24.42], abs=0.03)
    assert errors[:, 1] == pytest.approx([-0.19, -0.74, -5.85], abs=0.05)


def test_schneider_beats_rudenko_on_the_studys_own_device():
    curves = [BulkDevice().curve(v_ds) for v_ds in (1e-4, 1e-3, 2e-3, 0.01, 0.02, 0.03, 0.04, 0.05)]
    table = station.power_of_error_correction(curves)
    pec = table.pivot_table("pec", "v_ds", ["correction", "criterion"])
    assert (pec["schneider"] > 80).all(axis=None)
    assert pec["schneider"].mean().min() > pec["rudenko"].mean().max()
    assert np.ptp(pec.loc[0.01:0.02].to_numpy()) < 15


@pytest.mark.parametrize(
    ("charge", "v_t", "n", "classical"), [(1, 0.3702, 1.174, 0.2858), (0.5, 0.3334, 1.177, 0.2867)]
)
def test_the_classical_threshold_on_the_studys_own_device(charge, v_t, n, classical):
    device = BulkDevice()
    assert device.classical_threshold == pytest.approx(0.2836, abs=0.5e-3)
    ours = device.charge_threshold(charge)
    assert device.slope_factor(ours) == pytest.approx(n, abs=1e-3)
    assert ours == pytest.approx(v_t, abs=3e-3)
    assert classical_from_charge(v_t, n, device.u_t, charge) == pytest.approx(classical, abs=1e-3)
    converted = classical_from_charge(ours, device.slope_factor(ours), device.u_t, charge)
    assert converted == pytest.approx(0.2836, abs=3e-3)


@pytest.mark.parametrize(
    ("temperature", "method", "v_t", "expected"),
    [
        (300, "y", -0.035, {"mu_0": 0.1236, "theta": 0.039}),
        (4, "y-cryo", 0.171, {"mu_m": 0.4589, "theta_prime": 0.115}),
    ],
)
def test_balestras_devices(temperature, method, v_t, expected):
    result = station.extract(balestra(temperature), method).iloc[0]
    assert (result["status"], result["v_t"]) == ("ok", pytest.approx(v_t, abs=3e-3))
    table = station.parameters(balestra(temperature), oxide_thickness=120e-9).set_index("parameter")
    assert table["value"][list(expected)].to_dict() == pytest.approx(expected, rel=0.02)


def test_swami_and_rais_inverter_table():
    table = station.inverter_margins(
        pd.DataFrame({"v_t": INVERTER_TABLE[:, 0]}), supply=1, gain=49.19
    )
    margins = table[["noise_margin_high", "noise_margin_low", "output_swing"]]
    np.testing.assert_allclose(margins, INVERTER_TABLE[:, 1:4], atol=1e-4)
    np.testing.assert_allclose(table["switching_point"], INVERTER_TABLE[:, 4], atol=1.1e-3)
