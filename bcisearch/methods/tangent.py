"""Tangent space mapping, alone and after CSP (Kumar et al. 2017)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcisearch.maths.covariance import diagonal, multiplicity, pack, side, unpack, whitener
from bcisearch.maths.riemann import tangent_matrix, tangent_space, tangent_spaces, tangent_vectors
from bcisearch.methods.base import BandFamily, family
from bcisearch.methods.common_parameters import (
    classifier_param,
    normalize_param,
    pairs_param,
    shrinkage_param,
)
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import Bands, BandValue, Choice, Int, Real, param
from bcisearch.methods.stages import Array, Layout, Settings, Signals, Stage, State, as_state
from bcisearch.methods.steps.bank import BANK_COVARIANCES, adapt_bank
from bcisearch.methods.steps.folds import shared_input
from bcisearch.methods.steps.preprocessing import COVARIANCES, covariances
from bcisearch.methods.steps.ranking import FIRST_FEATURES, LASSO, lambda_param
from bcisearch.methods.steps.spatial import (
    VARIANCE_FLOOR,
    csp_per_fold,
    fit_csp,
    log_floored,
    show_csp,
)

_MOST_BYTES = 2**29


def _project(packed: Array, filter_sets: Sequence[Array]) -> list[Array]:
    """For each set of filters (bands, 2m, channels), Z Zᵀ as (epochs, bands, 2m, 2m)."""
    outputs = [np.empty((len(packed), len(w), w.shape[1], w.shape[1])) for w in filter_sets]
    for band in range(packed.shape[1]):
        for start in range(0, len(packed), 8):
            matrices = unpack(packed[start : start + 8, band])
            for out, w in zip(outputs, filter_sets, strict=True):
                out[start : start + 8, band] = w[band] @ matrices @ w[band].T
    return outputs


def projected_covariances(x: Signals, state: State) -> Array:
    """The covariances of Z = Wᵀ X (eq. 5)."""
    return _project(x.data, [state["filters"]])[0]


def _projected_folds(
    xs: Sequence[Signals], y: Array, train: Array, *, r: int, normalize: str, shrinkage: float
) -> list[Array] | None:
    if (x := shared_input(xs)) is None:
        return None
    states = csp_per_fold(x.data, y, train, r, normalize, shrinkage)
    return _project(x.data, [state["filters"] for state in states])


def normalised_pairs(x: Array, *, r: int) -> Array:
    """Eq. 7 for the first r pairs."""
    size = min(2 * r, x.shape[2])
    cut = x[:, :, :size, :size] + VARIANCE_FLOOR * np.eye(size)
    return cut / np.trace(cut, axis1=2, axis2=3)[..., np.newaxis, np.newaxis]


def fit_reference(x: Array, y: Array) -> State:
    return as_state(whitening=[tangent_space(band)[0] for band in x.swapaxes(0, 1)])


def fused_features(x: Array, state: State) -> Array:
    """For each band, the 2m features of eq. 6 and then the m(2m + 1) of eq. 10 (§2.3)."""
    parts = []
    for band, whitening in zip(x.swapaxes(0, 1), state["whitening"], strict=True):
        parts += [log_floored(np.diagonal(band, 0, 1, 2)), tangent_vectors(band, whitening)]
    return np.concatenate(parts, axis=1)


def _tangent_names(prefix: str, size: int) -> list[str]:
    rows, columns = np.triu_indices(size)
    return [f"{prefix}tangent {i + 1},{j + 1}" for i, j in zip(rows, columns, strict=True)]


def _show_fused(view: Description, state: State) -> None:
    view.features = []
    for group in view.groups:
        view.features += [m.label for m in view.maps if m.group == group]
        view.features += _tangent_names(f"{group}, " if group else "", state["whitening"].shape[1])


_PROJECTION = Stage(
    "csp", projected_covariances, fit_csp, up_to=("r",), fit_folds=_projected_folds, show=show_csp
)
_NORMALISED = Stage("pairs", normalised_pairs)
_FUSED = Stage("tangent", fused_features, fit_reference, show=_show_fused, any_classes=True)


@family
class CSPTSM(BandFamily):
    """CSP with tangent space features, chosen by the Lasso (Kumar et al. 2017).

    The covariance of a few CSP outputs gives log variances and tangent space coordinates. The
    Lasso keeps the most useful of both.
    """

    name = "csp_tsm"
    version = 2
    cost = 10.0

    classifier: str = classifier_param("lda_svm")
    r: int = pairs_param(3)
    lam: float = lambda_param()
    n_features: int = param(10, Int(1, 10_000), "most features kept, d")
    bands: tuple[BandValue, ...] | None = param(
        None, Bands(), "several bands in place of `band`; null: that one"
    )
    normalize: str = normalize_param("trace")
    shrinkage: float = shrinkage_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        front = [BANK_COVARIANCES] if settings["bands"] else [*cls.front, COVARIANCES]
        return [*front, _PROJECTION, _NORMALISED, _FUSED, LASSO, FIRST_FEATURES]

    @classmethod
    def adapt(cls, settings: dict[str, Any], layout: Layout) -> None:
        super().adapt(settings, layout)
        if settings["bands"]:
            adapt_bank(settings, layout)
            settings["design"] = "butterworth"


def shrunk_covariances(x: Signals, *, normalize: str, shrinkage: float | str) -> Array:
    """Each epoch's packed covariance, shrunk on its own towards its mean eigenvalue.

    "oas" is the oracle approximating shrinkage, in the form that scikit-learn gives it.
    """
    packed = covariances(x).data[:, 0]
    size = side(packed)
    if normalize == "trace":  # eq. 7
        packed /= np.maximum(diagonal(packed).sum(axis=1, keepdims=True), np.finfo(float).tiny)
    mean = diagonal(packed).mean(axis=1, keepdims=True)
    gamma: Any = shrinkage
    if shrinkage == "oas":
        squares = (packed**2 @ multiplicity(size))[:, np.newaxis] / size**2
        spread = (x.data.shape[2] + 1) * (squares - mean**2 / size)
        gamma = np.divide(squares + mean**2, spread, np.ones_like(mean), where=spread > 0)
        gamma = np.minimum(gamma, 1)
    return (1 - gamma) * packed + gamma * mean * pack(np.eye(size))


def fit_tangent_space(x: Array, y: Array) -> State:
    """The Riemannian mean, in the training epochs' range where that is not the whole space."""
    matrices = unpack(x)
    basis = whitener(matrices.mean(axis=0))
    if basis.shape[1] == len(basis):
        whitening, vectors = tangent_space(matrices)
    else:
        whitening, vectors = tangent_space(basis.T @ matrices @ basis)
        whitening = basis @ whitening
    # For the maps alone: each class against the rest, which with two classes is one contrast.
    contrasts = [vectors[y == c].mean(axis=0) - vectors[y != c].mean(axis=0) for c in np.unique(y)]
    return as_state(whitening=whitening, contrast=contrasts if len(contrasts) > 2 else contrasts[0])


