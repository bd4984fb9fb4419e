"""Source meters seen by terminal: sweep one terminal, hold the others, and make all safe."""

import math
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, cast, get_args

from drivers.errors import InstrumentError, SetupError, Stopped
from drivers.securing import RAMP_GRID, Source, secure
from drivers.source_meter import (
    Output,
    Reading,
    SourceMeter,
    Sparing,
    Staircase,
    Status,
    Sweeper,
    Timing,
)

Terminal = Literal["body", "source", "gate", "drain"]
TERMINALS: tuple[Terminal, ...] = get_args(Terminal)  # in the order in which they are biased
MEASURED: tuple[Terminal, ...] = ("drain", "gate")
TAKEN_OVER = (
    "The run stopped answering, so its guard has switched the outputs off. It ends here, as the "
    "bench may have been touched since."
)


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
    i_s: float = math.nan
    i_b: float = math.nan
    i_range: float = math.nan  # the full scale on which i_d was read
    stress_time: float = math.nan  # so far, for a reading under a held bias


@dataclass(frozen=True)
class Setup:
    """All that the meters must be ready for while they measure one group of sweeps."""

    levels: Mapping[Terminal, tuple[float, ...]]
    compliance: Mapping[Terminal, float]
    timing: Timing
    max_step: float | None = None
    lowest_range: float | None = None  # of the drain, and of the source
    fixed_range: float | None = None  # of the drain
    also_read: tuple[Terminal, ...] = ()  # besides drain and gate, where they have an SMU
    gate_at_ends: bool = False  # and between them it is only watched for compliance

    @property
    def ramp_step(self) -> float | None:
        """`max_step`, if any change of level could exceed it."""
        spans = (max(0, *levels) - min(0, *levels) for levels in self.levels.values() if levels)
        return self.max_step if self.max_step and max(spans) > self.max_step + 1e-9 else None

    def widest(self, a: Terminal, b: Terminal) -> float:
        """The most voltage between two terminals. Each starts from 0 V and returns to it."""
        first, second = ((0.0, *self.levels.get(terminal, ())) for terminal in (a, b))
        return max(max(first) - min(second), max(second) - min(first))


class Clock:
    """Real time. A simulated run has a clock that need not wait."""

    def now(self) -> float:
        """Seconds since some fixed moment. A bias stays on while the computer sleeps."""
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        return time.monotonic()

    def sleep(self, seconds: float, stop: Callable[[], bool]) -> None:
        """Wait, raising `Stopped` on request."""
        deadline = time.monotonic() + seconds
        while not stop():
            if (left := deadline - time.monotonic()) <= 0:
                return
            time.sleep(min(left, 0.1))
        raise Stopped


class Cable(NamedTuple):
    """How an SMU reaches its terminal."""

    remote_sense: bool = False
    through: str = ""


class Watch:
    """Is told enough to make the bench safe from outside. As it stands, it does nothing."""

    def arm(self, outputs: Sequence[Output], max_step: float | None) -> None:
        """These outputs, one for each terminal, are about to be switched on at 0 V."""

    def level(self, terminal: int, voltage: float) -> None:
        """The terminal with this number is about to go there."""

    def disarm(self) -> None:
        """There is no more to be done for the outputs."""

    def alive(self) -> bool:
        """The measuring thread is still at work. False once the watch has taken over."""
        return True

    def has_acted(self) -> bool:
        """Whether it has switched the outputs off since `arm`. It waits until that is done."""
        return False


