"""The nested score: a method's outer folds, taken together.

Throughout, `y` has the labels of all the subject's epochs.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.maths.metrics import METRICS, Metric, all_metrics
from bcisearch.search.records import StudyResult, winning_class


class Predictions(NamedTuple):
    """What the outer folds predicted. An epoch is here as often as it was tested."""

    epochs: Array
    """The epochs' numbers."""
    classes: Array
    """The class that each was given."""


def outer_predictions(folds: Sequence[StudyResult]) -> Predictions:
    """The predictions of all the folds that have not failed."""
    epochs: list[int] = []
    classes: list[int] = []
    for fold in folds:
        if fold.decisions:
            epochs += fold.test
            classes += map(winning_class, fold.decisions)
    return Predictions(np.array(epochs, dtype=int), np.array(classes, dtype=int))


def is_pooled(folds: Sequence[StudyResult], metric: Metric, y: Array, n_classes: int) -> bool:
    """Whether the nested score is that of all predictions together, and not a mean over folds."""
    counts = [np.bincount(y[fold.test], minlength=n_classes) for fold in folds]
    return metric.needs_pooling(np.array(counts))


def nested_score(
    folds: Sequence[StudyResult], metric: Metric, y: Array, n_classes: int
) -> float | None:
    """The outer folds' score, by the rule of `Metric.overall`.

    None where it is undefined, and if any fold failed: a score never leaves one out.
    """
    if not folds or any(fold.error for fold in folds):
        return None
    if is_pooled(folds, metric, y, n_classes):
        tested = np.concatenate([fold.test for fold in folds])
        decisions = np.concatenate([fold.decisions for fold in folds])
        return all_metrics(y[tested], decisions, n_classes)[metric.name]
    scores = fold_scores(folds, metric)
    return fmean(scores) if scores else None


def fold_scores(folds: Sequence[StudyResult], metric: Metric) -> list[float]:
    """The scores of the folds that define the metric."""
    scores = [fold.metrics.get(metric.name) for fold in folds]
    return [score for score in scores if score is not None]


def with_current_metrics(result: StudyResult, y: Array, n_classes: int) -> StudyResult:
    """A stored result, with the metrics that its decisions would get today.

    It may be older than a metric. And releases up to 0.2 stored a kappa and a balanced accuracy
    for a fold of one class, where both are undefined.
    """
    if not result.decisions:
        return result
    labels = y[result.test]
    has_one_class = (labels == labels[0]).all()
    if METRICS.keys() <= result.metrics.keys() and not has_one_class:
        return result
    return replace(result, metrics=all_metrics(labels, np.array(result.decisions), n_classes))
