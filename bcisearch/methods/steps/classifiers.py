"""The read-outs of two classes. Each gives a score an epoch, positive for the second class.

All weigh the two classes equally, whatever their numbers of training epochs. A function that ends
in `_per_fold` or `_folds` does for all inner folds at once what its `fit_` twin does for one.

scikit-learn's SVM is imported where it is used, since most sweeps and exports never need it.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bcisearch.maths import weighted
from bcisearch.maths.large_logistic import logistic_regression_of_any_size
from bcisearch.maths.linear import linear_svms, middle_biases
from bcisearch.maths.weighted import Weights
from bcisearch.methods.stages import Array, Stage, State, as_state
from bcisearch.methods.steps.folds import class_rows

_RIDGE = 1e-11  # on the scatter's correlation scale: guards against copies of a feature
_WIDEST_LDA_BATCH = 256  # features; beyond that, all folds' scatters take too much memory
_WIDEST_SVM_BATCH = 64  # features; beyond that, libsvm fold by fold is the faster


def linear_score(x: Array, state: State) -> Array:
    return x @ state["weights"] + state["bias"]


def standardiser(x: Array, weights: Weights = None) -> tuple[Array, Array]:
    """Each feature's mean and standard deviation; a constant feature is scaled to nothing."""
    mean, spread = weighted.mean(x, weights), np.sqrt(weighted.variance(x, weights))
    return mean, np.where(spread > 1e-10 * np.abs(mean), spread, np.inf)


def _balanced(y: Array, weights: Weights) -> Array:
    """The epochs' weights, scaled so that the classes weigh the same and the sum stays."""
    weights = weighted.or_ones(weights, len(y))
    return weights * weights.sum() / (2 * np.bincount(y, weights))[y]


# Linear discriminant analysis


def feature_scale(spread: Array, size: Array) -> Array:
    """What LDA divides each feature by: its spread in a class, or its size if it has no spread."""
    fallback = np.where(size > 0, size, 1.0)
    return np.where(spread > 1e-10 * size, spread, fallback)


def ledoit_wolf(z: Array, scatter: Array, counts: Array) -> Array:
    """Ledoit and Wolf's shrinkage of each fold's scatter of standardised residuals `z`."""
    n_features = z.shape[2]
    squared_norm = (scatter**2).sum(axis=(1, 2))
    fourth_moment = ((z**2).sum(axis=2) ** 2).sum(axis=1) / counts
    noise = (fourth_moment - squared_norm) / counts
    distance_to_target = squared_norm - np.trace(scatter, axis1=1, axis2=2) ** 2 / n_features
    return np.clip(noise / np.maximum(distance_to_target, 1e-300), 0, 1)


def lda_per_fold(x: Array, y: Array, train: Array, shrink: bool = False) -> tuple[Array, Array]:
    """Fisher's direction and the midpoint threshold, for x of (folds, epochs, features).

    `train` has each epoch's weight in each fold. Where there are more features than the training
    epochs can determine, the direction is the shortest one in their range.
    """
    member = class_rows(y, train)
    means = (member / member.sum(axis=2, keepdims=True)) @ x
    difference = means[:, 1] - means[:, 0]
    counts = train.sum(axis=1)
    residuals = x - (member > 0).swapaxes(1, 2) @ means
    residuals *= np.sqrt(train, dtype=float)[:, :, np.newaxis]
    scatter = residuals.swapaxes(1, 2) @ residuals / counts[:, np.newaxis, np.newaxis]

    # The rest works on standardised features, so that the ridge and the shrinkage have no unit.
    spread = np.sqrt(np.diagonal(scatter, axis1=1, axis2=2))
    scale = feature_scale(spread, size=np.abs(difference) + np.abs(means[:, 0]))
    scatter = scatter / (scale[:, :, np.newaxis] * scale[:, np.newaxis, :])
    target = (difference / scale)[:, :, np.newaxis]
    identity = np.eye(x.shape[2])
    if shrink:
        gamma = ledoit_wolf(residuals / scale[:, np.newaxis], scatter, counts)[:, None, None]
        scatter = (1 - gamma) * scatter + gamma * identity
    direction = np.linalg.solve(scatter + _RIDGE * identity, target)
    singular = x.shape[2] > np.count_nonzero(train, axis=1) - 2
    if singular.any() and not shrink:
        inverse = np.linalg.pinv(scatter[singular], rcond=1e-10, hermitian=True)
        direction[singular] = inverse @ target[singular]

    coefficients = direction[:, :, 0] / scale
    return coefficients, -(coefficients * means.mean(axis=1)).sum(axis=1)


