"""The `order` check: can the class be told from when, or in which file, an epoch was recorded?

EEG drifts, so epochs that are close in time look alike. If they also tend to share their class, a
model tested among its training epochs' neighbours scores well without any imagery.
"""

from math import sqrt
from typing import Any

import numpy as np

from bcisearch.eeg.assignment import cue_of
from bcisearch.eeg.blocks import ALPHA, neighbours_agree
from bcisearch.eeg.chronology import chronology
from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.overlap import overlap_groups
from bcisearch.eeg.timeline import Timeline
from bcisearch.maths.arrays import Array
from bcisearch.schemes import Scheme
from bcisearch.schemes.blocks import Blocks
from bcisearch.schemes.recordings import Runs, Sessions
from bcisearch.search.records import Check
from bcisearch.spec.schemes import outer_scheme
from bcisearch.store.manifest import SubjectPlan

_LEAST_V = 0.25  # among thousands of epochs a dependence can be certain, and yet too slight
_SLACK = 0.1  # of balanced accuracy, that the clock may gain under a scheme that counts as fair
_MOST_PARTED = 0.1  # of the epochs, that may be in another fold than a window that they overlap
_STRETCHES = 4
_FEWEST_EPOCHS = 6
_SCHEMES_TO_ADVISE = (Runs(), Sessions(), Blocks(5), Blocks(4), Blocks(3), Blocks(2))

_LIFTS = "EEG drifts, so the score can be high without any imagery."
_LIFTS_ALIKE = (
    "The model has not seen this person's drift. But if the others were recorded in the same "
    "order, a drift that they share, such as growing tired, can lift the score without any imagery."
)
_RECORD_AGAIN = "Record again with the classes in random order within each run."
_WINDOWS_PARTED = (
    "Some epochs share samples with others, and the outer folds test them on models that were "
    "trained on those others, so the score can be high without any imagery. Store each cue's "
    "windows next to each other, and set cv.outer: runs or 5 blocks."
)


def _labelled_in_time(epochs: EpochSet | SubjectPlan) -> Array:
    """The numbers of the epochs that have a class, in the order of recording."""
    in_time = chronology(epochs.files, np.asarray(epochs.file_index), epochs.session_index)
    return in_time[np.asarray(epochs.y)[in_time] >= 0]


def _timeline(epochs: EpochSet | SubjectPlan) -> Timeline:
    rows = _labelled_in_time(epochs)
    _, labels = np.unique(np.take(epochs.y, rows), return_inverse=True)
    sessions = np.zeros_like(labels)
    if epochs.session_index is not None:
        sessions = np.take(epochs.session_index, rows)
    timed = epochs.timed
    if timed is None:
        # The sweep did not record it. Epochs that came already cut have 0, 1, 2... as onsets.
        onsets = np.asarray(epochs.onsets)
        are_counted = not (onsets % 1).any() and (np.diff(onsets) == 1).any()
        timed = not are_counted
    return Timeline(labels, np.take(epochs.file_index, rows), sessions, timed)


def shuffles_epochs(epochs: EpochSet | SubjectPlan, scheme: Scheme) -> bool:
    """Whether a scheme's folds are scattered over this recording, and not stretches of it."""
    return scheme.folds_in_time(_timeline(epochs)) is None


def _counts(y: Array, groups: Array) -> Array:
    """The number of epochs by group and class."""
    _, rows = np.unique(groups, return_inverse=True)
    table = np.zeros((rows.max() + 1, y.max() + 1))
    np.add.at(table, (rows, y), 1)
    return table


def _chi_squared(table: Array) -> float:
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return float(((table - expected) ** 2 / expected).sum())


def _association(table: Array) -> float:
    """Cramér's V of counts by group and class, as if the classes were of one size.

    The read-outs weigh the classes equally. Plain V would be small for a rare class, even one that
    lay wholly in one file.
    """
    shares = table / table.sum(axis=0)
    return sqrt(_chi_squared(shares) / shares.sum() / (min(table.shape) - 1))


def _depends_on(y: Array, groups: Array) -> bool:
    """Whether the class clearly depends on the group, of which there must be two or more."""
    table = _counts(y, groups)
    if _association(table) < _LEAST_V:
        return False
    from scipy.special import chdtrc  # late, since SciPy is slow to load and seldom needed here

    n_groups, n_classes = table.shape
    return bool(chdtrc((n_groups - 1) * (n_classes - 1), _chi_squared(table)) < ALPHA)


def _symptom_of_files(timeline: Timeline) -> str | None:
    """How the class shows in an epoch's session or file, if it does."""
    if timeline.has_sessions and _depends_on(timeline.y, timeline.sessions):
        return "The class can be told from the session that an epoch is in"
    if timeline.has_runs and _depends_on(timeline.y, timeline.files):
        return "The class can be told from the file that an epoch is in"
    return None


def _symptom_of_sequence(timeline: Timeline) -> str | None:
    """How the class shows in an epoch's place in the sequence, if it does."""
    y = timeline.y
    counts = np.bincount(y)
    verb = "recorded" if timeline.timed else "stored"
    n_changes = np.count_nonzero(np.diff(y))
    if n_changes == len(counts) - 1 and counts.min() >= 4:
        return f"Each class was {verb} in one block"
    if neighbours_agree(y):
        return f"The classes were {verb} in blocks: neighbouring epochs mostly share their class"
    if _depends_on(y, timeline.stretches(_STRETCHES)):
        return f"Some classes were {verb} earlier than others"
    return None


