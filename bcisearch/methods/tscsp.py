"""Time-sparse CSP (Higashi & Tanaka 2012): one time window, learned with the filters."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bcisearch.maths.covariance import pack, quadratic_form, unpack
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.leading import leading_filter, shrunk
from bcisearch.maths.weighted import Weights
from bcisearch.maths.windows import window_edges
from bcisearch.methods.base import BandFamily, family
from bcisearch.methods.common_parameters import (
    classifier_param,
    log_param,
    normalize_param,
    pairs_param,
    shrinkage_param,
)
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, Choice, param
from bcisearch.methods.stages import Array, Settings, Signals, Stage, State, as_state
from bcisearch.methods.steps.designing import TARGETS, class_epochs, target_param
from bcisearch.methods.steps.spatial import log_floored

_PAPER_RATE = 100.0  # eq. 17 counts samples at this rate
_MOST_ROUNDS = 100


class Window(NamedTuple):
    """A stretch of the crop, between two of the candidates' edges."""

    start: int
    stop: int


@dataclass(frozen=True)
class RunningSums:
    """Each class's mean of Σ (x - μ)(x - μ)ᵀ up to each edge: eq. 10 is a difference of two."""

    sums: Array
    """(classes, edges, packed triangle)."""
    edges: Array
    """The samples at which a window may begin or end."""
    sfreq: float

    @property
    def nbytes(self) -> int:
        return self.sums.nbytes

    def covariances(self, window: Window) -> Array:
        """Eq. 10: each class's packed covariance inside the window."""
        n_samples = self.edges[window.stop] - self.edges[window.start]
        return (self.sums[:, window.stop] - self.sums[:, window.start]) / n_samples


def running_sums(
    x: Signals, y: Array, weights: Weights = None, *, window_step: float, normalize: str
) -> RunningSums:
    """All that the design needs of the training epochs, whatever q is."""
    n_channels, n_times = x.data.shape[1:]
    edges = window_edges(n_times, window_step * x.sfreq)
    sums = np.zeros((2, len(edges), n_channels * (n_channels + 1) // 2))
    for c, epochs in enumerate(class_epochs(x, y, normalize, weights)):
        epochs -= epochs.mean(axis=2, keepdims=True)  # μ is the mean over the whole crop
        by_time = np.ascontiguousarray(epochs.transpose(2, 0, 1))
        block_sums = []
        for block in np.split(by_time, edges[1:-1]):
            samples = block.reshape(-1, n_channels)
            block_sums.append(pack(samples.T @ samples))
        sums[c, 1:] = np.cumsum(block_sums, axis=0) / len(epochs)
    return RunningSums(sums, edges, x.sfreq)


def spatial_step(summary: RunningSums, window: Window, c: int) -> Array:
    """Eq. 12: the w that gives class c the least share of the variance inside the window."""
    covariances = summary.covariances(window)
    # That smallest eigenvalue is the other class's largest.
    _, w = leading_filter(covariances[1 - c], covariances[c])
    return w


def variance_shares(summary: RunningSums, w: Array, c: int, starts: Array, stops: Array) -> Array:
    """J(w, b) for each candidate window b. A window in which the signal is silent gets 1."""
    power = quadratic_form(summary.sums, w)
    inside = power[:, stops] - power[:, starts]
    total = inside.sum(axis=0)
    return np.divide(inside[c], total, np.ones_like(total), where=total > 1e-10 * total.max())


def choose_window(summary: RunningSums, c: int, q: float) -> tuple[float, Window]:
    """Algorithm 1: the least cost f(b) J(w, b), and its window."""
    edges = summary.edges
    starts, stops = np.triu_indices(len(edges), 1)  # eq. 16
    n_samples = edges[stops] - edges[starts]
    penalty = 1 / np.log1p(q * n_samples * _PAPER_RATE / summary.sfreq)  # eq. 17
    window = Window(0, len(edges) - 1)
    for _ in range(_MOST_ROUNDS):
        w = spatial_step(summary, window, c)
        costs = penalty * variance_shares(summary, w, c, starts, stops)  # eq. 14
        best = costs.argmin()
        previous, window = window, Window(starts[best], stops[best])
        if window == previous:
            break
    return costs[best], window


def fit_tscsp(summary: RunningSums, *, q: float, target: str, r: int, shrinkage: float) -> State:
    """The window of whichever target class costs least, and CSP inside it."""
    both_classes = unpack(summary.sums[:, -1].sum(axis=0))
    regularised = replace(summary, sums=shrunk(summary.sums, shrinkage, both_classes))
    _, window = min(choose_window(regularised, c, q) for c in TARGETS[target])
    first, second = unpack(summary.covariances(window))
    _, filters = solve_csp(first, second, r, shrinkage)
    samples = summary.edges[list(window)]
    return as_state(filters=filters, patterns=filters @ (first + second), window=samples)


def variances(x: Signals, state: State) -> Array:
    """(epochs, 2, filters): eq. 7 inside the window, and eq. 1 over the whole crop."""
    sources = state["filters"] @ x.data
    power = (sources - sources.mean(axis=2, keepdims=True)) ** 2
    start, stop = state["window"]
    return np.stack([power[..., start:stop].mean(axis=2), power.mean(axis=2)], axis=1)


def training_features(x: Array, *, r: int, log: bool) -> Array:
    """The classifier is always trained on the variances inside the window."""
    return features(x, r=r, log=log, window_at_test=True)


def features(x: Array, *, r: int, log: bool, window_at_test: bool) -> Array:
    """Eq. 15. TSCSP1 trains on the window but tests on the whole crop."""
    chosen = x[:, 0 if window_at_test else 1, : 2 * r]
    return log_floored(chosen) if log else chosen


def _show(view: Description, state: State) -> None:
    start, stop = view.span[0] + state["window"] / view.sfreq
    view.windows["window"] = [(float(start), float(stop))]
    view.add_maps("", state["patterns"], state["filters"])


_FILTERS = Stage(
    "tscsp", variances, fit_tscsp, summarise=running_sums, up_to=("r",), show=_show, weighted=True
)
_FEATURES = Stage("features", features, apply_training=training_features)


@family
class TSCSP(BandFamily):
    """Time-sparse CSP: spatial filters and one time window (Higashi & Tanaka 2012).

    Finds the part of the epoch in which the classes differ most in variance, and runs CSP there.
    """

    name = "tscsp"
    version = 2
    revised_by = ("shrinkage",)
    cost = 10.0

    classifier: str = classifier_param("rbf_svm")
    r: int = pairs_param(2)
    q: float = param(0.1, POSITIVE, "q of eq. 17; larger gives a shorter window")
    window_at_test: bool = param(
        True, Choice(True, False), "true: new epochs use the window (TSCSP2); false: the whole crop"
    )
    window_step: float = param(0.1, POSITIVE, "spacing of the candidate windows' edges, in s")
    target: str = target_param()
    log: bool = log_param(False)
    normalize: str = normalize_param("none")
    shrinkage: float = shrinkage_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _FILTERS, _FEATURES]
