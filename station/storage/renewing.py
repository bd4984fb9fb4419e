"""Make a run file fit to be added to, by a verified copy that then takes its place."""

import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from station.storage import layout, writing
from station.storage.container import is_closed
from station.storage.layout import TABLES, Records
from station.storage.reading import RunReader, open_run

Renumbering = Callable[[Records], None]  # changes the sweeps' records in place


def renew(
    path: Path,
    changes: Mapping[str, Any] | None = None,
    renumber: Renumbering | None = None,
    more: writing.Batches = (),
) -> list[str]:
    """Copy it if it was killed, is damaged or of an old format, or gets other attributes.

    Returns what the user should hear of that.
    """
    with open_run(path) as old:
        for _ in _sound_rows(old, None):
            pass
        if is_closed(path) and old.is_current and not (old.damage or changes):
            return []
        notes = [f"{path} is now of format {layout.VERSION}."] * (not old.is_current)
        attributes = old.attributes | dict(changes or {})
        with writing.drafted(path, attributes, chain(_sound_rows(old, renumber), more)) as draft:
            if old.damage:
                notes.append(f"{old.damage} The file as it was is kept as {_keep(path)}.")
            old.close()  # Windows replaces no file that is open
            draft.replace(path)
    return notes


def _sound_rows(old: RunReader, renumber: Renumbering | None) -> Iterator[tuple[str, Records]]:
    records = np.array([stored.record for stored in old.sweeps()], TABLES["sweeps"])
    dropped, first = [np.zeros(0, int)], 0
    for points, keep in old.sound_points(records):
        yield "points", points[keep]
        dropped.append(first + np.flatnonzero(~keep))
        first += len(points)
    records["first_point"] -= np.searchsorted(np.concatenate(dropped), records["first_point"])
    if renumber:
        renumber(records)
    for k, stored in enumerate(old.sweeps()):
        layout.sealed(records[k : k + 1], [stored.points])
    yield "sweeps", records
    results = old.whole("results")
    yield "results", layout.sealed(results[np.isin(results["sweep"], records["sweep"])])
    yield from ((table, old.whole(table)) for table in ("remarks", "events"))


def _keep(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.damaged{k or ''}") for k in count())
    return Path(shutil.copy(path, next(name for name in names if not os.path.lexists(name))))
