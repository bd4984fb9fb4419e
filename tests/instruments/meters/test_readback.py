"""A setting that someone else has changed keeps a sweep from counting, and is then set anew."""

import pytest

from drivers.errors import InstrumentError
from drivers.source_meter import Status
from tests.instruments.meters.analyzers import OHMS
from tests.instruments.meters.benches import FAMILIES
from tests.instruments.meters.stands import SWEEPERS, Stand

WAYS = [(model, Stand.step) for model in FAMILIES] + [(model, Stand.sweep) for model in SWEEPERS]
WORDS = {
    "level": r"holds 0\.3 V, where 0\.5 V was set",
    "compliance": r"holds a compliance of 0\.05 A, where 0\.001 A was set",
    "output": "is off|holds 0 V",
    "integration": "integrates for 4 line cycles, where 1 was set",
}
# In the order of WORDS, and as far as the family can tell.
COMMANDS = {
    "b1500": ("DV 2,0,0.3", "DV 2,0,0.5,0.05", "CL 2"),
    "4156": (
        ":PAGE:MEAS{page}:CONS:SMU2 0.3",
        ":PAGE:MEAS{page}:CONS:SMU2:COMP 0.05",
        ":PAGE:CHAN:SMU2:DIS",
        ":PAGE:MEAS:MSET:ITIM LONG;ITIM:LONG 4",
    ),
    "4200a": ("US;DV2,0,0.3,0.001", None, "US;DV2"),
    "b2900": (":SOUR2:VOLT 0.3", ":SENS2:CURR:PROT 0.05", ":OUTP2 OFF", ":SENS2:CURR:NPLC 4"),
    "2400": (":SOUR:VOLT 0.3", ":SENS:CURR:PROT 0.05", ":OUTP OFF", ":SENS:CURR:NPLC 4"),
    "2450": (":SOUR:VOLT 0.3", ":SOUR:VOLT:ILIM 0.05", ":OUTP OFF", ":SENS:CURR:NPLC 4"),
    "2600": (
        "smub.source.levelv = 0.3",
        "smub.source.limiti = 0.05",
        "smub.source.output = 0",
        "smub.measure.nplc = 4",
    ),
}
CHANGES = [
    pytest.param(model, way, command, WORDS[what], id=f"{model}-{way.__name__}-{what}")
    for model, way in WAYS
    for what, command in zip(WORDS, COMMANDS[model], strict=False)
    if command and (model, way) != ("4200a", Stand.sweep)  # its outputs are then in standby
]


@pytest.mark.parametrize("limit", [1e-3, 2e-5])
@pytest.mark.parametrize(("model", "way"), WAYS)
def test_untouched_outputs_pass_in_few_exchanges_even_in_compliance(stack, model, way, limit):
    stand = Stand(stack, model)
    stand.configure(limit)
    for _ in range(2):
        levels = way(stand)
        assert bool(stand.readings[stand.drain].status & Status.COMPLIANCE) == (limit < 0.5 / OHMS)
        before, changes = len(stand.sent), list(stand.world.exposure.changes)
        stand.driver.confirm(levels)
        assert 1 <= len(stand.sent) - before <= len(levels)
        assert list(stand.world.exposure.changes) == changes


@pytest.mark.parametrize(("model", "way", "command", "words"), CHANGES)
def test_a_change_is_named_and_the_retaken_sweep_is_right(stack, model, way, command, words):
    stand = Stand(stack, model)
    stand.configure()
    levels = way(stand)
    stand.meddle(command.format(page=":SAMP" if way is Stand.step else ""))
    named = f"smu channel {stand.drain} ({words}).*Another program or its panel"
    with pytest.raises(InstrumentError, match=named) as raised:
        stand.driver.confirm(levels)
    assert raised.type is InstrumentError
    stand.recover()
    stand.configure()
    stand.driver.confirm(way(stand))
    assert stand.readings[stand.drain].current == pytest.approx(0.5 / OHMS)
    assert stand.source.compliance == 1e-3


