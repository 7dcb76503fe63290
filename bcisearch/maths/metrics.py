"""The metrics: how each scores decisions, is taken over folds, and is written.

To add one, write its function here and list it in `METRICS`. The spec, the search, the tables, the
report, MLflow and the export all go by that list. Higher must be better, and 1 perfect.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.maths.folds import Folds, are_lopsided, lack_a_class, predicted_classes
from bcisearch.text.formatting import fixed


@dataclass(frozen=True)
class Metric:
    """A way to score decisions."""

    name: str
    """In a spec, and as a table's column."""
    title: str
    """In a sentence."""
    by_fold: Callable[[Folds, Array], Array]
    """Each fold's score of the decisions; NaN in a fold that leaves it undefined."""
    guessing: Callable[[int], float]
    """Of a number of classes: the mean score of one who names them all equally often."""
    in_percent: bool = False
    needs_pooling: Callable[[Array], bool] = are_lopsided
    """Of the test epochs' counts (folds, classes): whether a mean over such folds would mislead."""

    def overall(self, folds: Folds, decisions: Array) -> float | None:
        """One score for all folds: their mean, or where needed that of their pooled predictions."""
        if self.needs_pooling(folds.counts):
            return mean_defined(self.by_fold(folds.pooled, folds.pool(decisions)))
        return mean_defined(self.by_fold(folds, decisions))

    @property
    def label(self) -> str:
        """The heading of a column or an axis, with the unit."""
        heading = self.title[0].upper() + self.title[1:]
        return f"{heading} (%)" if self.in_percent else heading

    def text(self, score: float, signed: bool = False) -> str:
        """A score as tables show it, without its unit."""
        return fixed(100 * score, 1, signed) if self.in_percent else fixed(score, 3, signed)


def mean_defined(scores: Array) -> float | None:
    """The mean of the scores that are not NaN, rounded so that equal means are equal."""
    defined = scores[~np.isnan(scores)]
    return round(float(defined.sum() / len(defined)), 12) if len(defined) else None


def _accuracy(folds: Folds, decisions: Array) -> Array:
    return folds.mean(predicted_classes(decisions) == folds.y)


def _balanced_accuracy(folds: Folds, decisions: Array) -> Array:
    """The mean of the classes' recalls. A single class has nothing to be balanced against."""
    mean_recall = folds.balanced_mean(predicted_classes(decisions) == folds.y)
    return np.where(folds.have_two_classes, mean_recall, np.nan)


def _kappa(folds: Folds, decisions: Array) -> Array:
    """Cohen's. On a single class its formula gives 0 at any accuracy, so it is undefined there."""
    predicted = predicted_classes(decisions)
    is_named = predicted[..., np.newaxis] == folds.classes
    times_named = (is_named & folds.test[..., np.newaxis]).sum(axis=1)
    expected = (times_named * folds.counts).sum(axis=1) / folds.sizes**2
    expected[~folds.have_two_classes] = np.nan
    return (folds.mean(predicted == folds.y) - expected) / (1 - expected)


def _auc(folds: Folds, decisions: Array) -> Array:
    """Of more than two classes, the mean AUC of each one's probability against the rest."""
    if decisions.ndim == 2:
        return folds.area_under_roc(decisions, positive=1)
    areas = []
    for positive in range(decisions.shape[2]):
        # Log odds rank as the probabilities do, but never round to a tie at one.
        rest = np.logaddexp.reduce(np.delete(decisions, positive, axis=2), axis=2)
        areas.append(folds.area_under_roc(decisions[..., positive] - rest, positive))
    return sum(areas[1:], areas[0]) / len(areas)


ACCURACY = Metric(
    "accuracy",
    "accuracy",
    _accuracy,
    guessing=lambda n_classes: 1 / n_classes,
    in_percent=True,
    needs_pooling=lambda counts: False,  # it means the same in a fold of any make-up
)
BALANCED_ACCURACY = Metric(
    "balanced_accuracy",
    "balanced accuracy",
    _balanced_accuracy,
    guessing=lambda n_classes: 1 / n_classes,
    in_percent=True,
)
KAPPA = Metric("kappa", "kappa", _kappa, guessing=lambda n_classes: 0.0)
# Pooling ranks the scores of different models, which share their zero but not their scale. AUC
# does not depend on the classes' shares, so it stays within the folds for as long as all have it.
AUC = Metric("auc", "AUC", _auc, guessing=lambda n_classes: 0.5, needs_pooling=lack_a_class)

METRICS = {metric.name: metric for metric in (ACCURACY, BALANCED_ACCURACY, KAPPA, AUC)}


def all_metrics(y: Array, decisions: Array, n_classes: int) -> dict[str, float | None]:
    """Every metric's score on one set of test epochs; None where it is undefined."""
    fold = Folds.single(y, n_classes)
    scores = {}
    for name, metric in METRICS.items():
        scores[name] = mean_defined(metric.by_fold(fold, decisions[np.newaxis]))
    return scores
