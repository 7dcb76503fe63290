"""The filter and reference that a signal came with, and whether a new one came with the same.

A model cannot repeat what was done before bcisearch saw its training epochs, but it can notice.
MNE states a recording's filter edges, and whether it was referenced anew. It does not state to
what, and an array states nothing, so the signal itself is looked at as well.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcisearch.data.eeg_channels import eeg_names, names_of
from bcisearch.data.recording import Recording
from bcisearch.eeg.preparation import Preparation, Upstream
from bcisearch.maths.arrays import Array

_N_STRETCHES = 4
_ZERO = 0.01
"""A mean of channels is zero below this share of a channel's size. That of 256 unrelated
channels is still 0.06."""
_STOP_BAND = 1.5  # a filter's stop band is taken to begin this factor beyond its edge
_LEAST_SHARE = 1e-3
_MORE_POWER = 30
"""A signal is unfiltered if its stop band has over `_LEAST_SHARE` of its power, and this many
times the training epochs' share."""


@dataclass(frozen=True)
class Sample:
    """A few stretches of a signal as it was given, with what its source states of it."""

    X: Array
    """(stretches, channels, times), finite. It may hold no stretch."""
    channels: Sequence[str]
    sfreq: float
    stated: Upstream


def sample_of(recording: Recording, sfreq: float, seconds: float) -> Sample:
    """Stretches of `seconds`, or ready epochs, from all over a recording's good EEG channels."""
    names = names_of(recording)
    eeg = set(eeg_names(recording))
    rows = [i for i, name in enumerate(names) if name in eeg and i not in recording.bad_channels]
    if recording.epochs is not None:
        stretches = _some(recording.epochs)
    else:
        assert recording.read is not None
        length = min(round(seconds * sfreq), recording.n_times)
        # The very start and end of a recording are often padding.
        starts = np.linspace(0, recording.n_times - length, _N_STRETCHES + 2)[1:-1].astype(int)
        stretches = np.array([recording.read(start, start + length) for start in starts.tolist()])
    channels = [names[row] for row in rows]
    return sample_of_epochs(stretches[:, rows], channels, sfreq, recording.upstream)


def sample_of_epochs(
    X: Array, channels: Sequence[str], sfreq: float, stated: Upstream | None = None
) -> Sample:
    """The sample of an array (epochs, channels, times)."""
    some = np.asarray(_some(X), dtype=float)
    finite = np.isfinite(some).all(axis=(1, 2))
    if not finite.all():
        some = some[finite]
    return Sample(some, channels, sfreq, stated or Upstream())


