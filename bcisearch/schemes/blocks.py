"""`K blocks`: K folds that are each one stretch of the recording."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from bcisearch.eeg.chronology import chronology
from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.timeline import Timeline
from bcisearch.maths.arrays import Array
from bcisearch.schemes.base import MAX_FOLDS, Scheme, Split, TooFewError, splits_from_masks


@dataclass(frozen=True)
class Blocks(Scheme):
    """As scikit-learn's KFold, on the epochs in the order of recording."""

    example = "5 blocks"
    follows_time = True

    count: int

    @classmethod
    def parse(cls, text: str) -> Self | None:
        match = re.fullmatch(r"([0-9]{1,9})\s*blocks?", text)
        if match is None:
            return None
        if not 2 <= int(match[1]) <= MAX_FOLDS:
            raise ValueError(f"takes 2 to {MAX_FOLDS} blocks, got {text}")
        return cls(int(match[1]))

    def __str__(self) -> str:
        return f"{self.count} blocks"

    def split(self, epochs: EpochSet, rows: Array, seed: int) -> list[Split]:
        if len(rows) < self.count:
            raise TooFewError(f"only {len(rows)} epochs")
        in_time = chronology(epochs.files, epochs.file_index, epochs.session_index)
        rank_in_time = np.argsort(in_time)
        places_in_time = np.argsort(rank_in_time[rows])
        masks = []
        for block in np.array_split(places_in_time, self.count):
            test = np.isin(np.arange(len(rows)), block)
            masks.append((~test, test))
        return splits_from_masks(masks)

    def describe(self, has_sessions: bool) -> str:
        return f"cross-validation over {self} contiguous in time"

    def question(self, has_sessions: bool) -> str:
        return (
            "How well does a model do on a stretch of the recording that it has not seen, "
            "when it was trained on the rest?"
        )

    def folds_in_time(self, timeline: Timeline) -> Array:
        return timeline.stretches(self.count)
