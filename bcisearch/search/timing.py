"""What a method's studies will cost, from timing a few trials on a few inner folds.

A trial pays only for its stages from the first whose output is not cached. So the searched
parameters are sorted into levels, by the first stage that they change. How often a study changes
each level is counted, and one change of each is timed.
"""

import itertools
import math
import random
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.maths import voting
from bcisearch.methods.stages import Signals, reads
from bcisearch.search.cache import Pool, StageCache, size_of
from bcisearch.search.keys import Chain
from bcisearch.search.parts import is_view
from bcisearch.search.pruning import forecast
from bcisearch.search.study import Study, TrialRunner, layout_of, proposals_of

Point = dict[str, Any]
Level = tuple[int, bool]
"""A stage's place in the chain, and whether the stage's summary stays as it was."""

_MOST_DRAWN = 300
_TIMED_AGAIN = 1.0  # seconds
_SHORT_FOLD = 1.5  # seconds: more folds are timed even if the time allowed has run out
_SAMPLER_SECONDS = {"grid": 0.0, "random": 0.001, "gp": 0.15}  # a trial
_OTHER_SAMPLER_SECONDS = 0.005


@dataclass(frozen=True)
class Cost:
    """In seconds of one core."""

    once: float
    """For each worker that takes up the subject: what all its studies share."""
    study: float


class _Output(NamedTuple):
    """Stands for a per-epoch stage's output in a cache. A view has no bytes, and is not kept."""

    key: Any
    seconds: float
    nbytes: int


@dataclass(frozen=True)
class _Part:
    """What some of a study's trials cost, as seen from one of them."""

    folds: float
    refit: float
    """Of one trial."""
    needs: list[tuple[_Output, ...]]
    """The per-epoch outputs behind each of their fits, in the study's order."""


