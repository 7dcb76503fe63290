"""What two figures need from the signals. A worker measures it, and the store keeps it."""

import io
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from bcisearch.analysis.power import change_from_mean, spectrogram
from bcisearch.eeg.chronology import chronology
from bcisearch.eeg.epochs import EpochSet
from bcisearch.figures.inputs import Fitted
from bcisearch.maths.arrays import Array
from bcisearch.methods import Family

FILE = "examples.npz"
"""It lies beside a method's figures."""

# Epochs a class. Applying a model is the slow part, and a filter bank is the slowest model.
_MOST_SCATTERED, _MOST_SCATTERED_OF_BANK, _MOST_CLEANED = 60, 20, 30
_FEWEST_BANDS_OF_BANK = 6
_MOST_CLASSES = 4
_HAND_AREAS = ((-0.4, 0.0), (0.4, 0.0))  # C3 and C4


@dataclass(frozen=True)
class TopFeatures:
    """The one or two features that separate the classes best, on some training epochs."""

    epochs: Array
    """The epochs' numbers."""
    values: Array
    """(epochs, features)."""
    names: Array
    n_features: Array
    """How many the model has in all."""


@dataclass(frozen=True)
class CleaningPower:
    """Power over time and frequency, before UBSS cleaning and after it."""

    decibels: Array
    """(before and after, columns, frequencies, times), from each frequency's mean over time."""
    frequencies: Array
    times: Array
    titles: Array
    """Each column's channel and class."""
    n_epochs: Array


@dataclass(frozen=True)
class Examples:
    """A model's effect on some of its training epochs."""

    features: TopFeatures | None = None
    cleaning: CleaningPower | None = None

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {}
        for name, part in vars(self).items():
            if part is not None:
                arrays |= {f"{name}.{key}": value for key, value in vars(part).items()}
        file = io.BytesIO()
        np.savez(file, **arrays)
        return file.getvalue()


def read_examples(folder: Path) -> Examples:
    """From a method's folder of figures. Empty where the file is missing or damaged."""
    parts: dict[str, Any] = {}
    try:
        with (folder / FILE).open("rb") as file, np.load(file, allow_pickle=False) as stored:
            for name, kind in (("features", TopFeatures), ("cleaning", CleaningPower)):
                keys = [f"{name}.{field.name}" for field in fields(kind)]
                if set(keys) <= set(stored.files):
                    parts[name] = kind(*(stored[key] for key in keys))
    except (OSError, ValueError, EOFError, BadZipFile):
        return Examples()
    return Examples(**parts)


def _sample(epochs: EpochSet, per_class: int, aligned: bool) -> Array:
    """The numbers of about `per_class` epochs a class, evenly spaced in the recording.

    An aligned model gets the first session's first ones, which it sees as it did in training.
    """
    if aligned:
        rows = chronology(epochs.files, epochs.file_index, epochs.session_index)
        in_first_session = epochs.session_of[rows] == epochs.session_of[rows[0]]
        return rows[in_first_session][: per_class * len(epochs.classes)]
    chosen = []
    for label in range(len(epochs.classes)):
        members = np.flatnonzero(epochs.y == label)
        spaced = np.linspace(0, len(members) - 1, min(per_class, len(members)))
        chosen.append(members[spaced.round().astype(int)])
    return np.concatenate(chosen)


def _top_features(model: Family, fitted: Fitted, epochs: EpochSet) -> TopFeatures:
    """Those whose class means lie the most standard deviations apart."""
    is_bank = len(fitted.description.groups) >= _FEWEST_BANDS_OF_BANK
    per_class = _MOST_SCATTERED_OF_BANK if is_bank else _MOST_SCATTERED
    rows = _sample(epochs, per_class, fitted.aligned)
    values, y = model.transform(epochs.X[rows]), epochs.y[rows]
    class_means = [values[y == label].mean(axis=0) for label in np.unique(y)]
    deviation = values.std(axis=0)
    separation = np.ptp(class_means, axis=0) / np.where(deviation > 0, deviation, np.inf)
    top = np.argsort(-separation, kind="stable")[:2]

    n_features = values.shape[1]
    names = fitted.description.features
    if len(names) != n_features:
        names = [f"feature {k + 1}" for k in range(n_features)]
    return TopFeatures(rows, values[:, top], np.array(names)[top], np.array(n_features))


def _hand_channels(positions: Array) -> list[int]:
    """Those nearest to C3 and C4, or else the first and the last."""
    if np.isfinite(positions).any():
        distances = np.linalg.norm(positions[:, np.newaxis] - _HAND_AREAS, axis=2)
        left, right = np.nanargmin(distances, axis=0)
        if left != right:
            return [left, right]
    return [0, len(positions) - 1]


def _cleaning_power(model: Family, fitted: Fitted, epochs: EpochSet) -> CleaningPower:
    """Fig. 1 of Koldovský et al. (2012), for both hand areas and each class."""
    rows = _sample(epochs, _MOST_CLEANED, fitted.aligned)
    before, after = model.before_and_after_cleaning(epochs.X[rows])
    y = epochs.y[rows]
    low, high = model.settings_["band"]
    titles, columns = [], []
    for channel in _hand_channels(fitted.positions):
        for label in np.unique(y)[:_MOST_CLASSES]:
            titles.append(f"{before.channels[channel]}, {epochs.classes[label]}")
            column = []
            for signals in (before, after):
                own = signals.data[y == label, channel]
                frequencies, times, power = spectrogram(own, signals.sfreq, high)
                in_band = frequencies >= min(low, frequencies[-1])
                column.append(change_from_mean(power[:, in_band]))
            columns.append(column)
    return CleaningPower(
        decibels=np.swapaxes(columns, 0, 1).astype(np.float16),
        frequencies=frequencies[in_band],
        times=before.tmin + times,
        titles=np.array(titles),
        n_epochs=np.array(len(rows)),
    )


def measure_examples(model: Family, fitted: Fitted, epochs: EpochSet) -> Examples:
    """Apply a model to some of the epochs that it was fitted on."""
    cleaning = None
    if model.settings_["clean"] == "ubss":
        cleaning = _cleaning_power(model, fitted, epochs)
    return Examples(_top_features(model, fitted, epochs), cleaning)
