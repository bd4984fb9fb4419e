"""Retries, dead devices and endings of a run, against instruments that take notes."""

import time
from dataclasses import replace

import pytest

from drivers.bench import Clock, Watch
from drivers.errors import SetupError
from drivers.securing import SILENCE
from drivers.source_meter import Output, Staircase, Status, Timing
from procedures.messages import Begin, End, Event, Outputs, Points, Visited
from procedures.plan import Device, Ending, Plan, Temperature
from tests.safety.fakes import Analyzer, carry_out, rig, slowly, sweeps
from tests.safety.test_sequencing import endings, forced, one, said, wafer

HOT = (Temperature(350.0, 1, 0, 10),)
LONG = tuple(k / 10 for k in range(10))  # enough for a verdict on the device


def of_type(runner, kind):
    return [message for message in runner.messages if isinstance(message, kind)]


@pytest.mark.parametrize(
    ("meters", "sweep", "own"),
    [
        ({}, {"v_g": Staircase(0.5, 1, 3)}, True),
        ({}, {"v_g": Staircase(0.5, 1, 3), "max_step": 1.0}, True),
        ({}, {"v_g": Staircase(0.5, 1, 3), "max_step": 0.9}, False),
        ({}, {"v_g": Staircase(0.5, 1, 11)}, False),
        ({}, {"v_g": (0.5, 0.75, 1.0)}, False),
        ({"gate": "a", "drain": "b"}, {"v_g": Staircase(0.5, 1, 3)}, False),
    ],
)
def test_an_instrument_sweeps_by_itself_only_where_that_is_safe(meters, sweep, own):
    runner = carry_out(parts := rig(Analyzer, **meters), one(**sweep))
    assert (runner.completed, ("a", "sweep", 1) in parts.calls) == (True, own)
    points = [point for message in of_type(runner, Points) for point in message.points]
    assert [(p.v_g, p.v_d) for p in (points[0], points[-1])] == [(0.5, 0.1), (1.0, 0.1)]
    assert (forced(parts)[-1], "a resynchronise" in said(parts)[1:]) == ((1, 0), False)


def test_each_channel_is_told_its_levels_and_what_to_read():
    plan = one(v_bs=(-0.3,), timing=Timing(2))
    carry_out(alone := rig(), plan)
    gate, drain = Output(1, 1e-3, (0.5, 1.0), True, True, True), Output(2, 1e-3, (0.1,), True)
    assert alone.a.outputs == [Output(3, 1e-3, (-0.3,)), gate, drain]
    carry_out(apart := rig(body="b", gate="a", drain="a"), plan)
    assert (apart.a.outputs, apart.b.outputs) == (
        [gate, drain],
        [Output(3, 1e-3, (-0.3,), True, True)],
    )


@pytest.mark.parametrize(("body", "status"), [(0, 8), (Status.COMPLIANCE, 10)])
def test_a_reading_keeps_its_status_and_gains_that_of_another_meter(body, status):
    parts = rig(body="b", gate="a", drain="a")
    parts.a.statuses[2], parts.b.statuses[3] = Status.UNSETTLED, body
    point = of_type(carry_out(parts), Points)[0].points[0]
    assert (point.drain_status, point.time) == (status, pytest.approx(time.time(), abs=600))


def test_the_lamp_is_lit_before_each_bias_and_only_a_confirmed_off_puts_it_out():
    parts = rig()
    runner = carry_out(
        parts,
        wafer(((0, 0),)),
        wafer=True,
        sink=lambda m: isinstance(m, Outputs) and parts.calls.append(("lamp", str(m.live))),
    )
    steps = [x for x in said(parts) if x in ("a configure", "a make_safe") or "lamp" in x]
    visit = ["lamp True", "a configure", "a make_safe", "lamp False"]
    assert steps == [*visit[2:], *visit * 2]
    assert [(m.visit.index, m.step) for m in of_type(runner, Begin)] == [(0, 0), (1, 0)]


def test_the_outputs_go_off_between_dies_even_for_one_device():
    carry_out(parts := rig(), Plan(one().devices, ((0, 0), (1, 0))))
    assert said(parts).count("a configure") == 2


