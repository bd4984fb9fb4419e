"""What is particular to the Keithley 2600B: its replies, its Lua, and other people's clients."""

import math
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from drivers.errors import InstrumentError, LinkError, SetupError, Stopped
from drivers.links.link import Address
from drivers.meters.keithley_2600 import Keithley2600, parse_error, parse_numbers
from drivers.source_meter import Output, Staircase, Status, Timing, reading
from simulated_instruments.links.server import Server
from simulated_instruments.meters import keithley_2600 as simulated
from tests.instruments.meters.benches import RESISTANCE, on_family, resistor_on_channel_2
from tests.instruments.wires import tell
from tests.running.processes import wait_until

STAIRCASE = Staircase(0.0, 1.0, 11)
GATE = Output(1, 1e-6, tuple(STAIRCASE.values()), measured=True, coarse=True, fragile=True)
DRAIN = Output(2, 1e-2, (0.1,), measured=True)


def simulator(time_scale=0.0, **options):
    return simulated.Keithley2600("smu", resistor_on_channel_2(time_scale), options)


@pytest.fixture
def serve(stack):
    return lambda **options: stack.enter_context(closing(Server(simulator(**options))))


@pytest.fixture
def connect(stack):
    def connected(server, outputs=(GATE, DRAIN), **timing):
        meter = stack.enter_context(closing(Keithley2600("smu", Address(server.resource, "@py"))))
        meter.connect()
        meter.make_safe()
        if outputs:
            meter.configure(outputs, Timing(**timing))
        return meter

    return connected


def swept(meter, stop=bool):
    return [step for steps in meter.sweep(1, STAIRCASE, stop) for step in steps]


def test_replies_of_real_instruments_are_understood():
    assert Keithley2600.recognises("Keithley Instruments Inc., Model 2601B, 1398687, 3.0.0")
    assert Keithley2600.recognises("Keithley Instruments, Model 2636B, 1398687, 3.0.0")
    assert not Keithley2600.recognises("Keithley Instruments Inc., Model 2657A, 1398687, 1.1.0")
    assert parse_numbers("1.42000e+02") == [142]
    assert parse_numbers("4.07205e-05\t4.10966e-05") == [4.07205e-05, 4.10966e-05]
    assert reading(*parse_numbers("9.91000E+37")).status == Status.OVERFLOW
    assert parse_error("0.00000e+00\tQueue Is Empty\t0.00000e+00\t0.00000e+00")[0] == 0
    assert [parse_numbers(text) for text in ("nil", "true", "TSP>", "4E-06")] == [None] * 4


def test_a_garbled_or_cut_reply_is_never_data(serve, connect):
    meter = connect(serve())
    meter.force(2, 0.1)
    receive = meter.link.read_when_ready

    @given(st.sampled_from(["head", "tail", "junk"]), st.data())
    def refused(damage, data):
        def damaged(*arguments):
            line = receive(*arguments)
            k = data.draw(st.integers(1, len(line) - 1))
            junk = line[:k] + data.draw(st.sampled_from("x#,\0 \xff")) + line[k + 1 :]
            return {"head": line[:k], "tail": line[k:], "junk": junk}[damage]

        meter.link.read_when_ready = damaged
        with pytest.raises(LinkError):
            meter.read(bool)

    refused()


def test_a_whole_reply_to_an_earlier_request_is_not_data(serve, connect):
    meter = connect(serve())
    meter.read(bool)
    meter.link.write("vt_read(1, 0)")
    with pytest.raises(LinkError, match="reading 1 was due"):
        meter.read(bool)


