"""The Keithley 2400's driver and simulator, against real replies and other projects' clients."""

import math
from contextlib import closing

import pytest

from drivers.errors import InstrumentError, LinkError, SetupError, Stopped
from drivers.meters.keithley_2400 import Keithley2400
from drivers.source_meter import Output, Status, Timing
from tests.instruments.meters.keithleys import (
    OHMS,
    checked,
    connected,
    served,
    simulator,
    spot,
    switch_on,
    unconnected,
)
from tests.instruments.wires import tell
from tests.running.processes import wait_until

REAL_IDENTITY = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,1248014,C30   Mar 17 2006 09:29:29/A02  /K/J"
REAL_REPLY = "+1.000000E+00,+1.021450E-06,+9.910000E+37,+2.515590E+03,+2.150800E+04"
VOLTS, AMPERES, NO_OHMS, _, STATUS = REAL_REPLY.split(",")


def parse(amperes=AMPERES, bits=0):
    return unconnected("2400").parse(f"{VOLTS},{amperes},{int(float(STATUS)) ^ bits:+.6E}")


def test_real_replies_are_understood():
    assert Keithley2400.recognises(REAL_IDENTITY)
    assert not Keithley2400.recognises(REAL_IDENTITY.replace("2400", "2000"))
    assert unconnected("2400").error_code('0,"No error"') == 0
    assert parse() == (1.0, (1.02145e-6, Status.NORMAL, None))
    with pytest.raises(LinkError):
        unconnected("2400").parse(REAL_REPLY)  # all five elements: it has been reset


@pytest.mark.parametrize(
    ("bits", "status"), [(8, Status.COMPLIANCE), (65536, Status.COMPLIANCE), (1, Status.OVERFLOW)]
)
def test_the_status_word_is_kept(bits, status):
    assert parse(bits=bits)[1] == (1.02145e-6, status, None)


@pytest.mark.parametrize("bits", [16, 4096, 16384])
def test_a_protected_or_reconfigured_source_gives_no_data(bits):
    with pytest.raises(InstrumentError):
        parse(bits=bits)


@pytest.mark.parametrize("marker", [9.91e37, 9.9e37])
def test_either_overflow_marker_is_no_number(marker):
    assert math.isnan(parse(f"{marker:+.6E}")[1].current)
    with served("2400", overflow=marker) as server, connected("2400", server.resource) as driver:
        server.instrument.world.schedule("overflow", 0)
        current, status, _ = spot(driver)
    assert math.isnan(current)
    assert status == Status.OVERFLOW


@pytest.mark.parametrize("quirk", ["elements_as_listed", "range_binds_limit"])
def test_unconfirmed_behaviour_makes_no_difference(quirk):
    with served("2400", **{quirk: True}) as server, connected("2400", server.resource) as driver:
        assert spot(driver, compliance=1e-8) == (pytest.approx(1e-8), Status.COMPLIANCE, 1e-6)


def test_the_dialogue_of_one_reading():
    with served("2400") as server, connected("2400", server.resource) as driver:
        assert spot(driver) == (pytest.approx(0.5 / OHMS), Status.NORMAL, 1e-4)
        driver.make_safe()
    assert list(server.messages) == [
        "*IDN?",
        *("*OPC?;:OUTP:ENAB:STAT?", ":SOUR:VOLT:PROT?", ":ROUT:TERM?"),
        "*RST;:OUTP:ENAB:STAT 0;:SOUR:VOLT:PROT +2.100000E+02;:ROUT:TERM FRON;:OUTP:SMOD NORM",
        *checked("*CLS"),
        ":OUTP:ENAB:STAT?;:SOUR:VOLT:PROT?;:ROUT:TERM?",
        *checked(
            ":SOUR:FUNC VOLT",
            ":SOUR:VOLT:RANG 2",
            ":SOUR:VOLT 0",
            ":SOUR:VOLT:MODE FIX",
            ":OUTP:SMOD NORM",
            ":SENS:FUNC:CONC OFF",
            ':SENS:FUNC "CURR"',
            ":SENS:CURR:RANG 1e-06",
            ":SENS:CURR:PROT 0.001",
            ":SENS:CURR:RANG:AUTO ON",
            ":FORM:ELEM VOLT,CURR,STAT",
            ":SENS:CURR:RANG:AUTO:LLIM 1e-06",
            ":SENS:CURR:NPLC 1",
        ),
        ":SENS:CURR:PROT?",
        *checked(":OUTP ON"),
        ":OUTP?",
        *checked(":SOUR:VOLT 0.5;*WAI"),
        *(":READ?", ":SENS:CURR:RANG?;:SYST:ERR?"),
        ":ABOR",
        ":SOUR:VOLT 0",
        ":OUTP OFF",
        ":OUTP?",
    ]


