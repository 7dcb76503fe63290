"""The export of a cohort, of a borrower and of a curve's point, and their refits."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bcisearch import InputError, load_model, load_sweep, refit
from bcisearch.methods import CSP
from benchmarks.common import save
from tests.people.cohorts import cohort, sweep
from tests.support import estimator

ALIGNED = {"csp": {"band": [[7, 15], [7, 30]], "align": "running"}}
LATER = {"outer": {"train": ["1"], "test": ["2"]}, "inner": "1x2"}
STRANGER = cohort(5)["sim004"]


@pytest.fixture(scope="module")
def across(tmp_path_factory):
    folder = tmp_path_factory.mktemp("across")
    for name, epochs in cohort().items():
        save(folder / "eeg" / f"{name}.npz", epochs)
    keys = {"search": {"ensemble": True}, "curves": {"epochs": 10}}
    sweep(
        folder / "sweep", folder / "eeg", data={"files": "{subject}.npz"}, methods=ALIGNED, **keys
    )
    return load_sweep(folder / "sweep")


@pytest.mark.parametrize("method", ["best", "ensemble"])
def test_one_model_predicts_and_streams_for_a_stranger(across, tmp_path, method):
    written = across.export(tmp_path, method=method)
    assert written == {"cohort": tmp_path / "cohort"}
    model = load_model(written["cohort"])
    scores = model.decision_function(STRANGER.X)
    assert np.mean((scores > 0) == STRANGER.y) > 0.7
    stream = model.stream()
    assert [stream.predict(epoch) for epoch in STRANGER.X] == list(model.predict(STRANGER.X))

    nested = across.summary.query("method == @method").accuracy.mean()
    assert model.config["estimate"]["accuracy"] == pytest.approx(nested, abs=1e-6)
    assert model.config["estimate"]["tested_people"] == 4
    assert model.config["training"]["n_epochs"] == 96
    again = refit(written["cohort"])
    assert again.decision_function(STRANGER.X) == pytest.approx(scores, abs=1e-6)
    assert again.config == model.config


def test_a_cohorts_model_warns_of_the_files_that_it_was_trained_on(across, tmp_path):
    model = load_model(across.export(tmp_path / "best")["cohort"])
    save(tmp_path / "new.npz", STRANGER)
    known, new = model.predict_files([across.path.parent / "eeg/sim002.npz", tmp_path / "new.npz"])
    assert "was trained on" in " ".join(known.notes)
    assert "was trained on" not in " ".join(new.notes)


def test_a_new_persons_first_epochs_each_count_as_five(across, tmp_path):
    folder = across.export(tmp_path / "best")["cohort"]
    save(tmp_path / "new.npz", STRANGER)
    added = refit(folder, add=tmp_path / "new.npz", first=10)
    assert "estimate" not in added.config

    people = [*cohort().values(), *[replace(STRANGER, X=STRANGER.X[:10], y=STRANGER.y[:10])] * 5]
    band = added.config["params"]["band"]
    literal = estimator(CSP, STRANGER, band=band, align="running").fit(
        np.concatenate([person.X for person in people]),
        np.concatenate([person.y for person in people]),
        np.concatenate([[k] * len(person.y) for k, person in enumerate(people)]),
    )
    scores = added.decision_function(STRANGER.X)
    assert scores == pytest.approx(literal.decision_function(STRANGER.X), abs=1e-3)
    assert scores != pytest.approx(load_model(folder).decision_function(STRANGER.X), abs=1e-3)


def _with_a_further_channel(epochs):
    X = np.concatenate([epochs.X, 3 * epochs.X[::-1, :1]], axis=1)
    positions = np.vstack([epochs.positions, [0, -0.8]])
    return replace(epochs, X=X, channels=(*epochs.channels, "Oz"), positions=positions)


def test_everyone_gets_one_average_reference(tmp_path):
    people = cohort(3)
    people["sim000"] = _with_a_further_channel(people["sim000"])
    data, methods = {"reference": "average"}, {"csp": {}}
    with pytest.raises(InputError, match=r"only some have Oz.*data.exclude, as in \[Oz\]"):
        sweep(tmp_path / "refused", people, data=data, methods=methods)
    sweep(tmp_path / "sweep", people, data=data | {"exclude": ["Oz"]}, methods=methods)
    folder = load_sweep(tmp_path / "sweep").export(tmp_path / "best")["cohort"]
    assert load_model(folder).channels == list(STRANGER.channels)

    wider = replace(_with_a_further_channel(STRANGER), channels=(*STRANGER.channels, "POz"))
    plain, added = (refit(folder, people, add=new) for new in (STRANGER, wider))
    assert added.decision_function(STRANGER.X) == pytest.approx(plain.decision_function(STRANGER.X))


def test_a_converted_subjects_export_keeps_its_limit_and_reads_the_shared_channels(
    people, tmp_path
):
    wider = _with_a_further_channel(people["sim001"])
    mixed = people | {"sim001": replace(wider, X=1e6 * wider.X)}
    keys = {"cv": LATER, "methods": {"csp": {"borrow": 0.5}}, "subjects": ["sim001"]}
    sweep(tmp_path / "sweep", mixed, data={"max_amplitude": 2000, "reference": "Pz"}, **keys)
    model = load_model(load_sweep(tmp_path / "sweep").export(tmp_path / "best")["sim001"])
    assert model.config["preprocessing"]["recorded"] == list(STRANGER.channels)
    X = 1e6 * people["sim001"].X
    X[3, 0, 50] += 5000
    assert np.flatnonzero(model.over_limit(X)).tolist() == [3]


def test_a_refit_that_cannot_be_meant_is_refused(across, tmp_path):
    folder = across.export(tmp_path)["cohort"]
    with pytest.raises(InputError, match="Pass a new person's epochs as `add`"):
        refit(folder, STRANGER)
    with pytest.raises(InputError, match="sim000 too, which `data` lacks"):
        refit(folder, {"sim004": STRANGER})
    with pytest.raises(InputError, match="`first` is the number"):
        refit(folder, first=10)


def test_a_cohorts_point_is_refitted_on_everyones_first_epochs(across, tmp_path):
    folder = across.export(tmp_path, point="epochs=10")["cohort"]
    model = load_model(folder)
    assert model.config["training"]["n_epochs"] == 40
    expected = model.decision_function(STRANGER.X)
    assert refit(folder).decision_function(STRANGER.X) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(InputError, match=r"unknown point 'epochs=12'.*epochs=10"):
        across.export(tmp_path, point="epochs=12")


@pytest.fixture(scope="module")
def people():
    return {name: replace(e, sessions=("1", "2")) for name, e in cohort(3, sessions=2).items()}


@pytest.fixture(scope="module")
def borrowing(tmp_path_factory, people):
    folder = tmp_path_factory.mktemp("borrowing")
    methods = {"csp": ALIGNED["csp"] | {"borrow": 0.5}}
    curves = {"epochs": [8, 99], "seconds": 1, "channels": 4}
    sweep(folder, people, subjects=["sim001"], cv=LATER, methods=methods, curves=curves)
    return load_sweep(folder)


@pytest.mark.parametrize(
    ("point", "n_channels", "n_times"),
    [(None, 8, 128), ("epochs=8", 8, 128), ("seconds=1", 8, 64), ("channels=4", 4, 128)],
)
def test_a_borrowers_export_needs_only_its_points_signal_and_can_be_refitted(
    borrowing, people, tmp_path, point, n_channels, n_times
):
    folder = borrowing.export(tmp_path, point=point)["sim001"]
    model = load_model(folder)
    assert list(model.config["training"]["others"]) == ["sim000", "sim002"]
    assert len(model.channels) == n_channels
    picks = [STRANGER.channels.index(name) for name in model.channels]
    X = STRANGER.X[:, picks, :n_times]
    expected = model.decision_function(X)
    again = refit(folder, people)
    assert again.decision_function(X) == pytest.approx(expected, abs=1e-5)
    assert again.config == model.config


@pytest.mark.parametrize("data", [{}, {"resample": 48}])
def test_a_seconds_point_is_refitted_without_the_epochs_that_its_sweep_left_out(tmp_path, data):
    X = STRANGER.X.copy()
    X[3, 0, -10] = 1.0  # a volt, long after the point's end
    own = {"a": replace(STRANGER, X=X)}
    keys = {"cv": "1x2", "methods": {"csp": {}}, "curves": {"seconds": 1}}
    store = sweep(tmp_path / "sweep", own, data=data | {"max_amplitude": 5000}, **keys)
    assert len(store.manifest.subjects["a"].y) == 23
    folder = load_sweep(store.path).export(tmp_path / "out", point="seconds=1")["a"]
    model, again = load_model(folder), refit(folder, own)
    assert again.config == model.config
    short = STRANGER.X[..., : data.get("resample", 64)]
    assert again.decision_function(short) == pytest.approx(model.decision_function(short), abs=1e-6)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_borrower_whose_first_epochs_lack_a_class_can_be_refitted(tmp_path, n_classes):
    people = cohort(3, classes=n_classes, n_epochs=36)
    own = people["sim001"]
    first = np.flatnonzero(own.y == 1)[:2]
    order = [*first, *np.delete(np.arange(36), first)]
    people["sim001"] = replace(own, X=own.X[order], y=own.y[order])
    keys = {"methods": {"csp": {"borrow": 0.9}}, "curves": {"epochs": 2}}
    sweep(tmp_path / "sweep", people, subjects=["sim001"], cv="1x2", **keys)
    folder = load_sweep(tmp_path / "sweep").export(tmp_path / "out", point="epochs=2")["sim001"]
    expected = load_model(folder).decision_function(own.X)
    assert refit(folder, people).decision_function(own.X) == pytest.approx(expected, abs=1e-5)


def test_a_seconds_point_can_be_refitted_on_epochs_that_are_no_longer_than_it(tmp_path):
    keys = {"cv": "1x2", "methods": {"csp": {}}, "curves": {"seconds": 1}}
    sweep(tmp_path / "sweep", cohort(1), data={"window": [0, 2]}, **keys)
    folder = load_sweep(tmp_path / "sweep").export(tmp_path / "out", point="seconds=1")["sim000"]
    short = replace(STRANGER, X=STRANGER.X[..., :64])
    other = refit(folder, short)
    assert "estimate" not in other.config
    literal = estimator(CSP, short).fit(short.X, short.y)
    assert other.decision_function(short.X) == pytest.approx(literal.decision_function(short.X))


def log_variance(X):
    return np.log(X.var(axis=2))


def test_a_cohorts_own_pipeline_is_pickled_at_a_seconds_point(tmp_path):
    pipeline = make_pipeline(FunctionTransformer(log_variance), LinearDiscriminantAnalysis())
    methods = {"mine": {"estimator": pipeline}}
    sweep(tmp_path / "sweep", cohort(3), methods=methods, curves={"seconds": 1})
    written = load_sweep(tmp_path / "sweep").export(
        tmp_path / "out", point="seconds=1", pickle=True, data=cohort(3), estimator=pipeline
    )
    X = np.concatenate([epochs.X[..., :64] for epochs in cohort(3).values()])
    y = np.concatenate([epochs.y for epochs in cohort(3).values()])
    new = STRANGER.X[..., :64]
    model = load_model(written["cohort"], trust_code=True)
    expected = clone(pipeline).fit(X, y).decision_function(new)
    assert model.decision_function(new) == pytest.approx(expected, abs=1e-6)


def test_a_subject_in_another_unit_is_refitted_in_the_sweeps_though_it_borrows_nothing(tmp_path):
    mixed = cohort(2)
    mixed["sim001"] = replace(mixed["sim001"], X=mixed["sim001"].X * 1e6)
    methods = {"alone": {"family": "csp"}, "csp": {"borrow": 0.5}}
    sweep(tmp_path / "sweep", mixed, subjects=["sim001"], cv="1x2", methods=methods)
    folder = load_sweep(tmp_path / "sweep").export(tmp_path / "out", method="alone")["sim001"]
    expected = load_model(folder).decision_function(STRANGER.X)
    assert refit(folder, mixed).decision_function(STRANGER.X) == pytest.approx(expected, abs=1e-6)


def test_an_empty_point_has_no_export_and_says_why(borrowing, tmp_path):
    said = []
    with pytest.raises(InputError, match="no finished model"):
        borrowing.export(tmp_path, point="epochs=99", warn=said.append)
    assert said == ["sim001 is not exported: a fold has only 24 epochs of one person to train on"]
