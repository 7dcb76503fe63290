"""The geometry of covariance matrices (Kumar et al. 2017, eqs. 9-11)."""

from collections.abc import Callable

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import multiplicity, pack, unpack


def matrix_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., np.newaxis, :]) @ vectors.swapaxes(-1, -2)


def _floored_log(values: Array) -> Array:
    """Applied after whitening by the mean, so the floor is relative."""
    return np.log(np.maximum(values, 1e-10))


def logarithms(covariances: Array, whitening: Array) -> Array:
    """log(Wᵀ Σᵢ W): eq. 11 as seen from the mean, for W = Σ^(-1/2)."""
    return matrix_function(whitening.T @ covariances @ whitening, _floored_log)


def riemannian_mean(covariances: Array, tolerance: float = 1e-8) -> Array:
    """Eq. 9, by gradient descent from the arithmetic mean.

    The step is Barzilai and Borwein's. It converges where the plain fixed point, a step of one,
    overshoots because the matrices lie far apart.
    """
    root = matrix_function(covariances.mean(axis=0), np.sqrt)
    step, previous = 1.0, None
    for _ in range(100):
        gradient = logarithms(covariances, np.linalg.inv(root).T).mean(axis=0)
        if np.linalg.norm(gradient) < tolerance:
            break
        if previous is not None:
            curvature = ((previous - gradient) * previous).sum() / (step * (previous**2).sum())
            step = 1 / max(curvature, 1.0)
        # Moving the factor, not the mean, carries the previous gradient along the geodesic.
        root = root @ matrix_function(step * gradient / 2, np.exp)
        previous = gradient
    return root @ root.T


def inverse_root(mean: Array) -> Array:
    return matrix_function(mean, lambda values: values**-0.5)


def tangent_vectors(covariances: Array, whitening: Array) -> Array:
    """Eq. 10: the upper triangle, with weight √2 off the diagonal."""
    return pack(logarithms(covariances, whitening)) * np.sqrt(multiplicity(whitening.shape[1]))


def tangent_matrix(vector: Array) -> Array:
    matrix = unpack(vector)
    return matrix / np.sqrt(unpack(multiplicity(len(matrix))))
