"""What the dispatcher asks of a scheduler on one side, and of a pool of workers on the other."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from bcisearch.search.activity import Activity
from bcisearch.spec.resources import Resources

OUT_OF_MEMORY = "it ran out of memory"


@dataclass(frozen=True)
class Call:
    """What a worker runs for one attempt at a task."""

    function: Callable[..., Iterator[Any]]
    """A generator function. Its first argument is a `Mapping[str, EpochSet]` of the task's
    subjects, which fetches each only when it is asked for, and keeps just the last."""
    arguments: tuple[Any, ...] = ()
    """Those after the first."""
    known_failures: Mapping[Activity, str] = field(default_factory=dict)
    """Trials and refits that are not run again, with the error that each is to give."""
    study: str | None = None
    """Names its one study or rerun, since others try the same settings."""


class Task(Protocol):
    """A piece of work. It lives in the driver, and outlasts the workers that attempt it."""

    @property
    def subjects(self) -> tuple[str, ...]:
        """Those whose epochs its function may ask for."""

    def call(self) -> Call:
        """What is still to do. Asked anew at each attempt."""

    def receive(self, item: Any) -> None:
        """Take one item that the function yielded."""


@dataclass(frozen=True)
class Status:
    """What a worker is doing, or was doing when it died."""

    activity: Activity | None = None
    """None between trials, and where it could not be found out."""
    seconds: float = 0.0
    """How long that activity has lasted."""
    longest_peer: float | None = None
    """The seconds of the method's longest activity that this task has finished."""
    stderr: str = ""
    """The end of what the worker has written to stderr during the activity."""
    crash: str | None = None
    """The fatal error that Python saw, such as a segmentation fault, and where."""
    calls_begun: int = 0
    """How many calls the worker had begun, which tells the task that this is about."""


@dataclass(frozen=True)
class Failure:
    """Why a worker ended in the middle of a task."""

    cause: str
    """A clause, such as `it ran out of memory`."""
    status: Status = Status()
    """Without an activity, no trial is to blame: the worker's node was lost, for example."""
    timeout: float | None = None
    """The limit, in seconds, if the worker was stopped because its activity overran it."""


Demand = Mapping[Resources, int]
"""How many workers of each kind could be kept busy, those at work included."""


class Worker(Hashable, Protocol):
    """A process that runs calls in turn, and answers through its pool's events."""

    @property
    def resources(self) -> Resources: ...

    @property
    def node(self) -> str | None:
        """Names its machine. Workers on one machine share each subject that has got there."""

    def prepare(self, subjects: tuple[str, ...]) -> bool:
        """Begin to get these subjects within its reach. Returns whether a call can be sent."""

    def run(self, call: Call, subjects: tuple[str, ...], report_every: float) -> None:
        """Send a call. What it yields is gathered into reports, `report_every` seconds apart."""


class Scheduler(Protocol):
    """Has tasks to give, and hears how they end."""

    def take(self, worker: Worker, queued: bool) -> Task | None:
        """A worker's next task, if any. `queued`: it would have to wait behind another."""

    def done(self, task: Any) -> None:
        """The task's function has returned."""

    def lost(self, task: Any, failure: Failure | None) -> None:
        """The task's worker has gone. Without a `failure`, that had nothing to do with the task."""

    def still_running(self, task: Any, status: Status) -> None:
        """The task's worker has been silent for a while, and is in this activity."""

    def needs(self, subject: str) -> bool:
        """Whether any task that has not ended names this subject."""

    def demand(self, most: int) -> Demand:
        """The workers that it could use. `most` is how many it can hope for."""

    def tick(self, n_workers: int) -> None:
        """Called a few times a second, with the number of workers that are ready."""

    def finished(self) -> bool: ...


class Ready:
    """The worker has started."""


@dataclass(frozen=True)
class Report:
    """What the worker's running call has yielded since its last report."""

    items: list[Any]
    is_last: bool


@dataclass(frozen=True)
class Gone:
    """The worker has ended."""

    failure: Failure | None = None
    """None if its pool had no more use for it."""


Event = Ready | Report | Status | Gone
Events = list[tuple[Worker, Event]]


class WorkerPool(Protocol):
    """Starts and stops workers, and passes on what they say."""

    def resize(self, demand: Callable[[int], Demand], idle: Collection[Worker]) -> Events:
        """Start and stop workers to suit a scheduler's demand."""

    def wait(self, seconds: float) -> Events:
        """What has happened, waiting up to `seconds` if nothing has."""

    def inspect(self, worker: Worker) -> None:
        """Find out what a worker is doing, without its help. A `Status` event follows."""

    def stop(self, worker: Worker) -> None:
        """End a worker at once. No event follows."""

    def release(self, subject: str) -> None:
        """The subject's epochs need not be kept any longer."""


@dataclass(frozen=True)
class PoolOptions:
    """What a sweep asks of its workers, and how it hears of them."""

    workers: int | None
    """At most this many; None for as many as there is work and room for."""
    memory: int
    """A worker's need, in bytes."""
    warn: Callable[[str], None]
    note_software: Callable[[dict[str, str]], None]
    """Is told each worker's versions of Python and the libraries."""
    subject_bytes: int = 0
    """The size of the largest subject's epochs."""
    resources: Mapping[str, Resources] = field(default_factory=dict)
    """What each method asks for."""

    def describe(self, resources: Resources) -> str:
        """A clause that says which methods ask for these resources."""
        methods = [name for name, asked in self.resources.items() if asked == resources]
        if not methods:
            return f"the reruns, which hold every method, ask for {resources}"
        verb = "asks" if len(methods) == 1 else "ask"
        return f"{' and '.join(methods)} {verb} for {resources}"
