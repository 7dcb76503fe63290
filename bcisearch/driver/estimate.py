"""What a sweep would take, from timing a few of its trials."""

import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from bcisearch.driver.memory import memory_of_a_worker
from bcisearch.driver.plan import Plan
from bcisearch.driver.searches import NestedSearch
from bcisearch.search.cache import StageCache
from bcisearch.search.shares import can_share
from bcisearch.search.timing import Cost, time_study

# The seconds that the estimate itself may take:
_TIMING, _TIMING_A_CURVE = 14.0, 2.0
_LEAST_FOR_A_METHOD, _MOST_FOR_A_METHOD = 0.3, 4.0
_START_UP, _RAY_START, _FIGURES, _PER_STUDY = 4.0, 6.0, 0.7, 0.01  # seconds
_TIMING_CACHE = 2**32  # bytes, so that no output is refused for its size


@dataclass(frozen=True)
class DryRun:
    """What a sweep holds, and what it would take."""

    epochs: dict[str, dict[str, int]]
    """By subject and class."""
    methods: dict[str, dict[str, Any]]
    """By method: its sampler, studies, trials and seconds of one core."""
    workers: int
    seconds: float
    """The whole sweep, from nothing, with its reruns. Good to a factor of about two."""
    worker_bytes: int
    """A worker's memory when its cache is full."""
    reruns: int = 0
    """Searches of a subject on shuffled labels or before the cue, if no test stops early."""
    rerun_seconds: float = 0.0
    """Of one core."""


@dataclass
class _MethodWork:
    """One method's share of the sweep, as it is added up."""

    sampler: str
    studies: int = 0
    trials: int = 0
    seconds: float = 0.0
    """Of one core."""


def costs(plan: Plan, group: str, budget: float = _TIMING) -> dict[str, Cost]:
    """Each method's cost in one group, from about `budget` seconds of timing."""
    epochs = plan.epochs(plan.searches[group].own[0].key)
    cap = plan.spec.search.cache_mb * 2**20
    studies, cache = plan.studies_of(group), StageCache(_TIMING_CACHE)
    found: dict[str, Cost] = {}
    end = time.process_time() + budget
    with threadpool_limits(1):
        # The quick methods go first, and leave the time that they do not need to the others.
        for name in sorted(studies, key=lambda name: plan.methods[name].family.cost):
            fair_share = (end - time.process_time()) / (len(studies) - len(found))
            seconds = max(_LEAST_FOR_A_METHOD, min(_MOST_FOR_A_METHOD, fair_share))
            found[name] = time_study(epochs, studies[name][0], cache, cap, seconds)
    return found


def _n_samples(search: NestedSearch) -> int:
    """The size of the epochs that it splits. The lenders' are about the same for everyone."""
    n_epochs, _, n_times = search.labels.X.shape
    return n_epochs * len(search.labels.channels) * n_times


def _alike_searches(plan: Plan) -> dict[str | None, list[NestedSearch]]:
    """The searches that have work, by curve. The sweep's own are under None."""
    alike: dict[str | None, list[NestedSearch]] = defaultdict(list)
    for group, search in plan.searches.items():
        if plan.work[group]:
            alike[search.point.curve if search.point else None].append(search)
    return alike


class _Workload:
    """The seconds of one core that a sweep takes, added up search by search."""

    def __init__(self, plan: Plan, workers: int) -> None:
        self._plan, self._workers = plan, workers
        self.methods: dict[str, _MethodWork] = {}
        self.rerun_seconds = 0.0
        self.repeated_seconds = 0.0
        """What several workers each compute for their own cache."""
        self.longest_study = 0.0
        """Of those that cannot be shared among workers."""

    def add(self, searches: list[NestedSearch], timed: NestedSearch, budget: float) -> None:
        """Time one of the searches, and count the others by their amounts of data."""
        timed_studies = timed.studies()
        for method, cost in costs(self._plan, timed.group, budget).items():
            example = timed_studies[method][0]
            work = self.methods.setdefault(method, _MethodWork(example.method.sampler))
            work.seconds += cost.lenders
            self.repeated_seconds += cost.lenders * (self._workers - 1)
            for search in searches:
                planned = self._plan.work[search.group].get(method)
                if planned is None:
                    continue
                n_studies = len(planned.studies)
                scale = _n_samples(search) / _n_samples(timed)
                trials_scale = planned.n_trials / example.method.n_trials
                study = _PER_STUDY + scale * trials_scale * cost.study
                work.studies += n_studies
                work.trials += n_studies * planned.n_trials
                work.seconds += scale * cost.once + n_studies * study
                if search.point is None:
                    work.seconds += _FIGURES * len(search.tested)
                    self.rerun_seconds += study * _rerun_studies(self._plan, search, n_studies - 1)
                n_helpers = min(self._workers / len(searches), n_studies) - 1
                self.repeated_seconds += scale * cost.once * max(0, n_helpers)
                if not can_share(example):
                    self.longest_study = max(self.longest_study, study)

    def wall_seconds(self) -> float:
        """From the command's start to its end, on the first worker alone or else on Ray."""
        work = sum(method.seconds for method in self.methods.values()) + self.rerun_seconds
        spread = (work + self.repeated_seconds) / self._workers
        return _START_UP + min(work, _RAY_START + max(self.longest_study, spread))


def _reruns_of_a_subject(plan: Plan) -> int:
    """A cohort's permutation test needs no search: no shuffle could change a subject's model."""
    shuffles = 0 if plan.spec.cv.outer.across_people else plan.spec.cv.permutations
    return shuffles + int(plan.spec.checks.before_cue)


def _rerun_studies(plan: Plan, search: NestedSearch, n_folds: int) -> int:
    """The number of one method's studies in all reruns of a search."""
    folds_of_a_subject = 1 if plan.spec.cv.outer.across_people else n_folds
    return _reruns_of_a_subject(plan) * folds_of_a_subject * len(search.tested)


def estimate(plan: Plan, workers: int) -> DryRun:
    """The estimate from timing the first search, and the middle point of each curve."""
    workload = _Workload(plan, workers)
    for curve, searches in _alike_searches(plan).items():
        if curve is None:
            workload.add(searches, searches[0], _TIMING)
        else:
            workload.add(searches, searches[len(searches) // 2], _TIMING_A_CURVE)
    class_sizes = {}
    for name, subject in plan.subjects.items():
        class_sizes[name] = {label: subject.y.count(c) for c, label in enumerate(subject.classes)}
    return DryRun(
        epochs=class_sizes,
        methods={name: vars(workload.methods[name]) for name in plan.methods},
        workers=workers,
        seconds=workload.wall_seconds(),
        worker_bytes=memory_of_a_worker(plan),
        reruns=_reruns_of_a_subject(plan) * len(plan.subjects),
        rerun_seconds=workload.rerun_seconds,
    )
