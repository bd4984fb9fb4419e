"""The Keithley 2450's driver and simulator, against real replies and other projects' clients."""

import math
from contextlib import closing

import pytest

from drivers.errors import InstrumentError, SetupError
from drivers.meters.keithley_2450 import Keithley2450
from drivers.source_meter import Status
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

REAL_IDENTITY = "KEITHLEY INSTRUMENTS,MODEL 2450,00000170,1.1.0s"


def parse(amperes="-1.375422E-11", status="136"):
    return unconnected("2450").parse(f"1.000000E+00,{amperes},{status}")


def test_real_replies_are_understood():
    assert Keithley2450.recognises(REAL_IDENTITY)
    assert Keithley2450.recognises("KEITHLEY INSTRUMENTS INC.,MODEL 2450,01234567,1.0.0i")
    assert unconnected("2450").error_code('0,"No error;0;0 0"') == 0
    assert parse() == (1.0, (-1.375422e-11, Status.NORMAL, None))
    current, status, _ = parse("9.9e+37")[1]
    assert math.isnan(current)
    assert status == Status.OVERFLOW


@pytest.mark.parametrize(("status", "why"), [(8, "off"), (140, "over-voltage"), (152, "heated")])
def test_a_source_in_trouble_gives_no_data(status, why):
    with pytest.raises(InstrumentError, match=why):
        parse(status=status)


@pytest.mark.parametrize("as_float", [False, True])
def test_the_status_may_be_printed_either_way(as_float):
    with (
        served("2450", float_status=as_float) as server,
        connected("2450", server.resource) as driver,
    ):
        assert spot(driver).status == Status.NORMAL
        assert spot(driver, compliance=1e-5) == (pytest.approx(1e-5), Status.COMPLIANCE, 1e-5)


@pytest.mark.parametrize("refuses", [False, True])
def test_an_output_that_went_off_gives_no_data_whether_or_not_it_answers(refuses):
    with (
        served("2450", refuses_read_when_off=refuses) as server,
        connected("2450", server.resource, timeout=0.5 if refuses else 5) as driver,
    ):
        switch_on(driver)
        server.instrument.switch(on=False)
        with pytest.raises(InstrumentError, match="no data" if refuses else "output off"):
            driver.read(bool)


def test_the_dialogue_of_one_reading():
    with served("2450") as server, connected("2450", server.resource) as driver:
        assert spot(driver) == (pytest.approx(0.5 / OHMS), Status.NORMAL, 1e-4)
        driver.make_safe()
    assert list(server.messages) == [
        "*IDN?",
        "*LANG?",
        *(":SOUR:VOLT:PROT?", ":ROUT:TERM?", "*RST;:SOUR:VOLT:PROT NONE;:ROUT:TERM FRON"),
        *(*checked("*CLS"), ":SOUR:VOLT:PROT?;:ROUT:TERM?"),
        *checked(
            ":SOUR:FUNC VOLT",
            ":SOUR:VOLT:RANG 2",
            ":SOUR:VOLT 0",
            ":OUTP:VOLT:SMOD NORM",
            ":SOUR:VOLT:READ:BACK ON",
            ':SENS:FUNC "CURR"',
            ":SENS:CURR:RANG:AUTO ON",
            ":SOUR:VOLT:ILIM 0.001",
            ":SENS:CURR:RANG:AUTO:LLIM 1e-08",
            ":SENS:CURR:NPLC 1",
        ),
        ":SOUR:VOLT:ILIM?",
        *checked(":OUTP ON"),
        ":OUTP?",
        *checked(":SOUR:VOLT 0.5;*WAI"),
        *(':READ? "defbuffer1",SOUR,READ,SOURSTAT', ":SENS:CURR:RANG?;:SYST:ERR?"),
        ":ABOR",
        ":SOUR:VOLT 0",
        ":OUTP OFF",
        ":OUTP?",
    ]


