"""A finished run's trouble, as Python's warnings and errors."""

import warnings

from bcisearch.errors import SweepError
from bcisearch.results.summary import Summary
from bcisearch.results.trouble import check_warnings, failure_notes, nothing_scored

_MOST_OF_A_KIND = 10


def require_a_score(summary: Summary) -> None:
    """Raise SweepError if the sweep has ended without a single nested score."""
    why = nothing_scored(summary)
    # A sweep that its time limit has stopped may yet get one.
    if why and summary.finished_units == summary.n_units:
        raise SweepError(why)


def _at_most_a_few(messages: list[str]) -> list[str]:
    shown = messages[:_MOST_OF_A_KIND]
    if len(messages) > len(shown):
        shown.append(f"And {len(messages) - len(shown)} more such warnings: see the report.")
    return shown


def warn_of_trouble(summary: Summary, tracking_note: str | None) -> None:
    """Warn of checks, failures, skipped subjects and what MLflow lacks, at the call of `run`."""
    skipped = [f"{s.name} is skipped: {s.skipped}" for s in summary.subjects if s.skipped]
    untracked = [tracking_note] if tracking_note else []
    for messages in (check_warnings(summary), failure_notes(summary), skipped, untracked):
        for message in _at_most_a_few(messages):
            warnings.warn(message, stacklevel=3)
