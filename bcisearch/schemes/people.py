"""The schemes that test people whom the model has not met: `subjects` and `K subject folds`.

They split a cohort, which is all subjects' epochs joined (`eeg.cohort`). All of a person's sessions
stay on one side of every split.
"""

import re
from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.timeline import Timeline
from bcisearch.maths.arrays import Array
from bcisearch.schemes.base import MAX_FOLDS, Scheme, Split, TooFewError, splits_from_masks


@dataclass(frozen=True)
class _AcrossPeople(Scheme):
    """What the two schemes share. They differ in who is tested together."""

    across_people = True
    default_inner = "3 subject folds"
    serves_both_levels = False  # leaving one out at both levels would cost people squared

    @abstractmethod
    def _tested_together(self, people: Array, seed: int) -> list[Array]:
        """The people whom each fold tests."""

    def split(self, epochs: EpochSet, rows: Array, seed: int) -> list[Split]:
        person_of = epochs.person_of[rows]
        people = np.unique(person_of)
        if len(people) < 2:
            raise TooFewError("only 1 person. A search across people needs at least 3 in all")
        masks = []
        for tested in self._tested_together(people, seed):
            test = np.isin(person_of, tested)
            masks.append((~test, test))
        return splits_from_masks(masks)

    def question(self, has_sessions: bool) -> str:
        return (
            "How well does a model do on a person whom it has not met, when it was chosen and "
            "trained on other people alone? No calibration is needed for such a score."
        )

    def whole_groups(self, epochs: EpochSet) -> Array:
        return epochs.session_of

    def folds_in_time(self, timeline: Timeline) -> Array:
        return np.zeros_like(timeline.y)


@dataclass(frozen=True)
class Subjects(_AcrossPeople):
    """Leave one person out, as scikit-learn's LeaveOneGroupOut does."""

    example = "subjects"

    def _tested_together(self, people: Array, seed: int) -> list[Array]:
        return np.array_split(people, len(people))

    def describe(self, has_sessions: bool) -> str:
        return "leave-one-subject-out cross-validation"


@dataclass(frozen=True)
class SubjectFolds(_AcrossPeople):
    """The people dealt at random into `count` folds, or one fold each if they are fewer."""

    example = "10 subject folds"

    count: int

    @classmethod
    def parse(cls, text: str) -> Self | None:
        match = re.fullmatch(r"([0-9]{1,9})\s*subject[\s_-]*folds?", text)
        if match is None:
            return None
        if not 2 <= int(match[1]) <= MAX_FOLDS:
            raise ValueError(f"takes 2 to {MAX_FOLDS} subject folds, got {text}")
        return cls(int(match[1]))

    def __str__(self) -> str:
        return f"{self.count} subject folds"

    def _tested_together(self, people: Array, seed: int) -> list[Array]:
        shuffled = np.random.default_rng(seed).permutation(people)
        return np.array_split(shuffled, min(self.count, len(people)))

    def describe(self, has_sessions: bool) -> str:
        return f"cross-validation over at most {self.count} folds of whole subjects"
