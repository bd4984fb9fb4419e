"""What is particular to the Keysight B2900: its replies, its two triggers, and another's client."""

import math
from contextlib import closing
from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from drivers.errors import InstrumentError, LinkError, SetupError, Stopped
from drivers.links.link import Address
from drivers.meters.b2900 import B2900
from drivers.meters.b2900_replies import parse_numbers, status_of
from drivers.source_meter import Output, Reading, Staircase, Status, Timing, reading
from simulated_instruments.links.server import Server
from simulated_instruments.meters import b2900 as simulated
from tests.instruments.meters.benches import RESISTANCE, on_family, resistor_on_channel_2
from tests.instruments.wires import tell

STAIRCASE = Staircase(0.0, 1.0, 11)
LONG = Staircase(0.0, 1.0, 1001)
GATE = Output(1, 1e-6, tuple(LONG.values()), measured=True, coarse=True, fragile=True)
DRAIN = Output(2, 1e-2, (0.1,), measured=True)


def simulator(time_scale=0.0, **options):
    return simulated.B2900("smu", resistor_on_channel_2(time_scale), options)


@pytest.fixture
def serve(stack):
    return lambda **options: stack.enter_context(closing(Server(simulator(**options))))


@pytest.fixture
def connect(stack):
    def connected(server, outputs=(GATE, DRAIN), **timing):
        meter = stack.enter_context(closing(B2900("smu", Address(server.resource, "@py"))))
        meter.connect()
        meter.make_safe()
        if outputs:
            meter.configure(outputs, Timing(**timing))
            meter.force(2, 0.1)
        return meter

    return connected


@pytest.fixture
def threshold(write_recipe, tmp_path):
    """V_T from a whole run on simulators with these options, and what the first was sent."""

    def run(change=lambda recipe: None, **options):
        recipe = on_family("b2900", v_g={"start": 0.0, "stop": 1.2, "step": 0.02}, v_ds=[0.05])
        change(recipe)
        with station.simulate(path := write_recipe(recipe)) as bench:
            for name, server in bench._servers.items():
                server.instrument = simulated.B2900(name, bench._world, options)
            done = station.run(path, simulate=bench, out=tmp_path / "run.h5")
            assert bench.live_outputs == []
        assert not done.events["level"].eq("warning").any()
        return done.results["v_t"].item(), bench._servers["smu1"].messages

    return run


def swept(meter, staircase=STAIRCASE, stop=bool):
    return [step for steps in meter.sweep(1, staircase, stop) for step in steps]


def test_replies_in_the_manuals_are_understood():
    assert B2900.recognises("Keysight Technologies,B2902A,MY00000000,3.4.2011.5100")
    assert B2900.recognises("Agilent Technologies,B2911A,MY00000000,3.4.2011.5100")
    assert not B2900.recognises("Keysight Technologies,B2985A,MY00000000,3.4.2011.5100")
    assert parse_numbers("+1.000001E-06") == [1.000001e-6]
    for marker in parse_numbers("+9.910000E+37,+9.900000E+37,-9.900000E+37"):
        assert reading(marker).status == Status.OVERFLOW
    assert [status_of(bits) for bits in (2, 4, 6)] == [Status.COMPLIANCE] * 3
    assert [status_of(bits) for bits in (32, 8192)] == [Status.UNSETTLED, Status.OVERFLOW]
    assert status_of(1 + 64 + 16384 + 65536) == Status.NORMAL


