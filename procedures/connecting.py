"""Take hold of the instruments, for a run or for a look at them."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from drivers.base import Driver
from drivers.errors import InstrumentError
from procedures.handling import Equipment
from procedures.plan import Plan


class NotConnectedError(InstrumentError):
    """Some instruments cannot be used. The message has a line for each."""


@contextmanager
def connected(
    drivers: Mapping[str, Driver], equipment: Equipment, plan: Plan, *, to_measure: bool
) -> Iterator[dict[str, str]]:
    """Each instrument's identity. No bias is applied.

    Raises `NotConnectedError`, or `SetupError` for a plan that the modules found cannot carry out.
    """
    with ExitStack() as stack:
        identities, failures = {}, []
        for name, driver in drivers.items():
            stack.callback(driver.close)
            try:
                identities[name] = driver.connect()
            except InstrumentError as error:
                failures.append(str(error))
        if failures:
            for meter in equipment.bench.meters:
                if to_measure and meter.name in identities:
                    with suppress(InstrumentError):
                        meter.make_safe()
            raise NotConnectedError("\n".join(failures))
        equipment.check(plan)
        yield identities
