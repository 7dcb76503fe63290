"""Class covariances of FIR-filtered epochs, without filtering the epochs.

With y(n) = Σₚ hₚ x(n + P - 1 - p), the sum of y yᵀ over the whole convolution is the lag
covariances weighted by the autocorrelation of h. The outputs at its two ends, which the filter
only partly covers, are then filtered directly and taken off.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg

from bcisearch.maths.arrays import Array, State
from bcisearch.maths.covariance import pack, unpack


def runs(mask: Array) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)


def time_first(data: Array) -> Array:
    """Centred epochs as (times, epochs, channels), where any stretch of time is one block."""
    out = np.ascontiguousarray(data.transpose(2, 0, 1))
    return out - out.mean(axis=0)


def cross_spectra(coefficients: Array) -> Array:
    """Re Σ z zᴴ over the epochs, packed, for Fourier coefficients (bins, epochs, channels)."""
    size = coefficients.shape[2]
    out = np.empty((len(coefficients), size * (size + 1) // 2))
    for k, z in enumerate(coefficients):
        parts = np.concatenate([z.real, z.imag])
        out[k] = pack(parts.T @ parts)
    return out


def lag_sums(x: Array, n_lags: int) -> Array:
    """(lags, triangle): the symmetric part of Σ x(t) x(t + τ)ᵀ over the times and epochs of x."""
    size = fft.next_fast_len(len(x) + n_lags, real=True)
    spectra = cross_spectra(fft.rfft(x, size, axis=0))
    bins = np.arange(len(spectra))
    twice = np.where((bins == 0) | (2 * bins == size), 1.0, 2.0)
    return np.cos(2 * np.pi * np.outer(np.arange(n_lags), bins) / size) * (twice / size) @ spectra


def lag_weights(h: Array) -> Array:
    """The weight of each lag in the filtered covariance: h's autocorrelation, both signs."""
    weights = 2 * np.correlate(h, h, "full")[len(h) - 1 :]
    weights[0] /= 2
    return weights


def convolve_valid(x: Array, h: Array) -> Array:
    """Filter along the first axis, keeping the outputs that the filter wholly covers."""
    n_out, flat = len(x) - len(h) + 1, x.reshape(len(x), -1)
    step = min(n_out, max(32, len(h)))
    banded = linalg.convolution_matrix(h, step + len(h) - 1, "valid")
    out = np.empty((n_out, flat.shape[1]))
    for start in range(0, n_out, step):
        count = min(step, n_out - start)
        width = count + len(h) - 1
        np.matmul(
            banded[:count, :width], flat[start : start + width], out=out[start : start + count]
        )
    return out.reshape(n_out, *x.shape[1:])


def _scatter(y: Array, n_channels: int) -> Array:
    rows = y.reshape(-1, n_channels)
    return rows.T @ rows


