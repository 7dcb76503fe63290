"""Share a long study's trials among workers.

The trials of a grid or a random study do not depend on each other's scores, so any worker can
evaluate any of them. Once all are in the study's log, `run_study` replays them and concludes,
with the result that it would have reached alone.
"""

import json
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.methods.stages import Array
from bcisearch.search.parts import Part
from bcisearch.search.records import Trial
from bcisearch.search.study import (
    Study,
    StudyProgress,
    TrialRunner,
    layout_of,
    proposals_of,
    run_study,
    worker_cache,
)

_REPORT_EVERY = 1.0  # seconds
_STUDIES_KEPT = 8
_points_by_study: dict[str, list[dict[str, Any]]] = {}


def can_share(study: Study) -> bool:
    """Whether the study's trials are independent. TPE and the pruners go by earlier ones."""
    return study.method.sampler in ("grid", "random") and study.pruner is None


@dataclass(eq=False)
class PendingTrials:
    """The trials of a shared study that no worker has been given yet."""

    numbers: Array
    """Their places among the study's proposals."""
    common_stages: Array
    """For each, how much of the chain of stages it has in common with the one before."""
    smallest_share: int
    """A share of fewer would spend most of its time on a fit that another share repeats."""
    n_timed: int
    timed_seconds: float
    """What `n_timed` of the study's trials took."""
    started: float | None = None
    """When the study began, as `time.time` gives it."""

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def seconds_left(self) -> float:
        return len(self) * self.timed_seconds / self.n_timed

    def shares_left(self, seconds: float) -> int:
        """About how many shares they make, if each is to take `seconds`."""
        if len(self) == 0:
            return 0
        most = min(len(self) / self.smallest_share, self.seconds_left / seconds)
        return max(1, int(most))

    def take(self, seconds: float) -> Array:
        """Remove a share of about `seconds`, and return its trials' numbers."""
        ideal = max(self.smallest_share, round(seconds * self.n_timed / self.timed_seconds))
        count = self._best_cut(ideal)
        share = self.numbers[:count]
        self.numbers = self.numbers[count:]
        self.common_stages = self.common_stages[count:]
        return share

    def _best_cut(self, ideal: int) -> int:
        """The size, within half of `ideal`, after which the least cached work would be reused."""
        shortest, longest = ideal // 2 + 1, ideal + ideal // 2
        if longest >= len(self):
            return len(self)
        common = self.common_stages[shortest : longest + 1]
        cuts = shortest + np.flatnonzero(common == common.min())
        return int(cuts[np.abs(cuts - ideal).argmin()])


@dataclass(frozen=True)
class ShareProgress:
    """A share's next trials, and the time that they took."""

    trials: list[Trial]
    seconds: float


def run_or_share(
    epochs: EpochSet,
    study: Study,
    recorded: Sequence[Trial],
    cache_bytes: int,
    seconds: float,
    parts: Sequence[Part] = (),
) -> Iterator[StudyProgress | PendingTrials]:
    """As `run_study`. But if after `seconds` as much again is left, that is yielded, undone."""
    began = time.monotonic()
    new_trials: list[Trial] = []
    may_share = True
    for progress in run_study(epochs, study, recorded, cache_bytes, parts):
        yield progress
        new_trials += progress.trials
        if not may_share or not new_trials or progress.result is not None:
            continue
        spent = time.monotonic() - began
        seconds_left = spent / len(new_trials) * (study.method.n_trials - progress.done)
        if min(spent, seconds_left) > seconds:
            pending = _pending(epochs, study, recorded, new_trials, spent)
            if pending is not None:
                yield pending
                return
            may_share = False


def run_share(
    epochs: EpochSet, study: Study, numbers: Array, cache_bytes: int, parts: Sequence[Part] = ()
) -> Iterator[ShareProgress]:
    """Evaluate the study's trials of these numbers, in their order."""
    points = _points(epochs, study)
    runner = TrialRunner(epochs, study, worker_cache(cache_bytes), parts=parts)
    trials = []
    reported_at = time.monotonic()
    for number in numbers:
        trials.append(runner.evaluate(points[number]))
        spent = time.monotonic() - reported_at
        if spent > _REPORT_EVERY or number == numbers[-1]:
            yield ShareProgress(trials, spent)
            trials = []
            reported_at = time.monotonic()


def _points(epochs: EpochSet, study: Study) -> list[dict[str, Any]]:
    """All the study's proposals. A large grid is slow to list, so the last few lists are kept."""
    if study.id not in _points_by_study:
        if len(_points_by_study) == _STUDIES_KEPT:
            oldest = next(iter(_points_by_study))
            del _points_by_study[oldest]
        _points_by_study[study.id] = list(proposals_of(study, layout_of(epochs)))
    return _points_by_study[study.id]


def _pending(
    epochs: EpochSet, study: Study, recorded: Sequence[Trial], new: Sequence[Trial], seconds: float
) -> PendingTrials | None:
    """The trials that are neither recorded nor new, or None if they are too few to share."""
    method = study.method
    points = _points(epochs, study)
    known = {json.dumps(trial.params) for trial in (*recorded, *new)}
    numbers = []
    for number, point in enumerate(points):
        key = json.dumps(method.space.keyed(point))
        if key not in known:
            known.add(key)  # a random sampler may draw it again
            numbers.append(number)

    # Where one trial pays for a fit and the next ones reuse it, they should stay together.
    mean_seconds = seconds / len(new)
    fits_dominate = len(new) == 1 or max(trial.seconds for trial in new) > 2 * mean_seconds
    smallest_share = math.ceil(method.n_trials / method.n_fits) if fits_dominate else 1
    if len(numbers) <= smallest_share:
        return None
    return PendingTrials(
        numbers=np.array(numbers, dtype=np.int32),
        common_stages=_common_stages([points[number] for number in numbers]),
        smallest_share=smallest_share,
        n_timed=len(new),
        timed_seconds=seconds,
    )


def _common_stages(points: Sequence[dict[str, Any]]) -> Array:
    """For each point, how many parameters it shares with the one before, from the first stage on.

    A grid is ordered by stage, so the earlier a parameter's stage, the rarer its changes.
    """
    rows = []
    for before, after in pairwise(points):
        rows.append([before.get(name) != after.get(name) for name in points[0]])
    changes = np.array(rows)
    rarest_first = np.argsort(changes.sum(axis=0), kind="stable")
    first_change = changes[:, rarest_first].argmax(axis=1)
    return np.concatenate([[0], first_change]).astype(np.uint8)
