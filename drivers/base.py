"""What all drivers share: connecting, identifying, and finding step again after a fault."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from drivers.errors import SetupError
from drivers.links.link import Address, Link, WireLog

Option = bool | int | float | str


@dataclass(frozen=True)
class Choice:
    """A setting that only one model has. With no `allowed` list, any of the default's type."""

    default: Option
    allowed: tuple[Option, ...] = ()


class Driver:
    """One instrument on one link."""

    TITLE: ClassVar[str]
    IDENTITY: ClassVar[str]  # a regular expression that its identity matches, in any case
    IDENTITY_QUERY: ClassVar[str] = "*IDN?"
    READ_TERMINATION: ClassVar[str] = "\n"
    WRITE_TERMINATION: ClassVar[str] = "\n"
    SERIAL: ClassVar[Mapping[str, int | str]] = {}
    OPTIONS: ClassVar[Mapping[str, Choice]] = {}
    MODELS: ClassVar[Collection[str]] = ()  # the names on the front panels, in capitals
    READY_BIT: ClassVar[int] = 16  # of the status byte: a reply is waiting

    model = ""  # one of MODELS: as the recipe states it, and once connected as it says itself
    unlisted = False  # the recipe vouches that it is a relative of `model`, whatever it says
    identity = ""

    def __init__(
        self,
        name: str,
        address: Address,
        options: Mapping[str, Option] | None = None,
        log: WireLog | None = None,
    ) -> None:
        """Nothing is sent until `connect`."""
        self.name = name
        self.options = {key: c.default for key, c in self.OPTIONS.items()} | dict(options or {})
        self._stated = address
        self.link = Link(name, self._settings_for(address), log)
        self.link.ready_bit, self.link.settings_for = self.READY_BIT, self._settings_for

    def _settings_for(self, address: Address) -> Address:
        """The driver's settings for that kind of link, wherever the recipe has none."""
        read, write = self.terminations(address)
        return replace(
            address,
            read_termination=self._stated.read_termination or read,
            write_termination=self._stated.write_termination or write,
            serial={**self.SERIAL, **self._stated.serial},
        )

    def terminations(self, address: Address) -> tuple[str, str]:  # noqa: ARG002 - for overrides
        """What ends a reply and a command on this kind of link, unless the recipe says."""
        return self.READ_TERMINATION, self.WRITE_TERMINATION

    def connect(self) -> str:
        """Open the link and return the identity, sending nothing else to a stranger."""
        self.link.open()
        if not self.link.clear():
            self.link.drain()
        identity = self.link.query(self.IDENTITY_QUERY)
        if not (self.recognises(identity) or self.unlisted):
            raise SetupError(
                f"{self.name} at {self.link.address.resource} is not a {self.TITLE}: it calls "
                f"itself {identity[:80]!r}. Check its model and resource in the recipe. If it is a "
                "relative with the same commands, give the listed model whose limits it keeps to, "
                "with unlisted = true."
            )
        self.identity = identity.strip()
        if not self.unlisted:
            self.model = self.model_in(identity) or self.model
        return self.identity

    @classmethod
    def model_in(cls, identity: str) -> str:
        """The longest of `MODELS` that an identity names ahead of its serial number."""
        named = ",".join(identity.upper().split(",")[:2])
        return max((model for model in cls.MODELS if model in named), key=len, default="")

    def is_identity(self, reply: str) -> bool:
        """Whether a reply is this instrument's answer to the identity query."""
        return self.recognises(reply) or bool(self.identity and reply.strip() == self.identity)

    def rejoin(self) -> None:
        """As `resynchronise`, but without a device clear, at which some instruments let go."""
        self.link.may_clear = False
        try:
            self.resynchronise()
        finally:
            self.link.may_clear = True

    def resynchronise(self) -> None:
        """Reconnect, stop whatever is running, and discard every reply still on its way."""
        self.link.open()
        self.link.clear()
        self.interrupt()
        self.link.skip_to(self.IDENTITY_QUERY, self.is_identity)

    def interrupt(self) -> None:
        """Stop a running operation without waiting for a reply. Not all instruments can."""

    def close(self) -> None:
        """Give up the link. It never fails."""
        self.link.close()

    @classmethod
    def recognises(cls, identity: str) -> bool:
        """Whether this driver is for the instrument with that identity."""
        return re.search(cls.IDENTITY, identity, re.IGNORECASE) is not None

    def number(self, reply: str) -> float:
        """A reply that must be one number."""
        try:
            return float(reply)
        except ValueError:
            raise self.link.garbled(reply, "a number") from None
