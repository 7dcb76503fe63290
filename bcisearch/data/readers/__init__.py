"""One reader for each kind of file. All give a `Recording`."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch.data.readers.arrays import from_arrays
from bcisearch.data.recording import UNLABELLED, Cue, Recording, blame
from bcisearch.epochs import EpochSet
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

_MODULES = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz"), "mne_files"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "table"),
    ".npz": "npz",
    ".mat": "matlab",
    ".xdf": "xdf",
}
SUFFIXES = tuple(_MODULES)


@dataclass(frozen=True)
class Source:
    """A file to read, with what a reader may need to find its companions."""

    path: Path
    data: DataSpec
    base: Path
    subject: str
    training: bool
    """False for a file to predict, which need not have what the spec says of labels."""

    def without_markers(self) -> "Source":
        """For a file whose `data.markers` is a column of its BIDS events table."""
        return replace(self, data=self.data.model_copy(update={"markers": None}))


def suffix_of(path: Path) -> str:
    """The ending that tells a file's format."""
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def read_file(
    path: Path,
    data: DataSpec,
    *,
    name: str,
    base: Path = Path(),
    subject: str = "",
    training: bool = True,
) -> Recording:
    """Open a file of any supported kind. Errors begin with `name`."""
    with blame(name):
        if not path.is_file():
            raise InputError("there is no such file")
        suffix = suffix_of(path)
        if suffix in (".eeg", ".vmrk", ".fdt"):
            raise InputError(f"name the {'.set' if suffix == '.fdt' else '.vhdr'} file beside it")
        if suffix not in _MODULES:
            raise InputError(unknown("file type", suffix, SUFFIXES))
        if path.stat().st_size == 0:
            raise InputError("is empty")
        reader = importlib.import_module(f"{__name__}.{_MODULES[suffix]}")
        recording: Recording = reader.read(Source(path, data, base, subject, training))
    recording.name = name
    return recording


def read_memory(source: Any, data: DataSpec, name: str) -> Recording:
    """The same for an object in memory."""
    with blame(name):
        if isinstance(source, EpochSet):
            recording = _from_epoch_set(source)
        elif isinstance(source, Mapping):
            recording = from_arrays(source, data, in_memory=True)
        elif isinstance(source, np.ndarray):
            recording = from_arrays({"X": source}, data, in_memory=True)
        elif isinstance(source, tuple | list) and len(source) == 2:
            arrays = {"X": source[0], "y": source[1]}
            recording = from_arrays(arrays, data, in_memory=True)
        elif hasattr(source, "info") and hasattr(source, "get_data"):
            from bcisearch.data.readers.mne_objects import from_epochs, from_raw

            recording = from_epochs(source) if hasattr(source, "events") else from_raw(source, data)
        else:
            raise InputError(
                "expected MNE Epochs or Raw, an (X, y) pair or a mapping with X and y; "
                f"got {type(source).__name__}"
            )
    recording.name = name
    return recording


def _from_epoch_set(source: EpochSet) -> Recording:
    taken = {label for labels in source.labels.values() for label in labels}

    def cue(at: int, y: int) -> Cue:
        if y < 0:
            return Cue(at, UNLABELLED)
        name = source.classes[y]
        label, *others = source.labels.get(name) or (label_text(name),)
        return Cue(at, label, (*others, *{label_text(name)} - taken))

    return Recording(
        n_channels=source.X.shape[1],
        n_times=source.X.shape[2],
        cues=[cue(at, y) for at, y in enumerate(source.y)],
        epochs=source.X,
        sfreq=source.sfreq,
        channels=list(source.channels),
        tmin=source.tmin,
        sessions=[source.sessions[i] for i in source.session_of] if source.sessions else None,
        session_order=source.sessions or None,
    )
