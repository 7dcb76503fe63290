"""Labels in several spellings, breaks near a cue, slight damage, and errors that name the cause."""

import numpy as np
import pytest
import yaml

import bcisearch
from bcisearch import starter_spec
from bcisearch.data import load_for_prediction
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from tests.data import writers as w
from tests.data.cases import MOTOR, WORDS, eeg, marks, table, times
from tests.data.sessions import load, microvolts, simulate
from tests.data.test_inspect import follow

S = simulate(n_epochs=12, channels=MOTOR)


def with_labels(path, spell, session=S):
    """`spell` takes an epoch's number and its class's word."""
    labels = [spell(i, WORDS[y]) for i, y in enumerate(session.y)]
    path.parent.mkdir(exist_ok=True)
    return w.write_xdf_parts(path, session, session.signal, MOTOR, labels)


@pytest.mark.parametrize(
    "spelling",
    ["{word}_{i}", "trial{i}/{word}", '{{"n": {i}, "cue": ["{word}"], "t": {i}.5}}', "{word}2_{i}"],
)
def test_numbered_labels_become_patterns(spelling, tmp_path):
    with_labels(tmp_path / "eeg/s1.xdf", lambda i, word: spelling.format(i=i, word=word))
    (epochs,) = follow(starter_spec([tmp_path / "eeg"]), tmp_path)[1].values()
    assert [name.rstrip("2") for name in epochs.classes] == list(WORDS)
    assert epochs.y.tolist() == S.y.tolist()


def test_a_pattern_matches_the_new_labels_of_a_file_to_predict(tmp_path):
    classes = {"left": "left_*", "right": "right_?*"}
    epochs = load(with_labels(tmp_path / "a.xdf", lambda i, word: f"{word}_{i}"), classes=classes)
    new = with_labels(tmp_path / "b.xdf", lambda i, word: f"{word}_{100 + i}")
    cut = {"channels": MOTOR, "sfreq": 100, "tmin": 0, "n_times": 200}
    again = load_for_prediction(new, DataSpec(), classes=epochs.labels, **cut)
    assert again.y.tolist() == epochs.y.tolist() == S.y.tolist()


def test_a_label_that_is_spelt_exactly_so_is_no_pattern(tmp_path):
    path = with_labels(tmp_path / "a.xdf", lambda i, word: word + ("*" if i < 8 else "_practice"))
    assert load(path, classes=["left*", "right*"]).y.tolist() == S.y[:8].tolist()


def test_patterns_that_overlap_or_match_nothing_are_errors(tmp_path):
    path = with_labels(tmp_path / "a.xdf", lambda i, word: f"{word}_{i}")
    with pytest.raises(InputError, match=r"two classes are marked on sample \d+, by 'left_"):
        load(path, classes={"left": "left_*", "any": "*_*"})
    with pytest.raises(InputError, match=r"no event has the label 'feet_\*' of class 'feet'"):
        load(path, classes={"left": "left_*", "feet": "feet_*"})


def test_patterns_and_other_cases_in_file_names(tmp_path):
    for i, (epoch, y) in enumerate(zip(S.epochs(), S.y, strict=True)):
        word = WORDS[y].title() if i % 3 else WORDS[y]
        np.save(tmp_path / f"{i:02}-{word}{i}.npy", epoch)
    epochs = load(tmp_path / "any", files="*-{class}.npy", sfreq=100, classes=["left*", "right*"])
    assert epochs.y.tolist() == S.y.tolist()


@pytest.mark.parametrize("classes", [WORDS, None])
def test_a_label_typed_in_another_case_counts(classes, tmp_path):
    path = with_labels(tmp_path / "a.xdf", lambda i, word: f"{word.upper()} " if i < 2 else word)
    epochs = load(path, classes=classes)
    assert epochs.y.tolist() == S.y.tolist()
    assert "only in case count as that class" in epochs.notes[0]


@pytest.mark.parametrize("typed", ["left.", "ｌｅｆｔ", "**left**"])
def test_a_mistyped_label_is_named(typed, tmp_path):
    first_left = int(np.argmin(S.y))
    path = with_labels(tmp_path / "a.xdf", lambda i, word: typed if i == first_left else word)
    assert f"nearly those of a class: {typed} (1)" in load(path, classes=WORDS).notes[0]
    assert len(load(path, classes={"left": ["left", typed], "right": "right"}).y) == 12


def test_cases_that_the_spec_tells_apart_stay_apart(tmp_path):
    path = with_labels(tmp_path / "a.xdf", lambda i, word: "GO" if i == 0 else ("go", "Go")[S.y[i]])
    epochs = load(path, classes=["go", "Go"])
    assert epochs.y.tolist() == S.y[1:].tolist()
    assert "ignored labels differ from a class only in case: GO (1)" in epochs.notes[0]


def test_an_instruction_in_capitals_before_each_cue_is_no_cue(tmp_path):
    events = [(at - 50, label.upper()) for at, label in S.events()] + S.events()
    epochs = load(w.write_xdf(tmp_path / "a.xdf", S, sorted(events)), classes=WORDS)
    np.testing.assert_allclose(epochs.X, S.epochs(), atol=1e-4)


