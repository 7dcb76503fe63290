"""A spec's studies on epochs in memory, run in this process."""

from bcisearch.driver.plan import Plan, Request
from bcisearch.search.study import worker_cache


def plan_of(epochs, spec):
    plan = Plan(Request(spec, {"a": epochs}))
    plan.check(plan.names)
    return plan


def nested(epochs, spec):
    """The outer folds of `best`, and of `ensemble` if the spec has one."""
    plan = plan_of(epochs, spec)
    worker_cache.cache_clear()
    return plan.procedure("a").folds(plan.epochs("a"), plan.subjects["a"].fingerprint)
