"""Let a run go on under a corrected recipe, if the change touches no sweep that is finished."""

import json
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from procedures.plan import Plan, Sweep
from station.errors import InputError
from station.recipe.loading import Recipe, plan_of
from station.recipe.parsing import parse
from station.recipe.schema import Keys
from station.storage.layout import Records
from station.storage.reading import RunReader

# Every sweep rests on these, so they are fixed by the first that is finished.
OF_EVERY_SWEEP = re.compile(
    r"(terminals|conditions|extraction|simulation(?!\.time_scale)|wafer\.(lot|id))\b|wafer was"
)
UNPLANNED = -1  # the visit of an attempt at a sweep that the recipe no longer has
SHOWN = 20


@dataclass(frozen=True)
class Amendment:
    """What has changed, and where the old plan's sweeps are in the new."""

    changes: list[str]
    old_text: str
    _old: "_Places"
    _new: "_Places"

    def renumber(self, sweeps: Records) -> None:
        """Give the records their visit and step in the new plan."""
        for record in sweeps:
            place = self._new.find(self._old.describe(int(record["visit"]), int(record["step"])))
            record["visit"], record["step"] = place or (UNPLANNED, record["step"])


def amendment(path: Path, reader: RunReader, recipe: Recipe, finished: Records) -> Amendment | None:
    """None if the recipe means what it did. Raises `InputError` for a change that cannot be."""
    # The stored recipe is read anew, so that the keys of later releases get their defaults.
    keys = parse(reader.attributes["recipe"])
    dies = [(x, y) for x, y in reader.settings.get("wafer", {}).get("dies", ())]
    before = replace(recipe, keys=keys, plan=replace(recipe.plan, dies=tuple(dies)))
    changes = list(_differences(before.meaning(), recipe.meaning(), ""))
    if not changes:
        return None
    places = _Places(keys, plan_of(keys, dies)), _Places(recipe.keys, recipe.plan)
    found, moved = Amendment(changes, reader.attributes["recipe"], *places), finished.copy()
    found.renumber(moved)
    meters = {terminal["instrument"] for terminal in keys.terminals.model_dump().values()} - {None}
    fixed = tuple(f"instruments.{name}{then}" for name in meters for then in ". ")
    basic = [c for c in changes if OF_EVERY_SWEEP.match(c) or c.startswith(fixed)]
    touched = finished if basic else finished[moved["visit"] == UNPLANNED]
    if len(touched):
        raise InputError(
            f"{path} was started with another recipe, and the change touches {len(touched)} "
            f'finished sweeps, the first of "{touched["device"][0].decode()}". Undo it, or start a '
            "new run:\n  " + "\n  ".join((basic or changes)[:SHOWN])
        )
    return found


class _Places:
    """A plan's sweeps, told apart by all that bears on their readings."""

    def __init__(self, keys: Keys, plan: Plan) -> None:
        pins = {device.name: device.pins for device in keys.devices}
        self._axes = [
            _numbered(t and (t.setpoint, t.band, t.soak) for t in plan.temperatures),
            _numbered(plan.dies),
            _numbered((replace(device, sweeps=()), pins[device.name]) for device in plan.devices),
        ]
        self._steps = [_numbered(map(_essence, device.sweeps)) for device in plan.devices]
        self._listed = [list(axis) for axis in (*self._axes, *self._steps)]

    def describe(self, visit: int, step: int) -> tuple[Hashable, ...] | None:
        if visit == UNPLANNED:
            return None
        stop, device = divmod(visit, len(self._axes[2]))
        temperature, die = divmod(stop, len(self._axes[1]))
        temperatures, dies, devices, *steps = self._listed
        return temperatures[temperature], dies[die], devices[device], steps[device][step]

    def find(self, described: tuple[Hashable, ...] | None) -> tuple[int, int] | None:
        if described is None:
            return None
        try:
            temperature, die, device = (a[k] for a, k in zip(self._axes, described, strict=False))
            stop = temperature * len(self._axes[1]) + die
            return stop * len(self._axes[2]) + device, self._steps[device][described[-1]]
        except KeyError:
            return None


def _numbered(things: Iterable[Hashable]) -> dict[Hashable, int]:
    """The place of each. Things that repeat are told apart by how often they have come."""
    seen, places = Counter[Hashable](), dict[Hashable, int]()
    for place, thing in enumerate(things):
        seen[thing] += 1
        places[thing, seen[thing]] = place
    return places


def _essence(sweep: Sweep) -> Hashable:
    """The other levels of its group and the limits on steps do not bear on its readings."""
    setup = replace(sweep.setup, levels={}, max_step=None)
    return sweep.routine.name, repr(replace(sweep, setup=setup, routine=None))  # type: ignore[arg-type]


def _differences(old: Any, new: Any, where: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            inner = where if key == "values" else f"{where}.{key}".lstrip(".")
            yield from _differences(old.get(key), new.get(key), inner)
    elif _same_tables(old, new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(*pair, f"{where}[{number}]")
    elif old != new:
        was, now = (
            "not given" if value is None else json.dumps(value)[:150] for value in (old, new)
        )
        yield f"{where} was {was} and is now {now}"


def _same_tables(old: object, new: object) -> bool:
    lists = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
    return lists and isinstance(old, list) and any(isinstance(item, dict) for item in old)
