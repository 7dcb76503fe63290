"""The epochs that an export was fitted on, read again: its subject's, and other people's."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from bcisearch import data as readers
from bcisearch.data.shortening import Reader, shortened
from bcisearch.data.units import unit_factor
from bcisearch.eeg.channels import pick
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.export.config import ExportConfig
from bcisearch.methods.stages import Array
from bcisearch.search.splits import in_time
from bcisearch.spec import DataSpec


@dataclass(frozen=True)
class Examples:
    """Labelled epochs as an estimator takes them."""

    X: Array
    y: Array
    sessions: Array
    """For each epoch, the number of the stretch that running alignment takes as one session."""
    in_time: Array
    """The epochs' numbers in the order of recording."""

    @classmethod
    def of(cls, epochs: EpochSet, config: ExportConfig, sessions: Array | None = None) -> Self:
        """The epochs with the export's channels and its order of the classes."""
        X = np.take(epochs.X, pick(epochs.channels, config.channels), axis=1)
        numbers = np.array([list(config.classes).index(name) for name in epochs.classes])
        sessions = epochs.session_of if sessions is None else sessions
        return cls(X, numbers[epochs.y], sessions, in_time(epochs))

    @classmethod
    def joined(cls, people: Sequence[Self]) -> Self:
        """Several people's examples in turn. Each session keeps a number of its own."""
        sessions, order = [], []
        n_sessions = n_epochs = 0
        for person in people:
            sessions.append(n_sessions + person.sessions)
            order.append(n_epochs + person.in_time)
            n_sessions += person.sessions.max() + 1
            n_epochs += len(person.y)
        X = np.concatenate([person.X for person in people])
        y = np.concatenate([person.y for person in people])
        return cls(X, y, np.concatenate(sessions), np.concatenate(order))

    def earliest(self, count: int | None) -> Self:
        """Only the first `count` epochs in time; all of them for None."""
        if count is None:
            return self
        rows = np.sort(self.in_time[:count])
        order = np.searchsorted(rows, self.in_time[:count])
        return type(self)(self.X[rows], self.y[rows], self.sessions[rows], order)

    def for_alignment(self) -> tuple[Array, Array, Array]:
        """`X`, `y` and `sessions` in the order of recording, which running alignment follows."""
        return self.X[self.in_time], self.y[self.in_time], self.sessions[self.in_time]


@dataclass(frozen=True)
class Reread:
    """One subject's epochs, read for a refit."""

    epochs: EpochSet
    are_the_sweeps: bool


def in_training_unit(epochs: EpochSet, config: ExportConfig) -> EpochSet:
    """The epochs in the unit that the model was fitted in."""
    trained = config.preprocessing.amplitude
    factor = unit_factor(readers.amplitude(epochs.X), trained, "the training epochs")
    return epochs if factor == 1 else epochs.scaled(factor)


def _data_spec(config: ExportConfig, section: dict[str, Any]) -> DataSpec:
    changes = {"subjects": None, "classes": config.classes}
    return DataSpec.model_validate(section | changes)


def _reread(config: ExportConfig, read: Reader, fingerprint: str | None) -> Reread:
    """One subject's epochs, whose fingerprint in the sweep was this."""
    spec = _data_spec(config, config.training.data)
    if config.training.uncut_data is not None and spec.window is not None:
        # The shorter window alone could keep epochs that the sweep left out.
        uncut_spec = _data_spec(config, config.training.uncut_data)
        with suppress(InputError):  # other epochs need be no longer than the model's
            whole = read(uncut_spec)
            if whole.fingerprint() == fingerprint:
                _, seconds = spec.window
                return Reread(shortened(whole, seconds, uncut_spec, read), are_the_sweeps=True)
    epochs = read(spec)
    return Reread(epochs, are_the_sweeps=epochs.fingerprint() == fingerprint)


def is_in_memory(data: Any) -> bool:
    """Whether `data` holds epochs, and does not name a folder or a file."""
    return data is not None and not isinstance(data, str | Path)


def names_subjects(data: Any) -> bool:
    """Whether `data` maps subjects' names to epochs, as opposed to being one subject's."""
    return isinstance(data, Mapping) and not ("X" in data and "y" in data)


def _from_memory(name: str, source: Any, spec: DataSpec) -> EpochSet:
    if isinstance(source, EpochSet):
        # These epochs know their classes by name, whatever events they were cut at.
        spec = spec.model_copy(update={"classes": {key: (key,) for key in spec.classes or ()}})
    return readers.from_memory(name, source, spec)


def _files_reader(config: ExportConfig, name: str, files: Sequence[str], folder: Any) -> Reader:
    folder = folder or config.training.folder
    if folder is None:
        raise InputError("this model was fitted on epochs in memory: pass them as `data`")
    base = Path(folder).expanduser().resolve()
    paths = [base / file for file in files]
    return lambda spec: readers.load_subject(name, paths, spec, base)


def _mapping_reader(name: str, person: str, data: Mapping[str, Any]) -> Reader:
    """Reads one subject of a mapping. Under `data.each_session` the mapping names people."""
    for key in (name, person):
        if key in data:
            return partial(_from_memory, name, data[key])
    raise InputError(f"this model was fitted on the epochs of {person} too, which `data` lacks")


def own_epochs(config: ExportConfig, data: Any) -> Reread:
    """The subject's epochs: those in `data`, or the config's files in their old or new folder."""
    if names_subjects(data):
        person = config.subject
        if config.training.data_spec.each_session and config.subject not in data:
            person = next((key for key in data if config.subject.startswith(f"{key}_")), person)
        read = _mapping_reader(config.subject, person, data)
    elif is_in_memory(data):
        read = partial(_from_memory, config.subject, data)
    else:
        read = _files_reader(config, config.subject, config.training.files, data)
    return _reread(config, read, config.training.fingerprint)


def other_peoples_epochs(config: ExportConfig, data: Any) -> list[Reread]:
    """The cohort's or the lenders' epochs: from `data` if it names subjects, else from files."""
    found = []
    for name, other in config.training.others.items():
        if names_subjects(data):
            read = _mapping_reader(name, other.person, data)
        elif is_in_memory(data) and config.training.folder is None:
            raise InputError(
                "this model was also fitted on other people's epochs: pass everyone's as `data`, "
                "in a mapping from the subjects' names"
            )
        else:
            folder = None if is_in_memory(data) else data
            read = _files_reader(config, name, other.files, folder)
        found.append(_reread(config, read, other.fingerprint))
    return found


def new_persons_epochs(config: ExportConfig, source: Any) -> EpochSet:
    """Someone's epochs, from memory or from their recordings, cut as the training ones were."""
    layout = config.layout
    window = (layout.tmin, layout.tmax)
    # The spec's files and sessions are those of the people that it was run on.
    changes: dict[str, Any] = {"sessions": None, "each_session": False}
    changes |= {"window": window, "resample": layout.sfreq}
    # An average of this person's own channels might not be the model's reference.
    changes["reference"] = tuple(config.preprocessing.reference) or None
    spec = _data_spec(config, config.training.data).model_copy(update=changes)
    sources = source if isinstance(source, list) else [source]
    if not all(isinstance(path, str | Path) for path in sources):
        return _from_memory("to add", source, spec)
    files = [Path(path).expanduser().resolve() for path in sources]
    spec = spec.model_copy(update={"files": None, "bids": None, "moabb": None})
    return readers.load_subject("to add", files, spec, files[0].parent)
