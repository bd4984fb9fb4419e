"""What every automatic prober's driver must do, on its simulator."""

import itertools
from functools import cache
from types import SimpleNamespace

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import station
from drivers.bench import Bench
from drivers.errors import InstrumentError, LinkError, SetupError
from drivers.links.link import Address
from drivers.models import MODELS
from drivers.probers import automatic_prober
from procedures.handling import Equipment, Handler
from procedures.plan import Device, Plan, Temperature
from simulated_instruments.instrument import Instrument
from simulated_instruments.links.server import Server
from simulated_instruments.models import simulator_of
from simulated_instruments.probers.chuck import CONTACT
from station.recipe.loading import load_recipe
from station.running.session import Request, Session
from tests.instruments.probers.rigs import DIES, PROBERS, Rig, on_prober, small_world

pytestmark = pytest.mark.parametrize("kind", PROBERS)
FAULTS = ("timeout", "late", "cut", "error")
CONTROL_CHARACTERS = "\x01\x07\x10\x1b\x7f\x80\x9f"


@pytest.fixture
def attempt(write_recipe, tmp_path):
    """A whole run, in which nothing was harmed and every threshold is right, however it ended."""

    def run(recipe, before=lambda bench: None, **quirks):
        error = ""
        with station.simulate(path := write_recipe(recipe)) as bench:
            bench._servers["prober"].instrument.options |= quirks
            before(bench)
            try:
                station.run(path, simulate=bench, out=tmp_path / "run.h5")
            except station.RunError as failure:
                error = str(failure)
        assert (bench.exposure.violations, bench.live_outputs) == ([], [])
        assert not bench._world.in_contact or "prober may still be in contact" in error
        done = station.Run(tmp_path / "run.h5")
        for row in done.results.itertuples():
            die = row.die_x, row.die_y
            truth = bench.true_v_t(row.device, row.v_ds, die=die, temperature=row.temperature)
            assert row.v_t == pytest.approx(truth, abs=1e-3)
        return done, bench, error

    return run


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(automatic_prober, "LOOK_INTERVAL", 0)


def test_each_site_is_landed_on_once_and_gives_its_own_threshold(attempt, kind):
    run, bench, error = attempt(on_prober(kind, itertools.product((-1, 1), (-2, 3))))
    assert (error, len(run.results), bench.exposure.touchdowns) == ("", 8, 8)
    assert run.results["v_t"].sort_values().diff().min() > 2e-3  # so a mix-up would show
    assert not run.events["level"].isin(["warning", "error"]).any()


def test_each_temperature_is_soaked_within_its_band(attempt, kind):
    recipe = on_prober(kind, [(1, 0)], end_temperature=295.0) | {"conditions": {}}
    recipe["temperatures"] = [{"setpoint": t, "band": 0.2, "soak": 100.0} for t in (358.15, 233.15)]
    run, bench, error = attempt(recipe)
    assert error == ""
    expected = [358.15] * 2 + [233.15] * 2
    assert run.results["temperature"].tolist() == pytest.approx(expected, abs=0.2)
    assert bench.instrument_time > 2 * 100 + (58 + 125) / 2
    assert bench._servers["prober"].instrument.stage.setpoint == pytest.approx(295.0)


def test_probes_left_down_under_bias_and_a_missed_contact_are_both_lifted(attempt, kind):
    def leave_as_if_killed(bench):
        bench._servers["prober"].instrument.set_z(CONTACT)
        bench._world.set_source(("analyzer", 2), on=True, volts=0.7)

    recipe = on_prober(kind, [(0, 0)])
    recipe["simulation"]["devices"]["second"]["defect"] = "missed_contact"
    run, _, error = attempt(recipe, leave_as_if_killed)
    assert (error, run.sweeps["ending"].tolist()) == ("", ["complete", "reprobed", "complete"])


def test_a_dry_run_steps_the_route_and_lands_nowhere(write_recipe, tmp_path, kind):
    with station.simulate(path := write_recipe(on_prober(kind))) as bench:
        recipe = load_recipe(path)
        assert Session(recipe, Request(simulate=bench, out=tmp_path / "run.h5")).walk()
    assert (bench._world.die, bench._world.subsite) == (recipe.plan.dies[-1], 1)
    assert (bench.exposure.touchdowns, bench.exposure.highest) == (0, {})


def inject_at(bench, fault, command, occurrence):
    """Let a fault strike at the reply to that occurrence of a command."""
    server = bench._servers["prober"]
    handle, seen = server.instrument.handle, itertools.count(1)

    def watch(message):
        if any(word in message.lower() for word in command) and next(seen) == occurrence:
            bench.inject(fault, "prober")
        return handle(message)

    server.instrument.handle = watch


