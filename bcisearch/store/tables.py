"""scores.csv, predictions.csv and summary.csv."""

import json
import math
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

from bcisearch.search.records import Decision, winning_class
from bcisearch.store.files import write_csv
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import MethodResults, Store

Rows = Iterator[tuple[Any, ...]]

SCORE_COLUMNS = (
    "subject",
    "method",
    "repeat",
    "fold",
    "accuracy",
    "kappa",
    "auc",
    "inner_score",
    "params",
)
PREDICTION_COLUMNS = (
    "subject",
    "method",
    "repeat",
    "fold",
    "epoch",
    "file",
    "onset",
    "predicted",
    "score",
    "label",
)
SUMMARY_COLUMNS = (
    "subject",
    "method",
    "n_epochs",
    "n_folds",
    "failed_folds",
    "accuracy",
    "accuracy_sd",
    "balanced_accuracy",
    "kappa",
    "auc",
    "inner_score",
    "tuned_score",
    "choice",
    "params",
)


def _in_order(store: Store) -> Iterator[MethodResults]:
    for subject in sorted(store.manifest.subjects):
        found = store.results(subject)
        yield from (found[method] for method in sorted(found))


def _json(params: dict[str, Any]) -> str:
    return json.dumps(params, ensure_ascii=False)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 12)


def _has_sessions(store: Store) -> bool:
    return any(plan.sessions for plan in store.manifest.subjects.values())


def _many_classes(store: Store) -> list[str]:
    """The classes that get a column of probabilities: all, if any subject has more than two."""
    plans = store.manifest.subjects.values()
    many = any(len(plan.classes) > 2 for plan in plans)
    return list(dict.fromkeys(name for plan in plans for name in plan.classes)) if many else []


def _sessions(plan: SubjectPlan, epochs: Sequence[int]) -> str:
    numbers = sorted({plan.session_index[i] for i in epochs}) if plan.session_index else []
    return " ".join(plan.sessions[number] for number in numbers)


def _probabilities(decision: Decision) -> list[float]:
    scores = decision if isinstance(decision, list) else [0.0, decision]
    powers = [math.exp(score - max(scores)) for score in scores]
    return [round(power / sum(powers), 6) for power in powers]


def score_columns(store: Store) -> tuple[str, ...]:
    return (*SCORE_COLUMNS, *["sessions"] * _has_sessions(store))


def score_rows(store: Store) -> Rows:
    sessions = _has_sessions(store)
    for results in _in_order(store):
        plan = store.manifest.subjects[results.subject]
        for study in results.folds:
            metrics = [study.metrics.get(name) for name in ("accuracy", "kappa", "auc")]
            where = (results.subject, results.method, study.repeat, study.fold)
            tested = [_sessions(plan, study.test)] if sessions else []
            yield (*where, *metrics, study.inner_score, _json(results.params_of(study)), *tested)


def prediction_columns(store: Store) -> tuple[str, ...]:
    by_class = (f"p_{name}" for name in _many_classes(store))
    return (*PREDICTION_COLUMNS, *["session"] * _has_sessions(store), *by_class)


def prediction_rows(store: Store) -> Rows:
    sessions, classes = _has_sessions(store), _many_classes(store)
    for results in _in_order(store):
        plan = store.manifest.subjects[results.subject]
        for study in results.folds:
            where = (results.subject, results.method, study.repeat, study.fold)
            for i, score in zip(study.test, study.decisions, strict=False):  # none if it failed
                shares = (
                    dict(zip(plan.classes, _probabilities(score), strict=True)) if classes else {}
                )
                yield (
                    *where,
                    *(i, plan.files[plan.file_index[i]], round(plan.onsets[i], 6)),
                    plan.classes[winning_class(score)],
                    float(f"{max(score) if isinstance(score, list) else score:.8g}"),
                    plan.classes[plan.y[i]],
                    *([_sessions(plan, [i])] if sessions else []),
                    *map(shares.get, classes),
                )


def summary_rows(store: Store) -> Rows:
    for results in _in_order(store):
        accuracies = [study.metrics.get("accuracy") or 0.0 for study in results.folds]
        inner = [study.inner_score for study in results.folds if study.inner_score is not None]
        whole = not results.failed_folds
        yield (
            results.subject,
            results.method,
            len(store.manifest.subjects[results.subject].y),
            len(results.folds),
            results.failed_folds,
            _rounded(results.mean("accuracy")),
            _rounded(statistics.stdev(accuracies) if whole and len(accuracies) > 1 else None),
            *(_rounded(results.mean(name)) for name in ("balanced_accuracy", "kappa", "auc")),
            _rounded(statistics.fmean(inner) if whole and inner else None),
            results.tuned_score,
            results.final.method,
            _json(results.params_of(results.final)),
        )


def write_tables(store: Store) -> None:
    write_csv(store.path / "scores.csv", score_columns(store), score_rows(store))
    write_csv(store.path / "predictions.csv", prediction_columns(store), prediction_rows(store))
    write_csv(store.path / "summary.csv", SUMMARY_COLUMNS, summary_rows(store))
