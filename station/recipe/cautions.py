"""What a recipe may mean as it stands, but more likely has in the wrong unit or sign."""

from collections.abc import Iterator

from station.kinds import KINDS
from station.recipe.loading import Recipe
from station.recipe.wiring import instrument_for, stage_of
from station.units import CELSIUS_ZERO, both_scales

USUAL_CHUCK = (CELSIUS_ZERO - 65, CELSIUS_ZERO + 300)
LARGE_DEVICE = 0.01  # metres


def cautions(recipe: Recipe) -> Iterator[str]:
    """Notes for the user, before the run."""
    keys = recipe.keys
    if keys.conditions.temperature is None and not keys.temperatures:
        yield "No temperature is given, so 300 K is assumed (conditions.temperature)."
    if keys.conditions.temperature and keys.conditions.temperature < USUAL_CHUCK[0]:
        yield f'The temperature is {both_scales(keys.conditions.temperature)}. Celsius is "27 C".'
    on_chuck = stage_of(keys) == instrument_for(keys, "prober")
    for entry in keys.temperatures if on_chuck else ():
        if not USUAL_CHUCK[0] <= entry.setpoint <= USUAL_CHUCK[1]:
            yield f"The setpoint {both_scales(entry.setpoint)} is beyond most thermal chucks."
    yield from _of_devices(recipe)


def _of_devices(recipe: Recipe) -> Iterator[str]:
    keys, entries = recipe.keys, {entry.name: entry for entry in recipe.keys.devices}
    for device in recipe.plan.devices:
        entry, name = entries[device.name], f'Device "{device.name}"'
        if max(entry.width, entry.length) > LARGE_DEVICE:
            yield f'{name} measures {entry.width:g} by {entry.length:g} m. Microns are "10 um".'
        transfers = [sweep for sweep in device.sweeps if KINDS[sweep.routine.name].for_methods]
        on_ends = [
            max(device.polarity * v for v in sweep.voltages())
            for sweep in {id(sweep.setup): sweep for sweep in transfers}.values()
        ]
        if on_ends and max(on_ends) <= 0:
            side = "positive" if device.polarity > 0 else "negative"
            yield f"{name} never gets a {side} gate. Only a depletion device turns on without."
        stresses = {sweep.age.stress.number for sweep in device.sweeps if sweep.age}
        if len(stresses) * len(recipe.plan.temperatures) > 1:
            yield (
                f"{name} is stressed more than once. It is fresh only the first time, so the "
                "later fits are suspect. Use another device for each temperature and bias."
            )
        criterion = keys.extraction.current * entry.width / entry.length
        uses_it = any(method.name in ("cc", "ivth") for method in recipe.methods)
        if uses_it and any(criterion >= sweep.setup.compliance["drain"] for sweep in transfers):
            yield f"{name} cannot reach {criterion:g} A (extraction.current) in its compliance."
        for limit in (limit for limit in keys.limits if limit.device == device.name and on_ends):
            if limit.parameter != "v_t":
                continue
            bounds = [device.polarity * v for v in (limit.min, limit.max) if v is not None]
            if max(map(abs, bounds)) > entry.max_voltage or (len(bounds) > 1 and max(bounds) < 0):
                yield f"{name} has an unlikely limit. Limits are in volts, and signed like V_T."
