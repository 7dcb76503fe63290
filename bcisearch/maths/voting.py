"""How an ensemble's members vote, and how they are weighed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

MOST_MEMBERS = 32
TEMPERATURE = 0.03
"""A member whose margin is this much lower weighs e times less."""
_LEAST_WEIGHT = 0.02  # of the heaviest member's


def by_class(scores: Array, n_classes: int) -> Array:
    """Scores with a last axis of classes, over which they sum to zero."""
    if n_classes == 2:
        return np.stack([-scores / 2, scores / 2], axis=-1)
    return scores - scores.mean(axis=-1, keepdims=True)


def spread(scores: Array, y: Array, n_classes: int) -> float:
    """The within-class standard deviation of the difference between two classes' scores."""
    centred = by_class(scores, n_classes)
    member = (y == np.unique(y)[:, np.newaxis]).astype(float)
    member /= member.sum(axis=1, keepdims=True)
    residuals = centred - (member > 0).T @ (member @ centred)
    variance = (member @ residuals**2).sum() / len(member)
    least = 1e-3 * np.abs(centred).mean()  # a classifier may give one score a class, and no other
    return float(max(np.sqrt(2 * variance / (n_classes - 1)), least, 1e-300))


def votes(scores: Array, scale: float, n_classes: int) -> Array:
    """Shares of one vote, on a last axis of classes. Of two, (1 ± tanh(score / scale)) / 2."""
    if n_classes == 2:
        return 0.5 + by_class(np.tanh(scores / scale), 2)
    z = 2 * by_class(scores, n_classes) / scale
    shares = np.exp(z - z.max(axis=-1, keepdims=True))
    return shares / shares.sum(axis=-1, keepdims=True)


def weights(margins: Sequence[float]) -> dict[int, float]:
    """The members' places among `margins`, the heaviest first, with weights that sum to one."""
    relative = np.exp((np.array(margins) - max(margins)) / TEMPERATURE)
    heaviest = np.argsort(-relative, kind="stable")[:MOST_MEMBERS]
    kept = heaviest[relative[heaviest] >= _LEAST_WEIGHT]
    return {int(i): float(relative[i] / relative[kept].sum()) for i in kept}


def tally(
    scores: Sequence[Array], scales: Sequence[float], shares: Sequence[float], n_classes: int
) -> Array:
    """The ensemble's decisions: the log odds, or of more classes the logarithms, of its votes."""
    cast = [votes(s, scale, n_classes) for s, scale in zip(scores, scales, strict=True)]
    logs = np.log(np.maximum(np.tensordot(shares, cast, axes=1) / sum(shares), 1e-300))
    return logs[:, 1] - logs[:, 0] if n_classes == 2 else logs
