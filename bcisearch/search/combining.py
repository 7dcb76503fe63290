"""One fold's studies of all methods, taken together: `best` picks one, `ensemble` has them vote."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bcisearch.maths import voting
from bcisearch.maths.arrays import Array
from bcisearch.maths.metrics import all_metrics
from bcisearch.search.records import MemberRecord, StudyResult, best_of
from bcisearch.spec.reserved import ENSEMBLE
from bcisearch.text.json_values import digest


class Voter(NamedTuple):
    """A member of one fold's ensemble."""

    study: StudyResult
    """The study that offered it."""
    member: MemberRecord
    weight: float


def members_of(results: Sequence[StudyResult]) -> list[Voter]:
    """The ensemble's members, the heaviest first. They follow from inner margins alone."""
    offered = []
    for study in results:
        offered += [(study, member) for member in study.members]
    if not offered:
        return []
    weights = voting.weights([member.margin for _, member in offered])
    return [Voter(*offered[place], weight) for place, weight in weights.items()]


def ensemble_of(results: Sequence[StudyResult], y: Array, n_classes: int) -> StudyResult:
    """The ensemble as if it were a study. `y` has the labels of all the subject's epochs."""
    first = results[0]
    ensemble = StudyResult(
        id=digest(ENSEMBLE, [result.id for result in results]),
        log="",
        subject=first.subject,
        method=ENSEMBLE,
        repeat=first.repeat,
        fold=first.fold,
        n_trials=0,
        test=first.test,
        started=min(result.started for result in results),
        finished=max(result.finished for result in results),
    )
    voters = members_of(results)
    if not voters:
        return replace(ensemble, error=first.error or "no trial succeeded")

    described = [
        {"method": study.method, "weight": round(weight, 6), "params": member.params}
        for study, member, weight in voters
    ]
    ensemble = replace(ensemble, params={"members": described})
    for study, member, _ in voters:
        # Leaving out a member that failed would let the test epochs choose the members.
        if member.decisions is None:
            return replace(ensemble, error=f"a member, of {study.method}, failed on the whole fold")
    if not first.test:
        return ensemble

    decisions = voting.tally(
        scores=[np.array(voter.member.decisions) for voter in voters],
        scales=[voter.member.scale for voter in voters],
        shares=[voter.weight for voter in voters],
        n_classes=n_classes,
    )
    metrics = all_metrics(np.asarray(y)[first.test], decisions, n_classes)
    return replace(ensemble, decisions=decisions.tolist(), metrics=metrics)


def combine(name: str, results: Sequence[StudyResult], y: Array, n_classes: int) -> StudyResult:
    """One fold's `best` or `ensemble`, as `name` says."""
    if name == ENSEMBLE:
        return ensemble_of(results, y, n_classes)
    return best_of(list(results))
