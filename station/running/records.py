"""A sweep as the rows of a run file."""

import math
import time
from collections.abc import Sequence

import numpy as np

from drivers.bench import Point
from procedures.messages import Begin, End
from station.curves import legs
from station.recipe.loading import Recipe
from station.storage.layout import LABEL_BYTES, TABLES, Records, blank, clipped


def point_rows(sweep: int, points: Sequence[Point]) -> Records:
    """Under this number."""
    return np.array([(sweep, *point) for point in points], TABLES["points"])


def record_of(recipe: Recipe, begin: Begin, end: End, points: Sequence[Point]) -> Records:
    """All but its place in the file."""
    sweep, device = begin.visit.device.sweeps[begin.step], begin.visit.device
    stated = recipe.keys.conditions.temperature or math.nan
    wafer = recipe.keys.wafer
    voltages, fixed_source = sweep.voltages(), sweep.swept != "source"
    visit, step, kelvin = begin.visit, begin.step, begin.kelvin
    values = {
        "point_count": len(points),
        "ending": end.ending.encode(),
        "kind": sweep.routine.name.encode(),
        "visit": visit.index,
        "step": step,
        "device": device.name.encode(),
        "die_x": visit.die[0] if visit.die else 0,
        "die_y": visit.die[1] if visit.die else 0,
        "subsite": device.subsite,
        "polarity": b"n" if device.polarity > 0 else b"p",
        "width": device.width,
        "length": device.length,
        "v_ds": sweep.held.get("drain", math.nan) if fixed_source else math.nan,
        "v_bs": sweep.held["body"] if fixed_source else math.nan,
        "temperature": visit.temperature.setpoint if visit.temperature else stated,
        "measured_temperature": kelvin or math.nan,
        "criterion": sweep.current or math.nan,
        "dual": len(legs(np.array(voltages))) > 1,
        "partial": bool(sweep.precision) and len({p.v_g for p in points}) < len(voltages),
        "time": time.time(),
        "retest": visit.retest,
        "lot": clipped(wafer.lot if wafer else "", LABEL_BYTES),
        "wafer": clipped(wafer.id if wafer else "", LABEL_BYTES),
    }
    record = blank("sweeps", 1)
    for name, value in (values | (end.aged._asdict() if end.aged else {})).items():
        record[name] = value
    return record
