"""What every switch matrix's driver must do, and then what is peculiar to each."""

from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from drivers.errors import InstrumentError, LinkError, SetupError
from drivers.links.link import Address
from drivers.matrices import b2200, keithley_707b
from drivers.models import MODELS
from simulated_instruments.links.server import Server
from station.recipe.loading import load_recipe
from tests.instruments.wires import JUNK, PLACES, simulator, spoil, tell, wired, with_quirks
from tests.recipes import device, one_device

each_matrix = pytest.mark.parametrize("model", ["707b", "b2200"])
V_T = {"first": 0.45, "second": 0.52, "third": 0.38}
FIRST = {(1, 1), (2, 2), (3, 5), (3, 6)}
SWAPPED = {(1, 2), (2, 1), (3, 5), (3, 6)}
CLEAN_REPLIES = {}  # the characters that each model sends in a clean run, once counted


def behind(model):
    """Three devices that share their source and body pins. The last spans two more cards."""
    recipe = one_device(v_g={"start": 0.0, "stop": 1.2, "step": 0.025}, v_ds=[0.05])
    recipe["instruments"]["matrix"] = {"model": model, "resource": "GPIB0::16::INSTR"}
    recipe["instruments"]["matrix"]["timeout"] = 0.4
    recipe["terminals"]["gate"]["matrix_input"] = 1
    recipe["terminals"]["drain"]["matrix_input"] = 2
    recipe["terminals"] |= {t: {"ground": True, "matrix_input": 3} for t in ("source", "body")}
    recipe["devices"] = [
        device(name, pins={"gate": gate, "drain": drain, "source": 5, "body": 6})
        for name, (gate, drain) in zip(V_T, [(1, 2), (3, 12), (13, 48)], strict=True)
    ]
    recipe["simulation"] = {"devices": {name: {"v_t": v_t} for name, v_t in V_T.items()}}
    return recipe


@pytest.fixture
def measure(write_recipe, tmp_path, model):
    """Run, and check that no device was harmed and that whatever was measured is right."""

    def run(before=lambda bench: None, **quirks):
        error, out = "", tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        with station.simulate(path := write_recipe(behind(model))) as bench:
            with_quirks(bench, "matrix", **quirks)
            before(bench)
            try:
                station.run(path, simulate=bench, out=out)
            except station.RunError as failure:
                error = str(failure)
            assert bench.live_outputs == []
        assert bench.exposure.violations == []
        done = station.Run(out)
        truth = [bench.true_v_t(name, 0.05) for name in done.results["device"]]
        assert done.results["v_t"].tolist() == pytest.approx(truth, abs=1e-3)
        return done, bench, error

    return run


def relay_history(instrument):
    """A list that gets every state which the relays pass through from now on."""
    history, switch = [], instrument.world.set_crosspoints
    instrument.world.set_crosspoints = lambda closed: (history.append(closed), switch(closed))
    return history


@each_matrix
def test_each_device_gives_its_own_threshold_and_the_relays_end_open(measure, model):
    run, bench, error = measure()
    CLEAN_REPLIES[model] = bench._servers["matrix"]._sent
    assert (error, run.results["device"].tolist()) == ("", list(V_T))
    assert not run.events["level"].eq("warning").any()
    assert bench._world.crosspoints == set()


@pytest.fixture
def inject(measure, model):
    """Run with a fault after that share of what the matrix sends in a clean run."""
    if model not in CLEAN_REPLIES:
        CLEAN_REPLIES[model] = measure()[1]._servers["matrix"]._sent
    return lambda fault, share: measure(
        lambda bench: bench.inject(fault, "matrix", after=int(share * CLEAN_REPLIES[model]))
    )


@each_matrix
@pytest.mark.parametrize(
    ("fault", "share"),
    [("timeout", 0.3), ("late", 0.7), ("cut", 0.6), ("drop", 0.99), ("error", 0.8)],
)
def test_a_passing_fault_costs_no_sweep(inject, fault, share):
    run, bench, error = inject(fault, share)
    assert (error, bench._servers["matrix"].pending_faults) == ("", 0)
    assert run.results["device"].tolist() == list(V_T)
    assert run.events["message"].str.contains("Trying again").sum() == 1
    assert bench._world.crosspoints == set()


