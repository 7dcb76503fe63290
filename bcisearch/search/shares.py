"""Share a long study's trials among workers.

The trials of a grid or a random study do not depend on each other's scores, so any worker can
evaluate any of them. Once all are in the study's log, `run_study` replays them and concludes,
with the result that it would have reached alone.
"""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.methods.stages import Array
from bcisearch.search.records import Trial
from bcisearch.search.study import (
    Progress,
    Study,
    TrialRunner,
    layout_of,
    proposals_of,
    run_study,
    worker_cache,
)

_REPORT_EVERY = 1.0  # seconds
_STUDIES_KEPT = 8
_proposed: dict[str, list[dict[str, Any]]] = {}


def can_share(study: Study) -> bool:
    """TPE and the pruners decide by the trials before."""
    return study.method.sampler in ("grid", "random") and study.pruner is None


@dataclass(eq=False)
class Rest:
    """The trials of a study that are still to be handed out."""

    numbers: Array
    depths: Array
    """For each, how much of the chain of stages it has in common with the one before."""
    grain: int
    """A share of fewer would spend most of its time on a fit that another share repeats."""
    timed: int
    seconds: float
    """What `timed` of the study's trials took."""

    @property
    def seconds_left(self) -> float:
        return len(self.numbers) * self.seconds / self.timed

    def shares_left(self, seconds: float) -> int:
        """About how many, if each is to take `seconds`."""
        most = min(len(self.numbers) / self.grain, self.seconds_left / seconds)
        return max(1, int(most)) if len(self.numbers) else 0

    def take(self, seconds: float) -> Array:
        """Trials for about so long, up to the place where the least that is cached goes on."""
        count = max(self.grain, round(seconds * self.timed / self.seconds))
        first, last = max(1, count // 2 + 1), count + count // 2
        if last < len(self.numbers):
            ends = range(first, last + 1)
            count = min(ends, key=lambda end: (self.depths[end], abs(end - count)))
        else:
            count = len(self.numbers)
        share, self.numbers = self.numbers[:count], self.numbers[count:]
        self.depths = self.depths[count:]
        return share


@dataclass(frozen=True)
class Evaluated:
    """A share's next trials, and the time that they took."""

    trials: list[Trial]
    seconds: float


def _points(epochs: EpochSet, study: Study) -> list[dict[str, Any]]:
    if study.id not in _proposed:
        if len(_proposed) == _STUDIES_KEPT:
            del _proposed[next(iter(_proposed))]
        _proposed[study.id] = list(proposals_of(study, layout_of(epochs)))
    return _proposed[study.id]


def _depths(points: Sequence[dict[str, Any]]) -> Array:
    """A grid is ordered by stage, so the earlier a parameter's stage, the rarer its changes."""
    changes = np.array([[a[name] != b[name] for name in a] for a, b in pairwise(points)])
    by_rarity = changes[:, np.argsort(changes.sum(axis=0), kind="stable")]
    return np.concatenate([[0], by_rarity.argmax(axis=1)]).astype(np.uint8)


def _rest(
    epochs: EpochSet, study: Study, log: Sequence[Trial], new: Sequence[Trial], seconds: float
) -> Rest | None:
    method, points = study.method, _points(epochs, study)
    known, numbers = {json.dumps(trial.params) for trial in log}, []
    for number, point in enumerate(points):
        if (key := json.dumps(method.space.keyed(point))) not in known:
            known.add(key)
            numbers.append(number)
    fits_dominate = len(new) == 1 or max(t.seconds for t in new) > 2 * seconds / len(new)
    grain = -(-method.n_trials // method.n_fits) if fits_dominate else 1
    if len(numbers) <= grain:
        return None
    depths = _depths([points[number] for number in numbers])
    return Rest(np.array(numbers, dtype=np.int32), depths, grain, len(new), seconds)


def run_or_share(
    epochs: EpochSet, study: Study, recorded: Sequence[Trial], cache_bytes: int, seconds: float
) -> Iterator[Progress | Rest]:
    """As `run_study`. But if after `seconds` as much again is left, that is yielded, undone."""
    began, new, asked = time.monotonic(), list[Trial](), False
    for progress in run_study(epochs, study, recorded, cache_bytes):
        yield progress
        new += progress.trials
        spent, left = time.monotonic() - began, study.method.n_trials - progress.done
        if new and not (asked or progress.result) and seconds < min(spent, spent * left / len(new)):
            asked = True
            if rest := _rest(epochs, study, [*recorded, *new], new, spent):
                yield rest
                return


def run_share(
    epochs: EpochSet, study: Study, numbers: Array, cache_bytes: int
) -> Iterator[Evaluated]:
    """Evaluate the study's trials of these numbers, in their order."""
    points = _points(epochs, study)
    search = TrialRunner(epochs, study, worker_cache(cache_bytes))
    trials, since = [], time.monotonic()
    for number in numbers:
        trials.append(search.evaluate(points[number]))
        if (spent := time.monotonic() - since) > _REPORT_EVERY or number == numbers[-1]:
            yield Evaluated(trials, spent)
            trials, since = [], time.monotonic()
