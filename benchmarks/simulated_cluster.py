"""A sweep's real driver, on simulated workers and a simulated clock.

The plan, the schedule, the dispatcher and the sweep's folder are the product's, and the clock
advances by the processor time that they take. Calls and reports are really pickled. What Ray adds
to that is in `DriverCosts`, and what workers send is in `Outputs`. Both are measured in the same
run.
"""

import heapq
import itertools
import math
import pickle
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cloudpickle
import numpy as np

from bcisearch.cluster.dispatcher import Dispatcher
from bcisearch.cluster.protocol import Call, Demand, Events, Ready, Report
from bcisearch.cluster.ray_pool import MOST_READERS
from bcisearch.cluster.sizing import with_growth
from bcisearch.driver import plan as planning
from bcisearch.driver import work
from bcisearch.driver.progress import Display
from bcisearch.driver.recordings import Recordings, SubjectData
from bcisearch.driver.run import guessed_costs
from bcisearch.driver.schedule import Schedule
from bcisearch.driver.tasks import SweepContext
from bcisearch.search.records import Trial
from bcisearch.search.shares import PendingTrials, can_share
from bcisearch.search.study import Study
from bcisearch.search.timing import Cost
from bcisearch.spec.resources import ONE_CPU
from bcisearch.store.reader import Store
from bcisearch.store.trial_log import encode_trials
from bcisearch.store.writer import Writer
from benchmarks.driver_costs import DriverCosts
from benchmarks.outputs import Outputs

# Assumed, as is a head with a core for each of the driver's threads. Only the head sends subjects.
NODE_CORES = 32
LINK = 1.25e9  # bytes a second from the head

Script = Iterator[tuple[float, Any]]
"""What a worker's function yields, each item after so many seconds."""


@dataclass(frozen=True)
class WorkerCosts:
    """What workers pay, in seconds."""

    methods: Mapping[str, Cost]
    replay: float
    """For each trial that is replayed from a log."""
    outputs: Mapping[str, Outputs]
    """By family."""
    starts: Sequence[float]
    """From being asked for to being ready, for each worker that the cluster has room for."""
    matplotlib: float = 0.0
    """To import it, for a worker's first figure."""
    spread: float = 0.3
    """By how much a study may be slower or faster than its method's mean."""


def plan_of_copies(spec: dict[str, Any], folder: Path, n_subjects: int) -> planning.Plan:
    """The plan of a sweep that has the spec's one subject under many names."""

    class Copies(Recordings):
        @property
        def names(self) -> list[str]:
            return [f"copy{number}" for number in range(n_subjects)]

        def read(self, names: Iterable[str]) -> tuple[dict[str, SubjectData], dict[str, str]]:
            subjects, faults = super().read(super().names[:1])
            (original,) = subjects.values()
            copies = {}
            for name in names:
                labels = replace(original.labels, subject=name)
                copies[name] = replace(original, key=name, labels=labels)
            return copies, faults

    with patch.object(planning, "Recordings", Copies):
        plan = planning.Plan(planning.Request(spec, folder), uses_disk=True)
    plan.check(plan.names)
    return plan


def _pace(study: Study, spread: float) -> float:
    return 1 + spread * (2 * int(study.id[:8], 16) / 16**8 - 1)


def _line_of(study: Study, seconds: float, count: int) -> bytes:
    """A log's line of this many trials, with as many parameters and digits as real ones have."""
    params = dict.fromkeys(study.method.space.searched, 12.5)
    trial = encode_trials([Trial(params, 2 / 3, 2 / 3, 6.0, round(seconds, 5))])
    return b"[" + b",".join([trial[1:-2]] * count) + b"]\n"


