"""A subject's whole nested search in one process, to be run again on other labels or epochs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bcisearch.eeg.assignment import Assignment, assignment_of
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array
from bcisearch.maths.metrics import METRICS, Metric, all_metrics
from bcisearch.search.borrowing import borrows
from bcisearch.search.cohort_results import share_of
from bcisearch.search.combining import combine
from bcisearch.search.definition import Study, make_studies
from bcisearch.search.feasible import FittedSpace
from bcisearch.search.nested_score import nested_score, outer_predictions
from bcisearch.search.participants import Participant, Participants
from bcisearch.search.parts import Part
from bcisearch.search.records import StudyResult
from bcisearch.search.rerun_records import BeforeCueRecord, ShuffleRecord, permutation_metric
from bcisearch.search.study import run_study
from bcisearch.spec import CvSpec, SearchSpec
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.text.json_values import digest


@dataclass(frozen=True)
class Procedure:
    """All that a sweep does to score one subject, the choice of method included."""

    spaces: dict[str, FittedSpace]
    cv: CvSpec
    search: SearchSpec
    lenders: tuple[Participant, ...] = ()
    """The other people, for the methods that borrow."""
    lenders_epochs: Mapping[str, EpochSet] = field(default_factory=dict)
    """Where the worker gets their signals from."""

    @property
    def pooled(self) -> list[str]:
        """The methods that draw on all the others."""
        return [BEST, ENSEMBLE] if self.search.ensemble else [BEST]

    def folds(self, epochs: EpochSet, signals: str) -> dict[str, list[StudyResult]]:
        """Each method's outer folds. `signals` names `epochs.X` to the worker's cache."""
        studies = make_studies(epochs, signals, self.spaces, self.cv, self.search)
        searched = {}
        for method, (*outer_studies, _final) in studies.items():
            searched[method] = [self._result(epochs, study) for study in outer_studies]

        by_fold = list(zip(*searched.values(), strict=True))
        n_classes = len(epochs.classes)
        combined = {}
        for method in self.pooled:
            combined[method] = [combine(method, fold, epochs.y, n_classes) for fold in by_fold]
        return combined | searched

    def _result(self, epochs: EpochSet, study: Study) -> StudyResult:
        if not borrows(study.method.space):
            return _run_whole(epochs, study, self.search)
        own = Participant(epochs.subject, study.fingerprint, tuple(epochs.y), study.aligned)
        parts = [own.part({own.key: epochs})]
        parts += [lender.part(self.lenders_epochs) for lender in self.lenders]
        borrowing = replace(study, participants=Participants(epochs, (own,), self.lenders))
        return _run_whole(epochs, borrowing, self.search, parts)


def _run_whole(
    epochs: EpochSet, study: Study, search: SearchSpec, parts: Sequence[Part] = ()
) -> StudyResult:
    """Run a study from its first trial to its result, and record nothing."""
    *_, last_report = run_study(epochs, study, (), search.cache_mb * 2**20, parts)
    assert last_report.result is not None
    return last_report.result


def shuffled(
    epochs: EpochSet, seed: int, number: int, assignment: Assignment | None = None
) -> EpochSet:
    """The epochs under one shuffle of their units' classes. `assignment` saves finding it anew."""
    y = shuffled_labels(assignment or assignment_of(epochs), epochs.subject, seed, number)
    return replace(epochs, y=y)


def shuffled_labels(assignment: Assignment, subject: str, seed: int, number: int) -> Array:
    """A subject's labels under the shuffle of this number."""
    return assignment.shuffle(np.random.default_rng([seed, number, int(digest(subject), 16)]))


def run_shuffle(
    epochs: EpochSet,
    procedure: Procedure,
    fingerprint: str,
    number: int,
    assignment: Assignment | None = None,
) -> Iterator[ShuffleRecord]:
    """Yield the record of one shuffle. Its folds are drawn anew, as the true labels' were."""
    assignment = assignment or assignment_of(epochs)
    relabelled = shuffled(epochs, procedure.cv.seed, number, assignment)
    try:
        folds = procedure.folds(relabelled, fingerprint)
    except InputError:  # the shuffle left a fold without a class to train on
        yield ShuffleRecord(number, dict.fromkeys(procedure.pooled))
        return
    metric = METRICS[permutation_metric(procedure.search.metric, assignment)]
    scores = {}
    for method in procedure.pooled:
        scores[method] = nested_score(folds[method], metric, relabelled.y, len(epochs.classes))
    yield ShuffleRecord(number, scores)


def rescored_shuffle(
    folds: Mapping[str, Sequence[StudyResult]],
    y: Array,
    metric: Metric,
    n_classes: int,
    number: int,
) -> ShuffleRecord:
    """The record of a shuffle `y` of a person whom the models of `folds` have not met.

    No label of theirs reaches those models, so a new search would make the same predictions.
    """
    scores: dict[str, float | None] = {}
    for method, (fold,) in folds.items():
        scores[method] = None
        if not fold.error:
            scores[method] = all_metrics(y[fold.test], np.array(fold.decisions), n_classes)[
                metric.name
            ]
    return ShuffleRecord(number, scores)


def run_before_cue(_: EpochSet, procedure: Procedure, early: EpochSet) -> Iterator[BeforeCueRecord]:
    """Yield the record of the search on `early`, which holds what precedes each cue."""
    # The ensemble, if there is one, is the likelier to find what is there.
    folds = procedure.folds(early, early.fingerprint())[procedure.pooled[-1]]
    yield _before_cue_record(folds, early)


def run_cohort_before_cue(
    subjects: Mapping[str, EpochSet],
    studies: Sequence[Study],
    search: SearchSpec,
    early: EpochSet,
    start: int,
) -> Iterator[BeforeCueRecord]:
    """As `run_before_cue`, from each method's study of the fold that tests one subject.

    `early` describes that subject's epochs, which begin at `start` among the cohort's.
    """
    n_classes = len(early.classes)
    shares = []
    for study in studies:
        assert study.participants is not None
        labels, parts = study.participants.labels, study.participants.parts(subjects)
        result = _run_whole(labels, study, search, parts)
        shares.append(share_of(result, early.subject, start, early.y, n_classes))
    fold = combine(ENSEMBLE if search.ensemble else BEST, shares, early.y, n_classes)
    yield _before_cue_record([fold], early)


def _before_cue_record(folds: Sequence[StudyResult], early: EpochSet) -> BeforeCueRecord:
    for fold in folds:
        if fold.error:
            return BeforeCueRecord(skipped=f"The search before the cue failed: {fold.error}")
    tested, predicted = outer_predictions(folds)
    truth, distinct = early.y[tested], np.unique(tested)
    present, counts = np.unique(early.y[distinct], return_counts=True)
    recalls = [np.mean(predicted[truth == label] == label) for label in present]
    return BeforeCueRecord(
        seconds=early.X.shape[2] / early.sfreq,
        accuracy=float(np.mean(predicted == truth)),
        counts=tuple(counts.tolist()),
        balanced_accuracy=float(np.mean(recalls)),
        units=assignment_of(early).independent_counts(distinct),
    )
