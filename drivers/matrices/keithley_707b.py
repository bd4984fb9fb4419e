"""Keithley 707B and 708B switching matrices, in TSP, with cards of up to 8 rows by 12 columns."""

import re
from collections.abc import Mapping

from drivers.errors import InstrumentError, LinkError
from drivers.matrices.relay_matrix import RelayMatrix, Relays

SLOTS = {"707B": 6, "708B": 1}
COLUMNS = 12
LETTERS, DIGITS = "ABCDEFGH", "12345678"  # a card names its rows in one way or the other
CHANNEL = re.compile(r"([1-6])([A-H1-8])(0[1-9]|1[0-2])")
NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?"
MAX_ERRORS = 100


def parse_channels(text: str) -> Relays | None:
    """The relays in what channel.getclose gives."""
    if text == "nil":
        return frozenset()
    matches = [CHANNEL.fullmatch(channel) for channel in re.split("[;,]", text)]
    relays = frozenset(
        ((LETTERS + DIGITS).index(m[2]) % len(LETTERS) + 1, (int(m[1]) - 1) * COLUMNS + int(m[3]))
        for m in matches
        if m
    )
    return relays if len(relays) == len(matches) else None


class Keithley707B(RelayMatrix):
    """Inputs 1 to 8 are rows A to H. Pins 1 to 12 are slot 1's columns, 13 to 24 slot 2's."""

    TITLE = "Keithley 707B"
    MODELS = tuple(SLOTS)
    IDENTITY = r"\bMODEL ?70[78]B\b"
    INPUTS = len(LETTERS)

    _rows: Mapping[int, str] = {}  # by slot
    _questions = 0

    @property
    def PINS(self) -> int:  # type: ignore[override]  # noqa: N802
        """With every slot of this model filled."""
        return SLOTS[self.model or "707B"] * COLUMNS

    def connect(self) -> str:
        """A 707B can be there and yet be silent, so say why."""
        try:
            return super().connect()
        except LinkError as error:
            hint = "If it is set to emulate a 707A, set it back to TSP."
            if self.link.address.is_socket:
                hint += " If an old connection holds it, open and close its port 5030."
            raise LinkError(f"{error} {hint}") from error

    def set_rules(self) -> None:
        """There is no reset, which would drop the lab's forbidden channels and added delays."""
        # Prompts and error texts, which outlive the program that asked for them, look like replies.
        self.link.write("localnode.prompts = 0 localnode.showerrors = 0")
        self.link.skip_to(self.IDENTITY_QUERY, self.is_identity)
        self.link.write("errorqueue.clear()")
        self.link.write("channel.connectrule = channel.BREAK_BEFORE_MAKE")
        rule, wanted = self._ask(
            "channel.connectrule, channel.BREAK_BEFORE_MAKE", rf"({NUMBER})\s+({NUMBER})"
        )
        if rule != wanted:
            raise InstrumentError(f"{self.name} does not take the rule to break before it makes.")

    def open_all(self) -> Relays:
        """The command lasts until the relays have settled."""
        self.link.write('channel.open("allslots")')
        return self.closed()

    def find(self, relays: Relays) -> None:
        """This also shows how each card names its rows."""
        for slot in sorted({_slot(pin) for _, pin in relays}):
            on_card = frozenset(relay for relay in relays if _slot(relay[1]) == slot)
            refusals: list[str] = []
            for rows in [self._rows[slot]] if slot in self._rows else [LETTERS, DIGITS]:
                self.link.write(f'channel.open("{_channels(on_card, {slot: rows})}")')
                if not (errors := self._pending_errors()):
                    self._rows = {**self._rows, slot: rows}
                    break
                refusals = refusals or errors
            else:
                raise self.missing(on_card, refusals)

    def close_relays(self, relays: Relays) -> Relays:
        """If one channel is refused, none is closed."""
        self.link.write(f'channel.exclusiveclose("{_channels(relays, self._rows)}")')
        return self.closed()

    def closed(self) -> Relays:
        """The count of errors comes with the list."""
        listed, count = self._ask(
            'channel.getclose("allslots"), errorqueue.count', rf"(\S+)\s+({NUMBER})"
        )
        closed = parse_channels(listed)
        if closed is None:
            raise self.link.garbled(listed, "the list of closed relays")
        if float(count):
            errors = "; ".join(self._pending_errors()) or "an error"
            raise InstrumentError(f"{self.name} reports {errors}.")
        return closed

    def _pending_errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < MAX_ERRORS:
            code, rest = self._ask("errorqueue.next()", rf"({NUMBER})\s+(\S.*)")
            if not float(code):
                break
            text = rest.split("\t")[0]
            errors.append(f"{float(code):g}, {text}")
        return errors

    def _ask(self, expressions: str, form: str) -> tuple[str, ...]:
        """Each reply repeats its question's number, so that none can pass for another's."""
        self._questions += 1
        tag = f"q{self._questions}"
        reply = self.link.query(f'print("{tag}", {expressions})')
        match = re.fullmatch(rf"{tag}\s+{form}", reply, re.ASCII)
        if match is None:
            raise self.link.garbled(reply, f"{tag} and the value of {expressions}")
        return match.groups()


def _slot(pin: int) -> int:
    return (pin - 1) // COLUMNS + 1


def _channels(relays: Relays, rows: Mapping[int, str]) -> str:
    return ",".join(
        f"{_slot(pin)}{rows[_slot(pin)][n - 1]}{(pin - 1) % COLUMNS + 1:02d}"
        for n, pin in sorted(relays)
    )