class _Worker:
    resources = ONE_CPU

    def __init__(self, pool: "SimulatedPool", node: int) -> None:
        self._pool = pool
        self._costs = pool.worker_costs
        self.node = node
        self._scripts: deque[Script] = deque()
        self._subjects: tuple[str, ...] = ()
        self._warm_subject = ""
        self._warm_methods: set[str] = set()
        self._has_drawn = False

    def prepare(self, subjects: tuple[str, ...]) -> bool:
        return all(self._pool.is_read(subject) for subject in subjects)

    def run(self, call: Call, subjects: tuple[str, ...], report_every: float) -> None:
        pool = self._pool
        size = len(cloudpickle.dumps(call))
        with pool.uncharged():
            pool.spend(pool.costs.call(size))
            self._scripts.append(self._reports(call, subjects, report_every))
            if len(self._scripts) == 1:
                self.go_on(pool.now)

    def go_on(self, since: float) -> None:
        """Put this worker's next report on the pool's calendar."""
        while self._scripts:
            step = next(self._scripts[0], None)
            if step is not None:
                seconds, report = step
                self._pool.expect(since + seconds, self, pickle.dumps(report))
                return
            self._scripts.popleft()

    def _reports(self, call: Call, subjects: tuple[str, ...], every: float) -> Script:
        """As `CallRunner.run`."""
        seconds = 0.0
        if subjects != self._subjects:
            self._subjects = subjects
            seconds = self._pool.seconds_to_fetch(subjects[0], self.node)
        if call.function is work.search_study:
            script = self._study(*call.arguments)
        elif call.function is work.search_studies:
            script = self._batch(*call.arguments)
        elif call.function is work.evaluate_share:
            script = self._share(*call.arguments)
        else:
            outputs = self._costs.outputs[call.arguments[-1].family.name]
            seconds += 0.0 if self._has_drawn else self._costs.matplotlib
            self._has_drawn = True
            script = iter([(outputs.figure_seconds, outputs.figures)])
        items = []
        for taken, item in script:
            seconds += taken
            items.append(item)
            if seconds >= every:
                yield seconds, Report(items, is_last=False)
                seconds, items = 0.0, []
        yield seconds, Report(items, is_last=True)

    def _warm_up(self, study: Study) -> float:
        """The seconds to fill the cache with what all of a method's studies on a subject share."""
        name = study.method.space.name
        if study.subject != self._warm_subject:  # the cache keeps one subject's epochs
            self._warm_subject = study.subject
            self._warm_methods.clear()
        if name in self._warm_methods:
            return 0.0
        self._warm_methods.add(name)
        return self._costs.methods[name].once

    def _blocks(self, study: Study, count: int, extra: float = 0.0) -> Script:
        """A second's trials at a time."""
        cost = self._costs.methods[study.method.space.name]
        each = _pace(study, self._costs.spread) * cost.study / study.method.n_trials
        extra += self._warm_up(study)
        while count:
            size = min(count, int(max(0.0, 1 - extra) / each) + 1)
            seconds = extra + size * each
            yield seconds, work.TrialBlock(_line_of(study, each, size), size, seconds, seconds)
            count, extra = count - size, 0.0

    def _batch(self, searches: Sequence[tuple[Any, ...]], most_seconds: float) -> Script:
        """As `search_studies`."""
        spent = 0.0
        for place, arguments in enumerate(searches):
            for seconds, item in self._study(*arguments):
                spent += seconds
                yield seconds, (place, item)
            if spent > most_seconds:
                return

    def _share(self, study: Study, numbers: Any, cache_bytes: int) -> Script:
        """As `evaluate_share`. It makes half a fit again that another share has made."""
        again = self._costs.methods[study.method.space.name].study / study.method.n_fits / 2
        if study.method.n_fits == study.method.n_trials:
            again = 0.0
        yield from self._blocks(study, len(numbers), again)

    def _study(
        self, study: Study, log: work.RecordedTrials, cache_bytes: int, share_after: float | None
    ) -> Script:
        """As `search_study`."""
        n_trials = study.method.n_trials
        n_recorded = log.lines.count(b'{"params":')
        smallest_share = math.ceil(n_trials / study.method.n_fits)
        spent, n_new = 0.0, 0
        last_seconds, last_block = 0.0, work.TrialBlock.of([])
        for seconds, block in self._blocks(study, n_trials - n_recorded):
            spent += seconds
            n_new += block.count
            n_left = n_trials - n_recorded - n_new
            if not n_left:
                last_seconds, last_block = seconds, block
                break
            yield seconds, work.StudyReport(block, n_recorded + n_new)
            may_share = share_after is not None and can_share(study) and n_left > smallest_share
            if may_share and min(spent, spent * n_left / n_new) > share_after:
                numbers = np.arange(n_trials - n_left, n_trials, dtype=np.int32)
                common = (numbers % smallest_share > 0).astype(np.uint8)
                yield 0.0, PendingTrials(numbers, common, smallest_share, n_new, spent)
                return
        seconds = last_seconds + n_recorded * self._costs.replay
        outputs = self._costs.outputs[study.method.space.family.name]
        finished = outputs.final if study.split.fold is None else outputs.fold
        yield seconds, work.StudyReport(last_block, n_trials, replace(finished, id=study.id))


