"""Choose the gate voltages of an adaptive sweep: find the threshold, then read around it."""

import math
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.bench import Point
from procedures.messages import Event, Sink
from procedures.plan import Sweep, Visit
from station.analysis.batching import stack
from station.curves import MeasuredCurve
from station.extraction.arrays import Floats
from station.extraction.batch import Settings
from station.extraction.engine import as_threshold, measure
from station.extraction.methods import METHODS
from station.extraction.preparing.baseline import KNEE
from station.extraction.preparing.fitted import Estimate, Fitted, blur
from station.extraction.reasons import Reason
from station.readers.run_file import SPOILT

# In units of n U_T from threshold. Depth tells more than density, as it fixes gm/I_D's maximum.
HIGHEST = 8.0
FIRST_LOWEST, DEEPER, DEEPEST = -11.0, 3.0, -20.0  # no bench has the range to go lower
FIRST_SPACING, FINER, FINEST = 1.0, 0.6, 0.2  # any closer, and the full sweep costs little more
# Where the knee is known and the target is this share of n U_T or more, ten readings meet it on
# measured and simulated devices about as often as twenty do.
LOOSE, SPARSE = 0.04, 2.0
SPARE = 0.5  # of the target: the error bar that a shorter integration may be expected to give
NEAR = 0.6  # of the spacing: a reading this close to a wanted one stands in for it
IN_FLOOR = 2  # readings of the floor, beyond which going lower shows nothing new
HIDDEN_SHARE = 0.3  # of the target: more than this hidden is worth three cheap readings
WORTHWHILE = 2.0  # short of the target, the full sweep must shrink the error bar this many times
# Doubts that the readings around the knee settle as well as the full sweep could.
FOR_WANT_OF_DEPTH = (Reason.NONE, Reason.IMPRECISE, Reason.NO_PLATEAU)

# The scout works in ln I_D below the on end.
SCOUTED_DEPTH = 8.0  # weak inversion, for any sweep that ends within a few volts of threshold
TRUSTED_DEPTH = 10.0  # a step that ends lower may lie in the floor
SCOUTED_GAP = 3.5  # a wider one between two readings could hide the knee
FIRST_SCOUTED, MOST_SCOUTED = 7, 20


class Knee(NamedTuple):
    """Where a curve turns on, mirrored to NMOS, and how well that is known."""

    v_t: float
    scale: float  # n U_T
    sigma: float = np.inf
    lasting: float = 0.0  # the part of sigma that a finer step leaves: the hidden top, and traps
    trusted: bool = False
    in_floor: bool = False