class FilteredClass:
    """One class's epochs, answering CSTFP's eqs. 12, 14 and 18 for any filter and window.

    Lag sums are held for one stretch of outputs, the anchor. A window that differs from it is
    corrected by filtering the difference, and once those corrections have cost as much as new
    lag sums would, the anchor moves to the window.
    """

    def __init__(self, data: Array, n_taps: int) -> None:
        self.x = time_first(data)
        self.n_taps = n_taps
        self._whole = lag_sums(self.x, n_taps)
        self._running = np.concatenate([np.zeros_like(self.x[:1]), self.x.cumsum(axis=0)])
        self._shifted: tuple[bytes, Array] = (b"", self.x)
        self.restart()

    def restart(self) -> None:
        """Anchor on the whole epoch, as every filter's first window is."""
        self._anchor = np.ones(len(self.x) - self.n_taps + 1, dtype=bool)
        self._lags, self._spent = self._whole, 0

    def _inputs(self, start: int, stop: int) -> Array:
        return self.x[start : stop + self.n_taps - 1]

    def _direct(self, h: Array, mask: Array) -> Array:
        size = self.x.shape[2]
        parts = (_scatter(convolve_valid(self._inputs(*run), h), size) for run in runs(mask))
        return sum(parts, np.zeros((size, size)))

    def _anchored(self, h: Array) -> Array:
        (run,) = runs(self._anchor)
        x, ragged = self._inputs(*run), self.n_taps - 1
        total = unpack(lag_weights(h) @ self._lags)
        if ragged:
            head = np.tril(linalg.toeplitz(h[:-1])) @ x[:ragged].reshape(ragged, -1)
            tail = np.triu(linalg.toeplitz(h[:0:-1])) @ x[-ragged:].reshape(ragged, -1)
            total -= _scatter(head, len(total)) + _scatter(tail, len(total))
        return total

    def _window_means(self, mask: Array) -> Array:
        """(taps, epochs, channels): the mean of A_n over the window, as in eq. 6."""
        if self._shifted[0] != mask.tobytes():
            delays = np.arange(self.n_taps)[::-1]
            sums = [self._running[b + delays] - self._running[a + delays] for a, b in runs(mask)]
            self._shifted = (mask.tobytes(), sum(sums) / mask.sum())
        return self._shifted[1]

    def spatial(self, h: Array, mask: Array) -> Array:
        """R_d of eq. 12."""
        length, overhead = mask.sum(), 2 * self.n_taps
        different = (mask != self._anchor).sum()
        stretches = list(runs(mask))
        self._spent += min(different, max(0, length - overhead))
        if len(stretches) == 1 and different and self._spent > 2 * length:
            self._lags = lag_sums(self._inputs(*stretches[0]), self.n_taps)
            self._anchor, self._spent, different = mask, 0, 0
        if length <= different + overhead:
            total = self._direct(h, mask)
        else:
            total = self._anchored(h)
            if different:
                total += self._direct(h, mask & ~self._anchor)
                total -= self._direct(h, self._anchor & ~mask)
        means = np.tensordot(h, self._window_means(mask), 1)
        return (total / length - means.T @ means) / self.x.shape[1]

    def source(self, w: Array) -> Array:
        """wᵀX as (times, epochs)."""
        return (self.x.reshape(-1, len(w)) @ w).reshape(self.x.shape[:2])

    def temporal(self, source: Array, w: Array, mask: Array) -> Array:
        """Q_d of eq. 14.

        Moving both taps on by one moves the window by one, so each diagonal of Q is its first
        entry plus a running sum of the products that enter and leave at the window's ends.
        """
        n_taps = self.n_taps
        top, steps = np.zeros(n_taps), np.zeros((n_taps, n_taps))
        for start, stop in runs(mask):
            s = source[start : stop + n_taps - 1]
            count = stop - start
            shifted = np.lib.stride_tricks.sliding_window_view(s.ravel(), s[:count].size)
            top += [row @ s[:count].ravel() for row in shifted[:: s.shape[1]]]
            leaving, entering = s[: n_taps - 1], s[count:]
            steps[1:, 1:] += entering @ entering.T - leaving @ leaving.T
        steps[0] = top
        for p in range(1, n_taps):
            steps[p, p:] += steps[p - 1, p - 1 : -1]
        total = (np.triu(steps) + np.triu(steps, 1).T)[::-1, ::-1]
        means = self._window_means(mask) @ w
        return (total / mask.sum() - means @ means.T) / self.x.shape[1]


def filtered_variances(data: Array, state: State) -> Array:
    """(epochs, F, filters): the variance α of eq. 6, for each FIR filter, window and w."""
    out = []
    for filters, h, mask in zip(state["filters"], state["taps"], state["windows"], strict=True):
        used = np.flatnonzero(mask)
        sources = filters @ data[:, :, used[0] : used[-1] + len(h)]
        filtered = convolve_valid(np.ascontiguousarray(sources.transpose(2, 0, 1)), h)
        out.append(filtered[used - used[0]].var(axis=0))
    return np.stack(out, axis=1)


def amplitude_response(h: Array, frequencies: Array, sfreq: float) -> Array:
    return np.abs(np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(h))) / sfreq) @ h)