class Bench:
    """The meters and the terminals that they drive. A terminal that is not named is grounded."""

    def __init__(
        self,
        channels: Mapping[Terminal, tuple[SourceMeter, int]],
        clock: Clock | None = None,
        cables: Mapping[Terminal, Cable] | None = None,
    ) -> None:
        self.channels = {t: channels[t] for t in TERMINALS if t in channels}
        self.meters = list({m.name: m for m, _ in self.channels.values()}.values())
        self._cables = dict.fromkeys(self.channels, Cable()) | dict(cables or {})
        self.clock, self.watch = clock or Clock(), Watch()
        self.halted = False  # any thread may set it, to end all measuring
        self._setup: Setup | None = None
        self._max_step: float | None = None
        self._allowed: dict[Terminal, frozenset[float]] = {}
        self._sources = {t: Source(m, Output(n, 0, ())) for t, (m, n) in self.channels.items()}
        self._in_step = True  # no exchange was left unfinished
        self._on_release: Callable[[], None] | None = None  # of a bias that is being held

    @property
    def live(self) -> bool:
        """Whether any output may be on."""
        return self._setup is not None

    @property
    def can_spare_the_gate(self) -> bool:
        """Whether time is saved by reading its current only at the ends."""
        return isinstance(self.channels["gate"][0], Sparing)

    def check(self, setup: Setup) -> None:
        """Refuse what the instruments cannot do exactly. Sends nothing."""
        if setup.ramp_step and setup.ramp_step < RAMP_GRID:
            raise SetupError(
                f"max_step must be at least {RAMP_GRID:g} V, not {setup.max_step:g} V."
            )
        for meter in self.meters:
            drops = f"{meter.name} drops its outputs between measurements, so it cannot"
            if len(self.meters) > 1 and not meter.holds_bias:
                raise SetupError(
                    f"{drops} share a device with another instrument. "
                    "Put every terminal on it, or none."
                )
            if setup.ramp_step and not meter.holds_bias:
                raise SetupError(
                    f"{drops} keep to a max_step of {setup.max_step:g} V. Use another instrument, "
                    "or leave max_step out if the device can bear the whole swing at once."
                )
            meter.check(self._outputs(meter, setup), setup.timing)

    def check_holding(self) -> None:
        """Refuse unless a bias can be held."""
        for meter in self.meters:
            if not meter.holds_bias:
                raise SetupError(
                    f"{meter.name} drops its outputs between measurements, so it cannot hold a "
                    "stress. Use another instrument."
                )

    def configure(self, setup: Setup) -> None:
        """Switch the outputs on at 0 V, unless they already are for this setup."""
        if setup == self._setup:
            return
        if self.live:
            self.switch_off()
        self._adopt(setup, 0.0)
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
        ends: Collection[float] | None = None,
    ) -> Iterator[list[Point]]:
        """Take `swept` through the values, yielding readings as they come.

        `ends` are where the gate's current is always read, if not at the lowest and the highest.
        """
        assert self._setup is not None, "configure comes first"
        voltages = values.values() if isinstance(values, Staircase) else values
        levels = dict.fromkeys(TERMINALS, 0.0) | dict(held) | {swept: voltages[0]}
        self._refuse_strays({t: [v] for t, v in levels.items()} | {swept: voltages})
        meter, channel = self.channels[swept]
        stop, self._in_step = self.watched(stop), False
        self._bias(levels, drain_first=self._on_release is not None)
        spares = self._setup.gate_at_ends and self.can_spare_the_gate
        if (
            isinstance(values, Staircase)
            and not spares  # its own sweep could not look at the gate when a status calls for it
            and len(self.meters) == 1
            and self._max_step is None  # its own sweep jumps at the end, and when it is aborted
            and isinstance(meter, Sweeper)
            and meter.can_sweep(channel, values)
        ):
            self._sources[swept].level, self._sources[swept].settled = math.nan, False
            for steps in meter.sweep(channel, values, stop):
                yield [
                    self._point(levels | {swept: step.voltage}, {meter.name: step.readings})
                    for step in steps
                ]
        else:
            ends = (min(voltages), max(voltages)) if ends is None else ends
            yield from self._step(swept, voltages, levels, stop, hold, ends if spares else None)
        self._in_step = True

    def hold(
        self, held: Mapping[Terminal, float], on_release: Callable[[], None] | None = None
    ) -> None:
        """Apply these levels and leave them on. `on_release` hears the moment when they end."""
        assert self._setup is not None, "configure comes first"
        levels = dict.fromkeys(TERMINALS, 0.0) | dict(held)
        self._refuse_strays({t: [v] for t, v in levels.items()})
        self._in_step = False
        self._bias(levels, drain_first=True)
        self._in_step, self._on_release = True, on_release

    def read(self, stop: Callable[[], bool]) -> Point:
        """One reading at the levels that are held."""
        levels = dict.fromkeys(TERMINALS, 0.0) | {t: s.level for t, s in self._sources.items()}
        self._in_step = False
        point = self._read(levels, self.watched(stop))
        self._in_step = True
        return point

    def watched(self, stop: Callable[[], bool]) -> Callable[[], bool]:
        """For any wait under bias: it also shows the watch that this thread is alive."""

        def stopping() -> bool:
            if not self.watch.alive():
                raise SetupError(TAKEN_OVER)
            return self.halted or stop()

        return stopping

    def confirm(self) -> None:
        """Raise unless the outputs are still as they were set. Only then does a sweep count."""
        self._in_step = False
        for meter in self.meters:
            own = [source for source in self._sources.values() if source.meter is meter]
            meter.confirm({source.output.channel: source.level for source in own})
        self.check_watch()
        self._in_step = True

    def check_watch(self) -> None:
        """Raise `SetupError` if the watch has had to switch the outputs off."""
        if self.watch.has_acted():
            raise SetupError(TAKEN_OVER)

    def distrust(self, like: Setup | None = None) -> None:
        """Assume nothing of the meters. Outputs found on will be lowered as gently as `like`'s."""
        if like and like.ramp_step and not self.live:
            self._adopt(like, math.nan)
        self._in_step = False

    def switch_off(self) -> None:
        """Make safe, and raise if any meter may still be live."""
        if trouble := self.make_safe():
            raise InstrumentError(" ".join(trouble.values()))

    def make_safe(self) -> dict[str, str]:
        """Bring every meter to zero and off. Says what went wrong with any that may be live."""
        if self.watch.has_acted():
            self._in_step, self._max_step = False, None
        if self._in_step:  # else the bias stays on for as long as the link takes to recover
            self._release()
        sources = list(self._sources.values())
        trouble = secure(sources, self._max_step, in_step=self._in_step, lower=self.live)
        self._release()
        self._in_step = not trouble
        if not trouble:
            self._setup = self._max_step = None
            self.watch.disarm()
        return trouble

    def _release(self) -> None:
        tell, self._on_release = self._on_release, None
        if tell:
            tell()

    def _refuse_strays(self, wanted: Mapping[Terminal, Sequence[float]]) -> None:
        for terminal, voltages in wanted.items():
            if stray := set(voltages) - self._allowed.get(terminal, {0.0}):
                raise SetupError(f"{min(stray):g} V on the {terminal} is not in the checked plan.")

    def _adopt(self, setup: Setup, level: float) -> None:
        sources = {
            t: Source(self.channels[t][0], output, level, not math.isnan(level))
            for t, output in self.outputs(setup).items()
        }
        self.watch.arm([source.output for source in sources.values()], setup.ramp_step)
        for number, source in enumerate(sources.values() if setup.ramp_step else ()):
            source.on_move = partial(self.watch.level, number)
        self._allowed = {t: frozenset((0.0, *setup.levels.get(t, ()))) for t in self.channels}
        self._setup, self._max_step, self._sources = setup, setup.ramp_step, sources
        self._in_step = False

    def _step(
        self,
        swept: Terminal,
        voltages: Sequence[float],
        levels: dict[Terminal, float],
        stop: Callable[[], bool],
        hold: bool,
        ends: Collection[float] | None,
    ) -> Iterator[list[Point]]:
        assert self._setup is not None
        timing = self._setup.timing
        self._wait(timing.hold * hold, stop)
        for voltage in voltages:
            levels[swept] = voltage
            self._sources[swept].move(voltage, self._max_step)
            self._wait(timing.delay, stop)
            point = self._read(levels, stop, sparing=ends is not None and voltage not in ends)
            self._in_step = True  # the caller may leave off here
            yield [point]
            self._in_step = False

    def _read(
        self, levels: Mapping[Terminal, float], stop: Callable[[], bool], *, sparing: bool = False
    ) -> Point:
        # A reading that is cut short needs a device clear, at which some instruments let go.
        while_reading = (lambda: not self.watch.alive()) if self._max_step else stop
        gate, channel = self.channels["gate"]
        spare = cast("Sparing", gate).read_sparing if sparing else None
        readings = {
            meter.name: {channel: Reading(math.nan), **spare(channel, while_reading)}
            if spare and meter is gate
            else meter.read(while_reading)
            for meter in self.meters
        }
        return self._point(levels, readings)

    def _wait(self, seconds: float, stop: Callable[[], bool]) -> None:
        self._in_step = True
        self.clock.sleep(seconds, stop)
        self._in_step = False

    def _bias(self, levels: Mapping[Terminal, float], *, drain_first: bool) -> None:
        self._release()
        # Into and out of a stress, one side's gate must not meet the other side's higher drain.
        if drain_first and abs(levels["drain"]) < abs(self._sources["drain"].level):
            self._sources["drain"].move(levels["drain"], self._max_step)
        # The drain is never biased while the body or the source moves.
        if any(levels[t] != s.level for t, s in self._sources.items() if t in ("body", "source")):
            self._sources["drain"].move(0.0, self._max_step)
        for terminal, source in self._sources.items():
            source.move(levels[terminal], self._max_step)

    def outputs(self, setup: Setup) -> dict[Terminal, Output]:
        """What each terminal's channel is to do."""
        wanted = (*MEASURED, *setup.also_read)
        # An instrument flags its other channels' compliance, but not another instrument's.
        measured = wanted if len(self.meters) == 1 else tuple(self.channels)
        ranged = [t for t in wanted if t in ("drain", "source")]
        return {
            t: Output(
                channel,
                setup.compliance[t],
                setup.levels.get(t, ()),
                measured=t in measured,
                coarse=t in measured and (t == "gate" or t not in wanted),
                fragile=t == "gate",
                lowest_range=setup.lowest_range if t in ranged else None,
                fixed_range=setup.fixed_range if t == "drain" else None,
                **self._cables[t]._asdict(),
            )
            for t, (_, channel) in self.channels.items()
        }

    def _outputs(self, meter: SourceMeter, setup: Setup) -> list[Output]:
        return [out for t, out in self.outputs(setup).items() if self.channels[t][0] is meter]

    def _point(
        self, levels: Mapping[Terminal, float], readings: Mapping[str, Mapping[int, Reading]]
    ) -> Point:
        of = {
            terminal: readings[source.meter.name][source.output.channel]
            for terminal, source in self._sources.items()
            if source.output.measured
        }
        drain, gate = of.pop("drain"), of["gate"]
        status = drain.status
        if any(other.status & Status.COMPLIANCE for other in of.values()):
            status |= Status.OTHER_COMPLIANCE
        return Point(
            time.time(),
            *(levels["gate"], levels["drain"], levels["source"], levels["body"]),
            *(drain.current, gate.current, status, gate.status),
            of["source"].current if "source" in of else math.nan,
            of["body"].current if "body" in of else math.nan,
            drain.full_scale or math.nan,
        )