@pytest.mark.parametrize("what", [0, 1])
@pytest.mark.parametrize("model", ["4156", "b2900", "2400", "2450", "2600"])
def test_a_change_between_two_devices_never_reaches_the_second(stack, model, what):
    stand = Stand(stack, model)
    stand.configure()
    stand.step()
    stand.driver.make_safe()
    stand.meddle(COMMANDS[model][what].format(page=":SAMP"))
    stand.configure()
    stand.driver.confirm(stand.step())
    assert ("drain", 0.3) not in stand.world.exposure.changes
    assert stand.source.compliance == 1e-3


@pytest.mark.parametrize("model", FAMILIES)
def test_resynchronising_forgets_every_setting(stack, model):
    stand, dialogues = Stand(stack, model), []
    for _ in range(3):
        stand.sent.clear()
        stand.configure()
        stand.step()
        dialogues.append({m for m in stand.sent if "?" not in m and not m.startswith("vt_read")})
        stand.recover()
    # A B2900 tries only once whether its channels keep in step.
    trial = {m for m in dialogues[0] if m.endswith((":NPLC 0.01", ":COUN 2", ":INIT (@1,2)"))}
    assert dialogues[0] - trial == dialogues[1] == dialogues[2]


def test_a_current_source_does_not_pass_for_a_voltage_source(stack):
    stand = Stand(stack, "2600")
    stand.configure()
    levels = stand.step()
    stand.meddle("smub.source.func = smub.OUTPUT_DCAMPS")
    with pytest.raises(InstrumentError, match="channel 2 forces no voltage"):
        stand.driver.confirm(levels)


def test_a_4156_does_not_overwrite_a_changed_page_unseen(stack):
    stand = Stand(stack, "4156")
    stand.configure()
    stand.sweep()
    stand.meddle(":PAGE:MEAS:CONS:SMU2 0.3")
    stand.world.schedule("compliance", after=4)  # from there on it takes single points
    with pytest.raises(InstrumentError, match=WORDS["level"]):
        stand.sweep()


def test_a_b1500_gets_its_sweep_and_its_integration_anew_each_time(stack):
    stand = Stand(stack, "b1500")
    stand.configure()
    stand.driver.confirm(stand.sweep())
    stand.meddle("WV 1,1,0,0,50,5,0.01", "AIT 1,2,4")
    stand.driver.confirm(stand.sweep())
    assert (stand.world.exposure.highest["gate"], stand.instrument.cycles[1]) == (0.5, 1)


@pytest.mark.parametrize(
    ("way", "commands"),
    [
        (Stand.step, ["US;DV1,0,0.8,0.05", "IT3"]),
        (Stand.sweep, ["SS;VL1,1,0.05,0,9;VC2,0.3,0.05", "DE;CH2", "IT3"]),
    ],
)
def test_a_4200a_gets_every_definition_anew_for_the_next_sweep(stack, way, commands):
    stand = Stand(stack, "4200a")
    stand.configure()
    stand.driver.confirm(way(stand))
    stand.meddle(*commands)
    stand.driver.confirm(way(stand))
    assert stand.readings[2].current == pytest.approx(0.5 / OHMS)
    limits = [stand.world.source(("smu", n)).compliance for n in (1, 2)]
    assert (limits, stand.instrument.cycles) == ([1e-6, 1e-3], 1)


def test_a_4200a_shows_a_held_level_that_was_not_ours_in_its_list(stack):
    stand = Stand(stack, "4200a")
    stand.configure()
    handle = stand.instrument.handle
    stand.instrument.handle = lambda message: handle(message.replace("VC2,0.5", "VC2,0.3"))
    levels = stand.sweep()
    with pytest.raises(InstrumentError, match=f"channel 2 {WORDS['level']}"):
        stand.driver.confirm(levels)
