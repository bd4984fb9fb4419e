"""Ranges, averaging and remote sense on the Keithleys, and their manners on a bus."""

import math
from dataclasses import replace

import pytest

from drivers.bench import Setup
from drivers.errors import SetupError
from drivers.source_meter import Output, Staircase, Status, Timing
from tests.instruments.meters.analyzers import OHMS, RISING, answers, rig
from tests.instruments.meters.keithleys import simulator, unconnected
from tests.instruments.meters.stands import Stand

KEITHLEYS = ["2400", "2450", "2600", "4200a"]
AVERAGERS = [("2400", "2400"), ("2400", "6430"), ("2450", "2450"), ("2600", "2602")]


def spot(stand, volts=0.5, limit=1e-3, averaging=1, **settings):
    """A reading of the resistor, with these settings on the drain."""
    gate = Output(1, 1e-6, (), measured=True, coarse=True, fragile=True)
    drain = Output(stand.drain, limit, (volts,), measured=True, **settings)
    outputs, timing = [gate, drain][-stand.drain :], Timing(averaging=averaging)
    stand.driver.check(outputs, timing)
    stand.driver.configure(outputs, timing)
    stand.driver.force(stand.drain, volts)
    return stand.driver.read(bool)[stand.drain]


def ranges_used(stand):
    """A list that grows by the range of each of the drain's conversions."""
    measure, used = stand.world.measure, []

    def noted(channel, *arguments, **options):
        result = measure(channel, *arguments, **options)
        used.extend([result.full_scale] * (channel[1] == stand.drain))
        return result

    stand.world.measure = noted
    return used


@pytest.mark.parametrize("model", KEITHLEYS)
def test_a_fixed_range_is_used_and_stored_and_leaves_the_compliance_alone(stack, model):
    used = ranges_used(stand := Stand(stack, model))
    assert spot(stand, 0.01, fixed_range=1e-3) == (pytest.approx(0.01 / OHMS), Status.NORMAL, 1e-3)
    assert (used, stand.source.compliance) == ([1e-3], 1e-3)


@pytest.mark.parametrize("model", KEITHLEYS)
def test_autoranging_ends_at_the_lowest_range_and_is_stored_where_it_is_told(stack, model):
    used = ranges_used(stand := Stand(stack, model))
    stored = [spot(stand, volts, lowest_range=1e-5).full_scale for volts in (0.001, 0.5)]
    assert used == [1e-5, 1e-4]
    assert stored == ([None, None] if model == "4200a" else used)


@pytest.mark.parametrize(
    ("model", "quirks", "usual", "lowest"),
    [
        ("2400", {"model": "6430"}, 1e-9, 1e-12),
        ("2600", {}, 1e-9, 1e-10),
        ("4200a", {}, 1e-9, 1e-12),
        ("4200a", {"modules": "SMU1,SMU2"}, 1e-7, 1e-7),
    ],
)
def test_the_floor_that_is_announced_is_the_one_that_is_used(stack, model, quirks, usual, lowest):
    used = ranges_used(stand := Stand(stack, model, **quirks))
    spot(stand, 0.0)
    spot(stand, 0.0, lowest_range=lowest)
    assert used == [usual, lowest]
    assert stand.driver.floor(Output(stand.drain, 1e-3, ())) == usual
    with pytest.raises(SetupError, match=f"Choose from {lowest:g}, "):
        spot(stand, 0.0, lowest_range=lowest / 10)


@pytest.mark.parametrize("model", ["2450", "2600"])
def test_a_current_beyond_a_fixed_range_is_an_overflow(stack, model):
    current, status, full_scale = spot(Stand(stack, model), fixed_range=1e-6)
    assert math.isnan(current)
    assert (status, full_scale) == (Status.OVERFLOW, 1e-6)


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        *((model, {"fixed_range": 3e-4}, "no fixed_range of 0.0003") for model in KEITHLEYS),
        *((model, {"fixed_range": 1e-2}, r"Choose from .*0\.001\.$") for model in KEITHLEYS),
        ("2400", {"fixed_range": 1e-5}, "clamps the current"),
        ("2400", {"lowest_range": 1e-3}, r"Choose from .*0\.0001\.$"),
        ("2450", {"fixed_range": 1e-2, "compliance": 1.055e-3}, "would raise the compliance"),
        ("4200a", {"fixed_range": 1e-5}, "Lower the compliance"),
    ],
)
def test_a_range_that_is_lacking_or_would_move_the_compliance_is_refused(model, settings, words):
    with pytest.raises(SetupError, match=words):
        unconnected(model).check([replace(Output(1, 1e-3, (1.0,)), **settings)], Timing())


@pytest.mark.parametrize(("family", "model"), AVERAGERS)
def test_an_average_takes_its_readings_anew_at_each_level(stack, family, model):
    stand = Stand(stack, family, model=model)
    spot(stand, averaging=10)
    stand.driver.force(stand.drain, 0.1)
    before = stand.world.clock
    assert stand.driver.read(bool)[stand.drain].current == pytest.approx(0.1 / OHMS)
    assert stand.world.clock - before >= 10 / 50


@pytest.mark.parametrize(
    ("model", "count", "words"),
    [("2400", 101, "1 to 100"), ("2600", 101, "1 to 100"), ("4200a", 2, "raise integration")],
)
def test_an_average_that_it_cannot_take_is_refused(model, count, words):
    with pytest.raises(SetupError, match=words):
        unconnected(model).check([], Timing(averaging=count))