def test_a_garbled_or_cut_reply_is_never_data(serve, connect):
    meter = connect(serve())
    receive = meter.link.read_when_ready

    @given(st.sampled_from(["head", "tail", "junk", "gap"]), st.data())
    def refused(damage, data):
        def damaged(*arguments):
            line = receive(*arguments)
            k = data.draw(st.integers(1, line.index('"') - 1))
            junk = line[:k] + data.draw(st.sampled_from("x#\t\0 \xff")) + line[k + 1 :]
            gap = line[: k // 2] + line[k // 2 + 14 :]  # the width of one number
            return {"head": line[:k], "tail": line[k:], "junk": junk, "gap": gap}[damage]

        meter.link.read_when_ready = damaged
        with pytest.raises(LinkError):
            meter.read(bool)

    refused()


def test_the_dialogue_of_a_short_measurement(serve, connect):
    meter = connect(server := serve(), hold=1.0)
    steps = swept(meter)
    assert [step.voltage for step in steps] == pytest.approx([k / 10 for k in range(11)])
    assert {step.readings[2] for step in steps} == {Reading(1e-5)}
    # How often it is polled depends on this computer.
    sent = [m for m, _ in groupby(m for m in server.messages if not m.endswith(":TRIP?"))]
    run = ":INIT (@1,2) | :SYST:ERR? | :STAT:OPER:COND?"
    fetch = ":FETC:ARR? (@1,2);:OUTP1?;:OUTP2?;:SYST:ERR?"
    expected = f"""
        *IDN? | :ABOR (@1,2)
        :SOUR2:VOLT 0 | :SOUR2:VOLT:TRIG 0 | :SOUR1:VOLT 0 | :SOUR1:VOLT:TRIG 0
        :OUTP2 OFF | :OUTP1 OFF | *CLS | :OUTP2? | :SOUR2:VOLT? | :OUTP1? | :SOUR1:VOLT?
        :OUTP1:PROT?;:OUTP2:PROT? | *RST | :FORM:ELEM:SENS CURR,TIME,STAT,SOUR
        :OUTP1:ON:AUTO OFF | :OUTP1:OFF:MODE ZERO | :SOUR1:FUNC:MODE VOLT
        :SOUR1:VOLT:RANG:AUTO OFF | :SOUR1:VOLT:RANG 2 | :SOUR1:SWE:RANG FIX | :SENS1:FUNC "CURR"
        :SENS1:CURR:RANG:AUTO ON | :SENS1:CURR:RANG:AUTO:LLIM 1e-07 | :SENS1:CURR:NPLC 1
        :TRIG1:SOUR AINT
        :OUTP2:ON:AUTO OFF | :OUTP2:OFF:MODE ZERO | :SOUR2:FUNC:MODE VOLT
        :SOUR2:VOLT:RANG:AUTO OFF | :SOUR2:VOLT:RANG 0.2 | :SOUR2:SWE:RANG FIX | :SENS2:FUNC "CURR"
        :SENS2:CURR:RANG:AUTO ON | :SENS2:CURR:RANG:AUTO:LLIM MIN | :SENS2:CURR:NPLC 1
        :TRIG2:SOUR AINT | :SYST:ERR?
        :SENS1:CURR:PROT 1e-06 | :SENS1:CURR:PROT? | :SENS2:CURR:PROT 0.01 | :SENS2:CURR:PROT?
        :SENS1:REM OFF | :SENS2:REM OFF | :SYST:ERR? | :OUTP1 ON | :OUTP2 ON | :SYST:ERR?
        :SENS1:CURR:NPLC 0.01 | :SENS2:CURR:NPLC 1 | :SYST:ERR?
        :SOUR1:VOLT:MODE FIX | :ARM1:ALL:DEL 0 | :TRIG1:ACQ:DEL 0 | :TRIG1:COUN 2
        :SOUR2:VOLT:MODE FIX | :ARM2:ALL:DEL 0 | :TRIG2:ACQ:DEL 0 | :TRIG2:COUN 2 | :SYST:ERR?
        {run} | {fetch}
        :SENS1:CURR:NPLC 1 | :SENS2:CURR:NPLC 1 | :SYST:ERR?
        :SOUR2:VOLT 0.1 | :SOUR2:VOLT:TRIG 0.1 | :SYST:ERR?
        :SOUR1:VOLT:MODE SWE | :ARM1:ALL:DEL 1 | :TRIG1:ACQ:DEL 0.001 | :TRIG1:COUN 11
        :ARM2:ALL:DEL 1 | :TRIG2:ACQ:DEL 0.001 | :TRIG2:COUN 11
        :SOUR1:VOLT:STAR 0 | :SOUR1:VOLT:STOP 1 | :SOUR1:VOLT:POIN 11 | :SOUR1:SWE:STA SING
        :SYST:ERR? | {run} | {fetch}
        :SOUR1:VOLT 0 | :SOUR1:VOLT:TRIG 0 | :SYST:ERR?
    """
    assert sent == [m.strip() for m in expected.strip().replace("\n", "|").split("|")]


def test_a_second_sweep_costs_no_settings(serve, connect):
    meter = connect(server := serve())
    swept(meter)
    server.messages.clear()
    assert len(swept(meter)) == 11
    commands = [message for message in server.messages if "?" not in message]
    assert commands == [":INIT (@1,2)", ":SOUR1:VOLT 0", ":SOUR1:VOLT:TRIG 0"]


@pytest.mark.parametrize("in_step", [True, False])
def test_its_own_sweep_is_used_only_if_the_channels_keep_in_step(threshold, in_step):
    v_t, messages = threshold(in_step=in_step)
    assert v_t == pytest.approx(0.45, abs=1e-3)
    assert (":SOUR1:VOLT:MODE SWE" in messages) == in_step


def test_channels_that_slip_later_give_no_data_and_are_stepped_from_then_on(serve, connect):
    meter = connect(server := serve())
    server.instrument.quirks["in_step"] = False
    with pytest.raises(InstrumentError, match="out of step"):
        next(meter.sweep(1, STAIRCASE, bool))
    assert not meter.can_sweep(1, STAIRCASE)


def test_one_channel_models_are_stepped_side_by_side(threshold):
    def split(recipe):
        recipe["instruments"]["smu2"] = {"model": "b2900", "resource": "GPIB0::24::INSTR"}
        recipe["terminals"]["drain"] = {"instrument": "smu2", "channel": 1}

    assert threshold(split, model="B2901A")[0] == pytest.approx(0.45, abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"level_sets_trigger_level": True},
        {"holds_last_level": True},
        {"overflow": 9.91e37},
        {"overflow": -9.9e37},
        {"no_error": '0,"No Error"'},
        {"model": "B2902A"},
    ],
    ids=str,
)
def test_either_behaviour_gives_the_same_sweep(serve, connect, options):
    meter = connect(server := serve(**options))
    server.instrument.world.schedule("overflow", after=0)
    first, *rest = (step.readings[2] for step in swept(meter))
    assert (math.isnan(first.current), first.status) == (True, Status.OVERFLOW)
    assert rest == [Reading(0.1 / RESISTANCE)] * 10
    assert server.instrument.world.source(("smu", 1)).volts == 0


