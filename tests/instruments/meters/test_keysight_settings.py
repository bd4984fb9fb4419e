"""Ranges, sensing and averaging on Keysight's meters, and what another program leaves behind."""

import math
from dataclasses import replace

import pytest

from drivers.bench import Setup
from drivers.errors import SetupError
from drivers.limits import slow_range_time
from drivers.source_meter import Output, Staircase, Status, Timing
from tests.instruments.meters.analyzers import OHMS, RISING, answers, assert_ohms_law, rig
from tests.instruments.meters.stands import Stand
from tests.instruments.meters.test_keysight_models import unconnected
from tests.instruments.wires import simulator, tell

FAMILIES = ["b1500", "4156", "b2900"]
GATE = Output(1, 1e-6, (1.0,), measured=True, coarse=True, fragile=True)
DRAIN = Output(2, 1e-3, (1.0,), measured=True)


def set_up(stack, family, quirks=None, **drain):
    stand = Stand(stack, family, **(quirks or {}))
    stand.outputs = [GATE, replace(DRAIN, **drain)]
    stand.driver.check(stand.outputs, Timing())
    stand.driver.configure(stand.outputs, Timing())
    return stand


def ranges_used(stand):
    """A list that gets the full scale of each reading of the drain, as the hardware has it."""
    measure, used = stand.world.measure, []

    def watched(channel, *arguments, **keywords):
        result = measure(channel, *arguments, **keywords)
        used.extend([result.full_scale] * (channel == ("smu", 2)))
        return result

    stand.world.measure = watched
    return used


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ("b1500", "SSR 2,1"),
        ("4156", ":PAGE:CHAN:SMU2:SRES 1MOHM"),
    ],
)
def test_a_series_resistor_that_was_left_in_reaches_no_reading(stack, family, message):
    stand = Stand(stack, family)
    stand.meddle(message)
    assert stand.source.series_ohms == 1e6
    stand.configure()
    stand.step()
    assert stand.readings[2].current == pytest.approx(0.5 / OHMS)


def test_a_b1500_sets_filter_and_resistor_anew_for_each_device():
    with rig("b1500") as r:
        for _ in range(2):
            assert_ohms_law(r.sweep())
            r.bench.switch_off()
            with r.world.lock:
                answers(r.server.instrument, "FL 0;SSR 2,1")
    assert r.server.instrument.spikes == 0


def test_a_b1500_never_drops_to_zero_on_its_way_through_a_ranges_end():
    with rig("b1500") as r:
        r.sweep([1.0, 3.0, 6.0, 1.5])
    drain = [volts for terminal, volts in r.world.exposure.changes if terminal == "drain"]
    assert drain == [1.0, 3.0, 6.0, 1.5]


@pytest.mark.parametrize("code", [0, 200, 400])
def test_a_b1500_ramps_down_on_the_range_that_it_finds(stack, code):
    stand = Stand(stack, "b1500")
    stand.meddle(f"CN 2;DV 2,{code},6,0.001")
    assert stand.driver.take_over([DRAIN]) == {2: 6.0}
    for volts in (4.0, 1.0, 0.0):
        stand.driver.force(2, volts)
    assert [volts for _, volts in stand.world.exposure.changes] == [6, 4, 1, 0]


def test_a_b2900_that_was_left_autoranging_ramps_down_on_one_range(stack):
    stand = Stand(stack, "b2900")
    stand.meddle(":SOUR2:VOLT 6;:OUTP2 ON")
    assert stand.driver.take_over([DRAIN]) == {2: 6.0}
    drain = stand.instrument.smus[2]
    assert (drain.source_autorange, drain.source_range) == (False, 20)


@pytest.mark.parametrize(
    ("family", "asked", "floor"),
    [
        ("b1500", None, 1e-9),
        ("b1500", 1e-11, 1e-11),
        ("4156", None, 1e-9),
        ("4156", 1e-11, 1e-11),
        ("b2900", None, 1e-8),
        ("b2900", 1e-6, 1e-6),
    ],
)
def test_autoranging_ends_at_the_floor_that_was_announced(stack, family, asked, floor):
    stand = set_up(stack, family, lowest_range=asked)
    used = ranges_used(stand)
    stand.driver.read(bool)
    list(stand.driver.sweep(1, RISING, bool))
    assert used == pytest.approx([floor] * 6, rel=1e-9, abs=0)
    assert unconnected(family).floor(stand.outputs[1]) == floor


