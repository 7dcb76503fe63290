"""Read a sweep: finished, running or interrupted.

`methods` is imported late: it loads scikit-learn, which reading scores does not need.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array
from bcisearch.maths.metrics import METRICS
from bcisearch.search.cohort_results import share_of
from bcisearch.search.combining import Voter, combine, members_of
from bcisearch.search.nested_score import is_pooled, nested_score, with_current_metrics
from bcisearch.search.records import MemberRecord, StudyResult, Trial, member_states
from bcisearch.spec.curves import Point
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.store.files import read_states
from bcisearch.store.folder import Folder
from bcisearch.store.manifest import read_manifest

if TYPE_CHECKING:
    from bcisearch.methods import Family
    from bcisearch.methods.ensemble import Ensemble


@dataclass(frozen=True, eq=False)
class SubjectLabels:
    """What a subject's results are scored against."""

    subject: str
    y: Array
    n_classes: int
    cohort_start: int | None
    """Where its epochs begin among a cohort's, if its studies are a cohort's."""


@dataclass(frozen=True)
class MethodResults:
    """All studies of one method on one subject. For `best`, each is the study that was chosen."""

    subject: str
    method: str
    folds: list[StudyResult]
    final: StudyResult
    tuned_score: float | None
    """The top score of the search on all epochs. It is not nested, and so too high."""
    y: Array = field(compare=False, repr=False)
    """The labels of all the subject's epochs."""
    n_classes: int

    @classmethod
    def of(
        cls, labels: SubjectLabels, method: str, studies: Sequence[StudyResult]
    ) -> "MethodResults":
        """From the stored studies, of which the final one is the last."""
        subject, y, n_classes = labels.subject, labels.y, labels.n_classes
        own = []
        for study in studies:
            if labels.cohort_start is not None:
                study = share_of(study, subject, labels.cohort_start, y, n_classes)
            own.append(with_current_metrics(study, y, n_classes))
        *folds, final = own
        return cls(subject, method, folds, final, final.top_score, y, n_classes)

    @property
    def failed_folds(self) -> int:
        return sum(fold.error is not None for fold in self.folds)

    def mean(self, metric: str) -> float | None:
        """The nested score in the metric of this name. None if undefined, or any fold failed."""
        return nested_score(self.folds, METRICS[metric], self.y, self.n_classes)

    def is_pooled(self, metric: str) -> bool:
        """Whether `mean` scores all predictions together, as the folds are too lopsided."""
        return is_pooled(self.folds, METRICS[metric], self.y, self.n_classes)

    def params_of(self, study: StudyResult) -> dict[str, Any]:
        """What a study chose, or why it could not. Under `best` the method is part of it."""
        params = {"error": study.error} if study.error else dict(study.params or {})
        return {"method": study.method, **params} if self.method == BEST else params


class Store(Folder):
    """A sweep's folder, open for reading its manifest, results, trials and models.

    It reads from disk at every call, so that memory does not grow with the number of subjects.
    """

    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        self.manifest = read_manifest(self.path)
        self.point: Point | None = None
        """The point of a curve that it shows in place of the sweep's own studies, if any."""
        self.left_empty: dict[str, str] = {}
        """The subjects that this point cannot be fitted for, with the reason."""

    def at(self, point: Point) -> "Store":
        """The results at a point of a curve, to be read like those of a sweep."""
        store = copy(self)
        store.manifest = self.manifest.at(point)
        store.point = point
        store.left_empty = {}
        for name, plan in self.manifest.point(point).subjects.items():
            if not plan.methods:
                store.left_empty[name] = plan.note or ""
        return store

    @property
    def pooled(self) -> list[str]:
        """The methods that draw on all the others: `best`, and `ensemble` if it was asked for."""
        return [BEST, ENSEMBLE] if self.manifest.spec.search.ensemble else [BEST]

    def labels(self, subject: str) -> SubjectLabels:
        plan = self.manifest.subjects[subject]
        return SubjectLabels(subject, np.array(plan.y), len(plan.classes), plan.cohort_start)

    def method_results(self, subject: str, method: str) -> MethodResults | None:
        """A method's studies on one subject; None until all of them have finished."""
        studies = []
        for study in self.manifest.subjects[subject].methods[method].studies:
            if (result := self.result(study)) is None:
                return None
            studies.append(result)
        return MethodResults.of(self.labels(subject), method, studies)

    def results(self, subject: str, partial: bool = False) -> dict[str, MethodResults]:
        """The finished methods in the spec's order, after the pooled ones.

        Those need them all, unless `partial` lets them choose among those that have finished.
        """
        planned = self.manifest.subjects[subject].methods
        found = {name: r for name in planned if (r := self.method_results(subject, name))}
        if not found or (len(found) < len(planned) and not partial):
            return found
        plan = self.manifest.subjects[subject]
        y, n_classes = np.array(plan.y), len(plan.classes)
        by_study = list(zip(*((*r.folds, r.final) for r in found.values()), strict=True))
        tuned = [r.tuned_score for r in found.values() if r.tuned_score is not None]
        pooled = {}
        for name in self.pooled:
            *folds, final = (combine(name, studies, y, n_classes) for studies in by_study)
            top = max(tuned, default=None) if name == BEST else None
            pooled[name] = MethodResults(subject, name, folds, final, top, y, n_classes)
        return pooled | found

    def model(self, final: StudyResult, member: MemberRecord | None = None) -> "Family":
        """A final study's winner, or one of its members, fitted on all the subject's epochs."""
        if member is not None:
            return self._restored(final, member.params, member.number)
        if final.error:
            raise InputError(f"{final.method} has no model for {final.subject}: {final.error}")
        return self._restored(final, final.params or {}, None)

    def ensemble(self, subject: str) -> "Ensemble":
        """That of the methods that have finished, fitted on all the subject's epochs."""
        from bcisearch.methods.ensemble import Ensemble, Member

        members = [
            Member(self._restored(final, member.params, member.number), weight, member.scale)
            for final, member, weight in self.members(subject)
        ]
        return Ensemble(members)

    def members(self, subject: str) -> list[Voter]:
        """Of the final ensemble: each one's study, its record there, and its weight."""
        planned = self.manifest.subjects[subject].methods
        return members_of([r.final for m in planned if (r := self.method_results(subject, m))])

    def _restored(self, final: StudyResult, params: dict[str, Any], member: int | None) -> "Family":
        """A final study's stored winner, or one of its members, as a fitted estimator.

        A user's own estimator comes back unfitted, and nothing that it names is imported.
        """
        from bcisearch.methods import get_family
        from bcisearch.methods.stages import Layout

        subject = self.manifest.subjects[final.subject]
        estimator = get_family(subject.methods[final.method].family).from_stored(
            params,
            sfreq=subject.sfreq,
            tmin=subject.tmin,
            channel_names=subject.channels,
            random_state=self.manifest.spec.cv.seed,
        )
        layout = Layout(subject.sfreq, subject.tmin, tuple(subject.channels), subject.n_times)
        states = member_states(read_states(self.model_path(final.id)), member)
        return estimator.restore(layout, subject.classes, states)

    def trials(self, result: StudyResult) -> list[Trial]:
        """A study's trials in the order in which it tried them."""
        return in_tried_order(self.read_log(result.log)[0], result)


def in_tried_order(log: Sequence[Trial], result: StudyResult) -> list[Trial]:
    """A study's own trials among those of its log, which other studies may have added to."""
    return [log[i] for i in result.order or range(result.n_trials) if i < len(log)]
