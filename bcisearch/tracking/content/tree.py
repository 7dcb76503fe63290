"""A result's run, which is one method on one subject, and the tree of runs under it."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from bcisearch.maths.metrics import METRICS
from bcisearch.results.outcome import accuracy_by_session
from bcisearch.search.records import StudyResult
from bcisearch.spec.reserved import BEST
from bcisearch.store.folder import CAPTIONS
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import MethodResults, Store
from bcisearch.tracking.content.axes import Axis
from bcisearch.tracking.content.descriptions import DESCRIPTION_TAG
from bcisearch.tracking.content.parts import (
    NESTED,
    add_table,
    as_params,
    base_tags,
    compact,
    method_metric,
    new_run,
    rank,
    rounded,
    run_name,
    session_metric,
)
from bcisearch.tracking.content.runs import ROOT, Run, safe_key, text
from bcisearch.tracking.content.study_runs import (
    StudyRuns,
    failures_text,
    study_label,
    tested_sessions,
)


def method_runs(store: Store, results: MethodResults, axes: Sequence[Axis] = ()) -> list[Run]:
    """The runs of a method of the spec: its result, its studies, and the trials that get a run."""
    tracking = store.manifest.spec.tracking
    plan = store.manifest.subjects[results.subject]
    studies = [*results.folds, results.final]
    runs = [_result_run(store, results, studies)]
    for study in _studies_to_log(store, results):
        of_study = StudyRuns(plan, study, store.trials(study), axes)
        runs.append(of_study.study_run())
        is_final = study.fold is None
        if tracking.trial_runs == "all" or (tracking.trial_runs == "final" and is_final):
            runs += of_study.trial_runs(tracking.max_trial_runs)
    return runs


def _studies_to_log(store: Store, results: MethodResults) -> list[StudyResult]:
    """A method's studies. A cohort's are logged once, under the first subject who has them."""
    studies = [*results.folds, results.final]
    if not store.manifest.spec.cv.outer.across_people:
        return studies
    logged: set[str] = set()
    for name, plan in store.manifest.subjects.items():
        if name == results.subject:
            break
        logged.update(plan.methods[results.method].studies)
    return [study for study in studies if study.id not in logged]


def pooled_run(store: Store, by_method: Mapping[str, MethodResults], method: str) -> Run:
    """The run of a subject's `ensemble`, or of its `best` with every method's accuracy."""
    studies: list[StudyResult] = []
    for name, results in by_method.items():
        if name not in store.pooled:
            studies += [*results.folds, results.final]
    run = _result_run(store, by_method[method], studies)
    if method == BEST:
        for name, results in by_method.items():
            if name != BEST:
                run.measure({method_metric(name): results.mean("accuracy")})
    return run


def _result_run(store: Store, results: MethodResults, studies: list[StudyResult]) -> Run:
    """The run of one method on one subject. `studies` are all that were searched for it."""
    plan = store.manifest.subjects[results.subject]
    name = run_name(results.subject, results.method)
    start = min(study.started for study in studies)
    end = max(study.finished for study in studies)
    tags = base_tags("result", results.subject, results.method, _error(results))
    run = new_run(ROOT, None, name, start, end, tags)
    if results.final.method in plan.methods:
        _describe_model(run, store, results)
    else:
        _describe_ensemble(run, plan, results.final)
    run.tags["classes"] = text(", ".join(plan.classes))

    failures: Counter[str] = Counter()
    for study in studies:
        failures.update(study.failures)
    if failures:
        run.tags["trial_errors"] = failures_text(failures)

    run.measure({metric: results.mean(metric) for metric in METRICS})
    run.measure(_session_metrics(plan, results))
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
    _add_folds_table(run, plan, results.folds)
    return run


def _error(results: MethodResults) -> str | None:
    """Why a method has no nested score or no model, if it lacks either."""
    reasons = [fold.error for fold in results.folds if fold.error]
    if reasons:
        return f"{len(reasons)} of {len(results.folds)} outer folds failed: {reasons[0]}"
    if results.final.error:
        return f"the final study failed: {results.final.error}"
    return None


def _session_metrics(plan: SubjectPlan, results: MethodResults) -> dict[str, float]:
    """The metric of each tested session, if the subject has several and no fold failed."""
    if len(plan.sessions) < 2:
        return {}
    by_session = accuracy_by_session(plan, results)
    return {session_metric(session): score for session, score in by_session.items()}


def _describe_model(run: Run, store: Store, results: MethodResults) -> None:
    """Add the final study's choice and its figures."""
    final = results.final
    subject = store.manifest.subjects[results.subject]
    plan = subject.methods[final.method]
    run.tags[DESCRIPTION_TAG] = (
        f"{NESTED} The parameters and figures are those of the final study's choice."
    )
    run.params = as_params(final.params)
    if not final.error:
        run.params |= as_params({"method": final.method, "family": plan.family})
        choice = _choice_text(subject, final) or "nothing searched"
        if results.method == BEST:
            choice = f"{final.method}: {choice}"
        run.tags["choice"] = text(choice)
    figures = store.figures(plan.id) or {}
    for path in [*figures.values(), store.figures_path(plan.id) / CAPTIONS]:
        if path.is_file():
            run.artifacts[path.name] = path


