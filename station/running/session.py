"""One run of a recipe, from connecting to the closed file."""

import json
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from glob import escape
from pathlib import Path
from typing import Any

from drivers.probers import manual_prober
from procedures.messages import Event, Message
from station.analysis.binning import has_meaning
from station.errors import InputError, RunError
from station.recipe.loading import Recipe, with_overrides
from station.recipe.overriding import described
from station.running import retesting
from station.running.carrying import (
    Control,
    Work,
    attributes_of,
    carry_out,
    log_troubles,
    troubles_of,
)
from station.running.connecting import Connection, connect
from station.running.display import showing
from station.running.live_bins import LiveBins
from station.running.observer import Observer
from station.running.recorder import Recorder
from station.running.resuming import Earlier, review
from station.running.signals import stopping_on_signals
from station.running.simulation import Simulation
from station.storage import writing
from station.storage.reading import open_run
from station.storage.store import Store


@dataclass(frozen=True, kw_only=True)
class Request:
    """How to run a recipe."""

    simulate: bool | Simulation = False
    out: Path | None = None
    resume: bool = False
    retest: tuple[str, ...] = ()  # bins, whose devices a resumed run measures again
    wire_log: Path | None = None


class Session(Control):
    """`stop` and `paused` may be used from any thread."""

    def __init__(self, recipe: Recipe, request: Request, observer: Observer | None = None) -> None:
        self._request, self._observer = request, observer or Observer()
        self.recipe, self.path = settled(recipe, request)

    def run(self) -> bool:
        """Measure. Returns whether all was done, and raises `RunError` if the run failed."""
        request = self._request
        check_names(self.path, request.wire_log)
        with showing(self._observer, self.stop) as display, ExitStack() as stack:
            stack.enter_context(writing.claim(self.path))
            if request.resume:
                simulated = bool(request.simulate)
                earlier = review(self.path, self.recipe, simulated=simulated, retest=request.retest)
            else:
                writing.refuse_existing(self.path)
                earlier = Earlier()
            connection = stack.enter_context(self._connect(display))
            stack.enter_context(stopping_on_signals(self.stop))
            notes = earlier.prepare(self.path, attributes_of(self.recipe)) if request.resume else []
            if not request.resume:
                writing.create(self.path, attributes_of(self.recipe, connection))
            with closing(Store(self.path, self.stop)) as store:
                judged = has_meaning(self.recipe.meaning())
                bins = LiveBins(self.recipe, earlier.begun) if judged else None
                recorder = Recorder(self.recipe, store, display, earlier, bins)
                display.started(self.path)
                store.log_start(connection.identities, resumed=request.resume)
                for note in notes:
                    recorder.event("warning", note)
                for change in earlier.amendment.changes if earlier.amendment else ():
                    display.event("info", f"Changed: {change}")
                for line in described(self.recipe.overrides):
                    recorder.event("info", f"Set for this run: {line}")
                recipe = self._with_retests(earlier, store, recorder)
                work = Work(recipe, recorder, recorder.catch_up, earlier)
                runner = carry_out(work, connection, self)
                recorder.show_bins(last=True)
                state = "finished" if runner.completed else "stopped"
                store.log("state", "failed" if log_troubles(store, runner) else state)
            if troubles := troubles_of(runner, store.failure):
                resume = "--resume" if store.path == self.path else "--resume --out that file"
                self.path = store.path
                troubles.append(f"The finished sweeps are in {self.path}. Continue with {resume}.")
                raise RunError("\n".join(troubles), self.path)
        return runner.completed

    def walk(self) -> bool:
        """Step the route with no contact and no bias, and write nothing."""
        if self.recipe.keys.wafer is None:
            raise InputError(f"{self.recipe.path} has no [wafer], so there is no route to step.")

        def tell(message: Message) -> None:
            if isinstance(message, Event):
                display.event(message.level, message.text)

        with (
            showing(self._observer, self.stop) as display,
            self._connect(display) as connection,
            stopping_on_signals(self.stop),
        ):
            runner = carry_out(Work(self.recipe, tell, dry=True), connection, self)
            if troubles := troubles_of(runner):
                raise RunError("\n".join(troubles))
        return runner.completed

    def _with_retests(self, earlier: Earlier, store: Store, recorder: Recorder) -> Recipe:
        if names := " or ".join(self._request.retest):
            count = len(json.loads(earlier.new_order)["sites"]) if earlier.new_order else 0
            recorder.event("info", f"Retest of the devices in the bin {names}: {count}.")
        if earlier.spared:
            recorder.event(
                "warning",
                f"{earlier.spared} more are not retested, since they have been stressed and are no "
                "longer fresh. To stress them again, start a new run.",
            )
        if earlier.new_order:
            store.remark(retesting.TOPIC, earlier.new_order)
            store.sync()
        if not earlier.retests:
            return self.recipe
        # Dead dies in a row are to be expected when only failures are visited.
        plan = replace(self.recipe.plan, retests=earlier.retests, max_failed_dies=None)
        return replace(self.recipe, plan=plan)

    def _connect(self, display: Observer) -> AbstractContextManager[Connection]:
        simulate, wire_log = self._request.simulate, self._request.wire_log

        def ask(request: manual_prober.Request) -> None:
            if request.action == "park":
                display.event("info", str(request))
            else:
                (display.rehearse if simulate else display.ask)(str(request), lambda: self.stopping)

        return connect(self.recipe, simulate, wire_log, operator=ask, to_measure=True)


def check_names(path: Path, wire_log: Path | None) -> None:
    """Refuse a name for a run file that was surely meant for something else."""
    if path.suffix.lower() in (".html", ".htm", ".csv", ".json", ".xlsx", ".mdm"):
        raise InputError(
            f"{path}: a run file is HDF5, so end its name in .h5. `extract`, `export` "
            "and `report` make the other formats from it."
        )
    if wire_log and wire_log.resolve() == path.resolve():
        raise InputError(f"{wire_log} cannot be both the run file and the wire log.")


def settled(recipe: Recipe, request: Request) -> tuple[Recipe, Path]:
    """The run file, and the recipe with what was set when that file was begun."""
    path = request.out or default_path(recipe, resume=request.resume)
    if request.resume and (before := _overrides_in(path)):
        kept = {key: value for key, value in before.items() if key not in recipe.overrides}
        text = recipe.as_written or recipe.text
        recipe = with_overrides(text, recipe.path, {**kept, **recipe.overrides})
    return recipe, path


def _overrides_in(path: Path) -> dict[str, Any]:
    with suppress(InputError), open_run(path) as reader:  # resuming will say what is wrong
        return dict(json.loads(reader.attributes.get("overrides", "{}")))
    return {}


def default_path(recipe: Recipe, *, resume: bool = False) -> Path:
    """Named after the recipe and the time, or the newest of that kind for the wafer that is set."""
    stem = recipe.path.stem
    if not resume:
        return Path(f"{stem}-{datetime.now().astimezone():%Y%m%d-%H%M%S}.h5")
    wafer = {k: v for k, v in recipe.overrides.items() if k in ("wafer.lot", "wafer.id")}
    earlier = Path().glob(f"{escape(stem)}-{'[0-9]' * 8}-{'[0-9]' * 6}.h5")
    for path in sorted(earlier, reverse=True):
        if not wafer or wafer.items() <= _overrides_in(path).items():
            return path
    raise InputError(f"There is no run of {recipe.path.name} here to resume. Name it with --out.")
