"""What a method's studies will cost, for a dry run.

`trial_timer` measures the stages. The learned ones run anew in every study. How often the per-epoch
ones run depends on the cache, so the study's requests are played through an empty one.
"""

import itertools
import random
import statistics
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths import voting
from bcisearch.search.cache import CachePool, StageCache
from bcisearch.search.definition import Study
from bcisearch.search.grid import SearchPoint
from bcisearch.search.study import proposals_of
from bcisearch.search.trial_timer import Output, TrialTimer
from bcisearch.search.trials import layout_of

Needs = Sequence[tuple[Output, ...]]
"""For each fit in a study's order, the outputs of its per-epoch stages."""

_MOST_DRAWN = 300  # points that stand for those of a sampler
_SAMPLER_SECONDS = {"grid": 0.0, "random": 0.001, "gp": 0.15}  # for each trial
_OTHER_SAMPLER_SECONDS = 0.005


@dataclass(frozen=True)
class Cost:
    """What a method's studies take, in seconds of one core."""

    once: float
    """For each worker that takes up the subject or the cohort: what all its studies share."""
    study: float
    """Of each study, besides that."""
    lenders: float = 0.0
    """For each worker, however many subjects it takes up: the lenders' per-epoch stages."""


def time_study(epochs: EpochSet, study: Study, cache: StageCache, cap: int, seconds: float) -> Cost:
    """The cost of studies like this one. Timing takes about `seconds`, or one fold of one trial.

    `epochs` are those of its first own subject. `cache` must be large enough for all that is timed,
    and `cap` is that of a worker's.
    """
    points, method = _points(epochs, study), study.method
    trials_per_point = method.n_trials / max(1, len(points))
    n_refits = min(voting.MOST_MEMBERS, method.n_trials) if study.ensemble else 1

    learning = method.n_trials * _SAMPLER_SECONDS.get(method.sampler, _OTHER_SAMPLER_SECONDS)
    needs: list[tuple[Output, ...]] = []
    groups = _groups_of_like_cost(points)
    for group in groups:
        timings = TrialTimer(epochs, study, cache, group).timings(seconds / len(groups))
        if timings:
            learning += trials_per_point * statistics.fmean(timing.folds for timing in timings)
            refit = statistics.fmean(timing.refit for timing in timings)
            learning += len(group) / len(points) * n_refits * refit
            needs += [outputs for outputs in timings[0].needs if outputs]

    n_own, n_lent = _numbers_of_epochs(epochs, study)
    if n_own + n_lent > len(epochs.y):
        first, later = _for_many_people(needs, n_refits, (n_own + n_lent) / len(epochs.y), cap)
    else:
        empty = StageCache(cap)
        first = _play_study(needs, n_refits, empty)
        later = _play_study(needs, n_refits, empty)
    n_inputs = len({outputs[-1] for outputs in needs})
    if method.sampler != "grid" and n_inputs > len(points) / 2:
        later = first  # the next study will draw other points
    shared = trials_per_point * max(0.0, first - later)
    lent_share = n_lent / (n_own + n_lent)
    return Cost(shared * (1 - lent_share), learning + trials_per_point * later, shared * lent_share)


def _points(epochs: EpochSet, study: Study) -> list[SearchPoint]:
    """The study's own if it is a grid. Else random ones, in place of those that it will draw."""
    if study.method.sampler == "grid":
        return list(proposals_of(study, layout_of(epochs)))
    at_random = replace(study, method=replace(study.method, sampler="random"))
    return list(itertools.islice(proposals_of(at_random, layout_of(epochs)), _MOST_DRAWN))


def _groups_of_like_cost(points: Sequence[SearchPoint]) -> list[list[SearchPoint]]:
    """The points, apart by their channels and by whether they borrow, which change cost the most.

    Under `when`, points also differ in which parameters they have, and are timed apart.
    """
    groups: dict[Hashable, list[SearchPoint]] = defaultdict(list)
    for point in points:
        groups[point.get("channels"), bool(point.get("borrow")), tuple(point)].append(point)
    return list(groups.values())


def _numbers_of_epochs(epochs: EpochSet, study: Study) -> tuple[int, int]:
    """Of the study's own subjects together, and of its lenders."""
    if study.participants is None:
        return len(epochs.y), 0
    n_lent = sum(len(lender.y) for lender in study.participants.lenders)
    return len(study.participants.labels.y), n_lent


def _for_many_people(needs: Needs, n_refits: int, n_people: float, cap: int) -> tuple[float, float]:
    """The per-epoch seconds of a worker's first study across people, and of each later one.

    Only the last stage's outputs are cached there, and of those the first that fit.
    """
    limits = StageCache(cap)
    all_seconds, uncached_seconds, cached_bytes = 0.0, 0.0, 0.0
    by_last_output = {outputs[-1]: outputs for outputs in needs}
    for outputs in by_last_output.values():
        seconds = n_people * sum(output.seconds for output in outputs)
        sizes = [output.nbytes for output in outputs if output.nbytes]
        nbytes = n_people * sizes[-1] if sizes else 0.0  # a view is as large as its source
        all_seconds += seconds
        if limits.holds_people(cached_bytes + nbytes):
            cached_bytes += nbytes
        else:
            uncached_seconds += seconds
    refits = uncached_seconds * min(1.0, n_refits / max(1, len(by_last_output)))
    return all_seconds + refits, uncached_seconds + refits


def _play_study(needs: Needs, n_refits: int, cache: StageCache) -> float:
    """The per-epoch seconds of one subject's study, given what earlier ones left in `cache`."""
    cache.begin_study()
    seconds = 0.0
    for outputs in needs:
        last = outputs[-1]
        if not cache.get(CachePool.FOLDS, last.key):
            seconds += _fetch(outputs, cache)
            # The study keeps a copy of its training epochs, which are about four in five.
            cache.put(CachePool.FOLDS, last.key, last._replace(nbytes=last.nbytes * 4 // 5))
    refitted = random.Random(0).choices(needs, k=n_refits) if needs else []
    return seconds + sum(_fetch(outputs, cache) for outputs in refitted)


def _fetch(
    outputs: Sequence[Output], cache: StageCache, pool: CachePool = CachePool.EPOCHS
) -> float:
    """The seconds that the last output takes, with those before it that are not cached."""
    if not outputs or cache.get(pool, outputs[-1].key):
        return 0.0
    *earlier, last = outputs
    seconds = _fetch(earlier, cache, CachePool.STEPS) + last.seconds
    if last.nbytes:
        cache.put(pool, last.key, last)
    return seconds
