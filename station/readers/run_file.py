"""vt-station's own run files."""

import logging
import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from drivers.source_meter import Status
from procedures.plan import FINISHED, Ending
from station.curves import AGES, FURTHER, Curve, MeasuredCurve, own_legs
from station.extraction.arrays import Bools
from station.kinds import KINDS, kind_named
from station.kinds.kind import Line, Plot
from station.storage.layout import Records
from station.storage.reading import open_run

# A drain reading is also spoilt when the gate or the source is in compliance.
SPOILT = int(Status.COMPLIANCE | Status.OTHER_COMPLIANCE | Status.OVERFLOW | Status.UNSETTLED)
PART_POINTS = 1_000_000
RECORDS = 1 << 14
_DONE = [ending.encode() for ending in FINISHED]
log = logging.getLogger("station")


def finished(sweeps: Records) -> Bools:
    """Which records are of sweeps that ran to their end, or to a verdict on the device."""
    return np.isin(sweeps["ending"], _DONE)


def parts_of(path: Path, points: int = PART_POINTS) -> list[tuple[int, int]]:
    """Stretches of the sweeps table that fit in memory and cut no device's visit in two."""
    with open_run(path) as reader:
        blocks = [
            reader.rows("sweeps", first, first + RECORDS)[["visit", "point_count"]].copy()
            for first in range(0, reader.lengths["sweeps"], RECORDS)
        ]
    if not blocks:
        return []
    visits, counts = (
        np.concatenate([b[name] for b in blocks]) for name in ("visit", "point_count")
    )
    starts = np.flatnonzero(np.diff(visits, prepend=visits[0] - 1))
    share = (np.cumsum(np.maximum(counts, 100))[starts] // points).astype(int)
    bounds = [*starts[np.flatnonzero(np.diff(share, prepend=-1))].tolist(), len(visits)]
    return list(pairwise(bounds))


def read_part(
    path: Path, start: int, stop: int | None = None, note: Callable[[str], None] = log.warning
) -> Iterator[tuple[Any, Records, bool]]:
    """Each finished sweep in a stretch: its record, its points, and whether it is on a wafer."""
    with open_run(path) as reader:
        wafer, bad = "wafer" in reader.settings, reader.marked_bad()
        found = [one for one in reader.sweeps(start, stop) if one.record["sweep"] not in bad]
        if reader.damage:
            note(reader.damage)
    return ((record, points, wafer) for _, record, points in found if record["ending"] in _DONE)


def read_run(
    path: Path, start: int = 0, stop: int | None = None, note: Callable[[str], None] = log.warning
) -> list[Curve]:
    """The curves of the finished sweeps in a stretch. Damage is told to `note`."""
    source = str(path)
    return [
        curve
        for record, points, wafer in read_part(path, start, stop, note)
        for curve in curves_of_sweep(source, record, points, wafer=wafer)
    ]


def curves_of_sweep(source: str, record: Any, points: Records, *, wafer: bool) -> list[Curve]:
    """A curve for each leg. A kind that gives no threshold gives no curve."""
    row = dict(zip(record.dtype.names, record.item(), strict=True))
    kind = kind_named(row["kind"].decode())
    if not kind.gives_thresholds or row["ending"].decode() == Ending.CUT_SHORT:
        return []
    breakdown = row["ending"].decode() == Ending.BREAKDOWN
    v_ds, v_bs = kind.bias(row, points)
    further = [name for name in FURTHER if len(points) and not math.isnan(points[name][0])]
    # Format 1 marks only symmetric loops. An adaptive sweep turns too, but repeats no voltage.
    v_g = points["v_g"]
    turns = row["dual"] or (len(v_g) > 2 and v_g[-1] in v_g[:-1])
    parts = (
        own_legs(v_g)
        if turns and kind.for_methods and not breakdown
        else [(slice(None), "forward")]
    )
    return [
        MeasuredCurve(
            leg["v_g"] - leg["v_s"],
            leg["i_d"].copy(),
            v_ds,
            v_bs=v_bs,
            temperature=None if math.isnan(row["temperature"]) else row["temperature"],
            polarity=row["polarity"].decode(),
            width=row["width"],
            length=row["length"],
            i_g=leg["i_g"].copy(),
            flagged=leg["drain_status"] & SPOILT,
            source=source,
            device=row["device"].decode(),
            die=(row["die_x"], row["die_y"]) if wafer else None,
            sweep=row["sweep"],
            direction=direction,
            kind=kind.name if kind.own_result else None,
            lot=row["lot"].decode(),
            wafer=row["wafer"].decode(),
            time=row["time"],
            retest=row["retest"],
            partial=bool(row["partial"]),
            breakdown=breakdown,
            criterion=None if math.isnan(row["criterion"]) else row["criterion"],
            **{name: row[name] for name in AGES if row["stress_time"] == row["stress_time"]},
            further={name: leg[name].copy() for name in further},
        )
        for part, direction in parts
        for leg in [points[part]]
    ]


def lines_in(
    path: Path, start: int, stop: int
) -> Iterator[tuple[str, tuple[int, int] | None, Plot, list[Line]]]:
    """For each sweep with a figure of its own: its device, its die, that figure and its lines."""
    with open_run(path) as reader:
        kinds = reader.rows("sweeps", start, stop)["kind"]
    plotted = [name.encode() for name, kind in KINDS.items() if kind.plot]
    if np.isin(kinds, plotted).any():
        for record, points, wafer in read_part(path, start, stop, lambda _: None):
            if plot := (kind := kind_named(record["kind"].decode())).plot:
                die = (int(record["die_x"]), int(record["die_y"])) if wafer else None
                yield record["device"].decode(), die, plot, kind.lines(record, points)