@pytest.mark.parametrize(
    ("model", "left"),
    [
        ("2400", ":SENS:AVER:TCON MOV;STAT ON;:SYST:RSEN ON"),
        ("2450", ":SENS:CURR:AVER:TCON MOV;STAT ON;:SENS:CURR:RSEN ON"),
    ],
)
def test_another_programs_filter_and_sense_do_not_reach_a_measurement(stack, model, left):
    stand = Stand(stack, model)
    stand.meddle(left)
    assert stand.instrument.remote_sense
    spot(stand)
    stand.driver.force(1, 0.1)
    assert stand.driver.read(bool)[1].current == pytest.approx(0.1 / OHMS)
    assert not stand.instrument.remote_sense


@pytest.mark.parametrize(
    ("model", "users", "volts", "cap"),
    [("2400", 40, 1.0, 20), ("2450", 40, 1.0, 2), ("2450", 40, 1.8, 5), ("2450", 2, 1.8, 2)],
)
def test_remote_sense_caps_the_output_until_it_is_off(stack, model, users, volts, cap):
    stand = Stand(stack, model)
    stand.instrument.over_voltage = users
    assert spot(stand, volts, remote_sense=True).current == pytest.approx(volts / OHMS)
    assert (stand.instrument.remote_sense, stand.instrument.over_voltage) == (True, cap)
    stand.driver.make_safe()
    assert stand.instrument.over_voltage == users


def test_a_2600_senses_remotely_only_where_it_is_asked_to(stack):
    spot(stand := Stand(stack, "2600"), remote_sense=True)
    assert [float(x) for x in stand.meddle("print(smua.sense)", "print(smub.sense)")] == [0, 1]


@pytest.mark.parametrize(("model", "quirks"), [("4200a", {}), ("2400", {"model": "6430"})])
def test_remote_sense_by_cabling_alone_is_accepted(stack, model, quirks):
    stand = Stand(stack, model, **quirks)
    assert spot(stand, remote_sense=True).current == pytest.approx(0.5 / OHMS)


def test_a_4200a_keeps_one_voltage_range_for_all_levels(stack):
    stand = Stand(stack, "4200a")
    stand.configure(peak=5.0)
    stand.step()
    assert {m.split(",")[1] for m in stand.sent if m.startswith("US;DV2,")} == {"1"}  # 20 V
    stand.sweep()
    assert stand.instrument.source_ranges == {1: 2, 2: 2, 3: 0, 4: 0}


def test_a_4200a_sweeps_with_all_four_currents_and_stores_a_fixed_range():
    channels = {"gate": 1, "drain": 2, "source": 3, "body": 4}
    levels, limits = {"drain": tuple(RISING.values())}, dict.fromkeys(channels, 1e-3)
    with rig("4200a", channels) as r:
        r.bench.configure(
            Setup(levels, limits, Timing(), fixed_range=1e-3, also_read=("source", "body"))
        )
        [points] = r.bench.sweep("drain", RISING, {}, bool)
        r.bench.confirm()
    assert [-point.i_s for point in points] == pytest.approx([v / OHMS for v in RISING.values()])
    assert {(point.i_b, point.i_range) for point in points} == {(0, 1e-3)}


def test_only_the_gates_compliance_ends_a_2600s_sweep(stack):
    stand, staircase = Stand(stack, "2600"), Staircase(0.1, 0.5, 5)
    watched = Output(2, 1e-6, (0.5,), measured=True, coarse=True)
    stand.driver.configure([Output(1, 1e-6, (0.5,), True, fragile=True), watched], Timing())
    stand.driver.force(2, 0.5)
    statuses = [steps[0].readings[2].status for steps in stand.driver.sweep(1, staircase, bool)]
    assert statuses == [Status.COMPLIANCE] * 5


@pytest.mark.parametrize("model", ["2600", "4200a"])
def test_the_gate_goes_off_last_on_whichever_channel_it_is(stack, model):
    stand = Stand(stack, model)
    outputs = [Output(1, 1e-3, (0.5,)), Output(2, 1e-3, (0.5,), fragile=True)]
    stand.driver.configure(outputs, Timing())
    for channel in (1, 2):
        stand.driver.force(channel, 0.5)
    stand.driver.make_safe()
    second = next(t for t, node in stand.world.wiring.nodes.items() if node == ("smu", 2))
    assert stand.world.exposure.changes[-1] == (second, 0)


def test_a_simulated_4200a_on_a_bus_ends_with_lf_and_acknowledges_nothing():
    smu = simulator("4200a")
    smu.on_bus = True
    assert (smu.COMMAND_END, smu.REPLY_END) == (b"\n", "\n")
    assert answers(smu, "US", "NONSENSE", "ID") == ["KI4200A V1.13"]
    assert [smu.status_byte(reply_waiting=False) for _ in range(2)] == [66, 0]


def test_a_simulated_2600_shows_a_query_error_and_keeps_its_output_through_a_clear():
    smu = simulator("2600")
    answers(smu, "smua.source.output = 1")
    smu.query_error(-420)
    smu.device_clear()
    assert smu.status_byte(reply_waiting=True) == 16 + 4
    assert smu.world.live_outputs == [("smu", 1)]
