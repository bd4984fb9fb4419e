"""Check a recipe's limits and pairs. One that no result can match would judge nothing."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from procedures.plan import Plan, Sweep
from station.analysis.catalogue import CATALOGUE, OF_STRESS, rests_on_threshold
from station.curves import legs
from station.errors import InputError, suggestion
from station.extraction.model import SATURATION, thermal_voltage
from station.kinds import KINDS
from station.recipe.schema import Device, Keys, Limit

LEAST_LENGTHS = 3  # as the contact resistance needs


def check_limits(keys: Keys, plan: Plan, methods: Sequence[str]) -> None:
    """Raises `InputError`."""
    devices = {device.name: device for device in plan.devices}
    for number, limit in enumerate(keys.limits, 1):
        where = f"limits[{number}]"
        if limit.device not in devices:
            hint = suggestion(limit.device, devices)
            raise InputError(f'{where}: there is no device "{limit.device}". {hint}')
        bounds = [bound for bound in (limit.min, limit.max) if bound is not None]
        if not bounds or bounds != sorted(bounds):
            raise InputError(f"{where} needs a min below its max. They are signed, for PMOS too.")
        matching = [
            sweep
            for sweep in devices[limit.device].sweeps
            for fixed in [KINDS[sweep.routine.name].fixed_bias]
            if not sweep.routine.holds
            and _matches(limit.v_ds, sweep.held.get("drain") if fixed else None)
            and _matches(limit.v_bs, sweep.held["body"] if fixed else None)
        ]
        if not matching or not any(_matches(limit.temperature, t) for t in _kelvins(keys)):
            raise InputError(
                f'{where}: "{limit.device}" is not measured at that bias and temperature.'
            )
        curves = [sweep for sweep in matching if KINDS[sweep.routine.name].for_methods]
        offered = [*methods] if curves else []
        if limit.parameter == "v_t" or limit.parameter in OF_STRESS:
            offered += {s.routine.name for s in matching if KINDS[s.routine.name].own_result}
        if limit.parameter in OF_STRESS:
            aged = {s.routine.name for s in matching if s.age and s.age.stress_time}
            if not aged:
                raise InputError(f'{where}: {limit.parameter} of "{limit.device}" needs a stress.')
            if not any(KINDS[name].for_methods for name in aged):
                offered = sorted(aged)
        elif limit.parameter != "v_t" and (lack := _lack(keys, limit, curves)):
            raise InputError(f'{where}: {limit.parameter} of "{limit.device}" {lack}.')
        if rests_on_threshold(limit.parameter) and limit.method not in offered:
            hint = suggestion(limit.method, offered)
            raise InputError(f'{where}: "{limit.method}" is not among extraction.methods. {hint}')


def check_pairs(keys: Keys) -> None:
    """Raises `InputError`."""
    pairs: dict[str, list[Device]] = defaultdict(list)
    for device in keys.devices:
        if device.pair:
            pairs[device.pair].append(device)
    for name, devices in pairs.items():
        kinds = {(d.polarity, d.width, d.length, *d.sweep) for d in devices}
        if len(devices) != 2 or len(kinds) > 1:
            raise InputError(
                f'the pair "{name}" needs two devices of one polarity, size and sweep, and has: '
                f"{', '.join(device.name for device in devices)}."
            )


def _kelvins(keys: Keys) -> list[float]:
    return [t.setpoint for t in keys.temperatures] or [keys.conditions.temperature or 300.0]


def _lack(keys: Keys, limit: Limit, sweeps: Sequence[Sweep]) -> str:
    """Why these sweeps cannot give the limit's parameter, if they cannot."""
    entry, given = CATALOGUE[limit.parameter], keys.parameters
    if not sweeps:
        return "needs a transfer sweep"
    if getattr(limit, entry.over, None) is not None:
        return f"is taken over several {entry.over}, so its limit can name none"
    if entry.whole_curve and all(sweep.precision for sweep in sweeps):
        return "needs a whole curve, which an adaptive sweep does not take"
    if entry.oxide and not (given.oxide_thickness or given.oxide_capacitance):
        return "needs parameters.oxide_thickness or parameters.oxide_capacitance"
    u_t = float(thermal_voltage(np.array(min(_kelvins(keys)))))
    drains = {abs(sweep.held["drain"]) / u_t for sweep in sweeps}
    saturated = sum(drain > SATURATION for drain in drains)
    own = next(device for device in keys.devices if device.name == limit.device)
    lengths = {d.length for d in keys.devices if (d.width, d.polarity) == (own.width, own.polarity)}
    loops = any(len(legs(np.array(sweep.voltages()))) > 1 for sweep in sweeps)
    needs = {
        "dibl": (saturated > 1, f"two v_ds above {SATURATION * u_t:.2g} V. Try dibl_two_point"),
        "halo_rise": (min(drains) < 1 <= saturated, "a v_ds below kT/q, and one in saturation"),
        "v_ds": (len(drains) > 1, "two v_ds"),
        "v_bs": (len({sweep.held["body"] for sweep in sweeps}) > 1, "two v_bs"),
        "direction": (loops, "a dual sweep"),
        "temperature": (len(set(_kelvins(keys))) > 1, "two temperatures"),
        "length": (len(lengths) >= LEAST_LENGTHS, "three lengths of its width"),
    }
    has, needed = needs.get(limit.parameter) or needs.get(entry.over, (True, ""))
    return "" if has else f"needs {needed}"


def _matches(wanted: float | None, actual: float | None) -> bool:
    if wanted is None:
        return True
    return actual is not None and math.isclose(wanted, actual, abs_tol=1e-6)
