"""Which epochs share samples, as the sliding windows of one cue do."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.eeg.epochs import EpochSet

_FEWEST_SHARED = 8  # samples; fewer could be equal by accident
_MOST_CHANNELS = 4  # that are enough to tell one moment from another
_MOST_MATCHES = 256  # an epoch, that are compared; it bounds the work on a signal that repeats


def _pairs_by_time(epochs: EpochSet) -> list[tuple[int, int]]:
    """The epochs of a continuous recording that begin before the one before them has ended."""
    shortest_gap = (epochs.X.shape[2] - 0.5) / epochs.sfreq
    overlaps = (np.diff(epochs.file_index) == 0) & (np.abs(np.diff(epochs.onsets)) < shortest_gap)
    return [(earlier, earlier + 1) for earlier in np.flatnonzero(overlaps).tolist()]


def _signatures(X: NDArray[Any]) -> NDArray[Any]:
    """A number for each epoch and moment, which is the same wherever the next samples are."""
    # No matrix product is used, whose rounding could depend on a sample's place in the array.
    mixed = np.zeros((len(X), X.shape[2]))
    for channel in range(min(X.shape[1], _MOST_CHANNELS)):
        mixed += np.sqrt(2 + channel) * X[:, channel]
    n_moments = X.shape[2] - _FEWEST_SHARED + 1
    signatures = np.zeros((len(X), n_moments))
    for lag in range(_FEWEST_SHARED):
        signatures += np.log(2 + lag) * mixed[:, lag : lag + n_moments]
    return signatures


def _pairs_by_samples(X: NDArray[Any]) -> list[tuple[int, int]]:
    """The pairs of which the second begins with the very samples that the first ends with."""
    n_times = X.shape[2]
    if n_times <= _FEWEST_SHARED:
        return []
    signatures = _signatures(X)
    # Padding with zeros is no shared signal.
    begins_flat = ~np.ptp(X[:, :_MOST_CHANNELS, :_FEWEST_SHARED], axis=2).any(axis=1)
    beginning_with: dict[float, list[int]] = {}
    for epoch in np.flatnonzero(~begins_flat).tolist():
        beginning_with.setdefault(signatures[epoch, 0], []).append(epoch)
    beginnings = np.array([*sorted(beginning_with), np.inf])
    nearest = np.searchsorted(beginnings[:-1], signatures)
    firsts, lags = np.nonzero(beginnings[nearest] == signatures)

    pairs = []
    most = _MOST_MATCHES * len(X)
    for first, lag in zip(firsts[:most].tolist(), lags[:most].tolist(), strict=True):
        for second in beginning_with[signatures[first, lag]][:_MOST_MATCHES]:
            if second != first and (X[first, :, lag:] == X[second, :, : n_times - lag]).all():
                pairs.append((first, second))
    return pairs


def overlap_groups(epochs: EpochSet) -> list[int] | None:
    """For each epoch, the first epoch of the chain of overlaps that it is in; None if none overlap.

    Continuous recordings tell by their cues' times. Epochs that came already cut tell by their
    samples, in whatever order they are stored, unless each was filtered or scaled on its own.
    """
    pairs = _pairs_by_time(epochs) if epochs.timed else _pairs_by_samples(epochs.X)
    if not pairs:
        return None
    groups = np.arange(len(epochs.y))
    for first, second in pairs:
        kept, merged = sorted((groups[first], groups[second]))
        if kept != merged:
            groups[groups == merged] = kept
    return groups.tolist()
