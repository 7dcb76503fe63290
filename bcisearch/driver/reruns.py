"""Hand out the reruns of each subject's search, once its studies are done, and record them."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from bcisearch.cluster.protocol import Call, Demand, Failure, Status, Worker
from bcisearch.driver.faults import BadTrials
from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.driver.work import on_one_subject
from bcisearch.errors import InputError
from bcisearch.search.reruns import run_before_cue, run_shuffle
from bcisearch.spec.resources import ONE_CPU
from bcisearch.store.reader import Store
from bcisearch.store.reruns import (
    BEFORE_CUE,
    Scores,
    count_shuffles,
    mend,
    observed_scores,
    read_reruns,
    record_rerun,
)

_MOST_DEATHS = 3
_LEAST_AHEAD = 20  # shuffles begun beyond those counted: an early stop wastes no more than these


@dataclass(eq=False)
class _Rerun:
    subject: str
    name: int | str
    owner: "_Subject"
    arguments: tuple[Any, ...]
    deaths: int = 0
    bad_trials: BadTrials = field(default_factory=BadTrials)

    @property
    def subjects(self) -> tuple[str, ...]:
        return (self.subject,)

    def call(self) -> Call:
        return Call(on_one_subject, self.arguments, self.bad_trials.errors)

    def receive(self, item: dict[str, Any]) -> None:
        self.owner.record(item)


@dataclass(eq=False)
class _Subject:
    name: str
    store: Store
    observed: Scores
    most: int
    lines: dict[int | str, dict[str, Any]]
    begun: set[int | str] = field(default_factory=set)
    before_cue: bool = False

    def __post_init__(self) -> None:
        self.shuffles = count_shuffles(self.observed, self.lines, self.most)

    def record(self, line: dict[str, Any]) -> None:
        if line["rerun"] not in self.lines:
            self.lines[line["rerun"]] = line
            record_rerun(self.store, self.name, line)
            self.shuffles = count_shuffles(self.observed, self.lines, self.most)

    def waiting(self) -> list[int | str]:
        count = self.shuffles.count
        end = 0 if self.shuffles.finished else min(self.most, count + max(_LEAST_AHEAD, count))
        wanted: list[int | str] = [*[BEFORE_CUE] * self.before_cue, *range(count, end)]
        return [name for name in wanted if name not in self.lines and name not in self.begun]

    @property
    def finished(self) -> bool:
        return self.shuffles.finished and (BEFORE_CUE in self.lines or not self.before_cue)


class Reruns:
    """The dispatcher's scheduler for the reruns."""

    def __init__(self, plan: Plan, store: Store, display: Display) -> None:
        self._plan, self._display = plan, display
        self._subjects: list[_Subject] = []
        self._again: deque[_Rerun] = deque()
        self._running = 0
        self.abandoned: list[str] = []
        most, early = plan.spec.cv.permutations, plan.spec.checks.before_cue
        for name in plan.subjects if most or early else ():
            if observed := observed_scores(store, name):
                mend(store, name)
                subject = _Subject(
                    name, store, observed, most, read_reruns(store, name), set(), early
                )
                self._subjects += [] if subject.finished else [subject]
        if self._subjects:
            work = [f"up to {most} shuffles of the labels"] * bool(most) + [
                "the signal before the cue"
            ] * early
            display.say(f"Searching again, on {' and '.join(work)}")

    def finished(self) -> bool:
        return not (self._subjects or self._running)

    def needs(self, subject: str) -> bool:
        return any(unfinished.name == subject for unfinished in self._subjects)

    def demand(self, most: int) -> Demand:
        waiting = sum(len(subject.waiting()) for subject in self._subjects[:most])
        return {ONE_CPU: min(most, self._running + len(self._again) + waiting)}

    def _task(self, subject: _Subject, name: int | str) -> _Rerun | None:
        subject.begun.add(name)
        arguments: tuple[Any, ...]
        if name != BEFORE_CUE:
            fingerprint = self._plan.subjects[subject.name].fingerprint
            arguments = (run_shuffle, self._plan.procedure(subject.name), fingerprint, name)
        else:
            try:
                arguments = (run_before_cue, *self._plan.before_cue(subject.name))
            except InputError as error:
                subject.record({"rerun": name, "skipped": f"No signal precedes the cues: {error}"})
                return None
        return _Rerun(subject.name, name, subject, arguments)

    def take(self, worker: Worker, queued: bool) -> _Rerun | None:
        if queued:
            return None
        task = self._again.popleft() if self._again else None
        for subject in self._subjects:
            while task is None and (waiting := subject.waiting()):
                task = self._task(subject, waiting[0])
        self._running += task is not None
        self._close()
        return task

    def done(self, task: Any) -> None:
        self._running -= 1
        self._close()

    def _close(self) -> None:
        for subject in [subject for subject in self._subjects if subject.finished]:
            self._subjects.remove(subject)
            if subject.most:
                self._display.say(f"{subject.name}: {subject.shuffles.count} shuffles")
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
