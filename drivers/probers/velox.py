"""FormFactor (Cascade) probers under Velox, over GPIB or the message server's socket."""

import re
from collections.abc import Collection, Mapping
from typing import ClassVar

from drivers.base import Choice, Option
from drivers.errors import InstrumentError
from drivers.links.link import Address, WireLog
from drivers.probers.automatic_prober import (
    DECIMAL,
    INTEGER,
    AutomaticProber,
    Heights,
    RefusalError,
)
from drivers.probers.velox_socket import VERSION_QUERY, MessageServerLink
from drivers.roles import Die

REPLY = re.compile(r"([0-9]{1,9})(?::(.*))?")
WORD = r"(\S+)"
XYZ = 0b111  # the axes' bits in the chuck's status; not every chuck has a motor for theta
ARRIVED = (4, 8)  # at temperature, and ready in hold mode
NO_SUBDIE = -1


def parse_reply(line: str) -> tuple[int, str] | None:
    """The error code and the text of a GPIB reply, or of a socket's after its number."""
    match = REPLY.fullmatch(line)
    return None if match is None else (int(match[1]), (match[2] or "").strip())


def _fields(*shapes: str) -> str:
    """A reply that starts with these values, quoted or not. Later versions add more."""
    return " +".join(f'"?{shape}"?' for shape in shapes) + "(?: .*)?"


