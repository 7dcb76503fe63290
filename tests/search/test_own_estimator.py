"""A user's own scikit-learn classifier in the race."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    RepeatedStratifiedKFold,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeClassifier
from typer.testing import CliRunner

import bcisearch
from bcisearch import InputError
from bcisearch.cli import app
from bcisearch.methods.identity import Identity
from benchmarks.nested import nested, plan_of
from tests.support import subject

MODULE = """
import pathlib
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

pathlib.Path(__file__).with_name("imported").touch()
POWER = {power}

def spread(X):
    return (X ** POWER).mean(axis=2)

def features(X):
    return np.log(spread(X))

def make():
    return make_pipeline(FunctionTransformer(features), StandardScaler(), LogisticRegression())
"""


def tangent_space():
    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())


def log_power(X):
    return np.log(X.var(axis=2))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_pipeline_gets_the_scores_of_gridsearchcv_inside_cross_validate(n_classes):
    epochs, grid = subject(depth=0.4, classes=n_classes), {"logisticregression__C": [0.001, 1, 30]}
    folds = RepeatedStratifiedKFold(n_splits=3, n_repeats=1, random_state=0)
    search = GridSearchCV(tangent_space(), grid, cv=folds)
    theirs = cross_validate(search, epochs.X, epochs.y, cv=folds, return_estimator=True)
    spec = {"cv": "1x3", "methods": {"mine": {"estimator": tangent_space(), "params": grid}}}
    ours = nested(epochs, spec)["best"]
    assert [fold.metrics["accuracy"] for fold in ours] == pytest.approx(theirs["test_score"])
    assert [f.inner_score for f in ours] == pytest.approx(
        [s.best_score_ for s in theirs["estimator"]]
    )


@pytest.mark.parametrize(
    "last",
    [DecisionTreeClassifier(), FixedThresholdClassifier(LogisticRegression(), threshold=0.7)],
)
def test_predict_has_the_last_word_and_an_unseeded_classifier_gets_the_seed(last):
    epochs = subject(depth=0.3)
    pipeline = make_pipeline(FunctionTransformer(log_power), last)
    spec = {"cv": "1x3", "methods": {"mine": {"estimator": pipeline}}, "search": {"ensemble": True}}
    found = nested(epochs, spec)
    fold = found["best"][0]
    seeds = {key: 0 for key in pipeline.get_params() if key.endswith("random_state")}
    pipeline.set_params(**seeds).fit(*(np.delete(a, fold.test, 0) for a in (epochs.X, epochs.y)))
    assert np.array_equal(np.array(fold.decisions) > 0, pipeline.predict(epochs.X[fold.test]))
    assert found["ensemble"][0].error is None


def test_a_change_to_the_estimator_or_to_any_code_that_it_uses_is_noticed():
    def digest(source):
        space = {"__name__": "__main__", "__file__": __file__}
        exec(source.replace(".touch()", ""), space)
        return Identity(space["make"]()).digest

    source = MODULE.format(power=2)
    assert digest(source) == digest("# a remark\nunused = 1\n" + source)
    changed = [
        MODULE.format(power=4),
        source.replace("mean(axis", "max(axis"),
        source.replace("LogisticRegression()", "LogisticRegression(C=2)"),
        source.replace("StandardScaler(), ", ""),
    ]
    assert len({digest(text) for text in (source, *changed)}) == 5


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"estimator": "nowhere:make"}, "cannot import nowhere:make"),
        ({"estimator": "make"}, "expected an import path"),
        ({"estimator": "math:pi"}, "no scikit-learn classifier"),
        ({"params": {"logisticregression__c": 1}}, "Did you mean 'logisticregression__C'"),
        ({"params": [{"logisticregression__C": [1]}]}, "In place of a list of grids"),
        ({"params": {"tangentspace": [threading.Lock()]}}, "params.tangentspace: .*pickle"),
        ({"r": 2}, "unknown estimator parameter 'r'"),
    ],
)
def test_a_wrong_entry_is_explained(entry, message):
    with pytest.raises(InputError, match=message):
        plan_of(subject(), {"methods": {"mine": {"estimator": tangent_space()} | entry}})


def test_by_import_path_it_runs_and_refits_but_is_never_imported_unasked(tmp_path):
    epochs = subject()
    np.savez(tmp_path / "a.npz", X=epochs.X, y=epochs.y, sfreq=100.0)
    (tmp_path / "lab_decoders.py").write_text(MODULE.format(power=2))
    (tmp_path / "spec.yaml").write_text(
        "data: {files: '{subject}.npz'}\ncv: 1x3\nsearch: {ensemble: true, trials: 3}\nmethods:\n"
        "  mine:\n    estimator: lab_decoders:make\n    band: [[8, 30]]\n    t1: [0, 0.5]\n"
        "    params: {logisticregression__C: {low: 0.1, high: 10, log: true}}\n"
    )
    sweep = bcisearch.run(tmp_path / "spec.yaml", tmp_path / "sweep", quiet=True)
    assert sweep.summary.accuracy.min() > 0.7
    del sys.modules["lab_decoders"]
    (tmp_path / "imported").unlink()

    script = (
        "import bcisearch; s = bcisearch.load_sweep('sweep'); s.report(); s.checks;"
        "s.export('best'); s.export('all', method='ensemble'); s.study('a', 'mine');"
        "s._repr_html_(); s.plots(); s.plots('a', 'ensemble'); s.plot('parameters', 'a', 'mine')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for folder in (tmp_path / "best" / "a", tmp_path / "all" / "a"):
        for opening in (bcisearch.load_model, bcisearch.refit):
            with pytest.raises(InputError, match="trust_code=True"):
                opening(folder)
    with pytest.raises(InputError, match="your own estimator"):
        sweep.model("a")
    assert not (tmp_path / "imported").exists()

    fresh = subject(draw=1)
    model = bcisearch.refit(folder, trust_code=True)
    assert np.mean(model.predict(fresh.X) == fresh.y.astype(str)) > 0.7
    said = CliRunner().invoke(
        app, ["predict", "--trust-code", str(folder), str(tmp_path / "a.npz")]
    )
    assert len(said.stdout.splitlines()) == 41
    with pytest.warns(UserWarning, match="not the one that was scored"):
        bcisearch.refit(folder, estimator=tangent_space())
