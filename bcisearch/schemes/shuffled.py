"""`RxK`: R repeats of K shuffled, stratified folds."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths.arrays import Array
from bcisearch.schemes.base import MAX_FOLDS, Scheme, Split, TooFewError

MAX_REPEATS = 100


@dataclass(frozen=True)
class Shuffled(Scheme):
    """scikit-learn's RepeatedStratifiedKFold."""

    example = "5x5"
    follows_class_sizes = True

    repeats: int
    folds: int

    @classmethod
    def parse(cls, text: str) -> Self | None:
        # Word processors turn the x into a times sign, and Cyrillic keyboards have their own.
        match = re.fullmatch(r"([0-9]{1,9})\s*[x×*х]\s*([0-9]{1,9})", text)
        if match is None:
            return None
        repeats, folds = int(match[1]), int(match[2])
        if not (1 <= repeats <= MAX_REPEATS and 2 <= folds <= MAX_FOLDS):
            raise ValueError(
                f"takes 1 to {MAX_REPEATS} repeats of 2 to {MAX_FOLDS} folds, got {text}"
            )
        return cls(repeats, folds)

    def __str__(self) -> str:
        return f"{self.repeats}x{self.folds}"

    def split(self, epochs: EpochSet, rows: Array, seed: int) -> list[Split]:
        # Imported late: whatever opens a sweep reads its schemes, and scikit-learn takes a second.
        from sklearn.model_selection import RepeatedStratifiedKFold

        y = epochs.y[rows]
        counts = np.bincount(y, minlength=len(epochs.classes))
        if counts.min() < self.folds:
            smallest = epochs.classes[counts.argmin()]
            raise TooFewError(
                f"only {counts.min()} epochs of class {smallest!r}, "
                f"fewer than the {self.folds} folds"
            )
        splitter = RepeatedStratifiedKFold(
            n_splits=self.folds, n_repeats=self.repeats, random_state=seed
        )
        splits = []
        for number, (train, test) in enumerate(splitter.split(y, y)):
            repeat, fold = divmod(number, self.folds)
            splits.append(Split(repeat, fold, train, test))
        return splits

    def describe(self, has_sessions: bool) -> str:
        once = f"stratified {self.folds}-fold cross-validation"
        return once if self.repeats == 1 else f"{self.repeats} repeats of {once}"

    def question(self, has_sessions: bool) -> str:
        return (
            "How well does a model do on other epochs of the same recordings? The folds are "
            "shuffled, so a later run or session may score lower."
        )
