"""Remove mains hum from one epoch, by fitting it and taking it away.

A notch filter rings for seconds, so on a single epoch it leaves the hum standing at both ends.
A fit has no such ends. The hum is modelled, at each harmonic, as a sine whose amplitude and phase
may change slowly, as polynomials in time. That covers a frequency that is a little off.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander

from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array

_HALF_WIDTH = 0.5  # Hz: the mains wander, and an amplifier's clock is not exact
_WIDEST_HALF_WIDTH = 1.0  # Hz: a harmonic is off by a multiple of that, but is weaker
_EXTRA_DEGREES = 2
_MOST_HARMONICS = 20
_RANK_TOLERANCE = 1e-6
_KEPT_BITS = 22


def harmonics(mains: float, sfreq: float) -> list[float]:
    """The mains frequency and its multiples, up to the Nyquist limit."""
    count = min(int(sfreq / 2 / mains), _MOST_HARMONICS)
    return [mains * multiple for multiple in range(1, count + 1)]


def without_hum(epoch: Array, mains: float, sfreq: float) -> Array:
    """A finite (channels, times) epoch without the hum. Its offset and slope stay."""
    if not harmonics(mains, sfreq):
        return epoch
    basis, fit = _hum_model(mains, sfreq, epoch.shape[-1])
    # Measured from its first sample, a flat channel has no hum at all, and so stays flat.
    varying = epoch - epoch[:, :1]
    hum = (varying @ fit.T) @ basis.T
    return epoch - _rounded(hum, np.ptp(varying, axis=-1, keepdims=True))


def _rounded(hum: Array, size: Array) -> Array:
    """`hum` in steps of about a four-millionth of its channel's `size`.

    The last bits of a matrix product depend on the machine and on its threads. Studies are named
    by a hash of the epochs, so those bits would make a moved sweep start again.
    """
    _, exponent = np.frexp(size)
    step = np.ldexp(1.0, exponent - _KEPT_BITS)
    return np.round(hum / step) * step + 0.0  # adding zero turns -0.0 into 0.0


@lru_cache(maxsize=8)
def _hum_model(mains: float, sfreq: float, n_times: int) -> tuple[Array, Array]:
    """A basis (times, k) of the hum, and the matrix (k, times) that gives an epoch's weights."""
    seconds = np.arange(n_times) / sfreq
    start_to_end = np.linspace(-1, 1, n_times)
    waves = []
    for multiple, frequency in enumerate(harmonics(mains, sfreq), start=1):
        # Hum that is off by the half width gains this many radians from the epoch's middle to its
        # end, and a polynomial follows that closely once its degree is higher.
        half_width = min(multiple * _HALF_WIDTH, _WIDEST_HALF_WIDTH)
        radians = np.pi * half_width * n_times / sfreq
        polynomials = legvander(start_to_end, math.ceil(radians) + _EXTRA_DEGREES).T
        phase = 2 * np.pi * frequency * seconds
        waves += [*(polynomials * np.cos(phase)), *(polynomials * np.sin(phase))]
    if len(waves) > n_times / 2:
        raise InputError(
            f"data.notch: a notch at {mains:g} Hz would take half of an epoch of "
            f"{n_times / sfreq:.3g} s away. Use a longer data.window"
        )
    # At the Nyquist limit the sines vanish, so the waves need not be independent.
    vectors, sizes, _ = np.linalg.svd(np.column_stack(waves), full_matrices=False)
    basis = vectors[:, sizes > _RANK_TOLERANCE * sizes[0]]
    # An offset or a drift can dwarf the EEG. Fitted along with the hum, none of it passes for hum.
    line = np.column_stack([np.ones(n_times), start_to_end])
    fit = np.linalg.pinv(np.hstack([basis, line]))
    return basis, fit[: basis.shape[1]]
