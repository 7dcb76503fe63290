"""How long a sweep's studies will take, as far as the trials that have been timed can tell."""

import math

from bcisearch.driver.progress import Display
from bcisearch.driver.tasks import Unit

_UNTIMED_STUDY = 3.0  # seconds that a study is taken to last until some trial has been timed


class Forecast:
    """The expected lengths in a sweep of `n_tasks`, whose trials `display` counts and times."""

    def __init__(self, display: Display, n_tasks: int) -> None:
        self._display = display
        self._n_tasks = n_tasks

    def timed_seconds(self, unit: Unit) -> float:
        """The length of one of the unit's studies; infinite until its method has been timed."""
        each = self._display.trial_seconds(unit.method)
        return math.inf if each is None else each * unit.plan.n_trials

    def likely_seconds(self, unit: Unit) -> float:
        """The length of one of the unit's studies; a guess until its method has been timed."""
        if not self._display.has_timed_a_trial():
            return _UNTIMED_STUDY
        return self._display.likely_trial_seconds(unit.method) * unit.plan.n_trials

    def seconds_left(self) -> float:
        """What one worker would need for the rest of the sweep."""
        if not self._display.has_timed_a_trial():
            return _UNTIMED_STUDY * self._n_tasks
        return self._display.seconds_left()
