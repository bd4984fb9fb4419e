"""Make a simulated device of a file of measured curves, and refuse a plan that leaves them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from drivers.bench import Terminal
from procedures.plan import Sweep
from simulated_instruments.physics.replay import SAME_KELVIN, SAME_VOLTS, Family, Replay, Trace
from station.analysis.batching import ROOM_TEMPERATURE, sign_of
from station.curves import Curve
from station.errors import InputError
from station.extraction.preparing.orient import OVERFLOW
from station.extraction.preparing.screen import MIN_DRAIN_BIAS
from station.readers import read
from station.recipe.loading import Recipe

ORDER: tuple[Terminal, ...] = ("gate", "drain", "body")
LEAST_READINGS = 4  # for a cubic


def replay_of(recipe: Recipe, name: str, file: str) -> Replay:
    """Raises `InputError` if the file cannot stand for that device throughout the plan."""
    device = next(device for device in recipe.plan.devices if device.name == name)
    keys = recipe.keys
    try:
        curves = _of_one_device(read(recipe.path.parent / file), name, device.polarity)
        replay = Replay(_families(curves, device.polarity), device.polarity)
        stated = [step.setpoint for step in keys.temperatures]
        for kelvin in stated or [keys.conditions.temperature or ROOM_TEMPERATURE]:
            family = replay.at(kelvin)
            if abs((family.kelvin or kelvin) - kelvin) > SAME_KELVIN:
                known = ", ".join(f"{f.kelvin:g}" for f in replay.families if f.kelvin)
                raise InputError(
                    f"{file} was measured at {known} K, and the run is at {kelvin:g} K. "
                    "Give the recipe the file's temperature."
                )
            for sweep in device.sweeps:
                _check_covered(family, sweep, device.polarity, file)
    except InputError as error:
        way = "\nGive those options to `vt-station export`, and replay the CSV file that it writes."
        cause = f"{error}{way * (' --' in str(error))}"
        raise InputError(f"{recipe.path}: simulation.devices.{name}.curves: {cause}") from None
    return replay


def _of_one_device(curves: list[Curve], name: str, polarity: int) -> list[Curve]:
    curves = [curve for curve in curves if curve.device == name] or curves
    places = list(dict.fromkeys((curve.device, curve.die) for curve in curves))
    if len(places) > 1:
        some = ", ".join(f'"{d}"' + f" on die {die}" * bool(die) for d, die in places[:3])
        raise InputError(
            f"it holds {len(places)} devices, such as {some}. "
            "Name the recipe's device like one of them, or use a file of one."
        )
    biased = [curve for curve in curves if abs(curve.v_ds) >= MIN_DRAIN_BIAS]
    own = [curve for curve in biased if sign_of(curve) == polarity]
    if not own:
        kind = "n" if polarity > 0 else "p"
        raise InputError(f"it has no curve of an {kind}-channel device with a bias on the drain.")
    return own


def _families(curves: Sequence[Curve], sign: int) -> tuple[Family, ...]:
    """Of several curves at one bias, such as the legs of a dual sweep, the first is taken."""
    found: dict[float | None, dict[tuple[float, float], Trace]] = defaultdict(dict)
    for curve in curves:
        usable = (np.abs(curve.i_d) < OVERFLOW) & np.isfinite(curve.v_g)
        if curve.flagged is not None:
            usable &= ~curve.flagged
        if len(np.unique(curve.v_g[usable])) < LEAST_READINGS:
            continue
        i_d = curve.i_d[usable] * (1 if curve.i_d[usable].sum() > 0 else -1)
        i_g = np.zeros(len(i_d)) if curve.i_g is None else sign * curve.i_g[usable]
        i_g = np.where(np.abs(i_g) < OVERFLOW, i_g, 0)
        bias = round(sign * curve.v_ds, 4), round(sign * curve.v_bs, 4)
        kelvin = curve.temperature
        alike = (k for k in found if k and kelvin and abs(k - kelvin) <= SAME_KELVIN)
        traces = found[next(alike, kelvin)]
        if bias not in traces:
            traces[bias] = Trace(sign * curve.v_g[usable], i_d, i_g, *bias)
    if not found:
        raise InputError(f"none of its curves has {LEAST_READINGS} usable readings.")
    return tuple(Family(list(traces.values()), kelvin) for kelvin, traces in found.items())


def _check_covered(family: Family, sweep: Sweep, sign: int, file: str) -> None:
    values = sweep.voltages()
    for level in (min(values), max(values)) if sweep.swept == "gate" else values:
        volts = {**sweep.held, sweep.swept: level}
        v_gs, v_ds, v_bs = (sign * (volts[t] - volts["source"]) for t in ORDER)
        bias = {"V_GS": v_gs, "V_DS": v_ds, "V_BS": v_bs}
        if abs(v_ds) < SAME_VOLTS:  # no current flows, whatever the device
            continue
        for name, (low, high) in family.limits(v_ds, v_bs).items():
            if not low - SAME_VOLTS <= bias[name] <= high + SAME_VOLTS:
                first, last = sorted((sign * low + 0.0, sign * high + 0.0))
                raise InputError(
                    f"the sweep reaches {name} = {sign * bias[name] + 0.0:g} V, and {file} covers "
                    f"only {first:g} to {last:g} V there. Keep the sweep within that."
                )
