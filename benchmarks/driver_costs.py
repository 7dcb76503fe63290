"""What Ray and MLflow add to a driver's own Python, measured on the product's pool."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch.cluster.connection import private_ray
from bcisearch.cluster.object_store import unmap_store_pages
from bcisearch.cluster.protocol import Call, PoolOptions, Ready, Report, Status
from bcisearch.cluster.ray_pool import RayPool
from bcisearch.cluster.sizing import LocalSize, Quota
from bcisearch.cluster.subjects import SubjectCache
from bcisearch.driver.plan import Plan
from bcisearch.spec.resources import ONE_CPU
from bcisearch.tracking import Tracker
from benchmarks.common import show, timed

_MANY = 1000  # workers that the pool is made to watch
_STARTED = 100
_READS = 4
_MESSAGES = 100
# In bytes. From 100 kB on, Ray sends a message by way of the object store.
_SIZES = (0, 95_000, 105_000, 1_500_000)


@dataclass(frozen=True)
class BySize:
    """The seconds that a message costs, from those at `_SIZES`."""

    seconds: Any

    def __call__(self, n_bytes: int) -> float:
        beyond_the_largest = max(1, n_bytes / _SIZES[-1])
        return beyond_the_largest * float(np.interp(n_bytes, _SIZES, self.seconds))


@dataclass(frozen=True)
class DriverCosts:
    """In seconds."""

    read: float
    """To move a subject from the driver's file to the object store, in a background thread."""
    held_up: float
    """The background threads' processor time for that. The main thread is charged it all."""
    start: float
    """To ask Ray for a worker, and hear its greeting."""
    call: BySize
    report: BySize
    """For how long one holds the main thread, by the clock. Ray's own threads work beside it."""
    inspect: float
    """To find out what a silent worker is doing."""
    watch: float
    """For each busy worker, each time that the driver looks for reports."""
    resize: float
    """For each node and each worker, each time that the pool is resized."""
    notify: float
    """To tell MLflow's process of a method's results."""

    def show(self) -> None:
        for name, cost in (("call", self.call), ("report", self.report)):
            in_ms = "; ".join(f"{1e3 * cost(size):.2f} ms" for size in (0, 10**6))
            show(f"the driver's costs: an empty {name}; one of a megabyte", in_ms)
        in_ms = f"{1e3 * self.start:.2f} ms; {1e3 * self.inspect:.2f} ms"
        show("  to start a worker; to inspect one", in_ms)
        in_us = [f"{1e6 * s:.0f} µs" for s in (self.watch, self.resize, self.notify)]
        show("  to watch a worker; to resize, a worker; to tell MLflow", "; ".join(in_us))
        in_s = f"{self.read:.2f} s; {self.held_up:.3f} s"
        show("  to store a subject; that thread's own processor time", in_s)


def cpu_seconds(function: Callable[[], Any], times: int = 1) -> float:
    """The processor seconds of one call, in all of this process's threads, Ray's included."""
    start = time.process_time()
    for _ in range(times):
        function()
    return (time.process_time() - start) / times


def answer(subjects: Any, payload: bytes, n_bytes: int, seconds: float) -> Iterator[bytes]:
    time.sleep(seconds)
    yield bytes(n_bytes)


