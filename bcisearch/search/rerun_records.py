"""What is kept of a rerun: a subject's whole search, run again on other labels or epochs."""

from dataclasses import dataclass

from bcisearch.eeg.assignment import Assignment
from bcisearch.maths.metrics import ACCURACY, BALANCED_ACCURACY

Scores = dict[str, float | None]
"""The nested scores of `best`, and of `ensemble` if there is one. None where the search failed."""


@dataclass(frozen=True)
class ShuffleRecord:
    """The search on one shuffle of the labels."""

    number: int
    scores: Scores
    basis: str | None = None
    """Names what was shuffled and how it was scored; see `PermutationTest.basis`."""


@dataclass(frozen=True)
class BeforeCueRecord:
    """The search on the signal before the cues."""

    skipped: str | None = None
    """Why there is no score."""
    seconds: float = 0.0
    accuracy: float = 0.0
    counts: tuple[int, ...] = ()
    """The tested epochs, by class."""
    balanced_accuracy: float | None = None
    """None in a record of release 0.2, which has no `units` either."""
    units: tuple[int, ...] = ()
    """The independent units among the tested epochs, by class."""


RerunRecord = ShuffleRecord | BeforeCueRecord


def permutation_metric(search_metric: str, assignment: Assignment) -> str:
    """The metric in which shuffles are compared with the true labels.

    It is the search's. But shuffling units of unequal length changes the classes' sizes, and with
    them the accuracy that guessing has, so there the balanced accuracy stands in for it.
    """
    if search_metric == ACCURACY.name and not assignment.keeps_class_sizes:
        return BALANCED_ACCURACY.name
    return search_metric
