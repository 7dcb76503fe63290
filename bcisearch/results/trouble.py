"""What a user must be told before quoting a sweep: the checks' warnings, and what failed."""

from bcisearch.results.outcome import Outcome
from bcisearch.results.summary import Summary
from bcisearch.spec.reserved import BEST

_MOST_NAMES = 8


def _some_of(names: list[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        return f"{shown} and {len(names) - _MOST_NAMES} more"
    return shown


def check_warnings(summary: Summary) -> list[str]:
    """Each warning about `best` or `ensemble` once, with its subjects; the commonest first."""
    concerned: dict[tuple[str, str], list[str]] = {}
    for subject in summary.usable:
        for check in subject.warnings:
            concerned.setdefault((check.name, check.detail), []).append(subject.name)
    commonest_first = sorted(concerned.items(), key=lambda item: -len(item[1]))
    return [
        f"Warning ({name}) for {_some_of(subjects)}: {detail}"
        for (name, detail), subjects in commonest_first
    ]


def _gravest_failure(outcome: Outcome) -> str | None:
    failures = outcome.failures
    reasons = list(failures.folds.elements())
    if failures.final:
        reasons.append(failures.final)
    if reasons:
        return f"{len(reasons)} of {outcome.n_folds + 1} studies failed: {reasons[0]}"
    if failures.trials:
        commonest, _ = failures.trials.most_common(1)[0]
        return f"{failures.trials.total()} trials failed: {commonest}"
    return None


def failure_notes(summary: Summary) -> list[str]:
    """A line for each subject and method in which a study or a trial failed."""
    notes = []
    for subject in summary.usable:
        for method, outcome in subject.outcomes.items():
            failure = _gravest_failure(outcome)
            # The studies of `best` are other methods', which have their own lines.
            if failure and method != BEST:
                notes.append(f"{subject.name}, {method}: {failure}")
    return notes


def nothing_scored(summary: Summary) -> str | None:
    """Why the sweep has no nested score at all; None if it has any."""
    for subject in summary.usable:
        if any(outcome.scored for outcome in subject.outcomes.values()):
            return None
    notes = failure_notes(summary)
    return f"no method has a score on any subject. {notes[0] if notes else 'None has finished'}"
