"""One study: search on an outer fold's training epochs, refit the winner, and score it once.

`sampling` proposes points, `trials` scores each on the inner folds, and `conclusion` picks and
tests the winner. Every trial goes into a log, from which an interrupted study is replayed.
"""

import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from bcisearch.eeg.epochs import EpochSet
from bcisearch.methods.estimator import Estimator
from bcisearch.methods.seeding import seed_from
from bcisearch.methods.stages import Layout, State
from bcisearch.search.cache import StageCache
from bcisearch.search.conclusion import Tried, arrays_only, conclude
from bcisearch.search.definition import Study
from bcisearch.search.parts import Part
from bcisearch.search.racing import Race, replay_to_pruner, run_under_pruner
from bcisearch.search.records import StudyResult, Trial
from bcisearch.search.sampling import OptunaSearch, Proposals, grid_proposals, sampled_proposals
from bcisearch.search.trials import TrialRunner, layout_of
from bcisearch.spec.plugins import Plugin

__all__ = [
    "Study",
    "StudyProgress",
    "TrialRunner",
    "layout_of",
    "proposals_of",
    "run_in_memory",
    "run_study",
    "worker_cache",
]

_REPORT_EVERY = 1.0  # seconds: at most this much of a study's work is lost with its worker


@dataclass(frozen=True)
class StudyProgress:
    """A running study's report: trials to append to its log. The last also has the result."""

    trials: list[Trial]
    done: int
    """The study's trials so far, replayed ones included."""
    result: StudyResult | None = None
    states: dict[str, State] = field(default_factory=dict)
    """The refitted winner; in a final study, also its members of the ensemble."""


@lru_cache(maxsize=1)
def worker_cache(cap: int) -> StageCache:
    """This process's cache. It outlasts a subject, as other people's outputs serve the next."""
    return StageCache(cap)


def proposals_of(study: Study, layout: Layout) -> Proposals:
    """The points that a study tries, from its grid or from a sampler seeded for its fold."""
    method = study.method
    if method.sampler == "grid":
        return grid_proposals(method.space, layout)
    return sampled_proposals(method.space, layout, method.sampler, method.n_trials, _seed(study))


def _seed(study: Study) -> int:
    """The seed of a study's sampler and pruner."""
    return seed_from(study.seed, study.split.repeat, study.split.fold)


class _SearchLoop:
    """Takes a study through its proposals, evaluating those that its log does not yet hold."""

    def __init__(self, runner: TrialRunner, recorded: Sequence[Trial]) -> None:
        self._runner = runner
        self.log: list[Trial] = []
        """The recorded trials, then the new ones. No point is in it twice."""
        self.tried: list[Tried] = []
        """The study's own trials so far, in the order in which they were proposed."""
        self._places: dict[str, int] = {}
        for trial in recorded:
            self._append(trial)

    def steps(self) -> Iterator[None]:
        """Run the search, pausing after each trial so that the caller can report it."""
        study, layout = self._runner.study, self._runner.layout
        if isinstance(study.pruner, Plugin):
            yield from self._steps_under(study.pruner)
            return
        race = Race(self._runner, study.pruner) if study.pruner else None
        if race and study.method.sampler == "grid":
            # A grid's points are known beforehand, and so are raced all at once. The loop below
            # then finds each of them in the log.
            yield from self._race(race, list(proposals_of(study, layout)))
            race = None

        proposals = proposals_of(study, layout)
        visited = set()
        score = None
        while True:
            try:
                point = proposals.send(score)
            except StopIteration:
                return
            place = self._place_of(point)
            if race and place not in visited:
                # Even a recorded trial takes part, since later ones are judged against it.
                yield from self._race(race, [point])
            elif place is None:
                self._append(self._runner.evaluate(point))
            if place is None:
                place = len(self.log) - 1
            visited.add(place)
            self.tried.append(Tried(point, self.log[place], place))
            score = self.log[place].score
            yield

    def _steps_under(self, pruner: Plugin) -> Iterator[None]:
        """As `steps`, with a user's pruner, which shares an Optuna study with the sampler."""
        study, layout = self._runner.study, self._runner.layout
        method = study.method
        search = OptunaSearch(method.space, layout, method.sampler, _seed(study), pruner)
        for point in search.points(method.n_trials):
            place = self._place_of(point)
            if place is None:
                place = len(self.log)
                self._append(run_under_pruner(self._runner, point, search))
            else:
                replay_to_pruner(self.log[place], search)
            trial = self.log[place]
            search.tell(trial.score, trial.pruned)
            self.tried.append(Tried(point, trial, place))
            yield

    def _race(self, race: Race, points: Sequence[dict[str, Any]]) -> Iterator[None]:
        places = [self._place_of(point) for point in points]
        recorded = [None if place is None else self.log[place] for place in places]
        for trial in race.run(points, recorded):
            self._append(trial)
            yield

    def _place_of(self, point: dict[str, Any]) -> int | None:
        """Where the log has this point's trial, if it has."""
        return self._places.get(json.dumps(self._runner.space.keyed(point)))

    def _append(self, trial: Trial) -> None:
        self._places[json.dumps(trial.params)] = len(self.log)
        self.log.append(trial)


