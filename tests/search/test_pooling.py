"""Metrics over folds that lack a class, or nearly do: their predictions are pooled."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics
from sklearn.model_selection import StratifiedKFold

from bcisearch import load_sweep
from bcisearch.maths.folds import Folds, are_lopsided
from bcisearch.maths.metrics import AUC, KAPPA
from benchmarks.nested import nested, plan_of
from tests.report.sweeps import change, sweep
from tests.support import class_runs

CSP = {"csp": {"r": 1}}
BY_RUN = {"outer": "runs", "inner": "1x3"}


def test_runs_of_one_class_get_the_scores_of_all_their_predictions(tmp_path):
    store, _ = sweep(tmp_path, class_runs([0, 1] * 3, effect=0.9), CSP, cv=BY_RUN)
    # Release 0.2 stored these for such a fold.
    stale = {"accuracy": 0.9, "balanced_accuracy": 0.9, "kappa": 0.0, "auc": None}
    change(store, "a", "csp", 0, metrics=stale)
    found = load_sweep(tmp_path)
    table = found.predictions.query("method == 'best'")
    best = found.summary.set_index("method").loc["best"]
    assert 0.5 < best.kappa < 1
    assert best.kappa == pytest.approx(metrics.cohen_kappa_score(table.label, table.predicted))
    assert best.auc == pytest.approx(metrics.roc_auc_score(table.label, table.score))
    assert found.scores.kappa.isna().all()


def test_always_naming_the_larger_class_has_a_balanced_accuracy_of_a_half(tmp_path):
    methods = {"larger": {"estimator": "sklearn.dummy:DummyClassifier"}}
    store, _ = sweep(tmp_path, class_runs([0, 0, 1, 0] * 3), methods, cv=BY_RUN)
    results = store.results("a")["best"]
    assert [results.mean(m) for m in ("accuracy", "balanced_accuracy", "kappa")] == [0.75, 0.5, 0]


@pytest.mark.parametrize("metric", ["kappa", "balanced_accuracy", "auc"])
def test_the_search_finds_the_informative_channels_from_runs_of_one_class(metric):
    methods = {"csp": {"r": 1, "channels": [["Cz", "CPz"], ["C3", "C4"]]}}
    spec = {"cv": "runs", "search": {"metric": metric}, "methods": methods}
    for fold in nested(class_runs([0, 1] * 3, effect=0.8), spec)["best"]:
        assert list(fold.params["channels"]) == ["C3", "C4"] and fold.inner_score > 0.8


def test_the_margin_weighs_the_classes_equally_over_runs_of_one_class():
    methods = {"larger": {"estimator": "sklearn.dummy:DummyClassifier"}}
    spec = {"cv": "runs", "search": {"selection": "margin"}, "methods": methods}
    for fold in nested(class_runs([0, 0, 1, 0] * 3, size=4), spec)["best"]:
        assert fold.inner_score == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("pruner", ["auto", "median"])
def test_no_trial_is_pruned_on_the_runs_of_one_class(pruner):
    params = {"strategy": "constant", "constant": [0, 1]}
    methods = {"one": {"estimator": "sklearn.dummy:DummyClassifier", "params": params}}
    spec = {"cv": {"outer": "1x2", "inner": "runs"}, "search": {"pruner": pruner}}
    # At the first look, after three runs, naming the smaller class would have been faultless.
    for fold in nested(class_runs([0] * 3 + [1] * 5), spec | {"methods": methods})["best"]:
        assert (fold.params["params.constant"], fold.inner_score) == (1, 5 / 8)


def test_a_fold_with_one_epoch_of_a_class_is_pooled_too():
    y = np.repeat([0, 1, 0, 1], [14, 1, 1, 14])
    test = np.repeat(np.eye(2, dtype=bool), 15, axis=1)
    predicted = np.repeat([0, 1], 15)
    score = KAPPA.overall(Folds(y, test), np.tile(predicted - 0.5, (2, 1)))
    assert score == pytest.approx(metrics.cohen_kappa_score(y, predicted))  # each fold's is 0


def test_auc_does_not_compare_the_scales_of_folds_that_each_have_one():
    y = np.repeat([0, 1, 0, 1], [14, 1, 1, 14])
    test = np.repeat(np.eye(2, dtype=bool), 15, axis=1)
    assert AUC.overall(Folds(y, test), np.array([1000 * (y + 1), y + 1], dtype=float)) == 1


def test_stratified_folds_are_never_lopsided():
    rng = np.random.default_rng(0)
    for _ in range(200):
        n_folds = int(rng.integers(2, 11))
        sizes = rng.integers(n_folds, n_folds * rng.choice([2, 3, 9]), size=rng.integers(2, 5))
        y = np.repeat(np.arange(len(sizes)), sizes)
        counts = [np.bincount(y[test]) for _, test in StratifiedKFold(n_folds).split(y, y)]
        assert not are_lopsided(np.array(counts))


@pytest.mark.parametrize(
    ("inner", "search", "moves"),
    [
        ("runs", {"metric": "kappa"}, True),
        ("runs", {"ensemble": True}, True),
        ("runs", {}, False),
        ("runs", {"pruner": "auto"}, False),
        ("1x3", {"metric": "kappa", "ensemble": True}, False),
    ],
)
def test_only_the_studies_that_pool_have_new_ids(inner, search, moves):
    spec = {"cv": {"outer": "runs", "inner": inner}, "search": search, "methods": CSP}
    for study in plan_of(class_runs([0, 1] * 3), spec).studies_of("a")["csp"]:
        assert (study.id != replace(study, pools_inner_folds=False).id) == moves


def test_a_study_whose_pruner_must_wait_for_a_class_has_a_new_id():
    spec = {"cv": "runs", "search": {"pruner": "auto"}, "methods": CSP}
    for study in plan_of(class_runs([0] * 4 + [1] * 4), spec).studies_of("a")["csp"]:
        assert study.id != replace(study, pools_inner_folds=False).id
