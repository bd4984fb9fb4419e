"""The laws that a threshold follows under stress, fitted with the fresh value as one more point.

So the error of the fresh threshold, which every shift shares, is counted once and in full.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from station.extraction.arrays import Floats
from station.extraction.methods.bench import Found
from station.extraction.raw_levels import current_at
from station.extraction.reasons import IMPRECISE, SIGNIFICANT, Reason

LEAST_TIMES = 4  # a power law has three unknowns, with the fresh threshold
EXPONENTS = (0.01, 2.0)  # far wider than any mechanism gives
LOOSEST = 0.25  # of its value: an exponent or a level known less well says nothing
FAR = 10.0  # a time more than this factor outside the measured ones rests on the law alone
UNLIKELY, BENT = 1e-3, 0.03  # a misfit counts if chance rarely gives it, and it is this share
ONE_SIGMA, CONFIDENCE = 0.8413, 0.975  # as quantiles; the second is for an interval of 95 %
# A part of each error bar is the same at every age, and cancels in a shift. With this many degrees
# of freedom the scatter can tell how much, though it is never trusted below half of the bars.
TELLING, LEAST_SCATTER = 3, 0.5
LEAST_SIGMA = 1e-7  # volts, for computed curves with no noise
LONGEST = 100.0  # e-folds beyond the last time; a shift that takes more is never reached
AROUND = 3  # readings on each side, for reading a voltage off the fresh curve


class Value(NamedTuple):
    """With its standard uncertainty."""

    value: float = math.nan
    sigma: float = math.nan
    reason: Reason = Reason.NONE


class Law(NamedTuple):
    """A fit. Its times are in units of the last one, and its first unknown is the fresh V_T."""

    best: Floats
    covariance: Floats
    misfit: float  # chi-square
    freedom: int
    bent: bool

    @property
    def reach(self) -> float:
        """Half of the 95 % interval, in standard uncertainties."""
        if self.freedom < TELLING:
            return float(scipy.special.ndtri(CONFIDENCE))
        return float(
            scipy.special.stdtrit(self.freedom, CONFIDENCE)
            / scipy.special.stdtrit(self.freedom, ONE_SIGMA)
        )

    def derived(self, formula: Callable[[Floats], float]) -> tuple[float, float]:
        """A function of the unknowns, and its uncertainty."""
        steps = 1e-4 * np.sqrt(np.diag(self.covariance))
        value = formula(self.best)
        slopes = np.array([formula(self.best + step) - value for step in np.diag(steps)]) / steps
        return value, float(np.sqrt(slopes @ self.covariance @ slopes))


def _power(p: Floats, t: Floats) -> Floats:
    return np.asarray(p[0] + p[1] * t ** p[2])


def _stretched(p: Floats, t: Floats) -> Floats:
    """With p[3] = tau^-beta, so that at 0 it is the power law, and the fit is smooth there."""
    return np.asarray(p[0] + p[1] * t ** p[2] * scipy.special.exprel(-p[3] * t ** p[2]))


def laws_of(times: Floats, v_t: Floats, sigma: Floats, target: float) -> dict[str, Value]:
    """The power law, the stretched exponential, and the time until the shift is `target`."""
    if len(np.unique(times)) < LEAST_TIMES:
        return dict.fromkeys(("time_exponent", "time_to_shift"), Value(reason=Reason.TOO_FEW_TIMES))
    last, sigma = float(times.max()), np.maximum(sigma, LEAST_SIGMA)
    t = times / last
    with np.errstate(all="ignore"):
        exponents = np.linspace(0.1, 1.0, 7)
        power = _fit(_power, [[n] for n in exponents], t, v_t, sigma)
        doubt, best = _doubt(power), power
        found = {
            "time_exponent": Value(*power.derived(lambda p: p[2]), doubt),
            "shift_prefactor": Value(*power.derived(lambda p: p[1] / last ** p[2]), doubt),
        }
        log_time = power.derived(lambda p: float(np.log(target / abs(p[1])) / p[2]))
        names = ("saturation_shift", "time_constant", "stretch_exponent")
        found |= dict.fromkeys(names, Value(reason=Reason.NO_SATURATION))
        if law := _levelling(power, t, v_t, sigma):
            log_tau, spread = law.derived(lambda p: float(-np.log(p[3]) / p[2]))
            tau = last * math.exp(min(log_tau, LONGEST))
            loose = log_tau > math.log(FAR) or spread > 2 * LOOSEST
            doubt = Reason.EXTRAPOLATED if loose else _doubt(law)
            values = (
                law.derived(lambda p: p[1] / p[3]),
                (tau, tau * spread),
                law.derived(lambda p: p[2]),
            )
            found |= {name: Value(*own, doubt) for name, own in zip(names, values, strict=True)}
            found |= _as_bent(found, ("time_exponent", "shift_prefactor"), power, law)
            doubt, best = Reason.POOR_LINE if law.bent else Reason.NONE, law
            log_time = law.derived(
                lambda p: float(np.log(-np.log1p(-target * p[3] / abs(p[1])) / p[3]) / p[2])
            )
    return found | _lifetime(*log_time, best.reach, times, doubt)


def _as_bent(
    found: dict[str, Value], names: tuple[str, ...], power: Law, stretched: Law
) -> dict[str, Value]:
    """A shift that levels off has no one exponent, unless the two laws agree on it."""
    agree = abs(stretched.best[2] - power.best[2]) < BENT * power.best[2]
    doubt = Reason.NONE if agree else Reason.POOR_LINE
    return {name: found[name]._replace(reason=max(found[name].reason, doubt)) for name in names}


def _levelling(power: Law, t: Floats, v_t: Floats, sigma: Floats) -> Law | None:
    """The stretched exponential, if it explains significantly more."""
    if len(np.unique(t)) < LEAST_TIMES + 2 or _doubt(power) is Reason.WITHIN_NOISE:
        return None
    starts = [[beta, rate] for beta in (power.best[2], 0.4, 0.8) for rate in (0.01, 1, 3, 10, 50)]
    law = _fit(_stretched, starts, t, v_t, sigma)
    gain = (power.misfit - law.misfit) / max(law.misfit / law.freedom, 1)
    return law if gain > SIGNIFICANT**2 and law.best[3] > 0 else None


def _fit(
    model: Callable[[Floats, Floats], Floats],
    shapes: list[list[float]],
    t: Floats,
    v_t: Floats,
    sigma: Floats,
) -> Law:
    """From the best of the `shapes`. The covariance follows the scatter about the law."""

    def misses(p: Floats) -> Floats:
        return (model(p, t) - v_t) / sigma

    def with_levels(shape: list[float]) -> Floats:
        design = np.column_stack([np.ones(len(t)), model(np.array([0, 1, *shape]), t)])
        return np.append(np.linalg.lstsq(design / sigma[:, None], v_t / sigma)[0], shape)

    start = min(map(with_levels, shapes), key=lambda p: float(np.sum(misses(p) ** 2)))
    low, high = [-np.inf, -np.inf, EXPONENTS[0], -1], [np.inf, np.inf, EXPONENTS[1], np.inf]
    count = len(start)
    found = scipy.optimize.least_squares(
        misses, start, bounds=(low[:count], high[:count]), x_scale="jac"
    )
    misfit, freedom = 2 * float(found.cost), len(t) - count
    norms = np.maximum(np.linalg.norm(np.asarray(found.jac), axis=0), 1e-30)
    scaled = np.asarray(found.jac) / norms
    covariance = np.linalg.inv(scaled.T @ scaled + 1e-14 * np.eye(count)) / np.outer(norms, norms)
    shift = (model(found.x, t) - found.x[0]) / sigma
    bent = scipy.special.chdtrc(freedom, misfit) < UNLIKELY and misfit > BENT**2 * float(
        shift @ shift
    )
    least = LEAST_SCATTER if freedom >= TELLING else 1.0
    scatter = max(math.sqrt(misfit / freedom), least)
    student = scipy.special.stdtrit(freedom, ONE_SIGMA) if freedom >= TELLING else 1.0
    return Law(found.x, covariance * (scatter * student) ** 2, misfit, freedom, bool(bent))


def _doubt(law: Law) -> Reason:
    if law.bent:
        return Reason.POOR_LINE
    spread = np.sqrt(np.diag(law.covariance))[1:3] / np.abs(law.best[1:3])
    at_an_end = not 1.01 * EXPONENTS[0] < law.best[2] < 0.99 * EXPONENTS[1]
    return Reason.WITHIN_NOISE if at_an_end or not spread.max() < LOOSEST else Reason.NONE


def _lifetime(
    log_time: float, spread: float, reach: float, times: Floats, doubt: Reason
) -> dict[str, Value]:
    names = ("time_to_shift", "time_to_shift_low", "time_to_shift_high")
    if not abs(log_time) + reach * spread < LONGEST:
        return dict.fromkeys(names, Value(reason=Reason.NOT_REACHED))
    seconds = float(times.max()) * math.exp(log_time)
    if not times[times > 0].min() / FAR <= seconds <= FAR * times.max():
        doubt = max(doubt, Reason.EXTRAPOLATED)
    ends = (Value(seconds * math.exp(k * reach * spread), reason=doubt) for k in (-1, 1))
    return dict(zip(names, (Value(seconds, seconds * spread, doubt), *ends), strict=True))


def from_one_point(v_g: float, i_d: float, fresh_v_g: Floats, fresh_i_d: Floats) -> Found:
    """The gate voltage that now gives the current that `v_g` gave on the fresh curve.

    All is mirrored to NMOS. It takes the curve to have moved without changing its shape.
    """
    usable = np.isfinite(fresh_v_g) & (fresh_i_d > 0)
    v, first = np.unique(fresh_v_g[usable], return_index=True)
    if not i_d > 0 or not len(v) or not (level := np.log(fresh_i_d[usable][first] / i_d))[-1] > 0:
        return Found(reason=Reason.NOT_REACHED)
    above = int(np.flatnonzero(level <= 0).max(initial=-1)) + 1
    near = slice(max(above - AROUND, 0), above + AROUND)
    if not above or len(v[near]) <= AROUND or not (np.diff(level[near]) > 0).all():
        return Found(reason=Reason.NOT_REACHED)
    inverse = scipy.interpolate.CubicSpline(level[near], v[near])
    there = float(inverse(0))
    noise = current_at(v, fresh_i_d[usable][first], there)[1] / i_d
    sigma = math.sqrt(2) * noise * float(inverse(0, 1))  # the reading's own, and the fresh curve's
    criterion = current_at(v, fresh_i_d[usable][first], v_g)[0]
    if not sigma >= 0:
        return Found(reason=Reason.TOO_FEW_POINTS)
    reason = Reason.IMPRECISE if sigma > IMPRECISE else Reason.NONE
    return Found(2 * v_g - there, sigma, criterion, reason)
