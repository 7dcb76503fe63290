"""The stages of tangent space mapping without CSP (Kumar et al. 2017, §2.2).

They come after each epoch's shrunk covariances, in one band or in every band of a bank.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcisearch.maths import weighted
from bcisearch.maths.covariance import RANK_TOLERANCE, multiplicity, pack, side, unpack, whitener
from bcisearch.maths.riemann import (
    matrix_function,
    tangent_matrix,
    tangent_space,
    tangent_spaces,
    tangent_vectors,
)
from bcisearch.maths.weighted import Weights
from bcisearch.methods.description import Description
from bcisearch.methods.stages import Array, Signals, Stage, State, array_of, as_state
from bcisearch.methods.steps.folds import shared_input

_MOST_BYTES = 2**29  # of all folds' features, if they are computed together


def feature_names(group: str, size: int) -> list[str]:
    """The names of the entries of a tangent vector, for matrices of this size."""
    prefix = f"{group}, " if group else ""
    rows, columns = np.triu_indices(size)
    return [f"{prefix}tangent {i + 1},{j + 1}" for i, j in zip(rows, columns, strict=True)]


def _contrast(vectors: Array, y: Array, weights: Weights) -> Array:
    """For the maps: each class's mean vector less the others'. Of two classes, just the first's."""
    contrasts = []
    for c in np.unique(y):
        inside = weighted.mean(vectors[y == c], weighted.among(weights, y == c))
        outside = weighted.mean(vectors[y != c], weighted.among(weights, y != c))
        contrasts.append(inside - outside)
    return np.array(contrasts) if len(contrasts) > 2 else contrasts[0]


