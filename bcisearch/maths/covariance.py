"""Symmetric matrices as packed upper triangles: half the memory, and products become one GEMM."""

import math
from functools import cache

import numpy as np
from scipy.linalg import blas

from bcisearch.maths.arrays import Array

RANK_TOLERANCE = 1e-10
"""Directions with less than this share of the largest variance count as outside the data."""
_BLOCK = 200


@cache
def _triangle(size: int) -> tuple[Array, Array, Array]:
    """Flat indices of the triangle; the place of each matrix entry in it; 2 off the diagonal."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * size + columns, places, np.where(rows == columns, 1.0, 2.0)


def side(packed: Array) -> int:
    return math.isqrt(2 * packed.shape[-1])


def pack(matrices: Array) -> Array:
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return np.take(flat, _triangle(matrices.shape[-1])[0], axis=-1)


def unpack(packed: Array) -> Array:
    return np.take(packed, _triangle(side(packed))[1], axis=-1)


@cache
def diagonal_places(size: int) -> Array:
    return _triangle(size)[1].diagonal().copy()


def diagonal(packed: Array) -> Array:
    return packed[..., diagonal_places(side(packed))]


def multiplicity(size: int) -> Array:
    """How often each entry of the triangle stands in the matrix."""
    return _triangle(size)[2]


def packed_products(data: Array, centre: bool) -> Array:
    """X Xᵀ / N for each epoch of (epochs, channels, times)."""
    n_epochs, n_channels, n_times = data.shape
    out = np.empty((n_epochs, n_channels * (n_channels + 1) // 2))
    step = max(1, 2**16 // data[0].size)
    for start in range(0, n_epochs, step):
        part = data[start : start + step]
        if centre:
            part = part - part.mean(axis=-1, keepdims=True)
        out[start : start + step] = pack(part @ part.swapaxes(1, 2))
    out /= n_times
    return out


def quadratic_form(packed: Array, w: Array) -> Array:
    """wᵀ C w for each packed C in (..., triangle)."""
    outer = blas.dspr(len(w), 2.0, w, np.zeros(packed.shape[-1]), lower=1, overwrite_ap=1)
    outer[diagonal_places(len(w))] /= 2
    return packed @ outer


def quadratic_forms(packed: Array, filters: Array) -> Array:
    """wᵀ C w for each packed C in (n, triangle) and each row w of `filters`, as (filters, n)."""
    n_filters, size = filters.shape
    if n_filters * size < 4096:
        return (pack(filters[:, :, None] * filters[:, None, :]) * multiplicity(size)) @ packed.T
    # The filters' outer products are made a few rows at a time, and used while still in cache.
    columns = np.ascontiguousarray(filters.T)
    doubled = 2 * columns
    outer, forms = np.empty((_BLOCK + size, n_filters)), np.zeros((len(packed), n_filters))
    done = filled = 0
    for row in range(size):
        np.multiply(columns[row:], doubled[row], out=outer[filled : filled + size - row])
        outer[filled] /= 2
        filled += size - row
        if filled >= _BLOCK or row == size - 1:
            forms += packed[:, done : done + filled] @ outer[:filled]
            done, filled = done + filled, 0
    return forms.T


def whitener(covariance: Array) -> Array:
    """(channels, rank) B with Bᵀ C B = I, within the range of C, strongest direction first."""
    values, vectors = np.linalg.eigh(covariance)
    if not values[-1] > 0:
        raise ValueError("the training epochs are flat in every channel")
    inside = values > RANK_TOLERANCE * values[-1]
    return (vectors[:, inside] / np.sqrt(values[inside]))[:, ::-1]
