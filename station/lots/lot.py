"""Every value and bin of some runs and files, with what must not be pooled kept apart."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from station.analysis import limits
from station.analysis.batching import ROOM_TEMPERATURE, as_curves, assumptions, log
from station.analysis.catalogue import CURRENTS, SHIFTS
from station.analysis.choosing import choose_methods, choose_settings
from station.analysis.device import choose_given, values_of
from station.analysis.jobs import Done, read_all
from station.analysis.statistics import pooled_bias
from station.analysis.thresholds import counted, is_aged
from station.curves import LEADS, Curve
from station.errors import InputError
from station.readers.detection import is_run_file
from station.readers.options import ReadOptions
from station.readers.paths import expand
from station.runs import Run, is_by_hand, parts_for, settings_of

Item = str | PathLike[str] | Run | Curve

GIVEN = (
    *("oxide_thickness", "oxide_capacitance", "on_voltage", "off_voltage", "surface_potential"),
    "target_shift",
)
AGE = ["stress_time", "recovery_time"]
# Runs that differ in these tables do not measure the same thing.
BEARING = ("devices", "sweeps", "conditions", "temperatures", "extraction", "parameters", "limits")
DIE = ["die_x", "die_y"]
SERIES = [
    "device",
    "width",
    "length",
    "parameter",
    "method",
    "v_ds",
    "v_bs",
    "temperature",
    "direction",
]


@dataclass(frozen=True)
class Wafer:
    """A run, under names that tell it from any other that it must not be pooled with."""

    run: Run
    lot: str
    name: str

    @property
    def source(self) -> str:
        """As the tables name it."""
        return str(self.run.path)

    @property
    def recipe(self) -> dict[str, Any]:
        """With its defaults filled in."""
        return settings_of(self.run)


def paths_or_curves(data: Item | Iterable[Item]) -> list[Path] | list[Curve]:
    """What a function of the API was given."""
    items = [data] if isinstance(data, (str, PathLike, Run, Curve)) else list(data)
    curves = as_curves(item for item in items if isinstance(item, Curve))
    files = [i.path if isinstance(i, Run) else i for i in items if not isinstance(i, Curve)]
    if bool(curves) == bool(files):
        raise InputError("Give either files and runs, or curves, and at least one.")
    return curves or expand(files)


def at_one_age(values: pd.DataFrame) -> pd.DataFrame:
    """What can be compared between dies: the fresh values, and the shifts after all the stress."""
    aged = is_aged(values)
    if not aged.any():
        return values
    shifts = values[values["parameter"].isin(SHIFTS) & (values["recovery_time"] == 0)]
    same = ["source", "lot", "wafer", *DIE, "retest", *SERIES]
    last = shifts.sort_values("stress_time", kind="stable").drop_duplicates(same, keep="last")
    return values[~aged | values.index.isin(last.index)]


def tell(said: Done) -> None:
    """For the API: raise the errors, and log the notes."""
    if said.errors:
        raise InputError("\n".join(said.errors))
    for note in dict.fromkeys(said.notes):
        log.warning("%s", note)


class Lot:
    """A run is extracted as its recipe says, unless a method or a setting is given.

    `cautions` are those of the notes in `said` that bear on pooling.
    """

    def __init__(
        self,
        given: Sequence[Path] | Sequence[Curve],
        method: str | None = None,
        settings: Mapping[str, Any] | None = None,
        options: ReadOptions | None = None,
    ) -> None:
        if method and len(choose_methods(method)) != 1:
            raise InputError("These tables are based on one method. Name only one.")
        self._method, self._settings = method, dict(settings or {})
        self.said, self._options = Done(), options or ReadOptions()
        self.cautions: list[str] = []
        paths, runs = [item for item in given if isinstance(item, Path)], []
        for path in filter(is_run_file, paths):
            try:
                runs.append(Run(path))
            except InputError as error:
                self.said.errors.append(str(error))
        self.wafers = self._told_apart(runs)
        self.said.notes += self.cautions
        self._others = [curve for curve in given if isinstance(curve, Curve)]
        self._others += read_all([p for p in paths if not is_run_file(p)], self._options, self.said)

    @cached_property
    def every_value(self) -> pd.DataFrame:
        """A row for each parameter, retests too. `headline` marks those of the first method."""
        tables = []
        for wafer in self.wafers:
            for part in parts_for(wafer.run):
                curves = read_all([wafer.run.path], self._options, self.said, part)
                table = self._values(curves, wafer.recipe)
                if is_by_hand(wafer.run):  # a repeat takes the place of what it repeats
                    table = table.drop_duplicates([*SERIES, *AGE], keep="last")
                tables.append(table.assign(lot_name=wafer.lot, wafer_name=wafer.name))
        if self._others or not tables:
            table = self._values(self._others, {})
            tables.append(table.assign(lot_name=table["lot"], wafer_name=table["wafer"]))
        return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)

    @cached_property
    def values(self) -> pd.DataFrame:
        """Those that count. `usable` is the value if it may enter statistics, and else NaN."""
        table = at_one_age(counted(self.every_value))
        # Without the off currents that lie in the noise, only the leaky devices would be left.
        reading = table["parameter"].isin(CURRENTS) & table["reason"].isin(limits.WIDE_BAR)
        faulty = table["reason"].isin(limits.DEVICE_FAULTS) & (table["parameter"] == "v_t")
        dead = faulty.groupby([table["source"], table["of_sweep"]]).transform("any")
        usable = ((table["status"] == "ok") | reading) & ~dead.astype(bool)
        return pooled_bias(table).assign(usable=table["value"].where(usable))

    @cached_property
    def pooled(self) -> pd.DataFrame:
        """The same, but of a die that is in two runs of one wafer only the later values."""
        table = self.values
        if not self.cautions:
            return table
        same = [table[name] for name in ("lot_name", "wafer", *DIE, "device", "temperature")]
        latest = table.sort_values("time").groupby(same, dropna=False)["source"].transform("last")
        return table[(table["source"] == latest.reindex(table.index)) | (table["wafer"] == "")]

    @cached_property
    def bins(self) -> pd.DataFrame:
        """Those of all runs."""
        tables = [
            w.run.bins.assign(source=w.source, lot_name=w.lot, wafer_name=w.name)
            for w in self.wafers
            if len(w.run.bins)
        ]
        known = ["source", "device", *DIE, "temperature", "bin", "die_bin", "failed_limit"]
        table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=known)
        table = table.reindex(columns=[*dict.fromkeys([*known, *table.columns])])
        numbers = dict.fromkeys([*DIE, "temperature"], float)
        return table.astype(numbers).fillna({"temperature": ROOM_TEMPERATURE})

    def limits_on(self, rows: pd.DataFrame) -> list[limits.Limit]:
        """Those that apply to one series of one recipe."""
        first = rows.iloc[:1]
        recipe = self._recipes.get(first["source"].iloc[0], {})
        found = [
            limit
            for limit in recipe.get("limits", ())
            if limits.parameter_of(limit) == first["parameter"].iloc[0]
        ]
        return [limit for limit in found if limits.under(limit, first).all()]

    @cached_property
    def _recipes(self) -> dict[str, dict[str, Any]]:
        return {wafer.source: wafer.recipe for wafer in self.wafers}

    def _values(self, curves: Sequence[Curve], recipe: Mapping[str, Any]) -> pd.DataFrame:
        asked = {**recipe.get("extraction", {}), **recipe.get("parameters", {})}
        if any(name.startswith("oxide") for name in self._settings):
            asked = {name: value for name, value in asked.items() if not name.startswith("oxide")}
        asked |= self._settings
        offered = choose_methods(asked.pop("methods", "tcr"))
        first = choose_methods(self._method)[0] if self._method else offered[0]
        limited = {limit["method"] for limit in recipe.get("limits", ())} - {first.name}
        methods = [first, *(method for method in offered if method.name in limited)]
        given = choose_given(**{name: asked.pop(name) for name in GIVEN if name in asked})
        self.said.notes += assumptions(curves, uses_size=True)
        table = values_of(curves, methods, choose_settings(asked), given)
        table = table[~table["direction"].isin(LEADS)].astype(dict.fromkeys(DIE, float))
        return table.assign(headline=~table["method"].isin([m.name for m in methods[1:]]))

    def _told_apart(self, runs: Sequence[Run]) -> list[Wafer]:
        recipes: dict[str, list[tuple[dict[str, Any], Run]]] = defaultdict(list)
        same_wafer: dict[tuple[str, str], list[Run]] = defaultdict(list)
        places = []
        for run in runs:
            wafer, bearing = settings_of(run).get("wafer", {}), _bearing(run)
            lot, name = wafer.get("lot", ""), wafer.get("id", "")
            if all(bearing != known for known, _ in recipes[lot]):
                recipes[lot].append((bearing, run))
            same_wafer[lot, name].append(run)
            places.append((lot, [known for known, _ in recipes[lot]].index(bearing), name))
        for (first, first_run), *others in recipes.values():
            for number, (bearing, run) in enumerate(others, 2):
                tables = ", ".join(key for key in first if first[key] != bearing[key])
                self.cautions.append(
                    f"{run.path} differs from {first_run.path} in: {tables}. It is not pooled "
                    f"with it, and stands under recipe {number}."
                )
        for (_, name), own in same_wafer.items():
            if name and len(own) > 1:
                self.cautions.append(
                    f"Wafer {name} is in {' and '.join(str(run.path) for run in own)}. Each is "
                    "shown by itself. For the lot, a die counts once, by its latest values."
                )
        files = [run.path.name for run in runs]
        wafers = []
        for run, (lot, number, name) in zip(runs, places, strict=True):
            file = run.path.name if files.count(run.path.name) == 1 else str(run.path)
            group = f"{lot} (recipe {number + 1})".strip() if len(recipes[lot]) > 1 else lot
            own_name = f"{name} ({file})" if len(same_wafer[lot, name]) > 1 else name
            wafers.append(Wafer(run, group, own_name if name else file))
        return wafers


def _bearing(run: Run) -> dict[str, Any]:
    """Read anew, so that the keys of later releases get their defaults in every run alike."""
    from station.recipe.parsing import parse

    try:
        recipe = parse(run.recipe).model_dump(mode="json")
    except InputError:  # damage has taken it
        recipe = settings_of(run)
    return {key: recipe.get(key) for key in BEARING} | {"being simulated": run.simulated}
