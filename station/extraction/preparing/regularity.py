"""Whether a smoothed curve is that of one steady transistor."""

import numpy as np

from station.extraction.arrays import Floats, Ints
from station.extraction.preparing.fitted import INSIDE, Fitted
from station.extraction.preparing.noise import Part
from station.extraction.reasons import Reason, when

LARGEST_JUMP = 0.2  # of ln I_D: more than any change of range, and 6 mV or more of a trap
# Of the maximum of gm/I_D. Halo and short-channel devices stay under a fifth of the first.
SHOULDER, HUMP = 0.01, 0.05
CHORDS = (4, 7, 12)  # the half-lengths of the chords that find them, in grid points
SURE = 2.0  # standard deviations by which the bulge must stand out
STRONG = 0.2  # of the maximum of gm/I_D: further up, a bulge is resistance or heating
DWELL = 2.0  # wandering takes the threshold as far as this many of its steps before it returns


def irregular(fit: Fitted) -> Ints:
    """Doubt curves with a large jump, or with a hump as from a kink or a parasitic transistor."""
    jumps = fit.smoothed.largest_jump > LARGEST_JUMP
    return when(jumps | (fit.shared(bulge) > HUMP), Reason.IRREGULAR)


def shouldered(fit: Fitted) -> Ints:
    """A lesser hump leaves the current sound, but gives gm/I_D two knees to choose from."""
    return when(fit.shared(bulge) > SHOULDER, Reason.IRREGULAR)


def bulge(fit: Fitted) -> Floats:
    """How far gm/I_D sags below a chord and then, further up, bulges above one: the lesser.

    For one transistor it falls in a single S. A second one adds a shoulder.
    """
    if fit.follows_model.all():
        return np.zeros(len(fit.v_ds))
    v, best = fit.best.v[:, 0, INSIDE], fit.best.efficiency[:, 0, INSIDE]
    margin = SURE * fit.efficiency_sigma[:, INSIDE]
    top = (best - margin).max(axis=1, keepdims=True)
    sag, swell = np.zeros((2, *v.shape))
    for half in CHORDS:
        left, centre, right = slice(-2 * half), slice(half, -half), slice(2 * half, None)
        share = (v[:, centre] - v[:, left]) / (v[:, right] - v[:, left])
        excess = best[:, centre] - best[:, left] - share * (best[:, right] - best[:, left])
        unsure = np.maximum(margin[:, centre], (margin[:, left] + margin[:, right]) / 2)
        sag[:, centre] = np.maximum(sag[:, centre], -excess - unsure)
        swell[:, centre] = np.maximum(swell[:, centre], excess - unsure)
    shoulder = np.minimum(np.maximum.accumulate(sag, axis=1), swell) / top
    return np.asarray(np.where(best > STRONG * top, shoulder, 0).max(axis=1))


def unsteadiness(fit: Fitted) -> Floats:
    """How far traps move the threshold during the sweep, in volts about its mean."""
    wander = DWELL * fit.smoothed.spreads[:, Part.WANDER]
    return np.asarray(fit.scale * np.hypot(fit.smoothed.trap_step / 2, wander))
