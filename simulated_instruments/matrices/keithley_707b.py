"""A Keithley 707B or 708B with cards of 8 rows by 12 columns, speaking TSP."""

import re
from collections import deque
from collections.abc import Mapping, Set
from typing import Any

from simulated_instruments.instrument import Instrument, Operation
from simulated_instruments.languages.tsp import (
    SYNTAX_ERROR,
    Attribute,
    Interpreter,
    Node,
    TspError,
    number,
    printed,
    runtime_error,
)
from simulated_instruments.matrices.relays import Relay, Relays
from simulated_instruments.physics.world import World

IDENTITY = "KEITHLEY INSTRUMENTS INC.,MODEL {},SIMULATED,01.10h"
SLOTS = {"707B": 6, "708B": 1}
QUERY_ERRORS = {-410: "Query INTERRUPTED", -420: "Query UNTERMINATED"}
COLUMNS = 12
SETTLING = 0.015
OFF, BREAK_BEFORE_MAKE, MAKE_BEFORE_BREAK = 0, 1, 2
PARAMETER_ERROR = 1115
QUEUE_LENGTH = 64


def _refused(trouble: str) -> TspError:
    return TspError(PARAMETER_ERROR, f"Parameter error {trouble}")


class Keithley707B(Instrument):
    """A command with one bad channel moves nothing, and only the error queue shows it.

    Quirks: `cards`, `digit_rows` (the slots whose cards number their rows), `emulating` (a 707A),
    `separator` and `plain_numbers` (of print), `reply_end`, and those of `Relays`.
    """

    ONE_CLIENT = True  # a connection that is left open has to be ended through its port 5030

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        self._quirks: dict[str, Any] = dict(options or {})
        self.model = self._quirks.get("model", "707B")
        self._rows = {
            slot: "12345678" if slot in self._quirks.get("digit_rows", ()) else "ABCDEFGH"
            for slot in range(1, self._quirks.get("cards", SLOTS[self.model]) + 1)
        }
        self.relays = Relays(world, self._quirks, SETTLING)
        self.errors: deque[TspError] = deque()
        self.settings = {"prompts": 0, "showerrors": 0}
        super().__init__(name, world, options)
        self._lua = Interpreter(self._library(), self._report)

    def reset(self) -> None:
        """Prompts and shown errors outlast it."""
        self.settings["connectrule"] = BREAK_BEFORE_MAKE
        self.forbidden: set[Relay] = set()

    def handle(self, message: str) -> Operation | None:
        """A message is a common command or a chunk of Lua. A 707A waits for an X to act."""
        return None if self._quirks.get("emulating") else self._run(message.strip())

    def spontaneous_error(self) -> None:
        """Queue an error."""
        self._report(TspError(-363, "Input buffer overrun"))

    def query_error(self, code: int) -> None:
        """It goes into the error queue."""
        self._report(TspError(code, QUERY_ERRORS[code]))

    def reply(self, text: str) -> None:
        """With the ending that a test asks for."""
        self.output.append(text + self._quirks.get("reply_end", self.REPLY_END))

    def _run(self, message: str) -> Operation:
        match message.upper():
            case "*IDN?":
                self.reply(IDENTITY.format(self.model))
            case "*OPC?":
                self.reply("1")
            case "*CLS":
                self.errors.clear()
            case "*RST":
                yield from self._restart()
            case common if common.startswith("*"):
                self._report(TspError(SYNTAX_ERROR, "TSP Syntax error at line 1"))
            case _:
                yield from self._lua.run(message)
        while self.settings["showerrors"] and self.errors:
            error = self.errors.popleft()
            self.reply(f"{error.code}, {error.text}")
        if self.settings["prompts"]:
            self.reply("TSP?" if self.errors else "TSP>")

    def _library(self) -> dict[str, Any]:
        channel = Node(
            OFF=OFF,
            BREAK_BEFORE_MAKE=BREAK_BEFORE_MAKE,
            MAKE_BEFORE_BREAK=MAKE_BEFORE_BREAK,
            connectrule=self._setting("connectrule", MAKE_BEFORE_BREAK),
            open=lambda text: self._move(self.relays.closed - self._listed(text)),
            close=lambda text: self._move(self.relays.closed | self._closable(text)),
            exclusiveclose=lambda text: self._move(self._closable(text) if text != "" else set()),
            getclose=self._closed_among,
            setforbidden=lambda text: self.forbidden.update(self._listed(text)),
            clearforbidden=lambda text: self.forbidden.difference_update(self._listed(text)),
        )
        count = Attribute(lambda: len(self.errors))
        return {
            "channel": channel,
            "errorqueue": Node(count=count, clear=self.errors.clear, next=self._next_error),
            "localnode": Node(
                model=self.model,
                prompts=self._setting("prompts", 1),
                showerrors=self._setting("showerrors", 1),
            ),
            "print": self._print,
            "reset": self._restart,
            "waitcomplete": lambda: None,
        }

    def _setting(self, name: str, highest: int) -> Attribute:
        def write(value: object) -> None:
            if number(value) not in range(highest + 1):
                raise _refused(f"in {name}")
            self.settings[name] = int(number(value))

        return Attribute(lambda: self.settings[name], write)

    def _print(self, *values: object) -> None:
        plain = self._quirks.get("plain_numbers")
        texts = (f"{v:g}" if plain and isinstance(v, float) else printed(v) for v in values)
        self.reply(self._quirks.get("separator", "\t").join(texts))

    def _report(self, error: TspError) -> None:
        if len(self.errors) < QUEUE_LENGTH:
            self.errors.append(error)

    def _next_error(self) -> tuple[int, str, int, int]:
        if not self.errors:
            return 0, "Queue Is Empty", 0, 0
        error = self.errors.popleft()
        return error.code, error.text, 20, 1

    def _restart(self) -> Operation:
        self.reset()
        return self._move(set())

    def _move(self, wanted: Set[Relay]) -> Operation:
        # With the rule off, the order is left to chance, so take the worse one.
        break_first = self.settings["connectrule"] == BREAK_BEFORE_MAKE
        return self.relays.move_to(wanted, break_first=break_first)

    def _name(self, relay: Relay) -> str:
        card, column = divmod(relay[1] - 1, COLUMNS)
        return f"{card + 1}{self._rows[card + 1][relay[0] - 1]}{column + 1:02d}"

    def _on_card(self, slot: int) -> list[Relay]:
        """In the order of their names."""
        if slot not in self._rows:
            raise _refused("no card in slot")
        pins = range((slot - 1) * COLUMNS + 1, slot * COLUMNS + 1)
        return [(row, pin) for row in range(1, len(self._rows[slot]) + 1) for pin in pins]

    def _span(self, item: str) -> list[Relay]:
        if item == "allslots":
            return [relay for slot in self._rows for relay in self._on_card(slot)]
        if re.fullmatch(r"slot\d", item):
            return self._on_card(int(item[-1]))
        if not re.fullmatch(r"\d\w+(:\w+)?", item, re.ASCII):
            raise _refused("invalid character in channel list")
        relays = self._on_card(int(item[0]))
        names = [self._name(relay) for relay in relays]
        first, _, last = item.upper().partition(":")
        if first not in names or (last or first) not in names[names.index(first) :]:
            raise _refused("invalid specified channel")
        return relays[names.index(first) : names.index(last or first) + 1]

    def _listed(self, text: object) -> set[Relay]:
        if not isinstance(text, str):
            raise runtime_error(f"string expected, got {printed(text)}")
        return {relay for item in re.split("[,;]", text) for relay in self._span(item.strip())}

    def _closable(self, text: object) -> set[Relay]:
        relays = self._listed(text)
        if "slot" in str(text):
            raise _refused("no slot specifier accepted")
        if relays & self.forbidden:
            raise _refused("forbidden channel")
        return relays

    def _closed_among(self, text: object) -> tuple[str | None]:
        return (";".join(sorted(map(self._name, self.relays.closed & self._listed(text)))) or None,)
