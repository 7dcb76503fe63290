"""Run a trial's learned stages over a study's inner folds, computing nothing twice.

`search.parts` runs the stages before the first learned one. From there on only the study's training
epochs are in reach, and a stage has an output in each inner fold: it is fitted on the fold's
training epochs, and applied to all the study's. Asking for a stage's outputs asks for those of the
stage before it, back to the last one that the cache holds. `search.keys` says when it holds one.

In a trial that borrows, the lenders' rows follow the study's own. They are in every fold's training
set and in the refit, and are never scored.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bcisearch.maths.weighted import Weights
from bcisearch.methods.borrowing import epoch_weights
from bcisearch.methods.one_vs_rest import ByClass
from bcisearch.methods.stages import Array, State, apply_chain, array_of, call, fit_chain, reads
from bcisearch.methods.steps.folds import shared_input
from bcisearch.search.cache import CachePool, size_of
from bcisearch.search.keys import (
    AppliedKey,
    Chain,
    OutputsKey,
    StageKey,
    StateKey,
    SummaryKey,
    digest_of,
)
from bcisearch.search.parts import StudyEpochs, is_view

_ALWAYS_HELD = 2**26  # bytes of a stage's outputs that are held together, however small the cap


class _OnDemand(Sequence[Any]):
    """Outputs too large to hold for all folds at once: each is computed when it is read."""

    def __init__(self, compute: Callable[[int], Any], n_folds: int) -> None:
        self._compute, self._folds = compute, range(n_folds)

    def __len__(self) -> int:
        return len(self._folds)

    def __getitem__(self, fold: Any) -> Any:
        return self._compute(self._folds[fold])


class _TrainingSet(NamedTuple):
    """The rows of a stage's input that it is fitted on, with their labels and weights."""

    rows: Array
    y: Array
    weights: Weights


def _n_features(x: Any) -> int:
    """The number of features; of channels, where a classifier takes the epochs themselves."""
    return array_of(x).shape[1]


def _with_rows(output: Any, rows: Array, values: Any) -> Any:
    """A copy of a stage's output, with `values` in these rows."""
    if isinstance(output, ByClass):
        pairs = zip(output.parts, values.parts, strict=True)
        return ByClass(tuple(_with_rows(part, rows, new) for part, new in pairs))
    output = np.array(output)
    output[rows] = values
    return output


def _key_of_function(chain: Chain, place: int, function: Callable[..., Any]) -> StageKey:
    """A stage's key with only the parameters that this one of its functions reads."""
    values = [chain.settings[place][name] for name in reads(function)]
    return chain.keys[place]._replace(values=tuple(values))


