"""The Lake Shore driver, and runs over several temperatures."""

from contextlib import closing
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from drivers.bench import Bench
from drivers.errors import InstrumentError, LinkError, SetupError
from drivers.links.link import Address
from drivers.stages import lakeshore_336
from drivers.stages.lakeshore_336 import LakeShore336
from procedures.handling import Equipment, Handler
from tests.instruments.meters.benches import over, query_errors
from tests.instruments.wires import JUNK, PLACES, spoil, tell, wired, with_quirks
from tests.recipes import device, one_device

MODEL = "lakeshore336"
LINKS = ["socket", "vxi11", "serial"]
PAUSE = lakeshore_336.PAUSE
DRIFT = -1e-3  # of V_T, in volts per kelvin
LOOK = "OUTMODE? 1;INTYPE? A;RDGST? A;KRDG? A;RAMPST? 1;SETP? 1;RANGE? 1;HTRST? 1;*ESR?"


@pytest.fixture(autouse=True)
def _no_pause(monkeypatch):
    monkeypatch.setattr(lakeshore_336, "PAUSE", 0.0)


def in_cryostat(*setpoints, options=None, step=0.025, **settling):
    recipe = one_device(v_g={"start": 0.0, "stop": 1.2, "step": step}, v_ds=[0.05])
    del recipe["conditions"]
    recipe["instruments"]["cryostat"] = {
        "model": MODEL,
        "resource": "ASRL3::INSTR",
        "timeout": 0.4,
        "options": options,
    }
    recipe["temperatures"] = [{"setpoint": k, "band": 0.05, **settling} for k in setpoints]
    recipe["simulation"] = {"devices": {"long": {"temperature_coefficient": DRIFT}}}
    return recipe


@pytest.fixture
def measure(write_recipe, tmp_path):
    def run(recipe, before=lambda bench: None, **quirks):
        error, out = "", tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        with station.simulate(path := write_recipe(recipe)) as bench:
            with_quirks(bench, "cryostat", **quirks)
            before(bench)
            try:
                station.run(path, simulate=bench, out=out)
            except station.RunError as failure:
                error = str(failure)
            assert bench.live_outputs == []
        assert bench.exposure.violations == []
        return station.Run(out), bench, error

    return run


def assert_measured_at(run, bench, setpoints, name="long"):
    results = run.results[run.results["device"] == name]
    truth = [bench.true_v_t(name, 0.05, temperature=kelvin) for kelvin in setpoints]
    measured = run.sweeps["measured_temperature"][run.sweeps["device"] == name]
    assert results["temperature"].tolist() == setpoints
    assert measured.tolist() == pytest.approx(setpoints, abs=0.05)
    assert results["v_t"].tolist() == pytest.approx(truth, abs=1e-3)


def test_devices_behind_a_matrix_are_measured_from_hot_to_liquid_helium(measure):
    setpoints = [350.0, 77.0, 4.2]
    recipe = in_cryostat(*setpoints, step=0.01)
    recipe["instruments"]["matrix"] = {"model": "b2200", "resource": "GPIB0::22::INSTR"}
    recipe["terminals"]["gate"]["matrix_input"] = 1
    recipe["terminals"]["drain"]["matrix_input"] = 2
    recipe["terminals"] |= {t: {"ground": True, "matrix_input": 3} for t in ("source", "body")}
    recipe["devices"] = [
        device(name, pins={"gate": pin, "drain": pin + 1, "source": 5, "body": 6})
        for name, pin in (("long", 1), ("other", 3))
    ]
    cold = {"swing_temperature": 40.0, "temperature_coefficient": DRIFT}
    recipe["simulation"]["devices"] = {"long": cold, "other": cold | {"v_t": 0.38}}
    run, bench, error = measure(recipe)
    assert error == ""
    assert not run.events["level"].eq("warning").any()
    for name in ("long", "other"):
        assert_measured_at(run, bench, setpoints, name)


def test_the_probes_are_lifted_for_a_change_of_temperature(measure):
    recipe = in_cryostat(310.0, 290.0) | {"wafer": {"dies": [[0, 0]]}}
    recipe["instruments"]["prober"] = {"model": "manual"}
    recipe["instruments"]["cryostat"]["options"] = {"heater_at_end": "off"}
    run, bench, _ = measure(recipe)
    assert bench.exposure.touchdowns == 2
    assert_measured_at(run, bench, [310.0, 290.0])


