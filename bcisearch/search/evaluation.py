"""Run a family's stages over a study's inner folds, computing nothing twice.

Stages before the first learned one see single epochs and no labels, so they run once on all of a
subject's epochs. From there on, only the study's training epochs are in reach.
"""

import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from bcisearch.methods.one_vs_rest import ByClass
from bcisearch.methods.stages import (
    Array,
    Settings,
    Signals,
    Stage,
    State,
    apply_chain,
    call,
    fit_chain,
    parameters_of,
    reads,
)
from bcisearch.methods.steps.folds import shared_input
from bcisearch.search.cache import StageCache, size_of


class Chain:
    """One configuration's stages, each with a key for all that decides its output."""

    def __init__(self, stages: Sequence[Stage], settings: Settings, ceilings: Settings) -> None:
        self.stages = stages
        self.settings: list[Settings] = []
        self.keys: list[Hashable] = []
        key: Hashable = None
        for stage in stages:
            raised = {name: ceilings[name] for name in stage.up_to if name in ceilings}
            own = {**settings, **raised} if raised else settings
            key = (key, stage, *(own[name] for name in parameters_of(stage)))
            self.settings.append(own)
            self.keys.append(key)
        self.n_shared = next(i for i, stage in enumerate(stages) if not stage.per_epoch)


class _OnDemand(Sequence[Any]):
    """Outputs too large to hold for all folds at once: each is computed when it is read."""

    def __init__(self, compute: Callable[[int], Any], count: int) -> None:
        self._compute, self._folds = compute, range(count)

    def __len__(self) -> int:
        return len(self._folds)

    def __getitem__(self, fold: Any) -> Any:
        return self._compute(self._folds[fold])


def is_view(output: Any, source: Any) -> bool:
    """A view costs nothing to make again, and would keep its source alive outside the cap."""
    a, b = (x.data if isinstance(x, Signals) else x for x in (output, source))
    return isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and np.may_share_memory(a, b)


def _width(x: Any) -> int:
    """The number of features; of channels, where a classifier takes the epochs themselves."""
    return (x.data if isinstance(x, Signals) else x).shape[1]


def _content(state: State) -> bytes:
    digest = hashlib.sha256()
    for name, values in state.items():
        digest.update(f"{name}{values.dtype}{values.shape}".encode() + values.tobytes())
    return digest.digest()


def _with_rows(output: Any, rows: Array, values: Any) -> Any:
    if isinstance(output, ByClass):
        pairs = zip(output.parts, values.parts, strict=True)
        return ByClass(tuple(_with_rows(part, rows, new) for part, new in pairs))
    output = np.array(output)
    output[rows] = values
    return output


