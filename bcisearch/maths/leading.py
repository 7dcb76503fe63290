"""The best spatial filter alone, as the alternating designs need it in every round."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import diagonal, diagonal_places, pack, side, unpack, whitener
from bcisearch.maths.eigenfilters import solve_csp

_RIDGE = 1e-13  # of the largest variance: gives directions outside the data a ratio near zero
_LARGE = 40  # from this size on, refining a filter beats solving anew
_TIGHT = 3e-4
# How far above the current ratio to shift, and how many inverse iterations to try there.
_SHIFTS = ((_TIGHT, 8), (2e-2, 4), (_TIGHT, 12))
_SETTLED = 1e-16  # the squared length of a step


def identity_target(covariance: Array) -> Array:
    """The identity within the range of the covariance, with trace one: what shrinkage aims at."""
    basis = whitener(covariance)
    basis = basis / np.linalg.norm(basis, axis=0)
    return basis @ basis.T / basis.shape[1]


def shrunk(pairs: Array, shrinkage: float, covariance: Array) -> Array:
    """(1 - γ) Σ + γ ν I as in `solve_csp`, within the range of `covariance`.

    `pairs` is (2, ..., packed triangle). The map is linear, so it serves for sums and lags too.
    """
    if not shrinkage:
        return pairs
    traces = diagonal(pairs).sum(axis=-1, keepdims=True).mean(axis=0)
    return (1 - shrinkage) * pairs + shrinkage * traces * pack(identity_target(covariance))


def _lower(packed: Array) -> Array:
    """A matrix as LAPACK reads it: only the lower triangle is filled."""
    return lapack.dtpttr(side(packed), packed, uplo="L")[0]


def _refined(first: Array, total: Array, w: Array) -> tuple[float, Array] | None:
    """Inverse iteration from w. A Cholesky factor exists only for a shift above every
    eigenvalue, so under a tight shift it cannot settle on a lesser one. None if w is far off."""
    size = len(w)
    weighted = blas.dspmv(size, 1.0, total, w, lower=1)
    ratio = w @ blas.dspmv(size, 1.0, first, w, lower=1) / (w @ weighted)
    for margin, steps in _SHIFTS:
        shift, change = ratio + margin, 0.0
        factor, failed = lapack.dpotrf(
            _lower(shift * total - first), lower=1, clean=0, overwrite_a=1
        )
        for _ in range(0 if failed else steps):
            solved = blas.dtrsv(factor, blas.dtrsv(factor, weighted, lower=1), lower=1, trans=1)
            image = blas.dspmv(size, 1.0, total, solved, lower=1)
            length = math.sqrt(solved @ image)
            ratio = shift - solved @ weighted / length**2
            solved /= length
            image /= length
            before, change = change, abs((solved - w) @ (image - weighted))
            w, weighted = solved, image
            # The squared steps shrink by a steady factor, so the next would be change² / before.
            settled = change < _SETTLED or (change < 1e-10 and change**2 < _SETTLED * before)
            if settled and margin == _TIGHT:
                return ratio, w
    return None


def leading_filter(first: Array, second: Array, near: Array | None = None) -> tuple[float, Array]:
    """The largest λ of Σ₁ w = λ (Σ₁ + Σ₂) w, and its w, with wᵀ(Σ₁ + Σ₂)w = 1. Both Σ are packed.

    `near`, such as the last round's filter, only saves time.
    """
    total, size = first + second, side(first)
    variances = total.take(places := diagonal_places(size))
    total.put(places, variances + _RIDGE * variances.max())
    if near is not None and size >= _LARGE and (found := _refined(first, total, near)):
        return found
    values, vectors, count, _, failed = lapack.dsygvx(
        _lower(first), _lower(total), range="I", il=size, iu=size, overwrite_a=1, overwrite_b=1
    )
    if failed or count != 1:
        values, filters = solve_csp(unpack(first), unpack(second), 1)
        return values[0], filters[0]
    return values[0], vectors[:, 0]
