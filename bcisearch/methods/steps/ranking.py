"""Stages that choose among features, on training epochs."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr, softmax

from bcisearch.maths import weighted
from bcisearch.maths.linear import sparse_bayes_weights
from bcisearch.maths.weighted import Weights
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, param
from bcisearch.methods.stages import Array, Stage, State, as_state
from bcisearch.methods.steps.classifiers import parzen_log_densities, standardiser


def lambda_param() -> Any:
    return param(0.15, POSITIVE, "the Lasso's penalty λ; larger keeps fewer features", key="lambda")


def ranking(weights: Array) -> Array:
    """Indices from the largest weight down. Weights equal but for rounding keep their order."""
    return np.argsort(-np.round(weights / (np.abs(weights).max() or 1.0), 9), kind="stable")


@dataclass(frozen=True)
class Regression:
    """Standardised features, and the centred labels ±1, each row times the root of its weight."""

    z: Array
    labels: Array
    n_epochs: float
    """The sum of the weights."""

    @property
    def nbytes(self) -> int:
        return self.z.nbytes


def regression(x: Array, y: Array, weights: Weights = None) -> Regression:
    """The problem that the Lasso and the sparse Bayesian regression solve, whatever the penalty."""
    mean, spread = standardiser(x, weights)
    signs = 2.0 * y - 1
    z, labels = (x - mean) / spread, signs - weighted.mean(signs, weights)
    weights = weighted.or_ones(weights, len(y))
    roots = np.sqrt(weights)
    # Fortran's order is the one that the Lasso's solver reads.
    return Regression(np.asfortranarray(z * roots[:, np.newaxis]), labels * roots, weights.sum())


def _survivors(weights: Array, problem: Regression) -> State:
    """The features with a weight, ranked by its size; if none has one, the first to enter."""
    order = ranking(np.abs(weights))[: np.count_nonzero(weights)]
    if not len(order):
        order = ranking(np.abs(problem.labels @ problem.z))[:1]
    return as_state(weights=weights, order=order)


def fit_lasso(problem: Regression, *, lam: float) -> State:
    """Minimise |Fu - y|² / 2n + λ |u|₁ on standardised features (Kumar et al. 2017, eq. 12)."""
    # Imported here, since most sweeps and all predictions do without it.
    from sklearn import config_context
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    z, labels = problem.z, problem.labels
    if lam * problem.n_epochs >= np.abs(labels @ z).max():  # no feature can enter
        return _survivors(np.zeros(z.shape[1]), problem)
    alpha = lam * (problem.n_epochs / len(z))  # scikit-learn divides by the number of rows
    options = {"precompute": False, "tol": 1e-8, "max_iter": 20_000, "check_input": False}
    with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
        # Near copies of a feature share their weight only slowly; the ranking is settled by then.
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, path, _ = lasso_path(z, labels, alphas=np.array([alpha]), **options)
    return _survivors(path[:, 0], problem)


def fit_sparse_bayes(problem: Regression) -> State:
    """Regression with one learned precision a weight; those that grow without bound are pruned."""
    return _survivors(sparse_bayes_weights(problem.z, problem.labels, problem.n_epochs), problem)


def mutual_information(x: Array, y: Array, weights: Weights = None) -> Array:
    """Of each feature with the class, in bits, from Parzen densities: H(class) - H(class | x)."""
    counts = np.bincount(y, weights)
    priors = counts / counts.sum()
    log_joint = []
    for c in range(2):
        densities = parzen_log_densities(x, x[y == c], weighted.among(weights, y == c))
        log_joint.append(densities + np.log(priors[c]))
    posteriors = softmax(np.stack(log_joint), axis=0)
    conditional_entropy = weighted.mean(entr(posteriors).sum(axis=0), weights)
    return (entr(priors).sum() - conditional_entropy) / np.log(2)


def in_order(x: Array, state: State) -> Array:
    """The chosen features, the best first."""
    return x[:, state["order"]]


def keep_first(x: Array, *, n_features: int) -> Array:
    return x[:, :n_features]


def _show_lasso(view: Description, state: State) -> None:
    view.select("Lasso weight", state["weights"], state["order"])


def _show_sparse_bayes(view: Description, state: State) -> None:
    view.select("sparse Bayesian weight", state["weights"], state["order"])


def _show_first(view: Description, state: State, *, n_features: int) -> None:
    view.keep(view.features[:n_features])


LASSO = Stage("lasso", in_order, fit_lasso, regression, show=_show_lasso, weighted=True)
SPARSE_BAYES = Stage(
    "sparse_bayes", in_order, fit_sparse_bayes, regression, show=_show_sparse_bayes, weighted=True
)
FIRST_FEATURES = Stage("first_features", keep_first, show=_show_first)
