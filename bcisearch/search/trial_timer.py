"""What a group of trials will cost, from timing a few of them on a few inner folds.

A trial pays only for its stages from the first whose output is not cached. So the searched
parameters are sorted into *levels*, by the first stage that they change. How often the trials
change each level is counted, and one change of each is timed.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.methods.stages import Array, Signals, reads
from bcisearch.search.cache import CachePool, StageCache, size_of
from bcisearch.search.definition import Study
from bcisearch.search.grid import SearchPoint
from bcisearch.search.keys import Chain, StageKey
from bcisearch.search.parts import Part, is_view, part_of
from bcisearch.search.pruning import forecast
from bcisearch.search.trials import TrialRunner

_MOST_VALUES_TRIED = 20  # of one parameter, in search of a possible change
_TIMED_AGAIN = 1.0  # seconds: a shorter stage is timed twice
_SHORT_FOLD = 1.5  # seconds: more folds are timed even if the time allowed has run out


class _Level(NamedTuple):
    """The first stage that a parameter changes. Levels sort in the order of the chain."""

    place: int
    keeps_summary: bool
    """Whether the stage's summary stays as it was, so that only its `fit` runs again."""


class Output(NamedTuple):
    """Stands for a per-epoch stage's output for one subject. A view has no bytes."""

    key: Hashable
    seconds: float
    nbytes: int


@dataclass(frozen=True)
class Timing:
    """What the trials cost in seconds, as seen from one of them."""

    folds: float
    """The learned stages of all the trials, on the inner folds."""
    refit: float
    """Those of one trial, on all training epochs."""
    needs: list[tuple[Output, ...]]
    """For each different input of the learned stages, in the study's order: the way to it."""


@dataclass(frozen=True)
class _TimedKey:
    """Under this, the cache keeps a per-epoch stage's seconds, bytes and output."""

    stage: StageKey


