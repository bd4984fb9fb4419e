"""What all drivers share: connecting, identifying, and finding step again after a fault."""

import re
from collections.abc import Mapping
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
        read, write = self.terminations(address)
        address = replace(
            address,
            read_termination=address.read_termination or read,
            write_termination=address.write_termination or write,
            serial={**self.SERIAL, **address.serial},
        )
        self.link = Link(name, address, log)

    def terminations(self, address: Address) -> tuple[str, str]:  # noqa: ARG002 - for overrides
        """What ends a reply and a command on this kind of link, unless the recipe says."""
        return self.READ_TERMINATION, self.WRITE_TERMINATION

    def connect(self) -> str:
        """Open the link and return the identity, sending nothing else to a stranger."""
        self.link.open()
        self.link.clear()
        if not self.link.address.has_device_clear:
            self.link.drain()
        identity = self.link.query(self.IDENTITY_QUERY)
        if not self.recognises(identity):
            raise SetupError(
                f"{self.name} at {self.link.address.resource} is not a {self.TITLE}: it calls "
                f"itself {identity[:80]!r}. Check its model and resource in the recipe."
            )
        return identity.strip()

    def resynchronise(self) -> None:
        """Reconnect, stop whatever is running, and discard every reply still on its way."""
        self.link.open()
        self.link.clear()
        self.interrupt()
        self.link.skip_to(self.IDENTITY_QUERY, self.recognises)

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
