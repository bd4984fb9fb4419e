"""The 4156's driver and simulator, against real replies, pymeasure, and each known quirk."""

import math

import pytest
from hypothesis import given
from pymeasure.instruments.agilent import Agilent4156 as OutsideClient

from drivers.errors import InstrumentError, LinkError, SetupError, Stopped
from drivers.links.link import Address
from drivers.meters.agilent_4156 import Agilent4156
from drivers.meters.agilent_4156_replies import parse_statuses, parse_values
from drivers.source_meter import Output, Reading, Staircase, Status, Timing
from simulated_instruments.meters import agilent_4156 as simulated
from tests.instruments.meters.analyzers import (
    OHMS,
    RISING,
    answers,
    assert_ohms_law,
    damaged,
    resistor_world,
    rig,
)

DUAL = Staircase(0.0, 0.4, 5, dual=True)
CURRENTS = "+1.000000E-005,+2.000000E-005,+3.000000E-005,+4.000000E-005,+5.000000E-005"
STATE, ERRORS = ":PAGE:SCON:STAT?", ":SYST:ERR?"


def test_real_replies_are_understood():
    assert Agilent4156.recognises("HEWLETT-PACKARD,4156C,0,03.10:04.08:01.00")
    assert not Agilent4156.recognises("Agilent Technologies,B1500A,4156,A.06.02")
    assert parse_values("+1.000000E-013,+1.700000E-013,+1.500000E-013") == [1e-13, 17e-14, 15e-14]
    stopped = parse_values("+1.200000E-013,+1.200000E-013,+9.91E+307,+9.91E+307")
    assert stopped == pytest.approx([12e-14, 12e-14, math.nan, math.nan], abs=0, nan_ok=True)


def test_each_status_bit_is_kept():
    assert parse_statuses("0,+0,128,64,32,16,4,192,+144,33") == [0, 0, 1, 2, 8, 4, 8, 3, 5, 8]
    assert [parse_statuses(reply) for reply in ("", "0,", "8", "256", "-1")] == [None] * 5


@pytest.mark.parametrize(
    ("query", "whole"), [(":DATA? 'I2'", CURRENTS), (":TRAC:STAT? 'I2'", "0,0,0,0,0")]
)
def test_a_damaged_list_is_never_data(query, whole):
    with rig("4156") as r:

        @given(damaged(whole))
        def check(reply):
            r.tamper(query, lambda _: reply)
            with pytest.raises(LinkError):
                next(r.steps())

        check()


def test_the_dialogue_of_two_short_sweeps():
    fetch = [":DATA? 'I2'", ":TRAC:STAT? 'I2'", ":DATA? 'I1'", ":TRAC:STAT? 'I1'", ":DATA? 'V1'"]
    run = [ERRORS, f":PAGE:SCON:SING;{STATE}", *fetch, ERRORS]
    with rig("4156") as r:
        limits = {1: 1e-6, 2: 0.01}
        r.driver.configure([Output(n, limits[n], (1.0,), True, n == 1) for n in limits], Timing())
        for v_d in (0.05, 1.0):
            r.driver.force(2, v_d)
            [steps] = r.driver.sweep(1, Staircase(0, 1, 3), bool)
            assert [step.readings[2] for step in steps] == [Reading(pytest.approx(v_d / OHMS))] * 3
        r.driver.make_safe()
    # How often the state is polled depends on the machine.
    assert [text for text in r.sent if text != STATE] == [
        *("*IDN?", "*OPC?;:PAGE:MEAS:VAR1:PCOM:STAT?", "*RST", ERRORS),
        *(":CAL:AUTO OFF", ":DISP:WIND:STAT 0", ":FORM:DATA ASC", ERRORS),
        *(f":PAGE:CHAN:{unit}:DIS" for unit in ("SMU3", "SMU4", "VSU1", "VSU2", "VMU1", "VMU2")),
        ":PAGE:CHAN:SMU1:VNAM 'V1';INAM 'I1';MODE V;FUNC CONS",
        ":PAGE:CHAN:SMU2:VNAM 'V2';INAM 'I2';MODE V;FUNC CONS",
        *(":PAGE:CHAN:MODE SWE", ":PAGE:CHAN:SMU1:FUNC VAR1", ":PAGE:MEAS:VAR1:SPAC LIN"),
        ":PAGE:MEAS:HTIM 0;DEL 0;SST COMP",
        *(":PAGE:MEAS:VAR1:COMP 1e-06", ":PAGE:MEAS:CONS:SMU2:COMP 0.01"),
        ":PAGE:MEAS:MSET:ITIM MED",
        *(":PAGE:MEAS:MSET:SMU2:RANG:MODE LIM", ":PAGE:MEAS:MSET:SMU2:RANG 1e-09"),
        *(":PAGE:MEAS:MSET:SMU1:RANG:MODE LIM", ":PAGE:MEAS:MSET:SMU1:RANG 1e-07"),
        *(":PAGE:DISP:MODE LIST", ":PAGE:DISP:LIST:DEL:ALL", ":PAGE:DISP:LIST 'I2','I1','V1'"),
        *(ERRORS, ":PAGE:MEAS:VAR1:COMP?", ":PAGE:MEAS:CONS:SMU2:COMP?"),
        *(":PAGE:MEAS:CONS:SMU2 0.05", ":PAGE:MEAS:VAR1:MODE SING;STAR 0;STOP 1;STEP 0.5", *run),
        *(":PAGE:MEAS:CONS:SMU2 1", *run),
        *(":PAGE:SCON:STOP", ":PAGE:SCON:STAN OFF", ERRORS, ":DISP:WIND:STAT 1"),
    ]


