"""Tell the linear region from saturation, for the methods that work on the curve's shape."""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints
from station.extraction.preparing.fitted import Fitted, View
from station.extraction.reasons import Reason, when

# V_DS over the overdrive that the sweep reaches. The channel pinches off at about 1 / n of it.
LINEAR, SATURATED = 1 / 3, 2 / 3


@dataclass(frozen=True)
class Region:
    """Which region each curve is nearer to, and whether it is clearly in it."""

    saturated: Bools
    clear: Bools

    @property
    def power(self) -> Floats:
        """The power of I_D that grows linearly with V_G, shaped for a view."""
        return np.where(self.saturated, 0.5, 1.0)[:, None, None]

    def y(self, view: View) -> Floats:
        """I_D in the linear region and its root in saturation."""
        return np.exp(self.power * view.log_i)

    def either(self) -> Ints:
        """The verdict for a method that works in both regions."""
        return when(~self.clear, Reason.BETWEEN_REGIONS)

    def linear_only(self) -> Ints:
        """The verdict for a method of the linear region."""
        return self.either() + when(self.clear & self.saturated, Reason.LINEAR_ONLY)

    def saturation_only(self) -> Ints:
        """The verdict for a method of saturation."""
        return self.either() + when(self.clear & ~self.saturated, Reason.SATURATION_ONLY)


def region(fit: Fitted) -> Region:
    """Compare V_DS with the overdrive that the sweep reaches."""
    if fit.settings.regime:
        everywhere = np.ones(len(fit.v_ds), dtype=bool)
        return Region(everywhere & (fit.settings.regime == "saturation"), everywhere)
    share = fit.v_ds / np.maximum(fit.high - fit.rough_v_t, 1e-9)
    return Region(share > (LINEAR + SATURATED) / 2, (share <= LINEAR) | (share >= SATURATED))
