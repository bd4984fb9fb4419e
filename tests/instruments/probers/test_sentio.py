"""SENTIO's own words: quoted replies, the dialogue, its habits, and MPI's client."""

import pytest
from sentio_prober_control.Communication.CommunicatorTcpIp import CommunicatorTcpIp
from sentio_prober_control.Sentio import Enumerations
from sentio_prober_control.Sentio.ProberBase import ProberException
from sentio_prober_control.Sentio.ProberSentio import SentioProber

from drivers.errors import InstrumentError, SetupError
from drivers.probers.sentio import Sentio, parse_reply
from simulated_instruments.links.server import Server
from simulated_instruments.probers import sentio
from tests.instruments.probers.rigs import DIES, Rig, small_world


@pytest.mark.parametrize(
    ("line", "parsed"),
    [
        ("0,0,ok", (0, "ok")),
        ("0,0,2,3,0", (0, "2,3,0")),
        ("0,0,Version: 26.0.4", (0, "Version: 26.0.4")),
        ("0,123,OK", (0, "OK")),
        ("1024,0,2,3,0", (0, "2,3,0")),
        ("3072,0,2,3,0", (0, "2,3,0")),
        ("11,0,End of route", (11, "End of route")),
        ("1035,0,End of route", (11, "End of route")),
        ("0,0", None),
        ("0: 5 6 1 2", None),
        ("", None),
    ],
)
def test_a_reply_is_split_into_its_error_and_its_message(line, parsed):
    assert parse_reply(line) == parsed


def test_the_identity_that_mpi_quotes_is_recognised():
    assert Sentio.recognises("MPI Corporation,Sentio - Probe System Software Suite,0,23.2.99.0")
    assert not Sentio.recognises("0,0,Version: 26.0.4")


def test_the_position_comes_after_the_route_index():
    rig = Rig("sentio")
    rig.answer("get_current_index", "0,0,5,6,7\n")
    with pytest.raises(InstrumentError, match=r"is at die \(6, 7\)"):
        rig.driver.move((5, 6), 0)


def test_the_dialogue_of_one_die():
    rig = Rig("sentio")
    rig.driver.prepare([(2, 3)], {1})
    rig.land()
    rig.driver.park()
    height = ["get_chuck_site_heights Wafer", "get_chuck_z Z"]
    assert rig.sent == [
        "*IDN?",
        "*RCS 1",
        "status:get_machine_status",
        "get_chuck_site_status Wafer",
        *height,
        "map:die:get_status 2, 3",
        "map:subsite:get_num",
        "map:subsite:get_state 1",
        "move_chuck_separation",
        *height,
        *height,
        "set_stepping_contact_mode StepToSeparation",
        "map:step_die 2, 3, 1",
        *height,
        "map:die:get_current_index",
        "map:die:get_current_subsite",
        "move_chuck_contact",
        *height,
        "move_chuck_separation",
        *height,
        "*LOCAL",
    ]


@pytest.mark.parametrize(
    "quirks", [*({"stepping_mode": mode} for mode in sentio.MODES), {"separation_as_height": True}]
)
def test_the_last_site_is_probed_whatever_the_station_is_used_to(quirks):
    rig = Rig("sentio", **quirks)
    rig.land((0, 0), 0)
    rig.land((5, 6), 1)
    assert "3072,0,5,6,1\n" in rig.replies
    assert (rig.world.exposure.touchdowns, rig.world.exposure.violations) == (2, [])


@pytest.mark.parametrize("status", ["NotReady", "Ready,IsMeasuring,LoaderBusy", ""])
def test_only_the_whole_word_ready_will_do_and_only_with_an_idle_loader(status):
    rig = Rig("sentio")
    rig.answer("get_machine_status", f"0,0,{status}\n")
    with pytest.raises(SetupError, match="is not ready"):
        rig.driver.prepare(DIES, {0})


def test_a_die_whose_status_is_refused_counts_as_missing():
    with pytest.raises(SetupError, match=r"no die \(9, 9\) selected"):
        Rig("sentio", refuses_absent_dies=True).driver.prepare([(0, 0), (9, 9)], {0})


def test_the_command_set_is_chosen_again_after_a_restart():
    rig = Rig("sentio")
    rig.prober.reset()
    rig.driver.resynchronise()
    rig.land()
    assert rig.world.in_contact


def test_a_chuck_that_was_lowered_for_heating_is_brought_back_before_a_step():
    rig = Rig("sentio", needs_lift=True)
    rig.driver.set_temperature(358.15)
    assert "status:set_chuck_temp 85.00, True" in rig.sent
    rig.driver.move((2, 3), 0)
    assert (rig.world.die, rig.world.exposure.touchdowns) == ((2, 3), 0)


def test_a_setter_that_answers_only_on_arrival_is_given_the_time():
    rig = Rig("sentio", blocks=True)
    patience = {}
    read = rig.read_raw
    rig.read_raw = lambda: patience.setdefault(rig.sent[-1], rig.timeout / 1000) and read()
    rig.driver.set_temperature(400.0)
    assert patience["status:set_chuck_temp 126.85, True"] > rig.world.clock >= 50


def test_a_chuck_that_is_always_controlling_still_shows_how_far_off_it_is():
    rig = Rig("sentio", always_controlling=True)
    rig.driver.set_temperature(400.0)
    assert rig.driver.temperature().kelvin == pytest.approx(300.0)