MAP = ("get_status", "getselecteddiecoords")
STEP = ("step_die", "stepnextdie")
POSITION = ("get_current_index", "readmapposition2")
LIFTING = ("move_chuck_separation", "movechuckseparation")
HEIGHT = ("get_chuck_z", "readchuckposition")


@pytest.mark.parametrize(
    ("fault", "command", "occurrence"),
    [
        pytest.param("timeout", STEP, 2, id="timeout-step"),
        pytest.param("late", POSITION, 1, id="late-position"),
        pytest.param("cut", HEIGHT, 5, id="cut-height"),
        pytest.param("drop", MAP, 1, id="drop-map"),
        pytest.param("error", LIFTING, 3, id="error-parking"),
    ],
)
def test_a_passing_fault_is_logged_and_costs_no_device(attempt, kind, fault, command, occurrence):
    recipe = on_prober(kind, [(2, 1)], timeout=0.4)
    run, _, error = attempt(recipe, lambda bench: inject_at(bench, fault, command, occurrence))
    assert (error, run.results["device"].tolist()) == ("", ["first", "second"])
    assert run.events["message"].str.contains("prober.*Trying again").any()


def test_a_prober_that_dies_on_landing_is_named_as_possibly_in_contact(attempt, kind):
    recipe = on_prober(kind, [(2, 1)], timeout=0.4)
    run, bench, error = attempt(recipe, lambda bench: inject_at(bench, "dead", HEIGHT, 10))
    assert bench._world.in_contact
    assert "prober may still be in contact" in error
    assert (run.state, run.results["device"].tolist()) == ("failed", ["first"])


