"""Linear discriminant analysis of more than two classes, all taken as equally likely."""

from functools import partial

import numpy as np

from bcisearch.maths import weighted
from bcisearch.maths.weighted import Weights
from bcisearch.methods.stages import Array, Stage, State, as_state
from bcisearch.methods.steps.classifiers import feature_scale, ledoit_wolf, linear_score


def fit_discriminant(shrink: bool, x: Array, y: Array, weights: Weights = None) -> State:
    """Each class's log density, up to a common term, under one pooled covariance."""
    weights = weighted.or_ones(weights, len(y))
    member = weights * (y == np.arange(y.max() + 1)[:, np.newaxis])
    means = member @ x / member.sum(axis=1, keepdims=True)
    centre = means.mean(axis=0)
    residuals = x - means[y]
    spread = np.sqrt(weighted.variance(residuals, weights))
    scale = feature_scale(spread, size=np.abs(means).max(axis=0))

    z = residuals / scale * np.sqrt(weights)[:, np.newaxis]
    targets = ((means - centre) / scale).T
    scatter, identity = z.T @ z / weights.sum(), np.eye(x.shape[1])
    if shrink:
        (gamma,) = ledoit_wolf(z[np.newaxis], scatter[np.newaxis], weights.sum(keepdims=True))
        scatter = (1 - gamma) * scatter + gamma * identity
    if shrink or x.shape[1] <= len(x) - len(means):
        directions = np.linalg.solve(scatter + 1e-11 * identity, targets)
    else:  # the scatter is singular: take the shortest directions in its range
        directions = np.linalg.pinv(scatter, rcond=1e-10, hermitian=True) @ targets

    coefficients = directions / scale[:, np.newaxis]
    bias = -(targets * directions).sum(axis=0) / 2 - centre @ coefficients
    return as_state(weights=coefficients, bias=bias)


def _stage(shrink: bool) -> Stage:
    fit = partial(fit_discriminant, shrink)
    return Stage("classifier", linear_score, fit, any_classes=True, weighted=True)


DISCRIMINANTS = {"lda": _stage(shrink=False), "slda": _stage(shrink=True)}
"""By `classifier`, the read-outs that need no reduction to two classes."""
