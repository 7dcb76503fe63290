"""`cv.outer: subjects`: each person is tested by a model that has not met them."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from bcisearch import InputError, load_sweep
from bcisearch.driver.plan import Plan
from bcisearch.driver.request import Request
from bcisearch.methods import family_names, get_family
from bcisearch.spec import load_spec
from tests.people.cohorts import CHANNELS, CSP, cohort, sweep
from tests.support import QUICK, estimator

ENSEMBLE = {"ensemble": True, "selection": "margin"}


def planned(people, **spec):
    plan = Plan(Request({"cv": "subjects", "methods": CSP, **spec}, people))
    plan.check(plan.names)
    return plan


def leave_one_group_out(classifier, people):
    X = np.concatenate([epochs.X for epochs in people.values()])
    y = np.concatenate([epochs.y for epochs in people.values()])
    groups = np.concatenate([[name] * len(epochs.y) for name, epochs in people.items()])
    return cross_val_score(classifier, X, y, groups=groups, cv=LeaveOneGroupOut())


def accuracies(store, method="best"):
    return [store.results(name)[method].mean("accuracy") for name in store.manifest.subjects]


def log_variance(X):
    return np.log(X.var(axis=2))


def test_a_fixed_pipeline_scores_as_under_leave_one_group_out(tmp_path):
    people = cohort()
    pipeline = make_pipeline(FunctionTransformer(log_variance), StandardScaler(), SVC())
    store = sweep(tmp_path, people, methods={"mine": {"estimator": pipeline}})
    assert accuracies(store) == pytest.approx(leave_one_group_out(pipeline, people))


@pytest.mark.slow
def test_every_family_scores_as_its_estimator_does(tmp_path):
    people = cohort(3)
    names = [name for name in family_names() if name != "estimator"]
    store = sweep(tmp_path, people, methods={name: QUICK.get(name, {}) for name in names})
    for name in names:
        model = estimator(get_family(name), people["sim000"])
        assert accuracies(store, name) == pytest.approx(leave_one_group_out(model, people)), name


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("cohort"), cohort(), search=ENSEMBLE)


def test_a_planted_effect_carries_over_to_new_people(unchanged):
    assert np.mean(accuracies(unchanged, "ensemble")) > 0.75


def test_the_tested_persons_labels_change_no_choice_and_no_prediction(unchanged, tmp_path):
    people = cohort()
    tested = people["sim001"]
    people["sim001"] = replace(tested, y=np.random.default_rng(0).permutation(tested.y))
    changed = sweep(tmp_path, people, search=ENSEMBLE)
    for method in ("csp", "ensemble"):
        (before,), (after,) = (s.results("sim001")[method].folds for s in (unchanged, changed))
        assert (after.params, after.inner_score) == (before.params, before.inner_score)
        assert after.decisions == before.decisions
        assert after.metrics != before.metrics


def test_a_later_epochs_signal_changes_no_choice_and_no_earlier_prediction(unchanged, tmp_path):
    people = cohort()
    X = people["sim001"].X.copy()
    X[16:] *= np.linspace(0.2, 5, len(CHANNELS))[:, np.newaxis]
    people["sim001"] = replace(people["sim001"], X=X)
    changed = sweep(tmp_path, people, search=ENSEMBLE)
    for method in ("csp", "ensemble"):
        (before,), (after,) = (s.results("sim001")[method].folds for s in (unchanged, changed))
        assert (after.params, after.inner_score) == (before.params, before.inner_score)
        assert after.decisions[:16] == before.decisions[:16]
        assert after.decisions[16:] != before.decisions[16:]


def test_alignment_restarts_with_each_persons_session(tmp_path):
    people = cohort(3, sessions=2)
    store = sweep(tmp_path, people, methods={"csp": {"align": "running"}})
    training = [people["sim001"], people["sim002"]]
    model = estimator(get_family("csp"), training[0], align="running").fit(
        np.concatenate([epochs.X for epochs in training]),
        np.concatenate([epochs.y for epochs in training]),
        np.concatenate([10 * k + epochs.session_of for k, epochs in enumerate(training)]),
    )
    expected = model.decision_function(people["sim000"].X, people["sim000"].session_of)
    assert store.results("sim000")["csp"].folds[0].decisions == pytest.approx(expected)


@pytest.mark.parametrize("outer", ["subjects", "2 subject folds"])
def test_all_of_a_persons_sessions_stay_on_one_side(outer):
    plan = planned(cohort(5, sessions=2), cv=outer, data={"each_session": True})
    assert len(plan.subjects) == 10
    labels = plan.searches["cohort"].labels
    assert len(set(labels.person_of)) == 5
    *folds, _ = plan.studies_of("cohort")["csp"]
    assert sorted(np.concatenate([fold.split.test for fold in folds])) == [*range(len(labels.y))]
    for study in folds:
        people = labels.person_of[study.split.train]
        assert not set(people) & set(labels.person_of[study.split.test])
        for inner in study.inner.split(labels, study.split.train, study.seed):
            assert not set(people[inner.train]) & set(people[inner.test])


def test_the_tables_have_each_persons_own_epochs(tmp_path):
    people = cohort(5)
    sweep(tmp_path, people, cv="2 subject folds")
    opened = load_sweep(tmp_path)
    assert opened.status() == {"studies": 3, "finished": 3, "failed": 0}
    scores = opened.scores.query("method == 'csp'").set_index("subject")
    assert list(scores.index) == list(people)
    for name, rows in opened.predictions.query("method == 'csp'").groupby("subject"):
        assert list(rows.label) == [people[name].classes[label] for label in people[name].y]
        assert (rows.label == rows.predicted).mean() == pytest.approx(scores.accuracy[name])


def test_choosing_subjects_narrows_who_is_tested_and_not_who_trains(unchanged, tmp_path):
    narrow = sweep(tmp_path, cohort(), subjects=["sim002"], search=ENSEMBLE)
    assert list(narrow.manifest.subjects) == ["sim002"]
    assert narrow.manifest.subjects["sim002"] == unchanged.manifest.subjects["sim002"]
    assert len(narrow.manifest.study_ids()) == 2


def test_channels_classes_and_units_are_matched(unchanged, tmp_path):
    people = cohort()
    odd = people["sim002"]
    people["sim002"] = replace(
        odd,
        X=1e6 * np.concatenate([odd.X[:, ::-1], odd.X[:, :1] + odd.X[::-1, 1:2]], axis=1),
        channels=(*odd.channels[::-1], "Oz"),
        positions=np.vstack([odd.positions[::-1], [0, -0.8]]),
    )
    notes = " ".join(planned(people).notes())
    assert "Left out: Oz" in notes
    assert "sim002: converted to the unit of sim000" in notes
    matched = sweep(tmp_path, people, search=ENSEMBLE)
    for name in people:
        (expected,), (found,) = (s.results(name)["ensemble"].folds for s in (unchanged, matched))
        assert found.decisions == pytest.approx(expected.decisions, abs=1e-6)


def _with_other_channels(epochs):
    return replace(epochs, channels=tuple(f"E{k}" for k in range(len(CHANNELS))))


def _sorted_by_class(epochs):
    return replace(epochs, y=np.sort(epochs.y))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: replace(e, sfreq=128.0), "64 and 128 Hz. Set data.resample"),
        (lambda e: replace(e, X=e.X[..., :-10]), "Set data.window"),
        (lambda e: replace(e, classes=("up", "down")), "their classes are"),
        (_with_other_channels, "sim001 has none of the channels"),
        (_sorted_by_class, "subject sim001: `align: running` cannot be used"),
    ],
)
def test_people_who_cannot_train_one_model_get_an_error_that_names_the_cause(change, message):
    people = cohort()
    people["sim001"] = change(people["sim001"])
    with pytest.raises(InputError, match=message):
        planned(people)


def test_one_recording_under_two_names_is_refused():
    people = cohort()
    X = people["sim002"].X.copy()
    X[:8] = people["sim000"].X[8:16]
    people["sim002"] = replace(people["sim002"], X=X)
    with pytest.raises(InputError, match="sim000 and sim002 have the same epochs"):
        planned(people)


def test_two_people_are_too_few():
    with pytest.raises(InputError, match=r"trains on only 1 person.*at least 3"):
        planned(cohort(2))


def test_the_inner_folds_go_by_person_just_when_the_outer_ones_do():
    for cv in ("subjects", {"outer": "10 Subject folds"}):
        assert str(load_spec({"cv": cv})[0].cv.inner) == "3 subject folds"
    with pytest.raises(InputError, match="inner must split by person too"):
        load_spec({"cv": {"outer": "subjects", "inner": "5x5"}})
    with pytest.raises(InputError, match="needs outer: subjects"):
        load_spec({"cv": {"inner": "subjects"}})