class Velox(AutomaticProber):
    """A die is the wafer map's x and y, and a subsite is one of its subdies."""

    TITLE = "FormFactor Velox prober"
    IDENTITY = r"Velox"
    OPTIONS: ClassVar = AutomaticProber.OPTIONS | {
        "framing": Choice("auto", ("auto", "gpib", "socket"))
    }
    SEPARATE = "MoveChuckSeparation"
    CONTACT = "MoveChuckContact"
    Z_REPLY = ""
    LASTING_CODES = (509,)  # no such command

    _has_subdies = True

    def __init__(
        self,
        name: str,
        address: Address,
        options: Mapping[str, Option] | None = None,
        log: WireLog | None = None,
    ) -> None:
        super().__init__(name, address, options, log)
        self._server: MessageServerLink | None = None
        self._choose_framing()

    def terminations(self, address: Address) -> tuple[str, str]:
        """On GPIB, VISA's default, with which pymeasure drives it."""
        return "\n", "\n" if self._is_message_server(address) else "\r\n"

    def connect(self) -> str:
        """The message server has no identity query, but nothing else answers in its framing."""
        self.link.locate()
        self._choose_framing()
        if self._server is None:
            return super().connect()
        self._server.open()
        self._server.register(self.link.address.timeout)
        (version,) = self._ask(VERSION_QUERY, '"?(.+?)"?')
        return f"FormFactor Velox message server, {version}"

    def _choose_framing(self) -> None:
        """Which one an alias needs is known only once it has been looked up."""
        if self._server is None and self._is_message_server(self.link.address):
            self.link = self._server = MessageServerLink.in_place_of(self.link)

    def _is_message_server(self, address: Address) -> bool:
        framing = self.options["framing"]
        return framing == "socket" or (framing == "auto" and address.is_socket)

    def _find_step(self, seconds: float) -> None:
        if self._server:
            self._server.register(seconds)
        self._skip_stale(seconds)

    def _skip_stale(self, seconds: float) -> None:
        if self._server:
            self._server.ask(VERSION_QUERY, seconds)
        else:
            super()._skip_stale(seconds)

    def _send(self, command: str) -> None:
        if self._server:
            self._server.send(command)
        else:
            self.link.write(command)

    def _exchange(self, command: str, seconds: float) -> tuple[int, str]:
        line = (self._server.ask if self._server else self.link.query)(command, seconds)
        # Only the message server may leave out the colon after the code.
        if (reply := parse_reply(line)) is None or not (self._server or ":" in line):
            raise self.link.garbled(line, f"the answer to {command!r}")
        return reply

    def _status(self) -> tuple[int, int, int]:
        """The axes that are initialised, those that move, and whether the vacuum is on."""
        shape = _fields(INTEGER, INTEGER, INTEGER, INTEGER, WORD, "([01])", WORD)
        initialised, _, _, moving, _, vacuum, _ = self._ask("ReadChuckStatus", shape)
        return int(initialised), int(moving), int(vacuum)

    def _reports_motion(self) -> bool:
        return self._status()[1] != 0

    def _faults(self) -> list[str]:
        has_map = self._ask("IsAppRegistered WaferMap", "([01])") == ("1",)
        initialised, moving, vacuum = self._status()
        faults = {
            "its WaferMap is not running": not has_map,
            "its chuck is not initialised": initialised & XYZ != XYZ,
            "its chuck is moving": moving,
            "its vacuum is off": not vacuum and self.options["vacuum"],
        }
        return [fault for fault, found in faults.items() if found]

    def _missing_dies(self, dies: Collection[Die]) -> Collection[Die]:
        missing = set(dies)
        for number in range(1, int(self._ask("GetNumSelectedDies", INTEGER)[0]) + 1):
            if not missing:
                break
            x, y = self._ask(f"GetSelectedDieCoords {number}", _fields(INTEGER, INTEGER))
            missing.discard((int(x), int(y)))
        return missing

    def _missing_subsites(self, subsites: Collection[int]) -> Collection[int]:
        states = {subsite: self._subdie_state(subsite) for subsite in sorted({0, *subsites})}
        self._has_subdies = bool(states[0])
        if not self._has_subdies:  # the die's own origin then serves as subsite 0
            return set(subsites) - {0}
        return [subsite for subsite in subsites if states[subsite] != "E"]

    def _subdie_state(self, subsite: int) -> str:
        """E if it is enabled, and nothing if the map lacks it."""
        # The code for a subdie that it lacks is not known, so only repeating the question tells
        # that from a passing fault.
        for _ in range(3):
            try:
                (state,) = self._ask(f"GetSubDieStatus {subsite}", _fields("([a-z])[a-z]*"))
                return state.upper()
            except RefusalError as error:
                if error.code in self.LASTING_CODES:
                    raise
        return ""

    def _step(self, die: Die, subsite: int, patience: float) -> None:
        # Always with all arguments: without them it advances, so a retry would skip a die.
        command = f"StepNextDie {die[0]} {die[1]} {subsite}"
        x, y, _, _ = self._operate(command, _fields(*[INTEGER] * 4), patience)
        # The subdie in this reply may count from 0 or from 1, so only the position's is trusted.
        if (int(x), int(y)) != die:
            raise InstrumentError(
                f"{self.name} answered {command!r} with die ({x}, {y}). "
                "The probes were not landed. Check its map and alignment."
            )

    def _position(self) -> tuple[Die, int]:
        shape = _fields(INTEGER, INTEGER, DECIMAL, DECIMAL, INTEGER, INTEGER)
        x, y, _, _, subdie, _ = self._ask("ReadMapPosition2", shape)
        at_origin = int(subdie) == NO_SUBDIE and not self._has_subdies
        return (int(x), int(y)), 0 if at_origin else int(subdie)

    def _heights(self) -> Heights:
        reply = self._ask("ReadChuckHeights Y", _fields(*[DECIMAL] * 5))
        contact, overtravel, _, separation, _ = map(float, reply)
        return Heights(contact, abs(separation), abs(overtravel))

    def _z(self) -> float:
        return self._coordinates()[2]

    def _coordinates(self) -> tuple[float, ...]:
        shape = " +".join([DECIMAL] * 3)  # exactly three, or the heights could pass for it
        return tuple(map(float, self._ask("ReadChuckPosition Y Z", shape)))

    def _send_setpoint(self, celsius: float, distance: float) -> None:  # noqa: ARG002
        self._ask(f"SetHeaterTemp {celsius:.2f} C", ".*")

    def _setpoint(self) -> float:
        return float(self._ask("GetTargetTemp C", _fields(DECIMAL))[0])

    def _thermal_state(self) -> tuple[float, bool]:
        (celsius,) = self._ask("GetHeaterTemp C", _fields(DECIMAL, "C(?:elsius)?"))
        (status,) = self._ask("ReadTemperatureChuckStatus", _fields(INTEGER))
        return float(celsius), int(status) in ARRIVED
