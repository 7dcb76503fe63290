"""The values of `cv.outer` and `cv.inner`: from what a spec writes to a `Scheme`, and back."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from bcisearch.errors import unknown
from bcisearch.schemes import Scheme, parse_scheme
from bcisearch.schemes.recordings import HoldOut
from bcisearch.spec.fields import Section, Texts


class _NamedSessions(Section):
    """A hold-out as a spec writes it."""

    train: Texts
    test: Texts


def _hold_out(value: Mapping[str, Any]) -> HoldOut:
    keys = _NamedSessions.model_fields
    for key in value:
        if key not in keys:
            raise ValueError(unknown("key", key, keys))
    if any(value.get(key) in (None, [], ()) for key in keys):
        raise ValueError("name the sessions of both, as in {train: [day1], test: [day2]}")
    sessions = _NamedSessions.model_validate(value)
    in_both = set(sessions.train) & set(sessions.test)
    if in_both:
        raise ValueError(f"the session {min(in_both)!r} is in both train and test")
    return HoldOut(sessions.train, sessions.test)


def outer_scheme(value: Any) -> Scheme:
    """The scheme that a spec's `cv.outer` stands for. Raises ValueError if none."""
    if isinstance(value, Scheme):
        return value
    if isinstance(value, Mapping):
        return _hold_out(value)
    return parse_scheme(str(value))


def _inner_scheme(value: Any) -> Scheme:
    if isinstance(value, Mapping | HoldOut):
        raise ValueError("only cv.outer names its sessions. Use folds such as 5x5, or sessions")
    return outer_scheme(value)


_AS_WRITTEN = PlainSerializer(lambda scheme: scheme.to_spec())
Outer = Annotated[Scheme, PlainValidator(outer_scheme), _AS_WRITTEN]
Inner = Annotated[Scheme, PlainValidator(_inner_scheme), _AS_WRITTEN]
