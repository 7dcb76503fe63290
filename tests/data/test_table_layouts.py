"""Tables that are not one row a sample of one recording: stacked epochs, and rows of channels."""

import numpy as np
import openpyxl
import pytest

from bcisearch import inspect, starter_spec
from bcisearch.errors import InputError
from tests.data import writers as w
from tests.data.cases import MOTOR, WORDS, count, eeg, marks, table, times
from tests.data.sessions import load, microvolts, simulate
from tests.data.test_inspect import follow

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

S = simulate(n_epochs=12, channels=MOTOR)


def assert_right(epochs, rows=slice(None)):
    assert (epochs.sfreq, epochs.tmin, epochs.y.tolist()) == (100, 0, S.y[rows].tolist())
    np.testing.assert_allclose(microvolts(epochs.X), S.epochs()[rows], atol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"time_format": "ms"}, {"time_format": "timedelta"}, {"index": "epoch"}]
)
def test_mnes_table_of_epochs_is_cut_from_time_0(options, tmp_path):
    w.epochs_of(S).to_data_frame(**options).to_csv(tmp_path / "a.csv")
    (file,) = inspect([tmp_path / "a.csv"])
    assert (file.n_epochs, file.tmin, file.channels) == (12, -0.5, MOTOR)
    assert_right(load(tmp_path / "a.csv"))


def test_a_table_of_epochs_with_a_row_lost_or_damaged_loses_one_epoch(tmp_path):
    lines = w.epochs_of(S).to_data_frame().to_csv(index=False).split("\n")
    for replacement in ([], ["0.5,le"]):
        (tmp_path / "a.csv").write_text("\n".join(lines[:100] + replacement + lines[101:]))
        assert_right(load(tmp_path / "a.csv"), slice(1, None))


@pytest.mark.parametrize(
    ("epoch", "rows", "column"),
    [
        (0, [0], "time"),
        (1, [0], "time"),
        (2, [0], "condition"),
        (1, [0, 1, 2], None),
        (1, [10, 11, 12], None),
    ],
)
def test_damage_before_an_epochs_time_0_moves_no_window(epoch, rows, column, tmp_path):
    frame = w.epochs_of(S).to_data_frame()
    rows = frame.index[frame.epoch == epoch][rows]
    if column:
        frame.loc[rows, column] = None
    else:
        frame = frame.drop(rows)
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert_right(load(tmp_path / "a.csv"))


def test_the_starter_spec_of_a_cut_table_of_epochs_stays_within_them(tmp_path):
    (tmp_path / "eeg").mkdir()
    w.epochs_of(S).to_data_frame().iloc[:-220].to_csv(tmp_path / "eeg/a.csv")
    spec, loaded = follow(starter_spec([tmp_path / "eeg"]), tmp_path)
    assert spec.data.window == (0, 2.5)
    assert [len(epochs.y) for epochs in loaded.values()] == [11]


def test_a_file_for_each_epoch_is_cut_from_time_0(tmp_path):
    for i, y in enumerate(S.y):
        frame = w.epochs_of(S)[i].to_data_frame()
        frame = frame if i % 2 else frame.drop(columns="condition")
        frame.to_csv(tmp_path / f"{i:02}_{WORDS[y]}.csv", index=False)
    assert_right(load(tmp_path / "any", files="*_{class}.csv"))


def stacked(epochs):
    return list(zip(MOTOR, np.hstack(epochs), strict=True))


def test_neighbours_of_one_class_are_told_apart_by_their_number(tmp_path):
    columns = [("trial", np.repeat(np.arange(12), 200)), ("label", np.repeat(S.y, 200))]
    path = table(tmp_path / "a.csv", [*columns, *stacked(S.epochs())])
    assert_right(load(path, sfreq=100))
    assert_right(load(path, sfreq=100, window=None))


def test_openvibes_epochs_in_a_file_for_each_class(tmp_path):
    for y, name in enumerate(WORDS):
        seconds = (S.cues[S.y == y, None] + np.arange(200)).ravel() / 100
        columns = [("Time:100Hz", seconds), ("Epoch", np.repeat(np.arange(6), 200))]
        columns += [*stacked(S.epochs()[S.y == y]), ("Event Id", [""] * 1200)]
        table(tmp_path / f"{name}.csv", columns)
    epochs = load(tmp_path / "any", files="{class}.csv", window=None)
    assert_right(epochs, np.argsort(S.y, kind="stable"))
    assert epochs.notes == ()


@pytest.mark.parametrize("form", ["bare", "named", "pandas", "headed"])
def test_a_row_for_each_channel(form, tmp_path):
    for i, (epoch, y) in enumerate(zip(S.epochs(), S.y, strict=True)):
        rows = epoch.astype(str).tolist()
        if form in ("named", "pandas"):
            rows = [[name, *row] for name, row in zip(MOTOR, rows, strict=True)]
        if form == "pandas":
            rows.insert(0, ["", *map(str, range(200))])
        if form == "headed":
            rows.insert(0, [f"x{at}" for at in range(200)])
        w.write_table(tmp_path / f"{i:02}_{WORDS[y]}.csv", rows, ";")
    keys = {"files": "*_{class}.csv", "sfreq": 100}
    if form == "headed":
        with pytest.raises(InputError, match=r"only 3 rows.*data.axes: \[channels, times\]"):
            load(tmp_path / "any", **keys)
    else:
        assert_right(load(tmp_path / "any", **keys))
    epochs = load(tmp_path / "any", axes=["channels", "times"], **keys)
    assert_right(epochs)
    assert (epochs.channels == MOTOR) == (form in ("named", "pandas"))


def test_a_whole_recording_with_a_row_for_each_channel(tmp_path):
    rows = [("time", times(S)), *eeg(S), ("marker", marks(S))]
    path = w.write_table(tmp_path / "a.csv", [[name, *map(str, cells)] for name, cells in rows])
    assert_right(load(path))


def test_the_eeg_may_be_on_any_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "notes"
    book.active.append(["age and run", 31, 2])
    for title, sign in (("first", 1), ("second", -1)):
        sheet = book.create_sheet(title)
        sheet.append(["time", *MOTOR, "marker"])
        for row in zip(times(S, 0), *(sign * S.signal[:, :1300]), marks(S), strict=False):
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    epochs = load(tmp_path / "a.xlsx")
    assert_right(epochs, slice(4))
    assert "(notes, first, second), only first is read. data.stream" in epochs.notes[0]
    np.testing.assert_allclose(load(tmp_path / "a.xlsx", stream="second").X, -epochs.X)


def test_a_damaged_line_does_not_shift_events_given_by_the_counter(tmp_path):
    path = table(tmp_path / "a.csv", [*eeg(S), ("Sample", count(S) + 4001)])
    table(tmp_path / "a_events.csv", [("sample", S.cues + 4001), ("label", S.y)])
    lines = path.read_text().split("\n")
    lines[20] = lines[20][:5]
    path.write_text("\n".join(lines))
    assert_right(load(path, sfreq=100))
