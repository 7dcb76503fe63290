import dataclasses

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from bcisearch import inspect, starter_spec
from bcisearch.cli.inspect import inspect as command
from bcisearch.data import find_subjects, load_subject
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec, load_spec
from tests.data import writers as w
from tests.data.competition import write_protocol_folder
from tests.data.sessions import simulate

SESSION = simulate()


def run(*arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def follow(text, folder):
    """Save a starter spec somewhere else, and load all that it names."""
    (folder / "elsewhere").mkdir(exist_ok=True)
    (folder / "elsewhere/spec.yaml").write_bytes(text.encode("ascii"))
    spec, base = load_spec(folder / "elsewhere/spec.yaml")[0], folder / "elsewhere"
    found = find_subjects(spec.data, base)
    return spec, {s: load_subject(s, files, spec.data, base) for s, files in found.items()}


def fill(folder, names):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        w.write_npz(folder / name, simulate(seed))
    return folder


def test_a_summary(tmp_path):
    referenced = dataclasses.replace(SESSION, signal=SESSION.signal - SESSION.signal.mean(axis=0))
    eog = {"EOG": np.random.default_rng(0).normal(size=SESSION.signal.shape[1])}
    w.write_edf(tmp_path / "a.edf", referenced, SESSION.events(("[red]x[/]", "\x1b[2J")), eog)
    (file,) = inspect([tmp_path])
    assert (file.sfreq, len(file.channels), file.rank, file.left_out) == (100, 6, 5, ("EOG",))
    result = run(tmp_path)
    assert (result.exit_code, result.stderr) == (0, "")
    assert "\\x1b[2J (10), [red]x[/] (10)" in result.stdout


def test_an_unreadable_file_does_not_hide_the_rest(tmp_path):
    fill(tmp_path, ["S1.npz", "S2.npz", "S3.npz"])
    (tmp_path / "S2.npz").write_bytes(b"PK")
    result = run(tmp_path)
    assert "S3.npz" in result.stdout
    assert isinstance(result.exception, InputError)
    assert "S2.npz: is truncated" in str(result.exception)
    result = run("--spec", tmp_path)
    assert "subject S2 is left out" in result.stderr
    assert list(follow(result.stdout, tmp_path)[1]) == ["S1", "S3"]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["S1/a.npz", "S1/b.npz", "S10/a.npz", "S10/b.npz"], {"S1": 2, "S10": 2}),
        (["S01R1.npz", "S01R2.npz", "S02R1.npz", "S02R2.npz"], {"S01": 2, "S02": 2}),
        (
            ["mi_ann_run_1.npz", "mi_ann_run_2.npz", "mi_bo_run_1.npz", "mi_bo_run_2.npz"],
            {"ann": 2, "bo": 2},
        ),
        (["ann/s1.npz", "ann/s2.npz", "bo/s1.npz", "bo/s2.npz"], {"ann": 2, "bo": 2}),
        (["day1/P1.npz", "day2/P1.npz", "day1/P2.npz", "day2/P2.npz"], {"P1": 2, "P2": 2}),
        (["ann/05-01.npz", "ann/05-02.npz", "bo/06-11.npz"], {"ann": 2, "bo": 1}),
        (["sub_1_0501.npz", "sub_1_0502.npz", "sub_10_0611.npz"], {"sub_1": 2, "sub_10": 1}),
        (["被験者/a.npz", "o'k [1]/a.npz", "010/a.npz"], {"010": 1, "o'k [1]": 1, "被験者": 1}),
        (["run1.npz", "run2.npz"], {"eeg [raw]": 2}),
        (["only.npz"], {"only": 1}),
    ],
)
def test_subjects_are_inferred(names, expected, tmp_path):
    _, loaded = follow(starter_spec([fill(tmp_path / "eeg [raw]", names)]), tmp_path)
    assert {subject: len(epochs.files) for subject, epochs in loaded.items()} == expected


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("S1/day2/a S1/day10/a S2/day2/a", {"S1": ("day2", "day10"), "S2": ("day2",)}),
        ("day1/ann day2/ann day1/bo day2/bo", {"ann": ("day1", "day2"), "bo": ("day1", "day2")}),
        ("sub-1_ses-a_run-1 sub-1_ses-a_run-2 sub-1_ses-b_run-1", {"sub-1": ("a", "b")}),
        ("B0101T B0104E B0201T B0204E", {"B01": ("01T", "04E"), "B02": ("01T", "04E")}),
        ("S01T S01E S02T S02E", {"S01": ("T", "E"), "S02": ("T", "E")}),
        ("S01T S01E", {"S01": ("T", "E")}),
        ("P1_test P1_train P2_test P2_train", {"P1": ("train", "test"), "P2": ("train", "test")}),
        ("ann/s1 ann/s2 bo/s1", {"ann": ("s1", "s2"), "bo": ("s1",)}),
        (
            "20231211_1015_al 20240108_0930_al 20240108_1100_bo",
            {"al": ("20231211", "20240108"), "bo": ("20240108",)},
        ),
        ("2023/2023-12-11/al 2024/2024-01-08/bo", {"al": (), "bo": ()}),
        ("2023-12-11_al/eeg 2024-01-08_bo/eeg", {"al": (), "bo": ()}),
        (
            "al_11.12.2023 al_08.01.2024 bo_09.01.2024",
            {"al": ("11.12.2023", "08.01.2024"), "bo": ("09.01.2024",)},
        ),
        ("2024-01-01_01 2024-01-02_02", {"01": (), "02": ()}),
        ("rec_1702289702_al rec_1704706240_al rec_1704706999_bo", {"al": (), "bo": ()}),
        ("EEG_2023-12-11-10.15.02 EEG_2024-01-08-09.30.40", {"eeg": ("2023-12-11", "2024-01-08")}),
    ],
)
def test_sessions_are_inferred_and_a_date_is_never_a_subject(names, expected, tmp_path):
    folder = fill(tmp_path / "eeg", [f"{name}.npz" for name in names.split()])
    _, loaded = follow(starter_spec([folder]), tmp_path)
    assert {subject: epochs.sessions for subject, epochs in loaded.items()} == expected
    assert sum(len(epochs.files) for epochs in loaded.values()) == len(names.split())


