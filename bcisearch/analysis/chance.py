"""Whether a subject's nested score is above chance."""

from dataclasses import dataclass
from functools import lru_cache
from math import lcm, lgamma, log

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.search.nested_score import outer_predictions
from bcisearch.search.records import Check
from bcisearch.store.reader import MethodResults

ALPHA = 0.05
_NARROW = 0.05
_UNEQUAL = 1.5  # the largest class over the smallest, from which accuracy misleads
_MOST_STEPS = 50_000  # to which a recall is rounded


def binomial(n: int, rate: float) -> Array:
    """P(K = k) for k from 0 to n."""
    k, factorials = np.arange(n + 1), np.array([lgamma(i + 1) for i in range(n + 1)])
    ways = factorials[n] - factorials - factorials[::-1]
    return np.exp(ways + k * log(rate) + (n - k) * log(max(1 - rate, 1e-300)))


def _least_rare(chances: Array) -> float | None:
    """Of evenly spaced scores from 0 to 1, the least that is reached in at most ALPHA of cases."""
    rare = (chances[::-1].cumsum()[::-1] <= ALPHA) & (chances > 0)
    return int(rare.argmax()) / (len(chances) - 1) if rare.any() else None


@lru_cache(maxsize=1024)
def chance_threshold(n_epochs: int, n_larger_class: int) -> float | None:
    """The least accuracy k/n with P(K >= k) <= ALPHA; None if even n of n is not that rare.

    K is binomial at the largest class's share, the best rate that guessing can have.
    """
    return _least_rare(binomial(n_epochs, n_larger_class / n_epochs))


@lru_cache(maxsize=1024)
def balanced_threshold(counts: tuple[int, ...]) -> float | None:
    """The same for the balanced accuracy of one who names every class equally often."""
    chances, steps = np.ones(1), min(lcm(*counts), _MOST_STEPS)
    for n in counts:
        before, chances = chances, np.zeros(len(chances) + steps)
        for right, chance in enumerate(binomial(n, 1 / len(counts))):
            # Rounded down, so that a score which is on the threshold reaches it.
            chances[right * steps // n :][: len(before)] += chance * before
    return _least_rare(chances)


def are_unequal(counts: tuple[int, ...]) -> bool:
    return max(counts) >= _UNEQUAL * min(counts)


@dataclass(frozen=True)
class Chance:
    """How one nested score stands against guessing."""

    metric: str
    """`accuracy`, or `balanced_accuracy` where the classes are unequal."""
    score: float
    threshold: float | None
    """None where no score would be rare enough."""
    above: bool
    p: float | None = None
    """The permutation test's. Where there is one it decides, and the threshold does not."""

    @property
    def narrowly(self) -> bool:
        """Whether it is above the threshold by so little that the threshold's error matters."""
        return self.above and self.p is None and self.score < (self.threshold or 0) + _NARROW


def against_chance(
    y: list[int], results: MethodResults, permutation: Check | None = None
) -> Chance | None:
    """None without a nested score. Only epochs that were tested count, and each of them once."""
    predictions = outer_predictions(results.folds)
    tested, said = predictions.epochs, predictions.classes
    if results.mean("accuracy") is None or not len(tested):
        return None
    labels = np.asarray(y)
    truth = labels[tested]
    present, sizes = np.unique(labels[np.unique(tested)], return_counts=True)
    counts = tuple(sizes.tolist())
    if are_unequal(counts):
        metric, threshold = "balanced_accuracy", balanced_threshold(counts)
        pooled = float(np.mean([np.mean(said[truth == c] == c) for c in present]))
    else:
        metric, threshold = "accuracy", chance_threshold(sum(counts), max(counts))
        pooled = float(np.mean(said == truth))
    score = pooled if (mean := results.mean(metric)) is None else mean
    if permutation is not None and permutation.verdict != "skipped":
        return Chance(metric, score, threshold, permutation.verdict == "pass", permutation.value)
    # The binomial is about epochs, and a mean over folds of unequal size is not quite that.
    above = threshold is not None and min(score, pooled) >= threshold - 1e-9
    return Chance(metric, score, threshold, above)
