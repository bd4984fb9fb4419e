"""A protection that the user has set outlasts our reset, and is obeyed."""

import pytest

import station
from drivers.errors import SetupError
from drivers.source_meter import Status
from tests.instruments.meters.analyzers import OHMS, answers
from tests.instruments.meters.benches import on_family
from tests.instruments.meters.stands import STAIRCASE, Stand
from tests.instruments.wires import with_quirks

POWER = ":PAGE:MEAS:VAR1:PCOM"
OLDER = {"lid_header": "INTerlock"}
ARM_2600 = "smua.source.outputenableaction = smua.OE_OUTPUT_OFF"


def in_scpi(header, value):
    return f"{header} {value}", f"{header}?"


def in_lua(attribute, value):
    return f"{attribute} = {value}", f"print({attribute})"


PROTECTIONS = [
    ("2400", {}, *in_scpi(":OUTP:ENAB:STAT", 1)),
    ("2400", OLDER, *in_scpi(":OUTP:INT:STAT", 1)),
    ("2400", {"names_no_protection": True}, *in_scpi(":OUTP:ENAB:STAT", 1)),
    ("2400", {}, *in_scpi(":SOUR:VOLT:PROT", 20)),
    ("2400", {"lid_header": ""}, *in_scpi(":SOUR:VOLT:PROT", 40)),
    ("2450", {}, *in_scpi(":SOUR:VOLT:PROT", "PROT2")),
    ("2600", {}, *in_lua("smua.source.outputenableaction", 1)),
    ("2600", {}, *in_lua("smub.source.limitp", 0.01)),
    ("2600", {}, *in_lua("smub.source.offlimiti", 1e-6)),
    ("b2900", {}, *in_scpi(":OUTP1:PROT", "ON")),
    ("b2900", {}, *in_scpi(":OUTP2:PROT", "ON")),
    ("4156", {}, f"{POWER} 0.01;PCOM:STAT ON", f"{POWER}?;PCOM:STAT?"),
]


@pytest.mark.parametrize(("model", "quirks", "command", "query"), PROTECTIONS)
def test_a_protection_is_in_force_after_every_single_message(stack, model, quirks, command, query):
    stand = Stand(stack, model, **quirks)
    unset, wanted = stand.meddle(query, command, query)
    assert unset != wanted
    stand.configure()
    stand.step()
    assert stand.readings[stand.drain].current == pytest.approx(0.5 / OHMS)
    # A crash after any message is the same dialogue, cut off there.
    twin = Stand(stack, model, **quirks)
    twin.meddle(command)
    twin.server.close()
    for message in stand.sent:
        answers(twin.instrument, message)
        assert answers(twin.instrument, query) == [wanted], message


@pytest.mark.parametrize(
    ("model", "quirks", "command"),
    [
        ("2400", {"interlock_open": True}, ":OUTP:ENAB:STAT ON"),
        ("2400", {"interlock_open": True} | OLDER, ":OUTP:INT:STAT ON"),
        ("2450", {"interlock_open": True, "interlock_blocks": True}, "*CLS"),
        ("2600", {"interlock": False}, ARM_2600),
        ("2600", {"interlock": False, "model": "2602B"}, ARM_2600),
    ],
)
def test_an_open_lid_ends_the_run_at_once(write_recipe, tmp_path, model, quirks, command):
    with station.simulate(path := write_recipe(on_family(model))) as bench:
        answers(with_quirks(bench, "smu1", **quirks), command)
        with pytest.raises(station.RunError, match=r"smu1 .*Close .*lid"):
            station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert (bench.live_outputs, list(bench.exposure.changes)) == ([], [])
    assert not station.Run(tmp_path / "run.h5").events["message"].str.contains("again").any()


@pytest.mark.parametrize(
    ("model", "quirks"), [("2400", {"interlock_open": True}), ("2600", {"interlock": False})]
)
def test_a_lid_switch_that_is_not_armed_stays_so(stack, model, quirks):
    stand = Stand(stack, model, **quirks)
    stand.configure()
    stand.step()
    assert stand.readings[stand.drain].current == pytest.approx(0.5 / OHMS)


def test_a_b1500_names_its_open_interlock(stack):
    stand = Stand(stack, "b1500", interlock=False)
    stand.configure(peak=50.0)
    with pytest.raises(SetupError, match="Close the lid"):
        stand.driver.force(2, 50.0)


@pytest.mark.parametrize(("model", "word"), [("2400", "20"), ("2450", "PROT20")])
def test_a_level_beyond_the_over_voltage_protection_is_refused(stack, model, word):
    stand = Stand(stack, model)
    stand.meddle(f":SOUR:VOLT:PROT {word}")
    with pytest.raises(SetupError, match="protection at 20 V, and is asked for 30 V"):
        stand.configure(peak=30.0)
    assert stand.world.live_outputs == []


@pytest.mark.parametrize(
    ("model", "command"), [("2400", ":OUTP:ENAB:STAT ON"), ("b2900", ":OUTP1:PROT ON")]
)
def test_a_protection_that_does_not_come_back_keeps_the_outputs_off(stack, model, command):
    stand = Stand(stack, model)
    stand.meddle(command)
    handle = stand.instrument.handle
    stand.instrument.handle = lambda m: handle("*RST" if m.startswith("*RST") else m)
    with pytest.raises(SetupError, match="back after a reset"):
        stand.configure()
    assert stand.world.live_outputs == []


@pytest.mark.parametrize("flags", [True, False])
def test_a_b2900_that_trips_gives_no_reading_from_after_the_trip(stack, flags):
    stand, taken = Stand(stack, "b2900", flags_trip=flags), []
    stand.meddle(":OUTP1:PROT ON")
    stand.configure()
    stand.driver.force(2, 0.5)
    stand.world.schedule("breakdown", after=2 * 2)
    with pytest.raises(SetupError, match=r"channel 1 has switched off.*output protection"):
        taken.extend(s.readings[1] for ss in stand.driver.sweep(1, STAIRCASE, bool) for s in ss)
    assert [gate.status for gate in taken] == [0, 0, Status.COMPLIANCE] * flags


def test_a_stepped_b2900_keeps_the_reading_that_tripped_it_and_takes_no_other(stack):
    stand = Stand(stack, "b2900")
    stand.meddle(":OUTP2:PROT ON")
    stand.configure(limit=2e-5)
    levels = stand.step()
    assert stand.readings[2][:2] == (2e-5, Status.COMPLIANCE)
    for go_on in (stand.step, lambda: stand.driver.confirm(levels)):
        with pytest.raises(SetupError, match="output protection"):
            go_on()
