"""The real scheduler and pool, with simulated workers and a simulated clock."""

import heapq
import itertools
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from types import SimpleNamespace as Stub
from typing import Any

import numpy as np

from bcisearch.cluster.dispatcher import Pool
from bcisearch.cluster.protocol import Done, Events, Holding, Parcel, Ready, Yielded
from bcisearch.cluster.sizing import Room
from bcisearch.cluster.subjects import Shelf
from bcisearch.driver.progress import Display
from bcisearch.driver.schedule import Schedule
from bcisearch.search.records import StudyResult, Trial
from bcisearch.search.shares import Evaluated, Rest, run_share
from bcisearch.search.study import Progress

NODE_CORES, WORKER_START, LINK = 32, 5.0, 1.25e9  # assumed: seconds, and bytes a second
Script = Iterator[tuple[float, Any]]
"""What a worker answers, each after so many seconds."""


@dataclass(frozen=True)
class Method:
    sampler: str
    n_trials: int
    n_fits: int
    once: float
    study: float
    """Seconds, as in `bcisearch.search.timing.Cost`."""


@dataclass(frozen=True)
class Costs:
    """Seconds, but for the first."""

    subject_bytes: int
    read: float
    put: float
    figures: float
    message: float
    """The driver's, for a call or an answer."""
    watch: float
    """The driver's, for each busy worker in each round."""
    trial: float
    finish: float
    """The driver's, to record a trial and a result."""


class _Worker:
    def __init__(self, crew: "Cluster", node: int) -> None:
        self.crew, self.node = crew, node
        self.scripts: deque[Script] = deque()
        self.warm: set[str] = set()

    def order(self, script: Script) -> None:
        self.crew.now += self.crew.costs.message
        self.scripts.append(script)
        if len(self.scripts) == 1:
            self.go_on(self.crew.now)

    def go_on(self, since: float) -> None:
        while self.scripts and (step := next(self.scripts[0], None)) is None:
            self.scripts.popleft()
        if self.scripts:
            heapq.heappush(self.crew.due, (since + step[0], next(self.crew.order), self, step[1]))

    def hold(self, parcel: Parcel) -> None:
        """Each node fetches a subject once, over the head's one link."""
        crew, self.warm = self.crew, set()
        if parcel.reference is None:
            parcel.reference, crew.now = {}, crew.now + crew.costs.put
        if self.node not in parcel.reference:
            crew.link_free = max(crew.link_free, crew.now) + parcel.size / LINK
            parcel.reference[self.node] = crew.link_free
        self.order(iter([(max(0.0, parcel.reference[self.node] - crew.now), Holding())]))

    def run(self, function: Callable[..., Any], job: Any, *arguments: Any) -> None:
        if not isinstance(job, Stub):
            self.order(iter([(self.crew.costs.figures, Yielded({})), (0.0, Done())]))
        elif function is run_share:
            self.order(self._share(job, len(arguments[0])))
        else:
            self.order(self._study(job, len(arguments[0]), *arguments[2:]))

    def _batches(self, study: Stub, count: int, extra: float = 0) -> Script:
        """A second's trials at a time."""
        method = study.method
        extra += method.once * (study.name not in self.warm)
        self.warm.add(study.name)
        each = study.pace * method.study / method.n_trials
        while count:
            batch = min(count, int(1 / each) + 1)
            yield extra + batch * each, [Trial({}, seconds=each)] * batch
            count, extra = count - batch, 0.0

    def _share(self, study: Stub, count: int) -> Script:
        """It makes half a fit again that another share has made."""
        again = study.method.study / study.method.n_fits / 2
        for seconds, trials in self._batches(study, count, again):
            yield seconds, Yielded(Evaluated(trials, seconds))
        yield 0.0, Done()

    def _study(self, study: Stub, recorded: int, limit: float = np.inf) -> Script:
        """As `run_or_share`."""
        method, spent, new = study.method, 0.0, 0
        for seconds, trials in self._batches(study, method.n_trials - recorded):
            spent, new = spent + seconds, new + len(trials)
            yield seconds, Yielded(Progress(trials, recorded + new))
            left, grain = method.n_trials - recorded - new, method.n_trials // method.n_fits
            if left > grain and limit < min(spent, spent * left / new):
                numbers = np.arange(new, new + left)
                yield 0.0, Yielded(Rest(numbers, numbers % grain > 0, grain, new, spent))
                yield 0.0, Done()
                return
        replay = recorded * self.crew.costs.trial + method.once * (study.name not in self.warm)
        result = StudyResult(study.id, study.log, "", study.name, 0, 0, method.n_trials)
        yield replay, Yielded(Progress([], method.n_trials, result))
        yield 0.0, Done()