def _clocked(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.process_time()
    value = function(*arguments)
    return time.process_time() - start, value


def _points(epochs: EpochSet, study: Study) -> list[Point]:
    """The study's own if it is a grid. Else random ones, in place of those that it will draw."""
    if study.method.sampler != "grid":
        drawn = replace(study.method, sampler="random")
        proposals = proposals_of(replace(study, method=drawn), layout_of(epochs))
        return list(itertools.islice(proposals, _MOST_DRAWN))
    return list(proposals_of(study, layout_of(epochs)))


def _central(points: Sequence[Point]) -> Point:
    """The point in the middle of every parameter's values, or just below: changes go upwards."""
    for name in points[0]:
        values = list(dict.fromkeys(point[name] for point in points))
        if all(isinstance(value, int | float) for value in values):
            values.sort()
        points = [point for point in points if point[name] == values[(len(values) - 1) // 2]]
    return points[0]


class _Timer:
    """Times some of a study's points. `cache` is large enough to keep all that they compute."""

    def __init__(self, epochs: EpochSet, study: Study, cache: StageCache, points: list[Point]):
        self._epochs, self._study, self._cache = epochs, replace(study, pruner=None), cache
        self._pruner, self._points = study.pruner, points
        self._values = {name: list(dict.fromkeys(p[name] for p in points)) for name in points[0]}
        self._search = TrialRunner(epochs, self._study, cache, n_folds=1)
        self._n_folds = round(1 / self._search.share_of_folds)

    def _changes(self, point: Point, chain: Chain) -> dict[Level, dict[str, Point | None]]:
        """By level and by parameter, `point` with that parameter changed to the next value."""
        levels: dict[Level, dict[str, Point | None]] = defaultdict(dict)
        for name, values in self._values.items():
            place = values.index(point[name])
            level, changed = (0, False), None
            for value in (values[place + 1 :] + values[:place][::-1])[:20]:
                with suppress(InputError):
                    keys = self._search.chain(point | {name: value}, shared=True).keys
                    same = sum(a == b for a, b in zip(keys, chain.keys, strict=False))
                    stage = chain.stages[first := min(same, len(chain.stages) - 1)]
                    stays = stage.summarise is not None and name not in reads(stage.summarise)
                    level, changed = (first, stays), point | {name: value}
                    break
            if len(values) > 1:
                levels[level][name] = changed
        return dict(sorted(levels.items()))

    def _distinct(self, names: Iterable[str]) -> list[Point]:
        """A point for each combination of these parameters' values."""
        names = list(names)
        return list({tuple(map(p.get, names)): p for p in self._points}.values())

    def _per_epoch(self, chain: Chain) -> list[tuple[float, int]]:
        """Each such stage's seconds and bytes. Their outputs are left in the cache."""
        epochs, sessions = self._epochs, [np.array(rows) for rows in self._study.aligned]
        x = Signals(epochs.X, epochs.sfreq, epochs.tmin, epochs.channels, sessions=sessions)
        costs = []
        for i, stage in enumerate(chain.stages[: chain.n_per_epoch]):
            if (known := self._cache.get(Pool.EPOCHS, ("timed", chain.keys[i]))) is None:
                seconds, output = _clocked(stage.run, x, {}, chain.settings[i])
                if seconds < _TIMED_AGAIN:  # the first time pays for imports and fresh memory
                    del output
                    seconds, output = _clocked(stage.run, x, {}, chain.settings[i])
                known = [seconds, 0 if is_view(output, x) else size_of(output), output]
                self._cache.put(Pool.EPOCHS, ("timed", chain.keys[i]), known)
            x = known[2]
            costs.append((known[0], known[1]))
        if chain.n_per_epoch:
            self._cache.put(Pool.EPOCHS, chain.keys[chain.n_per_epoch - 1], x)
        return costs

    def _trials(self, points: Sequence[Point], n_folds: int) -> np.ndarray:
        search = TrialRunner(self._epochs, self._study, self._cache, n_folds)
        return np.array([_clocked(search.evaluate, point)[0] for point in points])

    def _on_all_folds(self, points: Sequence[Point], seconds: float) -> tuple[np.ndarray, float]:
        """Each point's seconds after those before it, and the first one's for each fold.

        Some stages work on all folds at once, so the time is a line that need not go through 0.
        """
        one = self._trials(points, 1)
        some = min(self._n_folds, max(2, int(seconds / max(one.sum(), 1e-6))))
        if self._n_folds == 1 or one.sum() > max(8 * seconds, _SHORT_FOLD):
            return one * self._n_folds, one[0]
        more = self._trials(points, some)
        slope = np.clip((more - one) / (some - 1), more / some / 3, more / some)
        return more + (self._n_folds - some) * slope, more[0] / some

    def _unpruned(self, count: int) -> float:
        """The share of the folds on which an output is computed, if there are `count` of them."""
        if self._pruner is None:
            return 1.0
        method = self._study.method
        # An output is needed while any of its trials is, and those tend to fare alike.
        rivals = math.sqrt(len(self._points) / count) / method.n_trials
        return sum(
            folds / self._n_folds * min(1.0, max(1 / count, rivals * left))
            for folds, left in forecast(
                self._pruner, method.sampler, method.n_trials, self._n_folds
            )
        )

    def _part(self, point: Point, seconds: float) -> _Part:
        chain = self._search.chain(point, shared=True)
        levels = self._changes(point, chain)

        def up_to(last: Level) -> list[str]:
            return [name for level in levels if level <= last for name in levels[level]]

        stages = [(up_to((i, True)), *cost) for i, cost in enumerate(self._per_epoch(chain))]
        needs = [
            tuple(
                _Output((i, fit.get("channels"), *map(fit.get, names)), spent, size)
                for i, (names, spent, size) in enumerate(stages)
            )
            for fit in self._distinct(up_to((chain.n_per_epoch, True)))
        ]
        learned = [level for level in levels if level[0] >= chain.n_per_epoch]
        changed = [next(filter(None, levels[level].values())) for level in learned]
        times, refit = self._on_all_folds([point, *reversed(changed)], seconds)
        counts = [
            len(self._distinct(up_to(last))) for last in [(chain.n_per_epoch - 1, True), *learned]
        ]
        new = np.diff([0, *counts]) * [self._unpruned(count) for count in counts]
        return _Part(float(new @ [times[0], *times[:0:-1]]), float(refit), needs)

    def parts(self, seconds: float) -> list[_Part]:
        """As seen from the central point, and while `seconds` last, from the first and the last."""
        points = {str(p): p for p in (_central(self._points), self._points[0], self._points[-1])}
        parts, spent = [], 0.0
        for point in points.values():
            start = time.process_time()
            with suppress(Exception):  # a trial that fails so early costs nothing to speak of
                parts.append(self._part(point, seconds / (len(points) + 1)))
            last = time.process_time() - start
            if (spent := spent + last) + last > 1.5 * seconds:
                break
        return parts


def _fetch(outputs: Sequence[_Output], cache: StageCache, pool: Pool = Pool.EPOCHS) -> float:
    """The seconds that the last output takes, with those before it that are not cached."""
    if not outputs or cache.get(pool, outputs[-1].key):
        return 0.0
    seconds = _fetch(outputs[:-1], cache, Pool.STEPS) + outputs[-1].seconds
    if outputs[-1].nbytes:
        cache.put(pool, outputs[-1].key, outputs[-1])
    return seconds


def _rehearse(needs: Sequence[tuple[_Output, ...]], refits: int, cache: StageCache) -> float:
    """A study's per-epoch seconds. What it finds cached depends on the order of its trials."""
    cache.begin_study()
    seconds = 0.0
    for outputs in filter(None, needs):
        if not cache.get(Pool.FOLDS, (last := outputs[-1]).key):
            seconds += _fetch(outputs, cache)
            cache.put(Pool.FOLDS, last.key, last._replace(nbytes=last.nbytes * 4 // 5))
    members = random.Random(0).choices(needs, k=refits) if needs else []
    return seconds + sum(_fetch(outputs, cache) for outputs in members)


def time_study(epochs: EpochSet, study: Study, cache: StageCache, cap: int, seconds: float) -> Cost:
    """Takes about `seconds`, or one fold of one trial. `cap` is that of a worker's cache."""
    points, method = _points(epochs, study), study.method
    by_channels = defaultdict(list)  # no other parameter changes the cost as much
    for point in points:
        # Under `when`, points differ in which parameters they have, and are timed apart.
        by_channels[point.get("channels"), *point].append(point)
    refits = min(voting.MOST_MEMBERS, method.n_trials) if study.ensemble else 1
    scale = method.n_trials / max(1, len(points))
    folds, needs = (
        method.n_trials * _SAMPLER_SECONDS.get(method.sampler, _OTHER_SAMPLER_SECONDS),
        [],
    )
    for group in by_channels.values():
        if parts := _Timer(epochs, study, cache, group).parts(seconds / len(by_channels)):
            share = len(group) / len(points)
            folds += statistics.fmean(scale * p.folds + share * refits * p.refit for p in parts)
            needs += parts[0].needs
    rehearsal = StageCache(cap)
    first, later = (scale * _rehearse(needs, refits, rehearsal) for _ in range(2))
    if method.sampler != "grid" and len({outputs[-1:] for outputs in needs}) > len(points) / 2:
        later = first  # the next study will draw other points
    return Cost(max(0.0, first - later), folds + later)