@pytest.mark.parametrize("pads", [False, True])
def test_a_stopped_sweep_keeps_the_readings_that_were_taken(serve, connect, pads):
    meter = connect(server := serve(time_scale=1.0, pads_after_abort=pads))
    exposure, taken = server.instrument.world.exposure, []
    before = exposure.readings
    sweep = meter.sweep(1, LONG, lambda: exposure.readings > before + 4)
    with pytest.raises(Stopped):
        taken.extend(step.readings[2].current for steps in sweep for step in steps)
    assert taken == [0.1 / RESISTANCE] * ((exposure.readings - before) // 2)
    assert 2 < len(taken) < LONG.points


def test_a_gate_in_compliance_ends_the_sweep_and_keeps_its_flag(serve, connect):
    meter = connect(server := serve(time_scale=1.0))
    server.instrument.world.schedule("breakdown", after=2 * 3)
    steps = next(meter.sweep(1, LONG, bool))
    assert [step.readings[1].status for step in steps[:4]] == [0, 0, 0, Status.COMPLIANCE]
    assert steps[3].readings[2].status == Status.OTHER_COMPLIANCE
    assert server.instrument.world.exposure.highest["gate"] < LONG.stop


def test_a_long_integration_does_not_hold_back_output_off(serve, connect):
    meter = connect(server := serve(), integration=100)
    assert meter.read(bool)[2].current == 0.1 / RESISTANCE
    assert not any(message.startswith(":MEAS") for message in server.messages)


def test_a_refused_start_does_not_pass_off_the_sweep_before(serve, connect):
    meter = connect(server := serve())
    swept(meter)
    handle = server.instrument.handle
    server.instrument.handle = lambda m: handle(m.replace(":INIT", ":INIT:NOT"))
    with pytest.raises(InstrumentError, match="-113"):
        next(meter.sweep(1, STAIRCASE, bool))


def test_an_output_that_went_off_gives_no_reading(serve, connect):
    meter = connect(serve())
    meter.link.write(":OUTP1 OFF")
    with pytest.raises(InstrumentError, match="channel 1 has been switched off"):
        meter.read(bool)


def test_an_output_that_stays_on_is_reported(serve, connect):
    meter = connect(server := serve())
    handle = server.instrument.handle
    server.instrument.handle = lambda m: None if m == ":OUTP2 OFF" else handle(m)
    with pytest.raises(InstrumentError, match="channel 2 is not at zero and off"):
        meter.make_safe()
    assert server.instrument.world.live_outputs == [("smu", 2)]


@pytest.mark.parametrize(
    ("options", "output", "named"),
    [
        ({"least_compliance": 1e-8}, Output(1, 1e-9, (1.0,)), "holds a compliance of 1e-08"),
        ({"interlock": False}, Output(1, 1e-6, (50.0,)), "interlock"),
    ],
)
def test_nothing_is_switched_on_that_cannot_do_as_asked(serve, connect, options, output, named):
    with pytest.raises(SetupError, match=named):
        connect(server := serve(**options), [output])
    assert server.instrument.world.live_outputs == []


@pytest.mark.parametrize(
    ("model", "outputs", "named"),
    [
        ("B2911A", [DRAIN], "channel from 1 to 1"),
        ("B2902A", [Output(1, 1e-6, (1.000001,))], "round"),
        ("B2912A", [Output(1, 1.5, (10.0,)), Output(2, 2.0, (1.0,))], "together"),
    ],
)
def test_the_limits_are_the_connected_models(serve, connect, model, outputs, named):
    with pytest.raises(SetupError, match=named):
        connect(serve(model=model), outputs=()).check(outputs, Timing())


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (":SOUR3:VOLT 1", -114),
        (":SOUR1:VOLTA 1", -113),
        (":VOLT 211", -222),
        (":VOLT:POIN 2501", -222),
        (":VOLT:RANG:AUTO OFF;:VOLT:RANG 2;:VOLT 3", -222),
        (":SENS:CURR:PROT 1;:VOLT 30", -221),
        (":INIT (@3)", -104),
        (":INIT;:INIT", -213),
    ],
)
def test_the_simulator_refuses_what_the_instrument_would(message, code):
    assert tell(simulator(), message, ":SYST:ERR?")[0].startswith(f"{code},")


