"""Numbers, parameter values and lists as a reader sees them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

NONE = "–"


def fixed(value: float, places: int, signed: bool = False) -> str:
    """With a true minus sign, and no sign on what rounds to zero."""
    if round(value, places) == 0:
        return f"{0:.{places}f}"
    return f"{value:{'+' if signed else ''}.{places}f}".replace("-", "−")


def p_text(p: float, equals: bool = False) -> str:
    """Rounding never moves a value across 0.05. With `equals` it can follow the letter p."""
    if p < 0.001:
        return "< 0.001"
    return "< 0.05" if 0.0495 <= p < 0.05 else f"{'= ' * equals}{p:.3f}"


def value_text(value: Any) -> str:
    if isinstance(value, Mapping):
        if not {"low", "high"} <= value.keys():
            return params_text(value)
        step = f" by {value['step']:g}" if value.get("step") else ""
        if value.get("prior"):
            step += f" (prior: {params_text(value['prior'])})"
        return f"{value['low']:g} to {value['high']:g}{step}{' (log)' if value.get('log') else ''}"
    if isinstance(value, list | tuple):
        is_band = len(value) == 2 and all(map(is_number, value))
        return ("–" if is_band else " ").join(map(value_text, value))
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def params_text(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value_text(value)}" for key, value in params.items())


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def spread(values: Iterable[float]) -> str:
    """`45`, or `40 to 45`."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{v:,.6g}" for v in (ordered[0], ordered[-1])))
