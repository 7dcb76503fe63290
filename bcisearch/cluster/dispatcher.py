"""The driver's main loop: give tasks to workers, pass back their reports, and watch for hangs.

A worker holds nothing that cannot be made again. When it is lost, its tasks go back to the
scheduler, which hands them out anew. `Task.call` then starts from what has been recorded.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from bcisearch.cluster.protocol import (
    Events,
    Failure,
    Gone,
    Ready,
    Report,
    Scheduler,
    Status,
    Task,
    Worker,
    WorkerPool,
)
from bcisearch.cluster.signals import deferred_signals

_TICK, _TICK_WHILE_READING = 0.25, 0.01  # seconds
_SHORTEST_REPORT_INTERVAL = 0.5  # seconds
_REPORTS_A_SECOND = 100  # from all workers together: the more there are, the less often each speaks
_LONG_SILENCE = 15.0  # seconds after which the driver looks at what a worker is doing
_SHORTEST_INSPECTION_INTERVAL = 0.25  # seconds
_SHORTEST_SUSPENSION = 2.0  # seconds between two turns of the loop, which should take `_TICK`


class _Suspensions:
    """The stretches in which the driver stood still, as under Ctrl-Z or `scontrol suspend`.

    Its workers may have stood still with it, so this time is not held against their trials.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._awake_at = clock()
        self._stretches: list[tuple[float, float]] = []

    def note_awake(self) -> None:
        now = self._clock()
        if now - self._awake_at > _SHORTEST_SUSPENSION:
            self._stretches.append((self._awake_at + _TICK, now))
        self._awake_at = now

    def awake_part_of(self, seconds: float) -> float:
        """For how much of the last `seconds` the driver was running."""
        self.note_awake()
        since = self._awake_at - seconds
        for start, end in self._stretches:
            seconds -= max(0.0, end - max(start, since))
        return seconds


@dataclass
class _Assignment:
    """One worker's tasks: the one that it runs, and perhaps one that waits behind it."""

    tasks: deque[Task] = field(default_factory=deque)
    n_sent: int = 0
    """How many of them the worker has been given. The others wait for their subjects."""
    inspect_at: float = 0.0
    """When to look at what it is doing, unless it reports before."""
    n_finished: int = 0


