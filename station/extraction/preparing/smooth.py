"""Smooth ln I_D only as far as its noise demands, and find how well the result is known.

ln I_D is the baseline, a correction of the baseline's terms, and `waves`. What `noise` describes
is taken off. Each round fits the curve, and then improves the variances.
"""

from dataclasses import dataclass

import numpy as np

from station.extraction.arrays import Bools, Floats, Ints, pick, row_dot, select
from station.extraction.preparing import noise
from station.extraction.preparing.baseline import TERMS, Baseline
from station.extraction.preparing.floor import Floor
from station.extraction.preparing.noise import LASTING, WHITE, Part
from station.extraction.preparing.orient import Points
from station.extraction.preparing.problem import OFFSET, Problem, pose
from station.extraction.preparing.regression import Posterior, differences, regress
from station.extraction.preparing.waves import WIDTH, Axis

FEW_WAVES, MANY_WAVES = 22, 34  # the shortest is about 3 or 2 n U_T long at threshold
FINE = 9  # this many readings within WIDTH of threshold can show the shorter ones
TERM_VARIANCE = np.array([10.0, 1.0, 0.1])  # position, steepness, mobility: all but free
MOST_ROUNDS = 14
# The gain in ln(likelihood) for which another round is not worth its time. A fine sweep has
# error bars so small that a part which is left too large shows in them.
SETTLED = {FEW_WAVES: 0.3, MANY_WAVES: 0.08}
SENSITIVE = 0.1  # of the maximum of gm/I_D: further up, a jump is too small to size a trap by
CHUNK = 8_000  # readings worked on at once, to stay in the processor's cache


@dataclass(frozen=True)
class Smoothed:
    """Coefficients of the terms and waves, and what the readings hold besides."""

    coefficients: Floats
    deviations: Floats  # independent one-sigma changes of the coefficients
    spreads: Floats  # the standard deviation of each `Part`
    drift: Floats  # at each reading, what lasting changes have added to ln I_D since the knee
    largest_jump: Floats  # of ln I_D
    trap_step: Floats  # the usual jump that no change of range explains, in n U_T of the gate

    @classmethod
    def blank(cls, points: Points, waves: int) -> "Smoothed":
        """With room for this many waves."""
        curves, size = len(points.count), TERMS + waves
        shapes = [(size,), (size + 1, size), (len(Part),), (points.v.shape[1],), (), ()]
        return cls(*(np.zeros((curves, *shape)) for shape in shapes))


