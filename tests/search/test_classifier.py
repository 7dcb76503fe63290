"""`Search`: a sweep's scores without a sweep, wherever scikit-learn and MOABB take a classifier."""

import pickle
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    RepeatedStratifiedKFold,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

from bcisearch import InputError, Search
from benchmarks.nested import nested
from tests.support import subject

SPACE = {"csp": {"band": [[8, 14], [14, 30]], "r": [1, 2]}, "tsm": {"band": [8, 14]}}
OUTER = RepeatedStratifiedKFold(n_splits=3, n_repeats=1, random_state=0)


def search(space=SPACE, **arguments):
    facts = {"sfreq": subject().sfreq, "channel_names": subject().channels, "cv": "1x3"}
    return Search(space, **facts | arguments)


def log_power(X):
    return np.log(X.var(axis=2))


def logistic():
    return make_pipeline(FunctionTransformer(log_power), LogisticRegression())


@pytest.mark.parametrize(
    ("space", "method", "n_classes"), [(SPACE, "best", 3), ("default", "ensemble", 2)]
)
def test_on_a_sweeps_folds_it_gives_the_sweeps_scores(space, method, n_classes):
    epochs = subject(depth=0.4, classes=n_classes)
    folds = nested(epochs, {"cv": "1x3", "methods" if space is SPACE else "space": space})[method]
    ours = cross_val_predict(
        search(space), epochs.X, epochs.y, cv=OUTER, method="decision_function"
    )
    for fold in folds:
        assert ours[fold.test] == pytest.approx(np.array(fold.decisions), abs=1e-8)


def test_told_its_fold_a_sampler_draws_what_it_drew_in_the_sweep():
    epochs, space = subject(depth=0.4), {"csp": {"t1": {"low": 0, "high": 1}}}
    fold = nested(epochs, {"cv": "1x3", "methods": space, "search": {"trials": 12}})["csp"][1]
    X, y = (np.delete(array, fold.test, axis=0) for array in (epochs.X, epochs.y))
    fitted = search(space, trials=12).fit(X, y, fold=(0, 1))
    assert (fitted.best_params_["t1"], fitted.best_score_) == (fold.params["t1"], fold.inner_score)


def test_with_groups_it_gives_the_scores_of_a_sweep_that_aligns_and_leaves_sessions_out():
    groups = np.repeat([0, 1, 2], 20)
    epochs = replace(subject(n_epochs=60), sessions=("a", "b", "c"), session_index=groups)
    space = {"csp": {"align": "running", "r": [1, 2]}}
    folds = nested(epochs, {"cv": {"outer": "sessions", "inner": "sessions"}, "methods": space})
    model = search(space, cv="sessions", align=True)
    arguments = {"groups": groups, "params": {"groups": groups}, "method": "decision_function"}
    ours = cross_val_predict(model, epochs.X, epochs.y, cv=LeaveOneGroupOut(), **arguments)
    assert ours == pytest.approx(np.concatenate([fold.decisions for fold in folds["csp"]]))


def test_with_a_splitter_it_is_gridsearchcv():
    epochs, grid = subject(depth=0.4), {"logisticregression__C": [0.001, 1, 30]}
    labels, groups = np.array(["left", "right"])[epochs.y], np.arange(40) // 10
    theirs = GridSearchCV(logistic(), grid, cv=GroupKFold(4)).fit(epochs.X, labels, groups=groups)
    ours = search({"mine": {"estimator": logistic(), "params": grid}}, cv=GroupKFold(4))
    ours.fit(epochs.X, labels, groups=groups)
    for column in ("mean_test_score", "rank_test_score"):
        assert ours.cv_results_[column] == pytest.approx(theirs.cv_results_[column])
    assert (ours.best_index_, ours.best_score_) == pytest.approx(
        (theirs.best_index_, theirs.best_score_)
    )
    expected = theirs.predict(epochs.X).tolist()
    assert pickle.loads(pickle.dumps(ours)).predict(epochs.X).tolist() == expected
    assert clone(ours.best_estimator_).fit(epochs.X, labels).predict(epochs.X).tolist() == expected