class SimulatedPool:
    """Stands for `RayPool`, and keeps the simulated clock."""

    def __init__(self, costs: DriverCosts, worker_costs: WorkerCosts, subject_bytes: int) -> None:
        self.costs = costs
        self.worker_costs = worker_costs
        self.now = 0.0
        self.driver_seconds = 0.0
        self._subject_bytes = subject_bytes
        self._workers: list[_Worker] = []
        self._calendar: list[tuple[float, int, _Worker, bytes]] = []
        self._order = itertools.count()
        self._read_at: dict[str, float] = {}
        self._fetched_at: dict[tuple[str, int], float] = {}
        self._readers_free_at = [0.0] * MOST_READERS
        self._link_free_at = 0.0
        self._resize_at = 0.0
        self._charged_until = time.process_time()

    def spend(self, seconds: float) -> None:
        """The driver's main thread is busy for this long."""
        self.now += seconds
        self.driver_seconds += seconds

    @contextmanager
    def uncharged(self) -> Iterator[None]:
        """Charge the driver for its time so far, and not for the simulation's own in here."""
        self.spend(time.process_time() - self._charged_until)
        yield
        self._charged_until = time.process_time()

    def expect(self, when: float, worker: _Worker, event: bytes) -> None:
        heapq.heappush(self._calendar, (when, next(self._order), worker, event))

    def is_read(self, subject: str) -> bool:
        """The pool's threads read the subjects, in the order of asking."""
        if subject not in self._read_at:
            self.spend(self.costs.held_up)
            self._read_at[subject] = max(self._readers_free_at[0], self.now) + self.costs.read
            heapq.heapreplace(self._readers_free_at, self._read_at[subject])
        return self._read_at[subject] <= self.now

    def seconds_to_fetch(self, subject: str, node: int) -> float:
        """Each node fetches a subject once, and always over the head's one link."""
        if (subject, node) not in self._fetched_at:
            self._link_free_at = max(self._link_free_at, self.now) + self._subject_bytes / LINK
            self._fetched_at[subject, node] = self._link_free_at
        return max(0.0, self._fetched_at[subject, node] - self.now)

    def resize(self, demand: Callable[[int], Demand], idle: Collection[Any]) -> Events:
        if self.now < self._resize_at:
            return []
        self._resize_at = self.now + 1
        starts = self.worker_costs.starts
        wanted = min(len(starts), demand(with_growth(len(starts)))[ONE_CPU])
        with self.uncharged():
            self.spend(self.costs.resize * (len(self._workers) + len(starts) / NODE_CORES))
            for number in range(len(self._workers), 0 if idle else wanted):
                self.spend(self.costs.start)
                self._workers.append(_Worker(self, number // NODE_CORES))
                self.expect(self.now + starts[number], self._workers[-1], pickle.dumps(Ready()))
        return []

    def wait(self, seconds: float) -> Events:
        with self.uncharged():
            self.spend(self.costs.watch * len(self._calendar))
            next_event = self._calendar[0][0] if self._calendar else math.inf
            if next_event > self.now:  # nothing was ready, so it looks again and waits
                self.spend(self.costs.watch * len(self._calendar))
                self.now = max(self.now, min(self.now + seconds, next_event))
            due = []
            while self._calendar and self._calendar[0][0] <= self.now:
                due.append(heapq.heappop(self._calendar))
            for when, _, worker, event in due:
                worker.go_on(when)
                self.spend(self.costs.report(len(event)))
        return [(worker, pickle.loads(event)) for _, _, worker, event in due]

    def inspect(self, worker: _Worker) -> None:
        self.spend(self.costs.inspect)

    def release(self, subject: str) -> None:
        """The head's disk is taken to be large enough."""


@dataclass(frozen=True)
class Simulated:
    seconds: float
    work: float
    """The seconds that one core would need."""
    driver_seconds: float


def simulate_sweep(
    plan: planning.Plan, folder: Path, costs: DriverCosts, worker_costs: WorkerCosts
) -> Simulated:
    """From asking for the first worker to storing the last figure, in a new folder."""
    writer, display = Writer(folder), Display(quiet=True)
    writer.begin(plan.manifest(None, None), None)
    context = SweepContext(plan, writer, Store(folder), display)
    schedule = Schedule(context, lambda *unit: pool.spend(costs.notify))
    first = next(iter(plan.subjects))
    pool = SimulatedPool(costs, worker_costs, 8 * plan.subjects[first].n_samples)
    with display.working(schedule.open_trials(), guessed_costs(plan)):
        Dispatcher(pool, clock=lambda: pool.now).run(schedule)

    # The studies' paces average 1.
    work_seconds = 0.0
    for by_method in plan.work.values():
        for name, method_plan in by_method.items():
            cost = worker_costs.methods[name]
            work_seconds += cost.once + len(method_plan.studies) * cost.study
            work_seconds += worker_costs.outputs[method_plan.family].figure_seconds
    return Simulated(pool.now, work_seconds, pool.driver_seconds)
