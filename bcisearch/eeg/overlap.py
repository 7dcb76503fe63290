"""Which epochs share samples, as the sliding windows of one cue do."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.eeg.epochs import EpochSet

_FEWEST_SHARED = 8  # samples; fewer could be equal by accident
_MOST_CHANNELS = 4  # that are enough to tell one moment from another
_MOST_MATCHES = 1000  # of one moment; more are a flat or repeating signal, and no window's start


def _pairs_by_time(epochs: EpochSet) -> list[tuple[int, int]]:
    """The epochs of a continuous recording that begin before the one before them has ended."""
    shortest_gap = (epochs.X.shape[2] - 0.5) / epochs.sfreq
    overlaps = (np.diff(epochs.file_index) == 0) & (np.abs(np.diff(epochs.onsets)) < shortest_gap)
    return [(earlier, earlier + 1) for earlier in np.flatnonzero(overlaps).tolist()]


def _signatures(epoch: NDArray[Any]) -> NDArray[Any]:
    """A number for each moment of an epoch. It is the same wherever the next samples are."""
    # No matrix product is used, whose rounding could depend on a sample's place in the array.
    mixed = np.zeros(epoch.shape[1])
    for number, channel in enumerate(epoch[:_MOST_CHANNELS]):
        mixed += np.sqrt(2 + number) * channel
    n_moments = len(mixed) - _FEWEST_SHARED + 1
    signatures = np.zeros(n_moments)
    for lag in range(_FEWEST_SHARED):
        signatures += np.log(2 + lag) * mixed[lag : lag + n_moments]
    return signatures


def _pairs_by_samples(X: NDArray[Any]) -> list[tuple[int, int]]:
    """The pairs of which the second begins with the very samples that the first ends with."""
    n_times = X.shape[2]
    if n_times <= _FEWEST_SHARED:
        return []
    beginning_with: dict[float, list[int]] = {}
    for number, epoch in enumerate(X):
        start = epoch[:, :_FEWEST_SHARED]
        if np.ptp(start, axis=1).any():  # padding with zeros is no shared signal
            beginning_with.setdefault(_signatures(start)[0], []).append(number)
    starts = np.array([*sorted(beginning_with), np.inf])

    pairs = []
    for first, epoch in enumerate(X):
        signatures = _signatures(epoch)
        is_a_start = starts[np.searchsorted(starts, signatures)] == signatures
        for lag in np.flatnonzero(is_a_start)[:_MOST_MATCHES]:
            for second in beginning_with[signatures[lag]][:_MOST_MATCHES]:
                if second != first and (epoch[:, lag:] == X[second, :, : n_times - lag]).all():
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
