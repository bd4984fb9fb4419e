"""The roles around the source meters: prober, switch matrix and temperature stage."""

from collections.abc import Collection
from typing import NamedTuple, Protocol

Die = tuple[int, int]
Crosspoint = tuple[int, int]  # a matrix input and an output pin, both counted from 1


class Prober(Protocol):
    """Dies are numbered as on the prober's own map, and subsites from 0."""

    name: str

    def prepare(self, dies: Collection[Die], subsites: Collection[int]) -> None:
        """Raise `SetupError` unless it is ready and its map has these sites. Lands nothing."""

    def separate(self) -> None:
        """Return once the probes are clear."""

    def move(self, die: Die, subsite: int) -> None:
        """Step without landing, and read the position back. The caller has separated."""

    def confirm_site(self, die: Die, subsite: int) -> None:
        """Raise `InstrumentError` if it reports another site, or no contact. Moves nothing."""

    def contact(self) -> None:
        """Return once the probes have landed."""

    def park(self) -> None:
        """Separate and hand the prober back to its operator, without waiting for anyone."""

    def resynchronise(self) -> None:
        """Reconnect and discard stale replies. The chuck's position is then unknown."""


class Matrix(Protocol):
    """Connects inputs to pins."""

    name: str

    def check(self, crosspoints: Collection[Crosspoint]) -> None:
        """Raise `SetupError` for relays that it cannot have. Sends nothing."""

    def prepare(self) -> None:
        """Open every relay and set the switching rules."""

    def route(self, crosspoints: Collection[Crosspoint]) -> None:
        """Close exactly these relays, break before make, and read them back. None opens all."""

    def confirm_route(self, crosspoints: Collection[Crosspoint]) -> None:
        """Raise `InstrumentError` unless exactly these relays are closed. Switches nothing."""

    def resynchronise(self) -> None:
        """Reconnect and discard stale replies."""


class StageReading(NamedTuple):
    """A stage's temperature, and whether its controller counts itself as having arrived."""

    kelvin: float
    arrived: bool


class Stage(Protocol):
    """A thermal chuck or a cryostat's controller."""

    name: str

    def set_temperature(self, kelvin: float) -> None:
        """Start towards a setpoint, and read the setpoint back."""

    def temperature(self) -> StageReading:
        """Raises `InstrumentError` for a faulty sensor, heater or controller."""

    def leave(self) -> None:
        """The run is over. Do with the heater what the recipe's options say."""

    def resynchronise(self) -> None:
        """Reconnect and discard stale replies."""