def test_without_a_soak_the_overshoot_spoils_the_threshold(measure):
    """The controller is not asked during a sweep, and yet the device must feel the change."""
    recipe = in_cryostat(100.0, band=1.0, soak=0.0)
    recipe["sweeps"]["nmos"]["hold"] = 8.0
    run, bench, _ = measure(recipe)
    truth = bench.true_v_t("long", 0.05, temperature=run.sweeps["measured_temperature"].iloc[0])
    assert bench._world.temperature < 98.5
    assert run.results["v_t"].iloc[0] - truth > 1e-3


@pytest.mark.parametrize("moving_setpoint", [False, True])
def test_a_ramp_is_waited_out_whichever_setpoint_it_shows(moving_setpoint):
    driver, controller = wired(MODEL, moving_setpoint=moving_setpoint)
    tell(controller, "RAMP 1,1,2.0")
    driver.set_temperature(290)
    controller.world.clock += 240
    assert driver.temperature() == (pytest.approx(292, abs=0.01), False)
    controller.world.clock += 60
    assert driver.temperature() == (pytest.approx(290, abs=0.01), True)


@pytest.fixture(scope="module")
def clean_replies():
    """By link: the characters that the controller sends in a clean run."""
    return {}


@pytest.mark.parametrize(
    ("fault", "share"),
    [
        ("timeout", 0.02),
        ("late", 0.55),
        ("cut", 0.998),
        ("drop", 0.8),
        ("error", 0.7),
    ],
)
@pytest.mark.parametrize("link", LINKS)
def test_a_passing_fault_costs_no_sweep_and_no_accuracy(measure, clean_replies, link, fault, share):
    recipe = over(link, in_cryostat(320.0, 280.0, options={"heater_at_end": "off"}))
    if link not in clean_replies:
        run, bench, error = measure(recipe)
        assert (error, query_errors(bench)) == ("", [])
        assert_measured_at(run, bench, [320.0, 280.0])
        clean_replies[link] = bench._servers["cryostat"]._sent
    after = int(share * clean_replies[link])
    run, bench, error = measure(recipe, lambda b: b.inject(fault, "cryostat", after=after))
    assert (error, bench._servers["cryostat"].pending_faults) == ("", 0)
    assert run.events["message"].str.contains("Trying again").sum() == 1
    assert_measured_at(run, bench, [320.0, 280.0])
    assert bench._servers["cryostat"].instrument.loops[1].heater_range == 0


@pytest.mark.parametrize("link", LINKS)
def test_a_controller_that_dies_is_named_as_possibly_heating(measure, link):
    recipe = over(link, in_cryostat(300.0, 400.0, options={"heater_at_end": "off"}, soak=0.0))
    run, bench, error = measure(recipe, lambda b: b.inject("dead", "cryostat", after=500))
    assert "cryostat may still be heating" in error
    assert_measured_at(run, bench, [300.0])


@pytest.mark.parametrize(
    ("quirks", "message"),
    [
        ({"sensor_status": 1, "faulty_reading": 77.0}, "input A has an invalid reading"),
        ({"heater_status": 1}, "heater on output 1 is open"),
        ({"coldest": 80.0}, "is at 80.00 K and has not settled within 0.05 K of 77 K in 600 s"),
    ],
)
def test_nothing_is_measured_at_a_temperature_that_is_not_known_to_hold(measure, quirks, message):
    recipe = in_cryostat(300.0, 77.0, timeout=600.0)
    run, bench, error = measure(recipe, fault_time=100.0, **quirks)
    assert message in error
    assert_measured_at(run, bench, [300.0])


def test_a_stage_that_keeps_passing_through_the_band_has_not_settled(measure):
    _, bench, error = measure(in_cryostat(295.0, band=0.5, timeout=600.0), hunting=1.0)
    assert "has not settled" in error
    assert bench.exposure.readings == 0


