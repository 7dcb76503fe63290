"""Conditional parameters, which are set only `when` other parameters have certain values."""

from collections.abc import Iterable, Mapping
from typing import Any

Condition = dict[str, tuple[Any, ...]]
"""For each deciding parameter, the values that will do. All of them must have such a value."""


def holds(condition: Condition, params: Mapping[str, Any]) -> bool:
    """Whether `params` meet the condition. A deciding parameter that is not set never does."""
    return all(name in params and params[name] in values for name, values in condition.items())


def deciders_first(names: Iterable[str], conditions: Mapping[str, Condition]) -> list[str]:
    """The names in their own order, except that each comes after those that decide on it.

    Raises ValueError if the conditions form a circle.
    """
    waiting = list(names)
    ordered = []
    while waiting:
        ready = [name for name in waiting if set(conditions.get(name, ())).isdisjoint(waiting)]
        if not ready:
            raise ValueError(f"the conditions of {', '.join(waiting)} form a circle")
        ordered.append(ready[0])
        waiting.remove(ready[0])
    return ordered
