"""A prober that the operator moves by hand, when asked."""

from collections.abc import Callable, Collection, Mapping
from typing import Literal, NamedTuple

from drivers.base import Driver
from drivers.errors import SetupError
from drivers.roles import Die


class Request(NamedTuple):
    """Something for the operator to do. Only "park" is not waited for."""

    action: Literal["lift", "move", "land", "park"]
    die: Die
    subsite: int
    place: str = ""  # in words, where there is no wafer

    def __str__(self) -> str:
        place = self.place or f"die {self.die}, subsite {self.subsite}"
        return {
            "lift": "The outputs are off. Lift the probes.",
            "move": f"Move to {place}, with the probes clear.",
            "land": "Land the probes.",
            "park": "The outputs are off. The probes can be lifted.",
        }[self.action]


def _nobody(request: Request) -> None:
    raise SetupError(f"A manual prober needs an operator, and there is none to ask: {request}")


class ManualProber(Driver):
    """It has no link. `operator` returns once a request has been carried out."""

    TITLE = "manual prober"
    IDENTITY = "(?!)"

    operator: Callable[[Request], None] = staticmethod(_nobody)
    places: Mapping[int, str] = {}  # by subsite
    _site: tuple[Die, int] = ((0, 0), 0)

    def connect(self) -> str:
        """There is nothing to connect to."""
        return "a manual prober"

    def resynchronise(self) -> None:
        """There is no link to lose step on."""

    def prepare(self, dies: Collection[Die], subsites: Collection[int]) -> None:
        """There is no map to check against."""

    def separate(self) -> None:
        """Ask for it."""
        self.operator(Request("lift", *self._site))

    def move(self, die: Die, subsite: int) -> None:
        """Ask for it. The position cannot be read back."""
        self._site = die, subsite
        self.operator(Request("move", die, subsite, self.places.get(subsite, "")))

    def contact(self) -> None:
        """Ask for it."""
        self.operator(Request("land", *self._site))

    def confirm_site(self, die: Die, subsite: int) -> None:
        """There is nothing to read."""

    def park(self) -> None:
        """Say that it is safe."""
        self.operator(Request("park", *self._site))
