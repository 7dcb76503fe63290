"""A sweep's outer splits, checked together with the inner splits that they will need."""

import numpy as np

from bcisearch.eeg.chronology import chronology
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array
from bcisearch.schemes import Scheme, Split, TooFewError
from bcisearch.spec import CvSpec

FEWEST_TO_TRAIN = 2
"""The fewest epochs of each class that a fold may train on."""


def in_time(epochs: EpochSet) -> Array:
    """The epochs' numbers in the order of recording."""
    return chronology(epochs.files, epochs.file_index, epochs.session_index)


def masks_of(splits: list[Split], n_epochs: int) -> tuple[Array, Array]:
    """Two boolean arrays (folds, epochs), which mark the training epochs and the test ones."""
    train = np.zeros((len(splits), n_epochs), dtype=bool)
    test = np.zeros_like(train)
    for fold, split in enumerate(splits):
        train[fold, split.train] = True
        test[fold, split.test] = True
    return train, test


def trainable_splits(epochs: EpochSet, rows: Array, scheme: Scheme, seed: int) -> list[Split]:
    """The folds of the epochs `rows`. Raises InputError unless each can be trained on."""
    splits = scheme.split(epochs, rows, seed)
    y = epochs.y[rows]
    class_sizes = [np.bincount(y[split.train], minlength=len(epochs.classes)) for split in splits]
    fewest = np.min(class_sizes, axis=0)
    if fewest.min() < FEWEST_TO_TRAIN:
        raise InputError(
            f"that leaves {fewest.min()} epochs of class {epochs.classes[fewest.argmin()]!r} "
            f"to train on, where {FEWEST_TO_TRAIN} are the least"
        )
    return splits


def outer_splits(epochs: EpochSet, cv: CvSpec) -> list[Split]:
    """The outer folds and then the final study's split.

    Raises InputError unless all of them, and the inner folds of each, are possible.
    """
    everything = np.arange(len(epochs.y))
    try:
        folds = trainable_splits(epochs, everything, cv.outer, cv.seed)
    except InputError as error:
        raise _explained(error, epochs, f"cv.outer is {cv.outer}", "it has") from None
    final = Split(repeat=None, fold=None, train=everything, test=everything[:0])
    splits = [*folds, final]

    training_sets = [split.train for split in splits]
    if cv.inner.follows_class_sizes:
        # Splitting is slow, and one set of each size answers for all.
        by_sizes = {tuple(np.bincount(epochs.y[rows])): rows for rows in training_sets}
        training_sets = list(by_sizes.values())
    try:
        for rows in training_sets:
            trainable_splits(epochs, rows, cv.inner, cv.seed)
    except InputError as error:
        setting = f"cv.inner is {cv.inner}"
        raise _explained(error, epochs, setting, "an outer fold trains on") from None
    return splits


def _explained(error: InputError, epochs: EpochSet, setting: str, holder: str) -> InputError:
    """The error with the subject and the setting that it concerns."""
    cause = f"{holder} {error}" if isinstance(error, TooFewError) else str(error)
    if isinstance(error, TooFewError) and epochs.dropped:
        cause += f". {epochs.left_out()}"
    return InputError(f"subject {epochs.subject}: {setting}, but {cause}")
