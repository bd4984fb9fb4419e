"""One bench that all simulated instruments share.

An SMU sees a device only while the chuck is in contact at its site and the matrix connects all
its pins, so a wrong step or crosspoint gives wrong data.
"""

import math
import random
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from simulated_instruments.physics.aging import Wear
from simulated_instruments.physics.disturbances import Disturbances, Disturber
from simulated_instruments.physics.exposure import Exposure
from simulated_instruments.physics.wafer import Die, Site, Wafer

Channel = tuple[str, int]  # an instrument's name and a channel number
Node = Channel | None  # None is ground
TERMINALS = ("gate", "drain", "source", "body")
BROKEN_GATE_RESISTANCE = 1e3
LINE_CYCLE = 0.02
READING_OVERHEAD = 1e-3
SETTLING_CHARGE = 4e-11  # a range settles in the time that its full current takes to move this
SLOWEST_SETTLING = 0.1
ABSORPTION = 1e-12  # farads of a cable that charge slowly
TURNING = 2.0  # in widths of the loop: the gate's travel over which the current changes branch
COUNTS = 1e5  # steps of the converter in a range


@dataclass(frozen=True)
class Wiring:
    """What drives each terminal, and through which matrix input if there is a matrix."""

    nodes: Mapping[str, Node]
    matrix_inputs: Mapping[str, int] = field(default_factory=dict)
    prober: bool = False
    through: Mapping[Channel, str] = field(default_factory=dict)  # a switch in a channel's cable


@dataclass
class Source:
    """The state of one SMU channel."""

    on: bool = False
    volts: float = 0.0
    compliance: float = 1e-4
    connected: bool = True  # false where it drives other jacks than the cable's, or is not routed
    series_ohms: float = 0.0


class Measurement(NamedTuple):
    """One reading of one channel."""

    current: float
    voltage: float  # less than was set, in compliance
    compliance: bool
    other_compliance: bool
    overflow: bool
    full_scale: float
    seconds: float


