"""A Keysight B2200A or B2201A with up to four cards of 14 inputs by 12 outputs."""

import re
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

from simulated_instruments.languages.scpi import (
    STANDARD_ERRORS,
    Action,
    ScpiError,
    ScpiInstrument,
    Slow,
    boolean,
    keyword,
    number,
    unquoted,
)
from simulated_instruments.matrices.relays import Relay, Relays
from simulated_instruments.physics.world import World

INPUTS, OUTPUTS = 14, 12
SETTLING = 0.025
BAD_CARD, BAD_CHANNEL = 2000, 2001
# The bit of the event status register for each hundred of the negative codes.
EVENT_BITS = {1: 32, 2: 16, 3: 8, 4: 4}
DEVICE_ERROR = 8


@dataclass
class Card:
    """The settings of one card, or of all as card 0."""

    pins: range
    rule: str = "FREE"
    sequence: str = "BBM"
    modes: dict[str, bool] = field(default_factory=lambda: {"BIAS": False, "AGND": False})
    ports: dict[str, int] = field(default_factory=lambda: {"BIAS": 10, "AGND": 12})
    coupling: bool = False
    couples: tuple[int, ...] = ()


class B2200(ScpiInstrument):
    """In bias or ground mode, every output that is left open goes to that mode's input.

    Quirks: `model`, `cards`, `reset_mode` ("NCON"), `list_format` (such as "@{}"),
    `short_channels`, `no_error` (the reply of an empty queue), `reply_end`, and those of
    `Relays`.
    """

    ERRORS: ClassVar[Mapping[int, str]] = STANDARD_ERRORS | {
        -310: "System error",
        BAD_CARD: "Invalid card number",
        BAD_CHANNEL: "Invalid channel number",
    }

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        self._quirks: dict[str, Any] = dict(options or {})
        self.relays = Relays(world, self._quirks, SETTLING)
        self.events = 0
        super().__init__(name, world, options)

    def reset(self) -> None:
        """The settings after *RST."""
        self._configure(self._quirks.get("reset_mode", "ACON"))

    def commands(self) -> dict[str, Action]:
        """The routing commands."""
        commands: dict[str, Action] = {
            **super().commands(),
            "*IDN?": lambda: (
                f"AGILENT TECHNOLOGIES,{self._quirks.get('model', 'B2200A')},0,A.01.00"
            ),
            "*RST": lambda: self._set_function(self._quirks.get("reset_mode", "ACON")),
            "*CLS": self._clear_status,
            "*ESR?": self._event_status,
            "[:ROUTe]:FUNCtion": self._set_function,
            "[:ROUTe]:FUNCtion?": lambda: "ACON" if 0 in self.cards else "NCON",
            "[:ROUTe]:CONNection:RULE": self._set_rule,
            "[:ROUTe]:CONNection:RULE?": lambda card: self._card(card).rule,
            "[:ROUTe]:CONNection:SEQuence": self._set_sequence,
            "[:ROUTe]:CONNection:SEQuence?": lambda card: self._card(card).sequence,
            "[:ROUTe]:CLOSe[:LIST]": self._close,
            "[:ROUTe]:CLOSe[:LIST]?": partial(self._states, True),
            "[:ROUTe]:CLOSe:CARD?": self._closed_on,
            "[:ROUTe]:OPEN[:LIST]": self._open,
            "[:ROUTe]:OPEN[:LIST]?": partial(self._states, False),
            "[:ROUTe]:OPEN:CARD": self._open_card,
            "[:ROUTe]:COUPle[:STATe]": self._set_coupling,
            "[:ROUTe]:COUPle[:STATe]?": lambda card: str(int(self._card(card).coupling)),
            "[:ROUTe]:COUPle:PORT": self._set_couples,
            "[:ROUTe]:COUPle:PORT?": lambda card: repr(
                ",".join(map(str, self._card(card).couples))
            ),
        }
        for mode in ("BIAS", "AGND"):
            commands[f"[:ROUTe]:{mode}[:STATe]"] = partial(self._set_mode, mode)
            commands[f"[:ROUTe]:{mode}[:STATe]?"] = partial(self._mode, mode)
            commands[f"[:ROUTe]:{mode}:PORT"] = partial(self._set_port, mode)
            commands[f"[:ROUTe]:{mode}:PORT?"] = partial(self._port, mode)
        return commands

    def spontaneous_error(self) -> None:
        """Queue an error."""
        self.queue_error(-310)

    def device_clear(self) -> None:
        """Relays that have begun to move finish doing so."""

    def queue_error(self, code: int) -> None:
        """It also shows in the event status register."""
        self.events |= EVENT_BITS.get(-code // 100, DEVICE_ERROR)
        super().queue_error(code)

    def error_report(self, code: int) -> str:
        """With the spelling that a test asks for."""
        usual = super().error_report(code)
        return usual if code else str(self._quirks.get("no_error", usual))

    def reply(self, text: str) -> None:
        """With the ending that a test asks for."""
        self.output.append(text + self._quirks.get("reply_end", self.REPLY_END))

    def _clear_status(self) -> None:
        self.errors.clear()
        self.events = 0

    def _event_status(self) -> str:
        events, self.events = self.events, 0
        return str(events)

    def _configure(self, function: str) -> None:
        fitted = self._quirks.get("cards", 4)
        pins = range(1, fitted * OUTPUTS + 1)
        apart = {n + 1: Card(pins[n * OUTPUTS : (n + 1) * OUTPUTS]) for n in range(fitted)}
        self.cards = {0: Card(pins)} if function == "ACON" else apart

    def _set_function(self, function: str) -> Slow:
        self._configure(keyword(function, "ACONfig", "NCONfig"))
        return self._move(set())

    def _card(self, text: str) -> Card:
        card = number(text, 0, 9)
        if card not in self.cards:
            raise ScpiError(BAD_CARD)
        return self.cards[int(card)]

    def _cards(self, text: str) -> list[Card]:
        return list(self.cards.values()) if text.upper() == "ALL" else [self._card(text)]

    def _set_rule(self, cards: str, rule: str) -> None:
        for card in self._cards(cards):
            card.rule = keyword(rule, "FREE", "SROUte")

    def _set_sequence(self, cards: str, sequence: str) -> None:
        for card in self._cards(cards):
            card.sequence = keyword(sequence, "NSEQ", "BBM", "MBBR")

    def _set_coupling(self, cards: str, state: str) -> None:
        for card in self._cards(cards):
            card.coupling = boolean(state)

    def _set_couples(self, cards: str, ports: str) -> None:
        couples = tuple(int(number(p.strip(), 1, 13)) for p in unquoted(ports).split(",") if p)
        if not all(port % 2 for port in couples):
            raise ScpiError(-224)
        for card in self._cards(cards):
            card.couples = couples

    def _set_mode(self, mode: str, cards: str, state: str) -> Slow:
        closed = set(self.relays.closed)
        for card in self._cards(cards):
            if boolean(state) and any(on for other, on in card.modes.items() if other != mode):
                raise ScpiError(-221)
            if card.modes[mode]:
                closed -= {(card.ports[mode], pin) for pin in card.pins}
            card.modes[mode] = boolean(state)
        return self._move(closed)

    def _mode(self, mode: str, card: str) -> str:
        return str(int(self._card(card).modes[mode]))

    def _set_port(self, mode: str, cards: str, port: str) -> None:
        for card in self._cards(cards):
            card.ports[mode] = int(number(port, -1, INPUTS))

    def _port(self, mode: str, card: str) -> str:
        return str(self._card(card).ports[mode])

    def _channel(self, text: str) -> tuple[Card, Relay]:
        if not re.fullmatch(r"\d{3,5}", digits := text.strip()):
            raise ScpiError(BAD_CHANNEL)
        digits = digits.zfill(5)
        card, matrix_input, output = self._card(digits[0]), int(digits[1:3]), int(digits[3:])
        if not (1 <= matrix_input <= INPUTS and 1 <= output <= len(card.pins)):
            raise ScpiError(BAD_CHANNEL)
        return card, (matrix_input, card.pins[output - 1])

    def _channels(self, text: str) -> list[tuple[Card, Relay]]:
        if not (text.startswith("(@") and text.endswith(")")):
            raise ScpiError(-104)
        channels = []
        for item in text[2:-1].split(","):
            first, _, last = item.partition(":")
            (card, low), (other, high) = self._channel(first), self._channel(last or first)
            if card is not other or low > high:
                raise ScpiError(BAD_CHANNEL)
            relays = ((n, pin) for n in range(low[0], high[0] + 1) for pin in card.pins)
            channels += [(card, relay) for relay in relays if low <= relay <= high]
        return channels

    def _with_couple(self, card: Card, relay: Relay) -> set[Relay]:
        """A Kelvin pair is an odd input and the next, on an odd output and the next."""
        n, pin = (k - 1 + k % 2 for k in relay)
        return {(n, pin), (n + 1, pin + 1)} if card.coupling and n in card.couples else {relay}

    def _close(self, text: str) -> Slow:
        closed, channels = set(self.relays.closed), self._channels(text)
        for card, relay in channels:
            for n, pin in self._with_couple(card, relay):
                idle = {card.ports[mode] for mode, on in card.modes.items() if on}
                if n in idle:
                    raise ScpiError(-221)
                closed -= {(port, pin) for port in idle}
                if card.rule == "SROU":
                    closed -= {(m, p) for m, p in closed if p == pin or (m == n and p in card.pins)}
                closed.add((n, pin))
        return self._move(closed, break_first=all(card.sequence == "BBM" for card, _ in channels))

    def _open(self, text: str) -> Slow:
        opened = (self._with_couple(card, relay) for card, relay in self._channels(text))
        return self._move(self.relays.closed.difference(*opened))

    def _open_card(self, cards: str) -> Slow:
        pins = {pin for card in self._cards(cards) for pin in card.pins}
        return self._move({relay for relay in self.relays.closed if relay[1] not in pins})

    def _move(self, wanted: Set[Relay], *, break_first: bool = True) -> Slow:
        used = {pin for _, pin in wanted}
        idle = {
            (card.ports[mode], pin)
            for card in self.cards.values()
            for mode, on in card.modes.items()
            for pin in card.pins
            if on and card.ports[mode] > 0 and pin not in used
        }
        yield from self.relays.move_to(wanted | idle, break_first=break_first)
        return None

    def _states(self, closed: bool, text: str) -> str:
        states = ((relay in self.relays.closed) == closed for _, relay in self._channels(text))
        return ",".join(str(int(state)) for state in states)

    def _closed_on(self, text: str) -> str:
        pins, width = self._card(text).pins, 0 if self._quirks.get("short_channels") else 5
        channels = [
            str(int(float(text)) * 10_000 + n * 100 + pins.index(pin) + 1).zfill(width)
            for n, pin in sorted(self.relays.closed)
            if pin in pins
        ]
        return str(self._quirks.get("list_format", "(@{})").format(",".join(channels)))