def _describe_ensemble(run: Run, plan: SubjectPlan, final: StudyResult) -> None:
    """Add the final ensemble's members."""
    members = _members(final)
    run.tags[DESCRIPTION_TAG] = f"{NESTED} The members are those chosen on all epochs."
    run.tags["choice"] = text(_choice_text(plan, final))
    run.params = as_params({"method": final.method, "n_members": len(members)})
    for method, weight in _weight_by_method(members).items():
        run.params[f"weight.{safe_key(method)}"] = f"{weight:.4g}"
    rows = []
    for member in members:
        searched = plan.methods[member["method"]].searched
        rows.append(
            [member["method"], member["weight"], _searched_text(member["params"], searched)]
        )
    add_table(run, "members.json", ["method", "weight", "choice"], rows)


def _add_folds_table(run: Run, plan: SubjectPlan, folds: list[StudyResult]) -> None:
    """Add a table with each outer fold's scores and choice."""
    rows = []
    for fold in folds:
        row: dict[str, Any] = {"study": study_label(fold)}
        if len(plan.sessions) > 1:
            row["tested_on"] = tested_sessions(plan, fold)
        for metric in METRICS:
            row[metric] = rounded(fold.metrics.get(metric))
        row["inner_score"] = rounded(fold.inner_score)
        row["method"] = fold.method
        row["choice"] = _choice_text(plan, fold)
        row["error"] = fold.error or ""
        rows.append(row)
    columns = list(rows[0]) if rows else []
    add_table(run, "folds.json", columns, [list(row.values()) for row in rows])


def _choice_text(plan: SubjectPlan, study: StudyResult) -> str:
    """A study's choice among what was searched, or an ensemble's methods with their weights."""
    if study.method in plan.methods:
        return _searched_text(study.params or {}, plan.methods[study.method].searched)
    weights = _weight_by_method(_members(study))
    return ", ".join(f"{method} {weight:.0%}" for method, weight in weights.items())


def _searched_text(params: Mapping[str, Any], searched: Mapping[str, Any]) -> str:
    """The searched ones among a configuration's parameters, like `band=[8,14], r=2`."""
    pairs = []
    for key, value in params.items():
        if key in searched:
            shown = f"{value:.4g}" if isinstance(value, float) else compact(value)
            pairs.append(f"{key}={shown}")
    return ", ".join(pairs)


def _members(ensemble: StudyResult) -> Sequence[Mapping[str, Any]]:
    """The `method`, `weight` and `params` of each member; none if the ensemble failed."""
    return (ensemble.params or {}).get("members", ())


def _weight_by_method(members: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """Each method's weight in an ensemble, the heaviest first."""
    weights: dict[str, float] = defaultdict(float)
    for member in members:
        weights[member["method"]] += member["weight"]
    return dict(sorted(weights.items(), key=lambda pair: -pair[1]))
