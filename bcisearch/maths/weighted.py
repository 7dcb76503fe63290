"""Statistics over epochs that may have weights. Without weights, every epoch counts as one."""

import numpy as np

from bcisearch.maths.arrays import Array

Weights = Array | None
"""A positive number for each epoch: how many epochs it counts as."""


def or_ones(weights: Weights, n_epochs: int) -> Array:
    return np.ones(n_epochs) if weights is None else weights


def among(weights: Weights, rows: Array) -> Weights:
    """The weights of some of the epochs."""
    return None if weights is None else weights[rows]


def one_fold(weights: Weights, n_epochs: int) -> Array:
    """(1, epochs): all the epochs as one fold, for a function that takes a row for each fold."""
    return np.ones((1, n_epochs), dtype=bool) if weights is None else weights[np.newaxis]


def mean(x: Array, weights: Weights) -> Array:
    """Over the first axis."""
    if weights is None:
        return x.mean(axis=0)
    return np.tensordot(weights, x, axes=1) / weights.sum()


def variance(x: Array, weights: Weights) -> Array:
    """Over the first axis, without a correction for the estimated mean."""
    if weights is None:
        return x.var(axis=0)
    return mean((x - mean(x, weights)) ** 2, weights)
