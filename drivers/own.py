"""A source meter of the user's own, and what fits it into the station's roles."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.machinery import PathFinder
from typing import Any, ClassVar

from drivers.base import Choice, Driver, Option
from drivers.errors import InstrumentError, LinkError, SetupError, Stopped
from drivers.limits import Range, fitting_range, require
from drivers.links.link import Address
from drivers.source_meter import Output, Reading, Status, Timing, reading

AT_LIMIT = 0.98  # of the compliance: sources regulate about this closely


class SourceMeter(ABC):
    """What the station needs of an instrument that forces voltages and reads currents.

    Channels count from 1. Any exception counts as a fault of the instrument: the station then
    makes a new object, connects it and switches off. So does the guard, in a process of its own.
    """

    max_voltage: ClassVar[float]
    """The most that it can force, of either sign."""
    max_current: ClassVar[float]
    """Its highest compliance."""
    min_compliance: ClassVar[float] = 1e-9
    resolution: ClassVar[float] = 1e-6
    """Levels must be multiples of this."""
    max_integration: ClassVar[float] = 10.0
    channels: ClassVar[int] = 1
    options: ClassVar[Mapping[str, Option]] = {}
    """The recipe's `options` for it, with their defaults."""
    more_resources: ClassVar[Sequence[str]] = ()
    """Those options that name further VISA resources, which are then locked too."""
    simulated_as: ClassVar[Sequence[str]] = ()
    """For `--simulate`, a model for the resource, then one for each of `more_resources`."""

    @abstractmethod
    def connect(self, resource: str, library: str, options: Mapping[str, Any]) -> str:
        """Open the links and return an identity. Change no output, so send no reset."""

    @abstractmethod
    def switch_on(self, channel: int, compliance: float, peak: float, integration: float) -> None:
        """At 0 V, on a range that holds `peak` volts. `integration` is in line cycles."""

    @abstractmethod
    def set_voltage(self, channel: int, voltage: float) -> None:
        """Return once it is applied. It must work straight after `connect`, too."""

    @abstractmethod
    def read_current(self, channel: int) -> float:
        """Amperes into the device, or NaN for an overflow."""

    @abstractmethod
    def switch_off(self) -> None:
        """Bring every channel to 0 V and off, whoever set it. Raise unless that is confirmed."""

    @abstractmethod
    def close(self) -> None:
        """Give up the links, and leave the outputs as they are."""

    def read_voltage(self, channel: int) -> float | None:  # noqa: ARG002 - for overrides
        """The level that it is set to, and 0 if it is off. Give it if you can: it is checked."""
        return None


