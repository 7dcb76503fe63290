"""A spec's studies on epochs in memory, run in this process."""

from benchmarks.nested import nested, plan_of

__all__ = ["nested", "plan_of"]