class Dispatcher:
    """Runs schedulers' tasks on a pool. A trial that takes over `trial_timeout` is stopped.

    `when_idle` is called once, when the driver first finds that it has nothing to do.
    """

    def __init__(
        self,
        pool: WorkerPool,
        trial_timeout: float | None = None,
        clock: Callable[[], float] = time.monotonic,
        when_idle: Callable[[], None] | None = None,
    ) -> None:
        self._pool = pool
        self._when_idle = when_idle
        self._timeout = trial_timeout
        self._clock = clock
        self._suspensions = _Suspensions(clock)
        self._assignments: dict[Worker, _Assignment] = {}
        """In the order in which the workers last became ready, or finished a task."""

    def run(self, scheduler: Scheduler, deadline: float | None = None) -> None:
        """Return when the scheduler has finished, or the clock has reached `deadline`.

        The workers stay, for another scheduler.
        """
        is_reading = False
        with deferred_signals() as deliver_signal:
            while not scheduler.finished():
                if deadline is not None and self._clock() >= deadline:
                    return
                self._suspensions.note_awake()
                if is_reading:  # first, since handing out a large cluster's tasks takes seconds
                    self._send()
                self._assign(scheduler)
                is_reading = self._send()
                self._inspect_silent_workers()
                events = self._pool.resize(scheduler.demand, self._idle_workers())
                if not events:
                    events = self._pool.wait(_TICK_WHILE_READING if is_reading else _TICK)
                self._handle(scheduler, events)
                scheduler.tick(len(self._assignments))
                deliver_signal()
                if self._when_idle is not None and not events and not is_reading:
                    self._when_idle()
                    self._when_idle = None

    def _idle_workers(self) -> set[Worker]:
        return {worker for worker, assigned in self._assignments.items() if not assigned.tasks}

    def _assign(self, scheduler: Scheduler) -> None:
        """Give each worker a task, then a second, so that none idles while the driver writes."""
        for n_tasks in (0, 1):
            without_work = set()
            # The last to finish is asked first: its node has the subject of whatever follows.
            for worker, assigned in reversed(self._assignments.items()):
                if len(assigned.tasks) != n_tasks:
                    continue
                # Resources are told apart by identity, which is far quicker than by their hash.
                kind = (id(worker.resources), worker.node)
                if kind in without_work:
                    continue
                task = scheduler.take(worker, queued=n_tasks > 0)
                if task is not None:
                    assigned.tasks.append(task)
                elif n_tasks == 0:  # a second task may be refused to this worker alone
                    without_work.add(kind)

    def _send(self) -> bool:
        """Send the tasks whose subjects are ready. Returns whether a worker stands waiting."""
        is_waiting = False
        # Subjects are read in the order of asking, so those that a worker waits for go first.
        for position in (0, 1):
            for worker, assigned in self._assignments.items():
                if assigned.n_sent != position or len(assigned.tasks) <= position:
                    continue
                task = assigned.tasks[position]
                if worker.prepare(task.subjects):
                    worker.run(task.call(), task.subjects, self._report_interval())
                    assigned.n_sent += 1
                    if position == 0:
                        self._postpone_inspection(assigned)
                elif position == 0:
                    is_waiting = True
        return is_waiting

    def _report_interval(self) -> float:
        return max(_SHORTEST_REPORT_INTERVAL, len(self._assignments) / _REPORTS_A_SECOND)

    def _postpone_inspection(self, assigned: _Assignment, running_for: float = 0.0) -> None:
        """Set the next look at a worker whose activity has lasted `running_for` seconds."""
        seconds = max(_LONG_SILENCE, 4 * self._report_interval(), running_for / 2)
        if self._timeout is not None:
            seconds = min(seconds, self._timeout - running_for)
        assigned.inspect_at = self._clock() + max(seconds, _SHORTEST_INSPECTION_INTERVAL)

    def _inspect_silent_workers(self) -> None:
        now = self._clock()
        for worker, assigned in self._assignments.items():
            if assigned.n_sent and now >= assigned.inspect_at:
                self._pool.inspect(worker)
                self._postpone_inspection(assigned)

    def _handle(self, scheduler: Scheduler, events: Events) -> None:
        for worker, event in events:
            if isinstance(event, Ready):
                self._assignments[worker] = _Assignment()
            elif worker not in self._assignments:
                continue  # it was stopped for an earlier event of these
            elif isinstance(event, Report):
                self._receive(scheduler, worker, event)
            elif isinstance(event, Status):
                self._check(scheduler, worker, event)
            elif isinstance(event, Gone):
                self._hand_back(scheduler, worker, event.failure)

    def _receive(self, scheduler: Scheduler, worker: Worker, report: Report) -> None:
        assigned = self._assignments[worker]
        task = assigned.tasks[0]
        for item in report.items:
            task.receive(item)
        self._postpone_inspection(assigned)
        if not report.is_last:
            return
        assigned.tasks.popleft()
        assigned.n_sent -= 1
        assigned.n_finished += 1
        self._assignments[worker] = self._assignments.pop(worker)  # to the end
        scheduler.done(task)
        for subject in task.subjects:
            if not scheduler.needs(subject):
                self._pool.release(subject)

    def _check(self, scheduler: Scheduler, worker: Worker, status: Status) -> None:
        """Stop a worker whose activity has overrun, or else look again when it may have."""
        assigned = self._assignments[worker]
        is_current = assigned.n_sent and status.calls_begun == assigned.n_finished + 1
        if status.activity is None or not is_current:
            return
        status = replace(status, seconds=self._suspensions.awake_part_of(status.seconds))
        if self._timeout is not None and status.seconds >= self._timeout:
            self._pool.stop(worker)
            self._hand_back(scheduler, worker, Failure("it was stopped", status, self._timeout))
        else:
            scheduler.still_running(assigned.tasks[0], status)
            self._postpone_inspection(assigned, status.seconds)

    def _hand_back(self, scheduler: Scheduler, worker: Worker, failure: Failure | None) -> None:
        """Return a lost worker's tasks. Only the one that it was running can be at fault."""
        assigned = self._assignments.pop(worker)
        at_fault = None
        if failure is not None:
            # It may have gone on to its second task before its last report came in.
            position = max(0, failure.status.calls_begun - assigned.n_finished - 1)
            if position < assigned.n_sent:
                at_fault = assigned.tasks[position]
        # Each goes to the front of the scheduler's queue, so the last is returned first.
        for task in reversed(assigned.tasks):
            scheduler.lost(task, failure if task is at_fault else None)
