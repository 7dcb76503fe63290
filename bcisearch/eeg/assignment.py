"""The units that were given a class: single epochs, or blocks, files, sessions or cues.

The epochs of one block, or the windows of one cue, are alike whatever their class, and so are not
independent evidence. A test against chance must shuffle and count whole units. No recording says
what its units were, so they are inferred from its labels, files, sessions and overlaps.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import factorial, prod
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bcisearch.eeg.blocks import find_blocks
from bcisearch.eeg.chronology import chronology
from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.overlap import overlap_groups

Indices = NDArray[Any]


class Labelled(Protocol):
    """What an `EpochSet` and the store's plan of a subject both say of each epoch."""

    @property
    def y(self) -> Any: ...
    @property
    def files(self) -> Sequence[str]: ...
    @property
    def file_index(self) -> Any: ...
    @property
    def session_index(self) -> Any: ...


@dataclass(frozen=True, eq=False)
class Assignment:
    """How a subject's epochs got their classes."""

    unit_of: Indices
    """For each epoch, its unit. Units are numbered in the order of their first epochs."""
    labels: Indices
    """For each unit, its class."""
    strata: Indices
    """For each unit, the group within which it could have had another's class."""
    noun: str
    """What the units are, in the plural: epochs, cues, blocks, files or sessions."""

    @cached_property
    def sizes(self) -> Indices:
        """For each unit, its number of epochs."""
        return np.bincount(self.unit_of)

    @property
    def is_by_epoch(self) -> bool:
        return len(self.labels) == len(self.unit_of)

    @property
    def keeps_class_sizes(self) -> bool:
        """Whether every shuffle leaves each class its number of epochs."""
        return all(np.ptp(self.sizes[units]) == 0 for units in self._units_by_stratum)

    @cached_property
    def _units_by_stratum(self) -> list[Indices]:
        return [np.flatnonzero(self.strata == stratum) for stratum in np.unique(self.strata)]

    def shuffle(self, rng: np.random.Generator) -> Indices:
        """New labels for the epochs: the units' classes, shuffled within each stratum."""
        labels = self.labels.copy()
        for units in self._units_by_stratum:
            labels[units] = rng.permutation(labels[units])
        return labels[self.unit_of]

    @cached_property
    def n_arrangements(self) -> int:
        """The number of different decoding problems that shuffling can give.

        Swapping two classes' names throughout gives the same problem and the same score. Shuffles
        can do that to classes which have as many units as each other in every stratum.
        """
        n_classes = self.labels.max() + 1
        counts = [np.bincount(self.labels[u], minlength=n_classes) for u in self._units_by_stratum]
        orders = 1
        for in_stratum in counts:
            orders *= factorial(in_stratum.sum()) // prod(map(factorial, in_stratum))
        alike = Counter(tuple(of_class) for of_class in np.transpose(counts) if of_class.any())
        return orders // prod(map(factorial, alike.values()))

    def independent_counts(self, epochs: Indices) -> tuple[int, ...]:
        """For each class among these distinct epochs, how many independent units they are worth.

        Units of unequal size count as fewer (Kish's effective size), since the large ones make
        most of a score.
        """
        units, sizes = np.unique(self.unit_of[epochs], return_counts=True)
        counts = []
        for label in np.unique(self.labels[units]):
            own = sizes[self.labels[units] == label]
            counts.append(round(own.sum() ** 2 / (own**2).sum()))
        return tuple(counts)


def cue_of(y: Indices, overlaps: Sequence[int] | None) -> Indices:
    """For each epoch, the first epoch of its cue: of a chain of overlaps that has one class.

    A chain with several classes is a run whose cues follow closely, or one cut into windows from
    end to end. It says nothing of the units, and its blocks are found from the labels.
    """
    itself = np.arange(len(y))
    if overlaps is None:
        return itself
    first = np.asarray(overlaps)
    mixed_chains = first[y != y[first]]
    return np.where(np.isin(first, mixed_chains), itself, first)


def _parts(cues: Indices, groups: Indices) -> list[Indices]:
    """The cues of each group, in the order that they have."""
    return [cues[groups[cues] == group] for group in np.unique(groups[cues])]


def infer_assignment(epochs: Labelled, overlaps: Sequence[int] | None) -> Assignment:
    """The assignment that labels, files and sessions show, and `overlap_groups` if it is known.

    A session of one class is a unit, shuffled with other such sessions. So is a file of one
    class, within its session. In any other file the units are its blocks or else its cues, and
    they are shuffled within the file.
    """
    y, files = np.asarray(epochs.y), np.asarray(epochs.file_index)
    sessions = np.zeros_like(y)
    if epochs.session_index is not None:
        sessions = np.asarray(epochs.session_index)

    # From here on a cue is known by the number of its first epoch, and so is a unit.
    cue_of_epoch = cue_of(y, overlaps)
    in_time = chronology(epochs.files, files, sessions)
    cues = in_time[cue_of_epoch[in_time] == in_time]
    unit_of_cue = np.arange(len(y))
    nouns = set() if len(cues) == len(y) else {"cues"}

    def join(unit: Indices, noun: str) -> None:
        unit_of_cue[unit] = unit.min()
        if len(unit) > 1:
            nouns.add(noun)

    # Where most files hold a single cue they are no runs, and each session is taken as one.
    has_runs = len(np.unique(files[cues])) <= len(cues) / 2
    one_class_sessions: list[Indices] = []
    strata: list[list[Indices]] = [one_class_sessions]
    mixed_runs = []
    for session in _parts(cues, sessions):
        if np.ptp(y[session]) == 0:
            join(session, "sessions")
            one_class_sessions.append(session)
            continue
        one_class_files: list[Indices] = []
        strata.append(one_class_files)
        for run in _parts(session, files) if has_runs else [session]:
            if np.ptp(y[run]) == 0:
                join(run, "files")
                one_class_files.append(run)
            else:
                mixed_runs.append(run)
                strata.append([run])

    for run, blocks in zip(mixed_runs, find_blocks([y[run] for run in mixed_runs]), strict=True):
        for block in np.split(run, np.flatnonzero(np.diff(blocks)) + 1):
            join(block, "blocks")

    stratum_of_cue = np.zeros_like(y)
    for number, parts in enumerate(filter(None, strata)):
        stratum_of_cue[np.concatenate(parts)] = number
    firsts, unit_of = np.unique(unit_of_cue[cue_of_epoch], return_inverse=True)
    noun = "blocks" if len(nouns) > 1 else next(iter(nouns), "epochs")
    return Assignment(unit_of, y[firsts], stratum_of_cue[firsts], noun)


def assignment_of(epochs: EpochSet) -> Assignment:
    """How one subject's epochs got their classes."""
    return infer_assignment(epochs, overlap_groups(epochs))
