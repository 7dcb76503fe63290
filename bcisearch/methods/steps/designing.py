"""What the families share that design a filter or a window from the epochs themselves."""

from typing import Any

import numpy as np

from bcisearch.maths.weighted import Weights
from bcisearch.methods.parameters import BandValue, Choice, param
from bcisearch.methods.stages import Array, Signals
from bcisearch.methods.steps.spatial import VARIANCE_FLOOR

TARGETS = {"first": (0,), "second": (1,), "both": (0, 1)}
"""For each value of `target`, the classes for which a design is made."""
RHYTHMS = {"mu": (9.0, 13.0), "beta": (18.0, 24.0)}
"""The pass bands, in Hz, from which the design of a FIR filter can start."""


def target_param() -> Any:
    doc = "the class c of the criterion; both: design for each class and keep the better result"
    return param("both", Choice(*TARGETS), doc)


def rhythm_band(rhythm: str, band: BandValue, sfreq: float) -> BandValue:
    """A rhythm's edges in cycles a sample. Where `band` leaves it out, the nearest stretch."""
    low, high = RHYTHMS[rhythm]
    bottom, top = band[0], min(band[1], sfreq / 2)
    width = min(high - low, top - bottom)
    low = min(max(low, bottom), top - width)
    return low / sfreq, (low + width) / sfreq


def tap_count(x: Signals, filter_length: float) -> int:
    """A FIR filter's number of taps. It spans `filter_length` seconds, or at most half the crop."""
    return max(2, min(round(filter_length * x.sfreq), x.data.shape[2] // 2) + 1)


def equalised(data: Array, traces: Array) -> Array:
    """The epochs, scaled so that each has the mean of their `traces`."""
    mean = traces.mean()
    gains = np.sqrt(mean / np.maximum(traces, VARIANCE_FLOOR * mean + np.finfo(float).tiny))
    return data * gains[:, np.newaxis, np.newaxis]


def with_weights(data: Array, y: Array, weights: Weights) -> Array:
    """The epochs, scaled so that a class's plain mean of covariances is its weighted mean."""
    if weights is None:
        return data
    class_means = np.bincount(y, weights) / np.bincount(y)
    return data * np.sqrt(weights / class_means[y])[:, np.newaxis, np.newaxis]


def class_epochs(x: Signals, y: Array, normalize: str, weights: Weights = None) -> list[Array]:
    """A copy of each class's epochs, scaled for `normalize` and for their weights."""
    data = x.data
    if normalize == "trace":
        data = equalised(data, data.var(axis=2).sum(axis=1))
    data = with_weights(data, y, weights)
    return [data[y == c] for c in range(2)]
