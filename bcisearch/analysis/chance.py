"""Whether a nested score is above chance."""

from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from math import lcm, lgamma, log, sqrt

import numpy as np

from bcisearch.eeg.assignment import Assignment
from bcisearch.maths.arrays import Array
from bcisearch.maths.metrics import ACCURACY, BALANCED_ACCURACY, Metric
from bcisearch.search.nested_score import outer_predictions
from bcisearch.search.records import Check
from bcisearch.store.reader import MethodResults

ALPHA = 0.05
_NARROW = 0.05  # above the threshold, within which its error matters
_UNEQUAL = 1.5  # the largest class over the smallest, from which accuracy always misleads
_MOST_STEPS = 50_000  # to which a recall is rounded
_ROUNDING = 1e-9


def _binomial(n: int, rate: float) -> Array:
    """P(K = k) for k from 0 to n."""
    k = np.arange(n + 1)
    log_factorials = np.array([lgamma(i + 1) for i in range(n + 1)])
    log_ways = log_factorials[n] - log_factorials - log_factorials[::-1]
    return np.exp(log_ways + k * log(rate) + (n - k) * log(max(1 - rate, 1e-300)))


def _least_rare(chances: Array, alpha: float) -> float | None:
    """Of evenly spaced scores from 0 to 1, the least reached in at most `alpha` of cases."""
    upper_tails = chances[::-1].cumsum()[::-1]
    rare = (upper_tails <= alpha) & (chances > 0)
    return int(rare.argmax()) / (len(chances) - 1) if rare.any() else None


@lru_cache(maxsize=1024)
def chance_threshold(n: int, n_in_largest_class: float) -> float | None:
    """The least accuracy k/n with P(K >= k) <= ALPHA; None if even n of n is not that rare.

    K is binomial at the largest class's share, the best rate that guessing can have.
    """
    return _least_rare(_binomial(n, n_in_largest_class / n), ALPHA)


@lru_cache(maxsize=1024)
def balanced_threshold(counts: tuple[int, ...], alpha: float = ALPHA) -> float | None:
    """The same for the balanced accuracy of one who names every class equally often."""
    # The distribution of the sum of the classes' recalls, built up a class at a time.
    steps = min(lcm(*counts), _MOST_STEPS)
    chances = np.ones(1)
    for n in counts:
        before = chances
        chances = np.zeros(len(before) + steps)
        for n_right, chance in enumerate(_binomial(n, 1 / len(counts))):
            # Rounded down, so that a score which is on the threshold reaches it.
            recall = n_right * steps // n
            chances[recall : recall + len(before)] += chance * before
    return _least_rare(chances, alpha)


def reaches(score: float, threshold: float | None) -> bool:
    return threshold is not None and score >= threshold - _ROUNDING


def are_unequal(counts: tuple[int, ...]) -> bool:
    """Whether classes of these sizes must be judged by the balanced accuracy.

    The read-outs weigh the classes equally, so their accuracy does not gain from a large class,
    while the accuracy's threshold does. With many epochs even a slight excess then hides an
    effect, namely once it is more than the standard error of a score.
    """
    even_share = 1 / len(counts)
    excess = max(counts) / sum(counts) - even_share
    standard_error = sqrt(even_share * (1 - even_share) / sum(counts))
    return max(counts) >= _UNEQUAL * min(counts) or excess > standard_error


def chance_level(metric: Metric, counts: tuple[int, ...]) -> float:
    """What a decoder without information can score on average, on classes of these sizes."""
    if metric is ACCURACY and are_unequal(counts):
        return max(counts) / sum(counts)
    return metric.guessing(len(counts))


def why_no_p_value(assignment: Assignment) -> str | None:
    """Why no test of these labels can reach ALPHA, if none can."""
    if assignment.n_arrangements >= 1 / ALPHA:
        return None
    return (
        f"The classes were given to only {len(assignment.labels)} {assignment.noun}, which are too "
        f"few for a p-value: a test needs {1 / ALPHA:.0f} different ways to share the classes out, "
        f"and they allow {assignment.n_arrangements}."
    )


class Standing(StrEnum):
    """A score against chance, in the words of the tables."""

    ABOVE = "above chance"
    NEAR = "near chance"
    """Above the threshold, but by so little that the threshold's error matters."""
    UNTESTED = "chance not ruled out"
    """It would be above chance if its epochs were independent, but they are not."""
    AT = "at chance"