class _OneWorker:
    """A pool with one real worker, which only waits, and answers with so many bytes."""

    def __init__(self, ray: Any, plan: Plan) -> None:
        options = PoolOptions(1, 2**27, print, lambda versions: None)
        self.pool = RayPool(ray, options, SubjectCache(plan.epochs), private=False)
        self.pool.resize(lambda most: {ONE_CPU: 1}, ())
        self.worker = self.hear(Ready)
        self._subjects = (list(plan.subjects)[-1],)
        while not self.worker.prepare(self._subjects):
            time.sleep(0.01)

    def send(self, n_out: int = 0, n_in: int = 0, seconds: float = 0) -> None:
        self.worker._last_subjects = None  # so that each call carries a reference, as only some do
        self.worker.run(Call(answer, (bytes(n_out), n_in, seconds)), self._subjects, 60)

    def hear(self, kind: type = Report) -> Any:
        """Wait for an event of this kind, and return its worker."""
        while True:
            for worker, event in self.pool.wait(0.01):
                if isinstance(event, kind):
                    return worker

    def inspect(self) -> None:
        self.pool.inspect(self.worker)
        self.hear(Status)

    def messages(self, n_bytes: int) -> tuple[float, float]:
        """For how long a call of this size holds the main thread, and for how long a report."""
        sending = timed(lambda: [self.send(n_out=n_bytes) for _ in range(_MESSAGES)])
        for _ in range(_MESSAGES):
            self.hear()
        for _ in range(_MESSAGES):
            self.send(n_in=n_bytes)
        time.sleep(1)  # the wait for the reports is no cost of theirs
        hearing = timed(lambda: [self.hear() for _ in range(_MESSAGES)])
        return sending / _MESSAGES, hearing / _MESSAGES

    def read(self, subjects: list[str]) -> float:
        """`DriverCosts.read`. The main thread never pauses meanwhile, which is the worst case."""
        began = time.perf_counter()
        for subject in subjects:
            while not self.worker.prepare((subject,)):
                pass
        return (time.perf_counter() - began) / len(subjects)

    def held_up(self, subject: str) -> float:
        began = time.thread_time()
        for _ in range(_READS):
            self.pool._subjects._put(subject)
            unmap_store_pages()  # which another thread does for the pool
        return (time.thread_time() - began) / _READS

    def loops_over_many(self) -> tuple[float, float]:
        """`DriverCosts.watch`, and the pool's own part of `resize`, on copies of the worker."""
        pool, copies = self.pool, []
        for _ in range(_MANY):
            self.send(seconds=600)
        for stream in self.worker.streams:
            copies.append(copy(self.worker))
            copies[-1].streams = deque([stream])
        survey = pool._surveyor.survey(pool._caps)

        def resize() -> None:
            pool._keep_to_memory_caps()
            pool._resize_kind(ONE_CPU, Quota(_MANY, _MANY, _MANY), survey, set())

        real, pool._workers = pool._workers, copies
        costs = cpu_seconds(lambda: pool.wait(0), 20) / _MANY, cpu_seconds(resize, 20) / _MANY
        pool._workers = real
        return costs

    def start_and_survey(self) -> tuple[float, float]:
        """For each new worker. They find no room, so no process of theirs disturbs the timing."""
        pool = self.pool
        start = cpu_seconds(lambda: pool._start(ONE_CPU, 0), _STARTED)
        return start, cpu_seconds(lambda: pool._surveyor.survey(pool._caps), 10) / _STARTED


def measure_driver(plan: Plan, sweep: Path) -> DriverCosts:
    """With a real Ray, the plan's subjects, and MLflow's process for a finished `sweep`."""
    subjects = list(plan.subjects)[:_READS]
    with private_ray(LocalSize(1, 2**30)) as ray:
        one = _OneWorker(ray, plan)
        held_up = one.held_up(subjects[0])
        rounds = [[one.messages(size) for size in _SIZES] for _ in range(5)]
        call, report = map(BySize, np.median(rounds, axis=0).T)
        read = one.read(subjects)
        one.inspect()  # the first starts a process on the node
        inspect = cpu_seconds(one.inspect, 20)
        watch, loops = one.loops_over_many()
        start, survey = one.start_and_survey()
        one.pool.close()
    with Tracker(sweep, None, print) as tracker:
        notify = cpu_seconds(lambda: (tracker.notify("copy0", "csp"), time.sleep(0.001)), 100)
    return DriverCosts(
        read=read,
        held_up=held_up,
        start=start + report(0),
        call=call,
        report=report,
        inspect=inspect,
        watch=watch,
        resize=survey + loops,
        notify=notify,
    )
