"""Lengths of time as users write them: `30s`, `10m`, `2h`, `1h30m`, or a number of seconds."""

import math
import re
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator

_UNIT_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "min": 60, "s": 1}
_PART = re.compile(r"(\d+\.?\d*|\.\d+)\s*(d|h|min|m|s)\s*")


def seconds_of(duration: Any) -> float:
    """A positive length of time in seconds. ValueError if it is none."""
    seconds = math.nan
    if isinstance(duration, timedelta):
        seconds = duration.total_seconds()
    elif isinstance(duration, Real) and not isinstance(duration, bool):
        seconds = float(duration)
    elif isinstance(duration, str):
        seconds = _parse(duration.strip().lower())
    if not 0 < seconds < math.inf:
        raise ValueError(
            f"expected a time such as 30s, 10m or 2h, or a positive number of seconds, "
            f"got {duration!r}"
        )
    return seconds


def _parse(text: str) -> float:
    """NaN if the text is no length of time."""
    with suppress(ValueError):
        return float(text)
    if _PART.sub("", text):
        return math.nan
    return sum(float(number) * _UNIT_SECONDS[unit] for number, unit in _PART.findall(text))


Duration = Annotated[float, BeforeValidator(seconds_of)]
"""In seconds."""