class Evaluator:
    """Cross-validates and refits chains on a study's training epochs.

    `y` has those epochs' labels. `train` has a boolean row for each inner fold, true at the fold's
    training epochs. A pruner cuts the folds into rungs, and each `rung` has an evaluator.
    Throughout, `place` is a stage's index in its chain.
    """

    def __init__(self, epochs: StudyEpochs, y: Array, train: Array, rung: int = 0) -> None:
        self._epochs, self._cache = epochs, epochs.cache
        self._y, self._train, self._rung = y, train, rung

    def cross_validate(self, chain: Chain) -> tuple[Array, float]:
        """Each fold's decisions by epoch, and the classifier's mean number of features.

        Those on a fold's own training epochs mean nothing: they may not have been computed.
        """
        last = len(chain.stages) - 1
        features = self._outputs(chain, last - 1)
        if chain.stages[last].fit_folds is not None and chain.lenders is None:
            features = list(features)  # it reads them more than once
            decisions = self._all_folds_at_once(chain, last, features)
            if decisions is not None:
                return np.asarray(decisions), sum(map(_n_features, features)) / len(features)
        decisions, n_features = [], []
        for fold, x in enumerate(features):
            decisions.append(self._held_out_decisions(chain, fold, x))
            n_features.append(_n_features(x))
        return np.asarray(decisions), sum(n_features) / len(n_features)

    def refit(self, chain: Chain) -> dict[str, State]:
        """Each stage's state after a fit on all the study's training epochs, as the estimator's."""
        x = self._epochs.training_output(chain)
        _, y, weights = self._training_set(chain, np.ones(len(self._y), dtype=bool))
        learned = fit_chain(chain.stages[chain.n_per_epoch :], x, y, chain.settings[0], weights)
        return self._epochs.states(chain) | learned

    def decide(self, chain: Chain, states: Mapping[str, State], rows: Array) -> Array:
        """A fitted model's decisions on any rows of the parts."""
        x = self._epochs.output(chain, rows)
        return apply_chain(chain.stages[chain.n_per_epoch :], x, states, chain.settings[0])

    def _training_set(self, chain: Chain, own: Array) -> _TrainingSet:
        """The study's epochs where `own` is true; and the lenders', if the chain borrows."""
        if chain.lenders is None:
            return _TrainingSet(own, self._y[own], None)
        lent_y = self._epochs.lent_y
        return _TrainingSet(
            rows=np.concatenate([own, np.ones(len(lent_y), dtype=bool)]),
            y=np.concatenate([self._y[own], lent_y]),
            weights=epoch_weights(own.sum(), len(lent_y), chain.settings[0]["borrow"]),
        )

    def _held_out_decisions(self, chain: Chain, fold: int, x: Any) -> Array:
        """The classifier's decisions in one fold, with zeros at the fold's training epochs."""
        classifier, settings, train = chain.stages[-1], chain.settings[-1], self._train[fold]
        rows, y, weights = self._training_set(chain, train)
        state = classifier.learn(x[rows], y, settings, weights)
        held_out = np.asarray(classifier.run(x[~rows], state, settings))
        decisions = np.zeros((len(train), *held_out.shape[1:]))
        decisions[~train] = held_out
        return decisions

    def _outputs(self, chain: Chain, place: int) -> Sequence[Any]:
        """A stage's output in every fold, from the cache if it is there."""
        if place < chain.n_per_epoch:
            return [self._epochs.training_output(chain)] * len(self._train)
        key = OutputsKey(self._rung, chain.keys[place])
        outputs = self._cache.get(CachePool.FOLDS, key)
        if outputs is not None:
            return outputs
        inputs = self._outputs(chain, place - 1)
        outputs = self._all_folds_at_once(chain, place, inputs)
        if outputs is None:
            outputs = self._fold_by_fold(chain, place, inputs)
        if not isinstance(outputs, list):  # computed on demand, so there is nothing to keep
            return outputs
        is_view_of_input = isinstance(inputs, list) and is_view(outputs[0], inputs[0])
        if not is_view_of_input:
            self._cache.put(CachePool.FOLDS, key, outputs)
        return outputs

    def _all_folds_at_once(self, chain: Chain, place: int, inputs: Sequence[Any]) -> Any:
        """The outputs by one of the stage's shortcuts. None if it has none, or they decline."""
        if chain.lenders is not None:  # the shortcuts take no weights
            return None
        stage, settings = chain.stages[place], chain.settings[place]
        if stage.fit_folds is not None:
            outputs = call(stage.fit_folds, settings, inputs, self._y, self._train)
            if outputs is not None:
                return outputs
        if stage.apply_folds is not None and shared_input(inputs) is not None:
            return self._apply_together(chain, place, inputs)
        return None

    def _fold_by_fold(self, chain: Chain, place: int, inputs: Sequence[Any]) -> Sequence[Any]:
        """The outputs by `fit` and `apply`: as a list, or on demand if that would be too large."""
        stage, settings = chain.stages[place], chain.settings[place]

        def output_in(fold: int) -> Any:
            x = inputs[fold]
            state = self._state(chain, place, fold, inputs, x) if stage.fit else {}
            output = stage.run(x, state, settings)
            if stage.apply_training is None:
                return output
            rows = self._training_set(chain, self._train[fold]).rows
            return _with_rows(output, rows, stage.run(x[rows], state, settings, training=True))

        n_folds, first = len(inputs), output_in(0)
        if size_of(first) * n_folds > max(_ALWAYS_HELD, self._cache.cap // 4):
            return _OnDemand(output_in, n_folds)
        return [first, *map(output_in, range(1, n_folds))]

    def _apply_together(self, chain: Chain, place: int, inputs: Sequence[Any]) -> list[Any]:
        """The outputs by `apply_folds`, where all folds have the same input.

        Trials that learn the same state, as under any large penalty, share its output.
        """
        stage, x = chain.stages[place], inputs[0]
        assert stage.apply_folds is not None
        applied = _key_of_function(chain, place, stage.apply)
        keys, outputs, missing = [], {}, {}
        for fold in range(len(inputs)):
            state = self._state(chain, place, fold, inputs, x)
            key = AppliedKey(applied, digest_of(state))
            keys.append(key)
            outputs[key] = self._cache.get(CachePool.FOLDS, key)
            if outputs[key] is None:
                missing[key] = state
        if missing:
            computed = call(stage.apply_folds, chain.settings[place], x, list(missing.values()))
            for key, output in zip(missing, computed, strict=True):
                self._cache.put(CachePool.FOLDS, key, output)
                outputs[key] = output
        return [outputs[key] for key in keys]

    def _state(self, chain: Chain, place: int, fold: int, inputs: Sequence[Any], x: Any) -> State:
        """What a stage learns in one fold. `x` is `inputs[fold]`, which may be slow to read."""
        key = StateKey(self._rung, fold, chain.keys[place])
        state = self._cache.get(CachePool.STATES, key)
        if state is not None:
            return state
        stage, settings = chain.stages[place], chain.settings[place]
        assert stage.fit is not None
        if stage.summarise is None:
            rows, y, weights = self._training_set(chain, self._train[fold])
            state = stage.learn(x[rows], y, settings, weights)
        else:
            state = call(stage.fit, settings, self._summary(chain, place, fold, inputs, x))
        self._cache.put(CachePool.STATES, key, state)
        return state

    def _summary(self, chain: Chain, place: int, fold: int, inputs: Sequence[Any], x: Any) -> Any:
        """A stage's summary of one fold. Trials that differ only in what `fit` reads share it."""
        stage, settings = chain.stages[place], chain.settings[place]
        assert stage.summarise is not None
        summarised = _key_of_function(chain, place, stage.summarise)
        key = SummaryKey(self._rung, fold, summarised)
        summary = self._cache.get(CachePool.FOLDS, key)
        if summary is not None:
            return summary
        # Only for the first fold: if the cache could not keep them all, it will not next time.
        if stage.summarise_folds is not None and fold == 0 and chain.lenders is None:
            summaries = call(stage.summarise_folds, settings, inputs, self._y, self._train)
            if summaries is not None:
                for other, summary in enumerate(summaries):
                    self._cache.put(
                        CachePool.FOLDS, SummaryKey(self._rung, other, summarised), summary
                    )
                return summaries[0]
        rows, y, weights = self._training_set(chain, self._train[fold])
        summary = stage.summary(x[rows], y, settings, weights)
        self._cache.put(CachePool.FOLDS, key, summary)
        return summary