def test_the_order_is_checked_and_a_fair_scheme_is_set(tmp_path):
    for seed in range(3):
        blocked = dataclasses.replace(simulate(seed, 16), y=np.arange(16) // 8)
        w.write_edf(tmp_path / f"S1_run{seed}.edf", blocked)
    assert "order of S1: The classes were recorded in blocks" in run(tmp_path).stderr
    text = starter_spec([tmp_path])
    assert "# Check: order of S1" in text
    assert str(follow(text, tmp_path)[0].cv.outer) == "runs"
    w.write_edf(tmp_path / "S2.edf", SESSION)
    assert "order of S2: The classes are well mixed" in run(tmp_path / "S2.edf").stdout


def test_only_the_given_files_are_named(tmp_path):
    fill(tmp_path, [f"S{s}/r{r}.npz" for s in (1, 2, 3) for r in (1, 2)])
    _, loaded = follow(starter_spec([tmp_path / "S1/r2.npz", tmp_path / "S3/r2.npz"]), tmp_path)
    assert [e.files for e in loaded.values()] == [("../S1/r2.npz",), ("../S3/r2.npz",)]


@pytest.mark.parametrize("name", ["kumar2017-iva", "kumar2017-iv1", "kumar2017-iv2b"])
def test_competition_folders(name, tmp_path):
    sessions = write_protocol_folder(name, tmp_path / "data", n_epochs=16, flat=True)
    spec, loaded = follow(starter_spec([tmp_path / "data"]), tmp_path)
    assert list(loaded) == list(sessions)
    assert spec.data.window == (0, 3.5 if name.endswith("iva") else 4)
    assert all(len(epochs.y) >= 16 for epochs in loaded.values())


def test_a_bids_root(tmp_path):
    for seed, (subject, task) in enumerate([("01", "imagery"), ("02", "imagery"), ("01", "rest")]):
        w.write_bids(tmp_path / "set", simulate(seed), subject, task)
    spec, loaded = follow(starter_spec([tmp_path / "set"]), tmp_path)
    assert (list(loaded), spec.data.bids.task, spec.data.window) == (
        ["01", "02"],
        ("imagery",),
        (0, 2),
    )


def test_rest_is_no_class_and_a_state_gives_the_window(tmp_path):
    w.write_table(tmp_path / "a.csv", w.table_rows(SESSION, state=True))
    _, loaded = follow(starter_spec([tmp_path / "a.csv"]), tmp_path)
    assert loaded["a"].classes == ("Left", "Right")
    np.testing.assert_allclose(loaded["a"].X, SESSION.epochs())


def test_several_classes(tmp_path):
    w.write_npz(tmp_path / "a.npz", SESSION, y=np.arange(20) % 3)
    labels = np.random.default_rng(0).permutation(["feet", "left", "right", "tongue"] * 5)
    w.write_edf(tmp_path / "b.edf", SESSION, list(zip(SESSION.cues, labels, strict=True)))
    for name, classes in (("a.npz", "012"), ("b.edf", sorted(set(labels)))):
        spec, loaded = follow(starter_spec([tmp_path / name]), tmp_path)
        assert tuple(spec.data.classes) == loaded[name[0]].classes == tuple(classes)


def test_classes_that_are_not_evident_are_not_guessed(tmp_path):
    phases = [(at, str(i % 3)) for i, at in enumerate(SESSION.cues)]
    w.write_edf(tmp_path / "a.edf", SESSION, phases)
    result = run("--spec", tmp_path)
    assert "not evident" in result.stderr
    with pytest.raises(InputError, match=r"data.classes.*0 \(7\), 1 \(7\), 2 \(6\)"):
        follow(result.stdout, tmp_path)


def test_settings_that_the_files_need(tmp_path):
    w.write_npz(tmp_path / "a.npz", simulate(n_epochs=10), sfreq=None)
    assert "data.sfreq" in run("--spec", tmp_path).stderr
    spec, loaded = follow(run("--spec", "--sfreq", 100, tmp_path).stdout, tmp_path)
    assert (loaded["a"].sfreq, str(spec.cv.outer)) == (100, "5x3")


def test_nothing_to_inspect(tmp_path):
    with pytest.raises(InputError, match="holds no recordings"):
        inspect([tmp_path])
    with pytest.raises(InputError, match="no such file"):
        inspect([tmp_path / "a.edf"])


def test_physionet(physionet, tmp_path):
    import mne

    result = run("--spec", physionet)
    assert "Only the runs 04, 08, 12 are used" in result.stderr
    assert "R06" not in result.stdout
    spec, loaded = follow(result.stdout, tmp_path)
    assert (spec.data.classes, spec.data.window) == ({"T1": ("T1",), "T2": ("T2",)}, (0, 4))
    assert [np.bincount(e.y).tolist() for e in loaded.values()] == [[23, 22]] * 4 + [[21, 24]]
    assert all(not e.notes and not e.dropped for e in loaded.values())
    raw = mne.io.read_raw_edf(physionet / "S001/S001R04.edf", verbose="error")
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")
    own = mne.Epochs(raw, events, tmin=0, tmax=4 - 1 / 160, baseline=None, verbose="error")
    np.testing.assert_array_equal(loaded["S001"].X[:15], own.get_data(verbose="error"))
    assert "R06" not in starter_spec([physionet / "S001"], DataSpec())
