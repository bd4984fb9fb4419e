"""A recipe is checked before any bias is applied."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from station import InputError
from station.recipe.cautions import cautions
from station.recipe.loading import load_recipe
from station.units import parse_quantity
from tests.recipes import device, one_device, small_wafer, to_toml

BODY = {"instrument": "analyzer", "channel": 3}


def changed(changes):
    recipe = one_device()
    for path, value in changes.items():
        *parents, key = [int(part) if part.isdigit() else part for part in path.split(".")]
        table = recipe
        for parent in parents:
            table = table[parent]
        table[key] = value
    return recipe


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"sweeps.nmos.gate_complience": 1, "sweeps.nmos.gate_compliance": None},
            r'nmos.gate_complience is not a known key. Did you mean "gate_compliance"\?$',
        ),
        ({"sweeps.nmos.v_g.stpe": 1}, 'Did you mean "step"'),
        ({"simulation.devices.long.vt": 1}, 'Did you mean "v_t"'),
        ({"devices.0.widht": 1}, r'devices\[1\].widht .* "width"'),
        ({"wafer": {"dies": {"diametre": 1}}}, r'wafer.dies.diametre .* "diameter"\?$'),
        ({"instruments.analyzer.model": "b150"}, 'Did you mean "b1500"'),
        ({"extraction.methods": ["tcrr"]}, 'Did you mean "tcr"'),
        ({"devices.0.sweep": "nmso"}, 'Did you mean "nmos"'),
        ({"devices.0.max_voltage": None}, "max_voltage is missing"),
        ({"devices.0.width": "10 uA"}, "not a value in m"),
        ({"devices.0.width": True}, "must be a number"),
        ({"sweeps.nmos.drain_compliance": 0}, "greater than 0"),
        (
            {"sweeps.nmos.v_g.stop": 12},
            'v_g reaches 12 V, above the 1.5 V allowed for device "long"',
        ),
        ({"sweeps.nmos.v_g.start": -0.6}, "1.6 V between gate and drain"),
        ({"sweeps.nmos.v_bs": [-0.5], "terminals.body": BODY}, "1.7 V between gate and body"),
        ({"sweeps.nmos.v_bs": [-0.1]}, "needs an SMU on the body"),
        ({"devices.0.polarity": "p"}, "wrong sign"),
        ({"sweeps.nmos.v_bs": [0, 0.6], "terminals.body": BODY}, "forward-bias .* by 0.6 V"),
        ({"instruments.analyzer.model": 2600}, 'needs quotes: "2600"'),
        ({"sweeps.nmos.v_g.step": 0.007}, "whole steps"),
        ({"sweeps.nmos.v_g.step": 0}, "more than"),
        ({"sweeps.nmos.v_g.step": None}, "needs a step"),
        ({"sweeps.nmos.v_ds": [0.01234]}, "would round 0.01234 V"),
        ({"sweeps.nmos.hold": 0.015}, "in steps of 0.01"),
        ({"sweeps.nmos.integration": 1.5}, "in steps of 1"),
        ({"terminals.drain.channel": 1}, "same channel"),
        ({"terminals.gate": {"ground": True}}, "needs an SMU"),
        ({"devices": [device("long"), device("other")]}, "same probes"),
        ({"limits": [{"device": "long", "v_ds": 0.07, "min": 0.4}]}, "not measured at that bias"),
        (
            {"limits": [{"device": "long", "method": "cc", "min": 0.4}]},
            "not among extraction.methods",
        ),
        ({"limits": [{"device": "long", "min": -0.4, "max": -0.5}]}, "min below its max"),
        ({"temperatures": [{"setpoint": 350}]}, "need a temperature controller"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_mistake_gets_a_message_that_names_it(write_recipe, changes, message):
    with pytest.raises(InputError, match=message) as caught:
        load_recipe(write_recipe(changed(changes)))
    assert "recipe.toml: " in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_saved_by_notepad_means_the_same(write_recipe, tmp_path, encoding):
    text = to_toml(changed({"devices.0.width": "10 µm", "conditions.temperature": "300 K"}))
    (tmp_path / "notepad.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_recipe(tmp_path / "notepad.toml").meaning() == load_recipe(write_recipe()).meaning()


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("100nA", "A", 1e-7),
        ("10u", "m", 1e-5),
        ("1 m", "m", 1),
        ("1 mm", "m", 1e-3),
        ("300K", "K", 300),
        ("27 °C", "K", 300.15),
        ("-50 mV", "V", -0.05),
    ],
)
def test_values_with_units(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value)


@pytest.mark.parametrize("text", ["", "1,5", "nan", "inf", "k", "5 A", "1 2"])
def test_what_is_no_voltage_is_refused(text):
    with pytest.raises(ValueError, match="is not a value in V"):
        parse_quantity(text, "V")


@given(st.floats(0, 1), st.integers(0, 12), st.text('-0.1e9[]{}",=nf ', max_size=4))
def test_a_garbled_recipe_loads_within_its_limits_or_is_refused(tmp_path, place, lost, junk):
    text, path = to_toml(one_device()), tmp_path / "garbled.toml"
    at = int(place * len(text))
    path.write_text(text[:at] + junk + text[at + lost :])
    try:
        recipe = load_recipe(path)
    except InputError:
        return
    for sweep in recipe.plan.devices[0].sweeps:
        assert max(map(abs, sweep.voltages())) <= recipe.keys.devices[0].max_voltage


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"conditions.temperature": 25}, "25 K (-248.15 C)"),
        ({"devices.0.width": 10}, "10 by 1e-05 m"),
        ({"extraction": {"methods": "cc", "current": 100}}, "cannot reach 100 A"),
        ({"limits": [{"device": "long", "min": 430, "max": 470}]}, "unlikely limit"),
        ({"limits": [{"device": "long", "min": -0.5, "max": -0.3}]}, "unlikely limit"),
        ({"devices.0.polarity": "p", "sweeps.nmos.v_ds": -0.05}, "never gets a negative gate"),
    ],
)
def test_a_likely_slip_of_unit_or_sign_gets_a_note(cli, write_recipe, changes, note):
    assert list(cautions(load_recipe(write_recipe(one_device())))) == []
    assert note in cli("check", write_recipe(changed(changes)), "--simulate").out


def test_a_setpoint_without_its_unit_gets_a_note(write_recipe):
    entries = [{"setpoint": "25 C", "band": "0.2 C", "soak": "5 min"}, {"setpoint": 125}]
    recipe = load_recipe(write_recipe(small_wafer() | {"conditions": {}, "temperatures": entries}))
    assert (recipe.plan.temperatures[0].band, recipe.plan.temperatures[0].soak) == (0.2, 300)
    (note,) = cautions(recipe)
    assert "125 K (-148.15 C)" in note


def test_a_back_gate_may_be_biased_either_way(write_recipe):
    changes = {"sweeps.nmos.v_bs": 1.0, "terminals.body": BODY, "devices.0.max_forward_bias": 1.0}
    (planned,) = load_recipe(write_recipe(changed(changes))).plan.devices
    assert planned.sweeps[0].held["body"] == 1
