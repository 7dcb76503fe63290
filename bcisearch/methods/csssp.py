"""Common sparse spectral spatial patterns, as Higashi & Tanaka (2013, §4.2 iii) use them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import fft, linalg, optimize

from bcisearch.maths.covariance import quadratic_form, unpack
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.fir import amplitude_response, filtered_variances
from bcisearch.maths.lags import LagSums, lag_weights
from bcisearch.maths.leading import leading_filter, shrunk
from bcisearch.maths.weighted import Weights
from bcisearch.methods.base import BandFamily, family
from bcisearch.methods.common_parameters import normalize_param, pairs_param, shrinkage_param
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, BandValue, Choice, Real, param
from bcisearch.methods.stages import Array, Settings, Signals, Stage, State, as_state, reading
from bcisearch.methods.steps.designing import RHYTHMS, class_epochs, rhythm_band, tap_count
from bcisearch.methods.steps.folds import shared_input
from bcisearch.methods.steps.spatial import PAIRS, log_floored, stack_groups


@dataclass(frozen=True)
class LagCovariances:
    """All that the design needs of some training epochs, whatever the sparsity."""

    lags: Array
    """(classes, lags, packed triangle): the channels' covariance at each lag."""
    starts: Array
    """(starts, taps): the FIR filters from which the ascent may start."""
    start_ratios: Array
    """(classes, starts): each class's λ_max under each of them."""
    start_filters: Array
    """(classes, starts, channels): the spatial filters that reach it."""
    n_times: int

    @property
    def nbytes(self) -> int:
        return self.lags.nbytes


def starting_filters(start: str, band: BandValue, sfreq: float, n_taps: int) -> Array:
    """(starts, taps): damped cosines, which are band-pass filters whose first tap is 1.

    A rhythm gives the one at its centre. "best" gives a set over all frequencies, and no filter.
    """
    delays = np.arange(n_taps)
    damping = 1 - delays / n_taps
    if start == "best":
        cosines = np.cos(np.pi * np.outer(delays[1:], delays) / n_taps)
        return np.vstack([delays == 0, cosines * damping])
    centre = np.mean(rhythm_band(start, band, sfreq))
    return np.array([np.cos(2 * np.pi * centre * delays) * damping])


def _shrunk_lags(lags: Array, shrinkage: float) -> Array:
    """The lag covariances, with each lag shrunk as the plain covariance is."""
    both_classes = unpack(lags[:, 0].sum(axis=0))
    return shrunk(lags, shrinkage, both_classes)


def _summary(lags: Array, starts: Array, shrinkage: float, n_times: int) -> LagCovariances:
    """One fold's lag covariances, with CSP solved under each starting filter."""
    weights = np.array([lag_weights(taps) for taps in starts])
    firsts, seconds = unpack(weights @ _shrunk_lags(lags, shrinkage))
    ratios, filters = [], []
    for first, second in zip(firsts, seconds, strict=True):
        values, pair = solve_csp(first, second, 1)
        ratios.append((values[0], 1 - values[-1]))
        filters.append(pair[[0, -1]])
    return LagCovariances(lags, starts, np.array(ratios).T, np.stack(filters, axis=1), n_times)


def _summaries(
    x: Signals, y: Array, train: Array, settings: Settings, weights: Weights = None
) -> list[LagCovariances]:
    """The summary of every row of `train`."""
    n_taps, n_times = tap_count(x, settings["filter_length"]), x.data.shape[2]
    ring = fft.next_fast_len(n_times + n_taps, real=True)  # so long that no lag wraps around
    by_class = []
    for c, epochs in enumerate(class_epochs(x, y, settings["normalize"], weights)):
        sums = LagSums(epochs, n_taps, ring)
        by_class.append([sums.over(rows) / (rows.sum() * n_times) for rows in train[:, y == c]])
    starts = starting_filters(settings["start"], settings["band"], x.sfreq, n_taps)
    by_fold = zip(*by_class, strict=True)
    return [_summary(np.array(lags), starts, settings["shrinkage"], n_times) for lags in by_fold]


def lag_covariances(
    x: Signals, y: Array, weights: Weights = None, **settings: Any
) -> LagCovariances:
    """The summary of all these epochs."""
    return _summaries(x, y, np.ones((1, len(y)), dtype=bool), settings, weights)[0]


def lags_per_fold(
    xs: Sequence[Signals], y: Array, train: Array, **settings: Any
) -> list[LagCovariances] | None:
    """Each fold's summary, from one transform of the epochs that they share."""
    x = shared_input(xs)
    return None if x is None else _summaries(x, y, train, settings)


