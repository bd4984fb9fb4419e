"""The order in which biases, relays and the chuck move, against instruments that take notes."""

import threading
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.bench import Watch
from drivers.errors import LinkError, SetupError
from drivers.securing import ramp
from drivers.source_meter import Status, Timing
from procedures.messages import Begin, End, Event, Outputs, Points, Visited
from procedures.plan import Device, Ending, Plan, Temperature
from tests.safety.fakes import carry_out, rig, slowly, sweeps


def one(**sweep):
    return Plan((Device("d", 1, sweeps(**sweep)),))


def wafer(dies=((0, 0), (1, 0)), **plan):
    first = Device("d", 1, sweeps(), 0, frozenset({(1, 1)}))
    return Plan((first, Device("e", 1, sweeps(), 0, frozenset({(1, 2)}))), dies, **plan)


def forced(parts):
    return [call[2:] for call in parts.calls if call[1] == "force"]


def said(parts, *names):
    return [" ".join(call[:2]) for call in parts.calls if not names or call[0] in names]


def endings(runner):
    return [message.ending for message in runner.messages if isinstance(message, End)]


def assert_nothing_moves_under_bias(parts):
    live = True  # nobody knows what an earlier run has left
    for name, what, *_ in parts.calls:
        live = {"configure": True, "make_safe": False}.get(what, live)
        assert not (live and name != "a" and not what.startswith("confirm")), (name, what)


def test_body_gate_and_drain_come_up_in_that_order_and_go_down_in_reverse():
    carry_out(parts := rig(), one(v_bs=(-0.3,)))
    assert forced(parts) == [(3, -0.3), (1, 0.5), (2, 0.1), (1, 1.0), (2, 0), (1, 0), (3, 0)]
    assert (said(parts)[:2], said(parts)[-1]) == (["a make_safe", "a configure"], "a make_safe")
    assert "a resynchronise" not in said(parts)


@pytest.mark.parametrize("moving", ["body", "source"])
def test_the_drain_is_at_zero_while_the_body_or_the_source_moves(moving):
    parts, plan = rig(gate="a", drain="a", **{moving: "a"}), one(v_bs=(0.0, -0.3))
    for sweep in plan.devices[0].sweeps:
        sweep.setup.levels[moving], sweep.held[moving] = (0.0, -0.3), sweep.held.pop("body")
    carry_out(parts, plan)
    moves = forced(parts)
    at = next(k for k, (_, volts) in enumerate(moves) if volts == -0.3)
    assert (moves[at - 1], moves[at + 2]) == ((2, 0), (2, 0.1))


def test_the_outputs_stay_up_between_the_sweeps_of_one_setup_and_not_of_two():
    carry_out(parts := rig(), Plan((Device("d", 1, sweeps(v_ds=(0.1, 0.2)) + sweeps()),)))
    steps = [what for what in said(parts) if what in ("a configure", "a make_safe", "a confirm")]
    assert [what[2:7] for what in steps] == [
        *("make_", "confi", "confi", "confi", "make_", "confi", "confi", "make_")
    ]


def test_hold_comes_once_and_delay_at_each_point():
    carry_out(parts := rig(), one(timing=Timing(1, hold=10, delay=1)))
    assert parts.bench.clock.seconds == 12


def test_a_level_outside_the_checked_plan_is_never_applied():
    for spoil in (lambda s: s.held.update(drain=5.0), lambda s: s.setup.levels.update(gate=(0.5,))):
        parts, plan = rig(), one()
        spoil(plan.devices[0].sweeps[0])
        assert "not in the checked plan" in str(carry_out(parts, plan).failure)
        assert forced(parts) == []


