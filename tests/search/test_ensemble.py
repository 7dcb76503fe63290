"""The ensemble: weights from inner scores alone, one vote a trial, and an export that agrees."""

import statistics
from dataclasses import replace

import numpy as np
import pytest
import yaml
from sklearn.base import clone
from sklearn.model_selection import RepeatedStratifiedKFold

import bcisearch
from bcisearch import InputError
from bcisearch.maths import voting
from bcisearch.methods import get_family
from bcisearch.methods.steps import preprocessing
from bcisearch.search.combining import ensemble_of
from benchmarks.nested import nested, plan_of
from tests.support import finish, subject

BANDS = [[8, 14], [14, 30]]
METHODS = {"csp": {"band": BANDS, "r": [1, 2]}, "tsm": {"band": BANDS}}
SPEC = {"cv": "1x3", "methods": METHODS, "search": {"ensemble": True}}


def test_the_vote_is_the_literal_recipe():
    epochs = subject(depth=0.3)
    fold = nested(epochs, SPEC)["ensemble"][0]
    X, y = (np.delete(a, fold.test, axis=0) for a in (epochs.X, epochs.y))
    points = [("csp", {"band": b, "r": r}) for b in BANDS for r in (1, 2)]
    margins, votes = [], []
    for family, params in points + [("tsm", {"band": b}) for b in BANDS]:
        model = get_family(family)(sfreq=100, **params)
        inner = RepeatedStratifiedKFold(n_splits=3, n_repeats=1, random_state=0).split(X, y)
        held = [(clone(model).fit(X[a], y[a]).decision_function(X[b]), y[b]) for a, b in inner]
        scores, labels = map(np.concatenate, zip(*held, strict=True))
        scale = np.sqrt(np.mean([scores[labels == c].var() for c in (0, 1)]))
        signed = [(2 * c - 1) * np.tanh(s[k == c] / scale).mean() for s, k in held for c in (0, 1)]
        margins.append((1 + np.mean(signed)) / 2)
        votes.append(np.tanh(model.fit(X, y).decision_function(epochs.X[fold.test]) / scale))
    weights = np.exp((margins - max(margins)) / 0.03)
    weights[weights < 0.02] = 0
    assert 1 < np.count_nonzero(weights) == len(fold.params["members"])
    expected = weights @ votes / weights.sum()
    np.testing.assert_allclose(np.tanh(np.array(fold.decisions) / 2), expected, atol=1e-5)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_outer_test_epochs_change_no_member_and_no_weight(n_classes):
    epochs = subject(depth=0.3, classes=n_classes)

    def first_fold(epochs, studies):
        results = [finish(epochs, by_fold[0])[0] for by_fold in studies.values()]
        return ensemble_of(results, epochs.y, n_classes)

    studies = plan_of(epochs, SPEC).studies_of("a")
    one = first_fold(epochs, studies)
    X, y = epochs.X.copy(), epochs.y.copy()
    X[one.test[1:]], y[one.test] = 1e3 * X[one.test[1:], ::-1], 0
    other = first_fold(replace(epochs, X=X, y=y), studies)
    assert one.params == other.params
    assert one.decisions[0] == pytest.approx(other.decisions[0])
    assert one.decisions != other.decisions


def test_on_pure_noise_it_stays_at_chance():
    bands = [[8, 12], [12, 16], [16, 22], [22, 30]]
    spec = SPEC | {"methods": {"csp": {"band": bands, "t1": [0, 0.5, 1], "r": [1, 2]}}}
    noise = (np.random.default_rng(seed).standard_normal((40, 8, 200)) for seed in range(12))
    folds = [fold for X in noise for fold in nested(replace(subject(), X=X), spec)["ensemble"]]
    accuracy = statistics.fmean(fold.metrics["accuracy"] for fold in folds)
    assert accuracy == pytest.approx(0.5, abs=0.06)  # 480 epochs: 2.6 standard errors


