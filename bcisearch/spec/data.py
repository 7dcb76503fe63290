"""The keys under `data`."""

import re
from collections import Counter
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    JsonValue,
    field_serializer,
    field_validator,
    model_serializer,
    model_validator,
)

from bcisearch.spec.fields import Rate, Seconds, Section, Text, Texts, as_list, as_number
from bcisearch.spec.labels import label_text

AXES = ("epochs", "channels", "times")
AVERAGE = "average"
"""The value of `data.reference` that stands for the mean of all the used channels."""


class BidsSpec(Section):
    """A BIDS data set, and which of its recordings to use."""

    root: Text
    task: Texts | None = None
    session: Texts | None = None
    run: Texts | None = None

    @classmethod
    def _expand(cls, value: Any) -> Any:
        return {"root": value} if isinstance(value, str | PathLike) else value


class MoabbSpec(Section):
    """A MOABB data set, and the arguments of its class."""

    name: Text
    options: dict[Text, JsonValue] = {}  # noqa: RUF012 (pydantic copies it)

    @classmethod
    def _expand(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_serializer
    def _short(self) -> str | dict[str, Any]:
        return {"name": self.name, "options": self.options} if self.options else self.name


class DataSpec(Section):
    """Where the recordings are, and how to cut epochs from them."""

    files: Texts | None = None
    bids: BidsSpec | None = None
    moabb: MoabbSpec | None = None
    subjects: Texts | None = None
    sessions: Texts | None = None
    each_session: bool = False
    classes: dict[Text, Texts] | None = None
    """Class name to event labels, the labels spelt by `label_text`."""
    window: tuple[Seconds, Seconds] | None = None
    resample: Rate | None = None
    notch: Annotated[float, Field(ge=10, le=1000), BeforeValidator(as_number)] | None = None
    """The mains frequency, in Hz."""
    reference: Texts | None = None
    """`(AVERAGE,)`, or the names of channels."""
    max_amplitude: Annotated[float, Field(gt=0), BeforeValidator(as_number)] | None = None
    """In µV, from peak to peak."""
    channels: Texts | None = None
    exclude: Texts | None = None
    rejected: Literal["drop", "keep"] = "drop"
    repeats: Literal["auto", "first", "last", "all"] = "auto"
    sfreq: Rate | None = None
    channel_names: Texts | None = None
    tmin: Seconds | None = None
    markers: Text | None = None
    stream: Text | None = None
    label_files: Text | None = None
    variables: dict[Literal["X", "y"], Text] | None = None
    axes: tuple[Literal["epochs", "channels", "times"], ...] | None = None
    decimal: Literal["point", "comma"] | None = None
    events: Text | None = None
    event_times: Literal["seconds", "ms", "samples_from_0", "samples_from_1"] | None = None
    cues: Texts | None = None
    stride: Annotated[Seconds, Field(gt=0)] | None = None
    trigger_mask: Annotated[int, Field(gt=0, lt=2**32)] | None = None
    gaps: Literal["auto", "loss", "stall"] = "auto"

    @property
    def labels(self) -> set[str]:
        """The event labels of all classes."""
        return {label for labels in (self.classes or {}).values() for label in labels}

    @field_validator("cues")
    @classmethod
    def _spelt(cls, labels: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(label_text, labels))

    @field_validator("trigger_mask", mode="before")
    @classmethod
    def _bits(cls, value: Any) -> Any:
        is_bits = isinstance(value, str) and re.fullmatch(r"(?i)0x[\da-f]+|0b[01]+", value)
        return int(value, 0) if is_bits else as_number(value)

    @field_validator("reference")
    @classmethod
    def _average_in_any_case(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return (AVERAGE,) if [name.lower() for name in names] == [AVERAGE] else names

    @field_serializer("reference", when_used="json-unless-none")
    def _average_as_written(self, names: tuple[str, ...]) -> str | list[str]:
        return AVERAGE if names == (AVERAGE,) else list(names)

    @field_validator("files", "subjects", "sessions", "channels", "channel_names", "reference")
    @classmethod
    def _not_empty(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names == ():
            raise ValueError("the list is empty: fill it or leave the key out")
        return names

    @field_validator("subjects", "sessions", "channels", "channel_names")
    @classmethod
    def _distinct(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        seen: set[str] = set()
        for name in names or ():
            if name in seen:
                raise ValueError(f"{name!r} is listed twice")
            seen.add(name)
        return names

    @field_validator("classes", mode="before")
    @classmethod
    def _labels_as_names(cls, value: Any) -> Any:
        return {label_text(v): v for v in value} if isinstance(value, list | tuple) else value

    @field_validator("classes")
    @classmethod
    def _apart(cls, classes: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        if len(classes) < 2:
            raise ValueError(
                f"name two or more classes, as in {{left: T1, right: T2}}; got {len(classes)}"
            )
        spelt = {name: tuple(dict.fromkeys(map(label_text, of))) for name, of in classes.items()}
        if not all(labels and all(labels) for labels in spelt.values()):
            raise ValueError("each class needs a label")
        label, count = Counter(label for of in spelt.values() for label in of).most_common(1)[0]
        if count > 1:
            first, second, *_ = (name for name, labels in spelt.items() if label in labels)
            raise ValueError(f"the label {label!r} is in both classes {first} and {second}")
        return spelt

    @field_validator("window", mode="before")
    @classmethod
    def _pair(cls, value: Any) -> Any:
        pair = as_list(value)
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(f"expected [start, end] in seconds, such as [0.5, 4]; got {value!r}")
        return pair

    @field_validator("window")
    @classmethod
    def _forward(cls, window: tuple[float, float]) -> tuple[float, float]:
        if window[0] >= window[1]:
            raise ValueError(f"the start must come before the end, got {list(window)}")
        return window

    @field_validator("axes")
    @classmethod
    def _each_axis(cls, axes: tuple[str, ...]) -> tuple[str, ...]:
        if sorted(axes) not in (sorted(AXES), ["channels", "times"]):
            raise ValueError(
                f"name each of {', '.join(AXES)} once; or just channels and times, for a table"
            )
        return axes

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [key for key in ("files", "bids", "moabb") if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        for key in ("cues", "stride"):
            if getattr(self, key) and self.files and "{class}" not in self.files[0]:
                raise ValueError(f"{key} is for files of one class each: put {{class}} in files")
        if self.stride and not self.window:
            raise ValueError("stride needs a window, such as [0, 4]")
        return self
