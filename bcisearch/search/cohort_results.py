"""One subject's share of a cohort's study, so that it reads like a study of their own."""

from dataclasses import replace

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.maths.metrics import all_metrics
from bcisearch.search.records import Decision, StudyResult


def share_of(
    result: StudyResult, subject: str, start: int, y: Array, n_classes: int
) -> StudyResult:
    """A cohort's study with only this subject's test epochs, under the subject's own numbers.

    The subject's epochs, whose labels are `y`, begin at `start` among the cohort's.
    """
    places = [place for place, row in enumerate(result.test) if start <= row < start + len(y)]
    test = [result.test[place] - start for place in places]

    def own(decisions: list[Decision]) -> list[Decision]:
        return [decisions[place] for place in places] if decisions else []

    decisions = own(result.decisions)
    members = []
    for member in result.members:
        members.append(replace(member, decisions=member.decisions and own(member.decisions)))
    return replace(
        result,
        subject=subject,
        test=test,
        decisions=decisions,
        members=members,
        metrics=all_metrics(y[test], np.array(decisions), n_classes) if decisions else {},
    )
