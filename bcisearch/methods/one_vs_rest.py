"""More than two classes from stages that know only two: one chain a class, against the rest.

Each such stage is wrapped in one that runs it for every class. The wrapped chain is a chain like
any other, so the search shares as much work in it as it does for two classes.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from bcisearch.methods.description import Description, Selection
from bcisearch.methods.stages import Array, Stage, State, reading, reads

Function = Callable[..., Any]


@dataclass(frozen=True)
class ByClass:
    """A stage's output in each class's chain."""

    parts: tuple[Any, ...]

    def __getitem__(self, epochs: Array) -> "ByClass":
        return ByClass(tuple(part[epochs] for part in self.parts))

    @property
    def nbytes(self) -> int:
        return sum(getattr(part, "nbytes", 0) for part in self.parts)

    @property
    def shape(self) -> tuple[int, int]:
        """Of features: all chains' side by side."""
        return len(self.parts[0]), sum(part.shape[1] for part in self.parts)


def _part(x: Any, k: int) -> Any:
    """Class k's input. Before the chain has branched, all classes have the same."""
    return x.parts[k] if isinstance(x, ByClass) else x


def _target(y: Array, k: int) -> Array:
    """The labels of class k against the rest, which is class 0."""
    return (y == k).astype(y.dtype)


def _state_of(state: State, k: int) -> State:
    """Class k's part of a state, whose names begin with the class's number."""
    prefix = f"{k}:"
    return {name.removeprefix(prefix): a for name, a in state.items() if name.startswith(prefix)}


def _gather(outputs: Sequence[Any], is_read_out: bool) -> Any:
    """The classes' outputs as one: scores as (epochs, classes), and all else as `ByClass`."""
    return np.stack(outputs, axis=-1) if is_read_out else ByClass(tuple(outputs))


@dataclass(frozen=True)
class _ForEachClass:
    """Makes each of a stage's functions into one that calls it once for every class."""

    n_classes: int
    is_read_out: bool

    def apply(self, function: Function) -> Function:
        def for_each(x: Any, *state: State, **settings: Any) -> Any:
            outputs = []
            for k in range(self.n_classes):
                own_state = [_state_of(state[0], k)] if state else []
                outputs.append(function(_part(x, k), *own_state, **settings))
            return _gather(outputs, self.is_read_out)

        return reading(reads(function), for_each)

    def _learn(self, function: Function, arguments: Sequence[Any], settings: Any) -> list[Any]:
        """Each class's result. `arguments` are x, y and perhaps weights; or a summary alone."""
        x, *labelled = arguments
        results = []
        for k in range(self.n_classes):
            own = [_target(labelled[0], k), *labelled[1:]] if labelled else []
            results.append(function(_part(x, k), *own, **settings))
        return results

    def summarise(self, function: Function) -> Function:
        def for_each(*arguments: Any, **settings: Any) -> ByClass:
            return ByClass(tuple(self._learn(function, arguments, settings)))

        return reading(reads(function), for_each)

    def fit(self, function: Function) -> Function:
        def for_each(*arguments: Any, **settings: Any) -> State:
            joined: State = {}
            for k, state in enumerate(self._learn(function, arguments, settings)):
                joined |= {f"{k}:{name}": values for name, values in state.items()}
            return joined

        return reading(reads(function), for_each)

    def folds(self, function: Function, is_read_out: bool) -> Function:
        """A `fit_folds` or `summarise_folds` that calls `function` for each class.

        It declines if any class's call does.
        """

        def for_each(xs: Sequence[Any], y: Array, train: Array, **settings: Any) -> Any:
            if not isinstance(xs, list):  # inputs made on demand would be made for each class
                return None
            by_class = []
            for k in range(self.n_classes):
                by_fold = function([_part(x, k) for x in xs], _target(y, k), train, **settings)
                if by_fold is None:
                    return None
                by_class.append(by_fold)
            return [_gather(fold, is_read_out) for fold in zip(*by_class, strict=True)]

        return reading(reads(function), for_each)

    def show(self, function: Function | None) -> Function:
        """Each class is described in a view of its own, and the read-out merges those."""

        def for_each(view: Description, state: State, **settings: Any) -> None:
            if self.is_read_out and not view.parts:  # the features are common to the classes
                return
            if not view.parts:
                view.parts = [
                    replace(deepcopy(view), classes=(f"not {name}", name)) for name in view.classes
                ]
            if function:
                for k, part in enumerate(view.parts):
                    function(part, _state_of(state, k), **settings)
            if self.is_read_out:
                _merge(view)

        return reading(reads(function) if function else (), for_each)


@cache  # the search tells stages apart by identity
def _wrapped(stage: Stage, n_classes: int, is_read_out: bool) -> Stage:
    """A stage of two classes as one that runs once for each of `n_classes`."""
    each = _ForEachClass(n_classes, is_read_out)
    return replace(
        stage,
        apply=each.apply(stage.apply),
        apply_training=stage.apply_training and each.apply(stage.apply_training),
        summarise=stage.summarise and each.summarise(stage.summarise),
        fit=stage.fit and each.fit(stage.fit),
        fit_folds=stage.fit_folds and each.folds(stage.fit_folds, is_read_out),
        summarise_folds=stage.summarise_folds and each.folds(stage.summarise_folds, False),
        apply_folds=None,
        show=each.show(stage.show),
        any_classes=True,
    )


def _merge(view: Description) -> None:
    """Move what each class's chain learned into `view`, under that class's name."""
    parts, view.parts = view.parts, []
    first = parts[0]
    view.span, view.channels, view.sources = first.span, first.channels, first.sources
    view.groups, view.learned_responses = first.groups, first.learned_responses
    view.responses = {} if first.learned_responses else first.responses
    view.windows, view.features, view.maps = {}, [], []
    selections, candidates = [], []
    for class_name, part in zip(view.classes, parts, strict=True):
        prefix = f"{class_name}/rest: "
        if first.learned_responses:
            view.responses |= {prefix + name: gains for name, gains in part.responses.items()}
        view.windows |= {prefix + name: spans for name, spans in part.windows.items()}
        view.features += [prefix + name for name in part.features]
        for spatial_map in part.maps:
            group = prefix + spatial_map.group if spatial_map.group else ""
            view.maps.append(replace(spatial_map, label=prefix + spatial_map.label, group=group))
        if part.selection:
            selections.append(part.selection)
            candidates += [prefix + name for name in part.selection.names]
    if selections:
        view.selection = Selection(
            selections[0].measure,
            candidates,
            np.concatenate([selection.weights for selection in selections]),
            np.concatenate([selection.kept for selection in selections]),
        )


def one_vs_rest(stages: Sequence[Stage], n_classes: int) -> list[Stage]:
    """The end of a chain, read-out included. Its output is (epochs, classes)."""
    return [_wrapped(stage, n_classes, i == len(stages) - 1) for i, stage in enumerate(stages)]
