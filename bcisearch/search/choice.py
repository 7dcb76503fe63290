"""Pick a study's winner from its trials' inner scores."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from bcisearch.methods.parameters import Int, Real
from bcisearch.search.records import Trial
from bcisearch.spec.space import Dimension, MethodSpace, Range
from bcisearch.text.json_values import plain

Cell = tuple[int | None, ...]
"""A trial's position along each searched parameter; None along one that it does not set."""

_NEIGHBOUR_WEIGHT = 0.5
_BINS = 10  # into which a continuous range is cut, to have neighbours


def choose(space: MethodSpace, trials: Sequence[Trial], selection: str) -> tuple[int, float] | None:
    """The winner's number and the score that it won by; None if every trial failed.

    Ties go to the fewest features, then to the first in the spec's order.
    """
    numbers = [number for number, trial in enumerate(trials) if trial.score is not None]
    if not numbers:
        return None
    scored = [trials[number] for number in numbers]
    if selection == "margin":
        scored = [replace(trial, score=trial.margin) for trial in scored]
    if selection == "top":
        scores = [trial.score or 0.0 for trial in scored]
    else:
        scores = smoothed_scores(space, scored)

    def tie_break(number: int) -> tuple[float | None, list[float]]:
        return trials[number].n_features, _spec_order(space, trials[number])

    top = max(scores)
    tied = [number for number, score in zip(numbers, scores, strict=True) if score == top]
    return min(tied, key=tie_break), top


def _spec_order(space: MethodSpace, trial: Trial) -> list[float]:
    """A key that sorts trials as the spec lists their values."""
    order = []
    for name, dimension in space.searched.items():
        key = space.parameters[name].key
        if key not in trial.params:
            order.append(-math.inf)
        elif isinstance(dimension, Range):
            order.append(trial.params[key])
        else:
            order.append(plain(dimension).index(trial.params[key]))
    return order


def smoothed_scores(space: MethodSpace, trials: Sequence[Trial]) -> list[float]:
    """Each score averaged with those, at half weight, that are one step away in one number."""
    cells = _cells(space, trials)
    scores = [trial.score or 0.0 for trial in trials]
    by_cell = defaultdict(list)
    for cell, score in zip(cells, scores, strict=True):
        by_cell[cell].append(score)

    smoothed = []
    for cell, score in zip(cells, scores, strict=True):
        near = list(by_cell[cell])
        for neighbour in _neighbours(cell):
            near += by_cell.get(neighbour, ())
        # `near` holds the trial's own score too, which so gets the rest of a full weight.
        total = (1 - _NEIGHBOUR_WEIGHT) * score + _NEIGHBOUR_WEIGHT * sum(near)
        weight = 1 + _NEIGHBOUR_WEIGHT * (len(near) - 1)
        smoothed.append(round(total / weight, 12))
    return smoothed


def _neighbours(cell: Cell) -> Iterator[Cell]:
    for axis, position in enumerate(cell):
        if position is None:
            continue
        for step in (-1, 1):
            yield (*cell[:axis], position + step, *cell[axis + 1 :])


def _cells(space: MethodSpace, trials: Sequence[Trial]) -> list[Cell]:
    axes = {}
    for name, dimension in space.searched.items():
        parameter = space.parameters[name]
        axes[parameter.key] = _Axis(dimension, is_numeric=isinstance(parameter.kind, Int | Real))
    cells = []
    for trial in trials:
        positions = []
        for key, axis in axes.items():
            positions.append(axis.position(trial.params[key]) if key in trial.params else None)
        cells.append(tuple(positions))
    return cells


class _Axis:
    """Numbers a parameter's values so that neighbours, and only they, are one apart."""

    def __init__(self, dimension: Dimension, is_numeric: bool) -> None:
        self._dimension = dimension
        self._choices = [] if isinstance(dimension, Range) else plain(dimension)
        self._spacing = 1 if is_numeric else 2
        if is_numeric:
            self._choices.sort(key=_numbers_first)

    def position(self, value: Any) -> int:
        dimension = self._dimension
        if not isinstance(dimension, Range):
            return self._spacing * self._choices.index(value)
        if dimension.step is not None:
            return round((value - dimension.low) / dimension.step)
        low, high = dimension.low, dimension.high
        if dimension.log:
            low, high, value = math.log(low), math.log(high), math.log(value)
        bin_width = (high - low) / _BINS
        return min(int((value - low) / bin_width), _BINS - 1)


def _numbers_first(value: Any) -> float:
    """A sort key that puts a word such as `auto` after all numbers."""
    return value if isinstance(value, int | float) else math.inf