@pytest.mark.usefixtures("no_pauses")
@example(faults={8: "error", 9: "error"})
@given(faults=st.dictionaries(st.integers(0, 60), st.sampled_from(FAULTS), min_size=1, max_size=2))
def test_faults_at_any_replies_leave_the_right_device_connected(kind, faults):
    devices = Device("first", 1, ()), Device("second", 1, (), subsite=1)
    plan = Plan(devices, ((2, 3),), (Temperature(303.0, 0.5, 0.0, 100.0),))
    rig = Rig(kind, {"end_temperature": 300.0})
    start = len(rig.replies)

    def tamper(number, reply):
        if (fault := faults.get(number - start)) == "error":
            rig.prober.spontaneous_error()
        rig.late += reply.encode() * (fault == "late")
        return {"timeout": "", "late": "", "cut": reply[: len(reply) // 2]}.get(fault, reply)

    def sleep(seconds, _):
        rig.world.clock += seconds

    rig.tamper = tamper
    bench = Bench({}, SimpleNamespace(now=lambda: rig.world.clock, sleep=sleep))
    handler = Handler(Equipment(bench, rig.driver, None, rig.driver), [].append, bool)
    handler.prepare(plan)
    for visit in next(plan.route()):
        assert handler.present(visit) == pytest.approx(rig.prober.stage.kelvin, abs=0.1)
        assert (rig.world.die, rig.world.subsite) == (visit.die, visit.device.subsite)
        assert rig.world.in_contact
    assert handler.shut_down() == []
    assert (rig.world.exposure.violations, rig.world.in_contact) == ([], False)


@pytest.mark.parametrize("talks", [False, True])
def test_a_move_that_outlasts_its_timeout_is_waited_for(monkeypatch, kind, talks):
    model, framing = PROBERS[kind]
    world = small_world()
    prober = simulator_of(model)("prober", world, framing | {"talks_while_moving": talks})
    server = Server(prober)
    driver = MODELS[model].load()("prober", Address(server.resource, "@py"), framing)
    try:
        driver.connect()
        driver.move((0, 0), 0)
        world.time_scale = 0.5
        with monkeypatch.context() as hurry:
            hurry.setattr(automatic_prober, "LONG_MOVE", 0.002)
            with pytest.raises(LinkError, match="did not answer"):
                driver.move((5, 6), 1)
        driver.resynchronise()
        assert not prober.moving
        world.time_scale = 0.0
        with pytest.raises(InstrumentError, match="position is not confirmed"):
            driver.contact()
        driver.move((5, 6), 1)
        driver.contact()
    finally:
        driver.close()
        server.close()
    assert (world.die, world.in_contact, world.exposure.violations) == ((5, 6), True, [])


def test_a_map_that_lacks_a_die_ends_the_run_before_any_move(attempt, kind):
    run, bench, error = attempt(on_prober(kind), absent=[(2, 1)])
    assert "prober has no die (2, 1) selected on its map" in error
    assert (len(run.points), bench.exposure.touchdowns, bench.instrument_time) == (0, 0, 0)


@pytest.mark.parametrize(
    ("quirks", "named"),
    [
        ({"ready": False}, "is not ready: its (status is 'NotReady'|chuck is not initialised)"),
        ({"taught": False}, "has no contact"),
        ({"vacuum_on": False}, "vacuum is off"),
        ({"unselected": [(0, 0)]}, r"no die \(0, 0\) selected"),
        ({"subsites": 1}, "no subsite 1 "),
        ({"subsites": 0}, "no subsite 1 "),
        ({"disabled": [0]}, "no subsite 0 "),
    ],
)
def test_a_prober_that_is_not_ready_is_refused_without_a_move(kind, quirks, named):
    rig = Rig(kind, **quirks)
    with pytest.raises(SetupError, match=named):
        rig.driver.prepare(DIES, {0, 1})
    assert rig.world.clock == 0


def test_a_long_list_of_missing_dies_is_cut_short(kind):
    with pytest.raises(SetupError, match=r"no die \(0, 9\), .*\(4, 9\) and 95 more selected"):
        Rig(kind).driver.prepare([(x, 9) for x in range(100)], {0})


@pytest.mark.parametrize(
    ("options", "quirks"), [({"vacuum": False}, {"vacuum_on": False}), ({}, {"subsites": 0})]
)
def test_a_clamped_wafer_and_a_map_without_subsites_can_be_probed(kind, options, quirks):
    rig = Rig(kind, options, **quirks)
    rig.driver.prepare(DIES, {0})
    rig.land((5, 6), 0)
    assert (rig.world.die, rig.world.in_contact) == ((5, 6), True)


def test_a_prober_that_goes_to_the_wrong_die_is_never_landed(attempt, kind):
    run, bench, error = attempt(on_prober(kind, [(0, 0)]), slip=1, echoes=True)
    assert "was sent to die (0, 0), subsite 0, but is at die (1, 0)" in error
    assert (len(run.points), bench.exposure.touchdowns) == (0, 0)


def test_a_step_that_admits_to_the_wrong_die_is_not_landed_either(kind):
    rig = Rig(kind, slip=1)
    with pytest.raises(InstrumentError, match=r"answered .* with .*3, 3"):
        rig.land()
    with pytest.raises(InstrumentError, match="position is not confirmed"):
        rig.driver.contact()
    assert rig.world.exposure.touchdowns == 0


@pytest.mark.parametrize(
    ("quirks", "named"),
    [({"lands": True}, "came out of a step in contact"), ({"z_error": 100.0}, "overtravel")],
)
def test_a_landing_that_was_not_asked_for_is_undone_and_not_retried(kind, quirks, named):
    rig = Rig(kind, **quirks)
    with pytest.raises(SetupError, match=named):
        rig.land()
    assert (rig.world.exposure.touchdowns, rig.world.in_contact) == (1, False)


def test_a_landing_that_falls_short_is_noticed(kind):
    with pytest.raises(InstrumentError, match="between contact and separation where it should"):
        Rig(kind, z_error=-120.0).land()


def test_a_chuck_that_stays_in_contact_is_neither_moved_nor_heated(kind):
    rig = Rig(kind)
    rig.land()
    rig.prober.options["z_stuck"] = True
    driver = rig.driver
    for step in (
        driver.separate,
        lambda: driver.move((0, 0), 0),
        lambda: driver.set_temperature(350),
    ):
        with pytest.raises(InstrumentError, match="is in contact"):
            step()
    assert (rig.world.die, rig.world.exposure.violations) == ((2, 3), [])


def test_parking_does_not_raise_a_chuck_that_is_clear(kind):
    rig = Rig(kind)
    rig.prober.set_z(500.0)
    rig.driver.park()
    assert rig.prober.z == 500.0


def test_parking_lifts_probes_that_someone_else_landed(kind):
    rig = Rig(kind)
    rig.prober.set_z(CONTACT)
    rig.driver.park()
    assert not rig.world.in_contact


def test_a_prober_that_has_fallen_silent_is_still_told_to_separate(kind):
    rig = Rig(kind)
    rig.land()
    rig.tamper = lambda *_: ""
    for step in (rig.driver.temperature, rig.driver.park):
        with pytest.raises(LinkError):
            step()
    assert not rig.world.in_contact


def test_a_late_reply_is_not_taken_for_the_next_even_with_no_call_to_resynchronise(kind):
    rig = Rig(kind)
    rig.driver.set_temperature(400.0)
    rig.tamper = lambda _, reply: setattr(rig, "late", reply.encode()) or ""
    with pytest.raises(LinkError):
        rig.driver.temperature()
    rig.tamper = lambda _, reply: reply
    rig.world.clock += 1000
    assert rig.driver.temperature() == (pytest.approx(400.0), True)


@cache
def undisturbed(kind, dialogue):
    dialogue(rig := Rig(kind))
    return rig


def whole_dialogue(rig):
    rig.driver.prepare([(2, 3)], {1})
    rig.driver.set_temperature(310.0)
    rig.land()


@given(data=st.data(), noise=st.sampled_from(CONTROL_CHARACTERS))
def test_a_garbled_reply_is_never_accepted(kind, data, noise):
    clean, rig = undisturbed(kind, whole_dialogue), Rig(kind)
    victim = data.draw(st.integers(len(rig.replies), len(clean.replies) - 1))
    reply = clean.replies[victim]
    at = data.draw(st.integers(0, len(reply.rstrip()) - 1))
    garbled = reply[:at] + noise + reply[at + data.draw(st.booleans()) :]
    rig.tamper = lambda number, true: garbled if number == victim else true
    if garbled.startswith(noise + "Rsp="):  # the reply itself is whole, and bears its number
        whole_dialogue(rig)
        assert rig.sent == clean.sent
    else:
        with pytest.raises(LinkError):
            whole_dialogue(rig)
        assert len(rig.replies) == victim + 1


@given(data=st.data())
def test_no_cut_or_misplaced_reply_gets_the_probes_onto_the_wrong_die(kind, data):
    clean, rig = undisturbed(kind, Rig.land), Rig(kind, slip=1, echoes=True)
    victim = data.draw(st.integers(len(rig.replies), len(clean.replies) - 1))
    keep, back = data.draw(st.integers(0, 40)), data.draw(st.integers(0, 3))

    def tamper(number, reply):
        if number != victim:
            return reply
        return [*rig.replies, reply][max(victim - back, 0)][:keep].rstrip() + "\n"

    rig.tamper = tamper
    with pytest.raises(InstrumentError):
        rig.land()
    assert rig.world.exposure.touchdowns == 0


def test_another_kind_of_instrument_is_sent_no_move(kind):
    class Stranger(Instrument):
        def handle(self, message):
            self.reply("ACME,Power supply,1,1")

    model, framing = PROBERS[kind]
    server = Server(Stranger("prober", small_world()))
    driver = MODELS[model].load()("prober", Address(server.resource, "@py", 0.4), framing)
    try:
        with pytest.raises(InstrumentError, match="Power supply"):
            driver.connect()
    finally:
        driver.close()
        server.close()
    introductions = ("*IDN?", "FCN=1:RegisterProberApp:", "Cmd=2:ReportSoftwareVersion:")
    assert all(message.startswith(introductions) for message in server.messages)


def test_a_site_that_stands_is_confirmed_in_few_questions_under_bias(kind):
    rig = Rig(kind)
    rig.land((2, 3), 1)
    rig.world.set_source(("smu", 1), on=True, volts=1.0)
    before = len(rig.sent)
    rig.driver.confirm_site((2, 3), 1)
    assert 2 <= len(rig.sent) - before <= 3
    assert (rig.world.in_contact, rig.world.exposure.violations) == (True, [])


@pytest.mark.parametrize(
    ("meddle", "named"),
    [
        (lambda rig: rig.world.move((5, 6), 1), r"at die \(5, 6\), subsite 1"),
        (lambda rig: rig.world.move((2, 3), 0), r"at die \(2, 3\), subsite 0"),
        (lambda rig: rig.prober.set_z(CONTACT / 2), "below separation"),
    ],
)
def test_a_chuck_that_someone_moved_is_reported_and_not_landed_again(kind, meddle, named):
    rig = Rig(kind)
    rig.land((2, 3), 1)
    meddle(rig)
    left = rig.prober.z, rig.world.die, rig.world.subsite
    with pytest.raises(InstrumentError, match=f"{named}.*Another program") as raised:
        rig.driver.confirm_site((2, 3), 1)
    assert raised.type is InstrumentError
    with pytest.raises(InstrumentError, match="will not land"):
        rig.driver.contact()
    assert (rig.prober.z, rig.world.die, rig.world.subsite) == left
