"""FIR filters: applying them to many signals at once, and keeping them inside a band."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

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


def _banded(taps: Array, step: int) -> Array:
    """For each filter, the (step, step + taps - 1) matrix that gives `step` outputs."""
    n_taps, shape = taps.shape[-1], taps.shape[:-1]
    # Rows that are one entry too long, read back at their true length, shift by one each.
    banded = np.zeros((*shape, step, step + n_taps))
    banded[..., :n_taps] = taps[..., np.newaxis, ::-1]
    return banded.reshape(*shape, -1)[..., :-step].reshape(*shape, step, -1)


class Convolution:
    """Filters the columns of an array, keeping the outputs that the filter wholly covers."""

    def __init__(self, h: Array) -> None:
        self._banded, self._lost = _banded(h, _STEP), len(h) - 1

    def _products(self, x: Array, out: Array) -> list[tuple[Array, Array, Array]]:
        """The matrix, the view of x and the view of `out`: for whole steps, and for the rest."""
        count, left = divmod(out.shape[-2], _STEP)
        whole, width, (*outer, row, column) = count * _STEP, x.shape[-1], x.strides
        shape = (*x.shape[:-2], count, _STEP + self._lost, width)
        blocks = as_strided(x, shape, (*outer, _STEP * row, row, column))
        steps = out[..., :whole, :].reshape(*out.shape[:-2], count, _STEP, width)
        rest = self._banded[:left, : left + self._lost], x[..., whole:, :], out[..., whole:, :]
        return [each for each in ((self._banded, blocks, steps), rest) if each[2].size]

    def __call__(self, x: Array) -> Array:
        """Of (times, columns)."""
        out = np.empty((len(x) - self._lost, x.shape[1]))
        for matrix, source, target in self._products(np.ascontiguousarray(x), out):
            np.matmul(matrix, source, out=target)
        return out

    def in_chunks(self, x: Array, chosen: Array) -> Iterator[Array]:
        """Of the `chosen` among (epochs, times, columns), a few at a time.

        Each chunk overwrites the last.
        """
        size = max(1, _CHUNK // x[0].size)
        if x.shape[2] < _WIDE:
            for start in range(0, len(chosen), size):
                joined = self(np.concatenate(x[chosen[start : start + size]], axis=1))
                yield joined.reshape(len(joined), -1, x.shape[2]).swapaxes(0, 1)
            return
        out = np.empty((size, x.shape[1] - self._lost, x.shape[2]))
        products = self._products(x, out)
        for start in range(0, len(chosen), size):
            some = chosen[start : start + size].tolist()
            for matrix, source, target in products:
                for place, epoch in enumerate(some):
                    np.matmul(matrix, source[epoch], out=target[place])
            yield out[: len(some)]


def _variances(data: Array, taps: Array, windows: Array, filters: Array) -> Array:
    """As `filtered_variances`, for so few FIR filters that an epoch's sources stay in cache.

    A FIR filter's sources are laid end to end and filtered as one, and the joints are left out.
    """
    (n_fir, n_spatial, n_channels), step = filters.shape, 2 * _STEP
    used = np.flatnonzero(windows.any(axis=0))
    data = data[:, :, used[0] : used[-1] + taps.shape[1]]
    weights = windows[:, np.newaxis, used[0] : used[-1] + 1].astype(float)
    n_times, lengths, cut = data.shape[2], weights.sum(axis=2), not weights.all()
    size = min(len(data), max(1, _CHUNK // (n_fir * n_spatial * n_times)))
    banded = _banded(taps, step).swapaxes(1, 2)[:, np.newaxis].copy()
    # BLAS takes no rows that overlap, so the blocks are dealt out in turn to several products.
    length, span, turns = n_spatial * size * n_times, banded.shape[2], -(-banded.shape[2] // step)
    outputs = np.empty((n_fir, -(-length // (turns * step)), turns, step))
    line = np.zeros((n_fir - 1) * length + outputs[0].size + span)
    strides = line.itemsize * np.array([length, step, turns * step, 1])
    blocks = as_strided(line, (n_fir, turns, outputs.shape[1], span), strides)
    sources = line[: n_fir * length].reshape(-1, size, n_times).swapaxes(0, 1)
    inside = outputs.reshape(n_fir, -1)[:, :length].reshape(n_fir, -1, n_times)
    inside = inside[:, :, : weights.shape[2]]
    variances = np.empty((len(data), n_fir, n_spatial))
    for start in range(0, len(data), size):
        part = data[start : start + size]
        np.matmul(filters.reshape(-1, n_channels), part, out=sources[: len(part)])
        np.matmul(blocks, banded, out=outputs.swapaxes(1, 2))
        if cut:
            inside *= weights
        found = np.vecdot(inside, inside) / lengths - (np.vecdot(inside, weights) / lengths) ** 2
        by_epoch = found.reshape(n_fir, -1, size).transpose(2, 0, 1)
        variances[start : start + size] = by_epoch[: len(part)]
    return variances


def filtered_variances(data: Array, states: Sequence[State]) -> list[Array]:
    """For each state, (epochs, F, filters): the variance α of eq. 6 for each h, b and w."""
    if len({state["filters"].shape for state in states}) > 1:
        return [filtered_variances(data, [state])[0] for state in states]
    taps, windows, filters = (
        np.concatenate([state[name] for state in states]) for name in ("taps", "windows", "filters")
    )
    # Like windows go together, since only the samples that one of them needs are filtered.
    order = np.argsort(windows @ np.arange(windows.shape[1]) / windows.sum(axis=1), kind="stable")
    together = max(1, _CHUNK // (filters.shape[1] * data.shape[2]))
    found = np.empty((len(data), *filters.shape[:2]))
    for some in np.array_split(order, -(-len(order) // together)):
        found[:, some] = _variances(data, taps[some], windows[some], filters[some])
    return np.split(found, len(states), axis=1)


def amplitude_response(h: Array, frequencies: Array, sfreq: float) -> Array:
    return np.abs(np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(h))) / sfreq) @ h)


@lru_cache(maxsize=64)
def band_subspace(band: tuple[float, float], sfreq: float, n_taps: int) -> Array:
    """An orthonormal basis, as columns, of the filters that lie in a band: its Slepian vectors.

    A band too narrow for any filter of this length gets the one that comes nearest.
    """
    low, high = (min(2 * edge / sfreq, 1.0) for edge in band)
    delays = np.arange(n_taps)
    energy_inside = linalg.toeplitz(high * np.sinc(high * delays) - low * np.sinc(low * delays))
    shares, vectors = np.linalg.eigh(energy_inside)
    basis = vectors[:, -max(1, int((shares > CONCENTRATION).sum())) :]
    basis.flags.writeable = False
    return basis
