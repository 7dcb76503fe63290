"""A nested search is the one that scikit-learn would do, and it does not leak."""

import statistics
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics
from sklearn.model_selection import (
    GridSearchCV,
    LeaveOneGroupOut,
    RepeatedStratifiedKFold,
    cross_validate,
)

from bcisearch import InputError
from bcisearch.maths.folds import Folds
from bcisearch.maths.metrics import METRICS
from bcisearch.methods import CSP
from bcisearch.search.records import best_of
from bcisearch.search.splits import outer_splits
from bcisearch.spec import CvSpec
from tests.support import estimator, finish, same_states, studies, subject

GRID = {"band": [[8, 14], [14, 30]], "t1": [0, 0.5], "r": [1, 2]}


@pytest.mark.parametrize(("metric", "scoring"), [("accuracy", "accuracy"), ("auc", "roc_auc")])
def test_a_nested_grid_is_gridsearchcv_inside_cross_validate(metric, scoring):
    epochs = subject(depth=0.3)
    outer = RepeatedStratifiedKFold(n_splits=3, n_repeats=2, random_state=7)
    inner = RepeatedStratifiedKFold(n_splits=4, n_repeats=1, random_state=7)
    search = GridSearchCV(estimator(CSP, epochs), GRID, cv=inner, scoring=scoring)
    theirs = cross_validate(search, epochs.X, epochs.y, cv=outer, return_estimator=True)
    ours = studies(
        epochs, {"csp": GRID}, {"outer": "2x3", "inner": "1x4", "seed": 7}, metric=metric
    )
    untied = 0
    for study, fitted, score in zip(
        ours[:-1], theirs["estimator"], theirs["test_score"], strict=True
    ):
        result, trials, _ = finish(epochs, study)
        table = fitted.cv_results_
        for trial in trials:
            assert trial.score == pytest.approx(
                table["mean_test_score"][table["params"].index(trial.params)]
            )
        assert result.inner_score == pytest.approx(fitted.best_score_)
        if sum(trial.score == result.inner_score for trial in trials) == 1:
            untied += 1
            assert result.params == fitted.best_params_
            assert result.metrics[metric] == pytest.approx(score)
    assert untied >= 2


@pytest.mark.parametrize(
    ("sampler", "selection"), [("tpe", "top"), ("random", "top"), ("grid", "smooth")]
)
def test_no_sampler_or_rule_sees_the_outer_test_epochs(sampler, selection):
    epochs = subject(depth=0.3)
    space = {
        "csp": {"fmin": {"low": 6, "high": 14, "step": 2}, "r": [1, 2, 3], "normalize": "trace"}
    }
    study = studies(epochs, space, sampler=sampler, trials=14, selection=selection)[1]
    X, y = epochs.X.copy(), epochs.y.copy()
    X[study.split.test], y[study.split.test] = 1e6, 0
    spoiled = replace(epochs, X=X, y=y)
    result, _, states = finish(epochs, study)
    other, _, other_states = finish(spoiled, replace(study, fingerprint=spoiled.fingerprint()))
    assert (result.params, result.inner_score, result.order) == (
        other.params,
        other.inner_score,
        other.order,
    )
    assert same_states(states, other_states)


def test_on_pure_noise_best_stays_at_chance_while_the_inner_score_does_not():
    bands = [[8, 12], [12, 16], [16, 22], [22, 30]]
    spaces = [
        {"csp": {"band": bands, "t1": [0, 0.5, 1], "r": [1, 2, 3]}},
        {"tscsp": {"band": bands}},
    ]
    outer, inner = [], []
    for seed in range(12):
        X = np.random.default_rng(seed).standard_normal((40, 8, 200))
        epochs = replace(subject(), X=X)
        by_family = [
            studies(epochs, space, {"outer": "1x4", "inner": "1x3"})[:-1] for space in spaces
        ]
        for fold in zip(*by_family, strict=True):
            best = best_of([finish(epochs, study)[0] for study in fold])
            outer.append(best.metrics["accuracy"])
            inner.append(best.inner_score)
    assert statistics.fmean(outer) == pytest.approx(
        0.5, abs=0.06
    )  # 480 epochs: 2.6 standard errors
    assert statistics.fmean(inner) > 0.65


