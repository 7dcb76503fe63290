"""One study: search on an outer fold's training epochs, refit the winner, and score it once."""

import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths import voting
from bcisearch.maths.metrics import all_metrics
from bcisearch.methods.stages import Array, Layout, State
from bcisearch.search.cache import StageCache
from bcisearch.search.choice import choose
from bcisearch.search.definition import Study
from bcisearch.search.records import MemberRecord, StudyResult, Trial, member_stage
from bcisearch.search.sampling import Proposals, grid_proposals, sampled_proposals
from bcisearch.search.trials import TrialRunner, layout_of, reason
from bcisearch.text.json_values import digest

__all__ = [
    "Progress",
    "Study",
    "TrialRunner",
    "layout_of",
    "proposals_of",
    "run_study",
    "worker_cache",
]

_REPORT_EVERY = 1.0  # seconds: at most this much of a study's work is lost with its worker


@dataclass(frozen=True)
class Progress:
    """Trials to append to the study's log. The last report also has the result."""

    trials: list[Trial]
    done: int
    """The study's trials so far, replayed ones included."""
    result: StudyResult | None = None
    states: dict[str, State] = field(default_factory=dict)
    """The refitted winner; in a final study, also its members of the ensemble."""


@lru_cache(maxsize=1)
def worker_cache(fingerprint: str, cap: int) -> StageCache:
    """A process's cache. It lasts for as long as the process stays with one subject."""
    return StageCache(cap)


def proposals_of(study: Study, layout: Layout) -> Proposals:
    method, split = study.method, study.split
    if method.sampler == "grid":
        return grid_proposals(method.space, layout)
    seed = int(digest(study.seed, split.repeat, split.fold)[:8], 16)
    return sampled_proposals(method.space, layout, method.sampler, method.n_trials, seed)


class _Walk:
    """A study's way through its proposals. `order` has each one's place in `log`."""

    def __init__(self, search: TrialRunner, recorded: Sequence[Trial]) -> None:
        self.search, self.log = search, list(recorded)
        self._places = {json.dumps(trial.params): i for i, trial in enumerate(self.log)}
        self.order: list[int] = []
        self.points: list[dict[str, Any]] = []

    def _place(self, params: dict[str, Any]) -> int | None:
        return self._places.get(json.dumps(self.search.space.keyed(params)))

    def _record(self, trial: Trial) -> None:
        self._places[json.dumps(trial.params)] = len(self.log)
        self.log.append(trial)

    def _race(self, points: Sequence[dict[str, Any]]) -> Iterator[None]:
        known = [None if i is None else self.log[i] for i in map(self._place, points)]
        for trial in self.search.race(points, known):
            self._record(trial)
            yield

    def steps(self) -> Iterator[None]:
        """Pauses after each trial."""
        study, layout = self.search.study, self.search.layout
        together = study.pruner is not None and study.method.sampler == "grid"
        if together:
            yield from self._race(list(proposals_of(study, layout)))
        proposals, score = proposals_of(study, layout), None
        while True:
            try:
                params = proposals.send(score)
            except StopIteration:
                return
            place = self._place(params)
            if study.pruner and not together and place not in self.order:
                yield from self._race([params])
            elif place is None:
                self._record(self.search.evaluate(params))
            self.order.append(len(self.log) - 1 if place is None else place)
            self.points.append(params)
            score = self.log[self.order[-1]].score
            yield


@dataclass(frozen=True)
class _Refit:
    states: dict[str, State] = field(default_factory=dict)
    decisions: Array | None = None
    error: str | None = None


def _refit(search: TrialRunner, params: dict[str, Any]) -> _Refit:
    start, refit = time.process_time(), _Refit()
    try:
        chain, states = search.refit(params)
        # A user's fitted estimator could be stored only as a pickle, and so is not stored.
        arrays = {
            stage: {name: a for name, a in state.items() if isinstance(a, np.ndarray | np.generic)}
            if search.space.family.name == "estimator"
            else state
            for stage, state in states.items()
        }
        refit = _Refit(arrays)
        tested = len(search.study.split.test)
        refit = _Refit(arrays, search.decide(chain, states) if tested else np.zeros(0))
    except Exception as error:
        refit = replace(refit, error=reason(error))
    search.seconds += time.process_time() - start
    return refit


def _conclude(walk: _Walk, result: StudyResult, y: Array) -> tuple[StudyResult, dict[str, State]]:
    search, trials = walk.search, [walk.log[place] for place in walk.order]
    study, space = search.study, search.space
    if (chosen := choose(space, trials, study.selection)) is None:
        why = next(iter(result.failures), "no possible setting was drawn")
        return replace(result, error=f"no trial succeeded: {why}"), {}
    winner, inner_score = chosen
    refit = _refit(search, walk.points[winner])
    result = replace(
        result,
        winner=winner,
        params=space.keyed(space.fixed | walk.points[winner]),
        inner_score=inner_score,
        top_score=max(trial.score for trial in trials if trial.score is not None),
        n_features=trials[winner].n_features,
    )
    if refit.decisions is None:
        result = replace(result, error=f"the winner failed on the whole fold: {refit.error}")
    elif len(refit.decisions):
        metrics = all_metrics(y[study.split.test], refit.decisions, search.n_classes)
        result = replace(result, decisions=refit.decisions.tolist(), metrics=metrics)
    states = dict(refit.states)
    if study.ensemble:
        # A sampler may draw a point twice, and it then votes once.
        first = {place: n for n, place in reversed(list(enumerate(walk.order)))}.values()
        numbers = sorted(n for n in first if trials[n].margin is not None)
        for i in voting.weights([trials[n].margin or 0.0 for n in numbers]):
            number, trial = numbers[i], trials[numbers[i]]
            member = refit if number == winner else _refit(search, walk.points[number])
            result.members.append(
                MemberRecord(
                    number=number,
                    params=space.keyed(space.fixed | walk.points[number]),
                    margin=trial.margin or 0.0,
                    scale=trial.scale or 0.0,
                    decisions=None if member.decisions is None else member.decisions.tolist(),
                )
            )
            if study.split.fold is None:
                states |= {member_stage(number, s): state for s, state in member.states.items()}
    return result, states


def run_study(
    epochs: EpochSet, study: Study, recorded: Sequence[Trial] = (), cache_bytes: int = 2**30
) -> Iterator[Progress]:
    """Run a study. Trials found in `recorded` are replayed to the sampler, not evaluated."""
    started = time.time()
    walk = _Walk(TrialRunner(epochs, study, worker_cache(study.fingerprint, cache_bytes)), recorded)
    log, order, split = walk.log, walk.order, study.split
    reported, reported_at = len(log), time.monotonic()
    for _ in walk.steps():
        if time.monotonic() - reported_at > _REPORT_EVERY:
            yield Progress(log[reported:], max(len(order), len(log) - len(recorded)))
            reported, reported_at = len(log), time.monotonic()

    failures = Counter(error for place in order if (error := log[place].error))
    result = StudyResult(
        id=study.id,
        log=study.log,
        subject=study.subject,
        method=study.method.space.name,
        repeat=split.repeat,
        fold=split.fold,
        n_trials=len(order),
        order=None if order == list(range(len(order))) else order,
        failures=dict(failures.most_common()),
        test=split.test.tolist(),
        started=started,
    )
    result, states = _conclude(walk, result, epochs.y)
    result = replace(result, finished=time.time(), method_seconds=round(walk.search.seconds, 4))
    yield Progress(log[reported:], len(order), result, states)
