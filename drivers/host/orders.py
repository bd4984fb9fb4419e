"""What a run tells its guard, pickled on the guard's standard input, and the two answers."""

from collections.abc import Sequence
from typing import NamedTuple

from drivers.source_meter import Output, SourceMeter

HERE, ACTING = b"here\n", b"acting\n"


class Brief(NamedTuple):
    """The meter of each terminal, in the order of biasing, and the keys of the run's locks."""

    meters: Sequence[SourceMeter]
    keys: Sequence[str]


class Arm(NamedTuple):
    """The output of each terminal is about to be switched on."""

    outputs: Sequence[Output]
    max_step: float | None


class Level(NamedTuple):
    """A terminal is about to move."""

    terminal: int
    voltage: float


class Disarm(NamedTuple):
    """The outputs need no more watching."""


class Beat(NamedTuple):
    """The run is alive."""


class Ask(NamedTuple):
    """Answer with `HERE`."""


def guard_key(key: str) -> str:
    """The lock that a guard holds, so that the next run waits until it has finished."""
    return f"guard of {key}"