@pytest.mark.parametrize("terminator", ["\r", "\r\n", "\n\r"])
def test_a_serial_port_works_with_each_terminator_that_has_a_cr(terminator):
    with served("2400") as server:
        server.instrument.COMMAND_END, server.instrument.REPLY_END = b"\r", terminator
        port = f"ASRLsocket://127.0.0.1:{server.resource.split('::')[2]}::INSTR"
        with connected("2400", port) as driver:
            assert driver.link._resource.baud_rate == 9600
            assert spot(driver).current == pytest.approx(0.5 / OHMS)
            driver.resynchronise()
            driver.make_safe()
        assert "\x03" in server.messages
        assert server.instrument.world.live_outputs == []


def test_a_stop_request_gets_past_a_measurement_that_would_take_hours():
    with served("2400") as server, connected("2400", server.resource) as driver:
        world = server.instrument.world
        switch_on(driver)
        world.time_scale = 1e6
        with pytest.raises(Stopped):
            driver.read(lambda: True)
        wait_until(lambda: world.exposure.readings)
        world.time_scale = 0
        driver.resynchronise()
        driver.make_safe()
        assert world.live_outputs == []


def test_a_2401_is_held_to_21_volts():
    identity = REAL_IDENTITY.replace("2400", "2401")
    with (
        served("2400", identity=identity) as server,
        connected("2400", server.resource) as driver,
        pytest.raises(SetupError, match="reaches 21 V, not 30 V"),
    ):
        driver.check([Output(1, 1e-3, (30.0,))], Timing())


def test_a_blocked_output_is_reported_in_the_instruments_words():
    with (
        served("2400", interlock_open=True) as server,
        connected("2400", server.resource) as driver,
    ):
        driver.send(":OUTP:ENAB:STAT ON")
        with pytest.raises(SetupError, match=r"802.*output enable"):
            switch_on(driver)


def test_the_simulator_replies_as_the_real_one_did():
    fields = tell(simulator("2400"), ":SOUR:VOLT 1;:OUTP ON", ":READ?")[0].split(",")
    assert fields[:3] + fields[4:] == [VOLTS, "+1.000000E-04", NO_OHMS, STATUS]


def test_the_simulator_gives_no_reading_with_its_output_off():
    replies = tell(simulator("2400"), ":READ?", ":SYST:ERR?")
    assert replies == ['803,"Not permitted with OUTPUT off"']


def test_the_simulator_clamps_at_the_top_of_a_fixed_range():
    setup = ":SENS:CURR:RANG 1e-5;:SOUR:VOLT 1;:OUTP ON;:FORM:ELEM STAT,CURR,VOLT"
    reply = tell(simulator("2400"), setup, ":READ?")[0]
    assert [float(field) for field in reply.split(",")] == [1, 1.05e-5, 21508 + 65536]


def test_qcodes_measures_a_resistor():
    from qcodes.instrument_drivers.Keithley import Keithley2400 as Client

    with served("2400") as server, closing(Client("k2400", server.resource, visalib="@py")) as smu:
        smu.reset()
        smu.mode("VOLT")
        smu.rangev(2)
        smu.compliancei(1e-3)
        smu.nplci(2)
        smu.output(True)
        for volts in (-0.2, 0.5, 1.5):
            smu.volt(volts)
            assert smu.curr() == pytest.approx(volts / OHMS, rel=1e-4)
        assert smu.resistance() == pytest.approx(OHMS, rel=1e-4)
        smu.output(False)
        assert (smu.output(), smu.compliancei(), smu.nplci()) == (False, 1e-3, 2)
        assert not server.instrument.errors


def test_pymeasure_measures_a_resistor():
    from pymeasure.instruments.keithley import Keithley2400 as Client

    link = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}
    with served("2400") as server, closing((smu := Client(server.resource, **link)).adapter):
        smu.source_mode = "voltage"
        smu.compliance_current = 1e-3
        smu.source_voltage = 1.5
        assert smu.current == pytest.approx(1.5 / OHMS, rel=1e-4)
        assert smu.source_enabled  # by that very query
        assert smu.measure_all()["resistance"] == pytest.approx(OHMS, rel=1e-4)
        assert smu.check_errors() == []