@each_matrix
def test_a_matrix_that_dies_is_named_and_the_finished_sweeps_are_kept(inject):
    run, _, error = inject("dead", 0.85)
    assert "matrix may have relays closed" in error
    assert run.results["device"].tolist() == ["first", "second"]


@each_matrix
@pytest.mark.parametrize(
    ("quirks", "message", "left_closed"),
    [
        ({"stuck_closed": [(1, 1)]}, "has left input 1 to pin 1 closed", {(1, 1)}),
        ({"stuck_open": [(2, 12)]}, "has left input 2 to pin 12 open", set()),
    ],
)
def test_a_stuck_relay_is_named_and_nothing_is_measured_through_it(
    measure, quirks, message, left_closed
):
    run, bench, error = measure(**quirks)
    assert message in error
    assert ("may have relays closed" in error) == bool(left_closed)
    assert run.sweeps["device"].tolist() == ["first"]
    assert bench._world.crosspoints == left_closed


@each_matrix
def test_a_missing_card_is_found_before_anything_is_measured(measure):
    _, bench, error = measure(cards=2)
    assert "does not know all of input 2 to pin 48" in error
    assert "may have relays closed" not in error
    assert bench.exposure.readings == 0


@each_matrix
def test_no_input_is_closed_onto_a_pin_that_a_stuck_relay_holds(model):
    driver, matrix = wired(model, stuck_closed=[(1, 1)])
    driver.route(FIRST)
    with pytest.raises(InstrumentError, match="input 1 to pin 1 closed"):
        driver.route(SWAPPED)
    assert matrix.world.crosspoints == {(1, 1)}


@each_matrix
def test_what_the_last_user_left_is_undone_and_every_break_comes_before_a_make(model):
    driver, matrix = wired(model)
    leftovers = {
        "707b": [
            "channel.connectrule = channel.MAKE_BEFORE_BREAK",
            'channel.close("1H01") nonsense()',
            "localnode.prompts = 1 localnode.showerrors = 1",
        ],
        "b2200": [":FUNC NCON;:CONN:RULE ALL,SROU;SEQ ALL,MBBR;:BIAS ALL,ON", ":NONSENSE"],
    }
    tell(matrix, *leftovers[model])
    assert matrix.world.crosspoints
    history = relay_history(matrix)
    driver.connect()
    driver.prepare()
    for relays in (FIRST, SWAPPED, ()):
        driver.route(relays)
    assert history == [set(), FIRST, set(), SWAPPED, set()]


@pytest.mark.parametrize(
    ("model", "inputs", "pins"), [("707b", 8, 72), ("b2200", 14, 48)], ids=["707b", "b2200"]
)
def test_the_last_relay_works_and_those_beyond_it_are_refused(write_recipe, model, inputs, pins):
    driver, matrix = wired(model)
    driver.route({(inputs, pins)})
    assert matrix.world.crosspoints == {(inputs, pins)}
    driver.link.sent.clear()
    for relays in ({(inputs + 1, 1)}, {(1, pins + 1)}, {(0, 1)}, {(1, 0)}, {(1, 4), (2, 4)}):
        with pytest.raises(SetupError):
            driver.route(relays)
    assert driver.link.sent == []
    recipe = behind(model)
    recipe["devices"][0]["pins"]["gate"] = pins + 1
    with pytest.raises(station.InputError, match=f"matrix takes a pin from 1 to {pins}, not"):
        load_recipe(write_recipe(recipe))


def routed_once(model):
    """A driver that has just routed, and the numbers of the replies to its next routing."""
    driver, matrix = wired(model)
    driver.route(SWAPPED)
    driver.route(FIRST)
    start = len(driver.link.replies)
    driver.route(SWAPPED)
    end = len(driver.link.replies)
    return driver, matrix, range(end, 2 * end - start)


@each_matrix
@given(which=st.integers(0, 13), where=PLACES, junk=JUNK)
def test_a_garbled_reply_is_never_accepted(model, which, where, junk):
    driver, _, numbers = routed_once(model)

    def garble(number, reply):
        if number != numbers[which % len(numbers)]:
            return [reply]
        code, quote, text = reply.partition('"')  # an error's text may be anything
        return [spoil(code, where, junk) + quote + text]

    driver.link.tamper = garble
    with pytest.raises(LinkError):
        driver.route(FIRST)