def test_the_dialogue_of_a_short_measurement(serve, connect):
    meter = connect(server := serve(), hold=1.0)
    meter.force(2, 0.1)
    steps = swept(meter)
    assert [step.voltage for step in steps] == pytest.approx([k / 10 for k in range(11)])
    assert {step.readings[2] for step in steps} == {(1e-5, Status.NORMAL, 1e-5)}
    assert list(server.messages) == [
        "*IDN?",
        "localnode.prompts = 0 localnode.showerrors = 0 format.asciiprecision = 7",
        "*IDN?",
        "smub.abort()",
        "smua.abort()",
        "smub.source.levelv = 0",
        "smua.source.levelv = 0",
        "smub.source.leveli = 0",
        "smua.source.leveli = 0",
        "smub.source.output = 0",
        "smua.source.output = 0",
        "errorqueue.clear()",
        "print(smub.source.output, smub.source.levelv, smua.source.output, smua.source.levelv)",
        "local outputenableaction, limitp, offlimiti = "
        "smua.source.outputenableaction, smua.source.limitp, smua.source.offlimiti smua.reset() "
        "smua.source.outputenableaction, smua.source.limitp, smua.source.offlimiti = "
        "outputenableaction, limitp, offlimiti",
        "smua.source.func = smua.OUTPUT_DCVOLTS smua.source.rangev = 2 "
        "smua.source.limiti = 1e-06 smua.source.delay = smua.DELAY_AUTO",
        "smua.measure.nplc = 1 smua.measure.autorangei = smua.AUTORANGE_ON "
        "smua.measure.lowrangei = 1e-07 smua.measure.delay = smua.DELAY_AUTO",
        "local outputenableaction, limitp, offlimiti = "
        "smub.source.outputenableaction, smub.source.limitp, smub.source.offlimiti smub.reset() "
        "smub.source.outputenableaction, smub.source.limitp, smub.source.offlimiti = "
        "outputenableaction, limitp, offlimiti",
        "smub.source.func = smub.OUTPUT_DCVOLTS smub.source.rangev = 0.2 "
        "smub.source.limiti = 0.01 smub.source.delay = smub.DELAY_AUTO",
        "smub.measure.nplc = 1 smub.measure.autorangei = smub.AUTORANGE_ON "
        "smub.measure.lowrangei = 1e-09 smub.measure.delay = smub.DELAY_AUTO",
        "function vt_start(smu) smu.nvbuffer1.clear() smu.nvbuffer1.clearcache() "
        "smu.measure.overlappedi(smu.nvbuffer1) end",
        "function vt_read(request, k) vt_start(smua) vt_start(smub) waitcomplete() "
        'print("vt_step", request, k, errorqueue.count, smua.source.output, smua.source.levelv, '
        "smua.nvbuffer1.readings[1], smua.nvbuffer1.statuses[1], smua.measure.rangei, "
        "smub.source.output, "
        "smub.source.levelv, smub.nvbuffer1.readings[1], smub.nvbuffer1.statuses[1], "
        "smub.measure.rangei) end",
        "function vt_sweep(request, smu, start, step, points, count) "
        "smu.source.levelv = start / 1e6 for part = 1, 2 do delay(0.5) end "
        "for k = 0, count - 1 do "
        "smu.source.levelv = (start + step * math.min(k, 2 * points - 1 - k)) / 1e6 "
        "vt_read(request, k) if bit.bitand(smua.nvbuffer1.statuses[1], 64) ~= 0 then "
        "smub.source.levelv = 0 smua.source.levelv = 0 return end end "
        "smu.source.levelv = start / 1e6 end",
        "print(errorqueue.count)",
        "print(smua.source.limiti, smub.source.limiti)",
        "smua.source.output = 1 smub.source.output = 1 "
        "print(errorqueue.count, smua.source.output, smub.source.output)",
        "smub.source.levelv = 0.1 print(errorqueue.count)",
        "vt_sweep(1, smua, 0, 100000, 11, 11)",
        "print(errorqueue.count)",
    ]


def test_the_next_device_costs_no_settings(serve, connect):
    meter = connect(server := serve())
    meter.make_safe()
    server.messages.clear()
    meter.configure((GATE, DRAIN), Timing())
    assert len(server.messages) == 2  # the settings are read back, and the outputs go on


