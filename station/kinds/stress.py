"""A bias is held, and a named sweep is repeated at given cumulative times."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from drivers.bench import TERMINALS, Setup, Terminal
from procedures.kinds.one_point import OnePointRoutine
from procedures.kinds.stress import Hold, StressRoutine
from procedures.plan import Age, Stress, Sweep
from station.kinds.kind import Kind, SweepKeys
from station.values import Amperes, Count, Levels, PositiveVolts, Seconds, Table, Volts

SHORTEST = 0.1  # seconds: a host and a bus cannot time less
MOST_TIMES = 1000
Time = Annotated[Seconds, Field(ge=SHORTEST, le=1e9)]
OWN_KEYS = {"kind", "v_g", "v_ds", "v_bs", "gate_compliance", "drain_compliance", "body_compliance"}
HANDED_ON = set(SweepKeys.model_fields) - OWN_KEYS  # these are the named sweep's alone


class Times(Table):
    """Cumulative seconds: a list, which is held in `values`, or so many a decade."""

    start: Time | None = None
    stop: Time | None = None
    per_decade: Annotated[Count, Field(le=100)] | None = None
    values: Annotated[list[Time], Field(min_length=1, max_length=MOST_TIMES)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return given
        return {"values": given if isinstance(given, list) else [given]}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        ranged = [self.start, self.stop, self.per_decade]
        if any(ranged) if self.values else not all(ranged):
            raise ValueError("takes a list, or { start, stop, per_decade }")
        if any(a >= b for a, b in pairwise(self.values or [self.start or 0, self.stop or 0])):
            raise ValueError("must rise, since each time counts from the beginning")
        return self

    def listed(self) -> list[float]:
        """Evenly spaced on a logarithmic axis, with a shorter last step if need be."""
        if self.values:
            return self.values
        assert self.start and self.stop and self.per_decade  # noqa: PT018
        count = math.ceil(self.per_decade * math.log10(self.stop / self.start) - 0.05)
        inner = (self.start * 10 ** (k / self.per_decade) for k in range(count))
        return [*(float(f"{seconds:.4g}") for seconds in inner), self.stop]


class StressKeys(SweepKeys):
    """A compliance that is left out is that of the named sweep."""

    sweep: str
    times: Times
    recovery: Times | None = None
    recovery_v_g: Volts = 0.0
    readout_v_g: Volts | None = None
    max_shift: PositiveVolts | None = None
    max_current_shift: Annotated[float, Field(gt=0, lt=1)] | None = None
    gate_compliance: Amperes | None = None  # type: ignore[assignment]
    drain_compliance: Amperes | None = None  # type: ignore[assignment]

    def bias(self) -> dict[Terminal, float]:
        """Of the stress."""
        given: dict[Terminal, Levels | None]
        given = {"gate": self.v_g, "drain": self.v_ds, "body": self.v_bs}
        levels = {t: entry.listed()[0] for t, entry in given.items() if entry}
        return dict.fromkeys(TERMINALS, 0.0) | levels


class StressKind(Kind):
    """Its own steps give no threshold. Those of the named sweep do."""

    routine = StressRoutine()
    keys = StressKeys
    needs = ()

    def complaint(self, keys: SweepKeys) -> str:
        """See `Kind`."""
        assert isinstance(keys, StressKeys)
        for name in sorted(keys.model_fields_set & HANDED_ON):
            return f"{name} is taken from sweeps.{keys.sweep}, and does not belong"
        for name in ("v_g", "v_ds", "v_bs"):
            if (levels := getattr(keys, name)) and len(levels.values or ()) != 1:
                return f"{name} must be one voltage"
        if keys.recovery_v_g and not keys.recovery:
            return "recovery_v_g needs a recovery"
        return "" if any(keys.bias().values()) else "v_g or v_ds must be other than 0 V"


def steps(
    keys: StressKeys, number: int, readouts: Sequence[Sweep], setup: Setup
) -> Iterator[Sweep]:
    """The fresh sweeps, then each hold and its readouts. One setup serves them all.

    Readouts are stepped by the host, since an instrument's own sweep must first be set up.
    """
    stress = Stress(number, keys.bias(), keys.max_shift, keys.max_current_shift)
    whole = [replace(sweep, setup=setup, values=tuple(sweep.voltages())) for sweep in readouts]
    quick = []
    if keys.readout_v_g is not None:
        quick = [Sweep(OnePointRoutine(), "gate", (keys.readout_v_g,), whole[0].held, setup)]
    yield from (replace(sweep, age=Age(stress)) for sweep in (*whole, *quick))

    def stretch(age: Age, seconds: float, bias: Mapping[Terminal, float]) -> Iterator[Sweep]:
        held: dict[Terminal, float] = {t: volts for t, volts in bias.items() if t != "gate"}
        yield Hold(
            StressKind.routine, "gate", (bias["gate"],), held, setup, age=age, seconds=seconds
        )
        yield from (replace(sweep, age=age) for sweep in quick or whole)

    times = keys.times.listed()
    for before, time in pairwise([0.0, *times]):
        yield from stretch(Age(stress, time), time - before, stress.bias)
    resting: dict[Terminal, float] = dict.fromkeys(TERMINALS, 0.0) | {"gate": keys.recovery_v_g}
    for before, time in pairwise([0.0, *(keys.recovery.listed() if keys.recovery else ())]):
        yield from stretch(Age(stress, times[-1], time), time - before, resting)