@each_matrix
@pytest.mark.parametrize("fault", ["lost", "doubled"])
def test_after_a_fault_at_any_reply_the_next_routing_is_in_step(model, fault):
    for number in routed_once(model)[2][:-1]:
        driver, matrix, _ = routed_once(model)
        copies = 2 * (fault == "doubled")
        driver.link.tamper = lambda n, reply, at=number, k=copies: [reply] * (k if n == at else 1)
        with pytest.raises(LinkError):
            driver.route(FIRST)
        driver.route(SWAPPED)
        assert matrix.world.crosspoints == SWAPPED
        assert not driver.link._unread


@pytest.mark.parametrize(
    ("model", "quirks"), [("707b", {}), ("b2200", {}), ("b2200", {"list_format": "@{}"})]
)
def test_no_part_of_a_reply_hides_a_relay_that_is_stuck(model, quirks):
    driver, _ = wired(model, stuck_closed=[(1, 1)], **quirks)
    driver.route(FIRST)
    cuts = [piece for k in range(25) for piece in (slice(k), slice(k, None))]

    def cut_once(_, reply):
        if "1A01" not in reply and "00101" not in reply:
            return [reply]
        driver.link.tamper = lambda _, whole: [whole]
        return [reply[cuts.pop()]]

    while cuts:
        driver.link.tamper = cut_once
        with pytest.raises(InstrumentError):
            driver.route(())


@pytest.mark.parametrize(
    ("model", "quirks"),
    [
        ("707b", {"digit_rows": [1]}),
        ("707b", {"digit_rows": [2], "plain_numbers": True, "separator": " "}),
        ("b2200", {"reset_mode": "NCON"}),
        ("b2200", {"list_format": "@{}", "no_error": "0, No Error"}),
        ("b2200", {"list_format": "{}", "short_channels": True, "no_error": '+0,"No error"'}),
    ],
)
def test_either_form_of_what_the_manuals_leave_open_is_accepted(model, quirks):
    driver, matrix = wired(model, **quirks)
    driver.prepare()
    for relays in (FIRST | {(8, 13)}, set()):
        driver.route(relays)
        assert matrix.world.crosspoints == relays


@each_matrix
@pytest.mark.parametrize(("ending", "setting"), [("\r\n", None), ("\r", "\r")])
def test_other_line_ends_work_over_a_socket(model, ending, setting):
    with closing(Server(simulator(model, reply_end=ending))) as server:
        address = Address(server.resource, "@py", read_termination=setting)
        with closing(MODELS[model].load()("matrix", address)) as driver:
            driver.connect()
            driver.route(FIRST)
    assert server.instrument.world.crosspoints == FIRST


@pytest.mark.parametrize(
    ("model", "identity", "known"),
    [
        ("707b", "KEITHLEY INSTRUMENTS INC.,MODEL 707B,00000170,01.10h", True),
        ("707b", "Keithley Instruments Inc., Model 707B", True),
        ("707b", "Keithley Instruments Inc., Model 2601B, 1398687, 3.0.0", False),
        ("b2200", "AGILENT TECHNOLOGIES,B2200A,0,A.01.00", True),
        ("b2200", "AGILENT,B2201A,0,A.01.00", True),
        ("b2200", "HEWLETT-PACKARD,E5250A", False),
    ],
)
def test_identities(model, identity, known):
    assert MODELS[model].load().recognises(identity) == known


@pytest.mark.parametrize(
    ("driver", "reply", "relays"),
    [
        (keithley_707b, "1A01;1B02;1C03", {(1, 1), (2, 2), (3, 3)}),
        (keithley_707b, "1105;6H12", {(1, 5), (8, 72)}),
        (keithley_707b, "nil", set()),
        *[(keithley_707b, bad, None) for bad in ("", "1A01;", "1A13", "1A01;1101", "TSP>")],
        (b2200, "(@00248,01012)", {(2, 48), (10, 12)}),
        (b2200, "(@248, 1012)", {(2, 48), (10, 12)}),
        (b2200, "(@)", set()),
        *[(b2200, bad, None) for bad in ("(@00248", "00248)", "(@10203)", "@01501", "0,1,1,0")],
    ],
)
def test_channel_lists(driver, reply, relays):
    assert driver.parse_channels(reply) == relays


