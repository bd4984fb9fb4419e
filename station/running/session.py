"""One run. pymeasure's Worker measures, the calling thread stores, and a third shows."""

import json
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from glob import escape
from pathlib import Path
from typing import Any

from drivers.errors import InstrumentError
from drivers.probers import manual_prober
from procedures.messages import Event, Message, Sink
from procedures.plan import Ending
from procedures.run import Job, Runner
from procedures.threaded import RunProcedure, worker_for
from station.errors import InputError, RunError
from station.recipe.loading import Recipe
from station.running.connecting import Connection, connect
from station.running.display import Display
from station.running.mailbox import Mailbox
from station.running.observer import Observer
from station.running.planner import AdaptivePlanner
from station.running.recorder import Recorder
from station.running.resuming import Earlier, review
from station.running.signals import stopping_on_signals
from station.running.simulation import Simulation
from station.storage import writing
from station.storage.store import Store
from station.version import VERSION

TICK = 0.05


@dataclass(frozen=True, kw_only=True)
class Request:
    """How to run a recipe."""

    simulate: bool | Simulation = False
    out: Path | None = None
    resume: bool = False
    wire_log: Path | None = None


class Session:
    """`stop` and `paused` may be used from any thread."""

    def __init__(self, recipe: Recipe, request: Request, observer: Observer | None = None) -> None:
        self.recipe, self._request, self._observer = recipe, request, observer or Observer()
        self.path = request.out or _default_path(recipe, resume=request.resume)
        self.paused = False
        self._stopping = False

    def stop(self) -> None:
        """Ask the run to end as soon as it safely can."""
        self._stopping = True

    def run(self) -> bool:
        """Measure. Returns whether all was done, and raises `RunError` if the run failed."""
        request, simulated = self._request, bool(self._request.simulate)
        if self.path.suffix.lower() in (".html", ".htm", ".csv", ".json", ".xlsx", ".mdm"):
            raise InputError(
                f"{self.path}: a run file is HDF5, so end its name in .h5. `extract`, `export` "
                "and `report` make the other formats from it."
            )
        with self._showing(), ExitStack() as stack:
            stack.enter_context(writing.claim(self.path))
            if request.resume:
                earlier = review(self.path, self.recipe, simulated=simulated)
            else:
                writing.refuse_existing(self.path)
                earlier = Earlier()
            connection = stack.enter_context(self._connect())
            stack.enter_context(stopping_on_signals(self.stop))
            if request.resume:
                notes = earlier.prepare(self.path, _of_recipe(self.recipe))
            else:
                writing.create(self.path, self._attributes(connection))
            with closing(Store(self.path, self.stop)) as store:
                recorder = Recorder(self.recipe, store, self._observer, earlier)
                self._observer.started(self.path)
                store.log("state", "resumed" if request.resume else "started")
                for name, identity in connection.identities.items():
                    store.log("info", f"{name} is {identity}")
                for note in notes if request.resume else ():
                    recorder.event("warning", note)
                for change in earlier.amendment.changes if earlier.amendment else ():
                    self._observer.event("info", f"Changed: {change}")
                runner = self._carry_out(connection, recorder, recorder.catch_up, earlier.done)
                _log_ending(store, runner)
            if troubles := _troubles(runner, store.failure):
                resume = "--resume" if store.path == self.path else "--resume --out that file"
                self.path = store.path
                troubles.append(f"The finished sweeps are in {self.path}. Continue with {resume}.")
                raise RunError("\n".join(troubles), self.path)
        return runner.completed

    def walk(self) -> bool:
        """Step the route with no contact and no bias, and write nothing."""
        if self.recipe.keys.wafer is None:
            raise InputError(f"{self.recipe.path} has no [wafer], so there is no route to step.")
        with self._showing(), self._connect() as connection, stopping_on_signals(self.stop):
            runner = self._carry_out(connection, self._tell, lambda: None, {}, dry=True)
            if troubles := _troubles(runner, ""):
                raise RunError("\n".join(troubles))
        return runner.completed

    @contextmanager
    def _showing(self) -> Iterator[None]:
        """A fault of the display is raised last, and never in place of a run's own."""
        own, self._observer = self._observer, (display := Display(self._observer, self.stop))
        try:
            yield
        finally:
            display.close()
            self._observer = own
        if display.fault:
            raise display.fault

    def _connect(self) -> AbstractContextManager[Connection]:
        simulate, wire_log = self._request.simulate, self._request.wire_log
        if wire_log and wire_log.resolve() == self.path.resolve():
            raise InputError(f"{wire_log} cannot be both the run file and the wire log.")
        return connect(self.recipe, simulate, wire_log, operator=self._ask, to_measure=True)

    def _tell(self, message: Message) -> None:
        if isinstance(message, Event):
            self._observer.event(message.level, message.text)

    def _ask(self, request: manual_prober.Request) -> None:
        if request.action == "park":
            self._observer.event("info", str(request))
        else:
            self._observer.ask(str(request), lambda: self._stopping)

    def _carry_out(
        self,
        connection: Connection,
        sink: Sink,
        when_idle: Callable[[], None],
        done: Mapping[tuple[int, int], Ending],
        *,
        dry: bool = False,
    ) -> Runner:
        mail = Mailbox(sink)
        plan = self.recipe.plan
        planner = AdaptivePlanner(self.recipe.keys.conditions.temperature, mail)
        job = Job(
            plan,
            connection.equipment,
            mail,
            planner,
            done,
            lambda: self.paused,
            mail.is_behind,
            dry,
        )
        procedure = RunProcedure(job, lambda: self._stopping)
        worker, faults = worker_for(procedure), list[Exception]()
        worker.start()
        try:
            while (working := worker.is_alive()) or not mail.is_empty():
                try:
                    mail.deliver(TICK * working)
                    when_idle()
                except Exception as error:  # noqa: BLE001 - the rest must still be stored
                    faults.append(error)
                    self.stop()
        finally:
            self._stopping |= worker.is_alive()
            threading.Thread.join(worker)  # pymeasure's own join takes its timeout for a stop
        procedure.runner.failure = procedure.runner.failure or next(iter(faults), None)
        return procedure.runner

    def _attributes(self, connection: Connection) -> dict[str, Any]:
        return {
            "software": f"vt-station {VERSION}",
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "simulated": int(bool(self._request.simulate)),
            "instruments": json.dumps(connection.identities),
            **_of_recipe(self.recipe),
        }


