"""Calibrate an export's probabilities on the held-out scores of its final study."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from bcisearch.export.config import Calibration
from bcisearch.maths import voting
from bcisearch.maths.calibration import fit_temperature
from bcisearch.methods.stages import Array
from bcisearch.search.combining import Voter
from bcisearch.search.held_out import HeldOut
from bcisearch.search.records import HELD_OUT, StudyResult
from bcisearch.store.files import read_states
from bcisearch.store.reader import MethodResults, Store


def calibrate_winner(store: Store, results: MethodResults, n_classes: int) -> Calibration | None:
    """The calibration of the final study's winner. None if the sweep has no scores for it."""
    held_out = _held_out(store, results.final)
    winner = results.final.winner
    if held_out is None or winner is None or winner not in held_out.scores:
        return None
    return _fit(held_out.scores[winner], held_out, _most_confidence(store, results), n_classes)


def calibrate_ensemble(
    store: Store, results: MethodResults, members: Sequence[Voter], n_classes: int
) -> Calibration | None:
    """The calibration of the members' vote. None if the sweep lacks the scores of any of them."""
    studies = {study.id: study for study, _, _ in members}
    by_study = {name: _held_out(store, study) for name, study in studies.items()}
    scores, scales, weights = [], [], []
    for study, member, weight in members:
        held_out = by_study[study.id]
        if held_out is None or member.number not in held_out.scores:
            return None
        scores.append(held_out.scores[member.number])
        scales.append(member.scale)
        weights.append(weight)
    assert held_out is not None
    # A subject's methods have the same inner folds, so their entries line up.
    return _fit(
        voting.tally(scores, scales, weights, n_classes),
        held_out,
        _most_confidence(store, results),
        n_classes,
    )


def _held_out(store: Store, final: StudyResult) -> HeldOut | None:
    """A final study's scores on its inner test folds; None if a release before 0.3.0 ran it."""
    state = read_states(store.model_path(final.id)).get(HELD_OUT)
    return None if state is None else HeldOut.from_state(state)


def _fit(scores: Array, held_out: HeldOut, limit: float, n_classes: int) -> Calibration:
    n_epochs = len(np.unique(held_out.epochs))
    temperature = fit_temperature(scores, held_out.y, n_classes, n_epochs, limit)
    return Calibration(temperature=float(f"{temperature:.6g}"))


def _most_confidence(store: Store, results: MethodResults) -> float:
    """The highest mean confidence that the nested estimate bears out.

    The held-out scores are those that the model was chosen by, and so are too good: after a wide
    search on noise they may be right for 70% of the epochs. The nested accuracy is free of that.
    It gets one standard error of room, since a limit that is itself noisy would lower the sound
    models' confidence too.
    """
    everyones = [results]
    if store.manifest.spec.cv.outer.across_people:
        found = (store.results(name).get(results.method) for name in store.manifest.subjects)
        everyones = [own for own in found if own is not None] or everyones
    accuracies = []
    n_tested = 0
    for own in everyones:
        own_accuracy = own.mean("accuracy")
        if own_accuracy is None:
            return 1.0
        accuracies.append(own_accuracy)
        n_tested += len({epoch for fold in own.folds for epoch in fold.test})
    accuracy = fmean(accuracies)
    return accuracy + math.sqrt(accuracy * (1 - accuracy) / n_tested)
