"""How FBCSP, SBCSP and Thomas's DFBCSP choose among the bands of a filter bank."""

from collections.abc import Sequence

import numpy as np

from bcisearch.eeg.channels import pick, standard_name
from bcisearch.maths import weighted
from bcisearch.maths.covariance import diagonal
from bcisearch.maths.weighted import Weights
from bcisearch.methods.description import Description
from bcisearch.methods.stages import Array, Signals, Stage, State, as_state
from bcisearch.methods.steps.classifiers import (
    fit_svm,
    lda_per_fold,
    standardised_folds,
    standardiser,
    svm_per_fold,
)
from bcisearch.methods.steps.ranking import (
    in_order,
    mutual_information,
    ranking,
)
from bcisearch.methods.steps.spatial import (
    csp_folds,
    fit_csp,
    flat_pairs,
    keep_pairs,
    log_variances,
    show_csp,
)

# FBCSP: the features with the most mutual information


def feature_information(x: Array, y: Array, weights: Weights = None) -> Array:
    """(bands, filters): each feature's mutual information with the class."""
    return mutual_information(x.reshape(len(x), -1), y, weights).reshape(x.shape[1:])


def best_with_partners(information: Array, *, r: int, n_features: int) -> State:
    """The most informative features, each with the filter from the other end of its pair."""
    considered = information[:, : 2 * r]
    best = ranking(considered.ravel())[:n_features]
    bands, filters = np.unravel_index(best, considered.shape)
    # Filters 2k and 2k + 1 are a pair. Of an odd number, the last has only itself.
    partners = np.minimum(filters ^ 1, considered.shape[1] - 1)
    band_starts = bands * information.shape[1]
    places = np.column_stack([band_starts + filters, band_starts + partners]).ravel()
    return as_state(weights=information.ravel(), order=list(dict.fromkeys(places)))


def _informative_features(x: Array, state: State) -> Array:
    return in_order(x.reshape(len(x), -1), state)


def _show_information(view: Description, state: State) -> None:
    view.select("mutual information (bits)", state["weights"], state["order"])


INFORMATIVE = Stage(
    "information",
    _informative_features,
    best_with_partners,
    summarise=feature_information,
    show=_show_information,
    weighted=True,
)


# SBCSP: a score for each band, and recursive elimination


def fit_band_scores(x: Array, y: Array, weights: Weights = None) -> State:
    """An LDA in each band. The bands are solved together, as if each were a fold of all epochs."""
    train = np.repeat(weighted.one_fold(weights, len(y)), x.shape[1], axis=0)
    coefficients, bias = lda_per_fold(x.swapaxes(0, 1), y, train)
    return as_state(weights=coefficients, bias=bias)


def band_scores(x: Array, state: State) -> Array:
    """(epochs, bands): each band's LDA score."""
    return (x * state["weights"]).sum(axis=2) + state["bias"]


def eliminate_bands(x: Array, y: Array, weights: Weights = None) -> State:
    """Rank the bands by dropping, again and again, the one with the smallest linear-SVM weight."""
    mean, spread = standardiser(x, weights)
    z = (x - mean) / spread
    remaining, dropped = list(range(x.shape[1])), []
    while len(remaining) > 1:
        svm = fit_svm(z[:, remaining], y, weights, C=1.0)
        weakest = ranking(np.abs(svm["weights"]))[-1]
        dropped.append(remaining.pop(weakest))
    return as_state(order=remaining + dropped[::-1])


def _elimination_folds(xs: Sequence[Array], y: Array, train: Array) -> list[Array] | None:
    """Each fold's scores in the order of `eliminate_bands`, with all folds' SVMs side by side."""
    z = standardised_folds(xs, train)
    n_folds, _, n_bands = z.shape
    remaining = np.tile(np.arange(n_bands), (n_folds, 1))
    dropped = []
    while remaining.shape[1] > 1:
        scores = np.take_along_axis(z, remaining[:, np.newaxis], axis=2)
        solution = svm_per_fold(scores, y, train, C=1.0)
        if solution is None:
            return None
        weakest = np.array([[ranking(np.abs(svm))[-1]] for svm in solution[0]])
        dropped.append(np.take_along_axis(remaining, weakest, axis=1))
        stays = np.arange(remaining.shape[1]) != weakest
        remaining = remaining[stays].reshape(n_folds, -1)
    orders = np.hstack([remaining, *reversed(dropped)])
    return [x[:, order] for x, order in zip(xs, orders, strict=True)]


