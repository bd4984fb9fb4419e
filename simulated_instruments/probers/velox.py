"""A FormFactor prober with a thermal chuck, under Velox, in either of its framings."""

import re
from collections.abc import Callable, Generator, Mapping
from typing import ClassVar

from simulated_instruments.instrument import Operation
from simulated_instruments.physics.wafer import Die
from simulated_instruments.probers.chuck import (
    CONTACT,
    HOVER,
    OVERTRAVEL,
    SEPARATION,
    CommandError,
    Prober,
    Work,
)

VERSION = "3.4.2"
NUMBERED = re.compile(r"(FCN|Cmd)=([0-9]{1,3}):(\w+):(.*)")
THERMAL_STATES = {"heating": 1, "cooling": 2, "settled": 4, "soaking": 64}
HOLD_READY = 8
UNKNOWN_COMMAND = 509, "Unknown command."
END_OF_WAFER = 703, "End of wafer."
# Only those two codes are FormFactor's. The rest are made up, so no driver may rely on them.
BAD_PARAMETER = 901, "Invalid parameter."
NO_SUCH_SITE = 902, "No such die or subdie."
NOT_READY = 903, "The chuck is not initialized."
INTERLOCK = 904, "The chuck is in contact."
NOT_REGISTERED = 905, "The application is not registered."
THERMAL_FAULT = 906, "The thermal controller does not respond."


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise CommandError(*BAD_PARAMETER) from None


def _integer(text: str) -> int:
    if not re.fullmatch(r"[+-]?[0-9]{1,9}", text):
        raise CommandError(*BAD_PARAMETER)
    return int(text)


def _only(text: str, *allowed: str) -> None:
    if text not in allowed:
        raise CommandError(*BAD_PARAMETER)


