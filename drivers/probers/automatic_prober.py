"""What motorised probers share: the order of moves, and the checks before and after each."""

import math
import re
import time
from collections.abc import Collection
from contextlib import suppress
from enum import StrEnum
from typing import ClassVar, NamedTuple

from drivers.base import Choice, Driver
from drivers.errors import InstrumentError, LinkError, SetupError
from drivers.links.link import MAX_STALE_REPLIES
from drivers.roles import Die, StageReading

INTEGER = r"([+-]?[0-9]{1,9})"
DECIMAL = r"([+-]?[0-9]{1,9}(?:\.[0-9]+)?(?:[Ee]-[0-9]+)?)"
ZERO_CELSIUS = 273.15
HOTTEST = 1000.0  # kelvin; a reading beyond any chuck's range comes from a broken sensor
SETPOINT_ROUNDING = 0.056  # kelvin: we send hundredths, and some controllers keep only tenths
AT_REST = 2.0  # micrometres that a resting chuck's position may wander between two looks
LOOK_INTERVAL = 0.1

# How long an operation may take, in multiples of the recipe's timeout.
SHORT_MOVE = 2.0
PER_DIE = 0.25
LONG_MOVE = 6.0


class Height(StrEnum):
    """Where the wafer is against the probes."""

    DEEP = "beyond its overtravel"
    CONTACT = "in contact"
    BETWEEN = "between contact and separation"
    SEPARATION = "at separation"
    LOW = "below separation"


CLEAR = (Height.SEPARATION, Height.LOW)


class Heights(NamedTuple):
    """What the prober has been taught, in micrometres. The last two count from contact."""

    contact: float
    separation: float
    overtravel: float

    def classify(self, z: float) -> Height:
        """The margin leaves room for the prober's own compensation of the wafer's bow."""
        above_contact, margin = z - self.contact, self.separation / 4
        if above_contact > self.overtravel + margin:
            return Height.DEEP
        if above_contact >= -margin:
            return Height.CONTACT
        if above_contact > margin - self.separation:
            return Height.BETWEEN
        return Height.SEPARATION if above_contact >= -2 * self.separation else Height.LOW