def fit_lda(x: Array, y: Array, weights: Weights = None, shrink: bool = False) -> State:
    """Linear discriminant analysis, with the threshold midway between the classes."""
    coefficients, bias = lda_per_fold(x[np.newaxis], y, weighted.one_fold(weights, len(y)), shrink)
    return as_state(weights=coefficients[0], bias=bias[0])


def fit_shrunk_lda(x: Array, y: Array, weights: Weights = None) -> State:
    """The same, with Ledoit-Wolf shrinkage of the scatter."""
    return fit_lda(x, y, weights, shrink=True)


def _lda_folds(xs: Sequence[Array], y: Array, train: Array, shrink: bool = False) -> Array | None:
    if len({x.shape for x in xs}) > 1 or xs[0].shape[1] > _WIDEST_LDA_BATCH:
        return None
    x = np.array(xs, order="C")
    coefficients, bias = lda_per_fold(x, y, train, shrink)
    return (x @ coefficients[:, :, np.newaxis])[:, :, 0] + bias[:, np.newaxis]


def _shrunk_lda_folds(xs: Sequence[Array], y: Array, train: Array) -> Array | None:
    return _lda_folds(xs, y, train, shrink=True)


# Support vector machines


def _fitted_svm(x: Array, y: Array, costs: Array, **arguments: Any) -> Any:
    """libsvm's solution. Its check of the arguments would cost more than a small fit."""
    import sklearn
    from sklearn.svm import SVC

    with sklearn.config_context(skip_parameter_validation=True):
        return SVC(tol=1e-6, **arguments).fit(x, y, sample_weight=costs)


def _svm_bias(scores: Array, y: Array, costs: Array) -> float:
    """The middle of the optimal biases. libsvm's own is at whichever end rounding decides."""
    return float(middle_biases(scores[np.newaxis], y, costs[np.newaxis])[0])


def fit_svm(x: Array, y: Array, weights: Weights = None, *, C: float) -> State:
    """A linear support vector machine on standardised features."""
    mean, spread = standardiser(x, weights)
    z, costs = (x - mean) / spread, _balanced(y, weights)
    if z.shape[1] > len(z):  # one product gives the kernel faster than libsvm would
        svm = _fitted_svm(z @ z.T, y, costs, kernel="precomputed", C=C, max_iter=10**7)
    else:
        svm = _fitted_svm(z, y, costs, kernel="linear", C=C, max_iter=10**7)
    coefficients = svm.dual_coef_[0] @ z[svm.support_] / spread
    return as_state(weights=coefficients, bias=_svm_bias(x @ coefficients, y, costs))


def standardised_folds(xs: Sequence[Array], train: Array) -> Array:
    """(folds, epochs, features), each by its training epochs. Narrower ones are filled with 0."""
    z = np.zeros((*train.shape, max(x.shape[1] for x in xs)))
    for out, x, rows in zip(z, xs, train, strict=True):
        mean, spread = standardiser(x[rows])
        out[:, : x.shape[1]] = (x - mean) / spread
    return z


def svm_per_fold(z: Array, y: Array, train: Array, C: float) -> tuple[Array, Array] | None:
    """The weights and biases of `fit_svm`, for `standardised_folds`. None declines."""
    member = class_rows(y, train)
    shares_of_class = (member / member.sum(axis=2, keepdims=True)).sum(axis=1)
    return linear_svms(z, y, C * shares_of_class * train.sum(axis=1, keepdims=True) / 2)


def _svm_folds(xs: Sequence[Array], y: Array, train: Array, *, C: float) -> Array | None:
    if max(x.shape[1] for x in xs) > _WIDEST_SVM_BATCH:
        return None
    z = standardised_folds(xs, train)
    solution = svm_per_fold(z, y, train, C)
    if solution is None:
        return None
    coefficients, biases = solution
    return np.vecdot(z, coefficients[:, np.newaxis]) + biases[:, np.newaxis]


def fit_lda_svm(x: Array, y: Array, weights: Weights = None, *, C: float) -> State:
    """Kumar et al. (2017), eqs. 13-14: LDA reduces to one dimension, and an SVM cuts it."""
    direction = fit_lda(x, y, weights)["weights"]
    svm = fit_svm((x @ direction)[:, np.newaxis], y, weights, C=C)
    return as_state(weights=direction * svm["weights"], bias=svm["bias"])


