"""Hand out a sweep's open studies, a few subjects at a time, and record what they report."""

from collections import Counter, deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from bcisearch.cluster.pool import Task
from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.figures.drawing import draw_figures
from bcisearch.figures.job import FigureJob
from bcisearch.search.study import Progress, Study, run_study
from bcisearch.store.files import read_states
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer

_MOST_DEATHS = 5  # in a row, with no trial recorded in between
_SHARED_BYTES = 2**29  # of epochs in the object store, beyond which workers share subjects


@dataclass(eq=False)
class _StudyTask:
    schedule: "Schedule"
    study: Study
    epochs: Any
    done: int = 0
    deaths: int = 0

    @property
    def unit(self) -> tuple[str, str]:
        return self.study.subject, self.study.method.space.name

    def call(self) -> tuple[Any, ...]:
        recorded = self.schedule.writer.recorded(self.study.log)
        cap = self.schedule.plan.spec.search.cache_mb * 2**20
        return run_study, self.epochs, self.study, recorded, cap

    def receive(self, item: Progress) -> None:
        writer = self.schedule.writer
        writer.append(self.study.log, item.trials)
        if item.trials:
            self.deaths = 0
        done = self.study.method.n_trials if item.result else max(item.done, self.done)
        self.schedule.display.advance(self.unit[1], done - self.done, item.trials)
        self.done = done
        if item.result is not None:
            writer.finish(item.result, item.states)


@dataclass(eq=False)
class _FigureTask:
    schedule: "Schedule"
    unit: tuple[str, str]
    epochs: Any
    deaths: int = 0

    def call(self) -> tuple[Any, ...]:
        store = self.schedule.store
        subject, method = self.unit
        results = store.method_results(subject, method)
        assert results is not None
        final = results.final
        job = FigureJob(
            family=self.schedule.plan.methods[method].family,
            plan=store.manifest.subjects[subject].methods[method],
            results=results,
            trials=store.trials(final),
            states={} if final.error else read_states(store.model_path(final.id)),
            metric=store.manifest.spec["search"]["metric"],
        )
        return draw_figures, self.epochs, job

    def receive(self, item: dict[str, bytes]) -> None:
        subject, method = self.unit
        plan = self.schedule.store.manifest.subjects[subject].methods[method]
        self.schedule.writer.store_figures(plan.id, item)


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
        self.plan, self.writer, self.store, self.display = plan, writer, store, display
        self.share: Callable[[Any], Any] = lambda value: value
        self.abandoned: list[str] = []
        self._on_unit = on_unit
        self._open: dict[tuple[str, str], set[str]] = {}
        for name, subject in plan.subjects.items():
            for method, unit in subject.methods.items():
                pairs = zip(unit.studies, unit.logs, strict=True)
                missing = {study for study, log in pairs if not writer.is_whole(study, log)}
                if missing or writer.figures(unit.id) is None:
                    self._open[name, method] = missing
        self.n_studies = self._waiting = sum(map(len, self._open.values()))
        self._unread = deque(dict.fromkeys(subject for subject, _ in self._open))
        self._studies: dict[str, deque[_StudyTask]] = {}
        self._figures: deque[_FigureTask] = deque()
        self._subject_of: dict[Hashable, str] = {}
        self._n_workers = self._running = 0

    def open_trials(self) -> Counter[str]:
        """By method."""
        counts: Counter[str] = Counter()
        for (subject, method), studies in self._open.items():
            counts[method] += len(studies) * self.plan.subjects[subject].methods[method].n_trials
        return counts

    def finished(self) -> bool:
        return not (self._unread or self._studies or self._figures or self._running)

    def _read_next_subject(self) -> str:
        """Its epochs stay in the object store for as long as one of its tasks is alive."""
        name = self._unread.popleft()
        epochs = self.plan.epochs(name)
        shared = self.share(epochs)
        by_method = self.plan.studies(epochs, self.plan.subjects[name].fingerprint)
        # The dearest first, so that no worker is left alone with a long study at the end.
        for method in sorted(by_method, key=lambda m: -self.plan.methods[m].family.cost):
            missing = self._open.get((name, method))
            if missing:
                tasks = [_StudyTask(self, s, shared) for s in by_method[method] if s.id in missing]
                self._studies.setdefault(name, deque()).extend(tasks)
            elif missing is not None:
                self._figures.append(_FigureTask(self, (name, method), shared))
        return name

    def _subject_for(self, worker: Hashable) -> str | None:
        """A worker stays with its subject, whose filtered epochs it has cached. It then takes a
        new one, and only when none may be read does it help with another worker's."""
        if (subject := self._subject_of.get(worker)) in self._studies:
            return subject
        held = sum(self.plan.subjects[name].n_samples * 8 for name in self._studies)
        if self._unread and held < _SHARED_BYTES:
            return self._read_next_subject()
        return max(self._studies, key=lambda name: len(self._studies[name]), default=None)

    def take(self, worker: Hashable, queued: bool) -> Task | None:
        if queued and self._waiting <= 2 * self._n_workers:
            return None
        subject = None if self._figures else self._subject_for(worker)
        task: Task
        if subject in self._studies:
            self._subject_of[worker], task = subject, self._studies[subject].popleft()
            self._waiting -= 1
            if not self._studies[subject]:
                del self._studies[subject]
        elif self._figures:
            task = self._figures.popleft()
        else:
            return None
        self._running += 1
        return task

    def done(self, task: Any) -> None:
        self._running -= 1
        if isinstance(task, _FigureTask):
            self._on_unit(*task.unit)
            return
        self._open[task.unit].discard(task.study.id)
        if not self._open[task.unit]:
            self._figures.append(_FigureTask(self, task.unit, task.epochs))

    def lost(self, task: Any, reason: str | None) -> None:
        self._running -= 1
        subject, method = task.unit
        what = f"{method} on {subject}"
        task.deaths += reason is not None
        if task.deaths >= _MOST_DEATHS:
            self.abandoned.append(f"{what} lost its worker {task.deaths} times in a row: {reason}")
            return
        if reason is not None:
            self.display.say(f"A worker was lost during {what}, which goes on with another.")
        if isinstance(task, _FigureTask):
            self._figures.appendleft(task)
        else:
            self._studies.setdefault(subject, deque()).appendleft(task)
            self._waiting += 1

    def tick(self, n_workers: int) -> None:
        self._n_workers = n_workers
        self.display.tick(n_workers)
