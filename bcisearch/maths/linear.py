"""Solvers for small linear models, where a library's checks would cost more than the fit.

Labels `y` are 0 or 1. An epoch's cost is the weight of its loss: C times its class's weight.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from bcisearch.maths.arrays import Array

_MOST_NEWTON_STEPS = 100
_MOST_INTERIOR_STEPS = 60
_TO_THE_BOUNDARY = 0.995  # the share of the way there that an interior-point step may go
_MOST_BAYES_ROUNDS = 300
_VAGUE = 1e-6  # the Gamma priors of sparse Bayesian regression
_PRUNED = 1e4  # the precision at which a weight counts as zero


def _signs(y: Array) -> Array:
    """The labels as -1 and 1."""
    return 2.0 * y - 1


def _penalised(n_features: int) -> Array:
    """1 for each entry of (w, b) that is in the penalty, and 0 for the bias."""
    return np.append(np.ones(n_features), 0)


def logistic_regression(x: Array, y: Array, costs: Array) -> tuple[Array, float]:
    """The w and b that minimise |w|² / 2 + Σ cost · log(1 + exp(∓(x w + b))).

    They are found by Newton's method.
    """
    n_epochs, n_features = x.shape
    if n_features > n_epochs:
        return _logistic_regression_in_span(x, y, costs)
    # With u = (w, b), the epochs' margins are `signed @ u`.
    signed = np.column_stack([x, np.ones(n_epochs)]) * _signs(y)[:, np.newaxis]
    ridge = _penalised(n_features)

    def loss(u: Array) -> float:
        return float(ridge @ u**2 / 2 + costs @ np.logaddexp(0, -signed @ u))

    u = np.zeros(len(ridge))
    for _ in range(_MOST_NEWTON_STEPS):
        p_wrong = expit(-signed @ u)
        gradient = ridge * u - (costs * p_wrong) @ signed
        scaled = signed * np.sqrt(costs * p_wrong * (1 - p_wrong))[:, np.newaxis]
        hessian = scaled.T @ scaled + np.diag(ridge + 1e-300)  # never quite singular
        step = np.linalg.solve(hessian, gradient)
        current_loss = loss(u)
        promised_gain = gradient @ step
        if promised_gain < 1e-11 * current_loss:
            u -= step
            break
        # Armijo's rule: halve the step until it gains a little of what it promises.
        share = 1.0
        while share > 1e-9 and loss(u - share * step) > current_loss - 1e-4 * share * promised_gain:
            share /= 2
        u -= share * step
    return u[:-1], float(u[-1])


def _logistic_regression_in_span(x: Array, y: Array, costs: Array) -> tuple[Array, float]:
    """The same for more features than epochs, solved in the epochs' span, where w must lie."""
    values, vectors = np.linalg.eigh(x @ x.T)
    inside = values > 1e-13 * values[-1]
    vectors = vectors[:, inside]
    singular_values = np.sqrt(values[inside])
    weights, bias = logistic_regression(vectors * singular_values, y, costs)
    return vectors @ (weights / singular_values) @ x, bias


def middle_biases(scores: Array, y: Array, costs: Array) -> Array:
    """Each fold's b that minimises the hinge loss of its (folds, epochs) scores x w.

    That is a weighted median of the b at which the epochs' hinges bend. Under strong regularisation
    a whole range is one, and its ends give all epochs one class. Which end libsvm takes is a matter
    of rounding; this takes the middle.
    """
    kinks = _signs(y) - scores
    order = kinks.argsort(axis=1)
    sorted_kinks = np.take_along_axis(kinks, order, axis=1)
    sorted_costs = np.take_along_axis(costs, order, axis=1)
    share_so_far = sorted_costs.cumsum(axis=1) / costs.sum(axis=1)[:, np.newaxis]
    lowest = (share_so_far > 0.5 - 1e-10).argmax(axis=1)
    highest = (share_so_far > 0.5 + 1e-10).argmax(axis=1)
    ends = np.take_along_axis(sorted_kinks, np.column_stack([lowest, highest]), axis=1)
    return ends.mean(axis=1)


def linear_svms(x: Array, y: Array, costs: Array) -> tuple[Array, Array] | None:
    """The w and b that minimise |w|² / 2 + Σ cost · hinge, for x of (folds, epochs, features).

    An epoch outside a fold has cost 0, and both classes' costs have the same sum. All folds take
    the steps of Mehrotra's interior-point method together. None if one does not converge.
    """
    problem = _InteriorPoint(x, y, costs)
    for _ in range(_MOST_INTERIOR_STEPS):
        try:
            has_moved = problem.step()
        except np.linalg.LinAlgError:
            return None
        if not has_moved:
            weights = problem.u[:, 0, :-1]
            scores = np.vecdot(x, weights[:, np.newaxis])
            return weights, middle_biases(scores, y, costs)
    return None


