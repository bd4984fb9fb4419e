"""The 4200A's driver and simulator, against real replies, pymeasure, and each known quirk."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymeasure.instruments.keithley import Keithley4200

from drivers.errors import InstrumentError, LinkError, SetupError, Stopped
from drivers.links.link import Address, Link
from drivers.meters.keithley_4200a import Keithley4200A
from drivers.meters.kxci_replies import Smu, parse_points, parse_smus, parse_spot, parse_voltage
from drivers.source_meter import Output, Reading, Staircase, Status, Timing
from simulated_instruments.meters import keithley_4200a as simulated
from tests.instruments.meters.analyzers import (
    OHMS,
    RISING,
    answers,
    assert_ohms_law,
    damaged,
    resistor_world,
    rig,
)
from tests.running.processes import wait_until

DUAL = Staircase(0.0, 0.4, 5, dual=True)
CURRENTS = "N+10.00000E-06,N+20.00000E-06,N+30.00000E-06,N+40.00000E-06,N+50.00000E-06"


def as_instr(ending):
    """Make the simulator's socket pass for a resource with a serial poll."""

    def rewire(driver, server):
        class Instr(Address):
            is_socket = False

        class Polled(Link):
            def clear(self):
                """A socket has no device clear."""

            def status_byte(self):
                with server.instrument.world.lock:
                    return server.instrument.serial_poll()

        address = Instr(server.resource, "@py", driver.link.address.timeout, ending, ending)
        driver.link = Polled("smu", address, driver.link._log)

    return rewire


GPIB = {"gpib": True, "rewire": as_instr("\n")}


def test_real_replies_are_understood():
    assert Keithley4200A.recognises("KEITHLEY INSTRUMENTS,KI4200A,1234567,V1.12")
    assert not Keithley4200A.recognises("KEITHLEY INSTRUMENTS INC.,MODEL 2400,4200,C32")
    assert parse_spot("NAI-14.74702E-12") == (1, Reading(-14.74702e-12))
    assert parse_voltage("CGV+1.5000E+00") == (5, 1.5, Status.COMPLIANCE)  # E is a voltmeter's
    plain, preamplified = Smu(False, False), Smu(False, True)
    smus = parse_smus("SMU1,SMUPA2,SMU3,SMU4,VM1,VS2,CVU1")
    assert smus == {1: plain, 2: preamplified, 3: plain, 4: plain}
    assert parse_smus("HPSMU1,,HPSMUPA3,") == {1: Smu(True, False), 3: Smu(True, True)}


def test_each_status_letter_is_kept():
    points = parse_points("N+1.2345E-09,C+1.0000E-02,T 4.5678E-06,X-1.0E-03,L+1.0E-03,V+1.0E-03,")
    assert [point.status for point in points] == [0, 1, 2, 8, 8, 4]
    assert [point.current for point in points[:4]] == [1.2345e-9, 1e-2, 4.5678e-6, -1e-3]
    assert math.isnan(points[-1].current)


@given(damaged("NAI-14.74702E-12"))
def test_a_damaged_spot_reading_is_never_data(reply):
    assert parse_spot(reply) is None


def test_a_damaged_list_is_never_data():
    with rig("4200a") as r:

        @given(damaged(CURRENTS))
        def check(reply):
            r.tamper("DO 'I2'", lambda _: reply)
            with pytest.raises(LinkError):
                next(r.steps())

        check()


@given(st.text("CHDVLMESUTI1234,.;' -*:?", max_size=20), st.sampled_from(["DE", "SS", "MD", "US"]))
def test_the_simulator_answers_any_message_once(message, page):
    assert len(answers(simulated.Keithley4200A("smu", resistor_world()), page, message)) == 2


