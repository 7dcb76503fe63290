"""Power over time and frequency, and how it differs between the classes over the motor cortex."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths.arrays import Array

SITES = {"C3": (-0.4, 0.0), "Cz": (0.0, 0.0), "C4": (0.4, 0.0)}
_NEAR = 0.25  # head radii: a neighbour in the 10-10 system may stand in for a site
_BOTTOM, _TOP = 2.0, 40.0
_BLUR_HZ, _BLUR_SECONDS = 1.0, 0.2
_TINY = np.finfo(float).tiny


def spectrogram(
    signals: Array, sfreq: float, top: float, fineness: int = 2
) -> tuple[Array, Array, Array]:
    """The power of `signals` (epochs, times) under a sliding Hann window of half a second.

    Returns the frequencies up to `top`, the frames' centres in seconds from the first sample, and
    the power (epochs, frequencies, frames).
    """
    length = max(2, min(round(sfreq / 2), signals.shape[1] // 2))
    hop = max(1, (signals.shape[1] - length) // (30 * fineness))
    frames = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)[:, ::hop]
    frames = frames - frames.mean(axis=2, keepdims=True)
    spectra = np.fft.rfft(frames * np.hanning(length + 2)[1:-1], 2 * fineness * length)
    frequencies = np.fft.rfftfreq(2 * fineness * length, 1 / sfreq)
    shown = frequencies <= top
    times = (np.arange(frames.shape[1]) * hop + (length - 1) / 2) / sfreq
    return frequencies[shown], times, (np.abs(spectra[..., shown]) ** 2).swapaxes(1, 2)


def change_from_mean(power: Array) -> Array:
    """The epochs' mean power (frequencies, frames), in dB from each frequency's mean over time.

    This is the event-related spectral perturbation of Koldovský et al. (2012), Fig. 1.
    """
    mean = power.mean(axis=0) + _TINY
    return 10 * np.log10(mean / mean.mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class ClassPower:
    """How the classes differ in power at C3, Cz and C4, over time and frequency."""

    frequencies: Array
    times: Array
    """From the cue."""
    decibels: Array
    """(classes, SITES, frequencies, times): each class's mean log power less the mean of the other
    classes'. NaN at a site that has no channel."""


def _blur(axis: Array, width: float) -> Array:
    """The matrix of a Gaussian mean along an axis."""
    weights = np.exp(-0.5 * ((axis[:, np.newaxis] - axis) / width) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


def _site_channels(positions: Array) -> dict[int, int]:
    """For each of `SITES` that has one, by its number, the channel that stands for it."""
    distances = np.linalg.norm(positions[:, np.newaxis] - list(SITES.values()), axis=2)
    distances = np.nan_to_num(distances, nan=np.inf)
    channels = {}
    for site, channel in enumerate(distances.argmin(axis=0)):
        is_nearest_site = distances[channel].argmin() == site
        if distances[channel, site] <= _NEAR and is_nearest_site:
            channels[site] = channel
    return channels


def class_power(epochs: EpochSet) -> ClassPower | None:
    """A subject's class differences; None without a channel near any site."""
    n_classes = len(epochs.classes)
    maps = {}
    for site, channel in _site_channels(epochs.positions).items():
        frequencies, times, power = spectrogram(epochs.X[:, channel], epochs.sfreq, _TOP, 1)
        shown = frequencies >= min(_BOTTOM, frequencies[-1])
        blurred = _blur(frequencies, _BLUR_HZ)[shown] @ power @ _blur(times, _BLUR_SECONDS).T
        frequencies = frequencies[shown]
        # Averaging logarithms keeps one artifact from ruling its class.
        level = 10 * np.log10(blurred + _TINY)
        means = np.array([level[epochs.y == label].mean(axis=0) for label in range(n_classes)])
        # The factor turns the difference from all classes' mean into that from the others'.
        maps[site] = (means - means.mean(axis=0)) * n_classes / (n_classes - 1)
    if not maps:
        return None
    decibels = np.full((n_classes, len(SITES), len(frequencies), len(times)), np.nan, np.float16)
    for site, values in maps.items():
        decibels[:, site] = values
    return ClassPower(frequencies, epochs.tmin + times, decibels)


def _resampling(new: Array, old: Array) -> Array:
    """The matrix (new, old) of linear interpolation."""
    return np.array([np.interp(new, old, column) for column in np.eye(len(old))]).T


def mean_power(subjects: Sequence[ClassPower]) -> ClassPower:
    """The mean of subjects with the same classes, on the times and frequencies that all have."""
    first = subjects[0]
    start = max(subject.times[0] for subject in subjects)
    end = min(subject.times[-1] for subject in subjects)
    top = min(subject.frequencies[-1] for subject in subjects)
    times = np.linspace(start, end, len(first.times))
    frequencies = first.frequencies[first.frequencies <= top]

    maps = []
    for subject in subjects:
        in_frequency = _resampling(frequencies, subject.frequencies)
        in_time = _resampling(times, subject.times)
        maps.append(in_frequency @ subject.decibels @ in_time.T)
    # A subject may lack a site. This is np.nanmean, without its warning where all of them do.
    counts = np.isfinite(maps).sum(axis=0)
    decibels = np.nansum(maps, axis=0) / np.where(counts, counts, np.nan)
    return ClassPower(frequencies, times, decibels)
