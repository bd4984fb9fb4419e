"""One curve's smoothing and each method's construction, for figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from station.analysis.batching import batches
from station.curves import Curve
from station.extraction.arrays import Floats
from station.extraction.batch import Settings
from station.extraction.preparing.fitted import INSIDE
from station.extraction.preparing.plateau import plateau
from station.extraction.preparing.stages import prepare


@dataclass(frozen=True)
class Smoothed:
    """A curve over the range that was fitted. V_G is signed; the others are magnitudes."""

    v_g: Floats
    i_d: Floats
    efficiency: Floats
    plateau: float


def smoothed(curves: Sequence[Curve]) -> list[Smoothed | None]:
    """The fit of each curve, or None for one that was turned away."""
    result: list[Smoothed | None] = [None] * len(curves)
    with np.errstate(all="ignore"):
        for positions, batch in batches(curves, families=False):
            for rows, fit in prepare(batch, Settings())[1]:
                view, heights = fit.best, fit.shared(plateau).height[:, 0]
                for k, row in enumerate(rows):
                    v_g, i_d, g = (x[k, 0, INSIDE] for x in (view.v, view.current, view.efficiency))
                    result[positions[row]] = Smoothed(batch.polarity[row] * v_g, i_d, g, heights[k])
    return result


def raw_efficiency(curve: Curve, fit: Smoothed) -> tuple[Floats, Floats]:
    """gm/I_D between neighbouring readings, over the fitted range."""
    order = np.argsort(curve.v_g)
    v_g, i_d = curve.v_g[order], np.abs(curve.i_d[order])
    inside = (v_g >= fit.v_g.min() - 1e-9) & (v_g <= fit.v_g.max() + 1e-9) & (i_d > 0)
    v_g, i_d = v_g[inside], i_d[inside]
    with np.errstate(all="ignore"):
        return (v_g[1:] + v_g[:-1]) / 2, np.diff(np.log(i_d)) / np.diff(v_g) * np.sign(
            fit.v_g[-1] - fit.v_g[0]
        )
