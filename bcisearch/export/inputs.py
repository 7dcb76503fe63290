"""From what a user gives a model to the epochs that its estimator takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch import data as readers
from bcisearch.data.preprocessing import Preprocessor
from bcisearch.data.readers import read_memory
from bcisearch.data.rejection import over_limit
from bcisearch.data.units import unit_factor
from bcisearch.data.upstream import Sample, sample_of, sample_of_epochs, upstream_warnings
from bcisearch.eeg.channels import pick
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.export.config import ExportConfig
from bcisearch.methods.stages import Array
from bcisearch.spec import DataSpec


@dataclass(frozen=True)
class Batch:
    """Epochs that have been preprocessed as the training ones were."""

    X: Array
    """With the estimator's channels, in the unit of its training epochs."""
    over_limit: Array
    """For each, whether it is over `data.max_amplitude`."""
    warnings: Sequence[str] = ()
    unit_factor: float | None = None
    """What epochs from memory were multiplied by."""


def batch_from_file(
    config: ExportConfig, path: str | Path, cues: Sequence[str]
) -> tuple[Batch, EpochSet]:
    """A recording's epochs for the estimator, and the same with their onsets, labels and notes."""
    data = config.training.data_spec
    epochs = readers.load_for_prediction(
        path, data, cues=cues, amplitude=config.preprocessing.amplitude, **_how_to_cut(config)
    )
    return _batch(config, epochs.X), epochs


def batch_from_memory(config: ExportConfig, given: Any, factor: float | None = None) -> Batch:
    """From an array or an MNE object. `factor` converts its unit, if that is known already."""
    if isinstance(given, np.ndarray | list):
        X, sample = _from_array(config, np.asarray(given, dtype=float))
    else:
        X, sample = _from_object(config, given)
    if factor is None:
        trained = config.preprocessing.amplitude
        factor = unit_factor(readers.amplitude(X), trained, "the training epochs")
    warnings = upstream_warnings(config.preparation, sample, config.preprocessing.sfreq)
    return replace(_batch(config, X * factor), warnings=warnings, unit_factor=factor)


def _from_object(config: ExportConfig, given: Any) -> tuple[Array, Sample]:
    """The preprocessed epochs of an MNE object, and a sample of them as they were given."""
    epochs = readers.from_memory_for_prediction(given, DataSpec(), **_how_to_cut(config))
    recording = read_memory(given, DataSpec(), "epochs")
    seconds = epochs.X.shape[2] / epochs.sfreq
    return epochs.X, sample_of(recording, recording.sfreq or epochs.sfreq, seconds)


def _from_array(config: ExportConfig, X: Array) -> tuple[Array, Sample]:
    """The preprocessed epochs of an array, and a sample of them as they were given."""
    if X.ndim == 2:
        X = X[np.newaxis]
    if X.ndim != 3 or not X.size:
        raise InputError(f"X must be (epochs, channels, times), not of shape {X.shape}")
    names = _channels_of_array(config, X.shape[1])
    wanted = config.prepared_channels
    sfreq = config.preprocessing.sfreq
    sample = sample_of_epochs(X, names, sfreq)
    preprocessor = Preprocessor.of(config.preparation, names, wanted, sfreq)
    if preprocessor is not None:
        X = np.array([preprocessor(epoch) for epoch in X])
    else:
        X = _with_channels(X, names, wanted)
    return X, sample


def _channels_of_array(config: ExportConfig, n_channels: int) -> list[str]:
    """An array's channels, told by their number: all that were recorded, or the needed ones."""
    for names in (config.recorded_channels, config.needed_channels):
        if n_channels == len(names):
            return names
    needed = config.needed_channels
    raise InputError(
        f"X has {n_channels} channels, where {len(needed)} are expected: {', '.join(needed)}"
    )


def _how_to_cut(config: ExportConfig) -> dict[str, Any]:
    """The readers' arguments for epochs like the training ones."""
    return {
        "channels": config.prepared_channels,
        "classes": config.classes,
        "sfreq": config.preprocessing.sfreq,
        "tmin": config.preprocessing.tmin,
        "n_times": config.preprocessing.n_times,
        "preparation": config.preparation,
    }


def _batch(config: ExportConfig, X: Array) -> Batch:
    """The batch of finished epochs that have the config's `prepared_channels`."""
    is_over = over_limit(X, config.preparation)
    return Batch(_with_channels(X, config.prepared_channels, config.channels), is_over)


def _with_channels(X: Array, names: list[str], wanted: list[str]) -> Array:
    """`X`, whose channels are `names`, with just the `wanted` ones."""
    return X if names == wanted else X[:, _rows_of(tuple(names), tuple(wanted))]


@lru_cache(maxsize=16)
def _rows_of(names: tuple[str, ...], wanted: tuple[str, ...]) -> list[int]:
    """The places of the wanted channels among `names`.

    Kept, since matching the names would be a good part of a live epoch's time.
    """
    return pick(names, wanted)
