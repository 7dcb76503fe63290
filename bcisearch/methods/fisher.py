"""Fisher CSP and its kernel form (Bhalla 2014, §II and §III)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, optimize

from bcisearch.maths.covariance import packed_products, quadratic_forms, unpack, whitener
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.leading import shrunk
from bcisearch.maths.weighted import Weights, one_fold, or_ones
from bcisearch.methods.base import BandFamily, Bounds, family
from bcisearch.methods.common_parameters import normalize_param, pairs_param, shrinkage_param
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, Int, param
from bcisearch.methods.stages import Array, Layout, Settings, Signals, Stage, State, as_state
from bcisearch.methods.steps.classifiers import squared_distances
from bcisearch.methods.steps.preprocessing import COVARIANCES
from bcisearch.methods.steps.spatial import (
    PAIRS,
    VARIANCE_FLOOR,
    class_means,
    log_variances,
    show_csp,
)

Criterion = Callable[[Array], tuple[float, Array]]
"""Gives a filter's value and its gradient."""

_EPOCHS_FOR_MAPS = 16


def log_fisher_criterion(
    packed: Array, y: Array, w: Array, weights: Weights = None
) -> tuple[float, Array]:
    """log J(w) of eq. 5, whose denominator is a sum, and its gradient."""
    weights = or_ones(weights, len(y))
    variances = np.maximum(quadratic_forms(packed, w[np.newaxis])[0], VARIANCE_FLOOR)
    features = np.log(variances)
    counts = np.bincount(y, weights)
    means = np.bincount(y, weights * features) / counts
    residuals = features - means[y]
    gap = means[0] - means[1] or 1e-12
    spread = (weights * residuals**2 / counts[y]).sum() + 1e-12
    # The chain rule: by each epoch's feature, then from the feature to w.
    slopes = 2 * weights * (np.where(y, -1.0, 1.0) / gap - residuals / spread) / counts[y]
    gradient = 2 * unpack((slopes / variances) @ packed) @ w
    return np.log(gap**2 / spread), gradient


def _climb(criterion: Criterion, basis: Array, start: Array, max_iter: int) -> Array:
    """Raise the criterion over w = basis · u, from u = `start`. Returns u, of length one."""

    def cost(u: Array) -> tuple[float, Array]:
        value, gradient = criterion(basis @ u)
        return -value, -basis.T @ gradient

    options = {"maxiter": max_iter, "ftol": 1e-12, "gtol": 1e-7}
    u = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x
    return u / np.linalg.norm(u)


def fit_fcsp(
    x: Signals,
    y: Array,
    weights: Weights = None,
    *,
    normalize: str,
    shrinkage: float,
    max_iter: int,
    r: int,
) -> State:
    """Each filter starts from CSP's, and its output is uncorrelated with all earlier ones."""
    packed = x.data[:, 0]
    means = class_means(packed, y, one_fold(weights, len(y)), normalize)[0]
    measured = unpack(means.sum(axis=0))
    if shrinkage:  # every epoch gets what the class means get
        added = shrunk(means, shrinkage, measured)[0] - (1 - shrinkage) * means[0]
        packed = (1 - shrinkage) * packed + added
        means = (1 - shrinkage) * means + added
    criterion = partial(log_fisher_criterion, packed, y, weights=weights)

    first, second = unpack(means)
    total = first + second
    # In whitened coordinates u, filters with uncorrelated outputs are orthogonal.
    basis = whitener(total)
    filters = []
    for csp_filter in solve_csp(first, second, r)[1]:
        start = basis.T @ total @ csp_filter
        length = np.linalg.norm(start)
        # An earlier filter may have climbed to this very one, and so left nothing of it.
        start = start / length if length > 1e-6 else np.eye(len(start))[0]
        u = _climb(criterion, basis, start, max_iter)
        filters.append(basis @ u)
        basis = basis @ linalg.null_space(u[np.newaxis])
    return as_state(filters=[filters], patterns=[np.array(filters) @ measured])


