"""What sweep.json keeps of a nested search: its subjects, and the ids of their studies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bcisearch.driver.recordings import SubjectData
from bcisearch.driver.searches import NestedSearch
from bcisearch.search.aligning import aligned_by
from bcisearch.search.definition import Study
from bcisearch.store.manifest import Contributor, MethodPlan, PointPlan, SubjectPlan
from bcisearch.text.formatting import listed


def method_plan(studies: Sequence[Study]) -> MethodPlan:
    """The record of one method's studies, with the space of the final one."""
    fitted = studies[-1].method
    described = fitted.space.to_json()
    described["fixed"] = fitted.space.keyed(fitted.space.fixed)  # former defaults too
    return MethodPlan(
        **described,
        sampler=fitted.sampler,
        n_trials=fitted.n_trials,
        studies=[study.id for study in studies],
        logs=[study.log for study in studies],
        notes=list(fitted.notes),
    )


def method_plans(
    search: NestedSearch, studies: Mapping[str, Sequence[Study]], subject: str
) -> dict[str, MethodPlan]:
    """One subject's records. Of a cohort's folds, just one tests that subject."""
    if not search.cv.outer.across_people:
        return {method: method_plan(of_method) for method, of_method in studies.items()}
    first_row = search.rows_of(subject).start
    plans = {}
    for method, (*folds, final) in studies.items():
        testing = [study for study in folds if first_row in study.split.test]
        plans[method] = replace(method_plan([*testing, final]), tested=subject)
    return plans


def subject_plan(
    subject: SubjectData, search: NestedSearch, studies: Mapping[str, Sequence[Study]]
) -> SubjectPlan:
    """All that is kept of a subject, with its part of the search."""
    epochs = subject.labels
    positions = []
    for position in epochs.positions:
        positions.append(None if np.isnan(position).any() else position.round(4).tolist())
    in_cohort = search.cv.outer.across_people
    return SubjectPlan(
        fingerprint=subject.fingerprint,
        classes=list(epochs.classes),
        labels={name: list(labels) for name, labels in epochs.labels.items()},
        sfreq=epochs.sfreq,
        tmin=epochs.tmin,
        n_times=epochs.X.shape[2],
        amplitude=subject.amplitude,
        channels=list(epochs.channels),
        positions=positions,
        files=list(epochs.files),
        y=epochs.y.tolist(),
        file_index=epochs.file_index.tolist(),
        onsets=epochs.onsets.tolist(),
        dropped=dict(epochs.dropped),
        notes=list(epochs.notes),
        methods=method_plans(search, studies, epochs.subject),
        sessions=list(epochs.sessions),
        session_index=epochs.session_of.tolist() if epochs.sessions else None,
        timed=epochs.timed,
        person=epochs.person,
        preparation=epochs.preparation,
        overlaps=subject.overlaps,
        aligned_by=aligned_by(epochs, search.cv),
        cohort_start=search.rows_of(epochs.subject).start if in_cohort else None,
    )


def point_plan(
    subject: SubjectData, search: NestedSearch, studies: Mapping[str, Sequence[Study]]
) -> PointPlan:
    """One subject's part of a search at a curve's point."""
    inner_schemes = [study.inner for of_method in studies.values() for study in of_method]
    others = [str(scheme) for scheme in dict.fromkeys(inner_schemes) if scheme != search.cv.inner]
    note = None
    if others:
        note = (
            f"too few epochs for the inner folds {search.cv.inner}, "
            f"so {listed(others, 'or')} took their place where they were impossible"
        )
    return PointPlan(
        methods=method_plans(search, studies, subject.labels.subject),
        n_times=subject.labels.X.shape[2],
        note=note,
    )


def contributor(subject: SubjectData) -> Contributor:
    """What is kept of a subject whose epochs train other people's models."""
    epochs = subject.labels
    return Contributor(epochs.owner, list(epochs.files), len(epochs.y), subject.fingerprint)
