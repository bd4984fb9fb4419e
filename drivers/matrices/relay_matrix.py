"""What switch matrices share: the order of a routing, and the proof that it took place."""

from collections import Counter
from collections.abc import Collection
from typing import ClassVar

from drivers.base import Driver
from drivers.errors import InstrumentError, SetupError
from drivers.limits import require
from drivers.roles import Crosspoint

Relays = frozenset[Crosspoint]


class RelayMatrix(Driver):
    """A model supplies the commands. No relay is closed until all are known to be open."""

    INPUTS: ClassVar[int]
    PINS: ClassVar[int]  # with every slot filled

    _needed: Relays = frozenset()
    _found: Relays = frozenset()
    _in_step = True
    _rules_hold = False

    def check(self, crosspoints: Collection[Crosspoint]) -> None:
        """The relays are also noted, for `prepare` to find out whether their cards are fitted."""
        for matrix_input, pin in crosspoints:
            require(self.name, "a matrix_input", matrix_input, 1, self.INPUTS)
            require(self.name, "a pin", pin, 1, self.PINS)
        for pin, inputs in Counter(pin for _, pin in set(crosspoints)).items():
            if inputs > 1:
                raise SetupError(f"{self.name} would join {inputs} inputs on pin {pin}.")
        self._needed |= frozenset(crosspoints)

    def prepare(self) -> None:
        """Set the rules, open every relay, and find those that were checked."""
        self._rules_hold = False
        self._switch(frozenset(), self._needed)

    def route(self, crosspoints: Collection[Crosspoint]) -> None:
        """Close exactly these relays."""
        self.check(crosspoints)
        self._switch(frozenset(crosspoints), frozenset(crosspoints))

    def confirm_route(self, crosspoints: Collection[Crosspoint]) -> None:
        """After a failure the rules are set again before it next switches."""
        if not self._in_step:
            self.resynchronise()
        self._in_step = False
        if faults := _faults(self.closed(), frozenset(crosspoints)):
            raise InstrumentError(
                f"{self.name} now has {faults}. Another program or its panel may have switched it."
            )
        self._in_step = True

    def resynchronise(self) -> None:
        """It may have been restarted meanwhile, so the rules are set again before it switches."""
        self._in_step = self._rules_hold = False
        super().resynchronise()
        self._in_step = True

    def set_rules(self) -> None:
        """Clear old errors, and see to it that no relay moves but those that are named."""
        raise NotImplementedError

    def closed(self) -> Relays:
        """What is closed once the relays have settled. It only asks."""
        raise NotImplementedError

    def open_all(self) -> Relays:
        """Returns what is closed once the relays have settled."""
        raise NotImplementedError

    def find(self, relays: Relays) -> None:
        """Raise unless these relays exist. Opening one that is open tells, and moves nothing."""
        raise NotImplementedError

    def close_relays(self, relays: Relays) -> Relays:
        """Returns what is closed once the relays have settled."""
        raise NotImplementedError

    def missing(self, relays: Relays, errors: Collection[str]) -> InstrumentError:
        """The error for relays that `find` was refused."""
        return InstrumentError(
            f"{self.name} does not know all of {_listed(relays)}: it reports {'; '.join(errors)}. "
            "Check the recipe's pins against the cards that are fitted."
        )

    def _switch(self, closed: Relays, needed: Relays) -> None:
        if not self._in_step:
            self.resynchronise()
        self._in_step = False  # until every reply is in
        if not self._rules_hold:
            self.set_rules()
        self._confirm(self.open_all(), frozenset())
        if unknown := needed - self._found:
            self.find(unknown)
            self._found |= unknown
        if closed:
            self._confirm(self.close_relays(closed), closed)
        self._in_step = self._rules_hold = True

    def _confirm(self, actual: Relays, wanted: Relays) -> None:
        if faults := _faults(actual, wanted):
            raise InstrumentError(
                f"{self.name} has left {faults}. Check the card, or use other pins."
            )


def _faults(actual: Relays, wanted: Relays) -> str:
    wrong = (actual - wanted, "closed"), (wanted - actual, "open")
    return " and ".join(f"{_listed(relays)} {state}" for relays, state in wrong if relays)


def _listed(relays: Relays) -> str:
    return ", ".join(f"input {matrix_input} to pin {pin}" for matrix_input, pin in sorted(relays))
