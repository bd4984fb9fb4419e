"""Bayesian least squares under noise that is white, and wanders, and jumps.

Such noise has a tridiagonal covariance in the differences of neighbouring readings, so the cost
grows only in proportion to their number. Column k of an array of differences holds reading k less
reading k - 1. Column 0 and the padding hold zero. Nothing here knows of transistors.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.extraction.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Pull:
    """How the data pull on one kind of disturbance, at each reading or step.

    `force` squared is on average `stiffness`, if the variances assumed are right.
    """

    force: Floats
    stiffness: Floats


@dataclass(frozen=True)
class Posterior:
    """The coefficients given the readings, and what is needed to improve the variances."""

    coefficients: Floats
    deviations: Floats  # each row is an independent one-sigma change of the coefficients
    readings: Pull
    steps: Pull
    _factors: tuple[Floats, Floats]
    _explained: Floats
    _weighed: Floats  # the columns and the target, times the inverse covariance of the noise
    _own: Floats  # the stiffness of the readings, were the coefficients known

    @property
    def variances(self) -> Floats:
        """Of the coefficients."""
        return np.asarray(np.einsum("bjk,bjk->bk", self.deviations, self.deviations))

    def products(self, vectors: Floats) -> Floats:
        """u P v for differences shaped (vectors, curves, steps), P being the data's precision."""
        if not np.isfinite(vectors).all():  # one curve's overflow would run on into the next
            vectors = np.nan_to_num(vectors)
        own = vectors.transpose(1, 0, 2) @ _solve(self._factors, vectors).transpose(1, 2, 0)
        shared = self._explained @ vectors.transpose(1, 2, 0)
        return np.asarray(own - shared.transpose(0, 2, 1) @ shared)

    def white_part(self, index: Ints, white: Floats) -> tuple[Floats, Floats]:
        """At one reading: the part of each column that passes for white noise, and its variance."""
        rows, after = np.arange(len(index)), np.minimum(index + 1, white.shape[1] - 1)
        force = self._weighed[:, rows, index] - self._weighed[:, rows, after] * (after > index)
        there = white[rows, index]
        return (force * there).T, np.maximum(there - there**2 * self._own[rows, index], 0)


def differences(values: Floats, linked: Bools) -> Floats:
    """Each value less the one before, where `linked`."""
    result = np.zeros(values.shape)
    np.subtract(values[..., 1:], values[..., :-1], out=result[..., 1:])
    result *= linked
    return result


def regress(
    columns: Floats, prior: Floats, white: Floats, jump: Floats, linked: Bools
) -> Posterior:
    """Fit the last of `columns` with the others, all differences shaped (columns, curves, steps).

    `prior` is the variance of each coefficient, `white` that of each reading, and `jump` that of
    the lasting change at each step. All must be finite.
    """
    from scipy.linalg import lapack

    diagonal = white + jump
    diagonal[:, 1:] += white[:, :-1]
    diagonal[~linked] = 1
    beside = -white * (linked & _next(linked))
    pivots, lower, _ = lapack.dpttrf(diagonal.ravel(), beside.ravel()[:-1])
    weighed = _solve((pivots, lower), columns)
    gram = columns[:-1].transpose(1, 0, 2) @ weighed.transpose(1, 2, 0)
    root = _inverse_roots(gram[:, :, :-1], prior)
    explained = root @ weighed[:-1].transpose(1, 0, 2)
    along = (root @ gram[:, :, -1:]).transpose(0, 2, 1)
    force = weighed[-1] - (along @ explained)[:, 0]

    # The inverse's diagonal obeys z[k] = 1 / pivot[k] + lower[k]^2 z[k + 1].
    band = np.ones((2, len(pivots)), order="F")
    band[0, 1:] = -(lower**2)
    inverse = lapack.dtbtrs(band, 1 / pivots, diag="U")[0].reshape(white.shape) * linked
    inverse_beside = -np.append(lower, 0).reshape(white.shape) * _next(inverse)
    own = inverse + _next(inverse) - 2 * inverse_beside
    taken = np.einsum("bkn,bkn->bn", explained, explained)
    taken_beside = np.zeros(white.shape)
    taken_beside[:, :-1] = np.einsum("bkn,bkn->bn", explained[..., :-1], explained[..., 1:])
    return Posterior(
        (along @ root)[:, 0],
        root,
        Pull(force - _next(force), np.maximum(own - taken - _next(taken) + 2 * taken_beside, 0)),
        Pull(force, np.maximum(inverse - taken, 0)),
        (pivots, lower),
        explained,
        weighed,
        own,
    )


def _next(values: NDArray[Any]) -> NDArray[Any]:
    """Each column's right-hand neighbour. Column 0, which holds zero, follows the last."""
    return np.concatenate([values[:, 1:], values[:, :1]], axis=1)


def _solve(factors: tuple[Floats, Floats], vectors: Floats) -> Floats:
    """All curves are one long system, with nothing joining one to the next."""
    from scipy.linalg import lapack

    solved, _ = lapack.dpttrs(*factors, vectors.reshape(len(vectors), -1).T)
    return np.asarray(solved.T.reshape(vectors.shape))


def _inverse_roots(gram: Floats, prior: Floats) -> Floats:
    """R such that R'R is the coefficients' covariance, or zero where rounding forbids it."""
    from scipy.linalg import lapack

    normal, index = gram.copy(), np.arange(gram.shape[1])
    normal[:, index, index] = normal[:, index, index] * (1 + 1e-13) + 1 / prior
    for matrix in normal:  # numpy has no triangular inverse, and its general one is far slower
        _, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed or lapack.dtrtri(matrix.T, overwrite_c=True)[1]:
            matrix[:] = 0
    return normal
