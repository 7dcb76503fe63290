"""Stages that see one epoch and no label: channels, band-pass filter, crop and covariance."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import signal

from bcisearch.eeg.channels import pick
from bcisearch.errors import InputError
from bcisearch.maths.covariance import diagonal, multiplicity, pack, packed_products, side
from bcisearch.methods.description import Description, band_name
from bcisearch.methods.parameters import BandValue
from bcisearch.methods.stages import Array, Signals, Stage, State

ChannelSet = str | tuple[str, ...]
_CHUNK = 2**17  # samples filtered at a time, to stay in the processor's cache


def select_channels(x: Signals, *, channels: ChannelSet) -> Signals:
    """The epochs with just these channels."""
    if channels == "all":
        return x
    picks = pick(x.channels, channels)
    names = tuple(x.channels[i] for i in picks)
    return replace(x, data=np.take(x.data, picks, axis=1), channels=names)


def _show_channels(view: Description, state: State, *, channels: ChannelSet) -> None:
    view.channels = tuple(view.channels[i] for i in pick(view.channels, channels))


@lru_cache(maxsize=4096)
def design_filter(band: BandValue, sfreq: float, design: str = "butterworth") -> Array | None:
    """Second-order sections, or None for no filter. An edge at 0 or past Nyquist is left open."""
    low, high = band
    nyquist = sfreq / 2
    if low >= nyquist:
        raise InputError(f"the band {band_name(band)} lies past the Nyquist limit, {nyquist:g} Hz")
    if design == "chebyshev2" and low > 0 and high < nyquist:
        stop = (max(low - 2, low / 2), min(high + 2, (high + nyquist) / 2))
        order, edges = signal.cheb2ord(band, stop, gpass=3, gstop=30, fs=sfreq)
        return signal.cheby2(order, 30, edges, "bandpass", fs=sfreq, output="sos")
    if high >= nyquist:
        return signal.butter(4, low, "highpass", fs=sfreq, output="sos") if low > 0 else None
    if low <= 0:
        return signal.butter(4, high, "lowpass", fs=sfreq, output="sos")
    return signal.butter(4, band, "bandpass", fs=sfreq, output="sos")


def zero_phase(data: Array, sos: Array | None) -> Array:
    """Filter each epoch forward and backward on its own, after removing its offset."""
    out = np.empty(data.shape)
    step = max(1, _CHUNK // data[0].size)
    for start in range(0, len(data), step):
        part = data[start : start + step]
        part = part - part.mean(axis=-1, keepdims=True)
        if sos is not None:
            usual_padding = 3 * (2 * len(sos) + 1)
            padding = None if part.shape[-1] > usual_padding else part.shape[-1] - 1
            part = signal.sosfiltfilt(sos, part, padlen=padding)
        out[start : start + step] = part
    return out


def response(view: Description, sos: Array | None) -> Array:
    """The amplitude response of a filter that is run forward and backward."""
    if sos is None:
        return np.ones_like(view.frequencies)
    return np.abs(signal.sosfreqz(sos, view.frequencies, fs=view.sfreq)[1]) ** 2


def band_pass(x: Signals, *, band: BandValue) -> Signals:
    """The epochs after a zero-phase Butterworth filter."""
    return replace(x, data=zero_phase(x.data, design_filter(band, x.sfreq)))


def _show_band(view: Description, state: State, *, band: BandValue) -> None:
    view.responses = {band_name(band): response(view, design_filter(band, view.sfreq))}


def crop(x: Signals, *, t1: float, t2: float) -> Signals:
    """Keep the samples from t1 up to, but without, t2."""
    start, stop = (round((t - x.tmin) * x.sfreq) for t in (t1, t2))
    return replace(x, data=x.data[..., start:stop], tmin=x.tmin + start / x.sfreq)


def _show_crop(view: Description, state: State, *, t1: float, t2: float) -> None:
    view.span = (t1, t2)


def covariances(x: Signals) -> Signals:
    """Each epoch's centred covariance, as (epochs, 1, packed triangle)."""
    return replace(x, data=packed_products(x.data, centre=True)[:, np.newaxis])


def shrink_each(packed: Array, n_times: int, normalize: str, shrinkage: float | str) -> Array:
    """Packed covariances, each shrunk on its own towards its mean eigenvalue.

    "oas" is the oracle approximating shrinkage, in the form that scikit-learn gives it.
    """
    size = side(packed)
    if normalize == "trace":  # Kumar et al. (2017), eq. 7
        traces = diagonal(packed).sum(axis=-1, keepdims=True)
        packed = packed / np.maximum(traces, np.finfo(float).tiny)
    mean = diagonal(packed).mean(axis=-1, keepdims=True)
    if isinstance(shrinkage, str):
        mean_square = (packed**2 @ multiplicity(size))[..., np.newaxis] / size**2
        spread = (n_times + 1) * (mean_square - mean**2 / size)
        estimate = np.divide(mean_square + mean**2, spread, np.ones_like(mean), where=spread > 0)
        gamma = np.minimum(estimate, 1)
    else:
        gamma = shrinkage
    return (1 - gamma) * packed + gamma * mean * pack(np.eye(size))


def shrunk_covariances(x: Signals, *, normalize: str, shrinkage: float | str) -> Array:
    """Each epoch's shrunk covariance, as (epochs, packed triangle)."""
    return shrink_each(covariances(x).data[:, 0], x.data.shape[2], normalize, shrinkage)


CHANNELS = Stage("channels", select_channels, show=_show_channels)
BAND_PASS = Stage("band_pass", band_pass, show=_show_band)
CROP = Stage("crop", crop, show=_show_crop)
COVARIANCES = Stage("covariances", covariances)
SHRUNK_COVARIANCES = Stage("shrunk_covariances", shrunk_covariances)
