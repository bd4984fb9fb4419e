"""The plan of a run, and what a kind of sweep must be able to do."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar, Protocol

from drivers.bench import Bench, Point, Setup, Terminal
from drivers.roles import Crosspoint, Die
from drivers.source_meter import Staircase
from procedures.stopwatch import Aged, Stopwatch


class Ending(StrEnum):
    """How a sweep ended."""

    COMPLETE = "complete"
    OPEN = "open"
    SHORT = "short"
    BREAKDOWN = "breakdown"
    CUT_SHORT = "cut_short"  # a stress that met a limit, and its steps that were then left out
    REPROBED = "reprobed"  # found open, and taken again after a new touchdown
    STOPPED = "stopped"
    FAILED = "failed"


DEAD = (Ending.OPEN, Ending.SHORT, Ending.BREAKDOWN)  # the device's other sweeps are skipped
FINISHED = (Ending.COMPLETE, Ending.CUT_SHORT, *DEAD)  # a resumed run does not take these again


class CutShort(Exception):  # noqa: N818 - it is an outcome, and no error
    """A stress has met a limit. The text says which."""


@dataclass(frozen=True)
class Stress:
    """What all the steps of one stress have in common."""

    number: int  # among those of its device
    bias: Mapping[Terminal, float]
    max_shift: float | None = None
    max_current_shift: float | None = None


@dataclass(frozen=True)
class Age:
    """A step's place in a stress: the seconds that a hold lasts until, or a readout follows."""

    stress: Stress
    stress_time: float = 0.0
    recovery_time: float = 0.0


@dataclass(frozen=True)
class Sweep:
    """One terminal is taken through `values` while the others are held, against ground."""

    routine: "Routine"
    swept: Terminal
    values: Staircase | tuple[float, ...]
    held: Mapping[Terminal, float]
    setup: Setup
    current: float | None = None  # what a search looks for
    precision: float | None = None  # of V_T, for an adaptive sweep
    age: Age | None = None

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
    width: float = math.nan
    length: float = math.nan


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
    retest: int = 0  # the pass that measures it, after a first pass of 0


@dataclass(frozen=True)
class Plan:
    """Each temperature, then each die, then each device."""

    devices: tuple[Device, ...]
    dies: tuple[Die | None, ...] = (None,)
    temperatures: tuple[Temperature | None, ...] = (None,)
    max_failed_dies: int | None = None
    first_visit: int = 0  # its index, where the run file already holds others
    retests: Mapping[int, int] = field(default_factory=dict)  # by the index of the visit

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
        index = self.first_visit
        for temperature in self.temperatures:
            for die in self.dies:
                yield [
                    Visit(index + k, d, die, temperature, self.retests.get(index + k, 0))
                    for k, d in enumerate(self.devices)
                ]
                index += len(self.devices)


class Planner(Protocol):
    """Chooses the gate voltages of an adaptive sweep."""

    def choose(self, visit: Visit, sweep: Sweep, taken: Sequence[Point]) -> Iterator[list[float]]:
        """Yield where to read next, until the target is met. `taken` grows between the yields."""

    def integration(self, visit: Visit, sweep: Sweep) -> float:
        """The sweep's own, or a smaller whole number of line cycles."""


class Referee(Protocol):
    """Compares the readouts of a stress with the fresh device."""

    def take(self, visit: Visit, step: int, points: Sequence[Point], aged: Aged) -> None:
        """A readout is complete."""

    def excess(self, visit: Visit, stress: Stress) -> str:
        """Why the stress must end, if it must."""


@dataclass(frozen=True)
class Task:
    """One sweep to take, on a bench that is configured for it."""

    bench: Bench
    visit: Visit
    sweep: Sweep
    stop: Callable[[], bool]
    planner: Planner | None = None
    stopwatch: Stopwatch | None = None
    referee: Referee | None = None


class Routine:
    """How a kind of sweep is measured. As it stands, it takes every value in turn."""

    name: ClassVar[str]
    searches: ClassVar[bool] = False  # it may stop before `readings`
    holds: ClassVar[bool] = False  # it leaves its bias on, for the next step to end

    def setup(self, task: Task) -> Setup:
        """What the bench is to be configured for."""
        return task.sweep.setup

    def measure(self, task: Task) -> Iterator[list[Point]]:
        """Yield the readings as they come."""
        sweep = task.sweep
        return task.bench.sweep(sweep.swept, sweep.values, sweep.held, task.stop)

    def readings(self, sweep: Sweep) -> int:
        """How many to expect."""
        return len(sweep.voltages())

    def waits(self, sweep: Sweep) -> float:
        """The seconds that it takes besides its readings."""
        return sweep.setup.timing.hold

    def tells_health(self, sweep: Sweep) -> bool:  # noqa: ARG002 - for overrides
        """Whether an open or a short would show in this sweep."""
        return False
