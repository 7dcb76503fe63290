"""Score a study's trials on its inner folds, and refit those that are chosen."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths import voting
from bcisearch.maths.folds import Folds
from bcisearch.maths.metrics import AUC, METRICS, mean_defined
from bcisearch.methods.estimator import Estimator
from bcisearch.methods.stages import Array, Layout, State
from bcisearch.search.activity import KnownFailure, watched
from bcisearch.search.cache import StageCache
from bcisearch.search.definition import Study
from bcisearch.search.evaluation import Evaluator
from bcisearch.search.feasible import ceilings
from bcisearch.search.held_out import HeldOut
from bcisearch.search.keys import Chain
from bcisearch.search.parts import Part, StudyEpochs, part_of
from bcisearch.search.pruning import fair_rung_ends
from bcisearch.search.records import Trial
from bcisearch.search.splits import masks_of

_LONGEST_REASON = 300  # characters
_EPOCHS_COMPARED = 100


def layout_of(epochs: EpochSet) -> Layout:
    """The rate, start, channels and length that all the epochs share."""
    return Layout(epochs.sfreq, epochs.tmin, epochs.channels, epochs.X.shape[2])


def failure_reason(error: Exception) -> str:
    """The text that is recorded for a failed fit.

    A MemoryError is raised again: it says nothing about the trial, and must not be replayed.
    """
    if isinstance(error, MemoryError):
        raise error
    if isinstance(error, KnownFailure):
        return str(error)
    return f"{type(error).__name__}: {error}"[:_LONGEST_REASON]


def _lent_labels(study: Study) -> list[int]:
    """The labels of all the lenders' epochs, in the lenders' order."""
    labels: list[int] = []
    for lender in study.participants.lenders if study.participants else ():
        labels += lender.y
    return labels


def _require_finite(decisions: Array) -> Array:
    if not np.isfinite(decisions).all():
        raise FloatingPointError("the classifier gave a score that is not finite")
    return decisions


@dataclass
class RunningTrial:
    """A trial on its way through the rungs."""

    params: dict[str, Any]
    """The searched parameters, under their argument names."""
    record: Trial
    """What would be stored if it stopped now."""
    decisions: list[Array] = field(default_factory=list)
    """For each rung so far, (folds, epochs) or (folds, epochs, classes)."""
    total_features: float = 0.0
    """The classifier's number of features, summed over the folds so far."""
    interim: Trial | None = None
    """The record with its scores on the folds so far."""


