"""What a Ray cluster has at the moment, and which part of it is one sweep's."""

import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

from bcisearch.cluster.protocol import Demand, PoolOptions
from bcisearch.cluster.sizing import MemoryCaps, Node, fair_share, reserved_memory, room_for
from bcisearch.errors import InputError, SweepError
from bcisearch.spec.resources import ONE_CPU, Resources

NAMESPACE = "bcisearch"
"""Sweeps learn of each other from the names of their actors in it."""
_WAIT_FOR_A_NODE = 600.0  # seconds: a cloud may need minutes to start one with a GPU


def actor_name(sweep: str, number: int, resources: Resources) -> str:
    return f"{sweep}/{number}/{resources.cpus}"


@dataclass(frozen=True)
class Survey:
    """A cluster as a sweep sees it."""

    nodes: dict[str, Node]
    """The living ones, by Ray's id."""
    memory: int
    """What each worker reserves."""
    room: int
    """How many workers of one CPU it could hold."""
    cpus: int
    """This sweep's share of that room."""
    is_short_of_memory: bool
    """Whether what workers reserve leaves CPUs unused."""


class Surveyor:
    """Looks at a cluster for one sweep, and says what it lacks."""

    def __init__(self, ray: Any, sweep: str, options: PoolOptions, private: bool) -> None:
        self._ray = ray
        self._sweep = sweep
        self._options = options
        self._private = private
        self._only_waiting_since: float | None = None
        self._living: list[dict[str, Any]] = []

    def survey(self, caps: MemoryCaps) -> Survey:
        """The cluster's living nodes, and this sweep's share of their CPUs."""
        # A private Ray's one node never changes. If that Ray died while it was being asked, it
        # would end the driver too.
        if not (self._private and self._living):
            self._living = [node for node in self._ray.nodes() if node["Alive"]]
        nodes = {}
        for node in self._living:
            has = node["Resources"]
            nodes[node["NodeID"]] = Node(
                cpus=int(has.get("CPU", 0)),
                gpus=has.get("GPU", 0.0),
                memory=int(has.get("memory", 0)),
                most_workers=caps.most_workers(node["NodeID"]),
            )
        room_by_cpus = room_for(nodes.values(), ONE_CPU, memory=0)
        if self._private:  # memory was counted when its number of workers was chosen
            return Survey(nodes, 0, room_by_cpus, self._all_cpus(nodes), False)

        memory = reserved_memory(nodes.values(), self._options.memory)
        room = room_for(nodes.values(), ONE_CPU, memory)
        if room < min(room_by_cpus, self._options.workers or room_by_cpus):
            self._options.warn(
                f"a worker needs {self._options.memory / 2**30:.1f} GB, so memory leaves some of "
                "the cluster's CPUs unused. A lower search.cache_mb makes room for more"
            )
        others = self._cpus_of_other_sweeps()
        cpus = fair_share(room, others) if others else self._all_cpus(nodes)
        return Survey(nodes, memory, room, cpus, room < room_by_cpus)

    @staticmethod
    def _all_cpus(nodes: dict[str, Node]) -> int:
        return sum(node.cpus for node in nodes.values())

    def _cpus_of_other_sweeps(self) -> list[int]:
        """How many CPUs each of them has asked for."""
        asked: Counter[str] = Counter()
        for actor in self._ray.util.list_named_actors(all_namespaces=True):
            if actor["namespace"] == NAMESPACE:
                sweep, *numbers = actor["name"].split("/")
                # Earlier releases had workers of one CPU, and did not say so.
                asked[sweep] += int(numbers[1]) if len(numbers) > 1 else 1
        del asked[self._sweep]
        return list(asked.values())

    def check_possible(self, survey: Survey, demand: Demand) -> None:
        """Warn of a kind of worker that no node can hold, and give up if none comes for it."""
        wanted = [resources for resources, count in demand.items() if count]
        impossible = []
        for resources in wanted:
            # For plain workers a sweep waits as long as it takes, and its progress line says so.
            if resources != ONE_CPU and not room_for(survey.nodes.values(), resources, memory=0):
                impossible.append(resources)
        for resources in impossible:
            if self._private:
                raise InputError(
                    f"{self._options.describe(resources)}, which this machine does not have. "
                    "Lower its `resources`, or run on a cluster"
                )
            self._options.warn(
                f"{self._options.describe(resources)}, which no node of the cluster has. The other "
                f"methods go on, and the sweep then waits {_WAIT_FOR_A_NODE / 60:g} minutes for "
                "such a node to join"
            )

        if not impossible or len(impossible) < len(wanted):
            self._only_waiting_since = None
        elif self._only_waiting_since is None:
            self._only_waiting_since = time.monotonic()
        elif time.monotonic() - self._only_waiting_since > _WAIT_FOR_A_NODE:
            raise SweepError(
                f"{self._options.describe(impossible[0])}, and no such node has joined. "
                "Add one or lower its `resources`, and run the same command again"
            )