def test_the_dialogue_of_two_short_sweeps():
    check = [":ERROR:LAST:GET", "SP"]
    run = ["BC", *check, "MD;ME1", "DO 'I2'", "DO 'I1'", "DO 'V1'", *check]
    with rig("4200a") as r:
        limits = {1: 1e-6, 2: 0.01}
        r.driver.configure([Output(n, limits[n], (1.0,), True, n == 1) for n in limits], Timing())
        for v_d in (0.05, 1.0):
            r.driver.force(2, v_d)
            [steps] = r.driver.sweep(1, Staircase(0, 1, 3), bool)
            assert [step.readings[2] for step in steps] == [Reading(pytest.approx(v_d / OHMS))] * 3
        r.driver.make_safe()
    # How often it is polled during a test depends on the machine.
    sent = r.sent
    for k in reversed([k for k, text in enumerate(sent) if text == "MD;ME1"]):
        while sent[k + 1] == "SP":
            del sent[k + 1]
    assert sent == [
        *("*IDN?", "*OPT?", ":ERROR:LAST:CLEAR", ":ERROR:LAST:GET"),
        *("*RST", "EM 1,0", "RS 7", "IT2", "RG 2,1e-09", "RG 1,1e-07"),
        *("US;DV1,5,0,1e-06", "US;DV2,5,0,0.01", *check),
        *("US;DV2,5,0.05,0.01", *check),
        *("DE", "CH3", "CH4", "CH1,'V1','I1',1,1", "CH2,'V2','I2',1,3"),
        *("SS", "HT 0", "DT 0", "ST 1,1", "ST 2,1", "SM DM2", "LI 'I2','I1','V1','V2'", *check),
        *("SS;SR 1,2;SR 2,2", *check, "EC 1", *check),
        *("SS", "VL1,1,1e-06,0,0.5,1", "VC2,0.05,0.01", *run),
        *("SS", "VL1,1,1e-06,0,0.5,1", "VC2,1,0.01", *run),
        *("SP", *check, "US;DV2", "US;DV1", "US;DV4", "US;DV3", *check),
    ]


@pytest.mark.parametrize(
    "quirks",
    [
        {"firmware": (1, 12), "modules": "SMU1,SMUPA2,SMU3,SMU4,VM1,VS2,CVU1"},
        {"no_error": "No error (0)", "delimiter": "\r\n", "string_terminator": "\r\n"},
        {"no_error": "", "plus": " ", "standby": True},
        {"delimiter": ""},
        {"range_command": False},
        {"exit_command": "ignored"},
        {"exit_command": "unknown"},
        {"exit_keeps_point": False},
        {"exit_pads": True},
        {"exit_pads": True, "exit_keeps_point": False},
        GPIB,
        GPIB | {"firmware": (1, 12)},
        {"rewire": as_instr("\0")},  # as HiSLIP may be
    ],
)
def test_a_dual_sweep_goes_through_compliance_on_any_unit(quirks):
    with rig("4200a", **quirks) as r:
        assert_ohms_law(r.sweep(DUAL, limit=25e-6), DUAL, 25e-6)
        assert r.world.live_outputs == []
        assert_ohms_law(r.sweep([0.3, -0.1]), [0.3, -0.1])
        r.bench.switch_off()
        assert r.world.live_outputs == []


def test_the_link_decides_what_ends_a_message():
    def ending(resource):
        return Keithley4200A("smu", Address(resource)).link.address.write_termination

    assert ending("TCPIP0::127.0.0.1::1225::SOCKET") == "\0"
    assert ending("GPIB0::17::INSTR") == "\n"


def test_line_ends_between_readings_on_gpib_are_never_data():
    with rig("4200a", **GPIB, delimiter="\r\n") as r, pytest.raises(LinkError):
        next(r.steps(Staircase(0.0, 0.4, 5)))


def test_user_mode_holds_its_bias_and_a_spot_still_works_after_a_sweep():
    with rig("4200a") as r:
        r.sweep([0.3])
        assert r.world.source(("smu", 2)).volts == 0.3
        r.sweep()
        r.driver.force(2, 0.2)
        assert r.driver.read(bool)[2] == Reading(pytest.approx(0.2 / OHMS))


