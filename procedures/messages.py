"""What a procedure says of its work. It sends these to a sink, and knows no more of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from drivers.bench import Point
from procedures.plan import Ending, Visit
from procedures.stopwatch import Aged

Level = Literal["info", "warning", "error"]


@dataclass(frozen=True)
class Begin:
    """The device's sweep number `step` starts, at this measured temperature."""

    visit: Visit
    step: int
    kelvin: float | None
    aged: Aged | None = None  # in a stress


@dataclass(frozen=True)
class Points:
    """More readings of the sweep in progress."""

    points: Sequence[Point]


@dataclass(frozen=True)
class End:
    """The sweep in progress is over."""

    ending: Ending
    aged: Aged | None = None


@dataclass(frozen=True)
class Visited:
    """Nothing more will be measured on this visit."""

    visit: Visit


@dataclass(frozen=True)
class Event:
    """Something for the log."""

    level: Level
    text: str


@dataclass(frozen=True)
class Outputs:
    """The outputs are about to be switched on, or are confirmed off."""

    live: bool


Message: TypeAlias = Begin | Points | End | Visited | Event | Outputs
Sink: TypeAlias = Callable[[Message], None]
