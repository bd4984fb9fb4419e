"""Each member of the B1500, 4156, B2900 and B2200 families, with its own limits."""

import pytest

import station
from drivers.errors import InstrumentError, SetupError
from drivers.links.link import Address
from drivers.models import MODELS, family_of, model_named
from drivers.source_meter import Output, Timing
from station.recipe.loading import load_recipe
from tests.instruments.meters.analyzers import assert_ohms_law, rig
from tests.instruments.meters.benches import on_family
from tests.instruments.wires import simulator, tell

ONE_CHANNEL = [f"B29{n}{g}" for n in ("01", "11") for g in "ABC"]
ONE_CHANNEL += ["B2901BL", "B2901CL", "B2910BL", "B2910CL"]
# The most volts on the channel that the drain gets, from the makers' tables.
VOLTS = {
    **dict.fromkeys(["B1500A", "B1505A", "E5270B", "E5260A", "E5263A"], 200),
    **dict.fromkeys(["E5262A", "4155A", "4155B", "4155C", "4156A", "4156B", "4156C"], 100),
    **dict.fromkeys([*ONE_CHANNEL, *(f"B29{n}{g}" for n in ("02", "12") for g in "ABC")], 200),
    **dict.fromkeys(["B2901BL", "B2901CL"], 20),
}


def on_model(model, **sweep):
    recipe = on_family("2400" if model in ONE_CHANNEL else family_of(model), **sweep)
    for instrument in recipe["instruments"].values():
        instrument["model"] = model
    return recipe


def unconnected(model, **options):
    driver = model_named(model).load()("smu", Address("GPIB0::17::INSTR"), options)
    driver.model = "" if model in MODELS else model
    return driver


def test_every_listed_model_is_tested():
    listed = [name for key in ("b1500", "4156", "b2900") for name in MODELS[key].load().MODELS]
    assert sorted(listed) == sorted(VOLTS)


@pytest.mark.parametrize("model", VOLTS)
def test_each_model_finds_the_threshold(write_recipe, tmp_path, model):
    recipe = on_model(model, v_g={"start": 0.0, "stop": 1.2, "step": 0.005}, v_ds=[0.01, 1.0])
    with station.simulate(path := write_recipe(recipe)) as bench:
        run = station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert bench.live_outputs == []
        for server in bench._servers.values():
            assert (server.instrument.model, list(server.instrument.errors)) == (model, [])
    assert run.results["v_t"].tolist() == pytest.approx([0.45] * 2, abs=1e-3)


@pytest.mark.parametrize(("model", "volts"), VOLTS.items())
def test_a_voltage_beyond_the_model_is_refused_before_connecting(write_recipe, model, volts):
    def load(v_ds):
        recipe = on_model(model, v_ds=[v_ds])
        recipe["devices"][0]["max_voltage"] = 300.0
        return load_recipe(write_recipe(recipe))

    load(volts)
    with pytest.raises(station.InputError, match=f"reaches {volts} V"):
        load(volts + 15)


@pytest.mark.parametrize(
    ("model", "output", "named"),
    [
        ("E5270B", Output(9, 1e-3, (1.0,)), "from 1 to 8"),
        ("E5270B", Output(5, 1e-3, (150.0,)), "reaches 100 V"),
        ("E5262A", Output(3, 1e-3, (1.0,)), "from 1 to 2"),
        ("E5262A", Output(1, 0.3, (1.0,)), r"to 0\.2,"),
        ("4156C", Output(5, 1e-3, (1.0,)), "option expander"),
        ("B2910BL", Output(2, 1e-3, (1.0,)), "from 1 to 1"),
        ("B2910CL", Output(1, 2.0, (1.0,)), r"to 1\.515,"),
    ],
)
def test_a_stated_model_refuses_what_its_family_accepts(model, output, named):
    unconnected(family_of(model), expander="mpsmu").check([output], Timing())
    with pytest.raises(SetupError, match=named):
        unconnected(model).check([output], Timing())


