"""Progress: a bar on a terminal or in a notebook, lines in a log, and word of faults."""

import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from bcisearch.cluster.protocol import Failure, Status
from bcisearch.driver.notebook_bar import NotebookBar, silence_requests_for_widgets
from bcisearch.search.activity import Activity

_DRAW_EVERY, _LOG_EVERY = 0.2, 20.0  # seconds
# A trial is named if it has run for some seconds, and so many times as long as its slowest peer.
_SLOW_SECONDS, _SLOW_FACTOR = 10.0, 20
_SLOW_WITHOUT_PEERS = 300.0  # seconds


def duration(seconds: float) -> str:
    """Seconds as text, as in `1:02:03`."""
    return str(timedelta(seconds=round(seconds)))


class _Workload:
    """How much of a sweep's work is done, by the trials that have been timed so far."""

    def __init__(self, trials: Counter[str], guesses: Mapping[str, float]) -> None:
        self.trials_left = trials
        self.n_trials = trials.total()
        self._guesses = guesses
        self._n_timed: Counter[str] = Counter()
        self._timed_seconds: dict[str, float] = defaultdict(float)

    def advance(self, method: str, n_done: int, n_timed: int, seconds: float) -> None:
        self.trials_left[method] -= n_done
        if n_timed:
            self._n_timed[method] += n_timed
            self._timed_seconds[method] += seconds

    def has_timed_a_trial(self) -> bool:
        return bool(self._n_timed)

    def mean_seconds(self, method: str) -> float | None:
        """Of one of the method's trials, if any has been timed."""
        if method not in self._n_timed:
            return None
        return self._timed_seconds[method] / self._n_timed[method]

    def trial_seconds(self, method: str) -> float:
        """Its mean, or else its guess on the scale of the timed methods; 0 before any is timed."""
        mean = self.mean_seconds(method)
        if mean is not None:
            return mean
        guessed = sum(self._guesses[timed] * count for timed, count in self._n_timed.items())
        if not guessed:
            return 0.0
        return self._guesses[method] * sum(self._timed_seconds.values()) / guessed

    def seconds_left(self) -> float:
        """Of one core; 0 before the first trial has been timed."""
        return sum(count * self.trial_seconds(method) for method, count in self.trials_left.items())

    def share_done(self) -> float:
        spent = sum(self._timed_seconds.values())
        return spent / (spent + self.seconds_left()) if spent else 0.0


class Display:
    """All that the driver says while it works."""

    def __init__(self, quiet: bool) -> None:
        self._console = Console(stderr=True, quiet=quiet, highlight=False, soft_wrap=True)
        if self._console.is_jupyter:
            silence_requests_for_widgets()
        self._bar: Progress | NotebookBar | None = None
        self._workload = _Workload(Counter(), {})
        self._first_worker_at: float | None = None
        self._logged_at = 0.0
        self._drawn_at = 0.0
        self._said: set[Hashable] = set()

    def say(self, message: str) -> None:
        self._console.print(message, markup=False, emoji=False)

    def warn(self, message: str) -> None:
        self._console.print(f"Note: {message}", markup=False, emoji=False, style="yellow")

    def insist(self, message: str) -> None:
        """A note that must not be missed. In a quiet run it becomes a Python warning."""
        if self._console.quiet:
            warnings.warn(message, stacklevel=2)
        self.warn(message)

    def worker_lost(self, work: str, failure: Failure) -> None:
        """Say that some work goes on with another worker. Each setting is named only once."""
        activity = failure.status.activity
        if activity is not None:
            if not self._is_new("lost", activity):
                return
            work = f"{work}, in {activity}"
        self.say(f"A worker was lost during {work}: {failure.cause}. Another takes over.")

    def trial_failed(self, work: str, activity: Activity, error: str) -> None:
        """Name a setting that has killed workers or overrun, the first time that it has."""
        if self._is_new("failed", activity):
            self.warn(f"{work} goes on, but {error}")

    def warn_if_slow(self, group: str, status: Status) -> None:
        """Name a running trial, once, if it takes far longer than the others of its method."""
        activity = status.activity
        assert activity is not None
        timings = (status.longest_peer, self._workload.mean_seconds(activity.method))
        peers = [seconds for seconds in timings if seconds is not None]
        if peers:
            limit = max(_SLOW_SECONDS, _SLOW_FACTOR * max(peers))
            comparison = f"where others took about {max(peers):.2g} s"
        else:
            limit = _SLOW_WITHOUT_PEERS
            comparison = "and none has finished yet"
        if status.seconds > limit and self._is_new("slow", activity):
            self.warn(
                f"{activity.method} on {group}: {activity} has run for {duration(status.seconds)}, "
                f"{comparison}. search.trial_timeout sets how long a trial may take"
            )

    def _is_new(self, news: str, activity: Activity) -> bool:
        """Whether this has not yet been said of the setting, in any study."""
        key = (news, activity.method, activity.settings)
        is_new = key not in self._said
        self._said.add(key)
        return is_new

    @contextmanager
    def working(self, trials: Counter[str], guesses: Mapping[str, float]) -> Iterator[None]:
        """Show progress through each method's `trials`.

        `guesses` are each method's relative cost a trial, used until one has been timed.
        """
        self._workload = _Workload(trials, guesses)
        self._logged_at = time.monotonic()
        if self._console.is_jupyter and not self._console.quiet:
            self._bar = in_notebook = NotebookBar("starting workers")
            yield
            if not trials.total():
                in_notebook.update(1, f"{self._workload.n_trials:,} trials")
            self._bar = None
            return
        columns = (BarColumn(), TaskProgressColumn(), TextColumn("{task.description}"))
        is_log = not self._console.is_terminal
        with Progress(*columns, console=self._console, transient=True, disable=is_log) as bar:
            self._bar = bar
            bar.add_task("starting workers", total=1)
            yield

    def advance(self, method: str, n_done: int, n_timed: int, seconds: float) -> None:
        """Count `n_done` more trials, of which `n_timed` were not replayed and took `seconds`."""
        self._workload.advance(method, n_done, n_timed, seconds)

    def seconds_left(self) -> float:
        """The work that is left, in seconds of one core."""
        return self._workload.seconds_left()

    def trial_seconds(self, method: str) -> float | None:
        """What one of the method's trials takes, if any has been timed."""
        return self._workload.mean_seconds(method)

    def has_timed_a_trial(self) -> bool:
        return self._workload.has_timed_a_trial()

    def likely_trial_seconds(self, method: str) -> float:
        """What one of the method's trials takes, or else a guess from the timed methods."""
        return self._workload.trial_seconds(method)

    def tick(self, n_workers: int) -> None:
        """Redraw the bar, or add a line to the log, if it is time to."""
        now = time.monotonic()
        if self._first_worker_at is None and n_workers:
            self._first_worker_at = now
        if self._bar is None or now - self._drawn_at < _DRAW_EVERY:
            return
        self._drawn_at = now

        workload = self._workload
        share = workload.share_done()
        n_done = workload.n_trials - workload.trials_left.total()
        text = f"{n_done:,} of {workload.n_trials:,} trials"
        if not n_workers:
            text += ", waiting for a worker"
        elif share and self._first_worker_at is not None:
            elapsed = now - self._first_worker_at
            text += f", about {duration(elapsed * (1 - share) / share)} left"
        if isinstance(self._bar, NotebookBar):
            self._bar.update(share, text)
            return
        self._bar.update(self._bar.task_ids[0], completed=share, description=text)
        if not self._console.is_terminal and now - self._logged_at > _LOG_EVERY:
            self._logged_at = now
            self.say(text)
