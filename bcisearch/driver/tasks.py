"""What a worker is asked to do for a sweep, and where its answers are stored."""

from dataclasses import dataclass, replace
from typing import Any

from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.figures.drawing import draw_figures
from bcisearch.figures.job import FigureJob
from bcisearch.methods.stages import Array
from bcisearch.search.records import Trial
from bcisearch.search.shares import Evaluated, Rest, run_or_share, run_share
from bcisearch.search.study import Progress, Study, run_study
from bcisearch.store.files import read_states
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer


@dataclass(frozen=True)
class Desk:
    """The driver's side of a sweep."""

    plan: Plan
    writer: Writer
    store: Store
    display: Display

    @property
    def cache_bytes(self) -> int:
        return self.plan.spec.search.cache_mb * 2**20


@dataclass(eq=False)
class UnitTask:
    """A part of one unit: one method on one subject."""

    desk: Desk
    subject: str
    method: str

    def __post_init__(self) -> None:
        self.deaths = 0  # of its workers in a row, with no trial recorded in between

    @property
    def unit(self) -> tuple[str, str]:
        return self.subject, self.method


@dataclass(eq=False)
class StudyTask(UnitTask):
    """Runs a study. If it leaves a `rest` to be shared, it runs once more, to conclude."""

    study: Study
    share_after: float | None = None
    """Seconds; None to run to the end."""
    rest: Rest | None = None
    shares_out: int = 0
    done: int = 0
    earlier_seconds: float = 0.0
    """Processor time of the trials that the concluding run only replays."""
    run_seconds: float = 0.0

    def call(self) -> tuple[Any, ...]:
        self.earlier_seconds, self.run_seconds = self.earlier_seconds + self.run_seconds, 0.0
        arguments = (self.study, self.desk.writer.recorded(self.study.log), self.desk.cache_bytes)
        if self.share_after is None:
            return run_study, *arguments
        return run_or_share, *arguments, self.share_after

    def record(self, trials: list[Trial], done: int) -> None:
        self.desk.writer.append(self.study.log, trials)
        self.desk.display.advance(self.method, max(0, done - self.done), trials)
        self.done = max(done, self.done)
        self.run_seconds += sum(trial.seconds for trial in trials)

    def receive(self, item: Progress | Rest) -> None:
        n_trials = self.study.method.n_trials
        if isinstance(item, Rest):
            self.rest = item
            self.record([], n_trials - len(item.numbers))
            return
        self.record(item.trials, n_trials if item.result else item.done)
        if item.trials:
            self.deaths = 0
        if item.result is not None:
            seconds = round(item.result.method_seconds + self.earlier_seconds, 4)
            self.desk.writer.finish(replace(item.result, method_seconds=seconds), item.states)


@dataclass(eq=False)
class ShareTask(UnitTask):
    whole: StudyTask
    numbers: Array
    """Of its trials that have not come back."""

    def call(self) -> tuple[Any, ...]:
        return run_share, self.whole.study, self.numbers, self.desk.cache_bytes

    def receive(self, item: Evaluated) -> None:
        whole, count = self.whole, len(item.trials)
        assert whole.rest is not None
        whole.record(item.trials, whole.done + count)
        whole.rest.timed += count
        whole.rest.seconds += item.seconds
        self.numbers, self.deaths = self.numbers[count:], 0


class FigureTask(UnitTask):
    def call(self) -> tuple[Any, ...]:
        store = self.desk.store
        results = store.method_results(*self.unit)
        assert results is not None
        final = results.final
        job = FigureJob(
            family=self.desk.plan.methods[self.method].family,
            plan=store.manifest.subjects[self.subject].methods[self.method],
            results=results,
            trials=store.trials(final),
            states={} if final.error else read_states(store.model_path(final.id)),
            metric=store.manifest.spec.search.metric,
        )
        return draw_figures, job

    def receive(self, item: dict[str, bytes]) -> None:
        plan = self.desk.store.manifest.subjects[self.subject].methods[self.method]
        self.desk.writer.store_figures(plan.id, item)