def fit_kernel_map(
    x: Signals, y: Array, *, n_landmarks: int, kernel_width: float, random_state: int
) -> State:
    """Nyström's map of k(x, x') = exp(-|x - x'|² / c), on landmarks drawn from training samples.

    c is `kernel_width` times the mean squared distance between two training samples.
    """
    n_epochs, _, n_times = x.data.shape
    n_samples = n_epochs * n_times
    rng = np.random.default_rng(random_state)
    drawn = rng.choice(n_samples, min(n_landmarks, n_samples), replace=False)
    epochs, times = np.divmod(drawn, n_times)
    landmarks = x.data[epochs, :, times]
    width = kernel_width * 2 * x.data.var(axis=(0, 2)).sum()
    if not width > 0:
        raise ValueError("the training epochs are flat in every channel")
    gram = np.exp(-squared_distances(landmarks, landmarks) / width)
    return as_state(landmarks=landmarks, width=width, projection=whitener(gram))


def kernel_features(epoch: Array, state: State) -> Array:
    """Φ(X) as (features, times)."""
    landmarks, scale = state["landmarks"], 2 / state["width"]
    # -|x - l|² / c, multiplied out so that the largest term is one matrix product.
    exponents = (scale * landmarks) @ epoch
    exponents -= scale / 2 * np.einsum("ct,ct->t", epoch, epoch)
    exponents -= scale / 2 * np.vecdot(landmarks, landmarks)[:, np.newaxis]
    return state["projection"].T @ np.exp(exponents, out=exponents)


def kernel_energies(x: Signals, state: State) -> Signals:
    """Φ(X) Φ(X)ᵀ of eq. 7, which is not centred, as (epochs, 1, packed triangle)."""
    energies = []
    for epoch in x.data:  # one at a time, since all epochs' features would be large
        features = kernel_features(epoch, state)
        energies.append(packed_products(features[np.newaxis], centre=False))
    return replace(x, data=np.stack(energies))


def _fit_kernel_map_and_forward(
    x: Signals, y: Array, *, n_landmarks: int, kernel_width: float, random_state: int
) -> State:
    """The map, and for the plots its covariance with the channels on a few epochs."""
    state = fit_kernel_map(
        x, y, n_landmarks=n_landmarks, kernel_width=kernel_width, random_state=random_state
    )
    shown = x.data[:: math.ceil(len(y) / _EPOCHS_FOR_MAPS)]
    products = [kernel_features(epoch, state) @ epoch.T for epoch in shown]
    forward = np.mean(products, axis=0) / shown.shape[2]
    return state | as_state(forward=forward)


def _show_kernel(view: Description, state: State) -> None:
    view.forward = state["forward"]


def _show_kernel_filters(view: Description, state: State) -> None:
    """A kernel filter has no weights on the channels; its map is its covariance with them."""
    view.add_maps("", state["filters"][0] @ view.forward, None)


_FISHER = Stage("fcsp", log_variances, fit_fcsp, up_to=("r",), show=show_csp, weighted=True)
_KERNEL = Stage(
    "kernel", kernel_energies, _fit_kernel_map_and_forward, show=_show_kernel, any_classes=True
)
_KERNEL_FISHER = replace(_FISHER, show=_show_kernel_filters)


@family
class FCSP(BandFamily):
    """Fisher CSP: filters that maximise Fisher's criterion of the log variance (Bhalla 2014).

    Starts from CSP's filters, and moves them so that the log variance also varies little within
    each class. With few epochs, lower `max_iter` or raise `shrinkage`.
    """

    name = "fcsp"
    cost = 30.0

    r: int = pairs_param(3)
    normalize: str = normalize_param("trace")
    shrinkage: float = shrinkage_param()
    max_iter: int = param(20, Int(1, 10_000), "L-BFGS steps for each filter; fewer stay nearer CSP")

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, COVARIANCES, _FISHER, PAIRS]


@family
class KFCSP(FCSP):
    """Kernel Fisher CSP: Fisher CSP on a Gaussian feature map of the samples (Bhalla 2014).

    It can find differences that no covariance holds. Its filters have no weights on the channels.
    """

    name = "kfcsp"
    cost = 150.0

    kernel_width: float = param(
        4.0, POSITIVE, "the kernel's width c, in mean squared distances between samples"
    )
    n_landmarks: int = param(
        64, Int(2, 1000), "number of training samples that span the feature map"
    )

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _KERNEL, _KERNEL_FISHER, PAIRS]

    @classmethod
    def bounds(cls, settings: Settings, layout: Layout) -> Bounds:
        return super().bounds(settings, layout) | {"r": (1, settings["n_landmarks"] // 2)}