@pytest.mark.parametrize("fault", [None, "read"])
@pytest.mark.parametrize("body", ["a", "b", "c"])
def test_across_instruments_the_gate_stays_up_until_the_drain_is_down(fault, body):
    parts = rig(body=body, gate="b", drain="a")
    parts.a.faults = {"make_safe": slowly(0.05), "force": slowly(0.02), fault: 99}
    parts.b.faults["force"] = parts.b.faults["make_safe"] = lambda *level: (
        level in ((), (1, 0)) and seen.append(parts.a.levels.get(2, 0))
    )
    seen = []
    carry_out(parts, one(v_bs=(-0.3,)))
    assert set(seen) == {0}
    assert parts.a.levels == parts.b.levels == {}


@pytest.mark.parametrize("silent", ["a", "b"])
def test_a_silent_instrument_does_not_hold_up_the_other(silent):
    parts, other_is_off = rig(gate="b", drain="a"), threading.Event()
    other = parts.b if silent == "a" else parts.a

    def hang(*_):
        assert other_is_off.wait(20)
        raise LinkError("It is silent.")

    def fall_silent(message):
        if isinstance(message, End):
            getattr(parts, silent).faults = dict.fromkeys(("force", "make_safe"), hang)
            other.faults["make_safe"] = other_is_off.set

    runner = carry_out(parts, sink=fall_silent)
    assert runner.unsafe == [
        f"{silent} MAY STILL BE LIVE. Switch its outputs off by hand. It is silent."
    ]
    assert runner.messages[-1] == Outputs(True)


def test_switching_off_is_tried_three_times_each_after_finding_step():
    parts = rig()
    runner = carry_out(
        parts, sink=lambda m: isinstance(m, End) and parts.a.faults.update(make_safe=2)
    )
    assert said(parts)[-5:] == [*["a make_safe failed", "a resynchronise"] * 2, "a make_safe"]
    assert (runner.unsafe, runner.messages[-1], parts.bench.live) == ([], Outputs(False), False)


def test_relays_and_chuck_move_only_with_the_outputs_off_and_the_chuck_only_when_clear():
    runner = carry_out(parts := rig(), wafer(), wafer=True)
    assert_nothing_moves_under_bias(parts)
    each_die = ["separate", "move", "contact", "confirm_site", "confirm_site"]
    assert said(parts, "prober") == [f"prober {x}" for x in ("prepare", *each_die * 2, "park")]
    routes = [call[2] for call in parts.calls if call[1] == "route"]
    assert routes == [{(1, 1)}, {(1, 2)}] * 2 + [()]
    assert (runner.completed, endings(runner)) == (True, [Ending.COMPLETE] * 4)
    assert [m.visit.index for m in runner.messages if isinstance(m, Visited)] == [0, 1, 2, 3]


def test_after_a_failed_switch_off_nothing_is_tried_again_opened_or_moved():
    parts, plan = rig(), wafer(temperatures=(Temperature(350.0, 1, 0, 10),))

    def fail(message):
        if isinstance(message, Points):
            parts.a.faults = {"read": 99, "make_safe": 99}
            parts.calls.clear()

    runner = carry_out(parts, plan, wafer=True, sink=fail)
    assert (endings(runner), said(parts).count("a read failed")) == ([Ending.FAILED], 1)
    assert said(parts, "matrix", "prober", "stage") == []
    assert [text.split(".")[0] for text in runner.unsafe] == [
        "a MAY STILL BE LIVE",
        "The relays and the chuck were left alone, as they may be under bias",
        "stage was left at its temperature",
    ]


@pytest.mark.parametrize(("faults", "finishes"), [(2, True), (3, False)])
def test_a_sweep_is_taken_again_twice_each_time_from_outputs_that_are_off(faults, finishes):
    (parts := rig()).a.faults["read"] = faults
    runner = carry_out(parts)
    assert (runner.completed, len(endings(runner)), said(parts).count("a configure")) == (
        finishes,
        3,
        3,
    )
    after = [b for a, b in pairwise(said(parts)) if a == "a read failed"]
    assert after == ["a resynchronise"] * faults


def test_a_setup_error_is_final():
    def refuse():
        raise SetupError("The lid is open.")

    (parts := rig()).a.faults["configure"] = refuse
    runner = carry_out(parts)
    assert (str(runner.failure), endings(runner)) == ("The lid is open.", [Ending.FAILED])
    assert said(parts)[-2:] == ["a resynchronise", "a make_safe"]