def _add_maps(view: Description, band: str, whitening: Array, contrast: Array) -> None:
    """One band's maps, which are the extreme eigenvectors of each contrast."""
    size, forward = whitening.shape[1], np.linalg.pinv(whitening)
    contrasts = np.atleast_2d(contrast)
    for name, vector in zip(view.classes, contrasts, strict=False):
        _, eigenvectors = np.linalg.eigh(tangent_matrix(vector))
        n_maps = max(1, size // 2 * 2)
        extremes = eigenvectors[:, [-1, 0, -2, 1][:n_maps]].T
        if len(contrasts) == 1:
            group, sides = band, view.classes
        else:
            group, sides = f"{band}, {name}" if band else name, ("more", "less")
        # The copy shares its list of maps with the view.
        replace(view, classes=sides).add_maps(group, extremes @ forward, extremes @ whitening.T)


def _show_bands(view: Description, whitenings: Sequence[Array], contrasts: Sequence[Array]) -> None:
    """Add each band's maps, and name its features."""
    names = []
    for band, whitening, contrast in zip(view.groups, whitenings, contrasts, strict=True):
        _add_maps(view, band, whitening, contrast)
        names += feature_names(band, whitening.shape[1])
    view.features = names


# At the Riemannian mean, in one band. The input is (epochs, packed triangle).


def fit_tangent_space(x: Array, y: Array, weights: Weights = None) -> State:
    """Eq. 9: the Riemannian mean, in the training epochs' range where that is not all channels."""
    matrices = unpack(x)
    basis = whitener(matrices.mean(axis=0))
    if basis.shape[1] == len(basis):
        whitening, vectors = tangent_space(matrices, weights)
    else:
        whitening, vectors = tangent_space(basis.T @ matrices @ basis, weights)
        whitening = basis @ whitening
    return as_state(whitening=whitening, contrast=_contrast(vectors, y, weights))


def tangent_features(x: Array, state: State) -> Array:
    """Eq. 10: each epoch's tangent vector at the fitted mean."""
    return tangent_vectors(unpack(x), state["whitening"])


def _tangent_folds(xs: Sequence[Array], y: Array, train: Array) -> list[Array] | None:
    """Each fold's features, unless they are too large or a fold's epochs have a smaller range."""
    x = shared_input(xs)
    if x is None or len(train) * x.nbytes > _MOST_BYTES:
        return None
    if any(whitener(total).shape[1] < len(total) for total in unpack(train @ x)):
        return None
    return [vectors for _, vectors in tangent_spaces(unpack(x), train)]


def _show_tangent_space(view: Description, state: State) -> None:
    _show_bands(view, [state["whitening"]], [state["contrast"]])


# The same in each band of a bank. The input's data is (epochs, bands, packed triangle).


def fit_tangent_bank(x: Signals, y: Array, weights: Weights = None) -> State:
    """Each band's state under names of its own, since the bands' ranges may differ in size."""
    state = {}
    for band, packed in enumerate(x.data.swapaxes(0, 1)):
        for name, values in fit_tangent_space(packed, y, weights).items():
            state[f"{name}_{band}"] = values
    return state


def tangent_bank_features(x: Signals, state: State) -> Array:
    """All bands' tangent vectors, side by side."""
    by_band = []
    for band, packed in enumerate(x.data.swapaxes(0, 1)):
        by_band.append(tangent_vectors(unpack(packed), state[f"whitening_{band}"]))
    return np.hstack(by_band)


def _tangent_bank_folds(xs: Sequence[Signals], y: Array, train: Array) -> list[Array] | None:
    """`_tangent_folds` in each band. Declines if it does in any."""
    x = shared_input(xs)
    if x is None or len(train) * x.nbytes > _MOST_BYTES:
        return None
    by_band = []
    for packed in x.data.swapaxes(0, 1):
        by_fold = _tangent_folds([packed], y, train)
        if by_fold is None:
            return None
        by_band.append(by_fold)
    return [np.hstack(fold) for fold in zip(*by_band, strict=True)]


def _show_tangent_bank(view: Description, state: State) -> None:
    bands = range(len(view.groups))
    whitenings = [state[f"whitening_{band}"] for band in bands]
    _show_bands(view, whitenings, [state[f"contrast_{band}"] for band in bands])


# At the identity, which is about the mean of aligned epochs. Nothing needs fitting then.


def _log_in_range(eigenvalues: Array) -> Array:
    """Zero outside a matrix's range, so that a flat channel adds nothing to the features."""
    inside = eigenvalues > RANK_TOLERANCE * np.abs(eigenvalues[..., -1:])
    return np.log(np.where(inside, eigenvalues, 1.0))


def logarithms(x: Signals | Array) -> Array:
    """Eq. 10 with the identity as the reference: all bands' vectors, side by side."""
    packed = array_of(x)
    off_diagonal_gain = np.sqrt(multiplicity(side(packed)))
    vectors = np.empty(packed.shape)
    for epoch, covariances in enumerate(packed):
        vectors[epoch] = pack(matrix_function(unpack(covariances), _log_in_range))
    return (vectors * off_diagonal_gain).reshape(len(packed), -1)


def fit_contrast(x: Array, y: Array, weights: Weights = None) -> State:
    """All that is learned at the identity. It serves the maps, and leaves the features alone."""
    return as_state(contrast=_contrast(x, y, weights))


def _unchanged(x: Array, state: State) -> Array:
    return x


def _unchanged_folds(xs: Sequence[Array], y: Array, train: Array) -> Any:
    """The inner folds draw no maps, and so need no fit."""
    return xs


def _show_logarithms(view: Description, state: State) -> None:
    contrasts = np.split(state["contrast"], len(view.groups), axis=-1)
    _show_bands(view, [np.eye(side(contrast)) for contrast in contrasts], contrasts)


def _tangent_stage(apply: Any, fit: Any, fit_folds: Any, show: Any) -> Stage:
    return Stage(
        "tangent", apply, fit, fit_folds=fit_folds, show=show, any_classes=True, weighted=True
    )


AT_MEAN = _tangent_stage(tangent_features, fit_tangent_space, _tangent_folds, _show_tangent_space)
BANK_AT_MEAN = _tangent_stage(
    tangent_bank_features, fit_tangent_bank, _tangent_bank_folds, _show_tangent_bank
)
LOGARITHMS = Stage("logarithms", logarithms)
CONTRAST = _tangent_stage(_unchanged, fit_contrast, _unchanged_folds, _show_logarithms)