def _is_fair(timeline: Timeline, scheme: Scheme) -> bool:
    """Whether drift cannot lift the score under this outer scheme.

    That holds if the folds are whole files with like shares of the classes. It also holds if the
    clock is of no use: if an epoch's class is not that of the nearest epoch outside its fold.
    """
    if scheme.across_people:  # the others' epochs teach whatever drift people have in common
        return False
    folds = scheme.folds_in_time(timeline)
    if folds is None:
        return False
    y = timeline.y
    clock_is_right = np.zeros(len(y), dtype=bool)
    for fold in np.unique(folds):
        test, train = np.flatnonzero(folds == fold), np.flatnonzero(folds != fold)
        if np.bincount(y[train], minlength=y.max() + 1).min() < 2:
            return False
        midpoints = (train[1:] + train[:-1]) / 2
        nearest = train[np.searchsorted(midpoints, test)]
        clock_is_right[test] = y[nearest] == y[test]

    fold_ends = np.diff(folds) != 0
    cuts_no_file = np.diff(timeline.files)[fold_ends].all()
    if cuts_no_file and _association(_counts(y, folds)) < _LEAST_V:
        return True
    recalls = np.bincount(y, clock_is_right) / np.bincount(y)
    return bool(recalls.mean() <= 1 / len(recalls) + _SLACK)


def _advice(timeline: Timeline) -> str:
    for scheme in _SCHEMES_TO_ADVISE:
        if _is_fair(timeline, scheme):
            return f"For a fair score, set cv.outer: {scheme}."
    files_by_class = (_counts(timeline.y, timeline.files) > 0).sum(axis=0)
    if timeline.has_runs and files_by_class.min() >= 2:
        return (
            "If the files were recorded in the order of their names, this design cannot tell "
            "imagery from drift. If the classes' files took turns, cv.outer: runs is fair."
        )
    return f"This design cannot tell imagery from drift, under any cv scheme. {_RECORD_AGAIN}"


def _parts_windows(epochs: EpochSet | SubjectPlan, timeline: Timeline, scheme: Scheme) -> bool:
    """Whether the outer folds part many of the overlapping windows of one cue."""
    if isinstance(epochs, EpochSet):
        overlaps = overlap_groups(epochs)
    else:
        overlaps = getattr(epochs, "overlaps", None)  # `inspect` gives only the labels
    if overlaps is None:
        return False
    rows = _labelled_in_time(epochs)
    fold_of = np.arange(len(overlaps))  # under shuffled folds, as good as one for each epoch
    folds = scheme.folds_in_time(timeline)
    if folds is not None:
        fold_of[rows] = folds
    first_windows = cue_of(np.asarray(epochs.y), overlaps)
    return bool(np.mean(fold_of[rows] != fold_of[first_windows[rows]]) > _MOST_PARTED)


def order_check(epochs: EpochSet | SubjectPlan, outer: Any = None) -> Check:
    """Whether the order of the classes lets drift pass for imagery.

    Parameters
    ----------
    epochs : EpochSet or SubjectPlan
        Or anything with their `y`, `files`, `file_index`, `onsets`, `session_index` and `timed`.
    outer : Scheme, str or mapping, optional
        `cv.outer`, as in a spec. Without it, folds that shuffle the epochs are assumed.

    Returns
    -------
    Check
        Its value is the share of epochs that have the class of the epoch before them.

    Examples
    --------
    >>> from bcisearch import simulate
    >>> blocked = simulate(0, channels=3, blocks=3)[0]
    >>> order_check(blocked, "5x5").verdict, order_check(blocked, "runs").verdict
    ('warn', 'pass')
    """
    timeline, scheme = _timeline(epochs), outer_scheme(outer or "5x5")
    if len(timeline.y) < _FEWEST_EPOCHS or not timeline.y.any():
        return Check("order", "skipped", None, "There are too few epochs or classes to tell.")
    value = round(float(np.mean(np.diff(timeline.y) == 0)), 4)
    of_files = _symptom_of_files(timeline)
    symptom = of_files or _symptom_of_sequence(timeline)

    if symptom and not _is_fair(timeline, scheme):
        consequence = _LIFTS_ALIKE if scheme.across_people else f"{_LIFTS} {_advice(timeline)}"
        if timeline.timed or of_files:
            return Check("order", "warn", value, f"{symptom}. {consequence}")
        detail = (
            f"{symptom}. The epochs carry no times, so the order of recording is unknown. If they "
            "were sorted afterwards, this does no harm: give them in their recorded order to have "
            f"it checked. If they were recorded in this order: {consequence}"
        )
        return Check("order", "warn", value, detail)
    if _parts_windows(epochs, timeline, scheme):
        return Check("order", "warn", value, _WINDOWS_PARTED)
    if symptom:
        detail = (
            f"{symptom}, but the outer folds keep such epochs together, so drift does not lift the "
            "score. Whatever else differs between the classes' blocks each time still counts."
        )
        return Check("order", "pass", value, detail)
    detail = "The classes are well mixed in time and over files."
    if not timeline.timed:
        detail += " That is in the stored order: the epochs carry no times."
    return Check("order", "pass", value, detail)
