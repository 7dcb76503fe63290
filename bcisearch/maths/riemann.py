"""The geometry of covariance matrices (Kumar et al. 2017, eqs. 9-11).

The eigenproblems cost most. One set of them gives the logarithms, how they change when the
reference moves, and so a Newton step towards the mean; the last, small step needs no new set.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import multiplicity, pack, unpack
from bcisearch.maths.weighted import Weights, one_fold

_FLOOR = 1e-10  # applied after whitening by the mean, so it is relative
_SMALL_STEP = 5e-4  # its square bounds the error of following it to first order
_ROUGH_STEP = 0.05
_PRECISION = 1e-6  # of a step, before its last refinement
_MOST_STEPS = 50
_CHUNK = 2**15  # entries handled at a time, to stay in the processor's cache


def matrix_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., np.newaxis, :]) @ vectors.swapaxes(-1, -2)


def inverse_root(mean: Array) -> Array:
    return matrix_function(mean, lambda values: values**-0.5)


def _chunks(matrices: Array) -> Iterator[slice]:
    step = max(1, _CHUNK // matrices[0].size)
    return (slice(start, start + step) for start in range(0, len(matrices), step))


def _stretches(logs: Array) -> Array:
    """(δ / 2) coth(δ / 2) for each difference δ of two log eigenvalues."""
    half = np.abs(logs[:, :, np.newaxis] - logs[:, np.newaxis]) / 2 + 1e-12
    return half / np.tanh(half)


@dataclass(frozen=True)
class Members:
    """The matrices that a mean is taken over: their indices, and their weights."""

    indices: Array
    weights: Array

    @classmethod
    def of(cls, row: Array) -> "Members":
        """From a weight or a truth value for each matrix."""
        indices = np.flatnonzero(row)
        return cls(indices, row[indices].astype(float))


class Logarithms:
    """log(Wᵀ Σᵢ W), which is eq. 11 as seen from the reference that W whitens.

    Moving the reference by a small X, to W exp(-X / 2), takes U ((Uᵀ X U) ∘ K) Uᵀ off a logarithm
    with the eigenvectors U, where K holds the `_stretches` of its eigenvalues.
    """

    def __init__(self, covariances: Array, whitening: Array) -> None:
        self.whitening, size = whitening, whitening.shape[1]
        self._logs = np.empty((len(covariances), size))
        self._rows = np.empty((len(covariances), size, size))  # Uᵀ
        for part in _chunks(covariances):
            values, vectors = np.linalg.eigh(whitening.T @ covariances[part] @ whitening)
            self._logs[part] = np.log(np.maximum(values, _FLOOR))
            self._rows[part] = vectors.swapaxes(1, 2)

    def mean(self, chosen: Members) -> Array:
        """Of the chosen ones. It is zero at their Riemannian mean."""
        total = np.zeros(self._rows.shape[1:])
        for part in _chunks(self._rows[: len(chosen.indices)]):
            indices, weights = chosen.indices[part], chosen.weights[part, np.newaxis]
            rows = self._rows[indices].reshape(-1, len(total))
            total += rows.T @ (rows * (weights * self._logs[indices]).reshape(-1, 1))
        return total / chosen.weights.sum()

    @cached_property
    def _single(self) -> tuple[Array, Array]:
        """Uᵀ and K in single precision: enough for what is small, or is checked afterwards."""
        rows, logs = self._rows.astype(np.float32), self._logs.astype(np.float32)
        stretches = np.empty_like(rows)
        for part in _chunks(rows):
            stretches[part] = _stretches(logs[part])
        return rows, stretches

    def _change(self, x: Array, which: Array | slice) -> tuple[Array, Array]:
        """Uᵀ and (Uᵀ X U) ∘ K."""
        rows, stretches = (array[which] for array in self._single)
        half = rows.reshape(-1, len(x)) @ x.astype(np.float32)
        return rows, (half.reshape(rows.shape) @ rows.swapaxes(1, 2)) * stretches

    def _hessian_times(self, x: Array, chosen: Members) -> Array:
        total = np.zeros(x.shape)
        for part in _chunks(self._rows[: len(chosen.indices)]):
            rows, inner = self._change(x, chosen.indices[part])
            inner *= chosen.weights[part, np.newaxis, np.newaxis].astype(np.float32)
            total += rows.reshape(-1, len(x)).T @ (inner @ rows).reshape(-1, len(x))
        return (total + total.T) / (2 * chosen.weights.sum())

    def newton_step(self, gradient: Array, chosen: Members) -> Array:
        """The move that takes their `mean` to zero, by preconditioned conjugate gradients."""
        size, usual = len(gradient), float(self._single[1][chosen.indices[:8]].mean())

        def roughly_solved(x: Array) -> Array:
            """The Hessian leaves the identity as it is, and stretches all else about alike."""
            return x / usual + (1 - 1 / usual) * np.trace(x) / size * np.eye(size)

        step, residual, direction = np.zeros(gradient.shape), gradient, roughly_solved(gradient)
        left = np.vdot(residual, direction)
        enough = max(_PRECISION * np.sqrt(size), 0.007 * np.linalg.norm(gradient))
        for _ in range(_MOST_STEPS):
            if np.linalg.norm(residual) < enough:
                break
            product = self._hessian_times(direction, chosen)
            length = left / np.vdot(direction, product)
            step, residual = step + length * direction, residual - length * product
            solved = roughly_solved(residual)
            before, left = left, np.vdot(residual, solved)
            direction = solved + left / before * direction
        return step + roughly_solved(residual)

    def tangent_vectors(self, step: Array | None = None, rotation: Array | None = None) -> Array:
        """Eq. 10, perhaps after a small move of the reference and a rotation of its frame."""
        size = self._rows.shape[1]
        out = np.empty((len(self._rows), size * (size + 1) // 2))
        for part in _chunks(self._rows):
            rows, logs = self._rows[part], self._logs[part]
            turned = rows if rotation is None else rows @ rotation
            scaled = turned * logs[:, :, np.newaxis]
            if step is not None:
                scaled -= self._change(step, part)[1] @ turned.astype(np.float32)
            out[part] = pack(turned.swapaxes(1, 2) @ scaled)
        out *= np.sqrt(multiplicity(size))
        return out


def _moved(whitening: Array, step: Array) -> Array:
    return whitening @ matrix_function(-step / 2, np.exp)


def _first_guess(covariances: Array) -> Array:
    """Whitens by the geodesic midpoint of the arithmetic and the harmonic mean.

    That is near the Riemannian mean, unless the matrices are all but singular.
    """
    whitening = inverse_root(covariances.mean(axis=0))
    ridge = _FLOOR * covariances.mean(axis=0)
    inverses = sum(np.linalg.inv(covariances[p] + ridge).sum(axis=0) for p in _chunks(covariances))
    root = np.linalg.inv(whitening)
    values, vectors = np.linalg.eigh(root @ inverses @ root / len(covariances))
    usable = values[0] > 0 and values[-1] < 1e4
    return whitening @ (vectors * values**0.25) if usable else whitening


def _approach(
    covariances: Array, chosen: Members, at: Logarithms, small: float
) -> tuple[Logarithms, Array]:
    """Newton's method for eq. 9, until the step that is left is small."""
    gradient = at.mean(chosen)
    for _ in range(_MOST_STEPS):
        step = at.newton_step(gradient, chosen)
        if np.abs(np.linalg.eigvalsh(step)).max() < small:
            return at, step
        for share in (1, 0.5, 0.1):  # between matrices far apart, a whole step can overshoot
            tried = Logarithms(covariances, _moved(at.whitening, share * step))
            if np.linalg.norm(new := tried.mean(chosen)) < np.linalg.norm(gradient):
                break
        else:
            break  # singular matrices, whose floored logarithms have no exact mean
        at, gradient = tried, new
    return at, np.zeros(gradient.shape)