@pytest.mark.parametrize(
    ("part", "check", "redone"),
    [
        ("a", "confirm", "configure"),
        ("matrix", "confirm_route", "route"),
        ("prober", "confirm_site", "contact"),
    ],
)
def test_a_sweep_counts_only_if_the_bench_reads_back_as_it_was_set(part, check, redone):
    getattr(parts := rig(), part).faults[check] = 1
    runner = carry_out(parts, wafer(((0, 0),)), wafer=True)
    assert endings(runner) == [Ending.FAILED, Ending.COMPLETE, Ending.COMPLETE]
    rest = said(parts)[said(parts).index(f"{part} {check} failed") :]
    assert rest.index(f"{part} {redone}") < rest.index("a read")
    assert_nothing_moves_under_bias(parts)


def test_everything_is_set_again_after_a_pause():
    parts, plan = rig(), Plan((Device("d", 1, sweeps(v_ds=(0.1, 0.2)), 0, frozenset({(1, 1)})),))
    answers = iter([False, True, True])

    def paused():
        parts.calls.append(("user", "looks", dict(parts.a.levels)))
        return next(answers, False)

    carry_out(parts, plan, wafer=True, paused=paused)
    assert [call[2] for call in parts.calls if call[0] == "user"][2:] == [{}, {}]
    for step in ("a configure", "matrix prepare", "prober separate", "prober contact"):
        assert said(parts).count(step) == 2
    assert (said(parts).count("matrix route"), said(parts).count("a resynchronise")) == (3, 1)


def test_a_store_that_falls_behind_is_waited_for_with_the_outputs_off():
    parts, answers, seen = rig(), iter([False, True, True]), []

    def behind():
        seen.append(parts.bench.live)
        return next(answers, False)

    runner = carry_out(parts, one(v_ds=(0.1, 0.2)), behind=behind)
    assert (seen, runner.completed) == ([False, True, False, False], True)


def test_gate_compliance_ends_the_device_at_once_and_at_later_temperatures():
    (parts := rig()).a.statuses[1] = Status.COMPLIANCE
    heat = tuple(Temperature(350.0, band, 0, 10) for band in (1, 2))
    plan = Plan(one(v_ds=(0.1, 0.2)).devices, ((0, 0),), heat)
    runner = carry_out(parts, plan, wafer=True)
    assert (endings(runner), said(parts).count("a read")) == ([Ending.BREAKDOWN], 1)
    (point,) = next(m.points for m in runner.messages if isinstance(m, Points))
    assert (point.gate_status, point.drain_status) == (Status.COMPLIANCE, Status.OTHER_COMPLIANCE)
    assert (point.v_g, point.v_d, point.i_g, point.i_d) == (0.5, 0.1, 1e-6, 2e-6)


def test_the_temperature_changes_only_when_clear_and_soaks():
    runner = carry_out(
        parts := rig(), wafer(temperatures=(Temperature(350.0, 1, 60, 99),)), wafer=True
    )
    moves = said(parts, "prober", "stage")
    assert moves[1:4] == ["prober separate", "stage set_temperature", "prober move"]
    assert (moves[-2:], parts.bench.clock.seconds) == (["prober park", "stage leave"], 60)
    assert {m.kelvin for m in runner.messages if isinstance(m, Begin)} == {350.0}
    (parts := rig()).stage.faults["kelvin"] = 348.9
    runner = carry_out(parts, wafer(temperatures=(Temperature(350.0, 1, 60, 99),)), wafer=True)
    assert ("has not settled" in str(runner.failure), "a configure" in said(parts)) == (True, False)


def test_a_stop_or_a_halt_ends_the_sweep_and_lands_nothing():
    parts = rig()
    runner = carry_out(
        parts, sink=lambda m: isinstance(m, Points) and setattr(parts.bench, "halted", True)
    )
    assert (endings(runner), runner.completed, runner.failure) == ([Ending.STOPPED], False, None)
    parts = rig()
    carry_out(parts, wafer(), wafer=True, stop=lambda: "prober move" in said(parts))
    assert said(parts, "prober")[-2:] == ["prober move", "prober park"]


