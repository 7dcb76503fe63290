"""The reruns that one subject still needs, and the recording of those that come back."""

from dataclasses import replace
from typing import Literal

from bcisearch.analysis.before_cue import usable_record
from bcisearch.analysis.permutation import PermutationTest, permutation_test
from bcisearch.search.rerun_records import BeforeCueRecord, RerunRecord
from bcisearch.store.reader import Store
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
        """None if the subject needs none, or if its own studies have not all finished."""
        log = RerunLog(store, subject)
        log.mend()
        records = log.read()
        test = permutation_test(store, subject, store.results(subject), records)
        if test is None:
            return None
        is_asked = store.manifest.spec.checks.before_cue
        needs_before_cue = is_asked and usable_record(records, test.assignment) is None
        pending = cls(subject, log, test, needs_before_cue)
        return None if pending.finished else pending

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
            self._log.append(replace(record, basis=self._test.basis))
            self._test.shuffles[record.number] = record.scores
            self.tally = self._test.tally()
