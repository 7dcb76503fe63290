"""FIR filters: applying them to many signals at once, and keeping them inside a band.

Filtering is done as products with a banded matrix, which BLAS does several times as fast as a
convolution. Only the outputs that the filter wholly covers are kept.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import linalg

from bcisearch.maths.arrays import Array, State

CONCENTRATION = 0.9
"""The share of its energy that a filter must have inside a band to count as lying in it."""
_CHUNK = 80_000  # samples filtered at a time, to stay in the processor's cache
_WIDE = 16  # columns; epochs with fewer are filtered side by side
_STEP = 8  # outputs from one matrix product: a larger matrix holds more zeros


def runs(mask: Array) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    closed = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(closed[1:] != closed[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def amplitude_response(h: Array, frequencies: Array, sfreq: float) -> Array:
    """The gain of the filter h at these frequencies, in Hz."""
    delays = np.arange(len(h))
    return np.abs(np.exp(-2j * np.pi * np.outer(frequencies, delays) / sfreq) @ h)


@lru_cache(maxsize=64)
def band_subspace(band: tuple[float, float], sfreq: float, n_taps: int) -> Array:
    """An orthonormal basis, as columns, of the filters that lie in a band: its Slepian vectors.

    A band too narrow for any filter of this length gets the one that comes nearest.
    """
    low, high = (min(2 * edge / sfreq, 1.0) for edge in band)  # as shares of the Nyquist frequency
    delays = np.arange(n_taps)
    # hᵀ M h is the energy of h inside the band.
    energy_inside = linalg.toeplitz(high * np.sinc(high * delays) - low * np.sinc(low * delays))
    shares, vectors = np.linalg.eigh(energy_inside)
    n_inside = max(1, int((shares > CONCENTRATION).sum()))
    basis = vectors[:, -n_inside:]
    basis.flags.writeable = False  # every caller gets the same array
    return basis


def _banded(taps: Array, step: int) -> Array:
    """For each filter, the (step, step + taps - 1) matrix that gives `step` outputs."""
    *filters_shape, n_taps = taps.shape
    # Rows that are one entry too long, read back at their true length, shift by one each.
    too_long = np.zeros((*filters_shape, step, step + n_taps))
    too_long[..., :n_taps] = taps[..., np.newaxis, ::-1]
    flat = too_long.reshape(*filters_shape, -1)
    return flat[..., :-step].reshape(*filters_shape, step, -1)


class _Product(NamedTuple):
    """A part of a convolution: `matrix @ inputs`, to be written into `outputs`. Both are views."""

    matrix: Array
    inputs: Array
    outputs: Array


class Convolution:
    """One FIR filter, to be run down the columns of an array."""

    def __init__(self, h: Array) -> None:
        self._banded = _banded(h, _STEP)
        self._n_lost = len(h) - 1
        """How many fewer outputs there are than inputs."""

    def __call__(self, x: Array) -> Array:
        """The outputs for x of (times, columns)."""
        out = np.empty((len(x) - self._n_lost, x.shape[1]))
        for matrix, inputs, outputs in self._products(np.ascontiguousarray(x), out):
            np.matmul(matrix, inputs, out=outputs)
        return out

    def in_chunks(self, x: Array, chosen: Array) -> Iterator[Array]:
        """The outputs for the `chosen` epochs of (epochs, times, columns), a few epochs at a time.

        Each chunk may overwrite the last.
        """
        _, n_times, n_columns = x.shape
        size = max(1, _CHUNK // x[0].size)
        chunks = [chosen[start : start + size] for start in range(0, len(chosen), size)]
        if n_columns < _WIDE:
            for epochs in chunks:
                side_by_side = self(np.concatenate(x[epochs], axis=1))
                yield side_by_side.reshape(len(side_by_side), -1, n_columns).swapaxes(0, 1)
            return
        out = np.empty((size, n_times - self._n_lost, n_columns))
        products = self._products(x, out)
        for epochs in chunks:
            for matrix, inputs, outputs in products:
                for place, epoch in enumerate(epochs.tolist()):
                    np.matmul(matrix, inputs[epoch], out=outputs[place])
            yield out[: len(epochs)]

    def _products(self, x: Array, out: Array) -> list[_Product]:
        """The products that fill `out` from x: one for all whole steps, and one for the rest."""
        n_steps, n_left = divmod(out.shape[-2], _STEP)
        n_whole = n_steps * _STEP
        n_columns = x.shape[-1]
        products = []
        if n_steps:
            # Each step's inputs as a block. The blocks overlap, and nothing is copied.
            *epoch_stride, time_stride, column_stride = x.strides
            shape = (*x.shape[:-2], n_steps, _STEP + self._n_lost, n_columns)
            strides = (*epoch_stride, _STEP * time_stride, time_stride, column_stride)
            steps = out[..., :n_whole, :].reshape(*out.shape[:-2], n_steps, _STEP, n_columns)
            products.append(_Product(self._banded, as_strided(x, shape, strides), steps))
        if n_left:
            matrix = self._banded[:n_left, : n_left + self._n_lost]
            products.append(_Product(matrix, x[..., n_whole:, :], out[..., n_whole:, :]))
        return products


def filtered_variances(data: Array, states: Sequence[State]) -> list[Array]:
    """The variance α of Higashi & Tanaka (2013, eq. 6), as (epochs, F, filters) for each state.

    A state has F FIR filters h as `taps`, a window b for each as `windows`, and each one's spatial
    filters w as `filters`, of (F, filters, channels).
    """
    if len({state["filters"].shape for state in states}) > 1:
        return [filtered_variances(data, [state])[0] for state in states]
    taps = np.concatenate([state["taps"] for state in states])
    windows = np.concatenate([state["windows"] for state in states])
    filters = np.concatenate([state["filters"] for state in states])
    n_epochs, _, n_times = data.shape
    n_fir, n_spatial, _ = filters.shape

    # Like windows go together, since only the samples that one of them needs are filtered.
    centres = windows @ np.arange(windows.shape[1]) / windows.sum(axis=1)
    order = np.argsort(centres, kind="stable")
    most_together = max(1, _CHUNK // (n_spatial * n_times))
    variances = np.empty((n_epochs, n_fir, n_spatial))
    for some in np.array_split(order, math.ceil(n_fir / most_together)):
        variances[:, some] = _variances(data, taps[some], windows[some], filters[some])
    return np.split(variances, len(states), axis=1)


def _variances(data: Array, taps: Array, windows: Array, filters: Array) -> Array:
    """As `filtered_variances`, for so few FIR filters that an epoch's sources stay in cache."""
    n_fir, n_spatial, n_channels = filters.shape
    used = np.flatnonzero(windows.any(axis=0))
    data = data[:, :, used[0] : used[-1] + taps.shape[1]]
    in_window = windows[:, np.newaxis, used[0] : used[-1] + 1].astype(float)
    lengths = in_window.sum(axis=2)
    has_gaps = not in_window.all()
    n_epochs, _, n_times = data.shape

    size = min(n_epochs, max(1, _CHUNK // (n_fir * n_spatial * n_times)))
    lines = _EndToEnd(taps, n_signals=n_spatial * size, n_times=n_times)
    sources = lines.inputs.reshape(-1, size, n_times).swapaxes(0, 1)  # (epochs, filters, times)
    outputs = lines.outputs
    variances = np.empty((n_epochs, n_fir, n_spatial))
    for start in range(0, n_epochs, size):
        epochs = data[start : start + size]
        np.matmul(filters.reshape(-1, n_channels), epochs, out=sources[: len(epochs)])
        lines.filter()
        if has_gaps:
            outputs *= in_window
        mean_squares = np.vecdot(outputs, outputs) / lengths
        means = np.vecdot(outputs, in_window) / lengths
        by_epoch = (mean_squares - means**2).reshape(n_fir, -1, size).transpose(2, 0, 1)
        variances[start : start + size] = by_epoch[: len(epochs)]
    return variances


class _EndToEnd:
    """Several FIR filters, each with its own signals, which it filters as one long line.

    That takes a few large products in place of many small ones. Write into `inputs`, call `filter`,
    and read `outputs`, which leaves out the samples that span two signals.
    """

    def __init__(self, taps: Array, n_signals: int, n_times: int) -> None:
        n_fir, n_taps = taps.shape
        step = 2 * _STEP
        block_length = step + n_taps - 1  # the inputs behind `step` outputs
        line_length = n_signals * n_times
        self._banded = _banded(taps, step).swapaxes(1, 2)[:, np.newaxis].copy()

        # BLAS takes no rows that overlap, so the blocks are dealt out in turn to several products.
        n_products = math.ceil(block_length / step)
        n_rounds = math.ceil(line_length / (n_products * step))
        dealt_outputs = np.empty((n_fir, n_rounds, n_products, step))
        # The last line's last blocks reach beyond it, into zeros.
        lines = np.zeros((n_fir - 1) * line_length + dealt_outputs[0].size + block_length)
        strides = lines.itemsize * np.array([line_length, step, n_products * step, 1])
        self._blocks = as_strided(lines, (n_fir, n_products, n_rounds, block_length), strides)
        self._products = dealt_outputs.swapaxes(1, 2)

        self.inputs = lines[: n_fir * line_length].reshape(n_fir, n_signals, n_times)
        """(FIR filters, signals, times)."""
        filtered_lines = dealt_outputs.reshape(n_fir, -1)[:, :line_length]
        by_signal = filtered_lines.reshape(n_fir, n_signals, n_times)
        self.outputs = by_signal[:, :, : n_times - n_taps + 1]
        """(FIR filters, signals, outputs)."""

    def filter(self) -> None:
        """Fill `outputs` from `inputs`."""
        np.matmul(self._blocks, self._banded, out=self._products)
