"""Class covariances of FIR-filtered epochs, without filtering the epochs.

Close an epoch into a ring, and filter it all the way round. The sum of y yᵀ is then the ring's
lag covariances, weighted by the autocorrelation of h. The few outputs that straddle the seam
are filtered directly and taken off, which leaves those that Higashi & Tanaka (2013, eq. 3) keep.
"""

import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, linalg

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import diagonal, pack, quadratic_forms, unpack
from bcisearch.maths.fir import filtered_blocks, runs


def cross_spectra(coefficients: Array) -> Array:
    """Re Σ z zᴴ over the epochs, packed, for Fourier coefficients (bins, epochs, channels)."""
    size = coefficients.shape[2]
    out = np.empty((len(coefficients), size * (size + 1) // 2))
    step = max(1, 2**15 // size**2)
    for start in range(0, len(out), step):
        z = coefficients[start : start + step]
        parts = np.concatenate([z.real, z.imag], axis=1)
        out[start : start + step] = pack(parts.swapaxes(1, 2) @ parts)
    return out


class LagSums:
    """The symmetric part of Σ x(t) x(t + τ)ᵀ, for centred epochs on a ring of `size` samples."""

    def __init__(self, data: Array, n_lags: int, size: int) -> None:
        self._coefficients = np.empty((size // 2 + 1, *data.shape[:2]), dtype=complex)
        for i, epoch in enumerate(data):
            self._coefficients[:, i] = fft.rfft(epoch - epoch.mean(axis=1, keepdims=True), size).T
        bins = np.arange(len(self._coefficients))
        twice = np.where((bins == 0) | (2 * bins == size), 1.0, 2.0)
        self._cosines = np.cos(2 * np.pi * np.outer(np.arange(n_lags), bins) / size) * twice / size

    @cached_property
    def _total(self) -> Array:
        return self._cosines @ cross_spectra(self._coefficients)

    def over(self, rows: Array) -> Array:
        """(lags, triangle), over the epochs where `rows` is true: all, less the others."""
        if rows.all():
            return self._total
        return self._total - self._cosines @ cross_spectra(self._coefficients[:, ~rows])


def lag_weights(h: Array) -> Array:
    """The weight of each lag in the filtered covariance: h's autocorrelation, both signs."""
    weights = 2 * np.correlate(h, h, "full")[len(h) - 1 :]
    weights[0] /= 2
    return weights


def _delay_moments(s: Array, n_taps: int) -> tuple[Array, Array]:
    """Σ a aᵀ and each column's Σ a, over the vectors a of `n_taps` successive rows of s.

    Moving both taps on by one moves the stretch by one, so each diagonal of Σ a aᵀ is its first
    entry plus a running sum of the products that enter and leave at the stretch's ends.
    """
    count, flat = len(s) - n_taps + 1, s.ravel()
    shape, strides = (n_taps, count * s.shape[1]), (s.shape[1] * flat.itemsize, flat.itemsize)
    shifted = np.ndarray(shape, flat.dtype, flat, strides=strides)
    leaving, entering = s[: n_taps - 1], s[count:]
    steps = np.zeros((n_taps + 1, n_taps))
    steps[0] = np.vecdot(shifted, shifted[0])
    steps[1:-1, 1:] = entering @ entering.T - leaving @ leaving.T
    # Read in rows that are one entry longer, the diagonals are columns.
    upper = steps.reshape(n_taps, -1).cumsum(axis=0).reshape(-1, n_taps)[:-1]
    above = np.arange(n_taps)[:, np.newaxis] <= np.arange(n_taps)
    sums = np.concatenate([s[:count].sum(axis=0, keepdims=True), entering - leaving]).cumsum(axis=0)
    return np.where(above, upper, upper.T)[::-1, ::-1], sums[::-1]


class FilteredClass:
    """One class's epochs, answering CSTFP's eqs. 12 and 14 for any filter and window."""

    def __init__(self, data: Array, n_taps: int) -> None:
        n_epochs, self.n_channels, n_times = data.shape
        self.n_taps, self.n_outputs = n_taps, n_times - n_taps + 1
        self._data, self._rows = data, np.ones(n_epochs, dtype=bool)
        size = fft.next_fast_len(n_times)
        self._sums = LagSums(data, n_taps, size)
        self._offsets = data.mean(axis=2)
        ends = data[..., 1 - n_taps :], data[..., : n_taps - 1]
        tail, head = (end.transpose(2, 0, 1) - self._offsets for end in ends)
        self._seams = np.concatenate([tail, np.zeros((size - n_times, *head.shape[1:])), head])

    def among(self, rows: Array) -> Self:
        """Only the epochs where `rows` is true, as in a fold. They share what is computed."""
        subset = copy.copy(self)
        subset._rows = rows
        for name in ("x", "_lags", "_seam"):
            vars(subset).pop(name, None)
        return subset

    @cached_property
    def x(self) -> Array:
        """The centred epochs as (times, epochs, channels), where a stretch of time is one block."""
        chosen = np.flatnonzero(self._rows)
        x = np.empty((self._data.shape[2], len(chosen), self.n_channels))
        for i, row in enumerate(chosen):
            np.subtract(self._data[row].T, self._offsets[row], out=x[:, i])
        return x

    @cached_property
    def _lags(self) -> Array:
        return self._sums.over(self._rows)

    @cached_property
    def _seam(self) -> Array:
        return np.compress(self._rows, self._seams, axis=1)

    @property
    def covariance(self) -> Array:
        """Of the unfiltered epochs."""
        return unpack(self._lags[0]) / (self._data.shape[2] * self._rows.sum())

    def _inputs(self, x: Array, mask: Array) -> list[Array]:
        return [x[start : stop + self.n_taps - 1] for start, stop in runs(mask)]

    def _output_moments(self, h: Array, stretches: list[Array]) -> tuple[Array, Array]:
        """Σ y yᵀ and each epoch's Σ y, by filtering."""
        size = self.n_channels
        scatter, sums = np.zeros((size, size)), np.zeros(stretches[0][0].size)
        for x in stretches:
            for block in filtered_blocks(x.reshape(len(x), -1), h):
                samples = block.reshape(-1, size)
                scatter += samples.T @ samples
                sums += np.ones(len(block)) @ block
        return scatter, sums.reshape(-1, size)

    def _about_the_means(self, scatter: Array, sums: Array, length: int) -> Array:
        return (scatter - sums.T @ sums / length) / (length * self._rows.sum())

    def spatial(self, h: Array, mask: Array) -> Array:
        """R_d of eq. 12. Whichever are fewer are filtered: the outputs inside, or all others."""
        length = int(mask.sum())
        if 2 * length <= self.n_outputs + self.n_taps:
            scatter, sums = self._output_moments(h, self._inputs(self.x, mask))
        else:
            outside = [] if mask.all() else self._inputs(self.x, ~mask)
            # A whole ring's outputs sum to zero, so those inside sum to minus the others.
            scatter, sums = self._output_moments(h, [self._seam, *outside])
            scatter = unpack(lag_weights(h) @ self._lags) - scatter
        return self._about_the_means(scatter, sums, length)

    def source(self, w: Array) -> Array:
        """wᵀX as (times, epochs)."""
        return np.tensordot(self.x, w, 1)

    def temporal(self, source: Array, mask: Array) -> Array:
        """Q_d of eq. 14."""
        moments = [_delay_moments(s, self.n_taps) for s in self._inputs(source, mask)]
        scatter, sums = (np.sum(parts, axis=0) for parts in zip(*moments, strict=True))
        return self._about_the_means(scatter, sums.T, mask.sum())

    def _from_ring(self, lags: Array, seam: Array) -> Array:
        scatter, sums = _delay_moments(seam, self.n_taps)
        return self._about_the_means(linalg.toeplitz(lags) - scatter, sums.T, self.n_outputs)

    def whole_temporal(self, w: Array) -> Array:
        """Q_d for the full window, which needs no sample but those at the seam."""
        lags = quadratic_forms(self._lags, w[np.newaxis])[0]
        return self._from_ring(lags, np.tensordot(self._seam, w, 1))

    def summed_temporal(self) -> Array:
        """The sum of `whole_temporal` over the single channels."""
        seam = self._seam.reshape(len(self._seam), -1)
        return self._from_ring(diagonal(self._lags).sum(axis=1), seam)
