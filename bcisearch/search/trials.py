"""Score a study's trials on its inner folds, and refit those that are chosen."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths import voting
from bcisearch.maths.metrics import Scorer, mean_defined
from bcisearch.methods.stages import Array, Layout, Signals, State
from bcisearch.search.cache import StageCache
from bcisearch.search.definition import Study
from bcisearch.search.evaluation import Chain, Evaluator
from bcisearch.search.feasible import ceilings
from bcisearch.search.pruning import is_decided, least_hopeful, rung_ends
from bcisearch.search.records import Trial
from bcisearch.search.splits import make_splits, masks_of

_SPARED = 5  # sampled trials, before there are enough to judge one against


def layout_of(epochs: EpochSet) -> Layout:
    return Layout(epochs.sfreq, epochs.tmin, epochs.channels, epochs.X.shape[2])


def reason(error: Exception) -> str:
    if isinstance(error, MemoryError):  # says nothing about the trial, so it is not recorded
        raise error
    return f"{type(error).__name__}: {error}"[:300]


def _finite(decisions: Array) -> Array:
    if not np.isfinite(decisions).all():
        raise FloatingPointError("the classifier gave a score that is not finite")
    return decisions


@dataclass
class _Runner:
    """A trial on its way through the rungs."""

    params: dict[str, Any]
    trial: Trial
    recorded: bool = False
    decisions: list[Array] = field(default_factory=list)
    features: float = 0.0
    scored: Trial | None = None
    """On the folds so far."""

    def value(self, rung: int) -> float | None:
        rungs = self.trial.rungs or []
        return rungs[rung] if rung < len(rungs) else None


class TrialRunner:
    """Evaluates a study's trials; for timing, on just the first `n_folds` inner folds."""

    def __init__(
        self, epochs: EpochSet, study: Study, cache: StageCache, n_folds: int | None = None
    ) -> None:
        self.study, self.space, self.layout = study, study.method.space, layout_of(epochs)
        rows, self.n_classes = study.split.train, len(epochs.classes)
        self._y = epochs.y[rows]
        splits = make_splits(epochs, rows, study.inner, study.seed)
        train, self._test = masks_of(splits[:n_folds], len(rows))
        self.share_of_folds = len(train) / len(splits)
        sessions = [np.array(session) for session in study.aligned]
        signals = Signals(epochs.X, epochs.sfreq, epochs.tmin, epochs.channels, sessions=sessions)
        self._ends = ends = rung_ends(len(train)) if study.pruner else [len(train)]
        cache.begin_study(study.aligned)
        self._evaluators = [
            Evaluator(signals, rows, self._y, part, cache, tag)
            for tag, part in enumerate(np.split(train, ends[:-1]))
        ]
        self._scorers = [Scorer(self._y, self._test[:end], self.n_classes) for end in ends]
        self._rivals: list[list[float]] = [[] for _ in ends[:-1]]
        self.ceilings = ceilings(self.space)
        self.seconds = 0.0

    def chain(self, params: dict[str, Any], shared: bool) -> Chain:
        family, given = self.space.family, self.space.fixed | params
        settings = family.settle(given, self.layout, self.study.seed, self.n_classes)
        return Chain(family.stages(settings), settings, self.ceilings if shared else {})

    def evaluate(self, params: dict[str, Any]) -> Trial:
        """On all inner folds."""
        runner = _Runner(params, Trial(self.space.keyed(params)))
        for rung in range(len(self._evaluators)):
            if not runner.trial.error:
                self._advance(runner, rung)
        return runner.trial

    def race(
        self, points: Sequence[dict[str, Any]], recorded: Sequence[Trial | None]
    ) -> Iterator[Trial]:
        """Evaluate points together under the pruner. Yields each new trial once its fate is known.

        A point that has a recorded trial only lends its values to the judgement of the others.
        """
        alive = [
            _Runner(params, trial or Trial(self.space.keyed(params)), trial is not None)
            for params, trial in zip(points, recorded, strict=True)
        ]
        for rung in range(len(self._evaluators)):
            last = rung == len(self._rivals)
            for runner in alive:
                if not runner.recorded:
                    self._advance(runner, rung)
                    if last or runner.trial.error:
                        yield runner.trial
            values = [(r, value) for r in alive if (value := r.value(rung)) is not None]
            if last or not values:
                return
            rivals, pruner, sampler = (
                self._rivals[rung],
                self.study.pruner,
                self.study.method.sampler,
            )
            assert pruner is not None
            rivals += [value for _, value in values]
            spared = sampler != "grid" and len(rivals) <= _SPARED
            least = -np.inf if spared else least_hopeful(pruner, rivals)
            alive = [runner for runner, value in values if value >= least]
            for runner, value in values:
                if value < least and not runner.recorded:
                    yield replace(runner.trial, pruned=True)
            if is_decided(pruner, sampler, len(alive), self._ends[rung]):
                if not alive[0].recorded:
                    yield replace(self._finished(alive[0]), folds=self._ends[rung])
                return

    def _advance(self, runner: _Runner, rung: int) -> None:
        start, trial = time.process_time(), runner.trial
        try:
            chain = self.chain(runner.params, shared=True)
            new, n_features = self._evaluators[rung].cross_validate(chain)
            runner.decisions.append(_finite(new))
            runner.features += n_features * len(new)
            decisions = np.concatenate(runner.decisions) if rung else new
            runner.scored = scored = self._scored(trial, decisions, self._scorers[rung])
            if rung < len(self._rivals):
                value = scored.margin if self.study.selection == "margin" else scored.score
                trial = replace(trial, rungs=[*(trial.rungs or []), value or 0.0])
            else:
                trial = self._finished(runner)
        except Exception as error:
            trial = replace(trial, error=reason(error))
        seconds = time.process_time() - start
        self.seconds += seconds
        runner.trial = replace(trial, seconds=round(trial.seconds + seconds, 5))

    def _finished(self, runner: _Runner) -> Trial:
        trial, scored = runner.trial, runner.scored
        if scored is None or scored.score is None:
            return replace(trial, error=f"{self.study.metric} is undefined in every inner fold")
        n_features = round(runner.features / sum(map(len, runner.decisions)), 12)
        return replace(scored, n_features=n_features, rungs=trial.rungs, seconds=trial.seconds)

    def _scored(self, trial: Trial, decisions: Array, scorer: Scorer) -> Trial:
        metric = self.study.metric
        auc = mean_defined(scorer(decisions, "auc"))
        score = auc if metric == "auc" else mean_defined(scorer(decisions, metric))
        if not self.study.margins:
            return replace(trial, score=score, auc=auc)
        test, y = self._test[: len(decisions)], self._y
        scale = voting.spread(decisions[test], y[np.nonzero(test)[1]], self.n_classes)
        right = voting.votes(decisions, scale, self.n_classes)[:, np.arange(len(y)), y]
        margin = mean_defined(scorer.mean(right, balanced=True))
        return replace(trial, score=score, auc=auc, margin=margin, scale=scale)

    def refit(self, params: dict[str, Any]) -> tuple[Chain, dict[str, State]]:
        """On all the study's training epochs."""
        chain = self.chain(params, shared=False)
        return chain, self._evaluators[0].refit(chain)

    def decide(self, chain: Chain, states: Mapping[str, State]) -> Array:
        """The only use of the outer-test epochs, by a model that is complete."""
        return _finite(self._evaluators[0].decide(chain, states, self.study.split.test))
