"""Bin each device soon after it has been measured."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from procedures.plan import Visit
from station.analysis import binning, limits
from station.analysis.catalogue import CATALOGUE, OVER_VISITS
from station.analysis.thresholds import threshold_columns
from station.curves import Curve
from station.recipe.loading import Recipe
from station.runs import frame_of

EVERY = 1.0  # seconds: devices that come faster are binned together, which costs far less
Taken = tuple[Any, Sequence[Curve]]  # a finished sweep's record, and its curves


class LiveBins:
    """A limit that needs several visits is left to the bins of the whole run."""

    def __init__(self, recipe: Recipe, begun: Mapping[int, list[Taken]]) -> None:
        self._recipe, self._meaning = recipe, recipe.meaning()
        self._meaning["limits"] = [
            limit
            for limit in self._meaning["limits"]
            if CATALOGUE[limit["parameter"]].over not in OVER_VISITS
        ]
        self._taken: dict[int, list[Taken]] = defaultdict(list, begun)
        self._whole: list[Taken] = []
        self._binned_at = 0.0

    def add(self, record: Any, curves: Sequence[Curve]) -> None:
        """A finished sweep."""
        self._taken[int(record["visit"])].append((record, curves))

    def visited(self, visit: Visit) -> None:
        """It gets no more sweeps."""
        self._whole += self._taken.pop(visit.index, [])

    def new_bins(self, *, last: bool) -> pd.DataFrame | None:
        """Those of the devices since the last answer, if it is time for one."""
        if not self._whole or (not last and time.monotonic() - self._binned_at < EVERY):
            return None
        whole, self._whole, recipe = self._whole, [], self._recipe
        sweeps = frame_of(np.array([record for record, _ in whole]))
        due = {device.name: len(device.sweeps) for device in recipe.plan.devices}
        sweeps = sweeps.assign(due=sweeps["device"].map(due))
        if not recipe.keys.wafer:
            sweeps = sweeps.drop(columns=["die_x", "die_y"])
        curves = [curve for _, own in whole for curve in own]
        results = pd.DataFrame(threshold_columns(curves, recipe.methods, recipe.settings))
        wanted = limits.other_limits(self._meaning)
        values = limits.limited_values(curves, self._meaning) if wanted else None
        table = binning.each_alone(binning.attempts(sweeps, results, values, self._meaning))
        self._binned_at = time.monotonic()
        return table.drop(columns=["die_bin", "die_verdict"])
