"""Curves: each point is a nested search of its own, scored on the sweep's test epochs."""

from dataclasses import replace

import numpy as np
import pytest

from bcisearch import InputError, load_sweep
from bcisearch.driver.plan import Plan
from bcisearch.driver.request import Request
from bcisearch.methods import CSP as Decoder
from bcisearch.results.curves import read_curves, wolpaw_bits
from bcisearch.results.summary import summarise
from bcisearch.spec import load_spec
from bcisearch.spec.curves import Point
from tests.people.cohorts import CSP, cohort, sweep
from tests.support import estimator

CURVES = {"epochs": [2, 10, 24], "seconds": [1, 2, 9], "channels": [2, 4, 99], "pause": 3}
LATER = {"outer": {"train": ["1"], "test": ["2"]}, "inner": "1x5"}


def one_person(**changes):
    epochs = replace(cohort(1, sessions=2)["sim000"], sessions=("1", "2"))
    return {"a": replace(epochs, subject="a", **changes)}


def fold_at(store, curve, value, subject="a"):
    (fold,) = store.at(Point(curve, value)).results(subject)["csp"].folds
    return fold


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("curves"), one_person(), cv=LATER, curves=CURVES)


@pytest.fixture(scope="module")
def table(store):
    return load_sweep(store.path).curves.query("method == 'csp'").set_index(["curve", "value"])


@pytest.mark.parametrize(
    ("accuracy", "n_classes", "bits"),
    [(1, 2, 1), (1, 4, 2), (0.5, 2, 0), (0.2, 2, 0), (0.8, 2, 0.2781), (0.7, 4, 0.6432)],
)
def test_wolpaws_bits(accuracy, n_classes, bits):
    assert wolpaw_bits(accuracy, n_classes) == pytest.approx(bits, abs=1e-4)


def test_bits_a_minute_count_the_time_to_decide_and_the_pause(table):
    for seconds in (1, 2):
        row = table.loc["seconds", seconds]
        assert row.bits_per_decision == pytest.approx(wolpaw_bits(row.balanced_accuracy, 2))
        assert row.bits_per_minute == pytest.approx(row.bits_per_decision * 60 / (seconds + 3))
        assert row.bits_per_minute > 0


def test_every_point_is_scored_on_the_sweeps_test_epochs(store):
    (whole,) = store.results("a")["csp"].folds
    for curve, value in [("epochs", 10), ("seconds", 1), ("channels", 2)]:
        assert fold_at(store, curve, value).test == whole.test
    assert fold_at(store, "epochs", 24).id == fold_at(store, "seconds", 2).id == whole.id


def test_a_point_that_cannot_be_fitted_is_empty_with_its_reason(table):
    reasons = {
        ("epochs", 2): "too few for any inner folds",
        ("seconds", 9): "the epochs run from 0 to 2 s",
        ("channels", 99): "only 8 channels",
    }
    for point, reason in reasons.items():
        assert np.isnan(table.accuracy[point])
        assert reason in table.note[point]
    assert table.accuracy.notna().sum() == 6


def test_too_few_epochs_for_the_inner_folds_get_fewer_and_a_note(tmp_path):
    store = sweep(tmp_path, one_person(), cv=LATER | {"inner": "1x8"}, curves={"epochs": 12})
    (point,) = read_curves(store, summarise(store))["epochs"].points
    assert "too few epochs for the inner folds 1x8, so 1x" in point.subjects["a"].notes["csp"]
    assert point.subjects["a"].scores["csp"]["accuracy"] > 0.6


def test_blocks_that_stand_in_for_shuffled_folds_bring_the_order_of_time_into_the_id():
    spec = {"cv": {"outer": "1x2", "inner": "1x3"}, "curves": {"epochs": 3}}
    plan = Plan(Request(spec | {"methods": {"csp": {"borrow": 0.5}}}, cohort(2)))
    plan.check(plan.names)
    for study in plan.studies_of("sim000 at epochs=3")["csp"]:
        assert str(study.inner) == "3 blocks"
        assert study.log != replace(study, timeline=None).log


