"""A sweep's studies in Optuna's terms: one as an `optuna.Study`, or all as the journal optuna.log.

Both are made from the store's records alone, so no sampler or pruner that a folder names is loaded.
Optuna is imported late, since reading a sweep does without it.
"""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from bcisearch.search.records import StudyResult, Trial
from bcisearch.store.files import replacing
from bcisearch.store.manifest import MethodPlan
from bcisearch.store.reader import Store
from bcisearch.text.json_values import label

if TYPE_CHECKING:
    import optuna
    from optuna.distributions import BaseDistribution

JOURNAL = "optuna.log"
# The journal's operation codes.
_CREATE_STUDY = 0
_SET_STUDY_ATTRIBUTE = 2
_CREATE_TRIAL = 4
_COMPACT = json.JSONEncoder(separators=(",", ":"))


def study_name(result: StudyResult) -> str:
    """A study's name in Optuna, as in `S001/csp/repeat 0 fold 3`.

    A slash within a name is escaped.
    """
    names = [result.subject, result.method]
    escaped = [name.replace("%", "%25").replace("/", "%2F") for name in names]
    part = "final" if result.fold is None else f"repeat {result.repeat} fold {result.fold}"
    return "/".join([*escaped, part])


def optuna_study(store: Store, result: StudyResult, plan: MethodPlan) -> "optuna.Study":
    """A finished study, with all its trials, in memory."""
    import optuna

    # `create_study` would log a line, and this is no new study to the user.
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(study_name=study_name(result), direction="maximize")
    optuna.logging.set_verbosity(verbosity)

    for key, value in _study_attributes(result).items():
        study.set_user_attr(key, value)
    distributions = _distributions(plan)
    for trial, start, end in _timed_trials(store, result):
        frozen = optuna.trial.create_trial(
            state=_state(trial),
            value=trial.score,
            params={key: label(value) for key, value in trial.params.items()},
            distributions={key: distributions[key] for key in trial.params},
            user_attrs=_trial_attributes(trial),
            intermediate_values=dict(enumerate(trial.rungs or ())),
        )
        frozen.datetime_start = datetime.fromtimestamp(start)
        frozen.datetime_complete = datetime.fromtimestamp(end)
        study.add_trial(frozen)
    return study


def write_journal(store: Store) -> None:
    """Write every finished study to the journal that Optuna and optuna-dashboard open.

    The records are written directly. Optuna's own storage would hold every trial of the sweep in
    memory, and take some twenty times as long.
    """
    with replacing(store.path / JOURNAL) as file:
        for number, (result, plan) in enumerate(_finished_studies(store)):
            for record in _journal_records(store, result, plan, number):
                line = _COMPACT.encode(record | {"worker_id": "bcisearch"})
                file.write(line.encode() + b"\n")


def _finished_studies(store: Store) -> Iterator[tuple[StudyResult, MethodPlan]]:
    """Each with its method's plan, and once only: a cohort's subjects share their studies."""
    seen = set()
    for subject in store.manifest.subjects.values():
        for plan in subject.methods.values():
            for study in plan.studies:
                result = None if study in seen else store.result(study)
                seen.add(study)
                if result:
                    yield result, plan


def _journal_records(
    store: Store, result: StudyResult, plan: MethodPlan, number: int
) -> Iterator[dict[str, Any]]:
    """The records of one study, which is the journal's `number`-th."""
    from optuna.distributions import distribution_to_json
    from optuna.study import StudyDirection

    name = study_name(result)
    yield {"op_code": _CREATE_STUDY, "study_name": name, "directions": [StudyDirection.MAXIMIZE]}
    for key, value in _study_attributes(result).items():
        yield {"op_code": _SET_STUDY_ATTRIBUTE, "study_id": number, "user_attr": {key: value}}

    distributions = _distributions(plan)
    as_json = {key: distribution_to_json(d) for key, d in distributions.items()}
    for trial, start, end in _timed_trials(store, result):
        params = {}
        for key, value in trial.params.items():
            params[key] = distributions[key].to_internal_repr(label(value))
        yield {
            "op_code": _CREATE_TRIAL,
            "study_id": number,
            "datetime_start": _timestamp(start),
            "datetime_complete": _timestamp(end),
            "state": _state(trial),
            "value": trial.score,
            "values": None,
            "distributions": {key: as_json[key] for key in params},
            "params": params,
            "user_attrs": _trial_attributes(trial),
            "system_attrs": {},
            "intermediate_values": dict(enumerate(trial.rungs or ())),
        }


def _distributions(plan: MethodPlan) -> dict[str, "BaseDistribution"]:
    """Optuna's form of each parameter that a method searches."""
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    distributions: dict[str, BaseDistribution] = {}
    for key, dimension in plan.searched.items():
        if isinstance(dimension, list):
            distributions[key] = CategoricalDistribution([label(value) for value in dimension])
        else:
            kind = IntDistribution if dimension["integer"] else FloatDistribution
            low, high = dimension["low"], dimension["high"]
            distributions[key] = kind(low, high, dimension["log"], dimension["step"])
    return distributions


def _timed_trials(store: Store, result: StudyResult) -> Iterator[tuple[Trial, float, float]]:
    """Each trial with its start and end. Only durations are stored, so these follow in a row."""
    start = result.started
    for trial in store.trials(result):
        end = start + trial.seconds
        yield trial, start, end
        start = end


def _timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="microseconds")


def _state(trial: Trial) -> "optuna.trial.TrialState":
    from optuna.trial import TrialState

    if trial.error:
        return TrialState.FAIL
    return TrialState.PRUNED if trial.pruned else TrialState.COMPLETE


def _study_attributes(result: StudyResult) -> dict[str, Any]:
    facts = {"chosen_trial": result.winner, "outer_test": result.metrics, "error": result.error}
    return {key: value for key, value in facts.items() if value not in (None, {})}


def _trial_attributes(trial: Trial) -> dict[str, Any]:
    facts = {key: getattr(trial, key) for key in ("error", "auc", "n_features", "margin")}
    return {key: value for key, value in facts.items() if value is not None}
