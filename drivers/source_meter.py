"""The source-measure role: what procedures may ask of an SMU or a parameter analyzer."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable


class Status(IntFlag):
    """What an instrument says of a reading. The values are those stored in run files."""

    NORMAL = 0
    COMPLIANCE = 1
    OTHER_COMPLIANCE = 2
    OVERFLOW = 4
    UNSETTLED = 8


class Reading(NamedTuple):
    """A current into the device, as the instrument gave it. NaN stands for an overflow marker."""

    current: float
    status: Status = Status.NORMAL
    full_scale: float | None = None  # of the range that it was read on, if that is known


class Step(NamedTuple):
    """One step of an instrument's own sweep: its voltage, and a reading by channel."""

    voltage: float
    readings: Mapping[int, Reading]


@dataclass(frozen=True)
class Output:
    """What one channel is to do."""

    channel: int
    compliance: float
    levels: tuple[float, ...]  # every voltage that it may be asked for, besides 0
    measured: bool = False
    coarse: bool = False  # its current is only watched, so slow low ranges are not worth it
    fragile: bool = False  # the gate: its compliance ends a sweep, and it goes off last
    lowest_range: float | None = None  # where autoranging ends, in place of the model's usual
    fixed_range: float | None = None  # in place of autoranging
    remote_sense: bool = False
    through: str = ""  # a switch in its cable that the instrument must route, such as an RPM

    @property
    def peak(self) -> float:
        """The largest magnitude among the levels."""
        return max(map(abs, self.levels), default=0.0)


@dataclass(frozen=True)
class Timing:
    """Power-line cycles for each reading, and seconds before the first point and each point."""

    integration: float = 1.0
    hold: float = 0.0
    delay: float = 0.0
    averaging: int = 1  # readings that the instrument takes for each that it gives

    def step_time(self, readings: int = 2) -> float:
        """The seconds that a step takes at the least, on 50 Hz mains."""
        return self.delay + readings * self.averaging * self.integration / 50


@dataclass(frozen=True)
class Staircase:
    """Evenly spaced voltages. A dual one returns through them, taking the turning point twice."""

    start: float
    stop: float
    points: int
    dual: bool = False

    @property
    def step(self) -> float:
        """The signed distance between points."""
        return round((self.stop - self.start) / (self.points - 1), 9)

    def values(self) -> list[float]:
        """The voltages in the order in which they are applied."""
        return list(self._values)

    @cached_property
    def _values(self) -> list[float]:
        step = self.step
        out = [round(self.start + k * step, 9) for k in range(self.points)]
        return out + out[::-1] if self.dual else out


class SourceMeter(Protocol):
    """Forces voltages and measures currents on numbered channels."""

    name: str

    @property
    def holds_bias(self) -> bool:
        """Whether a forced level stays on between readings, so that it can work with others."""

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Raise `SetupError` for anything that would be clamped or rounded. Sends nothing."""

    def floor(self, output: Output) -> float:
        """The lowest current range that this output would use. Sends nothing."""

    def connector(self, output: Output | None) -> str:
        """Where the cable of this output goes, or with None that of a grounded terminal."""

    def open_causes(self, outputs: Sequence[Output]) -> list[str]:
        """Sentences on how this instrument can leave a terminal floating, with no error."""

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Switch these outputs on at 0 V and read their compliance back.

        It follows `make_safe`. What was set for the same outputs before need not be sent again.
        """

    def force(self, channel: int, voltage: float) -> None:
        """Return once the level is applied."""

    def read(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """One reading of each measured channel. The caller has waited the delay."""

    def confirm(self, levels: Mapping[int, float]) -> None:
        """After a sweep, read back what can be read: each output's state, level and compliance.

        Raises `InstrumentError` if any is not as it was set. A level of NaN is not known. What
        cannot be read back is sent anew before the next sweep.
        """

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:
        """Let `force` move outputs that are already on, as another process has left them.

        It follows `connect` or `resynchronise`, and changes no output. Returns the level of each
        output that can be read back, with 0 for one that is off.
        """

    def make_safe(self) -> None:
        """Bring every output to 0 V and off, whoever set it, and confirm that it is.

        Each step is tried even if an earlier one failed.
        """

    def resynchronise(self) -> None:
        """Reconnect, stop any sweep, and forget every setting that was assumed."""

    def rejoin(self) -> None:
        """As `resynchronise`, but with nothing, such as a device clear, that drops an output."""

    def close(self) -> None:
        """Give up the link. It never fails."""


@runtime_checkable
class Sweeper(Protocol):
    """A source meter that has a sweep of its own."""

    def can_sweep(self, channel: int, staircase: Staircase) -> bool:
        """Whether the instrument can run this sweep by itself."""

    def sweep(
        self, channel: int, staircase: Staircase, stop: Callable[[], bool]
    ) -> Generator[Sequence[Step], None, None]:
        """Run the sweep with hold and delay, yielding steps as soon as they can be had.

        Afterwards the channel is at the start level or at 0 V. Once `stop` is true it raises
        `Stopped` within two seconds; then, or if abandoned, the caller resynchronises.
        """


@runtime_checkable
class Sparing(Protocol):
    """A source meter that reads its channels in turn, and so can save the time of one."""

    def read_sparing(self, spared: int, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """As `read`. That channel's reading may be left out, unless it is in compliance."""


def in_turn(
    read: Callable[[int], Reading], channels: Sequence[int], spared: int | None = None
) -> dict[int, Reading]:
    """For a meter whose status shows another channel's compliance, if it has no more to say."""
    readings = {channel: read(channel) for channel in channels if channel != spared}
    if spared is not None and (not readings or any(each.status for each in readings.values())):
        readings[spared] = read(spared)
    return readings


def reading(
    current: float, status: Status = Status.NORMAL, full_scale: float | None = None
) -> Reading:
    """A reading in which an overflow marker, whatever its size, has become NaN."""
    if not abs(current) < 1e20:
        return Reading(math.nan, status | Status.OVERFLOW, full_scale)
    return Reading(current, status, full_scale)
