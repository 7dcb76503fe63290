"""Sums of x(t) x(t + τ)ᵀ over epochs, from which their covariance under any FIR filter follows."""

from functools import cached_property

import numpy as np
from scipy import fft

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import pack, packed_length

# How many numbers are handled at a time, to stay in the processor's cache.
_PRODUCTS_CHUNK = 2**16
_SAMPLES_CHUNK = 2**15


def centred(data: Array) -> Array:
    """Signals without their means over time, which is the last axis."""
    return data - data.mean(axis=-1, keepdims=True)


def fourier_parts(coefficients: Array) -> Array:
    """Complex (epochs, channels, bins) as real (epochs, bins, 2, channels)."""
    z = coefficients.swapaxes(1, 2)
    return np.stack([z.real, z.imag], axis=2)


def cross_spectra(parts: Array, rows: Array) -> Array:
    """Re Σ z zᴴ as (bins, triangle), over the epochs where `rows` is true, from `fourier_parts`."""
    _, n_bins, _, n_channels = parts.shape
    epochs = np.flatnonzero(rows)
    spectra = np.empty((n_bins, packed_length(n_channels)))
    step = max(1, _PRODUCTS_CHUNK // n_channels**2)
    for start in range(0, n_bins, step):
        # Re z zᴴ = Re z Re zᵀ + Im z Im zᵀ, so the two parts count as two more epochs.
        z = parts[epochs, start : start + step].swapaxes(0, 1)
        z = z.reshape(len(z), -1, n_channels)
        spectra[start : start + step] = pack(z.swapaxes(1, 2) @ z)
    return spectra


class LagSums:
    """The symmetric part of Σ x(t) x(t + τ)ᵀ, for centred epochs on a ring of `size` samples.

    It is the cosine transform of the cross-spectra. A ring longer than an epoch is filled with
    zeros.
    """

    def __init__(self, data: Array, n_lags: int, size: int) -> None:
        n_epochs, n_channels, _ = data.shape
        bins = np.arange(size // 2 + 1)
        self._parts = np.empty((n_epochs, len(bins), 2, n_channels))
        step = max(1, _SAMPLES_CHUNK // data[0].size)
        for start in range(0, n_epochs, step):
            coefficients = fft.rfft(centred(data[start : start + step]), size)
            self._parts[start : start + step] = fourier_parts(coefficients)
        # Every bin but 0 and the Nyquist frequency also stands for its negative frequency.
        copies = np.where((bins == 0) | (2 * bins == size), 1.0, 2.0)
        phases = 2 * np.pi * np.outer(np.arange(n_lags), bins) / size
        self._cosines = np.cos(phases) * copies / size

    @cached_property
    def _over_all(self) -> Array:
        return self._cosines @ cross_spectra(self._parts, np.ones(len(self._parts)))

    def over(self, rows: Array) -> Array:
        """The sums as (lags, triangle), over the epochs where `rows` is true."""
        if rows.all():
            return self._over_all
        # A training fold leaves out fewer epochs than it keeps, so those are taken off.
        return self._over_all - self._cosines @ cross_spectra(self._parts, ~rows)


def lag_weights(h: Array) -> Array:
    """The weight of each lag in the filtered covariance: h's autocorrelation at τ and at -τ."""
    weights = 2 * np.correlate(h, h, "full")[len(h) - 1 :]
    weights[0] /= 2
    return weights
