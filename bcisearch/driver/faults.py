"""Decide whether a trial is to blame for a lost worker, and word its error."""

from collections import Counter
from collections.abc import Mapping

from bcisearch.cluster.protocol import Failure
from bcisearch.driver.progress import Display
from bcisearch.search.activity import Activity

_DEATHS_TO_FAIL = 2  # one death may be chance: a neighbour's appetite, or an operator's kill


class BadTrials:
    """The trials and refits of one study, or one rerun, that have killed workers or overrun."""

    def __init__(self, known: Mapping[Activity, str] | None = None) -> None:
        self.errors: dict[Activity, str] = dict(known or {})
        """Of those that have failed for good. The next worker raises these in their place."""
        self._deaths: Counter[Activity] = Counter()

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
        self.errors[activity] = _error_text(activity, failure)
        display.trial_failed(work, activity, self.errors[activity])
        return True


def _error_text(activity: Activity, failure: Failure) -> str:
    if failure.timeout is None:
        error = f"{activity} killed its worker twice: {failure.cause}"
    else:
        error = f"{activity} overran search.trial_timeout ({failure.timeout:g} s)"
    if failure.status.stderr:
        error += f". Its stderr ends: {failure.status.stderr}"
    return error
