"""The keys of a spec, with their types and defaults."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from bcisearch.spec.data import DataSpec
from bcisearch.spec.fields import (
    Count,
    Section,
    Text,
    as_number,
    as_text,
)

MAX_REPEATS = 100
MAX_FOLDS = 1000
MAX_TRIALS = 1_000_000


def _splits(value: Any) -> str:
    text = str(value).strip().lower()
    if text == "runs":
        return text
    match = re.fullmatch(r"([0-9]{1,9})\s*[x×*х]\s*([0-9]{1,9})", text)
    if match is None:
        raise ValueError(f"expected repeats x folds, such as 5x5 or 1x10, or runs; got {value!r}")
    repeats, folds = int(match[1]), int(match[2])
    if not (1 <= repeats <= MAX_REPEATS and 2 <= folds <= MAX_FOLDS):
        raise ValueError(f"takes 1 to {MAX_REPEATS} repeats of 2 to {MAX_FOLDS} folds, got {text}")
    return f"{repeats}x{folds}"


Splits = Annotated[str, BeforeValidator(_splits)]


class CvSpec(Section):
    """The outer and inner splits: `RxK` (repeats x folds), or `runs` to leave one file out."""

    outer: Splits = "5x5"
    inner: Splits = "5x5"
    seed: Annotated[Count, Field(lt=2**32)] = 0

    @classmethod
    def _expand(cls, value: Any) -> Any:
        if isinstance(value, str | Real):
            return dict.fromkeys(("outer", "inner"), _splits(value))
        return value


class SearchSpec(Section):
    """How each study searches."""

    sampler: Literal["auto", "grid", "tpe", "random"] = "auto"
    trials: Annotated[int, Field(ge=1, le=MAX_TRIALS), BeforeValidator(as_number)] = 100
    metric: Literal["accuracy", "kappa", "auc", "balanced_accuracy"] = "accuracy"
    selection: Literal["top", "smooth"] | None = None
    """None is the space's own rule, else `top`."""
    cache_mb: Count = 1024


class TrackingSpec(Section):
    """Which trials become MLflow runs of their own."""

    trial_runs: Literal["final", "all", "none"] = "final"
    max_trial_runs: Count = 100


class ChecksSpec(Section):
    """The checks that can be turned off, or must be asked for."""

    source: bool = True
    before_cue: bool = False


class Spec(Section):
    """All that a sweep asks for."""

    name: Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(as_text)] = "sweep"
    data: DataSpec = DataSpec()
    cv: CvSpec = CvSpec()
    search: SearchSpec = SearchSpec()
    tracking: TrackingSpec = TrackingSpec()
    checks: ChecksSpec = ChecksSpec()
    space: Text | None = None
    methods: dict[Text, dict[str, Any]] | None = None
    """Raw: the space's own model checks the contents."""

    @field_validator("methods", mode="before")
    @classmethod
    def _bare_families(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        return {name: {} if entry is None else entry for name, entry in value.items()}

    @model_validator(mode="after")
    def _one_space(self) -> Self:
        if self.space is not None and self.methods is not None:
            raise ValueError("give either space or methods, not both")
        return self
