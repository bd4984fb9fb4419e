"""A day at the bench: connect once, then measure one device after another into one file."""

import json
import math
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from drivers.bench import Point
from drivers.errors import SetupError
from drivers.source_meter import Status
from procedures.messages import Begin, Message, Points
from station.errors import InputError, RunError
from station.recipe.by_hand import OF_DEVICE, one_device, without_stepping
from station.recipe.cautions import cautions
from station.recipe.loading import Recipe, load_recipe
from station.running import contact
from station.running.carrying import (
    Control,
    Work,
    attributes_of,
    carry_out,
    log_troubles,
    troubles_of,
)
from station.running.connecting import connect
from station.running.display import showing
from station.running.observer import Observer
from station.running.recorder import Recorder
from station.running.resuming import Earlier, review
from station.running.session import Request, check_names, default_path
from station.running.signals import stopping_on_signals
from station.running.simulation import Simulation, put_under_probes
from station.runs import Run, measurements_in
from station.storage import writing
from station.storage.reading import open_run
from station.storage.store import Store

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Spot:
    """One reading. Voltages are referred to the source, and a current that was not read is NaN."""

    v_g: float
    v_ds: float
    v_bs: float
    i_d: float
    i_g: float
    i_s: float
    i_b: float
    in_compliance: bool

    def __str__(self) -> str:
        from quantiphy import Quantity

        currents = {"I_D": self.i_d, "I_G": self.i_g, "I_S": self.i_s, "I_B": self.i_b}
        known = {name: i for name, i in currents.items() if name == "I_D" or not math.isnan(i)}
        text = ", ".join(f"{name} = {Quantity(i, 'A')}" for name, i in known.items())
        return text + ", IN COMPLIANCE" * self.in_compliance