@pytest.mark.parametrize(
    ("identity", "model"),
    [
        ("Agilent Technologies,E5270B,0,B.01.08", "E5270B"),
        ("Keysight Technologies,B2901BL,MY61390645,5.0.2029.1911", "B2901BL"),
        ("HEWLETT-PACKARD,4156C,0,03.10:04.08:01.00", "4156C"),
        ("AGILENT TECHNOLOGIES,B2200A,0,A.01.00", "B2200A"),
    ],
)
def test_real_identities_name_their_model(identity, model):
    driver = model_named(model).load()
    assert (driver.recognises(identity), driver.model_in(identity)) == (True, model)


def test_a_b2201a_says_so():
    (identity,) = tell(simulator("b2200", model="B2201A"), "*IDN?")
    assert model_named("B2201A").load().model_in(identity) == "B2201A"


@pytest.mark.parametrize(
    ("modules", "output", "named"),
    [
        (["B1517A", "B1514A"], Output(2, 1e-3, (1.0,)), "an MCSMU.* in slot 2.*slots 1"),
        (["B1517A", "B1520A"], Output(2, 1e-3, (1.0,)), "no SMU in slot 2"),
        (["B1517A", "B1511B"], Output(2, 1e-3, (1.0,), lowest_range=1e-11), "no range of"),
        (["B1517A", "B1517A"], Output(2, 1e-3, (150.0,)), "reaches 100 V"),
    ],
)
def test_the_fitted_module_decides_once_connected(modules, output, named):
    unconnected("B1500A").check([output], Timing())
    with rig("b1500", modules=modules) as r, pytest.raises(SetupError, match=named):
        r.driver.check([output], Timing())


@pytest.mark.parametrize("lacks", [(), ("ERRX?", "AAD", "AIT", "SSR")])
def test_an_e5260_measures_whichever_commands_it_lacks(lacks):
    with rig("b1500", model="E5260A", lacks=lacks) as r:
        assert_ohms_law(r.sweep(integration=3))
    assert r.server.instrument.cycles[0] == 3


def test_an_e5270b_reports_its_errors_in_words():
    with rig("b1500", model="E5270B") as r:
        r.sweep()
        r.server.instrument.spontaneous_error()
        with pytest.raises(InstrumentError, match="260,Data output buffer is full"):
            r.driver.force(2, 0.1)


@pytest.mark.parametrize(
    ("quirks", "drain"),
    [
        ({"expander": "mpsmu"}, 6),
        ({"expander": "hpsmu"}, 5),
        ({"expander": "hpsmu", "high_power_smu": 6}, 6),
    ],
)
def test_an_smu_in_the_expander_measures(quirks, drain):
    with rig("4156", {"gate": 1, "drain": drain}, **quirks) as r:
        r.driver.options["expander"] = quirks["expander"]
        limit = 1.0 if quirks["expander"] == "hpsmu" else 0.1
        assert_ohms_law(r.sweep(limit=limit))


def test_an_expander_that_is_not_there_is_named_before_any_bias():
    with rig("4156", {"gate": 1, "drain": 5}) as r:
        r.driver.options["expander"] = "mpsmu"
        with pytest.raises(SetupError, match="finds no SMU5"):
            r.sweep()
    assert not r.world.exposure.changes


@pytest.mark.parametrize(
    ("model", "message", "query", "code"),
    [
        ("E5270B", "ERRX?", "ERR?", "100"),
        ("E5260A", "RI 1,11", "ERR?", "120"),
        ("E5262A", "CN 3", "ERR?", "153"),
        ("4155C", ":PAGE:MEAS:MSET:SMU1:RANG 1e-11", ":SYST:ERR?", "-222"),
        ("4156C", ":PAGE:MEAS:VAR1:STOP 150", ":SYST:ERR?", "-222"),
        ("B2901BL", ":VOLT 30", ":SYST:ERR?", "-222"),
        ("B2910BL", ":SOUR2:VOLT 1", ":SYST:ERR?", "-114"),
    ],
)
def test_the_simulator_refuses_what_that_model_would(model, message, query, code):
    (reply,) = tell(simulator(family_of(model), model=model), message, query)
    assert reply.split(",")[0] == code
