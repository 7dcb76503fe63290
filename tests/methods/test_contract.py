"""What every family promises."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score

from bcisearch import InputError
from bcisearch.methods import CSP
from bcisearch.methods.registry import BUILT_IN
from bcisearch.methods.steps.classifiers import CLASSIFIERS
from tests.support import QUICK, estimator, finish, same_states, studies, subject

every_family = pytest.mark.parametrize("family", BUILT_IN.values(), ids=BUILT_IN)


def held_out_accuracy(family, train, test, change=lambda X: X):
    model = estimator(family, train).fit(change(train.X), train.y)
    return model.score(change(test.X), test.y)


def test_there_are_seventeen_families():
    assert len(BUILT_IN) == 17


@every_family
def test_clone_and_set_params(family):
    epochs = subject()
    model = estimator(family, epochs)
    with pytest.raises(NotFittedError):
        model.predict(epochs.X)
    assert is_classifier(model)
    before = model.get_params()
    assert model.fit(epochs.X, epochs.y).get_params() == before
    changed = clone(model).set_params(t1=0.3).fit(epochs.X, epochs.y)
    built = estimator(family, epochs, t1=0.3).fit(epochs.X, epochs.y)
    assert same_states(changed.states_, built.states_)
    assert not same_states(changed.states_, model.states_)


@every_family
def test_same_seed_gives_the_same_model_and_the_input_is_left_alone(family):
    epochs = subject()
    writable = epochs.X.copy()
    models = [
        estimator(family, epochs, random_state=3).fit(X, epochs.y) for X in (epochs.X, writable)
    ]
    models[1].predict(writable)
    assert not epochs.X.flags.writeable
    assert np.array_equal(writable, epochs.X)
    assert same_states(models[0].states_, models[1].states_)


@every_family
def test_the_unit_changes_nothing(family):
    train, test = subject(), subject(draw=1)
    volts, microvolts = (
        estimator(family, train).fit(train.X * k, train.y).decision_function(test.X * k)
        for k in (1, 1e6)
    )
    assert np.array_equal(volts > 0, microvolts > 0)
    np.testing.assert_allclose(microvolts, volts, atol=1e-3 * np.abs(volts).max())


@every_family
def test_rank_deficient_data(family):
    def spoil(X):
        X = X.copy()
        X[:, 7] = X[:, 6]
        X -= X.mean(axis=1, keepdims=True)
        X[:, 1] = 0
        return X + 0.05 * np.arange(8)[:, None]  # offsets thousands of times the signal

    assert held_out_accuracy(family, subject(), subject(draw=1), spoil) >= 0.75


@every_family
def test_three_channels(family):
    assert held_out_accuracy(family, subject(channels=3), subject(channels=3, draw=1)) >= 0.75


@every_family
@pytest.mark.parametrize("sfreq", [100.0, 160.0, 250.0])
def test_sampling_rates(family, sfreq):
    assert held_out_accuracy(family, subject(sfreq=sfreq), subject(sfreq=sfreq, draw=1)) >= 0.75


@every_family
@pytest.mark.parametrize(("channels", "sfreq"), [(2, 64.0), (8, 100.0)])
def test_bare_defaults_adapt_to_the_data_and_describe_their_features(family, channels, sfreq):
    epochs = subject(channels=channels, sfreq=sfreq, n_epochs=20)
    model = family(sfreq=sfreq).fit(epochs.X, np.array(["a", "b"])[epochs.y])
    view = model.describe()
    assert set(model.predict(epochs.X)) == {"a", "b"}
    assert len(set(view.features)) == model.transform(epochs.X).shape[1]
    assert model.patterns_.shape == (len(view.maps), channels)
    assert np.isfinite(model.patterns_).all()


@every_family
def test_an_epoch_is_classified_without_regard_to_the_others(family):
    train, test = subject(), subject(draw=1)
    model = estimator(family, train).fit(train.X, train.y)
    together = model.decision_function(test.X[:4])
    alone = [model.decision_function(epoch[None])[0] for epoch in test.X[:4]]
    among_wild = model.decision_function(np.concatenate([test.X[:4], 1e3 * train.X[:3]]))[:4]
    np.testing.assert_allclose(alone, together, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(among_wild, together, rtol=1e-7, atol=1e-9)


def small_space(family):
    searched = {"r": [1, 2]} if "r" in family.parameters() else {"C": [0.01, 1]}
    if "n_filters" in family.parameters():
        searched["n_filters"] = [1, 2]
    return QUICK.get(family.name, {}) | searched


@every_family
def test_outer_test_epochs_change_neither_the_choice_nor_the_model(family):
    epochs = subject(depth=0.3)
    study = studies(epochs, {family.name: small_space(family)}, cv="1x2")[0]
    X, y, test = epochs.X.copy(), epochs.y.copy(), study.split.test
    X[test] = 1e-3 * np.random.default_rng(0).standard_normal(X[test].shape)
    y[test] = 1 - y[test]
    result, trials, states = finish(epochs, study)
    other, other_trials, other_states = finish(replace(epochs, X=X, y=y), study)
    assert result.error is None
    assert [(t.score, t.auc) for t in trials] == [(t.score, t.auc) for t in other_trials]
    assert result.params == other.params
    assert same_states(states, other_states)
    assert result.decisions != other.decisions


@pytest.mark.parametrize(
    ("family", "extra"),
    [(family, {}) for family in BUILT_IN.values()]
    + [
        (BUILT_IN[name], {"clean": "ubss", "n_sources": 6, "taps": 2})
        for name in ("csp_tsm", "sfbcsp")
    ]
    + [(BUILT_IN["tscsp"], {"window_at_test": False, "q": 100})]
    + [(BUILT_IN["csp_tsm"], {"bands": [[8, 14], [16, 28]]})]
    + [(CSP, {"classifier": name}) for name in CLASSIFIERS],
    ids=lambda value: getattr(value, "name", None) or "-".join(map(str, value.values())),
)
def test_the_search_agrees_with_the_estimator(family, extra):
    epochs = subject(depth=0.3)
    study = studies(epochs, {family.name: small_space(family) | extra}, cv="1x2")[0]
    result, trials, _ = finish(epochs, study)
    X, y = epochs.X[study.split.train], epochs.y[study.split.train]
    inner = RepeatedStratifiedKFold(n_splits=2, n_repeats=1, random_state=0)
    for trial in trials:
        model = estimator(family, epochs, **(extra | trial.params))
        assert trial.auc == pytest.approx(
            cross_val_score(model, X, y, cv=inner, scoring="roc_auc").mean()
        )
    winner = family.from_spec(result.params, sfreq=epochs.sfreq, channel_names=epochs.channels)
    expected = winner.fit(X, y).decision_function(epochs.X[study.split.test])
    np.testing.assert_allclose(result.decisions, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("params", "X", "y", "message"),
    [
        ({"r": 0}, None, None, "r must be a whole number from 1 to 1000, not 0"),
        ({"classifier": "tree"}, None, None, "one of lda, slda"),
        ({"sfreq": None}, None, None, r"CSP\(sfreq=...\)"),
        ({"channels": ["C3", "Oz"]}, None, None, "missing channels: Oz"),
        ({"t1": 1.5, "t2": 1.0}, None, None, "t1 must lie before t2"),
        ({"band": (60, 70)}, None, None, "Nyquist"),
        ({}, np.zeros((40, 8)), None, r"\(epochs, channels, times\)"),
        ({}, np.full((40, 8, 200), np.nan), None, "NaN"),
        ({}, None, np.zeros(40), "two or more classes"),
    ],
)
def test_bad_input_names_its_cause(params, X, y, message):
    epochs = subject()
    model = estimator(CSP, epochs).set_params(**params)
    with pytest.raises(InputError, match=message):
        model.fit(epochs.X if X is None else X, epochs.y if y is None else y)


def test_mne_epochs_bring_their_own_layout_and_are_matched_by_name():
    import mne

    epochs = subject()
    info = mne.create_info([*epochs.channels, "STI"], epochs.sfreq, ["eeg"] * 8 + ["stim"])
    codes = np.broadcast_to(epochs.y[:, None, None], (40, 1, 200)) * (np.arange(200) % 9 == 0)
    wrapped = mne.EpochsArray(np.hstack([epochs.X, codes]), info, tmin=-0.5, verbose=False)
    model = CSP(t1=0).fit(wrapped, epochs.y)
    assert (
        model.describe().channels == epochs.channels
    )  # a trigger channel would give the label away
    expected = estimator(CSP, epochs, t1=0.5).fit(epochs.X, epochs.y).decision_function(epochs.X)
    reordered = wrapped.copy().reorder_channels(wrapped.ch_names[::-1])
    np.testing.assert_allclose(model.decision_function(reordered), expected)
    with pytest.raises(InputError, match="takes 200 samples"):
        model.predict(epochs.X[..., :100])
