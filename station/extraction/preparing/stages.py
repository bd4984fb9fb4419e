"""Take a batch through the stages, doing the costly ones only for the curves that need them."""

import numpy as np

from station.extraction.arrays import Ints, pick, select
from station.extraction.batch import Batch, Settings
from station.extraction.model import thermal_voltage
from station.extraction.preparing.baseline import TERMS, fit_baseline
from station.extraction.preparing.fitted import Curves, Fitted
from station.extraction.preparing.floor import find_floor
from station.extraction.preparing.orient import orient
from station.extraction.preparing.plain import Plain, fit_plain, is_dense
from station.extraction.preparing.problem import first_heard
from station.extraction.preparing.screen import screen
from station.extraction.preparing.smooth import smooth
from station.extraction.preparing.waves import Axis
from station.extraction.reasons import FIRST_REFUSAL, Reason, gravest, when

GROUP = 256  # smoothed curves that are read at once, to stay in the processor's cache
LEAST_READINGS = TERMS + 2  # above the floor: with fewer, nothing is left to show the noise


def prepare(
    batch: Batch, settings: Settings, *, families: bool = False
) -> tuple[Ints, list[tuple[Ints, Fitted]]]:
    """Each curve's reason for doubt or refusal, and the fits of the others, with their rows.

    Curves that follow the model are kept apart, as they cost far less to read. With `families`,
    each family stays in one fit.
    """
    points = orient(batch)
    floor = find_floor(points)
    screened = screen(batch, points, floor)
    first = first_heard(points, floor)
    heard = (screened.usable & (points.index >= first[:, None])).sum(axis=1)
    enough = (heard >= LEAST_READINGS) & (points.v[:, -1] > pick(points.v, first))
    alive = screened.reason < FIRST_REFUSAL
    reason = gravest(screened.reason, when(alive & ~enough, Reason.TOO_FEW_POINTS))
    alive &= enough
    if not alive.any():
        return reason, []
    batch, points, floor = select(batch, alive), select(points, alive), select(floor, alive)
    model = fit_baseline(points, floor, np.abs(batch.v_ds), thermal_voltage(batch.temperature))
    curves = Curves(batch, points, floor, screened.usable[alive], reason[alive], model)
    plain = _plain_where_dense(curves)
    quick = plain.holds
    if families:
        quick = ~np.isin(batch.family, batch.family[~quick])
    groups = [np.flatnonzero(quick), *_in_groups(np.flatnonzero(~quick), batch.family)]
    return reason, [
        (np.flatnonzero(alive)[rows], _fit(select(curves, rows), select(plain, rows), settings))
        for rows in groups
        if len(rows)
    ]


def _in_groups(rows: Ints, family: Ints) -> list[Ints]:
    """About GROUP rows each, with no family divided."""
    _, number, sizes = np.unique(family[rows], return_inverse=True, return_counts=True)
    group = ((np.cumsum(sizes) - sizes) // GROUP)[number]
    return [rows[group == k] for k in np.unique(group)]


def _plain_where_dense(curves: Curves) -> Plain:
    dense = is_dense(curves.points, curves.floor, curves.model)
    count = len(dense)
    plain = Plain(np.zeros((count, TERMS)), np.zeros((count, TERMS + 1, TERMS)), dense.copy())
    if dense.any():
        part = select(curves, dense)
        found = fit_plain(part.points, part.usable, part.floor, part.model)
        plain.coefficients[dense], plain.deviations[dense] = found.coefficients, found.deviations
        plain.holds[dense] = found.holds
    return plain


def _fit(curves: Curves, plain: Plain, settings: Settings) -> Fitted:
    points, floor, model, holds = curves.points, curves.floor, curves.model, plain.holds
    low = pick(points.v, first_heard(points, floor))
    axis = Axis(model.v_t, model.scale, low, points.v[:, -1])
    smoothed = smooth(points, curves.usable, floor, model, axis, ~holds)
    smoothed.coefficients[holds, :TERMS] = plain.coefficients[holds]
    smoothed.deviations[holds, : TERMS + 1, :TERMS] = plain.deviations[holds]
    return Fitted(curves, axis, smoothed, holds, settings)
