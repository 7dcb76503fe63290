"""How many workers of each kind a cluster has room for, and how many of them are one sweep's."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bcisearch.cluster.limits import (
    RAY_ADDRESS_SPACE,
    address_space_left,
    local_cores,
    local_memory,
)
from bcisearch.cluster.protocol import Demand, PoolOptions
from bcisearch.errors import InputError
from bcisearch.search.activity import Activity
from bcisearch.spec.resources import ONE_CPU, Resources
from bcisearch.text.formatting import counted

_FIRST_GROWTH = 32  # workers that an empty or small cluster is asked for, beyond its room
_SMALLEST_STORE = 2**28  # bytes
_SPILLS_FROM = 0.8  # the share of its store at which Ray starts processes to empty it


@dataclass(frozen=True)
class Node:
    """What one of Ray's nodes offers to workers."""

    cpus: int
    gpus: float = 0.0
    memory: int = 0
    most_workers: float = math.inf
    """Finite once a worker has run out of memory there."""

    def places(self, resources: Resources, memory: int) -> int:
        """How many workers fit that have these resources, and reserve this much memory."""
        limits = [self.cpus // resources.cpus, self.most_workers]
        if resources.gpus:
            limits.append(self.gpus / resources.gpus + 1e-9)  # 0.3 / 0.1 is just under 3
        if memory:
            limits.append(self.memory // memory)
        return int(min(limits))

    def without(self, count: int, resources: Resources, memory: int) -> "Node":
        """What is left beside `count` such workers."""
        return replace(
            self,
            cpus=self.cpus - count * resources.cpus,
            gpus=self.gpus - count * resources.gpus,
            memory=self.memory - count * memory,
            most_workers=self.most_workers - count,
        )


def reserved_memory(nodes: Iterable[Node], need: int) -> int:
    """What each worker reserves: its need, or all of the largest node if that has less."""
    largest = max((node.memory for node in nodes if node.cpus), default=0)
    return min(need, largest)


def room_for(nodes: Iterable[Node], resources: Resources, memory: int) -> int:
    """How many workers of one kind the nodes could hold."""
    return sum(node.places(resources, memory) for node in nodes)


def with_growth(room: int) -> int:
    """How many workers to ask for at most. Those without a place make an autoscaler add nodes."""
    return room + max(room, _FIRST_GROWTH)


def fair_share(room: int, others: Sequence[int]) -> int:
    """An equal part of the room, and of what the sweeps that ask for `others` leave over."""
    parts = len(others) + 1
    for asked in sorted(others):
        if asked * parts >= room:
            break
        room -= asked
        parts -= 1
    return math.ceil(room / parts)


@dataclass(frozen=True)
class Quota:
    """How many workers of one kind a sweep may have."""

    running: int
    """At most so many may run."""
    wanted: int
    """So many are asked of Ray, which can be more than may run."""
    room: int
    """So many fit beside the larger kinds, whatever other sweeps hold."""


def quotas(
    nodes: Sequence[Node], demand: Demand, memory: int, cpus: int, most_workers: int | None
) -> dict[Resources, Quota]:
    """Divide a sweep's `cpus` among the kinds of worker, in the order in which they choose.

    The largest kind chooses first, since the small ones fit into whatever it leaves.
    """
    free = list(nodes)
    workers_left = math.inf if most_workers is None else most_workers
    found = {}
    for resources in sorted(demand, key=lambda kind: (kind.gpus, kind.cpus), reverse=True):
        room = room_for(free, resources, memory)
        running = int(min(room, math.ceil(cpus / resources.cpus), workers_left))
        wanted = int(min(demand[resources], with_growth(room), workers_left))
        found[resources] = Quota(running, wanted, room)

        used = min(running, wanted)
        cpus = max(0, cpus - used * resources.cpus)
        workers_left -= used
        for index, node in enumerate(free):
            here = min(used, node.places(resources, memory))
            if here:
                free[index] = node.without(here, resources, memory)
                used -= here
    return found


class _Suspect(NamedTuple):
    """What a worker was doing when memory ran out, as far as that is known."""

    activity: Activity | None
    study: str | None


class MemoryCaps:
    """How many workers each node may hold, after some of them ran out of memory there."""

    def __init__(self) -> None:
        self._caps: dict[str, list[tuple[_Suspect, int]]] = defaultdict(list)
        """By node: each cap, with what led to it."""
        self._seen: set[_Suspect] = set()

    def most_workers(self, node: str) -> float:
        return min((cap for _, cap in self._caps.get(node, ())), default=math.inf)

    def note(self, node: str, n_workers: int, activity: Activity | None, study: str | None) -> bool:
        """One of a node's `n_workers` ran out of memory. Returns whether the node now gets fewer.

        An activity that does so a second time in one study is itself at fault, and its first cap
        is lifted. The same settings in another study prove nothing: on a crowded node, all the
        workers may be trying them.
        """
        suspect = _Suspect(activity, study)
        if suspect in self._seen:
            lifted = (suspect, _Suspect(activity, None))  # a batch does not tell its study
            for caps in self._caps.values():
                caps[:] = [(cause, cap) for cause, cap in caps if cause not in lifted]
            return False
        if activity is not None and study is not None:
            self._seen.add(suspect)
        cap = int(min(n_workers, self.most_workers(node))) - 1
        self._caps[node].append((suspect, max(1, cap)))
        return cap >= 1


@dataclass(frozen=True)
class LocalSize:
    """What a private Ray is started with."""

    cpus: int
    store_bytes: int = _SMALLEST_STORE
    with_gpus: bool = False


def local_size(options: PoolOptions) -> LocalSize:
    """A Ray for `options.workers` on this machine. InputError if a method needs more CPUs."""
    workers = options.workers or 1
    kinds = [ONE_CPU, *options.resources.values()]
    widest = max(kinds, key=lambda resources: resources.cpus)
    cpus = max(workers, min(local_cores(), workers * widest.cpus))
    if widest.cpus > cpus:
        raise InputError(
            f"{options.describe(widest)}, and this machine has {counted(cpus, 'CPU')}. "
            "Lower its `resources`, or run on a cluster"
        )
    # Each worker uses one subject and waits for another. What else is kept is spilled to disk.
    needed = int((2 * workers + 2) * options.subject_bytes / _SPILLS_FROM)
    store_bytes = min(needed, local_memory() * 3 // 10)
    address_space = address_space_left()
    if address_space is not None:
        # Every process maps the whole store, and a worker needs its own memory beside that.
        store_bytes = min(store_bytes, address_space - RAY_ADDRESS_SPACE - options.memory)
    store_bytes = max(store_bytes, _SMALLEST_STORE, 2 * options.subject_bytes)
    return LocalSize(cpus, store_bytes, any(resources.gpus for resources in kinds))
