"""The ways to split a subject's epochs, as a spec writes them."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from bcisearch.errors import unknown
from bcisearch.spec.fields import Section, Texts

MAX_REPEATS = 100
MAX_FOLDS = 1000
_WORDS = ("runs", "sessions", "forward")


class HoldOut(Section):
    """Train on some sessions and test on others: one outer fold."""

    train: Texts
    test: Texts

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if shared := set(self.train) & set(self.test):
            raise ValueError(f"the session {min(shared)!r} is in both train and test")
        return self

    def __str__(self) -> str:
        return f"{{train: [{', '.join(self.train)}], test: [{', '.join(self.test)}]}}"


def scheme_text(value: Any) -> str:
    """The one spelling of a scheme that is written as text."""
    if isinstance(value, Mapping | HoldOut):
        raise ValueError("only cv.outer names its sessions. Use folds such as 5x5, or sessions")
    text = str(value).strip().lower()
    if text in _WORDS:
        return text
    if blocks := re.fullmatch(r"([0-9]{1,9})\s*blocks?", text):
        if not 2 <= int(blocks[1]) <= MAX_FOLDS:
            raise ValueError(f"takes 2 to {MAX_FOLDS} blocks, got {text}")
        return f"{int(blocks[1])} blocks"
    match = re.fullmatch(r"([0-9]{1,9})\s*[x×*х]\s*([0-9]{1,9})", text)
    if match is None:
        raise ValueError(
            "expected repeats x folds, such as 5x5 or 1x10, or runs, sessions, forward, 5 blocks "
            f"or {{train: [...], test: [...]}}; got {value!r}"
        )
    repeats, folds = int(match[1]), int(match[2])
    if not (1 <= repeats <= MAX_REPEATS and 2 <= folds <= MAX_FOLDS):
        raise ValueError(f"takes 1 to {MAX_REPEATS} repeats of 2 to {MAX_FOLDS} folds, got {text}")
    return f"{repeats}x{folds}"


def _outer(value: Any) -> Any:
    if isinstance(value, HoldOut):
        return value
    if not isinstance(value, Mapping):
        return scheme_text(value)
    for key in value:
        if key not in HoldOut.model_fields:
            raise ValueError(unknown("key", key, HoldOut.model_fields))
    if any(value.get(key) in (None, [], ()) for key in HoldOut.model_fields):
        raise ValueError("name the sessions of both, as in {train: [day1], test: [day2]}")
    return HoldOut.model_validate(value)


Scheme = str | HoldOut
Outer = Annotated[Scheme, BeforeValidator(_outer)]
Inner = Annotated[str, BeforeValidator(scheme_text)]
