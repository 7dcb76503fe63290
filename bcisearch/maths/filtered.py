"""Class covariances of FIR-filtered epochs, for many folds at once, with little filtering.

Close an epoch into a ring, and filter it all the way round. The sum of y yᵀ is then the ring's
lag covariances, weighted by the autocorrelation of h. The few outputs that straddle the seam
are taken off, which leaves those that Higashi & Tanaka (2013, eq. 3) keep.

An epoch's *seam* is its last samples followed by its first: the inputs of those outputs.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, toeplitz

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import diagonal, pack, packed_length, quadratic_form, unpack
from bcisearch.maths.fir import Convolution, runs
from bcisearch.maths.lags import LagSums, centred, lag_weights

_CHUNK = 2**15  # samples multiplied at a time, to stay in the processor's cache
_STRIP = 32  # columns of the table that are stored together, and multiplied without a copy
_LARGEST_TABLE = 2**23  # entries
_FEWEST_LOOKED_UP = 4  # filters, for which reading the whole table beats filtering


class _Moments(NamedTuple):
    """What a covariance of vectors y is made from, when each epoch has its own mean."""

    scatter: Array
    """Σ y yᵀ over all epochs."""
    sums: Array
    """Each epoch's Σ y."""


class FilteredClass:
    """One class's epochs, answering CSTFP's eqs. 12 and 14 for any fold, filter and window.

    It has one fold, of all the epochs, until `among` gives it others. `often` says that many folds
    will ask for the full window again and again, which pays for a table of the seams. A window's
    `mask` is the paper's b: true for each output that is inside it.
    """

    def __init__(self, data: Array, n_taps: int, often: bool = False) -> None:
        n_epochs, n_channels, n_times = data.shape
        self.n_taps = n_taps
        self.n_outputs = n_times - n_taps + 1
        self._train = np.ones((1, n_epochs), dtype=bool)
        self._lag_sums = LagSums(data, n_taps, n_times)
        # As (epochs, times, channels), an epoch's stretch of time is one block of memory.
        self._x = np.empty((n_epochs, n_times, n_channels))
        for number, epoch in enumerate(data):
            self._x[number] = centred(epoch).T
        self._seams = np.hstack([self._x[:, 1 - n_taps :], self._x[:, : n_taps - 1]])

        table_fits = (n_taps * n_channels) ** 2 / 4 <= _LARGEST_TABLE
        table_is_quicker = n_taps * n_channels < n_epochs * (n_taps + n_channels / 2)
        self._table = None
        if often and table_fits and table_is_quicker:
            self._table = _SeamTable(self._seams, n_taps)

    def among(self, train: Array) -> Self:
        """The same class with the boolean rows of `train` as its folds. The two share arrays."""
        other = copy.copy(self)
        other._train = train
        vars(other).pop("_lags", None)  # the cached ones are of the old folds
        return other

    @cached_property
    def _lags(self) -> list[Array]:
        """Each fold's lag sums, as (lags, triangle)."""
        return [self._lag_sums.over(rows) for rows in self._train]

    def covariance(self, fold: int) -> Array:
        """The mean covariance of a fold's unfiltered epochs."""
        n_samples = self._x.shape[1] * self._train[fold].sum()
        return unpack(self._lags[fold][0]) / n_samples

    def spatial(self, folds: Sequence[int], taps: Array, masks: Array) -> Array:
        """R_d of eq. 12 as (folds, triangle), for each fold with its h and b."""
        seams: Sequence[_Moments | None] = [None] * len(folds)
        if self._table is not None and len(folds) >= _FEWEST_LOOKED_UP and masks.all():
            seams = self._table.moments(taps)
        covariances = []
        for fold, h, mask, of_all_seams in zip(folds, taps, masks, seams, strict=True):
            length = int(mask.sum())
            # Whichever are fewer are filtered: the outputs inside the window, or all others.
            if 2 * length <= self.n_outputs + self.n_taps:
                scatter, sums = _output_moments(self._stretches(mask), self._train[fold], h)
            else:
                # A whole ring's outputs sum to zero, so those inside sum to minus the others. The
                # sign does not matter, as the sums are squared.
                outside, sums = self._moments_outside(fold, h, mask, of_all_seams)
                scatter = lag_weights(h) @ self._lags[fold] - outside
            of_means = pack(sums.T @ sums) / length
            covariances.append((scatter - of_means) / (length * len(sums)))
        return np.array(covariances)

    def _moments_outside(
        self, fold: int, h: Array, mask: Array, of_all_seams: _Moments | None
    ) -> _Moments:
        """The moments of a fold's outputs at the seams and outside the window.

        If the window is full, those of all epochs' seams may be given, and save most of the work.
        """
        rows = self._train[fold]
        if of_all_seams is None:
            return _output_moments([self._seams, *self._stretches(~mask)], rows, h)
        left_out = _output_moments([self._seams], ~rows, h)
        return _Moments(of_all_seams.scatter - left_out.scatter, of_all_seams.sums[rows])

    def sources(self, folds: Sequence[int], filters: Array) -> list[Array]:
        """wᵀX as (times, epochs), for each fold with its w."""
        return self._projected(self._x, folds, filters)

    def temporal(self, source: Array, mask: Array) -> Array:
        """Q_d of eq. 14, from one of the `sources`."""
        by_span = [_delay_moments(source[span], self.n_taps) for span in self._spans(mask)]
        scatter = np.sum([moments.scatter for moments in by_span], axis=0)
        sums = np.sum([moments.sums for moments in by_span], axis=0)
        length = mask.sum()
        n_epochs = source.shape[1]
        return (scatter - sums @ sums.T / length) / (length * n_epochs)

    def whole_temporal(self, folds: Sequence[int], filters: Array) -> list[Array]:
        """Each fold's Q_d for the full window, which needs no sample but those at the seam."""
        seams = self._projected(self._seams, folds, filters)
        matrices = []
        for fold, w, seam in zip(folds, filters, seams, strict=True):
            source_lags = quadratic_form(self._lags[fold], w)
            matrices.append(self._temporal_from_ring(fold, source_lags, seam))
        return matrices

    def summed_temporal(self, fold: int) -> Array:
        """The sum of `whole_temporal` over the single channels."""
        seams = np.concatenate(self._seams[self._train[fold]], axis=1)
        summed_lags = diagonal(self._lags[fold]).sum(axis=1)
        return self._temporal_from_ring(fold, summed_lags, seams)

    def _temporal_from_ring(self, fold: int, lags: Array, seams: Array) -> Array:
        """Q_d for the full window, from a source's lag sums and its (times, epochs) seams."""
        at_seams = _delay_moments(seams, self.n_taps)
        of_means = at_seams.sums @ at_seams.sums.T / self.n_outputs
        inside = toeplitz(lags) - at_seams.scatter - of_means
        return inside / (self.n_outputs * self._train[fold].sum())

    def _spans(self, mask: Array) -> list[slice]:
        """The input samples behind each run of outputs."""
        return [slice(start, stop + self.n_taps - 1) for start, stop in runs(mask)]

    def _stretches(self, mask: Array) -> list[Array]:
        """The epochs' inputs behind each run of outputs, as (epochs, times, channels)."""
        return [self._x[:, span] for span in self._spans(mask)]

    def _projected(self, x: Array, folds: Sequence[int], filters: Array) -> list[Array]:
        """wᵀx of each fold's own epochs, as (times, epochs), for (epochs, times, channels) x."""
        of_all_epochs = (x @ filters.T.copy()).T
        pairs = zip(of_all_epochs, folds, strict=True)
        return [source.compress(self._train[fold], axis=1) for source, fold in pairs]