def sparse_filter(lags: Array, c: int, summary: LagCovariances, sparsity: float) -> Array:
    """The b with b₁ = 1 that maximises λ_max(b) - (C / T) |b|₁, for class c.

    The taps are split into positive and negative parts, which makes the penalty smooth. The
    criterion has local maxima, and the ascent begins at the summary's best start.
    """
    n_taps = lags.shape[1]
    penalty = sparsity / n_taps
    free_taps = summary.starts[:, 1:]
    best = (summary.start_ratios[c] - penalty * np.abs(free_taps).sum(axis=1)).argmax()
    w = summary.start_filters[c, best]
    lag_between_taps = linalg.toeplitz(np.arange(n_taps))[1:]

    def taps(parts: Array) -> Array:
        return np.concatenate([[1.0], parts[: n_taps - 1] - parts[n_taps - 1 :]])

    def cost_and_gradient(parts: Array) -> tuple[float, Array]:
        nonlocal w  # each eigenproblem starts from the last one's solution
        b = taps(parts)
        covariances = lag_weights(b) @ lags
        ratio, w = leading_filter(covariances[c], covariances[1 - c], w)
        power = quadratic_form(lags, w)
        slope = 2 * ((1 - ratio) * power[c] - ratio * power[1 - c])[lag_between_taps] @ b
        return penalty * parts.sum() - ratio, penalty - np.concatenate([slope, -slope])

    found = optimize.minimize(
        cost_and_gradient,
        np.maximum(np.append(free_taps[best], -free_taps[best]), 0),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, np.inf),
        options={"maxiter": 100, "ftol": 1e-9},
    )
    return taps(found.x)


def fit_csssp(summary: LagCovariances, *, sparsity: float, shrinkage: float, r: int) -> State:
    """One FIR filter for each class, with the r spatial filters that favour that class."""
    taps, filters, patterns = [], [], []
    lags = _shrunk_lags(summary.lags, shrinkage)
    for c in range(2):
        b = sparse_filter(lags, c, summary, sparsity)
        covariances = unpack(lag_weights(b) @ summary.lags)
        _, interleaved = solve_csp(covariances[c], covariances[1 - c], r, shrinkage)
        for_this_class = interleaved[::2]
        taps.append(b)
        filters.append(for_this_class)
        patterns.append(for_this_class @ covariances.sum(axis=0))
    whole = np.ones((2, summary.n_times - len(taps[0]) + 1), dtype=bool)
    return as_state(
        taps=taps, windows=whole, filters=stack_groups(filters), patterns=stack_groups(patterns)
    )


def log_variances_per_fold(x: Signals, states: Sequence[State]) -> list[Array]:
    """For each state, (epochs, 1, 2r) log variances, with the classes' filters interleaved."""
    found = filtered_variances(x.data, states)
    return [log_floored(each.swapaxes(1, 2).reshape(len(each), 1, -1)) for each in found]


def log_variances(x: Signals, state: State) -> Array:
    return log_variances_per_fold(x, [state])[0]


def _show(view: Description, state: State) -> None:
    """The maps, interleaved as the features are, and each class's frequency response."""
    patterns = state["patterns"].swapaxes(0, 1).reshape(-1, len(view.channels))
    filters = state["filters"].swapaxes(0, 1).reshape(-1, len(view.channels))
    view.add_maps("", patterns, filters)
    (prefilter,) = view.responses.values()
    view.learned_responses = True
    view.responses = {
        name: prefilter * amplitude_response(b, view.frequencies, view.sfreq)
        for name, b in zip(view.classes, state["taps"], strict=True)
    }


_SUMMARY_READS = ("band", "filter_length", "normalize", "shrinkage", "start")
_FILTERS = Stage(
    "csssp",
    log_variances,
    fit_csssp,
    summarise=reading(_SUMMARY_READS, lag_covariances),
    summarise_folds=reading(_SUMMARY_READS, lags_per_fold),
    apply_folds=log_variances_per_fold,
    up_to=("r",),
    show=_show,
    weighted=True,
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
    former_defaults: ClassVar[Settings] = {"start": "best"}
    cost = 40.0

    r: int = pairs_param(2)
    sparsity: float = param(0.1, Real(0), "weight C of the L1 penalty; larger filters less")
    filter_length: float = param(0.15, POSITIVE, "span of a FIR filter, in s: 16 taps at 100 Hz")
    normalize: str = normalize_param("none")
    shrinkage: float = shrinkage_param()
    start: str = param(
        "best",
        Choice("best", *RHYTHMS),
        "the FIR filters' start: the frequency with the best criterion, 11 Hz, or 21 Hz",
    )

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _FILTERS, PAIRS]
