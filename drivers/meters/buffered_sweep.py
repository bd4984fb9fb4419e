"""Sweeps on analyzers that give no data until they have finished.

The host cannot watch the gate meanwhile, so the instrument is told to stop at compliance. It then
stops for any channel's, and what remains of the sweep has to be started anew.
"""

import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from drivers.base import Driver
from drivers.errors import InstrumentError, Stopped
from drivers.limits import slow_range_time
from drivers.source_meter import Output, Reading, Staircase, Status, Step, Timing

SLOWEST_POLL = 0.05
SALVAGE_TIME = 1.5  # of the two seconds that a stop request may take
TRANSFER_TIME = 5e-3  # allowed for each number in a reply


def limited(readings: Iterable[Reading]) -> bool:
    """Whether any channel was in compliance, measured or not."""
    return any(r.status & (Status.COMPLIANCE | Status.OTHER_COMPLIANCE) for r in readings)


def lowest_range(output: Output, floor: float) -> float:
    """Where autoranging ends. A current that is only watched stays a decade below its limit."""
    decade = 10.0 ** math.floor(math.log10(0.101 * output.compliance))
    return max(decade, floor) if output.coarse else floor


class BufferedSweeper(Driver):
    """A run is one start of the instrument: the outputs come up, step, and go down again."""

    _outputs: Mapping[int, Output] = {}
    _levels: Mapping[int, float] = {}
    _timing = Timing()

    def sweep(
        self, channel: int, staircase: Staircase, stop: Callable[[], bool]
    ) -> Generator[Sequence[Step], None, None]:
        """One run, or after a compliance one for each point until every channel is out of it."""
        remaining, singly, unexplained = staircase.values(), False, False
        while remaining:
            values = remaining[:1] if singly else self._longest_run(remaining)
            steps: Sequence[Step] = ()
            for steps in self._take(channel, values, stop):
                yield steps
            at_limit = bool(steps) and limited(steps[-1].readings.values())
            if unexplained and not at_limit:
                raise InstrumentError(
                    f"{self.name} ended its sweep before {values[0]:g} V for no reason it gave."
                )
            # The point that stopped a run may have been withheld. Taken by itself, it will tell.
            unexplained = len(steps) < len(values) and not at_limit
            remaining, singly = remaining[len(steps) :], at_limit or unexplained
        self._note(channel, 0.0)

    def check_errors(self) -> None:
        """Raise for anything that the instrument has rejected or reported."""
        raise NotImplementedError

    def _run(self, channel: int, values: Sequence[float], stop: Callable[[], bool]) -> None:
        """Return once this run, and no earlier one, has filled the buffer."""
        raise NotImplementedError

    def _abort(self, deadline: float) -> None:
        """Return once the run has ended."""
        raise NotImplementedError

    def _collect(self, channel: int, values: Sequence[float], deadline: float) -> list[Step]:
        """The steps that the run got through."""
        raise NotImplementedError

    def _longest_run(self, values: Sequence[float]) -> Sequence[float]:
        """As many of the first values as the instrument can take in one run."""
        return values

    @property
    def _measured(self) -> list[int]:
        """The gate is read last, so that a breakdown shows in the step in which it happens."""
        channels = [channel for channel, output in self._outputs.items() if output.measured][::-1]
        return sorted(channels, key=lambda channel: self._outputs[channel].fragile)

    def _note(self, channel: int, voltage: float) -> None:
        self._levels = {**self._levels, channel: voltage}

    def _spot(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """A run of one point at the noted levels, with its own hold and delay."""
        channel = self._measured[-1]
        [[step]] = self._take(channel, [self._levels[channel]], stop)
        return step.readings

    def _take(
        self, channel: int, values: Sequence[float], stop: Callable[[], bool]
    ) -> Iterator[Sequence[Step]]:
        if stop():
            raise Stopped
        try:
            self._run(channel, values, stop)
        except Stopped:
            if steps := self._salvage(channel, values):
                yield steps
            raise
        # Readings go ahead of errors, or a gate that has broken down would be tried again.
        if steps := self._collect(channel, values, math.inf):
            yield steps
        self.check_errors()
        if len(values) == 1 and not steps:
            raise InstrumentError(f"{self.name} took no reading at {values[0]:g} V.")

    def _salvage(self, channel: int, values: Sequence[float]) -> list[Step]:
        deadline = time.monotonic() + SALVAGE_TIME
        with suppress(InstrumentError):
            self._abort(deadline)
            steps = self._collect(channel, values, deadline)
            # A full buffer may be the previous run's, if this one had not yet begun.
            return steps if len(steps) < len(values) else []
        return []

    def _query(self, message: str, deadline: float = math.inf, numbers: int = 0) -> str:
        usual = self.link.address.timeout + numbers * TRANSFER_TIME
        return self.link.query(message, max(min(usual, deadline - time.monotonic()), 0.01))

    def _polls(self, deadline: float, stop: Callable[[], bool] = bool) -> Iterator[float]:
        """Yield the seconds waited, often at first. The caller leaves once it has its answer."""
        began, pause = time.monotonic(), 1e-3
        while not stop():
            yield time.monotonic() - began
            if time.monotonic() > deadline:
                raise InstrumentError(
                    f"{self.name} is still busy after {time.monotonic() - began:.1f} s."
                )
            time.sleep(pause)
            pause = min(2 * pause, SLOWEST_POLL)
        raise Stopped

    def _deadline(self, seconds: float = 0.0) -> float:
        return time.monotonic() + seconds + self.link.address.timeout

    def _longest_time(self, points: int) -> float:
        # On their lowest ranges these instruments integrate many times longer than they are told.
        timing, ranging = self._timing, 2.0 + slow_range_time(self._outputs.values())
        return timing.hold + points * (timing.step_time(20 * len(self._measured)) + ranging)
