"""How much stress each device of a run file has had, even where a kill left no record."""

import json
import time
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from procedures.messages import Begin
from procedures.plan import Plan
from procedures.stopwatch import Aged, Past
from station.running.retesting import Site, site_of
from station.storage.layout import AGES, Records
from station.storage.reading import BLOCK_POINTS, RunReader

TOPIC = "stress"


def remark(begin: Begin) -> str:
    """It is stored as a hold begins, and says whose readings those that follow are."""
    age = begin.visit.device.sweeps[begin.step].age
    assert age is not None
    about = {"site": site_of(begin.visit), "number": age.stress.number}
    return json.dumps(about | {"aged": begin.aged, "time": time.time()})


def stressed_sites(reader: RunReader) -> set[Site]:
    """Those on which a hold has been begun."""
    return {tuple(given["site"]) for given in _remarks(reader).values()}


def past_of(reader: RunReader, sweeps: Records, plan: Plan) -> dict[int, Past]:
    """By visit. `sweeps` are all the records, numbered as in this plan."""
    holds = _remarks(reader)
    if not holds:
        return {}
    visits = {site_of(visit): visit.index for visit in chain.from_iterable(plan.route())}
    known: list[tuple[int, int, Past]] = []
    for record in sweeps[(sweeps["visit"] >= 0) & ~np.isnan(sweeps["stress_time"])]:
        visit = int(record["visit"])
        if age := plan.devices[visit % len(plan.devices)].sweeps[record["step"]].age:
            aged = Aged(*(float(record[name]) for name in AGES))
            known.append((record["sweep"], visit, Past(age.stress.number, aged, record["time"])))
    unrecorded = set(holds) - {sweep for sweep, *_ in known}
    for sweep, point in _last_points(reader, unrecorded).items():
        if (site := tuple(holds[sweep]["site"])) in visits:
            aged = Aged(*holds[sweep]["aged"])
            rested = aged.stress_delay + point["time"] - holds[sweep]["time"]
            recovering = point["stress_time"] == aged.stress_time
            aged = aged._replace(
                stress_time=point["stress_time"], stress_delay=rested if recovering else 0
            )
            known.append((sweep, visits[site], Past(holds[sweep]["number"], aged, point["time"])))
    return {visit: past for _, visit, past in sorted(known, key=lambda entry: entry[0])}


def _remarks(reader: RunReader) -> dict[int, Any]:
    found = {}
    for sweep, topic, text in reader.remarks():
        with suppress(ValueError):  # damage may have taken a part of it
            if topic == TOPIC:
                found[sweep] = json.loads(text)
    return found


def _last_points(reader: RunReader, sweeps: set[int]) -> dict[int, Any]:
    found = {}
    for first in range(0, reader.lengths["points"] * bool(sweeps), BLOCK_POINTS):
        points = reader.rows("points", first, first + BLOCK_POINTS)
        for point in points[np.isin(points["sweep"], list(sweeps)) & (points["stress_time"] > 0)]:
            found[int(point["sweep"])] = point
    return found
