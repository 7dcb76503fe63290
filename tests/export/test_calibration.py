"""An export's probabilities mean what they say, and its scores and classes are the model's."""

import json

import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn.model_selection import RepeatedStratifiedKFold

import bcisearch
from bcisearch.maths import voting
from bcisearch.maths.calibration import fit_temperature
from bcisearch.methods import CSP
from bcisearch.search.held_out import HeldOut
from bcisearch.search.records import HELD_OUT
from tests.formats.conftest import unpacked  # noqa: F401 (a fixture)
from tests.support import finish, studies, subject

WEAK = {"depth": 0.3, "strength": 0.7, "channels": 12}
METHODS = {"csp": {"band": [[8, 14], [14, 30]], "r": [2, 4]}, "tsm": {}}


def sweep_of(folder, data, methods=METHODS):
    spec = {
        "cv": {"outer": "1x4", "inner": "2x4"},
        "methods": methods,
        "search": {"ensemble": True},
        "checks": {"source": False},
    }
    return bcisearch.run(spec, folder, data=data, tracking_uri="none", quiet=True, workers=1)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    data = {"two": subject(**WEAK), "three": subject(classes=3, n_epochs=48, **WEAK)}
    return sweep_of(tmp_path_factory.mktemp("calibrated"), data)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_a_planted_temperature_is_found_in_any_unit(n_classes):
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 1.5, (20_000, n_classes))
    y = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)  # a draw from their softmax
    scores = logits[:, 1] - logits[:, 0] if n_classes == 2 else logits
    for planted in (1e-6, 7.0):
        found = fit_temperature(planted * scores, y, n_classes, len(y))
        assert found == pytest.approx(planted, rel=0.04)


def test_faultless_scores_are_not_certain_and_useless_ones_keep_their_class():
    y = np.arange(18) % 2
    scores = 2.0 * y - 1
    assert expit(1 / fit_temperature(scores, y, 2, 18)) == pytest.approx(19 / 20, abs=1e-4)
    assert expit(1 / fit_temperature(scores, y, 2, 18, 0.7)) == pytest.approx(0.7)
    assert 0.5 < expit(1 / fit_temperature(scores, 1 - y, 2, 18)) < 0.501
    assert 0.5 < expit(1 / fit_temperature(scores, y, 2, 18, 0.4)) < 0.501


def test_the_final_study_keeps_the_scores_of_models_that_did_not_see_the_epoch():
    epochs = subject(**WEAK)
    *folds, final = studies(epochs, {"csp": {"r": [1, 2]}}, cv="2x3")
    result, _, states = finish(epochs, final)
    held_out = HeldOut.from_state(states[HELD_OUT])
    expected, rows = [], []
    splitter = RepeatedStratifiedKFold(n_splits=3, n_repeats=2, random_state=0)
    for train, test in splitter.split(epochs.y, epochs.y):
        model = CSP(sfreq=100, r=result.params["r"]).fit(epochs.X[train], epochs.y[train])
        expected.extend(model.decision_function(epochs.X[test]))
        rows.extend(test)
    np.testing.assert_allclose(held_out.scores[result.winner], expected, rtol=1e-5, atol=1e-6)
    assert held_out.y.tolist() == epochs.y[rows].tolist()
    assert HELD_OUT not in finish(epochs, folds[0])[2]


@pytest.mark.parametrize("method", ["best", "ensemble"])
@pytest.mark.parametrize(("name", "classes"), [("two", 2), ("three", 3)])
def test_only_the_probabilities_change(sweep, tmp_path, method, name, classes):
    model = bcisearch.load_model(sweep.export(tmp_path, method=method)[name])
    X = subject(classes=classes, draw=1, **WEAK).X
    scores, probabilities = model.decision_function(X), model.predict_proba(X)
    np.testing.assert_allclose(scores, sweep.model(name, method).decision_function(X), atol=1e-9)
    logits = voting.by_class(scores, classes) / model.config["calibration"]["temperature"]
    np.testing.assert_allclose(probabilities, softmax(logits, axis=1))
    assert np.array(model.classes)[probabilities.argmax(axis=1)].tolist() == list(model.predict(X))
    stream = model.stream()
    stream.predict(X[0])
    np.testing.assert_allclose(stream.probabilities, probabilities[0])


def test_an_ensemble_is_calibrated_on_its_members_held_out_vote(sweep, tmp_path):
    model = bcisearch.load_model(sweep.export(tmp_path, method="ensemble")["two"])
    epochs, votes, y = subject(**WEAK), [], []
    splitter = RepeatedStratifiedKFold(n_splits=4, n_repeats=2, random_state=0)
    for train, test in splitter.split(epochs.y, epochs.y):
        for member in model.estimator.members:
            member.model.fit(epochs.X[train], epochs.y[train])
        votes.extend(model.estimator.decision_function(epochs.X[test]))
        y.extend(epochs.y[test])
    accuracy = model.config["estimate"]["accuracy"]
    limit = accuracy + np.sqrt(accuracy * (1 - accuracy) / 40)
    expected = fit_temperature(np.array(votes), np.array(y), 2, 40, limit)
    assert model.config["calibration"]["temperature"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_wide_search_on_noise_does_not_claim_its_tuned_score(tmp_path):
    noise = {f"n{seed}": subject(seed, depth=0.0) for seed in range(4)}
    wide = {"csp": {"band": [[f, f + 4] for f in range(4, 40, 3)], "t1": [0, 0.5, 1], "r": [1, 2]}}
    exports = sweep_of(tmp_path / "sweep", noise, wide).export(tmp_path / "best")
    tuned, confidence = [], []
    for seed, folder in enumerate(exports.values()):
        model = bcisearch.load_model(folder)
        tuned.append(model.config["estimate"]["tuned_score_not_nested"])
        confidence.append(model.predict_proba(subject(seed, depth=0.0, draw=1).X).max(axis=1))
    assert np.mean(tuned) > 0.65 and np.mean(confidence) < 0.6


def test_a_refit_keeps_the_calibration_only_on_the_same_epochs(sweep, tmp_path):
    export = sweep.export(tmp_path)["two"]
    stored = bcisearch.load_model(export).config["calibration"]
    assert bcisearch.refit(export, subject(**WEAK)).config["calibration"] == stored
    assert "calibration" not in bcisearch.refit(export, subject(draw=1, **WEAK)).config


@pytest.mark.filterwarnings("ignore:this model aligns")
def test_older_exports_and_sweeps_give_the_probabilities_that_they_gave(unpacked, tmp_path):  # noqa: F811
    exports = unpacked("exports-2.zip")
    recorded = json.loads((exports / "decisions.json").read_text())["csp"]
    found = bcisearch.load_model(exports / "csp").predict_proba(np.load(exports / "X.npy"))
    np.testing.assert_allclose(found, softmax(recorded, axis=1), rtol=1e-5, atol=1e-9)
    sweep = bcisearch.load_sweep(unpacked("sweep-2.zip") / "sweep")
    for method in ("best", "ensemble"):
        with pytest.warns(UserWarning, match="not calibrated"):
            written = sweep.export(tmp_path / method, method=method)
        assert bcisearch.load_model(written["a"]).config["calibration"] is None
