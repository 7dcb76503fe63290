"""UDSEP: a mixing matrix with more sources than channels (Koldovský et al. 2012, §3.1).

It minimises Q₂(A, D) = Σₖ tr[Cₖ Eₖ Cₖ Eₖ] (eq. 6), where Eₖ = Rₖ - A diag(Dₖ) Aᵀ and
Cₖ = (Rₖ + εI)⁻¹. For a given A, each block's Dₖ ≥ 0 is a small problem of its own, so
Levenberg-Marquardt steps are taken in A alone, with D eliminated.
"""

from dataclasses import dataclass

import numpy as np

from bcisearch.maths.arrays import Array

EPSILON = 0.02
"""ε of the weights, for data whitened to unit variance."""
_WARM_UP = (1.0, 15)  # a larger ε, with fewer local minima, and the steps taken with it
_STARTS = 3
_MOST_STEPS = 60


def block_covariances(data: Array, length: int) -> Array:
    """Eq. 4 for every whole block of every epoch; no block spans two epochs."""
    n_epochs, n_channels, n_times = data.shape
    count = n_times // length
    cut = data[:, :, : count * length].reshape(n_epochs, n_channels, count, length)
    blocks = cut.swapaxes(1, 2).reshape(-1, n_channels, length)
    return blocks @ blocks.swapaxes(1, 2) / length


def _inverses(normal: Array, free: Array) -> Array:
    """Of each block's matrix within its free variances, and zero elsewhere (Gauss-Jordan)."""
    out = normal.copy()
    for j in range(len(out)):
        pivot = free[j] / (out[j, j] + 1e-10 * normal[j, j])
        column = out[j] * pivot
        out -= column[:, np.newaxis] * out[j]
        out[j] = out[:, j] = column
        out[j, j] = -pivot
    return -out


def nonnegative_solutions(normal: Array, target: Array, free: Array) -> tuple[Array, Array, Array]:
    """Minimise dᵀ H d - 2 tᵀ d over d ≥ 0 for every block, by principal pivoting from `free`.

    Gives d, which of its entries are free, and the `_inverses` for those.
    """
    free, inverses = free.copy(), _inverses(normal, free)
    tolerance = 1e-10 * np.abs(target).max(axis=0)
    for turn in range(10 * len(target)):
        d = np.einsum("ijk,jk->ik", inverses, target)
        slack = np.einsum("ijk,jk->ik", normal, d) - target
        wrong = np.where(free, d < 0, slack < -tolerance)
        if not wrong.any():
            break
        if turn >= 4:  # one exchange at a time cannot cycle
            wrong &= wrong.cumsum(axis=0) == 1
        free ^= wrong
        blocks = np.flatnonzero(wrong.any(axis=0))
        inverses[..., blocks] = _inverses(normal.take(blocks, 2), free.take(blocks, 1))
    return np.maximum(d, 0), free, inverses


@dataclass(frozen=True)
class Fit:
    mixing: Array
    variances: Array
    """D, as (sources, blocks)."""
    free: Array
    inverses: Array
    cost: float


class Criterion:
    """Eq. 6 for fixed block covariances. Blocks are on the last axis, the only long one."""

    def __init__(self, covariances: Array, epsilon: float) -> None:
        weights = np.linalg.inv(covariances + epsilon * np.eye(covariances.shape[1]))
        weighted = weights @ covariances @ weights
        self.constant = float((weighted * covariances).sum())
        self.weights, self.weighted = (m.transpose(1, 2, 0).copy() for m in (weights, weighted))

    def _products(self, a: Array) -> tuple[Array, Array]:
        """Cₖ A and Aᵀ Cₖ A."""
        ca = a.T @ self.weights
        return ca, (a.T @ ca.reshape(len(a), -1)).reshape(-1, *ca.shape[1:])

    def at(self, mixing: Array, free: Array | None = None) -> Fit:
        """The best D for this A."""
        a = mixing / np.linalg.norm(mixing, axis=0)
        normal = self._products(a)[1] ** 2
        target = np.einsum("ci,cik->ik", a, a.T @ self.weighted)
        start = np.ones(target.shape, dtype=bool) if free is None else free
        d, free, inverses = nonnegative_solutions(normal, target, start)
        explained = np.vdot(d, 2 * target - np.einsum("ijk,jk->ik", normal, d))
        return Fit(a, d, free, inverses, self.constant - float(explained))

    def normal_equations(self, fit: Fit) -> tuple[Array, Array]:
        """Gauss-Newton's matrix and right side for A, after the Schur complement over D."""
        a, d = fit.mixing, fit.variances
        (m, n), k = a.shape, d.shape[1]
        ca, gram = self._products(a)
        scaled = (ca * d).reshape(m * n, k)
        dgd = gram * d * d[:, np.newaxis]
        modelled = ca.reshape(m, -1) @ dgd.reshape(n, -1).T
        descent = 2 * (np.vecdot(a.T @ self.weighted, d) - modelled)
        straight = (self.weights.reshape(-1, k) @ dgd.reshape(-1, k).T).reshape(m, m, n, n)
        crossed = (scaled @ scaled.T).reshape(m, n, m, n)
        matrix = 2 * (straight.transpose(0, 2, 1, 3) + crossed.transpose(0, 3, 2, 1))
        # coupling[k, j, (c, i)]: half the product of the derivatives by D[j, k] and by A[c, i]
        coupling = np.repeat(ca.T, n, axis=2) * np.tile((gram * d[:, np.newaxis]).T, m)
        solved = np.ascontiguousarray(fit.inverses.T) @ coupling
        absorbed = 4 * (coupling.reshape(k * n, -1).T @ solved.reshape(k * n, -1))
        return matrix.reshape(m * n, m * n) - absorbed, descent.ravel()

    def minimise(self, mixing: Array, most_steps: int) -> Fit:
        fit, damping = self.at(mixing), 1e-2
        for _ in range(most_steps):
            matrix, descent = self.normal_equations(fit)
            scale = max(np.trace(matrix) / len(matrix), 1e-12) * np.eye(len(matrix))
            while damping < 1e6:
                step = np.linalg.solve(matrix + damping * scale, descent)
                tried = self.at(fit.mixing + step.reshape(mixing.shape), fit.free)
                if tried.cost < fit.cost:
                    break
                damping *= 5
            else:
                break
            gain, fit, damping = fit.cost - tried.cost, tried, max(damping / 4, 1e-8)
            if gain < 1e-5 * fit.cost:
                break
        return fit


def udsep(covariances: Array, n_sources: int, seed: int = 0) -> Fit:
    """Fit whitened block covariances: several short descents, then a full one from the best."""
    rng = np.random.default_rng(seed)
    gentle = Criterion(covariances, _WARM_UP[0])
    starts = rng.standard_normal((_STARTS, covariances.shape[1], n_sources))
    best = min((gentle.minimise(start, _WARM_UP[1]) for start in starts), key=lambda fit: fit.cost)
    return Criterion(covariances, EPSILON).minimise(best.mixing, _MOST_STEPS)