volts = st.integers(-8000, 8000).map(lambda k: k / 200)


@given(volts, volts, st.floats(0.01, 50))
def test_a_ramp_keeps_to_its_step_never_overshoots_and_stays_on_the_grid(start, stop, step):
    levels = [start, *ramp(start, stop, step)]
    assert levels[-1] == stop
    assert max(abs(b - a) for a, b in pairwise(levels)) <= step + 1e-6
    assert levels == sorted(levels, reverse=stop < start)
    assert all(abs(100 * level - round(100 * level)) < 1e-6 for level in levels[1:-1])
    assert len(levels) <= 3 + 2 * abs(stop - start) / step


@pytest.mark.parametrize("readable", [True, False])
@pytest.mark.parametrize("fault", [None, "read", "force", "confirm"])
def test_max_step_holds_also_through_a_fault(fault, readable):
    parts = rig()
    parts.a.readable = readable
    parts.a.faults["make_safe"] = lambda: left.extend(parts.a.levels.values())
    left, faults = [], iter([{fault: 1}])
    strike = lambda m: isinstance(m, Points) and parts.a.faults.update(next(faults, {}))  # noqa: E731
    runner = carry_out(parts, one(v_g=(40.0, -40.0), v_ds=(10.0,), max_step=3.0), sink=strike)
    assert (runner.completed, set(left)) == (True, {0})
    for channel in (1, 2):
        levels = [0, *(volts for n, volts in forced(parts) if n == channel)]
        assert max(abs(b - a) for a, b in pairwise(levels)) == 3


def test_outputs_that_were_left_on_are_lowered_gently():
    (parts := rig()).a.levels = {1: 7.0}
    carry_out(parts, one(v_g=(0.0, 40.0), max_step=3.0))
    assert forced(parts)[:3] == [(1, 6), (1, 3), (1, 0)]
    assert said(parts).index("a make_safe") == 5


class Notebook(Watch):
    def __init__(self, calls):
        self.calls, self.acted = calls, False

    def arm(self, outputs, max_step):
        self.calls.append(("watch", "arm", [output.channel for output in outputs], max_step))

    def level(self, terminal, voltage):
        self.calls.append(("watch", "level", terminal, voltage))

    def disarm(self):
        self.calls.append(("watch", "disarm"))

    def has_acted(self):
        return self.acted


def test_the_watch_hears_of_each_bias_before_it_is_applied():
    parts = rig()
    parts.bench.watch = Notebook(parts.calls)
    carry_out(parts, one(v_g=(2.0,), max_step=1.0))
    at = parts.calls.index(("a", "configure"))
    assert parts.calls[at - 1 : at + 3] == [
        ("watch", "arm", [3, 1, 2], 1.0),
        ("a", "configure"),
        ("watch", "level", 1, 1.0),
        ("a", "force", 1, 1.0),
    ]
    assert said(parts)[-3:-1] == ["a make_safe", "watch disarm"]


@pytest.mark.parametrize("link_was_cut", [False, True])
def test_once_the_watch_has_acted_the_sweep_is_void_and_no_old_level_is_forced(link_was_cut):
    parts = rig()
    parts.a.faults["confirm"] = int(link_was_cut)
    parts.bench.watch = watch = Notebook([])
    act = lambda m: isinstance(m, Points) and setattr(watch, "acted", True)  # noqa: E731
    runner = carry_out(parts, one(v_g=(2.0,), max_step=1.0), sink=act)
    assert ("its guard has switched" in str(runner.failure), endings(runner)) == (
        True,
        [Ending.FAILED],
    )
    assert said(parts)[-3:] == [
        "a confirm" + " failed" * link_was_cut,
        "a resynchronise",
        "a make_safe",
    ]
    assert not [m for m in runner.messages if isinstance(m, Event)]
