"""The workers of a sweep on one machine: a forked one at once, and Ray's if the sweep is long."""

import time
from collections.abc import Callable, Collection

from bcisearch.cluster.connection import LocalRay
from bcisearch.cluster.forked import ForkedWorker
from bcisearch.cluster.identity import software
from bcisearch.cluster.protocol import Demand, Events, Gone, PoolOptions, Ready, Report, Worker
from bcisearch.cluster.ray_pool import RayPool
from bcisearch.cluster.sizing import LocalSize
from bcisearch.cluster.subjects import SubjectCache
from bcisearch.errors import SweepError
from bcisearch.spec.resources import ONE_CPU, Resources

_RAY_START = 6.0  # seconds, about, until its first worker is ready
_FIRST_LOOK = 0.5  # seconds of work from which the rest is guessed


def outlasts_rays_start(seconds_spent: float, tasks_done: int, tasks_left: int) -> bool:
    """Whether a sweep that has come this far is long enough to be worth starting Ray for."""
    seconds_left = tasks_left * seconds_spent / (tasks_done + 1)
    return seconds_spent > _FIRST_LOOK and max(seconds_spent, seconds_left) > _RAY_START


class LocalPool:
    """The forked worker works until Ray's first is ready, or to the end if Ray fails.

    With `ray_first` there is no forked worker, unless Ray dies after it has started.
    """

    def __init__(
        self, options: PoolOptions, size: LocalSize, subjects: SubjectCache, ray_first: bool
    ) -> None:
        self._options = options
        self._size = size
        self._subjects = subjects
        self._ray_first = ray_first
        self._forked: ForkedWorker | None = None
        self._ray: LocalRay | None = None
        self._ray_pool: RayPool | None = None
        self._why_no_ray: str | None = None
        self._has_joined_ray = False
        self._seconds_waited = 0.0
        """How long the driver has waited for the forked worker. Only that would Ray shorten."""
        self._tasks_done = 0
        options.note_software(software())
        if ray_first:
            self._start_ray()
        else:
            self._forked = ForkedWorker(subjects, ONE_CPU)

    def close(self) -> None:
        try:
            self._close_forked()
        finally:
            self._close_ray()

    def resize(self, demand: Callable[[int], Demand], idle: Collection[Worker]) -> Events:
        if self._ray is not None and self._ray_pool is not None:
            if not self._ray.has_died():
                return self._ray_pool.resize(demand, idle)
            events = self._ray_pool.abandon()
            self._go_on_without_ray("Ray has died, perhaps for want of memory")
            return events
        wanted = demand(self._options.workers or 1)
        if self._ray is not None:
            self._try_to_join(self._ray)
        elif self._why_no_ray is None and self._needs_ray(wanted):
            self._start_ray()
        if self._ray_pool is not None or (self._ray_first and self._why_no_ray is None):
            return []
        return self._keep_a_forked_worker(wanted, idle)

    def wait(self, seconds: float) -> Events:
        if self._forked is None:
            if self._ray_pool is not None:
                return self._ray_pool.wait(seconds)
            time.sleep(seconds)
            return []

        ray_events = self._ray_pool.wait(0) if self._ray_pool else []
        began = time.monotonic()
        forked_events = self._forked.wait(0 if ray_events else seconds)
        self._seconds_waited += time.monotonic() - began
        for _, event in forked_events:
            if isinstance(event, Report) and event.is_last:
                self._tasks_done += 1
        if any(isinstance(event, Gone) for _, event in forked_events):
            self._close_forked()
        elif any(isinstance(event, Ready) for _, event in ray_events):
            forked_events += self._close_forked()
        return forked_events + ray_events

    def inspect(self, worker: Worker) -> None:
        if isinstance(worker, ForkedWorker):
            worker.inspect()
        elif self._ray_pool is not None:
            self._ray_pool.inspect(worker)

    def stop(self, worker: Worker) -> None:
        if worker is self._forked:
            self._close_forked()
        elif self._ray_pool is not None:
            self._ray_pool.stop(worker)

    def release(self, subject: str) -> None:
        if self._ray_pool is not None:
            self._ray_pool.release(subject)
        else:
            self._subjects.release(subject)

    def _needs_ray(self, wanted: Demand) -> bool:
        if any(resources.gpus and count for resources, count in wanted.items()):
            return True  # only Ray hands out GPUs
        return outlasts_rays_start(self._seconds_waited, self._tasks_done, sum(wanted.values()))

    def _start_ray(self) -> None:
        try:
            self._ray = LocalRay(self._size)
        except SweepError as error:
            self._ray_did_not_start(error)

    def _try_to_join(self, local_ray: LocalRay) -> None:
        try:
            ray = local_ray.join(0)
        except SweepError as error:
            self._ray_did_not_start(error)
            return
        if ray is not None:
            self._has_joined_ray = True
            self._ray_pool = RayPool(ray, self._options, self._subjects, private=True)

    def _ray_did_not_start(self, error: SweepError) -> None:
        if self._ray_first:
            raise error
        self._go_on_without_ray(str(error))

    def _go_on_without_ray(self, why: str) -> None:
        self._close_ray()
        self._why_no_ray = why
        self._options.warn(
            f"{why}. The sweep goes on with one worker, and gives the same results. "
            "To try Ray again, stop it and run the same command"
        )

    def _keep_a_forked_worker(self, wanted: Demand, idle: Collection[Worker]) -> Events:
        """Replace the forked worker if it has died, or if the work left needs other resources."""
        kinds = [resources for resources, count in wanted.items() if count]
        if not kinds:
            return []
        if self._forked is not None and (
            self._forked not in idle or self._forked.resources in kinds
        ):
            return []
        resources = self._kind_to_fork(kinds)
        if resources is None:
            return []
        events = self._close_forked()
        # A copy of a process that has joined Ray would lack Ray's threads, and hold their locks.
        self._forked = ForkedWorker(self._subjects, resources, may_fork=not self._has_joined_ray)
        return events

    def _kind_to_fork(self, kinds: list[Resources]) -> Resources | None:
        for resources in kinds:
            if not resources.gpus:
                return resources
        if self._why_no_ray is not None:
            asking = self._options.describe(kinds[0])
            raise SweepError(f"{asking}, which only Ray can give, but {self._why_no_ray}")
        return None

    def _close_forked(self) -> Events:
        if self._forked is None:
            return []
        forked, self._forked = self._forked, None
        forked.close()
        return [(forked, Gone())]

    def _close_ray(self) -> None:
        ray_pool, self._ray_pool = self._ray_pool, None
        local_ray, self._ray = self._ray, None
        try:
            if ray_pool is not None:
                ray_pool.close()
        finally:
            if local_ray is not None:
                local_ray.close()
