"""Decide whether a trial is to blame for a lost worker, and when an overrun gets another try."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from bcisearch.cluster.protocol import Failure
from bcisearch.driver.progress import Display
from bcisearch.search.activity import Activity
from bcisearch.store.faults import Fault, read_faults, write_faults
from bcisearch.store.folder import Folder
from bcisearch.store.manifest import Manifest, MethodPlan, PointPlan, SubjectPlan

_DEATHS_TO_FAIL = 2  # one death may be chance: a neighbour's appetite, or an operator's kill


class BadTrials:
    """The trials and refits of one study, or one rerun, that have killed workers or overrun.

    `save` is given all the faults whenever there is a new one.
    """

    def __init__(
        self, faults: Iterable[Fault] = (), save: Callable[[Sequence[Fault]], None] | None = None
    ) -> None:
        self._faults = list(faults)
        self._save = save
        self._deaths: Counter[Activity] = Counter()

    @property
    def errors(self) -> dict[Activity, str]:
        """Of those that have failed for good. The next worker raises these in their place."""
        return {fault.activity: fault.error for fault in self._faults if not fault.retried}

    @property
    def outdated_errors(self) -> set[str]:
        """A trial that is in the log with one of these overran a smaller limit, and runs again."""
        return {fault.error for fault in self._faults if fault.retried}

    @property
    def n_raced_without(self) -> int:
        """How many of the log's first trials were run without a rival that has been retried."""
        counts = [fault.n_logged for fault in self._faults if fault.activity.rung is not None]
        return max(counts, default=0)

    def blame(self, failure: Failure, work: str, display: Display) -> bool:
        """Count a worker's end against the activity that it was in, and say so.

        Returns False if it was in none. `work` names the study or rerun for the display.
        """
        activity = failure.status.activity
        if activity is None:
            display.worker_lost(work, failure)
            return False
        self._deaths[activity] += 1
        if failure.timeout is None and self._deaths[activity] < _DEATHS_TO_FAIL:
            display.worker_lost(work, failure)
            return True
        fault = Fault(activity, _error_text(activity, failure), failure.timeout)
        self._faults.append(fault)
        if self._save is not None:
            self._save(self._faults)
        display.trial_failed(work, activity, fault.error)
        return True


def _error_text(activity: Activity, failure: Failure) -> str:
    if failure.timeout is None:
        error = f"{activity} killed its worker twice: {failure.cause}"
    else:
        error = f"{activity} overran search.trial_timeout ({failure.timeout:g} s)"
    if failure.status.stderr:
        error += f". Its stderr ends: {failure.status.stderr}"
    return error


class StoredFaults:
    """The faults that a sweep folder held when this was made."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._by_log = read_faults(folder)

    def of_study(self, log: str) -> BadTrials:
        """Those of a study's log. New ones are stored beside them."""
        return BadTrials(self._by_log.get(log, ()), partial(write_faults, self._folder, log))

    def of_rerun(self, plans: Iterable[MethodPlan]) -> BadTrials:
        """What failed in every study of a method, and so had no part in the real search.

        A rerun leaves it out too, or each shuffle would pay for it again.
        """
        common: list[Fault] = []
        for plan in plans:
            failed_in = [self.of_study(log).errors for log in plan.logs]
            for activity, error in failed_in[0].items():
                if all(activity in errors for errors in failed_in):
                    common.append(Fault(activity, error))
        return BadTrials(common)


def reopen_overruns(folder: Folder, plans: Iterable[MethodPlan], timeout: float | None) -> int:
    """Undo the studies in which a trial overran a smaller limit. Returns how many there are."""
    by_log = read_faults(folder)
    n_reopened = 0
    for plan in plans:
        for study, log in zip(plan.studies, plan.logs, strict=True):
            faults = by_log.get(log, [])
            if not any(fault.deserves_retry(timeout) for fault in faults):
                continue
            n_reopened += 1
            # The result goes first, so that a kill in between leaves the retry still to come.
            folder.result_path(study).unlink(missing_ok=True)
            logged, _ = folder.read_log(log)
            for place, fault in enumerate(faults):
                if fault.deserves_retry(timeout):
                    faults[place] = replace(fault, retried=True, n_logged=len(logged))
            write_faults(folder, log, faults)
    return n_reopened


def note_retries(folder: Folder, manifest: Manifest) -> None:
    """Tell each of the manifest's plans of its retries, which are part of its id."""
    by_log = read_faults(folder)
    records: list[SubjectPlan | PointPlan] = [*manifest.subjects.values()]
    for point in manifest.curves:
        records += point.subjects.values()
    for record in records:
        for plan in record.methods.values():
            plan.retried.clear()
            for log in plan.logs:
                plan.retried.extend(log for fault in by_log.get(log, ()) if fault.retried)
