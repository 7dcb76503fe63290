"""Linear discriminant analysis of more than two classes, all taken as equally likely."""

from functools import partial

import numpy as np
from sklearn.covariance import ledoit_wolf_shrinkage

from bcisearch.methods.stages import Array, Stage, State, as_state


def fit_discriminant(shrink: bool, x: Array, y: Array) -> State:
    """Each class's log density, up to a common term, under one pooled covariance."""
    member = y == np.arange(y.max() + 1)[:, np.newaxis]
    means = member @ x / member.sum(axis=1, keepdims=True)
    centre, residuals = means.mean(axis=0), x - means[y]
    spread, size = residuals.std(axis=0), np.abs(means).max(axis=0)
    spread = np.where(spread > 1e-10 * size, spread, np.where(size > 0, size, 1.0))
    z, targets = residuals / spread, (means - centre) / spread
    scatter, identity = z.T @ z / len(z), np.eye(x.shape[1])
    if shrink:
        gamma = ledoit_wolf_shrinkage(z, assume_centered=True)
        scatter = (1 - gamma) * scatter + gamma * identity
    if shrink or x.shape[1] <= len(x) - len(means):
        directions = np.linalg.solve(scatter + 1e-11 * identity, targets.T)
    else:
        directions = np.linalg.pinv(scatter, rcond=1e-10, hermitian=True) @ targets.T
    weights = directions / spread[:, np.newaxis]
    return as_state(weights=weights, bias=-(targets.T * directions).sum(0) / 2 - centre @ weights)


def class_scores(x: Array, state: State) -> Array:
    return x @ state["weights"] + state["bias"]


DISCRIMINANTS = {
    name: Stage("classifier", class_scores, partial(fit_discriminant, shrink), any_classes=True)
    for name, shrink in (("lda", False), ("slda", True))
}
