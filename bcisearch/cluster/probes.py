"""Read the status files of Ray's workers, with a small Ray task on the node that has them."""

import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bcisearch.cluster.limits import memory_kills
from bcisearch.cluster.protocol import Status
from bcisearch.cluster.ray_worker import RayWorker
from bcisearch.cluster.status import read_status

_LONGEST_PROBE = 120.0  # seconds, after which a node counts as lost


@dataclass(frozen=True)
class ProbeResult:
    """What a worker's node says of it."""

    status: Status
    memory_kills: int
    """How many processes the node's kernel has ended for want of memory."""


def _look(status_stems: list[str]) -> list[ProbeResult]:
    kills = memory_kills()
    return [ProbeResult(read_status(stem), kills) for stem in status_stems]


@dataclass(frozen=True)
class _Probe:
    """A running probe: the workers that it asks about, its Ray reference, and when it began."""

    workers: list[RayWorker]
    reference: Any
    began: float


class Probes:
    """Small Ray tasks that read workers' status files on their own nodes.

    At most one probe runs on a node at a time, for all the workers that are asked about.
    """

    def __init__(self, ray: Any, on_this_machine: bool) -> None:
        self._ray = ray
        self._on_this_machine = on_this_machine
        self._look = ray.remote(num_cpus=0, max_retries=1, enable_task_events=False)(_look)
        self._asked: dict[str, set[RayWorker]] = defaultdict(set)
        self._running: dict[str, _Probe] = {}
        self._outdated: set[RayWorker] = set()

    def ask(self, worker: RayWorker) -> None:
        assert worker.node is not None
        self._asked[worker.node].add(worker)

    def forget(self, worker: RayWorker) -> None:
        """Drop what is being found out about a worker, since that would be out of date."""
        self._asked.get(worker.node or "", set()).discard(worker)
        probe = self._running.get(worker.node or "")
        if probe is not None and worker in probe.workers:
            self._outdated.add(worker)

    def answers(self) -> list[tuple[RayWorker, ProbeResult | None]]:
        """The findings that have come in. None stands for a node that is gone."""
        found: list[tuple[RayWorker, ProbeResult | None]] = []
        for node in list(self._running):
            found += self._collect(node)
        for node in self._asked.keys() - self._running.keys():
            workers = list(self._asked.pop(node))
            stems = [worker.status_stem for worker in workers]
            if self._on_this_machine:
                found += zip(workers, _look(stems), strict=True)
            elif workers:
                self._running[node] = _Probe(workers, self._start(node, stems), time.monotonic())
        return found

    def _start(self, node: str, status_stems: list[str]) -> Any:
        strategies = self._ray.util.scheduling_strategies
        on_that_node = strategies.NodeAffinitySchedulingStrategy(node, soft=False)
        return self._look.options(scheduling_strategy=on_that_node).remote(status_stems)

    def _collect(self, node: str) -> list[tuple[RayWorker, ProbeResult | None]]:
        probe = self._running[node]
        is_ready = bool(self._ray.wait([probe.reference], timeout=0)[0])
        if not is_ready and time.monotonic() - probe.began < _LONGEST_PROBE:
            return []
        del self._running[node]
        findings: list[ProbeResult | None] = [None] * len(probe.workers)
        if is_ready:
            with suppress(self._ray.exceptions.RayError):
                findings = self._ray.get(probe.reference)
        answers = []
        for worker, finding in zip(probe.workers, findings, strict=True):
            if worker in self._outdated:
                self._outdated.remove(worker)
            else:
                answers.append((worker, finding))
        return answers
