"""What the pool asks of the work on one side, and of the workers on the other."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from typing import Any, Protocol


class Task(Protocol):
    @property
    def subject(self) -> str: ...

    def call(self) -> tuple[Any, ...]:
        """A generator function, and its arguments after the first, which is the subject's epochs.

        Asked again at each attempt.
        """

    def receive(self, item: Any) -> None:
        """Take one item that the function yielded."""


class Source(Protocol):
    def take(self, worker: Hashable, queued: bool) -> Task | None:
        """A worker's next task, if any. `queued`: it would have to wait behind another."""

    def done(self, task: Task) -> None: ...

    def lost(self, task: Task, reason: str | None) -> None:
        """The task's worker died under it or, without a reason, through no fault of the task's."""

    def demand(self, most: int) -> int:
        """How many workers it could keep busy, those at work included. It can get `most`."""

    def tick(self, n_workers: int) -> None: ...

    def finished(self) -> bool: ...


@dataclass(eq=False)
class Parcel:
    """One subject's epochs in the driver."""

    value: Any
    size: int
    reference: Any = None
    """To the same value in Ray's object store, once a Ray worker has needed it."""


class Worker(Hashable, Protocol):
    """Does what it is told in turn, and answers through its crew's events."""

    def hold(self, parcel: Parcel) -> None:
        """Keep these epochs in place of the last."""

    def run(self, function: Callable[..., Any], *arguments: Any) -> None: ...


class Ready:
    """The worker has started."""


class Holding:
    """The worker has its epochs, and the driver need not keep them."""


@dataclass(frozen=True)
class Yielded:
    item: Any


class Done:
    """The worker's first task has ended."""


@dataclass(frozen=True)
class Gone:
    reason: str | None
    """None if its crew dismissed it."""


Event = Ready | Holding | Yielded | Done | Gone
Events = list[tuple[Worker, Event]]
OUT_OF_MEMORY = "it ran out of memory"


class Crew(Protocol):
    def adjust(self, demand: Callable[[int], int], idle: Collection[Worker]) -> Events:
        """Hire and dismiss workers."""

    def wait(self, seconds: float) -> Events:
        """What has happened, waiting up to `seconds` if nothing has."""


@dataclass(frozen=True)
class Terms:
    """What a sweep asks of its workers, and how it hears of them."""

    workers: int | None
    """At most this many; None for as many as there is work and room for."""
    memory: int
    """A worker's need, in bytes."""
    warn: Callable[[str], None]
    met: Callable[[dict[str, str]], None]
    """Is told each worker's versions of Python and the libraries."""
