"""The functions that tasks run on a worker, and what they yield to the driver.

Each gets the task's subjects first, as a mapping that fetches one when it is asked for. Trials
travel as lines of their log, so that the driver handles a block of them at the cost of one.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bcisearch.eeg.epochs import EpochSet
from bcisearch.methods.stages import Array
from bcisearch.search.parts import Part
from bcisearch.search.records import Trial
from bcisearch.search.shares import PendingTrials, run_or_share, run_share
from bcisearch.search.study import Study, run_study
from bcisearch.store.encoded import EncodedStudy
from bcisearch.store.trial_log import decode_trials, encode_trials

EpochsBySubject = Mapping[str, EpochSet]


@dataclass(frozen=True)
class RecordedTrials:
    """A study's log, on its way to a worker."""

    lines: bytes
    outdated_errors: set[str]
    """Those of trials that overran a smaller limit than the present one."""
    n_outdated: int = 0
    """So many at its start are outdated whatever their errors."""
    seconds: float = 0.0
    """Of the processor, for those that this run of the sweep has evaluated."""
    started: float | None = None
    """When the study began, if it has since been shared."""

    def for_replay(self) -> list[Trial]:
        """The log's trials. An outdated one keeps its place, but matches no point any more."""
        trials = decode_trials(self.lines)
        for place, trial in enumerate(trials):
            if place < self.n_outdated or trial.error in self.outdated_errors:
                # It cannot be dropped, since stored results name trials by their place.
                trials[place] = replace(trial, params={"": "outdated"})
        return trials


@dataclass(frozen=True)
class TrialBlock:
    """Some new trials, ready to be appended to their study's log."""

    line: bytes
    count: int
    seconds: float
    """Of the processor, for them all."""
    wall_seconds: float
    """By the clock, which also counts the wait for a GPU or for another process."""

    @classmethod
    def of(cls, trials: Sequence[Trial], wall_seconds: float = 0.0) -> "TrialBlock":
        seconds = sum(trial.seconds for trial in trials)
        return cls(encode_trials(trials), len(trials), seconds, wall_seconds)


@dataclass(frozen=True)
class StudyReport:
    """A running study's new trials. The last report also has its result and model to store."""

    block: TrialBlock
    n_done: int
    """The study's trials so far, replayed ones included."""
    finished: EncodedStudy | None = None


def _inputs_of(subjects: EpochsBySubject, study: Study) -> tuple[EpochSet, list[Part]]:
    """The study's epochs without their signals, and the parts that fetch those when needed."""
    assert study.participants is not None
    return study.participants.labels, study.participants.parts(subjects)


def search_study(
    subjects: EpochsBySubject,
    study: Study,
    log: RecordedTrials,
    cache_bytes: int,
    share_after: float | None,
) -> Iterator[StudyReport | PendingTrials]:
    """Run a study from where its log ends. After `share_after` seconds it may leave the rest."""
    epochs, parts = _inputs_of(subjects, study)
    started = log.started or time.time()
    recorded = log.for_replay()
    items: Iterator[Any]
    if share_after is None:
        items = run_study(epochs, study, recorded, cache_bytes, parts)
    else:
        items = run_or_share(epochs, study, recorded, cache_bytes, share_after, parts)
    resumed_at = time.monotonic()
    for item in items:
        if isinstance(item, PendingTrials):
            yield replace(item, started=started)
            continue
        block = TrialBlock.of(item.trials, time.monotonic() - resumed_at)
        finished = None
        if item.result is not None:
            seconds = round(item.result.method_seconds + log.seconds, 4)
            result = replace(item.result, started=started, method_seconds=seconds)
            finished = EncodedStudy.of(result, item.states)
        yield StudyReport(block, item.done, finished)
        resumed_at = time.monotonic()


def search_studies(
    subjects: EpochsBySubject, searches: Sequence[tuple[Any, ...]], seconds: float
) -> Iterator[tuple[int, StudyReport | PendingTrials]]:
    """Run short studies in turn, and begin none after `seconds`. Each item has its study's place.

    `searches` has the arguments of `search_study` for each.
    """
    began = time.monotonic()
    for place, arguments in enumerate(searches):
        for item in search_study(subjects, *arguments):
            yield place, item
        if time.monotonic() - began > seconds:
            return


def evaluate_share(
    subjects: EpochsBySubject, study: Study, numbers: Array, cache_bytes: int
) -> Iterator[TrialBlock]:
    """Evaluate the study's trials of these numbers."""
    epochs, parts = _inputs_of(subjects, study)
    for progress in run_share(epochs, study, numbers, cache_bytes, parts):
        yield TrialBlock.of(progress.trials, progress.seconds)


def on_one_subject(
    subjects: EpochsBySubject, function: Callable[..., Iterator[Any]], *arguments: Any
) -> Iterator[Any]:
    """Run a function that takes the epochs of the task's only subject first."""
    (epochs,) = subjects.values()
    yield from function(epochs, *arguments)