@pytest.mark.parametrize(
    "quirks",
    [
        {},
        {"rounding": "nearest", "status_sign": "+", "conflicts_at_once": True},
        {"stop_keeps_point": False},
        {"flex": True},
    ],
)
def test_a_dual_sweep_goes_through_compliance_on_any_unit(quirks):
    falling = Staircase(0.3, -0.3, 7)
    with rig("4156", **quirks) as r:
        r.bench.switch_off()
        assert_ohms_law(r.sweep(DUAL, limit=25e-6), DUAL, 25e-6)
        assert_ohms_law(r.sweep(falling), falling)
        assert len(r.sweep(swept="gate", held={"drain": 0.1})) == 5
        assert r.world.live_outputs == []


def test_a_dual_sweep_goes_on_after_a_passing_compliance_on_its_way_out():
    with rig("4156") as r:
        r.world.schedule("compliance", after=2)
        points = r.sweep(DUAL)
    assert points.pop(1).drain_status == Status.COMPLIANCE
    assert_ohms_law(points, [0.0, *DUAL.values()[2:]])


def test_a_unit_that_stays_in_flex_is_not_called_safe():
    with rig("4156", flex=True, page_leaves_flex=False) as r:
        r.driver.link.address = Address(r.server.resource, "@py", 0.1, "\n", "\n")
        with pytest.raises(LinkError, match="did not answer"):
            r.driver.make_safe()


@pytest.mark.parametrize("idle_polls", [3, math.inf])
def test_a_measurement_that_is_slow_to_show_is_waited_for(monkeypatch, idle_polls):
    if idle_polls == math.inf:
        monkeypatch.setattr("drivers.meters.agilent_4156.START_TIME", 0.0)
    with rig("4156", idle_polls=idle_polls) as r:
        r.world.time_scale = 1.0
        assert_ohms_law(r.sweep(integration=0.04, hold=0.2))


def test_a_refused_start_never_gives_the_last_sweeps_data():
    with rig("4156") as r:
        r.sweep()
        r.server.instrument.units["SMU", 3] = simulated.Unit("V3", "I3", "V", "VAR1")
        with pytest.raises(InstrumentError, match="Settings conflict"):
            next(r.steps())


def test_a_stop_before_the_start_never_gives_the_last_sweeps_data():
    with rig("4156") as r:
        r.sweep()
        with pytest.raises(Stopped):
            next(r.steps(stop=iter([False, True]).__next__))


def test_other_voltages_than_were_asked_for_are_noticed():
    with rig("4156") as r:
        r.sweep()
        r.server.instrument.settings["step"] = 0.099
        with pytest.raises(LinkError, match=r"the step at 0\.2 V"):
            next(r.steps())


def test_a_sweep_that_ends_for_no_reason_is_an_error():
    with rig("4156") as r:
        r.tamper(":DATA? 'I2'", lambda reply: reply.replace(",+5.000000E-005", ",+9.91E+307"))
        with pytest.raises(InstrumentError, match="for no reason"):
            r.sweep()


def test_a_compliance_that_reads_back_wrong_is_refused_before_any_bias():
    with rig("4156") as r:
        r.tamper(":PAGE:MEAS:CONS:SMU1:COMP?", lambda _: "+1.000000E-001")
        with pytest.raises(SetupError, match=r"holds a compliance of 0\.1 A"):
            r.sweep()
    assert not r.world.exposure.changes


@pytest.mark.parametrize("keeps_point", [True, False])
def test_a_gate_in_compliance_is_taken_no_higher(keeps_point):
    with rig("4156", stop_keeps_point=keeps_point) as r:
        r.world.schedule("breakdown", after=4)
        steps = r.steps(swept="gate", held={"drain": 0.05})
        broken = next(point for point in steps if point.gate_status & Status.COMPLIANCE)
        assert r.world.live_outputs == []
    assert broken.v_g == r.world.exposure.highest["gate"] == 0.3


