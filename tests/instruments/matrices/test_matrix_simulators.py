"""The matrix simulators, against their manuals and another project's client."""

from contextlib import closing

import pytest

from simulated_instruments.links.server import Server
from tests.instruments.wires import simulator, tell


def test_the_707b_simulator_does_what_keithleys_help_says():
    matrix, closed = simulator("707b"), 'print(channel.getclose("allslots"))'
    assert tell(matrix, closed) == ["nil"]
    assert tell(matrix, 'channel.close("1C03;1A01")', 'channel.close("1B02")', closed) == [
        "1A01;1B02;1C03"
    ]
    assert tell(matrix, 'channel.exclusiveclose("2A01:2A03")', closed) == ["2A01;2A02;2A03"]
    assert tell(matrix, 'channel.exclusiveclose("")', closed) == ["nil"]
    assert tell(matrix, "print(errorqueue.next())")[0].startswith("0.00000e+00\tQueue Is Empty")


@pytest.mark.parametrize(
    "message",
    [
        'channel.exclusiveclose("1B02,1A13")',
        'channel.exclusiveclose("1B02,7A01")',
        'channel.exclusiveclose("1202")',
        'channel.close("1A05:1A03")',
        'channel.close("allslots")',
        "channel.open(1101)",
        'Channel.open("allslots")',
        "channel.connectrule = 3",
        ":OPEN:CARD ALL",
    ],
)
def test_the_707b_simulator_moves_nothing_for_a_bad_command(message):
    state = 'print(channel.getclose("allslots"), errorqueue.count)'
    assert tell(simulator("707b"), 'channel.close("1A01")', message, state) == ["1A01\t1.00000e+00"]


def test_the_707b_simulator_shorts_two_inputs_if_it_makes_before_it_breaks():
    matrix = simulator("707b")
    tell(matrix, 'channel.close("1A01")', 'channel.exclusiveclose("1B01")')
    assert matrix.world.exposure.violations == []
    tell(matrix, 'channel.connectrule = channel.MAKE_BEFORE_BREAK channel.exclusiveclose("1A01")')
    assert matrix.world.exposure.violations == ["two inputs met on one pin: [(1, 1), (2, 1)]"]


def test_the_b2200_simulator_does_what_the_users_guide_says():
    matrix = simulator("b2200")
    example = [":ROUT:FUNC NCON", ":ROUT:OPEN:CARD ALL", ":ROUT:CLOS (@10101,10202)"]
    assert tell(matrix, *example, ":ROUT:OPEN? (@10101,10102,10201,10202)") == ["0,1,1,0"]
    tell(matrix, ":CONN:RULE 1,SROU", ":CLOS (@10102,20301)")
    assert matrix.world.crosspoints == {(1, 2), (3, 13)}
    tell(matrix, ":BIAS 1,ON", ":OPEN (@10102)")
    assert matrix.world.crosspoints == {(3, 13), *((10, pin) for pin in range(1, 13))}
    tell(matrix, "*RST", ":COUP:PORT 0,'1';:COUP 0,ON", ":CLOS (@00103)")
    assert matrix.world.crosspoints == {(1, 3), (2, 4)}


@pytest.mark.parametrize(
    ("message", "bit"),
    [
        (":CLOS (@00202,01501)", 8),
        (":CLOS (@00149)", 8),
        (":CLOS (@10202)", 8),
        (":CLOS 00202", 32),
        (":OPEN:ALL", 32),
        (":CONN:SEQ 0,FIRST", 16),
    ],
)
def test_the_b2200_simulator_moves_nothing_for_a_bad_command(message, bit):
    replies = tell(simulator("b2200"), ":CLOS (@00101)", message, ":CLOS:CARD? 0;*ESR?")
    assert replies == [f"(@00101);{bit}"]


def test_the_qcodes_client_drives_the_b2200_simulator():
    from qcodes.instrument_drivers.Keysight.keysight_b220x import KeysightB2200

    with (
        closing(Server(simulator("b2200"))) as server,
        closing(KeysightB2200("matrix", server.resource, visalib="@py")) as client,
    ):
        client.connect_paths([(2, 48), (10, 12), (3, 5)])
        client.disconnect(3, 5)
        assert client.connections() == server.instrument.world.crosspoints == {(2, 48), (10, 12)}
        assert (client.connection_rule(), client.connection_sequence()) == ("free", "bbm")
        assert (client.bias_input_port(), client.gnd_input_port()) == (10, 12)
        client.couple_ports([1, 3])
        assert client.couple_ports() == [1, 3]
        client.gnd_mode(True)
        client.disconnect_all()
        assert client.connections() == {(12, pin) for pin in range(1, 49)}
        assert client.get_error().startswith("0,")
