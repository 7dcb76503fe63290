"""The scheduling policy: which waiting task a worker gets, and how long a share is.

Tasks come in groups, whose members share a subject and a worker's cache. A worker looks for work
in this order:

1. figures that are due, of a subject that its node has, or that no busy node has;
2. its own group, unless that has too little left for all its workers;
3. a group that its node has, and that has too few workers. Once many groups are open, a new worker
   takes any that its node has, since hundreds of subjects cannot all be sent at once;
4. a group whose workers are gone, or else one that no one has begun;
5. whatever else its node has;
6. other nodes' work, if it is worth fetching the subject for.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

from bcisearch.cluster.protocol import Worker
from bcisearch.driver.backlog import Backlog
from bcisearch.driver.forecast import Forecast
from bcisearch.driver.placement import NodeId, Placement
from bcisearch.driver.tasks import FigureTask, StudyTask, SweepTask
from bcisearch.search.shares import PendingTrials

_SHORTEST_SHARE, _LONGEST_SHARE = 0.5, 60.0  # seconds
_DRIVER_SECONDS = 0.003  # the driver's time for a share, with room to spare
WORTH_A_WORKER = 3.0  # seconds of shared trials for which another worker is started
_WORTH_A_FETCH = 3.0  # seconds of work for which a subject is sent to one more node
_FIGURE_SECONDS = 2.0  # about, for one method on one subject
_FIRST_GROUPS = 16  # beyond so many, a new worker would wait too long for a subject of its own


@dataclass(frozen=True)
class Pace:
    """The lengths by which work is divided, in seconds. They shrink as the sweep nears its end."""

    fair_part: float
    """What is left for each worker."""
    share: float
    """How long the next share or batch should take."""

    @classmethod
    def of(cls, seconds_left: float, most_workers: int, n_workers: int) -> "Pace":
        """A share is half of a fair part, so that all workers end together."""
        fair_part = seconds_left / most_workers
        # Shorter shares would come back faster than the driver can hand out new ones.
        shortest = max(_SHORTEST_SHARE, _DRIVER_SECONDS * n_workers)
        return cls(fair_part, max(shortest, min(fair_part / 2, _LONGEST_SHARE)))


class TaskQueue:
    """The waiting tasks of one kind of worker.

    `sizes` has each group's number of tasks. They are made by `make_tasks` only when a worker
    first comes to the group, since a large sweep's studies would not all fit in memory.
    `n_running_on` counts each node's running tasks, and is kept up to date by the caller.
    """

    def __init__(
        self,
        sizes: Mapping[str, int],
        make_tasks: Callable[[str], Iterable[SweepTask]],
        forecast: Forecast,
        n_running_on: Counter[NodeId],
    ) -> None:
        self._make_tasks = make_tasks
        self._forecast = forecast
        self._placement = Placement(n_running_on)
        self._unopened = deque(sizes)
        self._backlogs: dict[str, Backlog] = {}
        """By group. None of them is empty."""
        self._figures: dict[str, deque[FigureTask]] = {}
        """By group, the figures that have become due."""
        self.n_waiting = sum(sizes.values())
        """Whole tasks, not counting the shares that are still to be cut."""

    def is_empty(self) -> bool:
        return not (self._unopened or self._backlogs or self._figures)

    def demand(self) -> int:
        """How many more workers it could keep busy."""
        n_shares = sum(pending.shares_left(WORTH_A_WORKER) for pending in self._pending())
        return self.n_waiting + n_shares

    def shared_seconds(self) -> float:
        """The work that is left in shared studies."""
        return sum(pending.seconds_left for pending in self._pending())

    def put_first(self, task: SweepTask) -> None:
        if isinstance(task, FigureTask):
            self._figures.setdefault(task.group, deque()).append(task)
        else:
            self._backlog(task.group).put_first(task)
        self.n_waiting += 1

    def share(self, task: StudyTask) -> None:
        """Offer a study's pending trials to all workers."""
        self._backlog(task.group).share(task)

    def reorder(self, pace: Pace) -> None:
        """Sort each group's tasks anew. A study is long well before it outlasts a share."""
        for backlog in self._backlogs.values():
            backlog.reorder(long_from=pace.share / 2)

    def forget(self, worker: Worker) -> None:
        """The worker has gone."""
        self._placement.forget(worker)

    def take(self, worker: Worker, pace: Pace) -> SweepTask | None:
        """Remove and return the worker's next task."""
        for group in self._figures:
            if self._placement.is_near(group, worker) or self._placement.is_deserted(group):
                return self._take_figures(worker, group)
        chosen = self._group_for(worker, pace.fair_part)
        if chosen is not None:
            self._placement.move(worker, chosen)
            return self._take_from(chosen, pace)
        for group, due in self._figures.items():
            if len(due) * _FIGURE_SECONDS >= _WORTH_A_FETCH:
                return self._take_figures(worker, group)
        return None

    def take_more(self, first: StudyTask, most: int) -> list[StudyTask]:
        """Remove and return up to `most` of the same unit's studies that came next after it."""
        if first.group not in self._backlogs:
            return []
        more = self._backlogs[first.group].take_studies_of(first.unit, most)
        self.n_waiting -= len(more)
        self._close_if_empty(first.group)
        return more

    def _take_figures(self, worker: Worker, group: str) -> FigureTask:
        self._placement.bring_near(group, worker)
        task = self._figures[group].popleft()
        if not self._figures[group]:
            del self._figures[group]
        self.n_waiting -= 1
        return task

    def _take_from(self, group: str, pace: Pace) -> SweepTask:
        backlog = self._backlogs[group]
        if backlog.n_tasks:
            self.n_waiting -= 1
        task = backlog.take(pace.share)
        self._close_if_empty(group)
        return task

    def _group_for(self, worker: Worker, fair_part: float) -> str | None:
        """The group that has the worker's next task, which is opened if it is a new one."""
        placement = self._placement
        last = placement.group_of(worker)
        own = last if last in self._backlogs else None
        if own is not None and not self._is_crowded(own, fair_part):
            return own

        on_its_node = (group for group in self._backlogs if placement.is_near(group, worker))
        nearby = max(on_its_node, key=self._helpers_part, default=None)
        if nearby is not None:
            would_wait_long = last is None and len(self._backlogs) >= _FIRST_GROUPS
            if would_wait_long or self._helpers_part(nearby) >= fair_part:
                return nearby

        for group in self._backlogs:
            if not placement.is_near(group, worker) and placement.is_deserted(group):
                return group
        if self._unopened:
            group = self._unopened.popleft()
            self._backlog(group).extend(self._make_tasks(group))
            return group
        return own or nearby or self._worth_fetching()

    def _is_crowded(self, group: str, fair_part: float) -> bool:
        """Whether the group has too little left for all its workers, and could spare one."""
        n_workers = self._placement.n_workers_in(group)
        return n_workers > 1 and self._backlogs[group].seconds() / n_workers < fair_part

    def _helpers_part(self, group: str) -> float:
        """The seconds of a group's work that would fall to one more worker."""
        return self._backlogs[group].seconds() / (1 + self._placement.n_workers_in(group))

    def _worth_fetching(self) -> str | None:
        """The group that most needs another node's help, if any does."""
        seconds = {}
        for group, backlog in self._backlogs.items():
            seconds[group] = max(self._helpers_part(group), backlog.longest_seconds())
        neediest = max(seconds, key=lambda group: seconds[group], default=None)
        return neediest if neediest is not None and seconds[neediest] >= _WORTH_A_FETCH else None

    def _backlog(self, group: str) -> Backlog:
        if group not in self._backlogs:
            self._backlogs[group] = Backlog(self._forecast)
        return self._backlogs[group]

    def _close_if_empty(self, group: str) -> None:
        if self._backlogs[group].is_empty():
            del self._backlogs[group]

    def _pending(self) -> Iterator[PendingTrials]:
        for backlog in self._backlogs.values():
            yield from backlog.pending()
