"""Find out what an earlier, unfinished run has already done."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from procedures.plan import Ending
from station.curves import Curve
from station.errors import InputError
from station.readers.run_file import curves_of_sweep, finished
from station.recipe.loading import Recipe
from station.recipe.parsing import parse
from station.storage.reading import open_run


@dataclass
class Earlier:
    """The finished sweeps, and those of their curves whose results were never stored."""

    done: dict[tuple[int, int], Ending] = field(default_factory=dict)
    next_sweep: int = 0
    unextracted: list[Curve] = field(default_factory=list)
    families: dict[int, list[Curve]] = field(default_factory=dict)


def review(path: Path, recipe: Recipe, *, simulated: bool) -> Earlier:
    """Raises `InputError` unless this recipe can continue that file."""
    with open_run(path) as reader:
        if bool(reader.attributes["simulated"]) != simulated:
            was, flag = ("simulated", "Add") if not simulated else ("measured", "Leave out")
            raise InputError(
                f"{path} holds {was} readings, and the two never mix. {flag} --simulate."
            )
        changes = list(_differences(_meaning(reader.attributes, recipe), recipe.meaning(), ""))
        if changes:
            raise InputError(
                f"{path} was started with another recipe. Undo this, or start a new run:\n  "
                + "\n  ".join(changes[:20])
            )
        sweeps, results = reader.rows("sweeps"), reader.rows("results")
        last_point = reader.rows("points", max(reader.lengths["points"] - 1, 0))
        numbers = np.concatenate([[-1], sweeps["sweep"], last_point["sweep"]])
        earlier = Earlier(next_sweep=int(numbers.max()) + 1, families=defaultdict(list))
        of_family = np.isin(
            results["method"], [m.name.encode() for m in recipe.methods if m.family]
        )
        has_own, has_family = (
            set(results["sweep"][rows].tolist()) for rows in (~of_family, of_family)
        )
        wants_family = any(method.family for method in recipe.methods)
        for record in sweeps[finished(sweeps)]:
            earlier.done[int(record["visit"]), int(record["step"])] = Ending(
                record["ending"].decode()
            )
            lacks_own = record["sweep"] not in has_own
            lacks_family = wants_family and record["sweep"] not in has_family
            if lacks_own or lacks_family:
                first = int(record["first_point"])
                points = reader.rows("points", first, first + int(record["point_count"]))
                curves = curves_of_sweep(str(path), record, points, wafer=bool(recipe.keys.wafer))
                earlier.unextracted += curves * lacks_own
                earlier.families[int(record["visit"])] += curves * lacks_family
    return earlier


def _meaning(attributes: Mapping[str, Any], recipe: Recipe) -> dict[str, Any]:
    """The stored recipe, read anew so that the keys of later releases get their defaults."""
    meaning = replace(recipe, keys=parse(attributes["recipe"])).meaning()
    if "wafer" in meaning:  # its map may have changed since
        meaning["wafer"]["dies"] = json.loads(attributes["settings"])["wafer"]["dies"]
    return meaning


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
