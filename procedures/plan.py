"""The plan of a run, and the interfaces through which a procedure reports on it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, Protocol

from drivers.bench import Point, Setup, Terminal
from drivers.roles import Crosspoint, Die
from drivers.source_meter import Staircase

Kind = Literal["transfer", "output", "ivth", "atec", "vvd"]
Level = Literal["info", "warning", "error"]


class Ending(StrEnum):
    """How a sweep ended."""

    COMPLETE = "complete"
    OPEN = "open"
    SHORT = "short"
    BREAKDOWN = "breakdown"
    REPROBED = "reprobed"  # found open, and taken again after a new touchdown
    STOPPED = "stopped"
    FAILED = "failed"


DEAD = (Ending.OPEN, Ending.SHORT, Ending.BREAKDOWN)  # the device's other sweeps are skipped
FINISHED = (Ending.COMPLETE, *DEAD)  # a resumed run does not take these again


@dataclass(frozen=True)
class Sweep:
    """One terminal is taken through `values` while the others are held, against ground."""

    kind: Kind
    swept: Terminal
    values: Staircase | tuple[float, ...]
    held: Mapping[Terminal, float]
    setup: Setup
    current: float | None = None  # what a search looks for
    precision: float | None = None  # of V_T, for an adaptive sweep

    def voltages(self) -> Sequence[float]:
        """Every value, in order. A search or an adaptive sweep picks among them."""
        return self.values.values() if isinstance(self.values, Staircase) else self.values


@dataclass(frozen=True)
class Device:
    """A device, how to reach it, and its sweeps."""

    name: str
    polarity: int
    sweeps: tuple[Sweep, ...]
    subsite: int = 0
    crosspoints: frozenset[Crosspoint] = frozenset()


@dataclass(frozen=True)
class Temperature:
    """The stage must stay within `band` of the setpoint for `soak` seconds."""

    setpoint: float
    band: float
    soak: float
    timeout: float


@dataclass(frozen=True)
class Visit:
    """One device on one die at one temperature."""

    index: int
    device: Device
    die: Die | None
    temperature: Temperature | None


@dataclass(frozen=True)
class Plan:
    """Each temperature, then each die, then each device."""

    devices: tuple[Device, ...]
    dies: tuple[Die | None, ...] = (None,)
    temperatures: tuple[Temperature | None, ...] = (None,)
    max_failed_dies: int | None = None

    @property
    def stops(self) -> int:
        """How many times a die is visited."""
        return len(self.dies) * len(self.temperatures)

    @property
    def sweeps(self) -> int:
        """How many sweeps there are if every device works."""
        return self.stops * sum(len(device.sweeps) for device in self.devices)

    def route(self) -> Iterator[list[Visit]]:
        """The visits, die by die."""
        index = 0
        for temperature in self.temperatures:
            for die in self.dies:
                yield [Visit(index + k, d, die, temperature) for k, d in enumerate(self.devices)]
                index += len(self.devices)


class Sink(Protocol):
    """Where a procedure sends what it measures and what befalls it."""

    def begin(self, visit: Visit, step: int, kelvin: float | None) -> None:
        """The device's sweep number `step` starts, at this measured temperature."""

    def points(self, points: Sequence[Point]) -> None:
        """More readings of the sweep in progress."""

    def end(self, ending: Ending) -> None:
        """The sweep in progress is over."""

    def visited(self, visit: Visit) -> None:
        """Nothing more will be measured on this visit."""

    def event(self, level: Level, message: str) -> None:
        """Something for the log."""

    def outputs(self, live: bool) -> None:
        """The outputs are about to be switched on, or are confirmed off."""


class Planner(Protocol):
    """Chooses the gate voltages of an adaptive sweep."""

    def choose(self, visit: Visit, sweep: Sweep, taken: Sequence[Point]) -> Iterator[list[float]]:
        """Yield where to read next, until the target is met. `taken` grows between the yields."""