def test_the_instrument_itself_ends_a_sweep_at_the_step_where_the_gate_fails(serve, connect):
    meter = connect(server := serve())
    world, taken = server.instrument.world, []
    meter.force(2, 0.1)
    world.schedule("breakdown", after=2 * 4)
    with pytest.raises(SetupError, match="gate reached compliance"):
        taken.extend(steps[0].readings for steps in meter.sweep(1, STAIRCASE, bool))
    assert [readings[1].status for readings in taken] == [0, 0, 0, 0, Status.COMPLIANCE]
    assert taken[-1][2].status == Status.OTHER_COMPLIANCE
    wait_until(lambda: server.instrument.operation is None)
    assert list(world.exposure.changes)[-3:] == [("gate", 0.4), ("drain", 0), ("gate", 0)]


@pytest.mark.parametrize(
    "options",
    [{"prompts": True}, {"longest_line": 512}, {"model": "2612B"}, {"model": "2602B"}],
    ids=str,
)
def test_other_models_and_states_measure_the_same(serve, connect, options):
    meter = connect(serve(**options), hold=0.25, delay=0.125)
    meter.force(2, 0.1)
    assert [step.readings[2].current for step in swept(meter)] == [0.1 / RESISTANCE] * 11


@pytest.mark.parametrize("drops", [False, True])
def test_a_stop_request_ends_a_long_hold(serve, connect, drops):
    meter = connect(server := serve(time_scale=1.0, abort_drops_commands=drops), hold=1000.0)
    with pytest.raises(Stopped):
        swept(meter, stop=lambda: True)
    meter.resynchronise()
    meter.make_safe()
    assert server.instrument.world.live_outputs == []
    assert server.instrument.world.exposure.readings == 0


def test_the_sweep_of_a_killed_run_is_ended_on_connecting(serve, connect):
    killed = connect(server := serve(time_scale=1.0), delay=0.15)
    next(killed.sweep(1, Staircase(0.0, 1.0, 1001), bool))
    killed.close()
    connect(server, outputs=())
    assert server.instrument.world.live_outputs == []


def test_one_channel_models_are_stepped_side_by_side(write_recipe, tmp_path):
    recipe = on_family("2600", v_g={"start": 0.0, "stop": 1.2, "step": 0.02}, v_ds=[0.05])
    recipe["instruments"]["smu2"] = {"model": "2600", "resource": "GPIB0::27::INSTR"}
    recipe["terminals"]["drain"] = {"instrument": "smu2", "channel": 1}
    with station.simulate(path := write_recipe(recipe)) as bench:
        for (name, server), model in zip(bench._servers.items(), ("2611B", "2635B"), strict=True):
            server.instrument = simulated.Keithley2600(name, bench._world, {"model": model})
        run = station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert bench.live_outputs == []
    assert run.results["v_t"].tolist() == pytest.approx([0.45], abs=1e-3)
    assert not run.events["level"].eq("warning").any()


@pytest.mark.parametrize(
    ("model", "output", "named"),
    [
        ("2635B", DRAIN, "channel from 1 to 1"),
        ("2612B", Output(1, 1e-9, (1.0,)), "1e-09"),
        ("2602B", Output(1, 1e-6, (50.0,)), "reaches 40 V"),
        ("2636B", Output(1, 2.0, (1.0,)), "not 2"),
    ],
)
def test_the_connected_model_narrows_the_limits(serve, connect, model, output, named):
    Keithley2600("smu", Address("GPIB0::26::INSTR")).check([output], Timing())
    with pytest.raises(SetupError, match=named):
        connect(serve(model=model), outputs=()).check([output], Timing())


def test_a_serial_port_is_stepped_in_software():
    resources = ("ASRL1::INSTR", "GPIB0::26::INSTR")
    meters = [Keithley2600("smu", Address(resource)) for resource in resources]
    assert [meter.can_sweep(1, STAIRCASE) for meter in meters] == [False, True]