def test_its_results_make_a_table_in_which_the_winner_is_found():
    fitted = search({"tsm": {"band": [30, 45]}} | {"csp": SPACE["csp"]}).fit(
        subject().X, subject().y
    )
    table = pd.DataFrame(fitted.cv_results_)
    assert list(table.param_method) == ["tsm", "csp", "csp", "csp", "csp"]
    assert list(table.param_band.isna()) == [True, False, False, False, False]
    winner = table.iloc[fitted.best_index_]
    assert winner.rank_test_score == 1 and winner.params == fitted.best_params_
    assert list(fitted.best_estimator_.band) == winner.param_band


def test_it_works_in_a_pipeline_and_on_mne_epochs():
    epochs = subject(depth=0.4)
    expected = list(cross_val_score(search(), epochs.X, epochs.y, cv=2))
    piped = make_pipeline(FunctionTransformer(np.negative), search())
    assert list(cross_val_score(piped, epochs.X, epochs.y, cv=2)) == expected
    info = mne.create_info(list(epochs.channels), epochs.sfreq, "eeg")
    of_mne = mne.EpochsArray(epochs.X, info, verbose=False)
    assert list(cross_val_score(Search(SPACE, cv="1x3"), of_mne, epochs.y, cv=2)) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sfreq": None}, "needs its rate"),
        ({"cv": "runs"}, "only 1 file. Pass `groups` to fit"),
        ({"cv": "1x30"}, "fewer than the 30 folds"),
        ({"cv": [(np.arange(20), np.arange(15, 30))]}, "tests one that it is trained on"),
        ({"cv": [(np.r_[0:20, 0:10], np.arange(20, 30))]}, "fold 0 repeats an epoch"),
        ({"space": "quik"}, "Did you mean 'quick'"),
        ({"space": {"csp": {"align": "running"}}}, "Search has align=False"),
        ({"space": {"mine": {"estimator": LogisticRegression()}}}, "no trial succeeded: .*dim 3"),
    ],
)
def test_what_cannot_be_searched_is_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        search(**arguments).fit(subject().X, subject().y)


def test_one_feature_and_all_features_are_two_choices():
    forest = RandomForestClassifier(3, random_state=0)
    pipeline = make_pipeline(FunctionTransformer(log_power), forest)
    grid = {"randomforestclassifier__max_features": [1, 1.0]}
    X, y = subject().X, subject().y
    ours = search({"mine": {"estimator": pipeline, "params": grid}}, cv=3).fit(X, y)
    expected = GridSearchCV(pipeline, grid, cv=3).fit(X, y).cv_results_["mean_test_score"]
    assert expected[0] != expected[1]
    assert ours.cv_results_["mean_test_score"] == pytest.approx(expected)


def test_failed_trials_are_warned_of_and_rank_last():
    space = {"mine": {"estimator": logistic(), "params": {"logisticregression__C": [-1, 1]}}}
    with pytest.warns(FitFailedWarning, match="1 of 2 trials of mine"):
        fitted = search(space).fit(subject().X, subject().y)
    assert list(fitted.cv_results_["rank_test_score"]) == [2, 1]


def first_samples(X):
    return X[:, :, 0]


class OnTables(Search):
    """scikit-learn's checks bring tables. Here each row is an epoch, of a channel a column."""

    def fit(self, X, y):
        return super().fit(self._as_epochs(X), y)

    def decision_function(self, X):
        return super().decision_function(self._as_epochs(X))

    def predict(self, X):
        return super().predict(self._as_epochs(X))

    def predict_proba(self, X):
        return super().predict_proba(self._as_epochs(X))

    @staticmethod
    def _as_epochs(X):
        return np.repeat(np.asarray(X)[..., np.newaxis], 8, axis=-1)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


ABOUT_TABLES = {
    "check_estimator_sparse_array",
    "check_estimator_sparse_matrix",
    "check_estimator_sparse_tag",
    # These are refused too, but not in the words about features and samples that the check expects.
    "check_estimators_empty_data_messages",
    "check_fit2d_1feature",
    "check_fit2d_predict1d",
    "check_n_features_in_after_fitting",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_it_passes_scikit_learns_checks():
    estimator_checks.check_estimator(search(), on_skip=None)
    classifier = make_pipeline(FunctionTransformer(first_samples), LogisticRegression())
    model = OnTables({"mine": {"estimator": classifier}}, sfreq=8, cv=2)
    results = estimator_checks.check_estimator(model, on_fail=None, on_skip=None)
    failed = {result["check_name"] for result in results if result["status"] == "failed"}
    assert failed <= ABOUT_TABLES and len(results) > 40
