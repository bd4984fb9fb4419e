"""What a simulator's curves have that measured ones lack: ramps, and a source's sign."""

from itertools import pairwise
from typing import Any

import numpy as np

from station.extraction.arrays import Floats, Ints

STILL = 1e-7  # volts within which a solver holds a contact
LEAST_POINTS = 4


def with_the_drains_sign(block: dict[str, Any]) -> dict[str, Any]:
    """A source counts its current the other way, and some models give only the size."""
    flow = np.nansum(block["i_d"] * np.sign(block["v_ds"]))
    return block | {"i_d": -block["i_d"]} if flow < 0 else block


def sweeps_among_ramps(block: dict[str, Any]) -> list[Ints]:
    """The rows of each sweep of the gate, without the ramps that bring the contacts to it."""
    v_g, v_ds, v_bs = np.broadcast_arrays(block["v_g"], block["v_ds"], block["v_bs"])
    rows = np.flatnonzero(np.isfinite(v_g + v_ds + v_bs))
    gate, drain, body = (np.diff(v[rows]) for v in (v_g, v_ds, v_bs))
    other = (np.abs(drain) > STILL) | (np.abs(body) > STILL)
    moved = other | (np.abs(gate) > STILL)  # points repeat where two ramps join
    rows, way = rows[np.r_[True, moved][: len(rows)]], (np.sign(gate) * ~other)[moved]
    bounds = [0, *(np.flatnonzero(np.diff(way)) + 1).tolist(), len(way)]
    legs = [rows[a : b + 1] for a, b in pairwise(bounds) if b > a and way[a]]
    leads_in = [_leads_in(v_g[leg], v_g[later]) for leg, later in pairwise(legs)]
    legs = [leg for leg, lead in zip(legs, [*leads_in, False], strict=False) if not lead]
    legs = [leg for leg in legs if len(leg) >= LEAST_POINTS]
    biased = [leg for leg in legs if abs(v_ds[leg[0]]) > STILL]
    return biased if biased or other.any() else legs


def _leads_in(leg: Floats, later: Floats) -> bool:
    """It takes the gate from 0 V to where a longer sweep begins."""
    joins = abs(leg[0]) <= STILL and abs(leg[-1] - later[0]) <= STILL
    return bool(joins and np.ptp(leg) < np.ptp(later) - STILL)
