"""Where a sweep's workers are: the group that each works on, and the nodes that have each group."""

from collections import Counter, defaultdict

from bcisearch.cluster.protocol import Worker

NodeId = str | None
"""A machine, as `Worker.node` names it."""


class Placement:
    """The groups and nodes of one kind of worker.

    `n_running_on` counts each node's running tasks, of all kinds of worker.
    """

    def __init__(self, n_running_on: Counter[NodeId]) -> None:
        self._n_running_on = n_running_on
        self._group_of: dict[Worker, str] = {}
        self._n_workers_in: Counter[str] = Counter()
        self._nodes_of: dict[str, set[NodeId]] = defaultdict(set)

    def group_of(self, worker: Worker) -> str | None:
        """The group of the worker's last study, or None if it has had none."""
        return self._group_of.get(worker)

    def n_workers_in(self, group: str) -> int:
        """How many workers the group has. Some that have joined it may be gone."""
        return min(self._n_workers_in[group], self._n_running_near(group))

    def is_near(self, group: str, worker: Worker) -> bool:
        """Whether the worker's node has been given the group's subject."""
        return worker.node in self._nodes_of[group]

    def is_deserted(self, group: str) -> bool:
        """Whether no node that has the group is at work. They may all be gone."""
        return self._n_running_near(group) == 0

    def bring_near(self, group: str, worker: Worker) -> None:
        """Note that the worker's node is given the group's subject."""
        self._nodes_of[group].add(worker.node)

    def move(self, worker: Worker, group: str) -> None:
        self.forget(worker)
        self._group_of[worker] = group
        self._n_workers_in[group] += 1
        self.bring_near(group, worker)

    def forget(self, worker: Worker) -> None:
        """Stop counting a worker among its group's."""
        if worker in self._group_of:
            self._n_workers_in[self._group_of.pop(worker)] -= 1

    def _n_running_near(self, group: str) -> int:
        """How many tasks of any group are running on the nodes that have this one."""
        return sum(self._n_running_on[node] for node in self._nodes_of[group])
