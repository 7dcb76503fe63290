"""The sweep folder's tables: scores, predictions, summary, checks, verdicts and curves."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bcisearch.maths.metrics import ACCURACY, BALANCED_ACCURACY, METRICS
from bcisearch.results.curves import Curve, PointResults, read_curves
from bcisearch.results.outcome import Outcome, number
from bcisearch.results.subject import Subject
from bcisearch.results.summary import Summary
from bcisearch.search.records import Decision, StudyResult, winning_class
from bcisearch.store.files import write_csv
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import MethodResults, Store

Row = dict[str, Any]
"""By column. A column that it lacks is empty, and a key that is no column is left out."""

# Users' programs read these columns by place, so new ones go at the end.
_SCORE_COLUMNS = "subject method repeat fold accuracy kappa auc inner_score params"
_PREDICTION_COLUMNS = "subject method repeat fold epoch file onset predicted score label"
_SUMMARY_COLUMNS = (
    "subject method n_epochs n_folds failed_folds accuracy accuracy_sd balanced_accuracy kappa auc "
    "inner_score tuned_score choice params "
    "verdict chance_metric chance_threshold p_value order source before_cue permutation"
)
_CURVE_COLUMNS = (
    "curve value subject method accuracy balanced_accuracy kappa auc "
    "bits_per_decision bits_per_minute pause note"
)
_CHECK_COLUMNS = "subject check verdict value detail"
_VERDICT_COLUMNS = "subject method check verdict value detail"


@dataclass(frozen=True)
class Rows:
    """A table whose rows are made as they are read, and can be read once."""

    columns: list[str]
    rows: Iterable[Row]

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for row in self.rows:
            yield tuple(map(row.get, self.columns))


def _json(params: dict[str, Any]) -> str:
    return json.dumps(params, ensure_ascii=False)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 12)


def _further_metrics(columns: Sequence[str]) -> list[str]:
    """The metrics that have no fixed place among a table's columns, and so go at its end."""
    return [name for name in METRICS if name not in columns]


def _outer_folds(store: Store) -> Iterator[tuple[SubjectPlan, MethodResults, StudyResult]]:
    """Every finished method's outer folds, by subject's and by method's name."""
    for subject, plan in sorted(store.manifest.subjects.items()):
        for _, results in sorted(store.results(subject).items()):
            for fold in results.folds:
                yield plan, results, fold


def _fold_columns(results: MethodResults, fold: StudyResult) -> Row:
    return {
        "subject": results.subject,
        "method": results.method,
        "repeat": fold.repeat,
        "fold": fold.fold,
    }


def _has_sessions(store: Store) -> bool:
    return any(plan.sessions for plan in store.manifest.subjects.values())


def _session_names(plan: SubjectPlan, epochs: Sequence[int]) -> str:
    """The sessions that these epochs are in, with spaces between them."""
    if not plan.session_index:
        return ""
    sessions = sorted({plan.session_index[epoch] for epoch in epochs})
    return " ".join(plan.sessions[session] for session in sessions)


def scores_table(store: Store) -> Rows:
    """scores.csv: a row for each outer fold."""

    def rows() -> Iterator[Row]:
        for plan, results, fold in _outer_folds(store):
            yield {
                **_fold_columns(results, fold),
                **fold.metrics,
                "inner_score": fold.inner_score,
                "params": _json(results.params_of(fold)),
                "sessions": _session_names(plan, fold.test),
            }

    columns = _SCORE_COLUMNS.split()
    if _has_sessions(store):
        columns.append("sessions")
    # The released table has no balanced accuracy, which summary.csv gives.
    columns += _further_metrics([*columns, BALANCED_ACCURACY.name])
    return Rows(columns, rows())


def _probability_columns(store: Store) -> list[str]:
    """One for each class, if any subject has more than two."""
    plans = store.manifest.subjects.values()
    if all(len(plan.classes) <= 2 for plan in plans):
        return []
    columns = []
    for plan in plans:
        columns += [f"p_{name}" for name in plan.classes]
    return list(dict.fromkeys(columns))


def _probabilities(plan: SubjectPlan, decision: Decision) -> Row:
    """The softmax of an epoch's scores."""
    scores = decision if isinstance(decision, list) else [0.0, decision]
    powers = [math.exp(score - max(scores)) for score in scores]
    by_class = zip(plan.classes, powers, strict=True)
    return {f"p_{name}": round(power / sum(powers), 6) for name, power in by_class}


def _prediction(plan: SubjectPlan, epoch: int, decision: Decision) -> Row:
    score = max(decision) if isinstance(decision, list) else decision
    return {
        "epoch": epoch,
        "file": plan.files[plan.file_index[epoch]],
        "onset": round(plan.onsets[epoch], 6),
        "predicted": plan.classes[winning_class(decision)],
        "score": float(f"{score:.8g}"),
        "label": plan.classes[plan.y[epoch]],
        "session": _session_names(plan, [epoch]),
    }


