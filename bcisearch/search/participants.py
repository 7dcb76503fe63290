"""Whose epochs a study takes, where that is not simply its subject's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.methods.stages import Signals
from bcisearch.search.aligning import Sessions
from bcisearch.search.parts import Part


@dataclass(frozen=True)
class Participant:
    """One subject's epochs as a study names them: all that it needs to know but their signals."""

    key: str
    """What a worker asks for to get the signals."""
    fingerprint: str
    y: tuple[int, ...]
    aligned: Sessions
    """The epochs that alignment takes as one session, each in the order of time."""

    def part(self, data: Mapping[str, EpochSet]) -> Part:
        """These epochs for the evaluator, which fetches them from `data` only if it must."""
        return Part((self.fingerprint, self.aligned), len(self.y), partial(self._signals, data))

    def _signals(self, data: Mapping[str, EpochSet]) -> Signals:
        epochs = data[self.key]
        sessions = [np.array(rows) for rows in self.aligned]
        return Signals(epochs.X, epochs.sfreq, epochs.tmin, epochs.channels, sessions=sessions)


@dataclass(frozen=True, eq=False)
class Participants:
    """The epochs that a study splits into folds, and those that it borrows for training."""

    labels: EpochSet
    """The epochs of `own` in turn, without signals."""
    own: tuple[Participant, ...]
    """One subject, or every subject of a cohort."""
    lenders: tuple[Participant, ...] = ()
    """Other people. Their epochs are in every fold's training set, and are never tested."""

    def parts(self, data: Mapping[str, EpochSet]) -> list[Part]:
        """The own epochs and then the lenders', for the evaluator."""
        return [participant.part(data) for participant in (*self.own, *self.lenders)]