def tangent_spaces(covariances: Array, train: Array) -> Iterator[tuple[Array, Array]]:
    """For each row of `train`: Σ^(-1/2) of those epochs' mean, and every epoch's tangent vector.

    A row holds truth values or weights.
    Several rows start from near the mean of all, which changes only how soon they arrive.
    """
    start = Logarithms(covariances, _first_guess(covariances))
    if len(train) > 1:
        start = _approach(covariances, Members.of(np.ones(len(covariances))), start, _ROUGH_STEP)[0]
    for rows in train:
        at, step = _approach(covariances, Members.of(rows), start, _SMALL_STEP)
        left, values, right = np.linalg.svd(_moved(at.whitening, step))
        yield (left * values) @ left.T, at.tangent_vectors(step, (left @ right).T)


def tangent_space(covariances: Array, weights: Weights = None) -> tuple[Array, Array]:
    """Σ^(-1/2) of the Riemannian mean (eq. 9), and the tangent vectors there."""
    return next(tangent_spaces(covariances, one_fold(weights, len(covariances))))


def riemannian_mean(covariances: Array) -> Array:
    return matrix_function(tangent_space(covariances)[0], lambda values: values**-2.0)


def tangent_vectors(covariances: Array, whitening: Array) -> Array:
    """Eq. 10: the upper triangle of the logarithm, with weight √2 off the diagonal."""
    return Logarithms(covariances, whitening).tangent_vectors()


def tangent_matrix(vector: Array) -> Array:
    matrix = unpack(vector)
    return matrix / np.sqrt(unpack(multiplicity(len(matrix))))
