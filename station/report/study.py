"""What a report is about: files or curves, their thresholds, and a typical curve of each device."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from station.analysis.aging import USUAL_TARGET, aging_rows, series_in
from station.analysis.batching import ROOM_TEMPERATURE, family_of, sign_of
from station.analysis.choosing import choose_methods, choose_settings
from station.analysis.jobs import Done, read_all
from station.analysis.limits import parameter_of
from station.analysis.statistics import pooled_bias
from station.analysis.thresholds import (
    LABELS,
    ORIGINS,
    column_names,
    counted,
    is_aged,
    threshold_columns,
    threshold_notes,
)
from station.curves import LEADS, Curve
from station.errors import InputError
from station.lots.lot import Lot
from station.readers.detection import is_run_file
from station.readers.options import ReadOptions
from station.readers.run_file import parts_of
from station.runs import Run, settings_of

USUAL_METHODS = "tcr,cc,lem"
USUAL_V_DS = 0.05
PART_POINTS = 100_000
STANDING = {"ok": 0, "suspect": 1, "refused": 2}


class Study:
    """A run file is read in parts and again when needed, so its size does not matter.

    `results` are those of fresh devices. What stress has done to them is in `aging`.
    """

    def __init__(
        self,
        given: Sequence[Path] | Sequence[Curve],
        methods: str | Iterable[str] | None,
        settings: dict[str, Any],
        options: ReadOptions | None = None,
    ) -> None:
        self.said, self._options = Done(), options or ReadOptions()
        self.runs: dict[str, Run] = {}
        paths = [item for item in given if isinstance(item, Path)]
        for path in filter(is_run_file, paths):
            try:
                self.runs[str(path)] = Run(path)
            except InputError as error:
                self.said.errors.append(str(error))
        foreign = [path for path in paths if not is_run_file(path)]
        held = [item for item in given if isinstance(item, Curve)]
        self._held = _told_apart([*held, *read_all(foreign, self._options, self.said)])
        self._held_by_key = {key_of(curve): curve for curve in self._held}
        self.recipe = next(map(settings_of, self.runs.values()), {})
        own = dict(self.recipe.get("extraction", {}))
        usual = own.pop("methods", USUAL_METHODS)
        self.methods = choose_methods(methods or usual)
        self.settings = choose_settings(own | settings)
        self.lot: Lot | None = None
        runs = self.runs.values()
        if len(runs) > 1 and not self._held and all(map(_is_wafer, runs)):
            first = self.methods[0].name if methods else None
            self.lot = Lot([run.path for run in runs], first, settings, options)
        elif len(runs) > 1:
            self.said.notes += Lot([run.path for run in runs]).cautions
        self.target_shift = self.recipe.get("parameters", {}).get("target_shift", USUAL_TARGET)
        self.aged_curves: dict[str, list[Curve]] = {}  # of each device's first series
        self._aging: list[dict[str, Any]] = []
        self.results = self._extract()
        names = [*LABELS, *ORIGINS, "method", "parameter", "value", "sigma", "unit", "status"]
        self.aging = pd.DataFrame(self._aging, columns=[*names, "reason", "panel", "series"])

    def parts(self) -> Iterator[list[Curve]]:
        """Every curve, a few at a time."""
        for run in self.runs.values():
            for part in parts_of(run.path, PART_POINTS):
                yield read_all([run.path], self._options, self.said, part)
        yield self._held

    @property
    def limits(self) -> list[dict[str, Any]]:
        """Those on the threshold, in the first run's recipe."""
        return [limit for limit in self.recipe.get("limits", []) if parameter_of(limit) == "v_t"]

    @cached_property
    def headline(self) -> pd.DataFrame:
        """Each device's results by the first method that was applied to it."""
        first = self.results.groupby("label")["method"].transform("first")
        return self.results[
            (self.results["method"] == first) & ~self.results["direction"].isin(LEADS)
        ]

    @cached_property
    def reference(self) -> pd.DataFrame:
        """The headline results at one bias for each device: its first limit's, or near 50 mV."""
        limits = {limit["device"]: limit for limit in reversed(self.limits)}
        rows = pooled_bias(self.headline)
        for name, usual in (("v_bs", 0.0), ("v_ds", USUAL_V_DS)):
            first = rows.groupby("label")[["device", "polarity"]].transform("first")
            stated = first["device"].map({d: limit.get(name) for d, limit in limits.items()})
            wanted = stated.astype(float).fillna(usual * first["polarity"].astype(float))
            rows = _least(rows, (rows[name] - wanted).abs())
        legs = sorted(rows["direction"].unique(), key=_leg_order)
        rows = _least(rows, rows["direction"].map(legs.index))
        return _in_order(rows, "label", self.headline["label"].unique())

    @cached_property
    def typical(self) -> pd.DataFrame:
        """For each device, all results of the die whose threshold is nearest to the median."""
        rows = _least(self.reference, (self.reference["temperature"] - ROOM_TEMPERATURE).abs())
        rows = _least(rows, rows["status"].map(STANDING))
        devices = rows["v_t"].fillna(0).groupby(rows["label"])
        chosen = rows["family"][devices.rank(method="first") - 1 == devices.transform("size") // 2]
        return _in_order(self.results[self.results["family"].isin(chosen)], "family", chosen)

    def with_other_legs(self, rows: pd.DataFrame) -> pd.DataFrame:
        """These results, and those of the same method on the other legs of their sweeps."""
        same = ["source", "sweep", "v_ds", "method"]
        return self.results.merge(rows[same].drop_duplicates(), on=same)

    def curves(self, rows: pd.DataFrame) -> dict[tuple[str, int, str], Curve]:
        """The curves of some results, each under the key that `key_of` gives."""
        found = []
        for source, wanted in rows[rows["source"].isin(self.runs)].groupby("source"):
            run = self.runs[str(source)]
            for row in run.sweeps.index[run.sweeps["sweep"].isin(wanted["sweep"])]:
                found += read_all([run.path], self._options, self.said, (row, row + 1))
        by_key = self._held_by_key | {key_of(curve): curve for curve in found}
        return {key: by_key[key] for key in map(key_of, rows.itertuples())}

    def _extract(self) -> pd.DataFrame:
        tables, families = [], dict[Any, int]()
        names = [*column_names(self.methods, (*LABELS, *ORIGINS)), "polarity", "family"]
        for curves in filter(None, self.parts()):
            self.said.notes += threshold_notes(curves, self.methods)
            table = pd.DataFrame(threshold_columns(curves, self.methods, self.settings))
            by_key = {key_of(curve): curve for curve in curves}
            own = [by_key[key_of(row)] for row in table.itertuples()]
            table = table.assign(
                polarity=[sign_of(curve) for curve in own],
                family=[families.setdefault(family_of(curve), len(families)) for curve in own],
            )
            tables.append(table.reindex(columns=names)[~is_aged(table)])
            if is_aged(table).any():
                first = ~table.duplicated(["source", "sweep", "direction"])
                self._follow_stress([own[k] for k in table.index[first]], table[first])
        table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=names)
        table = counted(table).reset_index(drop=True)
        files = short_names(table["source"].unique().tolist())
        if self.lot and not self.lot.cautions and len({w.lot for w in self.lot.wafers}) == 1:
            files = dict.fromkeys(files, "")  # a device is then the same on every wafer
        pairs = list(zip(table["source"], table["device"], strict=True))
        labels = {
            (source, device): ": ".join(
                filter(None, [files[source] * (len(files) > 1 or not device), device])
            )
            or "curves"
            for source, device in set(pairs)
        }
        return table.assign(label=[labels[pair] for pair in pairs])

    def _follow_stress(self, curves: Sequence[Curve], thresholds: pd.DataFrame) -> None:
        rows: Any = thresholds.to_dict("records")
        files = len({*self.runs, *(c.source for c in curves)}) > 1 and not self.lot
        for series in series_in(curves):
            first, number = curves[series[0]], len(self._aging)
            one_file = len({curves[k].source for k in series}) == 1
            file = Path(first.source).name * (one_file and (files or not first.device))
            panel = ": ".join(filter(None, [file, first.device])) or "curves"
            if len({c.temperature for c in curves if c.stress_time == 0}) > 1:
                panel += f" at {first.temperature or ROOM_TEMPERATURE:g} K"
            for k in series:
                rows[k] |= {"panel": panel, "series": f"{number} {series[0]}"}
            if len(series) > 1:
                self.aged_curves.setdefault(panel, [curves[k] for k in series])
        self._aging += aging_rows(curves, rows, None, self.target_shift)


