"""The relays of a switch matrix, whatever its protocol."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

from simulated_instruments.instrument import Operation
from simulated_instruments.physics.world import World

Relay = tuple[int, int]  # an input and a pin


class Relays:
    """A relay in the quirk `stuck_open` never closes, and one in `stuck_closed` never reopens."""

    def __init__(self, world: World, quirks: Mapping[str, Any], settling: float) -> None:
        self._world, self._settling = world, settling
        self._stuck_open = frozenset(quirks.get("stuck_open", ()))
        self._stuck_closed = frozenset(quirks.get("stuck_closed", ()))

    @property
    def closed(self) -> frozenset[Relay]:
        """The contacts that are made."""
        return self._world.crosspoints

    def move_to(self, wanted: Set[Relay], *, break_first: bool = True) -> Operation:
        """Open some and close others, one group after the other."""
        between = self.closed & wanted if break_first else self.closed | wanted
        yield from self._settle(between)
        yield from self._settle(wanted)

    def _settle(self, wanted: Iterable[Relay]) -> Operation:
        closed = frozenset(wanted) - self._stuck_open | self.closed & self._stuck_closed
        if closed != self.closed:
            yield self._settling
            self._world.set_crosspoints(closed)
