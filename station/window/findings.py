"""The curves on show and their thresholds, sorted by device and die."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from station.analysis.batching import ROOM_TEMPERATURE
from station.analysis.binning import BINS
from station.analysis.thresholds import threshold_columns
from station.curves import Curve, retest_of
from station.extraction.arrays import Floats
from station.extraction.batch import Settings
from station.extraction.methods import Method
from station.kinds import has_fixed_bias
from station.kinds.kind import Line, Plot

Die = tuple[int, int] | None


class Subject(NamedTuple):
    """A device under one condition, on whichever die."""

    device: str
    v_bs: float
    kelvin: int


class Result(NamedTuple):
    """A curve's threshold."""

    method: str = ""
    v_t: float = math.nan
    v_t_sigma: float = math.nan
    status: str = ""
    reason: str = ""


PENDING = Result()


@dataclass(eq=False)
class Entry:
    """A curve and its result by the chosen method."""

    curve: Curve
    result: Result = PENDING
    efficiency: tuple[Floats, Floats] | None = None  # V_G and gm/I_D, once it has been on show

    @property
    def subject(self) -> Subject:
        """The body bias of `vvd` is an outcome, not a condition."""
        curve = self.curve
        v_bs = curve.v_bs if has_fixed_bias(getattr(curve, "kind", "")) else 0.0
        return Subject(curve.device, v_bs, round(curve.temperature or ROOM_TEMPERATURE))


class Findings:
    """`families` holds the entries of each subject on each die."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.families: dict[Subject, dict[Die, list[Entry]]] = {}
        self.latest: tuple[str, Die] | None = None  # of the figures, unless a curve has come since
        self.figures: dict[tuple[str, Die], tuple[Plot, dict[str, Line]]] = {}
        self.bins: dict[Die, dict[tuple[str, str], str]] = {}  # by device and temperature
        self._known: set[tuple[int, str]] = set()

    def add(self, curves: Iterable[Curve]) -> list[list[Entry]]:
        """Returns the families that have grown. A curve that is already here is passed over."""
        grown = {}
        for curve in curves:
            if (key := (curve.sweep, curve.direction)) not in self._known:
                self._known.add(key)
                self.entries.append(entry := Entry(curve))
                family = self.families.setdefault(entry.subject, {}).setdefault(curve.die, [])
                family[:] = [e for e in family if retest_of(e.curve) == retest_of(curve)]
                family.append(entry)
                self.latest = None
                grown[id(family)] = family
        return list(grown.values())

    def add_bins(self, bins: pd.DataFrame) -> None:
        """Rows of `Run.bins`."""
        for row in bins.to_dict("records") if "die_x" in bins else ():
            own = self.bins.setdefault((row["die_x"], row["die_y"]), {})
            own[row["device"], str(row["temperature"])] = row["bin"]

    def die_bins(self) -> dict[Die, str]:
        """Each die's worst so far."""
        return {die: max(own.values(), key=BINS.index) for die, own in self.bins.items()}

    def add_lines(self, device: str, die: Die, plot: Plot, lines: Iterable[Line]) -> None:
        """A line takes the place of an earlier one with its label."""
        known = self.figures.get((device, die), (plot, {}))
        kept = known[1] if known[0] == plot else {}
        self.figures[device, die] = plot, kept | {line.label: line for line in lines}
        if not any(subject.device == device for subject in self.families):
            self.families[Subject(device, 0.0, round(ROOM_TEMPERATURE))] = {}
        self.latest = device, die

    def labels(self) -> list[str]:
        """Each subject's name, with the conditions that tell it from the others."""
        biased = any(subject.v_bs for subject in self.families)
        heated = len({subject.kelvin for subject in self.families}) > 1
        parts = (
            [s.device, f"V_BS = {s.v_bs:g} V" * biased, f"{s.kelvin} K" * heated]
            for s in self.families
        )
        return [", ".join(filter(None, words)) or "curves" for words in parts]


def results_of(curves: Sequence[Curve], method: Method, settings: Settings) -> list[Result]:
    """One for each curve."""
    columns = threshold_columns(curves, [method], settings)
    return list(map(Result._make, zip(*(columns[n].tolist() for n in Result._fields), strict=True)))
