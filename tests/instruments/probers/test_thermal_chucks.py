"""What every prober's driver must do with its thermal chuck."""

import itertools
from types import SimpleNamespace

import pytest

from drivers.errors import InstrumentError
from drivers.probers import automatic_prober
from tests.instruments.probers.rigs import PROBERS, Rig

pytestmark = pytest.mark.parametrize("kind", PROBERS)


@pytest.mark.parametrize(("quirks", "held"), [({}, 300.02), ({"rounds": True}, 300.05)])
def test_a_setpoint_is_in_kelvin_and_may_be_rounded_to_a_tenth(kind, quirks, held):
    rig = Rig(kind, **quirks)
    rig.driver.set_temperature(300.02)
    assert rig.prober.stage.setpoint == pytest.approx(held)


def test_a_chuck_on_its_way_has_not_arrived(kind):
    rig = Rig(kind)
    rig.driver.set_temperature(350.0)
    rig.world.clock += 10
    assert rig.driver.temperature() == (pytest.approx(320.0), False)


@pytest.mark.parametrize("clamps", [False, True])
def test_a_setpoint_out_of_range_leaves_the_chuck_where_it_was(monkeypatch, kind, clamps):
    rig = Rig(kind, clamps=clamps)
    clock = SimpleNamespace(monotonic=itertools.count().__next__, sleep=lambda _: None)
    monkeypatch.setattr(automatic_prober, "time", clock)
    with pytest.raises(InstrumentError, match="took 573.15 K" if clamps else "refused"):
        rig.driver.set_temperature(850.0)
    assert rig.prober.stage.setpoint == pytest.approx(300.0)


def test_a_faulty_thermal_chuck_gives_no_temperature(kind):
    with pytest.raises(InstrumentError, match="thermal"):
        Rig(kind, thermal_fault=True).driver.temperature()


@pytest.mark.parametrize(
    ("options", "setpoints", "left"), [({}, [350.0], 350.0), ({"end_temperature": 280.0}, [], 300)]
)
def test_the_end_changes_no_temperature_unasked(kind, options, setpoints, left):
    rig = Rig(kind, options)
    for kelvin in setpoints:
        rig.driver.set_temperature(kelvin)
    rig.driver.leave()
    assert rig.prober.stage.setpoint == pytest.approx(left)
