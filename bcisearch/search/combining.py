"""One fold's studies of all methods, taken together: `best` picks one, `ensemble` has them vote."""

from collections.abc import Sequence
from dataclasses import replace

from bcisearch.search.records import MemberRecord, StudyResult, best_of
from bcisearch.spec.reserved import ENSEMBLE
from bcisearch.text.json_values import digest


def members_of(results: Sequence[StudyResult]) -> list[tuple[StudyResult, MemberRecord, float]]:
    """The ensemble's members, the heaviest first: each one's study, its record and its weight.

    They follow from inner margins alone.
    """
    from bcisearch.maths import voting

    offered = [(result, member) for result in results for member in result.members]
    chosen = voting.weights([member.margin for _, member in offered]) if offered else {}
    return [(*offered[i], weight) for i, weight in chosen.items()]


def ensemble_of(results: Sequence[StudyResult], y: Sequence[int], n_classes: int) -> StudyResult:
    """The ensemble as if it were a study. `y` has the labels of all the subject's epochs."""
    import numpy as np

    from bcisearch.maths import voting
    from bcisearch.maths.metrics import all_metrics

    first, members = results[0], members_of(results)
    pooled = StudyResult(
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
    if not members:
        return replace(pooled, error=first.error or "no trial succeeded")
    listed = [
        {"method": r.method, "weight": round(w, 6), "params": m.params} for r, m, w in members
    ]
    pooled = replace(pooled, params={"members": listed})
    # Leaving out a member that failed would let the test epochs choose the members.
    if failed := [result.method for result, member, _ in members if member.decisions is None]:
        return replace(pooled, error=f"a member, of {failed[0]}, failed on the whole fold")
    if not first.test:
        return pooled
    scores = [np.array(member.decisions) for _, member, _ in members]
    scales, weights = [m.scale for _, m, _ in members], [w for *_, w in members]
    decisions = voting.tally(scores, scales, weights, n_classes)
    metrics = all_metrics(np.asarray(y)[first.test], decisions, n_classes)
    return replace(pooled, decisions=decisions.tolist(), metrics=metrics)


def pool(
    name: str, results: Sequence[StudyResult], y: Sequence[int], n_classes: int
) -> StudyResult:
    """`best` or `ensemble` of one fold."""
    return ensemble_of(results, y, n_classes) if name == ENSEMBLE else best_of(list(results))
