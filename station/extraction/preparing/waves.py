"""What a real device's ln I_D may add to the baseline: sine waves, the shorter the weaker.

Together they are a Gaussian process of the Matern kind on a stretched gate axis. Its lengths are
in units of n U_T, so it is the same for any step, start, temperature or technology.
"""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Floats, clip

BOLDEST, BREADTH = -0.4, 1.0
WIDTH = 4.0  # in n U_T from threshold: the axis is even within this, and logarithmic beyond
DEEPEST = -10.0  # in n U_T from threshold: the waves reach this far, even under the floor
MARGIN = 1.0  # their nodes lie this far beyond the readings on that axis, so the ends are free
LENGTH = 0.55  # on that axis; shorter waves fall off,
FALL = 5.0  # in amplitude as this power of their length, which leaves three smooth derivatives


@dataclass(frozen=True)
class Axis:
    """A gate axis that is fine around threshold, where curves bend, and coarse far from it."""

    v_t: Floats
    scale: Floats  # n U_T
    low: Floats  # the range of V_G in use
    high: Floats

    def stretch(self, v: Floats) -> Floats:
        """The place of `v` on this axis."""
        return np.arcsinh((v - self.v_t[:, None]) / (WIDTH * self.scale[:, None]))

    def unstretch(self, t: Floats) -> Floats:
        """V_G at a place on this axis."""
        growth = np.exp(t)  # numpy's sinh is three times as slow
        return self.v_t[:, None] + WIDTH / 2 * self.scale[:, None] * (growth - 1 / growth)

    @property
    def ends(self) -> Floats:
        """The places of `low` and `high`."""
        return self.stretch(np.stack([self.low, self.high], axis=1))

    def waves(self, t: Floats, count: int) -> Floats:
        """The first waves, shaped (waves, curves, places). Their sum has a variance near 1."""
        ends = self.ends
        start = np.minimum(ends[:, :1], np.arcsinh(DEEPEST / WIDTH)) - MARGIN
        frequency = np.pi / (ends[:, 1:] + MARGIN - start)
        angle = clip((t - start) * frequency, 0, np.pi)
        twice_cosine = 2 * np.cos(angle)
        table = np.zeros((count + 1, *angle.shape))
        table[1] = np.sin(angle)
        for k in range(2, count + 1):
            np.multiply(twice_cosine, table[k - 1], out=table[k])
            table[k] -= table[k - 2]
        sharpness = np.arange(1, count + 1)[:, None, None] * frequency * LENGTH
        table[1:] *= 2 * np.sqrt(frequency * LENGTH) * (1 + sharpness**2) ** (-FALL / 2)
        table[1:] /= np.sqrt(1 + ((t - BOLDEST) / BREADTH) ** 2)
        return table[1:]