def test_best_goes_by_the_inner_score_alone_then_by_simplicity_then_by_order():
    result = finish(subject(), studies(subject(), {"csp": {}})[0])[0]
    first = replace(result, method="a", inner_score=0.8, n_features=4, metrics={"accuracy": 1.0})
    broken_at_test = replace(result, method="b", inner_score=0.9, error="x", metrics={})
    assert best_of([first, broken_at_test]).method == "b"
    assert best_of([first, replace(first, method="c", n_features=2)]).method == "c"
    assert best_of([first, replace(first, method="d")]).method == "a"
    assert best_of([replace(first, method="e", inner_score=None), first]).method == "a"


def test_runs_leaves_one_file_out():
    epochs = subject()
    *folds, final = outer_splits(epochs, CvSpec(outer="runs", inner="runs"))
    expected = LeaveOneGroupOut().split(epochs.X, groups=epochs.file_index)
    assert [(list(s.train), list(s.test)) for s in folds] == [tuple(map(list, s)) for s in expected]
    assert len(final.train) == 40 and not len(final.test)
    study = studies(epochs, {"csp": {}}, "runs")[0]
    rows = study.split.train
    scores = cross_validate(
        estimator(CSP, epochs),
        epochs.X[rows],
        epochs.y[rows],
        groups=epochs.file_index[rows],
        cv=LeaveOneGroupOut(),
    )
    assert finish(epochs, study)[0].inner_score == pytest.approx(scores["test_score"].mean())


def test_a_run_that_lacks_a_class_has_an_accuracy_but_no_auc():
    epochs = subject()
    lopsided = replace(epochs, y=np.where(epochs.file_index == 0, 1, epochs.y))
    result = finish(lopsided, studies(lopsided, {"csp": {}}, {"outer": "runs", "inner": "1x3"})[0])[
        0
    ]
    assert result.error is None and result.metrics["auc"] is None
    assert result.metrics["accuracy"] == pytest.approx(np.mean(np.array(result.decisions) > 0))


@pytest.mark.parametrize(
    ("changes", "cv", "message"),
    [
        (
            {"y": (np.arange(40) < 4).astype(int)},
            {},
            "sim00.*outer.*only 4 epochs of class 'right'.* 5 folds",
        ),
        (
            {"y": (np.arange(40) < 5).astype(int)},
            {},
            "sim00.*inner.*only 4 epochs of class 'right'.* 5 folds",
        ),
        (
            {"file_index": np.zeros(40, int), "files": ("a",)},
            {"outer": "runs"},
            "sim00.*only 1 file",
        ),
        (
            {"file_index": np.arange(40) // 20},
            {"outer": "runs", "inner": "runs"},
            "inner.*only 1 file",
        ),
        (
            {"y": (np.arange(40) < 9).astype(int)},
            {"outer": "runs"},
            "leaves 0 epochs of class 'right'",
        ),
    ],
)
def test_impossible_splits_name_the_subject_and_the_numbers(changes, cv, message):
    with pytest.raises(InputError, match=message):
        outer_splits(replace(subject(), **changes), CvSpec(**cv))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(seed=st.integers(0, 9999))
def test_metrics_agree_with_scikit_learn_with_ties_and_uneven_folds(seed):
    rng = np.random.default_rng(seed)
    y, test = (rng.random(30) < 0.35).astype(int), rng.random((3, 30)) < [[0.3], [0.6], [0.9]]
    y[:2], test[:, :2] = [0, 1], True
    decisions = rng.integers(-2, 3, (3, 30)) + y * rng.integers(0, 2)
    folds = Folds(y, test)
    for name, peer in [
        ("accuracy", metrics.accuracy_score),
        ("balanced_accuracy", metrics.balanced_accuracy_score),
        ("kappa", metrics.cohen_kappa_score),
        ("auc", metrics.roc_auc_score),
    ]:
        given_ = decisions if name == "auc" else (decisions > 0).astype(int)
        expected = [peer(y[rows], row[rows]) for row, rows in zip(given_, test, strict=True)]
        np.testing.assert_allclose(
            METRICS[name].by_fold(folds, decisions.astype(float)), expected, atol=1e-12
        )
