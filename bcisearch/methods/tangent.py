"""Tangent space mapping, alone and after CSP (Kumar et al. 2017)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bcisearch.maths.covariance import unpack
from bcisearch.maths.riemann import tangent_space, tangent_vectors
from bcisearch.maths.weighted import Weights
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
from bcisearch.methods.steps.bank import BANK_COVARIANCES, SHRUNK_BANK, adapt_bank
from bcisearch.methods.steps.folds import shared_input
from bcisearch.methods.steps.preprocessing import COVARIANCES, SHRUNK_COVARIANCES
from bcisearch.methods.steps.ranking import FIRST_FEATURES, LASSO, lambda_param
from bcisearch.methods.steps.spatial import (
    VARIANCE_FLOOR,
    csp_per_fold,
    fit_csp,
    log_floored,
    show_csp,
)
from bcisearch.methods.steps.tangent_space import (
    AT_MEAN,
    BANK_AT_MEAN,
    CONTRAST,
    LOGARITHMS,
    feature_names,
)

_CHUNK = 8  # epochs unpacked at a time, to stay in the processor's cache


def _project(packed: Array, filter_sets: Sequence[Array]) -> list[Array]:
    """For each set of filters (bands, 2m, channels), Z Zᵀ as (epochs, bands, 2m, 2m)."""
    outputs = [np.empty((len(packed), len(w), w.shape[1], w.shape[1])) for w in filter_sets]
    for band in range(packed.shape[1]):
        for start in range(0, len(packed), _CHUNK):
            epochs = slice(start, start + _CHUNK)
            matrices = unpack(packed[epochs, band])
            for out, w in zip(outputs, filter_sets, strict=True):
                out[epochs, band] = w[band] @ matrices @ w[band].T
    return outputs


def projected_covariances(x: Signals, state: State) -> Array:
    """The covariances of Z = Wᵀ X (eq. 5)."""
    return _project(x.data, [state["filters"]])[0]


def _projected_folds(
    xs: Sequence[Signals], y: Array, train: Array, *, r: int, normalize: str, shrinkage: float
) -> list[Array] | None:
    """`projected_covariances` in each fold, where the folds share their covariances."""
    x = shared_input(xs)
    if x is None:
        return None
    states = csp_per_fold(x.data, y, train, r, normalize, shrinkage)
    return _project(x.data, [state["filters"] for state in states])


def normalised_pairs(x: Array, *, r: int) -> Array:
    """Eq. 7: the covariances of the first r pairs of outputs, each divided by its trace."""
    size = min(2 * r, x.shape[2])
    cut = x[:, :, :size, :size] + VARIANCE_FLOOR * np.eye(size)
    return cut / np.trace(cut, axis1=2, axis2=3)[..., np.newaxis, np.newaxis]


def fit_reference(x: Array, y: Array, weights: Weights = None) -> State:
    """Eq. 9: in each band, Σ^(-1/2) of the Riemannian mean."""
    return as_state(whitening=[tangent_space(band, weights)[0] for band in x.swapaxes(0, 1)])


def fused_features(x: Array, state: State) -> Array:
    """For each band, the 2m features of eq. 6 and then the m(2m + 1) of eq. 10 (§2.3)."""
    parts = []
    for band, whitening in zip(x.swapaxes(0, 1), state["whitening"], strict=True):
        variances = np.diagonal(band, axis1=1, axis2=2)
        parts += [log_floored(variances), tangent_vectors(band, whitening)]
    return np.concatenate(parts, axis=1)


def _show_fused(view: Description, state: State) -> None:
    """Name the features in the order of `fused_features`."""
    view.features = []
    for group in view.groups:
        view.features += [m.label for m in view.maps if m.group == group]
        view.features += feature_names(group, state["whitening"].shape[1])


_PROJECTION = Stage(
    "csp",
    projected_covariances,
    fit_csp,
    up_to=("r",),
    fit_folds=_projected_folds,
    show=show_csp,
    weighted=True,
)
_NORMALISED = Stage("pairs", normalised_pairs)
_FUSED = Stage(
    "tangent", fused_features, fit_reference, show=_show_fused, any_classes=True, weighted=True
)


@family
class _BandsFamily(BandFamily):
    """A family that works in one band, or in each of several."""

    bands: tuple[BandValue, ...] | None = param(
        None, Bands(), "several bands in place of `band`; null: that one"
    )

    @classmethod
    def adapt(cls, settings: dict[str, Any], layout: Layout) -> None:
        super().adapt(settings, layout)
        if settings["bands"]:
            adapt_bank(settings, layout)
            settings["design"] = "butterworth"


@family
class CSPTSM(_BandsFamily):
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
    normalize: str = normalize_param("trace")
    shrinkage: float = shrinkage_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        front = [BANK_COVARIANCES] if settings["bands"] else [*cls.front, COVARIANCES]
        return [*front, _PROJECTION, _NORMALISED, _FUSED, LASSO, FIRST_FEATURES]


@family
class TSM(_BandsFamily):
    """The tangent space of the channels' covariances (Kumar et al. 2017, §2.2, without CSP).

    Each epoch's covariance becomes a vector: its logarithm, as seen from the Riemannian mean of
    the training epochs. No spatial filter is learned, and any number of classes is taken. With
    `bands`, each band has a vector of its own, and is aligned on its own.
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
    reference: str = param(
        "mean",
        Choice("mean", "identity"),
        "where the tangent space lies; identity suits aligned epochs, and needs no fitting",
    )

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        if settings["bands"]:
            covariances, at_mean = [BANK_COVARIANCES, SHRUNK_BANK], BANK_AT_MEAN
        else:
            covariances, at_mean = [*cls.front, SHRUNK_COVARIANCES], AT_MEAN
        if settings["reference"] == "identity":
            return [*covariances, LOGARITHMS, CONTRAST]
        return [*covariances, at_mean]