class OwnDriver(Driver):
    """Gives a user's `SourceMeter` the role that procedures ask for."""

    TITLE = "source meter"
    IDENTITY = "(?!)"
    KIND: ClassVar[type[SourceMeter]]
    holds_bias = True

    _meter: SourceMeter | None = None
    _outputs: Mapping[int, Output] = {}

    @classmethod
    def of(cls, kind: type[SourceMeter]) -> type["OwnDriver"]:
        """The driver for that class."""
        options = {name: Choice(default) for name, default in kind.options.items()}
        return type(kind.__name__, (cls,), {"KIND": kind, "OPTIONS": options})

    def __reduce__(self) -> tuple[Any, ...]:
        """For the guard, which cannot import a class that a script has defined."""
        import cloudpickle

        module = sys.modules.get(self.KIND.__module__)
        if module and module.__name__ != "__main__" and not _can_be_imported(module.__name__):
            cloudpickle.register_pickle_by_value(module)
        return _rebuilt, (cloudpickle.dumps(self.KIND), self.name, self.link.address, self.options)

    @property
    def more_addresses(self) -> list[Address]:
        """Those of its other instruments."""
        names = (str(self.options[option]) for option in self.KIND.more_resources)
        return [replace(self.link.address, resource=name) for name in names]

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Against the limits that the class states."""
        kind = self.KIND
        for output in outputs:
            require(self.name, "a channel", output.channel, 1, kind.channels)
            require(
                self.name, "a compliance", output.compliance, kind.min_compliance, kind.max_current
            )
            fitting_range(
                self.name, output, [Range(kind.max_voltage, kind.resolution, kind.max_current)]
            )
            for key in ("lowest_range", "fixed_range", "remote_sense", "through"):
                if getattr(output, key):
                    raise SetupError(f"{self.name} has a driver of your own, which takes no {key}.")
        require(self.name, "an integration", timing.integration, 0, kind.max_integration)
        require(self.name, "an averaging", timing.averaging, 1, 1)

    def floor(self, output: Output) -> float:  # noqa: ARG002
        """It is not known."""
        return 0.0

    def connector(self, output: Output | None) -> str:
        """See the role."""
        return f"the output of channel {output.channel}" if output else "its common"

    def open_causes(self, outputs: Sequence[Output]) -> list[str]:  # noqa: ARG002
        """None is known."""
        return []

    def connect(self) -> str:
        """With a new object."""
        self.close()
        address, self._meter = self.link.address, self.KIND()
        with self._trying("connect") as meter:
            return str(meter.connect(address.resource, address.library, self.options))

    def resynchronise(self) -> None:
        """New links hold no stale reply."""
        self.connect()

    def close(self) -> None:
        """It never fails."""
        meter, self._meter = self._meter, None
        with suppress(Exception):
            if meter:
                meter.close()

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """See the role."""
        self._outputs = {output.channel: output for output in outputs}
        with self._trying("switch on") as meter:
            for output in outputs:
                meter.switch_on(output.channel, output.compliance, output.peak, timing.integration)

    def force(self, channel: int, voltage: float) -> None:
        """See the role."""
        with self._trying(f"set {voltage:g} V") as meter:
            meter.set_voltage(channel, voltage)

    def read(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """A current at its compliance is flagged, also where the source has no limit of its own."""
        if stop():
            raise Stopped
        with self._trying("read a current") as meter:
            currents = {channel: float(meter.read_current(channel)) for channel in self._outputs}
        limited = {
            n
            for n, i in currents.items()
            if 1e20 > abs(i) >= AT_LIMIT * self._outputs[n].compliance
        }
        others = Status.OTHER_COMPLIANCE if limited else Status.NORMAL
        return {
            n: reading(i, Status.COMPLIANCE if n in limited else others)
            for n, i in currents.items()
        }

    def confirm(self, levels: Mapping[int, float]) -> None:
        """As far as the class reads back."""
        for channel, found in self._levels(levels).items():
            if not math.isclose(found, levels[channel], abs_tol=self.KIND.resolution, rel_tol=1e-5):
                raise InstrumentError(
                    f"{self.name} channel {channel} is at {found:g} V, not {levels[channel]:g} V. "
                    "Another program or the panel may have changed it."
                )

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:
        """See the role."""
        return self._levels([output.channel for output in outputs])

    def make_safe(self) -> None:
        """See the role."""
        with self._trying("switch off") as meter:
            meter.switch_off()

    def _levels(self, channels: Sequence[int] | Mapping[int, float]) -> dict[int, float]:
        with self._trying("read a level") as meter:
            return {n: level for n in channels if (level := meter.read_voltage(n)) is not None}

    @contextmanager
    def _trying(self, what: str) -> Iterator[SourceMeter]:
        try:
            if self._meter is None:
                raise ConnectionError("it is not connected")
            yield self._meter
        except Exception as error:
            where = f"{self.name} at {self.link.address.resource}"
            raise LinkError(f"{where} could not {what} ({error!r:.300}).") from error


def _can_be_imported(module: str) -> bool:
    return PathFinder.find_spec(module.partition(".")[0]) is not None


def _rebuilt(kind: bytes, name: str, address: Address, options: Mapping[str, Option]) -> OwnDriver:
    import pickle

    return OwnDriver.of(pickle.loads(kind))(name, address, options)
