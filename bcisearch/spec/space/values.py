"""Read what a spec gives one parameter: a value, a list of choices or a range.

A fault is raised as a ValueError, to which the caller adds the place in the spec.
"""

from collections.abc import Mapping
from typing import Any

from bcisearch.errors import unknown
from bcisearch.methods.parameters import Int, Parameter, Real
from bcisearch.methods.recipe import Recipe
from bcisearch.spec.space.dimensions import RANGE_KEYS, Dimension, Range
from bcisearch.text.json_values import plain


def read_dimension(parameter: Parameter, given: Any) -> Dimension:
    """The parameter's checked values. A single value becomes a choice of one."""
    if isinstance(given, Mapping):
        return _read_range(parameter, given)
    if isinstance(given, Recipe):
        return (given,)
    given = plain(list(given) if isinstance(given, range) else given)
    if given == []:
        raise ValueError(f"the list is empty. {parameter.key} takes {parameter.kind}")
    if not isinstance(given, list) or parameter.kind.is_one_value(given):
        return (parameter.clean(given),)
    choices = [parameter.clean(value) for value in given]
    return tuple(dict.fromkeys(choices))


def _read_range(parameter: Parameter, given: Mapping[str, Any]) -> Dimension:
    if not isinstance(parameter.kind, Int | Real):
        raise ValueError(f"takes no range, but {parameter.kind}, or a list of those")
    for key in given:
        if key not in RANGE_KEYS:
            raise ValueError(unknown("range key", key, RANGE_KEYS))
    low, high = _read_ends(parameter, given)
    integer = isinstance(parameter.kind, Int)
    usual_step = 1 if integer else None

    log = given.get("log", False)
    step = given.get("step")
    if not isinstance(log, bool):
        raise ValueError(f"log must be true or false, not {log!r}")
    if log and (step not in (None, usual_step) or low <= 0):
        raise ValueError("a log range takes no step, and must lie above 0")
    if step is None:
        step = usual_step
    else:
        step = Parameter("step", "step", 1, Int() if integer else Real(1e-9), "").clean(step)

    if low == high:
        return (low,)
    # `within` moves `high` down to the last value that the steps reach.
    return Range(low, high, step, log, integer).within(low, high)


def _read_ends(parameter: Parameter, given: Mapping[str, Any]) -> tuple[float, float]:
    if given.get("low") is None or given.get("high") is None:
        raise ValueError("a range needs both low and high")
    low = parameter.clean(given["low"])
    high = parameter.clean(given["high"])
    if isinstance(low, str) or isinstance(high, str) or low > high:
        raise ValueError(f"a range runs from a lower number to a higher, not from {low} to {high}")
    return low, high
