"""Ray actors of one core each: as many as the open work needs, and the cluster can spare."""

import itertools
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from bcisearch._version import __version__
from bcisearch.cluster.identity import code_digest, software
from bcisearch.cluster.protocol import (
    OUT_OF_MEMORY,
    Done,
    Event,
    Events,
    Gone,
    Holding,
    Parcel,
    Ready,
    Terms,
    Worker,
    Yielded,
)
from bcisearch.cluster.sizing import Room, fair_share, room_on
from bcisearch.cluster.worker import worker_class
from bcisearch.errors import SweepError

NAMESPACE = "bcisearch"
"""Sweeps learn of each other from their actors' names in it, which are SWEEP/NUMBER."""
_ADJUST_EVERY, _IDLE_FOR = 1.0, 5.0  # seconds
_MOST_FAILED_STARTS = 10


@dataclass(eq=False)
class _Actor:
    ray: Any
    handle: Any
    awaited: deque[tuple[str, Any]] = field(default_factory=deque)
    """Its calls that have not ended, each as the method's name and Ray's reference."""
    host: str | None = None
    node: str | None = None
    """Both None until it has started."""
    idle_since: float | None = None

    def call(self, method: str, *arguments: Any) -> None:
        self.awaited.append((method, getattr(self.handle, method).remote(*arguments)))
        self.idle_since = None

    def hold(self, parcel: Parcel) -> None:
        if parcel.reference is None:
            parcel.reference = self.ray.put(parcel.value)
            parcel.value = self.ray.get(parcel.reference)  # a view, in place of a second copy
        self.call("hold", parcel.reference)

    def run(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.call("run", function, *arguments)


class Actors:
    """`private`: the Ray is this sweep's alone, and was made with room for `terms.workers`."""

    def __init__(self, ray: Any, terms: Terms, private: bool) -> None:
        self._ray, self._terms, self._private = ray, terms, private
        self._class = ray.remote(num_cpus=1)(worker_class())
        self._sweep, self._numbers = uuid.uuid4().hex, itertools.count()
        self._code, self._software = code_digest(), software()
        self._actors: list[_Actor] = []
        self._limit = terms.workers
        self._room = Room(0, 0, 0)
        self._due = 0.0
        self._failed_starts = 0
        self._memory_kills: dict[str, int] = {}
        self._bereaved: set[str] = set()
        self._said: set[str] = set()

    def close(self) -> None:
        for actor in list(self._actors):
            self._end(actor)

    def _warn_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._terms.warn(message)

    def _end(self, actor: _Actor, reason: str | None = None) -> Events:
        self._actors.remove(actor)
        self._ray.kill(actor.handle)
        return [(actor, Gone(reason))] if actor.host else []

    def _survey(self, nodes: Collection[dict[str, float]]) -> int:
        """Take the measure of the cluster. Returns this sweep's share of it."""
        if self._private:
            self._room = Room(self._terms.workers or 1, self._terms.workers or 1, 0)
            return self._room.workers
        self._room = room_on(nodes, self._terms.memory)
        if self._room.workers < min(self._room.cpus, self._limit or self._room.cpus):
            self._warn_once(
                f"a worker needs {self._terms.memory / 2**30:.1f} GB, so memory leaves some of "
                "the cluster's CPUs unused. A lower search.cache_mb makes room for more"
            )
        named = self._ray.util.list_named_actors(all_namespaces=True)
        asked = Counter(a["name"].split("/")[0] for a in named if a["namespace"] == NAMESPACE)
        del asked[self._sweep]
        return fair_share(self._room.workers, list(asked.values()))

    def adjust(self, demand: Callable[[int], int], idle: Collection[Worker]) -> Events:
        if (now := time.monotonic()) < self._due:
            return []
        nodes = {node["NodeID"]: node["Resources"] for node in self._ray.nodes() if node["Alive"]}
        # Until Ray's own word of these comes, they would count against the room that is left.
        if orphans := [actor for actor in self._actors if actor.node and actor.node not in nodes]:
            return [event for actor in orphans for event in self._end(actor, "its node is gone")]
        self._due = now + _ADJUST_EVERY
        share = self._survey(nodes.values())
        most = min(self._room.most, self._limit or self._room.most)
        wanted = min(most, demand(most))
        ready = [actor for actor in self._actors if actor.host]
        resting = [actor for actor in ready if actor in idle]
        for actor in resting:
            actor.idle_since = actor.idle_since or now
        if len(ready) > min(share, most):
            keep = wanted = min(share, most)
        else:
            stale = sum(now - (actor.idle_since or now) > _IDLE_FOR for actor in resting)
            keep = len(ready) - (0 if self._private else stale)
            wanted = keep if resting else max(wanted, keep)
        # First go those that have not started, or they would take the places that are given up.
        starting = [actor for actor in self._actors if not actor.host][max(0, wanted - keep) :]
        ready.sort(key=lambda actor: -(actor.idle_since or now + 1))
        events = [event for actor in starting + ready[keep:] for event in self._end(actor)]
        while len(self._actors) < wanted:
            self._hire()
        return events

    def _hire(self) -> None:
        room, name = self._room, f"{self._sweep}/{next(self._numbers)}"
        # An autoscaler adds no node for a request of memory unless its node types state theirs.
        reserves = room.memory and (len(self._actors) < room.workers or room.workers < room.cpus)
        options = {"memory": room.memory} if reserves else {}
        actor = _Actor(
            self._ray, self._class.options(name=name, namespace=NAMESPACE, **options).remote()
        )
        actor.call("greet")
        self._actors.append(actor)

    def wait(self, seconds: float) -> Events:
        awaited = {actor.awaited[0][1]: actor for actor in self._actors if actor.awaited}
        if not awaited:
            time.sleep(seconds)
            return []
        self._ray.wait(list(awaited), timeout=seconds)
        errors = self._ray.exceptions
        events: Events = []
        for ready in self._ray.wait(list(awaited), num_returns=len(awaited), timeout=0)[0]:
            actor = awaited[ready]
            try:
                events.append((actor, self._answer(actor)))
            except errors.RayTaskError as error:
                if not isinstance(error.cause, MemoryError | errors.RayError):
                    raise SweepError(f"a worker failed: {error}") from None
                events += self._lose(actor, error.cause)
            except errors.RayError as error:
                events += self._lose(actor, error)
        return events

    def _answer(self, actor: _Actor) -> Event:
        method, reference = actor.awaited[0]
        if method == "run":
            if (item := next(reference, None)) is not None:
                return Yielded(self._ray.get(item))
            actor.awaited.popleft()
            return Done()
        answer = self._ray.get(reference)
        actor.awaited.popleft()
        if method == "hold":
            return Holding()
        self._meet(answer)
        actor.host, actor.node, self._failed_starts = answer["host"], answer["node"], 0
        return Ready()

    def _meet(self, facts: dict[str, Any]) -> None:
        host, version = facts["host"], facts["version"]
        if version != __version__:
            has = f"bcisearch {version}" if version else "no bcisearch"
            raise SweepError(
                f"the worker on {host} has {has}, and the driver has {__version__}. "
                "Install the same version on every node"
            )
        if facts["code"] != self._code:
            raise SweepError(
                f"the worker on {host} and the driver both have bcisearch {version}, but not the "
                f"same code ({facts['code']} and {self._code}). Install from the same commit on "
                "every node"
            )
        self._terms.met(facts["software"])
        for name, theirs in facts["software"].items():
            if theirs != self._software[name]:
                self._warn_once(
                    f"a worker has {name} {theirs}, and the driver {self._software[name]}. "
                    "Results may differ between nodes. The report names each version that was used"
                )
        # Ray cannot tell a kill by the kernel from a crash. The next worker on that machine can.
        if host in self._bereaved and facts["memory_kills"] > self._memory_kills[host]:
            self._shrink()
        self._bereaved.discard(host)
        self._memory_kills[host] = facts["memory_kills"]

    def _shrink(self) -> None:
        size = min(len(self._actors), self._room.workers, self._limit or self._room.workers)
        self._limit = max(1, size - 1)
        self._warn_once("a worker ran out of memory. Each time that happens, one fewer is used")

    def _lose(self, actor: _Actor, error: Exception) -> Events:
        reason = (str(error).strip() or repr(error)).splitlines()[0]
        if isinstance(error, MemoryError | self._ray.exceptions.OutOfMemoryError):
            reason = OUT_OF_MEMORY
            self._shrink()
        elif actor.host:
            self._bereaved.add(actor.host)
        self._failed_starts += actor.host is None
        if self._failed_starts > _MOST_FAILED_STARTS + len(self._actors):
            raise SweepError(f"Ray cannot start a worker: {reason}")
        self._due = 0.0
        return self._end(actor, reason)
