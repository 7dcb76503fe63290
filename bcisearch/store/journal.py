"""optuna.log: every study, as a journal that Optuna and optuna-dashboard open.

The records are written directly. Optuna's own storage would hold every trial of the sweep in
memory, and take some twenty times as long.
"""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from bcisearch.search.records import StudyResult, distribution
from bcisearch.store.files import replacing
from bcisearch.store.manifest import MethodPlan
from bcisearch.store.reader import Store
from bcisearch.text.json_values import label

JOURNAL = "optuna.log"
_CREATE_STUDY, _SET_STUDY_ATTRIBUTE, _CREATE_TRIAL = 0, 2, 4


def study_name(result: StudyResult) -> str:
    part = "final" if result.fold is None else f"repeat {result.repeat} fold {result.fold}"
    names = (
        name.replace("%", "%25").replace("/", "%2F") for name in (result.subject, result.method)
    )
    return "/".join([*names, part])


def _timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="microseconds")


def _records(
    store: Store, result: StudyResult, plan: MethodPlan, number: int
) -> Iterator[dict[str, Any]]:
    from optuna.distributions import distribution_to_json
    from optuna.study import StudyDirection
    from optuna.trial import TrialState

    distributions = {name: distribution(d) for name, d in plan.searched.items()}
    stored = {name: distribution_to_json(d) for name, d in distributions.items()}
    yield {
        "op_code": _CREATE_STUDY,
        "study_name": study_name(result),
        "directions": [StudyDirection.MAXIMIZE],
    }
    facts = {"chosen_trial": result.winner, "outer_test": result.metrics, "error": result.error}
    for key, value in facts.items():
        if value not in (None, {}):
            yield {"op_code": _SET_STUDY_ATTRIBUTE, "study_id": number, "user_attr": {key: value}}
    clock = result.started
    for trial in store.trials(result):
        start, clock = clock, clock + trial.seconds
        facts = {key: getattr(trial, key) for key in ("error", "auc", "n_features", "margin")}
        state = TrialState.PRUNED if trial.pruned else TrialState.COMPLETE
        yield {
            "op_code": _CREATE_TRIAL,
            "study_id": number,
            "datetime_start": _timestamp(start),
            "datetime_complete": _timestamp(clock),
            "state": TrialState.FAIL if trial.error else state,
            "value": trial.score,
            "values": None,
            "distributions": stored,
            "params": {
                k: distributions[k].to_internal_repr(label(v)) for k, v in trial.params.items()
            },
            "user_attrs": {key: value for key, value in facts.items() if value is not None},
            "system_attrs": {},
            "intermediate_values": dict(enumerate(trial.rungs or ())),
        }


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


def write_journal(store: Store) -> None:
    """Write optuna.log anew."""
    with replacing(store.path / JOURNAL) as file:
        for number, (result, plan) in enumerate(_finished_studies(store)):
            for record in _records(store, result, plan, number):
                line = json.dumps(record | {"worker_id": "bcisearch"}, separators=(",", ":"))
                file.write(line.encode() + b"\n")