def _some(X: Array) -> Array:
    return X[:: max(1, len(X) // _N_STRETCHES)][:_N_STRETCHES]


def describe_upstream(sample: Sample, used: Sequence[str]) -> Upstream:
    """What is known of a training recording, of which the channels `used` are searched."""
    reference = _reference_of(sample, used)
    return replace(
        sample.stated,
        stop_band_share=_stop_band_share(sample, sample.stated),
        rereferenced=True if reference else sample.stated.rereferenced,
        reference=reference,
    )


def upstream_warnings(preparation: Preparation, given: Sample, sfreq: float) -> list[str]:
    """How epochs to predict were preprocessed otherwise than the training ones.

    `preparation` and `sfreq` are those of the training epochs.
    """
    trained = preparation.upstream
    if trained is None:
        return []
    differences = [_other_filter(trained, given, sfreq)]
    if not preparation.reference:  # setting a reference cancels any earlier one
        differences.append(_other_reference(trained, given))
    advice = "Preprocess them as the training epochs were, or expect a lower accuracy"
    return [f"{difference}. {advice}" for difference in differences if difference]


# The filter


def _other_filter(trained: Upstream, given: Sample, sfreq: float) -> str | None:
    """A sentence on how the filters differ, or None."""
    # Resampling moves the upper edge down to the Nyquist limit, which is no difference.
    nyquist = min(sfreq, given.sfreq) / 2
    before = _pass_band(trained, nyquist)
    now = _pass_band(given.stated, nyquist)
    if before is None:
        return None
    start = f"the model was trained on epochs with {_filter_name(before, nyquist)}"
    if now is not None and not np.allclose(before, now, rtol=0.01):
        return f"{start}, but these state {_filter_name(now, nyquist)}"
    if now is None and trained.stop_band_share is not None:
        share = _stop_band_share(given, trained) or 0.0
        if share > max(_LEAST_SHARE, _MORE_POWER * trained.stop_band_share):
            return f"{start}, but these have much power outside that filter's band"
    return None


def _pass_band(upstream: Upstream, nyquist: float) -> tuple[float, float] | None:
    if upstream.highpass is None or upstream.lowpass is None:
        return None
    return upstream.highpass, min(upstream.lowpass, nyquist)


def _filter_name(band: tuple[float, float], nyquist: float) -> str:
    if band == (0, nyquist):
        return "no filter"
    return f"a filter of {band[0]:g} to {band[1]:g} Hz"


def _stop_band_share(sample: Sample, edges: Upstream) -> float | None:
    """The share of the sample's power in the stop bands of a filter. None if it has none there."""
    band = _pass_band(edges, math.inf)
    if band is None or not sample.X.size:
        return None
    n_times = sample.X.shape[-1]
    centred = sample.X - sample.X.mean(axis=-1, keepdims=True)
    power = np.abs(np.fft.rfft(centred * np.hanning(n_times))) ** 2
    frequencies = np.fft.rfftfreq(n_times, 1 / sample.sfreq)
    spectrum = power.sum(axis=(0, 1))
    stopped = (frequencies < band[0] / _STOP_BAND) | (frequencies > band[1] * _STOP_BAND)
    if not stopped.any() or not spectrum.sum():
        return None
    return float(f"{spectrum[stopped].sum() / spectrum.sum():.3g}")


# The reference


def _other_reference(trained: Upstream, given: Sample) -> str | None:
    """A sentence on how the references differ, or None."""
    can_be_checked = bool(trained.reference) and set(trained.reference) <= set(given.channels)
    if can_be_checked:
        differs = _mean_is_zero(given, trained.reference) is False
    elif _mean_is_zero(given, given.channels):
        # An average, and not that of the training channels. It may be the reference that the
        # training epochs had if that could not be found, as when channels were dropped since.
        differs = bool(trained.reference) or not trained.rereferenced
    else:
        differs = {trained.rereferenced, given.stated.rereferenced} == {True, False}
    if not differs:
        return None
    name = _reference_name(trained)
    return f"the model was trained on epochs with {name}, but these have another"


def _reference_name(upstream: Upstream) -> str:
    if len(upstream.reference) > 2:
        return f"the average of {len(upstream.reference)} channels as their reference"
    if upstream.reference:
        return f"the reference {' and '.join(upstream.reference)}"
    return "a reference that was set in MNE" if upstream.rereferenced else "the recorded reference"


def _reference_of(sample: Sample, used: Sequence[str]) -> list[str]:
    """The channels whose mean is zero: all, the used ones, one or a pair. Empty if none."""
    for channels in (sample.channels, used):
        if set(channels) <= set(sample.channels) and _mean_is_zero(sample, channels):
            return list(channels)
    # Unless the source says that it was referenced anew, a flat channel is only a dead one.
    if not sample.stated.rereferenced or not sample.X.size:
        return []
    signal = _centred(sample)
    products = signal @ signal.T
    negligible = _ZERO**2 * np.median(products.diagonal())
    for size in (1, 2):
        for rows in itertools.combinations(range(len(signal)), size):
            if products[np.ix_(rows, rows)].sum() < negligible:
                return [sample.channels[row] for row in rows]
    return []


def _mean_is_zero(sample: Sample, channels: Sequence[str]) -> bool | None:
    """Whether these channels add up to nothing. None if the sample cannot tell."""
    if not sample.X.size:
        return None
    signal = _centred(sample)
    typical_power = np.median(np.einsum("ct,ct->c", signal, signal))
    if not typical_power:
        return None
    wanted = set(channels)
    weights = np.array([name in wanted for name in sample.channels]) / len(wanted)
    mean = weights @ signal
    return bool(mean @ mean < _ZERO**2 * typical_power)


def _centred(sample: Sample) -> Array:
    """(channels, times): the stretches one after another, each without its offsets."""
    centred = sample.X - sample.X.mean(axis=-1, keepdims=True)
    return centred.transpose(1, 0, 2).reshape(len(sample.channels), -1)
