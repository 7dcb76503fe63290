"""Sums of x(t) x(t + τ)ᵀ over epochs, from which their covariance under any FIR filter follows."""

from functools import cached_property

import numpy as np
from scipy import fft

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import pack


def cross_spectra(parts: Array, rows: Array) -> Array:
    """Re Σ z zᴴ over the epochs where `rows` is true, packed, from `fourier_parts`."""
    (_, n_bins, _, size), chosen = parts.shape, np.flatnonzero(rows)
    out = np.empty((n_bins, size * (size + 1) // 2))
    step = max(1, 2**16 // size**2)
    for start in range(0, n_bins, step):
        z = parts[chosen, start : start + step].swapaxes(0, 1)
        z = z.reshape(len(z), -1, size)
        out[start : start + step] = pack(z.swapaxes(1, 2) @ z)
    return out


def fourier_parts(coefficients: Array) -> Array:
    """Complex (epochs, channels, bins) as real (epochs, bins, 2, channels)."""
    z = coefficients.swapaxes(1, 2)
    return np.stack([z.real, z.imag], axis=2)


class LagSums:
    """The symmetric part of Σ x(t) x(t + τ)ᵀ, for centred epochs on a ring of `size` samples."""

    def __init__(self, data: Array, n_lags: int, size: int) -> None:
        bins = np.arange(size // 2 + 1)
        self._parts = np.empty((len(data), len(bins), 2, data.shape[1]))
        step = max(1, 2**15 // data[0].size)
        for start in range(0, len(data), step):
            coefficients = fft.rfft(centred(data[start : start + step]), size)
            self._parts[start : start + step] = fourier_parts(coefficients)
        twice = np.where((bins == 0) | (2 * bins == size), 1.0, 2.0)
        self._cosines = np.cos(2 * np.pi * np.outer(np.arange(n_lags), bins) / size) * twice / size

    @cached_property
    def _total(self) -> Array:
        return self._cosines @ cross_spectra(self._parts, np.ones(len(self._parts)))

    def over(self, rows: Array) -> Array:
        """(lags, triangle), over the epochs where `rows` is true: all, less the others."""
        if rows.all():
            return self._total
        return self._total - self._cosines @ cross_spectra(self._parts, ~rows)


def centred(data: Array) -> Array:
    return data - data.mean(axis=-1, keepdims=True)


def lag_weights(h: Array) -> Array:
    """The weight of each lag in the filtered covariance: h's autocorrelation, both signs."""
    weights = 2 * np.correlate(h, h, "full")[len(h) - 1 :]
    weights[0] /= 2
    return weights
