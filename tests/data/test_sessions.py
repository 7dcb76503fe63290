import dataclasses

import numpy as np
import pytest

from bcisearch.data import find_subjects, from_memory, load_for_prediction, load_subject
from bcisearch.data.subjects import subject_loaders
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec, load_spec
from tests.data import writers as w
from tests.data.sessions import CHANNELS, WINDOW, simulate

DAYS = ("day1", "day2", "day10")
X = simulate(n_epochs=24).epochs()
ARRAYS = {"X": X, "y": np.arange(24) % 3, "sfreq": 100, "sessions": np.repeat(DAYS, 8)}


def fill(folder, names):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        w.write_npz(folder / name, simulate(seed, n_epochs=4))


def loaded(base, data=None, **keys):
    return {name: load() for name, load in subject_loaders(DataSpec(**keys), base, data).items()}


def test_naming_sessions_changes_no_epoch(tmp_path):
    fill(tmp_path, [f"S1/{day}/a.npz" for day in DAYS])
    plain = loaded(tmp_path, files="{subject}/*/*.npz")["S1"]
    epochs = loaded(tmp_path, files="{subject}/{session}/*.npz")["S1"]
    assert (plain.sessions, plain.session_index, plain.notes) == ((), None, ())
    assert epochs.fingerprint() == plain.fingerprint()
    assert (epochs.sessions, epochs.session_index[::4].tolist()) == (DAYS, [0, 2, 1])
    assert epochs.notes == ("3 sessions are pooled, in this order: day1, day2, day10",)
    assert not epochs.timed


def test_listed_sessions_choose_and_order(tmp_path):
    fill(tmp_path, ["S1/pre.npz", "S1/post.npz", "S1/pilot.npz", "S2/pre.npz", "S3/pilot.npz"])
    found = loaded(tmp_path, files="{subject}/{session}.npz", sessions=["pre", "post"])
    assert {name: e.sessions for name, e in found.items()} == {
        "S1": ("pre", "post"),
        "S2": ("pre",),
    }
    assert found["S1"].session_index.tolist() == [1] * 4 + [0] * 4
    assert "not there: post" in found["S2"].notes[0]
    with pytest.raises(InputError, match=r"unknown session 'pots'. Did you mean 'post'"):
        loaded(tmp_path, files="{subject}/{session}.npz", sessions=["pre", "pots"])
    with pytest.raises(InputError, match="nothing tells of its sessions"):
        loaded(tmp_path, files="{subject}/*.npz", sessions=["pre"])


@pytest.mark.parametrize("keys", [{"subjects": ["B01", "B02"]}, {"sessions": ["01T", "02E"]}])
@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize("start", ["", "{root}/"])
def test_a_subject_loads_again_from_its_stored_files(keys, each, start, tmp_path):
    fill(tmp_path / "a", [f"{s}{t}.npz" for s in ("B01", "B02") for t in ("01T", "02E")])
    pattern = start.replace("{root}", tmp_path.as_posix()) + "a/{subject}{session}.npz"
    data = DataSpec(files=pattern, each_session=each, **keys)
    found = loaded(tmp_path, **data.model_dump())
    assert list(found) == (["B01_01T", "B01_02E", "B02_01T", "B02_02E"] if each else ["B01", "B02"])
    (tmp_path / "moved").mkdir()
    (tmp_path / "a").rename(tmp_path / "moved/a")
    stored = data.model_copy(update={"subjects": None})
    for name, epochs in found.items():
        assert epochs.sessions == ((name[4:],) if each else ("01T", "02E"))
        assert epochs.person == (name[:3] if each else None)
        files = [tmp_path / "moved" / file for file in epochs.files]
        again = load_subject(name, files, stored, tmp_path / "moved")
        assert (again.fingerprint(), again.sessions) == (epochs.fingerprint(), epochs.sessions)


def test_touching_placeholders_need_a_list(tmp_path):
    fill(tmp_path, ["B0101T.npz"])
    with pytest.raises(InputError, match=r"List the names in data.subjects or data.sessions"):
        find_subjects(DataSpec(files="{subject}{session}.npz"), tmp_path)


def test_bids_sessions(tmp_path):
    for seed, session in enumerate(("01", "02")):
        folder = tmp_path / f"sub-a/ses-{session}/eeg"
        folder.mkdir(parents=True)
        stem, recording = f"sub-a_ses-{session}_task-mi", simulate(seed, n_epochs=4)
        w.write_edf(folder / f"{stem}_eeg.edf", recording)
        rows = [f"{at / 100}\t{label}" for at, label in recording.events()]
        (folder / f"{stem}_events.tsv").write_text("\n".join(["onset\ttrial_type", *rows]))
    epochs = loaded(tmp_path, bids=".", window=WINDOW)["a"]
    assert (epochs.sessions, epochs.timed) == (("01", "02"), True)
    found = loaded(tmp_path, bids=".", window=WINDOW, sessions=[2], each_session=True)
    assert {name: len(e.y) for name, e in found.items()} == {"a_2": 4}


