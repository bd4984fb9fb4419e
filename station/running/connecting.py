"""Connect to a recipe's instruments, real or simulated."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from drivers.base import Driver
from drivers.errors import SetupError
from drivers.links.link import WireLog
from drivers.probers.manual_prober import ManualProber, Request
from procedures.connecting import InUseError, NotConnectedError, connected
from procedures.handling import Equipment
from station.errors import InputError, RunError, file_trouble
from station.recipe.equipment import assemble, drivers_of
from station.recipe.loading import Recipe
from station.running.simulation import ModelledClock, Simulation, simulated_operator

LOG_LINE = re.compile(rb" *\d+\.\d{4} .+ [<>!] ['\"]")


@dataclass(frozen=True)
class Connection:
    """The instruments in their roles, and what each calls itself."""

    equipment: Equipment
    identities: dict[str, str]
    drivers: dict[str, Driver]
    simulation: Simulation | None


@contextmanager
def connect(
    recipe: Recipe,
    simulate: bool | Simulation,
    wire_log: Path | None = None,
    *,
    operator: Callable[[Request], None] | None = None,
    to_measure: bool = False,
) -> Iterator[Connection]:
    """Identify every instrument, naming all that fail at once. No bias is applied."""
    with ExitStack() as stack:
        bench = stack.enter_context(Simulation(recipe)) if simulate is True else simulate or None
        log = _wire_log(stack.enter_context(_open_log(wire_log))) if wire_log else None
        drivers = drivers_of(recipe.keys, bench.resources if bench else None, log)
        for label, resource in bench.resources.items() if bench else ():
            if label not in drivers:  # a further resource of a user's driver
                name, _, option = label.rpartition(".")
                drivers[name].options[option] = resource
        for driver in drivers.values():
            if isinstance(driver, ManualProber):
                driver.operator = operator or driver.operator
                if bench:
                    driver.operator = simulated_operator(bench, operator)
                driver.places = _places(recipe)
        equipment = assemble(recipe.keys, drivers, ModelledClock(bench) if bench else None)
        try:
            identities = stack.enter_context(
                connected(
                    drivers, equipment, recipe.plan, to_measure=to_measure, in_process=bool(bench)
                )
            )
        except InUseError as error:
            raise RunError(str(error)) from None
        except NotConnectedError as error:
            raise RunError(
                f"{error}\nNothing was measured. Check the power, the cables and the resources in "
                "the recipe; `vt-station instruments` lists what can be reached."
            ) from None
        except SetupError as error:
            raise InputError(f"{recipe.path}: {error}") from None
        yield Connection(equipment, identities, drivers, bench)


def _places(recipe: Recipe) -> dict[int, str]:
    names = defaultdict(list)
    for device in () if recipe.keys.wafer else recipe.plan.devices:
        names[device.subsite].append(f'"{device.name}"')
    return {subsite: " and ".join(listed) for subsite, listed in names.items()}


def _open_log(path: Path) -> TextIO:
    try:
        if path.is_file():
            with path.open("rb") as stream:
                if (first := stream.readline(1000)) and not LOG_LINE.match(first):
                    raise InputError(
                        f"{path} is not a wire log, and is left alone. Choose another name."
                    )
        return path.open("a", encoding="utf-8", buffering=1)
    except OSError as error:
        raise file_trouble(path, error) from error


def _wire_log(stream: TextIO) -> WireLog:
    start = time.monotonic()

    def log(name: str, direction: str, text: str) -> None:
        with suppress(OSError):  # a full disk must not keep a command from being sent
            stream.write(f"{time.monotonic() - start:11.4f} {name} {direction} {text!r}\n")

    return log
