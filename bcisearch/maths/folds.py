"""The test epochs of many folds, arranged so that all folds are scored at once.

Decisions are (folds, epochs), positive for the second of two classes, or else (folds, epochs,
classes). Each fold has a decision for every epoch, and only those for its test epochs count.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcisearch.maths.arrays import Array

_MOST_PAIRS = 4096  # in a fold, up to which comparing them all is quicker than sorting


def predicted_classes(decisions: Array) -> Array:
    """The class that each fold gives to each epoch, (folds, epochs)."""
    return decisions > 0 if decisions.ndim == 2 else decisions.argmax(axis=2)


def lack_a_class(counts: Array) -> bool:
    """Whether some fold tests no epoch of some class. `counts` is (folds, classes)."""
    return bool((counts == 0).any())


def are_lopsided(counts: Array) -> bool:
    """Whether some fold lacks a class, or has clearly less than half its share of one.

    `counts` is (folds, classes). Stratified folds are never lopsided, however small they are.
    """
    class_shares = counts.sum(axis=0) / counts.sum()
    expected = np.outer(counts.sum(axis=1), class_shares)
    return lack_a_class(counts) or bool((2 * counts + 1 <= expected).any())


@dataclass(frozen=True)
class _Selection:
    """Some of each fold's epochs, in rows that are padded to one length."""

    indices: Array
    """Into the flattened (folds, epochs)."""
    padding: Array
    """NaN in the padding, and zero elsewhere."""
    sizes: Array
    """By fold; NaN where there is no epoch."""

    @classmethod
    def of(cls, mask: Array) -> "_Selection":
        n_folds, n_epochs = mask.shape
        sizes = mask.sum(axis=1)
        columns = np.argsort(~mask, axis=1, kind="stable")[:, : sizes.max()]
        indices = columns + n_epochs * np.arange(n_folds)[:, np.newaxis]
        padding = np.where(mask.take(indices), 0.0, np.nan)
        return cls(indices, padding, np.where(sizes > 0, sizes, np.nan))

    def take(self, scores: Array) -> Array:
        return scores.take(self.indices) + self.padding


class Folds:
    """The labels `y` of some epochs, and the mask `test` (folds, epochs) of each fold's test."""

    def __init__(self, y: Array, test: Array, n_classes: int = 2) -> None:
        self.y = y
        self.test = test
        self.classes = np.arange(n_classes)
        self._in_class = (y == self.classes[:, np.newaxis]).astype(float)
        self.counts = test @ self._in_class.T
        """The test epochs by fold and class."""
        self.sizes = test.sum(axis=1)
        """The test epochs by fold."""

    @classmethod
    def single(cls, y: Array, n_classes: int) -> "Folds":
        """One fold that tests all these epochs."""
        return cls(y, np.ones((1, len(y)), dtype=bool), n_classes)

    @cached_property
    def lopsided(self) -> bool:
        return are_lopsided(self.counts)

    @cached_property
    def have_two_classes(self) -> Array:
        """For each fold, whether it tests more than one class."""
        return (self.counts > 0).sum(axis=1) > 1

    @cached_property
    def pooled(self) -> "Folds":
        """The test epochs of all the folds as a single fold, in the order that `pool` gives."""
        _, tested = np.nonzero(self.test)
        return Folds.single(self.y[tested], len(self.classes))

    def pool(self, values: Array) -> Array:
        """Decisions, or other values by fold and epoch, as those of the fold `pooled`."""
        return values[self.test][np.newaxis]

    def mean(self, values: Array) -> Array:
        """Each fold's mean of `values` (folds, epochs) over its test epochs."""
        return (values * self.test).sum(axis=1) / self.sizes

    def balanced_mean(self, values: Array) -> Array:
        """As `mean`, but the classes that a fold tests count equally."""
        class_sums = (values * self.test) @ self._in_class.T
        class_means = class_sums / np.maximum(self.counts, 1)
        return class_means.sum(axis=1) / (self.counts > 0).sum(axis=1)

    def area_under_roc(self, scores: Array, positive: int) -> Array:
        """Each fold's AUC of `scores` (folds, epochs), for one class against the rest.

        It is the share of pairs in which the class's epoch has the higher score, and NaN in a fold
        that has no such pair.
        """
        rest, own = self._rest_and_own[positive]
        return _ordered_pairs(rest.take(scores), own.take(scores)) / (rest.sizes * own.sizes)

    @cached_property
    def _rest_and_own(self) -> dict[int, tuple[_Selection, _Selection]]:
        # Of two classes only the second is ranked, since the first would give the same area.
        ranked = self.classes[1:] if len(self.classes) == 2 else self.classes
        selections = {}
        for positive in ranked.tolist():
            own = self.y == positive
            selections[positive] = _Selection.of(self.test & ~own), _Selection.of(self.test & own)
        return selections


def _ordered_pairs(low: Array, high: Array) -> Array:
    """By row, the pairs in which `high` exceeds `low`, ties counting half. NaN is padding."""
    if low.shape[1] * high.shape[1] <= _MOST_PAIRS:
        highs, lows = high[:, :, np.newaxis], low[:, np.newaxis, :]
        comparisons = np.hstack([highs > lows, highs >= lows])
        return np.array([np.count_nonzero(row) for row in comparisons]) / 2

    # This is the Mann-Whitney statistic, from the sum of the ranks of `high`. A stable sort puts
    # ties in the order given, so the two orders bracket the midrank.
    is_high = ~np.isnan(high)
    not_high = np.zeros(low.shape, dtype=bool)
    rank_sums = np.zeros(len(low))
    for parts, marks in (((low, high), (not_high, is_high)), ((high, low), (is_high, not_high))):
        order = np.argsort(np.hstack(parts), axis=1, kind="stable")
        sorted_marks = np.take_along_axis(np.hstack(marks), order, axis=1)
        rank_sums += sorted_marks @ np.arange(order.shape[1])
    n_high = is_high.sum(axis=1)
    return rank_sums / 2 - n_high * (n_high - 1) / 2
