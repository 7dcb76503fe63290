"""A subject's whole nested search, the choice of family included, on other labels or epochs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.maths.metrics import METRICS
from bcisearch.search.combining import combine
from bcisearch.search.definition import make_studies
from bcisearch.search.feasible import FittedSpace
from bcisearch.search.nested_score import nested_score
from bcisearch.search.records import StudyResult, winning_class
from bcisearch.search.study import run_study
from bcisearch.spec import CvSpec, SearchSpec
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.text.json_values import digest


@dataclass(frozen=True)
class Procedure:
    """All that a sweep does with one subject."""

    spaces: dict[str, FittedSpace]
    cv: CvSpec
    search: SearchSpec

    @property
    def pooled(self) -> list[str]:
        return [BEST, ENSEMBLE] if self.search.ensemble else [BEST]

    def folds(self, epochs: EpochSet, signals: str) -> dict[str, list[StudyResult]]:
        """Each method's outer folds. `signals` names `epochs.X` to the worker's cache."""
        cap, found = self.search.cache_mb * 2**20, dict[str, list[StudyResult]]()
        for name, studies in make_studies(
            epochs, signals, self.spaces, self.cv, self.search
        ).items():
            reports = (
                report for study in studies[:-1] for report in run_study(epochs, study, (), cap)
            )
            found[name] = [report.result for report in reports if report.result]
        by_fold, y = list(zip(*found.values(), strict=True)), epochs.y
        pooled = {
            m: [combine(m, fold, y, len(epochs.classes)) for fold in by_fold] for m in self.pooled
        }
        return pooled | found


def shuffled(epochs: EpochSet, seed: int, number: int) -> EpochSet:
    """With its labels shuffled within each session."""
    rng, y = np.random.default_rng([seed, number, int(digest(epochs.subject), 16)]), epochs.y.copy()
    for session in np.unique(epochs.session_of):
        rows = epochs.session_of == session
        y[rows] = rng.permutation(y[rows])
    return replace(epochs, y=y)


def run_shuffle(
    epochs: EpochSet, procedure: Procedure, fingerprint: str, number: int
) -> Iterator[dict[str, Any]]:
    """The folds are drawn again for the shuffled labels, as they were for the true ones."""
    scores: dict[str, float | None] = dict.fromkeys(procedure.pooled)
    try:
        epochs = shuffled(epochs, procedure.cv.seed, number)
        found = procedure.folds(epochs, fingerprint)
        scores = {
            name: nested_score(
                found[name], METRICS[procedure.search.metric], epochs.y, len(epochs.classes)
            )
            for name in scores
        }
    except InputError:  # the shuffle left a fold without a class
        pass
    yield {"rerun": number, "scores": scores}


def run_before_cue(_: EpochSet, procedure: Procedure, early: EpochSet) -> Iterator[dict[str, Any]]:
    """`early` holds what precedes each cue."""
    folds = procedure.folds(early, early.fingerprint())[procedure.pooled[-1]]
    line: dict[str, Any] = {"rerun": "before_cue", "seconds": early.X.shape[2] / early.sfreq}
    if errors := [fold.error for fold in folds if fold.error]:
        yield line | {"skipped": f"The search before the cue failed: {errors[0]}"}
        return
    tested = np.concatenate([fold.test for fold in folds])
    said = np.array([winning_class(decision) for fold in folds for decision in fold.decisions])
    counts = np.bincount(early.y[np.unique(tested)])
    accuracy = float(np.mean(said == early.y[tested]))
    yield line | {"accuracy": accuracy, "counts": counts.tolist()}