def _tangent_folds(xs: Sequence[Array], y: Array, train: Array) -> list[Array] | None:
    """Declines where the folds' features would not fit in memory, or a fold has a smaller range."""
    if (x := shared_input(xs)) is None or len(train) * x.nbytes > _MOST_BYTES:
        return None
    if any(whitener(mean).shape[1] < len(mean) for mean in unpack(train @ x)):
        return None
    return [vectors for _, vectors in tangent_spaces(unpack(x), train)]


def tangent_features(x: Array, state: State) -> Array:
    return tangent_vectors(unpack(x), state["whitening"])


def _show_tangent_space(view: Description, state: State) -> None:
    """The maps are the extreme eigenvectors of each contrast in the tangent space."""
    whitening, contrasts = state["whitening"], np.atleast_2d(state["contrast"])
    size, forward = whitening.shape[1], np.linalg.pinv(whitening)
    for name, contrast in zip(view.classes, contrasts, strict=False):
        vectors = np.linalg.eigh(tangent_matrix(contrast))[1]
        extremes = vectors[:, [-1, 0, -2, 1][: max(1, size // 2 * 2)]].T
        group, sides = ("", view.classes) if len(contrasts) == 1 else (name, ("more", "less"))
        # The copy shares its list of maps with the view.
        replace(view, classes=sides).add_maps(group, extremes @ forward, extremes @ whitening.T)
    view.features = _tangent_names("", size)


_SHRUNK = Stage("shrunk_covariances", shrunk_covariances)
_TANGENT = Stage(
    "tangent",
    tangent_features,
    fit_tangent_space,
    fit_folds=_tangent_folds,
    show=_show_tangent_space,
    any_classes=True,
)


@family
class TSM(BandFamily):
    """The tangent space of the channels' covariances (Kumar et al. 2017, §2.2, without CSP).

    Each epoch's covariance becomes a vector: its logarithm, as seen from the Riemannian mean of
    the training epochs. No spatial filter is learned, and any number of classes is taken.
    """

    name = "tsm"
    cost = 30.0

    classifier: str = classifier_param("logistic")
    normalize: str = param(
        "none",
        Choice("none", "trace"),
        "trace: divide each epoch's covariance by its trace (eq. 7)",
    )
    shrinkage: float | str = param(
        "oas",
        Real(0, 0.999, words=("oas",)),
        "how far each epoch's covariance is shrunk towards the identity; oas: estimate it",
    )

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _SHRUNK, _TANGENT]