@pytest.mark.parametrize("way", [Stand.step, Stand.sweep])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fixed_range_is_used_and_reported_and_keeps_the_compliance(stack, family, way):
    stand = set_up(stack, family, fixed_range=1e-3)
    used = ranges_used(stand)
    stand.driver.confirm(way(stand))
    assert stand.readings[2] == (pytest.approx(0.5 / OHMS), Status.NORMAL, 1e-3)
    assert (set(used), stand.source.compliance) == ({1e-3}, 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_current_beyond_a_fixed_range_is_an_overflow(stack, family):
    stand = set_up(stack, family, fixed_range=1e-6)
    stand.step()
    assert math.isnan(stand.readings[2].current)
    assert stand.readings[2].status == Status.OVERFLOW


def test_a_fixed_range_that_moves_the_compliance_keeps_the_outputs_off(stack):
    stand = Stand(stack, "b2900", range_moves_compliance=True)
    with pytest.raises(SetupError, match="holds a compliance of 1e-06"):
        stand.driver.configure([replace(DRAIN, fixed_range=1e-6)], Timing())
    assert stand.world.live_outputs == []


@pytest.mark.parametrize(("family", "told"), [("b1500", 1e-4), ("4156", None), ("b2900", None)])
def test_an_automatic_range_is_reported_only_where_the_reply_shows_it(stack, family, told):
    stand = set_up(stack, family)
    stand.sweep()
    assert stand.readings[2].full_scale == told


@pytest.mark.parametrize(
    ("model", "change", "named"),
    [
        ("B1500A", {"lowest_range": 1e-12}, "no range of 1e-12"),
        ("E5260A", {"lowest_range": 1e-9}, "from 1e-07"),
        ("4155C", {"lowest_range": 1e-11}, "from 1e-09"),
        ("B2902A", {"fixed_range": 1e-8}, "from 1e-07"),
        *((family, {"fixed_range": 2e-6}, "no range of 2e-06") for family in FAMILIES),
        *((family, {"fixed_range": 1e-2}, r"no range above 0\.001") for family in FAMILIES),
        *((family, {"through": "PMU1-1"}, "cannot route") for family in FAMILIES),
    ],
)
def test_a_setting_that_the_model_lacks_is_refused(model, change, named):
    with pytest.raises(SetupError, match=named):
        unconnected(model).check([replace(DRAIN, **change)], Timing())


@pytest.mark.parametrize(
    ("model", "timing", "named"),
    [
        ("4156", Timing(averaging=4), "raise the integration"),
        ("b2900", Timing(averaging=4), "raise the integration"),
        ("b1500", Timing(30, averaging=4), "times averaging.*not 120"),
        ("E5270B", Timing(0.1), "from 1 to 100"),
    ],
)
def test_a_timing_that_the_model_lacks_is_refused(model, timing, named):
    with pytest.raises(SetupError, match=named):
        unconnected(model).check([DRAIN], timing)


@pytest.mark.parametrize(("integration", "converter", "cycles"), [(2, 1, 8), (0.1, 0, 0.4)])
def test_a_b1500_averages_in_its_converter(integration, converter, cycles):
    with rig("b1500") as r:
        assert_ohms_law(r.sweep(integration=integration, averaging=4))
    unit = r.server.instrument
    assert (unit.converter[2], unit.cycles[converter]) == (converter, pytest.approx(cycles))


def test_only_ranges_below_a_nanoampere_lengthen_a_timeout():
    times = [slow_range_time([replace(DRAIN, lowest_range=r)]) for r in (None, 1e-6, 1e-10, 1e-11)]
    assert times[0] == times[1] == 0 < times[2] < times[3]


def test_a_b2900_senses_remotely_only_while_it_is_on(stack):
    stand = set_up(stack, "b2900", remote_sense=True)
    smus = stand.instrument.smus
    assert (smus[1].remote_sense, smus[2].remote_sense) == (False, True)
    stand.driver.make_safe()
    assert not smus[2].remote_sense
    stand.driver.configure(stand.outputs, Timing())
    assert stand.instrument.smus[2].remote_sense


@pytest.mark.parametrize("family", ["b1500", "4156"])
def test_kelvin_by_cabling_changes_the_connector_and_no_command(stack, family):
    dialogues = []
    for remote_sense in (False, True):
        stand = set_up(stack, family, remote_sense=remote_sense)
        stand.step()
        dialogues.append([message for message in stand.sent if "?" not in message])
        assert ("Sense" in stand.driver.connector(stand.outputs[1])) == remote_sense
    assert dialogues[0] == dialogues[1]


@pytest.mark.parametrize(
    ("family", "ground"), [("b1500", "GNDU"), ("4156", "expander"), ("b2900", "Low Force")]
)
def test_a_floating_source_is_among_the_causes_of_an_open_device(family, ground):
    driver = unconnected(family)
    causes = " ".join(driver.open_causes([GATE, DRAIN]))
    assert all(words in causes for words in ("source or body", "floats", ground))
    assert ground in driver.connector(None)


@pytest.mark.parametrize("values", [Staircase(0.1, 0.5, 5), [0.1, 0.2, 0.5]])
@pytest.mark.parametrize("family", ["b1500", "4156"])
def test_all_four_currents_are_read(family, values):
    limits = {"gate": 1e-6, "drain": 1e-2, "source": 1e-2, "body": 1e-4}
    levels = {"gate": (0.5,), "drain": tuple(RISING.values())}
    with rig(family, {"gate": 1, "drain": 2, "source": 3, "body": 4}) as r:
        r.bench.configure(Setup(levels, limits, Timing(), also_read=("source", "body")))
        points = [p for ps in r.bench.sweep("drain", values, {"gate": 0.5}, bool) for p in ps]
        r.bench.confirm()
    assert_ohms_law(points, values)
    assert [p.i_s for p in points] == pytest.approx([-p.v_d / OHMS for p in points])
    assert [p.i_b for p in points] == pytest.approx([0] * len(points), abs=1e-12)


def test_a_b2900_switches_the_gate_off_last_on_either_channel(stack):
    stand = Stand(stack, "b2900")
    gate, other = replace(GATE, channel=2, coarse=False), replace(DRAIN, channel=1, coarse=True)
    stand.driver.configure([gate, other], Timing())
    stand.driver.make_safe()
    assert [m for m in stand.sent if m.startswith(":OUTP")][-4:-2] == [":OUTP1 OFF", ":OUTP2 OFF"]


def test_a_b1500s_status_byte_shows_data_in_bit_one_and_an_error_once():
    unit = simulator("b1500")
    tell(unit, "CN 1", "TI 1", "NOSUCH")
    assert [unit.status_byte(reply_waiting=False) for _ in range(2)] == [1 + 16 + 32, 1 + 16]
    unit.device_clear()
    assert unit.status_byte(reply_waiting=False) == 16
    assert unit.status_byte(reply_waiting=True) == 16 + unconnected("b1500").READY_BIT


@pytest.mark.parametrize("code", [-410, -420])
@pytest.mark.parametrize(("family", "status"), [("4156", 16), ("b2900", 16 + 4)])
def test_a_query_error_is_queued(family, status, code):
    unit = simulator(family)
    unit.query_error(code)
    assert unit.status_byte(reply_waiting=True) == status
    assert tell(unit, ":SYST:ERR?")[0].startswith(f'{code},"Query')


@pytest.mark.parametrize(
    ("family", "start", "stop"),
    [
        ("4156", ":PAGE:CHAN:SMU2:DIS;:PAGE:MEAS:HTIM 1;:PAGE:SCON:SING;*OPC?", ":PAGE:SCON:STOP"),
        ("b2900", ":TRIG:COUN 100;:INIT;*OPC?", ":ABOR"),
    ],
)
def test_a_device_clear_lets_an_abort_past_a_wait_and_leaves_the_sweep_running(family, start, stop):
    unit = simulator(family)
    unit.operation = unit.handle(start)
    assert not unit.gets_through(stop)
    unit.device_clear()
    assert unit.gets_through(stop)
    assert sum(unit.operation) > 0
    assert unit.output == []
