"""Schemes that test on other sessions, and running alignment."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal
from sklearn.model_selection import KFold, LeaveOneGroupOut, TimeSeriesSplit, cross_val_score

import bcisearch
from bcisearch import InputError
from bcisearch.driver.plan import Plan
from bcisearch.driver.request import Request
from bcisearch.methods import CSP
from bcisearch.methods.registry import BUILT_IN
from bcisearch.search.splits import outer_splits
from bcisearch.spec import CvSpec, load_spec
from benchmarks.nested import nested, plan_of
from tests.recordings import recordings
from tests.support import QUICK, estimator, finish, subject

HELD_OUT = {"outer": {"train": ["day1", "day2"], "test": ["day3"]}, "inner": "1x2"}


def days(**changes):
    return subject(sessions=3, n_epochs=20, runs=1, **changes)


def as_lists(splits):
    return [(list(train), list(test)) for train, test in splits]


@pytest.mark.parametrize(
    ("outer", "peer"),
    [("sessions", LeaveOneGroupOut()), ("forward", TimeSeriesSplit(2)), ("7 blocks", KFold(7))],
)
@pytest.mark.filterwarnings("ignore:The groups parameter")
def test_the_schemes_are_scikit_learns(outer, peer):
    epochs = days()
    ours = [(s.train, s.test) for s in outer_splits(epochs, CvSpec(outer=outer, inner="1x2"))[:-1]]
    assert as_lists(ours) == as_lists(peer.split(epochs.X, groups=epochs.session_of))


def test_time_goes_by_session_and_then_by_the_natural_order_of_files():
    epochs = subject(n_epochs=36, runs=3)
    epochs = replace(epochs, files=("run1", "run10", "run2"))
    for outer, files in (("forward", [2, 1]), ("3 blocks", [0, 2, 1])):
        splits = outer_splits(epochs, CvSpec(outer=outer, inner="1x2"))[:-1]
        assert [set(epochs.file_index[s.test]) for s in splits] == [{k} for k in files]
    backwards = replace(days(), session_index=2 - days().session_index)
    first = outer_splits(backwards, CvSpec(outer="forward", inner="1x2"))[0]
    assert (first.train.min(), first.test.min()) == (40, 20)


def test_an_inner_forward_scheme_tests_each_session_on_the_earlier_ones_alone():
    epochs = days(depth=0.3)
    plan = plan_of(epochs, {"cv": HELD_OUT | {"inner": "forward"}, "methods": {"csp": {}}})
    expected = cross_val_score(estimator(CSP, epochs), epochs.X, epochs.y, cv=TimeSeriesSplit(2))
    final = plan.studies_of("a")["csp"][-1]
    assert finish(epochs, final)[0].inner_score == pytest.approx(expected.mean())


def test_other_test_sessions_are_another_study():
    ids = {
        plan_of(days(), {"cv": {"train": "day1", "test": test}, "methods": {"csp": {}}})
        .studies_of("a")["csp"][0]
        .id
        for test in ("day2", "day3", ["day2", "day3"])
    }
    assert len(ids) == 3


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        ({"train": ["day1"], "test": ["day1"]}, "'day1' is in both"),
        ({"outer": {"train": ["day1"]}}, "name the sessions of both"),
        ({"outer": {"train": "a", "tests": "b"}}, "Did you mean 'test'"),
        ({"inner": {"train": "a", "test": "b"}}, "only cv.outer names"),
        ("1 blocks", "2 to 1000 blocks"),
    ],
)
def test_a_wrong_scheme_is_explained(cv, message):
    with pytest.raises(InputError, match=message):
        load_spec({"cv": cv})


def test_a_scheme_that_the_data_cannot_give_is_explained():
    with pytest.raises(InputError, match=r"unknown session 'day4'.*day1, day2, day3"):
        outer_splits(days(), CvSpec(outer={"train": "day1", "test": "day4"}))
    with pytest.raises(InputError, match=r"only 1 session. Name the sessions"):
        outer_splits(subject(), CvSpec(outer="sessions"))


def test_alignment_is_the_literal_recipe():
    epochs = days()
    sos = signal.butter(4, [7, 30], "bandpass", fs=100, output="sos")
    X = signal.sosfiltfilt(sos, epochs.X - epochs.X.mean(axis=2, keepdims=True))[..., 50:]
    covariances = np.array([np.cov(x, bias=True) for x in X])
    model = estimator(CSP, epochs, t1=0.5, align="running").fit(
        epochs.X, epochs.y, epochs.session_of
    )
    filters, expected = model.states_["csp"]["filters"][0], []
    for i in range(20):
        whitening = linalg.inv(linalg.sqrtm(covariances[: i + 1].mean(axis=0)))
        expected.append(np.log(np.var(filters @ whitening @ X[i], axis=1)))
    np.testing.assert_allclose(model.transform(epochs.X[:20]), expected, atol=1e-6)


def test_alignment_undoes_a_sessions_gain():
    epochs = days()
    model = estimator(CSP, epochs, align="running").fit(epochs.X, epochs.y, epochs.session_of)
    louder = epochs.X * (1 + 4 * epochs.session_of)[:, None, None]
    np.testing.assert_allclose(
        *(model.decision_function(X, epochs.session_of) for X in (louder, epochs.X)), atol=1e-6
    )


@pytest.mark.parametrize("family", BUILT_IN)
def test_neither_a_test_label_nor_a_later_epoch_changes_a_prediction(family):
    epochs = days()
    spec = {"cv": HELD_OUT, "methods": {family: QUICK.get(family, {}) | {"align": "running"}}}
    X, y = epochs.X.copy(), epochs.y.copy()
    X[50:], y[40:] = 20 * X[50:, ::-1], 1 - y[40:]
    (one,), (other,) = (nested(e, spec)["best"] for e in (epochs, replace(epochs, X=X, y=y)))
    assert one.metrics["accuracy"] >= 0.7
    assert one.decisions[:10] == other.decisions[:10]
    assert one.decisions[10:] != other.decisions[10:]


def test_where_folds_are_files_a_test_file_whitens_no_training_epoch():
    epochs = subject(runs=3, n_epochs=48)
    spec = {"cv": {"outer": "runs", "inner": "1x2"}, "methods": {"csp": {"align": "running"}}}
    study = plan_of(epochs, spec).studies_of("a")["csp"][0]
    X = epochs.X.copy()
    X[study.split.test, 0] *= 30
    one, other = (finish(e, study)[2]["csp"]["filters"] for e in (epochs, replace(epochs, X=X)))
    assert np.array_equal(one, other)


def test_alignment_is_refused_where_it_would_be_unfair_and_the_default_leaves_it_out():
    aligned = {"methods": {"csp": {"align": ["none", "running"]}}}
    with pytest.raises(InputError, match=r"cv.outer is 5x5.*whole sessions or files"):
        plan_of(days(), aligned)
    order = np.lexsort((days().y, days().session_of))
    by_class = replace(days(), X=days().X[order], y=days().y[order])
    with pytest.raises(InputError, match="sorted by class"):
        plan_of(by_class, aligned | {"cv": HELD_OUT})
    for epochs, cv, aligns in (
        (days(), "1x2", False),
        (by_class, HELD_OUT, False),
        (days(), HELD_OUT, True),
    ):
        assert plan_of(epochs, {"cv": cv}).spaces("a")["csp"].aligns == aligns


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_held_out_session_is_predicted_as_by_an_export_of_the_training_ones(tmp_path, n_classes):
    epochs = subject(sessions=3, n_epochs=24, runs=1, classes=n_classes, depth=0.4)
    for k, day in enumerate(epochs.sessions):
        rows = epochs.session_of == k
        labels = np.array(epochs.classes)[epochs.y[rows]]
        np.savez(tmp_path / f"a_{day}.npz", X=epochs.X[rows], y=labels, sfreq=100.0)
    methods = {
        "csp": {"align": ["none", "running"], "r": [1, 2]},
        "fbcsp": QUICK["fbcsp"] | {"align": "running"},
    }

    def sweep(name, sessions, cv):
        data = {"files": "{subject}_{session}.npz", "sessions": sessions}
        spec = {"data": data, "cv": cv, "methods": methods, "search": {"ensemble": True}}
        return bcisearch.run(spec, tmp_path / name, data=tmp_path, tracking_uri="none", quiet=True)

    searched = sweep("all", ["day1", "day2", "day3"], HELD_OUT)
    earlier = sweep("two", ["day1", "day2"], {"outer": "sessions", "inner": "1x2"})
    assert set(searched.scores.sessions) == set(searched.predictions.session) == {"day3"}
    for method in ("csp", "fbcsp", "ensemble"):
        expected = searched.predictions.query("method == @method")
        folder = earlier.export(tmp_path / method, method=method)["a"]
        for model in (bcisearch.load_model(folder), bcisearch.refit(folder)):
            found = model.predict_file(tmp_path / "a_day3.npz")
            np.testing.assert_allclose(found.scores, expected.score, rtol=1e-5, atol=1e-7)
            stream = model.stream()
            assert [stream.predict(epoch) for epoch in epochs.X[48:]] == list(expected.predicted)
            np.testing.assert_allclose(stream.probabilities, found.probabilities[-1], atol=1e-8)
    assert "trained on" in model.predict_file(tmp_path / "a_day1.npz").notes[0]


def test_fixed_csp_from_three_graz_sessions_to_two_later_ones():
    from benchmarks.recordings import GRAZ_SESSIONS, LATER_SESSIONS, load

    spec = {"cv": LATER_SESSIONS, "methods": {"csp": {"t1": 0.5, "t2": 3.5, "r": 1}}}
    recordings("data/bciiv2b")
    found = [nested(e, spec)["best"][0].metrics["accuracy"] for e in load(GRAZ_SESSIONS).values()]
    np.testing.assert_allclose(found, [0.679, 0.554, 0.942, 0.783], atol=0.005)


def test_the_default_space_says_once_that_it_leaves_alignment_out_and_why():
    def notes(cv, epochs):
        plan = Plan(Request({"cv": cv}, data={"a": epochs}))
        plan.check(plan.names)
        return [note for note in plan.notes() if "alignment" in note]

    (shuffled,) = notes("1x2", subject())
    assert shuffled.startswith("a: csp, dfbcsp, tsm: alignment is left out, since cv.outer is 1x2")
    by_session = {"outer": "sessions", "inner": "1x2"}
    (in_blocks,) = notes(by_session, subject(sessions=2, blocks=1))
    assert "sorted by class" in in_blocks
    assert notes(by_session, subject(sessions=2)) == []
