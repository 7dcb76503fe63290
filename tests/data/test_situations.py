"""Oddities of real recordings, whatever their format."""

import dataclasses
import shutil
import time
import zipfile

import numpy as np
import pytest

from bcisearch.data import find_subjects, limits, load_subject, positions
from bcisearch.eeg.channels import is_eeg, standard_names
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from tests.data import writers as w
from tests.data.sessions import CHANNELS, load, simulate

SESSION = simulate()
NAMED = {"left": "left", "right": "right"}


def predictions(epochs):
    from bcisearch.methods import CSP

    model = CSP(sfreq=epochs.sfreq, r=1).fit(epochs.X[:12], epochs.y[:12])
    return model.predict(epochs.X[12:]).tolist()


def test_decorated_names_are_matched(tmp_path):
    names = ("C3..", "Fcz.", "EEG C4-REF", "cp3", "EEG:CPz", "Mine")
    epochs = load(w.write_edf(tmp_path / "a.edf", dataclasses.replace(SESSION, channels=names)))
    assert epochs.channels == ("C3", "FCz", "C4", "CP3", "CPz", "Mine")
    assert np.isfinite(epochs.positions).all(axis=1).tolist() == [True] * 5 + [False]


def test_channels_at_one_site_stay_distinct():
    assert standard_names(["C3-A1", "C3-A2", "EEG", "EEG"]) == ["C3-A1", "C3-A2", "EEG", "EEG #2"]


def test_other_signals_are_known_by_name():
    others = ["EOG:ch01", "EOG-left", "vEOG", "ECG", "EMG1", "Accel X", "STI 014", "Status"]
    assert not any(map(is_eeg, others))
    assert all(map(is_eeg, ["C3", "EEG-0", "ch1", "E12", "EEG Fz", "EXG Channel 0", "Channel 1"]))


def test_positions_follow_the_convention():
    places = positions(["Cz", "Fpz", "T3", "C4", "Oz", "nowhere"])
    expected = [[0, 0], [0, 0.8], [-0.8, 0], [0.4, 0], [0, -0.8], [np.nan, np.nan]]
    np.testing.assert_allclose(places, expected, atol=1e-3)
    assert np.isfinite(positions(["FAF5", "CFC7", "CCP8", "PCP1", "OPO2", "OI1", "M1"])).all()


def test_unnamed_channels_have_no_positions(tmp_path):
    epochs = load(w.write_npz(tmp_path / "a.npz", SESSION, ch_names=None))
    assert epochs.channels[:2] == ("ch1", "ch2")
    assert np.isnan(epochs.positions).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X[:, [0, 2]],
        lambda X: X[:, :3],
        lambda X: X - X.mean(axis=1, keepdims=True),
        lambda X: np.concatenate([X, 0 * X[:, :1], X[:, :1]], axis=1),
        lambda X: X + 5e5,
        lambda X: X * 1e-6,
        lambda X: X * 1e-3,
        lambda X: np.round(X * 10).astype(np.int16),
        lambda X: X.astype(np.float32),
    ],
    ids=["two", "three", "average", "flat+copy", "offset", "V", "mV", "int16", "float32"],
)
def test_montages_units_and_types_give_the_same_predictions(change, tmp_path):
    X = change(SESSION.epochs())
    epochs = load(w.write_npz(tmp_path / "a.npz", SESSION, X=X, ch_names=None))
    assert epochs.X.dtype == np.float64
    np.testing.assert_array_equal(epochs.X, X)
    assert predictions(epochs) == SESSION.y[12:].tolist()


def test_one_subjects_files_are_brought_to_one_unit(tmp_path):
    second = simulate(1)
    volts = w.write_edf(tmp_path / "a.edf", SESSION)
    epochs = load(volts, w.write_npz(tmp_path / "b.npz", second))
    np.testing.assert_allclose(epochs.X[20:], second.epochs() * 1e-6)
    assert "b.npz: multiplied by 1e-06" in epochs.notes[0]
    with pytest.raises(InputError, match=r"b.npz: .*one unit"):
        load(volts, w.write_npz(tmp_path / "b.npz", second, X=second.epochs() * 30))


