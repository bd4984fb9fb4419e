"""Find out what an earlier, unfinished run has already done."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from procedures.plan import DEAD, Ending
from procedures.stopwatch import Past
from station.curves import Curve
from station.errors import InputError
from station.readers.run_file import curves_of_sweep, finished
from station.recipe.loading import Recipe
from station.running import retesting, stress_history
from station.running.amending import Amendment, amendment
from station.running.live_bins import Taken
from station.storage.layout import CHUNK_ROWS, TABLES, Records, lines_of
from station.storage.reading import RunReader, open_run
from station.storage.renewing import renew


@dataclass
class Earlier:
    """The finished sweeps, and those of their curves whose results were never stored."""

    done: dict[tuple[int, int], Ending] = field(default_factory=dict)
    next_sweep: int = 0
    unextracted: list[Curve] = field(default_factory=list)
    families: dict[int, list[Curve]] = field(default_factory=dict)  # of unfinished visits
    has_family: set[int] = field(default_factory=set)  # sweeps with results of those methods
    amendment: Amendment | None = None
    begun: dict[int, list[Taken]] = field(default_factory=dict)  # of unfinished visits
    retests: dict[int, int] = field(default_factory=dict)  # the pass that each visit is in
    new_order: str = ""  # of a retest that begins now
    spared: int = 0  # devices in its bins that it leaves out, since they have been stressed
    past: dict[int, Past] = field(default_factory=dict)  # of each visit's stress

    def prepare(self, path: Path, attributes: Mapping[str, Any]) -> list[str]:
        """Make the file fit to go on. `attributes` are the new recipe's. Returns the notes."""
        if self.amendment is None:
            return renew(path)
        changes = "; ".join(self.amendment.changes)
        record = [
            ("remarks", lines_of("remarks", self.amendment.old_text, topic="recipe", sweep=-1)),
            ("events", lines_of("events", f"The recipe was changed: {changes}", level="warning")),
        ]
        return renew(path, attributes, self.amendment.renumber, record)


def review(
    path: Path,
    recipe: Recipe,
    *,
    simulated: bool,
    by_hand: bool = False,
    retest: Sequence[str] = (),
) -> Earlier:
    """Raises `InputError` unless this recipe can continue that file. `retest` names bins."""
    with open_run(path) as reader:
        if not reader.has_attributes:
            raise InputError(f"{reader.damage} It can be read, but not continued.")
        if bool(reader.attributes["simulated"]) != simulated:
            was, flag = ("simulated", "Add") if not simulated else ("measured", "Leave out")
            raise InputError(
                f"{path} holds {was} readings, and the two never mix. {flag} --simulate."
            )
        if bool(reader.attributes.get("by_hand")) != by_hand:
            raise InputError(
                f"{path} is a run of a recipe, and takes no readings by hand. Choose another --out."
                if by_hand
                else f"{path} was measured by hand. Add to it with `vt-station probe --out`."
            )
        stored = [(row, record) for row, record, _ in reader.sweeps()]
        sweeps = np.array([record for _, record in stored], TABLES["sweeps"])
        earlier = Earlier(next_sweep=_next_number(reader), families=defaultdict(list))
        if not by_hand:
            earlier.amendment = amendment(path, reader, recipe, sweeps[finished(sweeps)])
        if earlier.amendment:
            earlier.amendment.renumber(sweeps)
        if not by_hand:
            earlier.past = stress_history.past_of(reader, sweeps, recipe.plan)
        rows, sweeps = (
            np.array([row for row, _ in stored], int)[finished(sweeps)],
            sweeps[finished(sweeps)],
        )
        if not by_hand:
            in_bins = retesting.sites_in_bins(path, retest, recipe.plan) if retest else []
            stressed = {site[:3] for site in stress_history.stressed_sites(reader)}
            chosen = [site for site in in_bins if site[:3] not in stressed]
            earlier.spared = len(in_bins) - len(chosen)
            _plan_retests(earlier, recipe, sweeps, retesting.ordered(reader), chosen)
            current = sweeps["retest"] == [earlier.retests.get(v, 0) for v in sweeps["visit"]]
            rows, sweeps = rows[current], sweeps[current]
        for visit, step, ending in sweeps[["visit", "step", "ending"]].tolist():
            earlier.done[visit, step] = Ending(ending.decode())
        _find_unextracted(earlier, reader, recipe, zip(rows.tolist(), sweeps, strict=True), path)
    return earlier


def _plan_retests(
    earlier: Earlier,
    recipe: Recipe,
    sweeps: Records,
    ordered: Mapping[retesting.Site, int],
    chosen: Sequence[retesting.Site],
) -> None:
    for visit, retest in sweeps[sweeps["retest"] > 0][["visit", "retest"]].tolist():
        earlier.retests[visit] = retest
    if chosen:
        number = max([0, *ordered.values(), *earlier.retests.values()]) + 1
        earlier.new_order = retesting.order(number, chosen)
        ordered = {**ordered, **dict.fromkeys(chosen, number)}
    for visit in chain.from_iterable(recipe.plan.route()) if ordered else ():
        if number := ordered.get(retesting.site_of(visit), 0):
            earlier.retests[visit.index] = max(number, earlier.retests.get(visit.index, 0))


def _next_number(reader: RunReader) -> int:
    """Above any that the file has used, in whole rows or not."""
    tail = reader.rows("points", max(reader.lengths["points"] - CHUNK_ROWS["points"], 0))
    used = (reader.rows("sweeps"), tail[tail["time"] > 0], reader.whole("results"))
    return int(np.concatenate([[-1], *(rows["sweep"] for rows in used)]).max()) + 1


def _find_unextracted(
    earlier: Earlier,
    reader: RunReader,
    recipe: Recipe,
    sweeps: Iterable[tuple[int, Any]],
    path: Path,
) -> None:
    results, devices = reader.whole("results"), recipe.plan.devices
    of_family = np.isin(results["method"], [m.name.encode() for m in recipe.methods if m.family])
    has_own, earlier.has_family = (
        set(results["sweep"][rows].tolist()) for rows in (~of_family, of_family)
    )
    wants_family = any(method.family for method in recipe.methods)
    taken = Counter(visit for visit, _ in earlier.done)
    dead = {visit for (visit, _), ending in earlier.done.items() if ending in DEAD}
    for row, record in sweeps:
        visit, lacks_own = int(record["visit"]), record["sweep"] not in has_own
        goes_on = not reader.attributes.get("by_hand") and taken[visit] < len(
            devices[visit % len(devices)].sweeps
        )
        begun = goes_on and visit not in dead
        lacks_family = wants_family and (goes_on or record["sweep"] not in earlier.has_family)
        for _, _, points in (
            reader.sweeps(row, row + 1) if lacks_own or lacks_family or begun else ()
        ):
            curves = curves_of_sweep(str(path), record, points, wafer=bool(recipe.keys.wafer))
            earlier.unextracted += curves * lacks_own
            earlier.families[visit] += curves * lacks_family
            if begun:
                earlier.begun.setdefault(visit, []).append((record, curves))