def smooth(
    points: Points, usable: Bools, floor: Floor, model: Baseline, axis: Axis, wanted: Bools
) -> Smoothed:
    """Fit the `wanted` curves over the range of `axis`. The others' rows are left blank."""
    if not wanted.any():
        return Smoothed.blank(points, 0)
    near = np.abs(points.v - model.v_t[:, None]) < WIDTH * model.scale[:, None]
    waves = np.where((near & points.present).sum(axis=1) >= FINE, MANY_WAVES, FEW_WAVES) * wanted
    count = (points.present & (points.v >= axis.low[:, None])).sum(axis=1)
    result = Smoothed.blank(points, int(waves.max()))
    for kind in np.unique(waves[wanted]):
        waiting = np.flatnonzero(waves == kind)
        waiting = waiting[np.argsort(-count[waiting], kind="stable")]
        while len(waiting):
            rows, waiting = np.split(waiting, [max(CHUNK // count[waiting[0]], 1)])
            known = select(points, rows), usable[rows], select(floor, rows), select(model, rows)
            _solve(*pose(*known, select(axis, rows), int(kind)), result, rows)
    return result


def _solve(problem: Problem, columns: Floats, result: Smoothed, rows: Ints) -> None:
    """A curve leaves all arrays once it is settled."""
    variances = noise.first_guess(
        problem.t, problem.departure, problem.profiles, problem.present, problem.ceiling
    )
    settled = SETTLED[len(columns) - TERMS - 1]
    further: Floats = np.zeros((len(rows), 2, problem.t.shape[1]))
    for rounds in range(1, MOST_ROUNDS + 1):
        parts = variances[:, : Part.OFFSET, None] * problem.profiles
        white = parts[:, WHITE].sum(axis=1) + further[:, 0] + problem.spoilt
        white = np.minimum(white, noise.LEFT_OUT)
        jump = parts[:, LASTING].sum(axis=1) + further[:, 1]
        prior = np.empty((len(rows), len(columns) - 1))
        prior[:, :OFFSET], prior[:, OFFSET] = TERM_VARIANCE, variances[:, Part.OFFSET]
        prior[:, TERMS:] = variances[:, Part.SHAPE, None]
        columns[OFFSET] = differences(problem.by_offset, problem.linked)
        columns[-1] = differences(problem.departure, problem.linked)
        posterior = regress(columns, prior, white, jump, problem.linked)

        exceptions = noise.exceptions(posterior, further, problem.bar, problem.present)
        fresh = ((exceptions > 0) & (further == 0)).any(axis=(1, 2))
        use = _use(posterior, columns, parts, prior, problem.linked)
        better, gain = noise.improved(variances, *use, problem.precision, problem.ceiling)
        closer, moved = problem.relinearised(
            white * posterior.readings.force, posterior.coefficients[:, OFFSET], better
        )
        done = ~(fresh | moved | (gain > settled)) | (rounds == MOST_ROUNDS)
        if done.any():
            found = _outcome(problem, posterior, white, jump, further[:, 1] > 0, variances)
            found.deviations[:] *= noise.widening(use[1])[:, None, None]
            _store(select(found, done), select(problem, done), result, rows[done])
        if done.all():
            return
        # A jump that was not yet allowed for has spoilt this round's view of the variances.
        variances = np.where(fresh[:, None] & (rounds < MOST_ROUNDS // 2), variances, better)
        problem, further = closer, exceptions
        if done.any():
            problem, columns = select(problem, ~done), columns.compress(~done, axis=1)
            rows, variances, further = rows[~done], variances[~done], further[~done]


def _use(
    posterior: Posterior, columns: Floats, parts: Floats, prior: Floats, linked: Bools
) -> tuple[Floats, Floats, Floats]:
    """How much of each part the fit used, how much it should have, and their information."""
    found, due = np.empty((2, len(prior), len(Part)))
    effects = np.empty((len(Part), *linked.shape))
    for kind, pull in ((WHITE, posterior.readings), (LASTING, posterior.steps)):
        effect = parts[:, kind] * pull.force[:, None]
        found[:, kind] = row_dot(effect, pull.force[:, None])
        due[:, kind] = row_dot(parts[:, kind], pull.stiffness[:, None])
        effects[kind] = effect.transpose(1, 0, 2)
    effects[WHITE] = differences(effects[WHITE], linked)
    coefficients = posterior.coefficients
    used, freed = coefficients**2 / prior, np.maximum(1 - posterior.variances / prior, 0)
    waves = slice(TERMS, len(columns) - 1)
    for part, which in ((Part.OFFSET, slice(OFFSET, TERMS)), (Part.SHAPE, waves)):
        found[:, part], due[:, part] = used[:, which].sum(axis=1), freed[:, which].sum(axis=1)
        effects[part] = (coefficients[:, None, which] @ columns[which].transpose(1, 0, 2))[:, 0]
    return found, due, posterior.products(effects)


def _outcome(
    problem: Problem,
    posterior: Posterior,
    white: Floats,
    jump: Floats,
    jumped: Bools,
    variances: Floats,
) -> Smoothed:
    """Differences do not tell the level. It is that of the reading at the knee, less its noise."""
    at_knee = problem.at_knee.copy()
    at_knee[:, OFFSET] = pick(problem.by_offset, problem.knee)
    at_knee[:, -1] = pick(problem.departure, problem.knee)
    as_noise, level_variance = posterior.white_part(problem.knee, white)
    at_knee -= as_noise
    # Row 0 is the coefficients, row 1 the level's own deviation, and the others the fit's.
    table = np.zeros((len(white), posterior.deviations.shape[1] + 2, at_knee.shape[1] - 1))
    table[:, 0], table[:, 2:] = posterior.coefficients, posterior.deviations
    level = -(table @ at_knee[:, :-1, None])[:, :, 0]
    level[:, 0] += at_knee[:, -1]
    level[:, 1] = np.sqrt(level_variance)
    table[:, :, 1:TERMS] = table[:, :, :OFFSET]
    table[:, :, 0] = level
    table[~(problem.sound & posterior.deviations.any(axis=(1, 2)))] = np.nan

    steps = jump * posterior.steps.force
    drift = np.cumsum(steps, axis=1)
    jumped = jumped & problem.clear
    jumps, by_gate = np.abs(steps) * jumped, np.sqrt(problem.profiles[:, Part.GATE])
    trapped = jumped & (problem.profiles[:, Part.GAIN] == 0) & (by_gate > SENSITIVE)
    return Smoothed(
        table[:, 0],
        table[:, 1:],
        np.sqrt(variances),
        drift - pick(drift, problem.knee)[:, None],
        jumps.max(axis=1),
        row_dot(jumps / by_gate, trapped) / np.maximum(trapped.sum(axis=1), 1),
    )


def _store(found: Smoothed, problem: Problem, result: Smoothed, rows: Ints) -> None:
    size = found.coefficients.shape[1]
    result.coefficients[rows, :size] = found.coefficients
    result.deviations[rows, : size + 1, :size] = found.deviations
    result.spreads[rows] = found.spreads
    result.largest_jump[rows], result.trap_step[rows] = found.largest_jump, found.trap_step
    row, column = np.nonzero(problem.present)
    result.drift[rows[row], problem.first[row] + column] = found.drift[row, column]
