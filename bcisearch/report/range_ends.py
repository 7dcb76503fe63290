"""Chosen values at an end of the searched range, where a wider range was possible."""

from math import inf, log
from typing import Any

from bcisearch.errors import InputError
from bcisearch.store.manifest import MethodPlan, SubjectPlan
from bcisearch.text.formatting import is_number

_NEAR = 0.02  # of a continuous range


def edge_of(value: Any, dimension: Any) -> tuple[str, float] | None:
    """Which end the value is at, and that end. Of two values, either would be, so neither is."""
    if not is_number(value):
        return None
    if isinstance(dimension, list):
        numbers = [choice for choice in dimension if is_number(choice)]
        if len(numbers) < 3:
            return None
        low, high, near = min(numbers), max(numbers), 1e-9
        share = (value - low) / (high - low)
    else:
        low, high, step = dimension["low"], dimension["high"], dimension["step"]
        if step:
            steps = int((high - low) / step + 1e-9)
            if steps < 2:
                return None
            high = low + steps * step
        near, scale = 1e-9 if step else _NEAR, log if dimension["log"] else float
        share = (scale(value) - scale(low)) / (scale(high) - scale(low))
    return ("lower", low) if share <= near else ("upper", high) if share >= 1 - near else None


def _limits(
    subject: SubjectPlan, plan: MethodPlan, params: dict[str, Any], key: str
) -> tuple[float, float]:
    """How far a parameter could go, by its kind and by the recording."""
    from bcisearch.methods import get_family
    from bcisearch.methods.stages import Layout

    if plan.family == "estimator" and key.startswith("params."):
        return -inf, inf
    params = {k: value for k, value in params.items() if not k.startswith("params.")}
    layout = Layout(subject.sfreq, subject.tmin, tuple(subject.channels), subject.n_times)
    try:
        family = get_family(plan.family)
        by_key = {parameter.key: parameter for parameter in family.parameters().values()}
        named = {by_key[k].name: by_key[k].clean(value) for k, value in params.items()}
        bounds = family.bounds(family.settle(named, layout), layout)
    except (InputError, ImportError, KeyError, ValueError):  # another package's, gone or changed
        return -inf, inf
    kind, (low, high) = by_key[key].kind, bounds.get(by_key[key].name, (-inf, inf))
    return max(low, getattr(kind, "low", -inf)), min(high, getattr(kind, "high", inf))


def open_edges(
    subject: SubjectPlan, plan: MethodPlan, params: dict[str, Any]
) -> list[tuple[str, str, float]]:
    """(parameter, which end, its value). `r` = 1, for one, is no open edge: nothing lies below."""
    found = []
    for key, dimension in plan.searched.items():
        if edge := edge_of(params.get(key), dimension):
            (side, end), (low, high) = edge, _limits(subject, plan, params, key)
            if end > low + 1e-9 if side == "lower" else end < high - 1e-9:
                found.append((key, side, end))
    return found
