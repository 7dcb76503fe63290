"""One reader for each kind of file. All give a `Recording`."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch.data.messages import blame
from bcisearch.data.readers.arrays import from_arrays
from bcisearch.data.readers.companions import events_beside
from bcisearch.data.readers.formats import reader_of
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.recording import UNLABELLED, Cue, Recording
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text


def read_file(
    path: Path,
    data: DataSpec,
    *,
    name: str,
    base: Path = Path(),
    named: Mapping[str, str] | None = None,
    training: bool = True,
) -> Recording:
    """Open a file of any supported kind. Errors begin with `name`."""
    with blame(name):
        reader = importlib.import_module(f"{__name__}.{reader_of(path)}")
        source = SourceFile(path, data, base, named or {}, training)
        recording: Recording = reader.read(source.without_markers() if data.events else source)
        if data.events or (not recording.cues and events_beside(path)):
            importlib.import_module(f"{__name__}.event_tables").apply_events(recording, source)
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
