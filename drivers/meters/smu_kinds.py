"""What a kind of SMU can force and measure, for the tables of Keysight's models."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from drivers.errors import SetupError
from drivers.limits import Range, fitting_range, require
from drivers.meters.buffered_sweep import lowest_range
from drivers.source_meter import Output

Kind = TypeVar("Kind")

USUAL_FLOOR = 1e-9  # an analyzer's lower ranges are too slow to be used unasked
MEDIUM_POWER = (
    Range(2, 100e-6, 0.1),
    Range(20, 1e-3, 0.1),
    Range(40, 2e-3, 0.05),
    Range(100, 5e-3, 0.02),
)
HIGH_POWER = (
    Range(2, 100e-6, 1.0),
    Range(20, 1e-3, 1.0),
    Range(40, 2e-3, 0.5),
    Range(100, 5e-3, 0.125),
    Range(200, 10e-3, 0.05),
)


def decades(lowest: float, highest: float) -> tuple[float, ...]:
    """The powers of ten from one to the other."""
    first, last = round(math.log10(lowest)), round(math.log10(highest))
    return tuple(float(f"1e{power}") for power in range(first, last + 1))


@dataclass(frozen=True)
class Smu:
    """Its voltage ranges and its current ranges, each from the lowest up."""

    voltage_ranges: Sequence[Range]
    current_ranges: Sequence[float]
    least_compliance: float = 1e-12

    def check(self, name: str, output: Output) -> None:
        """Refuse an output that it cannot give exactly as it is asked for."""
        where = f"{name} channel {output.channel}"
        most = self.voltage_ranges[0].amperes
        require(name, "a compliance", output.compliance, self.least_compliance, most)
        fitting_range(name, output, self.voltage_ranges)
        if output.through:
            raise SetupError(
                f'{where} cannot route a switch such as "{output.through}". '
                "Cable it directly, and leave `through` out."
            )
        for setting, wanted in (
            ("lowest_range", output.lowest_range),
            ("fixed_range", output.fixed_range),
        ):
            if wanted is not None:
                self._check_range(where, setting, wanted, output.compliance)

    def floor(self, output: Output, usual: float = USUAL_FLOOR) -> float:
        """The lowest current range that the output would use."""
        default = lowest_range(output, max(usual, self.current_ranges[0]))
        return output.fixed_range or output.lowest_range or default

    def _check_range(self, where: str, setting: str, wanted: float, compliance: float) -> None:
        ranges = self.current_ranges
        if not any(math.isclose(wanted, amperes) for amperes in ranges):
            listed = ", ".join(f"{amperes:g}" for amperes in ranges)
            raise SetupError(
                f"{where} has no range of {wanted:g} A. Choose its {setting} from {listed} A."
            )
        # In place of a higher range it would use this one, and say nothing.
        highest = next((amperes for amperes in ranges if amperes >= compliance), ranges[-1])
        if wanted > highest and not math.isclose(wanted, highest):
            raise SetupError(
                f"{where} uses no range above {highest:g} A with a compliance of {compliance:g} A. "
                f"Lower the {setting} of {wanted:g} A, or raise the compliance."
            )


def first_able(candidates: Iterable[Kind], check: Callable[[Kind], object]) -> Kind:
    """The first that `check` lets pass. If none does, the first one's refusal is raised."""
    refusals = []
    for candidate in candidates:
        try:
            check(candidate)
        except SetupError as refusal:
            refusals.append(refusal)
        else:
            return candidate
    raise refusals[0]


def refuse_averaging(name: str, averaging: int) -> None:
    """For an instrument whose only average is its integration."""
    if averaging != 1:
        raise SetupError(
            f"{name} cannot average {averaging} readings. Leave averaging out and raise "
            "the integration, which goes up to 100 line cycles."
        )
