"""The base of all simulated instruments: a protocol, with no socket and no physics."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, TypeAlias

from simulated_instruments.physics.world import World

Operation: TypeAlias = Iterator[float]
"""Work that takes time. It yields the modelled seconds of each part before doing that part."""

BUSES = ("vxi11", "hislip")


class Instrument:
    """The server calls `handle` with each message and sends on what `reply` has queued."""

    COMMAND_END: ClassVar[bytes] = b"\n"
    REPLY_END: ClassVar[str] = "\n"
    ONE_CLIENT: ClassVar[bool] = False  # on a raw socket, an open connection keeps every other out

    on_bus = False  # it is reached as over GPIB, and not by a raw socket or a serial port

    def __init__(
        self, name: str, world: World, options: Mapping[str, object] | None = None
    ) -> None:
        """`options` are the recipe's for this instrument, and any quirks that a test wants."""
        self.name, self.world, self.options = name, world, dict(options or {})
        self.output: list[str] = []
        self.operation: Operation | None = None
        self.reset()

    def has_port(self, link: str) -> bool:  # noqa: ARG002 - for overrides
        """Whether it can be served over that kind of link. If not, it gets a socket."""
        return True

    def plug_in(self, link: str) -> None:
        """Take on the manners of that kind of link."""
        self.on_bus = link in BUSES

    def reset(self) -> None:
        """Take on the power-on settings."""

    def handle(self, message: str) -> Operation | None:
        """Act on a message. An operation that is returned runs until it ends or is aborted."""
        raise NotImplementedError

    def gets_through(self, message: str) -> bool:  # noqa: ARG002 - for overrides
        """Whether a message is handled even during an operation. Others wait, in order.

        While an operation runs, `handle` must act on such a message at once and return None.
        """
        return False

    def spontaneous_error(self) -> None:
        """Fail as the real instrument would report it. Called to inject a fault."""
        raise NotImplementedError

    def status_byte(self, *, reply_waiting: bool) -> int:
        """The answer to a serial poll, which overtakes all commands."""
        return 16 * reply_waiting

    def device_clear(self) -> None:
        """The server has emptied both queues. Do what else the instrument does."""
        self.abort()

    def query_error(self, code: int) -> None:
        """On a bus: a read with nothing to say (-420), or a message ahead of a reply (-410)."""

    def unprompted(self) -> None:
        """Queue what the instrument sends when no command is waiting."""

    def reply(self, text: str) -> None:
        """Queue one whole reply."""
        self.output.append(text + self.REPLY_END)

    def abort(self) -> None:
        """End the running operation where it stands."""
        self.operation = None
