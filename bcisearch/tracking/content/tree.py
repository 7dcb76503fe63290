"""The run tree: what MLflow shows of a sweep, wherever MLflow is."""

import json
import statistics
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bcisearch.records import BEST, StudyResult, Trial
from bcisearch.store.reader import MethodResults, Store
from bcisearch.tracking.content.runs import Run, safe_key, text

ROOT = "root"
NOTE = "mlflow.note.content"
_METRICS = ("accuracy", "balanced_accuracy", "kappa", "auc")
_NESTED = (
    "`accuracy`, `balanced_accuracy`, `kappa` and `auc` are nested: they are measured on epochs "
    "that the search never saw. `tuned_score` is the search's own top score, and is too high."
)


def method_metric(method: str) -> str:
    """On a subject's `best` run, the key of one method's nested accuracy."""
    return f"accuracy.{safe_key(method)}"


def _name(*parts: str) -> str:
    return " · ".join(text(part, 100) for part in parts)


def _cell(value: Any) -> Any:
    """A list becomes the shortest JSON, `[8,14]`: a chart's axis has room for few characters."""
    if not isinstance(value, list):
        return value
    items = [int(v) if isinstance(v, float) and v.is_integer() else v for v in value]
    return json.dumps(items, ensure_ascii=False, separators=(",", ":"))


def _params(params: Mapping[str, Any] | None) -> dict[str, str]:
    return {safe_key(key): text(_cell(value)) for key, value in (params or {}).items()}


def _tags(level: str, subject: str | None, method: str, error: str | None) -> dict[str, str]:
    tags = {"level": level, "subject": subject, "method": method, "error": error}
    present = {key: text(value, 2000) for key, value in tags.items() if value is not None}
    return present | {"bcisearch.method": safe_key(method)}


def _run(
    key: str, parent: str | None, name: str, start: float, end: float, tags: dict[str, str]
) -> Run:
    return Run(key, parent, name, int(start * 1000), int(end * 1000), "error" in tags, tags)


def _rank(run: Run, block: int, accuracy: float | None) -> None:
    """MLflow's table sorts by one key: this one puts the means first, and failures on top."""
    run.tags["bcisearch.rank"] = f"{block}{0 if accuracy is None else 2 - accuracy:.6f}"


def _table(run: Run, path: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    run.artifacts[path] = json.dumps({"columns": columns, "data": rows}).encode()
    run.tags["mlflow.loggedArtifacts"] = json.dumps([{"path": path, "type": "table"}])


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)


def _part(study: StudyResult) -> str:
    return "final" if study.fold is None else f"repeat {study.repeat} fold {study.fold}"


def _counted(failures: Mapping[str, int]) -> str:
    return text("; ".join(f"{count} × {reason}" for reason, count in failures.items()), 2000)


def _choice(study: StudyResult, searched: Mapping[str, Any]) -> str:
    chosen = (study.params or {}).items()
    shown = ((k, f"{v:.4g}" if isinstance(v, float) else _cell(v)) for k, v in chosen)
    return ", ".join(f"{key}={value}" for key, value in shown if key in searched)


def _error(results: MethodResults) -> str | None:
    reasons = [fold.error for fold in results.folds if fold.error]
    if reasons:
        return f"{len(reasons)} of {len(results.folds)} outer folds failed: {reasons[0]}"
    return results.final.error and f"the final study failed: {results.final.error}"


def _result_run(store: Store, results: MethodResults, studies: list[StudyResult]) -> Run:
    """One method, or `best`, on one subject. `studies` are all that were searched for it."""
    subject, final = store.manifest.subjects[results.subject], results.final
    plan = subject.methods[final.method]
    tags = _tags("result", results.subject, results.method, _error(results))
    start, end = min(s.started for s in studies), max(s.finished for s in studies)
    run = _run(ROOT, None, _name(results.subject, results.method), start, end, tags)
    run.params = _params(final.params)
    tags[NOTE] = f"{_NESTED} The parameters and figures are those of the final study's choice."
    if not final.error:
        run.params |= _params({"method": final.method, "family": plan.family})
        choice = _choice(final, plan.searched) or "nothing searched"
        tags["choice"] = text(f"{final.method}: {choice}" if results.method == BEST else choice)
    failures = sum((Counter(study.failures) for study in studies), Counter[str]())
    if failures:
        tags["trial_errors"] = _counted(failures)
    run.measure({name: results.mean(name) for name in _METRICS})
    run.measure(
        {
            "tuned_score": results.tuned_score,
            "n_epochs": len(subject.y),
            "failed_folds": results.failed_folds,
            "failed_trials": failures.total(),
        }
    )
    _rank(run, 1, results.mean("accuracy"))
    rows = [
        [
            _part(fold),
            *(_rounded(fold.metrics.get(name)) for name in _METRICS),
            _rounded(fold.inner_score),
            fold.method,
            _choice(fold, subject.methods[fold.method].searched),
            fold.error or "",
        ]
        for fold in results.folds
    ]
    columns = ["study", *_METRICS, "inner_score", "method", "choice", "error"]
    _table(run, "folds.json", columns, rows)
    figures: Mapping[str, Path] = store.figures(plan.id) or {}
    run.artifacts |= {path.name: path for path in figures.values() if path.is_file()}
    return run