def keep_bands(x: Array, *, n_bands: int) -> Array:
    return x[:, :n_bands]


def _show_elimination(view: Description, state: State, *, n_bands: int) -> None:
    """A band's score is the number of rounds that it survived."""
    view.features = view.groups
    survived = len(view.groups) - np.argsort(state["order"])
    view.select("rounds of elimination survived", survived, state["order"][:n_bands])


BAND_PAIRS = Stage("pairs", keep_pairs)
BAND_SCORES = Stage("band_scores", band_scores, fit_band_scores, weighted=True)
ELIMINATION = Stage(
    "elimination",
    in_order,
    eliminate_bands,
    fit_folds=_elimination_folds,
    show=_show_elimination,
    weighted=True,
)
FIRST_BANDS = Stage("first_bands", keep_bands)


# Thomas's DFBCSP: the bands whose power differs most at one channel


def fisher_ratios(
    power: Array, y: Array, channels: Sequence[str], channel: str | None, weights: Weights = None
) -> Array:
    """Between-class over within-class scatter of `power` (epochs, bands, channels), by band.

    Without a named channel it is that at C3, or if there is no C3, at the channel with the best.
    """
    overall_mean = weighted.mean(power, weights)
    between, within = np.zeros((2, *power.shape[1:]))
    for c, count in enumerate(np.bincount(y, weights)):
        own_power, own_weights = power[y == c], weighted.among(weights, y == c)
        between += count * (weighted.mean(own_power, own_weights) - overall_mean) ** 2
        within += count * weighted.variance(own_power, own_weights)
    ratios = np.divide(between, within, np.zeros(power.shape[1:]), where=within > 0)
    if channel is None and "C3" not in map(standard_name, channels):
        return ratios[:, ratios.max(axis=0).argmax()]
    return ratios[:, pick(channels, [channel or "C3"])[0]]


def fit_ranked_csp(
    x: Signals,
    y: Array,
    weights: Weights = None,
    *,
    rank_channel: str | None,
    r: int,
    normalize: str,
    shrinkage: float,
) -> State:
    """CSP in every band, and the bands' order by their Fisher ratios."""
    ratios = fisher_ratios(diagonal(x.data), y, x.channels, rank_channel, weights)
    state = fit_csp(x, y, weights, r=r, normalize=normalize, shrinkage=shrinkage)
    return state | as_state(ratios=ratios, order=ranking(ratios))


def ranked_log_variances(x: Signals, state: State) -> Array:
    """(epochs, bands, 2r), with the best band first."""
    return in_order(log_variances(x, state), state)


def _ranked_folds(
    xs: Sequence[Signals],
    y: Array,
    train: Array,
    *,
    rank_channel: str | None,
    r: int,
    normalize: str,
    shrinkage: float,
) -> list[Array] | None:
    """`ranked_log_variances` in each fold, where the folds share their covariances."""
    features = csp_folds(xs, y, train, r=r, normalize=normalize, shrinkage=shrinkage)
    if features is None:
        return None
    power = diagonal(xs[0].data)
    ratios = [fisher_ratios(power[rows], y[rows], xs[0].channels, rank_channel) for rows in train]
    return [x[:, ranking(ratio)] for x, ratio in zip(features, ratios, strict=True)]


def first_bands_pairs(x: Array, *, n_bands: int, r: int) -> Array:
    """The feature vector: r pairs of each of the best `n_bands` bands."""
    return flat_pairs(x[:, :n_bands], r=r)


def _show_ranked(view: Description, state: State, *, n_bands: int) -> None:
    """The selection is among the bands; the features are then the kept bands' maps."""
    show_csp(view, state)
    view.features = view.groups
    view.select("Fisher ratio of band power", state["ratios"], state["order"][:n_bands])
    view.features = [m.label for m in view.used_maps()]


RANKED_CSP = Stage(
    "csp",
    ranked_log_variances,
    fit_ranked_csp,
    up_to=("r",),
    fit_folds=_ranked_folds,
    show=_show_ranked,
    weighted=True,
)
FIRST_BANDS_PAIRS = Stage("pairs", first_bands_pairs)
