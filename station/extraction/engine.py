"""Run methods on a batch: screen, smooth once, and let every method read the same fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from station.extraction.arrays import Floats, Ints
from station.extraction.batch import Batch, Settings
from station.extraction.methods import Method
from station.extraction.preparing.fitted import Estimate, Fitted, blurred, sigma
from station.extraction.preparing.regularity import irregular, unsteadiness
from station.extraction.preparing.stages import prepare
from station.extraction.reasons import (
    FIRST_REFUSAL,
    IMPRECISE,
    IMPRECISE_SCALES,
    Reason,
    gravest,
    when,
)

SIGNED_DETAILS = ("v_", "i_")


@dataclass
class Outcome:
    """One number for each curve of a batch. It is NaN where the reason is a refusal."""

    value: Floats
    sigma: Floats
    reason: Ints
    details: dict[str, Floats] = field(default_factory=dict)


def measure(
    batch: Batch,
    settings: Settings,
    quantities: Sequence[Callable[[Fitted], Estimate]],
    *,
    families: bool = False,
) -> list[Outcome]:
    """Each quantity of each curve, as mirrored to NMOS."""
    with np.errstate(all="ignore"):
        reason, fits = prepare(batch, settings, families=families)
        blank = np.full(len(reason), np.nan)
        outcomes = [Outcome(blank.copy(), blank.copy(), reason.copy()) for _ in quantities]
        for rows, fit in fits:
            for quantity, outcome in zip(quantities, outcomes, strict=True):
                _record(quantity(fit), outcome, rows)
    return outcomes


def _record(estimate: Estimate, outcome: Outcome, rows: Ints) -> None:
    value, spread = estimate.value[:, 0], sigma(estimate.value)
    failed = when(~np.isfinite(value + spread), Reason.METHOD_FAILED)
    reason = gravest(outcome.reason[rows], estimate.reason, failed)
    withheld = np.where(reason < FIRST_REFUSAL, 1, np.nan)
    outcome.value[rows], outcome.sigma[rows] = value * withheld, spread * withheld
    outcome.reason[rows] = reason
    for name, detail in estimate.details.items():
        if name not in outcome.details:
            outcome.details[name] = np.full(len(outcome.value), np.nan)
        outcome.details[name][rows] = detail * withheld


def checked(
    compute: Callable[[Fitted], Estimate], *, whole_curve: bool
) -> Callable[[Fitted], Estimate]:
    """A quantity with the doubts that apply to anything read off a fit."""

    def quantity(fit: Fitted) -> Estimate:
        estimate = compute(fit)
        partial = when(fit.batch.partial & whole_curve, Reason.PARTIAL_CURVE)
        return replace(estimate, reason=gravest(estimate.reason, fit.shared(irregular), partial))

    return quantity


def as_threshold(method: Method) -> Callable[[Fitted], Estimate]:
    """The method with the checks that all thresholds share, and with the device's own sign."""

    def threshold(fit: Fitted) -> Estimate:
        estimate = checked(method.compute, whole_curve=method.whole_curve)(fit)
        value = blurred(estimate.value, fit.shared(unsteadiness))
        loose = sigma(value) > np.maximum(IMPRECISE_SCALES * fit.scale, IMPRECISE)
        reason = gravest(estimate.reason, when(loose, Reason.IMPRECISE))
        sign = fit.batch.polarity
        details = {
            name: detail * sign if name.startswith(SIGNED_DETAILS) else detail
            for name, detail in estimate.details.items()
        }
        return Estimate(value * sign[:, None], reason, details)

    return threshold


def thresholds(batch: Batch, methods: Sequence[Method], settings: Settings) -> list[Outcome]:
    """V_T of each curve by each method."""
    families = any(method.family for method in methods)
    return measure(batch, settings, [as_threshold(m) for m in methods], families=families)