class World:
    """Servers hold `lock` while they act on it."""

    def __init__(
        self,
        wafer: Wafer,
        wiring: Wiring,
        *,
        temperature: float = 300.0,
        noise: float = 0.0,
        noise_floor: float = 0.0,
        time_scale: float = 0.0,
        disturbances: Disturbances | None = None,
    ) -> None:
        self.wafer, self.wiring, self.time_scale = wafer, wiring, time_scale
        self.noise, self.noise_floor = noise, noise_floor  # at one line cycle
        self.temperature = temperature
        self.thermometer: Callable[[], float] | None = None  # a stage's, asked at each reading
        self.lock = threading.RLock()
        self.clock = 0.0  # modelled seconds
        self.exposure = Exposure()
        self.spent: dict[tuple[Channel, str], float] = defaultdict(float)  # on integrating, ranging
        self._now: Callable[[], float] = time.monotonic  # by which devices age
        self._aged_at, self._levels_since = self._now(), dict[Channel, float]()
        self._wear: dict[tuple[Die, str], Wear] = {}
        self._place: tuple[Die, str] = wafer.dies[0], ""  # of the device under test
        self.die: Die = wafer.dies[0]
        self.subsite = 0 if wiring.prober else next(iter(wafer.devices.values())).subsite
        self.in_contact = not wiring.prober
        self.crosspoints: frozenset[tuple[int, int]] = frozenset()  # matrix input, pin
        self._sources: dict[Channel, Source] = {}
        self._random = random.Random(wafer.seed)
        self._disturber = Disturber(disturbances or Disturbances(), wafer.seed)
        self._steps: dict[Channel, tuple[float, float]] = {}
        self._by_hand = ""  # the device that an operator has landed on
        self._filled = 0.0  # the share of the slow traps that the gate has left charged
        self._trapped = 0.0  # volts on the threshold
        self._landings = 0  # on this site
        self._broken: set[tuple[Die, str]] = set()
        self._scheduled: dict[str, int] = {}
        self._under_test: tuple[str, Site, dict[str, Node]] | None = None
        self._operating_point: dict[Node, tuple[float, float, bool]] | None = None
        self._reconnect()

    @property
    def live_outputs(self) -> list[Channel]:
        """The channels that are on, or off with a level still set."""
        return [channel for channel, source in self._sources.items() if source.on or source.volts]

    def count_waits(self) -> None:
        """The host adds its waits to `clock`, so devices age by that and not by real time."""
        self._age()
        self._now, self._aged_at, self._levels_since = lambda: self.clock, self.clock, {}

    def source(self, channel: Channel) -> Source:
        """A channel's state. Change it only through `set_source`."""
        return self._sources.setdefault(channel, Source())

    def set_source(
        self,
        channel: Channel,
        *,
        on: bool | None = None,
        volts: float | None = None,
        compliance: float | None = None,
        connected: bool | None = None,
        series_ohms: float | None = None,
    ) -> None:
        """Change a channel, recording what the terminals are exposed to."""
        source = self.source(channel)
        before = self._volts(channel)
        self._age()
        source.connected = source.connected if connected is None else connected
        source.series_ohms = source.series_ohms if series_ohms is None else series_ohms
        source.on = source.on if on is None else on
        source.volts = source.volts if volts is None else volts
        source.compliance = source.compliance if compliance is None else abs(compliance)
        self._operating_point = None
        if self._volts(channel) != before:
            self._steps[channel] = (
                self.clock,
                self._unsettled(channel) + self._volts(channel) - before,
            )
            if channel == self.wiring.nodes.get("gate"):
                self._follow_gate(self._volts(channel) - before)
            voltages = {t: self._volts(self.wiring.nodes.get(t)) for t in TERMINALS}
            lasted = self._aged_at - self._levels_since.get(channel, self._aged_at)
            self._levels_since[channel] = self._aged_at
            for terminal in TERMINALS:
                if self.wiring.nodes.get(terminal) == channel:
                    self.exposure.record(terminal, before, voltages)
                    dwell = self.exposure.dwell.setdefault(terminal, {})
                    dwell[before] = dwell.get(before, 0.0) + lasted

    def measure(
        self,
        channel: Channel,
        cycles: float,
        lowest_range: float = 1e-9,
        *,
        fixed_range: float | None = None,
    ) -> Measurement:
        """Read a channel's current on the lowest decade range that holds it, or on a fixed one.

        Averaging counts as more `cycles`.
        """
        self.exposure.readings += 1
        self._age()
        if self.thermometer and (kelvin := self.thermometer()) != self.temperature:
            self.set_temperature(kelvin)
        if self._due("breakdown") and self._under_test:
            self._broken.add((self.die, self._under_test[0]))
            self._reconnect()
        if self._disturber.has_traps and channel == self.wiring.nodes.get("drain"):
            self._trapped, self._operating_point = self._disturber.next_shift(), None
        if self._operating_point is None:
            self._operating_point = self._solve()
        source = self.source(channel)
        current, voltage, limited = self._operating_point.get(channel, (0.0, source.volts, False))
        others = any(state[2] for node, state in self._operating_point.items() if node != channel)
        if channel == self.wiring.nodes.get("drain") and self._due("compliance"):
            current, limited = math.copysign(source.compliance, source.volts), True
        overflow = channel == self.wiring.nodes.get("drain") and self._due("overflow")
        spread = math.hypot(self.noise * current, self.noise_floor) / math.sqrt(cycles)
        current += self._random.gauss(0, spread) + self._disturber.sizes.offset
        if lasting := self._disturber.sizes.settling_time:
            current += ABSORPTION * self._unsettled(channel) / lasting
        full_scale = max(lowest_range, 10.0 ** math.ceil(math.log10(abs(current) / 1.05 + 1e-30)))
        if fixed_range:
            full_scale, overflow = fixed_range, overflow or abs(current) > 1.05 * fixed_range
        step = full_scale / COUNTS
        settling = min(SETTLING_CHARGE / full_scale, SLOWEST_SETTLING)
        seconds = cycles * LINE_CYCLE + READING_OVERHEAD + settling
        self.spent[channel, "integrating"] += seconds - settling
        self.spent[channel, "ranging"] += settling
        current = round(current * self._disturber.gain(channel, full_scale) / step) * step
        return Measurement(current, voltage, limited, others, overflow, full_scale, seconds)

    def schedule(self, fault: str, after: int) -> None:
        """Let "overflow", "compliance" or "breakdown" strike after that many more readings."""
        self._scheduled[fault] = self.exposure.readings + after

    def move(self, die: Die, subsite: int) -> None:
        """Step the chuck."""
        self._forbid("moved", in_contact=True)
        if (die, subsite) != (self.die, self.subsite):
            self._landings = 0
        self.die, self.subsite = die, subsite
        self._reconnect()

    def present(self, name: str, site: Site) -> None:
        """An operator lands the probes on this device, which need not be on the wafer."""
        self._forbid("moved")
        self.wafer = replace(self.wafer, devices={**self.wafer.devices, name: site})
        self._by_hand, self.subsite, self.in_contact = name, site.subsite, True
        self._reconnect()

    def set_contact(self, in_contact: bool) -> None:
        """Raise the chuck to the probes, or lower it."""
        if in_contact != self.in_contact:
            self._forbid("landed" if in_contact else "lifted")
            self._landings += in_contact
            self.exposure.touchdowns += in_contact
            self.in_contact = in_contact
            self._reconnect()

    def set_crosspoints(self, crosspoints: Iterable[tuple[int, int]]) -> None:
        """Close exactly these relays, each a matrix input and a pin."""
        closed = frozenset(crosspoints)
        if closed != self.crosspoints:
            self._forbid("switched")
            if len({pin for _, pin in closed}) < len(closed):
                self.exposure.violations.append(f"two inputs met on one pin: {sorted(closed)}")
            self.crosspoints = closed
            self._reconnect()

    def note_new_setpoint(self) -> None:
        """A thermal stage has been told to go to another temperature."""
        self._forbid("changed temperature", in_contact=self.wiring.prober)

    def set_temperature(self, kelvin: float) -> None:
        """The stage's actual temperature."""
        self.temperature, self._operating_point = kelvin, None

    def _age(self) -> None:
        """Catch up with the time that has passed at the present bias."""
        before, self._aged_at = self._aged_at, self._now()
        if self._under_test and self._under_test[1].aging:
            _, site, nodes = self._under_test
            source, sign = self._volts(nodes["source"]), site.mosfet.polarity
            gate, drain = (sign * (self._volts(nodes[t]) - source) for t in ("gate", "drain"))
            volts = max(gate, drain) if gate > 0 and site.defect != "open" else 0.0
            self._wear[self._place].endure(self._aged_at - before, volts, self.temperature)
            self._operating_point = None

    def _follow_gate(self, step: float) -> None:
        """The way down finds the traps filled, and the way up finds them empty."""
        if self._under_test and (site := self._under_test[1]).hysteresis:
            goal = float(site.mosfet.polarity * step < 0)
            kept = math.exp(-abs(step / site.hysteresis) / TURNING)
            self._filled = goal + (self._filled - goal) * kept

    def _forbid(self, action: str, *, in_contact: bool = False) -> None:
        if any(source.on for source in self._sources.values()):
            self.exposure.violations.append(f"{action} under bias at die {self.die}")
        if in_contact and self.in_contact:
            self.exposure.violations.append(f"{action} in contact at die {self.die}")

    def _due(self, fault: str) -> bool:
        if self.exposure.readings <= self._scheduled.get(fault, math.inf):
            return False
        del self._scheduled[fault]
        return True

    def _volts(self, node: Node) -> float:
        return self.source(node).volts * self._drives(node) if node else 0.0

    def _drives(self, channel: Channel) -> bool:
        return self.source(channel).on and self.source(channel).connected

    def _unsettled(self, channel: Channel) -> float:
        """The volts of its past steps that the cable's dielectric has yet to follow."""
        lasting, (when, volts) = (
            self._disturber.sizes.settling_time,
            self._steps.get(channel, (0, 0)),
        )
        return volts * math.exp((when - self.clock) / lasting) if lasting else 0.0

    def _reconnect(self) -> None:
        """Find the device that has all its pins connected, and what drives them."""
        self._age()
        self._under_test = self._operating_point = None
        self._filled = 0.0
        by_input = {n: self.wiring.nodes.get(t) for t, n in self.wiring.matrix_inputs.items()}
        by_pin = {pin: by_input[n] for n, pin in self.crosspoints if n in by_input}
        for name, nominal in self.wafer.devices.items():
            if (
                not self.in_contact
                or nominal.subsite != self.subsite
                or self._by_hand not in ("", name)
            ):
                continue
            if not by_input:
                nodes = {t: self.wiring.nodes.get(t) for t in TERMINALS}
            elif all(nominal.pins.get(t) in by_pin for t in TERMINALS):
                nodes = {t: by_pin[nominal.pins[t]] for t in TERMINALS}
            else:
                continue
            site = self.wafer.site(name, self.die)
            if (self.die, name) in self._broken:
                site = replace(site, defect="gate_short")
            self._under_test, self._place = (name, site, nodes), (self.die, name)
            if site.aging:
                self._wear.setdefault(self._place, Wear(site.aging))
            return

    def _solve(self) -> dict[Node, tuple[float, float, bool]]:
        """Each driven terminal's current and voltage, and whether it is in compliance."""
        if self._under_test is None:
            return {}
        _, site, nodes = self._under_test
        floating = any(node is not None and not self._drives(node) for node in nodes.values())
        missed = site.defect == "missed_contact" and self._landings < 2
        flicker = site.defect == "bad_contact" and self._random.random() < 0.3
        if floating or missed or flicker or site.defect == "open":
            return {}
        limit = {t: math.inf if n is None else self.source(n).compliance for t, n in nodes.items()}
        v = {terminal: self._volts(node) for terminal, node in nodes.items()}

        v_gs, v_ds, v_bs = (v[terminal] - v["source"] for terminal in ("gate", "drain", "body"))
        broken = site.defect == "gate_short"
        leak = site.mosfet.gate_current(v_gs, v_ds, v_bs, self.temperature)
        gate = v_gs / BROKEN_GATE_RESISTANCE if broken else leak
        if gate_limited := abs(gate) > limit["gate"]:
            v_gs *= (limit["gate"] / abs(gate)) ** (1 if broken else 1 / 4)
            gate = math.copysign(limit["gate"], gate)

        shift = self._trapped + self._filled * site.hysteresis
        shift += self._wear[self._place].shift if site.aging else 0.0

        def drain_current(v_ds: float) -> float:
            if site.defect == "short":
                return v_ds / site.short_resistance
            felt = v_gs - site.mosfet.polarity * shift
            channel = site.mosfet.channel_current(felt, v_ds, v_bs, self.temperature)
            return channel + site.mosfet.junction_current(v_ds - v_bs, self.temperature)

        if ohms := sum(self.source(n).series_ohms for n in (nodes["drain"], nodes["source"]) if n):
            applied, low = v_ds, 0.0
            for _ in range(40):
                middle = (low + v_ds) / 2
                short = abs(middle + ohms * drain_current(middle)) < abs(applied)
                low, v_ds = (middle, v_ds) if short else (low, middle)
        drain, most = drain_current(v_ds), min(limit["drain"], limit["source"])
        if limited := abs(drain) > most:
            drain, low = math.copysign(most, drain), 0.0
            for _ in range(20):
                middle = (low + v_ds) / 2
                low, v_ds = (middle, v_ds) if abs(drain_current(middle)) < most else (low, middle)
        body = -site.mosfet.junction_current(v["drain"] - v["body"], self.temperature)
        if body_limited := abs(body) > limit["body"]:
            body = math.copysign(limit["body"], body)
        return {
            nodes["body"]: (body, v["body"], body_limited),
            nodes["source"]: (-drain - gate - body, v["source"], limited and most < limit["drain"]),
            nodes["gate"]: (gate, v["source"] + v_gs, gate_limited),
            nodes["drain"]: (
                drain,
                v["source"] + v_ds + ohms * drain,
                limited and most == limit["drain"],
            ),
        }
