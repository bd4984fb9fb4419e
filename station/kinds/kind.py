"""What the station asks of a kind of sweep. Other code never compares a kind's name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from drivers.bench import Terminal
from procedures.plan import Routine
from station.curves import MeasuredCurve
from station.extraction.arrays import Floats
from station.extraction.batch import Settings
from station.extraction.methods.bench import Found, at_current
from station.storage.layout import Records
from station.values import Amperes, Count, Levels, Positive, Seconds, Table, Volts


class SweepKeys(Table):
    """[sweeps.NAME]. A kind with keys of its own extends this."""

    kind: str = "transfer"
    v_g: Levels
    v_ds: Levels | None = None
    v_bs: Levels | None = None
    v_d: Volts | None = None
    v_s: Levels | None = None
    dual: bool = False
    gate_compliance: Amperes
    drain_compliance: Amperes
    source_compliance: Amperes | None = None
    body_compliance: Amperes = 100e-6
    integration: Positive = 1.0
    averaging: Annotated[Count, Field(le=1000)] = 1
    lowest_range: Amperes | None = None
    fixed_range: Amperes | None = None
    gate_current: Literal["every", "ends"] = "every"
    source_current: bool = True
    body_current: bool = True
    hold: Seconds = 0.0
    delay: Seconds = 0.0


class Line(NamedTuple):
    """One line of a plot."""

    x: Floats
    y: Floats
    label: str


@dataclass(frozen=True)
class Plot:
    """A kind's own figure. The labels are in mathtext."""

    title: str
    x_label: str
    y_label: str
    legend: str


class Kind:
    """As it stands: a gate sweep whose readings are stored, and give no threshold."""

    routine: ClassVar[Routine]
    keys: ClassVar[type[SweepKeys]] = SweepKeys
    needs: ClassVar[Sequence[str]] = ("v_ds",)
    bars: ClassVar[Sequence[str]] = ("v_d", "v_s")
    swept: ClassVar[Terminal] = "gate"
    may_return: ClassVar[bool] = True  # with `dual`
    may_adapt: ClassVar[bool] = False  # with `precision`
    grid_points: ClassVar[int | None] = None  # what it picks from, if it needs no step
    least_points: ClassVar[int] = 2
    for_methods: ClassVar[bool] = False  # its curves go to the extraction methods
    own_result: ClassVar[bool] = False  # or give one threshold, under the kind's name
    needs_fresh: ClassVar[bool] = False  # that threshold is read off the fresh device's curve
    fixed_bias: ClassVar[bool] = True  # V_DS and V_BS are conditions, and not outcomes
    plot: ClassVar[Plot | None] = None

    @property
    def name(self) -> str:
        """In recipes and run files."""
        return self.routine.name

    @property
    def gives_thresholds(self) -> bool:
        """Whether its readings are curves, with results."""
        return self.for_methods or self.own_result

    def complaint(self, keys: SweepKeys) -> str:  # noqa: ARG002 - for overrides
        """What else is wrong with the keys, starting with the key's name."""
        return ""

    def criterion(self, settings: Settings, width: float, length: float) -> float | None:  # noqa: ARG002
        """The current that it looks for. Raises `ValueError` if there can be none."""
        return None

    def highest_current(self, criterion: float) -> float:
        """What the drain's compliance must allow."""
        return criterion

    def bias(self, record: Any, points: Records) -> tuple[float, float]:  # noqa: ARG002
        """V_DS and V_BS of a stored sweep."""
        return record["v_ds"], record["v_bs"]

    def result(self, curve: MeasuredCurve, v_g: Floats, i_d: Floats) -> Found:
        """Its own result, from readings that are mirrored to NMOS."""
        return at_current(v_g, i_d, curve.criterion or float("nan"))

    def lines(self, record: Any, points: Records) -> list[Line]:  # noqa: ARG002
        """What a stored sweep adds to its `plot`."""
        return []
