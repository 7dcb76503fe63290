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
from bcisearch.data.readers.mne_objects import from_epochs, from_raw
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
        # Readers are imported on demand: most need MNE or pandas, which take a second to load.
        reader = importlib.import_module(f"{__name__}.{reader_of(path)}")
        source = SourceFile(path, data, base, named or {}, training)
        recording: Recording = reader.read(source.without_markers() if data.events else source)
        if data.events or (not recording.cues and events_beside(path)):
            # Imported late, as the readers are.
            from bcisearch.data.readers.event_tables import apply_events

            apply_events(recording, source)
    recording.name = name
    return recording


def read_memory(source: Any, data: DataSpec, name: str) -> Recording:
    """A recording from an object in memory. Errors begin with `name`."""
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
            recording = from_epochs(source) if hasattr(source, "events") else from_raw(source, data)
        else:
            raise InputError(
                "expected MNE Epochs or Raw, an (X, y) pair or a mapping with X and y; "
                f"got {type(source).__name__}"
            )
    recording.name = name
    return recording


def _from_epoch_set(source: EpochSet) -> Recording:
    """An EpochSet as ready epochs. A class's name is an alias, unless it is some class's label."""
    all_labels = set().union(*source.labels.values())
    cues = []
    for at, y in enumerate(source.y):
        if y < 0:
            cues.append(Cue(at, UNLABELLED))
            continue
        name = label_text(source.classes[y])
        label, *aliases = source.labels.get(source.classes[y]) or (name,)
        if name not in all_labels:
            aliases.append(name)
        cues.append(Cue(at, label, tuple(aliases)))
    return Recording(
        n_channels=source.X.shape[1],
        n_times=source.X.shape[2],
        cues=cues,
        epochs=source.X,
        sfreq=source.sfreq,
        channels=list(source.channels),
        tmin=source.tmin,
        sessions=[source.sessions[i] for i in source.session_of] if source.sessions else None,
        session_order=source.sessions or None,
    )
