"""The scheduling policy: which waiting task a worker gets, and how long a share is.

Tasks come in groups, whose members share a worker's cache. A worker stays with its group for as
long as that has work. It then takes a group that no one has begun, and only when there is none
does it help where help is most needed.
"""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field

from bcisearch.driver.tasks import StudyTask, SweepTask
from bcisearch.search.shares import PendingTrials

_SHORTEST_SHARE, _LONGEST_SHARE = 0.5, 60.0  # seconds
_DRIVER_SECONDS = 0.003  # the driver's time for a share, with room to spare
_WORTH_A_WORKER = 3.0  # seconds of shared trials for which another worker is started


def share_seconds(seconds_left: float, most_workers: int, n_workers: int) -> float:
    """The next share's length: half of what is left for each worker, so that all end together."""
    half_of_each = seconds_left / most_workers / 2
    # Shorter shares would come back faster than the driver can hand out new ones.
    shortest = max(_SHORTEST_SHARE, _DRIVER_SECONDS * n_workers)
    return max(shortest, min(half_of_each, _LONGEST_SHARE))


@dataclass
class _Backlog:
    """One group's work that no worker has yet."""

    tasks: deque[SweepTask] = field(default_factory=deque)
    shared: deque[StudyTask] = field(default_factory=deque)
    """Studies that have pending trials."""

    def __len__(self) -> int:
        return len(self.tasks) + len(self.shared)


class TaskQueue:
    """The waiting tasks of one kind of worker.

    `sizes` has each group's number of tasks. They are made by `make_tasks` only when a worker
    first comes to the group, since a large sweep's studies would not all fit in memory.
    """

    def __init__(
        self, sizes: Mapping[str, int], make_tasks: Callable[[str], Iterable[SweepTask]]
    ) -> None:
        self._make_tasks = make_tasks
        self._unopened = deque(sizes)
        self._backlogs: dict[str, _Backlog] = {}
        self._group_of: dict[Hashable, str] = {}
        self._n_workers_in: Counter[str] = Counter()
        self.n_waiting = sum(sizes.values())
        """Whole tasks, not counting the shares that are still to be cut."""

    def is_empty(self) -> bool:
        return not (self._unopened or self._backlogs)

    def demand(self) -> int:
        """How many more workers it could keep busy."""
        n_shares = sum(pending.shares_left(_WORTH_A_WORKER) for pending in self._pending())
        return self.n_waiting + n_shares

    def shared_seconds(self) -> float:
        """The work that is left in shared studies."""
        return sum(pending.seconds_left for pending in self._pending())

    def put_first(self, task: SweepTask) -> None:
        self._backlog(task.group).tasks.appendleft(task)
        self.n_waiting += 1

    def share(self, task: StudyTask) -> None:
        """Offer a study's pending trials to all workers."""
        self._backlog(task.group).shared.append(task)

    def take(self, worker: Hashable, seconds_of_a_share: float) -> SweepTask | None:
        """Remove and return the worker's next task."""
        group = self._group_for(worker)
        if group is None:
            return None
        backlog = self._backlogs[group]
        task: SweepTask
        # Whole tasks go first: shares can be cut to fill whatever time is left.
        if backlog.tasks:
            task = backlog.tasks.popleft()
            self.n_waiting -= 1
        else:
            study = backlog.shared[0]
            task = study.next_share(seconds_of_a_share)
            if not study.pending:
                backlog.shared.popleft()
        if not backlog:
            del self._backlogs[group]
        return task

    def take_more(self, first: StudyTask, most: int) -> list[StudyTask]:
        """Remove and return up to `most` of the same unit's studies that came next after it."""
        backlog = self._backlogs.get(first.group)
        more: list[StudyTask] = []
        while backlog and backlog.tasks and len(more) < most:
            task = backlog.tasks[0]
            if not (isinstance(task, StudyTask) and task.unit is first.unit and task.may_batch):
                break
            more.append(task)
            backlog.tasks.popleft()
        self.n_waiting -= len(more)
        if more and not backlog:
            del self._backlogs[first.group]
        return more

    def _group_for(self, worker: Hashable) -> str | None:
        last = self._group_of.get(worker)
        if last in self._backlogs:
            return last
        if self._unopened:
            group = self._unopened.popleft()
            self._backlog(group).tasks.extend(self._make_tasks(group))
        elif self._backlogs:
            group = max(self._backlogs, key=self._need_of_help)
        else:
            return None
        if last is not None:
            self._n_workers_in[last] -= 1
        self._n_workers_in[group] += 1
        self._group_of[worker] = group
        return group

    def _need_of_help(self, group: str) -> float:
        """The tasks that each of the group's workers would have, with one more of them."""
        return len(self._backlogs[group]) / (1 + self._n_workers_in[group])

    def _backlog(self, group: str) -> _Backlog:
        return self._backlogs.setdefault(group, _Backlog())

    def _pending(self) -> Iterable[PendingTrials]:
        for backlog in self._backlogs.values():
            for task in backlog.shared:
                assert task.pending is not None
                yield task.pending
