"""Decide which worker does what: a sweep's open studies, shares of the long ones, and figures."""

from collections import Counter, deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.driver.tasks import Desk, FigureTask, ShareTask, StudyTask, UnitTask
from bcisearch.search.shares import Rest, can_share
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer

_MOST_DEATHS = 5
# A share takes half of what is left for each worker, so that all end together. In seconds:
_SHORTEST_SHARE, _LONGEST_SHARE = 0.5, 60.0
_DRIVER_SECONDS = 0.003  # the driver's time for a share, with room to spare
_WORTH_A_WORKER = 3.0  # seconds of shared trials for which another worker is started


@dataclass(eq=False)
class _Backlog:
    """One subject's work that no worker has yet."""

    tasks: deque[Any] = field(default_factory=deque)
    shared: dict[StudyTask, Rest] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.tasks) + len(self.shared)


class Schedule:
    """A unit is one method on one subject: its studies, and once they are done, its figures."""

    def __init__(
        self,
        plan: Plan,
        writer: Writer,
        store: Store,
        display: Display,
        on_unit: Callable[[str, str], None],
    ) -> None:
        self._desk, self._on_unit = Desk(plan, writer, store, display), on_unit
        self.abandoned: list[str] = []
        self._open: dict[tuple[str, str], set[str]] = {}
        for name, subject in plan.subjects.items():
            for method, unit in subject.methods.items():
                pairs = zip(unit.studies, unit.logs, strict=True)
                missing = {study for study, log in pairs if not writer.is_whole(study, log)}
                if missing or writer.figures(unit.id) is None:
                    self._open[name, method] = missing
        self.n_studies = sum(map(len, self._open.values()))
        self._waiting = sum(len(missing) or 1 for missing in self._open.values())
        self._unopened = deque(dict.fromkeys(subject for subject, _ in self._open))
        self._backlogs: dict[str, _Backlog] = {}
        self._subject_of: dict[Hashable, str] = {}
        self._crowds: Counter[str] = Counter()
        self._n_workers = self._running = 0
        self._most = 2

    def open_trials(self) -> Counter[str]:
        """By method."""
        counts: Counter[str] = Counter()
        for (subject, method), studies in self._open.items():
            unit = self._desk.plan.subjects[subject].methods[method]
            counts[method] += len(studies) * unit.n_trials
        return counts

    def finished(self) -> bool:
        return not (self._unopened or self._backlogs or self._running)

    def _rests(self) -> list[Rest]:
        return [rest for backlog in self._backlogs.values() for rest in backlog.shared.values()]

    def demand(self, most: int) -> int:
        self._most = most
        shares = sum(rest.shares_left(_WORTH_A_WORKER) for rest in self._rests())
        return self._running + self._waiting + shares

    def _share_seconds(self) -> float:
        shared = sum(rest.seconds_left for rest in self._rests())
        each = max(shared, self._desk.display.seconds_left()) / self._most
        shortest = max(_SHORTEST_SHARE, _DRIVER_SECONDS * self._n_workers)
        return max(shortest, min(each / 2, _LONGEST_SHARE))

    def _open_next_subject(self) -> str:
        name, plan = self._unopened.popleft(), self._desk.plan
        tasks = self._backlogs.setdefault(name, _Backlog()).tasks
        by_method = plan.studies_of(name)
        # The dearest first, so that no worker is left alone with a long study at the end.
        for method in sorted(by_method, key=lambda m: -plan.methods[m].family.cost):
            missing = self._open.get((name, method))
            if missing:
                studies = (study for study in by_method[method] if study.id in missing)
                tasks.extend(StudyTask(self._desk, name, method, study) for study in studies)
            elif missing is not None:
                tasks.append(FigureTask(self._desk, name, method))
        return name

    def _subject_for(self, worker: Hashable) -> str | None:
        """A worker stays with its subject, whose filtered epochs it has cached. It then takes a
        new one, and only when there is none does it help where help is most needed."""
        if (last := self._subject_of.get(worker)) in self._backlogs:
            return last
        if self._unopened:
            subject = self._open_next_subject()
        elif backlogs := self._backlogs:
            subject = max(backlogs, key=lambda s: len(backlogs[s]) / (1 + self._crowds[s]))
        else:
            return None
        if last is not None:
            self._crowds[last] -= 1
        self._crowds[subject] += 1
        self._subject_of[worker] = subject
        return subject

    def take(self, worker: Hashable, queued: bool) -> Any:
        if queued and self._waiting <= 2 * self._n_workers:
            return None
        if (subject := self._subject_for(worker)) is None:
            return None
        backlog = self._backlogs[subject]
        # Whole tasks go first: shares can be cut to fill whatever time is left.
        if backlog.tasks:
            task = backlog.tasks.popleft()
            self._waiting -= 1
            if isinstance(task, StudyTask):
                may_share = task.rest is None and self._most > 1 and can_share(task.study)
                task.share_after = self._share_seconds() if may_share else None
        else:
            whole, rest = next(iter(backlog.shared.items()))
            task = ShareTask(self._desk, *whole.unit, whole, rest.take(self._share_seconds()))
            whole.shares_out += 1
            if not len(rest.numbers):
                del backlog.shared[whole]
        if not backlog:
            del self._backlogs[subject]
        self._running += 1
        return task

    def _put_first(self, task: UnitTask) -> None:
        self._backlogs.setdefault(task.subject, _Backlog()).tasks.appendleft(task)
        self._waiting += 1

    def done(self, task: Any) -> None:
        self._running -= 1
        if isinstance(task, FigureTask):
            self._on_unit(*task.unit)
        elif isinstance(task, ShareTask):
            whole = task.whole
            whole.shares_out -= 1
            if whole.rest and not (whole.shares_out or len(whole.rest.numbers)):
                self._put_first(whole)
        elif task.rest and len(task.rest.numbers):
            self._backlogs.setdefault(task.subject, _Backlog()).shared[task] = task.rest
        else:
            self._open[task.unit].discard(task.study.id)
            if not self._open[task.unit]:
                self._put_first(FigureTask(self._desk, *task.unit))

    def lost(self, task: Any, reason: str | None) -> None:
        self._running -= 1
        what = f"{task.method} on {task.subject}"
        task.deaths += reason is not None
        if task.deaths >= _MOST_DEATHS:
            self.abandoned.append(f"{what} lost its worker {task.deaths} times in a row: {reason}")
            return
        if reason is not None:
            self._desk.display.say(f"A worker was lost during {what}, which goes on with another.")
        if isinstance(task, StudyTask):
            task.rest = None  # it may have come without the task's end
        self._put_first(task)

    def tick(self, n_workers: int) -> None:
        self._n_workers = n_workers
        self._desk.display.tick(n_workers)