def predictions_table(store: Store) -> Rows:
    """predictions.csv: a row for each outer-test epoch."""
    probability_columns = _probability_columns(store)

    def rows() -> Iterator[Row]:
        for plan, results, fold in _outer_folds(store):
            where = _fold_columns(results, fold)
            # A fold that failed has test epochs, but no decisions.
            for epoch, decision in zip(fold.test, fold.decisions, strict=False):
                row = where | _prediction(plan, epoch, decision)
                if probability_columns:
                    row |= _probabilities(plan, decision)
                yield row

    columns = _PREDICTION_COLUMNS.split()
    if _has_sessions(store):
        columns.append("session")
    return Rows(columns + probability_columns, rows())


def _finished_outcomes(summary: Summary) -> Iterator[tuple[Subject, str, Outcome]]:
    for subject in summary.usable:
        for method, outcome in sorted(subject.outcomes.items()):
            if outcome.finished:
                yield subject, method, outcome


def _summary_row(subject: Subject, method: str, outcome: Outcome) -> Row:
    """The row of summary.csv for one subject and method."""
    row: Row = {
        "subject": subject.name,
        "method": method,
        "n_epochs": sum(subject.counts),
        "n_folds": outcome.n_folds,
        "failed_folds": outcome.failures.folds.total(),
        "accuracy_sd": _rounded(outcome.deviations.get(ACCURACY.name)),
        "inner_score": _rounded(outcome.inner),
        "tuned_score": number(outcome.tuned),
        "choice": outcome.choice,
        "params": _json(outcome.params),
        "verdict": outcome.verdicts.headline,
    }
    for metric, score in outcome.nested.items():
        row[metric] = _rounded(number(score))
    for check in outcome.verdicts.checks:
        row[check.name] = check.verdict
    chance = outcome.verdicts.chance
    if chance is not None:
        row["chance_metric"] = chance.metric
        row["chance_threshold"] = _rounded(chance.threshold)
        row["p_value"] = _rounded(chance.p)
    return row


def summary_table(summary: Summary) -> Rows:
    """summary.csv: a row for each subject and finished method, with that score's own verdicts."""
    columns = _SUMMARY_COLUMNS.split()
    rows = (_summary_row(*finished) for finished in _finished_outcomes(summary))
    return Rows(columns + _further_metrics(columns), rows)


def _check_rows(subject: Subject, outcome: Outcome) -> Iterator[Row]:
    for check in outcome.verdicts.checks:
        yield {"subject": subject.name, "check": check.name, **vars(check)}


def checks_table(summary: Summary) -> Rows:
    """checks.csv: the checks of `best`, a row for each subject and check."""
    rows: list[Row] = []
    for subject in summary.usable:
        rows += _check_rows(subject, subject.best)
    return Rows(_CHECK_COLUMNS.split(), rows)


def verdicts_table(summary: Summary) -> Rows:
    """tables/verdicts.csv: as checks.csv, but for every finished method."""

    def rows() -> Iterator[Row]:
        for subject, method, outcome in _finished_outcomes(summary):
            for row in _check_rows(subject, outcome):
                yield row | {"method": method}

    return Rows(_VERDICT_COLUMNS.split(), rows())


def _point_rows(results: PointResults, pause: float) -> Iterator[Row]:
    for name, subject in results.subjects.items():
        for method, scores in sorted(subject.scores.items()):
            row: Row = {"subject": name, "method": method, **results.point._asdict()}
            row |= {measure: _rounded(number(score)) for measure, score in scores.items()}
            yield row | {"pause": pause, "note": subject.notes.get(method)}


def curves_table(curves: Iterable[Curve], pause: float) -> Rows:
    """curves.csv: a row for each point, subject and method."""
    rows: list[Row] = []
    for curve in curves:
        for results in curve.points:
            rows += _point_rows(results, pause)
    columns = _CURVE_COLUMNS.split()
    return Rows(columns + _further_metrics(columns), rows)


def write_tables(store: Store, summary: Summary) -> None:
    """Write all of these into the sweep's folder."""
    tables = {
        "scores.csv": scores_table(store),
        "predictions.csv": predictions_table(store),
        "summary.csv": summary_table(summary),
        "checks.csv": checks_table(summary),
        "tables/verdicts.csv": verdicts_table(summary),
    }
    if store.manifest.curves:
        curves = read_curves(store, summary).values()
        tables["curves.csv"] = curves_table(curves, store.manifest.spec.curves.pause)
    else:
        (store.path / "curves.csv").unlink(missing_ok=True)
    for name, table in tables.items():
        write_csv(store.path / name, table.columns, table)