def _delay_moments(source: Array, n_taps: int) -> _Moments:
    """The moments of the vectors a of `n_taps` successive samples, latest first, of a source.

    The source is (times, epochs), and the sums are (taps, epochs). Moving both taps on by one moves
    the stretch by one, so each diagonal of Σ a aᵀ is its first entry plus a running sum of the
    products that enter and leave at the stretch's ends.
    """
    n_times, n_epochs = source.shape
    n_vectors = n_times - n_taps + 1
    leaving = source[: n_taps - 1]
    entering = source[n_vectors:]

    # Row p is all that tap p meets, as a view. This is `as_strided` without its overhead.
    flat = source.ravel()
    strides = (n_epochs * flat.itemsize, flat.itemsize)
    by_tap = np.ndarray((n_taps, n_vectors * n_epochs), flat.dtype, flat, strides=strides)
    increments = np.zeros((n_taps + 1, n_taps))
    increments[0] = np.vecdot(by_tap, by_tap[0])
    increments[1:-1, 1:] = entering @ entering.T - leaving @ leaving.T
    # Read in rows that are one entry longer, the diagonals are columns.
    diagonals_summed = increments.reshape(n_taps, -1).cumsum(axis=0)
    upper = diagonals_summed.reshape(-1, n_taps)[:-1]
    is_upper = np.arange(n_taps)[:, np.newaxis] <= np.arange(n_taps)
    scatter = np.where(is_upper, upper, upper.T)

    first_sums = source[:n_vectors].sum(axis=0, keepdims=True)
    sums = np.concatenate([first_sums, entering - leaving]).cumsum(axis=0)
    return _Moments(scatter[::-1, ::-1], sums[::-1])