def test_epochs_with_nan_or_past_the_end_are_counted(tmp_path):
    session = dataclasses.replace(
        SESSION, signal=SESSION.signal[:, : SESSION.cues[-1] + 199].copy()
    )
    session.signal[2, session.cues[3] + 199] = np.nan
    session.signal[2, session.cues[5] + 200] = np.nan  # just outside: must not spread
    path = w.write_fif(tmp_path / "a_raw.fif", session)
    for epochs in (load(path, resample=50), load(path)):
        assert epochs.dropped == {"window outside the recording": 1, "NaN or infinite values": 1}
        assert epochs.y.tolist() == np.delete(SESSION.y, [3, 19]).tolist()
    np.testing.assert_allclose(epochs.X * 1e6, np.delete(SESSION.epochs(), [3, 19], 0), atol=1e-4)


def test_a_channel_of_nan_is_named(tmp_path):
    X = SESSION.epochs()
    X[:, 1] = np.nan
    path = w.write_npz(tmp_path / "a.npz", SESSION, X=X)
    with pytest.raises(InputError, match=r"channels Cz.*data.exclude"):
        load(path)
    assert load(path, exclude="cz").X.shape == (20, 5, 200)


def test_bad_spans_and_joins_cost_their_epochs(tmp_path):
    marks = [(SESSION.cues[1] + 9, "BAD_blink"), (SESSION.cues[2] + 9, "boundary")]
    epochs = load(w.write_edf(tmp_path / "a.edf", SESSION, SESSION.events() + marks))
    assert epochs.dropped == {"marked as rejected": 1, "window spans a break in the recording": 1}


def test_other_markers_are_ignored_and_two_classes_on_a_sample_are_not(tmp_path):
    at = int(SESSION.cues[2])
    others = [(at, "beep"), (at + 30, "feet"), (5, "start")]
    path = w.write_edf(tmp_path / "a.edf", SESSION, SESSION.events() + others)
    assert load(path, classes=NAMED).y.tolist() == SESSION.y.tolist()
    with pytest.raises(InputError, match=r"data.classes.*beep \(1\), feet \(1\), left \(10\)"):
        load(path)
    with pytest.raises(InputError, match=rf"a.edf: two classes are marked on sample {at}"):
        load(path, classes={"a": "left" if SESSION.y[2] == 0 else "right", "b": "beep"})


@pytest.mark.parametrize("stored", [int, float, np.float32, str, bytes])
@pytest.mark.parametrize("asked", [(1, 2), (1.0, 2.0), ("1", "2.0")])
def test_numeric_labels_match_by_value(stored, asked, tmp_path):
    path = w.write_npz(tmp_path / "a.npz", SESSION, y=(SESSION.y + 1).astype(stored))
    epochs = load(path, classes={"z": asked[1], "a": asked[0]})
    assert (epochs.classes, epochs.y.tolist()) == (("z", "a"), (1 - SESSION.y).tolist())
    assert epochs.labels == {"z": ("2",), "a": ("1",)}


def test_a_run_that_lacks_a_class_keeps_its_labels(tmp_path):
    only_right = simulate(1)
    only_right.y[:] = 1
    epochs = load(
        w.write_edf(tmp_path / "b.edf", SESSION), w.write_edf(tmp_path / "a.edf", only_right)
    )
    assert epochs.y.tolist() == [1] * 20 + SESSION.y.tolist()
    assert (epochs.files, epochs.file_index.tolist()) == (("a.edf", "b.edf"), [0] * 20 + [1] * 20)


