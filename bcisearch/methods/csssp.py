"""Common sparse spectral spatial patterns, as Higashi & Tanaka (2013, §4.2 iii) use them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, optimize

from bcisearch.maths.covariance import quadratic_form, unpack
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.fir import amplitude_response, filtered_variances
from bcisearch.maths.lags import LagSums, lag_weights
from bcisearch.maths.leading import leading_filter, shrunk
from bcisearch.methods.base import BandFamily, family
from bcisearch.methods.common_parameters import normalize_param, pairs_param, shrinkage_param
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, Real, param
from bcisearch.methods.stages import Array, Settings, Signals, Stage, State, as_state
from bcisearch.methods.steps.designing import class_epochs, tap_count
from bcisearch.methods.steps.folds import shared_input
from bcisearch.methods.steps.spatial import PAIRS, log_floored, stack_groups


@dataclass(frozen=True)
class LagCovariances:
    """All that the design needs of some training epochs, whatever the sparsity."""

    lags: Array
    """(2, lags, packed triangle)."""
    start_ratios: Array
    """(2, starts): each class's λ_max under each of `starting_filters`."""
    start_filters: Array
    """(2, starts, channels): the spatial filters that reach them."""
    n_times: int

    @property
    def nbytes(self) -> int:
        return self.lags.nbytes


def starting_filters(n_taps: int) -> Array:
    """No filter at all, and a set of damped cosines, which are band-pass filters."""
    delays = np.arange(n_taps)
    cosines = np.cos(np.pi * np.outer(delays[1:], delays) / n_taps) * (1 - delays / n_taps)
    return np.vstack([delays == 0, cosines])


def _shrunk_lags(lags: Array, shrinkage: float) -> Array:
    return shrunk(lags, shrinkage, unpack(lags[:, 0].sum(axis=0)))


def _summary(lags: Array, shrinkage: float, n_times: int) -> LagCovariances:
    weights = np.array([lag_weights(b) for b in starting_filters(lags.shape[1])])
    firsts, seconds = unpack(weights @ _shrunk_lags(lags, shrinkage))
    solved = [solve_csp(*pair, 1) for pair in zip(firsts, seconds, strict=True)]
    ratios = np.array([(values[0], 1 - values[-1]) for values, _ in solved]).T
    return LagCovariances(lags, ratios, np.stack([w[[0, -1]] for _, w in solved], axis=1), n_times)


def lags_per_fold(
    xs: Sequence[Signals],
    y: Array,
    train: Array,
    *,
    filter_length: float,
    normalize: str,
    shrinkage: float,
) -> list[LagCovariances] | None:
    if (x := shared_input(xs)) is None:
        return None
    n_taps, n_times = tap_count(x, filter_length), x.data.shape[2]
    size = fft.next_fast_len(n_times + n_taps, real=True)  # so long a ring that no lag wraps
    lags = []
    for c, data in enumerate(class_epochs(x, y, normalize)):
        sums = LagSums(data, n_taps, size)
        lags.append([sums.over(rows) / (rows.sum() * n_times) for rows in train[:, y == c]])
    return [_summary(np.array(pair), shrinkage, n_times) for pair in zip(*lags, strict=True)]


def lag_covariances(
    x: Signals, y: Array, *, filter_length: float, normalize: str, shrinkage: float
) -> LagCovariances:
    everything = np.ones((1, len(y)), dtype=bool)
    found = lags_per_fold(
        [x], y, everything, filter_length=filter_length, normalize=normalize, shrinkage=shrinkage
    )
    assert found is not None
    return found[0]


def sparse_filter(lags: Array, c: int, summary: LagCovariances, sparsity: float) -> Array:
    """The b with b₁ = 1 that maximises λ_max(b) - (C / T) |b|₁, for class c.

    The taps are split into positive and negative parts, which makes the penalty smooth. The
    criterion has local maxima, so the ascent starts from the best of `starting_filters`.
    """
    n_taps = lags.shape[1]
    penalty, starts = sparsity / n_taps, starting_filters(n_taps)[:, 1:]
    best = (summary.start_ratios[c] - penalty * np.abs(starts).sum(axis=1)).argmax()
    w, lag_of = summary.start_filters[c, best], linalg.toeplitz(np.arange(n_taps))[1:]

    def taps(parts: Array) -> Array:
        return np.concatenate([[1.0], parts[: n_taps - 1] - parts[n_taps - 1 :]])

    def cost(parts: Array) -> tuple[float, Array]:
        nonlocal w
        b = taps(parts)
        covariances = lag_weights(b) @ lags
        ratio, w = leading_filter(covariances[c], covariances[1 - c], w)
        power = quadratic_form(lags, w)
        slope = 2 * ((1 - ratio) * power[c] - ratio * power[1 - c])[lag_of] @ b
        return penalty * parts.sum() - ratio, penalty - np.concatenate([slope, -slope])

    start, bounds = (
        np.maximum(np.append(starts[best], -starts[best]), 0),
        optimize.Bounds(0, np.inf),
    )
    options = {"maxiter": 100, "ftol": 1e-9}
    found = optimize.minimize(
        cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return taps(found.x)


def fit_csssp(summary: LagCovariances, *, sparsity: float, shrinkage: float, r: int) -> State:
    """One FIR filter for each class, with the r spatial filters that favour that class."""
    taps, filters, patterns = [], [], []
    lags = _shrunk_lags(summary.lags, shrinkage)
    for c in range(2):
        taps.append(sparse_filter(lags, c, summary, sparsity))
        covariances = unpack(lag_weights(taps[-1]) @ summary.lags)
        filters.append(solve_csp(covariances[c], covariances[1 - c], r, shrinkage)[1][::2])
        patterns.append(filters[-1] @ covariances.sum(axis=0))
    whole = np.ones((2, summary.n_times - len(taps[0]) + 1), dtype=bool)
    return as_state(
        taps=taps, windows=whole, filters=stack_groups(filters), patterns=stack_groups(patterns)
    )


def log_variances_per_fold(x: Signals, states: Sequence[State]) -> list[Array]:
    """The classes' filters are interleaved."""
    found = filtered_variances(x.data, states)
    return [log_floored(each.swapaxes(1, 2).reshape(len(each), 1, -1)) for each in found]


def log_variances(x: Signals, state: State) -> Array:
    return log_variances_per_fold(x, [state])[0]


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
    "csssp",
    log_variances,
    fit_csssp,
    summarise=lag_covariances,
    summarise_folds=lags_per_fold,
    apply_folds=log_variances_per_fold,
    up_to=("r",),
    show=_show,
)


@family
class CSSSP(BandFamily):
    """Common sparse spectral spatial patterns: a sparse FIR filter for each class.

    Each class gets one short frequency filter for all channels, and the spatial filters along
    which that class has the most variance after it (Higashi & Tanaka 2013, §4.2 iii).
    """

    name = "csssp"
    version = 2
    revised_by = ("shrinkage",)
    cost = 40.0

    r: int = pairs_param(2)
    sparsity: float = param(0.1, Real(0), "weight C of the L1 penalty; larger filters less")
    filter_length: float = param(0.15, POSITIVE, "span of a FIR filter, in s: 16 taps at 100 Hz")
    normalize: str = normalize_param("none")
    shrinkage: float = shrinkage_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _FILTERS, PAIRS]
