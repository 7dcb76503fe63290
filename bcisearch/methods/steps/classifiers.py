"""The read-outs. Each gives a score an epoch, positive for the second class.

All weigh the two classes equally, whatever their numbers of training epochs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bcisearch.maths.linear import linear_svms, logistic_regression, middle_biases
from bcisearch.methods.stages import Array, Stage, State, as_state

_RIDGE = 1e-11  # on the scatter's correlation scale: guards against copies of a feature
_WIDEST_BATCH = 64  # features; beyond that, libsvm fold by fold is the faster


def _ledoit_wolf(z: Array, scatter: Array, counts: Array) -> Array:
    """Ledoit and Wolf's shrinkage of each fold's scatter of standardised residuals `z`."""
    size = z.shape[2]
    squared = (scatter**2).sum(axis=(1, 2))
    noise = (((z**2).sum(axis=2) ** 2).sum(axis=1) / counts - squared) / counts
    distance = squared - np.trace(scatter, axis1=1, axis2=2) ** 2 / size
    return np.clip(noise / np.maximum(distance, 1e-300), 0, 1)


def lda_per_fold(x: Array, y: Array, train: Array, shrink: bool = False) -> tuple[Array, Array]:
    """Fisher's direction and the midpoint threshold, for x of (folds, epochs, features).

    Where there are more features than the training epochs can determine, the direction is the
    shortest one in their range.
    """
    member = train[:, np.newaxis, :] & (y == np.arange(2)[:, np.newaxis])
    means = (member / member.sum(axis=2, keepdims=True)) @ x
    counts = train.sum(axis=1)
    residuals = x - member.swapaxes(1, 2) @ means
    residuals *= train[:, :, np.newaxis]
    difference = means[:, 1] - means[:, 0]
    scatter = residuals.swapaxes(1, 2) @ residuals / counts[:, np.newaxis, np.newaxis]
    spread = np.sqrt(np.diagonal(scatter, axis1=1, axis2=2))
    size = np.abs(difference) + np.abs(means[:, 0])
    spread = np.where(spread > 1e-10 * size, spread, np.where(size > 0, size, 1.0))
    scatter = scatter / (spread[:, :, np.newaxis] * spread[:, np.newaxis, :])
    target = (difference / spread)[:, :, np.newaxis]
    identity = np.eye(x.shape[2])
    if shrink:
        gamma = _ledoit_wolf(residuals / spread[:, np.newaxis], scatter, counts)[:, None, None]
        scatter = (1 - gamma) * scatter + gamma * identity
    direction = np.linalg.solve(scatter + _RIDGE * identity, target)
    singular = x.shape[2] > counts - 2
    if singular.any() and not shrink:
        inverse = np.linalg.pinv(scatter[singular], rcond=1e-10, hermitian=True)
        direction[singular] = inverse @ target[singular]
    weights = direction[:, :, 0] / spread
    return weights, -(weights * means.mean(axis=1)).sum(axis=1)


def fit_lda(x: Array, y: Array, shrink: bool = False) -> State:
    weights, bias = lda_per_fold(x[np.newaxis], y, np.ones((1, len(y)), dtype=bool), shrink)
    return as_state(weights=weights[0], bias=bias[0])


def fit_shrunk_lda(x: Array, y: Array) -> State:
    return fit_lda(x, y, shrink=True)


def linear_score(x: Array, state: State) -> Array:
    return x @ state["weights"] + state["bias"]


def _lda_folds(xs: Sequence[Array], y: Array, train: Array, shrink: bool = False) -> Any:
    if len({x.shape for x in xs}) > 1 or xs[0].shape[1] > 256:
        return None
    x = np.array(xs, order="C")
    weights, bias = lda_per_fold(x, y, train, shrink)
    return (x @ weights[:, :, np.newaxis])[:, :, 0] + bias[:, np.newaxis]


def _shrunk_lda_folds(xs: Sequence[Array], y: Array, train: Array) -> Any:
    return _lda_folds(xs, y, train, shrink=True)


def standardiser(x: Array) -> tuple[Array, Array]:
    """Each feature's mean and standard deviation; a constant feature is scaled to nothing."""
    mean, spread = x.mean(axis=0), x.std(axis=0)
    return mean, np.where(spread > 1e-10 * np.abs(mean), spread, np.inf)


def _balanced(y: Array) -> Array:
    """A weight for each epoch, such that the classes weigh the same."""
    return len(y) / (2 * np.bincount(y))[y]


def _fitted(model: Any, x: Array, y: Array) -> Any:
    import sklearn

    with sklearn.config_context(skip_parameter_validation=True):
        return model.fit(x, y, sample_weight=_balanced(y))


def _svm_bias(scores: Array, y: Array) -> float:
    return float(middle_biases(scores[np.newaxis], y, _balanced(y)[np.newaxis])[0])


def fit_svm(x: Array, y: Array, *, C: float) -> State:
    """A linear support vector machine on standardised features."""
    from sklearn.svm import SVC

    mean, spread = standardiser(x)
    z, wide = (x - mean) / spread, x.shape[1] > len(x)
    model = SVC(kernel="precomputed" if wide else "linear", C=C, tol=1e-6, max_iter=10**7)
    svm = _fitted(model, z @ z.T if wide else z, y)
    weights = svm.dual_coef_[0] @ z[svm.support_] / spread
    return as_state(weights=weights, bias=_svm_bias(x @ weights, y))


