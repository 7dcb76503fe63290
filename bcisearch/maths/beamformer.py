"""The spatio-temporal MMSE beamformer (Koldovský et al. 2012, §3.2).

Samples outside an epoch count as zero, so an epoch's sources depend on that epoch alone.
"""

import numpy as np

from bcisearch.maths.arrays import Array

_VARIANCE_FLOOR = 1e-3  # of the block's mean source variance
_LARGEST_REFLECTION = 0.995
_BATCH = 2**21  # entries of the matrices G built at a time


def _delayed(data: Array, taps: int) -> Array:
    """(epochs, times, taps, rows): row values at t, t - 1, ..., t - P + 1 (eq. 8)."""
    padded = np.pad(data, ((0, 0), (0, 0), (taps - 1, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=2)
    return windows[..., ::-1].transpose(0, 2, 3, 1)


def source_autocovariances(data: Array, mixing: Array, block: int, hop: int, taps: int) -> Array:
    """Eqs. 10-11 as (epochs, hops, sources, lags).

    Ãᵀ vec(R[τ]) is the lagged product of Aᵀ X with itself, so R is never formed.
    """
    projected = _delayed(mixing.T @ data, taps)
    running = np.pad(
        (projected * projected[:, :, :1]).cumsum(axis=1), ((0, 0), (1, 0), (0, 0), (0, 0))
    )
    n_times = data.shape[2]
    first = np.arange(0, n_times, hop) + block // 2 - block + 1
    sums = running[:, (first + block).clip(0, n_times)] - running[:, first.clip(0, n_times)]
    inverse = np.linalg.pinv((mixing.T @ mixing) ** 2, rcond=1e-10, hermitian=True)
    return (sums @ inverse / block).swapaxes(2, 3)


def make_valid(autocovariances: Array) -> Array:
    """Step 4, on (..., sources, lags): floor each variance, and make each sequence a valid one.

    Levinson's recursion follows a sequence for as long as a stable AR model can have it. From
    the first lag at which none can, the model so far gives the rest.
    """
    level = np.abs(autocovariances[..., 0]).mean(axis=-1, keepdims=True)
    valid = autocovariances / np.where(level > 0, level, 1.0)[..., np.newaxis]
    valid[..., 0] = np.maximum(valid[..., 0], 0) + _VARIANCE_FLOOR
    error = valid[..., 0].copy()
    model = np.zeros(valid.shape)
    stable = np.ones(error.shape, dtype=bool)
    for lag in range(1, valid.shape[-1]):
        earlier = model[..., 1:lag]
        predicted = (earlier * valid[..., lag - 1 : 0 : -1]).sum(axis=-1)
        reflection = (valid[..., lag] - predicted) / error
        stable &= np.abs(reflection) < _LARGEST_REFLECTION
        reflection *= stable
        valid[..., lag] = predicted + reflection * error
        model[..., 1:lag] = earlier - reflection[..., np.newaxis] * earlier[..., ::-1]
        model[..., lag] = reflection
        error *= 1 - reflection**2
    return valid


def _beamform(data: Array, mixing: Array, block: int, hop: int, taps: int) -> Array:
    n_epochs, m, n_times = data.shape
    d = make_valid(source_autocovariances(data, mixing, block, hop, taps))
    n_hops = d.shape[1]
    outer = (mixing[:, np.newaxis] * mixing).reshape(m * m, -1)
    modelled = (d.swapaxes(2, 3) @ outer.T).reshape(n_epochs, n_hops, -1)
    lags = np.abs(np.subtract.outer(np.arange(taps), np.arange(taps)))
    places = lags[:, None, :, None] * m * m + np.arange(m * m).reshape(m, 1, m)
    g = np.take(modelled, places.reshape(taps * m, -1), axis=2)  # eq. 13
    padded = np.pad(data, ((0, 0), (0, 0), (0, n_hops * hop - n_times)))
    stacked = _delayed(padded, taps).reshape(n_epochs, n_hops, hop, taps * m)
    # Eqs. 12 and 14: (dⱼ ⊗ aⱼ)ᵀ G⁻¹ X̃, solving for the hop's samples instead of the sources.
    solved = np.linalg.solve(g, stacked.swapaxes(2, 3)).reshape(n_epochs, n_hops, taps, m, hop)
    sources = np.einsum("ekjp,ekpjt->ejkt", d, mixing.T @ solved)
    return sources.reshape(n_epochs, -1, n_hops * hop)[:, :, :n_times]


def beamform(data: Array, mixing: Array, block: int, hop: int, taps: int) -> Array:
    """Ŝ as (epochs, sources, times), with A Ŝ = X (eq. 15). Lengths are in samples."""
    if mixing.shape[0] == mixing.shape[1] and np.linalg.cond(mixing) < 1e6:
        return np.linalg.inv(mixing) @ data  # eq. 15 leaves no freedom
    step = max(1, _BATCH * hop // (data.shape[2] * (taps * len(mixing)) ** 2))
    batches = (data[start : start + step] for start in range(0, len(data), step))
    return np.concatenate([_beamform(batch, mixing, block, hop, taps) for batch in batches])
