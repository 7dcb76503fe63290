"""Hand out the reruns of each subject's search, once its studies are done, and record them."""

from collections import deque
from dataclasses import dataclass
from typing import Any

from bcisearch.cluster.protocol import Call, Demand, Failure, Status, Worker
from bcisearch.driver.faults import BadTrials, StoredFaults
from bcisearch.driver.pending_reruns import PendingReruns, RerunName
from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.driver.rerun_calls import RerunCall, before_cue_call, shuffle_call
from bcisearch.errors import InputError
from bcisearch.search.rerun_records import BeforeCueRecord, RerunRecord
from bcisearch.spec.resources import enough_for
from bcisearch.store.reader import Store

_MOST_DEATHS = 3


@dataclass(eq=False)
class _Rerun:
    """A worker's task: one shuffle of a subject's labels, or its search before the cue."""

    subject: str
    name: RerunName
    owner: PendingReruns
    work: RerunCall
    bad_trials: BadTrials
    deaths: int = 0

    @property
    def subjects(self) -> tuple[str, ...]:
        return self.work.subjects

    def call(self) -> Call:
        study = f"{self.subject}, rerun {self.name}"
        return Call(self.work.function, self.work.arguments, self.bad_trials.errors, study)

    def receive(self, item: RerunRecord) -> None:
        self.owner.record(item)


class RerunSchedule:
    """The dispatcher's scheduler for the reruns."""

    def __init__(self, plan: Plan, store: Store, display: Display) -> None:
        self._plan, self._display = plan, display
        self._subjects: list[PendingReruns] = []
        self._again: deque[_Rerun] = deque()
        self._running = 0
        self._faults = StoredFaults(store)
        # A rerun holds every method.
        self._resources = enough_for([space.resources for space in plan.methods.values()])
        self.abandoned: list[str] = []
        most, before_cue = plan.spec.cv.permutations, plan.spec.checks.before_cue
        if most or before_cue:
            pending = (PendingReruns.of(store, name) for name in plan.subjects)
            self._subjects = [subject for subject in pending if subject is not None]
        if self._subjects:
            work = []
            if most:
                work.append(f"up to {most} shuffles of the labels")
            if before_cue:
                work.append("the signal before the cue")
            display.say(f"Searching again, on {' and '.join(work)}")

    def finished(self) -> bool:
        return not (self._subjects or self._running)

    def needs(self, subject: str) -> bool:
        if self._plan.takes_other_people:
            return bool(self._subjects)
        return any(unfinished.name == subject for unfinished in self._subjects)

    def demand(self, most: int) -> Demand:
        waiting = sum(len(subject.waiting()) for subject in self._subjects[:most])
        return {self._resources: min(most, self._running + len(self._again) + waiting)}

    def _task(self, subject: PendingReruns, name: RerunName) -> _Rerun | None:
        """The rerun as a task; None if it cannot be run, which is then recorded."""
        subject.begun.add(name)
        if isinstance(name, int):
            work = shuffle_call(self._plan, subject.name, name, subject.assignment)
        else:
            try:
                work = before_cue_call(self._plan, subject.name)
            except InputError as error:
                subject.record(BeforeCueRecord(skipped=f"No signal precedes the cues: {error}"))
                return None
        bad_trials = self._faults.of_rerun(self._plan.subjects[subject.name].methods.values())
        return _Rerun(subject.name, name, subject, work, bad_trials)

    def take(self, worker: Worker, queued: bool) -> _Rerun | None:
        if queued or worker.resources != self._resources:
            return None
        task = self._again.popleft() if self._again else self._next_task()
        if task is not None:
            self._running += 1
        self._close()
        return task

    def _next_task(self) -> _Rerun | None:
        for subject in self._subjects:
            for name in subject.waiting():
                task = self._task(subject, name)
                if task is not None:
                    return task
        return None

    def done(self, task: Any) -> None:
        self._running -= 1
        self._close()

    def _close(self) -> None:
        """Forget the subjects that need no more reruns, and any of their lost tasks."""
        for subject in [subject for subject in self._subjects if subject.finished]:
            self._subjects.remove(subject)
            if subject.tally.count:
                self._display.say(f"{subject.name}: {subject.tally.count} shuffles")
        self._again = deque(task for task in self._again if task.owner in self._subjects)

    def still_running(self, task: _Rerun, status: Status) -> None:
        self._display.warn_if_slow(task.subject, status)

    def lost(self, task: _Rerun, failure: Failure | None) -> None:
        self._running -= 1
        if failure is not None:
            work = f"a rerun of {task.subject}"
            if not task.bad_trials.blame(failure, work, self._display):
                task.deaths += 1
        if failure is None or task.deaths < _MOST_DEATHS:
            self._again.append(task)
        elif task.owner in self._subjects:
            self._subjects.remove(task.owner)
            self.abandoned.append(
                f"a rerun of {task.subject} kept losing its worker: {failure.cause}"
            )
        self._close()

    def tick(self, n_workers: int) -> None:
        """The studies' progress bar has ended, and a line for each subject takes its place."""