@pytest.mark.parametrize("max_step", [None, 0.5])
def test_a_stop_cuts_a_reading_short_unless_that_could_drop_an_output(max_step):
    parts = rig()
    runner = carry_out(parts, one(max_step=max_step), stop=lambda: "a read" in said(parts))
    assert (endings(runner), len(of_type(runner, Points))) == ([Ending.STOPPED], bool(max_step))
    assert ("a resynchronise" in said(parts)[1:]) == (not max_step)


def test_the_drain_is_ramped_when_it_makes_way_for_the_body():
    carry_out(parts := rig(), one(v_g=(0.5,), v_ds=(1.0,), v_bs=(0.0, -0.5), max_step=0.5))
    assert forced(parts)[:8] == [
        (1, 0.5),
        (2, 0.5),
        (2, 1),
        (2, 0.5),
        (2, 0),
        (3, -0.5),
        (2, 0.5),
        (2, 1),
    ]
    carry_out(parts := rig(), one(v_g=(0.5,), v_ds=(0.1, 0.2)))
    assert forced(parts)[:3] == [(1, 0.5), (2, 0.1), (2, 0.2)]


def test_the_gate_waits_for_a_long_ramp_of_the_drain_on_another_meter():
    parts = rig(gate="b", drain="a")
    slow = {"force": slowly(SILENCE / 8)}
    carry_out(
        parts,
        one(v_g=(0.5,), v_ds=(6.0,), max_step=0.5),
        sink=lambda m: isinstance(m, End) and parts.a.faults.update(slow),
    )
    assert forced(parts)[-2:] == [(2, 0), (1, 0)]


def test_outputs_left_on_get_the_gentlest_step_of_the_plan_where_their_level_is_known():
    parts, coarse, fine = rig(), sweeps((0, 40), max_step=8), sweeps((0, 40), max_step=2)
    parts.a.take_over = lambda _: {1: 4.0}
    carry_out(parts, Plan((Device("d", 1, coarse + fine + coarse),)))
    assert forced(parts)[:3] == [(1, 2), (1, 0), (2, 0.1)]


def test_a_watch_that_has_taken_over_ends_the_sweep_at_once():
    class Acting(Watch):
        def alive(self):
            return "a read" not in said(parts)

    for max_step in (None, 0.5):
        parts = rig()
        parts.bench.watch = Acting()
        runner = carry_out(parts, one(max_step=max_step))
        assert (runner.completed, of_type(runner, Points)) == (False, [])


def test_the_real_clock_waits():
    before = time.monotonic()
    Clock().sleep(0.05, bool)
    assert time.monotonic() - before >= 0.05


def test_the_prober_and_the_matrix_are_told_the_sites_and_the_relays():
    carry_out(parts := rig(), wafer(((2, 3),)), wafer=True)
    for call in (("prepare", [(2, 3)], {0}), ("move", (2, 3), 0), ("confirm_site", (2, 3), 0)):
        assert ("prober", *call) in parts.calls
    assert ("matrix", "confirm_route", {(1, 2)}) in parts.calls
    carry_out(parts := rig(), one(v_ds=(0.1, 0.2)), wafer=True)
    assert (("prober", "move", (0, 0), 0) in parts.calls, said(parts).count("a configure")) == (
        True,
        1,
    )


@pytest.mark.parametrize(
    ("part", "step"),
    [
        *(("prober", step) for step in ("prepare", "separate", "move", "contact", "park")),
        *(("matrix", step) for step in ("prepare", "route")),
        *(("stage", step) for step in ("set_temperature", "temperature", "leave")),
    ],
)
def test_each_step_is_tried_three_times_after_finding_step(part, step):
    for faults in (2, 3):
        getattr(parts := rig(), part).faults[step] = faults
        runner = carry_out(parts, wafer(temperatures=HOT), wafer=True)
        assert (runner.completed and not runner.unsafe) == (faults == 2)
        assert said(parts).count(f"{part} resynchronise") == 2


def test_a_refusal_is_not_tried_again_and_a_failed_move_is_followed_by_a_lift():
    def refuse(*_):
        raise SetupError("It is off the map.")

    (parts := rig()).prober.faults["move"] = refuse
    assert str(carry_out(parts, wafer(), wafer=True).failure) == "It is off the map."
    assert "prober resynchronise" not in said(parts)
    (parts := rig()).prober.faults["move"] = 1
    carry_out(parts, wafer(), wafer=True)
    assert said(parts, "prober")[2:6] == [
        f"prober {x}" for x in ("move failed", "resynchronise", "separate", "move")
    ]


