"""Temperature scaling: one positive divisor that makes scores into calibrated log odds.

It has no intercept, so the most probable class is always the one with the highest score.
"""

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_softmax, softmax

from bcisearch.maths.arrays import Array
from bcisearch.maths.voting import by_class

_LOG_RANGE = (-7.0, 7.0)
"""The logarithm of the temperature is sought within this, in units of the scores' mean size."""


def fit_temperature(
    scores: Array, y: Array, n_classes: int, n_epochs: int, most_confidence: float = 1.0
) -> float:
    """The temperature under which held-out `scores` give their labels `y` the highest likelihood.

    They are scores of `n_epochs` distinct epochs, each perhaps held out several times. If the mean
    probability of the predicted class would pass `most_confidence`, the temperature is raised
    until it does not.
    """
    centred = by_class(scores, n_classes)
    size = float(np.abs(centred).mean())
    if not size:
        return 1.0
    logits = centred / size
    targets = _smoothed_targets(y, n_classes, n_epochs)

    def cross_entropy(log_temperature: float) -> float:
        log_probabilities = log_softmax(logits / np.exp(log_temperature), axis=1)
        return -float((targets * log_probabilities).sum(axis=1).mean())

    def excess_confidence(log_temperature: float) -> float:
        confidence = softmax(logits / np.exp(log_temperature), axis=1).max(axis=1)
        return float(confidence.mean()) - most_confidence

    best = minimize_scalar(cross_entropy, bounds=_LOG_RANGE, method="bounded").x
    hottest = _LOG_RANGE[1]
    if excess_confidence(hottest) >= 0:  # the limit is at chance, or below it
        best = hottest
    elif excess_confidence(best) > 0:
        best = brentq(excess_confidence, best, hottest)
    return size * float(np.exp(best))


def _smoothed_targets(y: Array, n_classes: int, n_epochs: int) -> Array:
    """(scores, classes): the labels, each a little short of certain, by Laplace's rule.

    Scores that happen to make no mistake would otherwise be given a probability of one.
    """
    doubt = 1 / (n_epochs + 2)  # the chance of a mistake after so many epochs without one
    targets = np.full((len(y), n_classes), doubt / (n_classes - 1))
    targets[np.arange(len(y)), y] = 1 - doubt
    return targets
