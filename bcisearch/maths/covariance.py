"""Symmetric matrices as packed upper triangles: half the memory, and products become one GEMM.

A packed matrix is its upper triangle, row by row, on the last axis. That is also the lower triangle
column by column, which BLAS and LAPACK take with `lower=1`.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from bcisearch.maths.arrays import Array

RANK_TOLERANCE = 1e-10
"""Directions with less than this share of the largest variance count as outside the data."""
_CHUNK = 2**16  # samples multiplied at a time, to stay in the processor's cache
_BLOCK = 200  # entries of the triangle taken at a time, likewise
_FEW_WEIGHTS = 4096  # in all filters together: below it their outer products fit in the cache


class _Triangle(NamedTuple):
    """How matrices of one size are packed."""

    flat_indices: Array
    """Of each packed entry, in the flattened matrix."""
    places: Array
    """Of each entry of the matrix, in the packed one."""
    multiplicity: Array


@cache
def _triangle(size: int) -> _Triangle:
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), dtype=np.intp)
    places[rows, columns] = np.arange(len(rows))
    places[columns, rows] = np.arange(len(rows))
    return _Triangle(rows * size + columns, places, np.where(rows == columns, 1.0, 2.0))


def packed_length(size: int) -> int:
    """The number of entries in a packed (size, size) matrix."""
    return size * (size + 1) // 2


def side(packed: Array) -> int:
    """The number of rows of the matrices that were packed."""
    return math.isqrt(2 * packed.shape[-1])


def pack(matrices: Array) -> Array:
    """Symmetric (..., size, size) matrices as (..., triangle)."""
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return np.take(flat, _triangle(matrices.shape[-1]).flat_indices, axis=-1)


def unpack(packed: Array) -> Array:
    """Packed (..., triangle) matrices as (..., size, size)."""
    return np.take(packed, _triangle(side(packed)).places, axis=-1)


@cache
def diagonal_places(size: int) -> Array:
    """Where the diagonal's entries are in a packed matrix."""
    return _triangle(size).places.diagonal().copy()


def diagonal(packed: Array) -> Array:
    """The diagonals of packed matrices, as (..., size)."""
    return packed[..., diagonal_places(side(packed))]


def multiplicity(size: int) -> Array:
    """How often each entry of the triangle stands in the matrix: once, or twice."""
    return _triangle(size).multiplicity


def packed_products(data: Array, centre: bool) -> Array:
    """X Xᵀ / N, packed, for each epoch X of (epochs, channels, times). `centre` removes means."""
    n_epochs, n_channels, n_times = data.shape
    products = np.empty((n_epochs, packed_length(n_channels)))
    step = max(1, _CHUNK // data[0].size)
    for start in range(0, n_epochs, step):
        epochs = data[start : start + step]
        if centre:
            epochs = epochs - epochs.mean(axis=-1, keepdims=True)
        products[start : start + step] = pack(epochs @ epochs.swapaxes(1, 2))
    products /= n_times
    return products


def quadratic_form(packed: Array, w: Array) -> Array:
    """wᵀ C w for each packed C in (..., triangle)."""
    # 2 w wᵀ, packed. An entry off the diagonal stands for two, and one on it only for itself.
    outer = blas.dspr(len(w), 2.0, w, np.zeros(packed.shape[-1]), lower=1, overwrite_ap=1)
    outer[diagonal_places(len(w))] /= 2
    return packed @ outer


def quadratic_forms(packed: Array, filters: Array) -> Array:
    """wᵀ C w for each packed C in (n, triangle) and each row w of `filters`, as (filters, n)."""
    n_filters, size = filters.shape
    if n_filters * size >= _FEW_WEIGHTS:
        return _quadratic_forms_in_blocks(packed, filters)
    outer = pack(filters[:, :, np.newaxis] * filters[:, np.newaxis, :])
    return (outer * multiplicity(size)) @ packed.T


def _quadratic_forms_in_blocks(packed: Array, filters: Array) -> Array:
    """As `quadratic_forms`. A few rows of each w wᵀ are made at a time, and used while in cache."""
    n_filters, size = filters.shape
    weights = np.ascontiguousarray(filters.T)
    doubled = 2 * weights
    block = np.empty((_BLOCK + size, n_filters))
    forms = np.zeros((len(packed), n_filters))
    n_done = 0  # entries of the triangle that are in `forms`
    n_filled = 0  # and those that wait in `block`
    for row in range(size):
        row_length = size - row
        np.multiply(weights[row:], doubled[row], out=block[n_filled : n_filled + row_length])
        block[n_filled] /= 2  # the diagonal's entry
        n_filled += row_length
        if n_filled >= _BLOCK or row == size - 1:
            forms += packed[:, n_done : n_done + n_filled] @ block[:n_filled]
            n_done += n_filled
            n_filled = 0
    return forms.T


def whitener(covariance: Array) -> Array:
    """(channels, rank) B with Bᵀ C B = I, within the range of C, strongest direction first."""
    values, vectors = np.linalg.eigh(covariance)
    if not values[-1] > 0:  # written so, it also refuses NaN
        raise ValueError("the training epochs are flat in every channel")
    inside = values > RANK_TOLERANCE * values[-1]
    weakest_first = vectors[:, inside] / np.sqrt(values[inside])
    return weakest_first[:, ::-1]


def range_basis(covariance: Array) -> Array:
    """An orthonormal basis (channels, rank) of the directions in which the data varies."""
    basis = whitener(covariance)
    return basis / np.linalg.norm(basis, axis=0)
