"""The run tree: what MLflow shows of a sweep, wherever MLflow is."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bcisearch.maths.metrics import METRICS
from bcisearch.search.records import StudyResult, Trial, winning_class
from bcisearch.spec.reserved import BEST
from bcisearch.store.folder import CAPTIONS
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import MethodResults, Store
from bcisearch.tracking.content.axes import Axis
from bcisearch.tracking.content.parts import (
    NESTED,
    NOTE,
    add_table,
    as_params,
    base_tags,
    cell,
    method_metric,
    new_run,
    rank,
    rounded,
    run_name,
    session_metric,
)
from bcisearch.tracking.content.runs import ROOT, MetricPoint, Run, safe_key, text


def _part(study: StudyResult) -> str:
    return "final" if study.fold is None else f"repeat {study.repeat} fold {study.fold}"


def _counted(failures: Mapping[str, int]) -> str:
    return text("; ".join(f"{count} × {reason}" for reason, count in failures.items()), 2000)


def _choice(params: Mapping[str, Any] | None, searched: Mapping[str, Any]) -> str:
    chosen = (params or {}).items()
    shown = ((k, f"{v:.4g}" if isinstance(v, float) else cell(v)) for k, v in chosen)
    return ", ".join(f"{key}={value}" for key, value in shown if key in searched)


def _error(results: MethodResults) -> str | None:
    reasons = [fold.error for fold in results.folds if fold.error]
    if reasons:
        return f"{len(reasons)} of {len(results.folds)} outer folds failed: {reasons[0]}"
    return results.final.error and f"the final study failed: {results.final.error}"


def _tested_on(plan: SubjectPlan, study: StudyResult) -> str:
    """The sessions of a fold's test epochs, if the subject has several."""
    if len(plan.sessions) < 2 or not plan.session_index:
        return ""
    return ", ".join(plan.sessions[k] for k in sorted({plan.session_index[i] for i in study.test}))


def _by_session(plan: SubjectPlan, results: MethodResults) -> dict[str, float]:
    if len(plan.sessions) < 2 or not plan.session_index or results.failed_folds:
        return {}
    right = defaultdict(list)
    for fold in results.folds:
        for i, decision in zip(fold.test, fold.decisions, strict=True):
            right[plan.sessions[plan.session_index[i]]].append(winning_class(decision) == plan.y[i])
    return {session_metric(session): statistics.fmean(hits) for session, hits in right.items()}


