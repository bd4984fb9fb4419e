"""Carry a plan out: pymeasure's Worker measures, while the calling thread stores."""

import json
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from drivers.errors import InstrumentError
from procedures.messages import Sink
from procedures.run import Job, Runner
from procedures.threaded import RunProcedure, worker_for
from station.errors import RunError
from station.recipe.loading import Recipe
from station.running.connecting import Connection
from station.running.mailbox import Mailbox
from station.running.planner import AdaptivePlanner
from station.running.referee import ShiftReferee
from station.running.resuming import Earlier
from station.storage.store import Store
from station.version import VERSION

TICK = 0.05


@dataclass
class Control:
    """Any thread may use it."""

    stopping: bool = False
    paused: bool = False

    def stop(self) -> None:
        """Ask the run to end as soon as it safely can."""
        self.stopping = True


@dataclass(frozen=True)
class Work:
    """A recipe's plan, less what was done `earlier`, and where its messages go."""

    recipe: Recipe
    sink: Sink
    when_idle: Callable[[], None] = lambda: None
    earlier: Earlier = field(default_factory=Earlier)
    dry: bool = False


def carry_out(work: Work, connection: Connection, control: Control) -> Runner:
    """Returns once the bench is safe and all is stored. The outcome is in the runner."""
    mail = Mailbox(work.sink)
    planner = AdaptivePlanner(work.recipe.keys.conditions.temperature, mail)
    waits = lambda: control.paused, mail.is_behind
    earlier = work.earlier
    job = Job(
        *(work.recipe.plan, connection.equipment, mail, planner, earlier.done, *waits, work.dry),
        referee=ShiftReferee(work.recipe, earlier.begun),
        past=earlier.past,
    )
    procedure = RunProcedure(job, lambda: control.stopping, mail.close)
    worker, faults = worker_for(procedure), list[Exception]()
    worker.start()
    try:
        while not mail.is_through() and (worker.is_alive() or not mail.is_empty()):
            try:
                mail.deliver(TICK)
                work.when_idle()
            except Exception as error:  # noqa: BLE001 - the rest must still be stored
                faults.append(error)
                control.stop()
    finally:
        control.stopping |= not mail.is_through()
        threading.Thread.join(worker)  # pymeasure's own join takes its timeout for a stop
    procedure.runner.failure = procedure.runner.failure or next(iter(faults), None)
    return procedure.runner


def troubles_of(runner: Runner, storage: str = "") -> list[str]:
    """All that the user must hear of a run that has failed."""
    cause = "" if runner.failure is None else str(runner.failure)
    if _is_unexpected(runner):
        cause = f"Unexpected fault: {runner.failure!r}."
    return [trouble for trouble in (cause, storage, *runner.unsafe) if trouble]


def log_troubles(store: Store, runner: Runner) -> list[str]:
    """And return them."""
    store.look()
    for trouble in (troubles := troubles_of(runner, store.failure)):
        store.log("error", trouble)
    if runner.failure and _is_unexpected(runner):
        store.log("error", "".join(traceback.format_exception(runner.failure)))
    return troubles


def attributes_of(recipe: Recipe, connection: Connection | None = None) -> dict[str, Any]:
    """A run file's attributes that follow from the recipe, and with a connection all of them."""
    attributes = {
        "recipe": recipe.text,
        "settings": json.dumps(recipe.meaning()),
        "planned_sweeps": json.dumps({d.name: len(d.sweeps) for d in recipe.plan.devices}),
    }
    attributes["overrides"] = json.dumps(recipe.overrides)
    if connection is None:
        return attributes
    return attributes | {
        "software": f"vt-station {VERSION}",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "simulated": int(bool(connection.simulation)),
        "instruments": json.dumps(connection.identities),
    }


def _is_unexpected(runner: Runner) -> bool:
    return not isinstance(runner.failure, (InstrumentError, RunError, type(None)))
