"""End a stress once the threshold or the current has moved as far as the recipe allows."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from drivers.bench import Point
from procedures.messages import Begin, End
from procedures.plan import Ending, Stress, Visit
from procedures.stopwatch import Aged
from station.analysis.aging import current_shift, series_in
from station.analysis.thresholds import threshold_columns
from station.curves import Curve
from station.readers.run_file import curves_of_sweep
from station.recipe.loading import Recipe
from station.running.live_bins import Taken
from station.running.records import point_rows, record_of


class ShiftReferee:
    """It judges by the recipe's first method. A shift that cannot be told ends the stress too."""

    def __init__(self, recipe: Recipe, begun: Mapping[int, list[Taken]]) -> None:
        self._recipe = recipe
        self._readouts: dict[int, dict[int, Sequence[Curve]]] = defaultdict(dict)  # visit, step
        for visit, taken in begun.items():
            for record, curves in taken:
                self._keep(visit, int(record["step"]), curves)

    def _keep(self, visit: int, step: int, curves: Sequence[Curve]) -> None:
        """Labelled alike, whether they come from the file or from the bench."""
        self._readouts[visit][step] = [replace(c, source="", die=None, sweep=step) for c in curves]

    def take(self, visit: Visit, step: int, points: Sequence[Point], aged: Aged) -> None:
        """See `Referee`."""
        age = visit.device.sweeps[step].age
        if age and (age.stress.max_shift or age.stress.max_current_shift):
            (record,) = record_of(
                self._recipe, Begin(visit, step, None), End(Ending.COMPLETE, aged), points
            )
            curves = curves_of_sweep("", record, point_rows(0, points), wafer=False)
            self._readouts.pop(visit.index - 1, None)
            self._keep(visit.index, step, curves)

    def excess(self, visit: Visit, stress: Stress) -> str:
        """See `Referee`."""
        if not (stress.max_shift or stress.max_current_shift):
            return ""
        curves = [
            curve
            for step, own in sorted(self._readouts[visit.index].items())
            if (age := visit.device.sweeps[step].age) and age.stress is stress
            for curve in own
        ]
        moved, currents = [], []
        for series in series_in(curves):
            if curves[series[0]].stress_time:
                return "its fresh curve is lost, so its shift cannot be told"
            pair = [curves[series[0]], curves[series[-1]]]
            found = threshold_columns(pair, self._recipe.methods[:1], self._recipe.settings, curves)
            fresh, latest = found["v_t"]
            # One that never had a threshold, as when its V_DS does not suit the method, is no loss.
            moved += [abs(latest - fresh)] * (not math.isnan(fresh))
            currents.append(abs(current_shift(*pair)[0]))
        if stress.max_shift and (not moved or any(map(math.isnan, moved))):
            return "its threshold cannot be found, so max_shift cannot be kept"
        if stress.max_shift and max(moved) >= stress.max_shift:
            return f"its threshold has moved by {1e3 * max(moved):.3g} mV (max_shift)"
        changes = [change for change in currents if not math.isnan(change)]
        if stress.max_current_shift and not changes:
            return "its currents cannot be compared, so max_current_shift cannot be kept"
        if stress.max_current_shift and max(changes) >= stress.max_current_shift:
            return f"its current has moved by {100 * max(changes):.3g} % (max_current_shift)"
        return ""
