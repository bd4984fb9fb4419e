"""Velox's own words: quoted replies, both framings, its habits, and pymeasure's client."""

import pytest
from pymeasure.instruments.formfactor.velox import Velox as PymeasureVelox

from drivers.errors import InstrumentError, LinkError, SetupError
from drivers.links.link import Address
from drivers.probers.velox import Velox, parse_reply
from simulated_instruments.links.server import Server
from simulated_instruments.probers import velox
from tests.instruments.probers.rigs import DIES, Rig, small_world

HEIGHT = ["ReadChuckHeights Y", "ReadChuckPosition Y Z"]
ONE_DIE = [
    "IsAppRegistered WaferMap",
    "ReadChuckStatus",
    *HEIGHT,
    "GetNumSelectedDies",
    "GetSelectedDieCoords 1",
    "GetSelectedDieCoords 2",
    "GetSubDieStatus 0",
    "GetSubDieStatus 1",
    "MoveChuckSeparation",
    *HEIGHT,
    *HEIGHT,
    "StepNextDie 0 0 1",
    *HEIGHT,
    "ReadMapPosition2",
    "MoveChuckContact",
    *HEIGHT,
    "MoveChuckSeparation",
    *HEIGHT,
]


def probe_one_die(rig):
    rig.driver.prepare([(0, 0)], {1})
    rig.land((0, 0), 1)
    rig.driver.park()


@pytest.mark.parametrize(
    ("line", "parsed"),
    [
        ("0: 5 6 1 2", (0, "5 6 1 2")),
        ("0:5 6 1 2", (0, "5 6 1 2")),
        ("0:", (0, "")),
        ("0", (0, "")),
        ("703: End of wafer.", (703, "End of wafer.")),
        ('0:"Chuck:AlignGap"', (0, '"Chuck:AlignGap"')),
        ("5 6 1 2", None),
        ("0,0,ok", None),
        ("", None),
    ],
)
def test_a_reply_is_split_into_its_code_and_its_text(line, parsed):
    assert parse_reply(line) == parsed


def test_the_heights_that_a_real_station_reported_are_told_apart():
    rig = Rig("velox-gpib")
    rig.answer("ReadChuckHeights", "0: 10522.2 25.0 25.0 250.0 100.0\r\n")
    assert rig.driver._heights() == (10522.2, 250.0, 25.0)


def test_the_dialogue_of_one_die_over_gpib():
    probe_one_die(rig := Rig("velox-gpib"))
    assert rig.sent == ["*IDN?", *ONE_DIE]


def test_the_dialogue_of_one_die_with_the_message_server():
    probe_one_die(rig := Rig("velox-socket"))
    assert rig.sent[:4] == [
        "FCN=1:RegisterProberApp:vt-station vt-station 0",
        "Cmd=2:ReportSoftwareVersion:",
        "Cmd=3:IsAppRegistered:WaferMap",
        "Cmd=4:ReadChuckStatus:",
    ]
    assert "Cmd=17:StepNextDie:0 0 1" in rig.sent
    assert [" ".join(line.split(":")[1:]).strip() for line in rig.sent[2:]] == ONE_DIE
    assert rig.identity == "FormFactor Velox message server, 3.4.2"


@pytest.mark.parametrize(
    ("resource", "options", "numbered"),
    [
        ("GPIB0::28::INSTR", {}, False),
        ("TCPIP::127.0.0.1::1412::SOCKET", {}, True),
        ("TCPIP::127.0.0.1::1412::SOCKET", {"framing": "gpib"}, False),
    ],
)
def test_the_framing_follows_the_resource_unless_it_is_given(resource, options, numbered):
    assert (Velox("prober", Address(resource), options)._server is not None) == numbered


@pytest.mark.parametrize(
    ("kind", "quirks"),
    [
        ("velox-gpib", {"first_subdie": 0}),
        ("velox-gpib", {"first_subdie": 1}),
        ("velox-gpib", {"terse": True, "line_end": "\n"}),
        ("velox-gpib", {"step_in_contact": "drags"}),
        ("velox-gpib", {"step_in_contact": "relands"}),
        ("velox-gpib", {"step_in_contact": "refuses"}),
        ("velox-gpib", {"holds": True}),
        ("velox-socket", {"terse": True}),
        ("velox-socket", {"terse": True, "line_end": ""}),
        ("velox-socket", {"greeting": "Welcome", "line_end": ""}),
        ("velox-socket", {"greeting": "Rsp=1:0:7\r\nFCN=5:WMSetupChange:"}),
    ],
)
def test_either_behaviour_is_accepted_where_the_real_one_is_not_known(kind, quirks):
    rig = Rig(kind, **quirks)
    rig.driver.prepare(DIES, {0, 1})
    rig.driver.set_temperature(350.0)
    rig.world.clock += 1000
    assert rig.driver.temperature() == (pytest.approx(350.0), True)
    rig.land((5, 6), 0)
    rig.land((5, 6), 1)
    assert (rig.world.die, rig.world.subsite, rig.world.in_contact) == ((5, 6), 1, True)
    assert (rig.world.exposure.touchdowns, rig.world.exposure.violations) == (2, [])
    assert not rig.prober.bins_cleared


def test_replies_with_no_line_end_are_read_from_a_real_socket():
    server = Server(velox.Velox("prober", small_world(), {"line_end": ""}))
    driver = Velox("prober", Address(server.resource, "@py"))
    try:
        driver.connect()
        assert driver.temperature() == (pytest.approx(300.0), True)
    finally:
        driver.close()
        server.close()