def test_levels_below_a_millivolt_are_stepped_in_user_mode():
    fine = Staircase(0.0, 0.001, 3)
    with rig("4200a") as r:
        assert_ohms_law(r.sweep(fine), fine)
    assert "MD;ME1" not in r.sent


def test_a_test_that_is_slow_to_show_as_busy_is_waited_for():
    with rig("4200a", idle_polls=3) as r:
        r.world.time_scale = 1.0
        assert_ohms_law(r.sweep(integration=0.1, hold=0.1))


@pytest.mark.parametrize("firmware", [(1, 12), (1, 13)])
def test_a_test_that_does_not_start_never_gives_the_last_ones_data(monkeypatch, firmware):
    with rig("4200a", firmware=firmware) as r:
        r.sweep()
        monkeypatch.setattr("drivers.meters.keithley_4200a.START_TIME", 0.0)
        handle = r.server.instrument.handle
        r.server.instrument.handle = lambda m: handle(m.replace("ME1", "ME9"))
        with pytest.raises(InstrumentError, match=r"did not start|\(-993\)"):
            next(r.steps())


def test_a_list_that_was_refused_in_silence_is_noticed():
    with rig("4200a", firmware=(1, 12)) as r:
        r.sweep()
        r.server.instrument.steps = [0.1, 0.2, 0.3, 0.4, 0.45]
        handle = r.server.instrument.handle
        r.server.instrument.handle = lambda m: handle(m.replace("VL2,1,", "VL2,9,"))
        with pytest.raises(LinkError, match=r"the step at 0\.5 V"):
            next(r.steps())


@pytest.mark.parametrize("keeps_point", [True, False])
def test_a_gate_in_compliance_is_taken_no_higher(keeps_point):
    with rig("4200a", exit_keeps_point=keeps_point) as r:
        r.world.schedule("breakdown", after=4)
        steps = r.steps(swept="gate", held={"drain": 0.05})
        broken = next(point for point in steps if point.gate_status & Status.COMPLIANCE)
        assert r.world.live_outputs == []
    assert broken.v_g == r.world.exposure.highest["gate"] == 0.3


@pytest.mark.parametrize("number", [9.99999e37, 1e-3])
def test_an_overflow_is_no_number_whatever_is_sent(number):
    with rig("4200a", overflow=number) as r:
        r.world.schedule("overflow", after=2)
        point = r.sweep()[1]
    assert math.isnan(point.i_d)
    assert point.drain_status == Status.OVERFLOW


@pytest.mark.parametrize(
    "quirks", [{}, GPIB, {"abort_keeps_data": False, "abort_switches_off": True}]
)
def test_a_stop_keeps_what_readings_there_are_and_ends_with_the_outputs_off(quirks):
    long, points = Staircase(0.01, 2.0, 200), []
    with rig("4200a", **quirks) as r:
        r.world.time_scale = 1.0
        with pytest.raises(Stopped):
            points.extend(r.steps(long, stop=lambda: r.world.exposure.readings > 4))
        assert r.bench.make_safe() == {}
        assert r.world.live_outputs == []
    assert bool(points) == quirks.get("abort_keeps_data", True)
    assert_ohms_law(points, long.values()[: len(points)])


@pytest.mark.parametrize("quirks", [{}, GPIB])
def test_a_test_that_another_program_left_running_is_named_and_can_be_aborted(quirks):
    with rig("4200a", **quirks) as r:
        r.world.time_scale = 1.0
        r.driver._send("DE;CH2;CH3,'V3','I3',1,1", "SS;HT 600", "MD;ME1")
        wait_until(lambda: r.world.live_outputs)
        with pytest.raises(SetupError, match="while a test is running"):
            r.driver.connect()
        assert r.world.live_outputs
        r.driver.make_safe()
        assert r.world.live_outputs == []