def _clocked(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """A call's processor seconds, and its result."""
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def _central(points: Sequence[SearchPoint]) -> SearchPoint:
    """The point in the middle of every parameter's values, or just below: changes go upwards."""
    for name in points[0]:
        values = list(dict.fromkeys(point[name] for point in points))
        if all(isinstance(value, int | float) for value in values):
            values.sort()
        middle = values[(len(values) - 1) // 2]
        points = [point for point in points if point[name] == middle]
    return points[0]


def _stand_in(subject: Part, n_epochs: int) -> Part:
    """As many of the subject's epochs as another person has, so that nobody else is read."""

    def load() -> Signals:
        return subject.load()[np.arange(n_epochs) % subject.n_epochs]

    return Part(("stand-in", subject.key, n_epochs), n_epochs, load)


class TrialTimer:
    """Times some of a study's `points`, which all have the same parameters.

    `epochs` are one subject's, and stand in for everyone's in a study across people. `cache` must
    be large enough to keep all that is computed.
    """

    def __init__(
        self, epochs: EpochSet, study: Study, cache: StageCache, points: list[SearchPoint]
    ):
        self._study, self._pruner = replace(study, pruner=None), study.pruner
        self._cache, self._points = cache, points
        self._values: dict[str, list[Any]] = {}
        for name in points[0]:
            self._values[name] = list(dict.fromkeys(point[name] for point in points))

        people = study.participants
        self._labels = people.labels if people else epochs
        aligned = people.own[0].aligned if people else study.aligned
        self._subject = part_of(epochs, study.fingerprint, aligned)
        self._parts = [self._subject]
        for other in (*people.own[1:], *people.lenders) if people else ():
            self._parts.append(_stand_in(self._subject, len(other.y)))

        self._runner = self._runner_on(n_folds=1)
        self._n_folds = round(1 / self._runner.share_of_folds)

    def timings(self, seconds: float) -> list[Timing]:
        """The timings of trials around up to three of the points.

        As seen from the central point, and while `seconds` last, from the first and the last.
        """
        viewpoints = []
        for point in (_central(self._points), self._points[0], self._points[-1]):
            if point not in viewpoints:
                viewpoints.append(point)
        timings, spent = [], 0.0
        for point in viewpoints:
            taken, timing = _clocked(self._timing_or_none, point, seconds / (len(viewpoints) + 1))
            if timing:
                timings.append(timing)
            spent += taken
            if spent + taken > 1.5 * seconds:  # the next would take as long again
                break
        return timings

    def _timing_or_none(self, point: SearchPoint, seconds: float) -> Timing | None:
        try:
            return self._timing(point, seconds)
        except Exception:  # a trial that fails so early costs nothing to speak of
            return None

    def _timing(self, point: SearchPoint, seconds: float) -> Timing:
        chain = self._runner.chain(point, shared=True)
        names_by_level, changed_at = self._levels(point, chain)

        def names_up_to(last: _Level) -> list[str]:
            names = []
            for level in sorted(names_by_level):
                if level <= last:
                    names += names_by_level[level]
            return names

        # The per-epoch stages: which outputs the trials need, and what each costs.
        costs = self._time_per_epoch_stages(chain.lenders or chain)
        needs = []
        for fit in self._distinct(names_up_to(_Level(chain.n_per_epoch, True))):
            outputs = []
            for place, (stage_seconds, nbytes) in enumerate(costs):
                values = [fit.get(name) for name in names_up_to(_Level(place, True))]
                outputs.append(Output((place, fit.get("channels"), *values), stage_seconds, nbytes))
            needs.append(tuple(outputs))

        # The learned stages: the point itself, then a change at each level. The last level goes
        # first, so that each change finds all that lies before it cached.
        learned = [level for level in sorted(names_by_level) if level.place >= chain.n_per_epoch]
        changes = [changed_at[level] for level in reversed(learned)]
        (from_scratch, *of_changes), refit = self._time_on_all_folds([point, *changes], seconds)

        levels = [_Level(chain.n_per_epoch - 1, True), *learned]
        total, n_before = 0.0, 0
        for level, each in zip(levels, [from_scratch, *reversed(of_changes)], strict=True):
            n_outputs = len(self._distinct(names_up_to(level)))
            total += (n_outputs - n_before) * self._unpruned_share(n_outputs) * each
            n_before = n_outputs
        return Timing(float(total), float(refit), needs)

    def _levels(
        self, point: SearchPoint, chain: Chain
    ) -> tuple[dict[_Level, list[str]], dict[_Level, SearchPoint]]:
        """The parameters at each level; and for each, `point` with one of them changed."""
        names_by_level = defaultdict(list)
        changed_at: dict[_Level, SearchPoint] = {}
        for name, values in self._values.items():
            if len(values) > 1:
                level, changed = self._change(point, chain, name)
                names_by_level[level].append(name)
                changed_at.setdefault(level, changed)
        return names_by_level, changed_at

    def _change(self, point: SearchPoint, chain: Chain, name: str) -> tuple[_Level, SearchPoint]:
        """A parameter's level, and `point` with the nearest possible other value of it."""
        values = self._values[name]
        index = values.index(point[name])
        nearest_first = values[index + 1 :] + values[:index][::-1]
        for value in nearest_first[:_MOST_VALUES_TRIED]:
            changed = point | {name: value}
            try:
                keys = self._runner.chain(changed, shared=True).keys
            except InputError:
                continue
            n_same = sum(new == old for new, old in zip(keys, chain.keys, strict=False))
            place = min(n_same, len(chain.stages) - 1)
            summarise = chain.stages[place].summarise
            return _Level(place, summarise is not None and name not in reads(summarise)), changed
        return _Level(0, False), point  # no change is possible from here: assume the worst

    def _distinct(self, names: Sequence[str]) -> list[SearchPoint]:
        """A point for each combination of these parameters' values."""
        by_values = {}
        for point in self._points:
            by_values[tuple(point[name] for name in names)] = point
        return list(by_values.values())

    def _time_per_epoch_stages(self, chain: Chain) -> list[tuple[float, int]]:
        """Each such stage's seconds and bytes on the subject. The last output is left cached."""
        x, costs = self._subject.load(), []
        for place, stage in enumerate(chain.stages[: chain.n_per_epoch]):
            key, settings = _TimedKey(chain.keys[place]), chain.settings[place]
            known = self._cache.get(CachePool.EPOCHS, key)
            if known is None:
                seconds, output = _clocked(stage.run, x, {}, settings)
                if seconds < _TIMED_AGAIN:  # the first time pays for imports and fresh memory
                    del output
                    seconds, output = _clocked(stage.run, x, {}, settings)
                known = [seconds, 0 if is_view(output, x) else size_of(output), output]
                self._cache.put(CachePool.EPOCHS, key, known)
            seconds, nbytes, x = known
            costs.append((seconds, nbytes))
        if chain.n_per_epoch:
            self._cache.put(CachePool.EPOCHS, chain.per_epoch_key, x)
        return costs

    def _runner_on(self, n_folds: int) -> TrialRunner:
        """A runner that begins a study afresh: only per-epoch outputs are cached."""
        return TrialRunner(self._labels, self._study, self._cache, n_folds, self._parts)

    def _time_trials(self, points: Sequence[SearchPoint], n_folds: int) -> Array:
        runner = self._runner_on(n_folds)
        return np.array([_clocked(runner.evaluate, point)[0] for point in points])

    def _time_on_all_folds(
        self, points: Sequence[SearchPoint], seconds: float
    ) -> tuple[Array, float]:
        """Each point's seconds after those before it, and the first one's for a single fold.

        Some stages work on all folds at once, so the time is a line that need not go through 0.
        """
        if len(self._parts) > 1:  # a first run caches the others' per-epoch outputs
            self._time_trials(points[:1], 1)
        on_one = self._time_trials(points, 1)
        if self._n_folds == 1 or on_one.sum() > max(8 * seconds, _SHORT_FOLD):
            return on_one * self._n_folds, on_one[0]
        affordable = int(seconds / max(on_one.sum(), 1e-6))
        n_some = min(self._n_folds, max(2, affordable))
        on_some = self._time_trials(points, n_some)
        mean_fold = on_some / n_some
        further_fold = np.clip((on_some - on_one) / (n_some - 1), mean_fold / 3, mean_fold)
        return on_some + (self._n_folds - n_some) * further_fold, mean_fold[0]

    def _unpruned_share(self, n_outputs: int) -> float:
        """The share of the folds on which a stage's output is computed, if it has `n_outputs`."""
        if self._pruner is None:
            return 1.0
        method = self._study.method
        # An output is needed while any of its trials is left, and those tend to fare alike.
        chance_per_trial = math.sqrt(len(self._points) / n_outputs) / method.n_trials
        share = 0.0
        for folds, n_left in forecast(self._pruner, method.sampler, method.n_trials, self._n_folds):
            needed = min(1.0, max(1 / n_outputs, chance_per_trial * n_left))
            share += folds / self._n_folds * needed
        return share
