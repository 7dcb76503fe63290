"""Class covariances of FIR-filtered epochs, for many folds at once, with little filtering.

Close an epoch into a ring, and filter it all the way round. The sum of y yᵀ is then the ring's
lag covariances, weighted by the autocorrelation of h. The few outputs that straddle the seam
are taken off, which leaves those that Higashi & Tanaka (2013, eq. 3) keep.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas, toeplitz

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import diagonal, pack, quadratic_form, unpack
from bcisearch.maths.fir import Convolution, runs
from bcisearch.maths.lags import LagSums, centred, lag_weights

_CHUNK = 2**15  # samples multiplied at a time, to stay in the processor's cache
_STRIP = 32  # columns of the table that are stored together, and multiplied without a copy
_LARGEST_TABLE = 2**23  # entries
_FEWEST_LOOKED_UP = 4  # filters, for which reading the whole table beats filtering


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


def _output_moments(stretches: Sequence[Array], rows: Array, h: Array) -> tuple[Array, Array]:
    """Σ y yᵀ, packed, and each epoch's Σ y, by filtering the epochs where `rows` is true."""
    chosen, size = np.flatnonzero(rows), stretches[0].shape[2]
    scatter, sums = np.zeros((size, size), order="F"), np.zeros((len(chosen), size))
    fir = Convolution(h)
    for x in stretches:
        done, ones = 0, np.ones(x.shape[1] - len(h) + 1)
        for outputs in fir.in_chunks(x, chosen):
            samples = outputs.ravel("K").reshape(-1, size)  # in any order, so without a copy
            blas.dsyrk(1.0, samples.T, 1.0, scatter, lower=1, overwrite_c=1)
            sums[done : done + len(outputs)] += ones @ outputs
            done += len(outputs)
    return pack(scatter.T), sums


