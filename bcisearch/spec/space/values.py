"""Read what a spec gives one parameter: a value, a list of choices or a range.

A fault is raised as a ValueError, to which the caller adds the place in the spec.
"""

from collections.abc import Mapping
from typing import Any

from bcisearch.errors import unknown
from bcisearch.methods.estimator import Plain
from bcisearch.methods.parameters import Int, Parameter, Real
from bcisearch.methods.recipe import Recipe, packed
from bcisearch.spec.space.dimensions import RANGE_KEYS, Dimension, Range, size_of, values_of
from bcisearch.spec.space.distributions import as_written, read_prior
from bcisearch.text.formatting import is_number
from bcisearch.text.json_values import plain

_MOST_DECIDING_VALUES = 1000


def values_and_when(written: Any) -> tuple[Any, Mapping[str, Any] | None]:
    """What is written for a parameter, parted into its values and its condition, if it has one.

    A distribution comes back as a list or a range.
    """
    if not isinstance(written, Mapping):
        return as_written(written), None
    rest = dict(written)
    when = rest.pop("when", None)
    if when is not None and not (isinstance(when, Mapping) and when):
        raise ValueError(f"when takes parameters with their values, got {when!r}")
    for key in ("values", "choices"):  # the second is Optuna's word
        if key in rest:
            values = rest.pop(key)
            if rest:
                raise ValueError(f"{key} goes only with when, not with {', '.join(map(str, rest))}")
            return as_written(values), when
    if not rest and when:
        raise ValueError("needs its values beside when: `values: [...]`, or low and high")
    return rest, when


def read_deciding_values(decider: Parameter, own: Dimension, given: Any) -> tuple[Any, ...]:
    """The values that a `when` asks of a parameter whose own values are `own`."""
    if size_of(own) > _MOST_DECIDING_VALUES:
        raise ValueError(f"{decider.key} must be a list, or a short range with steps, to decide")
    known = values_of(own)
    if any(isinstance(value, Recipe) for value in known):
        wanted = []
        for item in given if isinstance(given, list | tuple) else [given]:
            wanted += _choices_meant(item, known) or [item]
    else:
        asked = read_dimension(decider, given)
        if isinstance(asked, Range):
            return tuple(v for v in known if is_number(v) and asked.low <= v <= asked.high)
        wanted = list(asked)
    for value in wanted:
        # A parameter may be fixed for a while, and what depends on its other values stay.
        if len(known) > 1 and value not in known:
            raise ValueError(unknown(f"value of {decider.key}", value, plain(known)))
    return tuple(value for value in wanted if value in known)


def _choices_meant(item: Any, choices: tuple[Any, ...]) -> list[Any]:
    """The choices that are this object, or that have this text as their name or class."""
    digest = None if item is None or isinstance(item, str) else packed(item).digest
    meant = []
    for choice in choices:
        if isinstance(choice, Recipe):
            names = (choice.name, choice.name.partition("(")[0])
            if choice.digest == digest or item in names:
                meant.append(choice)
        elif choice == item:
            meant.append(choice)
    return meant


def read_dimension(parameter: Parameter, given: Any) -> Dimension:
    """The parameter's checked values. A single value becomes a choice of one."""
    if isinstance(given, Mapping):
        return _read_range(parameter, given)
    if isinstance(given, Recipe):
        return (given,)
    if not isinstance(parameter.kind, Plain):  # whose packed objects `plain` would turn into text
        given = plain(list(given) if isinstance(given, range) else given)
    if given == []:
        raise ValueError(f"the list is empty. {parameter.key} takes {parameter.kind}")
    if not isinstance(given, list) or parameter.kind.is_one_value(given):
        return (parameter.clean(given),)
    choices = [parameter.clean(value) for value in given]
    return tuple(dict.fromkeys(choices))


def _read_range(parameter: Parameter, given: Mapping[str, Any]) -> Dimension:
    """The dimension that a spec's range stands for. Raises ValueError if it is not valid."""
    if not isinstance(parameter.kind, Int | Real):
        raise ValueError(f"takes no range, but {parameter.kind}, or a list of those")
    for key in given:
        if key not in RANGE_KEYS:
            raise ValueError(unknown("range key", key, [*RANGE_KEYS, "when"]))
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

    prior = None
    if given.get("prior") is not None:
        prior = read_prior(given["prior"], low, high)

    if low == high:
        return (low,)
    # `within` moves `high` down to the last value that the steps reach.
    return Range(low, high, step, log, integer, prior).within(low, high)


def _read_ends(parameter: Parameter, given: Mapping[str, Any]) -> tuple[float, float]:
    if given.get("low") is None or given.get("high") is None:
        raise ValueError("a range needs both low and high")
    low = parameter.clean(given["low"])
    high = parameter.clean(given["high"])
    if isinstance(low, str) or isinstance(high, str) or low > high:
        raise ValueError(f"a range runs from a lower number to a higher, not from {low} to {high}")
    return low, high
