"""Ask an instrument what it is and holds, and compare that with what it was given."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from drivers.base import Driver
from drivers.errors import InstrumentError
from drivers.limits import same_compliance
from drivers.source_meter import Output

LEVEL_SLACK = 0.6  # of a range's resolution: more than rounding, and less than one step
CYCLES_SHARE = 0.01  # an integration may be kept as a time, and so be rounded
CYCLES_SLACK = 0.006  # or be printed with two decimals


class Held(NamedTuple):
    """A channel's settings as the instrument gives them. NaN is one that it did not give."""

    on: bool
    forces_voltage: bool = True
    level: float = math.nan
    compliance: float = math.nan
    integration: float = math.nan

    def difference(self, output: Output, level: float, resolution: float, cycles: float) -> str:
        """The first way in which it is not as it was set, or an empty string."""
        if not self.on:
            return "is off, where it was switched on"
        if not self.forces_voltage:
            return "forces no voltage, where it was set to force one"
        if abs(self.level - level) > LEVEL_SLACK * resolution:
            return wrong_level(self.level, level)
        if not (math.isnan(self.compliance) or same_compliance(output, self.compliance)):
            return (
                f"holds a compliance of {abs(self.compliance):g} A, "
                f"where {output.compliance:g} A was set"
            )
        if abs(self.integration - cycles) > max(CYCLES_SHARE * cycles, CYCLES_SLACK):
            return f"integrates for {self.integration:g} line cycles, where {cycles:g} was set"
        return ""

    def confirm(
        self, name: str, output: Output, level: float, resolution: float, cycles: float
    ) -> None:
        """Raise for any difference. A `level` of NaN is not compared."""
        if difference := self.difference(output, level, resolution, cycles):
            raise changed(name, output.channel, difference)


def wrong_level(actual: float, level: float) -> str:
    """The words for a level that differs."""
    return f"holds {actual:.7g} V, where {level:.7g} V was set"


def changed(name: str, channel: int, difference: str) -> InstrumentError:
    """The error for a setting that did not last. Setting everything anew may well cure it."""
    return InstrumentError(
        f"{name} channel {channel} {difference}. Another program or its panel may have changed it."
    )


def levels_of(channels: Mapping[int, Held]) -> dict[int, float]:
    """The voltage of each channel, with 0 for one that is off. A current source has none."""
    return {
        channel: held.level if held.on else 0.0
        for channel, held in channels.items()
        if held.forces_voltage or not held.on
    }


def learn_model(driver: Driver) -> None:
    """For a driver that has found step without `connect`, and so knows only the recipe's word."""
    if not (driver.identity or driver.unlisted):
        driver.identity = driver.link.skip_to(driver.IDENTITY_QUERY, driver.recognises).strip()
        driver.model = driver.model_in(driver.identity) or driver.model