@dataclass(frozen=True)
class Chance:
    """How one nested score stands against guessing."""

    metric: str
    """`accuracy`, or `balanced_accuracy` where the classes are unequal."""
    score: float
    threshold: float | None
    """None where no score would be rare enough."""
    standing: Standing
    p: float | None = None
    """The permutation test's. Where there is one it decides, and the threshold does not."""
    doubt: str | None = None
    """Why the score is not shown to be above chance."""
    counts: tuple[int, ...] = ()
    """The distinct epochs that were tested, for each class that has any."""

    @property
    def above(self) -> bool:
        return self.standing in (Standing.ABOVE, Standing.NEAR)

    @property
    def narrowly(self) -> bool:
        return self.standing is Standing.NEAR


def _threshold(metric: Metric, units: tuple[int, ...], epochs: tuple[int, ...]) -> float | None:
    """The chance threshold, from each class's numbers of independent units and of epochs."""
    if metric is BALANCED_ACCURACY:
        return balanced_threshold(units)
    return chance_threshold(sum(units), sum(units) * max(epochs) / sum(epochs))


def _why_no_threshold(assignment: Assignment, folds_are_shuffled: bool) -> str | None:
    if assignment.is_by_epoch:
        return None
    too_few = why_no_p_value(assignment)
    if too_few is None and folds_are_shuffled:
        return (
            f"The classes were given to whole {assignment.noun}, and shuffled folds train on a "
            "part of each one that they test, so no threshold holds. Keep them whole, as "
            "cv.outer: runs does, or set cv.permutations."
        )
    return too_few


def against_chance(
    results: MethodResults,
    assignment: Assignment,
    permutation: Check | None = None,
    folds_are_shuffled: bool = False,
) -> Chance | None:
    """A method's standing against chance; None without a nested score.

    Only what was tested counts, and each of the assignment's units once.
    """
    tested, predicted = outer_predictions(results.folds)
    if results.mean(ACCURACY.name) is None or not len(tested):
        return None
    truth, distinct = results.y[tested], np.unique(tested)
    present, class_sizes = np.unique(results.y[distinct], return_counts=True)
    counts = tuple(class_sizes.tolist())

    # The binomial is about all predictions together, and a mean over folds of unequal size is not
    # quite that. Both must reach the threshold.
    if are_unequal(counts):
        metric = BALANCED_ACCURACY
        overall = float(np.mean([np.mean(predicted[truth == label] == label) for label in present]))
    else:
        metric = ACCURACY
        overall = float(np.mean(predicted == truth))
    nested = results.mean(metric.name)
    score = overall if nested is None else nested
    lower = min(score, overall)

    no_threshold = _why_no_threshold(assignment, folds_are_shuffled)
    threshold = None
    if no_threshold is None:
        threshold = _threshold(metric, assignment.independent_counts(distinct), counts)

    def found(standing: Standing, doubt: str | None = None, p: float | None = None) -> Chance:
        return Chance(metric.name, score, threshold, standing, p, doubt, counts)

    if permutation is not None and permutation.verdict == "pass":
        return found(Standing.ABOVE, p=permutation.value)
    if permutation is not None and permutation.verdict == "warn":
        doubt = "The same search on shuffled labels does as well too often."
        return found(Standing.AT, doubt, permutation.value)
    if threshold is not None and reaches(lower, threshold):
        return found(Standing.NEAR if score < threshold + _NARROW else Standing.ABOVE)

    by_epoch = _threshold(metric, counts, counts)
    if reaches(lower, by_epoch):
        too_low = (
            f"The classes were given to whole {assignment.noun}, and the score is below the chance "
            "threshold for so few. That threshold is cautious: cv.permutations may show more."
        )
        return found(Standing.UNTESTED, no_threshold or too_low)
    if by_epoch is None:
        doubt = "With so few epochs of the smallest class, no score is above chance."
    elif reaches(score, threshold):
        doubt = "The mean over folds reaches the threshold, but that over epochs does not."
    else:
        doubt = f"The nested {metric.title} is below the chance threshold."
    return found(Standing.AT, doubt)
