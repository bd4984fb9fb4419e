"""An MPI prober with a thermal chuck, under SENTIO."""

from collections.abc import Callable, Mapping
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

IDENTITY = "MPI Corporation,Sentio - Probe System Software Suite,0,26.0.4.0"
LAST_DIE, LAST_SUBSITE = 1024, 2048
LIFT = 3000.0  # micrometres below contact
MODES = ("BackToContact", "StepToSeparation", "LockContact")
# The codes are MPI's. The texts are our own.
NO_HANDLER = 3, "No such command"
BAD_PARAMETER = 6, "Invalid parameter"
BAD_COUNT = 7, "Wrong number of parameters"
END_OF_ROUTE = 11, "End of route"
NOT_ROUTABLE = 14, "Subsite is not routable"
TOO_LOW = 38, "Chuck is below separation"


def _integer(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise CommandError(*BAD_PARAMETER) from None


def _one_of(text: str, *allowed: str) -> str:
    for word in allowed:
        if text.lower() == word.lower():
            return word
    raise CommandError(*BAD_PARAMETER)


class Sentio(Prober):
    """Beyond the options of every prober:

    stepping_mode          the mode until one is set; by default the one that lands by itself
    separation_as_height   separation is reported as a height and not as a gap
    refuses_absent_dies    the status of a die off the map is an error
    needs_lift             a new setpoint needs the chuck in its lift position
    blocks                 a new setpoint is answered only on arrival
    always_controlling     the thermal state is "Controlling" even on the way
    before_25_2            a new setpoint takes no second argument
    """

    BUSY = 12, "The chuck is moving"
    PASSING_FAULT = 2, "Execution error"
    UNTAUGHT = 23, "Contact height is not set"
    OUT_OF_RANGE = 8, "Argument out of bounds"

    def reset(self) -> None:
        """In local mode, and in some other maker's command set."""
        super().reset()
        self.native = self.remote = False
        self.mode: str | None = None
        self._flags = 0

    def execute(self, message: str) -> Operation:
        """Common commands have no code in their reply, and no reply unless they ask."""
        name, _, rest = message.strip().partition(" ")
        self.remote = name.upper() != "*LOCAL"
        if name.startswith("*"):
            if name.upper() == "*RCS":
                self.native = rest.strip() == "1"
            elif name.endswith("?"):
                self.reply(IDENTITY if name.upper() == "*IDN?" else "3,0,No such command")
            return
        arguments = [argument.strip() for argument in rest.split(",")] if rest.strip() else []
        try:
            self.raise_pending_fault()
            if not self.native or (action := self._COMMANDS.get(name.lower())) is None:
                raise CommandError(*NO_HANDLER)
            text = yield from self.perform(action, arguments, BAD_COUNT)
            code, self._flags = self._flags, 0
        except CommandError as error:
            code, text = error.args
        self.reply(f"{code},0,{text}")

    def _machine_status(self) -> str:
        return "Ready" if self.quirk("ready", True) else "NotReady"

    def _site_status(self, site: str) -> str:
        _one_of(site, "Wafer")
        return f"1,{self.quirk('taught', True):d},1,{self.quirk('vacuum_on', True):d}"

    def _site_heights(self, site: str) -> str:
        _one_of(site, "Wafer")
        if not self.quirk("taught", True):
            raise CommandError(*self.UNTAUGHT)
        separation = CONTACT - SEPARATION if self.quirk("separation_as_height") else SEPARATION
        return f"{CONTACT:.1f},{separation:.1f},{OVERTRAVEL:.1f},{HOVER:.1f}"

    def _get_z(self, reference: str) -> str:
        origins = {"Zero": 0.0, "Contact": CONTACT, "Separation": CONTACT - SEPARATION}
        origins |= {name[0]: z for name, z in origins.items()}
        return f"{self.z - origins[_one_of(reference, *origins)]:.1f}"

    def _to_height(self, above_contact: float) -> Work:
        yield from self.move_z(above_contact)
        return f"{CONTACT + above_contact:.1f}"

    def _set_mode(self, mode: str) -> str:
        self.mode = _one_of(mode, *MODES)
        return "ok"

    def _step_to(self, die: Die, subsite: int) -> Work:
        mode = self.mode or self.quirk("stepping_mode", "BackToContact")
        if not self.quirk("ready", True):
            raise CommandError(12, "The machine is not initialised")
        if not self.is_present(die):
            raise CommandError(*self.OUT_OF_RANGE)
        if not self.is_routable(subsite):
            raise CommandError(*NOT_ROUTABLE)
        if self.z < CONTACT - SEPARATION:
            raise CommandError(*TOO_LOW)
        if self.world.in_contact and mode == "LockContact":
            raise CommandError(12, "The chuck is locked in contact")
        if self.z > CONTACT - SEPARATION:
            yield from self.move_z(-SEPARATION)
        yield from self.step(die, subsite)
        if mode == "BackToContact":
            yield from self.move_z(OVERTRAVEL)
        self._flags = LAST_DIE * (self.route_index(die) == len(self.route) - 1)
        self._flags += LAST_SUBSITE * (subsite >= self.subsites - 1)
        x, y = self.reported_die(die)
        return f"{x},{y},{subsite}"

    def _step_die(self, column: str, row: str, subsite: str = "0") -> Work:
        return self._step_to((_integer(column), _integer(row)), _integer(subsite))

    def _step_along(self, index: int, subsite: int) -> Work:
        if index >= len(self.route):
            raise CommandError(*END_OF_ROUTE)
        return self._step_to(self.route[index], subsite)

    def _step_first_die(self, subsite: str = "0") -> Work:
        return self._step_along(0, _integer(subsite))

    def _step_next_die(self, subsite: str = "") -> Work:
        index = self.route_index(self.world.die) + 1
        return self._step_along(index, _integer(subsite) if subsite else self.world.subsite)

    def _num_dies(self, which: str) -> str:
        if _one_of(which, "Selected", "Present", "Total") == "Selected":
            return str(len(self.route))
        return str(sum(map(self.is_present, self.world.wafer.dies)))

    def _die_status(self, column: str, row: str) -> str:
        die = _integer(column), _integer(row)
        if self.is_present(die):
            return "1" if self.route_index(die) >= 0 else "2"
        if self.quirk("refuses_absent_dies"):
            raise CommandError(*self.OUT_OF_RANGE)
        return "3"

    def _current_index(self) -> str:
        x, y = self.world.die
        return f"{self.route_index((x, y))},{x},{y}"

    def _subsite_state(self, subsite: str) -> str:
        if not 0 <= _integer(subsite) < self.subsites:
            raise CommandError(*self.OUT_OF_RANGE)
        return f"{self.is_routable(int(subsite)):d}"

    def _set_temperature(self, celsius: str, may_lift: str | None = None) -> Work:
        if may_lift is not None and self.quirk("before_25_2"):
            raise CommandError(*BAD_COUNT)
        try:
            setpoint = float(celsius)
        except ValueError:
            raise CommandError(*BAD_PARAMETER) from None
        permitted = _one_of(may_lift or "False", "True", "False") == "True"
        if self.quirk("needs_lift"):
            if not permitted:
                raise CommandError(12, "The chuck must be in its lift position")
            yield from self.move_z(-LIFT)
        self.set_celsius(setpoint)
        while self.quirk("blocks") and self.stage.travelling:
            yield 0.1
        return "ok"

    def _thermo_state(self) -> str:
        if self.quirk("thermal_fault"):
            return "Error"
        content = self.thermal_state == "settled" or self.quirk("always_controlling")
        return "Controlling" if content else self.thermal_state.title()

    _COMMANDS: ClassVar[Mapping[str, Callable[..., str | Work]]] = {
        "status:get_version": lambda _: "Version: 26.0.4",
        "status:get_machine_status": _machine_status,
        "get_chuck_site_status": _site_status,
        "get_chuck_site_heights": _site_heights,
        "get_chuck_xy": lambda self: f"{self.x:.1f},{self.y:.1f}",
        "get_chuck_z": _get_z,
        "move_chuck_contact": lambda self: self._to_height(OVERTRAVEL),
        "move_chuck_separation": lambda self: self._to_height(-SEPARATION),
        "set_stepping_contact_mode": _set_mode,
        "map:step_die": _step_die,
        "map:step_first_die": _step_first_die,
        "map:step_next_die": _step_next_die,
        "map:get_num_dies": _num_dies,
        "map:die:get_status": _die_status,
        "map:die:get_current_index": _current_index,
        "map:die:get_current_subsite": lambda self: str(self.world.subsite),
        "map:subsite:get_num": lambda self: str(self.subsites),
        "map:subsite:get_state": _subsite_state,
        "status:set_chuck_temp": _set_temperature,
        "status:get_chuck_temp": lambda self: f"{self.celsius:.2f}",
        "status:get_chuck_temp_setpoint": lambda self: f"{self.setpoint:.2f}",
        "status:get_chuck_thermo_state": _thermo_state,
    }