class AdaptivePlanner:
    """The precision is that of `tcr`. One planner serves a run, and learns from each sweep."""

    def __init__(self, kelvin: float | None, sink: Sink) -> None:
        self._kelvin, self._sink = kelvin, sink
        self._last: dict[object, Knee] = {}
        self._warned: set[object] = set()
        self._needs: dict[object, dict[object, float]] = defaultdict(dict)  # cycles, by sweep
        self._cycles = 1.0  # of the sweep in progress

    def integration(self, visit: Visit, sweep: Sweep) -> float:
        """The most that any sweep of this setup has needed, since a change means switching off.

        Less than one line cycle would let in the hum of the mains.
        """
        needs, allowed = (
            self._needs[visit.device.name, id(sweep.setup)],
            sweep.setup.timing.integration,
        )
        alike = (_name_of(visit, s) for s in visit.device.sweeps if s.setup is sweep.setup)
        self._cycles = min(max(needs.get(name, allowed) for name in alike), allowed)
        return self._cycles

    def _learn(self, visit: Visit, sweep: Sweep, knee: Knee | None) -> None:
        """The error bar is taken to grow as all noise would. One miss ends the saving for good."""
        assert sweep.precision is not None
        needs, name = self._needs[visit.device.name, id(sweep.setup)], _name_of(visit, sweep)
        if not (knee and knee.trusted and knee.sigma <= sweep.precision):
            needs[name] = math.inf
        elif name not in needs:
            needs[name] = max(
                math.ceil(self._cycles * (knee.sigma / SPARE / sweep.precision) ** 2), 1
            )
            if needs[name] < self._cycles and not sweep.age:
                text = f'"{visit.device.name}" needs an integration of only {needs[name]}'
                self._sink(Event("info", f"{text} at V_DS = {sweep.held['drain']:g} V."))

    def choose(self, visit: Visit, sweep: Sweep, taken: Sequence[Point]) -> Iterator[list[float]]:
        """See `Planner`."""
        kelvin = visit.temperature.setpoint if visit.temperature else self._kelvin
        curve = _Growing(visit.device.polarity, sweep, taken, kelvin)
        # The same sweep on the last die, or else this device's last sweep.
        keys = _name_of(visit, sweep), visit.device.name
        knee = next((self._last[key] for key in keys if key in self._last), None)
        assert sweep.precision is not None
        spacing = SPARSE if knee and sweep.precision >= LOOSE * knee.scale else FIRST_SPACING
        if knee:
            yield from curve.cover(knee, FIRST_LOWEST, spacing)
            knee = curve.extracted()
        spacing = spacing if knee else FIRST_SPACING
        knee = knee or (yield from curve.scout())
        if knee and (knee := (yield from self._refine(visit, sweep, curve, knee, spacing))):
            self._last |= dict.fromkeys(keys, knee)
            self._learn(visit, sweep, knee)
            return
        yield from curve.rest()
        if knee := curve.extracted():
            self._last |= dict.fromkeys(keys, knee)
            self._warn_if_short(visit, sweep, knee, knee.sigma)
            self._learn(visit, sweep, None)

    def _refine(
        self, visit: Visit, sweep: Sweep, curve: "_Growing", start: Knee, spacing: float
    ) -> Generator[list[float], None, Knee | None]:
        """Read deeper, then closer, while that helps. Returns None if the full sweep is due."""
        assert sweep.precision is not None
        knee: Knee | None = start
        lowest, target = FIRST_LOWEST, sweep.precision
        while spacing >= FINEST:
            for _ in range(2):  # again if the answer has moved away from the readings
                if knee and (more := list(curve.cover(knee, lowest, spacing))):
                    yield from more
                    knee = curve.extracted()
            if not knee:
                return None
            met = knee.trusted and knee.sigma <= target
            can_deepen = lowest > DEEPEST and not knee.in_floor and not curve.is_at_start()
            if can_deepen and (knee.lasting > HIDDEN_SHARE * target or not met):
                lowest -= DEEPER
                continue
            if met:
                return knee
            if spacing > FIRST_SPACING:
                spacing = FIRST_SPACING
                continue
            reach = curve.reach(knee)
            if self._warn_if_short(visit, sweep, knee, reach):
                return None if knee.trusted and WORTHWHILE * reach < knee.sigma else knee
            spacing *= FINER
        return None

    def _warn_if_short(self, visit: Visit, sweep: Sweep, knee: Knee, reach: float) -> bool:
        """Whether the target is out of reach. That is said once for each sweep of a device."""
        assert sweep.precision is not None
        short = reach > sweep.precision or not knee.trusted
        if short and (key := _name_of(visit, sweep)) not in self._warned:
            self._warned.add(key)
            if knee.trusted and knee.lasting < reach / WORTHWHILE:
                cure = "Noise sets the limit: raise the integration"
            elif knee.in_floor:
                cure = "The floor or traps set the limit: raise the integration, use ekv or cc"
            else:
                cure = "The sweep's start or traps set the limit: start lower"
            found = (
                f"can reach about {reach * 1e3:.2g} mV" if knee.trusted else "has a doubtful tcr"
            )
            text = (
                f'"{visit.device.name}" {found} at V_DS = {sweep.held["drain"]:g} V, '
                f"not {sweep.precision * 1e3:g} mV. {cure}, or ask for less precision."
            )
            self._sink(Event("warning", text))
        return short


def _name_of(visit: Visit, sweep: Sweep) -> object:
    """The same on every die, and at every age."""
    return visit.device.name, id(sweep.setup), tuple(sweep.held.values())


def _outlook(fit: Fitted) -> Estimate:
    """`tcr`, with what tells how to improve it."""
    found = as_threshold(METHODS["tcr"])(fit)
    known = {"lasting": blur(found.value), "floor": fit.floor.readings}
    return replace(found, details=found.details | known)


