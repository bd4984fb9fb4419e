"""The Lake Shore simulator, against its manual and other projects' clients."""

from contextlib import closing

import pytest

from simulated_instruments.links.server import Server
from tests.instruments.wires import simulator, tell

MODEL = "lakeshore336"


@pytest.mark.parametrize(
    ("model", "message", "bit"),
    [
        (336, "SYST:ERR?", 32),
        (336, "SETP 1", 32),
        (336, "SETP 1,warm", 32),
        (336, "EMUL 0,0", 32),
        (336, "RANGE 1,0;" * 26, 32),
        (336, "RANGE 3,2", 16),
        (336, "RAMP 1,1,0.05", 16),
        (336, "KRDG? E", 16),
        (335, "KRDG? C", 16),
        (335, "KRDG? 0", 16),
        (335, "RANGE 3,1", 16),
    ],
)
def test_the_simulator_rejects_in_silence_and_sets_a_status_bit(model, message, bit):
    replies = tell(simulator(MODEL, model=model), "*ESR?", message, "*ESR?;RANGE? 1;*ESR?")
    assert replies == ["128", f"{bit:03d};2;000"]


def test_the_simulator_takes_a_setpoint_in_the_preferred_units():
    controller = simulator(MODEL)
    tell(controller, "INTYPE A,1,0,0,0,2", "SETP 1,77")
    controller.world.clock += 1000
    assert tell(controller, "KRDG? 0") == [",".join(["+350.150"] * 4)]


def test_pymeasures_client_drives_the_simulator():
    from pymeasure.instruments.lakeshore import LakeShore3xx

    with closing(Server(simulator(MODEL))) as server:
        client = LakeShore3xx(server.resource, visa_library="@py")
        with closing(client.adapter):
            client.output_1.setpoint = 77.35
            client.output_1.range = "high"
            assert (client.output_1.setpoint, client.output_1.range) == (77.35, "high")
            server.instrument.world.clock += 1000
            assert (client.input_A.kelvin, client.input_A.celsius) == (77.35, -195.8)
            assert client.ask("*ESR?") == "128"


def test_the_qcodes_client_drives_the_simulator():
    from qcodes.instrument_drivers.Lakeshore import LakeshoreModel336

    with (
        closing(Server(simulator(MODEL, sensor_status=32, fault_time=2000))) as server,
        closing(LakeshoreModel336("cryostat", server.resource, visalib="@py")) as client,
    ):
        assert (client.output_1.mode(), client.output_1.input_channel()) == ("closed_loop", "A")
        assert client.A.units() == "kelvin"
        client.output_1.setpoint(4.2)
        client.output_1.output_range("low")
        assert (client.output_1.setpoint(), client.output_1.output_range()) == (4.2, "low")
        server.instrument.world.clock += 1000
        assert (client.A.temperature(), client.A.sensor_status()) == (4.2, "OK")
        server.instrument.world.clock += 1000
        assert client.A.sensor_status() == "Temp Overrange"
        assert client.ask("*ESR?") == "128"
