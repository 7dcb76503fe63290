"""Agreement with MNE, pyRiemann, SciPy and scikit-learn."""

import mne
import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.geometry.mean import mean_riemann
from pyriemann.spatialfilters import CSP as RiemannCSP
from pyriemann.tangentspace import TangentSpace
from scipy import linalg, signal, stats
from sklearn.covariance import ledoit_wolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.riemann import riemannian_mean
from bcisearch.methods import CSP, TSM
from bcisearch.methods.steps.classifiers import CLASSIFIERS, parzen_log_densities
from bcisearch.methods.steps.ranking import mutual_information
from tests.support import alignment, estimator, subject


def filtered(epochs):
    sos = signal.butter(4, [7, 30], "bandpass", fs=epochs.sfreq, output="sos")
    X = signal.sosfiltfilt(sos, epochs.X)[..., 50:]
    return X - X.mean(axis=2, keepdims=True)


def test_csp_agrees_with_mne_and_pyriemann():
    epochs = subject()
    X, y = filtered(epochs), epochs.y
    ours = estimator(CSP, epochs, t1=0.5, r=4).fit(epochs.X, y)
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP(8, cov_est="epoch", component_order="alternate").fit(X, y)
    np.testing.assert_allclose(np.diag(alignment(ours.filters_, theirs.filters_)), 1, atol=1e-8)
    np.testing.assert_allclose(np.diag(alignment(ours.patterns_, theirs.patterns_)), 1, atol=1e-8)
    shift = ours.transform(epochs.X) - theirs.transform(X)
    np.testing.assert_allclose(shift, shift.mean(), atol=1e-7)
    riemann = RiemannCSP(8).fit(Covariances("scm").transform(X), y)
    np.testing.assert_allclose(alignment(ours.filters_, riemann.filters_).max(axis=1), 1, atol=1e-8)


def test_the_tangent_space_agrees_with_pyriemann():
    train, test = subject(), subject(draw=1)
    ours = estimator(TSM, train, t1=0.5).fit(train.X, train.y)
    theirs = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(tol=1e-10))
    theirs.fit(1e6 * filtered(train), train.y)
    X = 1e6 * filtered(test)
    np.testing.assert_allclose(ours.transform(test.X), theirs[:2].transform(X), atol=1e-6)
    np.testing.assert_allclose(
        ours.decision_function(test.X), theirs.decision_function(X), atol=1e-4
    )


def test_the_riemannian_mean_of_matrices_far_apart():
    factors = np.random.default_rng(0).standard_normal((12, 10, 12))
    matrices = factors @ factors.swapaxes(1, 2)
    expected = mean_riemann(matrices, tol=1e-12, maxiter=500)
    np.testing.assert_allclose(riemannian_mean(matrices), expected, atol=1e-6)


def features(n_epochs=40, n_features=5):
    rng = np.random.default_rng(1)
    y = (np.arange(n_epochs) % 5 < 2).astype(int)
    mixing = rng.standard_normal((n_features, n_features))
    return (rng.standard_normal((n_epochs, n_features)) + 0.6 * y[:, None]) @ mixing + 7, y


def decisions(name, x, y):
    stage, settings = CLASSIFIERS[name], {"C": 0.5}
    return stage.run(x, stage.learn(x, y, settings), settings)


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        (
            "svm",
            make_pipeline(
                StandardScaler(), SVC(kernel="linear", C=0.5, class_weight="balanced", tol=1e-8)
            ),
        ),
        ("rbf_svm", make_pipeline(StandardScaler(), SVC(C=0.5, class_weight="balanced", tol=1e-8))),
        (
            "logistic",
            LogisticRegression(C=0.5, class_weight="balanced", solver="newton-cg", tol=1e-10),
        ),
    ],
)
def test_read_outs_agree_with_scikit_learn(name, peer):
    x, y = features()
    np.testing.assert_allclose(
        decisions(name, x, y), peer.fit(x, y).decision_function(x), atol=1e-4
    )


@pytest.mark.parametrize("n_features", [5, 60])
def test_lda_agrees_with_scikit_learn_also_with_more_features_than_epochs(n_features):
    x, y = features(n_features=n_features)
    peer = LinearDiscriminantAnalysis(priors=[0.5, 0.5]).fit(x, y).decision_function(x)
    ratios = decisions("lda", x, y) / peer
    assert ratios[0] == pytest.approx(1, abs=0.06)  # the scatter's divisor may be n or n - 2
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-6)


def test_shrunk_lda_uses_ledoit_and_wolfs_estimate():
    x, y = features()
    means = np.array([x[y == c].mean(axis=0) for c in range(2)])
    spread = (x - means[y]).std(axis=0)
    scatter = ledoit_wolf((x - means[y]) / spread, assume_centered=True)[0]
    weights = np.linalg.solve(scatter, (means[1] - means[0]) / spread) / spread
    np.testing.assert_allclose(
        decisions("slda", x, y), (x - means.mean(axis=0)) @ weights, atol=1e-8
    )


def test_parzen_densities_and_the_information_built_on_them():
    x, y = features()
    expected = stats.gaussian_kde(x[:, 2], bw_method="silverman").logpdf(x[:9, 2])
    np.testing.assert_allclose(parzen_log_densities(x[:9], x)[:, 2], expected)
    noise, y = np.random.default_rng(0).standard_normal((400, 2)), np.arange(400) % 2
    information = mutual_information(noise + [0, 50] * y[:, None], y)
    np.testing.assert_allclose(information, [0, 1], atol=0.02)


@pytest.mark.parametrize("spectrum", ["spread", "tied", "flat", "diagonal"])
def test_the_partial_eigensolver_agrees_with_scipy_also_on_tied_eigenvalues(spectrum):
    rng = np.random.default_rng(0)
    values = {"tied": np.repeat([0, 0.5, 1], 20), "flat": np.full(60, 0.5)}.get(
        spectrum, rng.random(60)
    )
    mixing = np.eye(60) if spectrum == "diagonal" else rng.standard_normal((60, 60))
    first, second = (mixing * values) @ mixing.T, (mixing * (1 - values)) @ mixing.T
    found, filters = solve_csp(first, second, 3)
    expected = linalg.eigvalsh(first, first + second)[[-1, 0, -2, 1, -3, 2]]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_allclose(filters @ (first + second) @ filters.T, np.eye(6), atol=1e-8)
    np.testing.assert_allclose(filters @ first @ filters.T, np.diag(found), atol=1e-8)