def _output_moments(stretches: Sequence[Array], rows: Array, h: Array) -> _Moments:
    """The moments of h's outputs on these stretches of the epochs where `rows` is true.

    The scatter is packed, and the sums are (epochs, channels).
    """
    epochs = np.flatnonzero(rows)
    n_channels = stretches[0].shape[2]
    scatter = np.zeros((n_channels, n_channels), order="F")  # so that BLAS adds to it in place
    sums = np.zeros((len(epochs), n_channels))
    convolution = Convolution(h)
    for x in stretches:
        ones = np.ones(x.shape[1] - len(h) + 1)
        n_done = 0
        for outputs in convolution.in_chunks(x, epochs):
            samples = outputs.ravel("K").reshape(-1, n_channels)  # in any order, without a copy
            blas.dsyrk(1.0, samples.T, 1.0, scatter, lower=1, overwrite_c=1)
            sums[n_done : n_done + len(outputs)] += ones @ outputs
            n_done += len(outputs)
    return _Moments(pack(scatter.T), sums)


class _SeamTable:
    """The moments of the outputs at the seams of all epochs, for any filter, without filtering.

    Σ y yᵀ is quadratic in h. So it follows from its values for the filters that are a sum of two
    unit impulses, which the table holds.
    """

    def __init__(self, seams: Array, n_taps: int) -> None:
        _, n_times, n_channels = seams.shape
        self._seams = seams
        self._n_taps = n_taps
        self._n_entries = packed_length(n_channels)
        output = np.arange(n_times) - np.arange(n_taps)[:, np.newaxis]
        self._met = ((output >= 0) & (output <= n_times - n_taps)).astype(float)
        """(taps, times): 1 for the samples that the reversed filter's tap meets."""

    def moments(self, taps: Array) -> list[_Moments]:
        """What `_output_moments` gives for all epochs' seams, for each row of `taps`."""
        g = taps[:, ::-1]
        # A pair's entry also holds each tap's own, and that of one tap twice holds it four times.
        weights_by_lag = [g * (2 * g - g.sum(axis=1, keepdims=True)) / 4]
        for lag in range(1, self._n_taps):
            weights_by_lag.append(g[:, :-lag] * g[:, lag:])
        by_strip = np.hstack(weights_by_lag) @ self._table
        scatters = by_strip.swapaxes(0, 1).reshape(len(g), -1)[:, : self._n_entries]
        sums = (g @ self._met @ self._seams).swapaxes(0, 1)
        return [_Moments(*pair) for pair in zip(scatters, sums, strict=True)]

    @cached_property
    def _table(self) -> Array:
        """The packed scatter for each pair of taps, as (strips, pairs, entries of a strip).

        The pairs go by their lag, and then by their first tap.
        """
        seams = self._seams.swapaxes(0, 1).copy()  # (times, epochs, channels)
        n_times = len(seams)
        step = max(1, _CHUNK // seams[0].size)
        n_strips = math.ceil(self._n_entries / _STRIP)
        table = np.empty((n_strips, packed_length(self._n_taps), _STRIP))
        products = np.zeros((n_times, n_strips * _STRIP))
        products_by_strip = products.reshape(n_times, n_strips, _STRIP).swapaxes(0, 1)
        n_done = 0
        for lag in range(self._n_taps):
            n_outputs = n_times - lag
            for start in range(0, n_outputs, step):
                stop = min(start + step, n_outputs)
                y = seams[start:stop] + seams[start + lag : stop + lag]
                products[start:stop, : self._n_entries] = pack(y.swapaxes(1, 2) @ y)
            # All pairs of one lag add up the same products, each over its own stretch of time.
            n_pairs = self._n_taps - lag
            met = self._met[:n_pairs, :n_outputs]
            table[:, n_done : n_done + n_pairs] = met @ products_by_strip[:, :n_outputs]
            n_done += n_pairs
        return table
