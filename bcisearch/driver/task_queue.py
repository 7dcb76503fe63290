"""The scheduling policy: which waiting task a worker gets, and how long a share is.

Tasks come in groups, whose members share a subject and a worker's cache. A worker looks for work
in this order:

1. figures that are due, of a subject that its node has, or that no busy node has;
2. its own group, unless that has too little left for all its workers;
3. a group that its node has, and that has too few workers;
4. a group whose workers are gone, or else one that no one has begun;
5. whatever else its node has;
6. other nodes' work, if it is worth fetching the subject for.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from bcisearch.cluster.protocol import Worker
from bcisearch.driver.tasks import FigureTask, StudyTask, SweepTask
from bcisearch.search.shares import PendingTrials

_SHORTEST_SHARE, _LONGEST_SHARE = 0.5, 60.0  # seconds
_DRIVER_SECONDS = 0.003  # the driver's time for a share, with room to spare
WORTH_A_WORKER = 3.0  # seconds of shared trials for which another worker is started
_WORTH_A_FETCH = 10.0  # seconds of work for which a subject is sent to one more node
_FIGURE_SECONDS = 2.0  # about, for one method on one subject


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
    `seconds_of` is a task's expected length, infinite if that is unknown. `n_running_on` counts
    each node's running tasks, and is kept up to date by the caller.
    """

    def __init__(
        self,
        sizes: Mapping[str, int],
        make_tasks: Callable[[str], Iterable[SweepTask]],
        seconds_of: Callable[[SweepTask], float],
        n_running_on: Counter[str | None],
    ) -> None:
        self._make_tasks = make_tasks
        self._seconds_of = seconds_of
        self._n_running_on = n_running_on
        self._unopened = deque(sizes)
        self._backlogs: dict[str, _Backlog] = {}
        self._figures: dict[str, deque[FigureTask]] = {}
        """By group, the figures that have become due."""
        self._group_of: dict[Worker, str] = {}
        self._nodes_of: dict[str, set[str | None]] = defaultdict(set)
        """By group, the nodes whose workers have turned to it, and so are given its subject."""
        self._n_workers_in: Counter[str] = Counter()
        self._n_at_start = sum(sizes.values())
        self.n_waiting = self._n_at_start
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
            self._backlog(task.group).tasks.appendleft(task)
        self.n_waiting += 1

    def reorder(self, seconds_of_a_share: float) -> None:
        """Sort each group's tasks by what is known by now of their lengths.

        Those that outlast a share go first, the slowest leading, so that none is left running alone
        at the end. The quickest follow: if they all came last, the driver could not keep up.
        """

        def place(task: SweepTask) -> float:
            seconds = self._seconds_of(task)
            return seconds if seconds < seconds_of_a_share else -seconds

        for backlog in self._backlogs.values():
            backlog.tasks = deque(sorted(backlog.tasks, key=place))

    def share(self, task: StudyTask) -> None:
        """Offer a study's pending trials to all workers."""
        self._backlog(task.group).shared.append(task)

    def take(
        self, worker: Worker, seconds_of_a_share: float, most_workers: int
    ) -> SweepTask | None:
        """Remove and return the worker's next task. The sweep can hope for `most_workers`."""
        for group in self._figures:
            if worker.node in self._nodes_of[group] or self._is_deserted(group):
                return self._take_figures(worker, group)
        chosen = self._group_for(worker, most_workers)
        if chosen is not None:
            self._move(worker, chosen)
            return self._take_from(chosen, seconds_of_a_share)
        for group, due in self._figures.items():
            if len(due) * _FIGURE_SECONDS >= _WORTH_A_FETCH:
                return self._take_figures(worker, group)
        return None

    def _take_figures(self, worker: Worker, group: str) -> FigureTask:
        self._nodes_of[group].add(worker.node)
        task = self._figures[group].popleft()
        if not self._figures[group]:
            del self._figures[group]
        self.n_waiting -= 1
        return task

    def _take_from(self, group: str, seconds_of_a_share: float) -> SweepTask:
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

    def _group_for(self, worker: Worker, most_workers: int) -> str | None:
        """The group that has the worker's next task, which is opened if it is a new one."""
        fair_share = self._n_at_start / most_workers
        last = self._group_of.get(worker)
        own = last if last in self._backlogs else None
        if own is not None and not self._is_crowded(own, fair_share):
            return own
        nearby = self._neediest(
            group for group in self._backlogs if worker.node in self._nodes_of[group]
        )
        if nearby is not None and self._need_of_help(nearby) >= fair_share:
            return nearby
        for group in self._backlogs:
            if worker.node not in self._nodes_of[group] and self._is_deserted(group):
                return group
        if self._unopened:
            group = self._unopened.popleft()
            self._backlog(group).tasks.extend(self._make_tasks(group))
            return group
        return own or nearby or self._worth_fetching()

    def _worth_fetching(self) -> str | None:
        """The group that most needs another node's help, if any does."""
        seconds = {group: self._seconds_for_a_helper(group) for group in self._backlogs}
        group = max(seconds, key=lambda group: seconds[group], default=None)
        return group if group is not None and seconds[group] >= _WORTH_A_FETCH else None

    def _seconds_for_a_helper(self, group: str) -> float:
        """About how much of a group's work would fall to one more worker."""
        backlog = self._backlogs[group]
        seconds = sum(task.pending.seconds_left for task in backlog.shared if task.pending)
        longest = 0.0
        if backlog.tasks:  # once sorted they have the longest at one end, and a search is slow
            longest = max(self._seconds_of(backlog.tasks[end]) for end in (0, -1))
        seconds += longest * len(backlog.tasks)
        # Some of those that have joined the group may be gone.
        n_workers = min(self._n_workers_in[group], self._n_running_near(group))
        return max(longest, seconds / (1 + n_workers))

    def _n_running_near(self, group: str) -> int:
        """How many tasks of any group are running on the nodes that have this one."""
        return sum(self._n_running_on[node] for node in self._nodes_of[group])

    def _is_deserted(self, group: str) -> bool:
        """Whether no node that has the group is at work. They may all be gone."""
        return self._n_running_near(group) == 0

    def _is_crowded(self, group: str, fair_share: float) -> bool:
        """Whether the group has too little left for all its workers, and could spare one."""
        n_workers = self._n_workers_in[group]
        return n_workers > 1 and len(self._backlogs[group]) / n_workers < fair_share

    def _neediest(self, groups: Iterable[str]) -> str | None:
        return max(groups, key=self._need_of_help, default=None)

    def _move(self, worker: Worker, group: str) -> None:
        last = self._group_of.get(worker)
        if last is not None:
            self._n_workers_in[last] -= 1
        self._n_workers_in[group] += 1
        self._group_of[worker] = group
        self._nodes_of[group].add(worker.node)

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
