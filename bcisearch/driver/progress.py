"""Progress on stderr: a bar on a terminal, and a line now and then in a log."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from bcisearch.search.records import Trial

_LOG_EVERY = 20.0


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


class Display:
    def __init__(self, quiet: bool) -> None:
        self._console = Console(stderr=True, quiet=quiet, highlight=False, soft_wrap=True)
        self._bar: Progress | None = None
        self._left: Counter[str] = Counter()
        self._guesses: Mapping[str, float] = {}
        self._seconds: dict[str, float] = {}
        self._timed: Counter[str] = Counter()
        self._total = 0
        self._began: float | None = None
        self._logged = self._shown = 0.0

    def say(self, message: str) -> None:
        self._console.print(message, markup=False, emoji=False)

    def warn(self, message: str) -> None:
        self._console.print(f"Note: {message}", markup=False, emoji=False, style="yellow")

    @contextmanager
    def working(self, trials: Counter[str], guesses: Mapping[str, float]) -> Iterator[None]:
        """`guesses` are each method's relative cost a trial, used until one has been timed."""
        self._left, self._guesses, self._total = trials, guesses, trials.total()
        self._logged = time.monotonic()
        columns = (BarColumn(), TaskProgressColumn(), TextColumn("{task.description}"))
        live = self._console.is_terminal
        with Progress(*columns, console=self._console, transient=True, disable=not live) as bar:
            self._bar = bar
            bar.add_task("starting workers", total=1)
            yield

    def advance(self, method: str, count: int, evaluated: Sequence[Trial]) -> None:
        self._left[method] -= count
        if evaluated:
            self._timed[method] += len(evaluated)
            self._seconds[method] = self._seconds.get(method, 0) + sum(t.seconds for t in evaluated)

    def seconds_left(self) -> float:
        """Of one core, by the trials timed so far; 0 before the first."""
        spent = sum(self._seconds.values())
        if not spent:
            return 0.0
        scale = spent / sum(self._guesses[m] * count for m, count in self._timed.items())
        return sum(
            count
            * (self._seconds[m] / self._timed[m] if m in self._timed else scale * self._guesses[m])
            for m, count in self._left.items()
        )

    def _share_done(self) -> float:
        spent = sum(self._seconds.values())
        return spent and spent / (spent + self.seconds_left())

    def tick(self, n_workers: int) -> None:
        now = time.monotonic()
        if self._began is None and n_workers:
            self._began = now
        if now - self._shown < 0.2 or self._bar is None:
            return
        self._shown, share = now, self._share_done()
        text = f"{self._total - self._left.total():,} of {self._total:,} trials"
        if not n_workers:
            text += ", waiting for a worker"
        elif share and self._began is not None:
            text += f", about {duration((now - self._began) * (1 - share) / share)} left"
        self._bar.update(self._bar.task_ids[0], completed=share, description=text)
        if not self._console.is_terminal and now - self._logged > _LOG_EVERY:
            self._logged = now
            self.say(text)
