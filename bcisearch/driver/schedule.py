"""The book-keeping of a sweep's tasks: what is open, and what follows when one ends or is lost.

Which worker gets which task is the matter of `task_queue`.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

from bcisearch.cluster.protocol import Demand, Failure, Status, Worker
from bcisearch.driver.faults import StoredFaults
from bcisearch.driver.forecast import Forecast
from bcisearch.driver.placement import NodeId
from bcisearch.driver.task_queue import WORTH_A_WORKER, Pace, TaskQueue
from bcisearch.driver.tasks import (
    FigureTask,
    ShareTask,
    StudyBatch,
    StudyTask,
    SweepContext,
    SweepTask,
    Unit,
    units_of,
)
from bcisearch.spec.resources import ONE_CPU, Resources

_MOST_DEATHS = 5  # workers lost in a row, with no trial to blame, before a task is given up
_MANY_WORKERS = 8  # with fewer, the driver has time to spare, and a late study holds few up


class Schedule:
    """The dispatcher's scheduler for a sweep's studies and figures.

    `on_unit` is told each subject and method whose studies and figures have been finished.
    """

    def __init__(self, context: SweepContext, on_unit: Callable[[str, str], None]) -> None:
        self._context = context
        self._on_unit = on_unit
        self._faults = StoredFaults(context.writer)
        self.abandoned: list[str] = []
        """A sentence for each task that was given up."""
        self._open_studies: dict[Unit, set[str]] = {}
        """By unfinished unit, the ids of its unfinished studies. With none, it lacks figures."""
        self._open_figures: dict[Unit, list[str]] = {}
        """By unfinished unit, the subjects whose figures are still to be drawn."""
        self._awaiting_folds: dict[Unit, list[FigureTask]] = {}
        """By unit whose figures were begun early, the tasks that have drawn all that they can."""
        self._find_open_work()
        self.n_studies = sum(len(studies) for studies in self._open_studies.values())

        self._units_in: dict[str, list[Unit]] = defaultdict(list)
        self._n_units_needing: Counter[str] = Counter()
        self._lacking_only_figures: set[Unit] = set()
        for unit, studies in self._open_studies.items():
            if not studies:
                self._lacking_only_figures.add(unit)
            self._units_in[unit.group].append(unit)
            self._n_units_needing.update(unit.subjects)
        self._n_running: Counter[Resources] = Counter()
        self._worker_of: dict[SweepTask, Worker] = {}
        """By running task."""
        self._n_running_on: Counter[NodeId] = Counter()
        n_figure_tasks = sum(len(self._open_figures[unit]) for unit in self._lacking_only_figures)
        self._forecast = Forecast(context.display, self.n_studies + n_figure_tasks)
        self._queues = self._make_queues()
        self._n_workers = 0
        self._most_workers = 2  # until the pool says, so that the first study may be shared
        self._kept_pace: Pace | None = None
        self._not_queueing: set[Worker] = set()
        """Workers that get no further task until they are free."""
        self._suspects: set[str] = set()
        """Methods that have lost a worker in a trial. Their studies are no longer batched."""

    def open_trials(self) -> Counter[str]:
        """The number of trials that each method has still to run."""
        counts: Counter[str] = Counter()
        for unit, studies in self._open_studies.items():
            counts[unit.method] += len(studies) * unit.plan.n_trials
        return counts

    def finished(self) -> bool:
        if self._n_running.total():
            return False
        return all(queue.is_empty() for queue in self._queues.values())

    def needs(self, subject: str) -> bool:
        return self._n_units_needing[subject] > 0

    def demand(self, most: int) -> Demand:
        """The workers that it could use. As this is asked regularly, it also revises its plans."""
        self._most_workers = max(1, most)
        self._kept_pace = None
        demand = {}
        for resources, queue in self._queues.items():
            # A few workers lose more by switching between methods than a better order gains.
            if self._n_workers >= _MANY_WORKERS:
                queue.reorder(self._pace())
            demand[resources] = self._n_running[resources] + queue.demand()
        return demand

    def tick(self, n_workers: int) -> None:
        self._n_workers = n_workers
        self._context.display.tick(n_workers)

    def take(self, worker: Worker, queued: bool) -> SweepTask | None:
        """The worker's next task, if any. `queued`: it would have to wait behind another."""
        if queued and worker in self._not_queueing:
            return None
        queue = self._queues.get(worker.resources)
        if queue is None:
            return None
        # Near the end, a task that waits behind another would be better off with a free worker.
        if queued and queue.n_waiting <= 2 * self._n_workers:
            return None
        pace = self._pace()
        task = queue.take(worker, pace)
        if task is None:
            return None

        # A long study must neither hold a task up nor be held up, or the sweep would end late.
        self._not_queueing.discard(worker)
        if isinstance(task, StudyTask) and self._forecast.timed_seconds(task.unit) >= pace.share:
            self._not_queueing.add(worker)
            if queued:
                queue.put_first(task)
                return None

        if isinstance(task, StudyTask):
            task = self._with_those_after(task, queue, pace.share)
        elif isinstance(task, FigureTask):
            task.with_folds = not self._open_studies[task.unit]
        self._n_running[task.resources] += 1
        self._n_running_on[worker.node] += 1
        self._worker_of[task] = worker
        return task

    def _with_those_after(
        self, first: StudyTask, queue: TaskQueue, seconds: float
    ) -> StudyTask | StudyBatch:
        """A study, or a batch of about `seconds` that begins with it."""
        studies = [first, *queue.take_more(first, self._batch_size(first, seconds) - 1)]
        # Where whole studies are too few for the workers, those should not wait long for shares.
        is_short_of_tasks = self.n_studies < self._most_workers
        share_after = min(seconds, WORTH_A_WORKER) if is_short_of_tasks else seconds
        for study in studies:
            study.share_after = share_after if study.may_share and self._most_workers > 1 else None
        if len(studies) == 1:
            return first
        return StudyBatch(self._context, first.unit, studies, seconds)

    def _batch_size(self, task: StudyTask, seconds: float) -> int:
        """How many studies like this one a worker gets at once: about `seconds` of them."""
        method = task.unit.method
        if self._n_workers < _MANY_WORKERS or method in self._suspects:
            return 1
        each = self._forecast.timed_seconds(task.unit)
        if not each or not task.may_batch:
            return 1
        return max(1, int(seconds / each))

    def _note_end(self, task: SweepTask) -> None:
        self._n_running[task.resources] -= 1
        self._n_running_on[self._worker_of.pop(task).node] -= 1

    def done(self, task: SweepTask) -> None:
        """Queue what follows from a task whose function has returned."""
        self._note_end(task)
        if isinstance(task, FigureTask):
            self._figures_done(task)
        elif isinstance(task, ShareTask):
            self._share_done(task.whole)
        elif isinstance(task, StudyBatch):
            for study in reversed(task.tasks):
                self._study_returned(study)
        else:
            self._study_returned(task)

    def lost(self, task: SweepTask, failure: Failure | None) -> None:
        """Put a lost worker's task back in its queue, or give it up.

        Its next worker replays the trials that are in the log, and so loses seconds at most. If
        a trial is to blame, it gets one more chance, and then fails without being run. A task is
        given up only when it keeps losing workers and no trial is to blame.
        """
        self._queues[task.resources].forget(self._worker_of[task])
        self._note_end(task)
        display = self._context.display
        if failure is not None and failure.status.activity is not None:
            self._suspects.add(task.unit.method)
        if isinstance(task, StudyBatch):
            self._batch_lost(task, failure)
            return
        if failure is not None:
            is_trial_to_blame = task.bad_trials.blame(failure, str(task.unit), display)
            if not is_trial_to_blame:
                task.deaths += 1
                if task.deaths >= _MOST_DEATHS:
                    self._abandon(task, failure)
                    return
        if isinstance(task, StudyTask):
            # The worker may have offered trials for sharing just before it was lost. They were
            # never queued, so the next attempt finds them anew.
            task.pending = None
        if isinstance(task, ShareTask) and len(task.numbers) == 0:
            self._share_done(task.whole)  # all its trials came back before the loss
        else:
            self._put_first(task)

    def _abandon(self, task: SweepTask, failure: Failure) -> None:
        self.abandoned.append(
            f"{task.unit} lost its worker {task.deaths} times in a row: {failure.cause}"
        )

    def _batch_lost(self, batch: StudyBatch, failure: Failure | None) -> None:
        """Put a lost batch's unfinished studies back in the queue.

        It is not known in which study the worker was, so no trial is blamed this time.
        """
        if failure is not None:
            self._context.display.worker_lost(str(batch.unit), failure)
        for task in reversed(batch.tasks):
            task.pending = None
            if failure is not None:
                task.deaths += 1
            self._study_returned(task)

    def still_running(self, task: SweepTask, status: Status) -> None:
        self._context.display.warn_if_slow(task.group, status)

    def _study_returned(self, task: StudyTask) -> None:
        """Close a study that has its result, offer its pending trials, or else queue it again."""
        if task.has_result:
            self._study_done(task)
        elif task.pending:
            self._queues[task.resources].share(task)
            self._kept_pace = None
        else:
            self._put_first(task)  # its batch ran out of time before it

    def _share_done(self, whole: StudyTask) -> None:
        whole.shares_running -= 1
        if not whole.pending and not whole.shares_running:
            self._put_first(whole)  # to conclude

    def _study_done(self, task: StudyTask) -> None:
        """Close a study, and queue the figures that were waiting for it."""
        unit = task.unit
        open_studies = self._open_studies[unit]
        open_studies.discard(task.study.id)
        figure_tasks = []
        if not open_studies:
            is_begun = unit in self._awaiting_folds
            figure_tasks = self._awaiting_folds.pop(unit) if is_begun else self._figure_tasks(unit)
            self._release_if_finished(unit)
        elif task.study.split.fold is None and len(open_studies) > self._n_workers:
            # The folds will take a while yet, and most figures need only the final study.
            figure_tasks = self._figure_tasks(unit)
            self._awaiting_folds[unit] = []
        for figure_task in figure_tasks:
            self._put_first(figure_task)

    def _figures_done(self, task: FigureTask) -> None:
        """Close a subject's figures, or keep their task for those of the outer folds."""
        unit = task.unit
        if task.with_folds:
            self._open_figures[unit].remove(task.subject)
            self._on_unit(task.subject, unit.method)
            self._release_if_finished(unit)
        elif self._open_studies[unit]:
            self._awaiting_folds[unit].append(task)
        else:
            self._put_first(task)

    def _figure_tasks(self, unit: Unit) -> list[FigureTask]:
        return [FigureTask(self._context, unit, subject) for subject in self._open_figures[unit]]

    def _release_if_finished(self, unit: Unit) -> None:
        """Stop counting a finished unit among those that need its subjects' epochs.

        Once nothing needs a subject's epochs, the driver may let them go.
        """
        if not self._open_figures[unit]:
            self._n_units_needing.subtract(unit.subjects)

    def _put_first(self, task: SweepTask) -> None:
        self._queues[task.resources].put_first(task)

    def _pace(self) -> Pace:
        """The present pace. It is kept until the next `demand`, as it is slow to work out."""
        if self._kept_pace is None:
            shared = sum(queue.shared_seconds() for queue in self._queues.values())
            seconds_left = max(shared, self._forecast.seconds_left())
            self._kept_pace = Pace.of(seconds_left, self._most_workers, self._n_workers)
        return self._kept_pace

    def _find_open_work(self) -> None:
        """Note the studies and figures that the store lacks. This is how a sweep resumes."""
        writer, subjects = self._context.writer, self._context.plan.subjects
        for unit in units_of(self._context.plan):
            studies_and_logs = zip(unit.plan.studies, unit.plan.logs, strict=True)
            missing = {study for study, log in studies_and_logs if not writer.is_whole(study, log)}
            undrawn = []
            for subject in unit.drawn:
                if missing or writer.figures(subjects[subject].methods[unit.method].id) is None:
                    undrawn.append(subject)
            if missing or undrawn:
                self._open_studies[unit] = missing
                self._open_figures[unit] = undrawn

    def _make_queues(self) -> dict[Resources, TaskQueue]:
        """One for each kind of worker. There is always one for the figures."""
        sizes: dict[Resources, Counter[str]] = defaultdict(Counter, {ONE_CPU: Counter()})
        for unit, studies in self._open_studies.items():
            if studies:
                sizes[unit.resources][unit.group] += len(studies)
            else:
                sizes[ONE_CPU][unit.group] += len(self._open_figures[unit])
        queues = {}
        for resources, by_group in sizes.items():
            make_tasks = partial(self._make_tasks, resources)
            queues[resources] = TaskQueue(by_group, make_tasks, self._forecast, self._n_running_on)
        return queues

    def _make_tasks(self, resources: Resources, group: str) -> list[SweepTask]:
        """A group's tasks for one kind of worker, as the sweep found them at its start."""
        plan = self._context.plan
        studies_by_method = plan.studies_of(group)
        # The slowest first, so that no worker is left alone with a long study at the end.
        units = sorted(self._units_in[group], key=lambda u: -plan.methods[u.method].family.cost)
        tasks: list[SweepTask] = []
        for unit in units:
            if unit in self._lacking_only_figures:
                tasks += self._figure_tasks(unit)
                continue
            # The final study first, so that its figures can be drawn while the folds run.
            *folds, final = studies_by_method[unit.method]
            for study in (final, *folds):
                if study.id in self._open_studies[unit]:
                    bad_trials = self._faults.of_study(study.log)
                    tasks.append(StudyTask(self._context, unit, study, bad_trials=bad_trials))
        return [task for task in tasks if task.resources == resources]
