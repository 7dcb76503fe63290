"""How an ensemble's members vote, and how they are weighed.

The `scores` of two classes are one number an epoch, positive for the second class. Those of more
have a last axis of classes.
"""

from collections.abc import Sequence

import numpy as np

from bcisearch.maths.arrays import Array

MOST_MEMBERS = 32
TEMPERATURE = 0.03
"""A member whose margin is this much lower weighs e times less."""
_LEAST_WEIGHT = 0.02  # of the heaviest member's
_TINY = 1e-300  # in place of a zero that would be divided by, or have its logarithm taken


def by_class(scores: Array, n_classes: int) -> Array:
    """Scores with a last axis of classes, over which they sum to zero."""
    if n_classes == 2:
        return np.stack([-scores / 2, scores / 2], axis=-1)
    return scores - scores.mean(axis=-1, keepdims=True)


def spread(scores: Array, y: Array, n_classes: int) -> float:
    """The within-class standard deviation of the difference between two classes' scores."""
    centred = by_class(scores, n_classes)
    is_of_class = y == np.unique(y)[:, np.newaxis]
    averaging = is_of_class / is_of_class.sum(axis=1, keepdims=True)  # (classes, epochs)
    class_means = averaging @ centred
    residuals = centred - is_of_class.T @ class_means
    variance = (averaging @ residuals**2).sum() / len(averaging)
    deviation = np.sqrt(2 * variance / (n_classes - 1))
    least = 1e-3 * np.abs(centred).mean()  # a classifier may give one score a class, and no other
    return float(max(deviation, least, _TINY))


def votes(scores: Array, scale: float, n_classes: int) -> Array:
    """Shares of one vote, on a last axis of classes: the softmax of 2 score / scale.

    Of two classes that is (1 ± tanh(score / scale)) / 2.
    """
    if n_classes == 2:
        return 0.5 + by_class(np.tanh(scores / scale), 2)
    logits = 2 * by_class(scores, n_classes) / scale
    shares = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return shares / shares.sum(axis=-1, keepdims=True)


def weights(margins: Sequence[float]) -> dict[int, float]:
    """The members' places among `margins`, the heaviest first, with weights that sum to one."""
    relative = np.exp((np.array(margins) - max(margins)) / TEMPERATURE)
    heaviest = np.argsort(-relative, kind="stable")[:MOST_MEMBERS]
    kept = heaviest[relative[heaviest] >= _LEAST_WEIGHT]
    total = relative[kept].sum()
    return {int(place): float(relative[place] / total) for place in kept}


def tally(
    scores: Sequence[Array], scales: Sequence[float], shares: Sequence[float], n_classes: int
) -> Array:
    """The ensemble's decisions: the log odds, or of more classes the logarithms, of its votes.

    The first three arguments have an entry for each member, and `shares` are their weights.
    """
    cast = [votes(own, scale, n_classes) for own, scale in zip(scores, scales, strict=True)]
    mean_votes = np.tensordot(shares, cast, axes=1) / sum(shares)
    logarithms = np.log(np.maximum(mean_votes, _TINY))
    if n_classes == 2:
        return logarithms[:, 1] - logarithms[:, 0]
    return logarithms
