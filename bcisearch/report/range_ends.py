"""Chosen values at an end of the searched range, where a wider range was possible."""

from math import inf, log
from typing import Any, NamedTuple

from bcisearch.errors import InputError
from bcisearch.store.manifest import MethodPlan, SubjectPlan
from bcisearch.text.formatting import is_number

_NEAR = 0.02  # of a continuous range
_ROUNDING = 1e-9


class Edge(NamedTuple):
    """An end of a searched range."""

    side: str
    """`lower` or `upper`."""
    end: float


def _edge(position: float, near: float, low: float, high: float) -> Edge | None:
    """The end that is within `near` of `position`, both as shares of the range."""
    if position <= near:
        return Edge("lower", low)
    return Edge("upper", high) if position >= 1 - near else None


def edge_of(value: Any, dimension: Any) -> Edge | None:
    """The end of a stored dimension that a value is at. Of just two values, neither counts."""
    if not is_number(value):
        return None
    if isinstance(dimension, list):
        numbers = [choice for choice in dimension if is_number(choice)]
        if len(numbers) < 3:
            return None
        low, high = min(numbers), max(numbers)
        return _edge((value - low) / (high - low), _ROUNDING, low, high)

    low, high, step = dimension["low"], dimension["high"], dimension["step"]
    if step:
        n_steps = int((high - low) / step + _ROUNDING)
        if n_steps < 2:
            return None
        high = low + n_steps * step
    scale = log if dimension["log"] else float
    position = (scale(value) - scale(low)) / (scale(high) - scale(low))
    return _edge(position, _ROUNDING if step else _NEAR, low, high)


def _limits(
    subject: SubjectPlan, plan: MethodPlan, params: dict[str, Any], key: str
) -> tuple[float, float]:
    """The lowest and highest value that a parameter could have, by its kind and the recording."""
    # Late, since the families load scikit-learn, and most reports have no edge to look at.
    from bcisearch.methods import get_family
    from bcisearch.methods.stages import Layout

    if plan.family == "estimator" and key.startswith("params."):
        return -inf, inf
    layout = Layout(subject.sfreq, subject.tmin, tuple(subject.channels), subject.n_times)
    try:
        family = get_family(plan.family)
        by_key = {parameter.key: parameter for parameter in family.parameters().values()}
        arguments = {}
        for other, value in params.items():
            if not other.startswith("params."):
                arguments[by_key[other].name] = by_key[other].clean(value)
        bounds = family.bounds(family.settle(arguments, layout), layout)
    except (InputError, ImportError, KeyError, ValueError):  # another package's, gone or changed
        return -inf, inf
    parameter = by_key[key]
    low, high = bounds.get(parameter.name, (-inf, inf))
    low = max(low, getattr(parameter.kind, "low", -inf))
    high = min(high, getattr(parameter.kind, "high", inf))
    return low, high


def open_edges(
    subject: SubjectPlan, plan: MethodPlan, params: dict[str, Any]
) -> list[tuple[str, str, float]]:
    """The key, side and end of each chosen value that a wider range might improve on.

    `r` = 1, for one, is no such edge, since nothing lies below it.
    """
    found = []
    for key, dimension in plan.searched.items():
        edge = edge_of(params.get(key), dimension)
        if edge is None:
            continue
        low, high = _limits(subject, plan, params, key)
        room = edge.end - low if edge.side == "lower" else high - edge.end
        if room > _ROUNDING:
            found.append((key, edge.side, edge.end))
    return found
