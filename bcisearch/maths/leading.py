"""The best spatial filter alone, as the alternating designs need it in every round."""

import math

from scipy.linalg import blas, lapack

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import diagonal, diagonal_places, pack, range_basis, side, unpack
from bcisearch.maths.eigenfilters import solve_csp

_RIDGE = 1e-13  # of the largest variance: gives directions outside the data a ratio near zero
_LARGE = 40  # from this size on, refining a filter beats solving anew
_TIGHT = 3e-4
_SHIFTS = ((_TIGHT, 8), (2e-2, 4), (_TIGHT, 12))
"""How far above the current ratio to shift, and how many inverse iterations to try there."""
_SETTLED = 1e-16  # the squared length of a step


def identity_target(covariance: Array) -> Array:
    """The identity within the range of the covariance, with trace one: what shrinkage aims at."""
    basis = range_basis(covariance)
    return basis @ basis.T / basis.shape[1]


def shrunk(pairs: Array, shrinkage: float, covariance: Array) -> Array:
    """(1 - γ) Σ + γ ν I as in `solve_csp`, within the range of `covariance`.

    `pairs` is (2, ..., packed triangle). The map is linear, so it serves for sums and lags too.
    """
    if not shrinkage:
        return pairs
    mean_trace = diagonal(pairs).sum(axis=-1, keepdims=True).mean(axis=0)
    return (1 - shrinkage) * pairs + shrinkage * mean_trace * pack(identity_target(covariance))


def leading_filter(first: Array, second: Array, near: Array | None = None) -> tuple[float, Array]:
    """The largest λ of Σ₁ w = λ (Σ₁ + Σ₂) w, and its w, with wᵀ(Σ₁ + Σ₂)w = 1. Both Σ are packed.

    `near`, such as the last round's filter, only saves time.
    """
    size = side(first)
    total = first + second
    places = diagonal_places(size)
    variances = total.take(places)
    total.put(places, variances + _RIDGE * variances.max())
    if near is not None and size >= _LARGE:
        refined = _refined(first, total, near)
        if refined is not None:
            return refined
    # Only the eigenpair number `size`, which is the largest.
    values, vectors, n_found, _, failed = lapack.dsygvx(
        _lower(first), _lower(total), range="I", il=size, iu=size, overwrite_a=1, overwrite_b=1
    )
    if failed or n_found != 1:
        values, filters = solve_csp(unpack(first), unpack(second), 1)
        return values[0], filters[0]
    return values[0], vectors[:, 0]


def _lower(packed: Array) -> Array:
    """A packed matrix as LAPACK reads it: only the lower triangle is filled."""
    matrix, _ = lapack.dtpttr(side(packed), packed, uplo="L")
    return matrix


def _refined(first: Array, total: Array, w: Array) -> tuple[float, Array] | None:
    """The leading λ and filter by inverse iteration from w; None if w is far off.

    With T = Σ₁ + Σ₂, a step takes w to (σ T - Σ₁)⁻¹ T w. That matrix has a Cholesky factor only for
    a shift σ above every eigenvalue, so under a tight shift w cannot settle on a lesser one.
    """
    size = len(w)
    total_w = blas.dspmv(size, 1.0, total, w, lower=1)
    first_w = blas.dspmv(size, 1.0, first, w, lower=1)
    ratio = w @ first_w / (w @ total_w)
    for margin, n_steps in _SHIFTS:
        shift = ratio + margin
        shifted = _lower(shift * total - first)
        cholesky, failed = lapack.dpotrf(shifted, lower=1, clean=0, overwrite_a=1)
        if failed:
            continue
        change = 0.0
        for _ in range(n_steps):
            half_solved = blas.dtrsv(cholesky, total_w, lower=1)
            new_w = blas.dtrsv(cholesky, half_solved, lower=1, trans=1)
            total_new_w = blas.dspmv(size, 1.0, total, new_w, lower=1)
            length = math.sqrt(new_w @ total_new_w)
            ratio = shift - new_w @ total_w / length**2
            new_w /= length
            total_new_w /= length

            last_change = change
            change = abs((new_w - w) @ (total_new_w - total_w))
            w = new_w
            total_w = total_new_w
            # The squared steps shrink by a steady factor, so the next would be change² / last.
            next_is_settled = change < 1e-10 and change**2 < _SETTLED * last_change
            if margin == _TIGHT and (change < _SETTLED or next_is_settled):
                return ratio, w
    return None
