"""scores.csv, predictions.csv and summary.csv."""

import json
import statistics
from collections.abc import Iterator
from typing import Any

from bcisearch.records import winning_class
from bcisearch.store.files import write_csv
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


def score_rows(store: Store) -> Rows:
    for results in _in_order(store):
        for study in results.folds:
            metrics = [study.metrics.get(name) for name in ("accuracy", "kappa", "auc")]
            where = (results.subject, results.method, study.repeat, study.fold)
            yield (*where, *metrics, study.inner_score, _json(results.params_of(study)))


def prediction_rows(store: Store) -> Rows:
    for results in _in_order(store):
        plan = store.manifest.subjects[results.subject]
        for study in results.folds:
            where = (results.subject, results.method, study.repeat, study.fold)
            for i, score in zip(study.test, study.decisions, strict=False):  # none if it failed
                epoch = (i, plan.files[plan.file_index[i]], round(plan.onsets[i], 6))
                yield (
                    *where,
                    *epoch,
                    plan.classes[winning_class(score)],
                    float(f"{max(score) if isinstance(score, list) else score:.8g}"),
                    plan.classes[plan.y[i]],
                )


def summary_rows(store: Store) -> Rows:
    for results in _in_order(store):
        accuracies = [study.metrics.get("accuracy") or 0.0 for study in results.folds]
        inner = [study.inner_score or 0.0 for study in results.folds]
        whole = not results.failed_folds
        yield (
            results.subject,
            results.method,
            len(store.manifest.subjects[results.subject].y),
            len(results.folds),
            results.failed_folds,
            _rounded(results.mean("accuracy")),
            _rounded(statistics.stdev(accuracies) if whole else None),
            *(_rounded(results.mean(name)) for name in ("balanced_accuracy", "kappa", "auc")),
            _rounded(statistics.fmean(inner) if whole else None),
            results.tuned_score,
            results.final.method,
            _json(results.params_of(results.final)),
        )


def write_tables(store: Store) -> None:
    write_csv(store.path / "scores.csv", SCORE_COLUMNS, score_rows(store))
    write_csv(store.path / "predictions.csv", PREDICTION_COLUMNS, prediction_rows(store))
    write_csv(store.path / "summary.csv", SUMMARY_COLUMNS, summary_rows(store))
