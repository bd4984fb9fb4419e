"""What one Keithley SMU can source and measure, and the refusal of anything else."""

from collections.abc import Iterable
from dataclasses import dataclass

from drivers.errors import SetupError
from drivers.limits import Range, fitting_range, require
from drivers.source_meter import Output

OVER_RANGE = 1.05  # a range's top, over the value by which it is named
FULLEST = 1.1  # of a range: no model gives a larger reading on it
USUAL_FLOOR = 1e-9  # the ranges below it are slow, and are used only on request
SLOW_RANGE_TIME = 20.0  # seconds that settling and filtering can add to a reading on those
WATCHED_SHARE = 0.101  # of its compliance: a current that is only watched needs no lower range
MOST_AVERAGED = 100  # readings in the repeating filter


def decades(lowest: float, highest: float, *above: float) -> tuple[float, ...]:
    """Current ranges: each power of ten between the two, and then the others."""
    powers = (float(f"1e{k}") for k in range(-12, 1))
    return (*(amperes for amperes in powers if lowest <= amperes <= highest), *above)


@dataclass(frozen=True)
class Ratings:
    """The limits for continuous output."""

    voltages: tuple[Range, ...]
    currents: tuple[float, ...]
    least_compliance: float
    highest_floor: float = 1.0  # the highest range at which autoranging can be made to end

    def check(self, name: str, output: Output) -> None:
        """Refuse levels, a compliance or a current range that it does not have."""
        what = f"a compliance on channel {output.channel}"
        require(name, what, output.compliance, self.least_compliance, self.voltages[0].amperes)
        fitting_range(name, output, self.voltages)
        for key, wanted, highest in (
            ("lowest_range", output.lowest_range, self.highest_floor),
            ("fixed_range", output.fixed_range, self.currents[-1]),
        ):
            top = min(highest, self.range_of(output.compliance))
            possible = [amperes for amperes in self.currents if amperes <= top]
            if wanted is not None and wanted not in possible:
                raise SetupError(
                    f"{name} channel {output.channel} has no {key} of {wanted:g} A at a compliance "
                    f"of {output.compliance:g} A. Choose from "
                    f"{', '.join(f'{amperes:g}' for amperes in possible)}."
                )

    def range_of(self, amperes: float) -> float:
        """The lowest range that holds a current."""
        holding = (r for r in self.currents if amperes <= round(OVER_RANGE * r, 15))
        return next(holding, self.currents[-1])

    def floor(self, output: Output) -> float:
        """The lowest range that the output uses."""
        if chosen := output.fixed_range or output.lowest_range:
            return chosen
        most = min(USUAL_FLOOR, output.compliance)
        if output.coarse:
            most = max(most, min(WATCHED_SHARE * output.compliance, self.highest_floor))
        return max((r for r in self.currents if r <= most), default=self.currents[0])

    def slowness(self, output: Output) -> float:
        """The seconds that its lowest range can add to a reading."""
        return SLOW_RANGE_TIME if self.floor(output) < USUAL_FLOOR else 0.0

    def full_scale(self, reported: float, current: float) -> float | None:
        """The range that was reported by its name or by its top, if the reading fits it."""
        nominal = self.range_of(reported)
        named = nominal <= reported <= round(OVER_RANGE * nominal, 15)
        return nominal if named and not abs(current) > FULLEST * nominal else None


def require_compliance_within_range(name: str, output: Output, why: str) -> None:
    """For an SMU whose fixed range has to hold all the current that may flow."""
    if output.fixed_range and output.compliance > round(OVER_RANGE * output.fixed_range, 15):
        raise SetupError(
            f"{name} channel {output.channel} {why}. Lower the compliance of "
            f"{output.compliance:g} A to the fixed_range of {output.fixed_range:g} A, or use "
            "lowest_range."
        )


def gate_last(outputs: Iterable[Output]) -> list[Output]:
    """The order of switching off: that of biasing in reverse, but with the gate at the end."""
    return sorted(outputs, key=lambda output: not output.fragile)[::-1]


def require_direct_cable(name: str, output: Output) -> None:
    """For an instrument that has no switch to route."""
    if output.through:
        raise SetupError(
            f'{name} cannot route "{output.through}": only a 4200A has RPMs. Leave `through` out.'
        )


def unnamed_smu(name: str, state: str) -> str:
    """A cause of an open device that any instrument with spare channels can have."""
    return (
        f"An SMU of {name} that the recipe does not name {state}. If the source or the body is "
        "cabled to one, give that terminal its channel in place of ground = true."
    )
