"""What a sweep would take, from timing a few of its trials."""

import math
import statistics
import time
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from bcisearch.driver.plan import Plan
from bcisearch.epochs import EpochSet
from bcisearch.search.cache import StageCache
from bcisearch.search.feasible import make_grid
from bcisearch.search.sampling import sampled_proposals
from bcisearch.search.study import Search, Study, layout_of
from bcisearch.spec.space import size_of

_PER_EPOCH = ("channels", "band", "fmin", "fmax", "bands", "t1", "t2")
_START_UP, _FIGURES, _PER_STUDY = 15.0, 1.5, 0.03  # seconds
_PROCESS_BYTES = 300 * 2**20


@dataclass(frozen=True)
class DryRun:
    epochs: dict[str, dict[str, int]]
    """By subject and class."""
    methods: dict[str, dict[str, Any]]
    """By method: its sampler, studies, trials and seconds of one core."""
    workers: int
    seconds: float
    """The whole sweep, from nothing. Good to a factor of about two."""
    worker_bytes: int
    """A worker's memory when its cache is full."""


def _sample_points(epochs: EpochSet, study: Study, count: int) -> list[dict[str, Any]]:
    space, layout = study.method.space, layout_of(epochs)
    if study.method.sampler == "grid":
        points = make_grid(space, layout).points
        return [points[(2 * i + 1) * len(points) // (2 * count)] for i in range(count)]
    return list(sampled_proposals(space, layout, "random", count, study.seed))


def _seconds_a_subject(epochs: EpochSet, studies: list[Study], cap: int) -> float:
    study, method = studies[0], studies[0].method
    cheap = method.space.family.cost < 10
    timings = []
    for point in _sample_points(epochs, study, 4 if cheap else 1):
        cache, marks = StageCache(cap), []
        # From nothing; with the per-epoch stages cached; with all but the read-out cached.
        for fresh in (True, True, False):
            if fresh:
                search = Search(epochs, study, cache, n_folds=None if cheap else 1)
            start = time.perf_counter()
            search.evaluate(point)
            marks.append(time.perf_counter() - start)
        scale = search.share_of_folds
        timings.append((max(marks[0] - marks[1], 0), marks[1] / scale, marks[2] / scale))
    shared, fit, read_out = map(statistics.fmean, zip(*timings, strict=True))
    variants = math.prod(size_of(d) for n, d in method.space.searched.items() if n in _PER_EPOCH)
    a_study = _PER_STUDY + method.n_fits * fit + (method.n_trials - method.n_fits) * read_out
    return _FIGURES + min(variants, method.n_fits) * shared + len(studies) * a_study


def estimate(plan: Plan, workers: int) -> DryRun:
    """Times the first subject, and scales by each subject's amount of data."""
    name, first = next(iter(plan.subjects.items()))
    epochs, cap = plan.epochs(name), plan.spec.search.cache_mb * 2**20
    subjects = plan.subjects.values()
    scale = sum(subject.n_samples for subject in subjects) / first.n_samples
    methods: dict[str, dict[str, Any]] = {}
    with threadpool_limits(1):
        for method, studies in plan.studies_of(name).items():
            units = [subject.methods[method] for subject in subjects]
            methods[method] = {
                "sampler": units[0].sampler,
                "studies": sum(len(unit.studies) for unit in units),
                "trials": sum(len(unit.studies) * unit.n_trials for unit in units),
                "seconds": scale * _seconds_a_subject(epochs, studies, cap),
            }
    return DryRun(
        epochs={
            name: {label: subject.y.count(c) for c, label in enumerate(subject.classes)}
            for name, subject in plan.subjects.items()
        },
        methods=methods,
        workers=workers,
        seconds=_START_UP + sum(method["seconds"] for method in methods.values()) / workers,
        worker_bytes=_PROCESS_BYTES + cap + 4 * 8 * max(subject.n_samples for subject in subjects),
    )
