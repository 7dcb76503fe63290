"""Logistic regression on a cohort's epochs, at a cost that grows only as their number does."""

import numpy as np
from scipy import optimize
from scipy.special import expit

from bcisearch.maths.arrays import Array
from bcisearch.maths.linear import logistic_regression

_LARGEST_FOR_NEWTON = 500  # unknowns; its cost grows with their cube
_MOST_STEPS = 1000


def logistic_regression_of_any_size(x: Array, y: Array, costs: Array) -> tuple[Array, float]:
    """As `logistic_regression`, but by L-BFGS where both the epochs and the features are many."""
    if min(x.shape) <= _LARGEST_FOR_NEWTON:
        return logistic_regression(x, y, costs)
    signs = 2.0 * y - 1

    def loss_and_gradient(unknowns: Array) -> tuple[float, Array]:
        weights, bias = unknowns[:-1], unknowns[-1]
        margins = signs * (x @ weights + bias)
        loss = weights @ weights / 2 + costs @ np.logaddexp(0, -margins)
        pulls = costs * signs * expit(-margins)
        return loss, np.append(weights - pulls @ x, -pulls.sum())

    start = np.zeros(x.shape[1] + 1)
    options = {"ftol": 1e-12, "gtol": 1e-8, "maxiter": _MOST_STEPS}
    found = optimize.minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options
    )
    if not found.success:  # features of very different scales, which Newton's method does not mind
        return logistic_regression(x, y, costs)
    return found.x[:-1], float(found.x[-1])
