"""A dimension is what one parameter may be: a range of numbers, or a tuple of choices."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bcisearch.text.formatting import is_number

RANGE_KEYS = ("low", "high", "step", "log", "prior")
_SLACK = 1e-9  # of a step, so that rounding does not lose a range's last value


@dataclass(frozen=True)
class Prior:
    """A distribution of `scipy.stats`, by its name and its arguments."""

    name: str
    arguments: tuple[tuple[str, float], ...]

    def frozen(self) -> Any:
        import scipy.stats  # late, as it is slow to import and few spaces have a prior

        return getattr(scipy.stats, self.name)(**dict(self.arguments))

    def to_spec(self) -> dict[str, Any]:
        return {"name": self.name, **dict(self.arguments)}


@dataclass(frozen=True)
class Range:
    """Numbers from `low` to `high`, as in Optuna. Without a `step` it is continuous."""

    low: float
    high: float
    step: float | None
    log: bool
    integer: bool
    prior: Prior | None = None
    """What a sampler draws from between the ends, in place of an even distribution."""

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

    def quantile(self, share: float) -> float:
        """The value below which this share of the prior's probability within the range lies."""
        assert self.prior is not None
        distribution = self.prior.frozen()
        # With steps, a value stands for all that is nearer to it than to the next.
        half_step = (self.step or 0) / 2
        below, up_to = distribution.cdf([self.low - half_step, self.high + half_step])
        value = float(distribution.ppf(below + share * (up_to - below)))
        value = min(max(value, self.low), self.high)
        return self.at(round((value - self.low) / self.step)) if self.step else value

    def to_spec(self) -> dict[str, Any]:
        """The range as a spec writes it."""
        content = self.to_json()
        del content["integer"]
        return content

    def to_json(self) -> dict[str, Any]:
        """The range as sweep.json and a study's id hold it."""
        content = dict(vars(self))
        del content["prior"]
        if self.prior:
            content["prior"] = self.prior.to_spec()
        return content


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
