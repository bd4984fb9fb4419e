"""A prober's chuck, wafer map and thermal stage, apart from any maker's commands."""

import inspect
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, ClassVar, TypeAlias

from simulated_instruments.instrument import Instrument, Operation
from simulated_instruments.physics.thermal import ThermalStage
from simulated_instruments.physics.wafer import Die

# Micrometres. The heights are those that one real station reported.
CONTACT = 10522.2
OVERTRAVEL = 25.0
HOVER = 25.0
SEPARATION = 250.0
DIE_PITCH = 5000.0
SUBSITE_PITCH = 200.0
XY_SPEED = 50e3
XY_SETTLING = 0.2  # seconds
Z_TIME = 0.25
PARTS = 25  # positions along one move
ZERO_CELSIUS = 273.15
COLDEST, HOTTEST = -60.0, 300.0  # degrees Celsius
WINDOW = 1.0  # kelvin from the setpoint within which the controller is content
Work: TypeAlias = Generator[float, None, str]


class CommandError(Exception):
    """A command is rejected with this code and text."""


class Prober(Instrument):
    """It does as it is told, however unwise. Options give it the habits of other stations:

    ready, taught, vacuum_on    false while not initialised, with no contact height, or no vacuum
    absent, unselected          dies that the map lacks, and dies that it has but skips
    subsites, disabled          how many subsites the map defines, and those switched off
    slip                        how many dies along x each step ends from its goal
    echoes                      the reply to a step repeats the goal, wherever the chuck is
    lands                       every step ends in contact
    z_error                     micrometres by which a move up overshoots
    z_stuck                     Z moves are acknowledged but not made
    talks_while_moving          commands do not queue behind a move, and other moves are refused
    clamps, rounds              a setpoint is clamped to the range, or rounded to a tenth
    thermal_fault               the thermal controller has failed
    """

    BUSY: ClassVar[tuple[int, str]]
    PASSING_FAULT: ClassVar[tuple[int, str]]
    UNTAUGHT: ClassVar[tuple[int, str]]
    OUT_OF_RANGE: ClassVar[tuple[int, str]]

    def reset(self) -> None:
        """At separation over the first die."""
        self.x, self.y = _place(self.world.die, self.world.subsite)
        self.z = CONTACT - SEPARATION
        self.moving = False
        self.stage = ThermalStage(self.world)
        self._failing = False
        self._order = {die: k for k, die in enumerate(self.world.wafer.dies)}

    def handle(self, message: str) -> Operation | None:
        """Every command takes its turn, unless the prober talks while it moves."""
        work = self.execute(message)
        if self.operation is None:
            return work
        for _ in work:  # anything that takes time is refused as busy, so this only replies
            pass
        return None

    def execute(self, message: str) -> Operation:
        """Carry out one command and reply to it."""
        raise NotImplementedError

    def gets_through(self, message: str) -> bool:  # noqa: ARG002
        """Only once a move has begun, so that replies otherwise keep their order."""
        return self.moving and self.quirk("talks_while_moving")

    def spontaneous_error(self) -> None:
        """There is no error queue: the next command fails."""
        self._failing = True

    def perform(
        self, action: Callable[..., str | Work], arguments: Sequence[str], miscount: tuple[int, str]
    ) -> Work:
        """Carry out a command, which may take time. `miscount` is for a wrong argument count."""
        try:
            inspect.signature(action).bind(self, *arguments)
        except TypeError:
            raise CommandError(*miscount) from None
        outcome = action(self, *arguments)
        return outcome if isinstance(outcome, str) else (yield from outcome)

    def raise_pending_fault(self) -> None:
        """Fail once after `spontaneous_error`."""
        failing, self._failing = self._failing, False
        if failing:
            raise CommandError(*self.PASSING_FAULT)

    def quirk(self, name: str, default: Any = False) -> Any:
        """An option, looked up each time so that it can change in mid-run."""
        return self.options.get(name, default)

    @property
    def route(self) -> list[Die] | tuple[Die, ...]:
        """The selected dies in order."""
        skipped = {*self.quirk("absent", ()), *self.quirk("unselected", ())}
        dies = self.world.wafer.dies
        return [die for die in dies if die not in skipped] if skipped else dies

    def route_index(self, die: Die) -> int:
        """A die's place on the route, or -1."""
        route = self.route
        if route is self.world.wafer.dies:
            return self._order.get(die, -1)
        return route.index(die) if die in route else -1

    def is_present(self, die: Die) -> bool:
        """Whether the map has the die, selected or not."""
        return die in self._order and die not in self.quirk("absent", ())

    @property
    def subsites(self) -> int:
        """How many the map defines."""
        needed = 1 + max(site.subsite for site in self.world.wafer.devices.values())
        return int(self.quirk("subsites", needed))

    def is_routable(self, subsite: int) -> bool:
        """Subsite 0 of a map that defines none is the die's origin."""
        return 0 <= subsite < max(self.subsites, 1) and subsite not in self.quirk("disabled", ())

    def set_z(self, z: float) -> None:
        """Put the chuck at this height at once."""
        self.z = z
        self.world.set_contact(z >= CONTACT)

    def move_z(self, above_contact: float) -> Operation:
        """Go to a height that counts from the taught contact."""
        if not self.quirk("taught", True):
            raise CommandError(*self.UNTAUGHT)
        start, goal = self.z, CONTACT + above_contact
        if goal >= CONTACT:
            goal += self.quirk("z_error", 0.0)
        if self.quirk("z_stuck"):
            goal = start
        for left in self._parts():
            yield Z_TIME / PARTS
            self.set_z(goal + left * (start - goal))

    def step(self, die: Die, subsite: int) -> Operation:
        """Move in x and y at whatever height. The map shows the goal from the start."""
        die = die[0] + self.quirk("slip", 0), die[1]
        x, y = self.x, self.y
        goal_x, goal_y = _place(die, subsite)
        seconds = XY_SETTLING + math.hypot(goal_x - x, goal_y - y) / XY_SPEED
        parts = self._parts()
        self.world.move(die, subsite)
        for left in parts:
            yield seconds / PARTS
            self.x, self.y = goal_x + left * (x - goal_x), goal_y + left * (y - goal_y)
        if self.quirk("lands"):
            yield from self.move_z(OVERTRAVEL)

    def reported_die(self, goal: Die) -> Die:
        """The die that the reply to a step names."""
        return goal if self.quirk("echoes") else self.world.die

    def set_celsius(self, celsius: float) -> None:
        """Send the thermal chuck to a setpoint."""
        if self.quirk("clamps"):
            celsius = min(max(celsius, COLDEST), HOTTEST)
        if not COLDEST <= celsius <= HOTTEST:
            raise CommandError(*self.OUT_OF_RANGE)
        self.stage.go_to(round(celsius, 1 if self.quirk("rounds") else 2) + ZERO_CELSIUS)

    @property
    def celsius(self) -> float:
        """The chuck's temperature."""
        return self.stage.kelvin - ZERO_CELSIUS

    @property
    def setpoint(self) -> float:
        """In degrees Celsius."""
        return self.stage.setpoint - ZERO_CELSIUS

    @property
    def thermal_state(self) -> str:
        """It is content whenever it passes through its window, even while it still rings."""
        error = self.celsius - self.setpoint
        if self.stage.travelling:
            return "heating" if error < 0 else "cooling"
        return "settled" if abs(error) <= WINDOW else "soaking"

    def _parts(self) -> Iterator[float]:
        """The share of a move that is left after each part of it."""
        if self.moving:
            raise CommandError(*self.BUSY)

        def count_down() -> Iterator[float]:
            self.moving = True
            yield from (k / PARTS for k in reversed(range(PARTS)))
            self.moving = False

        return count_down()


def _place(die: Die, subsite: int) -> tuple[float, float]:
    return die[0] * DIE_PITCH + subsite * SUBSITE_PITCH, die[1] * DIE_PITCH