def _lda_svm_folds(xs: Sequence[Array], y: Array, train: Array, *, C: float) -> Array | None:
    scores = _lda_folds(xs, y, train)
    if scores is None:
        folds = zip(xs, train, strict=True)
        scores = np.array([linear_score(x, fit_lda(x[rows], y[rows])) for x, rows in folds])
    return _svm_folds(list(scores[:, :, np.newaxis]), y, train, C=C)


def fit_rbf_svm(x: Array, y: Array, weights: Weights = None, *, C: float) -> State:
    """A Gaussian-kernel SVM on standardised features, with γ = 1 / number of features."""
    mean, spread = standardiser(x, weights)
    costs = _balanced(y, weights)
    svm = _fitted_svm((x - mean) / spread, y, costs, C=C, gamma=1 / x.shape[1])
    unbiased = as_state(
        mean=mean, spread=spread, support=svm.support_vectors_, weights=svm.dual_coef_[0], bias=0.0
    )
    return unbiased | as_state(bias=_svm_bias(rbf_score(x, unbiased), y, costs))


def squared_distances(a: Array, b: Array) -> Array:
    """Between the rows of a (..., n, d) and of b (m, d)."""
    return np.maximum((a**2).sum(axis=-1)[..., None] - 2 * a @ b.T + (b**2).sum(axis=1), 0)


def rbf_score(x: Array, state: State) -> Array:
    """The Gaussian-kernel SVM's decision function."""
    distances = squared_distances((x - state["mean"]) / state["spread"], state["support"])
    return np.exp(-distances / x.shape[1]) @ state["weights"] + state["bias"]


# Logistic regression


def fit_logistic(x: Array, y: Array, weights: Weights = None, *, C: float) -> State:
    """Ridge logistic regression. Features are centred but keep their scale."""
    mean, costs = weighted.mean(x, weights), C * _balanced(y, weights)
    coefficients, bias = logistic_regression_of_any_size(x - mean, y, costs)
    return as_state(weights=coefficients, bias=bias - coefficients @ mean)


# Naive Bayes with Parzen windows


def parzen_log_densities(x: Array, sample: Array, weights: Weights = None) -> Array:
    """log p(x) for each feature on its own, from Gaussian windows of width σ (4 / 3n)^0.2."""
    n = len(sample) if weights is None else weights.sum()
    unbiased_variance = weighted.variance(sample, weights) * n / max(n - 1, 1)
    width = np.maximum(np.sqrt(unbiased_variance) * (4 / (3 * n)) ** 0.2, 1e-9)
    x, sample = x / (width * np.sqrt(2)), sample / (width * np.sqrt(2))
    log_sums = np.empty(x.shape)
    step = max(1, 2**15 // sample.size)  # epochs at a time, to stay in the processor's cache
    for start in range(0, len(x), step):
        squares = (x[start : start + step] - sample[:, np.newaxis]) ** 2
        nearest = squares.min(axis=0)
        # The clip only keeps exp() out of its slow underflow.
        terms = np.exp(np.maximum(nearest - squares, -100, out=squares), out=squares)
        if weights is not None:
            terms *= weights[:, np.newaxis, np.newaxis]
        log_sums[start : start + step] = np.log(terms.sum(axis=0)) - nearest
    return log_sums - np.log(n * width * np.sqrt(2 * np.pi))


def fit_parzen_bayes(x: Array, y: Array, weights: Weights = None) -> State:
    """The state is each class's training features themselves."""
    state = as_state(first=x[y == 0], second=x[y == 1])
    if weights is not None:
        state |= as_state(first_weights=weights[y == 0], second_weights=weights[y == 1])
    return state


def parzen_bayes_score(x: Array, state: State) -> Array:
    """Naive Bayes: the log odds, summed over the features."""
    first = parzen_log_densities(x, state["first"], state.get("first_weights"))
    second = parzen_log_densities(x, state["second"], state.get("second_weights"))
    return (second - first).sum(axis=1)


_read_out = partial(Stage, "classifier", weighted=True)
CLASSIFIERS = {
    "lda": _read_out(linear_score, fit_lda, fit_folds=_lda_folds),
    "slda": _read_out(linear_score, fit_shrunk_lda, fit_folds=_shrunk_lda_folds),
    "svm": _read_out(linear_score, fit_svm, fit_folds=_svm_folds),
    "rbf_svm": _read_out(rbf_score, fit_rbf_svm),
    "lda_svm": _read_out(linear_score, fit_lda_svm, fit_folds=_lda_svm_folds),
    "logistic": _read_out(linear_score, fit_logistic),
    "nbpw": _read_out(parzen_bayes_score, fit_parzen_bayes),
}
