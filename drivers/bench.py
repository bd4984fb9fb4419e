"""Source meters seen by terminal: sweep one terminal, hold the others, and make all safe."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from drivers.errors import InstrumentError, SetupError, Stopped
from drivers.source_meter import Output, Reading, SourceMeter, Staircase, Status, Sweeper, Timing

Terminal = Literal["body", "source", "gate", "drain"]
TERMINALS: tuple[Terminal, ...] = get_args(Terminal)  # in the order in which they are biased
MEASURED: tuple[Terminal, ...] = ("drain", "gate")
SAFE_ATTEMPTS = 3


class Point(NamedTuple):
    """The voltages against ground, and the currents, of one reading."""

    time: float
    v_g: float
    v_d: float
    v_s: float
    v_b: float
    i_d: float
    i_g: float
    drain_status: int
    gate_status: int


@dataclass(frozen=True)
class Setup:
    """All that the meters must be ready for while they measure one group of sweeps."""

    levels: Mapping[Terminal, tuple[float, ...]]
    compliance: Mapping[Terminal, float]
    timing: Timing

    def widest(self, a: Terminal, b: Terminal) -> float:
        """The most voltage between two terminals. Each starts from 0 V and returns to it."""
        first, second = ((0.0, *self.levels.get(terminal, ())) for terminal in (a, b))
        return max(max(first) - min(second), max(second) - min(first))


class Clock:
    """Real time. A simulated run has a clock that need not wait."""

    def now(self) -> float:
        """Seconds since some fixed moment."""
        return time.monotonic()

    def sleep(self, seconds: float, stop: Callable[[], bool]) -> None:
        """Wait, raising `Stopped` on request."""
        deadline = time.monotonic() + seconds
        while not stop():
            if (left := deadline - time.monotonic()) <= 0:
                return
            time.sleep(min(left, 0.1))
        raise Stopped


class Bench:
    """The meters and the terminals that they drive. A terminal that is not named is grounded."""

    def __init__(
        self, channels: Mapping[Terminal, tuple[SourceMeter, int]], clock: Clock | None = None
    ) -> None:
        self.channels = {t: channels[t] for t in TERMINALS if t in channels}
        self.meters = list({m.name: m for m, _ in self.channels.values()}.values())
        # An instrument flags its other channels' compliance, but not another instrument's.
        self._measured = MEASURED if len(self.meters) == 1 else tuple(self.channels)
        self.clock = clock or Clock()
        self._setup: Setup | None = None
        self._levels: dict[Terminal, float] = {}
        self._in_step = True  # no exchange was left unfinished

    @property
    def live(self) -> bool:
        """Whether any output may be on."""
        return self._setup is not None

    def check(self, setup: Setup) -> None:
        """Refuse what the instruments cannot do exactly. Sends nothing."""
        for meter in self.meters:
            if len(self.meters) > 1 and not meter.holds_bias:
                raise SetupError(
                    f"{meter.name} drops its outputs between measurements, so it cannot share a "
                    "device with another instrument. Put every terminal on it, or none."
                )
            meter.check(self._outputs(meter, setup), setup.timing)

    def configure(self, setup: Setup) -> None:
        """Switch the outputs on at 0 V, unless they already are for this setup."""
        if setup == self._setup:
            return
        if self.live:
            self.switch_off()
        self._setup, self._levels, self._in_step = setup, dict.fromkeys(self.channels, 0.0), False
        for meter in self.meters:
            meter.configure(self._outputs(meter, setup), setup.timing)
        self._in_step = True

    def sweep(
        self,
        swept: Terminal,
        values: Staircase | Sequence[float],
        held: Mapping[Terminal, float],
        stop: Callable[[], bool],
        *,
        hold: bool = True,
    ) -> Iterator[list[Point]]:
        """Take `swept` through the values, yielding readings as they come."""
        assert self._setup is not None, "configure comes first"
        voltages = values.values() if isinstance(values, Staircase) else values
        levels = dict.fromkeys(TERMINALS, 0.0) | dict(held) | {swept: voltages[0]}
        meter, channel = self.channels[swept]
        self._in_step = False
        self._bias(levels)
        if (
            isinstance(values, Staircase)
            and len(self.meters) == 1
            and isinstance(meter, Sweeper)
            and meter.can_sweep(channel, values)
        ):
            self._levels[swept] = math.nan  # unknown until it is next forced
            for steps in meter.sweep(channel, values, stop):
                yield [
                    self._point(levels | {swept: step.voltage}, {meter.name: step.readings})
                    for step in steps
                ]
        else:
            timing = self._setup.timing
            self.clock.sleep(timing.hold * hold, stop)
            for voltage in voltages:
                levels[swept] = voltage
                self._force(swept, voltage)
                self.clock.sleep(timing.delay, stop)
                yield [self._point(levels, {m.name: m.read(stop) for m in self.meters})]
        self._in_step = True

    def switch_off(self) -> None:
        """Make safe, and raise if any meter may still be live."""
        if trouble := self.make_safe():
            raise InstrumentError(" ".join(trouble.values()))

    def make_safe(self) -> dict[str, str]:
        """Bring every meter to zero and off. Says what went wrong with any that may be live."""
        if self.live and self._in_step:
            self._ramp_down()
        trouble = {}
        for meter in reversed(self.meters):
            if failure := self._secure(meter):
                trouble[meter.name] = failure
        self._in_step = not trouble
        if not trouble:
            self._setup = None
        return trouble

    def _ramp_down(self) -> None:
        try:
            for terminal in reversed(self.channels):
                self._force(terminal, 0.0)
        except Exception:  # noqa: BLE001 - nothing may keep the outputs from being switched off
            self._in_step = False

    def _secure(self, meter: SourceMeter) -> str:
        failure = ""
        for attempt in range(SAFE_ATTEMPTS):
            if attempt or not self._in_step:
                # An instrument that no longer answers may still obey, so go on regardless.
                _failure_of(meter.resynchronise)
            if not (failure := _failure_of(meter.make_safe)):
                break
        return failure

    def _bias(self, levels: Mapping[Terminal, float]) -> None:
        # The drain is never biased while the body or the source moves.
        if any(levels[t] != self._levels[t] for t in ("body", "source") if t in self.channels):
            self._force("drain", 0.0)
        for terminal in self.channels:
            self._force(terminal, levels[terminal])

    def _force(self, terminal: Terminal, voltage: float) -> None:
        if self._levels[terminal] != voltage:
            meter, channel = self.channels[terminal]
            self._levels[terminal] = math.nan
            meter.force(channel, voltage)
            self._levels[terminal] = voltage

    def _outputs(self, meter: SourceMeter, setup: Setup) -> list[Output]:
        return [
            Output(
                channel,
                setup.compliance[t],
                setup.levels.get(t, ()),
                measured=t in self._measured,
                coarse=t in self._measured and t != "drain",
            )
            for t, (owner, channel) in self.channels.items()
            if owner is meter
        ]

    def _point(
        self, levels: Mapping[Terminal, float], readings: Mapping[str, Mapping[int, Reading]]
    ) -> Point:
        of = {t: readings[self.channels[t][0].name][self.channels[t][1]] for t in self._measured}
        drain, gate = of.pop("drain"), of["gate"]
        status = drain.status
        if any(other.status & Status.COMPLIANCE for other in of.values()):
            status |= Status.OTHER_COMPLIANCE
        voltages = levels["gate"], levels["drain"], levels["source"], levels["body"]
        return Point(time.time(), *voltages, drain.current, gate.current, status, gate.status)


def _failure_of(step: Callable[[], None]) -> str:
    try:
        step()
    except Exception as error:  # noqa: BLE001 - one meter's fault must not leave another live
        return str(error) or repr(error)
    return ""
