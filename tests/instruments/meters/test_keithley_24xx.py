"""What the Keithley 2400 and 2450 have in common, and the SCPI grammar beneath them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InstrumentError, LinkError, SetupError
from drivers.source_meter import Output, Timing
from tests.instruments.meters.keithleys import (
    OHMS,
    connected,
    served,
    simulator,
    spot,
    switch_on,
    unconnected,
)
from tests.instruments.wires import tell

pytestmark = pytest.mark.parametrize("model", ["2400", "2450"])
REPLIES = {
    "2400": "+1.000000E+00,-1.021450E-06,+2.151600E+04",
    "2450": "1.000000E+00,-1.375422E-11,168",
}


def test_a_reply_cut_short_anywhere_is_not_data(model):
    driver, reply = unconnected(model), REPLIES[model]
    assert driver.parse(reply)[1].current < 0
    for length in range(len(reply)):
        with pytest.raises(InstrumentError):
            driver.parse(reply[:length])


@given(data=st.data())
def test_a_garbled_reply_is_not_data(model, data):
    reply = REPLIES[model]
    at = data.draw(st.integers(0, len(reply) - 1))
    noise = data.draw(st.characters(exclude_characters="0123456789+-.Ee ,"))
    garbled = [
        reply[:at] + noise + reply[at:],
        reply[:at] + noise + reply[at + 1 :],
        reply[: max(at, reply.index(",") + 1)] + reply,  # the rest was lost, and another came
        reply[max(at, reply.index(",")) + 1 :],  # a timeout swallowed the beginning
    ]
    for text in garbled:
        with pytest.raises(InstrumentError):
            unconnected(model).parse(text)


def test_a_reply_that_is_one_behind_is_not_data(model):
    with served(model) as server, connected(model, server.resource) as driver:
        switch_on(driver)
        driver.link.write(driver.READ)
        with pytest.raises(LinkError, match="an error report"):
            driver.read(bool)
        driver.resynchronise()
        assert spot(driver, 0.25).current == pytest.approx(0.25 / OHMS, rel=1e-4)


def test_a_reading_at_another_voltage_is_not_data(model):
    with served(model) as server, connected(model, server.resource) as driver:
        switch_on(driver)
        server.instrument.world.set_source(("smu", 1), volts=0.4)
        with pytest.raises(InstrumentError, match=r"0\.4 V at its output instead of 0\.5 V"):
            driver.read(bool)


@pytest.mark.parametrize(("chosen", "amperes"), [("rear", 0.5 / OHMS), ("front", 0)])
def test_a_device_at_the_rear_is_seen_only_from_the_rear(model, chosen, amperes):
    with (
        served(model, terminals="rear") as server,
        connected(model, server.resource, terminals=chosen) as driver,
    ):
        assert spot(driver).current == pytest.approx(amperes, rel=1e-4)


def test_a_compliance_that_did_not_take_keeps_the_output_off(model):
    with served(model) as server, connected(model, server.resource) as driver:
        server.instrument.set_limit = lambda amperes: None
        with pytest.raises(SetupError, match=r"holds a compliance of 0\.000105 A"):
            switch_on(driver)
        assert ":OUTP ON" not in server.messages


def test_an_output_that_stays_on_is_reported(model):
    with served(model) as server, connected(model, server.resource) as driver:
        switch_on(driver)
        server.instrument.switch = lambda on: None
        with pytest.raises(InstrumentError, match="still on"):
            driver.make_safe()
        assert server.instrument.level == 0


def test_the_output_goes_off_though_the_steps_before_it_fail(model):
    with served(model) as server, connected(model, server.resource) as driver:
        switch_on(driver)
        write = driver.link.write

        def failing(message):
            if message != ":OUTP OFF":
                raise LinkError(message)
            write(message)

        driver.link.write = failing
        with pytest.raises(LinkError, match="ABOR"):
            driver.make_safe()
        driver.link.write = write
        assert not driver.ask_flag(":OUTP?")


def test_the_top_range_supplies_less_current(model):
    unconnected(model).check([Output(1, 1.05, (21.0,))], Timing())
    with pytest.raises(SetupError, match=r"at most 0\.105 A at 22 V"):
        unconnected(model).check([Output(1, 0.2, (22.0,))], Timing())


@pytest.mark.parametrize("compliance", [1e-9, 1e-6, 1.05])
def test_every_compliance_can_be_set_on_a_gate(model, compliance):
    with served(model) as server, connected(model, server.resource) as driver:
        driver.configure([Output(1, compliance, (1.0,), measured=True, coarse=True)], Timing())
        assert server.instrument.world.source(("smu", 1)).compliance == compliance


@pytest.mark.parametrize(
    "message",
    [
        ":SOURce1:VOLTage:LEVel:IMMediate:AMPLitude 1.5",
        "sour:volt +15e-1;",
        ":SOUR:VOLT:RANG 2;*CLS;LEV 1.5",
        ":OUTP ON;:SOUR:VOLT 1.5;:NONSENSE;:SOUR:VOLT 2",
    ],
)
def test_the_simulator_takes_every_spelling_and_stops_at_an_error(model, message):
    assert float(tell(simulator(model), message, ":SOUR:VOLT?")[0]) == 1.5


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (":SOURC:VOLT 1", -113),
        (":SOUR2:VOLT 1", -113),
        (":SOUR:FUNC VOLT;OUTP ON", -113),
        (":SOUR:VOLT", -109),
        (":SOUR:VOLT 1,2", -108),
        (":SOUR:VOLT nan", -104),
        (":SOUR:VOLT 211", -222),
        (":SOUR:VOLT:RANG 2;LEV 2.2", -222),
        (":SENS:FUNC CURR", -104),
        (':SENS:FUNC "CURR', -102),
        (":OUTP MAYBE", -224),
    ],
)
def test_the_simulator_rejects_with_the_standard_code(model, message, code):
    instrument = simulator(model)
    reports = tell(instrument, message, ":SYST:ERR?", ":SYST:ERR?")
    assert [int(report.split(",")[0]) for report in reports] == [code, 0]
    assert instrument.world.live_outputs == []
