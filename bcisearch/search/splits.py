"""Outer and inner splits."""

from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import KFold, RepeatedStratifiedKFold

from bcisearch.eeg.chronology import chronology, file_ranks
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError, unknown
from bcisearch.methods.stages import Array
from bcisearch.spec import CvSpec
from bcisearch.spec.schemes import HoldOut, Scheme


@dataclass(frozen=True)
class Split:
    """The final study's split has no repeat, no fold and no test epochs."""

    repeat: int | None
    fold: int | None
    train: Array
    test: Array
    partial: bool = False
    """Whether some epochs are in neither."""


def in_time(epochs: EpochSet) -> Array:
    return chronology(epochs.files, epochs.file_index, epochs.session_index)


def wholes(epochs: EpochSet, scheme: Scheme) -> tuple[str, Array] | None:
    """What the scheme tests whole, "session" or "file", and each epoch's. None if neither."""
    if scheme == "runs":
        return "file", epochs.file_index
    if scheme == "forward" and len(epochs.sessions) < 2:
        return "file", file_ranks(epochs.files, epochs.file_index)
    if scheme in ("sessions", "forward") or isinstance(scheme, HoldOut):
        return "session", epochs.session_of
    return None


def _named(epochs: EpochSet, names: tuple[str, ...]) -> Array:
    for name in names:
        if not epochs.sessions:
            raise InputError(f"no session is known. {_HOW}")
        if name not in epochs.sessions:
            raise InputError(unknown("session", name, epochs.sessions))
    return np.isin(epochs.session_of, [epochs.sessions.index(name) for name in names])


_HOW = "Name the sessions with {session} in data.files"


def _by_wholes(scheme: Scheme, kind: str, groups: Array, among: str) -> list[tuple[Array, Array]]:
    present = np.unique(groups)
    if len(present) < 2:
        advice = "Add files" if kind == "file" else _HOW
        raise InputError(f"{among} only 1 {kind}. {advice}, or use folds such as 5x5")
    if scheme == "forward":
        return [(groups < group, groups == group) for group in present[1:]]
    return [(groups != group, groups == group) for group in present]


def _shuffled(epochs: EpochSet, y: Array, scheme: str, seed: int, among: str) -> list[Split]:
    repeats, folds = map(int, scheme.split("x"))
    counts = np.bincount(y, minlength=len(epochs.classes))
    if counts.min() < folds:
        raise InputError(
            f"{among} only {counts.min()} epochs of class "
            f"{epochs.classes[counts.argmin()]!r}, fewer than the {folds} folds"
        )
    splitter = RepeatedStratifiedKFold(n_splits=folds, n_repeats=repeats, random_state=seed)
    return [
        Split(k // folds, k % folds, train, test)
        for k, (train, test) in enumerate(splitter.split(y, y))
    ]


def _blocks(epochs: EpochSet, rows: Array, count: int, among: str) -> list[tuple[Array, Array]]:
    if len(rows) < count:
        raise InputError(f"{among} only {len(rows)} epochs")
    order = np.argsort(np.argsort(in_time(epochs))[rows])
    tests = [np.isin(np.arange(len(rows)), order[test]) for _, test in KFold(count).split(rows)]
    return [(~test, test) for test in tests]


def make_splits(
    epochs: EpochSet, rows: Array, scheme: Scheme, seed: int, among: str = "it has"
) -> list[Split]:
    """Splits of the epochs `rows`, as places in `rows`. Raises InputError if they are impossible.

    `RxK` is scikit-learn's RepeatedStratifiedKFold, `runs` and `sessions` its LeaveOneGroupOut, and
    `K blocks` its KFold on the epochs in the order of time.
    """
    if isinstance(scheme, HoldOut):
        masks = [(_named(epochs, scheme.train)[rows], _named(epochs, scheme.test)[rows])]
    elif whole := wholes(epochs, scheme):
        masks = _by_wholes(scheme, whole[0], whole[1][rows], among)
    elif scheme.endswith(" blocks"):
        masks = _blocks(epochs, rows, int(scheme.split()[0]), among)
    else:
        return _shuffled(epochs, epochs.y[rows], scheme, seed, among)
    return [
        Split(0, k, np.flatnonzero(train), np.flatnonzero(test), not (train | test).all())
        for k, (train, test) in enumerate(masks)
    ]


def masks_of(splits: list[Split], n_epochs: int) -> tuple[Array, Array]:
    """Boolean (folds, epochs): the training epochs, and the test ones."""
    train, test = np.zeros((2, len(splits), n_epochs), dtype=bool)
    for fold, split in enumerate(splits):
        train[fold, split.train] = test[fold, split.test] = True
    return train, test


def outer_splits(epochs: EpochSet, cv: CvSpec) -> list[Split]:
    """The outer folds and then the final study's split, once all are known to be possible."""
    everything = np.arange(len(epochs.y))
    splits = [
        *_checked(epochs, everything, "outer", cv),
        Split(None, None, everything, everything[:0]),
    ]
    trains = [split.train for split in splits]
    if "x" in cv.inner:  # whether RxK is possible follows from the classes' sizes alone
        trains = list({tuple(np.bincount(epochs.y[rows])): rows for rows in trains}.values())
    for rows in trains:
        _checked(epochs, rows, "inner", cv)
    return splits


def _checked(epochs: EpochSet, rows: Array, level: str, cv: CvSpec) -> list[Split]:
    scheme = getattr(cv, level)
    among = "it has" if level == "outer" else "an outer fold trains on"
    try:
        splits = make_splits(epochs, rows, scheme, cv.seed, among)
        y, n_classes = epochs.y[rows], len(epochs.classes)
        left = np.min([np.bincount(y[s.train], minlength=n_classes) for s in splits], axis=0)
        if left.min() < 2:
            raise InputError(
                f"that leaves {left.min()} epochs of class "
                f"{epochs.classes[left.argmin()]!r} to train on, where 2 are the least"
            )
    except InputError as error:
        raise InputError(f"subject {epochs.subject}: cv.{level} is {scheme}, but {error}") from None
    return splits
