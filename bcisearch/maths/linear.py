"""Solvers for small linear models, where a library's checks would cost more than the fit."""

import numpy as np
from scipy import linalg
from scipy.special import expit

from bcisearch.maths.arrays import Array

_VAGUE = 1e-6  # the Gamma priors of sparse Bayesian regression
_PRUNED = 1e4  # the precision at which a weight counts as zero


def logistic_regression(x: Array, y: Array, costs: Array) -> tuple[Array, float]:
    """Minimise |w|² / 2 + Σ cost · log(1 + exp(∓(x w + b))) over w and b, by Newton's method."""
    if x.shape[1] > len(x):  # the solution lies in the span of the epochs
        values, vectors = np.linalg.eigh(x @ x.T)
        inside = values > 1e-13 * values[-1]
        vectors, lengths = vectors[:, inside], np.sqrt(values[inside])
        weights, bias = logistic_regression(vectors * lengths, y, costs)
        return vectors @ (weights / lengths) @ x, bias
    a = np.column_stack([x, np.ones(len(x))]) * (2.0 * y - 1)[:, np.newaxis]
    ridge = np.append(np.ones(x.shape[1]), 0)

    def loss(u: Array) -> float:
        return float(ridge @ u**2 / 2 + costs @ np.logaddexp(0, -a @ u))

    u = np.zeros(len(ridge))
    for _ in range(100):
        wrong = expit(-a @ u)
        gradient = ridge * u - (costs * wrong) @ a
        scaled = a * np.sqrt(costs * wrong * (1 - wrong))[:, np.newaxis]
        step = np.linalg.solve(scaled.T @ scaled + np.diag(ridge + 1e-300), gradient)
        now, promised = loss(u), gradient @ step
        if promised < 1e-11 * now:
            u -= step
            break
        share = 1.0
        while share > 1e-9 and loss(u - share * step) > now - 1e-4 * share * promised:
            share /= 2
        u -= share * step
    return u[:-1], float(u[-1])


def middle_biases(scores: Array, y: Array, costs: Array) -> Array:
    """Each fold's b that minimises the hinge loss, which is a weighted median.

    Under strong regularisation a whole range does, and its ends give all epochs one class. Which
    end libsvm takes is a matter of rounding; this takes the middle.
    """
    kinks = 2.0 * y - 1 - scores
    order = kinks.argsort(axis=1)
    below = np.take_along_axis(costs, order, axis=1).cumsum(axis=1) / costs.sum(axis=1)[:, None]
    ends = np.column_stack([(below > 0.5 + slack).argmax(axis=1) for slack in (-1e-10, 1e-10)])
    return np.take_along_axis(np.take_along_axis(kinks, order, axis=1), ends, axis=1).mean(axis=1)


def linear_svms(x: Array, y: Array, costs: Array) -> tuple[Array, Array] | None:
    """The w and b that minimise |w|² / 2 + Σ cost · hinge, for x of (folds, epochs, features).

    An epoch outside a fold has cost 0, and both classes' costs have the same sum. All folds take
    the steps of Mehrotra's interior-point method together. None if one does not converge.
    """
    signs, inside = 2.0 * y - 1, costs > 0
    a = np.concatenate([x, np.ones((*costs.shape, 1))], axis=2) * (signs * inside)[..., None]
    ridge = np.append(np.ones(x.shape[2]), 0)
    limits = np.where(inside, costs, costs.max())
    u = np.zeros((len(x), 1, len(ridge)))
    # Each epoch's multiplier and what it lacks of its limit; its surplus margin, and its loss.
    v = np.stack([limits / 2, limits / 2, np.ones(costs.shape), np.full(costs.shape, 2.0)])
    dual, primal = v[:2], v[2:]
    for _ in range(60):
        products = dual * primal
        gap = products.mean(axis=(0, 2))
        open_ = gap > 1e-11 * np.minimum(dual[0].max(axis=1, where=inside, initial=0), 1)
        if not open_.any():
            weights = u[:, 0, :-1]
            return weights, middle_biases(np.vecdot(x, weights[:, None]), y, costs)
        softness = 1 / (primal / dual).sum(axis=0)
        weighted = a * softness[..., np.newaxis]
        normal = a.swapaxes(1, 2) @ weighted + np.diag(ridge)
        imbalance = dual[0, :, np.newaxis] @ a - ridge * u
        wanted, change = -primal, np.empty(v.shape)
        for correcting in (False, True):
            pull = wanted[0] - wanted[1]
            right = (imbalance + pull[:, np.newaxis] @ weighted).swapaxes(1, 2)
            try:
                move = np.linalg.solve(normal, right)
            except np.linalg.LinAlgError:
                return None
            change[0] = softness * (pull - (a @ move)[..., 0])
            change[1] = -change[0]
            change[2:] = wanted - primal / dual * change[:2]
            reach = 1 / np.maximum(-(change / v).min(axis=(0, 2)) / 0.995, 1)[:, np.newaxis]
            if not correcting:
                ahead = v + reach * change
                target = (ahead[:2] * ahead[2:]).mean(axis=(0, 2)) ** 3 / gap**2
                wanted = (target[:, np.newaxis] - products - change[:2] * change[2:]) / dual
        reach *= open_[:, np.newaxis]
        v += reach * change
        u += reach[..., np.newaxis] * move.swapaxes(1, 2)
    return None


def sparse_bayes_weights(x: Array, target: Array, n_epochs: float | None = None) -> Array:
    """Regression with a learned precision for each weight, by MacKay's updates.

    The priors, the start and the stopping rule are those of scikit-learn's `ARDRegression`.
    Where the rows are scaled by the roots of weights, `n_epochs` is the sum of those weights.
    """
    n_epochs = n_epochs or len(x)
    gram, correlations = x.T @ x, target @ x
    precisions, noise = np.ones(x.shape[1]), n_epochs / len(x) / target.var()
    kept, weights = np.arange(x.shape[1]), np.zeros(x.shape[1])

    def posterior() -> tuple[Array, Array]:
        """The kept weights' means and variances."""
        inverse = noise * gram[kept][:, kept] + np.diag(precisions[kept])
        root = linalg.lapack.dtrtri(np.linalg.cholesky(inverse), lower=1)[0]
        return noise * (root @ correlations[kept]) @ root, np.vecdot(root.T, root.T)

    for turn in range(300):
        before = weights.copy()
        weights[kept], variances = posterior()
        determined = 1 - precisions[kept] * variances
        precisions[kept] = (determined + 2 * _VAGUE) / (weights[kept] ** 2 + 2 * _VAGUE)
        error = ((target - x @ weights) ** 2).sum()
        noise = (n_epochs - determined.sum() + 2 * _VAGUE) / (error + 2 * _VAGUE)
        weights[precisions >= _PRUNED] = 0
        kept = np.flatnonzero(precisions < _PRUNED)
        if not len(kept):
            return weights
        if turn and np.abs(weights - before).sum() < 1e-3:
            break
    weights[kept] = posterior()[0]
    return weights