def test_the_simulator_orders_wraps_and_pads_its_data_as_the_manual_says():
    (reply,) = tell(
        simulator(),
        ":VOLT:MODE LIST;:LIST:VOLT 0.1,0.2;:TRIG:COUN 3;:SOUR2:VOLT:TRIG 0.5",
        ":FORM:ELEM:SENS SOUR,CURR;:init (@1, 2)",
        ":FETC:ARR? (@2,1)",
    )
    none = [9.91e37] * 2
    assert parse_numbers(reply) == [0, 0.1, 0.5 / RESISTANCE, 0.5, 0, 0.2, *none, 0, 0.1, *none]


def test_qcodes_measures_a_resistor_with_the_sister_models_driver(serve, stack):
    from qcodes.instrument_drivers.Keysight import KeysightB2962A

    client = stack.enter_context(
        closing(KeysightB2962A("b2962", (server := serve()).resource, visalib="@py"))
    )
    client.ch1.enable("on")
    client.ch2.current_limit(1e-3)
    client.ch2.source_voltage(0.5)
    client.ch2.enable("on")
    assert client.ch2.current() == pytest.approx(0.5 / RESISTANCE)
    assert (client.ch2.source_voltage(), client.ch2.current_limit()) == (0.5, 1e-3)
    assert (client.ch2.enable(), list(server.instrument.errors)) == (True, [])
