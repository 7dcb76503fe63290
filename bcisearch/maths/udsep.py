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


def _restricted(normal: Array, free: Array) -> Array:
    """The normal matrices with the rows and columns of the variances held at 0 taken out."""
    restricted = normal * (free[:, :, np.newaxis] & free[:, np.newaxis, :])
    index = np.arange(free.shape[1])
    restricted[:, index, index] = normal[:, index, index] * (1 + 1e-10)
    return restricted


def nonnegative_solutions(normal: Array, target: Array, free: Array) -> tuple[Array, Array]:
    """Minimise dᵀ H d - 2 tᵀ d over d ≥ 0 for every block, by principal pivoting from `free`."""
    free, solution = free.copy(), np.zeros(target.shape)
    open_ = np.arange(len(target))
    for turn in range(10 * target.shape[1]):
        h, t, f = normal[open_], target[open_], free[open_]
        d = np.linalg.solve(_restricted(h, f), (t * f)[:, :, np.newaxis])
        solution[open_] = d[:, :, 0]
        slack = (h @ d)[:, :, 0] - t
        wrong = np.where(f, d[:, :, 0] < 0, slack < -1e-10 * np.abs(t).max(axis=1, keepdims=True))
        if turn >= 4:  # one exchange at a time cannot cycle
            wrong &= wrong.cumsum(axis=1) == 1
        free[open_] ^= wrong
        open_ = open_[wrong.any(axis=1)]
        if not len(open_):
            break
    return np.maximum(solution, 0), free


@dataclass(frozen=True)
class Fit:
    mixing: Array
    variances: Array
    free: Array
    cost: float


class Criterion:
    """Eq. 6 for fixed block covariances."""

    def __init__(self, covariances: Array, epsilon: float) -> None:
        self.weights = np.linalg.inv(covariances + epsilon * np.eye(covariances.shape[1]))
        self.weighted = self.weights @ covariances @ self.weights
        self.constant = float((self.weighted * covariances).sum())

    def at(self, mixing: Array, free: Array | None = None) -> Fit:
        """The best D for this A."""
        mixing = mixing / np.linalg.norm(mixing, axis=0)
        normal = (mixing.T @ self.weights @ mixing) ** 2
        target = ((self.weighted @ mixing) * mixing).sum(axis=1)
        start = np.ones(target.shape, dtype=bool) if free is None else free
        d, free = nonnegative_solutions(normal, target, start)
        explained = 2 * (d * target).sum() - (d[:, np.newaxis] @ normal @ d[:, :, np.newaxis]).sum()
        return Fit(mixing, d, free, self.constant - float(explained))

    def normal_equations(self, fit: Fit) -> tuple[Array, Array]:
        """Gauss-Newton's matrix and right side for A, after the Schur complement over D."""
        a, d = fit.mixing, fit.variances
        (m, n), k = a.shape, len(d)
        ca = self.weights @ a
        gram = a.T @ ca
        scaled = ca * d[:, np.newaxis]
        descent = 2 * ((self.weighted @ a - scaled @ gram) * d[:, np.newaxis]).sum(axis=0)
        dgd = gram * d[:, :, np.newaxis] * d[:, np.newaxis]
        straight = (self.weights.reshape(k, -1).T @ dgd.reshape(k, -1)).reshape(m, m, n, n)
        crossed = (scaled.reshape(k, -1).T @ scaled.reshape(k, -1)).reshape(m, n, m, n)
        matrix = 2 * (straight.transpose(0, 2, 1, 3) + crossed.transpose(0, 3, 2, 1))
        # coupling[k, j, (c, i)]: the product of the derivatives by D[k, j] and by A[c, i]
        coupling = 2 * ca.swapaxes(1, 2)[..., np.newaxis] * (gram * d[:, np.newaxis])[:, :, None]
        coupling = coupling.reshape(k, n, m * n) * fit.free[:, :, np.newaxis]
        solved = np.linalg.inv(_restricted(gram**2, fit.free)) @ coupling
        absorbed = coupling.reshape(k * n, -1).T @ solved.reshape(k * n, -1)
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