def _study_run(study: StudyResult, trials: list[Trial], searched: Sequence[str]) -> Run:
    tags = _tags("study", study.subject, study.method, study.error) | {"study": _part(study)}
    name = _name(study.subject, study.method, _part(study))
    run = _run(study.id, ROOT, name, study.started, study.finished, tags)
    if study.failures:
        tags["trial_errors"] = _counted(study.failures)
    run.params = _params({**(study.params or {}), "subject": study.subject})
    run.measure(study.metrics)
    run.measure(
        {
            "inner_score": study.inner_score,
            "tuned_score": study.top_score,
            "n_trials": study.n_trials,
            "failed_trials": sum(study.failures.values()),
        }
    )
    run.metrics += [
        ("trial_score", trial.score, number)
        for number, trial in enumerate(trials)
        if trial.score is not None
    ]
    rows = [
        [
            number,
            _rounded(trial.score),
            *(_cell(trial.params.get(key)) for key in searched),
            _rounded(trial.auc),
            trial.n_features,
            "chosen" if number == study.winner else trial.error or "",
        ]
        for number, trial in enumerate(trials)
    ]
    columns = ["trial", "inner_score", *searched, "inner_auc", "mean_features", "note"]
    _table(run, "trials.json", columns, rows)
    return run


def _kept(study: StudyResult, trials: list[Trial], most: int) -> set[int]:
    """The chosen trial, then the highest scores, then the failed trials."""

    def order(number: int) -> tuple[bool, bool, float]:
        score = trials[number].score
        return number != study.winner, score is None, -(score or 0)

    return set(sorted(range(len(trials)), key=order)[:most])


def _trial_runs(study: StudyResult, trials: list[Trial], kept: set[int]) -> Iterator[Run]:
    clock = study.started
    for number, trial in enumerate(trials):
        start, clock = clock, clock + trial.seconds
        if number in kept:
            tags = _tags("trial", study.subject, study.method, trial.error)
            tags["study"] = _part(study)
            if number == study.winner:
                tags["chosen"] = "true"
            where = "" if study.fold is None else f"{_part(study)} "
            name = _name(study.subject, study.method, f"{where}trial {number}")
            run = _run(f"{study.id}.{number}", study.id, name, start, clock, tags)
            run.params = _params({**trial.params, "subject": study.subject})
            run.measure(
                {"inner_score": trial.score, "inner_auc": trial.auc, "n_features": trial.n_features}
            )
            yield run


def unit_runs(store: Store, results: MethodResults) -> list[Run]:
    """One method on one subject: its result, its studies, and the trials that get a run."""
    tracking = store.manifest.spec["tracking"]
    searched = list(store.manifest.subjects[results.subject].methods[results.method].searched)
    studies = [*results.folds, results.final]
    runs = [_result_run(store, results, studies)]
    for study in studies:
        trials = store.trials(study)
        runs.append(_study_run(study, trials, searched))
        scope = tracking["trial_runs"]
        if scope == "all" or (scope == "final" and study.fold is None):
            runs += _trial_runs(study, trials, _kept(study, trials, tracking["max_trial_runs"]))
    return runs


def best_run(store: Store, found: Mapping[str, MethodResults]) -> Run:
    """A subject's `best`, with each method's accuracy beside its own."""
    methods = [results for name, results in found.items() if name != BEST]
    studies = [study for results in methods for study in (*results.folds, results.final)]
    run = _result_run(store, found[BEST], studies)
    run.measure({method_metric(results.method): results.mean("accuracy") for results in methods})
    return run


@dataclass
class Mean:
    """One method over all subjects, gathered a subject at a time."""

    method: str
    scores: dict[str, list[float | None]] = field(default_factory=dict)
    """By subject: the nested metrics, then the tuned score."""
    start: float = float("inf")
    end: float = 0.0

    def add(self, results: MethodResults) -> None:
        self.scores[results.subject] = [*map(results.mean, _METRICS), results.tuned_score]
        studies = [*results.folds, results.final]
        self.start = min(self.start, *(study.started for study in studies))
        self.end = max(self.end, *(study.finished for study in studies))

    def run(self, skipped: Mapping[str, str]) -> Run:
        """A metric that any subject lacks has no mean."""
        total = len(self.scores)
        failed = [subject for subject, scores in self.scores.items() if scores[0] is None]
        error = f"no mean: it failed on {len(failed)} of {total} subjects: {', '.join(failed)}"
        tags = _tags("mean", None, self.method, error if failed else None) | {NOTE: _NESTED}
        name = f"mean of {total}" + (f" ({len(skipped)} skipped)" if skipped else "")
        run = _run(ROOT, None, _name(name, self.method), self.start, self.end, tags)
        if skipped:
            tags["skipped_subjects"] = text(", ".join(skipped))
        names = [*_METRICS, "tuned_score"]
        columns: Any = zip(*self.scores.values(), strict=True)
        whole = {n: c for n, c in zip(names, columns, strict=True) if not failed and None not in c}
        means = {name: statistics.fmean(column) for name, column in whole.items()}
        run.measure({**means, "n_subjects": total})
        if not failed:
            run.measure({"accuracy_sd": statistics.stdev(whole["accuracy"])})
        _rank(run, 0, means.get("accuracy"))
        rows = [[subject, *map(_rounded, scores)] for subject, scores in self.scores.items()]
        _table(run, "subjects.json", ["subject", *names], rows)
        return run