class TrialRunner:
    """Evaluates a study's trials on its inner folds, and refits the chosen ones.

    The folds are run in groups, called rungs, between which a pruner may stop a trial. Without a
    pruner there is one rung. For timing, `n_folds` keeps just the first few folds.

    A study across people gives their `parts`. `epochs` then describes all the parts' epochs, in
    their order, and only the shape of its `X` is read. The parts of the study's lenders come last,
    and `epochs` leaves them out.
    """

    def __init__(
        self,
        epochs: EpochSet,
        study: Study,
        cache: StageCache,
        n_folds: int | None = None,
        parts: Sequence[Part] = (),
    ) -> None:
        self.study = study
        self.space = study.method.space
        self.layout = layout_of(epochs)
        self.n_classes = len(epochs.classes)
        self.ceilings = ceilings(self.space)
        self.seconds = 0.0
        """The processor time spent so far in fitting and scoring."""
        self._keeps_scores = self.space.family is Estimator and study.split.fold is None
        self._kept_scores: dict[frozenset[tuple[str, Any]], Array] = {}

        rows = study.split.train
        self._y = epochs.y[rows]
        splits = study.inner.split(epochs, rows, study.seed)
        train_masks, self._test_masks = masks_of(splits[:n_folds], len(rows))
        self.share_of_folds = len(train_masks) / len(splits)
        counts = Folds(self._y, self._test_masks, self.n_classes).counts
        self.rung_ends = fair_rung_ends(study.pruner, counts)
        """The number of folds that have been run at the end of each rung."""

        parts = parts or [part_of(epochs, study.fingerprint, study.aligned)]
        study_epochs = StudyEpochs(parts, rows, cache, _lent_labels(study))
        self._evaluators = []
        self._folds_so_far = []
        start = 0
        for rung, end in enumerate(self.rung_ends):
            masks = train_masks[start:end]
            self._evaluators.append(Evaluator(study_epochs, self._y, masks, rung))
            # A rung is scored together with all the folds before it.
            self._folds_so_far.append(Folds(self._y, self._test_masks[:end], self.n_classes))
            start = end

    @property
    def last_rung(self) -> int:
        return len(self.rung_ends) - 1

    def chain(self, params: dict[str, Any], shared: bool) -> Chain:
        """The stages that these parameters give, with their settings.

        If `shared`, a stage computes up to the space's largest values, so that one cached output
        serves all the smaller ones.
        """
        family = self.space.family
        given = self.space.fixed | params
        settings = family.settle(given, self.layout, self.study.seed, self.n_classes)
        return Chain.of(family, settings, self.ceilings if shared else {})

    def start(self, params: dict[str, Any]) -> RunningTrial:
        """A trial that has run no fold yet."""
        return RunningTrial(params, Trial(self.space.keyed(params)))

    def evaluate(self, params: dict[str, Any]) -> Trial:
        """A trial's record after all the inner folds. A failure is recorded, not raised."""
        return self._run_all_folds(params).record

    def held_out(self, points: Mapping[int, dict[str, Any]]) -> HeldOut:
        """These trials' scores on each inner fold's test epochs. One that fails is left out.

        They are computed again, since a trial may have been replayed from the log or have run on
        another worker. Only a user's estimator, for which nothing is cached, is spared that where
        it ran here. `points` has each one's parameters under its number.
        """
        scores = {}
        for number, params in points.items():
            kept = self._kept_scores.get(frozenset(params.items()))
            if kept is not None:
                scores[number] = kept
                continue
            running = self._run_all_folds(params)
            if not running.record.error:
                scores[number] = self._held_out_scores(running)
        _, epochs = np.nonzero(self._test_masks)
        return HeldOut(epochs, self._y[epochs], scores)

    def _held_out_scores(self, running: RunningTrial) -> Array:
        return np.concatenate(running.decisions)[self._test_masks]

    def _run_all_folds(self, params: dict[str, Any]) -> RunningTrial:
        running = self.start(params)
        for rung in range(len(self.rung_ends)):
            self.run_rung(running, rung)
            if running.record.error:
                break
        return running

    def run_rung(self, running: RunningTrial, rung: int) -> None:
        """Run one rung's folds, and bring the trial's record up to date."""
        started = time.process_time()
        try:
            with watched(self.space.name, running.record.params, rung):
                record = self._record_after(running, rung)
        except Exception as error:
            record = replace(running.record, error=failure_reason(error))
        seconds = time.process_time() - started
        self.seconds += seconds
        running.record = replace(record, seconds=round(record.seconds + seconds, 5))
        if self._keeps_scores and record.score is not None:
            self._kept_scores[frozenset(running.params.items())] = self._held_out_scores(running)

    def _record_after(self, running: RunningTrial, rung: int) -> Trial:
        """Fit and score a rung. Returns the final record, or one with a value for the pruner."""
        chain = self.chain(running.params, shared=True)
        new_decisions, n_features = self._evaluators[rung].cross_validate(chain)
        running.decisions.append(_require_finite(new_decisions))
        running.total_features += n_features * len(new_decisions)

        decisions = np.concatenate(running.decisions) if rung else new_decisions
        interim = self._with_scores(running.record, decisions, self._folds_so_far[rung])
        running.interim = interim
        if rung == self.last_rung:
            return self.final_record(running)
        value = interim.margin if self.study.selection == "margin" else interim.score
        earlier_values = running.record.rungs or []
        return replace(running.record, rungs=[*earlier_values, value or 0.0])

    def final_record(self, running: RunningTrial) -> Trial:
        """The record of a trial that ends here, scored on the folds that it has run."""
        record, interim = running.record, running.interim
        if interim is None or interim.score is None:
            return replace(record, error=f"{self.study.metric} is undefined on the inner folds")
        n_folds = sum(len(decisions) for decisions in running.decisions)
        n_features = round(running.total_features / n_folds, 12)
        return replace(interim, n_features=n_features, rungs=record.rungs, seconds=record.seconds)

    def _with_scores(self, record: Trial, decisions: Array, folds: Folds) -> Trial:
        """The record with its metric, its AUC and its margin on these folds."""
        metric = METRICS[self.study.metric]
        score = metric.overall(folds, decisions)
        # Where it chooses nothing, the AUC is a plain mean over the folds that have one.
        auc = score if metric is AUC else mean_defined(AUC.by_fold(folds, decisions))
        if not self.study.margins:
            return replace(record, score=score, auc=auc)

        scale = voting.spread(decisions[folds.test], folds.pooled.y, self.n_classes)
        votes = voting.votes(decisions, scale, self.n_classes)
        votes_for_true_class = votes[:, np.arange(len(self._y)), self._y]
        if folds.lopsided:
            margins = folds.pooled.balanced_mean(folds.pool(votes_for_true_class))
        else:
            margins = folds.balanced_mean(votes_for_true_class)
        return replace(record, score=score, auc=auc, margin=mean_defined(margins), scale=scale)

    def refit(self, params: dict[str, Any]) -> tuple[Chain, dict[str, State]]:
        """A chain and its stages' states, fitted on all the study's training epochs."""
        chain = self.chain(params, shared=False)
        return chain, self._evaluators[0].refit(chain)

    def repeats(self, params: dict[str, Any], states: Mapping[str, State]) -> bool:
        """Whether a second refit scores some training epochs as the one with these states does."""
        chain, second_states = self.refit(params)
        epochs = self.study.split.train[:_EPOCHS_COMPARED]
        first = self._evaluators[0].decide(chain, states, epochs)
        second = self._evaluators[0].decide(chain, second_states, epochs)
        return np.allclose(first, second, rtol=1e-6, atol=1e-9, equal_nan=True)

    def decide(self, chain: Chain, states: Mapping[str, State]) -> Array:
        """A refitted model's decisions on the outer-test epochs. Nothing else reads those."""
        decisions = self._evaluators[0].decide(chain, states, self.study.split.test)
        return _require_finite(decisions)