class _SeamTable:
    """Σ y yᵀ at the seams of all epochs. It is quadratic in h, and so follows, for any filter,
    from its values for the filters that are a sum of two unit impulses."""

    def __init__(self, seams: Array, n_taps: int) -> None:
        self._seams, self._n_taps = seams, n_taps
        _, n_times, size = seams.shape
        self._triangle = size * (size + 1) // 2
        # Row p marks the samples that meet the reversed filter's tap p.
        ahead = np.arange(n_times) - np.arange(n_taps)[:, np.newaxis]
        self._met = ((ahead >= 0) & (ahead <= n_times - n_taps)).astype(float)

    @cached_property
    def _table(self) -> Array:
        """(strips of the triangle, pairs of taps, columns). Pairs go by distance, then place."""
        seams, n_taps = self._seams.swapaxes(0, 1).copy(), self._n_taps
        step, n_strips = max(1, _CHUNK // seams[0].size), -(-self._triangle // _STRIP)
        table = np.empty((n_strips, n_taps * (n_taps + 1) // 2, _STRIP))
        products, done = np.zeros((len(seams), n_strips * _STRIP)), 0
        strips = products.reshape(len(seams), n_strips, _STRIP).swapaxes(0, 1)
        for lag in range(n_taps):
            count, n_pairs = len(seams) - lag, n_taps - lag
            for start in range(0, count, step):
                stop = min(start + step, count)
                both = seams[start:stop] + seams[start + lag : stop + lag]
                products[start:stop, : self._triangle] = pack(both.swapaxes(1, 2) @ both)
            table[:, done : done + n_pairs] = self._met[:n_pairs, :count] @ strips[:, :count]
            done += n_pairs
        return table

    def moments(self, taps: Array) -> tuple[Array, Array]:
        """As `_output_moments` of all epochs, for each row of `taps`."""
        g, n_taps = taps[:, ::-1], self._n_taps
        # A pair's entry also holds each tap's own, and that of one tap twice holds it four times.
        own = g * (2 * g - g.sum(axis=1, keepdims=True)) / 4
        weights = np.hstack([own, *(g[:, :-lag] * g[:, lag:] for lag in range(1, n_taps))])
        scatters = (weights @ self._table).swapaxes(0, 1).reshape(len(g), -1)[:, : self._triangle]
        return scatters, (g @ self._met @ self._seams).swapaxes(0, 1)


class FilteredClass:
    """One class's epochs, answering CSTFP's eqs. 12 and 14 for any fold, filter and window.

    It has one fold, of all the epochs, until `among` gives it others. `often` says that many folds
    will ask for the full window again and again, which pays for a table of the seams.
    """

    def __init__(self, data: Array, n_taps: int, often: bool = False) -> None:
        n_epochs, size, n_times = data.shape
        self.n_taps, self.n_outputs = n_taps, n_times - n_taps + 1
        self._train = np.ones((1, n_epochs), dtype=bool)
        self._sums = LagSums(data, n_taps, n_times)
        # As (epochs, times, channels), an epoch's stretch of time is one block.
        self._x = np.empty((n_epochs, n_times, size))
        for i, epoch in enumerate(data):
            self._x[i] = centred(epoch).T
        self._seams = np.hstack([self._x[:, 1 - n_taps :], self._x[:, : n_taps - 1]])
        small = (n_taps * size) ** 2 / 4 <= _LARGEST_TABLE
        quicker = n_taps * size < n_epochs * (n_taps + size / 2)
        self._table = _SeamTable(self._seams, n_taps) if often and small and quicker else None

    def among(self, train: Array) -> Self:
        """With the boolean rows of `train` as its folds. They share what is computed."""
        other = copy.copy(self)
        other._train = train
        vars(other).pop("_lags", None)
        return other

    @cached_property
    def _lags(self) -> list[Array]:
        return [self._sums.over(rows) for rows in self._train]

    def covariance(self, fold: int) -> Array:
        """Of the unfiltered epochs."""
        return unpack(self._lags[fold][0]) / (self._x.shape[1] * self._train[fold].sum())

    def _spans(self, mask: Array) -> list[slice]:
        """The samples behind each run of outputs."""
        return [slice(start, stop + self.n_taps - 1) for start, stop in runs(mask)]

    def spatial(self, folds: Sequence[int], taps: Array, masks: Array) -> Array:
        """R_d of eq. 12, packed, for each fold with its h and b.

        Whichever are fewer are filtered: the outputs inside the window, or all others.
        """
        table = self._table if len(folds) >= _FEWEST_LOOKED_UP and masks.all() else None
        looked_up = table and table.moments(taps)
        found = []
        for i, (fold, h, mask) in enumerate(zip(folds, taps, masks, strict=True)):
            rows, length = self._train[fold], int(mask.sum())
            if 2 * length <= self.n_outputs + self.n_taps:
                scatter, sums = _output_moments([self._x[:, s] for s in self._spans(mask)], rows, h)
            else:
                if looked_up:
                    others = _output_moments([self._seams], ~rows, h)[0]
                    scatter, sums = looked_up[0][i] - others, looked_up[1][i][rows]
                else:
                    outside = [self._seams, *(self._x[:, s] for s in self._spans(~mask))]
                    scatter, sums = _output_moments(outside, rows, h)
                # A whole ring's outputs sum to zero, so those inside sum to minus the others.
                scatter = lag_weights(h) @ self._lags[fold] - scatter
            found.append((scatter - pack(sums.T @ sums) / length) / (length * len(sums)))
        return np.array(found)

    def _projected(self, x: Array, folds: Sequence[int], filters: Array) -> list[Array]:
        sources = (x @ filters.T.copy()).T
        return [s.compress(self._train[f], axis=1) for s, f in zip(sources, folds, strict=True)]

    def sources(self, folds: Sequence[int], filters: Array) -> list[Array]:
        """wᵀX as (times, epochs), for each fold with its w."""
        return self._projected(self._x, folds, filters)

    def temporal(self, source: Array, mask: Array) -> Array:
        """Q_d of eq. 14."""
        moments = [_delay_moments(source[span], self.n_taps) for span in self._spans(mask)]
        scatter, sums = (np.sum(parts, axis=0) for parts in zip(*moments, strict=True))
        return (scatter - sums @ sums.T / mask.sum()) / (mask.sum() * source.shape[1])

    def _from_ring(self, fold: int, lags: Array, seam: Array) -> Array:
        scatter, sums = _delay_moments(seam, self.n_taps)
        inside = toeplitz(lags) - scatter - sums @ sums.T / self.n_outputs
        return inside / (self.n_outputs * self._train[fold].sum())

    def whole_temporal(self, folds: Sequence[int], filters: Array) -> list[Array]:
        """Each fold's Q_d for the full window, which needs no sample but those at the seam."""
        seams = self._projected(self._seams, folds, filters)
        return [
            self._from_ring(fold, quadratic_form(self._lags[fold], w), seam)
            for fold, w, seam in zip(folds, filters, seams, strict=True)
        ]

    def summed_temporal(self, fold: int) -> Array:
        """The sum of `whole_temporal` over the single channels."""
        seam = np.concatenate(self._seams[self._train[fold]], axis=1)
        return self._from_ring(fold, diagonal(self._lags[fold]).sum(axis=1), seam)
