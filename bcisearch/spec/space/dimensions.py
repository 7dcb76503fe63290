"""A dimension is what one parameter may be: a range of numbers, or a tuple of choices."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bcisearch.text.formatting import is_number

RANGE_KEYS = ("low", "high", "step", "log")
_SLACK = 1e-9  # of a step, so that rounding does not lose a range's last value


@dataclass(frozen=True)
class Range:
    """Numbers from `low` to `high`, as in Optuna. Without a `step` it is continuous."""

    low: float
    high: float
    step: float | None
    log: bool
    integer: bool

    @property
    def size(self) -> float:
        """The number of its values; infinite if it is continuous."""
        if self.step is None:
            return math.inf
        return math.floor((self.high - self.low) / self.step + _SLACK) + 1

    def at(self, index: int) -> float:
        """The value that lies `index` steps above `low`."""
        value = self.low + index * (self.step or 0)
        return int(value) if self.integer else round(value, 12)

    def within(self, low: float, high: float) -> "Range":
        """The part inside the bounds. Its `low` exceeds its `high` where there is none."""
        if self.step is None:
            return replace(self, low=max(self.low, low), high=min(self.high, high))
        first = max(0, math.ceil((low - self.low) / self.step - _SLACK))
        last = min(int(self.size) - 1, math.floor((high - self.low) / self.step + _SLACK))
        return replace(self, low=self.at(first), high=self.at(last))

    def to_spec(self) -> dict[str, Any]:
        """The range as a spec writes it."""
        return {key: getattr(self, key) for key in RANGE_KEYS}

    def to_json(self) -> dict[str, Any]:
        """The range as sweep.json and a study's id hold it."""
        return dict(vars(self))


Dimension = Range | tuple[Any, ...]


def size_of(dimension: Dimension) -> float:
    """The number of a dimension's values; infinite for a continuous range."""
    return dimension.size if isinstance(dimension, Range) else len(dimension)


def values_of(dimension: Dimension) -> tuple[Any, ...]:
    """All the values of a dimension that is not continuous."""
    if isinstance(dimension, Range):
        return tuple(dimension.at(index) for index in range(int(dimension.size)))
    return dimension


def ends_of(dimension: Dimension) -> tuple[float, float] | None:
    """The least and the greatest number in a dimension; None if it holds no number."""
    if isinstance(dimension, Range):
        return dimension.low, dimension.high
    numbers = [value for value in dimension if is_number(value)]
    return (min(numbers), max(numbers)) if numbers else None
