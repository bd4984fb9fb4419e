"""Choose the gate voltages of an adaptive sweep: find the threshold, then read around it."""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from drivers.bench import Point
from procedures.plan import Level, Sweep, Visit
from station.analysis.batching import stack
from station.curves import MeasuredCurve
from station.extraction.arrays import Floats
from station.extraction.batch import Settings
from station.extraction.engine import thresholds
from station.extraction.methods import METHODS
from station.readers.run_file import SPOILT

# In units of n U_T from threshold. Depth tells more than density, as it fixes gm/I_D's maximum.
HIGHEST = 8.0
ROUNDS = ((-11.0, 1.0), (-12.0, 0.6), (-13.0, 0.35), (-14.0, 0.2))  # the lowest, and the spacing
SCOUTED_DEPTH = 8.0  # in ln I_D below the on end
SCOUTED_GAP = 3.5
MOST_SCOUTED = 20


class Knee(NamedTuple):
    """Where a curve turns on, mirrored to NMOS."""

    v_t: float
    scale: float  # n U_T
    sigma: float = np.inf


class AdaptivePlanner:
    """The precision is that of `tcr`. One planner serves a run, and learns from each sweep."""

    def __init__(self, kelvin: float | None, event: Callable[[Level, str], None]) -> None:
        self._kelvin, self._event = kelvin, event
        self._last: dict[object, Knee] = {}

    def choose(self, visit: Visit, sweep: Sweep, taken: Sequence[Point]) -> Iterator[list[float]]:
        """See `Planner`."""
        assert sweep.precision is not None
        kelvin = visit.temperature.setpoint if visit.temperature else self._kelvin
        curve = _Growing(visit.device.polarity, sweep, taken, kelvin)
        # The same sweep on the last die, or else this device's last sweep.
        keys = (visit.device.name, id(sweep)), visit.device.name
        knee = next((self._last[key] for key in keys if key in self._last), None)
        if knee:
            yield from curve.cover(knee, *ROUNDS[0])
            knee = curve.extracted()
        knee = knee or (yield from curve.scout())
        for lowest, spacing in ROUNDS:
            for _ in range(2):  # again if the answer has moved away from the readings
                if knee and (more := list(curve.cover(knee, lowest, spacing))):
                    yield from more
                    knee = curve.extracted()
            if knee and knee.sigma <= sweep.precision:
                break
        else:
            yield from curve.rest()
            knee = curve.extracted()
            if knee and knee.sigma > sweep.precision:
                self._event(
                    "warning",
                    f'"{visit.device.name}" reached {knee.sigma * 1e3:.2g} mV with the full sweep, '
                    f"not {sweep.precision * 1e3:g} mV. Raise the integration or the precision.",
                )
        if knee:
            self._last |= dict.fromkeys(keys, knee)


class _Growing:
    """The readings so far, mirrored to NMOS. Each generator yields voltages to be read."""

    def __init__(
        self, sign: int, sweep: Sweep, taken: Sequence[Point], kelvin: float | None
    ) -> None:
        self._sign, self._sweep, self._taken, self._kelvin = sign, sweep, taken, kelvin
        self._grid = np.sort(sign * np.array(sweep.voltages()))

    def scout(self) -> Generator[list[float], None, Knee | None]:
        """Come down from the on end, where readings are quick, and stop short of the floor."""
        for v_g in np.linspace(self._grid[-1], self._grid[0], 7):
            yield from self._ask([v_g])
            v, level = self._levels()
            if len(v) > 1 and level[v >= v_g - 1e-9].min(initial=0) < -SCOUTED_DEPTH:
                break
        for _ in range(MOST_SCOUTED):
            v, level = self._levels()
            wide = (np.diff(level) > SCOUTED_GAP) & (level[1:] > -SCOUTED_DEPTH - 2)
            if not (more := list(self._ask((v[1:] + v[:-1])[wide] / 2))):
                break
            yield from more
        v, level = self._levels()
        if len(v) < 4 or level.min() > -SCOUTED_DEPTH / 2:
            return None
        slope, middle = np.diff(level) / np.diff(v), (v[1:] + v[:-1]) / 2
        peak = int(np.argmax(slope * (level[1:] > -SCOUTED_DEPTH - 2)))
        falling = np.minimum.accumulate(slope[peak:])
        v_t = np.interp(-0.6 * slope[peak], -falling, middle[peak:])
        return Knee(float(v_t), float(1 / slope[peak])) if slope[peak] > 0 else None

    def cover(self, knee: Knee, lowest: float, spacing: float) -> Iterator[list[float]]:
        """Fill the gaps between weak and strong inversion."""
        wanted = knee.v_t + knee.scale * np.arange(lowest, HIGHEST + spacing / 2, spacing)
        return self._ask(wanted, 0.6 * spacing * knee.scale)

    def rest(self) -> Iterator[list[float]]:
        """The full sweep."""
        return self._ask(self._grid)

    def extracted(self) -> Knee | None:
        """None unless the result is beyond doubt."""
        v_g, i_d, i_g, status = np.array(
            [(p.v_g, p.i_d, p.i_g, p.drain_status & SPOILT) for p in self._taken]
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
        )
        (found,) = thresholds(stack([curve], [0]), [METHODS["tcr"]], Settings())
        if found.reason[0]:
            return None
        return Knee(self._sign * found.value[0], 1 / found.details["gm_id_max"][0], found.sigma[0])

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
