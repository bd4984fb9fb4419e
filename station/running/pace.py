"""How long a run has left, from how its finished sweeps compare with the plan's estimates."""

import time
from itertools import accumulate

from procedures.plan import Plan, Visit
from station.recipe.outline import seconds_of


class Pace:
    """Sweeps count by their expected length, since the last of a stress can be most of it."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._started = plan, time.monotonic()
        self._ends = [[0.0, *accumulate(map(seconds_of, d.sweeps))] for d in plan.devices]
        self._starts = [0.0, *accumulate(ends[-1] for ends in self._ends)]
        self._left = self._starts[-1] * plan.stops
        self._taken, self._at = 0.0, self._started

    def note(self, visit: Visit, step: int | None) -> None:
        """That step has been measured or, with None, the visit is over."""
        stop, device = divmod(visit.index - self._plan.first_visit, len(self._ends))
        ends = self._ends[device]
        behind = self._starts[device] + ends[-1 if step is None else step + 1]
        self._left = self._starts[-1] * (self._plan.stops - stop) - behind
        if step is not None:
            self._taken, self._at = self._taken + ends[step + 1] - ends[step], time.monotonic()

    def seconds_left(self) -> float | None:
        """None until a sweep has been measured."""
        if not self._taken:
            return None
        left = self._left * (self._at - self._started) / self._taken
        return max(left - (time.monotonic() - self._at), 0.0)
