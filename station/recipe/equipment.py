"""Build the drivers that a recipe names, and put them in their roles."""

from collections.abc import Mapping
from typing import Any

from drivers.base import Driver
from drivers.bench import Bench, Cable, Clock
from drivers.links.link import Address, WireLog
from drivers.models import model_named, panel_name
from procedures.handling import Equipment
from station.recipe import schema
from station.recipe.wiring import instrument_for, stage_of, terminals_of


def drivers_of(
    keys: schema.Keys, resources: Mapping[str, str] | None = None, log: WireLog | None = None
) -> dict[str, Driver]:
    """Unconnected drivers. `resources` are simulators that stand in for the instruments."""
    drivers = {}
    for name, entry in keys.instruments.items():
        if resources and name in resources:
            address = Address(resources[name], "@py", entry.timeout)
        else:
            address = Address(
                entry.resource,
                entry.library,
                entry.timeout,
                entry.read_termination,
                entry.write_termination,
                entry.serial.model_dump(exclude_none=True),
            )
        drivers[name] = driver = model_named(entry.model).load()(name, address, entry.options, log)
        driver.model, driver.unlisted = panel_name(entry.model), entry.unlisted
    return drivers


def assemble(
    keys: schema.Keys, drivers: Mapping[str, Any], clock: Clock | None = None
) -> Equipment:
    """The drivers by role. The table of models vouches that each fills its own."""
    channels = {
        name: (drivers[terminal.instrument], terminal.channel)
        for name, terminal in terminals_of(keys).items()
        if terminal.instrument
    }
    cables = {name: Cable(t.remote_sense, t.through) for name, t in terminals_of(keys).items()}
    names = instrument_for(keys, "prober"), instrument_for(keys, "matrix"), stage_of(keys)
    return Equipment(
        Bench(channels, clock, cables), *(drivers[name] if name else None for name in names)
    )
