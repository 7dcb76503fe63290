"""Each epoch's covariance in every band of a filter bank."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bcisearch.errors import InputError
from bcisearch.maths.covariance import pack, packed_products
from bcisearch.methods.description import Description, band_name
from bcisearch.methods.parameters import BandValue
from bcisearch.methods.stages import Array, Layout, Signals, Stage, State
from bcisearch.methods.steps.preprocessing import (
    crop,
    design_filter,
    response,
    shrink_each,
    zero_phase,
)

_LONGEST = 800  # samples; beyond that, the recursive filter is faster than its matrix
_CHUNK = 2**17  # samples at a time, to stay in the processor's cache


def adapt_bank(settings: dict[str, Any], layout: Layout) -> None:
    """Drop the bands past Nyquist. `band` becomes the bank's span, which cleaning works in."""
    bands = tuple(band for band in settings["bands"] if band[1] < layout.sfreq / 2)
    if not bands:
        raise InputError(f"no band lies below the Nyquist limit, {layout.sfreq / 2:g} Hz")
    settings["bands"] = bands
    settings["band"] = (min(low for low, _ in bands), max(high for _, high in bands))


def _filtered(x: Signals, band: BandValue, design: str, t1: float, t2: float) -> Array:
    """The epochs in one band, cropped."""
    filtered = replace(x, data=zero_phase(x.data, design_filter(band, x.sfreq, design)))
    return crop(filtered, t1=t1, t2=t2).data


@lru_cache(maxsize=48)
def _factor(
    n_times: int, sfreq: float, tmin: float, band: BandValue, design: str, t1: float, t2: float
) -> Array:
    """F such that (X F)(X F)ᵀ is the covariance of X after filter and crop.

    Both are linear, so they are one matrix. A narrow band leaves it a low rank, and F few columns.
    """
    impulses = Signals(np.eye(n_times)[np.newaxis], sfreq, tmin, ())
    matrix = _filtered(impulses, band, design, t1, t2)[0]
    matrix = matrix - matrix.mean(axis=1, keepdims=True)
    gram = matrix @ matrix.T / matrix.shape[1]
    # Cholesky's factorisation with pivoting, which stops at the rank.
    lower, order, rank, _ = lapack.dpstrf(gram, tol=1e-14 * gram.diagonal().max(), lower=1)
    return np.tril(lower)[np.argsort(order), :rank]


def bank_covariances(
    x: Signals, *, bands: tuple[BandValue, ...], design: str, t1: float, t2: float
) -> Signals:
    """Filter, crop and covariance for each band, as (epochs, bands, packed triangle)."""
    n_epochs, n_channels, n_times = x.data.shape
    out = np.empty((n_epochs, len(bands), n_channels * (n_channels + 1) // 2))
    # Making a band's matrix costs as much as filtering `n_times` signals.
    if n_times > min(_LONGEST, n_epochs * n_channels):
        for k, band in enumerate(bands):
            out[:, k] = packed_products(_filtered(x, band, design, t1, t2), centre=True)
        return replace(x, data=out)
    factors = [_factor(n_times, x.sfreq, x.tmin, band, design, t1, t2) for band in bands]
    step = max(1, _CHUNK // x.data[0].size)
    for start in range(0, n_epochs, step):
        part = x.data[start : start + step]
        rows = (part - part.mean(axis=2, keepdims=True)).reshape(-1, n_times)
        for k, factor in enumerate(factors):
            z = (rows @ factor).reshape(len(part), n_channels, -1)
            out[start : start + step, k] = pack(z @ z.swapaxes(1, 2))
    return replace(x, data=out)


def shrunk_bank(
    x: Signals, *, normalize: str, shrinkage: float | str, t1: float, t2: float
) -> Signals:
    """A bank's covariances, each shrunk on its own."""
    return replace(x, data=shrink_each(x.data, x.samples(t2 - t1), normalize, shrinkage))


def _show_bank(
    view: Description,
    state: State,
    *,
    bands: tuple[BandValue, ...],
    design: str,
    t1: float,
    t2: float,
) -> None:
    """Each band is a group, with its filter's response."""
    view.span = (t1, t2)
    view.groups = [band_name(band) for band in bands]
    view.responses = {
        band_name(band): response(view, design_filter(band, view.sfreq, design)) for band in bands
    }


BANK_COVARIANCES = Stage("bank_covariances", bank_covariances, show=_show_bank)
SHRUNK_BANK = Stage("shrunk_covariances", shrunk_bank)
