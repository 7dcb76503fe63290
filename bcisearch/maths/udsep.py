"""UDSEP: a mixing matrix with more sources than channels (Koldovský et al. 2012, §3.1).

It minimises Q₂(A, D) = Σₖ tr[Cₖ Eₖ Cₖ Eₖ] (eq. 6), where Eₖ = Rₖ - A diag(Dₖ) Aᵀ and
Cₖ = (Rₖ + εI)⁻¹. For a given A, each block's Dₖ ≥ 0 is a small problem of its own, so
Levenberg-Marquardt steps are taken in A alone, with D eliminated.

There are m channels, n sources and k blocks. Inside the solver the blocks are on the last axis,
the only long one.
"""

from dataclasses import dataclass

import numpy as np

from bcisearch.maths.arrays import Array

EPSILON = 0.02
"""ε of the weights, for data whitened to unit variance."""
_WARM_UP_EPSILON = 1.0  # a larger ε has fewer local minima
_WARM_UP_STEPS = 15
_STARTS = 3
_MOST_STEPS = 60
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-8, 1e6


@dataclass(frozen=True)
class Fit:
    """A mixing matrix with the variances that suit it best."""

    mixing: Array
    """A, as (channels, sources), with columns of length one."""
    variances: Array
    """D, as (sources, blocks)."""
    free: Array
    """True for the variances that are not held at zero."""
    inverses: Array
    """The `_inverses` of the blocks' problems, for the free variances."""
    cost: float
    """Q₂ of eq. 6."""


def block_covariances(data: Array, length: int) -> Array:
    """Rₖ of eq. 4 for every whole block of every epoch; no block spans two epochs."""
    n_epochs, n_channels, n_times = data.shape
    count = n_times // length
    cut = data[:, :, : count * length].reshape(n_epochs, n_channels, count, length)
    blocks = cut.swapaxes(1, 2).reshape(-1, n_channels, length)
    return blocks @ blocks.swapaxes(1, 2) / length


def udsep(covariances: Array, n_sources: int, seed: int = 0) -> Fit:
    """The fit to whitened block covariances: a few short descents, and a full one from the best."""
    n_channels = covariances.shape[1]
    starts = np.random.default_rng(seed).standard_normal((_STARTS, n_channels, n_sources))
    warm_up = Criterion(covariances, _WARM_UP_EPSILON)
    fits = [warm_up.minimise(start, _WARM_UP_STEPS) for start in starts]
    best = min(fits, key=lambda fit: fit.cost)
    return Criterion(covariances, EPSILON).minimise(best.mixing, _MOST_STEPS)


