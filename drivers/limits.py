"""Checks that refuse what an instrument would clamp or round."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from drivers.errors import InstrumentError, SetupError
from drivers.source_meter import Output

COMPLIANCE_ROUNDING = 1e-3  # of its value: a reply may have as few as four digits
FAST_RANGES_END = 1e-9  # below it, a range settles and integrates for seconds
SLOW_DECADE_TIME = 5.0  # seconds allowed for a reading, for each decade below that


@dataclass(frozen=True)
class Range:
    """A voltage range: its top, its setting resolution, and the most current that it gives."""

    volts: float
    resolution: float
    amperes: float


def fitting_range(name: str, output: Output, ranges: Sequence[Range]) -> Range:
    """The lowest range that holds the output's levels, if it can supply the output exactly."""
    where = f"{name} channel {output.channel}"
    chosen = next((r for r in ranges if output.peak <= r.volts), None)
    if chosen is None:
        raise SetupError(f"{where} reaches {ranges[-1].volts:g} V, not {output.peak:g} V.")
    if output.compliance > chosen.amperes:
        raise SetupError(
            f"{where} supplies at most {chosen.amperes:g} A at {output.peak:g} V. "
            f"Lower the compliance of {output.compliance:g} A."
        )
    for level in output.levels:
        if not on_grid(level, chosen.resolution):
            raise SetupError(
                f"{where} would round {level:g} V: its {chosen.volts:g} V range has steps of "
                f"{chosen.resolution:g} V. Choose multiples of that."
            )
    return chosen


def require(name: str, what: str, value: float, low: float, high: float, step: float = 0) -> None:
    """Refuse a setting outside `low` to `high`, or off the multiples of `step`."""
    if not low <= value <= high or (step and not on_grid(value, step)):
        steps = f" in steps of {step:g}" if step else ""
        raise SetupError(f"{name} takes {what} from {low:g} to {high:g}{steps}, not {value:g}.")


def same_compliance(output: Output, actual: float) -> bool:
    """Whether a compliance that was read back, with either sign, is the output's."""
    return math.isclose(abs(actual), output.compliance, rel_tol=COMPLIANCE_ROUNDING)


def confirm_compliance(name: str, output: Output, actual: float) -> None:
    """Refuse to go on if the instrument holds another compliance than it was given."""
    if not same_compliance(output, actual):
        raise SetupError(
            f"{name} channel {output.channel} holds a compliance of {abs(actual):g} A instead of "
            f"{output.compliance:g} A. Choose a value that it can set."
        )


def slow_range_time(outputs: Iterable[Output]) -> float:
    """The seconds that ranges below 1 nA, where they were asked for, can add to a step."""
    floors = (o.fixed_range or o.lowest_range or FAST_RANGES_END for o in outputs if o.measured)
    return SLOW_DECADE_TIME * sum(max(math.log10(FAST_RANGES_END / f), 0) for f in floors)


def on_grid(value: float, step: float) -> bool:
    """Whether `value` is a multiple of `step`."""
    return abs(value / step - round(value / step)) < 1e-3


def try_each(*steps: Callable[[], object]) -> None:
    """Run every step whatever happens to the others, then raise the first failure."""
    failures = []
    for step in steps:
        try:
            step()
        except InstrumentError as error:
            failures.append(error)
    if failures:
        raise failures[0]
