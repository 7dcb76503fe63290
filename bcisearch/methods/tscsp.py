"""Time-sparse CSP (Higashi & Tanaka 2012): one time window, learned with the filters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bcisearch.maths.covariance import pack, quadratic_forms, unpack
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.methods.base import BandFamily, classifier_param, family, pairs_param
from bcisearch.methods.csp import shrinkage_param
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, Choice, param
from bcisearch.methods.stages import Array, Settings, Signals, Stage, State, as_state
from bcisearch.methods.steps.spatial import log_floored

_PAPER_RATE = 100.0  # eq. 17 counts samples at this rate
_MOST_ROUNDS = 100
TARGETS = {"first": (0,), "second": (1,), "both": (0, 1)}


def target_param() -> Any:
    return param("both", Choice(*TARGETS), "the class c of the criterion; both: the better one")


def window_edges(n_times: int, step: float) -> Array:
    """Where a window may start or stop: every `step` samples, and at the end."""
    count = max(1, round(n_times / max(step, 1)))
    return np.append(np.round(np.arange(count) * max(step, 1)).astype(int), n_times)


@dataclass(frozen=True)
class RunningSums:
    """Each class's mean of Σ (x - μ)(x - μ)ᵀ up to each edge: eq. 10 is a difference of two."""

    sums: Array
    """(2, edges, packed triangle)."""
    edges: Array
    sfreq: float

    @property
    def nbytes(self) -> int:
        return self.sums.nbytes

    def covariances(self, start: int, stop: int) -> Array:
        length = self.edges[stop] - self.edges[start]
        return unpack(self.sums[:, stop] - self.sums[:, start]) / length


def running_sums(x: Signals, y: Array, *, window_step: float) -> RunningSums:
    n_channels, n_times = x.data.shape[1:]
    edges = window_edges(n_times, window_step * x.sfreq)
    sums = np.zeros((2, len(edges), n_channels * (n_channels + 1) // 2))
    for c in range(2):
        epochs = x.data[y == c]
        epochs -= epochs.mean(axis=2, keepdims=True)
        for k in range(1, len(edges)):
            block = epochs[:, :, edges[k - 1] : edges[k]].swapaxes(1, 2).reshape(-1, n_channels)
            sums[c, k] = sums[c, k - 1] + pack(block.T @ block) / len(epochs)
    return RunningSums(sums, edges, x.sfreq)


def choose_window(summary: RunningSums, c: int, q: float) -> tuple[float, int, int]:
    """Algorithm 1: the least cost f(b) J(w, b), and the edges of its window."""
    edges = summary.edges
    starts, stops = np.triu_indices(len(edges), 1)  # eq. 16
    penalty = 1 / np.log1p(q * (edges[stops] - edges[starts]) * _PAPER_RATE / summary.sfreq)
    window = (0, len(edges) - 1)
    for _ in range(_MOST_ROUNDS):
        covariances = summary.covariances(*window)
        w = solve_csp(covariances[c], covariances[1 - c], 1)[1][-1:]  # eq. 12, the smallest
        power = quadratic_forms(summary.sums.reshape(2 * len(edges), -1), w).reshape(2, -1)
        inside = power[:, stops] - power[:, starts]
        total = inside.sum(axis=0)
        # A window in which the signal is silent has no ratio.
        ratio = np.divide(inside[c], total, np.ones_like(total), where=total > 1e-10 * total.max())
        costs = penalty * ratio  # eq. 14
        best = costs.argmin()
        previous, window = window, (starts[best], stops[best])
        if window == previous:
            break
    return costs[best], *window


def fit_tscsp(summary: RunningSums, *, q: float, target: str, r: int, shrinkage: float) -> State:
    _, start, stop = min(choose_window(summary, c, q) for c in TARGETS[target])
    first, second = summary.covariances(start, stop)
    filters = solve_csp(first, second, r, shrinkage)[1]
    window = summary.edges[[start, stop]]
    return as_state(filters=filters, patterns=filters @ (first + second), window=window)


def variances(x: Signals, state: State) -> Array:
    """(epochs, 2, filters): eq. 7 inside the window, and eq. 1 over the whole crop."""
    sources = state["filters"] @ x.data
    power = (sources - sources.mean(axis=2, keepdims=True)) ** 2
    start, stop = state["window"]
    return np.stack([power[..., start:stop].mean(axis=2), power.mean(axis=2)], axis=1)


def training_features(x: Array, *, r: int, log: bool) -> Array:
    return features(x, r=r, log=log, window_at_test=True)


def features(x: Array, *, r: int, log: bool, window_at_test: bool) -> Array:
    """Eq. 15. TSCSP1 trains on the window but tests on the whole crop."""
    chosen = x[:, 0 if window_at_test else 1, : 2 * r]
    return log_floored(chosen) if log else chosen


def _show(view: Description, state: State) -> None:
    start, stop = view.span[0] + state["window"] / view.sfreq
    view.windows["window"] = [(float(start), float(stop))]
    view.add_maps("", state["patterns"], state["filters"])


_FILTERS = Stage("tscsp", variances, fit_tscsp, summarise=running_sums, up_to=("r",), show=_show)
_FEATURES = Stage("features", features, apply_training=training_features)


@family
class TSCSP(BandFamily):
    """Time-sparse CSP: spatial filters and one time window (Higashi & Tanaka 2012)."""

    name = "tscsp"
    cost = 10.0

    classifier: str = classifier_param("rbf_svm")
    r: int = pairs_param(2)
    q: float = param(0.1, POSITIVE, "larger gives a shorter window (eq. 17)")
    window_at_test: bool = param(True, Choice(True, False), "true: TSCSP2; false: TSCSP1")
    window_step: float = param(0.1, POSITIVE, "spacing of the candidate windows' edges, in s")
    target: str = target_param()
    log: bool = param(False, Choice(True, False), "take the variances' logarithm")
    shrinkage: float = shrinkage_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _FILTERS, _FEATURES]
