"""The scores of decisions, for many folds at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

METRICS = ("accuracy", "balanced_accuracy", "kappa", "auc")
_MOST_PAIRS = 4096  # in a fold, up to which comparing them all is quicker than sorting


class Scorer:
    """Scores decisions on the epochs that `test` marks in each fold.

    Decisions are (folds, epochs), positive for the second of two classes, or else (folds, epochs,
    classes). Of more than two, AUC is the mean over the classes of each one's probability against
    the rest. A metric that a fold leaves undefined, such as AUC on one class, is NaN there.
    """

    def __init__(self, y: NDArray[Any], test: NDArray[np.bool_], n_classes: int = 2) -> None:
        self._y, self._test, self._classes = y, test, np.arange(n_classes)
        self._member = (y == self._classes[:, np.newaxis]).astype(float)
        self._counts = test @ self._member.T
        self._total = test.sum(axis=1)
        ranked = self._classes[1:] if n_classes == 2 else self._classes
        self._sides = [(_padded(test & (y != c)), _padded(test & (y == c))) for c in ranked]

    def __call__(self, decisions: NDArray[Any], metric: str) -> NDArray[np.float64]:
        if metric == "auc":
            return self._auc(decisions)
        said = decisions > 0 if decisions.ndim == 2 else decisions.argmax(axis=2)
        if metric != "kappa":
            return self.mean(said == self._y, balanced=metric == "balanced_accuracy")
        times = ((said[..., np.newaxis] == self._classes) & self._test[..., np.newaxis]).sum(axis=1)
        chance = (times * self._counts).sum(axis=1) / self._total**2
        with np.errstate(invalid="ignore", divide="ignore"):
            return (self.mean(said == self._y, balanced=False) - chance) / (1 - chance)

    def mean(self, values: NDArray[Any], balanced: bool) -> NDArray[np.float64]:
        """Over each fold's test epochs. If `balanced`, the classes in it count equally."""
        if not balanced:
            return (values * self._test).sum(axis=1) / self._total
        means = (values * self._test) @ self._member.T / np.maximum(self._counts, 1)
        return means.sum(axis=1) / (self._counts > 0).sum(axis=1)

    def _auc(self, decisions: NDArray[Any]) -> NDArray[np.float64]:
        by_class = [decisions] if decisions.ndim == 2 else _log_odds(decisions)
        areas = [_area(scores, *sides) for scores, sides in zip(by_class, self._sides, strict=True)]
        return sum(areas[1:], areas[0]) / len(areas)


def _log_odds(decisions: NDArray[Any]) -> list[NDArray[Any]]:
    """They rank as the probabilities do, but never round to a tie at one."""
    return [
        decisions[..., k] - np.logaddexp.reduce(np.delete(decisions, k, axis=2), axis=2)
        for k in range(decisions.shape[2])
    ]


_Side = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]


def _padded(member: NDArray[np.bool_]) -> _Side:
    """Each fold's members as flat indices in rows of equal length; NaN in the padding; counts."""
    counts = member.sum(axis=1)
    columns = np.argsort(~member, axis=1, kind="stable")[:, : counts.max()]
    flat = columns + member.shape[1] * np.arange(len(member))[:, np.newaxis]
    return flat, np.where(member.take(flat), 0.0, np.nan), np.where(counts > 0, counts, np.nan)


def _area(scores: NDArray[Any], rest: _Side, own: _Side) -> NDArray[np.float64]:
    low, high = scores.take(rest[0]) + rest[1], scores.take(own[0]) + own[1]
    return _ordered_pairs(low, high) / (rest[2] * own[2])


def _ordered_pairs(low: NDArray[Any], high: NDArray[Any]) -> NDArray[np.float64]:
    """By row, the pairs in which `high` exceeds `low`, ties counting half. NaN is padding."""
    if low.shape[1] * high.shape[1] <= _MOST_PAIRS:
        a, b = high[:, :, np.newaxis], low[:, np.newaxis, :]
        return np.array([np.count_nonzero(row) for row in np.hstack([a > b, a >= b])]) / 2
    real = ~np.isnan(high)
    count = real.sum(axis=1)
    below = np.zeros(len(low))
    # A stable sort puts ties in the order given, so the two orders bracket the midrank.
    never = np.zeros(low.shape, dtype=bool)
    for parts, marks in (((low, high), (never, real)), ((high, low), (real, never))):
        order = np.argsort(np.hstack(parts), axis=1, kind="stable")
        below += np.take_along_axis(np.hstack(marks), order, axis=1) @ np.arange(order.shape[1])
    return below / 2 - count * (count - 1) / 2


def mean_defined(scores: NDArray[Any]) -> float | None:
    """The mean over the folds that define the metric, rounded so that equal scores are equal."""
    defined = scores[~np.isnan(scores)]
    return round(float(defined.sum() / len(defined)), 12) if len(defined) else None


def all_metrics(
    y: NDArray[Any], decisions: NDArray[Any], n_classes: int
) -> dict[str, float | None]:
    """Of one set of test epochs."""
    scorer = Scorer(y, np.ones((1, len(y)), dtype=bool), n_classes)
    return {metric: mean_defined(scorer(decisions[np.newaxis], metric)) for metric in METRICS}
