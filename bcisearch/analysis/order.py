"""The `order` check: can the class be told from when, or in which file, an epoch was recorded?

EEG drifts, so epochs that are close in time look alike. If they also tend to share their class, a
model tested among its training epochs' neighbours scores well without any imagery.
"""

from math import erfc, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from bcisearch.eeg.chronology import chronology
from bcisearch.eeg.timeline import Timeline
from bcisearch.maths.arrays import Array
from bcisearch.schemes import Scheme
from bcisearch.schemes.blocks import Blocks
from bcisearch.schemes.recordings import Runs, Sessions
from bcisearch.search.records import Check
from bcisearch.spec.schemes import outer_scheme

if TYPE_CHECKING:
    from bcisearch.eeg.epochs import EpochSet
    from bcisearch.store.manifest import SubjectPlan

_ALPHA = 0.003  # for each of three tests, so that under 1% of random orders are flagged
# Among thousands of epochs a dependence can be certain, and yet too slight to lift a score.
_LEAST_KAPPA, _LEAST_V = 0.15, 0.25
_SLACK = 0.1  # of balanced accuracy, that the clock may gain under a scheme that counts as fair
_STRETCHES = 4
_SCHEMES_TO_ADVISE = (Runs(), Sessions(), Blocks(5), Blocks(4), Blocks(3), Blocks(2))

_LIFTS = "EEG drifts, so the score can be high without any imagery."
_RECORD_AGAIN = "Record again with the classes in random order within each run."


def _design(epochs: "EpochSet | SubjectPlan") -> Timeline:
    y, files, onsets = (
        np.asarray(epochs.y),
        np.asarray(epochs.file_index),
        np.asarray(epochs.onsets),
    )
    sessions = (
        np.zeros_like(y) if epochs.session_index is None else np.asarray(epochs.session_index)
    )
    timed = epochs.timed
    if timed is None:  # where epochs were stored already cut, their onsets count them
        timed = bool((onsets % 1).any() or not (np.diff(onsets) == 1).any())
    order = chronology(epochs.files, files, sessions)
    order = order[y[order] >= 0]
    labels = np.unique(y[order], return_inverse=True)[1]
    return Timeline(labels, files[order], sessions[order], timed)


def neighbour_test(y: Array) -> tuple[float, float]:
    """How much oftener than in a random order neighbours share their class, as a kappa, and the
    one-sided p of the Wald-Wolfowitz runs test for any number of classes."""
    n, counts = len(y), np.bincount(y).astype(float)
    squares, cubes = (counts**2).sum(), (counts**3).sum()
    changes, expected = np.count_nonzero(np.diff(y)), n - squares / n
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    z = (expected - changes - 0.5) / sqrt(max(variance, 1e-12))
    return 1 - changes / expected, erfc(z / sqrt(2)) / 2


def _table(y: Array, groups: Array) -> Array:
    """Counts by group and class."""
    rows = np.unique(groups, return_inverse=True)[1]
    table = np.zeros((rows.max() + 1, y.max() + 1))
    np.add.at(table, (rows, y), 1)
    return table


def _cramers_v(table: Array) -> float:
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return sqrt(((table - expected) ** 2 / expected).sum() / table.sum() / (min(table.shape) - 1))


def _depends_on(y: Array, groups: Array) -> bool:
    """By Pearson's χ². There must be two or more groups."""
    table = _table(y, groups)
    if (v := _cramers_v(table)) < _LEAST_V:
        return False
    from scipy.special import chdtrc

    rows, columns = np.subtract(table.shape, 1)
    return bool(chdtrc(rows * columns, v**2 * len(y) * min(rows, columns)) < _ALPHA)


def _symptom(design: Timeline) -> str | None:
    y = design.y
    counts = np.bincount(y)
    if len(np.unique(design.sessions)) > 1 and _depends_on(y, design.sessions):
        return "The class can be told from the session that an epoch is in"
    if design.has_runs and _depends_on(y, design.files):
        return "The class can be told from the file that an epoch is in"
    verb = "recorded" if design.timed else "stored"
    if np.count_nonzero(np.diff(y)) == len(counts) - 1 and counts.min() >= 4:
        return f"Each class was {verb} in one block"
    kappa, p = neighbour_test(y)
    if kappa >= _LEAST_KAPPA and p < _ALPHA:
        return f"The classes were {verb} in blocks: neighbouring epochs mostly share their class"
    if _depends_on(y, design.stretches(_STRETCHES)):
        return f"Some classes were {verb} earlier than others"
    return None


def _is_fair(design: Timeline, folds: Array) -> bool:
    """Whether the folds are whole files with like shares of the classes, or else the clock is of no
    use: each fold's epochs are given the class of the nearest epoch outside it."""
    y = design.y
    right = np.zeros(len(y), dtype=bool)
    for fold in np.unique(folds):
        test, train = np.flatnonzero(folds == fold), np.flatnonzero(folds != fold)
        if np.bincount(y[train], minlength=y.max() + 1).min() < 2:
            return False
        nearest = train[np.searchsorted((train[1:] + train[:-1]) / 2, test)]
        right[test] = y[nearest] == y[test]
    cuts_no_file = np.diff(design.files)[np.diff(folds) != 0].all()
    if cuts_no_file and _cramers_v(_table(y, folds)) < _LEAST_V:
        return True
    recalls = np.bincount(y, right) / np.bincount(y)
    return bool(recalls.mean() <= 1 / len(recalls) + _SLACK)


def _is_fair_scheme(design: Timeline, scheme: Scheme) -> bool:
    folds = scheme.folds_in_time(design)
    return folds is not None and _is_fair(design, folds)


def _advice(design: Timeline) -> str:
    for scheme in _SCHEMES_TO_ADVISE:
        if _is_fair_scheme(design, scheme):
            return f"For a fair score, set cv.outer: {scheme}."
    if design.has_runs and (_table(design.y, design.files) > 0).sum(axis=0).min() >= 2:
        return (
            "If the files were recorded in the order of their names, this design cannot tell "
            "imagery from drift. If the classes' files took turns, cv.outer: runs is fair."
        )
    return f"This design cannot tell imagery from drift, under any cv scheme. {_RECORD_AGAIN}"


def order_check(epochs: "EpochSet | SubjectPlan", outer: Any = None) -> Check:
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
    design = _design(epochs)
    if len(design.y) < 6 or not design.y.any():
        return Check("order", "skipped", None, "There are too few epochs or classes to tell.")
    value = round(float(np.mean(np.diff(design.y) == 0)), 4)
    symptom = _symptom(design)
    if symptom is None:
        known = "" if design.timed else " That is in the stored order: the epochs carry no times."
        return Check(
            "order", "pass", value, f"The classes are well mixed in time and over files.{known}"
        )
    if outer is not None and _is_fair_scheme(design, outer_scheme(outer)):
        detail = (
            f"{symptom}, but the outer folds keep such epochs together, so drift does not lift the "
            "score. Whatever else differs between the classes' blocks each time still counts."
        )
        return Check("order", "pass", value, detail)
    if design.timed or symptom.startswith("The class can"):
        return Check("order", "warn", value, f"{symptom}. {_LIFTS} {_advice(design)}")
    detail = (
        f"{symptom}. The epochs carry no times, so the order of recording is unknown. If they were "
        "sorted afterwards, this does no harm: give them in their recorded order to have it "
        f"checked. If they were recorded in this order: {_LIFTS} {_advice(design)}"
    )
    return Check("order", "warn", value, detail)
