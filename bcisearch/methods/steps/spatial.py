"""Common spatial patterns: the stages that most families build on.

Higashi & Tanaka (2013), §2.1. Filters always come interleaved: the best for the first class, the
best for the second, the next best for the first, and so on. The 2r filters of a fit are then
the first 2r of any larger one. Of more than two classes they come by their information instead.
"""

from collections.abc import Sequence

import numpy as np

from bcisearch.maths.covariance import (
    diagonal,
    quadratic_forms,
    unpack,
)
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.joint_diagonal import solve_joint_csp
from bcisearch.maths.weighted import Weights, one_fold
from bcisearch.methods.description import Description
from bcisearch.methods.stages import Array, Signals, Stage, State, as_state
from bcisearch.methods.steps.folds import class_rows, shared_input

VARIANCE_FLOOR = 1e-12
"""Relative, since filters are scaled to unit variance on the training epochs."""


def class_weights(packed: Array, y: Array, train: Array, normalize: str) -> Array:
    """(folds, classes, epochs) weights that average each class's training covariances.

    `train` has a truth value or a weight for each epoch in each fold. With `normalize` "trace"
    every epoch counts as if it had the training epochs' mean trace.
    """
    member = class_rows(y, train)
    weights = member / member.sum(axis=2, keepdims=True)
    if normalize == "trace":
        traces = diagonal(packed).sum(axis=-1)
        mean = (train @ traces / train.sum(axis=1))[:, np.newaxis, np.newaxis]
        weights *= mean / np.maximum(traces, VARIANCE_FLOOR * mean + np.finfo(float).tiny)
    return weights


def class_means(packed: Array, y: Array, train: Array, normalize: str) -> Array:
    """(folds, classes, triangle): all folds' class covariances in one product."""
    weights = class_weights(packed, y, train, normalize)
    return (weights.reshape(-1, len(y)) @ packed).reshape(*weights.shape[:2], -1)


def stack_groups(groups: Sequence[Array]) -> Array:
    """Stack each band's or filter's rows, cut to the number that all of them have."""
    count = min(len(group) for group in groups)
    return np.stack([group[:count] for group in groups])


def csp_per_fold(
    packed: Array, y: Array, train: Array, r: int, normalize: str, shrinkage: float
) -> list[State]:
    """Filters and patterns, each (bands, 2r, channels), for every row of `train`."""
    filters: list[list[Array]] = [[] for _ in train]
    patterns: list[list[Array]] = [[] for _ in train]
    for band in range(packed.shape[1]):
        for fold, means in enumerate(class_means(packed[:, band], y, train, normalize)):
            by_class = unpack(means)
            if len(means) == 2:
                _, found = solve_csp(by_class[0], by_class[1], r, shrinkage)
            else:
                found = solve_joint_csp(by_class, 2 * r, shrinkage)
            filters[fold].append(found)
            patterns[fold].append(found @ by_class.sum(axis=0))
    return [
        as_state(filters=stack_groups(w), patterns=stack_groups(a))
        for w, a in zip(filters, patterns, strict=True)
    ]


def fit_csp(
    x: Signals, y: Array, weights: Weights = None, *, r: int, normalize: str, shrinkage: float
) -> State:
    """Filters and patterns from these epochs' covariances, (epochs, bands, packed triangle)."""
    return csp_per_fold(x.data, y, one_fold(weights, len(y)), r, normalize, shrinkage)[0]


def log_floored(variances: Array) -> Array:
    """The logarithm, which stays finite for a flat epoch."""
    return np.log(np.maximum(variances, VARIANCE_FLOOR))


def _log_variances(packed: Array, filters: Array) -> Array:
    """(epochs, bands, filters): log wᵀ C w, for filters of (bands, filters, channels)."""
    forms = [quadratic_forms(packed[:, band], w) for band, w in enumerate(filters)]
    return log_floored(np.stack(forms)).transpose(2, 0, 1)


def log_variances(x: Signals, state: State) -> Array:
    """(epochs, bands, 2r): the log variance along each filter."""
    return _log_variances(x.data, state["filters"])


def csp_folds(
    xs: Sequence[Signals], y: Array, train: Array, *, r: int, normalize: str, shrinkage: float
) -> list[Array] | None:
    """Each fold's log variances, in one product. Declines unless the folds share their input."""
    if shared_input(xs) is None:
        return None
    states = csp_per_fold(xs[0].data, y, train, r, normalize, shrinkage)
    filters = [state["filters"] for state in states]
    features = _log_variances(xs[0].data, np.concatenate(filters, axis=1))
    fold_ends = np.cumsum([of_fold.shape[1] for of_fold in filters])
    return np.split(features, fold_ends[:-1], axis=2)


def show_csp(view: Description, state: State) -> None:
    """Add each band's maps."""
    for group, patterns, filters in zip(
        view.groups, state["patterns"], state["filters"], strict=True
    ):
        view.add_maps(group, patterns, filters)


def keep_pairs(x: Array, *, r: int) -> Array:
    """(epochs, groups, filters) cut to r pairs a group."""
    return x[:, :, : 2 * r]


def flat_pairs(x: Array, *, r: int) -> Array:
    """The feature vector: r pairs of each group, group after group."""
    return keep_pairs(x, r=r).reshape(len(x), -1)


CSP_FILTERS = Stage(
    "csp",
    log_variances,
    fit_csp,
    up_to=("r",),
    fit_folds=csp_folds,
    show=show_csp,
    any_classes=True,
    weighted=True,
)
PAIRS = Stage("pairs", flat_pairs)