def test_the_dialogue_with_a_707b():
    driver, _ = wired("707b")
    driver.route({(1, 1), (2, 14), (3, 5), (3, 6)})
    assert driver.link.sent == [
        "*IDN?",
        "localnode.prompts = 0 localnode.showerrors = 0",
        "*IDN?",
        "errorqueue.clear()",
        "channel.connectrule = channel.BREAK_BEFORE_MAKE",
        'print("q1", channel.connectrule, channel.BREAK_BEFORE_MAKE)',
        'channel.open("allslots")',
        'print("q2", channel.getclose("allslots"), errorqueue.count)',
        'channel.open("1A01,1C05,1C06")',
        'print("q3", errorqueue.next())',
        'channel.open("2B02")',
        'print("q4", errorqueue.next())',
        'channel.exclusiveclose("1A01,2B02,1C05,1C06")',
        'print("q5", channel.getclose("allslots"), errorqueue.count)',
    ]


def test_a_channel_that_the_lab_forbids_on_a_707b_stays_forbidden_and_disconnects_the_last():
    driver, matrix = wired("707b")
    tell(matrix, 'channel.setforbidden("1A02")')
    driver.prepare()
    driver.route(FIRST)
    with pytest.raises(InstrumentError, match="forbidden channel"):
        driver.route(SWAPPED)
    assert matrix.world.crosspoints == set()


def test_a_707b_that_emulates_a_707a_is_explained():
    with pytest.raises(LinkError, match=r"did not answer.*707A"):
        wired("707b", emulating=True)


def test_the_dialogue_with_a_b2200():
    driver, _ = wired("b2200")
    driver.route({(1, 1), (2, 14), (3, 5), (3, 6)})
    assert driver.link.sent == [
        *["*IDN?", "*RST", "*CLS", ":ROUT:FUNC ACON", ":BIAS 0,0", ":AGND 0,0", ":COUP 0,0"],
        *[":CONN:RULE 0,FREE", ":CONN:SEQ 0,BBM", ":SYST:ERR?", ":CONN:RULE? 0", ":CONN:SEQ? 0"],
        *[":BIAS? 0", ":AGND? 0", ":COUP? 0"],
        *[":OPEN:CARD ALL", "*OPC?;:CLOS:CARD? 0", ":SYST:ERR?"],
        *[":OPEN (@00214)", ":SYST:ERR?"],
        *[":CLOS (@00101,00214,00305,00306)", "*OPC?;:CLOS:CARD? 0", ":SYST:ERR?"],
    ]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (":BIAS 0,ON", "bias mode"),
        (":AGND 0,ON", "ground mode"),
        (":COUP:PORT 0,'1';:COUP 0,ON", "couple mode"),
        (":CONN:RULE 0,SROU", "input 3 to pin 5 open"),
    ],
)
def test_a_mode_set_on_a_b2200s_panel_is_noticed_and_undone(setting, message):
    driver, matrix = wired("b2200")
    driver.route(FIRST)
    tell(matrix, setting)
    history = relay_history(matrix)
    with pytest.raises(InstrumentError, match=message):
        driver.route(SWAPPED)
    driver.route(SWAPPED)
    assert history[-1] == SWAPPED
    assert all(closed <= SWAPPED for closed in history)


@each_matrix
def test_a_route_that_stands_is_confirmed_by_queries_alone(model):
    driver, instrument = wired(model)
    driver.route(FIRST)
    history, before = relay_history(instrument), len(driver.link.sent)
    driver.confirm_route(FIRST)
    asked = driver.link.sent[before:]
    assert 1 <= len(asked) <= 3
    assert all("?" in message or message.startswith("print(") for message in asked)
    assert history == []


@each_matrix
@pytest.mark.parametrize(
    ("closed", "named"),
    [
        (FIRST - {(3, 6)}, "input 3 to pin 6 open"),
        (FIRST | {(2, 9)}, "input 2 to pin 9 closed"),
        (SWAPPED, "input 2 to pin 1 closed and input 1 to pin 1"),
    ],
)
def test_relays_that_another_program_moved_are_named_and_left_alone(model, closed, named):
    driver, instrument = wired(model)
    driver.route(FIRST)
    other, _ = wired(model)
    other.link.instrument = instrument
    other.route(closed)
    with pytest.raises(InstrumentError, match=f"{named}.*Another program") as raised:
        driver.confirm_route(FIRST)
    assert raised.type is InstrumentError
    assert instrument.world.crosspoints == closed
    driver.route(FIRST)
    driver.confirm_route(FIRST)
