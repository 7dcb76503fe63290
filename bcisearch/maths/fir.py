"""FIR filters: applying them to many signals at once, and keeping them inside a band."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import linalg

from bcisearch.maths.arrays import Array, State

CONCENTRATION = 0.9
"""The share of its energy that a filter must have inside a band to count as lying in it."""
_CHUNK = 2**17  # samples filtered at a time, to stay in the processor's cache


def runs(mask: Array) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    closed = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(closed[1:] != closed[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def filtered_blocks(x: Array, h: Array) -> Iterator[Array]:
    """Filter the columns of x, a few outputs at a time. Only those that h wholly covers count."""
    n_out, ragged = len(x) - len(h) + 1, len(h) - 1
    step = max(1, min(n_out, 14 + 4096 // (x.shape[1] + 32)))
    # Rows that are one entry too long, read back at their true length, shift by one each.
    banded = np.zeros((step, step + ragged + 1))
    banded[:, : len(h)] = h[::-1]
    banded = banded.ravel()[:-step].reshape(step, -1)
    for start in range(0, n_out, step):
        count = min(step, n_out - start)
        yield banded[:count, : count + ragged] @ x[start : start + count + ragged]


def convolve_valid(x: Array, h: Array) -> Array:
    """Filter the columns of x, keeping the outputs that the filter wholly covers."""
    return np.concatenate(list(filtered_blocks(x, h)))


def _variances(sources: Array, h: Array, stretches: list[tuple[int, int]]) -> Array:
    """Of each row of `sources` after filtering, over those stretches of the outputs."""
    parts = [convolve_valid(sources.T[a : b + len(h) - 1], h) for a, b in stretches]
    outputs = parts[0] if len(parts) == 1 else np.concatenate(parts)
    outputs -= np.full(len(outputs), 1 / len(outputs)) @ outputs
    return np.einsum("ts,ts->s", outputs, outputs) / len(outputs)


def filtered_variances(data: Array, state: State) -> Array:
    """(epochs, F, filters): the variance α of eq. 6, for each FIR filter, window and w."""
    n_taps, (n_fir, n_spatial, n_channels) = state["taps"].shape[1], state["filters"].shape
    used = np.flatnonzero(state["windows"].any(axis=0))
    data = data[:, :, used[0] : used[-1] + n_taps]
    stretches = [runs(mask[used[0] :]) for mask in state["windows"]]
    out = np.empty((len(data), n_fir, n_spatial))
    step = max(1, _CHUNK // (n_spatial * n_fir * data.shape[2]))
    for start in range(0, len(data), step):
        part = data[start : start + step]
        sources = np.empty((n_fir * n_spatial, len(part), data.shape[2]))
        np.matmul(state["filters"].reshape(-1, n_channels), part, out=sources.swapaxes(0, 1))
        for i, rows in enumerate(sources.reshape(n_fir, -1, data.shape[2])):
            variances = _variances(rows, state["taps"][i], stretches[i])
            out[start : start + step, i] = variances.reshape(n_spatial, -1).T
    return out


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
