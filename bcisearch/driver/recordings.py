"""The spec's subjects as the driver knows them: labels that it keeps, and signals on request."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch.data.shortening import samples_up_to, shortened
from bcisearch.data.subjects import subject_loaders
from bcisearch.data.units import amplitude, unit_factor
from bcisearch.driver.before_cue import early_epochs
from bcisearch.eeg.cohort import CommonGround, common_ground
from bcisearch.eeg.epoch_file import EpochFile
from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.overlap import overlap_groups
from bcisearch.errors import InputError, SweepError
from bcisearch.maths.arrays import Array
from bcisearch.search.aligning import sessions_in_time
from bcisearch.search.channel_choice import relative_power
from bcisearch.search.participants import Participant
from bcisearch.spec import DataSpec
from bcisearch.text.formatting import counted
from bcisearch.text.json_values import digest

_KEPT_BYTES = 2**26  # of epochs that are kept in memory, so that a small sweep needs no disk
_LARGEST_OVERLAPPED = 2**28  # bytes of a subject that may stay in memory while the next is read
_FEWEST_SAMPLES = 4
_HASHED_EVERY = 4  # samples: plenty to tell epochs apart


@dataclass(frozen=True)
class SubjectData:
    """One subject's epochs, or a changed copy of them, such as one that ends sooner."""

    key: str
    """What workers ask for: the subject's name, and for a copy also what was changed."""
    labels: EpochSet
    """All but the signals."""
    fingerprint: str
    amplitude: float
    load: Callable[[], EpochSet]
    power: Array | None = None
    """As `relative_power` gives it, if a curve is to choose channels."""
    convert: Callable[[EpochSet], EpochSet] = lambda epochs: epochs
    """Gives epochs from this subject's files the channels, classes and unit that `load` has."""
    overlaps: list[int] | None = None
    """As `overlap_groups` gives them."""
    epoch_hashes: frozenset[int] = frozenset()
    """One for each epoch that is not flat, by which a copy under another name is found."""

    @cached_property
    def as_lender(self) -> Participant:
        """A lender is aligned session by session, whatever the borrower's folds are."""
        aligned = sessions_in_time(self.labels, self.labels.session_of)
        return Participant(self.key, self.fingerprint, tuple(self.labels.y.tolist()), aligned)


class Recordings:
    """Reads each subject once, to check and fingerprint it, and keeps it for the workers.

    With `uses_disk`, what memory should not hold goes to a temporary file. A subject that could not
    be kept is read again when it is needed.
    """

    def __init__(
        self, spec: DataSpec, folder: Path | None, data: Any, with_power: bool, uses_disk: bool
    ) -> None:
        self._spec, self._folder, self._data = spec, folder, data
        self._with_power = with_power
        self._loaders = subject_loaders(spec, folder, data)
        self._kept: dict[str, EpochSet] = {}
        self._uses_disk = uses_disk and folder is not None  # the caller's arrays are at hand anyway
        self._on_disk = EpochFile()

    def close(self) -> None:
        self._on_disk.close()

    @property
    def names(self) -> list[str]:
        """All the spec's subjects, readable or not."""
        return list(self._loaders)

    def read(self, names: Iterable[str]) -> tuple[dict[str, SubjectData], dict[str, str]]:
        """The subjects that can be read, and for each of the others the reason.

        One subject is fingerprinted in the background while the next one's files are read.
        """
        subjects, faults = {}, {}

        def describe(name: str, epochs: EpochSet) -> None:
            try:
                subjects[name] = self._described(name, epochs)
            except InputError as error:
                faults[name] = str(error)

        with ThreadPoolExecutor(1) as background:
            describing = background.submit(lambda: None)
            for name in names:
                try:
                    epochs = self._loaders[name]()
                except InputError as error:
                    faults[name] = str(error)
                    continue
                describing.result()
                describing = background.submit(describe, name, epochs)
                if epochs.X.nbytes > _LARGEST_OVERLAPPED:
                    describing.result()
                del epochs
            describing.result()
        return subjects, faults

    def _described(self, name: str, epochs: EpochSet) -> SubjectData:
        """What the driver keeps of a subject. The signals are set aside for the workers."""
        if sum(kept.X.nbytes for kept in (epochs, *self._kept.values())) <= _KEPT_BYTES:
            self._kept[name] = epochs
        elif self._uses_disk:
            self._on_disk.add(name, epochs)
        fingerprint = epochs.fingerprint()
        return SubjectData(
            key=name,
            labels=epochs.without_signals(),
            fingerprint=fingerprint,
            amplitude=amplitude(epochs.X),
            load=partial(self._load, name, fingerprint),
            power=relative_power(epochs) if self._with_power else None,
            overlaps=overlap_groups(epochs),
            epoch_hashes=_epoch_hashes(epochs),
        )

    def _load(self, name: str, fingerprint: str) -> EpochSet:
        kept = self._kept.get(name) or self._on_disk.get(name)
        if kept is not None:
            return kept
        epochs = self._loaders[name]()
        if epochs.fingerprint() != fingerprint:
            raise SweepError(
                f"the data of subject {name} changed while the sweep ran. Run it again"
            )
        return epochs

    def recut(self, subject: SubjectData, window: tuple[float, float]) -> EpochSet:
        """The subject read anew with another `data.window`."""
        return self._read_under(subject, self._spec.model_copy(update={"window": window}))

    def _read_under(self, subject: SubjectData, spec: DataSpec) -> EpochSet:
        load = subject_loaders(spec, self._folder, self._data)[subject.labels.subject]
        return subject.convert(load())

    def before_cue(self, subject: SubjectData) -> SubjectData:
        """A copy with the signal that precedes each cue. Raises InputError if there is none."""

        def load() -> EpochSet:
            return early_epochs(subject.load(), partial(self.recut, subject))

        early = load()
        return replace(
            subject,
            key=f"{subject.key} before the cue",
            labels=early.without_signals(),
            fingerprint=early.fingerprint(),
            load=load,
        )

    def up_to(self, subject: SubjectData, seconds: float) -> SubjectData:
        """A copy whose epochs hold nothing of what came later than `seconds` after the cue."""
        labels = subject.labels
        n_epochs, _, n_whole = labels.X.shape
        n_times = samples_up_to(labels, seconds)
        if n_times == n_whole:
            return subject
        if not _FEWEST_SAMPLES <= n_times < n_whole:
            end = labels.tmin + n_whole / labels.sfreq
            raise InputError(f"the epochs run from {labels.tmin:g} to {end:g} s after the cue")
        return replace(
            subject,
            key=f"{subject.key} up to {seconds:g} s",
            labels=replace(labels, X=np.empty((n_epochs, 0, n_times))),
            fingerprint=digest(subject.fingerprint, n_times),
            load=partial(self._load_up_to, subject, seconds),
        )

    def _load_up_to(self, subject: SubjectData, seconds: float) -> EpochSet:
        return shortened(subject.load(), seconds, self._spec, partial(self._read_under, subject))


