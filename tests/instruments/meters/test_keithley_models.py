"""Each Keithley model by the name on its panel, with the limits that its manual gives."""

import pytest

import station
from drivers.errors import SetupError
from drivers.meters.keithley_4200a import Keithley4200A
from drivers.models import family_of, model_named
from drivers.source_meter import Output, Timing
from station.recipe.loading import load_recipe
from tests.instruments.meters.analyzers import OHMS
from tests.instruments.meters.benches import on_family
from tests.instruments.meters.stands import Stand
from tests.instruments.wires import wired

# The names, the channels, the most volts, the most amperes, and the lowest current range.
ROWS = [
    ("2400", 1, 210, 1.05, 1e-6),
    ("2401 2400-LV", 1, 21, 1.05, 1e-6),
    ("2410", 1, 1100, 1.05, 1e-6),
    ("2420", 1, 63, 3.15, 1e-5),
    ("2425 2430", 1, 105, 3.15, 1e-5),
    ("2440", 1, 42, 5.25, 1e-5),
    ("6430", 1, 210, 0.105, 1e-12),
    ("2450", 1, 210, 1.05, 1e-8),
    ("2460 2461", 1, 105, 7.35, 1e-6),
    ("2470", 1, 1100, 1.05, 1e-8),
    ("2601 2601A 2601B", 1, 40, 3, 1e-7),
    ("2602 2602A 2602B 2604B", 2, 40, 3, 1e-7),
    ("2606B", 2, 20, 3, 1e-7),
    ("2611 2611A 2611B", 1, 200, 1.5, 1e-7),
    ("2612 2612A 2612B 2614B", 2, 200, 1.5, 1e-7),
    ("2634B", 2, 200, 1.5, 1e-9),
    ("2635 2635A 2635B", 1, 200, 1.5, 1e-10),
    ("2636 2636A 2636B", 2, 200, 1.5, 1e-10),
    ("4200A-SCS 4200A 4200-SCS 4200", 4, 210, 1.05, 1e-12),
]
LIMITS = {name: row for names, *row in ROWS for name in names.split()}
each_model = pytest.mark.parametrize("model", LIMITS)


def on_model(model, **sweep):
    recipe = on_family("2400" if LIMITS[model][0] == 1 else "2600", **sweep)
    for entry in recipe["instruments"].values():
        entry["model"] = model
    return recipe


def test_every_listed_model_has_its_row_here():
    families = ("2400", "2450", "2600", "4200a")
    assert {name for key in families for name in model_named(key).load().MODELS} == set(LIMITS)


@each_model
def test_the_threshold_is_right_within_a_millivolt(write_recipe, tmp_path, model):
    v_g = {"start": 0.0, "stop": 1.2, "step": 0.005}
    path = write_recipe(on_model(model, v_g=v_g, v_ds=[0.01, 1.0]))
    with station.simulate(path) as bench:
        run = station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert bench.live_outputs == []
    assert run.results["v_t"].tolist() == pytest.approx([0.45] * 2, abs=1e-3)
    assert not run.events["level"].isin(["warning", "error"]).any()


@each_model
def test_what_is_beyond_the_model_is_refused_before_connecting(write_recipe, model):
    _, volts, amperes, _ = LIMITS[model]

    def load(**sweep):
        recipe = on_model(model, **sweep)
        recipe["devices"][0]["max_voltage"] = 3000.0
        load_recipe(write_recipe(recipe))

    load(v_ds=[float(volts)])
    load(drain_compliance=float(amperes))
    with pytest.raises(station.InputError, match=f"reaches {volts} V"):
        load(v_ds=[volts + 1.0])
    with pytest.raises(station.InputError, match=f"to {amperes}, not"):
        load(drain_compliance=1.01 * amperes)


@pytest.mark.parametrize("model", [name for name in LIMITS if not name.startswith("4200")])
def test_the_model_is_learnt_and_takes_its_highest_level_and_lowest_range(stack, model):
    _, volts, _, lowest = LIMITS[model]
    stand = Stand(stack, family_of(model), model=model)
    output = Output(1, 1e-3, (volts,), measured=True, lowest_range=lowest)
    assert (stand.driver.model, stand.driver.floor(output)) == (model, lowest)
    stand.driver.check([output], Timing())
    stand.driver.configure([output], Timing())
    stand.driver.force(1, volts)
    assert stand.world.source(("smu", 1)).volts == volts
    with pytest.raises(SetupError, match=f"no lowest_range .* Choose from {lowest:g}, "):
        stand.driver.check([Output(1, 1e-3, (1.0,), lowest_range=lowest / 10)], Timing())


def test_an_unlisted_2600_keeps_the_limits_of_the_stated_model(stack):
    stand = Stand(stack, "2600")
    stand.driver.close()
    stand.instrument.model = "2699Z"
    stand.driver = driver = stand.newcomer()
    driver.model, driver.unlisted = "2606B", True
    driver.connect()
    stand.recover()
    stand.configure()
    stand.step()
    assert stand.readings[2].current == pytest.approx(0.5 / OHMS)
    with pytest.raises(SetupError, match="reaches 20 V"):
        driver.check([Output(1, 1e-3, (30.0,))], Timing())


@pytest.mark.parametrize(
    ("identity", "model"),
    [
        ("KI4200 V8.2-SP4", "4200"),
        ("KI4200 V9.1-SP1", "4200"),
        ("KEITHLEY INSTRUMENTS,KI4200A,1234567,V1.12", "4200A"),
    ],
)
def test_real_names_of_the_analyzers_are_told_apart(identity, model):
    assert Keithley4200A.recognises(identity)
    assert Keithley4200A.model_in(identity) == model


def test_an_older_4200_is_not_asked_for_errors_although_its_version_is_higher(stack):
    stand = Stand(stack, "4200a", model="4200-SCS", older_knows_idn=True)
    stand.configure()
    stand.sweep()
    assert stand.readings[2].current == pytest.approx(0.5 / OHMS)
    assert not [message for message in stand.sent if message.startswith(":ERROR")]


def test_an_older_4200_that_is_silent_on_its_name_gets_advice(stack):
    with pytest.raises(SetupError, match='give model = "4200-SCS"'):
        Stand(stack, "4200a", model="4200-SCS")


def test_a_708b_has_the_pins_of_one_card():
    driver, matrix = wired("707b", model="708B")
    driver.route({(8, 12)})
    assert (family_of("708B"), matrix.world.crosspoints) == ("707b", {(8, 12)})
    with pytest.raises(SetupError, match="a pin from 1 to 12, not 13"):
        driver.route({(1, 13)})