class Evaluator:
    """A study's training epochs `rows`, split by the boolean rows of `train`.

    Several may share a study's cache, each under a `tag` of its own.
    """

    def __init__(
        self, signals: Signals, rows: Array, y: Array, train: Array, cache: StageCache, tag: int = 0
    ) -> None:
        self._signals, self._rows, self._y = signals, rows, y
        self._train, self._cache, self._tag = train, cache, tag

    def cross_validate(self, chain: Chain) -> tuple[Array, float]:
        """Each fold's decisions by epoch, and the classifier's mean number of features.

        Those on a fold's own training epochs mean nothing: they may not have been computed.
        """
        last = len(chain.stages) - 1
        features = list(self._outputs(chain, last - 1))
        decisions = np.asarray(self._advance(chain, last, features))
        return decisions, sum(_width(x) for x in features) / len(features)

    def refit(self, chain: Chain) -> dict[str, State]:
        """Fit on all the study's training epochs, as the estimator would."""
        x = self._outputs(chain, chain.n_shared - 1)[0]
        return fit_chain(chain.stages[chain.n_shared :], x, self._y, chain.settings[0])

    def decide(self, chain: Chain, states: Mapping[str, State], epochs: Array) -> Array:
        """A fitted model's decisions on any of the subject's epochs."""
        x = self._shared(chain, chain.n_shared - 1)[epochs]
        return apply_chain(chain.stages[chain.n_shared :], x, states, chain.settings[0])

    def _shared(self, chain: Chain, i: int) -> Any:
        if i < 0:
            return self._signals
        pool = "epochs" if i == chain.n_shared - 1 else "steps"
        output = self._cache.get(pool, chain.keys[i])
        if output is None:
            source = self._shared(chain, i - 1)
            output = chain.stages[i].run(source, {}, chain.settings[i])
            if not is_view(output, source):
                self._cache.put(pool, chain.keys[i], output)
        return output

    def _outputs(self, chain: Chain, i: int) -> Sequence[Any]:
        """Stage i's output in every fold."""
        if i < chain.n_shared:
            output = self._cache.get("folds", ("rows", chain.keys[i]))
            if output is None:
                output = self._shared(chain, i)[self._rows]
                self._cache.put("folds", ("rows", chain.keys[i]), output)
            return [output] * len(self._train)
        key = ("outputs", self._tag, chain.keys[i])
        outputs = self._cache.get("folds", key)
        if outputs is None:
            inputs = self._outputs(chain, i - 1)
            outputs = self._advance(chain, i, inputs)
            if isinstance(outputs, list) and not (
                isinstance(inputs, list) and is_view(outputs[0], inputs[0])
            ):
                self._cache.put("folds", key, outputs)
        return outputs

    def _advance(self, chain: Chain, i: int, inputs: Sequence[Any]) -> Sequence[Any]:
        stage, settings = chain.stages[i], chain.settings[i]
        if stage.fit_folds is not None:
            outputs = call(stage.fit_folds, settings, inputs, self._y, self._train)
            if outputs is not None:
                return outputs
        if stage.apply_folds is not None and (shared := shared_input(inputs)) is not None:
            return self._applied(chain, i, inputs, shared)

        def compute(fold: int) -> Any:
            x = inputs[fold]
            state = self._state(chain, i, fold, inputs, x) if stage.fit else {}
            if i == len(chain.stages) - 1:
                others = ~self._train[fold]
                decisions = np.asarray(stage.run(x[others], state, settings))
                return _with_rows(np.zeros((len(others), *decisions.shape[1:])), others, decisions)
            output = stage.run(x, state, settings)
            if stage.apply_training is not None:
                train = self._train[fold]
                output = _with_rows(output, train, stage.run(x[train], state, settings, True))
            return output

        first, count = compute(0), len(inputs)
        if size_of(first) * count > max(2**26, self._cache.cap // 4):
            return _OnDemand(compute, count)
        return [first, *map(compute, range(1, count))]

    def _applied(self, chain: Chain, i: int, inputs: Sequence[Any], x: Any) -> list[Any]:
        """Each fold's output. Trials that learn the same, as under any large penalty, share it."""
        stage, settings = chain.stages[i], chain.settings[i]
        assert stage.apply_folds is not None
        states = [self._state(chain, i, fold, inputs, x) for fold in range(len(inputs))]
        source = ("applied", chain.keys[i - 1], stage, *map(settings.get, reads(stage.apply)))
        keys = [(source, _content(state)) for state in states]
        outputs = {key: self._cache.get("folds", key) for key in keys}
        if new := {k: state for k, state in zip(keys, states, strict=True) if outputs[k] is None}:
            found = call(stage.apply_folds, settings, x, list(new.values()))
            for key, output in zip(new, found, strict=True):
                self._cache.put("folds", key, output)
                outputs[key] = output
        return [outputs[key] for key in keys]

    def _state(self, chain: Chain, i: int, fold: int, inputs: Sequence[Any], x: Any) -> State:
        stage, settings, train = chain.stages[i], chain.settings[i], self._train[fold]
        assert stage.fit is not None
        if i == len(chain.stages) - 1:
            return stage.learn(x[train], self._y[train], settings)
        key = (self._tag, fold, chain.keys[i])
        state = self._cache.get("states", key)
        if state is None:
            if stage.summarise is None:
                state = stage.learn(x[train], self._y[train], settings)
            else:
                state = call(stage.fit, settings, self._summary(chain, i, fold, inputs, x))
            self._cache.put("states", key, state)
        return state

    def _summary(self, chain: Chain, i: int, fold: int, inputs: Sequence[Any], x: Any) -> Any:
        stage, settings, train = chain.stages[i], chain.settings[i], self._train[fold]
        assert stage.summarise is not None
        read = tuple(settings[name] for name in reads(stage.summarise))
        key = ("summary", self._tag, chain.keys[i - 1], stage, read)
        summary = self._cache.get("folds", (key, fold))
        if summary is not None:
            return summary
        # Only for the first fold: if the cache could not keep them all, it will not next time.
        if stage.summarise_folds is not None and fold == 0:
            summaries = call(stage.summarise_folds, settings, inputs, self._y, self._train)
            if summaries is not None:
                for other, each in enumerate(summaries):
                    self._cache.put("folds", (key, other), each)
                return summaries[0]
        summary = call(stage.summarise, settings, x[train], self._y[train])
        self._cache.put("folds", (key, fold), summary)
        return summary
