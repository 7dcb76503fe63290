"""One method's result on one subject: its scores, their verdicts, and what failed."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from statistics import fmean, stdev
from typing import Any

import numpy as np

from bcisearch.analysis.checks import Verdicts
from bcisearch.maths.metrics import ACCURACY, METRICS
from bcisearch.search.nested_score import fold_scores, outer_predictions
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import MethodResults


class Missing(StrEnum):
    """Why there is no score. Tables show the word in the score's place."""

    FAILED = "failed"
    UNFINISHED = "unfinished"
    SKIPPED = "skipped"
    UNDEFINED = "undefined"
    EMPTY = "empty"
    """A point of a curve that cannot be fitted."""


Score = float | Missing


def number(score: Score) -> float | None:
    """The score, or None where it is missing."""
    return None if isinstance(score, Missing) else score


@dataclass(frozen=True, slots=True)
class Failures:
    """What went wrong in one method's studies of one subject."""

    folds: Counter[str] = field(default_factory=Counter)
    """The outer folds that have no score, counted by reason."""
    final: str | None = None
    """Why there is no final model."""
    trials: Counter[str] = field(default_factory=Counter)
    """The failed trials of all the studies, counted by reason."""
    n_trials: int = 0
    """All their trials, failed or not."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """One method on one subject. `best` and `ensemble` count as methods."""

    nested: dict[str, Score]
    """By metric, on the outer-test epochs."""
    tuned: Score
    """The top inner score of the search on all epochs, in the search's metric. It is too high."""
    inner: float | None = None
    """The mean score by which the outer folds' winners were chosen."""
    deviations: dict[str, float] = field(default_factory=dict)
    """The standard deviation over the outer folds, for the metrics that are a mean over them."""
    pooled_metrics: tuple[str, ...] = ()
    """The metrics that were taken on all predictions together, since the folds are lopsided."""
    sessions: dict[str, float] = field(default_factory=dict)
    """The share of right outer-test predictions in each session that was tested."""
    n_folds: int = 0
    choice: str | None = None
    """The final model's method: the one that was chosen, under `best`."""
    params: dict[str, Any] = field(default_factory=dict)
    """The final model's searched and fixed parameters, as `MethodResults.params_of` gives them."""
    verdicts: Verdicts = field(default_factory=lambda: Verdicts(None, []))
    """Of this method's own score and model."""
    failures: Failures = field(default_factory=Failures)
    started: float = 0.0
    ended: float = 0.0
    """When its first study began and its last one ended, in seconds since 1970."""

    @classmethod
    def missing(cls, why: Missing) -> "Outcome":
        return cls(dict.fromkeys(METRICS, why), why)

    @property
    def finished(self) -> bool:
        """Whether all its studies have ended, well or not."""
        return self.choice is not None

    @property
    def scored(self) -> bool:
        return not isinstance(self.nested[ACCURACY.name], Missing)


def accuracy_by_session(plan: SubjectPlan, results: MethodResults) -> dict[str, float]:
    """The share of right outer-test predictions in each session that was tested."""
    if not plan.sessions or plan.session_index is None or results.failed_folds:
        return {}
    tested, predicted = outer_predictions(results.folds)
    is_right = predicted == results.y[tested]
    session_of = np.take(plan.session_index, tested)
    return {
        plan.sessions[k]: float(is_right[session_of == k].mean()) for k in np.unique(session_of)
    }


def _failures(results: MethodResults) -> Failures:
    trials: Counter[str] = Counter()
    n_trials = 0
    for study in (*results.folds, results.final):
        trials.update(study.failures)
        n_trials += study.n_trials
    folds = Counter(fold.error for fold in results.folds if fold.error)
    return Failures(folds, results.final.error, trials, n_trials)


def _tuned(results: MethodResults) -> Score:
    if results.tuned_score is not None:
        return results.tuned_score
    return Missing.FAILED if results.final.error else Missing.UNDEFINED


def _mean_inner_score(results: MethodResults) -> float | None:
    scores = [fold.inner_score for fold in results.folds if fold.inner_score is not None]
    return fmean(scores) if scores and not results.failed_folds else None


def nested_or_why(results: MethodResults, metric: str) -> Score:
    """A finished method's nested score, or why it has none."""
    score = results.mean(metric)
    if score is None:
        return Missing.FAILED if results.failed_folds else Missing.UNDEFINED
    return score


def outcome_of(plan: SubjectPlan, results: MethodResults, verdicts: Verdicts) -> Outcome:
    """A finished method's studies, condensed."""
    nested: dict[str, Score] = {}
    deviations, pooled = {}, []
    for name, metric in METRICS.items():
        nested[name] = nested_or_why(results, name)
        if isinstance(nested[name], Missing):
            continue
        by_fold = fold_scores(results.folds, metric)
        if results.is_pooled(name):
            pooled.append(name)
        elif len(by_fold) > 1:
            deviations[name] = stdev(by_fold)
    studies = [*results.folds, results.final]
    return Outcome(
        nested=nested,
        tuned=_tuned(results),
        inner=_mean_inner_score(results),
        deviations=deviations,
        pooled_metrics=tuple(pooled),
        sessions=accuracy_by_session(plan, results),
        n_folds=len(results.folds),
        choice=results.final.method,
        params=results.params_of(results.final),
        verdicts=verdicts,
        failures=_failures(results),
        started=min(study.started for study in studies),
        ended=max(study.finished for study in studies),
    )
