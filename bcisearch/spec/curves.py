"""The keys under `curves`, and the points that they ask for."""

from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import BeforeValidator, Field, field_validator

from bcisearch.errors import InputError, unknown
from bcisearch.spec.fields import Count, Seconds, Section, as_list

CurveName = Literal["epochs", "seconds", "channels"]
CURVES: tuple[CurveName, ...] = get_args(CurveName)

_Counts = Annotated[tuple[Annotated[Count, Field(ge=2)], ...], BeforeValidator(as_list)]
_Times = Annotated[tuple[Annotated[Seconds, Field(gt=0)], ...], BeforeValidator(as_list)]


class Point(NamedTuple):
    """One value of one curve. It is a nested search of its own."""

    curve: CurveName
    value: float

    def __str__(self) -> str:
        """As `export --point` takes it, such as `epochs=10`."""
        return f"{self.curve}={self.value:g}"

    @classmethod
    def parse(cls, text: str) -> "Point":
        """The point that a text such as `epochs=10` names."""
        name, _, value = (part.strip() for part in text.partition("="))
        for curve in CURVES:
            if curve == name:
                try:
                    return cls(curve, float(value))
                except ValueError:
                    raise InputError(f"expected a point such as epochs=10, got {text!r}") from None
        raise InputError(f"{unknown('curve', name, CURVES)}, as in epochs=10")


class CurvesSpec(Section):
    """How the score depends on the calibration's length, the time to decide, and the channels."""

    epochs: _Counts = ()
    """Train on only the first so many of each fold's training epochs."""
    seconds: _Times = ()
    """See nothing that came later than this after the cue."""
    channels: _Counts = ()
    """Keep so many channels, chosen on each fold's training epochs."""
    pause: Annotated[Seconds, Field(ge=0)] = 2.0
    """The seconds from a decision to the next cue, which bits a minute assume."""

    @field_validator(*CURVES)
    @classmethod
    def _ascending(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(sorted(set(values)))

    @property
    def points(self) -> list[Point]:
        """All points, curve by curve."""
        points = []
        for curve in CURVES:
            points += [Point(curve, value) for value in getattr(self, curve)]
        return points
