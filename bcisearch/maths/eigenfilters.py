"""The eigenproblem of common spatial patterns (Higashi & Tanaka 2013, §2.1)."""

import numpy as np
from scipy.linalg import lapack

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import RANK_TOLERANCE, whitener


def _extremes(rank: int, r: int) -> Array:
    """Places among ascending eigenvalues: largest, smallest, next largest, next smallest..."""
    if rank == 1:
        return np.zeros(1, dtype=int)
    low = np.arange(min(r, rank // 2))
    return np.column_stack([rank - 1 - low, low]).ravel()


def _few_eigenvectors(lower: Array, wanted: Array) -> tuple[Array, Array] | None:
    """By inverse iteration on the tridiagonal form, or None if that does not converge."""
    size = len(lower)
    reflectors, main, off, tau, _ = lapack.dsytrd(lower, lower=1, lwork=8 * size)
    values, failed = lapack.dsterf(main, off)
    ascending = np.sort(wanted)
    one_block = np.ones(size, dtype=np.int32)
    vectors, stuck = lapack.dstein(main, off, values[ascending], one_block, size * one_block)
    if failed or stuck or not np.isfinite(vectors).all():
        return None
    vectors = vectors[:, np.searchsorted(ascending, wanted)]
    vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], tau, vectors[1:], len(wanted))[0]
    return values[wanted], vectors


def _extreme_eigenvectors(lower: Array, r: int) -> tuple[Array, Array]:
    """Eigenpairs of a symmetric matrix, from its lower triangle."""
    wanted = _extremes(len(lower), r)
    if len(lower) >= max(32, 3 * len(wanted)) and (few := _few_eigenvectors(lower, wanted)):
        return few
    values, vectors, failed = lapack.dsyevd(lower, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the CSP eigenproblem did not converge")
    return values[wanted], vectors[:, wanted]


def solve_csp(first: Array, second: Array, r: int, shrinkage: float = 0.0) -> tuple[Array, Array]:
    """Solve Σ₁ w = λ (Σ₁ + Σ₂) w (eq. 2) within the range of Σ₁ + Σ₂.

    Returns λ and the filters as rows, with wᵀ(Σ₁ + Σ₂)w = 1: r pairs, or as many as the rank
    allows. With `shrinkage` γ, each Σ becomes (1 - γ) Σ + γ ν I, where ν is the mean eigenvalue
    of both classes, so that the target itself favours neither.
    """
    total = first + second
    tolerance = RANK_TOLERANCE * total.diagonal().max()
    basis = None
    if lapack.dpstrf(total.T, tol=tolerance, lower=1)[2] < len(total):
        basis = whitener(total)
        basis = basis / np.linalg.norm(basis, axis=0)
        first, total = basis.T @ first @ basis, basis.T @ total @ basis
    if shrinkage:
        target = shrinkage * np.trace(total) / len(total) * np.eye(len(total))
        first, total = (1 - shrinkage) * first + target / 2, (1 - shrinkage) * total + target
    factor, failed = lapack.dpotrf(total.T, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the summed class covariance is not positive definite")
    values, vectors = _extreme_eigenvectors(lapack.dsygst(first.T, factor, lower=1)[0], r)
    filters = lapack.dtrtrs(factor, vectors, lower=1, trans=1)[0]
    return values, (filters if basis is None else basis @ filters).T
