"""The simulated MOSFET, against the closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulated_instruments.physics.device import Mosfet
from tests.devices import ekv, thermal_voltage

GATES, DRAINS = st.floats(-1, 5), st.floats(1e-3, 5)


@given(GATES, DRAINS, st.floats(0, 0.5), st.floats(50, 500))
def test_the_current_is_the_ekv_models(v_g, v_ds, theta, temperature):
    specific = 600e-9 * np.sqrt(temperature / 300)
    expected = ekv(v_g, v_ds, specific=specific, theta=theta, temperature=temperature)
    current = Mosfet(mobility_reduction=theta).channel_current(v_g, v_ds, 0, temperature)
    assert current == pytest.approx(expected, rel=1e-8, abs=0)


@given(GATES, DRAINS, st.floats(-2, 0))
def test_a_pmos_mirrors_an_nmos(v_g, v_ds, v_bs):
    effects = {"body_factor": 0.4, "dibl": 0.05, "halo_rise": 0.01, "series_resistance": 500}
    pmos = Mosfet(-0.45, -1, **effects).channel_current(-v_g, -v_ds, -v_bs)
    assert pmos == pytest.approx(-Mosfet(**effects).channel_current(v_g, v_ds, v_bs), abs=0)


@given(GATES, DRAINS, st.floats(1, 1e6))
def test_series_resistance_takes_its_drop_off_the_channel(v_g, v_ds, ohms):
    i = Mosfet(series_resistance=ohms).channel_current(v_g, v_ds)
    assert i == pytest.approx(ekv(v_g - i * ohms / 2, v_ds - i * ohms), rel=1e-6, abs=0)


def test_the_halo_fades_by_four_thermal_voltages():
    device = Mosfet(halo_rise=0.01)
    assert device.threshold(0) == pytest.approx(0.46)
    assert device.threshold(4 * thermal_voltage()) == pytest.approx(0.45, abs=2e-4)


def test_the_swing_levels_off_in_the_cold():
    device = Mosfet(swing_temperature=35)
    decades = np.log10(
        device.channel_current(0.41, 1, 0, 4.2) / device.channel_current(0.40, 1, 0, 4.2)
    )
    assert 0.01 / decades == pytest.approx(np.log(10) * 1.25 * thermal_voltage(35), rel=0.01)


def test_leakage():
    device = Mosfet(junction_leakage=1e-12, gate_leakage=2e-12)
    assert (device.junction_current(1, 300), device.gate_current(-1)) == pytest.approx(
        (1e-12, -2e-12), abs=1e-18
    )