def test_a_pause_in_mid_reply_is_not_taken_for_its_end():
    rig = Rig("velox-socket")

    def pause(_, reply):
        if "ReadChuckPosition" not in rig.sent[-1]:
            return reply
        rig.late = reply[-7:].encode()
        return reply[:-7]

    rig.tamper = pause
    assert rig.driver._z() == 10272.2


def test_a_reply_with_another_number_is_no_answer():
    rig = Rig("velox-socket")
    rig.answer("GetHeaterTemp", "Rsp=33:0:85.0 C 4\r\n")
    with pytest.raises(LinkError, match="Rsp=33"):
        rig.driver.temperature()


def test_command_numbers_start_again_after_999():
    rig = Rig("velox-socket")
    rig.driver.link._number = 998
    rig.driver.temperature()
    assert [line.split(":")[0] for line in rig.sent[-2:]] == ["Cmd=999", "Cmd=2"]


def test_quoted_values_are_read():
    rig = Rig("velox-gpib")
    rig.answer("GetHeaterTemp", '0: 55.5 "C" "At temperature: yes"\r\n')
    assert rig.driver.temperature().kelvin == pytest.approx(328.65)


@pytest.mark.parametrize("status", [0, 1, 2, 16, 32, 64, 128])
def test_only_at_temperature_and_hold_ready_count_as_arrived(status):
    rig = Rig("velox-gpib")
    rig.answer("ReadTemperatureChuckStatus", f"0: {status}\r\n")
    assert not rig.driver.temperature().arrived


@pytest.mark.parametrize(
    ("command", "reply", "named"),
    [
        ("GetHeaterTemp", "0: 185.0 F 4", "185.0 F"),
        ("GetHeaterTemp", "0: 8", "'8'"),
        ("MoveChuckSeparation", "0", "'0'"),
        ("MoveChuckSeparation", "0: 5 6 1 2", "5 6 1 2"),
        ("StepNextDie", "703: End of wafer.", "error 703: End of wafer"),
        ("ReadMapPosition2", "0: 2 3 0 0 1 2 4 5 4 5", "subsite 1"),
        ("ReadMapPosition2", "0: 2 3 0 0 -1 2 4 5 4 5", "subsite -1"),
    ],
)
def test_a_reply_that_means_something_else_stops_the_landing(command, reply, named):
    rig = Rig("velox-gpib")
    rig.answer(command, reply + "\r\n")
    with pytest.raises(InstrumentError, match=named):
        _ = rig.driver.temperature(), rig.land((2, 3), 0)
    assert rig.world.exposure.touchdowns == 0


def test_the_wafer_map_must_be_running():
    with pytest.raises(SetupError, match="WaferMap is not running"):
        Rig("velox-socket", wafer_map=False).driver.prepare(DIES, {0})


@pytest.mark.parametrize(
    ("kind", "message", "reply"),
    [
        ("velox-gpib", "MoveChuckKontact", "509:"),
        ("velox-gpib", "*OPT?", "509:"),
        ("velox-gpib", "Cmd=2:MoveChuckContact:", "509:"),
        ("velox-gpib", "MoveChuckContact 200", "910:"),
        ("velox-gpib", "StepNextDie 9 9 0", "902:"),
        ("velox-gpib", "StepNextDie 2", "901:"),
        ("velox-socket", "MoveChuckContact", "Rsp=0:509:"),
        ("velox-socket", "Cmd=1000:MoveChuckContact:", "Rsp=0:509:"),
        ("velox-socket", "Cmd=7:StepNextDie:2 3 2", "Rsp=7:902:"),
    ],
)
def test_the_simulator_rejects_a_bad_command_and_stays_put(kind, message, reply):
    rig = Rig(kind)
    assert rig.tell(message)[0].startswith(reply)
    assert rig.world.clock == 0


@pytest.fixture
def pymeasure():
    """pymeasure's client and the simulator that it talks to."""
    server = Server(velox.Velox("prober", small_world(), {"framing": "gpib", "subsites": 1}))
    client = PymeasureVelox(
        server.resource, visa_library="@py", read_termination="\r\n", write_termination="\r\n"
    )
    try:
        yield client, server.instrument
    finally:
        client.adapter.connection.close()
        server.close()


def test_pymeasures_client_probes_the_map_to_its_end(pymeasure):
    client, prober = pymeasure
    assert "Velox" in client.id
    assert (client.version, client.wafermap.enabled) == ("3.4.2", True)
    visited, position = [], client.wafermap.step_first_die()
    while not client.wafermap.end_reached:
        visited.append(position)
        client.chuck.move_contact()
        client.chuck.move_separation()
        position = client.wafermap.step_next_die()
    assert visited == [[x, y, 1, 1] for x, y in DIES]
    assert (prober.world.exposure.touchdowns, prober.world.exposure.violations) == (5, [])
    assert prober.bins_cleared  # by the bare StepFirstDie, which our driver never sends
    with pytest.raises(ConnectionError, match="509"):
        client.ask("Nonsense")


def test_a_careless_client_drags_the_probes_and_is_recorded(pymeasure):
    client, prober = pymeasure
    client.chuck.move_contact()
    client.wafermap.step_to_die(5, 6)
    assert prober.world.exposure.violations == ["moved in contact at die (-1, 0)"]