class Criterion:
    """Eq. 6 as a function of A, for fixed (blocks, channels, channels) covariances."""

    def __init__(self, covariances: Array, epsilon: float) -> None:
        weights = np.linalg.inv(covariances + epsilon * np.eye(covariances.shape[1]))
        weighted = weights @ covariances @ weights
        self.constant = float((weighted * covariances).sum())
        """The cost where D is zero."""
        self.weights = weights.transpose(1, 2, 0).copy()
        """Cₖ, as (m, m, k)."""
        self.weighted = weighted.transpose(1, 2, 0).copy()
        """Cₖ Rₖ Cₖ, as (m, m, k)."""

    def minimise(self, mixing: Array, most_steps: int) -> Fit:
        """The fit that Levenberg-Marquardt steps reach from this A."""
        fit = self.at(mixing)
        damping = _FIRST_DAMPING
        for _ in range(most_steps):
            better, damping = self._descend(fit, damping)
            if better is None:
                break
            gain = fit.cost - better.cost
            fit = better
            if gain < 1e-5 * fit.cost:
                break
        return fit

    def _descend(self, fit: Fit, damping: float) -> tuple[Fit | None, float]:
        """A better fit, or None if no damping gives one, and the damping for the next step."""
        matrix, descent = self.normal_equations(fit)
        scaled_identity = max(np.trace(matrix) / len(matrix), 1e-12) * np.eye(len(matrix))
        while damping < _MOST_DAMPING:
            step = np.linalg.solve(matrix + damping * scaled_identity, descent)
            tried = self.at(fit.mixing + step.reshape(fit.mixing.shape), fit.free)
            if tried.cost < fit.cost:
                return tried, max(damping / 4, _LEAST_DAMPING)
            damping *= 5
        return None, damping

    def at(self, mixing: Array, free: Array | None = None) -> Fit:
        """The fit with the best D for this A. `free` is a guess at `Fit.free`, and saves time.

        Each block's cost is a constant plus dᵀ H d - 2 tᵀ d, with H = (Aᵀ C A)², entry by entry,
        and t = diag(Aᵀ C R C A).
        """
        a = mixing / np.linalg.norm(mixing, axis=0)
        _, gram = self._products(a)
        normal = gram**2
        target = np.einsum("ci,cik->ik", a, a.T @ self.weighted)
        if free is None:
            free = np.ones(target.shape, dtype=bool)
        d, free, inverses = nonnegative_solutions(normal, target, free)
        explained = np.vdot(d, 2 * target - _times(normal, d))
        return Fit(a, d, free, inverses, self.constant - float(explained))

    def normal_equations(self, fit: Fit) -> tuple[Array, Array]:
        """Gauss-Newton's matrix and right side for a step in the flattened A, with D following."""
        a, d = fit.mixing, fit.variances
        m, n = a.shape
        k = d.shape[1]
        ca, gram = self._products(a)
        dgd = gram * d * d[:, np.newaxis]  # D Aᵀ C A D

        # Half the gradient's negative: 2 Σₖ C (R - A D Aᵀ) C A D
        observed = np.vecdot(a.T @ self.weighted, d)
        modelled = ca.reshape(m, -1) @ dgd.reshape(n, -1).T
        descent = 2 * (observed - modelled)

        # The matrix for a fixed D. A stands twice in A D Aᵀ, which gives two kinds of term.
        straight = (self.weights.reshape(-1, k) @ dgd.reshape(-1, k).T).reshape(m, m, n, n)
        cad = (ca * d).reshape(m * n, k)
        crossed = (cad @ cad.T).reshape(m, n, m, n)
        for_fixed_d = 2 * (straight.transpose(0, 2, 1, 3) + crossed.transpose(0, 3, 2, 1))

        # The Schur complement takes off what D can make up for.
        # coupling[k, j, (c, i)] is half the product of the derivatives by D[j, k] and by A[c, i].
        coupling = np.repeat(ca.T, n, axis=2) * np.tile((gram * d[:, np.newaxis]).T, m)
        solved = np.ascontiguousarray(fit.inverses.T) @ coupling
        absorbed = 4 * (coupling.reshape(k * n, -1).T @ solved.reshape(k * n, -1))
        return for_fixed_d.reshape(m * n, m * n) - absorbed, descent.ravel()

    def _products(self, a: Array) -> tuple[Array, Array]:
        """Cₖ A as (m, n, k), and Aᵀ Cₖ A as (n, n, k)."""
        m, n = a.shape
        ca = a.T @ self.weights
        gram = (a.T @ ca.reshape(m, -1)).reshape(n, n, -1)
        return ca, gram


def nonnegative_solutions(normal: Array, target: Array, free: Array) -> tuple[Array, Array, Array]:
    """Minimise dᵀ H d - 2 tᵀ d over d ≥ 0 for every block, by principal pivoting from `free`.

    `normal` is H as (n, n, k), and `target` is t as (n, k). Returns d, which of its entries are
    free, and the `_inverses` for those.
    """
    inverses = _inverses(normal, free)
    free = free.copy()
    tolerance = 1e-10 * np.abs(target).max(axis=0)
    for turn in range(10 * len(target)):
        d = _times(inverses, target)
        gradient = _times(normal, d) - target
        # A free entry must not be negative, and one that is held at zero must not want to grow.
        is_wrong = np.where(free, d < 0, gradient < -tolerance)
        if not is_wrong.any():
            break
        if turn >= 4:  # only each block's first, since one exchange at a time cannot cycle
            is_wrong &= is_wrong.cumsum(axis=0) == 1
        free ^= is_wrong
        changed = np.flatnonzero(is_wrong.any(axis=0))
        inverses[..., changed] = _inverses(normal.take(changed, 2), free.take(changed, 1))
    return np.maximum(d, 0), free, inverses


def _times(matrices: Array, vectors: Array) -> Array:
    """Each block's matrix times its vector."""
    return np.einsum("ijk,jk->ik", matrices, vectors)


def _inverses(normal: Array, free: Array) -> Array:
    """The inverse of each block's matrix within its free variances, with zeros elsewhere.

    It is Gauss-Jordan's sweep, on all blocks at once, which leaves the inverse's negative.
    """
    swept = normal.copy()
    for j in range(len(swept)):
        inverse_pivot = np.where(free[j], 1 / (swept[j, j] + 1e-10 * normal[j, j]), 0.0)
        column = swept[j] * inverse_pivot
        swept -= column[:, np.newaxis] * swept[j]
        swept[j] = column
        swept[:, j] = column
        swept[j, j] = -inverse_pivot
    return -swept
