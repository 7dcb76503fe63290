"""Conditional parameters, distributions as ranges, and steps of a pipeline as choices."""

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

import bcisearch
from bcisearch import InputError
from bcisearch.search.study import layout_of, proposals_of
from benchmarks.nested import nested, plan_of
from tests.support import subject


def log_power(X):
    return np.log(X.var(axis=2))


def pipeline():
    steps = [("power", FunctionTransformer(log_power)), ("scale", StandardScaler()), ("clf", SVC())]
    return Pipeline(steps)


def space(entry, **search):
    entry = entry if "params" not in entry else {"estimator": pipeline()} | entry
    return plan_of(subject(), {"methods": {"csp": entry}, "search": search}).spaces("a")["csp"]


def proposed(entry, **search):
    plan = plan_of(subject(), {"methods": {"csp": entry}, "search": search})
    return list(proposals_of(plan.studies_of("a")["csp"][0], layout_of(subject())))


def test_a_conditional_space_with_a_choice_of_steps_is_gridsearchcvs_list_of_grids():
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.5)
    params = {
        "scale": [StandardScaler(), "passthrough"],
        "clf": [SVC(), lda],
        "clf__gamma": {"values": np.array([0.01, 1]), "when": {"clf__kernel": "rbf"}},
        "clf__kernel": {"values": ["linear", "rbf"], "when": {"clf": "SVC"}},
    }
    either = {"scale": params["scale"]}
    grids = [
        either | {"clf": [SVC()], "clf__kernel": ["linear"]},
        either | {"clf": [SVC()], "clf__kernel": ["rbf"], "clf__gamma": [0.01, 1]},
        either | {"clf": [lda]},
    ]
    epochs = subject(depth=0.4)
    folds = RepeatedStratifiedKFold(n_splits=3, n_repeats=1, random_state=0)
    search = GridSearchCV(pipeline(), grids, cv=folds)
    theirs = cross_validate(search, epochs.X, epochs.y, cv=folds, return_estimator=True)
    spec = {"cv": "1x3", "methods": {"mine": {"estimator": pipeline(), "params": params}}}
    ours = nested(epochs, spec)["mine"]
    assert {fold.n_trials for fold in ours} == {8} == {space({"params": params}).space.size}
    best_scores = [fitted.best_score_ for fitted in theirs["estimator"]]
    assert [fold.inner_score for fold in ours] == pytest.approx(best_scores)


@pytest.mark.parametrize("sampler", ["grid", "tpe", "cmaes"])
def test_a_familys_parameter_is_set_only_when_its_condition_holds(sampler):
    when = {"classifier": ["svm", "logistic"], "band": [8, 14]}
    entry = {
        "C": {"low": 1, "high": 3, "step": 1, "when": when},
        "classifier": ["lda", "svm", "logistic"],
        "band": [[8, 14], [8, 30]],
    }
    points = proposed(entry, sampler=sampler, trials=40)
    expected = [p["classifier"] != "lda" and p["band"] == (8, 14) for p in points]
    assert ["C" in point for point in points] == expected and any(expected)
    assert len(points) == (2 * 3 + 4 if sampler == "grid" else 40)


def test_a_condition_that_is_settled_beforehand_leaves_no_trace():
    conditional = {"C": {"values": [1, 2], "when": {"classifier": "svm"}}}
    always = space({"classifier": "svm"} | conditional)
    assert always.space.to_json() == space({"classifier": "svm", "C": [1, 2]}).space.to_json()
    never = space({"classifier": "lda"} | conditional)
    assert never.n_trials == 1 and never.notes == ("C is left out, as its `when` never holds",)


def test_the_stored_spec_gives_the_same_space():
    entry = {
        "classifier": ["lda", "svm"],
        "C": {"values": stats.expon(scale=10), "when": {"classifier": "svm"}},
        "band": {"choices": [[8, 14]], "when": {"classifier": "lda"}},
    }
    first = space(entry).space
    assert space(first.to_spec()).space.to_json() == first.to_json()


@pytest.mark.parametrize(
    ("key", "distribution", "written"),
    [
        ("C", FloatDistribution(0.1, 10, log=True), {"low": 0.1, "high": 10, "log": True}),
        ("C", stats.loguniform(0.1, 10), {"low": 0.1, "high": 10, "log": True}),
        ("t1", stats.uniform(0.25, 0.5), {"low": 0.25, "high": 0.75}),
        ("t1", FloatDistribution(0, 1, step=0.5), {"low": 0, "high": 1, "step": 0.5}),
        ("r", IntDistribution(1, 3), {"low": 1, "high": 3}),
        ("r", stats.randint(1, 4), {"low": 1, "high": 3}),
        ("classifier", CategoricalDistribution(["lda", "svm"]), ["lda", "svm"]),
    ],
)
def test_a_distribution_is_the_range_that_a_spec_would_write(key, distribution, written):
    assert space({key: distribution}).space == space({key: written}).space


def test_other_distributions_of_scipy_keep_their_shape():
    drawn = proposed({"C": stats.expon(scale=10), "r": stats.binom(2, 0.8, loc=1)}, sampler="qmc")
    assert stats.kstest([point["C"] for point in drawn], stats.expon(scale=10).cdf).statistic < 0.05
    shares = np.bincount([point["r"] for point in drawn]) / len(drawn)
    assert shares == pytest.approx([0, 0.04, 0.32, 0.64], abs=0.03)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"C": {"values": [1, 2], "when": {"classifier": "svm"}}}, "C.when: takes what this"),
        ({"r": [1, 2], "C": {"values": [1, 2], "when": {"r": 3}}}, "unknown value of r 3"),
        ({"r": [1, 2], "C": {"when": {"r": 1}}}, "needs its values"),
        ({"r": [1, 2], "C": {"values": [1], "when": "r"}}, "when takes parameters"),
        ({"t1": {"low": 0, "high": 1}, "C": {"values": 1, "when": {"t1": 0}}}, "must be a list"),
        ({"r": {"values": [1, 2], "when": {"r": 1}}}, "form a circle"),
        ({"C": stats.Normal()}, "named distributions with their arguments"),
        ({"C": {"low": 1, "high": 2, "prior": {"name": "describe"}}}, "names a distribution"),
        ({"C": {"low": 1, "high": 2, "prior": {"name": "gamma"}}}, "does not take the arguments"),
        ({"params": {"clf": [SVC(), LinearDiscriminantAnalysis()], "clf__C": [1, 2]}}, "when: "),
    ],
)
def test_a_wrong_condition_or_distribution_is_explained(entry, message):
    with pytest.raises(InputError, match=message):
        space(entry)


def test_a_chosen_step_counts_by_its_settings_and_a_dry_run_times_it():
    def objects(step):
        return space({"params": {"clf": [step, LinearDiscriminantAnalysis()]}}).space.to_json()

    assert objects(SVC(C=2)) == objects(SVC(C=2)) != objects(SVC(C=3))
    params = {
        "clf": [SVC(), LinearDiscriminantAnalysis()],
        "clf__C": {"values": [1, 2, 4], "when": {"clf": SVC()}},
    }
    spec = {"cv": "1x2", "methods": {"mine": {"estimator": pipeline(), "params": params}}}
    estimate = bcisearch.dry_run(spec, data=subject(), quiet=True).methods["mine"]
    assert estimate["trials"] == 3 * 4 and estimate["seconds"] > 0
