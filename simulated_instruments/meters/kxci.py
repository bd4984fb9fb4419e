"""The grammar of the 4200A's KXCI program: pages, acknowledgements, errors and the status byte."""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from simulated_instruments.instrument import Instrument, Operation
from simulated_instruments.physics.world import World

Command: TypeAlias = tuple[str, Callable[..., str | None]]
"""The pages on which it is valid, or none for all, and the method that carries it out."""

# What depends on the unit, or is not documented. An option of the same name overrides each.
QUIRKS: Mapping[str, Any] = {
    "firmware": (1, 13),
    "gpib": False,
    "string_terminator": "",
    "no_error": "No error. (0)",
    "model": "4200A-SCS",
    "older_knows_idn": False,
    "replies_set_data_ready": True,
    "idle_polls": 0,  # that do not yet show a new test as busy
}
PAGES = ("DE", "SS", "SM", "MD", "US")
BUSY_ERROR, COMMAND_ERROR, ARGUMENT_ERROR = -980, -992, -993
ERRORS = {
    BUSY_ERROR: "Command not valid during test execution.",
    COMMAND_ERROR: "KXCI command error.",
    ARGUMENT_ERROR: "KXCI argument error.",
}
DATA_READY, SYNTAX_ERROR, BUSY, SERVICE_REQUEST = 1, 2, 16, 64
ARGUMENT = r"'[^']*'|PMU\d-\d|[+-]?[\d.]+(?:[Ee][+-]?\d+)?"
COMMAND = re.compile(
    rf"(\*[A-Z]+\??|:[A-Z:]+|[A-Z]{{2}}) *((?:{ARGUMENT})(?: *, *(?:{ARGUMENT}))*)?(?:[; ]+|$)"
)


class KxciError(Exception):
    """A command is rejected with this error code."""


def within(value: float, low: float, high: float) -> float:
    """An argument between its limits."""
    if not low <= value <= high:
        raise KxciError(ARGUMENT_ERROR)
    return value


def one_of(value: float, *allowed: int) -> int:
    """An argument that is a code."""
    if value not in allowed:
        raise KxciError(ARGUMENT_ERROR)
    return int(value)


class KxciInstrument(Instrument):
    """A model adds to `commands`. One that starts a test puts it in `test`."""

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        self.quirks = {**QUIRKS, **(options or {})}
        self.page = ""
        self.status = self.last_error = self.idle_polls = 0
        self.test: Operation | None = None
        self.spent = 0.0  # seconds, by the commands of this message
        older = "A" not in self.quirks["model"]
        model = "KI4200" if older else "KI4200A"
        version = "V9.1-SP1" if older else "V{}.{}".format(*self.quirks["firmware"])
        self.commands: dict[str, Command] = {
            "ID": ("", lambda _: f"{model} {version}"),
            "SP": ("", lambda _: str(self.serial_poll())),
        }
        if not older or self.quirks["older_knows_idn"]:
            self.commands["*IDN?"] = (
                "",
                lambda _: f"KEITHLEY INSTRUMENTS,{model},SIMULATED,{version}",
            )
        if not older and self.quirks["firmware"] >= (1, 13):
            self.commands[":ERROR:LAST:GET"] = "", lambda _: self._error_report()
            self.commands[":ERROR:LAST:CLEAR"] = "", lambda _: setattr(self, "last_error", 0)
        self.on_bus = self.quirks["gpib"]
        super().__init__(name, world, options)

    @property
    def REPLY_END(self) -> str:  # type: ignore[override]  # noqa: N802
        """NUL on the Ethernet socket, and LF on a bus."""
        return "\n" if self.on_bus else "\0"

    @property
    def COMMAND_END(self) -> bytes:  # type: ignore[override]  # noqa: N802
        """The same in both directions."""
        return self.REPLY_END.encode()

    def has_port(self, link: str) -> bool:
        """KXCI has no serial port."""
        return link != "serial"

    def plug_in(self, link: str) -> None:
        """With the quirk `gpib`, even a socket stands for that bus."""
        super().plug_in(link)
        self.on_bus = self.on_bus or self.quirks["gpib"]

    def handle(self, message: str) -> Operation | None:
        """On Ethernet a message without data is acknowledged, whatever became of it."""
        answer, position, text = None, 0, message.strip()
        self.spent = 0.0
        try:
            while position < len(text):
                if (match := COMMAND.match(text, position)) is None:
                    raise KxciError(COMMAND_ERROR)
                answer, position = self._execute(match[1], match[2] or ""), match.end()
        except KxciError as error:
            self._fail(error.args[0])
        if self.spent:
            return self._answer_later(answer)
        self._answer(answer)
        return self.test if self.operation is None else None

    def gets_through(self, message: str) -> bool:  # noqa: ARG002
        """During a test every message is looked at, if only to be refused."""
        return self.test is not None

    def spontaneous_error(self) -> None:
        """As if a command had been garbled on its way."""
        self._fail(COMMAND_ERROR)

    def status_byte(self, *, reply_waiting: bool) -> int:
        """Here 16 means busy. Whether a mere reply counts as data is not known."""
        ready = reply_waiting and self.quirks["replies_set_data_ready"]
        return self.serial_poll() | (DATA_READY if ready else 0)

    def device_clear(self) -> None:
        """It drops a spot reading. Only ME4 is known to end a test."""
        if self.test is None:
            self.abort()

    def serial_poll(self) -> int:
        """The status byte, of which a poll leaves only the busy bit."""
        status, self.status = self.status, 0
        self.idle_polls -= 1
        return status | (BUSY if self.test is not None and self.idle_polls < 0 else 0)

    def _execute(self, name: str, text: str) -> str | None:
        if self.test is not None and name not in ("SP", "RD") and (name, text) != ("ME", "4"):
            raise KxciError(BUSY_ERROR)
        if name in PAGES and not text:
            self.page = name
            return None
        pages, action = self.commands.get(name, ("", None))
        if action is None or (pages and self.page not in pages.split()):
            raise KxciError(COMMAND_ERROR)
        try:
            arguments = [_argument(item) for item in re.findall(ARGUMENT, text)]
            return action(self, *arguments)
        except (TypeError, ValueError, IndexError):
            raise KxciError(ARGUMENT_ERROR) from None

    def _answer(self, answer: str | None) -> None:
        if answer is not None:
            self.reply(answer + self.quirks["string_terminator"])
        elif not self.on_bus:
            self.reply("ACK")

    def _answer_later(self, answer: str | None) -> Operation:
        yield self.spent
        self._answer(answer)

    def _fail(self, code: int) -> None:
        """A bad argument sets no status bit."""
        self.last_error = code
        if code == COMMAND_ERROR:
            self.status |= SYNTAX_ERROR | SERVICE_REQUEST

    def _error_report(self) -> str:
        code = self.last_error
        return f"{ERRORS[code]} ({code})" if code else str(self.quirks["no_error"])


def _argument(text: str) -> str | float:
    if text.startswith("'"):
        return text[1:-1]
    if text.startswith("PMU"):
        return text
    if len(text) > 12 or re.search(r"[Ee][+-]?\d{3}", text):
        raise KxciError(ARGUMENT_ERROR)
    return float(text)
