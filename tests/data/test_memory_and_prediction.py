import dataclasses
import subprocess
import sys

import numpy as np
import pytest

from bcisearch.data import amplitude, from_memory, from_memory_for_prediction, load_for_prediction
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from tests.data import writers as w
from tests.data.sessions import CHANNELS, load, simulate

SESSION = simulate()
X = SESSION.epochs()
DATA = DataSpec(window=(0, 2))
MODEL = {
    "channels": CHANNELS,
    "classes": {"L": ("left", "769"), "R": ("right", "770")},
    "sfreq": 100.0,
    "tmin": 0.0,
    "n_times": 200,
}


@pytest.mark.parametrize(
    "source",
    [
        lambda: (X * 1e-6, SESSION.y),
        lambda: {"X": X * 1e-6, "y": SESSION.y.tolist(), "sfreq": 100, "ch_names": CHANNELS},
        lambda: w.epochs_of(SESSION),
        lambda: w.raw_of(SESSION),
    ],
    ids=["pair", "mapping", "Epochs", "Raw"],
)
def test_sources_in_memory(source):
    epochs = from_memory("me", source(), DataSpec(window=(0, 2), sfreq=100, channel_names=CHANNELS))
    np.testing.assert_allclose(epochs.X, X * 1e-6)
    assert (epochs.subject, epochs.y.tolist()) == ("me", SESSION.y.tolist())
    assert epochs.channels == CHANNELS


def test_runs_become_files_and_the_order_is_kept():
    runs = np.arange(20) % 3 + 1
    epochs = from_memory("me", {"X": X, "y": SESSION.y, "sfreq": 100, "runs": runs}, DataSpec())
    assert (epochs.files, epochs.file_index.tolist()) == (("me#1", "me#2", "me#3"), [*runs - 1])
    assert np.shares_memory(epochs.X, X)


def test_the_callers_array_is_never_changed():
    mine = X.copy()
    mine[2, 0, 0] = np.nan
    before = mine.copy()
    assert len(from_memory("me", (mine, SESSION.y), DataSpec(sfreq=100)).y) == 19
    from_memory_for_prediction(mine, DATA, **MODEL, amplitude=amplitude(X) * 1e-6)
    np.testing.assert_array_equal(mine, before)


def test_an_epoch_set_passes_through_and_obeys_the_spec(tmp_path):
    paths = [w.write_edf(tmp_path / f"{i}.edf", simulate(i)) for i in range(2)]
    epochs = load(*paths, classes={"z": "right", "a": "left"})
    again = from_memory("new", epochs, DataSpec())
    assert (again.fingerprint(), again.files) == (epochs.fingerprint(), epochs.files)
    assert (again.subject, again.labels) == ("new", epochs.labels)
    np.testing.assert_array_equal(again.onsets, epochs.onsets)
    np.testing.assert_array_equal(
        from_memory("s", epochs, DataSpec(window=(1, 2))).X, epochs.X[..., 100:]
    )


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ((X, SESSION.y), "data.sfreq"),
        ((X[0], SESSION.y), "by epoch, channel and time"),
        ({"X": X, "y": np.arange(20), "sfreq": 100}, r"which classes.*0 \(1\)"),
        ({"X": X, "y": np.ones((20, 2)), "sfreq": 100}, "one label for each epoch"),
        ("a.edf", "got str"),
    ],
)
def test_faults_in_memory(source, message):
    with pytest.raises(InputError, match=f"me: .*{message}"):
        from_memory("me", source, DataSpec())


@pytest.mark.parametrize("window", [(0, 2), (0.333, 1.777), (-0.25, 1.505)])
@pytest.mark.parametrize("resample", [None, 64, 250])
def test_a_file_is_cut_for_prediction_exactly_as_for_training(window, resample, tmp_path):
    path = w.write_edf(tmp_path / "a.edf", SESSION)
    trained = load(path, window=window, resample=resample)
    again = load_for_prediction(
        path,
        DataSpec(window=window, resample=resample),
        channels=trained.channels,
        classes=trained.labels,
        sfreq=trained.sfreq,
        tmin=trained.tmin,
        n_times=trained.X.shape[2],
    )
    assert again.fingerprint() == trained.fingerprint()


