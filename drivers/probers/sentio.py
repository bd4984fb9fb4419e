"""MPI probers under SENTIO, in its native command set."""

import re
from collections.abc import Collection
from contextlib import suppress

from drivers.errors import InstrumentError, LinkError
from drivers.probers.automatic_prober import (
    CLEAR,
    DECIMAL,
    INTEGER,
    LONG_MOVE,
    AutomaticProber,
    Heights,
    RefusalError,
)
from drivers.roles import Die

REPLY = re.compile(r"([0-9]{1,9}),[0-9]{1,9},(.*)")
ERROR_BITS = 1023  # the bits above flag the last die and the last subsite, and are no error
OFF_THE_GRID = (6, 8)  # bad parameter, out of bounds
WRONG_COUNT = 7  # of parameters
SELECTED = "1"
PER_KELVIN = 2.0  # timeouts; at the usual 10 s, a chuck may be as slow as 3 K a minute
THERMAL_STATES = "(soaking|cooling|heating|uncontrolled|standby|error|controlling)"


def parse_reply(line: str) -> tuple[int, str] | None:
    """The error code and the message."""
    match = REPLY.fullmatch(line)
    return None if match is None else (int(match[1]) & ERROR_BITS, match[2].strip())


def _fields(*shapes: str) -> str:
    """A message that starts with these fields. Later versions add more."""
    return ", ?".join(shapes) + "(?:,.*)?"


class Sentio(AutomaticProber):
    """A die is a column and a row, counted from the origin of the map's grid."""

    TITLE = "MPI SENTIO prober"
    IDENTITY = r"\bMPI\b.*\bSentio\b"
    # Deprecated since 25.2, but older versions lack what replaces them.
    SEPARATE = "move_chuck_separation"
    CONTACT = "move_chuck_contact"
    Z_REPLY = DECIMAL
    # No such command, bad parameters, no such subsite, and no project, home or contact height.
    LASTING_CODES = (3, 4, 6, 7, 8, 14, 15, 18, 23)

    def connect(self) -> str:
        """Also choose the native command set."""
        identity = super().connect()
        self.link.write("*RCS 1")
        return identity

    def _find_step(self, seconds: float) -> None:
        super()._find_step(seconds)
        self.link.write("*RCS 1")  # SENTIO may have been restarted

    def _exchange(self, command: str, seconds: float) -> tuple[int, str]:
        line = self.link.query(command, seconds)
        if (reply := parse_reply(line)) is None:
            raise self.link.garbled(line, f"the answer to {command!r}")
        return reply

    def _hand_back(self) -> None:
        with suppress(LinkError):
            self.link.write("*LOCAL")

    def _faults(self) -> list[str]:
        (status,) = self._ask("status:get_machine_status", r"([\w, ]*)")
        words = {word.strip() for word in status.split(",")}
        if "Ready" not in words or "LoaderBusy" in words:
            return [f"its status is {status!r}"]
        home, contact, _, vacuum = self._ask(
            "get_chuck_site_status Wafer", _fields(*["([01])"] * 4)
        )
        faults = {
            "it has no home position": home == "0",
            "it has no contact height": contact == "0",
            "its vacuum is off": vacuum == "0" and self.options["vacuum"],
        }
        return [fault for fault, found in faults.items() if found]

    def _missing_dies(self, dies: Collection[Die]) -> Collection[Die]:
        return [die for die in dies if not self._is_selected(die)]

    def _is_selected(self, die: Die) -> bool:
        try:
            return self._ask(f"map:die:get_status {die[0]}, {die[1]}", "([123])") == (SELECTED,)
        except RefusalError as error:
            if error.code not in OFF_THE_GRID:
                raise
        return False

    def _missing_subsites(self, subsites: Collection[int]) -> Collection[int]:
        count = int(self._ask("map:subsite:get_num", INTEGER)[0])
        if count == 0:  # the die's own origin then serves as subsite 0
            return set(subsites) - {0}
        return [
            subsite
            for subsite in sorted(subsites)
            if subsite >= count or self._ask(f"map:subsite:get_state {subsite}", "([01])") == ("0",)
        ]

    def _step(self, die: Die, subsite: int, patience: float) -> None:
        # Each time, since the mode cannot be read back and another one lands by itself.
        self._ask("set_stepping_contact_mode StepToSeparation", ".*")
        command = f"map:step_die {die[0]}, {die[1]}, {subsite}"
        reached = self._operate(command, _fields(INTEGER, INTEGER, INTEGER), patience)
        if tuple(map(int, reached)) != (*die, subsite):
            raise InstrumentError(
                f"{self.name} answered {command!r} with {', '.join(reached)}. "
                "The probes were not landed. Check its map and alignment."
            )

    def _position(self) -> tuple[Die, int]:
        _, x, y = self._ask("map:die:get_current_index", _fields(INTEGER, INTEGER, INTEGER))
        (subsite,) = self._ask("map:die:get_current_subsite", INTEGER)
        return (int(x), int(y)), int(subsite)

    def _heights(self) -> Heights:
        reply = self._ask("get_chuck_site_heights Wafer", _fields(*[DECIMAL] * 4))
        contact, separation, overtravel, _ = map(float, reply)
        # MPI calls it both a gap and a height. A gap is far the smaller of the two.
        gap = min(abs(separation), contact - separation)
        return Heights(contact, gap, abs(overtravel))

    def _z(self) -> float:
        return float(self._ask("get_chuck_z Z", DECIMAL + "(?:, ?[a-z]+)?")[0])

    def _coordinates(self) -> tuple[float, ...]:
        x, y = self._ask("get_chuck_xy", _fields(DECIMAL, DECIMAL))
        return float(x), float(y), self._z()

    def _send_setpoint(self, celsius: float, distance: float) -> None:
        # True lets it take the wafer further from the probes, where it deems that necessary.
        # Its reply may come only once the chuck has arrived.
        patience = LONG_MOVE + PER_KELVIN * distance
        command = f"status:set_chuck_temp {celsius:.2f}"
        try:
            self._operate(f"{command}, True", ".*", patience)
        except RefusalError as error:
            # Versions before 25.2 lack that argument, so they may leave the wafer where it is.
            if error.code != WRONG_COUNT or self._height() not in CLEAR:
                raise
            self._operate(command, ".*", patience)

    def _setpoint(self) -> float:
        return float(self._ask("status:get_chuck_temp_setpoint", _fields(DECIMAL))[0])

    def _thermal_state(self) -> tuple[float, bool]:
        (celsius,) = self._ask("status:get_chuck_temp", _fields(DECIMAL))
        state = self._ask("status:get_chuck_thermo_state", THERMAL_STATES)[0].lower()
        if state == "error":
            raise InstrumentError(f"{self.name} reports a fault of its thermal chuck.")
        return float(celsius), state == "controlling"
