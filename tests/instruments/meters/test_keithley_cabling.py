"""No terminal of a Keithley is left floating, and the ways in which one can be are named."""

import pytest

import station
from drivers.errors import InstrumentError, SetupError
from drivers.source_meter import Output, Timing
from tests.instruments.meters.analyzers import OHMS, answers
from tests.instruments.meters.benches import on_family
from tests.instruments.meters.keithleys import unconnected
from tests.instruments.meters.stands import Stand
from tests.instruments.wires import with_quirks

two_sided = pytest.mark.parametrize("model", ["2400", "2450"])
RPMS = "SMU1,SMUPA2,PMU1RPM1-2,PMU2RPM1,,"


def current_of(stand):
    stand.configure()
    stand.step()
    return stand.readings[stand.drain].current


def replayed(stack, stand, **quirks):
    """A twin after each message from the reset on, as a crash would leave it."""
    twin = Stand(stack, stand.model, **quirks)
    twin.server.close()
    first = next(k for k, message in enumerate(stand.sent) if message.startswith("*RST"))
    for message in stand.sent[first:]:
        answers(twin.instrument, message)
        yield twin.instrument


def behind_rpms(**through):
    recipe = on_family("4200a", v_ds=[0.05])
    for terminal, rpm in through.items():
        recipe["terminals"][terminal]["through"] = rpm
    return recipe


@two_sided
def test_the_panels_choice_of_the_rear_outlasts_every_message(stack, model):
    stand = Stand(stack, model, cabled="rear")
    assert current_of(stand) == pytest.approx(0.5 / OHMS)
    assert {twin.terminals for twin in replayed(stack, stand, cabled="rear")} == {"REAR"}


@two_sided
def test_a_panel_on_the_wrong_side_is_named_as_a_cause(stack, model):
    stand = Stand(stack, model, cabled="rear", panel="front")
    assert current_of(stand) == 0
    assert "only its front terminals" in stand.driver.open_causes(stand.outputs)[0]


def test_a_2410_is_never_left_in_the_off_state_that_floats(stack):
    stand = Stand(stack, "2400", model="2410")
    assert stand.instrument.off_state == "GUAR"
    stand.configure()
    assert {twin.off_state for twin in replayed(stack, stand, model="2410")} == {"NORM"}


def test_a_2430_is_taken_out_of_pulse_mode(stack):
    stand = Stand(stack, "2400", model="2430", pulse_mode=True)
    assert current_of(stand) == pytest.approx(0.5 / OHMS)


def test_a_6430_has_no_side_to_choose():
    driver = unconnected("2400", terminals="rear")
    driver.model = "6430"
    with pytest.raises(SetupError, match="one set of terminals"):
        driver.check([], Timing())


def test_rpms_are_routed_for_the_run_and_switched_back_once_the_outputs_are_off(
    write_recipe, tmp_path
):
    path = write_recipe(behind_rpms(gate="PMU1-1", drain="PMU1-2"))
    with station.simulate(path) as bench:
        sources = [bench._world.source(("smu1", n)) for n in (1, 2)]
        assert not any(source.connected for source in sources)
        run = station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert not any(source.connected for source in sources)
        assert (bench.live_outputs, bench.exposure.violations) == ([], [])
    assert run.results["v_t"].tolist() == pytest.approx([0.45], abs=1e-3)


def test_an_rpm_that_is_not_fitted_is_refused_before_any_bias(write_recipe, tmp_path):
    with station.simulate(path := write_recipe(behind_rpms(gate="PMU2-2"))) as bench:
        with_quirks(bench, "smu1", modules=RPMS)
        with pytest.raises(station.InputError, match="lists PMU1-1, PMU1-2, PMU2-1"):
            station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert list(bench.exposure.changes) == []


def test_an_rpm_stays_routed_while_an_output_may_be_on(stack):
    stand = Stand(stack, "4200a", modules=RPMS)
    stand.driver.configure([Output(2, 1e-3, (1.0,), through="PMU1-2")], Timing())
    del stand.instrument.smus[2]
    with pytest.raises(InstrumentError):
        stand.driver.make_safe()
    assert [message for message in stand.sent if message.startswith("RP")] == ["RP PMU1-2, 2"]


@pytest.mark.parametrize(
    ("model", "rpms", "words"),
    [
        ("4200a", ["RPM1"], 'as "PMU1-1"'),
        ("4200a", ["PMU1-1", "PMU1-1"], "only one terminal"),
        *((model, ["PMU1-1"], "only a 4200A") for model in ("2400", "2450", "2600")),
    ],
)
def test_what_cannot_be_routed_is_refused(model, rpms, words):
    outputs = [Output(n, 1e-3, (1.0,), through=rpm) for n, rpm in enumerate(rpms, 1)]
    with pytest.raises(SetupError, match=words):
        unconnected(model).check(outputs, Timing())


def test_a_4200a_names_its_spare_smus_and_the_rpms_that_the_recipe_leaves_out(stack):
    driver = Stand(stack, "4200a", modules=RPMS).driver
    smus, rpms = driver.open_causes([Output(1, 1e-3, (), through="PMU1-1")])
    assert "ground = true" in smus
    assert "(PMU1-2, PMU2-1)" in rpms


@pytest.mark.parametrize(
    ("model", "output", "words"),
    [
        ("2450", Output(1, 1e-3, ()), "FORCE HI on the side that its FRONT/REAR key selects"),
        ("2400", None, "FORCE LO"),
        ("2600", Output(2, 1e-3, (), remote_sense=True), "CHANNEL B HI and SENSE HI"),
        ("4200a", Output(3, 1e-3, (), through="PMU1-2"), "RPM on PMU1-2, fed by SMU3"),
        ("4200a", None, "GNDU"),
    ],
)
def test_each_cable_is_given_its_jack(model, output, words):
    assert words in unconnected(model).connector(output)
