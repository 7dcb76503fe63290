"""The fast solvers against the libraries whose answers they must give."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from scipy import linalg, signal
from sklearn.linear_model import ARDRegression, LogisticRegression

from bcisearch.maths.covariance import pack, unpack
from bcisearch.maths.leading import leading_filter
from bcisearch.maths.linear import logistic_regression, sparse_bayes_weights
from bcisearch.maths.riemann import tangent_spaces
from bcisearch.methods.stages import Signals
from bcisearch.methods.steps.bank import bank_covariances
from bcisearch.methods.steps.classifiers import CLASSIFIERS
from bcisearch.methods.steps.preprocessing import design_filter
from tests.support import alignment

seeded = settings(max_examples=20, deadline=None, derandomize=True)
seeds = st.integers(0, 999)


def problem(seed, n_features, distance=1.0, n_epochs=45):
    rng = np.random.default_rng(seed)
    y = (np.arange(n_epochs) % 5 < 2 + seed % 2).astype(int)
    x = rng.standard_normal((n_epochs, n_features)) + distance * y[:, None] / n_features**0.5
    return x @ (np.eye(n_features) + 0.3 * rng.standard_normal((n_features, n_features))), y


@seeded
@given(
    seed=seeds,
    name=st.sampled_from(["svm", "lda_svm"]),
    width=st.sampled_from([1, 4, 25, 50]),
    distance=st.sampled_from([0.5, 2, 20]),
    C=st.sampled_from([0.001, 1, 30]),
)
def test_svms_solved_together_are_those_of_libsvm(seed, name, width, distance, C):
    x, y = problem(seed, width, distance)
    train = np.arange(len(y)) % 3 != np.arange(3)[:, None]
    xs, stage = [x, x[:, : width // 2 + 1], 1e-6 * x], CLASSIFIERS[name]
    together = stage.fit_folds(xs, y, train, C=C)
    for ours, features, rows in zip(together, xs, train, strict=True):
        expected = stage.apply(features, stage.fit(features[rows], y[rows], C=C))
        np.testing.assert_allclose(ours, expected, atol=2e-3 * np.abs(expected).max() + 1e-5)


@pytest.mark.parametrize("name", ["svm", "rbf_svm", "lda_svm"])
@pytest.mark.parametrize("seed", range(4))
def test_a_strongly_regularised_svm_still_tells_unequal_classes_apart(name, seed):
    x, y = problem(seed, 3, distance=5)
    stage = CLASSIFIERS[name]
    assert ((stage.apply(x, stage.fit(x, y, C=1e-3)) > 0) == y).mean() > 0.9


@pytest.mark.parametrize(("width", "C"), [(3, 1e4), (30, 1.0), (200, 0.01), (200, 100.0)])
def test_logistic_regression_is_that_of_scikit_learn(width, C):
    x, y = problem(0, width)
    peer = LogisticRegression(C=C, solver="newton-cholesky", tol=1e-12).fit(x, y)
    weights, bias = logistic_regression(x, y, np.full(len(y), C))
    np.testing.assert_allclose(x @ weights + bias, peer.decision_function(x), atol=1e-6)


@pytest.mark.parametrize("width", [1, 12, 70])
def test_sparse_bayes_is_that_of_scikit_learn(width):
    x, y = problem(1, width, 3)
    x, target = x - x.mean(axis=0), y - y.mean()
    peer = ARDRegression(fit_intercept=False).fit(x, target)
    np.testing.assert_allclose(sparse_bayes_weights(x, target), peer.coef_, atol=1e-6)


@seeded
@example(seed=0, off=0, place=-2)  # exactly on the runner-up, which is 0.008 behind
@given(seed=seeds, off=st.sampled_from([0, 1e-4, 0.1, 10]), place=st.sampled_from([-1, -2]))
def test_the_leading_filter_is_the_same_from_any_start(seed, off, place):
    rng = np.random.default_rng(seed)
    first, second = (a @ a.T for a in rng.standard_normal((2, 45, 200)))
    values, vectors = linalg.eigh(first, first + second)
    near = vectors[:, place] + off * vectors.std() * rng.standard_normal(45)
    value, w = leading_filter(pack(first), pack(second), near)
    assert value == pytest.approx(values[-1], abs=1e-10)
    assert alignment(w, vectors[:, -1]) > 1 - 1e-12
    assert w @ (first + second) @ w == pytest.approx(1)


@pytest.mark.parametrize(("size", "n_times"), [(2, 50), (6, 9), (24, 60)])
def test_folds_that_share_a_start_reach_their_own_tangent_spaces(size, n_times):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((size, size)) @ rng.standard_normal((30, size, n_times))
    X *= rng.lognormal(0, 1, (30, 1, 1))
    covariances = X @ X.swapaxes(1, 2)
    train = np.arange(30) % 3 != np.arange(3)[:, None]
    for rows, (whitening, vectors) in zip(train, tangent_spaces(covariances, train), strict=True):
        mean = mean_riemann(covariances[rows], tol=1e-12, maxiter=500)
        np.testing.assert_allclose(whitening @ mean @ whitening, np.eye(size), atol=1e-6)
        np.testing.assert_allclose(vectors, tangent_space(covariances, mean), atol=1e-6)


@pytest.mark.parametrize("design", ["butterworth", "chebyshev2"])
@pytest.mark.parametrize("n_epochs", [1, 100])
def test_a_banks_covariances_are_those_of_scipys_filter_also_under_strong_drift(design, n_epochs):
    noise = np.random.default_rng(0).standard_normal((n_epochs, 4, 320))
    X, bands = noise + 30 * noise.cumsum(axis=2) + 1e4, ((4.0, 8.0), (36.0, 40.0))
    ours = bank_covariances(Signals(X, 160, -0.5, ()), bands=bands, design=design, t1=0, t2=1.25)
    for found, band in zip(unpack(ours.data).swapaxes(0, 1), bands, strict=True):
        filtered = signal.sosfiltfilt(design_filter(band, 160, design), X)[..., 80:280]
        expected = np.array([np.cov(epoch, bias=True) for epoch in filtered])
        np.testing.assert_allclose(found, expected, atol=1e-8 * expected.max())