def run_study(
    epochs: EpochSet,
    study: Study,
    recorded: Sequence[Trial] = (),
    cache_bytes: int = 2**30,
    parts: Sequence[Part] = (),
) -> Iterator[StudyProgress]:
    """Run a study, reporting its new trials about once a second and its result at the end.

    Trials found in `recorded` are replayed to the sampler, not evaluated. With `parts`, the
    signals come from those, and `epochs` need hold none.
    """
    started = time.time()
    runner = TrialRunner(epochs, study, worker_cache(cache_bytes), parts=parts)
    loop = _SearchLoop(runner, recorded)
    n_reported = len(recorded)
    reported_at = time.monotonic()
    for _ in loop.steps():
        if time.monotonic() - reported_at > _REPORT_EVERY:
            # While a grid is raced, its trials are in the log and not yet in `tried`.
            n_done = max(len(loop.tried), len(loop.log) - len(recorded))
            yield StudyProgress(loop.log[n_reported:], n_done)
            n_reported = len(loop.log)
            reported_at = time.monotonic()

    result = _search_result(study, loop.tried, started)
    result, states = conclude(runner, loop.tried, result, epochs.y, stored=True)
    result = replace(result, finished=time.time(), method_seconds=round(runner.seconds, 4))
    if study.method.space.family is Estimator:
        states = arrays_only(states)
    yield StudyProgress(loop.log[n_reported:], len(loop.tried), result, states)


def run_in_memory(
    epochs: EpochSet, study: Study, cache: StageCache
) -> tuple[StudyResult, list[Trial], dict[str, State]]:
    """Run a study that is not stored: its result, its trials in order, and its whole models."""
    started = time.time()
    runner = TrialRunner(epochs, study, cache)
    loop = _SearchLoop(runner, recorded=())
    for _ in loop.steps():
        pass
    result = _search_result(study, loop.tried, started)
    result, states = conclude(runner, loop.tried, result, epochs.y, stored=False)
    return result, [step.trial for step in loop.tried], states


def _search_result(study: Study, tried: Sequence[Tried], started: float) -> StudyResult:
    """A study's result as far as the search decides it: no winner has been chosen yet."""
    order = [step.place for step in tried]
    is_in_log_order = order == list(range(len(order)))
    failures = Counter(step.trial.error for step in tried if step.trial.error)
    return StudyResult(
        id=study.id,
        log=study.log,
        subject=study.subject,
        method=study.method.space.name,
        repeat=study.split.repeat,
        fold=study.split.fold,
        n_trials=len(tried),
        order=None if is_in_log_order else order,
        failures=dict(failures.most_common()),
        test=study.split.test.tolist(),
        started=started,
    )