def test_the_dialogue_confirms_the_setpoint_before_it_heats():
    driver, controller = wired(MODEL, {"heater_range": "high"})
    tell(controller, "RANGE 1,0")
    driver.set_temperature(77)
    assert driver.link.sent == [
        "*IDN?",
        "*CLS;OUTMODE? 1;*ESR?",
        LOOK,
        "TLIMIT? A;RAMP? 1;*ESR?",
        "SETP 1,77.000;*ESR?",
        LOOK,
        "RANGE 1,3;*ESR?",
        "RANGE? 1;*ESR?",
    ]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("INTYPE A,1,0,0,0,2", "preferred units of input A to kelvin"),
        ("INTYPE A,1,0,0,0,3", "preferred units of input A to kelvin"),
        ("OUTMODE 1,3,1,0", "output 1 does not regulate"),
        ("OUTMODE 1,1,0,0", "output 1 does not regulate"),
        ("RANGE 1,0", "heater on output 1 off"),
        ("TLIMIT A,320", "cuts its heaters at 320 K"),
    ],
)
def test_a_loop_that_cannot_hold_the_temperature_is_refused_untouched(setting, message):
    driver, controller = wired(MODEL, {"heater_at_end": "off"})
    tell(controller, setting)
    with pytest.raises(SetupError, match=message):
        driver.set_temperature(330)
    driver.leave()
    assert not [m for m in driver.link.sent if m.startswith(("SETP ", "RANGE ", "RAMP "))]


def test_a_setpoint_that_was_clamped_leaves_the_heater_off():
    driver, controller = wired(MODEL, {"heater_range": "low"})
    tell(controller, "RANGE 1,0")
    with pytest.raises(InstrumentError, match="500 K instead of 600 K"):
        driver.set_temperature(600)
    assert tell(controller, "RANGE? 1") == ["0"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("SETP 1,310", "310 K instead of 305 K"),
        ("RANGE 1,0", "heater on output 1 off"),
        ("INTYPE A,1,0,0,0,2", "to kelvin"),
        ("OUTMODE 1,1,2,0", "changed over to input B"),
    ],
)
def test_a_change_on_the_panel_is_noticed(setting, message):
    driver, controller = wired(MODEL)
    driver.set_temperature(305)
    tell(controller, setting)
    with pytest.raises(InstrumentError, match=message):
        driver.temperature()


def test_a_ramp_starts_from_the_idle_stage_and_not_from_an_old_setpoint():
    driver, controller = wired(MODEL, {"heater_range": "high"}, moving_setpoint=True)
    tell(controller, "RANGE 1,0", "SETP 1,450", "RAMP 1,1,2.0")
    driver.set_temperature(310)
    setpoint, ramp = tell(controller, "SETP? 1", "RAMP? 1")
    assert float(setpoint) == pytest.approx(300, abs=0.01)
    assert ramp == "1,+002.0"


def test_a_zone_table_may_switch_the_heater_off():
    driver, controller = wired(MODEL)
    tell(controller, "OUTMODE 1,2,1,0", "RANGE 1,0")
    driver.set_temperature(300)
    assert driver.temperature().arrived


def test_a_heater_that_was_cut_is_not_switched_on_again_for_the_next_temperature():
    driver, controller = wired(MODEL, {"heater_range": "high"})
    driver.set_temperature(305)
    tell(controller, "RANGE 1,0")
    with pytest.raises(SetupError, match="heater on output 1 off"):
        driver.set_temperature(310)


@pytest.mark.parametrize(("at_end", "heater_range"), [("keep", "2"), ("off", "0")])
def test_the_second_loop_is_driven_and_left_as_the_options_say(at_end, heater_range):
    driver, controller = wired(MODEL, {"output": 2, "heater_at_end": at_end})
    tell(controller, "RANGE 1,1")
    driver.set_temperature(123.4567)
    controller.world.clock += 1000
    assert driver.temperature() == (pytest.approx(123.46), True)
    assert "KRDG? B" in driver.link.sent[-1]
    driver.leave()
    assert tell(controller, "RANGE? 1;RANGE? 2") == [f"1;{heater_range}"]


def test_the_heater_stays_on_under_probes_that_could_not_be_lifted():
    driver, controller = wired(MODEL, {"heater_at_end": "off"})
    driver.set_temperature(350)
    prober = Mock(park=Mock(side_effect=LinkError("No answer.")))
    trouble = Handler(Equipment(Bench({}), prober, None, driver), Mock(), bool).shut_down()
    assert tell(controller, "RANGE? 1") == ["2"]
    assert "unit was left at its temperature" in trouble[-1]


@pytest.mark.parametrize("model", ["335", "336"])
def test_a_recipe_may_give_the_number_on_the_panel(write_recipe, model):
    recipe = in_cryostat(300.0)
    recipe["instruments"]["cryostat"]["model"] = model
    with station.simulate(write_recipe(recipe)) as bench:
        address = Address(bench.resources["cryostat"], "@py")
        with closing(LakeShore336("cryostat", address)) as driver:
            assert (f"MODEL{model}" in driver.connect(), driver.model) == (True, model)