class _Growing:
    """The readings so far, mirrored to NMOS. Each generator yields voltages to be read."""

    def __init__(
        self, sign: int, sweep: Sweep, taken: Sequence[Point], kelvin: float | None
    ) -> None:
        self._sign, self._sweep, self._taken, self._kelvin = sign, sweep, taken, kelvin
        self._grid = np.sort(sign * np.array(sweep.voltages()))

    def scout(self) -> Generator[list[float], None, Knee | None]:
        """Come down from the on end, where readings are quick, and stop short of the floor."""
        for v_g in np.linspace(self._grid[-1], self._grid[0], FIRST_SCOUTED):
            yield from self._ask([v_g])
            v, level = self._levels()
            if len(v) > 1 and level[v >= v_g - 1e-9].min(initial=0) < -SCOUTED_DEPTH:
                break
        for _ in range(MOST_SCOUTED):
            v, level = self._levels()
            wide = (np.diff(level) > SCOUTED_GAP) & (level[1:] > -TRUSTED_DEPTH)
            if not (more := list(self._ask((v[1:] + v[:-1])[wide] / 2))):
                break
            yield from more
        v, level = self._levels()
        if len(v) < 4 or level.min() > -SCOUTED_DEPTH / 2:
            return None
        slope, middle = np.diff(level) / np.diff(v), (v[1:] + v[:-1]) / 2
        peak = int(np.argmax(slope * (level[1:] > -TRUSTED_DEPTH)))
        falling = np.minimum.accumulate(slope[peak:])
        v_t = np.interp(-KNEE * slope[peak], -falling, middle[peak:])
        return Knee(float(v_t), float(1 / slope[peak])) if slope[peak] > 0 else None

    def cover(self, knee: Knee, lowest: float, spacing: float) -> Iterator[list[float]]:
        """Fill the gaps between weak and strong inversion."""
        wanted = knee.v_t + knee.scale * np.arange(lowest, HIGHEST + spacing / 2, spacing)
        return self._ask(wanted, NEAR * spacing * knee.scale)

    def rest(self) -> Iterator[list[float]]:
        """The full sweep."""
        return self._ask(self._grid)

    def is_at_start(self) -> bool:
        """Whether the off end of the sweep has been read."""
        return any(self._sign * point.v_g < self._grid[1] + 1e-9 for point in self._taken)

    def reach(self, knee: Knee) -> float:
        """The error bar to be expected of the full sweep."""
        read = self._sign * np.array([point.v_g for point in self._taken])
        useful = (self._grid >= read.min()) & (self._grid <= knee.v_t + HIGHEST * knee.scale)
        share = min(np.isin(self._grid[useful], read).mean(), 1) if useful.any() else 1
        return float(np.sqrt(knee.lasting**2 + (knee.sigma**2 - knee.lasting**2) * share))

    def extracted(self) -> Knee | None:
        """None if there is no value, or a doubt that calls for the whole curve."""
        v_g, i_d, i_g, status, i_range = np.array(
            [(p.v_g, p.i_d, p.i_g, p.drain_status & SPOILT, p.i_range) for p in self._taken]
        ).T
        curve = MeasuredCurve(
            v_g,
            i_d,
            self._sweep.held["drain"],
            temperature=self._kelvin,
            polarity="n" if self._sign > 0 else "p",
            i_g=i_g,
            flagged=status,
            partial=len(v_g) < len(self._grid),
            further={} if np.isnan(i_range[0]) else {"i_range": i_range},
        )
        (found,) = measure(stack([curve], [0]), Settings(), [_outlook])
        if found.reason[0] not in FOR_WANT_OF_DEPTH:
            return None
        known = {name: float(values[0]) for name, values in found.details.items()}
        return Knee(
            self._sign * found.value[0],
            1 / known["gm_id_max"],
            found.sigma[0],
            known["lasting"],
            trusted=not found.reason[0],
            in_floor=known["floor"] >= IN_FLOOR,
        )

    def _ask(self, wanted: Sequence[float] | Floats, near: float = 0) -> Iterator[list[float]]:
        """The nearest voltages of the grid, in the recipe's order, less those near a reading."""
        grid, read = self._grid, self._sign * np.array([point.v_g for point in self._taken])
        index = np.unique(np.interp(wanted, grid, np.arange(len(grid))).round().astype(int))
        distance = np.abs(grid[index, None] - read).min(axis=1, initial=np.inf)
        new = set((self._sign * grid[index[distance > max(near, 1e-9)]]).tolist())
        if new:
            yield [v_g for v_g in self._sweep.voltages() if v_g in new]

    def _levels(self) -> tuple[Floats, Floats]:
        """V_G in rising order, and ln I_D against the highest."""
        usable = sorted(
            (self._sign * p.v_g, self._sign * p.i_d)
            for p in self._taken
            if not p.drain_status & SPOILT
        )
        v, i = np.reshape(usable, (-1, 2)).T
        return v, np.log(np.maximum(i / i.max(initial=1e-30), 1e-9))
