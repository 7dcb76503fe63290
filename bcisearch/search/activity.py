"""Tell a worker which trial it is in, so that a crash or a hang can be laid at that trial's door.

Every fit of a method runs inside `watched`. When a trial has killed its worker, or overrun its
time, the driver gives the task to another worker along with that trial's error. There `watched`
raises the error in place of running the trial, which then fails like any other.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from bcisearch.text.json_values import digest

_LONGEST_SETTINGS = 1000  # characters


class Activity(NamedTuple):
    """One stretch of a method's own code: a rung of a trial, or a chosen trial's refit."""

    method: str
    settings: str
    """The searched parameters, as in `k=3, kernel='rbf'`."""
    rung: int | None
    """None in a refit. Without a pruner a trial has the one rung 0."""

    def __str__(self) -> str:
        kind = "refit" if self.rung is None else "trial"
        return f"the {kind} with {self.settings}" if self.settings else f"the {kind}"


def is_fault(error: str) -> bool:
    """Whether a trial's error tells of a crash or an overrun. Others begin with a class's name."""
    return error.startswith(("the trial ", "the refit "))


class KnownFailure(Exception):
    """Raised in place of an activity that has killed its worker, or overrun, before."""


class Observer(Protocol):
    """A worker's record of what it is doing."""

    def begin(self, activity: Activity) -> None: ...

    def end(self) -> None: ...


_observer: Observer | None = None
_known_failures: Mapping[Activity, str] = {}


def observe(observer: Observer | None, known_failures: Mapping[Activity, str]) -> None:
    """From now on, report this process's activities, and fail those that are known to fail."""
    global _observer, _known_failures
    _observer = observer
    _known_failures = known_failures


@contextmanager
def watched(method: str, params: Mapping[str, Any], rung: int | None) -> Iterator[None]:
    """Run a method's own code as one activity. `params` are under their spec keys."""
    if _observer is None:
        yield
        return
    activity = Activity(method, _as_text(params), rung)
    if activity in _known_failures:
        raise KnownFailure(_known_failures[activity])
    _observer.begin(activity)
    # An exit or a MemoryError ends the worker, which must then still show this activity.
    try:
        yield
    except MemoryError:
        raise
    except Exception:
        _observer.end()
        raise
    _observer.end()


def _as_text(params: Mapping[str, Any]) -> str:
    text = ", ".join(f"{name}={value!r}" for name, value in params.items())
    if len(text) > _LONGEST_SETTINGS:
        # The hash keeps apart settings that differ only in what is cut off.
        return f"{text[:_LONGEST_SETTINGS]}... ({digest(text)[:8]})"
    return text