def _told_apart(curves: list[Curve]) -> list[Curve]:
    """Curves are found again by `key_of`, but a table may number each device's sweeps alike."""
    if len(set(map(key_of, curves))) == len(curves):
        return curves
    numbers, repeats, apart = dict[Any, int](), Counter[Any](), []
    for curve in curves:
        sweep = family_of(curve), curve.source, curve.sweep, curve.v_ds
        repeats[sweep, curve.direction] += 1
        number = numbers.setdefault((sweep, repeats[sweep, curve.direction]), len(numbers))
        apart.append(replace(curve, sweep=number))
    return apart


def _least(rows: pd.DataFrame, measure: "pd.Series[Any]") -> pd.DataFrame:
    """Of each device, the rows at which a measure is least."""
    measure = measure.astype(float).fillna(np.inf)
    return rows[measure == measure.groupby(rows["label"]).transform("min")]


def _in_order(rows: pd.DataFrame, column: str, values: Iterable[Any]) -> pd.DataFrame:
    places = {value: k for k, value in enumerate(values)}
    return rows.sort_values(column, key=lambda own: own.map(places), kind="stable")


def _is_wafer(run: Run) -> bool:
    return len(settings_of(run).get("wafer", {}).get("dies", ())) > 1


def _leg_order(direction: str) -> tuple[bool, str]:
    return direction in LEADS, direction


def key_of(item: Any) -> tuple[str, int, str]:
    """What a curve and its results have in common."""
    return item.source, item.sweep, item.direction


def die_link(file: int, x: float, y: float) -> str:
    """Where a die of the report's file of that number is shown."""
    return f"#die_{file}_{x:.0f}_{y:.0f}"


def nearest(rows: pd.DataFrame, column: str, value: float) -> pd.DataFrame:
    """The rows in which a column comes nearest to a value."""
    distance = (rows[column] - value).abs().fillna(np.inf)
    return rows[distance.eq(distance.min())]


def short_names(sources: Sequence[str]) -> dict[str, str]:
    """Each file without its folders, unless two would then be alike."""
    names = {source: Path(source).name for source in sources}
    return names if len(set(names.values())) == len(names) else {s: s for s in sources}
