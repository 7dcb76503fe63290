"""Run trials under a pruner: `auto` or `median`, which `pruning` describes, or a user's own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bcisearch.search.pruning import is_decided, least_hopeful
from bcisearch.search.records import Trial
from bcisearch.search.sampling import OptunaSearch
from bcisearch.search.trials import RunningTrial, TrialRunner

_STARTUP_TRIALS = 5  # of a sampler: none is pruned before there are enough to judge it against


@dataclass(frozen=True)
class _Entrant:
    """A trial in a race. A replayed one is not run again, and only lends its recorded values."""

    running: RunningTrial
    replayed: bool

    def has_value(self, rung: int) -> bool:
        return rung < len(self.running.record.rungs or ())

    def value(self, rung: int) -> float:
        return (self.running.record.rungs or [])[rung]


class Race:
    """One study's pruning by `auto` or `median`. It remembers each rung's values."""

    def __init__(self, runner: TrialRunner, pruner: str) -> None:
        self._runner = runner
        self._pruner = pruner
        self._sampler = runner.study.method.sampler
        self._seen: list[list[float]] = [[] for _ in range(runner.last_rung)]

    def run(
        self, points: Sequence[dict[str, Any]], recorded: Sequence[Trial | None]
    ) -> Iterator[Trial]:
        """Evaluate points side by side, and yield each new trial once its fate is known.

        `recorded` has each point's trial from the log, or None where there is none.
        """
        runner = self._runner
        alive = [self._enter(point, trial) for point, trial in zip(points, recorded, strict=True)]
        for rung, n_folds in enumerate(runner.rung_ends):
            yield from self._run_rung(alive, rung)
            # Those that failed, and all after the last rung, have no value to be judged by.
            judged = [entrant for entrant in alive if entrant.has_value(rung)]
            if not judged:
                return

            threshold = self._threshold(rung, [entrant.value(rung) for entrant in judged])
            alive = []
            for entrant in judged:
                if entrant.value(rung) >= threshold:
                    alive.append(entrant)
                elif not entrant.replayed:
                    yield replace(entrant.running.record, pruned=True)

            if is_decided(self._pruner, self._sampler, len(alive), n_folds):
                if not alive[0].replayed:
                    yield replace(runner.final_record(alive[0].running), folds=n_folds)
                return

    def _enter(self, point: dict[str, Any], recorded: Trial | None) -> _Entrant:
        if recorded is None:
            return _Entrant(self._runner.start(point), replayed=False)
        return _Entrant(RunningTrial(point, recorded), replayed=True)

    def _run_rung(self, entrants: Sequence[_Entrant], rung: int) -> Iterator[Trial]:
        """Run a rung for each new trial, and yield those that have thereby ended."""
        for entrant in entrants:
            if entrant.replayed:
                continue
            self._runner.run_rung(entrant.running, rung)
            record = entrant.running.record
            if record.error or rung == self._runner.last_rung:
                yield record

    def _threshold(self, rung: int, new_values: list[float]) -> float:
        """The lowest value that goes on from this rung, once the new ones are counted."""
        seen = self._seen[rung]
        seen.extend(new_values)
        if self._sampler != "grid" and len(seen) <= _STARTUP_TRIALS:
            return -math.inf
        return least_hopeful(self._pruner, seen)


def run_under_pruner(runner: TrialRunner, point: dict[str, Any], search: OptunaSearch) -> Trial:
    """Evaluate a point fold by fold, until a user's pruner stops it or the folds run out."""
    running = runner.start(point)
    for rung in range(len(runner.rung_ends)):
        runner.run_rung(running, rung)
        record = running.record
        if record.error or rung == runner.last_rung:
            break
        assert record.rungs is not None
        if search.should_prune(record.rungs[-1]):
            return replace(record, pruned=True)
    return running.record


def replay_to_pruner(trial: Trial, search: OptunaSearch) -> None:
    """Report a recorded trial's values again. Its fate stands, whatever the pruner says now."""
    for value in trial.rungs or ():
        # Some pruners, such as successive halving, keep their books while they are asked.
        search.should_prune(value)
