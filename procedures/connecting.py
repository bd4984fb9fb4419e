"""Take hold of the instruments, for a run or for a look at them: lock, connect and guard."""

import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from drivers.base import Driver
from drivers.bench import Bench
from drivers.errors import InstrumentError, SetupError
from drivers.host import locks
from drivers.host.guard import ANSWER_TIME, Guard
from drivers.host.orders import guard_key
from drivers.host.windows import heeding_windows
from procedures.handling import Equipment
from procedures.plan import Plan

WINDOWS_ALLOWS = 4.5  # of the five seconds before it ends a process


class NotConnectedError(InstrumentError):
    """Some instruments cannot be used. The message has a line for each."""


class InUseError(NotConnectedError):
    """Another run has an instrument."""


@contextmanager
def connected(
    drivers: Mapping[str, Driver],
    equipment: Equipment,
    plan: Plan,
    *,
    to_measure: bool,
    in_process: bool = False,
) -> Iterator[dict[str, str]]:
    """Each instrument's identity. No bias is applied.

    Instruments that are `in_process` die with it, and so get no guard. Raises `NotConnectedError`,
    or `SetupError` for a plan that the modules found cannot carry out.
    """
    with ExitStack() as stack:
        stack.callback((over := threading.Event()).set)
        keys = stack.enter_context(locked(drivers))
        guard = Guard() if to_measure and not in_process else None
        if guard:
            stack.callback(guard.close)
        identities, failures = {}, []
        for name, driver in drivers.items():
            stack.callback(driver.close)
            try:
                identities[name] = driver.connect()
            except InstrumentError as error:
                failures.append(str(error))
        try:
            if failures:
                raise NotConnectedError("\n".join(failures))
            equipment.check(plan)
            if guard:
                _brief(guard, equipment.bench, drivers, keys)
        except InstrumentError:
            if to_measure:  # an earlier run may have left outputs on
                _secure_those_reached(equipment.bench, identities)
            raise
        if to_measure and sys.platform == "win32":
            stack.enter_context(heeding_windows(partial(wind_up, equipment.bench, over)))
        yield identities


@contextmanager
def locked(drivers: Mapping[str, Driver]) -> Iterator[list[str]]:
    """Keep all other users of this computer off the instruments. Gives the keys of the locks."""
    keys = {
        locks.instrument_key(address): f"{name} at {address.resource}"
        for name, driver in drivers.items()
        for address in (driver.link.address, *getattr(driver, "more_addresses", ()))
        if address.resource
    }
    with ExitStack() as stack:
        for key, name in sorted(keys.items()):
            try:
                stack.enter_context(locks.holding(key))
                with locks.holding(guard_key(key), ANSWER_TIME):
                    pass  # the guard of a run that has died is through with it
            except locks.TakenError as holder:
                raise InUseError(
                    f"{name} is in use by {holder}. Nothing was sent to "
                    "it. Wait for that to end, or stop it."
                ) from None
        yield list(keys)


def wind_up(bench: Bench, over: threading.Event) -> None:
    """From another thread: end the run, and wait for that as long as Windows lets us."""
    bench.halted = True
    over.wait(WINDOWS_ALLOWS)


def _brief(guard: Guard, bench: Bench, drivers: Mapping[str, Driver], keys: list[str]) -> None:
    try:
        guard.brief(bench, list(drivers.values()), keys)
    except SetupError as error:
        raise NotConnectedError(str(error)) from error


def _secure_those_reached(bench: Bench, reached: Mapping[str, str]) -> None:
    with suppress(InstrumentError):
        Bench({t: c for t, c in bench.channels.items() if c[0].name in reached}).switch_off()
