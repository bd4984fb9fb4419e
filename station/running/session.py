"""One run. pymeasure's Worker measures, while the calling thread stores, extracts and shows."""

import json
import traceback
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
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
from station.running.mailbox import Mailbox
from station.running.observer import Observer
from station.running.planner import AdaptivePlanner
from station.running.recorder import Recorder
from station.running.resuming import Earlier, review
from station.running.signals import stopping_on_signals
from station.running.simulation import Simulation
from station.storage import writing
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
        with ExitStack() as stack:
            stack.enter_context(writing.claim(self.path))
            if request.resume:
                earlier = review(self.path, self.recipe, simulated=simulated)
            else:
                writing.refuse_existing(self.path)
                earlier = Earlier()
            connection = stack.enter_context(self._connect())
            stack.enter_context(stopping_on_signals(self.stop))
            if request.resume:
                writing.recover(self.path)
            else:
                writing.create(self.path, self._attributes(connection))
            writer = self._open_writer(stack)
            recorder = Recorder(self.recipe, writer, self._observer, self.stop, earlier)
            self._observer.started(self.path)
            recorder.log("state", "resumed" if request.resume else "started")
            for name, identity in connection.identities.items():
                recorder.log("info", f"{name} is {identity}")
            procedure = self._carry_out(connection, recorder, recorder.catch_up, earlier.done)
            for trouble in _troubles(procedure, recorder.failure):
                recorder.log("error", trouble)
            if procedure.failure and not isinstance(procedure.failure, (InstrumentError, RunError)):
                recorder.log("error", "".join(traceback.format_exception(procedure.failure)))
            recorder.rescue()
            troubles = _troubles(procedure, recorder.failure)
            state = "failed" if troubles else "finished" if procedure.completed else "stopped"
            recorder.log("state", state)
        if troubles:
            troubles.append(f"The finished sweeps are in {self.path}. Continue with --resume.")
            raise RunError("\n".join(troubles), self.path)
        return procedure.completed

    def walk(self) -> bool:
        """Step the route with no contact and no bias, and write nothing."""
        if self.recipe.keys.wafer is None:
            raise InputError(f"{self.recipe.path} has no [wafer], so there is no route to step.")
        with self._connect() as connection, stopping_on_signals(self.stop):
            procedure = self._carry_out(connection, self._tell, lambda: None, {}, dry=True)
        if troubles := _troubles(procedure, ""):
            raise RunError("\n".join(troubles))
        return procedure.completed

    def _connect(self) -> AbstractContextManager[Connection]:
        simulate, wire_log = self._request.simulate, self._request.wire_log
        return connect(self.recipe, simulate, wire_log, operator=self._ask, to_measure=True)

    def _tell(self, message: Message) -> None:
        if isinstance(message, Event):
            self._observer.event(message.level, message.text)

    def _ask(self, request: manual_prober.Request) -> None:
        if request.action == "park":
            self._observer.event("info", str(request))
        else:
            self._observer.ask(str(request), lambda: self._stopping)

    def _open_writer(self, stack: ExitStack) -> writing.RunWriter:
        try:
            writer = writing.RunWriter(self.path)
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written. Close any viewer that has it open. ({error})"
            ) from error

        def close() -> None:
            with suppress(OSError, RuntimeError):  # the recorder has reported a failing disk
                writer.close()

        stack.callback(close)
        return writer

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
        procedure = RunProcedure(
            Job(plan, connection.equipment, mail, planner, done, lambda: self.paused, dry)
        )
        worker = worker_for(procedure)
        worker.start()
        try:
            while worker.is_alive():
                if self._stopping:
                    worker.stop()
                mail.deliver(TICK)
                when_idle()
        finally:
            # Even if this thread fails, the worker must finish making the bench safe.
            worker.stop()
            while worker.is_alive():
                with suppress(Exception):
                    mail.deliver(TICK)
        mail.deliver(0)
        when_idle()
        return procedure.runner

    def _attributes(self, connection: Connection) -> dict[str, Any]:
        return {
            "software": f"vt-station {VERSION}",
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "simulated": int(bool(self._request.simulate)),
            "recipe": self.recipe.text,
            "settings": json.dumps(self.recipe.meaning()),
            "planned_sweeps": json.dumps({d.name: len(d.sweeps) for d in self.recipe.plan.devices}),
            "instruments": json.dumps(connection.identities),
        }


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
