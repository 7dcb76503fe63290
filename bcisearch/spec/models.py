"""The keys of a spec, with their types and defaults."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from bcisearch.errors import unknown
from bcisearch.maths.metrics import METRICS
from bcisearch.schemes import parse_scheme
from bcisearch.spec.curves import CurvesSpec
from bcisearch.spec.data import DataSpec
from bcisearch.spec.durations import Duration
from bcisearch.spec.fields import (
    Count,
    Section,
    Text,
    as_number,
    as_text,
)
from bcisearch.spec.plugins import PRUNERS, SAMPLERS, is_plugin_text
from bcisearch.spec.schemes import Inner, Outer, outer_scheme

MAX_PERMUTATIONS = 100_000
MAX_TRIALS = 1_000_000

if TYPE_CHECKING:  # a type checker cannot follow a Literal that is made at run time
    MetricName = str
else:
    MetricName = Literal[tuple(METRICS)]


class CvSpec(Section):
    """The outer and inner splits, and how often to rerun all of it on shuffled labels."""

    outer: Outer = parse_scheme("5x5")
    inner: Inner = parse_scheme("5x5")
    seed: Annotated[Count, Field(lt=2**32)] = 0
    permutations: Annotated[Count, Field(le=MAX_PERMUTATIONS)] = 0

    @classmethod
    def _expand(cls, value: Any) -> Any:
        """One scheme stands for both levels where it can. Else the outer one names the inner."""
        if isinstance(value, str | Real):
            scheme = parse_scheme(str(value))
            value = {"outer": scheme, "inner": scheme if scheme.serves_both_levels else None}
        if not isinstance(value, Mapping):
            return value
        if value and value.keys() <= {"train", "test"}:
            value = {"outer": value}
        if value.get("inner") is None and value.get("outer") is not None:
            with suppress(ValueError):  # the field's own check reports it, under its key
                return {**value, "inner": outer_scheme(value["outer"]).default_inner}
        return value

    @model_validator(mode="after")
    def _people_at_both_levels(self) -> Self:
        if self.outer.across_people and not self.inner.across_people:
            raise ValueError(
                f"outer is {self.outer}, so inner must split by person too, or it would choose "
                f"settings for people whom the model has met. Use {self.outer.default_inner}"
            )
        if self.inner.across_people and not self.outer.across_people:
            raise ValueError(f"inner is {self.inner}, which needs outer: subjects")
        return self


class SearchSpec(Section):
    """How each study searches."""

    sampler: str = "auto"
    """A name, or the text of a `Plugin`. So is `pruner`."""
    trials: Annotated[int, Field(ge=1, le=MAX_TRIALS), BeforeValidator(as_number)] = 100
    metric: MetricName = "accuracy"
    selection: Literal["top", "smooth", "margin"] | None = None
    ensemble: bool | None = None
    pruner: str | None = None
    """For `selection`, `ensemble` and `pruner`, None is the space's own setting."""
    cache_mb: Count = 1024
    trial_timeout: Duration | None = None

    @field_validator("sampler", "pruner", mode="before")
    @classmethod
    def _a_name_or_path(cls, value: Any, field: ValidationInfo) -> Any:
        names = SAMPLERS if field.field_name == "sampler" else PRUNERS
        if not isinstance(value, str) or not (value in names or is_plugin_text(value)):
            raise ValueError(f"{unknown('value', value, names)}, or an import path")
        return value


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
    curves: CurvesSpec = CurvesSpec()
    space: Text | None = None
    methods: dict[Text, dict[str, Any]] | None = None
    """Raw: the space's own model checks the contents."""

    @field_validator("space", mode="before")
    @classmethod
    def _a_name(cls, value: Any) -> Any:
        """Refuse a space that is written out here, with advice that pydantic would not give."""
        if isinstance(value, Mapping):
            raise ValueError("takes the name or file of a space. Write your own under `methods:`")
        return value

    @field_validator("methods", mode="before")
    @classmethod
    def _bare_families(cls, value: Any) -> Any:
        """A method with nothing under it is its family with all defaults."""
        if not isinstance(value, Mapping):
            return value
        return {name: {} if entry is None else entry for name, entry in value.items()}

    @model_validator(mode="after")
    def _one_space(self) -> Self:
        self._check_one_space()  # a method of its own, so that `StoredSpec` can override it
        return self

    def _check_one_space(self) -> None:
        if self.space is not None and self.methods is not None:
            raise ValueError("give either space or methods, not both")


class StoredSpec(Spec):
    """The spec as a sweep folder keeps it. Reading it imports nothing that it names.

    Every key is filled in, and the space is both named and written out under `methods`. A key
    that an earlier release did not have gets its default.
    """

    methods: dict[Text, dict[str, Any]]

    def _check_one_space(self) -> None:
        """A stored spec has both."""