def test_channels_are_matched_and_a_missing_one_is_named(tmp_path):
    path = w.write_npz(tmp_path / "a.npz", SESSION)
    epochs = load_for_prediction(path, DATA, **MODEL | {"channels": ["C4", "C3"]})
    np.testing.assert_array_equal(epochs.X, X[:, [2, 0]])
    with pytest.raises(InputError, match=r"a.npz: missing channels: Pz"):
        load_for_prediction(path, DATA, **MODEL | {"channels": ["C3", "Pz"]})


def test_another_rate_unit_and_a_single_class(tmp_path):
    session = simulate(sfreq=250)
    session.y[:] = 1
    path = w.write_npz(tmp_path / "a.npz", session)
    epochs = load_for_prediction(path, DATA, **MODEL, amplitude=amplitude(X * 1e-6))
    assert (epochs.X.shape, epochs.y.tolist()) == ((20, 6, 200), [1] * 20)
    assert 0.5 < amplitude(epochs.X) / amplitude(X * 1e-6) < 2


def test_cues_without_labels(tmp_path):
    gdf = w.write_gdf(tmp_path / "a.gdf", SESSION, rejected=[1], labels_to=tmp_path / "key.mat")
    bare = w.write_npz(tmp_path / "a.npz", SESSION, y=None, sfreq=None, ch_names=None)
    edf = w.write_edf(tmp_path / "a.edf", SESSION, SESSION.events(("go", "go")))
    iva = w.write_iva(tmp_path / "a.mat", SESSION, labelled=0)
    for path in (gdf, bare, edf, iva):
        epochs = load_for_prediction(path, DATA, **MODEL, cues=["go"])
        assert epochs.y.tolist() == [-1] * 20
        np.testing.assert_allclose(epochs.X * (1 if path is bare else 1e6), X, atol=0.01)
    with pytest.raises(InputError, match=r"none of the cues left, 769.*go \(20\)"):
        load_for_prediction(edf, DATA, **MODEL)


def test_mne_epochs_are_all_predicted():
    model = MODEL | {"classes": {"L": ["left"], "F": ["feet"]}}
    epochs = from_memory_for_prediction(w.epochs_of(SESSION), DATA, **model)
    np.testing.assert_allclose(epochs.X * 1e6, X)
    assert epochs.y.tolist() == (-SESSION.y).tolist()


def test_a_bare_array_of_the_models_length_is_its_window():
    model = MODEL | {"tmin": 0.5}
    epochs = from_memory_for_prediction(X[:1], DataSpec(window=(0.5, 2.5)), **model)
    np.testing.assert_array_equal(epochs.X, X[:1])
    with pytest.raises(InputError, match=r"data.sfreq"):
        from_memory_for_prediction(X[..., :150], DATA, **model)


def test_unnamed_channels_of_which_some_were_excluded():
    data = DataSpec(sfreq=100, exclude=["ch1"])
    trained = from_memory("me", (X, SESSION.y), data)
    model = MODEL | {"channels": trained.channels}
    np.testing.assert_array_equal(from_memory_for_prediction(X, data, **model).X, X[:, 1:])
    np.testing.assert_array_equal(from_memory_for_prediction(X[:, 1:], data, **model).X, X[:, 1:])


def test_what_the_spec_says_of_labels_does_not_bind_a_new_file(tmp_path):
    data = DataSpec(bids="root", window=(0, 2), variables={"y": "key"}, label_files="none.mat")
    iva = w.write_iva(tmp_path / "a.mat", SESSION, labelled=0)
    npz, edf = w.write_npz(tmp_path / "a.npz", SESSION), w.write_edf(tmp_path / "a.edf", SESSION)
    found = [load_for_prediction(path, data, **MODEL).y.tolist() for path in (iva, npz, edf)]
    assert found == [[-1] * 20, [-1] * 20, SESSION.y.tolist()]


def test_class_names_that_are_each_others_labels():
    data = DataSpec(sfreq=100, classes={"1": 0, "0": 1})
    epochs = from_memory("me", (X, SESSION.y), data)
    for spec in (data, DataSpec()):
        assert from_memory("me", epochs, spec).fingerprint() == epochs.fingerprint()


def test_imports_stay_light(tmp_path):
    path = w.write_npz(tmp_path / "a.npz", dataclasses.replace(SESSION, channels=tuple("uvwxyz")))
    script = (
        "import sys, pathlib, bcisearch.spec as spec\n"
        "import bcisearch.data as data\n"
        "path = pathlib.Path(sys.argv[1])\n"
        "data.load_subject('s', [path], spec.DataSpec(), path.parent)\n"
        "print(sorted({'mne', 'pandas', 'scipy', 'sklearn'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("[]", "")