class Probe:
    """Made by `probe`. The outputs are off between calls. Close it, or use it in a `with` block.

    A slip raises `InputError` before any bias, and a fault of the bench `RunError`. The day can go
    on after either.
    """

    def __init__(self, recipe: Recipe, request: Request, observer: Observer | None = None) -> None:
        self._recipe, self._observer = recipe, observer or Observer()
        self._control, self._said = Control(), set[str]()
        self._path = path = request.out or default_path(recipe)
        self._taken: list[dict[str, Any]] = []  # what each visit asked for
        check_names(path, request.wire_log)
        self._stack: ExitStack | None = None
        first, again = without_stepping(recipe), path.exists()
        with ExitStack() as stack:
            stack.enter_context(writing.claim(path))
            simulated = bool(request.simulate)
            earlier = review(path, first, simulated=simulated, by_hand=True) if again else Earlier()
            self._connection = stack.enter_context(
                connect(first, request.simulate, request.wire_log, to_measure=True)
            )
            notes = earlier.prepare(path, {}) if again else []
            if not again:
                whole = replace(recipe, keys=recipe.keys.model_copy(update={"wafer": None}))
                writing.create(path, attributes_of(whole, self._connection) | {"by_hand": 1})
            with open_run(path) as reader:
                self._taken = measurements_in(reader)
            self._store = Store(path, lambda: self._control.stop())
            stack.callback(self._close_store)
            self._store.log_start(self._connection.identities, resumed=again)
            recorder = Recorder(first, self._store, self._observer, earlier)
            for note in notes:
                recorder.event("warning", note)
            recorder.catch_up()  # what a kill has left without results
            self._next_sweep = max([earlier.next_sweep, *(t["first"] + 1 for t in self._taken)])
            self._carry_out(replace(first, plan=replace(first.plan, devices=())))  # outputs off
            self._stack = stack.pop_all()
        self._observer.started(path)

    @property
    def path(self) -> Path:
        """The run file."""
        return self._store.path

    @property
    def run(self) -> Run:
        """All that the file holds so far."""
        return Run(self.path)

    def spot(
        self,
        v_g: float,
        v_ds: float,
        v_bs: float = 0.0,
        *,
        like: str | None = None,
        polarity: str | None = None,
    ) -> Spot:
        """One reading, within the limits of the recipe's first device or of `like`."""
        (point,) = self._spots(like, v_g=[v_g], v_ds=[v_ds], v_bs=v_bs or None, polarity=polarity)
        limited = (point.drain_status | point.gate_status) & Status.COMPLIANCE
        currents = point.i_d, point.i_g, point.i_s, point.i_b
        return Spot(point.v_g, point.v_d, point.v_b, *currents, bool(limited))

    def contact(self, *, like: str | None = None, **changes: Any) -> str:
        """Whether the probes see an "open", a "short", a "leaky gate" or a "transistor".

        It reads at both ends of the device's gate sweep, at its lowest V_DS. The keywords are those
        of `measure`.
        """
        (device,) = one_device(self._recipe, "contact", like, changes).plan.devices
        gated = (s for s in device.sweeps if s.swept == "gate" and len(s.voltages()) > 1)
        biased = [sweep for sweep in gated if sweep.held["drain"]]
        if not biased:
            raise InputError("A contact check needs a device with a gate sweep and a drain bias.")
        sweep = min(biased, key=lambda sweep: abs(sweep.held["drain"]))
        off, on = sorted(
            (min(v_g := sweep.voltages()), max(v_g)), key=lambda v: device.polarity * v
        )
        shared = {k: v for k, v in changes.items() if k in OF_DEVICE or k.endswith("compliance")}
        points = self._spots(like, v_g=[off, off, on, on], v_ds=[sweep.held["drain"]], **shared)
        self._store.log("info", f"Contact check: {(found := contact.verdict(points))}")
        return found

    def measure(
        self,
        name: str,
        *,
        width: float | str | None = None,
        length: float | str | None = None,
        like: str | None = None,
        **changes: Any,
    ) -> "pd.DataFrame":
        """Take a device's sweeps, and return their thresholds as `extract` would.

        A name that the recipe does not list takes after its first device, or after `like`. One that
        has been measured before keeps its size. Further keywords change the `polarity`, choose
        another `sweep` of the recipe, or change any key of the sweep.
        """
        before = [taken for taken in self._taken if taken["name"] == name and taken["counts"]]
        known = before[-1]["device"] if before else {}
        like = like or (before[-1]["like"] if before else None)
        sizes = {k: v for k, v in (("width", width), ("length", length)) if v is not None}
        recipe = one_device(self._recipe, name, like, known | sizes | changes)
        self._warn_if_stressed(name)
        first = self._next_sweep
        self._visit(recipe, like, counts=True)
        results = self.run.results
        return results[results["sweep"] >= first].reset_index(drop=True)

    def note(self, text: str, sweep: int | None = None) -> None:
        """Add a note to the last measurement, or to the one that has this `sweep` number."""
        self._remark("note", text, sweep)

    def mark_bad(self, why: str = "", sweep: int | None = None, *, undo: bool = False) -> None:
        """Leave that measurement out of all tables, or let it in again. Nothing is deleted."""
        self._remark("good" if undo else "bad", why, sweep)

    def stop(self) -> None:
        """From another thread: end the measurement in progress."""
        self._control.stop()

    def close(self) -> None:
        """Let go of the instruments and the file."""
        stack, self._stack = self._stack, None
        if stack:
            known = self._store.failure
            stack.close()
            if self._store.failure != known:
                raise RunError(self._store.failure, self.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _warn_if_stressed(self, name: str) -> None:
        if any(taken["name"] == name and taken.get("stress") for taken in self._taken):
            text = f'"{name}" has been stressed before. Any new stress time counts from now.'
            self._store.log("warning", text)
            self._observer.event("warning", text)

    def _spots(self, like: str | None, **changes: Any) -> list[Point]:
        recipe = one_device(self._recipe, "spot", like, {"kind": "spot", **changes})
        return self._visit(recipe, like, counts=False)

    def _visit(self, recipe: Recipe, like: str | None, *, counts: bool) -> list[Point]:
        self._refuse_if_closed()
        (device,), visit = (
            recipe.keys.devices,
            max((t["visit"] for t in self._taken), default=-1) + 1,
        )
        try:
            self._connection.equipment.check(recipe.plan)
        except SetupError as error:
            raise InputError(str(error)) from None
        if self._connection.simulation:
            put_under_probes(self._connection.simulation, recipe)
        for note in sorted(set(cautions(recipe)) - self._said) if counts else ():
            self._said.add(note)
            self._observer.event("warning", note)
        asked = {"visit": visit, "first": self._next_sweep, "sweeps": recipe.plan.sweeps}
        about: dict[str, Any] = {"name": device.name, "like": like, "counts": counts}
        about |= {"stress": True} if any(s.age for s in recipe.plan.devices[0].sweeps) else {}
        size = {"device": {key: getattr(device, key) for key in OF_DEVICE}}
        self._taken.append(
            {**asked, **about, **size, **({"recipe": recipe.text} if counts else {})}
        )
        self._store.remark("measurement", json.dumps(self._taken[-1]), self._next_sweep)
        plan = replace(recipe.plan, first_visit=visit)
        return self._carry_out(replace(recipe, plan=plan))

    def _carry_out(self, recipe: Recipe) -> list[Point]:
        """Returns the readings of its last sweep."""
        self._control, last = Control(), list[Point]()

        def keep(message: Message) -> None:
            if isinstance(message, Begin):
                last.clear()
                self._next_sweep += 1
            elif isinstance(message, Points):
                last.extend(message.points)
            recorder(message)

        with showing(self._observer, self.stop) as display, stopping_on_signals(self.stop):
            recorder = Recorder(recipe, self._store, display, Earlier(next_sweep=self._next_sweep))
            runner = carry_out(
                Work(recipe, keep, recorder.catch_up), self._connection, self._control
            )
            if troubles := log_troubles(self._store, runner):
                self._connection.equipment.bench.distrust()
                if self._store.failure:  # closing rescues what can be
                    with suppress(RunError):
                        self.close()
                raise RunError(
                    "\n".join(troubles_of(runner, self._store.failure) or troubles), self.path
                )
        if not runner.completed:
            raise KeyboardInterrupt
        return last

    def _remark(self, topic: str, text: str, sweep: int | None) -> None:
        self._refuse_if_closed()
        sweeps = self.run.sweeps
        sweeps = sweeps[sweeps["visit"].isin([t["visit"] for t in self._taken if t["counts"]])]
        chosen = sweeps if sweep is None else sweeps[sweeps["sweep"] == sweep]
        if not len(chosen):
            raise InputError(
                "Nothing has been measured yet."
                if sweep is None
                else f"No measurement has a sweep {sweep}."
            )
        for number in sweeps["sweep"][sweeps["visit"] == chosen["visit"].iloc[-1]]:
            self._store.remark(topic, str(text), number)
        self._store.sync()

    def _refuse_if_closed(self) -> None:
        if self._stack is None:
            raise InputError(f"This probe is closed. Open another, with out={str(self.path)!r}.")

    def _close_store(self) -> None:
        self._store.log("state", "failed" if self._store.failure else "finished")
        self._store.close()


def probe(
    recipe: str | PathLike[str],
    *,
    simulate: bool | Simulation = False,
    out: str | PathLike[str] | None = None,
    wire_log: str | PathLike[str] | None = None,
) -> Probe:
    """Connect to a recipe's meters, to measure by hand. An existing `out` is added to."""
    paths = {"out": out, "wire_log": wire_log}
    given: dict[str, Any] = {name: Path(path) for name, path in paths.items() if path is not None}
    return Probe(load_recipe(recipe), Request(simulate=simulate, **given))