class Cluster:
    """A crew for the pool, and a stand-in for the sweep's folder. The driver's own time counts."""

    def __init__(self, cores: int, costs: Costs) -> None:
        self.cores, self.costs = cores, costs
        self.now = self.link_free = self._adjusted = 0.0
        self.due: list[tuple[float, int, _Worker, Any]] = []
        self.order = itertools.count()
        self._workers: list[_Worker] = []
        self._logs: dict[str, int] = {}
        self.shelf = Shelf(self._read)
        self.peak_bytes = self.reads = 0
        self._left_at = time.process_time()

    def _read(self, subject: str) -> Any:
        end, size = self.now + self.costs.read, self.costs.subject_bytes
        self.peak_bytes, self.reads = max(self.peak_bytes, self.shelf.size + size), self.reads + 1
        return Stub(done=lambda: self.now >= end, result=lambda: Stub(X=Stub(nbytes=size)))

    def adjust(self, demand: Callable[[int], int], idle: Collection[Any]) -> Events:
        if self.now >= self._adjusted and not idle:
            self._adjusted = self.now + 1
            wanted = min(self.cores, demand(Room(self.cores, self.cores, 0).most))
            for number in range(len(self._workers), wanted):
                self._workers.append(_Worker(self, number // NODE_CORES))
                self._workers[-1].order(iter([(WORKER_START, Ready())]))
        return []

    def wait(self, seconds: float) -> Events:
        self.now += time.process_time() - self._left_at + self.costs.watch * len(self.due)
        self.now = max(self.now, min(self.now + seconds, self.due[0][0] if self.due else np.inf))
        ready = []
        while self.due and self.due[0][0] <= self.now:
            ready.append(heapq.heappop(self.due))
        for when, _, worker, _ in ready:
            worker.go_on(when)
        self.now += self.costs.message * len(ready)
        self._left_at = time.process_time()
        return [(worker, event) for _, _, worker, event in ready]

    def append(self, log: str, trials: list[Trial]) -> None:
        self._logs[log] = self._logs.get(log, 0) + len(trials)
        self.now += self.costs.trial * len(trials)

    def recorded(self, log: str) -> range:
        self.now += self.costs.trial * self._logs.get(log, 0)
        return range(self._logs.get(log, 0))

    def finish(self, *_: Any) -> None:
        self.now += self.costs.finish

    def is_whole(self, *_: Any) -> None:
        """Nothing is stored."""

    store_figures = is_whole


def simulate_sweep(
    methods: dict[str, Method], n_subjects: int, n_studies: int, cores: int, costs: Costs
) -> tuple[Cluster, float]:
    """The cluster at the sweep's end, and the seconds that one core would need."""
    paces = iter(np.random.default_rng(0).uniform(0.7, 1.3, n_subjects * n_studies * len(methods)))

    def study(key: str, name: str) -> Stub:
        return Stub(id=key, log=key, name=name, method=methods[name], pruner=None, pace=next(paces))

    def unit(some: list[Stub]) -> Stub:
        ids = [study.id for study in some]
        return Stub(studies=ids, logs=ids, id="", n_trials=some[0].method.n_trials)

    studies = {
        str(s): {m: [study(f"{s} {m} {k}", m) for k in range(n_studies)] for m in methods}
        for s in range(n_subjects)
    }
    subjects = {s: Stub(methods={m: unit(by[m]) for m in by}) for s, by in studies.items()}
    plan = Stub(
        subjects=subjects,
        methods={name: Stub(family=Stub(cost=method.study)) for name, method in methods.items()},
        studies_of=studies.get,
        spec=Stub(search=Stub(cache_mb=0)),
    )
    store = Stub(
        manifest=Stub(subjects=subjects, spec={"search": {"metric": ""}}),
        method_results=lambda *_: Stub(final=Stub(error="no model")),
        trials=lambda _: [],
    )
    cluster, display = Cluster(cores, costs), Display(quiet=True)
    schedule = Schedule(plan, cluster, store, display, lambda *_: None)
    guesses = {name: method.study / method.n_trials for name, method in methods.items()}
    with display.working(schedule.open_trials(), guesses):
        Pool(cluster, cluster.shelf).work(schedule)
    units = [some for by_method in studies.values() for some in by_method.values()]
    work = sum(study.pace * study.method.study for some in units for study in some)
    return cluster, work + sum(costs.figures + some[0].method.once for some in units)
