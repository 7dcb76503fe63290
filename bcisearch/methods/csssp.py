"""Common sparse spectral spatial patterns, as Higashi & Tanaka (2013, §4.2 iii) use them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from bcisearch.maths.covariance import quadratic_forms, unpack
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.fir import (
    amplitude_response,
    filtered_variances,
    lag_sums,
    lag_weights,
    time_first,
)
from bcisearch.methods.base import BandFamily, family, pairs_param
from bcisearch.methods.csp import shrinkage_param
from bcisearch.methods.cstfp import tap_count
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, Real, param
from bcisearch.methods.stages import Array, Settings, Signals, Stage, State, as_state
from bcisearch.methods.steps.spatial import PAIRS, log_floored, stack_groups


@dataclass(frozen=True)
class LagCovariances:
    lags: Array
    """(2, lags, packed triangle)."""
    n_times: int

    @property
    def nbytes(self) -> int:
        return self.lags.nbytes


def lag_covariances(x: Signals, y: Array, *, filter_length: float) -> LagCovariances:
    n_taps, n_times = tap_count(x, filter_length), x.data.shape[2]
    lags = [lag_sums(time_first(x.data[y == c]), n_taps) / (y == c).sum() for c in range(2)]
    return LagCovariances(np.stack(lags) / n_times, n_times)


def sparse_filter(lags: Array, sparsity: float) -> Array:
    """The b with b₁ = 1 that maximises λ_max(b) - (C / T) |b|₁, for the class `lags[0]`.

    The taps are split into positive and negative parts, which makes the penalty smooth. The
    criterion has local maxima, so the ascent starts from the best of no filter at all and a set
    of damped cosines, which are band-pass filters.
    """
    n_taps = lags.shape[1]

    def taps(parts: Array) -> Array:
        return np.append(1.0, parts[: n_taps - 1] - parts[n_taps - 1 :])

    def cost(parts: Array) -> tuple[float, Array]:
        b = taps(parts)
        first, second = unpack(lag_weights(b) @ lags)
        values, filters = solve_csp(first, second, 1)
        ours, other = quadratic_forms(lags.reshape(2 * n_taps, -1), filters[:1]).reshape(2, -1)
        slope = 2 * (linalg.toeplitz(ours - values[0] * (ours + other)) @ b)[1:]
        penalty = sparsity / n_taps
        return penalty * parts.sum() - values[0], penalty - np.append(slope, -slope)

    delays = np.arange(1, n_taps)
    cosines = np.cos(np.pi * np.outer(delays, delays) / n_taps) * (1 - delays / n_taps)
    starts = [np.zeros(2 * len(delays)), *np.maximum(np.hstack([cosines, -cosines]), 0)]
    start = min(starts, key=lambda parts: cost(parts)[0])
    bounds = optimize.Bounds(0, np.inf)
    options = {"maxiter": 100, "ftol": 1e-9}
    best = optimize.minimize(
        cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return taps(best.x)


def fit_csssp(summary: LagCovariances, *, sparsity: float, shrinkage: float, r: int) -> State:
    """One FIR filter for each class, with the r spatial filters that favour that class."""
    taps, filters, patterns = [], [], []
    for lags in (summary.lags, summary.lags[::-1].copy()):
        taps.append(sparse_filter(lags, sparsity))
        ours, other = unpack(lag_weights(taps[-1]) @ lags)
        filters.append(solve_csp(ours, other, r, shrinkage)[1][::2])
        patterns.append(filters[-1] @ (ours + other))
    whole = np.ones((2, summary.n_times - len(taps[0]) + 1), dtype=bool)
    return as_state(
        taps=taps, windows=whole, filters=stack_groups(filters), patterns=stack_groups(patterns)
    )


def log_variances(x: Signals, state: State) -> Array:
    interleaved = filtered_variances(x.data, state).swapaxes(1, 2)
    return log_floored(interleaved.reshape(len(interleaved), 1, -1))


def _show(view: Description, state: State) -> None:
    patterns, filters = (
        state[name].swapaxes(0, 1).reshape(-1, len(view.channels))
        for name in ("patterns", "filters")
    )
    view.add_maps("", patterns, filters)
    (prefilter,) = view.responses.values()
    view.learned_responses = True
    view.responses = {
        name: prefilter * amplitude_response(b, view.frequencies, view.sfreq)
        for name, b in zip(view.classes, state["taps"], strict=True)
    }


_FILTERS = Stage(
    "csssp", log_variances, fit_csssp, summarise=lag_covariances, up_to=("r",), show=_show
)


@family
class CSSSP(BandFamily):
    """Common sparse spectral spatial patterns: a sparse FIR filter for each class."""

    name = "csssp"
    cost = 100.0

    r: int = pairs_param(2)
    sparsity: float = param(0.1, Real(0), "weight C of the filter's L1 penalty")
    filter_length: float = param(0.15, POSITIVE, "span of a filter, in s: 16 taps at 100 Hz")
    shrinkage: float = shrinkage_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _FILTERS, PAIRS]