def test_a_335_is_taken_out_of_its_emulation():
    driver, controller = wired(MODEL, model=335, emulating=True)
    driver.set_temperature(77)
    assert tell(controller, "SETP? 1") == ["+077.000"]


@pytest.mark.parametrize("reading", ["+077.350", "+77.3500", "77.35", "+7.7350E+01"])
@pytest.mark.parametrize("status", ["000", "0", "128"])
def test_readings_of_any_width_are_taken_and_power_on_is_no_error(reading, status):
    driver, _ = wired(MODEL)
    driver.temperature()
    driver.link.tamper = lambda *_: [f"1,1,0;1,0,0,0,1;000;{reading};0;+77.000;2;0;{status}"]
    assert driver.temperature() == (77.35, True)


def test_the_identity_in_the_manual_is_recognised_and_another_models_is_not():
    assert LakeShore336.recognises("LSCI,MODEL335,1234567/1234567,1.0")
    assert not LakeShore336.recognises("LSCI,MODEL331S,123456,020399")


@pytest.mark.parametrize(
    ("quirks", "message"),
    [
        ({"sensor_status": 16}, "below its curve"),
        ({"sensor_status": 33}, "an invalid reading and a temperature above its curve"),
        ({"sensor_status": 64}, "a signal of zero"),
        ({"sensor_status": 128, "faulty_reading": 300.0}, "a signal over its range"),
        ({"sensor_status": 2, "faulty_reading": 300.0}, "status 002"),
        ({"heater_status": 2}, "is shorted"),
    ],
)
def test_a_fault_is_named_and_no_setpoint_is_sent(quirks, message):
    driver, controller = wired(MODEL, **quirks)
    with pytest.raises(InstrumentError, match=message):
        driver.set_temperature(350)
    assert tell(controller, "SETP? 1") == ["+300.000"]


def test_zero_kelvin_is_no_temperature_even_with_a_clean_status():
    driver, _ = wired(MODEL)
    driver.link.tamper = lambda _, reply: [reply.replace("+300.000", "+000.000")]
    with pytest.raises(InstrumentError, match="has 0 K"):
        driver.temperature()


@given(st.integers(1, 6), PLACES, JUNK)
def test_a_garbled_reply_is_never_accepted(number, where, junk):
    driver, _ = wired(MODEL)
    driver.link.tamper = lambda n, reply: [spoil(reply, where, junk) if n == number else reply]
    with pytest.raises(LinkError):
        _ = driver.set_temperature(300), driver.temperature()


def test_no_part_of_a_reply_gives_a_wrong_temperature():
    driver, controller = wired(MODEL)
    driver.temperature()
    (whole,) = tell(controller, LOOK)
    # Only the status can lose digits unnoticed, and "0" means what "000" does.
    heads = [whole[:k] for k in range(len(whole) - 2)]
    for part in [";", *heads, *(whole[k:] for k in range(1, len(whole)))]:
        driver.link.tamper = lambda _, reply, part=part: [part if reply == whole else reply]
        with pytest.raises(InstrumentError):
            driver.temperature()


def test_a_late_reading_is_not_taken_for_the_next():
    driver, controller = wired(MODEL)
    driver.set_temperature(350)
    late = len(driver.link.replies)
    driver.link.tamper = lambda n, reply: [] if n == late else [reply]
    with pytest.raises(LinkError):
        driver.temperature()
    controller.world.clock += 1000
    stale = driver.link.replies[late]
    driver.link.tamper = lambda n, reply: [stale, reply] if n == late + 1 else [reply]
    assert driver.temperature().kelvin == 350


def test_the_controller_gets_its_pause_after_every_exchange(monkeypatch):
    monkeypatch.setattr(lakeshore_336, "PAUSE", PAUSE)
    driver, _ = wired(MODEL, pause=0.05)
    driver.set_temperature(300)
    driver.resynchronise()
    assert driver.temperature() == (300, True)


def test_usb_gets_seven_bits_and_odd_parity_unless_the_recipe_says_otherwise():
    address = LakeShore336("t", Address("ASRL3::INSTR", serial={"baud_rate": 9600})).link.address
    assert address.serial == {"baud_rate": 9600, "data_bits": 7, "parity": "odd", "stop_bits": 1}