def _of_recipe(recipe: Recipe) -> dict[str, Any]:
    return {
        "recipe": recipe.text,
        "settings": json.dumps(recipe.meaning()),
        "planned_sweeps": json.dumps({d.name: len(d.sweeps) for d in recipe.plan.devices}),
    }


def _log_ending(store: Store, runner: Runner) -> None:
    store.look()
    for trouble in (troubles := _troubles(runner, store.failure)):
        store.log("error", trouble)
    if runner.failure and not isinstance(runner.failure, (InstrumentError, RunError)):
        store.log("error", "".join(traceback.format_exception(runner.failure)))
    store.log("state", "failed" if troubles else "finished" if runner.completed else "stopped")


def _troubles(procedure: Runner, storage: str) -> list[str]:
    failure = procedure.failure
    expected = isinstance(failure, (InstrumentError, RunError))
    cause = (
        "" if failure is None else str(failure) if expected else f"Unexpected fault: {failure!r}."
    )
    return [trouble for trouble in (cause, storage, *procedure.unsafe) if trouble]


def _default_path(recipe: Recipe, *, resume: bool) -> Path:
    stem = recipe.path.stem
    if not resume:
        return Path(f"{stem}-{datetime.now().astimezone():%Y%m%d-%H%M%S}.h5")
    if earlier := sorted(Path().glob(f"{escape(stem)}-{'[0-9]' * 8}-{'[0-9]' * 6}.h5")):
        return earlier[-1]
    raise InputError(f"There is no run of {recipe.path.name} here to resume. Name it with --out.")
