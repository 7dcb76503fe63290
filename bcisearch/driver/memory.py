"""How much memory a sweep's workers need."""

from bcisearch.cluster.limits import worker_memory
from bcisearch.driver.plan import Plan
from bcisearch.methods.estimator import Estimator


def largest_subject_bytes(plan: Plan) -> int:
    """The size of the largest subject's signals, at 8 bytes a sample."""
    return 8 * max(subject.n_samples for subject in plan.subjects.values())


def memory_of_a_worker(plan: Plan) -> int:
    """The bytes that a worker needs when its cache is full."""
    cache_bytes = plan.spec.search.cache_mb * 2**20
    largest = largest_subject_bytes(plan)
    n_together = max(len(search.keys) for search in plan.searches.values())
    if n_together == 1:
        return worker_memory(largest, cache_bytes)
    everyones = n_together * largest
    # A user's pipeline is given everyone's signals, and a copy of each fold's. The families mostly
    # take covariances, which are a small part of that.
    takes_signals = any(space.family is Estimator for space in plan.methods.values())
    held = 3 * everyones if takes_signals else everyones // 4
    return worker_memory(largest, 0) + min(cache_bytes, everyones) + held
