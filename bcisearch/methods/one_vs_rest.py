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
    return x.parts[k] if isinstance(x, ByClass) else x


def _target(y: Array, k: int) -> Array:
    return (y == k).astype(y.dtype)


def _state_of(state: State, k: int) -> State:
    prefix = f"{k}:"
    return {name.removeprefix(prefix): a for name, a in state.items() if name.startswith(prefix)}


@cache
def _wrapped(stage: Stage, n_classes: int, last: bool) -> Stage:
    classes = range(n_classes)

    def gather(parts: Sequence[Any]) -> Any:
        return np.stack(parts, axis=-1) if last else ByClass(tuple(parts))

    def applying(function: Callable[..., Any]) -> Callable[..., Any]:
        def apply(x: Any, *state: State, **settings: Any) -> Any:
            states = [[_state_of(s, k) for s in state] for k in classes]
            return gather([function(_part(x, k), *states[k], **settings) for k in classes])

        return reading(reads(function), apply)

    def per_class(function: Any, x: Any, y: Sequence[Array], settings: Any) -> list[Any]:
        return [function(_part(x, k), *(_target(v, k) for v in y), **settings) for k in classes]

    def summarise(x: Any, y: Array, **settings: Any) -> ByClass:
        return ByClass(tuple(per_class(stage.summarise, x, [y], settings)))

    def fit(x: Any, *y: Array, **settings: Any) -> State:
        states = per_class(stage.fit, x, y, settings)
        return {f"{k}:{name}": a for k, state in enumerate(states) for name, a in state.items()}

    def all_folds(function: Any, join: Callable[[Any], Any]) -> Any:
        def run(xs: Sequence[Any], y: Array, train: Array, **settings: Any) -> Any:
            outputs = []
            for k in classes if isinstance(xs, list) else ():
                folds = function([_part(x, k) for x in xs], _target(y, k), train, **settings)
                if folds is None:
                    return None
                outputs.append(folds)
            return [join(fold) for fold in zip(*outputs, strict=True)] or None

        return function and reading(reads(function), run)

    def show(view: Description, state: State, **settings: Any) -> None:
        if last and not view.parts:  # only the read-out is by class, and the features are common
            return
        view.parts = view.parts or [
            replace(deepcopy(view), classes=(f"not {name}", name)) for name in view.classes
        ]
        if stage.show:
            for k, part in enumerate(view.parts):
                stage.show(part, _state_of(state, k), **settings)
        if last:
            _merge(view)

    return replace(
        stage,
        apply=applying(stage.apply),
        apply_training=stage.apply_training and applying(stage.apply_training),
        summarise=stage.summarise and reading(reads(stage.summarise), summarise),
        fit=stage.fit and reading(reads(stage.fit), fit),
        fit_folds=all_folds(stage.fit_folds, gather),
        summarise_folds=all_folds(stage.summarise_folds, ByClass),
        apply_folds=None,
        show=reading(reads(stage.show), show) if stage.show else show,
        any_classes=True,
    )


def _merge(view: Description) -> None:
    """What each class's chain learned goes into `view`, under that class's name."""
    parts, view.parts = dict(zip(view.classes, view.parts, strict=True)), []
    first = next(iter(parts.values()))
    view.span, view.channels, view.sources = first.span, first.channels, first.sources
    view.responses, view.learned_responses = first.responses, first.learned_responses
    view.groups = first.groups

    def named(of: Callable[[Description], Any]) -> list[tuple[str, Any]]:
        return [(f"{c}/rest: {name}", v) for c, part in parts.items() for name, v in of(part)]

    def names(of: Callable[[Description], list[str]]) -> list[str]:
        return [name for name, _ in named(lambda part: zip(of(part), of(part), strict=True))]

    if first.learned_responses:
        view.responses = dict(named(lambda part: part.responses.items()))
    view.windows = dict(named(lambda part: part.windows.items()))
    view.features = names(lambda part: part.features)
    groups = names(lambda part: [m.group for m in part.maps])
    view.maps = [
        replace(m, label=label, group=m.group and group)
        for (label, m), group in zip(
            named(lambda part: ((m.label, m) for m in part.maps)), groups, strict=True
        )
    ]
    if selections := [part.selection for part in parts.values() if part.selection]:
        view.selection = Selection(
            selections[0].measure,
            names(lambda part: part.selection.names if part.selection else []),
            np.concatenate([selection.weights for selection in selections]),
            np.concatenate([selection.kept for selection in selections]),
        )


def one_vs_rest(stages: Sequence[Stage], n_classes: int) -> list[Stage]:
    """The end of a chain, read-out included. Its output is (epochs, classes)."""
    return [_wrapped(stage, n_classes, i == len(stages) - 1) for i, stage in enumerate(stages)]
