"""Nested scores without a sweep folder, for the benchmarks that are about accuracy."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from bcisearch.driver.plan import Plan
from bcisearch.driver.request import Request
from bcisearch.eeg.epochs import EpochSet
from bcisearch.search.study import worker_cache
from benchmarks.common import WORKERS, physionet
from benchmarks.recordings import twelve_sets


def plan_of(epochs: EpochSet, spec: dict[str, Any]) -> Plan:
    """Its one subject is called "a"."""
    plan = Plan(Request(spec, {"a": epochs}))
    plan.check(plan.names)
    return plan


def nested(epochs: EpochSet, spec: dict[str, Any]) -> dict[str, list[Any]]:
    """Each method's outer folds, `best` and `ensemble` among them, from an empty cache."""
    plan = plan_of(epochs, spec)
    worker_cache.cache_clear()
    return plan.procedure("a").folds(plan.epochs("a"), plan.subjects["a"].fingerprint)


def scores(epochs: EpochSet, spec: dict[str, Any], metric: str = "accuracy") -> dict[str, float]:
    """In percent, by method; and the processor time under "seconds"."""
    start = time.process_time()
    found = nested(epochs, spec)
    means = {m: 100 * float(np.mean([f.metrics[metric] for f in found[m]])) for m in found}
    return means | {"seconds": time.process_time() - start}


def on_all_cores(function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    with ProcessPoolExecutor(WORKERS) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def real_sets() -> dict[str, EpochSet]:
    """The twelve sets; or none, with a word, where the recordings are absent."""
    return twelve_sets() if physionet() else {}
