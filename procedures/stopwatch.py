"""Time a device's stress as it really passes, through readouts, faults and restarts."""

import math
import time
from typing import NamedTuple

from drivers.bench import Bench

LEAST_GAP = 1e-3  # seconds: an interruption, however short, must show


class Aged(NamedTuple):
    """When a sweep was taken, in seconds. The names are those of the run file's columns."""

    stress_time: float
    recovery_time: float = 0.0
    stress_delay: float = math.nan  # from the end of the stress until the first reading was in
    stress_gap: float = 0.0  # for which the sequence has been interrupted so far
    readout_time: float = math.nan  # from the first reading to the last


class Past(NamedTuple):
    """Where a device's stress stood at the time `when`, in seconds since 1970."""

    number: int
    aged: Aged
    when: float


class Stopwatch:
    """For one stress of one device."""

    def __init__(self, bench: Bench, number: int, past: Past | None = None) -> None:
        self._bench, self._now, self.number = bench, bench.clock.now, number
        aged = past.aged if past else Aged(0.0)
        self._stressed, self._gap = aged.stress_time, aged.stress_gap
        self._recovered = aged.recovery_time
        self._active = past.when if past else time.time()  # when the outputs were last on
        self._since: float | None = None  # while the stress is on
        self._vouched = 0.0  # the last moment at which it was seen to be on
        self._readings: list[float] = []  # the times of the step's first and latest
        rested = sum(s for s in (aged.stress_delay, aged.readout_time) if not math.isnan(s))
        self._ended = self._now() - rested - (time.time() - self._active)

    @property
    def stressed(self) -> float:
        """The seconds under stress so far."""
        return self._stressed + (0.0 if self._since is None else self._now() - self._since)

    @property
    def rested(self) -> float:
        """The seconds since the stress ended. Without any stress there is nothing to wait for."""
        return self._now() - self._ended if self._stressed else math.inf

    def begin_step(self) -> Aged:
        """Outputs that are found off have been off since the last step."""
        if self._stressed and not self._bench.live:
            self._gap += max(time.time() - self._active, LEAST_GAP)
            self._active = time.time()
        self._readings = []
        return self.end_step(failed=False)

    def start(self) -> None:
        """The stress has been applied."""
        self._since = self._vouched = self._now()

    def vouch(self) -> None:
        """The instruments have confirmed that it is still on."""
        self._vouched = self._now()

    def release(self) -> None:
        """The stress ends now."""
        self._stressed, self._since = self.stressed, None
        self._ended, self._active = self._now(), time.time()

    def note_recovery(self) -> None:
        """The sweeps that follow belong to the recovery so far."""
        self._recovered = self.rested if self._stressed else 0.0

    def note_reading(self) -> None:
        """Of a readout."""
        self._readings[1:] = [self._now()] * (1 if self._readings else 2)

    def end_step(self, *, failed: bool) -> Aged:
        """After a failure, nobody knows how long a stress outlasted its last confirmation."""
        if failed and self._since is not None:
            self._stressed, self._since = self._stressed + self._vouched - self._since, None
        if self._bench.live:
            self._active = time.time()
        first, last = self._readings or (math.nan, math.nan)
        delay = (first if self._readings else self._now()) - self._ended
        delay = delay if self._stressed and self._since is None else math.nan
        return Aged(self.stressed, self._recovered, delay, self._gap, last - first)