@pytest.mark.parametrize(
    ("model", "language", "calls_itself", "asked"),
    [
        ("2450", "TSP", "2450", ["*IDN?", "*LANG?"]),
        ("2450", "SCPI2400", "2450", ["*IDN?", "*LANG?"]),
        ("2450", "SCPI2400", "2400", ["*IDN?"]),
        ("2400", "SCPI2400", "2450", ["*IDN?"]),
    ],
)
def test_another_command_set_is_refused_with_the_remedy(model, language, calls_itself, asked):
    identity = REAL_IDENTITY.replace("2450", calls_itself)
    with (
        served("2450", language=language, identity=identity) as server,
        closing(unconnected(model, server.resource)) as driver,
        pytest.raises(SetupError, match="Command Set, SCPI, and let it restart"),
    ):
        driver.connect()
    assert list(server.messages) == asked


def test_an_open_interlock_rules_out_only_the_top_range():
    with (
        served("2450", interlock_open=True) as server,
        connected("2450", server.resource) as driver,
    ):
        with pytest.raises(SetupError, match="interlock is open"):
            switch_on(driver, 50.0)
        assert ":OUTP ON" not in server.messages
        assert spot(driver, 21.0, 0.01).current == pytest.approx(21 / OHMS, rel=1e-4)


def test_an_output_that_is_blocked_without_an_error_is_noticed():
    with (
        served("2450", interlock_open=True, interlock_blocks=True) as server,
        connected("2450", server.resource) as driver,
        pytest.raises(SetupError, match="keeps its output off"),
    ):
        switch_on(driver)


def test_the_simulator_lets_a_fixed_range_raise_the_limit_without_an_error():
    setup = ":SOUR:VOLT:ILIM 1e-6;:SENS:CURR:RANG 1e-3"
    replies = tell(simulator("2450"), setup, ":SOUR:VOLT:ILIM?", ":SYST:ERR?")
    assert replies == ["1.060000E-04", '0,"No error;0;0 0"']


def test_the_simulator_overflows_on_a_fixed_range():
    setup = ":SENS:CURR:RANG 1e-6;:SOUR:VOLT 1;:OUTP ON"
    assert float(tell(simulator("2450"), setup, ":READ?")[0]) == 9.9e37


@pytest.mark.parametrize("command", [":SENS:CURR:PROT 1e-3", ":FORM:ELEM VOLT,CURR"])
def test_the_simulator_does_not_speak_the_older_dialect(command):
    assert tell(simulator("2450"), command, ":SYST:ERR?")[0].startswith("-113,")


def test_qcodes_measures_a_resistor():
    from qcodes.instrument_drivers.Keithley import Keithley2450 as Client

    with served("2450") as server, closing(Client("k2450", server.resource, visalib="@py")) as smu:
        smu.reset()
        smu.terminals("front")
        smu.source_function("voltage")
        smu.sense_function("current")
        smu.source.range(2)
        smu.source.limit(1e-4)
        smu.sense.nplc(2)
        smu.output_enabled(True)
        for volts, amperes in ((-0.2, -0.2 / OHMS), (0.5, 0.5 / OHMS), (1.5, 1e-4)):
            smu.source.voltage(volts)
            assert smu.sense.current() == pytest.approx(amperes, rel=1e-4)
            assert smu.source.limit_tripped() == (volts == 1.5)
        smu.output_enabled(False)
        assert not smu.output_enabled()
        assert not server.instrument.errors


def test_pymeasure_measures_a_resistor():
    from pymeasure.instruments.keithley import Keithley2450 as Client

    link = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}
    with served("2450") as server, closing((smu := Client(server.resource, **link)).adapter):
        smu.reset()
        smu.apply_voltage(compliance_current=1e-3)
        smu.measure_current()
        smu.enable_source()
        smu.source_voltage = 1.5
        assert smu.current == pytest.approx(1.5 / OHMS, rel=1e-4)
        smu.disable_source()
        assert smu.check_errors() == []
        assert not server.instrument.on
