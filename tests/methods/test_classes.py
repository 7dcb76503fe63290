"""What every family promises of more than two classes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score

from bcisearch.maths.folds import Folds
from bcisearch.maths.joint_diagonal import solve_joint_csp
from bcisearch.maths.metrics import METRICS
from bcisearch.methods import CSP, TSCSP
from bcisearch.methods.inputs import probabilities
from bcisearch.methods.registry import BUILT_IN
from bcisearch.methods.steps.classifiers import CLASSIFIERS
from tests.methods.test_contract import small_space
from tests.support import alignment, estimator, finish, same_states, studies, subject

every_family = pytest.mark.parametrize("family", BUILT_IN.values(), ids=BUILT_IN)
more_classes = pytest.mark.parametrize("n_classes", [3, pytest.param(4, marks=pytest.mark.slow)])


def many(n_classes, **changes):
    return subject(classes=n_classes, n_epochs=16 * n_classes, **changes)


@every_family
@more_classes
def test_the_estimator(family, n_classes):
    train, test = many(n_classes), many(n_classes, draw=1)
    names = np.array(train.classes)
    model = estimator(family, train).fit(train.X, names[train.y])
    scores, shares = model.decision_function(test.X), model.predict_proba(test.X)
    assert scores.shape == shares.shape == (len(test.y), n_classes)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert np.array_equal(model.predict(test.X), model.classes_[shares.argmax(axis=1)])
    assert model.score(test.X, names[test.y]) >= 1 / n_classes + 0.2
    among_wild = model.decision_function(np.concatenate([test.X[:1], 1e3 * train.X[:2]]))[0]
    np.testing.assert_allclose(among_wild, scores[0], rtol=1e-6, atol=1e-8)
    view = model.describe()
    assert len(set(view.features)) == model.transform(test.X).shape[1]
    assert view.used_maps() and np.isfinite(model.patterns_).all()
    microvolts = estimator(family, train).fit(1e6 * train.X, names[train.y])
    assert np.array_equal(microvolts.predict(1e6 * test.X), model.predict(test.X))


@every_family
@more_classes
def test_rank_deficient_data_and_three_channels(family, n_classes):
    def spoil(X):
        X = np.concatenate([X, X[:, :1], 0 * X[:, :1]], axis=1)
        return X + 0.05 * np.arange(5)[:, None]

    train, test = many(n_classes, channels=3), many(n_classes, channels=3, draw=1)
    model = estimator(family, train).set_params(channel_names=[*train.channels, "FCz", "CPz"])
    assert model.fit(spoil(train.X), train.y).score(spoil(test.X), test.y) >= 1 / n_classes + 0.1


@every_family
@more_classes
def test_the_search_agrees_with_the_estimator_and_does_not_leak(family, n_classes):
    epochs = many(n_classes, depth=0.4)
    study = studies(epochs, {family.name: small_space(family)}, cv="1x2")[0]
    result, trials, states = finish(epochs, study)
    X, y, test = epochs.X[study.split.train], epochs.y[study.split.train], study.split.test
    inner = RepeatedStratifiedKFold(n_splits=2, n_repeats=1, random_state=0)
    for trial in trials[:2]:
        model = estimator(family, epochs, **trial.params)
        assert trial.score == pytest.approx(cross_val_score(model, X, y, cv=inner).mean())
    winner = family.from_spec(result.params, sfreq=epochs.sfreq, channel_names=epochs.channels)
    expected = winner.fit(X, y).decision_function(epochs.X[test])
    np.testing.assert_allclose(result.decisions, expected, rtol=1e-5, atol=1e-7)

    noise, labels = epochs.X.copy(), epochs.y.copy()
    noise[test], labels[test] = 1e-3 * np.random.default_rng(0).normal(size=noise[test].shape), 0
    other, _, other_states = finish(replace(epochs, X=noise, y=labels), study)
    assert (other.params, other.inner_score) == (result.params, result.inner_score)
    assert same_states(states, other_states)


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_every_read_out(classifier):
    train, test = many(3), many(3, draw=1)
    model = estimator(CSP, train, classifier=classifier).fit(train.X, train.y)
    assert model.score(test.X, test.y) > 0.7


def test_a_reduced_family_is_one_two_class_model_for_each_class():
    epochs = many(3)
    scores = estimator(TSCSP, epochs).fit(epochs.X, epochs.y).decision_function(epochs.X)
    for k in range(3):
        alone = estimator(TSCSP, epochs).fit(epochs.X, epochs.y == k)
        np.testing.assert_allclose(scores[:, k], alone.decision_function(epochs.X))


def test_lda_is_scikit_learns_with_equal_priors():
    epochs = many(4)
    model = estimator(CSP, epochs).fit(epochs.X, epochs.y)
    features = model.transform(epochs.X)
    peer = LinearDiscriminantAnalysis(solver="lsqr", priors=[0.25] * 4).fit(features, epochs.y)
    np.testing.assert_allclose(
        model.predict_proba(epochs.X), peer.predict_proba(features), atol=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_joint_csp_finds_planted_sources_in_the_order_that_pyriemann_does(seed):
    from pyriemann.spatialfilters import CSP as Peer

    rng = np.random.default_rng(seed)
    mixing, power = rng.normal(size=(6, 6)), np.ones((4, 6))
    power[range(4), range(4)] = [0.05, 0.15, 0.3, 0.5]
    y = np.repeat(range(4), 20)
    X = mixing @ (np.sqrt(power[y])[:, :, None] * rng.normal(size=(80, 6, 2000)))
    covariances = X @ X.swapaxes(1, 2) / 2000
    ours = solve_joint_csp(np.array([covariances[y == k].mean(axis=0) for k in range(4)]), 4)
    assert np.diagonal(alignment(ours @ mixing, np.eye(6)[:4])).min() > 0.99
    theirs = Peer(nfilter=4).fit(covariances, y).filters_
    assert np.diagonal(alignment(ours @ mixing, theirs @ mixing)).min() > 0.999


def test_two_classes_have_probabilities_too():
    epochs = subject()
    model = estimator(CSP, epochs).fit(epochs.X, epochs.y)
    shares = model.predict_proba(epochs.X)
    np.testing.assert_allclose(
        np.log(shares[:, 1] / shares[:, 0]), model.decision_function(epochs.X)
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 9999), n=st.sampled_from([30, 300]))
def test_metrics_agree_with_scikit_learn(seed, n):
    rng = np.random.default_rng(seed)
    y, test = rng.choice(3, n, p=[0.5, 0.3, 0.2]), rng.random((3, n)) < [[0.3], [0.6], [0.9]]
    y[:3], test[:, :3] = range(3), True
    scores = rng.normal(size=(3, n, 3)) + np.eye(3)[y]
    for name, peer in [
        ("accuracy", lambda y, s: metrics.accuracy_score(y, s.argmax(1))),
        ("balanced_accuracy", lambda y, s: metrics.balanced_accuracy_score(y, s.argmax(1))),
        ("kappa", lambda y, s: metrics.cohen_kappa_score(y, s.argmax(1))),
        ("auc", lambda y, s: metrics.roc_auc_score(y, probabilities(s), multi_class="ovr")),
    ]:
        expected = [peer(y[rows], fold[rows]) for fold, rows in zip(scores, test, strict=True)]
        np.testing.assert_allclose(
            METRICS[name].by_fold(Folds(y, test, 3), scores), expected, atol=1e-12
        )