class Velox(Prober):
    """Beyond the options of every prober:

    framing           "gpib" or "socket"; by default the first on a bus, and else the second
    line_end          what ends a reply; on the message server it may be nothing
    terse             no space after the code on GPIB, and no colon before nothing on the socket
    greeting          the reply to a registration
    first_subdie      the number that a step's reply gives to the first subdie
    step_in_contact   "drags" the probes, "relands" them or "refuses"
    wafer_map         false while the WaferMap application is not running
    holds             an arrived thermal chuck reports hold-ready
    """

    BUSY = 907, "The chuck is moving."
    PASSING_FAULT = 908, "The kernel did not respond."
    UNTAUGHT = 909, "No contact height is set."
    OUT_OF_RANGE = 910, "The value is out of range."

    def reset(self) -> None:
        """With no application registered."""
        super().reset()
        self.registered = False
        self.bins_cleared = False

    def has_port(self, link: str) -> bool:
        """The message server is only a socket, and there is no serial port."""
        return link == "socket" or (link != "serial" and self.quirk("framing") != "socket")

    def reply(self, text: str) -> None:
        """In one piece, as FormFactor's own client takes one receive for one reply."""
        self.output.append(text + self.quirk("line_end", "\r\n"))

    def execute(self, message: str) -> Operation:
        """A message in the other framing is an unknown command."""
        if self.quirk("framing") == "gpib" or self.on_bus:
            yield from self._plain(message.strip())
        elif (match := NUMBERED.fullmatch(message)) is None:
            self.reply(f"Rsp=0:{UNKNOWN_COMMAND[0]}:{UNKNOWN_COMMAND[1]}")
        elif (match[1], match[3]) == ("FCN", "RegisterProberApp"):
            self.registered = True
            self.reply(self.quirk("greeting", f"Rsp={match[2]}:0:1"))
        else:
            code, text = NOT_REGISTERED
            if self.registered:
                code, text = yield from self._run(match[3], *match[4].split())
            colon = ":" if text or not self.quirk("terse") else ""
            self.reply(f"Rsp={match[2]}:{code}{colon}{text}")

    def _plain(self, message: str) -> Operation:
        if message == "*IDN?":
            self.reply(f"FormFactor,Velox,0,{VERSION}")
        elif message not in ("*RST", "*CLS", ""):
            code, text = yield from self._run(*message.split())
            space = " " if text and not self.quirk("terse") else ""
            self.reply(f"{code}:{space}{text}")

    def _run(self, name: str, *arguments: str) -> Generator[float, None, tuple[int, str]]:
        try:
            self.raise_pending_fault()
            if (action := self._COMMANDS.get(name)) is None:
                raise CommandError(*UNKNOWN_COMMAND)
            return 0, (yield from self.perform(action, arguments, BAD_PARAMETER))
        except CommandError as error:
            return error.args[0], error.args[1]

    def _is_registered(self, application: str) -> str:
        return f"{application == 'WaferMap' and self.quirk('wafer_map', True):d}"

    def _status(self) -> str:
        initialised = 15 * self.quirk("ready", True)
        mode = 1 + 16 * self.quirk("taught", True)  # overtravel is on, and contact is set
        height = "C" if self.world.in_contact else "S"
        vacuum = int(self.quirk("vacuum_on", True))
        return f"{initialised} {mode} 0 {7 * self.moving} D {vacuum} {height} 0 0 0 0"

    def _heights(self, unit: str = "Y") -> str:
        _only(unit, "Y")
        contact = CONTACT if self.quirk("taught", True) else -1
        return f"{contact:.1f} {OVERTRAVEL:.1f} {HOVER:.1f} {SEPARATION:.1f} 100.0"

    def _coordinates(self, unit: str = "Y", reference: str = "H") -> str:
        _only(unit, "Y")
        _only(reference, "Z", "H")
        return f"{self.x:.1f} {self.y:.1f} {self.z - CONTACT * (reference == 'H'):.1f}"

    def _to_height(self, above_contact: float, speed: str) -> Work:
        if not 0.1 <= _number(speed) <= 100:
            raise CommandError(*self.OUT_OF_RANGE)
        yield from self.move_z(above_contact)
        return ""

    def _step_to(self, die: Die, subdie: int) -> Work:
        if not (self.quirk("ready", True) and self.quirk("wafer_map", True)):
            raise CommandError(*NOT_READY)
        if not (self.is_present(die) and self.is_routable(subdie)):
            raise CommandError(*NO_SUCH_SITE)
        habit = self.quirk("step_in_contact", "drags") if self.world.in_contact else ""
        if habit == "refuses":
            raise CommandError(*INTERLOCK)
        if habit == "relands":
            yield from self.move_z(-SEPARATION)
        yield from self.step(die, subdie)
        if habit == "relands":
            yield from self.move_z(OVERTRAVEL)
        x, y = self.reported_die(die)
        return f"{x} {y} {subdie + self.quirk('first_subdie', 1)} {self.subsites}"

    def _step_first_die(self, clear_bins: str = "1", recalculate: str = "1") -> Work:
        _only(clear_bins, "0", "1")
        _only(recalculate, "0", "1")
        self.bins_cleared |= clear_bins == "1"
        return self._step_along(0)

    def _step_next_die(self, x: str = "", y: str = "", subdie: str = "0") -> Work:
        if x and subdie != "-1":
            return self._step_to((_integer(x), _integer(y)), _integer(subdie))
        if not x and self.world.subsite + 1 < self.subsites:
            return self._step_to(self.world.die, self.world.subsite + 1)
        return self._step_along(self.route_index(self.world.die) + 1)

    def _step_along(self, index: int) -> Work:
        if index >= len(self.route):
            raise CommandError(*END_OF_WAFER)
        return self._step_to(self.route[index], 0)

    def _map_position(self) -> str:
        (x, y), subdie = self.world.die, self.world.subsite if self.subsites else -1
        counts = f"{self.route_index((x, y)) + 1} {len(self.route)}"  # of dies, then of clusters
        return f"{x} {y} {self.x:.1f} {self.y:.1f} {subdie} {self.subsites} {counts} {counts}"

    def _selected_die(self, number: str) -> str:
        if not 1 <= _integer(number) <= len(self.route):
            raise CommandError(*NO_SUCH_SITE)
        x, y = self.route[int(number) - 1]
        return f"{x} {y}"

    def _subdie_status(self, subdie: str = "0") -> str:
        if not 0 <= _integer(subdie) < self.subsites:
            raise CommandError(*NO_SUCH_SITE)
        return "E" if self.is_routable(int(subdie)) else "D"

    def _set_temperature(self, celsius: str, unit: str = "C") -> str:
        _only(unit, "C")
        self.set_celsius(_number(celsius))
        return self._target()

    def _target(self, unit: str = "C") -> str:
        _only(unit, "C")
        return f"{self.setpoint:.2f} C"

    def _temperature(self, unit: str = "C") -> str:
        _only(unit, "C")
        return f"{self.celsius:.2f} C {self._thermal_status()}"

    def _thermal_status(self) -> str:
        if self.quirk("thermal_fault"):
            raise CommandError(*THERMAL_FAULT)
        holding = self.thermal_state == "settled" and self.quirk("holds")
        return str(HOLD_READY if holding else THERMAL_STATES[self.thermal_state])

    _COMMANDS: ClassVar[Mapping[str, Callable[..., str | Work]]] = {
        "ReportSoftwareVersion": lambda _: VERSION,
        "IsAppRegistered": _is_registered,
        "ReadChuckStatus": _status,
        "ReadChuckHeights": _heights,
        "ReadChuckPosition": _coordinates,
        "MoveChuckContact": lambda self, speed="100": self._to_height(OVERTRAVEL, speed),
        "MoveChuckAlign": lambda self, speed="100": self._to_height(-HOVER, speed),
        "MoveChuckSeparation": lambda self, speed="100": self._to_height(-SEPARATION, speed),
        "StepFirstDie": _step_first_die,
        "StepNextDie": _step_next_die,
        "ReadMapPosition2": _map_position,
        "GetNumSelectedDies": lambda self: str(len(self.route)),
        "GetSelectedDieCoords": _selected_die,
        "GetSubDieStatus": _subdie_status,
        "SetHeaterTemp": _set_temperature,
        "GetTargetTemp": _target,
        "GetHeaterTemp": _temperature,
        "ReadTemperatureChuckStatus": _thermal_status,
    }