def test_its_size_is_bounded_and_a_point_drawn_twice_votes_once():
    assert len(voting.weights([0.8] * 100)) == voting.MOST_MEMBERS
    search = {"ensemble": True, "sampler": "random", "trials": 12}
    folds = nested(subject(), SPEC | {"methods": {"csp": {"t1": [0, 0.01]}}, "search": search})
    assert sorted(m["params"]["t1"] for m in folds["ensemble"][0].params["members"]) == [0, 0.01]


def test_a_member_that_fails_on_the_test_epochs_fails_the_fold():
    studies = plan_of(subject(), SPEC).studies_of("a")
    result = finish(subject(), studies["csp"][0])[0]
    result.members[-1] = replace(result.members[-1], decisions=None)
    assert "failed on the whole fold" in ensemble_of([result], subject().y, 2).error


def test_a_method_may_still_be_called_ensemble_where_there_is_none():
    methods = {"ensemble": {"family": "csp"}}
    assert list(plan_of(subject(), {"methods": methods}).methods) == ["ensemble"]
    with pytest.raises(InputError, match="Use another name"):
        plan_of(subject(), SPEC | {"methods": methods})


def test_it_resumes_exports_and_filters_each_band_once(tmp_path, monkeypatch):
    epochs, fresh = subject(depth=0.3), subject(depth=0.3, draw=1).X[:5]
    options = {"data": {"a": epochs}, "tracking_uri": "none", "quiet": True}
    whole = bcisearch.run(SPEC, tmp_path / "whole", **options)
    bcisearch.run(SPEC, tmp_path / "parts", methods=["tsm"], **options)
    assert bcisearch.run(SPEC, tmp_path / "parts", **options).scores.equals(whole.scores)
    assert set(whole.summary.method) == {"best", "ensemble", "csp", "tsm"}

    assert "members" not in bcisearch.load_model(whole.export(tmp_path / "best")["a"]).config
    folder = whole.export(tmp_path / "all", method="ensemble")["a"]
    members = yaml.safe_load((folder / "config.yaml").read_text())["members"]
    assert sum(member["weight"] for member in members) == pytest.approx(1)
    model, calls, filtering = bcisearch.load_model(folder), [], preprocessing.zero_phase
    monkeypatch.setattr(preprocessing, "zero_phase", lambda *a: calls.append(a) or filtering(*a))
    shares = model.predict_proba(fresh)
    assert len(calls) == len({tuple(member["params"]["band"]) for member in members}) < len(members)
    # Only an export's probabilities are calibrated, so the sweep's model is compared by its scores.
    scores = whole.model("a", "ensemble").decision_function(fresh)
    np.testing.assert_allclose(model.decision_function(fresh), scores)
    np.testing.assert_allclose(
        shares, bcisearch.refit(folder, epochs).predict_proba(fresh), atol=1e-6
    )


@pytest.mark.parametrize(("tmin", "n_times"), [(0, 50), (0, 75), (-1, 200), (2, 200), (-2, 200)])
def test_the_default_fits_short_epochs_and_unnamed_channels_without_a_word(tmin, n_times):
    epochs = subject()
    epochs = replace(epochs, X=epochs.X[..., :n_times], tmin=tmin, channels=tuple("abcdefgh"))
    plan = plan_of(epochs, {"cv": "1x2"})
    (only_note,) = {note for fitted in plan.spaces("a").values() for note in fitted.notes}
    assert "align" in only_note  # which shuffled folds rule out, whatever the epochs are
    assert len(plan.spaces("a")["csp"].space.searched["t1"]) > 1
    results = [finish(epochs, studies[0])[0] for studies in plan.studies_of("a").values()]
    assert all(result.error is None and not result.failures for result in results)


def test_a_metric_that_is_asked_for_decides_under_the_default_too():
    assert plan_of(subject(), {}).search.selection == "margin"
    assert plan_of(subject(), {"search": {"metric": "auc"}}).search.selection == "smooth"