class _InteriorPoint:
    """The linear SVMs of several folds, on the way to their optimum.

    Besides u = (w, b), each epoch has four positive variables, which are the rows of `variables`:
    its multiplier α, what that lacks of its cost, its surplus margin, and its hinge loss. The first
    two are dual and the last two primal. At the optimum each dual times its primal is zero.
    """

    def __init__(self, x: Array, y: Array, costs: Array) -> None:
        n_folds, _, n_features = x.shape
        self._in_fold = costs > 0
        with_ones = np.concatenate([x, np.ones((*costs.shape, 1))], axis=2)
        signs_in_fold = np.where(self._in_fold, _signs(y), 0.0)
        self._signed = with_ones * signs_in_fold[..., np.newaxis]
        self._ridge = _penalised(n_features)
        # An epoch outside a fold is a row of zeros, which needs a positive cost but has no effect.
        limits = np.where(self._in_fold, costs, costs.max())
        self.u = np.zeros((n_folds, 1, n_features + 1))
        self.variables = np.stack(
            [limits / 2, limits / 2, np.ones(costs.shape), np.full(costs.shape, 2.0)]
        )

    def step(self) -> bool:
        """Move each fold that has not converged, and return whether there was any."""
        dual, primal = self.variables[:2], self.variables[2:]
        products = dual * primal
        gap = products.mean(axis=(0, 2))
        largest_multiplier = dual[0].max(axis=1, where=self._in_fold, initial=0)
        is_open = gap > 1e-11 * np.minimum(largest_multiplier, 1)
        if not is_open.any():
            return False

        # With the epochs' variables eliminated, Newton's equations are a small system in u.
        ratios = primal / dual
        softness = 1 / ratios.sum(axis=0)
        weighted = self._signed * softness[..., np.newaxis]
        normal = self._signed.swapaxes(1, 2) @ weighted + np.diag(self._ridge)
        imbalance = dual[0, :, np.newaxis] @ self._signed - self._ridge * self.u

        def newton_direction(wanted: Array) -> tuple[Array, Array]:
            """The changes of u and of the variables that change `products` by dual · wanted."""
            pull = wanted[0] - wanted[1]
            right_side = imbalance + pull[:, np.newaxis] @ weighted
            u_change = np.linalg.solve(normal, right_side.swapaxes(1, 2))
            change = np.empty(self.variables.shape)
            change[0] = softness * (pull - (self._signed @ u_change)[..., 0])
            change[1] = -change[0]
            change[2:] = wanted - ratios * change[:2]
            return u_change.swapaxes(1, 2), change

        # The predictor aims at products of zero. How far it gets sets the corrector's aim.
        _, predictor = newton_direction(-primal)
        ahead = self.variables + self._reach(predictor) * predictor
        aim = (ahead[:2] * ahead[2:]).mean(axis=(0, 2)) ** 3 / gap**2
        second_order = predictor[:2] * predictor[2:]
        u_change, change = newton_direction((aim[:, np.newaxis] - products - second_order) / dual)

        reach = np.where(is_open[:, np.newaxis], self._reach(change), 0.0)
        self.variables += reach * change
        self.u += reach[..., np.newaxis] * u_change
        return True

    def _reach(self, change: Array) -> Array:
        """For each fold, the share of a change, at most 1, that leaves its variables positive."""
        steepest_fall = -(change / self.variables).min(axis=(0, 2))
        return 1 / np.maximum(steepest_fall / _TO_THE_BOUNDARY, 1)[:, np.newaxis]


def sparse_bayes_weights(x: Array, target: Array, n_epochs: float | None = None) -> Array:
    """The weights of a regression that learns a precision for each, by MacKay's updates.

    The priors, the start and the stopping rule are those of scikit-learn's `ARDRegression`.
    Where the rows are scaled by the roots of weights, `n_epochs` is the sum of those weights.
    """
    n_rows, n_features = x.shape
    n_epochs = n_epochs or n_rows
    gram = x.T @ x
    correlations = target @ x
    precisions = np.ones(n_features)
    noise_precision = n_epochs / n_rows / target.var()
    weights = np.zeros(n_features)
    kept = np.arange(n_features)

    def posterior() -> tuple[Array, Array]:
        """The kept weights' means and variances."""
        precision = noise_precision * gram[kept][:, kept] + np.diag(precisions[kept])
        root, _ = lapack.dtrtri(np.linalg.cholesky(precision), lower=1)  # covariance = rootᵀ root
        means = noise_precision * (root @ correlations[kept]) @ root
        return means, np.vecdot(root.T, root.T)

    for number in range(_MOST_BAYES_ROUNDS):
        last_weights = weights.copy()
        weights[kept], variances = posterior()
        determined = 1 - precisions[kept] * variances  # MacKay's γ: how far the data fixes each
        precisions[kept] = (determined + 2 * _VAGUE) / (weights[kept] ** 2 + 2 * _VAGUE)
        squared_error = ((target - x @ weights) ** 2).sum()
        noise_precision = (n_epochs - determined.sum() + 2 * _VAGUE) / (squared_error + 2 * _VAGUE)
        weights[precisions >= _PRUNED] = 0
        kept = np.flatnonzero(precisions < _PRUNED)
        if len(kept) == 0:
            return weights
        if number > 0 and np.abs(weights - last_weights).sum() < 1e-3:
            break
    weights[kept], _ = posterior()
    return weights
