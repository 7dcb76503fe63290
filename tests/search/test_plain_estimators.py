"""What works in scikit-learn works here, and a user's estimator repeats itself or is named."""

import os
import random
import sys
from unittest import mock

import mne
import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import bcisearch
from bcisearch.methods import CSP
from bcisearch.methods.estimator import Estimator
from bcisearch.methods.seeding import call_seeded
from benchmarks.nested import nested
from tests.support import subject


class LogVar(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return np.log(X.var(axis=2))


class Guesser(ClassifierMixin, BaseEstimator):
    """Draws its weights from the global generators, or from the operating system."""

    def __init__(self, seedable=True):
        self.seedable = seedable

    def fit(self, X, y):
        self.classes_, self.seen_ = np.unique(y), (X.dtype, y.dtype, X.std())
        noise = random.random() if self.seedable else int.from_bytes(os.urandom(4)) / 2**32
        self.weights_ = np.random.randn(X.shape[1]) + noise  # noqa: NPY002
        return self

    def decision_function(self, X):
        return (X[:, :, 0] / X.std()) @ self.weights_[:, np.newaxis]

    def predict(self, X):
        return (self.decision_function(X) > 0).astype(float)


@pytest.mark.parametrize(
    ("pipeline", "n_classes"),
    [
        (make_pipeline(LogVar(), SVC()), 2),
        (make_pipeline(LogVar(), "passthrough", None, make_pipeline(SVC())), 2),
        (make_pipeline(LogVar(), SVC(decision_function_shape="ovo")), 4),
    ],
    ids=["stateless", "passthrough", "one against one"],
)
def test_a_pipeline_gets_the_scores_of_cross_val_score(pipeline, n_classes):
    epochs = subject(depth=0.4, classes=n_classes)
    folds = RepeatedStratifiedKFold(n_splits=3, n_repeats=1, random_state=0)
    ours = nested(epochs, {"cv": "1x3", "methods": {"mine": {"estimator": pipeline}}})["mine"]
    theirs = cross_val_score(pipeline, epochs.X, epochs.y, cv=folds)
    assert [fold.metrics["accuracy"] for fold in ours] == pytest.approx(theirs)


def test_a_family_takes_mne_epochs_in_cross_val_score():
    epochs = subject(depth=0.4)
    info = mne.create_info(list(epochs.channels), epochs.sfreq, "eeg")
    of_mne = mne.EpochsArray(epochs.X, info, verbose=False)
    expected = cross_val_score(CSP(sfreq=epochs.sfreq), epochs.X, epochs.y, cv=3)
    for model in (CSP(), CSP(sfreq=epochs.sfreq)):
        assert list(cross_val_score(model, of_mne, epochs.y, cv=3)) == list(expected)


def test_each_fit_is_seeded_by_the_seed_and_its_fold_and_leaves_the_generators_alone():
    epochs = subject()

    def weights(seed=0, first=0):
        model = Estimator(sfreq=100, estimator=Guesser(), random_state=seed)
        return model.fit(epochs.X[first:], epochs.y[first:]).states_["estimator"]["model"].weights_

    before = (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    usual = weights()
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002
    random.random()
    assert np.array_equal(weights(), usual)
    assert not np.allclose(weights(seed=1), usual) and not np.allclose(weights(first=1), usual)


def test_a_fit_that_is_the_first_to_import_torch_is_seeded_too():
    torch = mock.MagicMock()

    def fit():
        sys.modules["torch"] = torch
        return torch.manual_seed.call_args

    with mock.patch.dict(sys.modules):
        sys.modules.pop("torch", None)
        assert call_seeded(fit, 7) == mock.call(7)


@pytest.mark.parametrize("per_volt", [1, 1e3, 1e6])
def test_a_method_can_ask_for_float32_and_microvolts(per_volt):
    epochs = subject()
    model = Estimator(sfreq=100, estimator=Guesser(), dtype="float32", unit="microvolts")
    seen = model.fit(epochs.X * per_volt, epochs.y).states_["estimator"]["model"].seen_
    assert seen == (np.float32, np.int64, pytest.approx(epochs.X.std() * 1e6, rel=1e-5))


def test_an_estimator_that_does_not_repeat_itself_is_named(tmp_path):
    methods = {"steady": {"estimator": Guesser()}, "wild": {"estimator": Guesser(seedable=False)}}
    spec = {"cv": "1x2", "methods": methods}
    with pytest.warns(UserWarning, match="wild gives another model each time") as said:
        bcisearch.run(spec, tmp_path, data=subject(), workers=1, tracking_uri="none", quiet=True)
    assert not any("steady" in str(warning.message) for warning in said)
