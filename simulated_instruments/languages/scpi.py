"""The grammar that SCPI instruments share: headers, compound messages and the error queue."""

import inspect
import re
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from functools import cache
from itertools import chain
from typing import ClassVar, TypeAlias

from simulated_instruments.instrument import Instrument, Operation
from simulated_instruments.physics.world import World

Slow: TypeAlias = Generator[float, None, str | None]
"""A command that takes time. It yields seconds as an operation does, and returns any reply."""
Action: TypeAlias = Callable[..., str | Slow | None]
"""Takes an int for each `#` in its header, then each parameter as text. Gives any reply."""

STANDARD_ERRORS = {
    0: "No error",
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", re.IGNORECASE)
NOTATION = {"[": "(?:", "]": ")?", "#": r"(\d*)"}


class ScpiError(Exception):
    """A command is rejected with this error code."""


class ScpiInstrument(Instrument):
    """A model gives its `commands`, and this parses messages and calls them."""

    ERRORS: ClassVar[Mapping[int, str]] = STANDARD_ERRORS
    QUEUE_LENGTH: ClassVar[int] = 10
    ERROR_BIT: ClassVar[int] = 4  # of the status byte, or 0 where none shows a queued error

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        self.errors: deque[int] = deque()  # *RST leaves it alone
        super().__init__(name, world, options)
        self._actions = [
            (_pattern(header), action, inspect.signature(action))
            for header, action in self.commands().items()
        ]

    def commands(self) -> dict[str, Action]:
        """Actions by header, in the manuals' notation. Extend this.

        In "[:SOURce#]:VOLTage[:LEVel]?", capitals are the short form, brackets are optional, and
        `#` is a channel number that defaults to 1.
        """
        return {
            "*RST": self.reset,
            "*CLS": lambda: self.errors.clear(),
            "*OPC?": lambda: "1",
            "*WAI": lambda: None,
            ":SYSTem:ERRor[:NEXT]?": self.next_error,
        }

    def handle(self, message: str) -> Operation | None:
        """Commands that take no time are done at once, so that an abort cannot overtake them."""
        if self.operation is not None:
            self.abort()  # nothing else gets through
            return None
        work = self._run(message)
        first = next(work, None)
        return None if first is None else chain([first], work)

    def status_byte(self, *, reply_waiting: bool) -> int:
        """It also shows whether an error is queued."""
        return super().status_byte(reply_waiting=reply_waiting) | self.ERROR_BIT * bool(self.errors)

    def query_error(self, code: int) -> None:
        """It joins the other errors."""
        self.queue_error(code)

    def queue_error(self, code: int) -> None:
        """A full queue keeps its oldest errors, and says that it overflowed."""
        if len(self.errors) < self.QUEUE_LENGTH:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def next_error(self) -> str:
        """Take the oldest error from the queue."""
        return self.error_report(self.errors.popleft() if self.errors else 0)

    def error_report(self, code: int) -> str:
        """How this model prints an error."""
        return f'{code},"{self.ERRORS[code]}"'

    def _run(self, message: str) -> Operation:
        """An error drops the rest of the message. The replies so far go out as one line."""
        replies, path = [], ""
        try:
            for command in filter(None, split(message, ";")):
                header, *rest = command.split(maxsplit=1)
                if header.startswith(("*", ":*")):
                    header = header.removeprefix(":")
                else:
                    # Without a leading colon, a header goes on from its predecessor's branch.
                    header = header if header.startswith(":") else f"{path}:{header}"
                    path = header.rpartition(":")[0]
                result = self._call(header, split(rest[0], ",") if rest else [])
                reply = (yield from result) if isinstance(result, Iterator) else result
                if reply is not None:
                    replies.append(reply)
        except ScpiError as error:
            self.queue_error(error.args[0])
        if replies:
            self.reply(";".join(replies))

    def _call(self, header: str, parameters: list[str]) -> str | Slow | None:
        for pattern, action, signature in self._actions:
            if match := pattern.fullmatch(header):
                arguments = [*(int(suffix or 1) for suffix in match.groups()), *parameters]
                try:
                    signature.bind(*arguments)
                except TypeError:
                    raise ScpiError(
                        -108 if len(arguments) > len(signature.parameters) else -109
                    ) from None
                return action(*arguments)
        raise ScpiError(-113)


def split(text: str, separator: str) -> list[str]:
    """Split at each separator that is outside quotes and parentheses."""
    parts = [""]
    for piece in re.findall(r""""[^"]*"|'[^']*'|\([^)]*\)|.""", text, re.DOTALL):
        if piece in ('"', "'", "("):
            raise ScpiError(-102)
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def matches(form: str, text: str) -> bool:
    """Whether `text` is a spelling of a keyword or header in the manuals' notation."""
    return _pattern(form).fullmatch(text) is not None


def keyword(text: str, *forms: str) -> str:
    """The short form of whichever of `forms` the parameter spells."""
    for form in forms:
        if matches(form, text):
            return re.sub(r"\[.*\]|[a-z]", "", form)
    raise ScpiError(-224)


def number(text: str, low: float, high: float, default: float | None = None) -> float:
    """A numeric parameter within its limits, for which MIN, MAX and DEF may stand."""
    for form, value in (("MINimum", low), ("MAXimum", high), ("DEFault", default)):
        if value is not None and matches(form, text):
            return value
    if not NUMBER.fullmatch(text):
        raise ScpiError(-104)
    if not low <= float(text) <= high:
        raise ScpiError(-222)
    return float(text)


def boolean(text: str) -> bool:
    """ON, OFF, 1 or 0."""
    return keyword(text, "ON", "OFF", "1", "0") in ("ON", "1")


def unquoted(text: str) -> str:
    """The content of a string parameter, in either kind of quotes."""
    if len(text) < 2 or text[0] not in "\"'" or text[-1] != text[0]:
        raise ScpiError(-104)
    return text[1:-1]


@cache
def _pattern(form: str) -> re.Pattern[str]:
    def translate(token: re.Match[str]) -> str:
        # Only the short and the long form are valid, and nothing in between.
        text = token[0]
        return f"(?:{text})?" if text.islower() else NOTATION.get(text, re.escape(text))

    return re.compile(re.sub(r"[a-z]+|.", translate, form), re.IGNORECASE)