def test_a_refused_switch_off_is_reported_and_the_other_outputs_still_go_off():
    with rig("4200a") as r:
        r.sweep([0.3])
        del r.server.instrument.smus[2]
        with pytest.raises(InstrumentError, match=r"\(-993\)"):
            r.driver.make_safe()
        assert r.world.live_outputs == [("smu", 2)]


def test_limits_follow_the_smus_that_are_fitted():
    output = Output(1, 1e-3, (1.0,))
    with rig("4200a", modules="SMU1,HPSMUPA2") as r:
        for change, words in [
            ({"compliance": 1e-8}, "from 1e-07"),
            ({"compliance": 0.2}, r"to 0\.105"),
            ({"levels": (0.0501,)}, "would round"),
            ({"levels": (30.0,), "compliance": 0.02}, "at most"),
        ]:
            r.driver.check([replace(output, channel=2, **change)], Timing())
            with pytest.raises(SetupError, match=words):
                r.driver.check([replace(output, **change)], Timing())
        with pytest.raises(SetupError, match="no SMU 3"):
            r.driver.check([replace(output, channel=3)], Timing())


@pytest.mark.parametrize("cycles", [0.01, 0.1, 2.5, 10])
def test_any_integration_in_range_is_set_exactly(cycles):
    with rig("4200a") as r:
        r.sweep(integration=cycles)
        assert r.server.instrument.cycles == pytest.approx(cycles)


@pytest.mark.parametrize(
    ("message", "code", "status"),
    [
        ("NONSENSE", -992, "66"),
        ("DE;DV1,0,1,0.001", -992, "66"),
        ("US;DV1,0,0.30000000000000004,0.001", -993, "0"),
        ("US;DV1,0,300,0.001", -993, "0"),
        ("DE;CH1,'TOOLONG','I1',1,3", -993, "0"),
        ("DO 'I1'", -993, "0"),
    ],
)
def test_the_simulator_acknowledges_what_it_rejects(message, code, status):
    smu = simulated.Keithley4200A("smu", resistor_world())
    ack, polled, again, error = answers(smu, message, "SP", "SP", ":ERROR:LAST:GET")
    assert (ack, polled, again) == ("ACK", status, "0")
    assert error.endswith(f"({code})")


def test_the_simulator_runs_a_staircase_as_the_manual_says():
    smu = simulated.Keithley4200A("smu", resistor_world(), {"modules": "SMU1,SMU2"})
    answers(smu, "DE", "CH 1, 'VG', 'IG', 1, 3", "CH2,'VD','ID',1,1", "SS", "VC1, 0, 1e-9")
    answers(smu, "VR1, 0.0005, 1, 0.4, 0.01", "SM DM2", "LI 'VD', 'ID'", "MD", "ME 1")
    voltages = answers(smu, *(f"RD 'VD', {k}" for k in range(1, 6)))
    assert [float(v) for v in voltages[:4]] == [0, 0.4, 0.8, 1.2]
    assert voltages[4] == "0"
    assert float(*answers(smu, "RD 'ID', 4")) == pytest.approx(1.2 / OHMS)
    assert smu.world.source(("smu", 1)).compliance == 1e-7


def test_pymeasure_reads_the_resistor():
    with rig("4200a") as r:
        r.driver.close()
        client = Keithley4200(r.server.resource, visa_library="@py")
        try:
            client.clear()
            client.smu1.voltage_setpoint = (0, 0.0, 1e-6)
            client.smu2.voltage_setpoint = (0, RISING.stop, 1e-3)
            assert client.smu2.current == pytest.approx(RISING.stop / OHMS)
            assert client.smu2.voltage == pytest.approx(RISING.stop)
            client.smu2.disable()
            client.smu1.disable()
            assert (client.id, client.status) == ("KI4200A V1.13", 0)
        finally:
            client.adapter.close()
        assert (r.world.live_outputs, r.server.instrument.last_error) == ([], 0)