@pytest.mark.parametrize("in_file", [False, True])
def test_a_sessions_array_and_three_classes(in_file, tmp_path):
    arrays = ARRAYS | {"runs": np.arange(24) // 4}
    np.savez(tmp_path / "subject.npz", **arrays)
    base, keys = (tmp_path, {"files": "{subject}.npz"}) if in_file else (None, {})
    epochs = loaded(base, arrays, **keys)["subject"]
    assert (epochs.classes, epochs.y.tolist()) == (("0", "1", "2"), ARRAYS["y"].tolist())
    assert (epochs.sessions, epochs.session_index[::8].tolist()) == (DAYS, [0, 1, 2])
    epochs = loaded(base, arrays, sessions=["day10", "day1"], **keys)["subject"]
    np.testing.assert_array_equal(epochs.X, np.r_[X[:8], X[16:]])
    assert epochs.session_index[::8].tolist() == [1, 0]
    second = loaded(base, arrays, each_session=True, **keys)["subject_day2"]
    np.testing.assert_array_equal(second.X, X[8:16])
    assert (second.person, second.sessions, len(second.files)) == ("subject", ("day2",), 2)
    if in_file:
        files, data = [base / name for name in second.files], DataSpec(each_session=True, **keys)
        again = load_subject("subject_day2", files, data, base)
        assert (again.fingerprint(), again.notes) == (second.fingerprint(), second.notes)


def test_each_session_defers_a_fault_to_its_subject():
    data = {"a": ARRAYS, "b": ARRAYS | {"sessions": None}}
    loaders = subject_loaders(DataSpec(each_session=True), None, data)
    assert list(loaders) == ["a_day1", "a_day2", "a_day10", "b"]
    with pytest.raises(InputError, match=r"subject b: data.each_session is set, but nothing"):
        loaders["b"]()


def test_an_epoch_set_keeps_its_origin():
    first = from_memory("a", ARRAYS, DataSpec(sessions=["day10", "day2"]))
    first = dataclasses.replace(first, timed=True, onsets=first.onsets * 2.5, person="p")
    again = from_memory("a", first, DataSpec())
    for name in ("classes", "sessions", "session_index", "onsets", "timed", "person", "notes"):
        np.testing.assert_array_equal(getattr(again, name), getattr(first, name))


def test_a_file_to_predict_keeps_all_its_sessions(tmp_path):
    np.savez(tmp_path / "a.npz", **ARRAYS)
    cut = {"channels": CHANNELS, "sfreq": 100, "tmin": 0, "n_times": 200}
    data, classes = DataSpec(sessions=["day1"], each_session=True), {c: [c] for c in "012"}
    epochs = load_for_prediction(tmp_path / "a.npz", data, classes=classes, **cut)
    assert (epochs.sessions, epochs.onsets.tolist()) == (DAYS, list(range(24)))
    assert epochs.y.tolist() == ARRAYS["y"].tolist()


@pytest.fixture
def moabb(tmp_path, monkeypatch):
    for name in ("_MNE_FAKE_HOME_DIR", "MNE_DATA"):
        monkeypatch.setenv(name, str(tmp_path))
    return pytest.importorskip("moabb.datasets")


def test_moabb_takes_options_and_sessions(moabb, tmp_path):
    options = {"n_sessions": 3, "n_subjects": 1, "n_runs": 1, "n_events": 12}
    source = {"name": "FakeDataset", "options": options}
    epochs = loaded(tmp_path, moabb=source, sessions=[2, 0])["1"]
    assert (epochs.sessions, epochs.classes) == (("2", "0"), ("fake1", "fake2", "fake3"))
    assert "pooled, in this order: 2, 0" in epochs.notes[-1]
    assert list(loaded(tmp_path, moabb=source, each_session=True)) == ["1_0", "1_1", "1_2"]
    with pytest.raises(InputError, match="Did you mean 'executed'"):
        loaded(tmp_path, moabb={"name": "Ofner2017", "options": {"execute": False}})
    for given in ("Ofner2017", source):
        assert load_spec({"data": {"moabb": given}})[0].model_dump()["data"]["moabb"] == given


def test_executed_movement_is_not_pooled_silently():
    sessions = np.repeat(["0execution", "1imagination"], 12)
    assert "mix executed" in from_memory("a", ARRAYS | {"sessions": sessions}, DataSpec()).notes[-1]


@pytest.mark.filterwarnings("ignore:Could not fetch")
def test_a_licence_is_not_a_damaged_file(moabb, tmp_path, monkeypatch):
    def offline(*arguments, **options):
        raise OSError("no network in the tests")

    monkeypatch.setattr("socket.socket.connect", offline)
    monkeypatch.setattr("socket.getaddrinfo", offline)
    monkeypatch.setattr("time.sleep", lambda seconds: None)  # between the tries to download
    with pytest.raises(InputError, match=r"licence.*options: \{accept: true\}"):
        loaded(tmp_path, moabb="Shin2017A", subjects=[1])
