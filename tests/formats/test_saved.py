"""Objects that version 0.1.0 saved outside our own formats: they name modules and classes."""

import json

import joblib
import numpy as np
import pytest
from sklearn.base import clone

from bcisearch.methods.registry import BUILT_IN


@pytest.fixture(scope="module")
def saved(unpacked):
    return unpacked("saved-1.zip")


def assert_as_recorded(decisions, saved, name):
    expected = json.loads((saved / "decisions.json").read_text())[name]
    np.testing.assert_allclose(decisions, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("family", BUILT_IN)
def test_an_estimator_saved_with_joblib_predicts_as_it_did(saved, family):
    model, X = joblib.load(saved / "joblib" / f"{family}.joblib"), np.load(saved / "X.npy")
    assert_as_recorded(model.decision_function(X), saved, family)
    assert model.describe().maps
    assert clone(model).get_params() == model.get_params()


def test_a_loaded_export_saved_with_joblib_predicts_as_it_did(saved):
    model = joblib.load(saved / "joblib" / "model.joblib")
    decisions = model.decision_function(np.load(saved / "registered_X.npy"))
    assert_as_recorded(decisions, saved, "registered")


def test_a_registered_model_predicts_as_it_did(saved):
    import mlflow

    model, X = mlflow.pyfunc.load_model(saved / "registered"), np.load(saved / "registered_X.npy")
    assert_as_recorded(model.get_raw_model().decision_function(X), saved, "registered")
    assert set(model.predict(X)) <= {"left", "right"}
