"""Triggers, second tables, files of one class, and continuous arrays."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from bcisearch import inspect, starter_spec
from bcisearch.data import find_subjects, load_for_prediction, load_subject
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec, load_spec
from tests.data import writers as w
from tests.data.cases import MOTOR, cell, count, eeg, marks, table, times
from tests.data.sessions import load, microvolts, simulate
from tests.data.test_inspect import follow

S = simulate(n_epochs=6, channels=MOTOR)
CODES = w.codes_of(S)
CUT = {"channels": MOTOR, "sfreq": 100, "tmin": 0, "n_times": 200}


def assert_right(epochs):
    assert (epochs.y.tolist(), epochs.sfreq, epochs.dropped) == (S.y.tolist(), 100, {})
    np.testing.assert_allclose(microvolts(epochs.X), S.epochs(), atol=0.01)


def test_a_trigger_that_idles_high(tmp_path):
    path = w.write_edf(tmp_path / "a.bdf", S, [], {"Status": 65280 + CODES})
    assert_right(load(path, classes=[65281, 65282]))
    path = w.write_edf(tmp_path / "b.bdf", S, [], {"Status": 255 - CODES})
    assert inspect([path])[0].labels == {"253": 3, "254": 3}


def test_a_mask_hides_other_bits(tmp_path):
    codes = CODES + 256 * (count(S) // 70 % 2)
    (tmp_path / "spec.yaml").write_text("data: {trigger_mask: 0xFF}")
    mask = load_spec(tmp_path / "spec.yaml")[0].data.trigger_mask
    for path in (
        w.write_edf(tmp_path / "a.bdf", S, [], {"Status": codes}),
        table(tmp_path / "a.csv", [("time", times(S)), *eeg(S), ("trigger", codes)]),
    ):
        assert "256" in inspect([path])[0].labels
        assert_right(load(path, trigger_mask=mask))


@pytest.mark.parametrize("levels", [(187500, -187500), (-187500, -187400), (3276.7, 0)])
def test_a_railed_column_is_no_marker(levels, tmp_path):
    rail = np.where(count(S) // 200 % 4, *levels)
    columns = [("time", times(S)), *eeg(S), ("ch4", rail), ("side", marks(S))]
    epochs = load(table(tmp_path / "a.csv", columns))
    assert_right(epochs)
    assert "railed channels, stuck at their limits: ch4" in epochs.notes[-1]


def test_columns_that_are_no_eeg_are_left_out_whatever_their_name(tmp_path):
    noise = S.signal[0, ::-1]
    others = [
        ("foo", noise > 0),
        ("bar", noise[count(S) // 16]),
        ("Alpha_C3", noise),
        ("Z", 0 * noise),
    ]
    columns = [("time", times(S)), *eeg(S), ("marker", marks(S)), ("Left ear", noise)]
    columns += [(name, 1 * values) for name, values in others]
    assert load(table(tmp_path / "a.csv", columns)).channels == (*MOTOR, "Left ear")


@pytest.mark.parametrize(
    ("heading", "values", "keys"),
    [
        ("sample", S.cues, {}),
        ("latency", S.cues + 1, {}),
        ("latency", S.cues / 100, {}),
        ("sample", S.cues + 1, {"event_times": "samples_from_1"}),
        ("onset", S.cues / 100, {}),
        ("onset", S.cues, {"event_times": "samples_from_0"}),
        ("time", S.cues / 100, {}),
        ("Time (ms)", S.cues * 10, {}),
        ("timestamp", times(S)[S.cues], {}),
        ("timestamp", times(S)[S.cues] * 1000, {}),
        ("", S.cues, {}),
        ("", S.cues / 100, {}),
    ],
)
def test_cues_in_a_second_table(heading, values, keys, tmp_path):
    path = table(tmp_path / "a.csv", [("timestamp", times(S)), *eeg(S)])
    cells = [str(value).replace(".", ",") for value in values]
    columns = [(heading, cells), ("label", np.array(w.LABELS)[S.y])]
    table(tmp_path / "a-cues.csv", columns, ["# cues"], ";", header=bool(heading))
    data = DataSpec(files="*.csv", events="{stem}-cues.csv", window=(0, 2), **keys)
    assert find_subjects(data, tmp_path) == {"subject": [path]}
    assert_right(load_subject("subject", [path], data, tmp_path))


def test_a_file_to_predict_brings_its_own_events(tmp_path):
    for folder, session in (("old", S), ("new", replace(S, y=1 - S.y))):
        for part in ("eeg", "cues"):
            (tmp_path / folder / part).mkdir(parents=True)
        path = w.write_edf(tmp_path / folder / "eeg/a.edf", session, [(5, "start")])
        table(
            tmp_path / folder / "cues/a.tsv",
            [("onset", S.cues / 100), ("type", session.y)],
            (),
            "\t",
        )
    data = DataSpec(events=f"{tmp_path}/old/cues/{{stem}}.tsv", window=(0, 2))
    assert_right(load_subject("s", [tmp_path / "old/eeg/a.edf"], data, tmp_path))
    classes = {"a": ["0"], "b": ["1"]}
    assert load_for_prediction(path, data, classes=classes, **CUT).y.tolist() == (1 - S.y).tolist()
    (tmp_path / "new/cues/a.tsv").unlink()
    with pytest.raises(InputError, match="has no table of events beside it"):
        load_for_prediction(path, data, classes=classes, **CUT)


def test_events_that_cannot_be_placed(tmp_path):
    path = table(tmp_path / "a.csv", [("time", times(S, 0)), *eeg(S)])
    with pytest.raises(InputError, match=r"no events were found.*data.events") as error:
        load(path)
    assert "data.markers" not in str(error.value)
    table(tmp_path / "a_events.csv", [("onset", S.cues + 5000), ("label", S.y)])
    with pytest.raises(InputError, match=r"a_events.csv: .*outside the recording.*event_times"):
        load(path)


def test_a_long_file_for_each_class(tmp_path):
    (tmp_path / "eeg").mkdir()
    for seed, name in enumerate(("ann_left", "ann_right", "bo_left", "bo_right")):
        w.write_edf(tmp_path / f"eeg/{name}.edf", simulate(seed, 8), [])
    text = starter_spec([tmp_path / "eeg"])
    spec, loaded = follow(text, tmp_path)
    assert (list(loaded), spec.data.stride) == (["ann", "bo"], 4)
    assert loaded["ann"].onsets.tolist() == [0, 4, 8, 12, 16, 20] * 2
    assert "cannot tell imagery from drift" in text


def test_a_file_for_each_class_with_cues_of_its_own(tmp_path):
    for seed, name in enumerate(("left", "right", "pilot")):
        session = simulate(seed, 4)
        w.write_edf(
            tmp_path / f"{name}.edf", session, [(0, "start"), *session.events(("go", "go"))]
        )
    keys = {"files": "{class}.edf", "classes": ["left", "right"], "window": (0, 2)}
    files = find_subjects(DataSpec(**keys), tmp_path)["subject"]
    with pytest.raises(InputError, match=r"data.cues.*go \(4\), start \(1\)"):
        load_subject("subject", files, DataSpec(**keys), tmp_path)
    epochs = load_subject("subject", files, DataSpec(cues="go", **keys), tmp_path)
    assert (epochs.y.tolist(), epochs.files) == ([0] * 4 + [1] * 4, ("left.edf", "right.edf"))
    with pytest.raises(InputError, match=r"no file's name has the label 'feet'.*pilot \(1\)"):
        load_subject("subject", files, DataSpec(**keys | {"classes": ["left", "feet"]}), tmp_path)


def test_files_of_one_epoch_may_differ_in_length(tmp_path):
    (tmp_path / "eeg").mkdir()
    for i, (epoch, y) in enumerate(zip(S.epochs(0, 2.2), S.y, strict=True)):
        np.save(tmp_path / f"eeg/S1_trial{i}_{w.LABELS[y]}.npy", epoch.T[: 203 + i])
    _, loaded = follow(starter_spec([tmp_path / "eeg"], DataSpec(sfreq=100)), tmp_path)
    assert_right(loaded["S1"])
    next(tmp_path.glob("eeg/*.npy")).rename(new := tmp_path / "unknown.npy")
    data = DataSpec(files="{subject}_*_{class}.npy", window=(0, 2), sfreq=100)
    assert load_for_prediction(new, data, classes={"a": "left", "b": "right"}, **CUT).y == [-1]


MNE_EVENTS = np.column_stack([S.cues + 1, 0 * S.y, S.y + 1])
FIELDTRIP = {"trial": cell([S.signal]), "time": cell([count(S) / 100]), "label": cell(MOTOR)}
EVENT = np.array(list(zip(S.cues + 1.0, S.y, strict=True)), [("sample", "O"), ("value", "O")])


@pytest.mark.parametrize(
    "content",
    [
        {"eeg": S.signal, "srate": 100, "events": MNE_EVENTS},
        {"eeg": S.signal.T, "Fs": 100, "events": np.array([S.cues / 100, S.y])},
        {"o": {"data": S.signal.T, "sampFreq": 100, "marker": CODES, "chnames": cell(MOTOR)}},
        {"y": S.signal.T, "fs": 100, "trig": np.where(CODES == 1, -1, CODES / 2)},
        {"s": S.signal.T, "HDR": {"SampleRate": 100, "TRIG": S.cues + 1, "Classlabel": S.y}},
        {"data": FIELDTRIP | {"cfg": {"event": EVENT}}},
    ],
    ids=["samples", "seconds", "state", "signed", "onsets", "fieldtrip"],
)
def test_continuous_arrays_in_matlab(content, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", content)
    assert_right(load(tmp_path / "a.mat"))


def test_numpy_counts_samples_from_0(tmp_path):
    np.savez(tmp_path / "a.npz", data=S.signal, sfreq=100, events=MNE_EVENTS - [1, 0, 0])
    assert_right(load(tmp_path / "a.npz"))


def test_fieldtrip_epochs_of_several_spans_and_columns(tmp_path):
    starts = [-0.5, -0.2] * 3
    trials = [S.epochs(start, 2.3)[i] for i, start in enumerate(starts)]
    spans = [start + np.arange(x.shape[1]) / 100 for start, x in zip(starts, trials, strict=True)]
    data = {"trial": cell(trials), "time": cell(spans), "label": cell(MOTOR), "fsample": 100}
    scipy.io.savemat(tmp_path / "a.mat", {"d": data | {"trialinfo": np.c_[range(6), S.y]}})
    assert_right(load(tmp_path / "a.mat", markers=2))


def test_bnci_copies_of_competition_iv_get_their_eog_and_their_cue(tmp_path):
    session = simulate(0, 4, 250, (*MOTOR, "a", "b", "c"), seconds=6)
    run = {"X": session.signal.T, "trial": session.cues + 1, "y": session.y + 1, "fs": 250}
    run["artifacts"] = [0, 0, 1, 0]
    scipy.io.savemat(tmp_path / "B01T.mat", {"data": cell([run])})
    epochs = load(tmp_path / "B01T.mat")
    assert (epochs.channels, epochs.dropped) == (MOTOR, {"marked as rejected": 1})
    np.testing.assert_array_equal(epochs.X, session.epochs(3, 5)[[0, 1, 3], :3])


@pytest.mark.parametrize(("before", "first", "n_eeg"), [(22, 1, 8), (13, 1, 4), (17, 0, 8)])
def test_brainflow_boards(before, first, n_eeg, tmp_path):
    noise = np.random.default_rng(0).normal(0, 50, (before, len(count(S)))).round(1)
    columns = [("", row) for row in (*noise, times(S), CODES)]
    epochs = load(table(tmp_path / "a.csv", columns, delimiter="\t", header=False))
    np.testing.assert_array_equal(
        epochs.X, replace(S, signal=noise[first : first + n_eeg]).epochs()
    )


def test_a_table_without_a_header(tmp_path):
    path = w.write_table(tmp_path / "a.csv", w.table_rows(S)[1:])
    assert_right(load(path))
    assert load(path, markers=4, channel_names=MOTOR).channels == MOTOR
    epochs = load(path, channel_names=["time", *MOTOR, "marker"])
    assert (epochs.channels, epochs.notes) == (MOTOR, ())


def test_npy_files_are_checked_before_they_are_read(tmp_path):
    np.save(tmp_path / "X.npy", S.epochs())
    np.save(tmp_path / "y.npy", S.y.astype(object), allow_pickle=True)
    with pytest.raises(InputError, match=r"y.npy: its array is a pickle"):
        load(tmp_path / "X.npy")
    (tmp_path / "a.npy").write_bytes(pickle.dumps(S.epochs()))
    with pytest.raises(InputError, match="never loaded"):
        load(tmp_path / "a.npy")
    with (tmp_path / "b.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**4, 10**3, 10**4)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="above the limit of 16 GiB"):
        load(tmp_path / "b.npy")


def test_a_workbook_keeps_the_limits(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["XFD1"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="columns are above the limit of 2,048"):
        load(tmp_path / "a.xlsx")
    (tmp_path / "a.xlsx").write_bytes((tmp_path / "a.xlsx").read_bytes()[:900])
    with pytest.raises(InputError, match=r"a.xlsx: is truncated"):
        load(tmp_path / "a.xlsx")


def test_openbci_with_decimal_commas_between_its_commas(tmp_path):
    columns = [("n", count(S) % 256), *eeg(S), ("x", S.signal[0] / 2)]
    columns = [(name, [str(v).replace(".", ",") for v in cells]) for name, cells in columns]
    above = ["%OpenBCI Raw EEG Data", "%Sample Rate = 100,0 Hz", "%Number of channels = 3"]
    path = table(tmp_path / "a.txt", columns, above, ", ", header=False)
    table(tmp_path / "a.csve", [("sample", S.cues), ("event", S.y)])
    assert_right(load(path))


def test_an_events_table_as_a_spreadsheet_saves_it(tmp_path):
    path = table(tmp_path / "a.csv", [("time", times(S)), *eeg(S)])
    rows = [["Cues"], ["Sample", "Event"], ["-", ""]]
    rows += [[f"{at:,}", label] for at, label in S.events(("Füße", "Hand"))]
    w.write_table(tmp_path / "a_events.csv", rows, "\t", encoding="utf-16")
    with pytest.raises(InputError, match=r"a_events.csv: '1,\d+' could .*data.decimal"):
        load(path)
    assert_right(load(path, decimal="point"))