class RefusalError(InstrumentError):
    """The prober answered with an error code."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class LastingRefusalError(RefusalError, SetupError):
    """It will answer the same until someone changes its set-up or the recipe."""


class AutomaticProber(Driver):
    """A prober and its thermal chuck. A subclass supplies one maker's words for each step."""

    OPTIONS: ClassVar = {
        "vacuum": Choice(True),  # false for a chuck that clamps its wafer
        "end_temperature": Choice(0.0),  # kelvin; 0 keeps the last setpoint
    }
    SEPARATE: ClassVar[str]
    CONTACT: ClassVar[str]
    Z_REPLY: ClassVar[str]
    LASTING_CODES: ClassVar[Collection[int]]

    _out_of_step = False  # a reply may still be on its way
    _unfinished = 0.0  # the patience of an operation that was never seen to end
    _site: tuple[Die, int] | None = None  # as last read back
    _taught: Heights | None = None  # as last read
    _may_touch = False
    _heated = False

    def prepare(self, dies: Collection[Die], subsites: Collection[int]) -> None:
        """Only asks, and moves nothing."""
        if not 0 <= float(self.options["end_temperature"]) < HOTTEST:
            raise SetupError(f"{self.name}: options.end_temperature must be in kelvin.")
        if faults := self._faults():
            raise SetupError(
                f"{self.name} is not ready: {', and '.join(faults)}. Put that right at the prober."
            )
        self._height()
        for kind, missing in (
            ("die", self._missing_dies(dies)),
            ("subsite", self._missing_subsites(subsites)),
        ):
            if missing:
                listed = ", ".join(map(str, sorted(missing)[:5]))
                more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
                raise SetupError(
                    f"{self.name} has no {kind} {listed}{more} selected on its map. "
                    "Load or edit the map, or change the recipe."
                )

    def separate(self) -> None:
        """The height is read back."""
        self._operate(self.SEPARATE, self.Z_REPLY, SHORT_MOVE)
        self._expect(Height.SEPARATION, self._height())
        self._may_touch = False

    def move(self, die: Die, subsite: int) -> None:
        """The height is read before the step and after it, whatever the caller believes."""
        origin, self._site = self._site, None
        if (height := self._height()) is Height.LOW:  # as after a change of temperature
            self.separate()
        else:
            self._expect(Height.SEPARATION, height)
        distance = math.dist(origin[0], die) if origin else math.inf
        self._step(die, subsite, min(SHORT_MOVE + PER_DIE * distance, LONG_MOVE))
        if (height := self._height()) not in CLEAR:
            self._back_off(f"came out of a step {height}. Switch off its automatic contact.")
        if (site := self._position()) != (die, subsite):
            raise InstrumentError(
                f"{self.name} was sent to die {die}, subsite {subsite}, but is at die {site[0]}, "
                f"subsite {site[1]}. The probes were not landed. Check its map and alignment."
            )
        self._site = site

    def contact(self) -> None:
        """Only on a site that has been read back since the last fault."""
        if self._site is None or self._out_of_step:
            raise InstrumentError(f"{self.name} will not land, as its position is not confirmed.")
        self._may_touch = True
        self._operate(self.CONTACT, self.Z_REPLY, SHORT_MOVE)
        if (height := self._height()) is Height.DEEP:
            self._back_off(f"went {height}. Check its contact height.")
        self._expect(Height.CONTACT, height)

    def confirm_site(self, die: Die, subsite: int) -> None:
        """The height is judged by what it had been taught when it landed."""
        landed_on, self._site = self._site, None
        site = self._position()
        height = self._taught.classify(self._z()) if self._taught else self._height()
        self._may_touch |= height not in CLEAR
        if site != (die, subsite) or height is not Height.CONTACT:
            raise InstrumentError(
                f"{self.name} is {height} at die {site[0]}, subsite {site[1]}, where it was landed "
                f"on die {die}, subsite {subsite}. Another program or its operator may have "
                "moved it."
            )
        self._site = landed_on

    def park(self) -> None:
        """A chuck that is already clear stays put, since going to separation could raise it."""
        try:
            if self._may_touch or self._height() not in CLEAR:
                self.separate()
        except LinkError:
            if self._may_touch:
                self._unfinished = SHORT_MOVE
                with suppress(LinkError):  # a prober that no longer answers may still obey
                    self._send(self.SEPARATE)
            raise
        finally:
            self._hand_back()

    def resynchronise(self) -> None:
        """A move under way is waited for: one that is cut short can leave the probes half down."""
        self._out_of_step, self._site = True, None
        patience = max(self._unfinished, LONG_MOVE) if self._unfinished else 1.0
        seconds = patience * self.link.address.timeout
        self.link.open()
        self.link.clear()
        self._find_step(seconds)
        if self._unfinished:
            # An answer does not prove that the move is over: some probers talk while they move.
            try:
                self._await_rest(seconds)
            except LinkError:  # the move's own reply has come among the answers
                self._skip_stale(seconds)
                self._await_rest(seconds)
            self._skip_stale(seconds)
        self._out_of_step, self._unfinished = False, 0.0

    def set_temperature(self, kelvin: float) -> None:
        """Refused unless the probes are clear, as the chuck and the wafer expand."""
        if (height := self._height()) not in CLEAR:
            raise InstrumentError(f"{self.name} is {height}, so its temperature is left alone.")
        before = self._setpoint()
        self._heated, self._site = True, None
        self._send_setpoint(kelvin - ZERO_CELSIUS, abs(kelvin - self.temperature().kelvin))
        deadline = time.monotonic() + self.link.address.timeout
        # The prober passes the setpoint on to a controller of its own, which takes a moment.
        while abs((held := self._setpoint() + ZERO_CELSIUS) - kelvin) > SETPOINT_ROUNDING:
            if time.monotonic() > deadline:
                # Or it would spend the night at the end of its range.
                self._send_setpoint(before, abs(held - ZERO_CELSIUS - before))
                raise SetupError(
                    f"{self.name} took {held:.2f} K for a setpoint of {kelvin:g} K, and was set "
                    "back. Choose a temperature within the chuck's range."
                )
            time.sleep(LOOK_INTERVAL)

    def temperature(self) -> StageReading:
        """The chuck's own sensor."""
        celsius, arrived = self._thermal_state()
        if not 0 < (kelvin := celsius + ZERO_CELSIUS) < HOTTEST:
            raise InstrumentError(f"{self.name} reads {celsius:g} C. Check the chuck's sensor.")
        return StageReading(kelvin, arrived)

    def leave(self) -> None:
        """A run that set no temperature changes none at its end."""
        if self._heated and (kelvin := float(self.options["end_temperature"])):
            try:
                self.set_temperature(kelvin)
            finally:
                self._hand_back()

    def _ask(self, command: str, shape: str, patience: float = 1.0) -> tuple[str, ...]:
        """The groups of `shape`, which the whole of a successful reply's text must match."""
        self._regain_step()
        self._out_of_step = True
        code, text = self._exchange(command, patience * self.link.address.timeout)
        if code:
            self._out_of_step = False
            kind = LastingRefusalError if code in self.LASTING_CODES else RefusalError
            reason = text[:200].rstrip(".")
            raise kind(f"{self.name} refused {command!r} with error {code}: {reason}.", code)
        match = re.fullmatch(shape, text, re.IGNORECASE | re.ASCII)
        if match is None or not text.isprintable():
            raise self.link.garbled(text, f"the answer to {command!r}")
        self._out_of_step = False
        return match.groups()

    def _operate(self, command: str, shape: str, patience: float) -> tuple[str, ...]:
        """As `_ask`, for a command that goes on running if its reply is lost."""
        self._regain_step()
        self._unfinished = patience
        values = self._ask(command, shape, patience)
        self._unfinished = 0.0
        return values

    def _regain_step(self) -> None:
        # The shutdown follows a failure at once, and must not read that failure's late reply.
        if self._out_of_step:
            self.resynchronise()

    def _height(self) -> Height:
        taught = self._heights()
        if taught.contact <= 0 or taught.separation <= 0:
            raise SetupError(f"{self.name} has no contact and separation height. Teach it both.")
        self._taught = taught
        return taught.classify(self._z())

    def _expect(self, wanted: Height, height: Height) -> None:
        if height is not wanted:
            raise InstrumentError(f"{self.name} is {height} where it should be {wanted}.")

    def _back_off(self, trouble: str) -> None:
        self._may_touch = True
        with suppress(InstrumentError):  # parking tries again; a retry of the move must not
            self.separate()
        raise SetupError(f"{self.name} {trouble}")

    def _await_rest(self, seconds: float) -> None:
        self._out_of_step = False  # only for these questions
        try:
            deadline, before = time.monotonic() + seconds, self._coordinates()
            while time.monotonic() < deadline:
                time.sleep(LOOK_INTERVAL)
                now = self._coordinates()
                if math.dist(before, now) <= AT_REST and not self._reports_motion():
                    return
                before = now
        finally:
            self._out_of_step = True
        raise InstrumentError(f"{self.name} is still moving after {seconds:g} s.")

    def _find_step(self, seconds: float) -> None:
        """Begin the dialogue on a new connection."""
        self._skip_stale(seconds)

    def _skip_stale(self, seconds: float) -> None:
        """As `Link.skip_to`, but the answer may have to queue behind a move."""
        self.link.write(self.IDENTITY_QUERY)
        for _ in range(MAX_STALE_REPLIES):
            if self.recognises(reply := self.link.read(seconds, awaiting=self.IDENTITY_QUERY)):
                self.link.drain()
                return
        raise self.link.garbled(reply, "its identity")

    def _send(self, command: str) -> None:
        """Send without reading."""
        self.link.write(command)

    def _hand_back(self) -> None:
        """Unlock the operator's controls, if commands lock them. It never fails."""

    def _reports_motion(self) -> bool:
        """Whether it says that an axis is moving, if it can say."""
        return False

    def _exchange(self, command: str, seconds: float) -> tuple[int, str]:
        """A reply's error code and text."""
        raise NotImplementedError

    def _faults(self) -> list[str]:
        """Each reason why it is not ready."""
        raise NotImplementedError

    def _missing_dies(self, dies: Collection[Die]) -> Collection[Die]:
        raise NotImplementedError

    def _missing_subsites(self, subsites: Collection[int]) -> Collection[int]:
        raise NotImplementedError

    def _step(self, die: Die, subsite: int, patience: float) -> None:
        raise NotImplementedError

    def _position(self) -> tuple[Die, int]:
        raise NotImplementedError

    def _heights(self) -> Heights:
        raise NotImplementedError

    def _z(self) -> float:
        """Micrometres above the axis's zero."""
        raise NotImplementedError

    def _coordinates(self) -> tuple[float, ...]:
        """X, y and z in micrometres."""
        raise NotImplementedError

    def _send_setpoint(self, celsius: float, distance: float) -> None:
        """`distance` is how many kelvin the chuck has to travel."""
        raise NotImplementedError

    def _setpoint(self) -> float:
        """In degrees Celsius."""
        raise NotImplementedError

    def _thermal_state(self) -> tuple[float, bool]:
        """Degrees Celsius, and whether the controller counts itself as having arrived."""
        raise NotImplementedError
