"""The spatio-temporal MMSE beamformer (Koldovský et al. 2012, §3.2).

The sources' autocovariances are estimated from `block` samples, anew every `hop` samples, and the
beamformer has `taps` taps. Samples outside an epoch count as zero, so an epoch's sources depend on
that epoch alone.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bcisearch.maths.arrays import Array

_VARIANCE_FLOOR = 1e-3  # of the block's mean source variance
_LARGEST_REFLECTION = 0.995
_BATCH = 2**21  # entries of the matrices G built at a time


def beamform(data: Array, mixing: Array, block: int, hop: int, taps: int) -> Array:
    """The sources Ŝ as (epochs, sources, times), with A Ŝ = X (eq. 15). `mixing` is A."""
    n_channels, n_sources = mixing.shape
    if n_channels == n_sources and np.linalg.cond(mixing) < 1e6:
        return np.linalg.inv(mixing) @ data  # eq. 15 leaves no freedom
    n_epochs, _, n_times = data.shape
    epochs_a_batch = max(1, _BATCH * hop // (n_times * (taps * n_channels) ** 2))
    sources = []
    for start in range(0, n_epochs, epochs_a_batch):
        batch = data[start : start + epochs_a_batch]
        sources.append(_beamform_batch(batch, mixing, block, hop, taps))
    return np.concatenate(sources)


def _beamform_batch(data: Array, mixing: Array, block: int, hop: int, taps: int) -> Array:
    """Eqs. 12 and 14: source j is (dⱼ ⊗ aⱼ)ᵀ G⁻¹ X̃, where dⱼ is its autocovariance."""
    n_epochs, n_channels, n_times = data.shape
    autocovariances = make_valid(source_autocovariances(data, mixing, block, hop, taps))
    n_hops = autocovariances.shape[1]
    g = _modelled_covariances(autocovariances, mixing)

    whole_hops = np.pad(data, ((0, 0), (0, 0), (0, n_hops * hop - n_times)))
    stacked = _delayed(whole_hops, taps).reshape(n_epochs, n_hops, hop, taps * n_channels)
    # G is solved for the hop's samples, and not for the sources' filters.
    solved = np.linalg.solve(g, stacked.swapaxes(2, 3))
    solved = solved.reshape(n_epochs, n_hops, taps, n_channels, hop)
    # e: epoch, k: hop, j: source, p: tap, t: sample of the hop
    sources = np.einsum("ekjp,ekpjt->ejkt", autocovariances, mixing.T @ solved)
    return sources.reshape(n_epochs, -1, n_hops * hop)[:, :, :n_times]


def _modelled_covariances(autocovariances: Array, mixing: Array) -> Array:
    """G of eq. 13 for each epoch and hop. Its block (p, q) is Σⱼ dⱼ[|p - q|] aⱼ aⱼᵀ."""
    n_epochs, n_hops, _, taps = autocovariances.shape
    m = len(mixing)
    outer_products = (mixing[:, np.newaxis] * mixing).reshape(m * m, -1)
    by_lag = autocovariances.swapaxes(2, 3) @ outer_products.T
    flat = by_lag.reshape(n_epochs, n_hops, -1)
    # For each entry (p, row, q, column) of G, its place in `flat`.
    lags = np.abs(np.subtract.outer(np.arange(taps), np.arange(taps)))
    place_in_block = np.arange(m * m).reshape(m, 1, m)
    places = lags[:, np.newaxis, :, np.newaxis] * m * m + place_in_block
    return np.take(flat, places.reshape(taps * m, -1), axis=2)


def source_autocovariances(data: Array, mixing: Array, block: int, hop: int, taps: int) -> Array:
    """Each source's autocovariance by eqs. 10-11, as (epochs, hops, sources, lags).

    Ãᵀ vec(R[τ]) is the lagged product of Aᵀ X with itself, so R is never formed.
    """
    n_times = data.shape[2]
    projected = _delayed(mixing.T @ data, taps)
    lagged_products = projected * projected[:, :, :1]
    running = np.pad(lagged_products.cumsum(axis=1), ((0, 0), (1, 0), (0, 0), (0, 0)))
    # Each block is centred on the first sample of its hop.
    starts = np.arange(0, n_times, hop) + block // 2 - block + 1
    stops = starts + block
    block_sums = running[:, stops.clip(0, n_times)] - running[:, starts.clip(0, n_times)]
    gram_inverse = np.linalg.pinv((mixing.T @ mixing) ** 2, rcond=1e-10, hermitian=True)  # (ÃᵀÃ)⁻¹
    return (block_sums @ gram_inverse / block).swapaxes(2, 3)


def make_valid(autocovariances: Array) -> Array:
    """Step 4, on (..., sources, lags): floor each variance, and make each sequence a valid one.

    Levinson's recursion follows a sequence for as long as a stable AR model can have it. From
    the first lag at which none can, the model so far gives the rest.
    """
    mean_variance = np.abs(autocovariances[..., 0]).mean(axis=-1, keepdims=True)
    unit = np.where(mean_variance > 0, mean_variance, 1.0)
    valid = autocovariances / unit[..., np.newaxis]
    valid[..., 0] = np.maximum(valid[..., 0], 0) + _VARIANCE_FLOOR

    prediction_error = valid[..., 0].copy()
    coefficients = np.zeros(valid.shape)
    is_stable = np.ones(prediction_error.shape, dtype=bool)
    for lag in range(1, valid.shape[-1]):
        earlier = coefficients[..., 1:lag]
        predicted = (earlier * valid[..., lag - 1 : 0 : -1]).sum(axis=-1)
        reflection = (valid[..., lag] - predicted) / prediction_error
        is_stable &= np.abs(reflection) < _LARGEST_REFLECTION
        reflection = np.where(is_stable, reflection, 0.0)
        valid[..., lag] = predicted + reflection * prediction_error
        coefficients[..., 1:lag] = earlier - reflection[..., np.newaxis] * earlier[..., ::-1]
        coefficients[..., lag] = reflection
        prediction_error *= 1 - reflection**2
    return valid


def _delayed(data: Array, taps: int) -> Array:
    """X̃ of eq. 8 as (epochs, times, taps, rows): each row's values at t, t - 1, ..., t - P + 1."""
    padded = np.pad(data, ((0, 0), (0, 0), (taps - 1, 0)))
    oldest_first = sliding_window_view(padded, taps, axis=2)
    return oldest_first[..., ::-1].transpose(0, 2, 3, 1)
