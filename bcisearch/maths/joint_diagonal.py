"""CSP for more than two classes: joint diagonalisation (Grosse-Wentrup & Buss 2008)."""

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import range_basis

_MOST_STEPS, _TOLERANCE = 15, 1e-4
_LEAST_CURVATURE = 1e-3  # two directions that no class tells apart leave the criterion flat
_RIDGE = 1e-9  # after whitening: a class may lack a direction that the others have


def solve_joint_csp(covariances: Array, count: int, shrinkage: float = 0.0) -> Array:
    """The `count` most informative filters as rows, with wᵀ(ΣₖΣₖ)w = 1, within the classes' range.

    `covariances` is (classes, channels, channels), and `shrinkage` is as in `solve_csp`.
    """
    basis = range_basis(covariances.sum(axis=0))
    identity = np.eye(basis.shape[1])
    in_range = basis.T @ covariances @ basis
    shrunk = (1 - shrinkage) * in_range + shrinkage * _diagonals(in_range).mean() * identity
    # The basis has made the classes' sum diagonal, so scaling each direction whitens it.
    scale = _diagonals(shrunk).sum(axis=0) ** -0.5
    white = shrunk * np.outer(scale, scale) + _RIDGE * identity

    filters = joint_diagonaliser(white)
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    variances = ((filters @ white) * filters).sum(axis=2)
    best = np.argsort(-information(variances), kind="stable")[:count]
    return filters[best] * scale @ basis.T


def information(variances: Array) -> Array:
    """Each direction's mutual information with the class, from its (classes, n) variances.

    This is Grosse-Wentrup and Buss's approximation, for equally likely classes.
    """
    shares = variances / variances.mean(axis=0)
    if_gaussian = -np.log(shares).mean(axis=0) / 2
    negentropy = 3 / 16 * ((shares**2).mean(axis=0) - 1) ** 2
    return if_gaussian - negentropy


def joint_diagonaliser(matrices: Array) -> Array:
    """B that makes each B Cₖ Bᵀ as diagonal as it can, for positive definite (k, n, n) C.

    It lowers Pham's (2001) criterion, the mean of log det diag(B Cₖ Bᵀ) - log det(B Cₖ Bᵀ), as MNE
    does, but by the quasi-Newton steps of Ablin, Cardoso & Gramfort (2019), which move all
    directions at once. It starts from the eigenvectors of the matrices' spread about their mean.
    """
    deviations = matrices - matrices.mean(axis=0)
    _, eigenvectors = np.linalg.eigh((deviations @ deviations).sum(axis=0))
    basis = eigenvectors.T
    current = basis @ matrices @ basis.T
    identity = np.eye(matrices.shape[1])
    for _ in range(_MOST_STEPS):
        variances = _diagonals(current)
        gradient = (current / variances[:, :, np.newaxis]).mean(axis=0) - identity
        if np.abs(gradient).max() < _TOLERANCE:
            break
        # The approximate Hessian has a 2 x 2 block for each pair of directions, inverted here.
        ratios = (1 / variances).T @ variances / len(matrices)
        curvature = np.maximum(ratios * ratios.T - 1, _LEAST_CURVATURE)
        direction = (gradient.T - ratios.T * gradient) / curvature
        found = _line_search(current, direction)
        if found is None:
            break
        step, current = found
        basis = step @ basis
    return basis


def _line_search(matrices: Array, direction: Array) -> tuple[Array, Array] | None:
    """The longest step S = I + direction / 2ⁿ that lowers the criterion, and S Cₖ Sᵀ; or None."""
    identity = np.eye(len(direction))
    variances = _diagonals(matrices)
    for length in 0.5 ** np.arange(10):
        step = identity + length * direction
        left_product = step @ matrices
        new_variances = (left_product * step).sum(axis=2)
        growth_of_diagonal = np.log(new_variances / variances).sum() / len(matrices)
        growth_of_determinant = 2 * np.linalg.slogdet(step).logabsdet
        if growth_of_diagonal < growth_of_determinant:
            return step, left_product @ step.T
    return None


def _diagonals(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)
