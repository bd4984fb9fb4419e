"""What lies on the chuck: each site's device, with the wafer's trends, mismatch and defects."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from simulated_instruments.physics.aging import Aging
from simulated_instruments.physics.device import Mosfet
from simulated_instruments.physics.replay import Replay

Die = tuple[int, int]
Defect = Literal["", "open", "short", "gate_short", "bad_contact", "missed_contact"]


@dataclass(frozen=True)
class Site:
    """One device on one die."""

    mosfet: Mosfet | Replay
    subsite: int = 0
    pins: Mapping[str, int] = field(default_factory=dict)
    defect: Defect = ""
    short_resistance: float = 10.0
    hysteresis: float = 0.0  # volts on the size of V_T, on the way from on to off
    aging: Aging | None = None


@dataclass(frozen=True)
class Wafer:
    """The same devices on every die. Trends change |V_T| and are per die step from the origin."""

    devices: Mapping[str, Site]
    dies: tuple[Die, ...] = ((0, 0),)
    seed: int = 0
    radial_trend: float = 0.0
    x_trend: float = 0.0
    y_trend: float = 0.0
    mismatch: float = 0.0
    a_vt: float = 0.0  # volt metres: Pelgrom's coefficient, for the difference within a pair
    edge_leakage: float = 0.0  # more junction leakage on the outer dies
    opens: float = 0.0
    shorts: float = 0.0
    bad_contacts: float = 0.0
    missed_contacts: float = 0.0

    def site(self, name: str, die: Die = (0, 0)) -> Site:
        """The device as it came out on that die, whatever the order of visits."""
        nominal = self.devices[name]
        chance = random.Random(f"{self.seed} {name} {die}")
        x, y = die
        shift = self.radial_trend * (x * x + y * y) + self.x_trend * x + self.y_trend * y
        shift += chance.gauss(0, self.mismatch)
        shares: dict[Defect, float] = {
            "open": self.opens,
            "short": self.shorts / 2,
            "gate_short": self.shorts / 2,
            "bad_contact": self.bad_contacts,
            "missed_contact": self.missed_contacts,
        }
        weights = [*shares.values(), max(1 - sum(shares.values()), 0)]
        defect = chance.choices([*shares, nominal.defect], weights)[0]
        mosfet = nominal.mosfet
        if isinstance(mosfet, Mosfet):
            shift += chance.gauss(0, self.a_vt / math.sqrt(2 * mosfet.width * mosfet.length))
            if self.edge_leakage and die in self._edge:
                leakage = mosfet.junction_leakage + self.edge_leakage
                mosfet = replace(mosfet, junction_leakage=leakage)
        return replace(nominal, mosfet=mosfet.shifted(shift), defect=defect)

    @cached_property
    def _edge(self) -> set[Die]:
        dies = set(self.dies)
        return {(x, y) for x, y in dies if {(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)} - dies}
