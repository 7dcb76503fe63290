"""How many workers a cluster has room for, and how many of them are one sweep's."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

_FIRST_GROWTH = 32  # workers that an empty or small cluster is asked for, beyond its room


@dataclass(frozen=True)
class Room:
    cpus: int
    workers: int
    memory: int
    """What each worker reserves: its need, or all of the largest node if that has less."""

    @property
    def most(self) -> int:
        """How many to ask for at most. Those that find no place make an autoscaler add nodes."""
        return self.workers + max(self.workers, _FIRST_GROWTH)


def room_on(nodes: Iterable[Mapping[str, float]], need: int) -> Room:
    """`nodes` are the living nodes' resources, as Ray lists them."""
    sizes = [(int(node.get("CPU", 0)), int(node.get("memory", 0))) for node in nodes]
    sizes = [size for size in sizes if size[0]]
    memory = min(need, max((memory for _, memory in sizes), default=0))
    workers = sum(min(cpus, size // memory) if memory else cpus for cpus, size in sizes)
    return Room(sum(cpus for cpus, _ in sizes), workers, memory)


def fair_share(room: int, others: Sequence[int]) -> int:
    """An equal part of the room, and of what the sweeps that ask for `others` leave over."""
    parts = len(others) + 1
    for asked in sorted(others):
        if asked * parts >= room:
            break
        room, parts = room - asked, parts - 1
    return math.ceil(room / parts)
