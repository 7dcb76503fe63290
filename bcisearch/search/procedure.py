"""A subject's whole nested search in one process, to be run again on other labels or epochs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bcisearch.eeg.assignment import Assignment, assignment_of
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.maths.metrics import METRICS
from bcisearch.search.combining import combine
from bcisearch.search.definition import Study, make_studies
from bcisearch.search.feasible import FittedSpace
from bcisearch.search.nested_score import nested_score, outer_predictions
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
        *_, last_report = run_study(epochs, study, (), self.search.cache_mb * 2**20)
        assert last_report.result is not None
        return last_report.result


def shuffled(
    epochs: EpochSet, seed: int, number: int, assignment: Assignment | None = None
) -> EpochSet:
    """The epochs under one shuffle of their units' classes. `assignment` saves finding it anew."""
    rng = np.random.default_rng([seed, number, int(digest(epochs.subject), 16)])
    return replace(epochs, y=(assignment or assignment_of(epochs)).shuffle(rng))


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


def run_before_cue(_: EpochSet, procedure: Procedure, early: EpochSet) -> Iterator[BeforeCueRecord]:
    """Yield the record of the search on `early`, which holds what precedes each cue."""
    # The ensemble, if there is one, is the likelier to find what is there.
    folds = procedure.folds(early, early.fingerprint())[procedure.pooled[-1]]
    for fold in folds:
        if fold.error:
            yield BeforeCueRecord(skipped=f"The search before the cue failed: {fold.error}")
            return
    tested, predicted = outer_predictions(folds)
    truth, distinct = early.y[tested], np.unique(tested)
    present, counts = np.unique(early.y[distinct], return_counts=True)
    recalls = [np.mean(predicted[truth == label] == label) for label in present]
    yield BeforeCueRecord(
        seconds=early.X.shape[2] / early.sfreq,
        accuracy=float(np.mean(predicted == truth)),
        counts=tuple(counts.tolist()),
        balanced_accuracy=float(np.mean(recalls)),
        units=assignment_of(early).independent_counts(distinct),
    )