def test_nothing_is_switched_on_with_a_compliance_that_did_not_take(serve, connect):
    meter = connect(server := serve(), outputs=())
    handle = server.instrument.handle
    server.instrument.handle = lambda m: handle(m.replace("smua.source.limiti = 1e-06", ""))
    with pytest.raises(SetupError, match=r"holds a compliance of 0\.1 A"):
        meter.configure((GATE, DRAIN), Timing())
    assert server.instrument.world.live_outputs == []


def test_an_open_interlock_is_named(serve, connect):
    with pytest.raises(SetupError, match=r"802.*Close its interlock"):
        connect(serve(interlock=False), [Output(1, 1e-6, (50.0,))])


def test_an_output_that_went_off_gives_no_reading(serve, connect):
    meter = connect(serve())
    meter.link.write("smua.source.output = 0")
    with pytest.raises(InstrumentError, match="channel 1 has been switched off"):
        meter.read(bool)


def test_an_output_that_stays_on_is_reported(serve, connect):
    meter = connect(server := serve())
    handle = server.instrument.handle
    server.instrument.handle = lambda m: None if m == "smub.source.output = 0" else handle(m)
    with pytest.raises(InstrumentError, match="not at zero and off"):
        meter.make_safe()
    assert server.instrument.world.live_outputs == [("smu", 2)]


@pytest.mark.parametrize(
    ("chunk", "replies", "code"),
    [
        ("print(1) print(#{1})", [], -285),  # Lua 5.1
        ("print(1) print(5 % 2)", [], -285),
        ("print(1) if true then", [], -285),
        (":OUTP ON", [], -285),
        ("print(1) SMUA.reset() print(2)", ["1.00000e+00"], -286),
        ("smua.source.levelV = 1", [], -286),
        ("smua.source.levelv = nil", [], -286),
        ("smua.source.limiti = 0 print(smua.source.limiti)", ["1.00000e-01"], 1102),
        ("smua.source.rangev = 2 smua.source.levelv = 3", [], 5005),
        ("smua.measure.i(smua.nvbuffer1) smua.nvbuffer1.appendmode = 1", [], 5032),
        ("print(smua.nothing, 0 and true, -2^2 .. '')", ["nil\ttrue\t-4"], 0),
    ],
)
def test_the_simulator_refuses_what_the_instrument_would(chunk, replies, code):
    *printed, error = tell(simulator(), chunk, "print(errorqueue.next())")
    assert (printed, parse_error(error)[0]) == (replies, code)


def test_qcodes_measures_a_resistor_by_spot_and_by_script(serve, stack):
    from qcodes.dataset import LinSweep
    from qcodes.instrument_drivers.Keithley import Keithley2636B

    client = stack.enter_context(
        closing(Keithley2636B("k2636", (server := serve()).resource, visalib="@py"))
    )
    client.smua.output("on")
    client.smub.limiti(1e-4)
    client.smub.volt(0.5)
    client.smub.output("on")
    assert client.smub.curr() == pytest.approx(0.5 / RESISTANCE)
    client.smub.setup_fastsweep(LinSweep(client.smub.volt, 0, 0.8, 9))
    assert client.smub.fastsweep() == pytest.approx(np.linspace(0, 0.8, 9) / RESISTANCE)
    client.smub.volt(2.0)
    assert math.isclose(client.smub.curr(), 1e-4)
    assert client.smub.curr.measurement_status.name == "CURRENT_COMPLIANCE_ERROR"
    assert not server.instrument.errors


@pytest.mark.filterwarnings("ignore::FutureWarning:pymeasure")  # it warns of its own class
def test_pymeasure_measures_a_resistor(serve, stack):
    from pymeasure.instruments.keithley import Keithley2600 as Client

    ends = {"read_termination": "\n", "write_termination": "\n"}
    client = Client(serve().resource, visa_library="@py", **ends)
    stack.callback(client.adapter.close)
    client.ChA.source_output = "ON"
    client.ChB.apply_voltage(compliance_current=1e-3)
    client.ChB.source_voltage = 0.5
    client.ChB.source_output = "ON"
    assert client.ChB.current == pytest.approx(0.5 / RESISTANCE)
    assert client.next_error[0] == 0