def test_a_block_design_is_not_taken_for_repeated_markers(tmp_path):
    session = dataclasses.replace(SESSION, y=np.arange(20) // 2 % 2)
    assert load(w.write_edf(tmp_path / "a.edf", session)).y.tolist() == session.y.tolist()


def test_a_missing_class_lists_the_labels(tmp_path):
    with pytest.raises(InputError, match=r"a.edf.*'T2' of class 'b'.*left \(10\), right \(10\)"):
        load(w.write_edf(tmp_path / "a.edf", SESSION), classes={"a": "left", "b": "T2"})


def test_different_rates(tmp_path):
    slow = w.write_edf(tmp_path / "a.edf", SESSION)
    fast = w.write_edf(tmp_path / "b.edf", simulate(1, sfreq=160))
    assert (load(slow).X.shape[2], load(fast).X.shape[2]) == (200, 320)
    with pytest.raises(InputError, match=r"b.edf: .*160 Hz but a.edf at 100 Hz.*data.resample"):
        load(slow, fast)
    assert load(slow, fast, resample=100).X.shape == (40, 6, 200)


def test_resampling_keeps_time_and_ignores_an_offset(tmp_path):
    def waves(sfreq):
        phases = np.arange(120).reshape(20, 6, 1) * 0.37
        return np.sin(2 * np.pi * 10 * np.arange(2 * sfreq) / sfreq + phases)

    path = w.write_npz(tmp_path / "a.npz", SESSION, X=waves(256) + 1e6, sfreq=256)
    error = load(path, resample=100).X - 1e6 - waves(100)
    assert np.abs(error[..., 10:-10]).max() < 0.005


def test_resampling_sees_nothing_outside_the_epoch(tmp_path):
    outside = w.codes_of(SESSION, 200) == 0
    noisy = dataclasses.replace(SESSION, signal=SESSION.signal + 1000 * outside)
    a, b = w.write_fif(tmp_path / "a.fif", SESSION), w.write_fif(tmp_path / "b.fif", noisy)
    assert load(a, resample=64).fingerprint() == load(b, resample=64).fingerprint()


def test_channels_are_matched_across_files_by_name(tmp_path):
    second = simulate(1)
    turned = dataclasses.replace(second, signal=second.signal[::-1], channels=CHANNELS[::-1])
    first = w.write_npz(tmp_path / "a.npz", SESSION)
    epochs = load(first, w.write_npz(tmp_path / "b.npz", turned))
    np.testing.assert_array_equal(epochs.X[20:], second.epochs())
    other = w.write_npz(tmp_path / "c.npz", second, ch_names=(*CHANNELS[:5], "Pz"))
    with pytest.raises(InputError, match=r"c.npz: .*in CP4, Pz.*data.channels"):
        load(first, other)
    assert load(first, other, channels=["c4", "C3"]).channels == ("C4", "C3")


def test_a_file_is_used_once(tmp_path):
    path = w.write_edf(tmp_path / "a.edf", SESSION)
    copy = shutil.copy(path, tmp_path / "b.edf")
    export = w.write_npz(tmp_path / "c.npz", SESSION)
    for second, note in (
        (path, "matched twice"),
        (copy, "copy of a.edf"),
        (export, "copy of a.edf"),
    ):
        epochs = load(path, second)
        assert (epochs.fingerprint(), epochs.files) == (load(path).fingerprint(), ("a.edf",))
        assert note in epochs.notes[-1]
        assert "leak" in epochs.notes[-1]


def test_runs_with_the_same_sequence_of_cues_are_not_copies(tmp_path):
    second = dataclasses.replace(SESSION, signal=SESSION.signal[:, ::-1] + 1e4)
    epochs = load(w.write_fif(tmp_path / "a.fif", SESSION), w.write_fif(tmp_path / "b.fif", second))
    assert (len(epochs.y), epochs.notes) == (40, ())


def test_an_epoch_in_two_files_is_used_once(tmp_path):
    X = np.concatenate([simulate(1).epochs()[:3], SESSION.epochs()[5:7]]).astype(np.float32)
    labels = np.array(w.LABELS)[[0, 1, 0, *SESSION.y[5:7]]]
    first = w.write_npz(tmp_path / "a.npz", SESSION)
    epochs = load(first, w.write_npz(tmp_path / "b.npz", SESSION, X=X, y=labels))
    assert (len(epochs.y), epochs.dropped) == (23, {"copy of another epoch": 2})
    labels[3] = w.LABELS[1 - SESSION.y[5]]
    with pytest.raises(InputError, match=r"b.npz: .*a.npz, but is of another class"):
        load(first, w.write_npz(tmp_path / "b.npz", SESSION, X=X, y=labels))


def test_a_subject_that_lacks_a_run_is_reported(tmp_path):
    for name in ("a1", "a2", "b1"):
        w.write_npz(tmp_path / f"{name}.npz", simulate(ord(name[1])))
    data = DataSpec(files=["./{subject}1.npz", "{subject}2.npz"])
    notes = [
        load_subject(*of, data, tmp_path).notes for of in find_subjects(data, tmp_path).items()
    ]
    assert notes == [(), ("subject b has no file for {subject}2.npz",)]


def test_overlapping_epochs_are_reported(tmp_path):
    epochs = load(w.write_edf(tmp_path / "a.edf", SESSION), window=(-0.5, 3))
    assert "19 epochs share samples" in epochs.notes[0]


@pytest.mark.parametrize(("old", "new"), [(b"\n", b"\r\n"), (b"\r\n", b"\n")])
def test_an_edf_whose_line_ends_were_converted(old, new, tmp_path):
    path = w.write_edf(tmp_path / "a.edf", SESSION)
    content = path.read_bytes()
    path.write_bytes((content[:5000] + b"\r\n" + content[5002:]).replace(old, new))
    with pytest.raises(InputError, match=r"^a.edf: .*line ends were converted"):
        load(path)


def test_a_pickle_is_never_loaded(tmp_path):
    path = w.write_npz(tmp_path / "a.npz", SESSION, y=SESSION.y.astype(object))
    with pytest.raises(InputError, match=r"^a.npz: y is a pickle"):
        load(path)


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("X.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (125_000, 100, 1000)}
        np.lib.format.write_array_header_1_0(file, header)


def patched(write, offset, content):
    def write_and_patch(path):
        with write(path, SESSION).open("r+b") as file:
            file.seek(offset)
            file.write(content)

    return write_and_patch


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.npz", huge_npz, "above the limit of 16 GiB"),
        ("a.mat", lambda p: w.write_mat73(p, {"X": (125_000, 100, 1000)}), "limit of 16 GiB"),
        ("b.mat", patched(w.write_iv1, 160, (2**31 - 1).to_bytes(4, "little") * 2), "limit of 16"),
        ("a.edf", patched(w.write_edf, 236, b"99999999"), "header describes 1"),
        ("b.edf", patched(w.write_edf, 252, b"9999"), "limit of 2,048"),
        ("a.gdf", patched(w.write_gdf, 236, (10**8).to_bytes(8, "little")), "header describes 1"),
        ("a.xdf", patched(w.write_xdf, 4, b"\x08" + (10**11).to_bytes(8, "little")), "100,000"),
    ],
)
def test_a_header_that_claims_100_gb_is_refused_quickly(name, write, message, tmp_path):
    write(tmp_path / name)
    started = time.process_time()
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        load(tmp_path / name)
    assert time.process_time() - started < 2


def test_too_many_epochs_are_refused(tmp_path):
    count = limits.MAX_EPOCHS + 1
    np.savez(tmp_path / "a.npz", X=np.zeros((count, 2, 4)), y=np.arange(count) % 2, sfreq=2)
    with pytest.raises(InputError, match="50,001 epochs are above the limit of 50,000"):
        load(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.abc", r"unknown file type '.abc'. Known endings: .edf"),
        ("a.pkl", "pickle could run code"),
        ("a.xls", r"Save it as .xlsx"),
        ("a.cnt", "neither a Neuroscan nor an ANT file"),
        ("a.eeg", "Nihon Kohden, BrainVision with its"),
        ("a.vmrk", r"name the .vhdr file"),
    ],
)
def test_a_file_of_no_known_kind_gets_a_hint_that_helps(name, message, tmp_path):
    (tmp_path / name).write_text("x")
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load(tmp_path / name)
