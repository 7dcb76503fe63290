"""The kinds of value that a spec's keys take, and the base of its sections."""

import re
from collections.abc import Mapping
from numbers import Real
from os import PathLike
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

MAX_RATE = 100_000
MAX_SECONDS = 3600


def as_text(value: Any) -> Any:
    """A number or a path as text. Like the next two, it leaves all else for pydantic to check."""
    return str(value) if isinstance(value, Real | PathLike) else value


def as_list(value: Any) -> Any:
    """An array as a list, and a single value as a list of one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [value] if isinstance(value, str | Real | PathLike) else value


def as_number(value: Any) -> Any:
    """The value, unless it is a truth value or has a decimal comma, which get their own errors."""
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    if isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value):
        raise ValueError(f"write {value!r} with a decimal point and no thousands separator")
    return value


Text = Annotated[str, Field(min_length=1), BeforeValidator(as_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list)]
Count = Annotated[int, Field(ge=0), BeforeValidator(as_number)]
Rate = Annotated[float, Field(gt=0, le=MAX_RATE), BeforeValidator(as_number)]
Seconds = Annotated[float, Field(ge=-MAX_SECONDS, le=MAX_SECONDS), BeforeValidator(as_number)]


class Section(BaseModel):
    """A part of a spec. It refuses unknown keys, and a key without a value gets its default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, value: Any) -> Any:
        value = cls._expand(value)
        if not isinstance(value, Mapping):
            return value
        # An unknown key stays even if it is empty, so that it is reported.
        return {
            key: given
            for key, given in value.items()
            if given is not None or key not in cls.model_fields
        }

    @classmethod
    def _expand(cls, value: Any) -> Any:
        """The mapping that a short form stands for. A section that has one overrides this."""
        return value
