"""The geometry of covariance matrices (Kumar et al. 2017, eqs. 9-11).

The eigenproblems cost most. One set of them gives the logarithms, how they change when the
reference moves, and so a Newton step towards the mean; the last, small step needs no new set.

A reference Σ is given by a `whitening` W, with Wᵀ Σ W = I.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import multiplicity, pack, packed_length, unpack
from bcisearch.maths.weighted import Weights, one_fold

_FLOOR = 1e-10  # applied after whitening by the mean, so it is relative
_SMALL_STEP = 5e-4  # its square bounds the error of following it to first order
_ROUGH_STEP = 0.05
_PRECISION = 1e-6  # of a step, before its last refinement
_MOST_STEPS = 50
_CHUNK = 2**15  # entries handled at a time, to stay in the processor's cache


def matrix_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Symmetric matrices with `function` applied to their eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., np.newaxis, :]) @ vectors.swapaxes(-1, -2)


def inverse_root(mean: Array) -> Array:
    """Σ^(-1/2) of a positive definite Σ."""
    return matrix_function(mean, lambda values: values**-0.5)


def riemannian_mean(covariances: Array) -> Array:
    """The Riemannian mean (eq. 9) of (epochs, channels, channels) covariances."""
    whitening, _ = tangent_space(covariances)
    return matrix_function(whitening, lambda values: values**-2.0)


def tangent_vectors(covariances: Array, whitening: Array) -> Array:
    """Eq. 10: the upper triangle of each logarithm, with weight √2 off the diagonal."""
    return Logarithms(covariances, whitening).tangent_vectors()


def tangent_matrix(vector: Array) -> Array:
    """The symmetric matrix of which this is the tangent vector."""
    weighted = unpack(vector)
    return weighted / np.sqrt(unpack(multiplicity(len(weighted))))


def tangent_space(covariances: Array, weights: Weights = None) -> tuple[Array, Array]:
    """Σ^(-1/2) of the Riemannian mean (eq. 9), and the tangent vectors there."""
    return next(tangent_spaces(covariances, one_fold(weights, len(covariances))))


def tangent_spaces(covariances: Array, train: Array) -> Iterator[tuple[Array, Array]]:
    """For each row of `train`: Σ^(-1/2) of those epochs' mean, and every epoch's tangent vector.

    A row holds truth values or weights. Several rows start from near the mean of all, which changes
    only how soon they arrive.
    """
    start = Logarithms(covariances, _first_guess(covariances))
    if len(train) > 1:
        all_epochs = Members.of(np.ones(len(covariances)))
        start, _ = _approach_mean(covariances, all_epochs, start, _ROUGH_STEP)
    for rows in train:
        near_mean, last_step = _approach_mean(covariances, Members.of(rows), start, _SMALL_STEP)
        # W is Σ^(-1/2) times a rotation. Its polar decomposition parts the two.
        left, values, right = np.linalg.svd(_moved(near_mean.whitening, last_step))
        symmetric_whitening = (left * values) @ left.T
        rotation = (left @ right).T
        yield symmetric_whitening, near_mean.tangent_vectors(last_step, rotation)


@dataclass(frozen=True)
class Members:
    """The matrices that a mean is taken over: their indices, and their weights."""

    indices: Array
    weights: Array

    @classmethod
    def of(cls, row: Array) -> "Members":
        """Those that count in a row that has a weight or a truth value for each matrix."""
        indices = np.flatnonzero(row)
        return cls(indices, row[indices].astype(float))


class Logarithms:
    """log(Wᵀ Σᵢ W) of each covariance, which is eq. 11 as seen from the reference that W whitens.

    Moving the reference by a small X, to W exp(-X / 2), takes U ((Uᵀ X U) ∘ K) Uᵀ off a logarithm
    with the eigenvectors U, where K holds the `_stretches` of its eigenvalues.
    """

    def __init__(self, covariances: Array, whitening: Array) -> None:
        self.whitening = whitening
        self._size = whitening.shape[1]
        self._log_values = np.empty((len(covariances), self._size))
        self._eigenrows = np.empty((len(covariances), self._size, self._size))  # Uᵀ
        for chunk in _chunks(covariances):
            values, vectors = np.linalg.eigh(whitening.T @ covariances[chunk] @ whitening)
            self._log_values[chunk] = np.log(np.maximum(values, _FLOOR))
            self._eigenrows[chunk] = vectors.swapaxes(1, 2)

    def mean(self, chosen: Members) -> Array:
        """The mean of the chosen logarithms, which is zero at their Riemannian mean."""
        total = np.zeros((self._size, self._size))
        for some in self._in_chunks(chosen):
            # With the epochs' Uᵀ stacked, the sum of U diag(log λ) Uᵀ is one product.
            rows = self._eigenrows[some.indices].reshape(-1, self._size)
            weighted_logs = some.weights[:, np.newaxis] * self._log_values[some.indices]
            total += rows.T @ (rows * weighted_logs.reshape(-1, 1))
        return total / chosen.weights.sum()

    def newton_step(self, gradient: Array, chosen: Members) -> Array:
        """The move X that takes `gradient`, their `mean`, to zero.

        It is found by preconditioned conjugate gradients, and only as exactly as is of use.
        """
        size = self._size
        usual_stretch = float(self._single_stretches[chosen.indices[:8]].mean())

        def roughly_solved(x: Array) -> Array:
            """H⁻¹ x, if H left the identity as it is and stretched all else alike."""
            return x / usual_stretch + (1 - 1 / usual_stretch) * np.trace(x) / size * np.eye(size)

        step = np.zeros(gradient.shape)
        residual = gradient
        direction = roughly_solved(residual)
        energy = np.vdot(residual, direction)
        tolerance = max(_PRECISION * np.sqrt(size), 0.007 * np.linalg.norm(gradient))
        for _ in range(_MOST_STEPS):
            if np.linalg.norm(residual) < tolerance:
                break
            product = self._hessian_times(direction, chosen)
            length = energy / np.vdot(direction, product)
            step = step + length * direction
            residual = residual - length * product
            preconditioned = roughly_solved(residual)
            last_energy = energy
            energy = np.vdot(residual, preconditioned)
            direction = preconditioned + energy / last_energy * direction
        return step + roughly_solved(residual)

    def tangent_vectors(self, step: Array | None = None, rotation: Array | None = None) -> Array:
        """Eq. 10, perhaps after a small move of the reference and a rotation of its frame."""
        vectors = np.empty((len(self._eigenrows), packed_length(self._size)))
        for chunk in _chunks(self._eigenrows):
            rows = self._eigenrows[chunk]
            if rotation is not None:
                rows = rows @ rotation
            scaled = rows * self._log_values[chunk][:, :, np.newaxis]
            if step is not None:
                change = self._change(step, self._single_eigenrows[chunk], chunk)
                scaled -= change @ rows.astype(np.float32)
            vectors[chunk] = pack(rows.swapaxes(1, 2) @ scaled)
        vectors *= np.sqrt(multiplicity(self._size))
        return vectors

    # Single precision is enough for what is small, or is checked afterwards.
    @cached_property
    def _single_eigenrows(self) -> Array:
        return self._eigenrows.astype(np.float32)

    @cached_property
    def _single_stretches(self) -> Array:
        log_values = self._log_values.astype(np.float32)
        stretches = np.empty(self._eigenrows.shape, dtype=np.float32)
        for chunk in _chunks(stretches):
            stretches[chunk] = _stretches(log_values[chunk])
        return stretches

    def _change(self, x: Array, rows: Array, which: Array | slice) -> Array:
        """(Uᵀ X U) ∘ K for the covariances `which`, whose Uᵀ in single precision are `rows`."""
        left_product = rows.reshape(-1, self._size) @ x.astype(np.float32)
        in_eigenbasis = left_product.reshape(rows.shape) @ rows.swapaxes(1, 2)
        return in_eigenbasis * self._single_stretches[which]

    def _hessian_times(self, x: Array, chosen: Members) -> Array:
        """What the move X takes off the `mean`, to first order."""
        total = np.zeros(x.shape)
        for some in self._in_chunks(chosen):
            rows = self._single_eigenrows[some.indices]
            change = self._change(x, rows, some.indices)
            change *= some.weights[:, np.newaxis, np.newaxis].astype(np.float32)
            right_product = change @ rows
            total += rows.reshape(-1, self._size).T @ right_product.reshape(-1, self._size)
        return (total + total.T) / (2 * chosen.weights.sum())

    def _in_chunks(self, chosen: Members) -> Iterator[Members]:
        for chunk in _chunks(self._eigenrows[: len(chosen.indices)]):
            yield Members(chosen.indices[chunk], chosen.weights[chunk])


def _chunks(matrices: Array) -> Iterator[slice]:
    """Slices that cut a stack of matrices into parts that fit in the processor's cache."""
    step = max(1, _CHUNK // matrices[0].size)
    for start in range(0, len(matrices), step):
        yield slice(start, start + step)


def _stretches(log_values: Array) -> Array:
    """K: (δ / 2) coth(δ / 2) for each difference δ of two of a matrix's log eigenvalues."""
    differences = np.abs(log_values[:, :, np.newaxis] - log_values[:, np.newaxis])
    half = differences / 2 + 1e-12  # at δ = 0 the limit is 1
    return half / np.tanh(half)


def _moved(whitening: Array, step: Array) -> Array:
    """The whitening of the reference after the move X: W exp(-X / 2)."""
    return whitening @ matrix_function(-step / 2, np.exp)


def _first_guess(covariances: Array) -> Array:
    """The whitening by the geodesic midpoint of the arithmetic and the harmonic mean.

    That is near the Riemannian mean. If the matrices are all but singular it is not, and the
    arithmetic mean is taken.
    """
    arithmetic = covariances.mean(axis=0)
    whitening = inverse_root(arithmetic)
    sum_of_inverses = np.zeros_like(arithmetic)
    for chunk in _chunks(covariances):
        sum_of_inverses += np.linalg.inv(covariances[chunk] + _FLOOR * arithmetic).sum(axis=0)
    # Seen from the arithmetic mean, this is the inverse of the harmonic one.
    root = np.linalg.inv(whitening)
    values, vectors = np.linalg.eigh(root @ sum_of_inverses @ root / len(covariances))
    if values[0] > 0 and values[-1] < 1e4:
        return whitening @ (vectors * values**0.25)
    return whitening


def _approach_mean(
    covariances: Array, chosen: Members, logarithms: Logarithms, small: float
) -> tuple[Logarithms, Array]:
    """Newton's method for eq. 9. Returns the logarithms near the mean, and the step that is left.

    It ends once no eigenvalue of that step is above `small` in size.
    """
    gradient = logarithms.mean(chosen)
    for _ in range(_MOST_STEPS):
        step = logarithms.newton_step(gradient, chosen)
        if np.abs(np.linalg.eigvalsh(step)).max() < small:
            return logarithms, step
        for share in (1, 0.5, 0.1):  # between matrices far apart, a whole step can overshoot
            tried = Logarithms(covariances, _moved(logarithms.whitening, share * step))
            tried_gradient = tried.mean(chosen)
            if np.linalg.norm(tried_gradient) < np.linalg.norm(gradient):
                break
        else:
            break  # singular matrices, whose floored logarithms have no exact mean
        logarithms = tried
        gradient = tried_gradient
    return logarithms, np.zeros(gradient.shape)
