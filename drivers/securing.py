"""Bring meters to zero and off: in order, gently if need be, and none held up by a silent one."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from drivers.source_meter import Output, SourceMeter

ATTEMPTS = 3
SILENCE = 0.8  # seconds for which a meter's turn waits for another that gives no sign of life
RAMP_GRID = 0.01  # volts: every SMU can set multiples of this, on every range


def ramp(start: float, stop: float, max_step: float | None) -> list[float]:
    """The levels to apply in turn, ending on `stop`. From an unknown start there is only that."""
    if max_step is None or math.isnan(start) or abs(stop - start) <= max_step + 1e-9:
        return [stop]
    stride = math.floor(max_step / RAMP_GRID + 1e-6) * RAMP_GRID
    low, high = sorted((start, stop))
    marks = range(math.floor(low / stride + 1e-6) + 1, math.ceil(high / stride - 1e-6))
    between = [round(k * stride, 9) for k in marks]
    return [*(between if stop > start else between[::-1]), stop]


@dataclass(eq=False)
class Source:
    """The output that drives a terminal."""

    meter: SourceMeter
    output: Output
    level: float = math.nan  # the last that was sent, or NaN if that is not known
    settled: bool = False  # it is known to have arrived there
    on_move: Callable[[float], None] = lambda _: None
    down: threading.Event = field(default_factory=threading.Event)

    def move(self, voltage: float, max_step: float | None) -> None:
        """In steps of at most `max_step`."""
        if self.settled and self.level == voltage:
            return
        # A level that may not have arrived is within one step of where the output is.
        doubtful = not self.settled and max_step is not None and not math.isnan(self.level)
        for level in [self.level] * doubtful + ramp(self.level, voltage, max_step):
            self.level, self.settled = level, False
            self.on_move(level)
            self.meter.force(self.output.channel, level)
            self.settled = True


def secure(
    sources: Sequence[Source], max_step: float | None, *, in_step: bool, lower: bool = True
) -> dict[str, str]:
    """Switch off, last source first. Says what went wrong with each meter that may be live.

    Without `lower` the outputs are not ours, so they are switched off where they stand.
    """
    return _Securing(sources, max_step, in_step, lower).run()


class _Securing:
    def __init__(
        self, sources: Sequence[Source], max_step: float | None, in_step: bool, lower: bool
    ) -> None:
        self._order, self._max_step, self._in_step = sources[::-1], max_step, in_step
        self._meters = {source.meter.name: source.meter for source in self._order}
        self._lowers = lower
        self._heard = time.monotonic()  # when any output last moved
        self._trouble = dict.fromkeys(self._meters, "It was not reached.")
        for source in sources:
            source.down.clear()

    def run(self) -> dict[str, str]:
        meters = list(self._meters.values())
        threads, here = [], meters[:1]
        for meter in meters[1:]:
            try:
                (thread := threading.Thread(target=self._secure, args=(meter,))).start()
                threads.append(thread)
            except RuntimeError:  # Python is shutting down
                here.append(meter)
        for meter in here:
            self._secure(meter)
        for thread in threads:
            thread.join()
        return {name: why for name, why in self._trouble.items() if why}

    def _secure(self, meter: SourceMeter) -> None:
        own = [source for source in self._order if source.meter is meter]
        sound = self._in_step and not (self._lowers and _failure_of(lambda: self._lower(own)))
        for _ in range(ATTEMPTS if self._max_step else 0):
            sound = sound or not _failure_of(lambda: self._regain(meter, own))
        for attempt in range(ATTEMPTS):
            if attempt or not sound:
                # An instrument that no longer answers may still obey, so go on regardless.
                _failure_of(meter.resynchronise)
            self._await_turn(own[0])
            self._trouble[meter.name] = _failure_of(meter.make_safe)
            if not self._trouble[meter.name]:
                for source in own:
                    source.level, source.settled = 0.0, True
                    source.down.set()
                self._heard = time.monotonic()
                return

    def _regain(self, meter: SourceMeter, own: Sequence[Source]) -> None:
        meter.rejoin()
        found = meter.take_over([source.output for source in own])
        for source in own:
            if source.output.channel in found:
                source.level, source.settled = found[source.output.channel], True
        self._lower(own)

    def _lower(self, own: Sequence[Source]) -> None:
        for source in own:
            if self._max_step and math.isnan(source.level):
                continue  # forcing it could switch on an output that is off
            self._await_turn(source)
            source.move(0.0, self._max_step)
            source.down.set()

    def _await_turn(self, source: Source) -> None:
        for earlier in self._order[: self._order.index(source)]:
            levels = self._levels()
            while earlier.meter is not source.meter and not earlier.down.wait(0.01):
                if levels != (levels := self._levels()):
                    self._heard = time.monotonic()
                if time.monotonic() - self._heard > SILENCE:
                    break

    def _levels(self) -> list[float]:
        return [source.level for source in self._order if not math.isnan(source.level)]


def _failure_of(step: Callable[[], None]) -> str:
    try:
        step()
    except Exception as error:  # noqa: BLE001 - one meter's fault must not leave another live
        return str(error) or repr(error)
    return ""
