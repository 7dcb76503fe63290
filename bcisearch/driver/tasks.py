"""The driver's side of a sweep's tasks: what each asks of a worker, and where its answers go.

`work` has the functions that the workers run. A task is usually one study. Short studies may go out
together as a *batch*, and a long one's trials may go to several workers, a *share* to each.
"""

from dataclasses import dataclass, field

from bcisearch.cluster.protocol import Call
from bcisearch.driver import work
from bcisearch.driver.faults import BadTrials
from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.figures.drawing import draw_figures
from bcisearch.figures.files import Drawn
from bcisearch.figures.job import FigureJob
from bcisearch.methods.stages import Array
from bcisearch.search.shares import PendingTrials, can_share
from bcisearch.search.study import Study
from bcisearch.spec.resources import ONE_CPU, Resources
from bcisearch.store.encoded import EncodedMethod
from bcisearch.store.manifest import MethodPlan
from bcisearch.store.reader import Store
from bcisearch.store.trial_log import TrialLog
from bcisearch.store.writer import Writer


@dataclass(frozen=True)
class SweepContext:
    """What the driver knows of a sweep, and where it records and shows the results."""

    plan: Plan
    writer: Writer
    store: Store
    display: Display

    @property
    def cache_bytes(self) -> int:
        return self.plan.spec.search.cache_mb * 2**20


@dataclass(frozen=True, eq=False)
class Unit:
    """One method's studies in one group, and once they are done, their figures."""

    group: str
    """Tasks of one group share a worker's cache. For a subject's own studies it is its name."""
    subjects: tuple[str, ...]
    """Those whose epochs its tasks may ask for."""
    method: str
    plan: MethodPlan
    drawn: tuple[str, ...]
    """The subjects that get figures: one, all of a cohort, or none at a point of a curve."""
    resources: Resources = ONE_CPU

    def __str__(self) -> str:
        return f"{self.method} on {self.group}"


def units_of(plan: Plan) -> list[Unit]:
    """All of a sweep's units. `plan.studies_of(unit.group)` has their studies."""
    units = []
    for group, by_method in plan.work.items():
        search = plan.searches[group]
        drawn = () if search.point else tuple(search.tested)
        for method, method_plan in by_method.items():
            resources = plan.methods[method].resources
            units.append(Unit(group, search.keys, method, method_plan, drawn, resources))
    return units


@dataclass(eq=False)
class UnitTask:
    """A part of one unit's work."""

    context: SweepContext
    unit: Unit
    deaths: int = field(default=0, init=False)
    """How many workers it has lost in a row, with no progress between and no trial to blame."""
    bad_trials: BadTrials = field(default_factory=BadTrials, kw_only=True)
    """A study and its shares have the same."""

    @property
    def subjects(self) -> tuple[str, ...]:
        return self.unit.subjects

    @property
    def group(self) -> str:
        return self.unit.group

    @property
    def resources(self) -> Resources:
        return self.unit.resources


