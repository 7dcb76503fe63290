"""Numbers, parameter values and lists as a reader sees them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

NONE = "–"
"""Stands in a table for a value that does not exist."""


def fixed(value: float, places: int, signed: bool = False) -> str:
    """A number with so many decimals and a true minus sign. What rounds to zero has no sign."""
    if round(value, places) == 0:
        return f"{0:.{places}f}"
    sign = "+" if signed else ""
    return f"{value:{sign}.{places}f}".replace("-", "−")


def p_text(p: float, equals: bool = False) -> str:
    """A p-value, never rounded across 0.05. With `equals` it can follow the letter p."""
    if p < 0.001:
        return "< 0.001"
    if 0.0495 <= p < 0.05:
        return "< 0.05"
    return f"= {p:.3f}" if equals else f"{p:.3f}"


def value_text(value: Any) -> str:
    """A parameter's value, or a range of them, such as `8–14` or `0.01 to 1 (log)`."""
    if isinstance(value, Mapping):
        is_range = "low" in value and "high" in value
        return _range_text(value) if is_range else params_text(value)
    if isinstance(value, list | tuple):
        is_band = len(value) == 2 and all(map(is_number, value))
        separator = "–" if is_band else " "
        return separator.join(map(value_text, value))
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _range_text(bounds: Mapping[str, Any]) -> str:
    text = f"{bounds['low']:g} to {bounds['high']:g}"
    if bounds.get("step"):
        text += f" by {bounds['step']:g}"
    if bounds.get("prior"):
        text += f" (prior: {params_text(bounds['prior'])})"
    if bounds.get("log"):
        text += " (log)"
    return text


def params_text(params: Mapping[str, Any]) -> str:
    """A configuration, such as `band=8–14, r=2`."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in params.items())


def is_number(value: Any) -> bool:
    """Whether it is an int or a float, and not a truth value."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun, such as `1 epoch` or `1,200 epochs`."""
    if count != 1:
        noun = plural or f"{noun}s"
    return f"{count:,} {noun}"


def listed(items: Sequence[str], last: str = "and") -> str:
    """Items as in a sentence: `a, b and c`."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {last} {items[-1]}"


def spread(values: Iterable[float]) -> str:
    """The range of some values: `40 to 45`, or `45` if its ends look the same."""
    ordered = sorted(values)
    lowest = f"{ordered[0]:,.6g}"
    highest = f"{ordered[-1]:,.6g}"
    return lowest if lowest == highest else f"{lowest} to {highest}"
