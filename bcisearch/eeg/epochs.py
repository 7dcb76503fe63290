"""One subject's epochs, as every reader delivers them."""

import hashlib
import json
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from bcisearch.eeg.preparation import Preparation


@dataclass(frozen=True, eq=False)
class EpochSet:
    """Epochs of one subject, ordered by file name and then by onset."""

    subject: str
    X: NDArray[np.float64]
    """(epochs, channels, times), finite, and unfiltered but for a notch."""
    y: NDArray[np.int64]
    """Index into `classes`; -1 for a cue without a label, which only prediction accepts."""
    classes: tuple[str, ...]
    sfreq: float
    tmin: float
    """Seconds from the cue to the first sample."""
    channels: tuple[str, ...]
    positions: NDArray[np.float64]
    """(channels, 2) seen from above, x right and y front, Cz at 0 and the Fpz-T7-Oz ring near
    radius 0.8 of a head of radius 1. NaN where unknown."""
    files: tuple[str, ...]
    """File names relative to the spec's folder, with forward slashes."""
    file_index: NDArray[np.int64]
    """For each epoch, its index into `files`."""
    onsets: NDArray[np.float64]
    """Seconds from the file's start to the cue; the epoch's number in a file that holds epochs."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Epochs left out, counted by reason."""
    notes: tuple[str, ...] = ()
    """Warnings for the user."""
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each class, the event labels or patterns that it was cut from."""
    preparation: Preparation = field(default_factory=Preparation, kw_only=True)
    """The notch, reference and amplitude limit that the epochs have been through."""
    sessions: tuple[str, ...] = ()
    """Names in the order of recording; empty where the data tells of none."""
    session_index: NDArray[np.int64] | None = None
    """For each epoch, its index into `sessions`."""
    timed: bool = False
    """Whether every file is a continuous recording, so that `onsets` are times. Epochs that were
    cut and saved by someone else may have been reordered."""
    person: str | None = None
    """Whose epochs these are, where `subject` names just one of that person's sessions."""
    person_index: NDArray[np.int64] | None = None
    """In a cohort, which joins several people's epochs: for each epoch, its person's number."""

    @property
    def owner(self) -> str:
        """The name of the person whose epochs these are."""
        return self.person or self.subject

    @property
    def person_of(self) -> NDArray[np.int64]:
        """For each epoch, its person's number. Outside a cohort all are one person's."""
        return np.zeros_like(self.y) if self.person_index is None else self.person_index

    def scaled(self, factor: float) -> "EpochSet":
        """The epochs in another unit. An amplitude limit keeps its meaning in µV."""
        preparation = self.preparation
        if preparation.max_amplitude:
            preparation = replace(preparation, microvolts=preparation.microvolts / factor)
        return replace(self, X=self.X * factor, preparation=preparation)

    def without_signals(self) -> "EpochSet":
        """A light copy for planning, whose `X` has no channels but still has the epochs' length."""
        n_epochs, _, n_times = self.X.shape
        return replace(self, X=np.empty((n_epochs, 0, n_times)))

    @property
    def session_of(self) -> NDArray[np.int64]:
        """For each epoch, its session's number. Without named sessions all are in one."""
        return np.zeros_like(self.y) if self.session_index is None else self.session_index

    def left_out(self) -> str:
        """A sentence that counts the epochs that were left out, by reason."""
        counts = ", ".join(f"{reason} ({count})" for reason, count in self.dropped.items())
        return f"Left out: {counts or 'none'}"

    def fingerprint(self) -> str:
        """A hash of the epochs, their labels and their files.

        Sessions are left out, so that naming them changes no study that does not use them.
        """
        digest = hashlib.sha256()
        facts = [self.X.shape, self.classes, float(self.sfreq), float(self.tmin), self.channels]
        digest.update(json.dumps(facts).encode())
        for array, kind in ((self.X, "<f8"), (self.y, "<i8"), (self.file_index, "<i8")):
            digest.update(np.ascontiguousarray(array, dtype=kind).data)
        return digest.hexdigest()
