"""What every cross-validation scheme can be asked, and the splits that it gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.timeline import Timeline
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array

MAX_FOLDS = 1000


@dataclass(frozen=True)
class Split:
    """The training and test epochs of one fold.

    The final study's split trains on everything, and has no repeat, no fold and no test epochs.
    """

    repeat: int | None
    fold: int | None
    train: Array
    test: Array
    partial: bool = False
    """Whether some epochs are in neither."""


class TooFewError(InputError):
    """The epochs cannot be split so. The message goes on from "it has", as in "only 1 file"."""


def splits_from_masks(masks: Iterable[tuple[Array, Array]]) -> list[Split]:
    """One repeat of folds, from each fold's boolean masks of its training and test epochs."""
    splits = []
    for fold, (train, test) in enumerate(masks):
        partial = not (train | test).all()
        splits.append(Split(0, fold, np.flatnonzero(train), np.flatnonzero(test), partial))
    return splits


@dataclass(frozen=True)
class Scheme(ABC):
    """A way to split epochs into folds, as `cv.outer` or `cv.inner` names it."""

    example: ClassVar[str] = ""
    """How a spec writes it. Empty for a scheme that is not written as text."""
    default_inner: ClassVar[str] = "5x5"
    """The inner scheme that goes with this outer one, where the spec names none."""
    serves_both_levels: ClassVar[bool] = True
    """Whether `cv: <this scheme>` also makes it the inner one."""
    across_people: ClassVar[bool] = False
    """Whether it splits all subjects' epochs joined, and not each subject's own."""
    follows_time: ClassVar[bool] = False
    """Whether its folds depend on the sessions or the order of recording. An epoch set's
    fingerprint leaves those out, so a study's id then has to name them."""
    follows_class_sizes: ClassVar[bool] = False
    """Whether it can split any epochs that have the same class sizes as some that it can."""

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """The scheme that lower-case `text` stands for, or None if it is of another kind."""
        return cls() if text == cls.example else None

    def __str__(self) -> str:
        return self.example

    def to_spec(self) -> Any:
        """The scheme as a spec writes it. Study ids are made from this, so it never changes."""
        return str(self)

    @abstractmethod
    def split(self, epochs: EpochSet, rows: Array, seed: int) -> list[Split]:
        """The folds of the epochs `rows`, as places in `rows`. No signal is read."""

    @abstractmethod
    def describe(self, has_sessions: bool) -> str:
        """What was done, to follow "the outer loop was" in a paragraph of methods."""

    @abstractmethod
    def question(self, has_sessions: bool) -> str:
        """The question that scores under this outer scheme answer."""

    def whole_groups(self, epochs: EpochSet) -> Array | None:
        """For each epoch, its session or file, if the scheme never splits those; else None.

        Running alignment starts afresh with each such group, and is refused without them.
        """
        return None

    def folds_in_time(self, timeline: Timeline) -> Array | None:
        """For each epoch, the stretch of the recording that is tested as one; None if shuffled.

        The `order` check judges by these whether drift can lift the score.
        """
        return None

    def tested_sessions(self, sessions: Sequence[str]) -> Sequence[str]:
        """Those of a subject's sessions that get a score."""
        return sessions
