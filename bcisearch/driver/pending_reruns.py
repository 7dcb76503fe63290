"""The reruns that one subject still needs, and the recording of those that come back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from bcisearch.analysis.before_cue import usable_record
from bcisearch.analysis.permutation import PermutationTest, permutation_test
from bcisearch.maths.metrics import METRICS
from bcisearch.search.procedure import rescored_shuffle, shuffled_labels
from bcisearch.search.rerun_records import (
    BeforeCueRecord,
    RerunRecord,
    ShuffleRecord,
    permutation_metric,
)
from bcisearch.spec.reserved import BEST
from bcisearch.store.reader import MethodResults, Store
from bcisearch.store.rerun_log import RerunLog

RerunName = int | Literal["before_cue"]
"""The number of a shuffle, or else the search before the cue."""

_LEAST_AHEAD = 20  # shuffles begun beyond those counted: an early stop wastes no more than these


class PendingReruns:
    """One subject's permutation test and search before the cue, as far as they have got."""

    def __init__(self, name: str, log: RerunLog, test: PermutationTest, before_cue: bool) -> None:
        self.name = name
        self.assignment = test.assignment
        self.tally = test.tally()
        self.begun: set[RerunName] = set()
        self._log = log
        self._test = test
        self._needs_before_cue = before_cue

    @classmethod
    def of(cls, store: Store, subject: str) -> "PendingReruns | None":
        """The reruns that a subject still needs.

        None if the subject needs none, or if its own studies have not all finished.
        """
        log = RerunLog(store, subject)
        log.mend()
        records = log.read()
        found = store.results(subject)
        test = permutation_test(store, subject, found, records)
        if test is None:
            return None
        is_asked = store.manifest.spec.checks.before_cue
        needs_before_cue = is_asked and usable_record(records, test.assignment) is None
        pending = cls(subject, log, test, needs_before_cue)
        if test.is_of_new_person:
            pending._shuffle_here(store, found)
        return None if pending.finished else pending

    def _shuffle_here(self, store: Store, found: Mapping[str, MethodResults]) -> None:
        """Finish the permutation test of a cohort's subject, which needs no search or worker."""
        spec, assignment = store.manifest.spec, self._test.assignment
        metric = METRICS[permutation_metric(spec.search.metric, assignment)]
        folds = {method: found[method].folds for method in store.pooled}
        n_classes = found[BEST].n_classes
        while not self.tally.finished:
            for number in self.waiting():
                if isinstance(number, int):
                    y = shuffled_labels(assignment, self.name, spec.cv.seed, number)
                    self._store(rescored_shuffle(folds, y, metric, n_classes, number))
            self.tally = self._test.tally()

    @property
    def finished(self) -> bool:
        return self.tally.finished and not self._needs_before_cue

    def waiting(self) -> list[RerunName]:
        """Those that a worker could begin now."""
        wanted: list[RerunName] = ["before_cue"] if self._needs_before_cue else []
        if not self.tally.finished:
            first = self.tally.count
            end = min(self._test.most, first + max(_LEAST_AHEAD, first))
            wanted += [number for number in range(first, end) if number not in self._test.shuffles]
        return [name for name in wanted if name not in self.begun]

    def record(self, record: RerunRecord) -> None:
        """Store a rerun's result. One that is redone after a worker's loss may come twice."""
        if isinstance(record, BeforeCueRecord):
            if self._needs_before_cue:
                self._log.append(record)
                self._needs_before_cue = False
        elif record.number not in self._test.shuffles:
            self._store(record)
            self.tally = self._test.tally()

    def _store(self, record: ShuffleRecord) -> None:
        self._log.append(replace(record, basis=self._test.basis))
        self._test.shuffles[record.number] = record.scores
