"""What a sweep would take, from timing a few of its trials."""

import time
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from bcisearch.driver.plan import Plan
from bcisearch.driver.run import memory_of_a_worker
from bcisearch.search.cache import StageCache
from bcisearch.search.shares import can_share
from bcisearch.search.timing import Cost, time_study

_TIMING, _MOST_FOR_A_METHOD = 14.0, 4.0  # seconds that the estimate itself may take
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


def costs(plan: Plan, subject: str) -> dict[str, Cost]:
    """By method. The cheap ones go first, and leave the time that they do not need."""
    epochs, cap = plan.epochs(subject), plan.spec.search.cache_mb * 2**20
    studies, cache = plan.studies_of(subject), StageCache(_TIMING_CACHE)
    found: dict[str, Cost] = {}
    end = time.process_time() + _TIMING
    with threadpool_limits(1):
        for name in sorted(studies, key=lambda name: plan.methods[name].family.cost):
            seconds = min(
                _MOST_FOR_A_METHOD, (end - time.process_time()) / (len(studies) - len(found))
            )
            found[name] = time_study(epochs, studies[name][0], cache, cap, max(seconds, 0.3))
    return found


def estimate(plan: Plan, workers: int) -> DryRun:
    """Times the first subject, and scales by each subject's amount of data."""
    name, first = next(iter(plan.subjects.items()))
    subjects, timed = plan.subjects.values(), costs(plan, name)
    reruns = plan.spec.cv.permutations + plan.spec.checks.before_cue
    methods: dict[str, dict[str, Any]] = {}
    warming = rerun_seconds = longest = 0.0
    for method, studies in plan.studies_of(name).items():
        cost, units = timed[method], [subject.methods[method] for subject in subjects]
        seconds = 0.0
        for subject, unit in zip(subjects, units, strict=True):
            scale = subject.n_samples / first.n_samples
            study = _PER_STUDY + scale * cost.study * unit.n_trials / units[0].n_trials
            seconds += _FIGURES + scale * cost.once + len(unit.studies) * study
            rerun_seconds += reruns * (len(unit.studies) - 1) * study
            warming += scale * cost.once * max(0, min(workers / len(units), len(unit.studies)) - 1)
            longest = max(longest, 0 if can_share(studies[0]) else study)
        methods[method] = {
            "sampler": units[0].sampler,
            "studies": sum(len(unit.studies) for unit in units),
            "trials": sum(len(unit.studies) * unit.n_trials for unit in units),
            "seconds": seconds,
        }
    work = sum(method["seconds"] for method in methods.values()) + rerun_seconds
    on_ray = _RAY_START + max(longest, (work + warming) / workers)
    return DryRun(
        epochs={
            name: {label: subject.y.count(c) for c, label in enumerate(subject.classes)}
            for name, subject in plan.subjects.items()
        },
        methods=methods,
        workers=workers,
        seconds=_START_UP + min(work, on_ray),
        worker_bytes=memory_of_a_worker(plan),
        reruns=reruns * len(subjects),
        rerun_seconds=rerun_seconds,
    )