def test_the_operator_gets_the_screen_back_after_the_last_setpoint():
    rig = Rig("sentio", {"end_temperature": 300.0})
    rig.driver.set_temperature(350.0)
    rig.driver.park()
    rig.driver.leave()
    assert (rig.prober.remote, rig.prober.setpoint) == (False, pytest.approx(26.85))


@pytest.mark.parametrize("celsius", ["-273.15", "9999.0", "nan"])
def test_an_impossible_temperature_is_a_fault(celsius):
    rig = Rig("sentio")
    rig.answer("get_chuck_temp", f"0,0,{celsius}\n")
    with pytest.raises(InstrumentError, match=celsius.removesuffix(".0")):
        rig.driver.temperature()


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("move_chuck_kontact", 3),
        ("map:step_die two, 3", 6),
        ("set_stepping_contact_mode Gently", 6),
        ("map:step_die 2", 7),
        ("map:step_die 9, 9, 0", 8),
        ("status:set_chuck_temp 500.00, False", 8),
        ("map:step_die 2, 3, 2", 14),
    ],
)
def test_the_simulator_rejects_a_bad_command_and_stays_put(message, code):
    rig = Rig("sentio")
    assert rig.tell(message)[0].startswith(f"{code},0,")
    assert rig.world.clock == 0


@pytest.fixture
def mpi():
    """MPI's client and the world that it acts on."""
    server = Server(sentio.Sentio("prober", small_world()))
    link = CommunicatorTcpIp()
    link._CommunicatorTcpIp__socket.settimeout(20)  # it would otherwise wait for ever
    link.connect(":".join(server.resource.split("::")[1:3]))
    try:
        yield SentioProber(link), server.instrument.world
    finally:
        link._CommunicatorTcpIp__reader.close()
        link.disconnect()
        server.close()


def test_mpis_client_follows_the_route_to_its_flagged_end(mpi):
    client, world = mpi
    client.set_stepping_contact_mode(Enumerations.SteppingContactMode.StepToSeparation)
    visited = [client.map.step_first_die(1)]
    while not client.map.end_of_route():
        visited.append(client.map.step_next_die())
    assert visited == [(x, y, 1) for x, y in DIES]
    assert client.map.get_num_dies(Enumerations.DieNumber.Selected) == len(DIES)
    with pytest.raises(ProberException) as refusal:
        client.map.step_next_die()
    assert refusal.value.error() == Enumerations.RemoteCommandError.EndOfRoute
    assert world.exposure.touchdowns == 0


def test_mpis_client_reads_everything_that_the_driver_reads(mpi):
    client, world = mpi
    wafer = Enumerations.ChuckSite.Wafer
    assert client.status.get_machine_status() == (True, False, False)
    assert client.get_chuck_site_status(wafer) == (True, True, True, True)
    assert (client.map.die.get_status(2, 3), client.map.die.get_status(9, 9)) == (1, 3)
    assert (client.map.subsites.get_num(), client.map.subsites.get_state(1)) == (2, 1)
    assert client.map.step_die(2, 3, 1) == (2, 3, 1)
    assert client.map.die.get_current_index() == (3, 2, 3)
    assert client.map.die.get_current_subsite() == 1
    assert client.get_chuck_xy_pos() == (10200, 15000)
    contact, gap, overtravel, _ = client.get_chuck_site_height(wafer)
    assert client.move_chuck_contact() == pytest.approx(contact + overtravel)
    assert client.move_chuck_separation() == pytest.approx(contact - gap)
    assert client.get_chuck_z(Enumerations.ZReference.Zero) == pytest.approx(contact - gap)
    client.status.set_chuck_temp(85)
    assert client.status.get_chuck_thermo_state() == Enumerations.ThermoChuckState.Heating
    world.clock += 1000
    assert (client.status.get_chuck_temp(), client.status.get_chuck_temp_setpoint()) == (85, 85)
    assert client.status.get_chuck_thermo_state() == Enumerations.ThermoChuckState.Controlling


def test_a_careless_client_is_landed_by_its_step_and_recorded(mpi):
    client, world = mpi
    client.map.step_die(2, 3)
    client.status.set_chuck_temp(85)
    assert world.exposure.violations == ["changed temperature in contact at die (2, 3)"]
    client.set_stepping_contact_mode(Enumerations.SteppingContactMode.LockContact)
    with pytest.raises(ProberException, match="locked in contact"):
        client.map.step_die(0, 0)


def setpoints_sent(rig):
    return [message for message in rig.sent if message.startswith("status:set_chuck_temp")]


def test_a_version_that_takes_no_leave_to_lift_gets_the_setpoint_alone():
    rig = Rig("sentio", before_25_2=True)
    rig.driver.set_temperature(358.15)
    assert setpoints_sent(rig) == [
        "status:set_chuck_temp 85.00, True",
        "status:set_chuck_temp 85.00",
    ]
    assert rig.prober.stage.setpoint == pytest.approx(358.15)


def test_the_setpoint_is_not_sent_alone_to_a_chuck_that_has_landed_meanwhile():
    rig = Rig("sentio", before_25_2=True)

    def land_at_the_refusal(_, reply):
        if reply.startswith("7,"):
            rig.tell("move_chuck_contact")
        return reply

    rig.tamper = land_at_the_refusal
    with pytest.raises(SetupError, match="error 7"):
        rig.driver.set_temperature(358.15)
    assert setpoints_sent(rig) == ["status:set_chuck_temp 85.00, True"]
