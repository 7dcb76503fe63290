"""Pick a study's winner from its trials' inner scores."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from bcisearch.methods.parameters import Int, Real
from bcisearch.search.records import Trial
from bcisearch.spec.space import Dimension, MethodSpace, Range
from bcisearch.text.json_values import plain

_NEIGHBOUR_WEIGHT = 0.5
_BINS = 10  # into which a continuous range is cut, to have neighbours


def _spec_order(space: MethodSpace, trial: Trial) -> list[float]:
    return [
        value if isinstance(dimension, Range) else plain(dimension).index(value)
        for dimension, value in zip(space.searched.values(), trial.params.values(), strict=True)
    ]


def _positions(dimension: Dimension, ordered: bool) -> Callable[[Any], int]:
    """Numbers the values so that neighbours, and only they, are one apart."""
    if not isinstance(dimension, Range):
        choices = plain(dimension)
        if ordered:
            choices.sort(key=lambda value: value if isinstance(value, int | float) else math.inf)
        return lambda value: choices.index(value) * (1 if ordered else 2)
    low, high, step = dimension.low, dimension.high, dimension.step
    if step is not None:
        return lambda value: round((value - low) / step)
    scale: Any = math.log if dimension.log else float
    width = (scale(high) - scale(low)) / _BINS
    return lambda value: min(int((scale(value) - scale(low)) / width), _BINS - 1)


def smoothed_scores(space: MethodSpace, trials: Sequence[Trial]) -> list[float]:
    """Each score averaged with those, at half weight, that are one step away in one number."""
    known = space.parameters
    numberings = [
        _positions(dimension, isinstance(known[name].kind, Int | Real))
        for name, dimension in space.searched.items()
    ]
    places = [
        tuple(
            number(value) for number, value in zip(numberings, trial.params.values(), strict=True)
        )
        for trial in trials
    ]
    found = defaultdict(list)
    for place, trial in zip(places, trials, strict=True):
        found[place].append(trial.score or 0.0)
    smoothed = []
    for place, trial in zip(places, trials, strict=True):
        steps = [
            (*place[:i], at + step, *place[i + 1 :])
            for i, at in enumerate(place)
            for step in (-1, 1)
        ]
        near = [score for other in (place, *steps) for score in found.get(other, ())]
        total = (1 - _NEIGHBOUR_WEIGHT) * (trial.score or 0.0) + _NEIGHBOUR_WEIGHT * sum(near)
        smoothed.append(round(total / (1 + _NEIGHBOUR_WEIGHT * (len(near) - 1)), 12))
    return smoothed


def choose(space: MethodSpace, trials: Sequence[Trial], selection: str) -> tuple[int, float] | None:
    """The winner's number and the score that it won by; None if every trial failed.

    Ties go to the fewest features, then to the first in the spec's order.
    """
    numbers = [i for i, trial in enumerate(trials) if trial.score is not None]
    if not numbers:
        return None
    good = [trials[i] for i in numbers]
    if selection == "margin":
        good = [replace(trial, score=trial.margin) for trial in good]
    scores = [t.score or 0.0 for t in good] if selection == "top" else smoothed_scores(space, good)
    top = max(scores)
    tied = [i for i, score in zip(numbers, scores, strict=True) if score == top]
    return min(tied, key=lambda i: (trials[i].n_features, _spec_order(space, trials[i]))), top
