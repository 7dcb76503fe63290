"""The kinds of value that a family's parameters take, and how a family declares one."""

import math
from dataclasses import dataclass, field
from numbers import Integral
from numbers import Real as Number
from typing import Any

import numpy as np

from bcisearch.eeg.channels import CHANNEL_SETS

BandValue = tuple[float, float]


def _is_number(value: Any) -> bool:
    """Whether it is a finite number. True and False are not."""
    return isinstance(value, Number) and not isinstance(value, bool) and math.isfinite(value)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


class Kind:
    """The values that a parameter allows. `str(kind)` names them."""

    def clean(self, value: Any) -> Any:
        """The value in its one hashable form. Raises ValueError if it is not allowed."""
        raise NotImplementedError

    def is_one_value(self, values: list[Any]) -> bool:
        """Whether a list in a spec is a single value, such as a band, and not a choice."""
        return False


@dataclass(frozen=True)
class Int(Kind):
    """Whole numbers, as the values of a family's parameter.

    Parameters
    ----------
    low, high
        The least and the greatest that are allowed.

    Examples
    --------
    >>> print(Int(1, 10))
    a whole number from 1 to 10
    """

    low: int = 1
    high: int = 1000

    def clean(self, value: Any) -> int:
        whole = isinstance(value, Integral) or (_is_number(value) and value == int(value))
        if not whole or isinstance(value, bool) or not self.low <= value <= self.high:
            raise ValueError
        return int(value)

    def __str__(self) -> str:
        return f"a whole number from {self.low} to {self.high}"


@dataclass(frozen=True)
class Real(Kind):
    """Numbers, as the values of a family's parameter.

    Parameters
    ----------
    low, high
        The least and the greatest that are allowed.
    above
        Whether `low` itself is excluded.
    words
        Text that may stand in place of a number.

    Examples
    --------
    >>> print(Real(0, 1, words=("auto",)))
    a number from 0 to 1 or auto
    """

    low: float = -math.inf
    high: float = math.inf
    above: bool = False
    words: tuple[str, ...] = ()

    def clean(self, value: Any) -> float | str:
        if isinstance(value, str) and value in self.words:
            return value
        if not _is_number(value) or not self.low <= value <= self.high:
            raise ValueError
        if self.above and value == self.low:
            raise ValueError
        return float(value)

    def __str__(self) -> str:
        low = f" {'above' if self.above else 'from'} {self.low:g}" if self.low > -math.inf else ""
        high = f" to {self.high:g}" if self.high < math.inf else ""
        return " or ".join([f"a number{low}{high}", *self.words])


POSITIVE = Real(0, above=True)


class Choice(Kind):
    """Words or truth values, as the values of a family's parameter.

    Parameters
    ----------
    *options
        All that are allowed.

    Examples
    --------
    >>> print(Choice("none", "trace"))
    one of none, trace
    """

    def __init__(self, *options: str | bool) -> None:
        self.options = options

    def clean(self, value: Any) -> str | bool:
        for option in self.options:
            if isinstance(value, str | bool | np.bool_) and value == option:
                return option
        raise ValueError

    def __str__(self) -> str:
        return "one of " + ", ".join(str(option).lower() for option in self.options)


class Band(Kind):
    """A pass band: its two edges in Hz."""

    def clean(self, value: Any) -> BandValue:
        if not (_is_list(value) and len(value) == 2 and all(map(_is_number, value))):
            raise ValueError
        if not 0 <= value[0] < value[1]:
            raise ValueError
        return float(value[0]), float(value[1])

    def is_one_value(self, values: list[Any]) -> bool:
        return all(map(_is_number, values))

    def __str__(self) -> str:
        return "a band [low, high] in Hz, with 0 <= low < high"


class Bands(Kind):
    """A filter bank: a list of bands."""

    def clean(self, value: Any) -> tuple[BandValue, ...]:
        if not _is_list(value) or not 1 <= len(value) <= 200:
            raise ValueError
        return tuple(Band().clean(band) for band in value)

    def is_one_value(self, values: list[Any]) -> bool:
        return all(_is_list(band) and Band().is_one_value(band) for band in values)

    def __str__(self) -> str:
        return "a list of 1 to 200 bands [low, high] in Hz"


class Name(Kind):
    """One channel's name, which YAML may have read as a number."""

    def clean(self, value: Any) -> str:
        if not isinstance(value, str | Integral) or isinstance(value, bool):
            raise ValueError
        return str(value)

    def __str__(self) -> str:
        return "a channel's name"


@dataclass(frozen=True)
class Channels(Kind):
    """One of the named `sets` of channels, or a list of names."""

    sets: tuple[str, ...] = CHANNEL_SETS

    def clean(self, value: Any) -> str | tuple[str, ...]:
        if isinstance(value, str) and value in self.sets:
            return value
        if not _is_list(value) or len(value) == 0 or any(str(n) in self.sets for n in value):
            raise ValueError
        return tuple(dict.fromkeys(Name().clean(name) for name in value))

    def is_one_value(self, values: list[Any]) -> bool:
        return all(isinstance(v, str | int) and v not in self.sets for v in values)

    def __str__(self) -> str:
        return " or ".join([*self.sets, "a list of channel names"])


@dataclass(frozen=True)
class Parameter:
    """One of a family's searchable parameters, as `param` declared it."""

    name: str
    """The estimator's argument."""
    key: str
    """The name in a spec; it differs only where Python reserves the word."""
    default: Any
    kind: Kind
    doc: str

    def clean(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        try:
            return self.kind.clean(value)
        except ValueError:
            raise ValueError(f"{self.key} must be {self.kind}, not {value!r}") from None


def param(default: Any, kind: Kind, doc: str, key: str | None = None) -> Any:
    """Declare a searchable parameter, as a field of a family's dataclass.

    Parameters
    ----------
    default
        Its value where a spec does not name it.
    kind
        The values that it allows: an `Int`, a `Real` or a `Choice`.
    doc
        Its meaning, for `help` and `bcisearch methods`.
    key
        Its name in a spec, if that is not the field's.

    Examples
    --------
    >>> n_channels: int = param(2, Int(1, 64), "channels kept")
    """
    return field(default=default, metadata={"kind": kind, "doc": doc, "key": key})
