"""Ray's actors as workers: as many of each kind as the work needs, and the cluster can spare."""

import itertools
import math
import re
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from bcisearch.cluster.limits import local_cores
from bcisearch.cluster.object_store import StoredSubjects
from bcisearch.cluster.probes import ProbeResult, Probes
from bcisearch.cluster.protocol import (
    OUT_OF_MEMORY,
    Demand,
    Events,
    Failure,
    Gone,
    PoolOptions,
    Ready,
    Worker,
)
from bcisearch.cluster.ray_worker import RayWorker, actor_class, check_same_code, software_notes
from bcisearch.cluster.sizing import MemoryCaps, Quota, quotas, with_growth
from bcisearch.cluster.subjects import SubjectCache
from bcisearch.cluster.survey import NAMESPACE, Survey, Surveyor, actor_name
from bcisearch.errors import SweepError
from bcisearch.spec.resources import ONE_CPU, Resources

MOST_READERS = 8
_RESIZE_EVERY, _IDLE_FOR = 1.0, 5.0  # seconds
_MOST_FAILED_STARTS = 10
_NODE_LOST = Failure("its node is gone")
_EVERY_STUDY = "every study"


class RayPool:
    """`private`: the Ray is this sweep's alone, on this machine, and made to its size."""

    def __init__(self, ray: Any, options: PoolOptions, cache: SubjectCache, private: bool) -> None:
        self._ray = ray
        self._options = options
        self._private = private
        self._actor_class = ray.remote(actor_class())
        # One thread keeps up with one machine's workers, but not with a large cluster's.
        n_readers = 1 if private else min(MOST_READERS, local_cores())
        self._subjects = StoredSubjects(ray, cache, options.subject_bytes, n_readers)
        self._probes = Probes(ray, on_this_machine=private)
        self._caps = MemoryCaps()
        self._sweep = uuid.uuid4().hex
        self._surveyor = Surveyor(ray, self._sweep, replace(options, warn=self._warn_once), private)
        self._numbers = itertools.count()
        self._workers: list[RayWorker] = []
        self._dead: dict[RayWorker, Exception] = {}
        """Workers whose death is being looked into, with Ray's error."""
        self._full_nodes: set[str] = set()
        self._memory_kills: dict[str, int] = {}
        self._resize_at = 0.0
        self._failed_starts = 0
        self._warned: set[str] = set()

    def close(self) -> None:
        for worker in list(self._workers):
            self._end(worker)
        self._subjects.close()

    def abandon(self) -> Events:
        """Forget the workers of a Ray that has died. Any word to it would wait for a minute."""
        events: Events = [(worker, Gone()) for worker in self._workers if worker.node is not None]
        self._workers.clear()
        return events

    def inspect(self, worker: Worker) -> None:
        assert isinstance(worker, RayWorker)
        if worker not in self._dead:
            self._probes.ask(worker)

    def stop(self, worker: Worker) -> None:
        if worker in self._workers:
            assert isinstance(worker, RayWorker)
            self._end(worker)
            self._resize_at = 0.0

    def release(self, subject: str) -> None:
        self._subjects.release(subject)

    # Starting and stopping workers

    def resize(self, demand: Callable[[int], Demand], idle: Collection[Worker]) -> Events:
        now = time.monotonic()
        if now < self._resize_at:
            return []
        survey = self._surveyor.survey(self._caps)
        # Until Ray's own word of these comes, they would count against the room that is left.
        orphans = [w for w in self._workers if w.node is not None and w.node not in survey.nodes]
        if orphans:
            return self._end_all(orphans, _NODE_LOST)
        self._resize_at = now + _RESIZE_EVERY

        most = survey.room if self._private else with_growth(survey.room)
        wanted = {worker.resources: 0 for worker in self._workers}
        wanted |= demand(min(most, self._options.workers or most))
        self._surveyor.check_possible(survey, wanted)
        events = self._keep_to_memory_caps()

        nodes = list(survey.nodes.values())
        by_kind = quotas(nodes, wanted, survey.memory, survey.cpus, self._options.workers)
        may_grow = not self._private
        for resources, quota in by_kind.items():
            if not may_grow:
                quota = replace(quota, wanted=min(quota.wanted, quota.running))
            events += self._resize_kind(resources, quota, survey, idle)
            # A waiting small worker would take each CPU that is freed for a larger one.
            if len(self._started(resources)) < min(quota.wanted, quota.running):
                may_grow = False
        return events

    def _started(self, resources: Resources) -> list[RayWorker]:
        return [w for w in self._workers if w.node is not None and w.resources == resources]

    def _resize_kind(
        self, resources: Resources, quota: Quota, survey: Survey, idle: Collection[Worker]
    ) -> Events:
        """Bring one kind of worker to its quota."""
        now = time.monotonic()
        started = self._started(resources)
        starting = [w for w in self._workers if w.node is None and w.resources == resources]
        idle_times = []
        for worker in started:
            if worker in idle:
                worker.idle_since = worker.idle_since or now
                idle_times.append(now - worker.idle_since)

        if len(started) > quota.running:
            n_kept = n_wanted = quota.running
        else:
            n_kept = len(started)
            # On a private Ray, only another kind of worker could use what an idle one holds.
            has_other_kinds = any(kind != ONE_CPU for kind in self._options.resources.values())
            if not self._private or has_other_kinds:
                n_kept -= sum(seconds > _IDLE_FOR for seconds in idle_times)
            n_wanted = n_kept if idle_times else max(quota.wanted, n_kept)

        # First go those that have not started, or they would take the places that are given up.
        n_starting = n_wanted - n_kept
        events = self._end_all(starting[n_starting:])
        longest_idle_last = sorted(started, key=lambda worker: -(worker.idle_since or math.inf))
        events += self._end_all(longest_idle_last[n_kept:])
        for number in range(n_kept + len(starting), n_wanted):
            # An autoscaler adds no node for a request of memory unless its node types state theirs.
            reserves = number < quota.room or survey.is_short_of_memory
            self._start(resources, survey.memory if reserves else 0)
        return events

    def _keep_to_memory_caps(self) -> Events:
        """End the workers that a node has beyond its cap, and keep new ones off full nodes."""
        counts: Counter[str] = Counter()
        surplus = []
        for worker in self._workers:
            if worker.node is not None:
                counts[worker.node] += 1
                if counts[worker.node] > self._caps.most_workers(worker.node):
                    surplus.append(worker)
        full = {node for node, count in counts.items() if count >= self._caps.most_workers(node)}
        if full != self._full_nodes:
            # Those that still wait for a place were told of other nodes.
            surplus = [worker for worker in self._workers if worker.node is None] + surplus
            self._full_nodes = full
        return self._end_all(surplus)

    def _start(self, resources: Resources, memory: int) -> None:
        options: dict[str, Any] = {
            "name": actor_name(self._sweep, next(self._numbers), resources),
            "namespace": NAMESPACE,
            "num_cpus": resources.cpus,
            "num_gpus": resources.gpus,
            "enable_task_events": False,  # as for the driver, in `connection`
        }
        if memory:
            options["memory"] = memory
        if self._full_nodes:
            options["label_selector"] = {"ray.io/node-id": f"!in({','.join(self._full_nodes)})"}
        handle = self._actor_class.options(**options).remote()
        self._workers.append(RayWorker(handle, resources, self._subjects))

    def _end(self, worker: RayWorker) -> None:
        self._workers.remove(worker)
        self._dead.pop(worker, None)
        self._probes.forget(worker)
        self._ray.kill(worker.handle)

    def _end_all(self, workers: list[RayWorker], failure: Failure | None = None) -> Events:
        """End workers. The dispatcher hears only of those that it knew as ready."""
        for worker in workers:
            self._end(worker)
        return [(worker, Gone(failure)) for worker in workers if worker.node is not None]

    # Hearing from workers

    def wait(self, seconds: float) -> Events:
        events: Events = []
        for worker, finding in self._probes.answers():
            if worker in self._dead:
                events += self._lose(worker, self._post_mortem(worker, finding))
            elif finding is not None:
                events.append((worker, finding.status))
        for worker in self._answering(0 if events else seconds):
            events += self._hear(worker)
        return events

    def _answering(self, seconds: float) -> list[RayWorker]:
        """The workers that have an answer ready, waiting up to `seconds` for the first."""
        by_awaited = {}
        for worker in self._workers:
            if worker.awaited is not None and worker not in self._dead:
                by_awaited[worker.awaited] = worker
        if not by_awaited:
            time.sleep(seconds)
            return []
        awaited = list(by_awaited)
        ready, _ = self._ray.wait(awaited, num_returns=len(awaited), timeout=0)
        if not ready and seconds:
            ready, _ = self._ray.wait(awaited, timeout=seconds)
        return [by_awaited[answer] for answer in ready]

    def _hear(self, worker: RayWorker) -> Events:
        errors = self._ray.exceptions
        try:
            if worker.node is None:
                self._meet(worker, self._ray.get(worker.greeting))
                return [(worker, Ready())]
            answer = self._ray.get(next(worker.streams[0]))
        except errors.RayTaskError as error:
            if not isinstance(error.cause, MemoryError | errors.RayError):
                raise SweepError(f"a worker failed: {error}") from None
            self._note_death(worker, error.cause)
            return []
        except errors.RayError as error:
            self._note_death(worker, error)
            return []
        if isinstance(answer, Failure):
            return self._lose(worker, answer)
        if answer.is_last:
            worker.streams.popleft()
        return [(worker, answer)]

    def _meet(self, worker: RayWorker, facts: dict[str, Any]) -> None:
        check_same_code(facts)
        self._options.note_software(facts["software"])
        for note in software_notes(facts):
            self._warn_once(note)
        worker.node = facts["node"]
        worker.status_stem = facts["status_stem"]
        self._memory_kills.setdefault(facts["node"], facts["memory_kills"])
        self._failed_starts = 0

    def _note_death(self, worker: RayWorker, error: Exception) -> None:
        """Ray says only that a worker has died. Its node is asked in what, and of what."""
        if worker.node is not None:
            self._dead[worker] = error
            self._probes.forget(worker)
            self._probes.ask(worker)
            return
        self._end(worker)
        self._resize_at = 0.0
        self._failed_starts += 1
        if self._failed_starts > _MOST_FAILED_STARTS + len(self._workers):
            raise SweepError(f"Ray cannot start a worker: {_rays_account(error)}")

    def _post_mortem(self, worker: RayWorker, finding: ProbeResult | None) -> Failure:
        assert worker.node is not None
        if finding is None:
            return _NODE_LOST
        error, status = self._dead[worker], finding.status
        if status.crash:
            return Failure(f"it crashed with {status.crash}", status)
        # Ray cannot tell a kill by the kernel from any other. The kernel's count of them can.
        killed_by_kernel = finding.memory_kills > self._memory_kills[worker.node]
        self._memory_kills[worker.node] = finding.memory_kills
        if killed_by_kernel or isinstance(error, self._ray.exceptions.OutOfMemoryError):
            return Failure(OUT_OF_MEMORY, status)
        return Failure(f"its process exited or was killed (Ray: {_rays_account(error)})", status)

    def _lose(self, worker: RayWorker, failure: Failure) -> Events:
        assert worker.node is not None
        if failure.cause.startswith(OUT_OF_MEMORY):
            n_workers = sum(other.node == worker.node for other in self._workers)
            # An allocation that is refused is the setting's own doing, in whichever study. A kill
            # may be the neighbours', and must hit the very same trial again to be that trial's.
            was_refused = failure.cause != OUT_OF_MEMORY
            study = _EVERY_STUDY if was_refused else worker.study_in(failure.status)
            if self._caps.note(worker.node, n_workers, failure.status.activity, study):
                self._warn_once(
                    "a worker ran out of memory. Each time that happens, its machine gets one "
                    "worker fewer, unless the same trial does it again"
                )
        self._resize_at = 0.0
        return self._end_all([worker], failure)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._options.warn(message)


def _rays_account(error: Exception) -> str:
    """The telling part of Ray's error. Its first line is the same for every death."""
    text = str(error).strip() or repr(error)
    detail = re.search(r"Worker exit detail: (.+?)(?:\. |\.?$)", text, re.MULTILINE)
    if detail:
        return detail[1]
    return text.splitlines()[-1].strip()[:300]