@pytest.mark.parametrize("number", ["+9.91E+307", "+9.9E+37", "+1.150000E-003"])
def test_an_overflow_at_the_last_point_is_a_flagged_reading_whatever_is_sent(number):
    with rig("4156", overflow=number) as r:
        r.world.schedule("overflow", after=8)
        *others, last = r.sweep()
    assert_ohms_law(others, RISING.values()[:-1])
    assert math.isnan(last.i_d)
    assert last.drain_status == Status.OVERFLOW


def test_a_stop_keeps_the_readings_so_far():
    long, points = Staircase(0.01, 2.0, 200), []
    with rig("4156") as r:
        r.world.time_scale = 1.0
        with pytest.raises(Stopped):
            points.extend(r.steps(long, stop=lambda: r.world.exposure.readings > 4))
        assert r.world.live_outputs == []
    assert len(points) >= 2
    assert_ohms_law(points, long.values()[: len(points)])


def test_outputs_come_up_by_number_and_go_down_in_reverse():
    with rig("4156", {"gate": 1, "drain": 2, "body": 3}) as r:
        r.sweep([0.1], held={"gate": 0.5, "body": -0.3})
    up = [("gate", 0.5), ("drain", 0.1), ("body", -0.3)]
    assert list(r.world.exposure.changes) == [*up, ("body", 0), ("drain", 0), ("gate", 0)]


def test_the_pages_are_not_sent_again_for_the_next_device():
    with rig("4156") as r:
        for _ in range(2):
            assert_ohms_law(r.sweep())
            r.bench.switch_off()
    assert (r.sent.count(":PAGE:CHAN:MODE SWE"), r.sent.count(":PAGE:MEAS:VAR1:COMP?")) == (1, 2)


@pytest.mark.parametrize(
    ("cycles", "settings"),
    [(0.032, {"speed": "SHOR", "short": 640e-6}), (4, {"speed": "LONG", "long": 4})],
)
def test_an_integration_is_set_exactly(cycles, settings):
    with rig("4156") as r:
        r.sweep(integration=cycles)
    assert {name: r.server.instrument.settings[name] for name in settings} == settings


@pytest.mark.parametrize(
    ("output", "timing"),
    [
        (Output(1, 1e-3, (1.0,)), Timing(0.1)),
        (Output(1, 1e-3, (1.0,)), Timing(1.5)),
        (Output(1, 1e-3, (1.0,)), Timing(hold=0.005)),
        (Output(1, 0.06, (30.0,)), Timing()),
        (Output(1, 1e-3, (2.0005,)), Timing()),
        (Output(5, 1e-3, (1.0,)), Timing()),
    ],
)
def test_what_it_cannot_do_exactly_is_refused(output, timing):
    with pytest.raises(SetupError):
        Agilent4156("smu", Address("GPIB0::17::INSTR")).check([output], timing)


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (":PAGE:CHAN:SMU5:DIS", -114),
        (":PAGE:CHAN:SMU1:VNAM 'TOOLONG'", -224),
        (":PAGE:MEAS:CONS:SMU1:COMP 0.01", -221),
        (":PAGE:MEAS:SWE:VAR1:COMP 1", -222),
        (":DATA? 'I3'", -224),
    ],
)
def test_the_simulator_rejects_into_its_error_queue(message, code):
    replies = answers(simulated.Agilent4156("smu", resistor_world()), message, ERRORS, ERRORS)
    assert [reply.split(",")[0] for reply in replies] == [str(code), "+0"]


def test_pymeasure_sweeps_the_resistor():
    with rig("4156") as r:
        r.driver.close()
        with pytest.warns(FutureWarning, match="SCPI"):
            client = OutsideClient(
                r.server.resource, visa_library="@py", read_termination="\n", write_termination="\n"
            )
        try:
            client.analyzer_mode = "SWEEP"
            client.smu3.reset_settings()
            for smu, function in ((client.smu1, "CONS"), (client.smu2, "VAR1")):
                smu.channel_mode, smu.channel_function = "V", function
            client.smu2.voltage_name, client.smu2.current_name = "VD", "ID"
            client.smu1.constant_value = 0.5
            client.var1.start, client.var1.stop, client.var1.step = 0.1, 0.5, 0.1
            client.var1.compliance = 0.01
            client.integration_time = "MEDIUM"
            client.save(["VD", "ID"])
            client.measure()
            assert client.read() == "1"  # measure() asks *OPC? and leaves the answer
            data = client.get_data()
            assert client.check_errors() == []
        finally:
            client.adapter.close()
    assert data["VD"].tolist() == RISING.values()
    assert data["ID"].tolist() == pytest.approx([v / OHMS for v in RISING.values()])
