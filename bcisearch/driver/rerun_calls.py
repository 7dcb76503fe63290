"""What a worker is asked to do for one rerun, and whose epochs it needs for that."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bcisearch.driver.plan import Plan
from bcisearch.driver.work import on_one_subject
from bcisearch.eeg.assignment import Assignment
from bcisearch.eeg.epochs import EpochSet
from bcisearch.search.procedure import (
    Procedure,
    run_before_cue,
    run_cohort_before_cue,
    run_shuffle,
)
from bcisearch.search.rerun_records import RerunRecord, ShuffleRecord


@dataclass(frozen=True)
class RerunCall:
    """`function` gets the mapping of the `subjects`' epochs, and then the `arguments`."""

    subjects: tuple[str, ...]
    function: Callable[..., Iterator[RerunRecord]]
    arguments: tuple[Any, ...]


def _shuffle(
    subjects: Mapping[str, EpochSet], name: str, procedure: Procedure, *arguments: Any
) -> Iterator[ShuffleRecord]:
    """Run a subject's search on its shuffled labels. The lenders keep theirs."""
    with_lenders = replace(procedure, lenders_epochs=subjects)
    yield from run_shuffle(subjects[name], with_lenders, *arguments)


def shuffle_call(plan: Plan, subject: str, number: int, assignment: Assignment) -> RerunCall:
    """The subject's search on one shuffle of their labels."""
    fingerprint = plan.subjects[subject].fingerprint
    arguments = (subject, plan.procedure(subject), fingerprint, number, assignment)
    return RerunCall(plan.searches[subject].keys, _shuffle, arguments)


def before_cue_call(plan: Plan, subject: str) -> RerunCall:
    """The subject's search on the signal before the cues. Raises InputError if there is none."""
    if not plan.spec.cv.outer.across_people:
        return RerunCall((subject,), on_one_subject, (run_before_cue, *plan.before_cue(subject)))
    search = plan.cohort_before_cue()
    rows = search.rows_of(subject)
    testing = []
    for studies in search.studies().values():
        testing += [study for study in studies if rows.start in study.split.test]
    (early,) = [own.labels for own in search.own if own.labels.subject == subject]
    arguments = (testing, plan.search, early, rows.start)
    return RerunCall(search.keys, run_cohort_before_cue, arguments)