def test_runs_in_two_cases_give_two_classes(tmp_path):
    with_labels(tmp_path / "eeg/s1_run1.xdf", lambda i, word: word)
    other = simulate(1, 12, channels=MOTOR)
    with_labels(tmp_path / "eeg/s1_run2.xdf", lambda i, word: word.title(), other)
    text = starter_spec([tmp_path / "eeg"])
    assert "classes: {left: [left, Left], right: [right, Right]}" in text
    assert "# Check" not in text
    assert np.bincount(follow(text, tmp_path)[1]["s1"].y).tolist() == [12, 12]


def write_runs(folder, names):
    folder.mkdir()
    for seed, name in enumerate(names):
        w.write_npz(folder / f"{name}.npz", simulate(seed, 12, channels=MOTOR))
    return folder


def test_files_that_may_be_two_tasks_are_questioned(tmp_path):
    names = [f"subject{n}-{task}-001" for n in (1, 2) for task in ("hf", "lr")]
    text = starter_spec([write_runs(tmp_path / "eeg", names)])
    assert "# Check: a subject's files are pooled, but their names differ in a word: hf, lr" in text
    one_task = "\n".join(line for line in text.split("\n") if "-hf-" not in line)
    assert [len(epochs.y) for epochs in follow(one_task, tmp_path)[1].values()] == [12, 12]
    runs = [f"subject{n}-lr-run{run}" for n in (1, 2) for run in (1, 2)]
    assert "# Check" not in starter_spec([write_runs(tmp_path / "runs", runs)])


def test_nobody_lacks_another_persons_date(tmp_path):
    names = ["subject1-27_08_2021", "subject1-09_09_2021", "subject2-15_09_2021"]
    text = starter_spec([write_runs(tmp_path / "eeg", names)])
    loaded = follow(text, tmp_path)[1]
    assert [len(epochs.y) for epochs in loaded.values()] == [24, 12]
    assert loaded["subject1"].sessions == ("27_08_2021", "09_09_2021")
    assert "not there" not in text + " ".join(loaded["subject2"].notes)


@pytest.mark.parametrize(
    ("window", "first_lost", "is_kept"),
    [
        ((0.5, 2), 10, True),
        ((0.5, 2), 40, False),
        ((-1, -0.4), -30, True),
        ((-1, -0.4), -50, False),
    ],
)
def test_samples_lost_between_a_cue_and_its_window(window, first_lost, is_kept, tmp_path):
    lost = S.cues[3] + first_lost + np.arange(20)
    columns = [("time", times(S, 0)), *eeg(S), ("marker", marks(S))]
    path = table(tmp_path / "a.csv", [(name, np.delete(cells, lost)) for name, cells in columns])
    expected = S.epochs(*window) if is_kept else np.delete(S.epochs(*window), 3, axis=0)
    np.testing.assert_allclose(load(path, window=window).X, expected)


def test_a_join_of_unknown_length_after_a_cue_costs_its_epoch(tmp_path):
    path = w.write_edf(tmp_path / "a.edf", S, [*S.events(), (S.cues[3] + 10, "boundary")])
    assert load(path, window=(0.5, 2)).dropped == {"a break lies between the cue and the window": 1}


def test_too_few_epochs_says_what_was_left_out(tmp_path):
    spoilt = [(at + 50, "BAD_movement") for at in S.cues[S.y == 0][:4]]
    path = w.write_edf(tmp_path / "a.edf", S, [*S.events(), *spoilt])
    spec = yaml.safe_load("{cv: {outer: 1x3, inner: 1x2}, methods: {csp: {r: 1}}}")
    spec["data"] = {"files": str(path), "window": [0, 2]}
    with pytest.raises(InputError, match=r"only 2 epochs.*Left out: marked as rejected \(4\)"):
        bcisearch.dry_run(spec)


@pytest.mark.parametrize("missing", [1, 40, 80])
def test_a_cut_xdf_footer_loses_nothing(missing, tmp_path):
    path = w.write_xdf_parts(tmp_path / "a.xdf", S, S.signal, MOTOR)
    whole = load(path)
    path.write_bytes(path.read_bytes()[:-missing])
    epochs = load(path)
    assert epochs.fingerprint() == whole.fingerprint()
    assert "truncated within a footer" in epochs.notes[0]


def test_renamed_brainvision_files(tmp_path):
    w.write_brainvision(tmp_path / "rec0007.vhdr", S)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("other" if path.suffix == ".eeg" else "s1"))
    with pytest.raises(InputError, match=r"names rec0007.eeg .* renamed, call it s1.eeg"):
        load(tmp_path / "s1.vhdr")
    (tmp_path / "other.eeg").rename(tmp_path / "s1.eeg")
    epochs = load(tmp_path / "s1.vhdr", classes=[1, 2])
    np.testing.assert_allclose(microvolts(epochs.X), S.epochs(), atol=0.01)
    assert "In their place are read: s1.eeg, s1.vmrk" in epochs.notes[0]