@pytest.mark.parametrize(
    ("last", "words"),
    [
        ("prober", ["prober may still be in contact", "stage was left at its temperature"]),
        ("stage", ["stage may still be heating"]),
    ],
)
def test_every_step_that_fails_at_the_end_is_named(last, words):
    parts = rig()

    def fail(message):
        if isinstance(message, Visited):
            parts.matrix.faults["route"] = 9
            getattr(parts, last).faults.update(park=9, leave=9)

    runner = carry_out(parts, Plan(one().devices, ((0, 0),), HOT), wafer=True, sink=fail)
    assert [text.split(".")[0] for text in runner.unsafe] == [
        "matrix may have relays closed",
        *words,
    ]
    calls = len(parts.calls)
    runner.shut_down()
    assert len(parts.calls) == calls


@pytest.mark.parametrize(("kelvin", "waits"), [(351.0, 1), (351.5, 2)])
def test_a_stage_that_has_drifted_is_waited_for_again_with_the_probes_clear(kelvin, waits):
    parts, readings = rig(), iter([350.0, kelvin])
    parts.stage.faults["temperature"] = lambda: parts.stage.faults.update(
        kelvin=next(readings, 350.0)
    )
    runner = carry_out(parts, Plan(one(v_ds=(0.1, 0.2)).devices, ((0, 0),), HOT), wafer=True)
    assert parts.calls.count(("stage", "set_temperature", 350.0)) == waits
    assert said(parts).count("prober separate") == said(parts).count("prober contact") == waits
    assert [m.kelvin for m in of_type(runner, Begin)] == [350.0, 350.0 if waits > 1 else kelvin]


def test_an_open_is_probed_once_more_and_its_other_sweeps_are_skipped():
    parts = rig()
    parts.a.read = lambda _, read=parts.a.read: {
        n: r._replace(current=0.0) for n, r in read(bool).items()
    }
    runner = carry_out(parts, Plan(one(v_g=LONG, v_ds=(0.1, 0.2)).devices, ((4, 5),)), wafer=True)
    assert (endings(runner), said(parts).count("prober contact")) == (
        [Ending.REPROBED, Ending.OPEN],
        2,
    )
    assert '"d" on die (4, 5) conducts nothing.' in of_type(runner, Event)[0].text


@pytest.mark.parametrize(("works", "visited"), [("", 2), ("0", 3), ("1", 4), ("024", 5)])
def test_a_row_of_dead_dies_stops_the_run(works, visited):
    parts, plan = rig(), Plan(one().devices, tuple((x, 0) for x in range(5)), max_failed_dies=2)

    def choose(message):
        if isinstance(message, Begin):
            parts.a.statuses[1] = Status.COMPLIANCE * (str(message.visit.index) not in works)

    runner = carry_out(parts, plan, sink=choose)
    assert (len(of_type(runner, Visited)), runner.completed) == (visited, visited == 5)


def test_finished_sweeps_are_not_taken_again_nor_counted_as_a_row_of_failures():
    plan = replace(one(v_ds=(0.1, 0.2)), dies=((0, 0), (1, 0), (2, 0)), max_failed_dies=2)
    done = {(0, 0): Ending.OPEN, (1, 0): Ending.BREAKDOWN, (2, 0): Ending.COMPLETE}
    runner = carry_out(rig(), plan, done=done)
    assert ([(m.visit.index, m.step) for m in of_type(runner, Begin)], runner.completed) == (
        [(2, 1)],
        True,
    )


def test_a_dry_run_steps_each_site_with_the_probes_clear_and_no_bias():
    runner = carry_out(parts := rig(), wafer(), wafer=True, dry=True)
    assert said(parts, "prober") == [
        f"prober {x}" for x in ("prepare", "separate", "move", "move", "park")
    ]
    assert (runner.completed, "a configure" in said(parts)) == (True, False)


def test_a_meter_that_drops_its_outputs_neither_shares_a_device_nor_ramps():
    for parts, plan in ((rig(gate="a", drain="b"), one()), (rig(), one(max_step=0.5))):
        parts.bench.check(setup := plan.devices[0].sweeps[0].setup)
        parts.a.holds_bias = False
        with pytest.raises(SetupError, match="drops its outputs"):
            parts.bench.check(setup)
    with pytest.raises(SetupError, match=r"at least 0\.01 V"):
        rig().bench.check(sweeps(max_step=0.009)[0].setup)