@dataclass(eq=False)
class StudyTask(UnitTask):
    """Runs a study from where its log ends.

    A long study may stop early and leave `pending` trials, which go out as shares. When all of
    them are in the log, the task runs once more, to replay them and conclude.
    """

    study: Study
    share_after: float | None = None
    """The seconds after which it may stop early; None to run to the end."""
    pending: PendingTrials | None = None
    shares_running: int = 0
    n_done: int = 0
    """Its trials that the progress display has counted."""
    has_result: bool = False

    def __post_init__(self) -> None:
        self._log = TrialLog(self.context.writer.log_path(self.study.log))
        self._recorded_seconds = 0.0  # of the processor, for all trials that have come in
        self._started: float | None = None  # known once it has been shared

    @property
    def may_share(self) -> bool:
        """Whether it can be shared, and has not been yet."""
        return self.pending is None and can_share(self.study)

    @property
    def may_batch(self) -> bool:
        """Whether it can run along with other studies, which would not share its faults."""
        return self.pending is None and not self.deaths and not self.bad_trials.errors

    def call(self) -> Call:
        """The next attempt. It carries the log so far, so that no recorded trial runs again."""
        # Under a pruner a trial's fate depends on its rivals, so one that is retried reopens all.
        n_outdated = self.bad_trials.n_raced_without if self.study.pruner else 0
        log = work.RecordedTrials(
            lines=self._log.read(),
            outdated_errors=self.bad_trials.outdated_errors,
            n_outdated=n_outdated,
            seconds=self._recorded_seconds,
            started=self._started,
        )
        arguments = (self.study, log, self.context.cache_bytes, self.share_after)
        return Call(work.search_study, arguments, self.bad_trials.errors, self.study.id)

    def receive(self, item: work.StudyReport | PendingTrials) -> None:
        """Store a report's trials and any result, or note the trials that are left for shares."""
        n_trials = self.study.method.n_trials
        if isinstance(item, PendingTrials):
            self.pending = item
            self._started = item.started
            self.record(work.TrialBlock.of([]), n_trials - len(item))
            return
        self.record(item.block, n_trials if item.finished else item.n_done)
        if item.block.count:
            self.deaths = 0
        if item.finished is not None:
            self.context.writer.finish(item.finished)
            self.has_result = True

    def record(self, block: work.TrialBlock, n_done: int) -> None:
        """Append new trials to the log. With them, the study has `n_done`."""
        self._log.append(block.line)
        self._recorded_seconds += block.seconds
        newly_done = max(0, n_done - self.n_done)
        self.n_done += newly_done
        self.context.display.advance(self.unit.method, newly_done, block.count, block.wall_seconds)

    def next_share(self, seconds: float) -> "ShareTask":
        """A task for about `seconds` of the pending trials."""
        assert self.pending is not None
        self.shares_running += 1
        numbers = self.pending.take(seconds)
        return ShareTask(self.context, self.unit, self, numbers, bad_trials=self.bad_trials)


@dataclass(eq=False)
class StudyBatch(UnitTask):
    """Runs several short studies of one unit in one call, and begins none after `seconds`.

    That spares the driver of a large cluster most of its messages, and lets one worker's cache
    serve them all.
    """

    tasks: list[StudyTask]
    seconds: float

    def call(self) -> Call:
        searches = [task.call().arguments for task in self.tasks]
        return Call(work.search_studies, (searches, self.seconds))

    def receive(self, item: tuple[int, work.StudyReport | PendingTrials]) -> None:
        place, report = item
        self.tasks[place].receive(report)


@dataclass(eq=False)
class ShareTask(UnitTask):
    """Evaluates some of a shared study's trials."""

    whole: StudyTask
    numbers: Array
    """Of its trials that have not come back."""

    def call(self) -> Call:
        arguments = (self.whole.study, self.numbers, self.context.cache_bytes)
        return Call(work.evaluate_share, arguments, self.bad_trials.errors, self.whole.study.id)

    def receive(self, item: work.TrialBlock) -> None:
        count = item.count
        self.whole.record(item, self.whole.n_done + count)
        pending = self.whole.pending
        assert pending is not None
        pending.n_timed += count
        pending.timed_seconds += item.wall_seconds
        self.numbers = self.numbers[count:]
        self.deaths = 0


@dataclass(eq=False)
class FigureTask(UnitTask):
    """Draws a unit's figures for one subject.

    Most need only the final study. So the task may run as soon as that has ended, and once more
    for the rest when the outer folds have.
    """

    subject: str
    with_folds: bool = True
    _captions: dict[str, str] | None = field(default=None, init=False)
    """Of the figures that are stored, once there are some."""

    @property
    def subjects(self) -> tuple[str, ...]:
        return (self.subject,)

    @property
    def _plan(self) -> MethodPlan:
        return self.context.store.manifest.subjects[self.subject].methods[self.unit.method]

    @property
    def resources(self) -> Resources:
        return ONE_CPU  # it fits nothing

    def call(self) -> Call:
        store, unit = self.context.store, self.unit
        job = FigureJob(
            family=self.context.plan.methods[unit.method].family,
            plan=self._plan,
            stored=EncodedMethod.read(store, self.subject, unit.method, self.with_folds),
            metric=store.manifest.spec.search.metric,
            with_folds=self.with_folds,
            earlier=self._captions,
        )
        return Call(work.on_one_subject, (draw_figures, job))

    def receive(self, item: Drawn) -> None:
        self.context.writer.store_figures(self._plan.id, item.files)
        self._captions = item.captions


SweepTask = StudyTask | StudyBatch | ShareTask | FigureTask