def test_the_epochs_curve_trains_on_the_earliest_epochs_alone(store):
    epochs, fold = one_person()["a"], fold_at(store, "epochs", 10)
    model = estimator(Decoder, epochs, **fold.params).fit(epochs.X[:10], epochs.y[:10])
    assert fold.decisions == pytest.approx(model.decision_function(epochs.X[24:]))


@pytest.mark.parametrize("data", [{}, {"resample": 48}, {"notch": 25}])
def test_the_seconds_curve_sees_no_later_sample(tmp_path, data):
    X = one_person()["a"].X.copy()
    X[..., 64:] = X[::-1, ::-1, 64:] * 3
    folds = []
    for name, people in (("same", one_person()), ("changed", one_person(X=X))):
        swept = sweep(tmp_path / name, people, cv=LATER, curves={"seconds": 1}, data=data)
        folds.append(fold_at(swept, "seconds", 1))
    assert folds[0].decisions == folds[1].decisions


def test_channels_are_chosen_on_the_training_epochs_alone(store, tmp_path):
    epochs = one_person()["a"]
    X = epochs.X.copy()
    X[24:, -1] *= 1 + 9 * epochs.y[24:, np.newaxis]  # in the test session, Pz tells the class
    changed = sweep(tmp_path / "test", one_person(X=X), cv=LATER, curves={"channels": 2})
    chosen = fold_at(changed, "channels", 2).params["channels"]
    assert chosen == fold_at(store, "channels", 2).params["channels"]
    assert len(chosen) == 2
    assert "Pz" not in chosen

    X[:24, -1] *= 1 + 9 * epochs.y[:24, np.newaxis]  # and now in the training session too
    told = sweep(tmp_path / "told", one_person(X=X), cv=LATER, curves={"channels": 2})
    assert "Pz" in fold_at(told, "channels", 2).params["channels"]


def test_the_channels_that_carry_the_effect_are_kept_most_often(tmp_path):
    people = cohort(4, depth=0)
    for name, epochs in people.items():
        X = epochs.X.copy()
        X[:, epochs.channels.index("Cz")] *= 1 + epochs.y[:, np.newaxis]
        people[name] = replace(epochs, X=X)
    store = sweep(tmp_path, people, curves={"channels": 2})
    shares = read_curves(store, summarise(store))["channels"].channel_shares()[2]
    assert shares["Cz"] == 1
    assert sum(shares.values()) == pytest.approx(2)


def test_in_a_cohort_the_epochs_curve_takes_each_training_persons_first():
    plan = Plan(Request({"cv": "subjects", "methods": CSP, "curves": {"epochs": 10}}, cohort(3)))
    plan.check(plan.names)
    first = plan.studies_of("cohort at epochs=10")["csp"][0]
    assert first.split.train.tolist() == [*range(24, 34), *range(48, 58)]


@pytest.mark.parametrize("cv", ["subjects", {"outer": "3 blocks", "inner": "1x2"}])
def test_a_cohort_of_noise_scores_at_chance_at_every_point(tmp_path, cv):
    people = cohort(8, depth=0, n_epochs=36)
    curves = {"epochs": [14], "seconds": [1], "channels": [2, 4]}
    methods = {"csp": {"band": [[7, 15], [15, 30]], "r": [1, 2]}}
    sweep(tmp_path, people, cv=cv, curves=curves, methods=methods)
    means = load_sweep(tmp_path).curves.groupby(["curve", "value"]).accuracy.mean()
    assert len(means) == 4
    # Three standard errors of 288 guesses.
    assert (means - 0.5).abs().max() < 3 * 0.5 / 288**0.5


def test_adding_a_curve_keeps_the_sweeps_own_studies(store, tmp_path):
    plain = sweep(tmp_path, one_person(), cv=LATER)
    assert plain.manifest.subjects == store.manifest.subjects
    assert plain.manifest.study_ids() < store.manifest.study_ids()


@pytest.mark.parametrize(
    ("curves", "message"),
    [
        ({"epoch": [10]}, "Did you mean 'epochs'"),
        ({"epochs": [1]}, "curves.epochs"),
        ({"channels": [2.5]}, "expected a whole number"),
        ({"seconds": [0]}, "curves.seconds"),
    ],
)
def test_a_wrong_curve_is_refused(curves, message):
    with pytest.raises(InputError, match=message):
        load_spec({"curves": curves})