def _converted(epochs: EpochSet, ground: CommonGround, factor: float) -> EpochSet:
    return ground.apply(epochs).scaled(factor)


def on_ground(subject: SubjectData, ground: CommonGround, reference: SubjectData) -> SubjectData:
    """The subject with the common channels and classes, in the unit of `reference`."""
    try:
        factor = unit_factor(subject.amplitude, reference.amplitude, reference.labels.subject)
    except InputError as error:
        raise InputError(f"subject {subject.labels.subject}: {error}") from None
    if ground.fits(subject.labels) and factor == 1:
        return subject
    picks = ground.picks(subject.labels)
    convert = partial(_converted, ground=ground, factor=factor)
    return replace(
        subject,
        labels=convert(subject.labels),
        fingerprint=digest(subject.fingerprint, ground.channels, ground.classes, factor),
        amplitude=subject.amplitude * factor,
        load=lambda: convert(subject.load()),
        convert=convert,
        power=None if subject.power is None else subject.power[:, picks],
    )


def _epoch_hashes(epochs: EpochSet) -> frozenset[int]:
    samples = epochs.X[:, :, ::_HASHED_EVERY]
    return frozenset(hash(epoch.tobytes()) for epoch in samples if np.ptp(epoch, axis=1).any())


def _refuse_shared_epochs(subjects: Iterable[SubjectData]) -> None:
    """Raise InputError if two people have the same epoch, which would be trained on and tested."""
    owner_of: dict[int, str] = {}
    for subject in subjects:
        person = subject.labels.owner
        for epoch_hash in subject.epoch_hashes:
            first = owner_of.setdefault(epoch_hash, person)
            if first != person:
                raise InputError(
                    f"{first} and {person} have the same epochs, so one's model would be trained "
                    "on the other's test epochs. Remove the copied recording, or leave one of "
                    "them out with data.subjects"
                )


def made_alike(subjects: dict[str, SubjectData]) -> dict[str, SubjectData]:
    """The subjects as one model can take them all, each with notes on what that has changed."""
    _refuse_shared_epochs(subjects.values())
    ground = common_ground([subject.labels for subject in subjects.values()])
    first = next(iter(subjects.values()))
    recorded = [name for subject in subjects.values() for name in subject.labels.channels]
    left_out = [name for name in dict.fromkeys(recorded) if name not in ground.channels]

    alike = {}
    for name, subject in subjects.items():
        changed = on_ground(subject, ground, first)
        notes = list(subject.labels.notes)
        if left_out:
            notes.append(
                f"only the {counted(len(ground.channels), 'channel')} that all subjects have are "
                f"used, matched by name. Left out: {', '.join(left_out)}"
            )
        if changed.amplitude != subject.amplitude:
            notes.append(f"converted to the unit of {first.labels.subject}")
        alike[name] = replace(changed, labels=replace(changed.labels, notes=tuple(notes)))
    return alike