def _shares(members: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """Each method's weight in an ensemble, the heaviest first."""
    weights: dict[str, float] = defaultdict(float)
    for member in members:
        weights[member["method"]] += member["weight"]
    return dict(sorted(weights.items(), key=lambda pair: -pair[1]))


def _chosen(plan: SubjectPlan, study: StudyResult) -> str:
    """A study's choice among what was searched, or an ensemble's methods."""
    if study.method in plan.methods:
        return _choice(study.params, plan.methods[study.method].searched)
    shares = _shares((study.params or {}).get("members", ()))
    return ", ".join(f"{method} {weight:.0%}" for method, weight in shares.items())


def _describe_model(run: Run, store: Store, results: MethodResults) -> None:
    subject, final = store.manifest.subjects[results.subject], results.final
    plan = subject.methods[final.method]
    run.params = as_params(final.params)
    run.tags[NOTE] = f"{NESTED} The parameters and figures are those of the final study's choice."
    if not final.error:
        run.params |= as_params({"method": final.method, "family": plan.family})
        choice = _chosen(subject, final) or "nothing searched"
        run.tags["choice"] = text(f"{final.method}: {choice}" if results.method == BEST else choice)
    figures: Mapping[str, Path] = store.figures(plan.id) or {}
    files = [*figures.values(), store.figures_path(plan.id) / CAPTIONS]
    run.artifacts |= {path.name: path for path in files if path.is_file()}


def _describe_ensemble(run: Run, plan: SubjectPlan, final: StudyResult) -> None:
    members = (final.params or {}).get("members", ())
    run.params = as_params({"method": final.method, "n_members": len(members)})
    run.params |= {f"weight.{safe_key(m)}": f"{w:.4g}" for m, w in _shares(members).items()}
    run.tags[NOTE] = f"{NESTED} The members are those chosen on all epochs."
    run.tags["choice"] = text(_chosen(plan, final))
    rows = [
        [m["method"], m["weight"], _choice(m["params"], plan.methods[m["method"]].searched)]
        for m in members
    ]
    add_table(run, "members.json", ["method", "weight", "choice"], rows)


def _add_folds(run: Run, plan: SubjectPlan, folds: list[StudyResult]) -> None:
    sessions = len(plan.sessions) > 1
    rows = [
        [
            _part(fold),
            *[_tested_on(plan, fold)] * sessions,
            *(rounded(fold.metrics.get(name)) for name in METRICS),
            rounded(fold.inner_score),
            fold.method,
            _chosen(plan, fold),
            fold.error or "",
        ]
        for fold in folds
    ]
    columns = ["study", *["tested_on"] * sessions, *METRICS, "inner_score", "method", "choice"]
    add_table(run, "folds.json", [*columns, "error"], rows)


def _result_run(store: Store, results: MethodResults, studies: list[StudyResult]) -> Run:
    """One method on one subject. `studies` are all that were searched for it."""
    plan = store.manifest.subjects[results.subject]
    tags = base_tags("result", results.subject, results.method, _error(results))
    start, end = min(s.started for s in studies), max(s.finished for s in studies)
    run = new_run(ROOT, None, run_name(results.subject, results.method), start, end, tags)
    if results.final.method in plan.methods:
        _describe_model(run, store, results)
    else:
        _describe_ensemble(run, plan, results.final)
    tags["classes"] = text(", ".join(plan.classes))
    failures = sum((Counter(study.failures) for study in studies), Counter[str]())
    if failures:
        tags["trial_errors"] = _counted(failures)
    run.measure({name: results.mean(name) for name in METRICS})
    run.measure(_by_session(plan, results))
    run.measure(
        {
            "tuned_score": results.tuned_score,
            "n_epochs": len(plan.y),
            "n_classes": len(plan.classes),
            "failed_folds": results.failed_folds,
            "failed_trials": failures.total(),
        }
    )
    rank(run, 1, results.mean("accuracy"))
    _add_folds(run, plan, results.folds)
    return run


def _remark(trial: Trial) -> str:
    return "pruned" if trial.pruned else trial.error or ""


def _charted_params(
    params: Mapping[str, Any], plan: SubjectPlan, study: StudyResult, axes: Sequence[Axis]
) -> dict[str, str]:
    """A configuration and its subject as a run's parameters, with a value for every axis."""
    own = {**params, "subject": study.subject}
    with_fixed = plan.methods[study.method].fixed | own
    return as_params(own) | {axis.name: axis.value(with_fixed) for axis in axes}


def _study_run(
    plan: SubjectPlan, study: StudyResult, trials: list[Trial], axes: Sequence[Axis]
) -> Run:
    searched = list(plan.methods[study.method].searched)
    tags = base_tags("study", study.subject, study.method, study.error) | {"study": _part(study)}
    name = run_name(study.subject, study.method, _part(study))
    run = new_run(study.id, ROOT, name, study.started, study.finished, tags)
    if sessions := _tested_on(plan, study):
        tags["tested_on"] = text(sessions)
    if study.failures:
        tags["trial_errors"] = _counted(study.failures)
    run.params = _charted_params(study.params or {}, plan, study, axes if study.params else ())
    run.measure(study.metrics)
    run.measure(
        {
            "inner_score": study.inner_score,
            "tuned_score": study.top_score,
            "n_trials": study.n_trials,
            "failed_trials": sum(study.failures.values()),
            "pruned_trials": sum(trial.pruned for trial in trials),
            "decided_after_folds": next((trial.folds for trial in trials if trial.folds), None),
        }
    )
    run.metrics += [
        MetricPoint("trial_score", trial.score, number)
        for number, trial in enumerate(trials)
        if trial.score is not None
    ]
    rows = [
        [
            number,
            rounded(trial.score),
            *(cell(trial.params.get(key)) for key in searched),
            rounded(trial.auc),
            trial.n_features,
            "chosen" if number == study.winner else _remark(trial),
        ]
        for number, trial in enumerate(trials)
    ]
    columns = ["trial", "inner_score", *searched, "inner_auc", "mean_features", "note"]
    add_table(run, "trials.json", columns, rows)
    return run


def _kept(study: StudyResult, trials: list[Trial], most: int) -> set[int]:
    """The chosen trial, then the highest scores, then the failed trials, and last the pruned."""

    def order(number: int) -> tuple[bool, bool, bool, float]:
        trial = trials[number]
        return number != study.winner, trial.pruned, trial.score is None, -(trial.score or 0)

    return set(sorted(range(len(trials)), key=order)[:most])


def _trial_runs(
    plan: SubjectPlan, study: StudyResult, trials: list[Trial], kept: set[int], axes: Sequence[Axis]
) -> Iterator[Run]:
    clock = study.started
    for number, trial in enumerate(trials):
        start, clock = clock, clock + trial.seconds
        if number in kept:
            tags = base_tags("trial", study.subject, study.method, trial.error)
            tags["study"] = _part(study)
            if number == study.winner:
                tags["chosen"] = "true"
            if trial.pruned:
                tags["pruned"] = "true"
            where = "" if study.fold is None else f"{_part(study)} "
            name = run_name(study.subject, study.method, f"{where}trial {number}")
            run = new_run(f"{study.id}.{number}", study.id, name, start, clock, tags)
            run.params = _charted_params(trial.params, plan, study, axes)
            run.measure(
                {"inner_score": trial.score, "inner_auc": trial.auc, "n_features": trial.n_features}
            )
            for step, score in enumerate(trial.rungs or ()):
                run.measure({"score_so_far": score}, step)
            yield run


def unit_runs(store: Store, results: MethodResults, axes: Sequence[Axis] = ()) -> list[Run]:
    """One method on one subject: its result, its studies, and the trials that get a run."""
    tracking = store.manifest.spec.tracking
    plan = store.manifest.subjects[results.subject]
    studies = [*results.folds, results.final]
    runs = [_result_run(store, results, studies)]
    for study in studies:
        trials = store.trials(study)
        runs.append(_study_run(plan, study, trials, axes))
        scope = tracking.trial_runs
        if scope == "all" or (scope == "final" and study.fold is None):
            kept = _kept(study, trials, tracking.max_trial_runs)
            runs += _trial_runs(plan, study, trials, kept, axes)
    return runs


def pooled_run(store: Store, found: Mapping[str, MethodResults], method: str) -> Run:
    """A subject's `ensemble`, or its `best` with each other method's accuracy beside its own."""
    searched = [results for name, results in found.items() if name not in store.pooled]
    studies = [study for results in searched for study in (*results.folds, results.final)]
    run = _result_run(store, found[method], studies)
    if method == BEST:
        others = {name: results for name, results in found.items() if name != BEST}
        run.measure({method_metric(name): r.mean("accuracy") for name, r in others.items()})
    return run
