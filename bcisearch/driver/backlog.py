"""One group's work that no worker has yet, in the order in which it is handed out."""

from collections import Counter, deque
from collections.abc import Iterable

from bcisearch.driver.forecast import Forecast
from bcisearch.driver.tasks import StudyTask, SweepTask, Unit
from bcisearch.search.shares import PendingTrials


class Backlog:
    """Whole tasks, and shared studies from which shares are still to be cut."""

    def __init__(self, forecast: Forecast) -> None:
        self._forecast = forecast
        self._tasks: deque[SweepTask] = deque()
        self._n_tasks_of: Counter[Unit] = Counter()
        self._shared: deque[StudyTask] = deque()

    def is_empty(self) -> bool:
        return not (self._tasks or self._shared)

    @property
    def n_tasks(self) -> int:
        """The number of whole tasks."""
        return len(self._tasks)

    def pending(self) -> list[PendingTrials]:
        """Each shared study's trials."""
        return [study.pending for study in self._shared if study.pending]

    def seconds(self) -> float:
        """How long one worker is likely to need for it all. Any whole task counts as a study."""
        seconds = sum(pending.seconds_left for pending in self.pending())
        for unit, count in self._n_tasks_of.items():
            seconds += count * self._forecast.likely_seconds(unit)
        return seconds

    def longest_seconds(self) -> float:
        """The length of the longest whole task; infinite if one's method has not been timed."""
        return max(map(self._forecast.timed_seconds, self._n_tasks_of), default=0.0)

    def extend(self, tasks: Iterable[SweepTask]) -> None:
        for task in tasks:
            self._tasks.append(task)
            self._n_tasks_of[task.unit] += 1

    def put_first(self, task: SweepTask) -> None:
        self._tasks.appendleft(task)
        self._n_tasks_of[task.unit] += 1

    def share(self, study: StudyTask) -> None:
        self._shared.append(study)

    def reorder(self, long_from: float) -> None:
        """Sort the tasks by what is known by now of their lengths.

        Those of `long_from` seconds or more go first, the slowest leading, so that none is left
        running alone at the end. The quickest follow: if they all came last, the driver could not
        keep up.
        """
        places = {}
        for unit in self._n_tasks_of:
            seconds = self._forecast.timed_seconds(unit)
            places[unit] = seconds if seconds < long_from else -seconds
        self._tasks = deque(sorted(self._tasks, key=lambda task: places[task.unit]))

    def take(self, seconds_of_a_share: float) -> SweepTask:
        """The next task. Whole ones go first, since shares can be cut to fill any time left."""
        if self._tasks:
            return self._take_whole()
        study = self._shared[0]
        share = study.next_share(seconds_of_a_share)
        if not study.pending:
            self._shared.popleft()
        return share

    def take_studies_of(self, unit: Unit, most: int) -> list[StudyTask]:
        """Up to `most` of the unit's studies for a batch, as far as they come next."""
        studies: list[StudyTask] = []
        while self._tasks and len(studies) < most:
            task = self._tasks[0]
            if not (isinstance(task, StudyTask) and task.unit is unit and task.may_batch):
                break
            studies.append(task)
            self._take_whole()
        return studies

    def _take_whole(self) -> SweepTask:
        task = self._tasks.popleft()
        self._n_tasks_of[task.unit] -= 1
        if not self._n_tasks_of[task.unit]:
            del self._n_tasks_of[task.unit]
        return task