def standardised_folds(xs: Sequence[Array], train: Array) -> Array:
    """(folds, epochs, features), each by its training epochs. Narrower ones are filled with 0."""
    z = np.zeros((*train.shape, max(x.shape[1] for x in xs)))
    for out, x, rows in zip(z, xs, train, strict=True):
        mean, spread = standardiser(x[rows])
        out[:, : x.shape[1]] = (x - mean) / spread
    return z


def svm_per_fold(z: Array, y: Array, train: Array, C: float) -> tuple[Array, Array] | None:
    """The weights and biases of `fit_svm`, for `standardised_folds`. None declines."""
    member = train[:, np.newaxis, :] & (y == np.arange(2)[:, np.newaxis])
    shares = (member / member.sum(axis=2, keepdims=True)).sum(axis=1)
    return linear_svms(z, y, C * shares * train.sum(axis=1, keepdims=True) / 2)


def _svm_folds(xs: Sequence[Array], y: Array, train: Array, *, C: float) -> Any:
    if max(x.shape[1] for x in xs) > _WIDEST_BATCH:
        return None
    z = standardised_folds(xs, train)
    if (found := svm_per_fold(z, y, train, C)) is None:
        return None
    return np.vecdot(z, found[0][:, np.newaxis]) + found[1][:, np.newaxis]


def fit_lda_svm(x: Array, y: Array, *, C: float) -> State:
    """Kumar et al. (2017), eqs. 13-14: LDA reduces to one dimension, and an SVM cuts it."""
    direction = fit_lda(x, y)["weights"]
    svm = fit_svm((x @ direction)[:, np.newaxis], y, C=C)
    return as_state(weights=direction * svm["weights"], bias=svm["bias"])


def _lda_svm_folds(xs: Sequence[Array], y: Array, train: Array, *, C: float) -> Any:
    scores = _lda_folds(xs, y, train)
    if scores is None:
        folds = zip(xs, train, strict=True)
        scores = np.array([linear_score(x, fit_lda(x[rows], y[rows])) for x, rows in folds])
    return _svm_folds(scores[:, :, np.newaxis], y, train, C=C)


def fit_logistic(x: Array, y: Array, *, C: float) -> State:
    """Ridge logistic regression. Features are centred but keep their scale."""
    mean = x.mean(axis=0)
    weights, bias = logistic_regression(x - mean, y, C * _balanced(y))
    return as_state(weights=weights, bias=bias - weights @ mean)


def fit_rbf_svm(x: Array, y: Array, *, C: float) -> State:
    """A Gaussian-kernel SVM on standardised features, with γ = 1 / number of features."""
    from sklearn.svm import SVC

    mean, spread = standardiser(x)
    svm = _fitted(SVC(C=C, gamma=1 / x.shape[1], tol=1e-6), (x - mean) / spread, y)
    state = as_state(
        mean=mean, spread=spread, support=svm.support_vectors_, weights=svm.dual_coef_[0], bias=0.0
    )
    return state | as_state(bias=_svm_bias(rbf_score(x, state), y))


def squared_distances(a: Array, b: Array) -> Array:
    """Between the rows of a (..., n, d) and of b (m, d)."""
    return np.maximum((a**2).sum(axis=-1)[..., None] - 2 * a @ b.T + (b**2).sum(axis=1), 0)


def rbf_score(x: Array, state: State) -> Array:
    distances = squared_distances((x - state["mean"]) / state["spread"], state["support"])
    return np.exp(-distances / x.shape[1]) @ state["weights"] + state["bias"]


def parzen_log_densities(x: Array, sample: Array) -> Array:
    """log p(x) for each feature on its own, from Gaussian windows of width σ (4 / 3n)^0.2."""
    n = len(sample)
    width = np.maximum(sample.std(axis=0, ddof=min(1, n - 1)) * (4 / (3 * n)) ** 0.2, 1e-9)
    x, sample = x / (width * np.sqrt(2)), sample / (width * np.sqrt(2))
    out = np.empty(x.shape)
    step = max(1, 2**15 // sample.size)
    for start in range(0, len(x), step):
        squares = (x[start : start + step] - sample[:, np.newaxis]) ** 2
        nearest = squares.min(axis=0)
        # The clip only keeps exp() out of its slow underflow.
        terms = np.exp(np.maximum(nearest - squares, -100, out=squares), out=squares)
        out[start : start + step] = np.log(terms.sum(axis=0)) - nearest
    return out - np.log(n * width * np.sqrt(2 * np.pi))


def fit_parzen_bayes(x: Array, y: Array) -> State:
    return as_state(first=x[y == 0], second=x[y == 1])


def parzen_bayes_score(x: Array, state: State) -> Array:
    """Naive Bayes: the log odds, summed over the features."""
    odds = parzen_log_densities(x, state["second"]) - parzen_log_densities(x, state["first"])
    return odds.sum(axis=1)


CLASSIFIERS = {
    "lda": Stage("classifier", linear_score, fit_lda, fit_folds=_lda_folds),
    "slda": Stage("classifier", linear_score, fit_shrunk_lda, fit_folds=_shrunk_lda_folds),
    "svm": Stage("classifier", linear_score, fit_svm, fit_folds=_svm_folds),
    "rbf_svm": Stage("classifier", rbf_score, fit_rbf_svm),
    "lda_svm": Stage("classifier", linear_score, fit_lda_svm, fit_folds=_lda_svm_folds),
    "logistic": Stage("classifier", linear_score, fit_logistic),
    "nbpw": Stage("classifier", parzen_bayes_score, fit_parzen_bayes),
}
