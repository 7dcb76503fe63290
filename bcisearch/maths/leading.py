"""The best spatial filter alone, as the alternating designs need it in every round."""

import numpy as np
from scipy.linalg import lapack

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import diagonal, pack, whitener
from bcisearch.maths.eigenfilters import solve_csp

_RIDGE = 1e-13  # of the largest variance: gives directions outside the data a ratio near zero
_LARGE = 40  # from this size on, refining a filter beats solving anew
# How far above the current ratio to shift, and how many inverse iterations to try there.
_SHIFTS = ((2e-2, 3), (2e-4, 10))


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


def _refined(first: Array, total: Array, w: Array) -> tuple[float, Array] | None:
    """Inverse iteration from w. A Cholesky factor exists only for a shift above every
    eigenvalue, so it cannot settle on a lesser one. None if w is too far off."""
    weighted = total @ w
    ratio = w @ first @ w / (w @ weighted)
    for margin, steps in _SHIFTS:
        shift = ratio + margin
        factor, failed = lapack.dpotrf((shift * total - first).T, lower=1, clean=0, overwrite_a=1)
        if failed:
            return None
        for _ in range(steps):
            solved = lapack.dpotrs(factor, weighted, lower=1)[0]
            image = total @ solved
            length = np.sqrt(solved @ image)
            ratio = shift - solved @ weighted / length**2
            change = (solved / length - w) @ (image / length - weighted)
            w, weighted = solved / length, image / length
            if change < 1e-17:
                return ratio, w
    return None


def leading_filter(first: Array, second: Array, near: Array | None = None) -> tuple[float, Array]:
    """The largest λ of Σ₁ w = λ (Σ₁ + Σ₂) w, and its w, with wᵀ(Σ₁ + Σ₂)w = 1.

    `near`, such as the last round's filter, only saves time.
    """
    total, size = first + second, len(first)
    total.flat[:: size + 1] += _RIDGE * total.diagonal().max()
    if near is not None and size >= _LARGE and (found := _refined(first, total, near)):
        return found
    values, vectors, count, _, failed = lapack.dsygvx(first.T, total.T, range="I", il=size, iu=size)
    if failed or count != 1:
        values, filters = solve_csp(first, second, 1)
        return values[0], filters[0]
    return values[0], vectors[:, 0]
