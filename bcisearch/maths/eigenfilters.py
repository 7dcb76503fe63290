"""The eigenproblem of common spatial patterns (Higashi & Tanaka 2013, §2.1).

LAPACK is called directly, as SciPy's checks would cost more than a small problem does. It reads
columns, so it is given a symmetric matrix's transpose, which saves a copy.
"""

import numpy as np
from scipy.linalg import lapack

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import RANK_TOLERANCE, range_basis

_LARGE = 32  # from this size on, finding a few eigenvectors beats finding all


def solve_csp(first: Array, second: Array, r: int, shrinkage: float = 0.0) -> tuple[Array, Array]:
    """Solve Σ₁ w = λ (Σ₁ + Σ₂) w (eq. 2) within the range of Σ₁ + Σ₂.

    Returns λ and the filters as rows, with wᵀ(Σ₁ + Σ₂)w = 1: r pairs, or as many as the rank
    allows. With `shrinkage` γ, each Σ becomes (1 - γ) Σ + γ ν I, where ν is the mean eigenvalue
    of both classes, so that the target itself favours neither.
    """
    total = first + second
    basis = None
    if _rank(total) < len(total):
        basis = range_basis(total)
        first = basis.T @ first @ basis
        total = basis.T @ total @ basis
    if shrinkage:
        both_targets = shrinkage * np.trace(total) / len(total) * np.eye(len(total))
        first = (1 - shrinkage) * first + both_targets / 2
        total = (1 - shrinkage) * total + both_targets

    # With Σ₁ + Σ₂ = L Lᵀ, this is the ordinary eigenproblem of L⁻¹ Σ₁ L⁻ᵀ, and w = L⁻ᵀ v.
    cholesky, failed = lapack.dpotrf(total.T, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the summed class covariance is not positive definite")
    whitened, _ = lapack.dsygst(first.T, cholesky, lower=1)
    values, vectors = _extreme_eigenpairs(whitened, r)
    filters, _ = lapack.dtrtrs(cholesky, vectors, lower=1, trans=1)
    if basis is not None:
        filters = basis @ filters
    return values, filters.T


def _rank(covariance: Array) -> int:
    """The rank, by a pivoted Cholesky factorisation, which costs far less than eigenvalues."""
    tolerance = RANK_TOLERANCE * covariance.diagonal().max()
    _, _, rank, _ = lapack.dpstrf(covariance.T, tol=tolerance, lower=1)
    return rank


def _extreme_eigenpairs(lower: Array, r: int) -> tuple[Array, Array]:
    """The r eigenpairs at each end of a symmetric matrix's spectrum, from its lower triangle."""
    wanted = _extreme_places(len(lower), r)
    if len(lower) >= max(_LARGE, 3 * len(wanted)):
        few = _few_eigenpairs(lower, wanted)
        if few is not None:
            return few
    values, vectors, failed = lapack.dsyevd(lower, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the CSP eigenproblem did not converge")
    return values[wanted], vectors[:, wanted]


def _extreme_places(rank: int, r: int) -> Array:
    """Places among ascending eigenvalues: largest, smallest, next largest, next smallest..."""
    if rank == 1:
        return np.zeros(1, dtype=int)
    low = np.arange(min(r, rank // 2))
    high = rank - 1 - low
    return np.column_stack([high, low]).ravel()


def _few_eigenpairs(lower: Array, wanted: Array) -> tuple[Array, Array] | None:
    """The eigenpairs at these places, by inverse iteration; None if that does not converge."""
    size = len(lower)
    # Reduce the matrix to a tridiagonal one, and find all eigenvalues but only the wanted vectors.
    reflectors, diagonal, off_diagonal, tau, _ = lapack.dsytrd(lower, lower=1, lwork=8 * size)
    values, failed = lapack.dsterf(diagonal, off_diagonal)
    ascending = np.sort(wanted)
    block_of_value = np.ones(size, dtype=np.int32)  # all are in the first block,
    end_of_block = size * block_of_value  # which is the whole matrix
    vectors, n_stuck = lapack.dstein(
        diagonal, off_diagonal, values[ascending], block_of_value, end_of_block
    )
    if failed or n_stuck or not np.isfinite(vectors).all():
        return None
    vectors = vectors[:, np.searchsorted(ascending, wanted)]
    # Undo the reduction, whose reflections leave the first row as it is.
    vectors[1:], _, _ = lapack.dormqr("L", "N", reflectors[1:, :-1], tau, vectors[1:], len(wanted))
    return values[wanted], vectors
