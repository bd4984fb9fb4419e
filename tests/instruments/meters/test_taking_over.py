"""A fresh driver ramps down, or switches off, what a client that has died left on."""

from dataclasses import replace
from itertools import count

import pytest

from drivers.errors import InstrumentError
from drivers.source_meter import Staircase
from tests.instruments.meters.benches import FAMILIES
from tests.instruments.meters.stands import SWEEPERS, Stand

HOLDERS = [model for model in FAMILIES if model != "4156"]
OPENINGS = [("connect",), ("resynchronise",), ("connect", "resynchronise")]
LONG = Staircase(0.001, 1.0, 1000)


def successor(stand, opening):
    stand.driver.close()
    driver = stand.newcomer()
    for step in opening:
        getattr(driver, step)()
    return driver


def ramp_down(driver, levels, steps=5):
    for channel, level in reversed(levels.items()):
        for k in reversed(range(steps)):
            driver.force(channel, round(level * k / steps, 3))


@pytest.mark.parametrize("opening", OPENINGS, ids="+".join)
@pytest.mark.parametrize("model", HOLDERS)
def test_stepped_outputs_are_found_as_they_were_and_ramped_down(stack, model, opening):
    stand = Stand(stack, model)
    stand.configure()
    levels, exposure = stand.step(), stand.world.exposure
    stand.instrument.spontaneous_error()
    exposure.largest_step.clear()
    driver = successor(stand, opening)
    assert driver.take_over(stand.outputs) == levels
    assert exposure.largest_step == {}
    ramp_down(driver, levels)
    assert stand.source.compliance == 1e-3
    driver.make_safe()
    assert exposure.largest_step["drain"] == pytest.approx(0.1)
    assert exposure.largest_step.get("gate", 0) <= 0.16
    assert stand.world.live_outputs == []


@pytest.mark.parametrize("model", [model for model in HOLDERS if model != "4200a"])
def test_a_lower_compliance_than_ours_is_kept(stack, model):
    stand = Stand(stack, model)
    stand.configure(limit=1e-4)
    stand.step()
    driver = successor(stand, ["connect"])
    ramp_down(driver, driver.take_over([replace(o, compliance=0.01) for o in stand.outputs]))
    assert (stand.source.volts, stand.source.compliance) == (0, 1e-4)


@pytest.mark.parametrize("model", FAMILIES)
def test_an_output_that_is_off_counts_as_zero_and_stays_off(stack, model):
    stand = Stand(stack, model)
    stand.configure()
    stand.step()
    stand.driver.make_safe()
    driver = successor(stand, ["connect"])
    levels = driver.take_over(stand.outputs)
    assert levels == {output.channel: 0 for output in stand.outputs}
    ramp_down(driver, levels)
    assert stand.world.live_outputs == []


def die_in_mid_sweep(stand, **timing):
    stand.configure(**timing)
    stand.driver.force(stand.drain, 0.5)
    stand.world.time_scale = 1.0
    looks = count()

    def die():
        if next(looks) and stand.instrument.operation and stand.source.on:
            stand.driver.close()
        return False

    with pytest.raises(InstrumentError, match="not connected"):
        list(stand.driver.sweep(1, LONG, die))
    assert stand.instrument.operation is not None


@pytest.mark.parametrize("model", SWEEPERS)
def test_resynchronising_alone_ends_a_sweep_that_is_silent_in_its_hold(stack, model):
    stand = Stand(stack, model)
    die_in_mid_sweep(stand, hold=600.0)
    successor(stand, ["resynchronise"]).make_safe()
    assert (stand.world.live_outputs, stand.instrument.operation) == ([], None)


@pytest.mark.parametrize(("model", "variant"), [("b2900", "B2901A"), ("2600", "2611B")])
def test_resynchronising_alone_finds_that_there_is_one_channel(stack, model, variant):
    stand = Stand(stack, model)
    stand.server.instrument = type(stand.instrument)("smu", stand.world, {"model": variant})
    stand.world.set_source(("smu", 1), on=True, volts=0.5)
    successor(stand, ["resynchronise"]).make_safe()
    assert stand.world.live_outputs == []


def test_a_4200a_in_user_mode_is_sent_no_abort(stack):
    stand = Stand(stack, "4200a")
    stand.configure()
    stand.step()
    successor(stand, ["resynchronise"])
    assert not {"MD", "ME4"} & set(stand.sent)
