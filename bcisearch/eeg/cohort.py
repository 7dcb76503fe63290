"""Several subjects' epochs as one set, and what they must have in common for that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.text.formatting import listed

COHORT = "cohort"
"""What the joined subjects are called, where a subject's name would stand."""


@dataclass(frozen=True)
class CommonGround:
    """The classes and channels that all subjects have, in the first subject's order."""

    classes: tuple[str, ...]
    channels: tuple[str, ...]

    def fits(self, epochs: EpochSet) -> bool:
        """Whether the epochs have just these classes and channels, in this order."""
        return (epochs.classes, epochs.channels) == (self.classes, self.channels)

    def picks(self, epochs: EpochSet) -> list[int]:
        """Where the epochs have these channels."""
        return [epochs.channels.index(name) for name in self.channels]

    def apply(self, epochs: EpochSet) -> EpochSet:
        """The epochs with these channels, matched by name, and these classes' numbers."""
        if self.fits(epochs):
            return epochs
        picks = self.picks(epochs)
        has_signals = epochs.X.shape[1] > 0
        new_numbers = np.array([self.classes.index(name) for name in epochs.classes])
        read = {*self.channels, *epochs.preparation.reference}
        recorded = [name for name in epochs.preparation.recorded if name in read]
        return replace(
            epochs,
            preparation=replace(epochs.preparation, recorded=recorded),
            X=np.take(epochs.X, picks, axis=1) if has_signals else epochs.X,
            channels=self.channels,
            positions=epochs.positions[picks],
            y=new_numbers[epochs.y],
            classes=self.classes,
        )


def _window(epochs: EpochSet) -> str:
    return f"{epochs.tmin:g} to {epochs.tmin + epochs.X.shape[2] / epochs.sfreq:g} s"


def _check_alike(first: EpochSet, other: EpochSet) -> None:
    """Raise InputError, with the remedy, unless one model could take both subjects' epochs."""
    both = f"{first.subject} and {other.subject} cannot train one model"
    if set(first.classes) != set(other.classes):
        raise InputError(
            f"{both}: their classes are {listed(first.classes)}, and {listed(other.classes)}. "
            "Name the classes in data.classes"
        )
    if first.sfreq != other.sfreq:
        raise InputError(
            f"{both}: they were recorded at {first.sfreq:g} and {other.sfreq:g} Hz. "
            f"Set data.resample, for example to {min(first.sfreq, other.sfreq):g}"
        )
    starts_apart = abs(first.tmin - other.tmin) * first.sfreq > 0.5
    if starts_apart or first.X.shape[2] != other.X.shape[2]:
        raise InputError(
            f"{both}: their epochs run from {_window(first)} and from {_window(other)}. "
            "Set data.window to a span that all subjects have"
        )


def common_ground(subjects: Sequence[EpochSet]) -> CommonGround:
    """What the subjects have in common. Raises InputError where that is too little."""
    first = subjects[0]
    channels = first.channels
    for other in subjects[1:]:
        _check_alike(first, other)
        shared = tuple(name for name in channels if name in other.channels)
        if not shared:
            raise InputError(
                f"{other.subject} has none of the channels that the subjects before it share "
                f"({listed(channels[:5])}...). Channels are matched by name: set "
                "data.channel_names, or leave the subject out with data.subjects"
            )
        channels = shared
    _check_one_reference(subjects)
    return CommonGround(first.classes, channels)


def _check_one_reference(subjects: Sequence[EpochSet]) -> None:
    """Raise InputError if `data.reference: average` means other channels for some subjects."""
    references = [set(epochs.preparation.reference) for epochs in subjects]
    unshared = set.union(*references) - set.intersection(*references)
    if unshared:
        names = ", ".join(sorted(unshared))
        raise InputError(
            f"data.reference would differ between the subjects, since only some have {names}. "
            f"One model needs one reference: add these to data.exclude, as in [{names}]"
        )


def joined(subjects: Sequence[EpochSet]) -> EpochSet:
    """One set with the subjects' epochs in turn. They must stand on common ground already.

    Files and sessions stay apart, under names that begin with the subject's.
    """
    people = list(dict.fromkeys(epochs.owner for epochs in subjects))
    files: list[str] = []
    sessions: list[str] = []
    file_index, session_index, person_index = [], [], []
    for epochs in subjects:
        file_index.append(len(files) + epochs.file_index)
        session_index.append(len(sessions) + epochs.session_of)
        person_index.append(np.full(len(epochs.y), people.index(epochs.owner)))
        files += [f"{epochs.subject}: {name}" for name in epochs.files]
        sessions += [f"{epochs.subject}: {name}" for name in epochs.sessions or ["all"]]
    return replace(
        subjects[0],
        subject=COHORT,
        person=None,
        X=np.concatenate([epochs.X for epochs in subjects]),
        y=np.concatenate([epochs.y for epochs in subjects]),
        onsets=np.concatenate([epochs.onsets for epochs in subjects]),
        files=tuple(files),
        file_index=np.concatenate(file_index),
        sessions=tuple(sessions),
        session_index=np.concatenate(session_index),
        person_index=np.concatenate(person_index),
        dropped={},
        notes=(),
    )
