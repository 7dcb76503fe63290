"""CSP for more than two classes: joint diagonalisation (Grosse-Wentrup & Buss 2008)."""

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import whitener

_MOST_STEPS, _TOLERANCE = 15, 1e-4
_LEAST_CURVATURE = 1e-3  # two directions that no class tells apart leave the criterion flat
_RIDGE = 1e-9  # after whitening: a class may lack a direction that the others have


def _diagonals(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)


def joint_diagonaliser(matrices: Array) -> Array:
    """B that makes each B Cₖ Bᵀ as diagonal as it can, for positive definite (k, n, n) C.

    It lowers Pham's (2001) criterion, the mean of log det diag(B Cₖ Bᵀ) - log det(B Cₖ Bᵀ), as MNE
    does, but by the quasi-Newton steps of Ablin, Cardoso & Gramfort (2019), which move all
    directions at once. It starts from the eigenvectors of the matrices' spread about their mean.
    """
    size = matrices.shape[1]
    spread = matrices - matrices.mean(axis=0)
    basis = np.linalg.eigh((spread @ spread).sum(axis=0))[1].T
    current, identity = basis @ matrices @ basis.T, np.eye(size)
    for _ in range(_MOST_STEPS):
        variances = _diagonals(current)
        gradient = (current / variances[:, :, np.newaxis]).mean(axis=0) - identity
        if np.abs(gradient).max() < _TOLERANCE:
            break
        ratios = (1 / variances).T @ variances / len(matrices)
        curvature = np.maximum(ratios * ratios.T - 1, _LEAST_CURVATURE)
        direction = (gradient.T - ratios.T * gradient) / curvature
        for length in 0.5 ** np.arange(10):
            step = identity + length * direction
            half = step @ current
            change = np.log((half * step).sum(axis=2) / variances).sum() / len(matrices)
            if change < 2 * np.linalg.slogdet(step)[1]:
                break
        else:
            break
        basis, current = step @ basis, half @ step.T
    return basis


def information(variances: Array) -> Array:
    """Each direction's mutual information with the class, from its (classes, n) variances.

    Grosse-Wentrup and Buss's approximation, for equally likely classes.
    """
    shares = variances / variances.mean(axis=0)
    return -np.log(shares).mean(axis=0) / 2 - 3 / 16 * ((shares**2).mean(axis=0) - 1) ** 2


def solve_joint_csp(covariances: Array, count: int, shrinkage: float = 0.0) -> Array:
    """The `count` most informative filters as rows, with wᵀ(ΣₖΣₖ)w = 1, within the classes' range.

    `shrinkage` is as in `solve_csp`.
    """
    span = whitener(covariances.sum(axis=0))
    span = span / np.linalg.norm(span, axis=0)
    inside, identity = span.T @ covariances @ span, np.eye(span.shape[1])
    inside = (1 - shrinkage) * inside + shrinkage * _diagonals(inside).mean() * identity
    scale = _diagonals(inside).sum(axis=0) ** -0.5
    white = inside * np.outer(scale, scale) + _RIDGE * identity
    filters = joint_diagonaliser(white)
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    variances = ((filters @ white) * filters).sum(axis=2)
    return filters[np.argsort(-information(variances), kind="stable")[:count]] * scale @ span.T
