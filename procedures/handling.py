"""Bring a device under the SMUs: temperature, then position, then relays, never under bias."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from drivers.bench import Bench
from drivers.errors import InstrumentError, SetupError, Stopped
from drivers.roles import Crosspoint, Die, Matrix, Prober, Stage
from procedures.messages import Event, Outputs, Sink
from procedures.plan import Plan, Temperature, Visit

RETRIES = 2
Result = TypeVar("Result")


@dataclass(frozen=True)
class Equipment:
    """The connected instruments, by role."""

    bench: Bench
    prober: Prober | None = None
    matrix: Matrix | None = None
    stage: Stage | None = None

    def check(self, plan: Plan) -> None:
        """Raise `SetupError` for whatever an instrument would clamp, round or refuse."""
        for device in plan.devices:
            for setup in {id(sweep.setup): sweep.setup for sweep in device.sweeps}.values():
                self.bench.check(setup)
            if any(sweep.routine.holds for sweep in device.sweeps):
                self.bench.check_holding()
            if self.matrix:
                self.matrix.check(device.crosspoints)


class Handler:
    """Remembers where the chuck and relays are, and forgets it whenever a step fails."""

    def __init__(self, equipment: Equipment, sink: Sink, stop: Callable[[], bool]) -> None:
        self._bench, self._prober = equipment.bench, equipment.prober
        self._matrix, self._stage = equipment.matrix, equipment.stage
        self._sink, self._stop = sink, stop
        self._landed_on: tuple[Die, int] | None = None
        self._clear = False  # known to be separated
        self._closed: frozenset[Crosspoint] | None = None
        self._settled_at: Temperature | None = None
        self._visit: Visit | None = None

    def prepare(self, plan: Plan) -> None:
        """Make the outputs safe, whatever an earlier run left, and check what can be checked."""
        setups = [sweep.setup for device in plan.devices for sweep in device.sweeps]
        if ramped := [s for s in {id(s): s for s in setups}.values() if s.ramp_step]:
            self._bench.distrust(min(ramped, key=lambda setup: setup.ramp_step or 0))
        self._bench.switch_off()
        self._sink(Outputs(False))
        if self._matrix:
            self._retry(self._matrix, self._matrix.prepare)
        if self._prober:
            dies = [die or (0, 0) for die in plan.dies]
            subsites = {device.subsite for device in plan.devices}
            self._retry(self._prober, partial(self._prober.prepare, dies, subsites))

    def present(self, visit: Visit) -> float | None:
        """Have the device connected, at its temperature. Returns the stage's, if there is one."""
        if visit is not self._visit:
            self.switch_off()
            self._visit = visit
        kelvin = self._hold_temperature(visit.temperature) if visit.temperature else None
        site = (visit.die or (0, 0), visit.device.subsite)
        if self._prober and site != self._landed_on:
            self.switch_off()
            self._retry(self._prober, partial(self._step, self._prober, site, land=True))
        if self._matrix and visit.device.crosspoints != self._closed:
            self.switch_off()
            self._closed = None
            self._retry(self._matrix, partial(self._matrix.route, visit.device.crosspoints))
            self._closed = visit.device.crosspoints
        return kelvin

    def confirm(self) -> None:
        """Raise unless the meters, the relays and the chuck are still as they were set."""
        self._bench.confirm()
        if self._matrix and (closed := self._closed) is not None:
            self._closed = None
            self._matrix.confirm_route(closed)
            self._closed = closed
        if self._prober and (site := self._landed_on):
            self._landed_on = None
            self._prober.confirm_site(*site)
            self._landed_on = site

    def start_afresh(self, plan: Plan) -> None:
        """After a pause, in which anything may have been changed by hand."""
        self._landed_on = self._closed = self._settled_at = self._visit = None
        self._clear = False
        self._bench.distrust()
        self.prepare(plan)

    def pass_over(self, die: Die, subsite: int) -> None:
        """Step to a site without landing."""
        if self._prober:
            self._retry(self._prober, partial(self._step, self._prober, (die, subsite), land=False))

    def lift(self) -> None:
        """Separate, so that the next `present` lands afresh."""
        self.switch_off()
        if self._prober and not self._clear:
            self._retry(self._prober, partial(self._separate, self._prober))

    def switch_off(self) -> None:
        """Bring the outputs to zero and off, if any is on."""
        if self._bench.live:
            self._bench.switch_off()
            self._sink(Outputs(False))

    def shut_down(self) -> list[str]:
        """Leave everything safe, each step guarded by itself. Returns what could not be done."""
        live = self._bench.make_safe()
        self._bench.watch.disarm()  # it could do no more than has been tried
        trouble = [
            f"{name} MAY STILL BE LIVE. Switch its outputs off by hand. {why}"
            for name, why in live.items()
        ]
        self._sink(Outputs(bool(live)))
        if live and (self._matrix or self._prober):
            trouble.append("The relays and the chuck were left alone, as they may be under bias.")
        if self._matrix and not live:
            open_all = partial(self._matrix.route, ())
            trouble += self._guarded(self._matrix, open_all, "may have relays closed")
        landed: list[str] = []
        if self._prober and not live:
            landed = self._guarded(self._prober, self._prober.park, "may still be in contact")
            trouble += landed
        if self._stage and (live or landed):  # a drifting stage would drag the probes
            trouble.append(f"{self._stage.name} was left at its temperature.")
        elif self._stage:
            trouble += self._guarded(self._stage, self._stage.leave, "may still be heating")
        return trouble

    def _guarded(
        self, instrument: Prober | Matrix | Stage, step: Callable[[], None], danger: str
    ) -> list[str]:
        try:
            self._retry(instrument, step)
        except Exception as error:  # noqa: BLE001 - the other steps must still be taken
            return [f"{instrument.name} {danger}. {error}"]
        return []

    def _separate(self, prober: Prober) -> None:
        self._landed_on = None
        prober.separate()
        self._clear = True

    def _step(self, prober: Prober, site: tuple[Die, int], *, land: bool) -> None:
        if not self._clear:
            self._separate(prober)
        self._clear = False  # until it is known where a move that fails has left the chuck
        prober.move(*site)
        if not land:
            self._clear = True
            return
        if self._stop():
            raise Stopped
        prober.contact()
        self._landed_on = site

    def _hold_temperature(self, wanted: Temperature) -> float:
        assert self._stage is not None, "the recipe is checked for a stage"
        stage, clock = self._stage, self._bench.clock
        if wanted == self._settled_at:
            kelvin = self._retry(stage, stage.temperature).kelvin
            if abs(kelvin - wanted.setpoint) <= wanted.band:
                return kelvin
            self._sink(Event("warning", f"{stage.name} has drifted to {kelvin:.2f} K."))
        self.lift()
        self._sink(Event("info", f"Waiting for {wanted.setpoint:g} K, then {wanted.soak:g} s."))
        self._retry(stage, partial(stage.set_temperature, wanted.setpoint))
        deadline, inside_since = clock.now() + wanted.timeout, None
        while True:
            kelvin, arrived = self._retry(stage, stage.temperature)
            if not arrived or abs(kelvin - wanted.setpoint) > wanted.band:
                inside_since = None
                if clock.now() > deadline:
                    raise SetupError(
                        f"{stage.name} is at {kelvin:.2f} K and has not settled within "
                        f"{wanted.band:g} K of {wanted.setpoint:g} K in {wanted.timeout:g} s."
                    )
            elif inside_since is None:
                inside_since = clock.now()
            if inside_since is not None and clock.now() - inside_since >= wanted.soak:
                self._settled_at = wanted
                return kelvin
            clock.sleep(5.0, self._stop)

    def _retry(self, instrument: Prober | Matrix | Stage, action: Callable[[], Result]) -> Result:
        attempt = 0
        while True:
            try:
                if attempt:
                    instrument.resynchronise()
                return action()
            except InstrumentError as error:
                attempt += 1
                if attempt > RETRIES or isinstance(error, SetupError):
                    raise
                self._sink(Event("warning", f"{error} Trying again ({attempt} of {RETRIES})."))
